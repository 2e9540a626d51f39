"""Wells that leak, such as optical traps under gravity."""

import json

import numpy as np
import pytest
from laboratory_traps import leaky_problem
from reference import assert_honest
from running import command_json
from scipy.optimize import brentq, minimize_scalar
from second_opinion import PASSES, judge

import bec_dolfinx as bec

TILTED = "-10*exp(-x^2/2)+x"
TILTED_MU, TILTED_ENERGY = -7.9460787076, -8.256848446
BEAMS = "-3.158*exp(-2*(x^2+z^2)/23.09^2) - 1.094*exp(-2*(y^2/76.97^2+z^2/20^2))"
LAB = {"species": "Rb87", "length_unit": "um", "energy_unit": "uK"}


def tilted(x):
    return -10 * np.exp(-(x**2) / 2) + x


def lowest(function, low, high):
    return minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-10}).fun


TILTED_BRIM = -lowest(lambda x: -tilted(x), -5, -1)
TILTED_DEPTH = TILTED_BRIM - lowest(tilted, -1, 1)


@pytest.mark.parametrize("shift", [0, 300])
def test_the_state_in_a_tilted_well(shift):
    state = bec.ground_state(bec.Model(potential=f"-10*exp(-(x-{shift})^2/2)+x-{shift}", kappa=1))
    assert_honest(state, TILTED_MU, TILTED_ENERGY, 1e-10)
    assert state.metastable and state.trap_depth == pytest.approx(TILTED_DEPTH, rel=1e-8)


def test_two_ranks_give_it_too_and_a_saved_state_stays_metastable(tmp_path):
    line = ["solve", f"--potential={TILTED}", "--kappa", 1, "--output", tmp_path / "a.h5"]
    report = command_json(*line, ranks=2)
    assert abs(report["mu"] - TILTED_MU) <= report["error"]["mu"] + 1e-9
    assert report["metastable"] is True and report["trap_depth"] == pytest.approx(TILTED_DEPTH)
    state = bec.load(tmp_path / "a.h5")
    assert (state.metastable, state.trap_depth) == (True, report["trap_depth"])
    assert str(state).startswith("Metastable state")


def test_crossed_beams_under_gravity():
    state = bec.ground_state(bec.Model.from_lab(atoms=1e5, potential=f"{BEAMS}+0.1026*z", **LAB))
    assert_honest(state, -767.20133276, -773.39382572, 2e-9)

    def along(z, second):
        return -3.158 * np.exp(-2 * (z / 23.09) ** 2) - second * np.exp(-(z**2) / 200) + 0.1026 * z

    # The lowest way out is along the stronger beam.
    depth = lowest(lambda z: along(z, 0), -10, 0) - lowest(lambda z: along(z, 1.094), -10, 0)
    assert state.lab["trap_depth_nk"] == pytest.approx(1000 * depth, rel=1e-5)
    assert f"{1000 * depth:.5g} nK" in str(state)
    assert state.lab["centre_m"][2] == pytest.approx(state.centre[2] * 1e-6)


def test_the_way_out_along_a_diagonal_beam():
    beams = "-30*exp(-(x^2+z^2)/8) - 30*exp(-((0.6*x+0.8*y)^2+z^2)/8) + z"
    state = bec.ground_state(bec.Model(potential=beams, kappa=1), tol=1e-3)
    one, both = (lowest(lambda z, u=u: z - u * np.exp(-z * z / 8), -2, 0) for u in (30, 60))
    assert state.trap_depth == pytest.approx(one - both, rel=1e-4)


@pytest.mark.parametrize("slope", [1.5, 2.2, 3.0])
def test_the_error_bar_holds_the_width_of_a_resonance(slope, caplog):
    # The complex level, from plane waves with an absorbing layer far downhill.
    x, step = np.linspace(-40, 8, 800, endpoint=False, retstep=True)
    waves = np.fft.fft(np.eye(len(x))) * (np.pi * np.fft.fftfreq(len(x), step)) ** 2 * 2
    potential = -10 * np.exp(-(x**2) / 2) + slope * x - 0.02j * np.maximum(-15 - x, 0) ** 3
    levels = np.linalg.eigvals(np.fft.ifft(waves) + np.diag(potential))
    level = levels[np.abs(levels + 8.8).argmin()]
    state = bec.ground_state(bec.Model(potential=f"-10*exp(-x^2/2)+{slope}*x"), tol=1e-8)
    width = -2 * level.imag
    assert abs(state.mu - level.real) + width <= state.error.mu < 100 * width + 1e-7
    assert ("tunnels out" in caplog.text) == (state.error.mu > 1e-8 * abs(state.mu))


def test_near_the_brim_the_command_warns_and_exits_0(command):
    code, out, err = command.run(f"solve --potential='{TILTED}' --kappa 10 --json")
    assert code == 0 and "uncertain in itself" in err
    report = json.loads(out)
    turning = brentq(lambda x: tilted(x) - report["mu"], -9, -2.6)
    model = bec.Model(potential=TILTED, kappa=10)
    walled = bec.ground_state(model, box=[(turning, 8)], walls=True)
    assert 1e-4 < abs(report["mu"] - walled.mu) < report["error"]["mu"] < 0.1


def test_a_well_that_overflows_says_how_many_atoms_it_holds(command):
    line = "solve --species Rb87 --atoms 1e7 --gravity --length-unit um --energy-unit uK --json"
    code, out, _ = command.run(f"{line} --potential='-1.2*exp(-2*r^2/10^2)'")
    report = json.loads(out)
    assert (code, report["status"]) == (3, "no state")
    assert f"{report['atoms_critical']:.3g} atoms" in report["message"]
    # Thomas-Fermi, which leaves out the kinetic energy and so holds a little more.
    rho, z = np.meshgrid(*[(np.arange(600) + 0.5) / 30] * 2, sparse=True)
    z = z - 10
    potential = -1.2 * np.exp(-2 * (rho**2 + z**2) / 100) + 0.102507 * z
    top = potential[z[:, 0] < -5, 0].argmax()
    filled = np.maximum(potential[top, 0] - potential, 0)[top:]
    coupling = 4 * np.pi * 100.4 * 5.29177e-5 * 5.5815e-3  # uK um^3
    most = (2 * np.pi * rho * filled).sum() / 900 / coupling
    assert 0.8 * most < report["atoms_critical"] < most


def test_a_finite_well_without_a_barrier_says_so_too():
    # In the Thomas-Fermi limit the well is full when kappa is the integral of -V.
    with pytest.raises(bec.NoStateError, match="overflows") as failure:
        bec.ground_state(bec.Model(potential="-50/cosh(x)^2", kappa=500))
    assert 90 < failure.value.kappa_critical < 100


def test_a_well_too_shallow_for_any_state():
    with pytest.raises(bec.NoStateError, match="even the ideal gas"):
        bec.ground_state(bec.Model(potential="-2*exp(-x^2/2)+x"))


@pytest.mark.parametrize("potential", ["100*sin(x)^2+x", "100*sin(x)^2"])
def test_no_site_of_an_endless_lattice_is_picked(potential):
    with pytest.raises(bec.NoStateError, match="does not confine"):
        bec.ground_state(bec.Model(potential=potential, kappa=1))


def test_a_tight_waveguide_adds_its_zero_point_energy():
    line, guided = (
        bec.ground_state(bec.Model(potential=TILTED + more), tol=1e-8) for more in ("", "+5e3*y^2")
    )
    assert guided.metastable and abs(guided.mu - line.mu - 50) <= guided.error.mu + line.error.mu
    bound = bec.ground_state(bec.Model(potential="50*x^2 - 1/cosh(y)^2"))
    assert_honest(bound, 4.5)
    assert not bound.metastable


@pytest.mark.parametrize(("kappa", "metastable"), [(5, False), (100, True)])
def test_a_barrier_above_the_level_far_away(kappa, metastable):
    model = bec.Model(potential="100*exp(-(abs(x)-5)^2) - 20*exp(-x^2)", kappa=kappa)
    state, walled = bec.ground_state(model), bec.ground_state(model, box=6, walls=True, tol=1e-9)
    assert_honest(state, walled.mu, walled.energy, 1e-9)
    assert state.metastable == metastable == (state.mu > 0)


@pytest.mark.parametrize(
    ("dim", "kappa", "options"), [(1, 1, {"excited": 2}), (2, 10, {"winding": 1}), (3, -3, {})]
)
def test_other_states_behind_a_barrier(dim, kappa, options):
    model = bec.Model(potential="r^2/2 - 0.005*r^4", kappa=kappa, dim=dim)
    walled = bec.solve(model, box=7.5, walls=True, tol=1e-9, **options)
    state = bec.solve(model, **options)
    assert_honest(state, walled.mu, walled.energy, 1e-9)
    assert state.trap_depth == pytest.approx(12.5)


def test_modes_and_sweeps_behind_a_barrier():
    model = bec.Model(potential="x^2/2 - 0.002*x^4", kappa=10)
    walled = bec.modes(model, box=11, walls=True, count=3, tol=1e-8)
    assert bec.modes(model, count=3).omega == pytest.approx(walled.omega, rel=1e-6)
    *_, last, overflow = bec.sweep(model, "kappa", [5, 10, 1e4], keep_failures=True)
    assert_honest(last, walled.state.mu)
    assert isinstance(overflow, bec.NoStateError)


@pytest.mark.parametrize(("box", "warned"), [(15, True), (5, False)])
def test_a_walled_gas_that_has_left_its_well(box, warned, caplog):
    state = bec.ground_state(bec.Model(potential=TILTED, kappa=1), box=box, walls=True)
    assert ("left the well" in caplog.text) == warned == (state.centre[0] < -10)


def test_a_gas_that_has_fallen_into_a_magnetic_trap(caplog):
    tweezer = {"potential": "-10*exp(-2*r^2/50^2)", "gravity": True}
    bec.ground_state(bec.Model.from_lab(atoms=1e3, trap="10Hz", **tweezer, **LAB))
    assert "has fallen from the well" in caplog.text


@pytest.mark.parametrize("seed", [0, 3, 5, 12, 17, 18])
def test_random_leaky_traps_against_plane_waves(seed):
    outcome, remark, _ = judge(leaky_problem(seed))
    assert outcome in PASSES, remark
