"""A user's term that depends on a phase is solved as written, or refused."""

import pytest
from pytest import approx

import bec_dolfinx as bec

ALIKE = (50, 50, 50)


def coherence(at, c=-1.0):
    return c * (at.real[0] * at.real[1] + at.imaginary[0] * at.imaginary[1])


def current(at):
    return at.real[0] * at.imaginary[1] - at.imaginary[0] * at.real[1]


def stirring(at):
    return -0.7 * at.angular_momentum


@pytest.mark.parametrize("term", [lambda at: at.real[0] * at.real[1], lambda at: at.real[0] ** 4])
def test_a_term_that_prefers_a_phase_of_the_whole_gas_is_refused(term):
    with pytest.raises(bec.InputError, match="complex or differ in sign"):
        bec.solve(bec.Model(gamma=1, couplings=ALIKE, terms=[term]))


def test_a_term_that_favours_a_quarter_turn_between_the_components_gets_it():
    alone = bec.solve(bec.Model(1, 50))
    both = bec.solve(bec.Model(gamma=1, couplings=ALIKE, terms=[current]))
    assert both.energy == approx(alone.energy - 0.5, abs=both.error.energy + alone.error.energy)


def test_a_term_that_stirs_a_given_winding():
    model = bec.Model((1, 1), 50, terms=[stirring])
    vortex = bec.solve(bec.Model((1, 1), 50), winding=1)
    assert bec.solve(model, winding=1).energy == approx(vortex.energy - 0.7)


@pytest.mark.slow
def test_a_term_that_stirs_makes_the_vortices_of_a_rotating_frame():
    own = bec.solve(bec.Model((1, 1), 50, terms=[stirring]), tol=1e-5)
    built_in = bec.solve(bec.Model((1, 1), 50, rotation=0.7), tol=1e-5)
    assert own.energy == approx(built_in.energy, abs=own.error.energy + built_in.error.energy)
    assert len(own.vortices) == len(built_in.vortices) > 0


@pytest.mark.parametrize(
    "trap",
    [{"gamma": 1}, pytest.param({"gamma": (1, 1), "rotation": 0.1}, marks=pytest.mark.slow)],
)
def test_a_term_that_favours_equal_phases_is_solved(trap):
    alone = bec.solve(bec.Model(kappa=50, **trap), tol=1e-6)
    both = bec.solve(bec.Model(couplings=ALIKE, terms=[coherence], **trap), tol=1e-6, starts=1)
    assert both.energy == approx(alone.energy - 0.5, abs=1e-5)


def test_a_sweep_is_refused_where_the_term_changes_its_sign():
    model = bec.Model(gamma=1, kappa=5, terms=[lambda at, c=-1.0: c * at.real[0] ** 4])
    with pytest.raises(bec.InputError, match="complex or differ in sign"):
        list(bec.sweep(model, over="c", values=[-0.1, 0.1]))


@pytest.mark.slow
def test_modes_do_not_hold_fractions_that_a_term_would_change():
    with pytest.raises(bec.InputError, match="moves atoms between"):
        bec.modes(bec.Model(gamma=1, couplings=(50, 30, 50), terms=[coherence]), tol=1e-4)
    own = bec.Model(gamma=1, couplings=(50, 30, 50), terms=[coherence], rabi=0)
    built_in = bec.Model(gamma=1, couplings=(50, 30, 50), rabi=1)
    one, two = ([m.omega for m in bec.modes(each, tol=1e-6).modes] for each in (own, built_in))
    assert one == approx(two, 1e-5)


def test_a_run_does_not_leave_out_a_component_that_a_term_would_fill():
    model = bec.Model(gamma=1, couplings=ALIKE, fractions=(1, 0), terms=[coherence])
    with pytest.raises(bec.InputError, match="a component that has none"):
        bec.evolve(model, time=1)
