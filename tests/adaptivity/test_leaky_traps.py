"""Wells that leak, such as optical traps under gravity."""

import json

import numpy as np
import pytest
from laboratory_traps import leaky_problem, wells_problem
from reference import assert_honest
from running import command_json
from scipy.optimize import brentq, minimize_scalar
from second_opinion import PASSES, judge

import bec_dolfinx as bec
from bec_dolfinx.planning.potential.barrier import barrier_of

TILTED = "-10*exp(-x^2/2)+x"
TILTED_MU, TILTED_ENERGY = -7.9460787076, -8.256848446
BEAMS = "-3.158*exp(-2*(x^2+z^2)/23.09^2) - 1.094*exp(-2*(y^2/76.97^2+z^2/20^2))"
LAB = {"species": "Rb87", "length_unit": "um", "energy_unit": "uK"}
TUBE = "(exp(-2*(rho-17.5)^2/3^2)+exp(-2*(z-35)^2/3^2)+exp(-2*(z+35)^2/3^2))"
CROSS = "(exp(-2*(x^2+z^2)/30^2)+exp(-2*(y^2+z^2)/30^2))"
# The weight of a Rb87 atom, in uK/um.
WEIGHT = 86.909180531 * 1.66053907e-27 * 9.80665 / 1.380649e-23


def tilted(x):
    return -10 * np.exp(-(x**2) / 2) + x


def lowest(function, low, high):
    return minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-10}).fun


TILTED_BRIM = -lowest(lambda x: -tilted(x), -5, -1)
TILTED_DEPTH = TILTED_BRIM - lowest(tilted, -1, 1)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("shift", [0, 300])
def test_the_state_in_a_tilted_well(shift):
    state = bec.ground_state(bec.Model(potential=f"-10*exp(-(x-{shift})^2/2)+x-{shift}", kappa=1))
    assert_honest(state, TILTED_MU, TILTED_ENERGY, 1e-10)
    assert state.metastable and state.trap_depth == pytest.approx(TILTED_DEPTH, rel=1e-8)


@pytest.mark.slow
def test_two_ranks_give_it_too_and_a_saved_state_stays_metastable(tmp_path):
    line = ["solve", f"--potential={TILTED}", "--kappa", 1, "--output", tmp_path / "a.h5"]
    report = command_json(*line, ranks=2)
    assert abs(report["mu"] - TILTED_MU) <= report["error"]["mu"] + 1e-9
    assert report["metastable"] is True and report["trap_depth"] == pytest.approx(TILTED_DEPTH)
    state = bec.load(tmp_path / "a.h5")
    assert (state.metastable, state.trap_depth) == (True, report["trap_depth"])
    assert str(state).startswith("Metastable state")


@pytest.mark.slow
def test_crossed_beams_under_gravity():
    state = bec.ground_state(bec.Model.from_lab(atoms=1e5, potential=f"{BEAMS}+0.1026*z", **LAB))
    assert_honest(state, -767.20133276, -773.39382572, 2e-9)

    def along(z, second):
        return -3.158 * np.exp(-2 * (z / 23.09) ** 2) - second * np.exp(-(z**2) / 200) + 0.1026 * z

    # The lowest way out is along the stronger beam.
    depth = lowest(lambda z: along(z, 0), -10, 0) - lowest(lambda z: along(z, 1.094), -10, 0)
    assert state.lab["trap_depth_nk"] == pytest.approx(1000 * depth, rel=1e-5)
    assert f"Hz = {1000 * depth:.1f}" in str(state)
    assert state.lab["centre_m"][2] == pytest.approx(state.centre[2] * 1e-6)


@pytest.mark.slow
def test_the_way_out_along_a_diagonal_beam():
    beams = "-30*exp(-(x^2+z^2)/8) - 30*exp(-((0.6*x+0.8*y)^2+z^2)/8) + z"
    state = bec.ground_state(bec.Model(potential=beams, kappa=1), tol=1e-3)
    one, both = (lowest(lambda z, u=u: z - u * np.exp(-z * z / 8), -2, 0) for u in (30, 60))
    assert state.trap_depth == pytest.approx(one - both, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("slope", [1.5, 2.2, 3.0])
def test_the_error_bar_holds_the_width_of_a_resonance(slope):
    # The complex level, from plane waves with an absorbing layer far downhill.
    x, step = np.linspace(-40, 8, 800, endpoint=False, retstep=True)
    waves = np.fft.fft(np.eye(len(x))) * (np.pi * np.fft.fftfreq(len(x), step)) ** 2 * 2
    potential = -10 * np.exp(-(x**2) / 2) + slope * x - 0.02j * np.maximum(-15 - x, 0) ** 3
    levels = np.linalg.eigvals(np.fft.ifft(waves) + np.diag(potential))
    level = levels[np.abs(levels + 8.8).argmin()]
    try:
        state, cause = bec.solve(bec.Model(potential=f"-10*exp(-x^2/2)+{slope}*x"), tol=1e-8), ""
    except bec.ConvergenceError as error:
        state, cause = error.best, str(error)
    width = -2 * level.imag
    assert abs(state.mu - level.real) + width <= state.error.mu < 100 * width + 1e-7
    assert ("tunnel out" in cause) == (state.error.mu > 1e-8 * abs(state.mu))


def test_near_the_brim_the_command_exits_4_with_its_best_estimate(command):
    code, out, err = command.run(f"solve --potential='{TILTED}' --kappa 10 --json")
    assert code == 4 and "tunnel out" in err
    report = json.loads(out)["best"]
    turning = brentq(lambda x: tilted(x) - report["mu"], -9, -2.6)
    model = bec.Model(potential=TILTED, kappa=10)
    walled = bec.ground_state(model, box=[(turning, 8)], walls=True)
    assert 1e-4 < abs(report["mu"] - walled.mu) < report["error"]["mu"] < 0.1


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_tight_waveguide_adds_its_zero_point_energy():
    line, guided = (
        bec.ground_state(bec.Model(potential=TILTED + more), tol=1e-8) for more in ("", "+5e3*y^2")
    )
    assert guided.metastable and abs(guided.mu - line.mu - 50) <= guided.error.mu + line.error.mu
    bound = bec.ground_state(bec.Model(potential="50*x^2 - 1/cosh(y)^2"))
    assert_honest(bound, 4.5)
    assert not bound.metastable


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("kappa", "metastable"), [(5, False), (100, True)])
def test_a_barrier_above_the_level_far_away(kappa, metastable):
    model = bec.Model(potential="100*exp(-(abs(x)-5)^2) - 20*exp(-x^2)", kappa=kappa)
    state, walled = bec.ground_state(model), bec.ground_state(model, box=6, walls=True, tol=1e-9)
    assert_honest(state, walled.mu, walled.energy, 1e-9)
    assert state.metastable == metastable == (state.mu > 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "kappa", "options"), [(1, 1, {"excited": 2}), (2, 10, {"winding": 1}), (3, -3, {})]
)
def test_other_states_behind_a_barrier(dim, kappa, options):
    model = bec.Model(potential="r^2/2 - 0.005*r^4", kappa=kappa, dim=dim)
    walled = bec.solve(model, box=7.5, walls=True, tol=1e-9, **options)
    state = bec.solve(model, **options)
    assert_honest(state, walled.mu, walled.energy, 1e-9)
    assert state.trap_depth == pytest.approx(12.5)


@pytest.mark.slow
def test_modes_and_sweeps_behind_a_barrier():
    model = bec.Model(potential="x^2/2 - 0.002*x^4", kappa=10)
    walled = bec.modes(model, box=11, walls=True, count=3, tol=1e-8)
    assert bec.modes(model, count=3).omega == pytest.approx(walled.omega, rel=1e-6)
    *_, last, overflow = bec.sweep(model, "kappa", [5, 10, 1e4], keep_failures=True)
    assert_honest(last, walled.state.mu)
    assert isinstance(overflow, bec.NoStateError)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("box", "warned"), [(15, True), (5, False)])
def test_a_walled_gas_that_has_left_its_well(box, warned, caplog):
    state = bec.ground_state(bec.Model(potential=TILTED, kappa=1), box=box, walls=True)
    assert ("left the well" in caplog.text) == warned == (state.centre[0] < -10)


def test_a_gas_that_has_fallen_into_a_magnetic_trap(caplog):
    tweezer = {"potential": "-10*exp(-2*r^2/50^2)", "gravity": True}
    bec.ground_state(bec.Model.from_lab(atoms=1e3, trap="10Hz", **tweezer, **LAB))
    assert "has fallen from the well" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 3, 5, 12, 17, 18])
def test_random_leaky_traps_against_plane_waves(seed):
    outcome, remark, _ = judge(leaky_problem(seed))
    assert outcome in PASSES, remark


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 3])
def test_random_rows_of_wells_against_plane_waves(seed):
    outcome, remark, _ = judge(wells_problem(seed))
    assert outcome == "ok", remark


@pytest.mark.slow
@pytest.mark.parametrize(
    ("potential", "kappa", "mu", "centre"),
    [
        ("-100*exp(-x^2/200)*cos(3*x)^2+1*x", 50, -65.8038826, -1.28705),
        ("-30*exp(-(x-4)^2/2)-29*exp(-(x+4)^2/2)+0.5*x", 5, -24.9201053, -3.228),
    ],
)
def test_the_gas_fills_every_closed_well(potential, kappa, mu, centre, caplog):
    state = bec.ground_state(bec.Model(potential=potential, kappa=kappa))
    assert state.mu == pytest.approx(mu, abs=2e-7) and "tunnel" not in caplog.text
    assert state.centre[0] == pytest.approx(centre, abs=5e-4)


def test_a_well_that_is_closed_only_at_the_gas_s_energy_is_filled_too():
    # The wide well holds the most, at a level at which the narrow one is long open.
    model = bec.Model(potential="-40*exp(-x^2/18)-22*exp(-(x+20)^2)+x", kappa=20)
    state, walled = bec.ground_state(model), bec.ground_state(model, box=[(-25, 12)], walls=True)
    assert state.mu == pytest.approx(walled.mu, abs=1e-6) and -19 < state.centre[0] < -1


@pytest.mark.slow
def test_a_vertical_lattice_under_gravity():
    lattice = "-6*exp(-2*rho^2/50^2-2*z^2/40^2)*cos(pi*z/3)^2"
    state = bec.ground_state(bec.Model.from_lab(atoms=1e5, potential=lattice, gravity=True, **LAB))
    assert state.lab["mu_nk"] == pytest.approx(-5926.22, abs=0.01)
    assert state.lab["centre_m"][2] == pytest.approx(-7.78e-6, abs=1e-8)


def test_a_ring_in_a_light_sheet():
    ring = "-3*exp(-2*z^2/10^2-2*rho^2/200^2) - 0.5*exp(-2*(rho-20)^2/6^2)"
    state = bec.ground_state(bec.Model.from_lab(atoms=300, potential=ring, gravity=True, **LAB))
    assert state.mu == pytest.approx(-620.64136, abs=1e-5)
    assert state.lab["trap_depth_nk"] == pytest.approx(1600, abs=2)


@pytest.mark.slow
def test_a_current_in_a_ring_that_is_shallower_than_its_sheet():
    ring = "-1.5*exp(-2*z^2/9^2-2*rho^2/400^2) - 0.3*exp(-2*(rho-20)^2/6^2)"
    model = bec.Model.from_lab(atoms=2e5, potential=ring, gravity=True, **LAB | {"species": "Na"})
    still, turning = bec.solve(model), bec.solve(model, winding=1)
    assert still.mu == pytest.approx(-78.66204802, abs=2e-6)
    assert turning.mu - still.mu == pytest.approx(0.5 / 20**2, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "potential", ["50*(5<abs(x)<6)+x", "50*(5<abs(x)<6)+0.01*x", "5000*(5<abs(x)<5.1)"]
)
def test_a_box_with_walls_of_finite_height(potential):
    state = bec.ground_state(bec.Model(potential=potential, kappa=10))
    thick = bec.Model(potential=potential.replace("<6", "").replace("<5.1", ""), kappa=10)
    assert state.mu == pytest.approx(bec.ground_state(thick, box=7, walls=True).mu, abs=1e-6)


@pytest.mark.parametrize(
    ("potential", "warning"),
    [
        ("50*(5<abs(x)<6)+0.01*x", "a second well behind the wall"),
        ("-40*exp(-x^2/18)-15*exp(-(x+60)^2/8)+x", "the lower well at"),
    ],
)
def test_a_doubtful_choice_of_well_is_named(potential, warning, caplog):
    bec.ground_state(bec.Model(potential=potential, kappa=10))
    assert warning in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("potential", "dim", "depth", "error"),
    [
        ("50*(5<r<6)+0.01*y", 2, 50, 1e-4),
        ("50*(5<max(abs(x),abs(y))<6)+0.01*y+0.02*x", 2, 50, 1e-4),
        ("50*(max(rho,abs(z))>5)*(max(rho,abs(z))<6)", 3, 50, 1e-9),
        ("50*(exp(-(abs(x)-5)^2)+exp(-(abs(y)-10)^2))", 2, 50, 1e-8),
        ("50*exp(-(r-5)^2/0.02^2)", 2, 50, 1e-6),
    ],
)
def test_the_depth_of_a_box(potential, dim, depth, error):
    barrier = barrier_of(bec.Model(potential=potential, dim=dim))
    assert barrier.depth == pytest.approx(depth, rel=error)


def depth_nk(potential, gravity):
    model = bec.Model.from_lab(atoms=1, potential=potential, gravity=gravity, **LAB)
    return barrier_of(model).depth * model.lab.energy_unit_nk


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("potential", "gravity", "depth"),
    [
        (f"5*{TUBE}", False, 5000),
        (f"2*{TUBE}+1e-5*z", False, 2000),
        ("5*(20<r<23)", True, 5000),
        ("-10*exp(-2*(y^2+(z-0.02*x)^2)/(25^2*(1+(x/1845)^2)))/(1+(x/1845)^2)", True, 1356.82),
    ],
)
def test_the_depth_of_a_laboratory_trap(potential, gravity, depth):
    assert depth_nk(potential, gravity) == pytest.approx(depth, rel=2e-5)


@pytest.mark.slow
def test_a_tilted_tube_keeps_its_gas_between_its_caps():
    model = bec.Model.from_lab(atoms=1e5, potential=f"2*{TUBE}+1e-5*z", **LAB)
    assert -10e-6 < bec.ground_state(model, tol=1e-3).lab["centre_m"][2] < 0


@pytest.mark.slow
def test_a_tube_under_gravity_overflows_through_its_lower_cap():
    def along(z):
        return 5 * np.exp(-2 * (z + 35) ** 2 / 9) + WEIGHT * z

    depth = -lowest(lambda z: -along(z), -37, -33) - lowest(along, -33, -25)
    assert depth_nk(f"5*{TUBE}", True) == pytest.approx(1000 * depth, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("beam", [1.32, 1.3])
def test_the_end_of_evaporation(beam):
    def along(z):
        return -2 * beam * np.exp(-2 * (z / 30) ** 2) + WEIGHT * z

    model = bec.Model.from_lab(atoms=100, potential=f"-{beam}*{CROSS}", gravity=True, **LAB)
    depth = -lowest(lambda z: -along(z), -25, -15) - lowest(along, -15, -5)
    assert depth_nk(model.potential.source, True) == pytest.approx(1000 * depth, rel=1e-4)
    if beam == 1.32:
        assert bec.ground_state(model, tol=1e-3).metastable


@pytest.mark.slow
def test_atoms_that_a_full_well_hardly_binds_are_warned_of(command):
    line = "solve --dim 3 --potential '-9*exp(-r^2)' --tol 1e-4 --kappa"
    assert "the well is full" in command.run(f"{line} 1000")[2]
    assert command.run(f"{line} 20")[::2] == (0, "")
