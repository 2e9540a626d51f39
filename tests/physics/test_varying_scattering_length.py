"""A scattering length that depends on position, against first-order perturbation theory."""

from math import exp, pi, sqrt, tau

import numpy as np
import pytest
from pytest import approx

import bec_dolfinx as bec

H, MASS = 6.62607015e-34, 1e-25
GAS = "--mass 1e-25kg --length-unit 2um --scattering-length '0.01*z^2' pm --tol 1e-9"
ATOM = {"mass": "1e-25kg", "atoms": 1000, "trap": "50Hz", "length_unit": "2um"}
CURVATURE = 1e-14 / 2e-6**2  # of a = CURVATURE z^2, in SI units


def width(hertz):
    return sqrt(H / (MASS * hertz)) / tau


def shift_hz(atoms, hertz):
    """What the interaction adds to mu in a round trap. Weighted by n^2, z^2 is width^2 / 4."""
    a = CURVATURE * width(hertz) ** 2 / 4
    return H * a * atoms / (pi * MASS * (tau * width(hertz) ** 2) ** 1.5)


def test_text_json_and_a_saved_state(command):
    text = command.text(f"solve {GAS} --atoms 1000 --trap 50Hz --output a.h5")
    assert "scattering length 0.01*z^2 pm (coordinates in units of 2 um)" in text
    assert command.text("show a.h5") == text
    lab = command.json("show a.h5")["lab"]
    assert (lab["scattering_length_m"], lab["scattering_length_formula"]) == (None, "0.01*z^2 pm")
    for mu in (lab["mu_hz"], bec.solve(bec.load("a.h5").model, tol=1e-9).lab["mu_hz"]):
        assert mu - 75 == approx(shift_hz(1000, 50), 1e-3)


@pytest.mark.slow
def test_sweeps_over_atoms_and_trap(command):
    rows = command.json(f"sweep {GAS} --trap 50Hz --values 1000 3000")["rows"]
    assert [row["mu_hz"] - 75 for row in rows] == approx(
        [shift_hz(n, 50) for n in (1e3, 3e3)], 1e-3
    )
    line = f"sweep {GAS} --trap 50Hz --atoms 1000 --over trap_xyz --values 20Hz --output a.csv"
    assert command.json(line)["rows"][0]["mu_hz"] - 30 == approx(shift_hz(1000, 20), 1e-3)
    assert "another problem" in command.refusal(line.replace(" pm", " nm"))


def test_a_callable_and_the_gas_parameter():
    model = bec.Model.from_lab(**ATOM, scattering_length=(lambda x, y, z: 0.01 * z**2, "pm"))
    state = bec.solve(model, tol=1e-9)
    assert state.lab["mu_hz"] - 75 == approx(shift_hz(1000, 50), 1e-3)
    # n a^3 goes as z^6 exp(-z^2 / width^2), which peaks at z^2 = 3 width^2.
    density = 1000 * exp(-3) / (sqrt(pi) * width(50)) ** 3
    expected = density * (3 * CURVATURE * width(50) ** 2) ** 3
    assert state.lab["gas_parameter"] == approx(expected, rel=1e-4, abs=0)


def test_with_frozen_axes():
    model = bec.Model.from_lab(**ATOM, scattering_length="5*x nm", frozen="2kHz")
    point = np.array([[6e-6 / width(50)], [0]])
    assert model.coupling_at(point) == approx(1000 * sqrt(8 * pi) * 15e-9 / width(2000), 1e-9)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"scattering_length": "100+z"}, "no unit"),
        ({"scattering_length": "100*z kg"}, "another kind"),
        ({"scattering_length": "100*z a0", "length_unit": None}, "unit of x, y and z"),
        ({"scattering_length": "100*z a0", "frozen": "2kHz"}, "z does not exist"),
        ({"scattering_length": np.cos}, "function and its unit"),
    ],
)
def test_refusals(change, cause):
    with pytest.raises(bec.InputError, match=cause):
        bec.Model.from_lab(**ATOM | change)


def test_critical_says_why_it_cannot(command):
    assert "depend on position" in command.refusal(f"critical {GAS} --trap 50Hz")
