"""Rings and shells on grids that follow them. A moved or turned one has the round one's answer."""

from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from reference import assert_honest
from running import ROOT

import bec_dolfinx as bec
from bec_dolfinx.adaptivity.checks.wells import wider_level
from bec_dolfinx.adaptivity.refinement.workspace import working
from bec_dolfinx.adaptivity.stationary import stationary
from bec_dolfinx.discretisation.curved.chart import Chart
from bec_dolfinx.discretisation.curved.field import CurvedField
from bec_dolfinx.discretisation.curved.space import CurvedSpace
from bec_dolfinx.discretisation.grid.cells import Grid
from bec_dolfinx.discretisation.symmetry import no_symmetry
from bec_dolfinx.planning.settings import Settings

RING, SHELL, CIRCLE = "8*(rho-9)^2+8*z^2", "20*(r-6)^2", "8*(r-7)^2"
MOVED_CIRCLE = "8*(sqrt((x-1)^2+y^2)-7)^2"
# The height over a plane through the origin whose normal is (2, 3, 6) / 7.
HEIGHT = "((2*x+3*y+6*z)/7)"


@cache
def solved(potential, dim, kappa=200, tol=1e-6):
    return bec.solve(bec.Model(potential=potential, dim=dim, kappa=kappa), tol=tol)


def is_curved(state):
    return isinstance(state._field, CurvedField)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.sampled_from(["plane", "ring", "shell"]), st.integers(0, 1000))
def test_the_gradient_term_is_exact_for_a_plane_field(kind, seed):
    rng, dim = np.random.default_rng(seed), 2 if kind == "plane" else 3
    matrix, slope = np.eye(dim) + rng.uniform(-0.25, 0.25, (dim, dim)), rng.normal(size=dim)
    chart = Chart(no_symmetry(dim), rng.normal(size=dim), matrix, 2.5, kind == "shell")
    edges = [np.array([0.0, 0.4, 1.0])] * chart.radial + [np.array([2.0, 3.0])]
    edges += [np.linspace(0, arc, 4) for arc in chart.arcs]
    space = CurvedSpace(Grid(tuple(edges), 10), chart, MPI.COMM_SELF)
    volume = abs(np.linalg.det(matrix)) * (4 / 3 * np.pi * 19 if chart.shell else 5 * np.pi)
    field = slope @ space.points
    assert space.weights.sum() == approx(volume, rel=1e-12)
    assert field @ space.apply(field, None) == approx(slope @ slope / 2 * volume, rel=1e-8)
    assert chart(chart.inverse(space.points)) == approx(space.points, abs=1e-12)
    space.close()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("moved", "round_", "dim", "centre"),
    [
        (MOVED_CIRCLE, CIRCLE, 2, (1, 0)),
        ("8*(sqrt((x-1)^2+(y+2)^2)-7)^2", CIRCLE, 2, (1, -2)),
        ("8*(sqrt((x-2)^2+y^2)-9)^2+8*z^2", RING, 3, (2, 0, 0)),
        ("8*(sqrt((y-1)^2+(z-3)^2)-9)^2+8*x^2", RING, 3, (0, 1, 3)),
        (f"8*(sqrt(abs(r^2-{HEIGHT}^2))-9)^2+8*{HEIGHT}^2", RING, 3, (0, 0, 0)),
        ("20*(sqrt(x^2+y^2+(z-1)^2)-6)^2", SHELL, 3, (0, 0, 1)),
        ("20*(sqrt((x-1)^2+y^2+(z-2)^2)-6)^2", SHELL, 3, (1, 0, 2)),
        ("20*(sqrt((x-1)^2+(y+1)^2+(z-2)^2)-6)^2", SHELL, 3, (1, -1, 2)),
    ],
)
def test_a_moved_or_turned_gas(moved, round_, dim, centre):
    state, exact = solved(moved, dim), solved(round_, dim, tol=1e-11)
    assert is_curved(state) and not is_curved(exact)
    assert_honest(state, exact.mu, exact.energy)
    assert (np.abs(np.subtract(state.centre, centre)) <= state.error.centre).all()
    assert abs(np.linalg.norm(state.rms) - np.linalg.norm(exact.rms)) <= sum(state.error.rms)


def test_a_tilted_ring_and_an_ellipsoidal_shell_against_plane_waves():
    ring = solved("8*(rho-20)^2+8*z^2+0.02*x", 3, 500)
    assert abs(ring.mu - 6.04872518) <= ring.error.mu + 5e-9
    shell = solved("50*(sqrt(x^2+y^2/1.2+z^2/2)-8)^2", 3, 2000)
    assert abs(shell.mu - 6.464730) <= shell.error.mu + 5e-7
    assert max(ring.dofs, shell.dofs) < 200_000


@pytest.mark.slow
@pytest.mark.parametrize(
    "further",
    [
        "0.1*x+30*exp(-(x-7)^2-y^2/0.2)",  # a weak link
        "0.1*x+3*cos(12*atan2(y,x))",  # a lattice along the ring
        "0.05*x+4*(r>7.2)",  # a step that the cells follow
        "0.1*x+2*abs(y)/7",  # a straight kink
        "0.1*x+3*(y>2)",  # a straight step, which only a straight grid follows
        "0.1*x-400*exp(-r^2)",  # a well in the hole
    ],
)
def test_features_on_a_ring_as_on_a_straight_grid(further):
    model = bec.Model(potential=f"{CIRCLE}+{further}", dim=2, kappa=100)
    state = bec.solve(model, tol=1e-5)
    straight = bec.solve(model, tol=2e-3 if "r>" in further else 1e-6, box=(11.5, 11.5))
    assert abs(state.mu - straight.mu) <= state.error.mu + straight.error.mu
    assert abs(state.centre[0] - straight.centre[0]) <= 2 * max(
        state.error.centre[0], straight.error.centre[0]
    )


@pytest.mark.slow
def test_the_modes_of_a_moved_ring_and_a_stretched_shell():
    round_ = bec.modes(solved(CIRCLE, 2), count=2, tol=1e-8).omega
    moved = bec.modes(solved(MOVED_CIRCLE, 2), count=4)
    assert is_curved(moved.state) and moved.omega == approx(np.repeat(round_, 2), rel=1e-6)
    # So slight a stretch leaves only the mirrors, and splits l = 1 by about as little.
    round_ = bec.modes(solved(SHELL, 3), count=2, tol=1e-8).omega
    stretched = bec.modes(solved("20*(sqrt(x^2+y^2*1.000001+z^2*1.000002)-6)^2", 3), count=5)
    assert is_curved(stretched.state)
    assert stretched.omega == approx(np.repeat(round_, [3, 2]), rel=1e-5)


@pytest.mark.slow
def test_a_well_in_the_hole_gets_cells_once_a_mode_could_lie_in_it():
    model = bec.Model(potential="min(8*(r-9)^2+0.01*x, 8*r^2+9)", dim=2, kappa=100)
    with working(options := Settings()) as workspace:
        outcome = stationary(model, options, workspace)
        assert isinstance(outcome.solution.field, CurvedField)
        assert wider_level(outcome, options, 8) is None
        wider = stationary(model, options, workspace, wider_level(outcome, options, 14))
    assert not isinstance(wider.solution.field, CurvedField)
    assert wider.solution.mu == approx(outcome.solution.mu, rel=1e-6)


@pytest.mark.slow
def test_a_vortex_through_a_stretched_shell():
    model = bec.Model(potential="20*(sqrt(rho^2+z^2/1.5)-6)^2", kappa=300)
    state, straight = bec.solve(model, winding=2), bec.solve(model, winding=2, box=(9, 11))
    assert is_curved(state) and abs(state.mu - straight.mu) <= state.error.mu + straight.error.mu


@pytest.mark.slow
def test_a_sweep_and_a_given_mu():
    model = solved(MOVED_CIRCLE, 2).model
    states = list(bec.sweep(model, "kappa", [190, 195, 200, 205]))
    assert all(map(is_curved, states))
    assert_honest(states[2], solved(CIRCLE, 2, tol=1e-11).mu)
    assert bec.solve(model, mu=states[0].mu).model.kappa == approx(190, rel=1e-5)


def test_a_run_from_a_curved_state():
    exact = list(bec.evolve(solved(CIRCLE, 2).model, time=0.3, release=True, tol=1e-5))[-1]
    state = solved(MOVED_CIRCLE, 2)
    for start in (state, state.model):
        last = list(bec.evolve(start, time=0.3, release=True, tol=1e-3))[-1]
        assert abs(last.rms[0] - exact.rms[0]) <= last.error.rms[0] + exact.error.rms[0]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("dim", [2, 3])
def test_results_of_a_curved_state(dim, tmp_path):
    state = solved(MOVED_CIRCLE if dim == 2 else "20*(sqrt((x-1)^2+y^2+(z-2)^2)-6)^2", dim)
    exact = solved(CIRCLE if dim == 2 else SHELL, dim, tol=1e-11)
    points = np.random.default_rng(0).uniform(-9, 9, (300, dim))
    points[:2] = 6 * np.eye(dim)[-1] * [[1], [-1]]
    values = state.evaluate(points + np.round(state.centre))
    assert values == approx(exact.evaluate(points), abs=2e-5)
    state.save(tmp_path / "a.h5")
    assert bec.load(tmp_path / "a.h5").evaluate(points + np.round(state.centre)) == approx(values)
    assert 2 * fem.assemble_scalar(fem.form(state.phi**2 * ufl.dx(degree=12))) == approx(
        1, rel=1e-5
    )
    bec.export(state, tmp_path / "a.npz", points=48, column="x")
    column = np.load(tmp_path / "a.npz")
    cell = np.prod([np.diff(column[name])[0] for name in "yz"[: dim - 1]])
    assert column["column_density"].sum() * cell == approx(1, rel=1e-2)
    assert bec.plot(state).axes


@pytest.mark.slow
def test_the_distance_from_a_gas_in_the_hole():
    inside = bec.solve(bec.Model(potential="5*(x-1)^2+5*(y-0.3)^2"))
    assert bec.distances(solved(MOVED_CIRCLE, 2), inside)["L2"] == approx(2**0.5, rel=1e-4)


@pytest.mark.slow
def test_a_ring_that_leaks():
    ring = "-40*exp(-(r-9)^2/5)+0.02*x"
    state = bec.solve(bec.Model(potential=ring, dim=2, kappa=300))
    walled = bec.solve(bec.Model(potential=ring, dim=2, kappa=300), box=(12.5, 12.5), walls=True)
    assert is_curved(state) and state.metastable
    assert abs(state.mu - walled.mu) <= state.error.mu + walled.error.mu


def test_a_saved_curved_state_still_loads():
    state = bec.load(ROOT / "tests/data/states/curved-2.h5")
    exact, points = solved(CIRCLE, 2, tol=1e-11), np.array([[7.0, 0], [-4, 5], [0, 0]])
    assert is_curved(state) and abs(state.mu - exact.mu) <= state.error.mu
    assert state.evaluate(points + np.array([1, 0])) == approx(exact.evaluate(points), abs=1e-4)
