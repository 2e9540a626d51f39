"""The lowest state that changes its sign along some axes."""

import numpy as np
import pytest
from pytest import approx

import bec_dolfinx as bec

TOWNES = -5.85044825


@pytest.mark.parametrize(
    ("gamma", "odd", "symmetry"),
    [
        ((1, 1), "y", "mirror"),
        ((1, 1.5), "xy", "mirror"),
        ((1, 1, 1), "x", "cylindrical"),
        ((1, 1, 2), "z", "cylindrical"),
        ((1, 1.3, 2), "xz", "mirror"),
    ],
)
def test_an_ideal_gas_has_one_more_quantum_on_each_odd_axis(gamma, odd, symmetry):
    state, axes = bec.solve(bec.Model(gamma), odd=odd), ["xyz".index(a) for a in odd]
    assert state.mu == approx(sum(gamma) / 2 + sum(gamma[a] for a in axes), abs=state.error.mu)
    assert (state.symmetry, state.odd) == (symmetry, odd)
    points = np.random.default_rng(0).normal(size=(9, len(gamma)))
    exact = np.prod(np.divide(gamma, np.pi) ** 0.25 * np.exp(-(points**2) * gamma / 2), axis=1)
    exact *= np.prod(points[:, axes] * np.sqrt(2 * np.array(gamma)[axes]), axis=1)
    assert state.evaluate(points) == approx(exact, abs=1e-3)


def test_in_1d_it_is_the_first_excited_state():
    odd, excited = (
        bec.solve(bec.Model(1, 31.371), **each) for each in ({"odd": "x"}, {"excited": 1})
    )
    assert odd.mu == approx(excited.mu, abs=odd.error.mu + excited.error.mu)


@pytest.mark.parametrize("potential", ["3*exp(-x^2)", "6*(r-2)^2"])
def test_a_node_is_a_wall_with_half_the_atoms_on_each_side(potential):
    odd = bec.solve(bec.Model((1, 1), 200, potential=potential), odd="x", tol=1e-5)
    box = {"box": [(0, 8), (-8, 8)], "walls": True}
    half = bec.solve(bec.Model((1, 1), 100, potential=potential), **box, tol=1e-5)
    assert odd.mu == approx(half.mu, abs=odd.error.mu + half.error.mu)


def test_a_vortex_may_be_odd_along_its_axis():
    assert bec.solve(bec.Model((1, 1, 3)), winding=2, odd="z").mu == approx(2.5 + 2 + 3)


def test_two_lumps_bear_twice_the_attraction_of_one():
    assert bec.critical(bec.Model((1, 1)), odd="x").kappa_critical == approx(2 * TOWNES, abs=1e-5)
    assert bec.solve(bec.Model((1, 1), 1.5 * TOWNES), odd="x", tol=1e-4).energy > 0


def test_modes_include_the_way_down_to_the_ground_state():
    spectrum = bec.modes(bec.Model((1, 1.3)), odd="x", count=3)
    assert [mode.omega for mode in spectrum.modes] == approx([-1, 0.3, 1], abs=1e-5)


@pytest.mark.slow
def test_two_solitons_that_hardly_feel_each_other_are_not_called_stable(command):
    code, out, _ = command.run("modes --dim 1 --kappa 28 --odd x --box 16 --periodic --count 3")
    assert code == 4 or "energetically unstable" in out


def test_at_a_given_mu_an_unstable_mode_is_listed_once(command):
    assert command.text("modes --gamma 1 --mu 5 --odd x --count 2").count("-0.7654") == 1


def test_it_is_saved_shown_exported_and_followed_in_time(command):
    text = command.text("solve --gamma 1 1.2 --kappa 9 --odd y --output s.h5")
    assert text.startswith("Lowest state that is odd in y, in 2d") and bec.load("s.h5").odd == "y"
    assert command.json("solve s.h5")["odd"] == "y"
    command.text("export s.h5 s.npz --points 20")
    psi = np.load("s.npz")["psi"][1:, 1:]
    assert psi == approx(-psi[:, ::-1]) and psi == approx(psi[::-1]) and psi.max() > 0.1
    state, points = bec.load("s.h5"), [[0.3, 0.9], [0.3, -0.9]]
    for symmetry in ("mirror", "none"):
        command.text(f"evolve --start s.h5 --time 0.3 --symmetry {symmetry} --output {symmetry}.h5")
        last = bec.load(f"{symmetry}.h5")[-1]
        expected = state.evaluate(points) * np.exp(-0.3j * state.mu)
        assert last.evaluate(points) == approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--gamma 1 1 --kappa 5 --odd z", "the gas is 2d"),
        ("--gamma 1 1 --kappa 5 --odd xx", "names no axes"),
        ("--gamma 1 1 --kappa 5 --odd x --potential x", "not even in x"),
        ("--gamma 1 1 --kappa 5 --odd x --winding 1", "needs a mirror"),
        ("--gamma 1 1 --kappa 5 --odd x --rotation 0.5", "no node stays put"),
        ("--gamma 1 1 --couplings 5 1 5 --odd x", "which of a mixture's"),
        ("--dim 2 --kappa 5 --odd x --box 3 --walls", "round walls"),
        ("--gamma 1 --kappa 5 --odd x --excited 1", "decide whether it is odd"),
    ],
)
def test_refusals(command, line, cause):
    assert cause in command.refusal(f"solve {line}")
