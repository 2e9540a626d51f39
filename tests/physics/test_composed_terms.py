"""Vector potentials, kernels, flat and mixed dipoles, and Petrov's energy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.image import imread

import bec_dolfinx as bec
from bec_dolfinx import Model

# From a plane-wave solver: the options, E, each mu, and their relative doubt. The round flat gas is
# from a solver in Laguerre functions, whose Hankel transform has no periodic images.
REFERENCE = [
    (
        "--gamma 1 --frozen 1 1 --kappa 75.398224 --dipolar 10.639738 --polarisation 1 0 0",
        2.0920032273,
        (3.323444581,),
        1e-10,
    ),
    (
        "--gamma 1 1 --frozen 1 --kappa 75.398224 --dipolar 10.639738 --polarisation 0 0 1",
        2.3988296745,
        (3.3900465404,),
        1e-10,
    ),
    (
        "--gamma 1 1 --frozen 12 --kappa 100 --dipolar 90 --polarisation 1 0 1",
        5.266121166,
        (7.8145924895,),
        7e-09,
    ),
    (
        "--gamma 1 1 2 --couplings 300 120 260 --fractions 0.5 0.5 --dipolar 150 --moments 1 0.5",
        5.0045406786,
        (6.9305260313, 6.4246463186),
        1e-10,
    ),
    ("--gamma 1 1 --kappa 20 --kernel='60*exp(-k^2/4)'", 3.4259149484, (5.0205446485,), 1e-10),
    (
        "--gamma 1 1.2 --kappa 80 --vector-potential '-0.3*y' 0",
        3.9430835004,
        (5.7225571203,),
        1e-10,
    ),
    (
        "--gamma 1 1 --couplings 100 90 100 --fractions 0.8 0.2 --winding 1 0",
        4.1565701188,
        (5.9668042744, 5.2712342873),
        1e-10,
    ),
    (
        "--species K39 --atoms 40000 --trap 100Hz --scattering-lengths 69 -52 34 a0 "
        "--fractions 0.42 0.58 --lhy auto",
        1.040782858,
        (1.269165091, 0.5998037885),
        1e-10,
    ),
    (
        "--species K39 --atoms 100000 --trap 60Hz --scattering-lengths 69.5 -53.4 34.4 a0 "
        "--fractions 0.5 0.5 --lhy auto",
        0.5645641094,
        (5.3250946099, -4.6148994476),
        1e-10,
    ),
]


def agree(one, other, name="energy", shift=0.0):
    gap = np.abs(np.subtract(getattr(one, name), getattr(other, name)) - shift)
    assert np.all(gap <= np.add(getattr(one.error, name), getattr(other.error, name)) + 1e-12)


@pytest.mark.parametrize(("options", "energy", "mus", "doubt"), REFERENCE)
def test_reference_values(command, options, energy, mus, doubt):
    state = command.json(f"solve {options}")
    assert abs(state["energy"] - energy) <= state["error"]["energy"] + doubt * energy
    for each, mu in zip(state.get("components", [state]), mus, strict=True):
        assert abs(each["mu"] - mu) <= each["error"]["mu"] + 2 * doubt * abs(mu)
        assert each["error"]["mu"] <= 1e-6 * max(abs(mu), state["energies"]["kinetic"])


def test_a_uniform_field_gives_fock_and_darwins_level():
    state = bec.solve(Model((1, 1), vector_potential=(0, "0.8*x")))
    assert abs(state.energy - np.hypot(1, 0.4)) <= state.error.energy


@pytest.mark.slow
def test_a_vector_potential_less_its_square_is_a_rotation():
    field = {"vector_potential": ("-0.6*y", "0.6*x"), "potential": "-0.18*r^2"}
    one, other = (
        bec.solve(Model((1, 1), 60, **each), tol=1e-4) for each in (field, {"rotation": 0.6})
    )
    agree(one, other)
    assert len(one.vortices) == len(other.vortices) > 0


@pytest.mark.slow
@settings(max_examples=4)
@given(st.floats(-2.4, 2.4), st.floats(0.5, 2))
def test_a_twisted_ring_takes_the_nearest_winding(twist, mass):
    model = Model(dim=1, couplings=(8, 3, 8), masses=(1, mass), vector_potential=twist)
    state = bec.solve(model, box=np.pi, periodic=True)
    flow = (twist - round(twist)) ** 2 / 4 * (1 + 1 / mass)
    assert abs(state.energy - 5.5 / (4 * np.pi) - flow) <= state.error.energy + 1e-12


def test_a_ramped_vector_potential_is_a_force():
    model = Model(1, 20, vector_potential="0.3*t")
    *_, end = bec.evolve(model, time=2, samples=2)
    assert abs(end.centre[0] + 0.3 * (1 - np.cos(2))) <= end.error.centre[0]


def test_a_uniform_gas_has_the_kernels_dispersion():
    spectrum = bec.modes(Model(dim=1, kernel="30*sin(k)/k"), box=5, periodic=True, count=6)
    k = np.arange(1, 9) * np.pi / 5
    exact = np.sort(np.sqrt(k**2 / 2 * (k**2 / 2 + 6 * np.sin(k) / k))).repeat(2)
    for mode, omega in zip(spectrum.modes, exact, strict=False):
        assert abs(mode.omega - omega) <= mode.error + 1e-12


def test_a_kernel_far_wider_than_the_gas_is_a_harmonic_force():
    width = 300.0  # U(x) = -width^2 exp(-x^2 / (2 width^2)), which is x^2 / 2 nearby
    kernel = f"-{width**3 * (2 * np.pi) ** 0.5!r}*exp(-({width}*k)^2/2)"
    state = bec.solve(Model(1, kernel=kernel), tol=1e-9)
    assert state.rms[0] == pytest.approx(2**-0.75, rel=1e-4)


@pytest.mark.slow
def test_soft_cores_form_a_crystal_past_the_roton():
    state = bec.solve(Model(dim=1, kernel="400*sin(k)/k"), box=5, periodic=True)
    assert state.droplets == 7 and state.contrast > 0.5


def test_antiparallel_dipoles_that_are_alike_cancel():
    gas = {"gamma": (1, 1, 2), "couplings": (60, 20, 60)}
    agree(bec.solve(Model(**gas, dipolar=10, moments=(1, -1))), bec.solve(Model(**gas)))


def test_each_species_has_its_own_moment():
    parts = [{"species": name, "atoms": 500} for name in ("Er166", "Dy164", "Rb87")]
    model = Model.from_lab(
        components=parts, scattering_lengths="90 0 0 140 0 100 a0", trap="80Hz", dipolar="auto"
    )
    assert model.moments == pytest.approx((1, 9.93 / 6.98, 0), rel=1e-3)


@pytest.mark.parametrize("polarisation", [(0, 0, 1), (1, 0, 0)])
def test_frozen_dipoles_are_the_limit_of_a_tight_trap(polarisation):
    gas = {"kappa": 1.0, "dipolar": 0.7, "polarisation": polarisation}
    whole = bec.solve(Model((1, 1, 60), **gas))
    flat = bec.solve(Model((1, 1), frozen=60, **gas))
    for name in ("interaction", "dipolar"):
        assert flat.energies[name] == pytest.approx(whole.energies[name], rel=0.02)


def test_petrovs_energy_follows_a_sweep():
    def gas(first):
        lengths = f"{first} -52 34 a0"
        return Model.from_lab(
            species="K39", atoms=4e4, trap="100Hz", scattering_lengths=lengths, lhy="auto"
        )

    *_, last = bec.sweep(gas(69), "scattering_length_11", ["69a0", "80a0"])
    agree(last, bec.solve(gas(80)))


@pytest.mark.slow
def test_an_equal_mixture_sheds_its_excess(caplog, tmp_path):
    gas = {"species": "K39", "scattering_lengths": "69.5 -53.4 34.4 a0", "lhy": "auto"}
    state = bec.solve(Model.from_lab(**gas, atoms=4e6))
    (shed, none), (bar, _) = state.lab["shed_atoms"], state.lab["error"]["shed_atoms"]
    # A large droplet holds the ratio sqrt(a_22 / a_11), and a few percent more at its surface.
    assert shed / 2e6 == pytest.approx(1 - (34.4 / 69.5) ** 0.5, abs=0.03) and not none
    assert 0 < bar < 0.1 * shed and "sheds" in caplog.text and "sheds" in str(state)
    assert state.lab["atoms"] + shed == pytest.approx(4e6)
    assert state.components[0].rms[0] < 1.1 * state.components[1].rms[0]
    state.save(tmp_path / "a.h5")
    assert bec.load(tmp_path / "a.h5").to_dict() == state.to_dict()


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Model((1, 1), 9, vector_potential=("0.2*y", 0.1)), {}),
        (Model(1, 9, kernel="3*exp(-k^2)"), {}),
        (Model(1, couplings=(9, "3+tanh(x)", 8), frozen=(4, 5), dipolar=1, moments=(1, -1)), {}),
        (Model((1, 1), couplings=(9, 3, 8)), {"winding": (0, -2)}),
    ],
)
def test_saved_exported_and_drawn(tmp_path, model, options):
    state = bec.solve(model, tol=1e-4, **options)
    state.save(tmp_path / "a.h5")
    loaded = bec.load(tmp_path / "a.h5")
    assert (loaded.to_dict(), str(loaded)) == (state.to_dict(), str(state))
    agree(bec.solve(loaded, tol=1e-5), state)
    bec.plot(loaded, tmp_path / "a.png")
    bec.export(loaded, tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as arrays:
        cell = np.prod([np.diff(arrays[axis])[0] for axis in "xy"[: model.dim]])
        assert arrays["density"].sum() * cell == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("height", "box", "energy", "droplets"),
    [(75, (0.75, 1.3), 28.15538808, 2), (53, (0.75, 1.3), 21.1538805, 2)],
)
def test_a_soft_core_alone_crystallises_in_a_periodic_cell(height, box, energy, droplets):
    """The energies are from plane waves, relaxed from random fields."""
    model = Model(dim=2, kernel=f"2*pi*{height}*j1(k)/k")
    state = bec.solve(model, box=box, periodic=True)
    assert abs(state.energy - energy) <= state.error.energy + 1e-7
    assert state.droplets == droplets


@pytest.mark.slow
@pytest.mark.parametrize("flux", [1.3, 3])
def test_a_flux_through_a_rings_hole_winds_the_phase(flux):
    ring = {"dim": 2, "kappa": 20, "potential": "50*(r-3)^2"}
    tube = [f"{sign * flux}*{q}*(1-exp(-4*r^2))/(r^2+1e-30)" for sign, q in ((-1, "y"), (1, "x"))]
    state = bec.solve(Model(**ring, vector_potential=tube), tol=1e-5)
    # Outside the tube only the barrier of the flux that the winding leaves is felt.
    ring["potential"] += f"+{(flux - round(flux)) ** 2 / 2}/(r^2+exp(-8*r^2))"
    still = bec.solve(Model(**ring), tol=1e-8)
    assert abs(state.energy - still.energy) <= state.error.energy + 1e-7
    assert state.angular_momentum == pytest.approx(round(flux), abs=1e-4)


def test_a_constant_kernel_is_a_coupling():
    kernel, contact = (
        bec.solve(Model((1, 1), **each)) for each in ({"kernel": "30"}, {"kappa": 30})
    )
    assert abs(kernel.mu - contact.mu) <= kernel.error.mu + contact.error.mu


def test_a_vector_potential_that_jumps_at_the_cells_ends_gets_a_warning(command):
    line = "solve --dim 1 --kappa 1 --vector-potential 0.1*x --box 1 --periodic --tol 1e-3"
    assert "between the cell's ends along x" in command.run(line)[2]


def test_a_complex_field_in_1d_is_drawn(command):
    command.text("solve --gamma 1 --kappa 5 --vector-potential 0.4 --plot a.png")
    assert imread("a.png").std() > 0.05
