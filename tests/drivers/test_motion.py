"""Runs in real time, against exact results and a plane-wave solver."""

import json
import math

import motion_survey
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plane_waves import Gas, harmonic, lhy
from running import ROOT, command_json
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import bec_dolfinx as bec
from bec_dolfinx import Model

# The start, what is done to it, and the sizes and the centre at the end, from a spectral solver.
CASES = [
    ("--gamma 1 --kappa 50", "--gamma 1.5 --time 10", [1.6915868762], [0]),
    (
        "--gamma 1 --kappa 50",
        "--imprint 1.2*tanh(2*(x-1)) --time 6",
        [1.8805252529],
        [-0.11110014741],
    ),
    (
        "--gamma 1 --kappa 20",
        "--kappa 20*(1+0.3*sin(1.7*t)) --potential 0.4*x*sin(t) --time 8",
        [1.6547464774],
        [-0.43067170342],
    ),
    ("--gamma 1 2 --kappa 100", "--gamma 1.3 1.5 --time 5", [1.0680737241, 1.2774617866], [0, 0]),
    ("--gamma 1 1 --kappa 100", "--release --time 20", [28.127598742] * 2, [0, 0]),
    (
        "--gamma 1 1 4 --kappa 1881",
        "--release --time 3",
        [5.1772730592] * 2 + [8.6756435699],
        [0] * 3,
    ),
]
DOUBT = 1e-8


def run(model=None, samples=3, **options):
    return list(bec.evolve(model, samples=samples, **options))


def assert_within(snapshot, name, expected, doubt=0.0, tol=1e-4):
    value, bar = np.array(getattr(snapshot, name)), np.array(getattr(snapshot.error, name))
    assert (np.abs(value - expected) <= bar + doubt).all(), (name, value, expected, bar)
    assert name not in ("rms", "centre") or bar.max() <= tol * max(snapshot.rms)


def assert_as_plane_waves(snapshot, gas, u, doubt):
    centre, rms = gas.moments(u)
    assert_within(snapshot, "rms", rms, doubt)
    assert_within(snapshot, "centre", centre, doubt)
    assert_within(snapshot, "energy", gas.report(u)["energy"], 10 * doubt)
    points = np.stack(np.broadcast_arrays(*gas.x), axis=-1).reshape(-1, gas.dim)
    # The phase is not aligned here, so that it is checked too.
    distance = np.linalg.norm(snapshot.evaluate(points).reshape(u.shape) - u) * gas.dv**0.5
    assert distance < snapshot.error.field + 30 * doubt < 0.03


def settled(gas):
    return gas.polish(gas.minimise(np.exp(-sum(x**2 for x in gas.x) / 4))) + 0j


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("case", "tol", "ranks"),
    [*((k, 1e-4 if k % 2 else 1e-6, 1) for k in range(len(CASES))), (2, 1e-4, 2), (5, 1e-6, 2)],
)
def test_values_of_a_spectral_solver(command, case, tol, ranks):
    start, then, rms, centre = CASES[case]
    command.text(f"solve {start} --output start.h5")
    line = f"evolve --start start.h5 {then} --tol {tol} --samples 2"
    found = command.json(line) if ranks == 1 else command_json(*line.split(), ranks=ranks)
    for name, expected in (("rms", rms), ("centre", centre)):
        bars = np.array(found["error"][name])
        assert (np.abs(np.subtract(found[name], expected)) <= bars + DOUBT * max(rms)).all()
        assert bars.max() <= tol * max(rms)
    assert abs(found["norm"] - 1) <= found["error"]["norm"] < 10 * tol


@pytest.mark.slow
@pytest.mark.parametrize("seed", [12, 46, 49])
def test_a_sample_of_the_survey(seed):
    assert motion_survey.judge(seed)[0] == "within its error bars"


@settings(max_examples=4)
@given(st.floats(0, 100), st.floats(-2, 2), st.floats(0.5, 2))
def test_the_centre_moves_as_a_classical_particle(kappa, speed, gamma):
    for each in run(Model(gamma, kappa), imprint=f"{speed}*x", time=2):
        assert_within(each, "centre", speed / gamma * math.sin(gamma * each.time))


def test_a_shaken_trap_drives_the_centre_as_a_classical_particle():
    last = run(Model((1, 2), 40, potential="-0.5*y*sin(t)"), time=2)[-1]
    assert_within(last, "centre", [0, (math.sin(2) - math.sin(4) / 2) / 6])
    assert last.symmetry == "mirror" and last.box[0][0] == 0 > last.box[1][0]


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("gamma", "kappa", "state"),
    [
        ((2, 2), 300, {}),
        ((1, 1), -4, {}),
        ((1, 1), 30, {"winding": 2}),
        ((1, 2, 5), 0, {}),
        ((1.5,), 0, {"excited": 3}),
    ],
)
def test_a_released_gas_grows_as_an_ideal_one_where_it_must(gamma, kappa, state):
    start = bec.solve(Model(gamma, kappa), tol=1e-9, **state)
    last = run(start=start, release=True, time=100)[-1]
    assert_within(last, "rms", start.rms * np.hypot(1, 100 * np.array(gamma)), 1e-6)
    assert last.dofs < 3 * 1.2 ** len(last.axes) * start.dofs


def test_a_bright_soliton_keeps_its_shape():
    last = run(Model(dim=1, kappa=-4), imprint="3*x", time=5, tol=1e-6)[-1]
    x = np.linspace(5, 25, 2001)
    exact = np.exp(1j * (3 * x - (9 / 2 - 2) * 5)) / np.cosh(2 * (x - 15))
    assert np.linalg.norm(last.evaluate(x) - exact) * 0.1 < last.error.field < 1e-3
    assert_within(last, "centre", 15, tol=1e-6)
    assert_within(last, "energy", 9 / 2 - 16 / 24)


@pytest.mark.slow
def test_a_falling_cigar_follows_castin_and_dum():
    model = Model.from_lab(species="Na23", atoms=5e6, trap="250 250 17 Hz", gravity=True)
    first, last = run(model, samples=2, release=True, time="20ms", tol=1e-3)
    omega = math.tau * np.array([250, 250, 17])

    def rates(_, y):
        return [*y[3:], *(omega**2 / y[:3] / np.prod(y[:3]))]

    scales = solve_ivp(rates, (0, 0.02), [1, 1, 1, 0, 0, 0], rtol=1e-9).y[:3, -1]
    assert np.divide(last.rms, first.rms) == pytest.approx(scales, rel=0.02)
    fall = last.lab["centre_m"][2] - first.lab["centre_m"][2]
    assert fall == pytest.approx(-9.80665 * 0.02**2 / 2, rel=1e-7)


@pytest.mark.parametrize(
    ("model", "kick", "axis", "sector"),
    [
        (Model(1, 30), "1e-3*x^2", 0, {}),
        (Model(1, couplings=(40, 30, 45), fractions=(0.6, 0.4)), "1e-3*x^2", 0, {}),
        (Model((1, 1, 2), 100, dipolar=70), "1e-3*(rho^2-z^2)", 0, {"angular": 0}),
    ],
)
def test_a_small_kick_rings_at_a_frequency_of_the_modes(model, kick, axis, sector):
    rows = run(model, samples=25, imprint=kick, time=6, tol=1e-5)
    times, sizes = np.array([(each.time, each.rms[axis] - rows[0].rms[axis]) for each in rows]).T
    spectrum = np.array(bec.modes(model, count=7, **sector).omega)

    def misfit(omegas):
        waves = np.sin(np.outer(times, omegas))
        amplitudes = np.linalg.lstsq(waves, sizes)[0]
        return np.abs(waves @ amplitudes - sizes).max() / np.abs(sizes).max(), amplitudes

    strongest = spectrum[np.abs(misfit(spectrum)[1]).argmax()]
    fitted = curve_fit(lambda t, a, w: a * np.sin(w * t), times, sizes, (sizes[2], strongest))[0][1]
    assert misfit(spectrum)[0] < 0.004
    assert fitted == pytest.approx(strongest, rel=0.01)


def test_rabi_flopping_of_alike_components():
    model = Model(1, couplings=(30, 30, 30), fractions=(1, 0), rabi="3*(t>0)", detuning=4)
    for each in run(model, samples=4, time=1):
        second = each.components[1]
        assert (
            abs(second.fraction - (0.6 * math.sin(2.5 * each.time)) ** 2)
            <= second.error.fraction
            < 1e-4
        )


def test_a_pulse_shares_one_gas_between_two_components():
    start, matrix = bec.solve(Model(1, 40), tol=1e-9), np.array([[40, 39], [39, 35]])
    last = run(start, couplings=matrix, fractions=(0.5, 0.5), masses=(1, 2), imprint="x/3", time=1)[
        -1
    ]
    single = Gas([12], [192], harmonic(1), 40)
    gas = Gas([12], [192], harmonic(1), matrix, (0.5, 0.5), (1, 2))
    u = np.vstack([settled(single) * np.exp(1j * gas.x[0] / 3) / 2**0.5] * 2)
    assert_as_plane_waves(last, gas, gas.evolve(u, 1, 1000), 1e-8)


@pytest.mark.slow
def test_a_trap_that_starts_to_turn():
    last = run(Model((1, 1.3), 30, lhy=20, rotation="0.5*(t>0)"), imprint="0.3*x*y", time=1)[-1]
    gas = Gas([7.5, 7], [56, 56], harmonic(1, 1.3), 30, local=lhy(20))
    u = settled(gas) * np.exp(0.3j * gas.x[0] * gas.x[1])
    gas.rotation = 0.5
    u = gas.evolve(u, 1, 150)
    assert_as_plane_waves(last, gas, u, 1e-6)
    assert_within(last, "angular_momentum", gas.report(u)["angular_momentum"], 1e-6)


@pytest.mark.slow
def test_dipoles_in_a_trap_that_changes_its_shape():
    start = bec.solve(Model((1, 1, 1), 40, dipolar=30))
    last = run(start, gamma=(1.6, 1.6, 0.6), time=0.8)[-1]
    gas = Gas([6, 6, 7], [32, 32, 32], harmonic(1, 1, 1), 40, dipolar=30)
    u = gas.minimise(np.exp(-sum(x**2 for x in gas.x) / 3), 1e-6)
    gas.set_potential(harmonic(1.6, 1.6, 0.6))
    assert_within(last, "rms", gas.moments(gas.evolve(u, 0.8, 20))[1], 3e-5)
    assert last.rms[2] / last.rms[0] > 1.8 * start.rms[2] / start.rms[0]


def test_three_body_loss_of_a_uniform_gas():
    last = run(Model(dim=1, kappa=5), box=1, periodic=True, loss="8*t", time=2)[-1]
    # dn/dt = -L n^3, from n = 1/2.
    assert_within(last, "norm", 1 / math.sqrt(1 + 8 * 2**2 / 4))


@pytest.mark.parametrize("frozen", [None, "2kHz"])
def test_loss_in_laboratory_units_is_l3_times_the_mean_squared_density(frozen):
    atoms, rate, hertz = 1e5, 4e-29, [50, 50, 50 if frozen is None else 2000]
    model = Model.from_lab(
        species="Rb87", scattering_length="0nm", atoms=atoms, trap="50Hz", frozen=frozen
    )
    last = run(model, loss=f"{rate}cm^6/s", time="0.01us", tol=1e-9)[-1]
    lengths = 100 * model.lab.length_unit_m * np.sqrt(50 / np.array(hertz))
    expected = rate * atoms**2 / np.prod(math.sqrt(3) * math.pi * lengths**2) * 1e-8
    assert 1 - last.lab["atoms"] / atoms == pytest.approx(expected, rel=2e-3)


def test_a_gas_that_leaves_its_walls():
    last = run(Model(dim=1), box=2, walls=True, release=True, time=1, tol=1e-3)[-1]
    assert_within(
        last, "rms", math.sqrt(16 * (1 / 12 - 0.5 / math.pi**2) + math.pi**2 / 16), tol=1e-3
    )
    with pytest.raises(bec.ConvergenceError, match=r"kink.*try tol = 0\.01"):
        run(Model(dim=3, kappa=300), box=(3, 4), walls=True, release=True, time=2)


def test_a_flight_from_walls_goes_on_with_its_fast_atoms(tmp_path):
    options = {"time": 0.2, "samples": 1, "tol": 1e-3}
    run(Model(dim=1), box=1, walls=True, release=True, output=tmp_path / "a.h5", **options)
    free = run(start=tmp_path / "a.h5", **options)[-1]
    with pytest.raises(bec.ConvergenceError, match="start's own error") as held:
        run(start=tmp_path / "a.h5", gamma=1e-3, **options)
    for last, tol in ((free, 1e-3), (held.value.best, 0.1)):
        assert_within(
            last, "rms", math.sqrt(1 / 3 - 2 / math.pi**2 + (0.2 * math.pi) ** 2), tol=tol
        )
        assert_within(last, "energy", math.pi**2 / 8, 1e-6)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("model", "imprint", "time", "tol", "expected"),
    [
        (Model(dim=1, kappa="10-14*(t>0)", potential="1e-9*cos(x)"), None, 32, 1e-3, 2.186505),
        (Model(dim=1, kappa="10-40*(t>0)"), "1e-5*cos(x)", 5, 1e-2, 1.764003),
    ],
)
def test_a_seed_far_under_the_tolerance_grows_as_in_plane_waves(
    model, imprint, time, tol, expected
):
    last = run(model, 1, box=math.pi, periodic=True, imprint=imprint, time=time, tol=tol)[-1]
    assert_within(last, "rms", expected, 1e-6, tol)


def test_a_gas_that_leaves_a_mesh():
    start = bec.solve(Model(dim=2), mesh=ROOT / "meshes" / "disk.msh")
    last = run(start, release=True, time=1, tol=1e-2)[-1]
    assert_within(last, "rms", math.sqrt(start.rms[0] ** 2 + start.energy), tol=1e-2)


def test_round_walls_a_mesh_and_both_back_ends_agree():
    model = Model(dim=2, kappa="20*(1+30*t)")
    radius = bec.solve(Model(dim=2), mesh=ROOT / "meshes" / "disk.msh").box[0][1]
    radial = run(model, box=radius, walls=True, time=0.3, tol=1e-6)[-1]
    start = bec.solve(Model(dim=2, kappa=20), box=radius, walls=True)
    for other in (
        run(model, box=radius, walls=True, backend="assembled", time=0.3),
        run(model, start=start, symmetry="none", time=0.3),
        run(model, mesh=ROOT / "meshes" / "disk.msh", time=0.3, tol=1e-3),
    ):
        assert_within(other[-1], "rms", radial.rms, 1e-5, tol=1e-3)
    assert abs(radial.rms[0] - start.rms[0]) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Model(1, couplings=(20, 9, 15), rabi="1+t"), {"imprint": "x + x^2/4"}),
        (Model((1, 1, 2), 20, dipolar=12, lhy=5), {"release": True}),
        (Model((1, 1.2), 5, rotation="9*t"), {"degree": 4, "imprint": "x*y"}),
    ],
)
def test_the_assembled_back_end_gives_the_same(model, options):
    free = run(model, 1, time=0.15, **options | {"degree": None})[-1]
    assembled = run(model, 1, time=0.15, tol=1e-2, backend="assembled", **options)[-1]
    for name in ("rms", "centre", "energy"):
        assert_within(
            assembled, name, getattr(free, name), np.array(getattr(free.error, name)), 1e-2
        )
    assert (
        max(assembled.error.rms)
        < 0.1 * np.abs(np.subtract(free.rms, run(model, 2, time=1e-9)[0].rms)).max()
    )


@pytest.mark.slow
def test_a_term_with_gradients_conserves_the_energy():
    def surface(at, c=0.5):
        return c * at.density_gradient_squared

    start = bec.solve(Model(1, 10, terms=surface))
    first, last = run(start, 2, imprint="0.3*x^2", time=0.5, tol=1e-3)
    assert_within(last, "energy", start.energy + 0.18 * start.rms[0] ** 2, 1e-6)
    assert last.rms[0] > 1.1 * first.rms[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "potential",
    [
        "-1e5*x*(t>1)*(t<1.00001)",
        "-x*exp(-((t-1)/1e-5)^2)/sqrt(pi)/1e-5",
        lambda x, t: -500 * x[0] * (0.999 < t < 1.001),
    ],
)
def test_no_step_passes_over_a_short_pulse(potential):
    assert_within(run(Model(1, 5, potential=potential), 2, time=3)[-1], "centre", math.sin(2), 1e-5)


def test_a_steep_round_trap_is_cut_off_where_no_atom_goes():
    model = Model(dim=2, kappa=20, potential="3*(r/2.5)^8 + 0.5*x*(t>0)")
    last = run(model, 2, time=0.4, tol=1e-3)[-1]
    gas = Gas([5, 5], [64, 64], lambda x, y: np.minimum(3 * (np.hypot(x, y) / 2.5) ** 8, 300), 20)
    u = settled(gas)
    gas.V += 0.5 * gas.x[0]
    assert_within(last, "centre", gas.moments(gas.evolve(u, 0.4, 200))[0], 1e-6, 1e-3)


@pytest.mark.parametrize("state", [{"winding": -1}, {"excited": 1}])
def test_lifting_the_symmetry_changes_nothing_that_is_stable(state):
    start = bec.solve(Model((1, 1)[: 1 + ("winding" in state)], 10), **state)
    kept, lifted = (run(start, 1, kappa=20, time=0.5, symmetry=name)[-1] for name in (None, "none"))
    points = np.random.default_rng(0).normal(size=(50, len(start.rms)))
    assert (kept.symmetry, lifted.symmetry) == (start.symmetry, "none")
    assert np.abs(kept.evaluate(points) - lifted.evaluate(points)).max() < 1e-3
    assert kept.angular_momentum == pytest.approx(lifted.angular_momentum, abs=1e-5)


@pytest.mark.slow
def test_an_asymmetry_that_is_far_away_or_late_is_noticed():
    assert run(Model(1, 5, potential="exp(-(x-40)^2)*(t>0)"), 1, time=0.1)[-1].symmetry == "none"
    assert run(Model(1, 5, potential="x*(t>0.09)*(t<0.0901)"), 1, time=0.1)[-1].symmetry == "none"


def test_collapse_ends_the_rows_before_its_time(command):
    code, out, _ = command.run("evolve --gamma 1 1 --kappa -8*(t>0) --time 2 --samples 9 --json")
    found = json.loads(out)
    assert (code, found["status"]) == (3, "collapsed")
    # In a round 2d trap the squared radius swings about the energy, until the gas collapses.
    energy = 1 - 8 / (4 * math.pi)
    assert [row["time"] for row in found["rows"]] == [0, 0.25, 0.5, 0.75]
    for row in found["rows"]:
        exact = math.sqrt((energy + (1 - energy) * math.cos(2 * row["time"])) / 2)
        assert abs(row["rms"][0] - exact) <= row["error"]["rms"][0]


@pytest.mark.slow
def test_a_squeezed_gas_that_rebounds_is_not_said_to_collapse():
    start = bec.solve(Model((1, 1), -5))
    last = run(start, 2, gamma=(60, 60), time=math.pi / 60)[-1]
    assert_within(last, "rms", start.rms, 1e-6)


@pytest.mark.slow
def test_an_instability_ends_the_rows_that_hold():
    model = Model(dim=1, kappa="20-60*(t>0)", potential="1e-3*cos(pi*x/8+0.3) + 1e-3*sin(pi*x/4)")
    rows = []
    with pytest.raises(bec.ConvergenceError, match=r"holds only until.*chaotic") as caught:
        rows.extend(bec.evolve(model, box=8, periodic=True, time=200, samples=101, tol=1e-3))
    assert 2 < len(rows) < 30 and caught.value.best is rows[-1]
    assert max(rows[-1].error.rms) < 1e-3 * rows[-1].rms[0]


def test_a_poor_start_is_solved_again(command):
    command.text("solve --gamma 1 --kappa 50 --degree 1 --tol 1e-2 --output start.h5")
    code, out, err = command.run("evolve --start start.h5 --gamma 1.5 --time 10 --samples 1 --json")
    found = json.loads(out)
    assert code == 0 and "the start's own error" in err
    assert abs(found["rms"][0] - CASES[0][2][0]) <= found["error"]["rms"][0] < 2e-4


@pytest.mark.parametrize(
    "trap, options",
    [
        ({"gamma": 1}, {"excited": 1}),
        ({"dim": 1}, {"box": 2, "walls": True}),
        ({"dim": 1, "potential": "cos(pi*x)"}, {"box": 1, "periodic": True}),
        ({"gamma": (1, 1)}, {"winding": 1}),
    ],
)
def test_a_start_that_is_solved_again_keeps_its_kind_and_its_box(trap, options, caplog):
    model = Model(kappa=20, **trap)
    poor, good = bec.solve(model, degree=1, tol=1e-2, **options), bec.solve(model, **options)
    *_, last = bec.evolve(poor, time=0.3, samples=1, tol=1e-5)
    assert "so it was solved again" in caplog.text
    assert abs(last.rms[0] - good.rms[0]) <= last.error.rms[0] + good.error.rms[0] < 1e-4


@pytest.mark.parametrize(
    "kappa", ["10/(1.5-t)", "1/sqrt(abs(t-1.5))", lambda t: 1 / (1.5 + 1e-14 - t)]
)
def test_a_pole_in_the_drive_is_refused_with_its_time(kappa):
    with pytest.raises(bec.InputError, match=r"kappa grows without bound at t = 1\.5:"):
        list(bec.evolve(Model(1, kappa), time=2.1))
