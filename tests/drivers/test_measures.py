"""Means of a user's formulas, peak densities and phases, against exact values."""

import csv
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import bec_dolfinx as bec
from bec_dolfinx.cli.main import main


def check(gas, exact, most):
    for name, value in exact.items():
        assert abs(gas.measured[name] - value) <= gas.error.measured[name] <= most, name


@pytest.mark.parametrize("gamma", [(1, 1, 1), (1, 1, 2), (1, 1.5, 2)])
def test_a_formula_need_not_have_the_states_symmetry(gamma):
    measure = {
        "odd": "sign(x)",
        "tilt": "x*z",
        "square": "y^2",
        "beyond": "z>0.3",
        "wave": "cos(x+z)",
    }
    state = bec.solve(bec.Model(gamma=gamma, kappa=0), measure=measure)
    exact = {"odd": 0, "tilt": 0, "square": 0.5 / gamma[1]}
    exact |= {
        "beyond": special.erfc(0.3 * gamma[2] ** 0.5) / 2,
        "wave": np.exp(-(1 + 1 / gamma[2]) / 4),
    }
    check(state, exact, 2e-5)


def test_a_curved_step_and_a_pole_have_honest_error_bars():
    state = bec.solve(
        bec.Model(gamma=(1, 1), kappa=0), measure=["ring=r<1", "disk=(x-1)^2+y^2<1", "pole=1/r"]
    )
    from scipy.stats import ncx2

    check(state, {"ring": 1 - np.exp(-1), "pole": np.pi**0.5}, 1e-5)
    check(state, {"disk": ncx2.cdf(2, 2, 2)}, 1e-3)


@settings(max_examples=10)
@given(st.floats(-2, 2), st.floats(-1.5, 1.5), st.sampled_from([1e-3, 1e-6, 1e-9]))
def test_the_imbalance_of_a_shifted_trap(shift, edge, tol):
    model = bec.Model(potential=f"(x-({shift:.3f}))^2/2", kappa=0)
    state = bec.solve(model, measure={"imbalance": f"sign(x-({edge:.3f}))"}, tol=tol)
    check(state, {"imbalance": special.erf(round(shift, 3) - round(edge, 3))}, 100 * tol)


def test_a_mixture_walls_and_laboratory_units():
    mixture = bec.Model(
        gamma=1, couplings=(0, 0, 0), fractions=(0.25, 0.75), potentials=("x", "-x")
    )
    check(bec.solve(mixture, measure="place=x"), {"place": 0.5}, 1e-5)
    box = bec.solve(bec.Model(dim=1, kappa=0), box=1, walls=True, measure="middle=abs(x)<0.5")
    check(box, {"middle": 0.5 + 1 / np.pi}, 1e-5)
    gas = bec.Model.from_lab(species="Rb87", atoms=1e4, trap="50Hz", length_unit="um")
    state = bec.solve(gas, measure={"square": lambda x, y, z: x**2})
    assert state.measured["square"] == pytest.approx((1e6 * state.lab["rms_m"][0]) ** 2, rel=1e-5)


def test_a_measure_is_saved_and_swept(tmp_path, capsys):
    line = ["--gamma", "1", "--measure", "Square=x^2", "--measure", "right=x>0"]
    assert main(["solve", *line, "--kappa", "3", "--output", str(tmp_path / "a.h5")]) == 0
    assert "right = 0.5000" in capsys.readouterr().out
    state = bec.load(tmp_path / "a.h5")
    check(state, {"Square": state.rms[0] ** 2, "right": 0.5}, 1e-5)
    sweep = ["sweep", *line, "--output", str(tmp_path / "a.csv"), "--plot", str(tmp_path / "a.png")]
    assert main([*sweep, "--values", "0"]) == main([*sweep, "--values", "0", "5"]) == 0
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(r["square"]) for r in rows] == pytest.approx(
        [float(r["rms_x"]) ** 2 for r in rows]
    )
    assert 0 < float(rows[1]["square_error"]) < 1e-5
    assert "mean square" in [axes.get_ylabel() for axes in bec.plot(tmp_path / "a.csv").axes]


@pytest.mark.parametrize("backend", [None, "matrix-free"])
def test_a_sloshing_gaussian_has_its_imbalance_peak_and_phase(backend):
    model = bec.Model(gamma=(1, 2), kappa=0)
    options = {"measure": {"imbalance": "sign(x)"}, "phase_between": [(-0.5, 0.1), (0.7, 0.3)]}
    run = list(
        bec.evolve(
            model, initial="exp(-(x-1)^2/2-y^2)", time=3, samples=4, backend=backend, **options
        )
    )
    for each in run:
        check(each, {"imbalance": special.erf(np.cos(each.time))}, 1e-3)
        assert abs(each.peak_density - 2**0.5 / np.pi) <= each.error.peak_density < 3e-3
        assert abs(each.phase_between + 1.2 * np.sin(each.time)) <= each.error.phase_between < 0.05
    labels = {axes.get_ylabel() for axes in bec.plot(run).axes}
    assert {"mean imbalance", "phase between the points"} <= labels


def test_the_scissors_mode_of_a_dense_gas_has_its_frequency():
    """Guery-Odelin and Stringari (1999): omega^2 = omega_x^2 + omega_y^2."""
    model = bec.Model(gamma=(1, 2), kappa=1000, potential="0.01*x*y*(t<=0)")
    run = list(bec.evolve(model, time=np.pi / 5**0.5, samples=3, measure="tilt=x*y"))
    tilts = np.array([each.measured["tilt"] for each in run])
    assert tilts / tilts[0] == pytest.approx([1, 0, -1], abs=0.02)


def test_the_peak_of_a_gas_with_many_fringes():
    def fringes(x, t):
        spread = 1 + 1j * t
        return (
            sum(a * np.exp(-((x - c) ** 2) / 2 / spread) for a, c in ((1, -8), (0.8, 9)))
            / spread**0.5
        )

    end = list(
        bec.evolve(bec.Model(dim=1, kappa=0), initial=lambda x: fringes(x[0], 0), time=9, samples=1)
    )[-1]
    exact = (np.abs(fringes(np.linspace(-20, 20, 400001), 9)) ** 2).max() / 1.64 / np.pi**0.5
    assert abs(end.peak_density - exact) <= end.error.peak_density < 2e-2 * exact


def test_two_components_gain_the_phase_of_their_detuning_and_have_sizes_in_micrometres(capsys):
    line = (
        "evolve --species Rb87 --atoms 100 --trap 50 50 50 Hz --scattering-lengths 100 100 100 a0"
    )
    line += " --potentials 0 10*(t>0) --energy-unit Hz --length-unit um --time-unit ms"
    line += " --time 20ms --samples 3"
    assert main([*line.split(), "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    second = report["components"][1]
    assert abs(second["phase"] + 0.4 * np.pi) <= second["error"]["phase"] < 1e-3
    assert report["lab"]["components"][1]["rms_m"] == pytest.approx(report["lab"]["rms_m"])
    assert main([*line.split(), "--csv"]) == 0
    row = list(csv.DictReader(capsys.readouterr().out.splitlines()))[-1]
    assert float(row["rms_x_2_um"]) == pytest.approx(1e6 * report["lab"]["rms_m"][0])
    assert float(row["phase_2"]) == pytest.approx(-0.4 * np.pi, abs=1e-3)
    assert float(row["peak_density_cm3"]) == pytest.approx(report["lab"]["peak_density_cm3"])


def test_a_vortex_has_its_phase_between_two_points():
    first = next(
        bec.evolve(bec.Model(gamma=(1, 1), kappa=5), winding=1, time=1, phase_between=[1, 0, 0, 1])
    )
    assert first.phase_between == pytest.approx(np.pi / 2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve --measure x^2", "is not NAME=FORMULA"),
        ("solve --measure a=x A=x", "two measures"),
        ("solve --measure a=y", "y does not exist in 1d"),
        ("solve --measure a=sqrt(x)", "must be finite"),
        ("sweep --values 1 --measure mu=x", "two columns mu"),
        ("evolve --time 1 --measure energy=x", "a column energy"),
        ("evolve --time 1 --phase-between 1", "give 2"),
        ("modes --measure a=x", "it is for solve, sweep, evolve"),
    ],
)
def test_what_is_refused(capsys, line, message):
    assert main([*line.split(), "--gamma", "1", "--kappa", "1"]) == 2
    assert message in capsys.readouterr().err


def test_modes_refuse_a_measure():
    with pytest.raises(bec.InputError, match="only solve, sweep and evolve"):
        bec.modes(bec.Model(gamma=1, kappa=1), measure="a=x")


def test_a_measure_that_grows_nearly_as_fast_as_the_density_falls():
    state = bec.solve(bec.Model(gamma=1), measure={"a": "exp(0.9*x^2)"})
    assert abs(state.measured["a"] - 10**0.5) < state.error.measured["a"]
