"""Named parameters and ramps, against the scaling solution of a harmonic trap."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import bec_dolfinx as bec
from bec_dolfinx import Model
from bec_dolfinx.inputs.array_table import read_values
from bec_dolfinx.inputs.ramp import Ramp

TIMES = np.linspace(0, 4, 1000)
SMOOTH = 1 + 0.5 * np.sin(TIMES / 2) ** 2


def test_a_name_serves_every_formula_and_is_saved(command):
    line = "solve --dim 1 --potential '(w*u)^2/2' --kappa 0*w --set w=3 u=x-d d=w/2"
    state = command.json(f"{line} --measure left=u --output a.h5")
    assert (state["mu"], state["centre"][0]) == approx((1.5, 1.5), rel=1e-6)
    assert state["measured"]["left"] == approx(0, abs=1e-6) and state["parameters"] == {"w": 3}
    again = command.json("solve a.h5 --set w=5")
    assert (again["mu"], again["centre"][0]) == approx((2.5, 2.5), rel=1e-6)


def test_a_sweep_and_a_search_vary_a_name(command):
    rows = command.json("sweep --gamma w --kappa 0 --over w --values 1 4")["rows"]
    assert [row["mu"] for row in rows] == approx([0.5, 2], rel=1e-6)
    model = Model(dim=3, potential="w*r^2/2", kappa=-5, parameters={"w": 1})
    limit = bec.critical(model, over="w", tol=1e-4)
    assert abs(limit.value - (7.22523593449 / 5) ** 4) <= limit.errors["value"]


def test_a_python_function_takes_a_name():
    model = Model(dim=1, potential=lambda x, w: w * x**2 / 2, kappa=0, parameters={"w": 1})
    assert [each.mu for each in bec.sweep(model, "w", [4, 9])] == approx([1, 1.5], rel=1e-6)


def test_a_name_stands_before_a_unit(command):
    line = "solve --species Rb87 --atoms N --trap f f '2*f' Hz --scattering-length 'a a0'"
    lab = command.json(f"{line} --set f=20 N=100 a=0")["lab"]
    assert lab["mu_hz"] == approx(40, rel=1e-6) and lab["atoms"] == 100


def test_a_name_is_a_table_over_position(command, tmp_path):
    x = np.linspace(-9, 9, 19)
    np.savetxt(tmp_path / "a.csv", np.column_stack([x, x**2]), delimiter=",", header="x,bowl")
    state = command.json("solve --dim 2 --potential 2*T+y^2/2 --kappa 0 --set T=a.csv")
    assert state["mu"] == approx(1.5, rel=1e-6)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "ramp",
    [
        ([0, 1, 1, 2.5], [1, 2, 0.5, 1.5]),
        (TIMES, SMOOTH),
        (TIMES, SMOOTH.round(3)),
        (TIMES, SMOOTH + np.random.default_rng(0).normal(0, 0.02, 1000)),
    ],
    ids=["corners", "smooth", "rounded", "noisy"],
)
def test_a_2d_gas_scales_under_any_ramp(ramp):
    model = Model(dim=2, kappa=50, potential="w*r^2/2", parameters={"w": ramp})
    first, last = bec.evolve(model, time=4, samples=2)
    edges, scale = np.union1d(ramp[0], [4]), [1.0, 0.0]

    def rate(t, b):
        return [b[1], ramp[1][0] / b[0] ** 3 - np.interp(t, *ramp) * b[0]]

    for ends in zip(edges[:-1] + 1e-13, edges[1:] - 1e-13, strict=True):
        scale = solve_ivp(rate, ends, scale, rtol=1e-11, atol=1e-11).y[:, -1]
    assert abs(last.rms[0] - scale[0] * first.rms[0]) <= last.error.rms[0] < 2e-4 * last.rms[0]


def test_only_a_ramps_corners_are_kinks():
    bent = Ramp(TIMES, SMOOTH + np.maximum(TIMES - TIMES[600], 0))
    inner = {t for t in bent.kinks if 0.01 < t < 3.99}
    assert TIMES[600] in inner and inner <= set(TIMES[599:602])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--set x=1", "its own meaning"),
        ("--set kappa=1", "its own meaning"),
        ("--set w=1 w=2", "given twice"),
        ("--set w", "not NAME=VALUE"),
        ("--set w=v v=w", "given by itself"),
        ("--set w=5Hz", "has the unit"),
        ("--set 'w=__import__(1)'", "cannot be read"),
        ("--set w=missing.csv", "does not exist"),
        ("--set w=bare.txt", "over t or over x"),
        ("--set w=back.csv", "times"),
        ("--set w=two.csv", "are not clear"),
        ("--set w=ms.csv", "the model is dimensionless"),
        ("--set w=two.csv:a", "evolve"),
    ],
)
def test_refusals(command, tmp_path, options, cause):
    files = {
        "bare.txt": "0 1\n1 2\n",
        "back.csv": "t,w\n0,1\n2,2\n1,3\n",
        "two.csv": "t,a,b\n0,1,1\n1,2,3\n",
        "ms.csv": "t (ms),w\n0,1\n1,2\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert cause in command.refusal(f"solve --dim 1 --potential w*x^2 --kappa 1 {options}")


def test_an_unused_name_gets_a_warning(command):
    assert "V0 is not used" in command.run("solve --gamma 1 --kappa 1 --set V0=1")[2]


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("x-axis,1\nsecond,Volt\n0,5\n2e-3,6\n", "s"),
        ("Source,CH1\nSecond,Value\n0,5\n0.002,6\n", "s"),
        (",t (ms),f\n0,0,5\n1,0.002,6\n", "ms"),
        ("Model,MSO44\nRecord Length,2\n\nTIME,CH1\n0,5\n0.002,6\n", None),
    ],
)
def test_ramps_as_instruments_write_them(text, times, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    ramp = read_values(tmp_path / "a.csv")
    assert (*ramp.times, *ramp.values, ramp.time_unit) == (0, 0.002, 5, 6, times)


def test_a_ramp_in_doubtful_units_gets_warnings(command, tmp_path):
    (tmp_path / "a.csv").write_text("t,f (kHz)\n0,50\n0.001,51\n")
    gas = "--species Rb87 --atoms 10 --frozen 2 2 kHz --trap 'f Hz' --set f=a.csv"
    _, out, err = command.run(f"evolve {gas} --time 1ms --time-unit ms --samples 2 --tol 1e-2")
    assert "from t = 0 ms to 0.001 ms" in out
    assert "fits this run badly" in err and "not converted" in err
