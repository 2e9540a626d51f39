"""Spinor gases and spin-orbit coupling, against exact results and the plane-wave solver."""

import numpy as np
import pytest
import spinor_survey
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.image import imread
from plane_waves import harmonic
from scipy.linalg import eigvalsh, expm
from spinor_waves import Spinor

import bec_dolfinx as bec
from bec_dolfinx import Model

RING = {"box": 5, "periodic": True}
EASY_PLANE = {"spin": 1, "spin_couplings": -10, "quadratic_zeeman": 0.8}
RAMAN = {"couplings": (100, 60, 100), "spin_orbit": "-4*px*Fz", "rabi": 12, "detuning": 0.5}
slow = pytest.mark.slow


def near(value, error, wanted, doubt=1e-10):
    assert np.all(np.abs(np.subtract(value, wanted)) <= np.add(error, doubt)), (value, wanted)


def fractions(state):
    parts = state.components
    return [c.fraction for c in parts], [c.error.fraction if c.error else 0 for c in parts]


def spinor(kappa, *couplings, gamma=1, **more):
    return Model(gamma, kappa, spin=len(couplings), spin_couplings=couplings, **more)


# The energies are the lowest that a plane-wave solver found from many starts.
@pytest.mark.parametrize(
    ("model", "energy", "phase"),
    [
        (spinor(241, 7.5, magnetisation=0.5), 15.320892875, "antiferromagnetic"),
        (spinor(885, -4.1, magnetisation=0.2), 36.136458237, "ferromagnetic"),
        (spinor(100, 5, quadratic_zeeman=0.5, magnetisation=0), 8.5085267562, "polar"),
        (Model(1, 100, **EASY_PLANE), 8.2601449629, "broken-axisymmetry"),
        (
            spinor(100, 20, quadratic_zeeman=0.3, magnetisation=0.4),
            8.9447873137,
            "polar and antiferromagnetic domains",
        ),
        (spinor(100, -10, detuning="0.1*x"), 7.8080594663, "ferromagnetic texture"),
        (spinor(100, 8, 20, quadratic_zeeman=0.05), 8.5964904478, "cyclic"),
        (
            spinor(150, -12, gamma=(1, 1.5), quadratic_zeeman=0.4, rabi=0.3),
            5.4978751764,
            "broken-axisymmetry",
        ),
        (Model(1, **RAMAN), 1.309573393, "single minimum"),
        *(
            pytest.param(*case, marks=slow)
            for case in (
                (
                    Model(1, couplings=(100, 60, 100), spin_orbit="-6*px*Fz", rabi=4),
                    2.6740570316,
                    "stripes",
                ),
                (
                    Model(1, couplings=(100, 98, 100), spin_orbit="-6*px*Fz", rabi=8),
                    3.1007434628,
                    "plane wave",
                ),
                (
                    spinor(242.966174, 12.061236, -13.028714, spin_orbit="0.5*px*Fx"),
                    14.721623982,
                    "stripes, nematic",
                ),
                (
                    Model((1, 1), couplings=(10, 8, 10), spin_orbit="2*(px*Fy-py*Fx)"),
                    0.85522470736,
                    "half-quantum vortex",
                ),
            )
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_lowest_states(model, energy, phase):
    state = bec.solve(model)
    near(state.energy, state.error.energy, energy, 2e-10 * energy)
    assert state.phase == phase and state.error.energy < 1e-6 * energy


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.floats(-0.95, 0.95), st.floats(-8, -0.2))
def test_a_ferromagnet_is_one_gas_whose_spin_is_tilted(m, c1):
    state, plain = bec.solve(spinor(60, c1, magnetisation=m)), bec.solve(Model(1, 60 + c1))
    near(state.energy, state.error.energy + plain.error.energy, plain.energy)
    near(*fractions(state), [(1 + m) ** 2 / 4, (1 - m * m) / 2, (1 - m) ** 2 / 4])


@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.floats(0.1, 1.5), st.sampled_from([(4,), (-4,), (3, -2)]))
def test_without_q_a_field_may_point_any_way(angle, couplings):
    turned = spinor(50, *couplings, rabi=0.3 * np.sin(angle), detuning=0.3 * np.cos(angle))
    one, other = bec.solve(turned), bec.solve(spinor(50, *couplings, detuning=0.3))
    near(one.energy, one.error.energy + other.error.energy, other.energy)
    bar = one.error.magnetisation + other.error.magnetisation
    near(one.magnetisation, bar, other.magnetisation * np.cos(angle))


def test_an_antiferromagnet_is_a_mixture():
    state = bec.solve(spinor(80, 6, gamma=(1, 1, 1), magnetisation=0.4))
    mixture = bec.solve(Model((1, 1, 1), couplings=(86, 74, 86), fractions=(0.7, 0.3)))
    near(state.energy, state.error.energy + mixture.error.energy, mixture.energy)
    near(state.components[2].mu, 2e-6 * state.mu, mixture.components[1].mu)


@pytest.mark.parametrize(
    ("couplings", "more", "phase", "factor"),
    [
        ((-2, 1), {}, "ferromagnetic", -8),
        ((3, 4), {}, "cyclic", 0),
        ((3, -5), {"quadratic_zeeman": 0.01}, "uniaxial nematic", -1),
        # The flat turn about z once passed for a way downhill.
        ((3, -5), {"quadratic_zeeman": -0.01, "magnetisation": 0}, "biaxial nematic", -1),
    ],
)
def test_the_phases_of_spin_2(couplings, more, phase, factor):
    state, plain = bec.solve(spinor(50, *couplings, **more)), bec.solve(Model(1, 50 + factor))
    shift = 4 * min(more.get("quadratic_zeeman", 0), 0)
    near(state.energy, state.error.energy + plain.error.energy, plain.energy + shift)
    assert state.phase == phase


def test_a_polar_gas_at_no_magnetisation_ignores_a_linear_field():
    model = spinor(60, 4, quadratic_zeeman=0.2, magnetisation=0, detuning=3)
    state, plain = bec.solve(model), bec.solve(Model(1, 60))
    near(state.energy, state.error.energy + plain.error.energy, plain.energy)
    free = bec.modes(spinor(60, 4, quadratic_zeeman=0.2), count=3)
    near(bec.modes(model, count=3).omega, 1e-6, free.omega)


@pytest.mark.parametrize("backend", ["matrix-free", pytest.param("assembled", marks=slow)])
def test_a_uniform_polar_gas_has_bogoliubovs_spin_waves(backend):
    model = Model(0, 100, spin=1, spin_couplings=5, quadratic_zeeman=0.1)
    found = bec.modes(model, count=3, backend=backend, **RING)
    shifted = np.array([0, 0, (np.pi / 5) ** 2 / 2]) + 0.1
    near(found.omega[:3], 1e-6, np.sqrt(shifted * (shifted + 1)))
    assert {mode.branch for mode in found.modes} == {"spin"} and found.verdict == "stable"


def test_turns_of_the_spin_are_left_out_of_the_modes():
    found = bec.modes(Model(1, 100, **EASY_PLANE), count=4)
    near(found.omega, 1e-6, [0.31727865692, 0.58977749503, 0.90437606824, 1])
    magnons = bec.modes(Model(0, 100, spin=1, spin_couplings=-5), count=1, **RING)
    near(magnons.omega[0], 1e-6, (np.pi / 5) ** 2 / 2)


def test_a_component_with_a_vortex_empties_if_nothing_holds_its_atoms():
    state = bec.solve(Model((1, 1, 1), 10, spin=1), winding=(1, 0, 0))
    near(state.energy, 1e-6 + state.error.energy, bec.solve(Model((1, 1, 1), 10)).energy)


def test_windings_in_equal_steps_are_round():
    model = spinor(100, -3, gamma=(1, 1), magnetisation=0.5)
    state = bec.solve(model, winding=(0, 1, 2))
    assert state.angular_momentum == pytest.approx(0.5)
    gas = Spinor((7, 7), (64, 64), harmonic(1, 1), spin=1, kappa=100, c1=-3, magnetisation=0.5)
    points = np.array(np.broadcast_arrays(*gas.x)).reshape(2, -1).T
    turns = np.exp(1j * (1 - gas.m) * np.arctan2(gas.x[1], gas.x[0]))
    residual, energy, _ = gas.gradient(state.evaluate(points).reshape(3, 64, 64) * turns)
    assert energy == pytest.approx(state.energy, rel=1e-6) and np.abs(residual).max() < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3, 10, 14, 18, 25, 40, 182])
def test_random_spinors_agree_with_plane_waves(seed):
    assert spinor_survey.judge(seed)[0] in spinor_survey.PASSES


def test_spin_mixing_from_a_given_start():
    start = bec.solve(Model(1, 50))
    change = {"spin": 1, "spin_couplings": 4, "quadratic_zeeman": 0.4}
    *_, last = bec.evolve(start, time=6, samples=2, fractions=(0.25, 0.5, 0.25), **change)
    near(*fractions(last), [0.29482071852, 0.41035856294, 0.29482071852])
    near(last.rms, last.error.rms, 1.9857837073)


def test_a_quench_of_q_follows_the_plane_waves():
    start = bec.solve(Model(1, 100, **EASY_PLANE, magnetisation=0.2), tol=1e-8)
    *_, last = bec.evolve(start, time=2, samples=2, quadratic_zeeman=0.1)
    gas = Spinor([9], [96], harmonic(1), spin=1, kappa=100, c1=-10, q=0.1)
    u = gas.evolve(start.evaluate(gas.x[0][:, None]), 2, 2000)
    near(*fractions(last), gas.report(u)["fractions"], 1e-7)


def test_a_held_magnetisation_precesses():
    state = bec.solve(spinor(100, 10, quadratic_zeeman=0.3, magnetisation=0.4))
    *_, last = bec.evolve(state, time=1, samples=2)
    (up, middle, _), second = state.components, last.components[1]
    near(second.phase, second.error.phase, up.mu - middle.mu, 1e-6)
    with pytest.raises(bec.InputError, match="that of its start"):
        bec.evolve(state, time=1, magnetisation=0.1)


@pytest.mark.slow
def test_atoms_that_drain_ever_more_slowly_keep_an_honest_bar():
    state = bec.solve(Model(1, couplings=(20.1, 20, 20), spin_orbit="-4*px*Fz", rabi=0))
    near(*fractions(state), [0, 1], 1e-8)


def test_a_pulse_turns_the_spin():
    model = spinor(40, -2, 1, detuning="1*(t<=0)", rabi="2*t")
    *_, last = bec.evolve(model, time=1, samples=2)
    turn = expm(1j * Spinor([1], [2], harmonic(1), spin=2, kappa=0).F["x"])
    near(*fractions(last), np.abs(turn[:, -1]) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("c1", [-10, 5])
def test_the_polar_phase_ends_where_its_spin_waves_go_soft(c1):
    found = bec.critical(spinor(100, c1, quadratic_zeeman=0.8), over="quadratic_zeeman")
    gas = Spinor([9], [96], harmonic(1), spin=0.5, kappa=100)
    u = gas.minimise(np.exp(-(gas.x[0] ** 2)) + 0j)
    kinetic = np.fft.ifft(gas.k[0] ** 2 / 2 * np.fft.fft(np.eye(96))).real
    felt = gas.V[0] + (100 + 2 * min(c1, 0)) * (np.abs(u) ** 2).sum(axis=0)
    near(
        found.value,
        found.errors["value"],
        gas.report(u)["mu"] - eigvalsh(kinetic + np.diag(felt))[0],
        1e-8,
    )
    assert found.phases == ("broken-axisymmetry" if c1 < 0 else "antiferromagnetic", "polar")
    assert found.errors["value"] < 3e-6 and "below it, and polar above it" in str(found)


@pytest.mark.slow
def test_a_change_of_name_alone_is_no_boundary():
    with pytest.raises(bec.NoStateError, match="changes smoothly"):
        bec.critical(spinor(20, -1, rabi=0.5, detuning=0.1), over="detuning")


@pytest.mark.parametrize(
    ("species", "spin", "hertz"),
    [
        ("Li7", 1, 611.6),
        ("Na23", 1, 277.29),
        ("K39", 1, 1063.3),
        ("K41", 1, 1932.6),
        ("Rb87", 1, 71.893),
        ("Rb87", 2, -71.893),
    ],
)
def test_a_field_gives_breit_and_rabis_q(species, spin, hertz):
    lengths = ["50a0", "52a0", "53a0"][: spin + 1]
    given = {"atoms": 100, "trap": "9 9 9 Hz", "scattering_lengths": lengths, "field": "10mG"}
    model = Model.from_lab(species=species, spin=spin, **given)
    state = bec.solve(model, tol=1e-3, starts=1)
    assert state.lab["q_of_field_hz"] == pytest.approx(1e-4 * hertz, rel=1e-4)
    assert state.magnetisation == 0


def test_sodium_in_laboratory_units():
    given = {"atoms": 1e4, "trap": "20Hz", "frozen": "400 400 Hz", "magnetisation": 0.3}
    state = bec.solve(Model.from_lab(species="Na23", spin=1, field="0.05G", **given))
    near(state.energy, state.error.energy, 15.175281695, 3e-9)
    assert "Knoop" in str(state) and "m = -1: " in str(state)


def test_raman_beams_give_a_lone_atom_its_dressed_band():
    given = {"atoms": 1, "trap": "0Hz", "frozen": "1 1 kHz", "scattering_lengths": "0 0 0 a0"}
    model = Model.from_lab(species="Rb87", raman="790nm", rabi="20kHz", **given)
    state = bec.solve(model, box="2um", periodic=True)
    recoil = 6.62607015e-34 / (2 * 1.443160895e-25 * 790e-9**2)
    assert state.lab["energy_hz"] == pytest.approx(recoil - 10e3, rel=1e-6)
    assert state.phase == "single minimum"


@pytest.mark.parametrize("arguments", [EASY_PLANE | {"kappa": 100}, RAMAN], ids=["spin", "raman"])
def test_files_and_pictures(arguments, tmp_path):
    state = bec.solve(Model(1, **arguments))
    state.save(tmp_path / "a.h5")
    again = bec.load(tmp_path / "a.h5")
    assert (again.to_dict(), str(again)) == (state.to_dict(), str(state))
    assert again.model.terms == state.model.terms
    bec.plot(again, tmp_path / "a.png")
    assert imread(tmp_path / "a.png").std() > 0.05


def test_a_sweep_names_each_phase():
    model = spinor(100, -10, magnetisation=0)
    states = list(bec.sweep(model, "quadratic_zeeman", [-1, 1, 4]))
    assert [s.phase for s in states] == ["ferromagnetic domains", "broken-axisymmetry", "polar"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--spin 3", "give 1 or 2"),
        ("--spin 1 --spin-couplings 1 2", "only for spin 2"),
        ("--spin 1 --magnetisation 1.5", "out of range"),
        ("--spin 1 --dipolar 1", "follow its spin"),
        ("--spin 1 --field 1", "field needs"),
        ("--spin 1 --spin-orbit px*px", "no sum of products"),
        ("--spin 1 --spin-orbit px*Fz*open(1)", "cannot be read"),
        ("--spin 1 --raman 790", "in laboratory units"),
        ("--spin 1 --spin-couplings 1 --winding 1 0 0", "equal steps"),
        ("--quadratic-zeeman 1", "this gas has 1"),
        ("--magnetisation 0.5", "spin"),
    ],
)
def test_refusals(command, options, cause):
    assert cause in command.refusal(f"solve --gamma 1 1 1 --kappa 10 {options}")
