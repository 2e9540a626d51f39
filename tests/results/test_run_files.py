"""A run's options, its output and its files."""

import csv
import io
import json
import math
import os
import signal
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import meshio
import numpy as np
import pint
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from running import ROOT, command_json, environment, python

import bec_dolfinx as bec
from bec_dolfinx import Model
from bec_dolfinx.inputs.expression import constant
from bec_dolfinx.inputs.time_formulas import at_time
from bec_dolfinx.results.storage import appending

QUENCH = "evolve --gamma 1+0.5*(t>0) --kappa 10"
RUBIDIUM = "--species Rb87 --atoms 2e3"


def near(row, other):
    """Whether two rows agree within their error bars."""
    return all(
        (np.abs(np.subtract(row[n], other[n])) <= np.add(row["error"][n], other["error"][n])).all()
        for n in ("rms", "centre", "energy")
    )


def test_text_json_and_csv_hold_the_same_rows(command):
    line = f"evolve {RUBIDIUM} --trap 20 20 90 Hz --release --time 3 ms --samples 3"
    found, text = command.json(line), command.text(f"{line} --output run.h5")
    rows = list(csv.DictReader(io.StringIO(command.text(f"{line} --csv --output rows.csv"))))
    command.text("export run.h5 exported.csv")
    assert [float(row["time_ms"]) for row in rows] == pytest.approx([0, 1.5, 3])
    assert [float(row["rms_z"]) for row in rows] == [row["rms"][2] for row in found["rows"]]
    for name in ("rows.csv", "exported.csv"):
        with open(name) as file:
            assert list(csv.DictReader(file)) == rows
    assert found["rms"] == found["rows"][-1]["rms"] and found["seconds"] > 0
    assert found["error"].keys() >= {"rms", "centre", "field"}
    assert "keeps the cylindrical symmetry about z and the mirror symmetry in z" in text
    assert command.text("show run.h5") == text
    assert command.json("show run.h5")["rms"] == found["rms"]


def test_a_run_resumes_goes_on_and_starts_another(command):
    whole = command.json(f"{QUENCH} --time 1.5 --samples 4")
    first = command.json(f"{QUENCH} --time 1 --samples 3 --output run.h5")
    longer = command.json(f"{QUENCH} --time 1.5 --samples 4 --output run.h5")
    assert longer["rows"][:3] == first["rows"] and near(longer, whole)
    assert command.json(f"{QUENCH} --time 1 --samples 3 --output run.h5") == first
    bec.load("run.h5")[2].save("middle.h5")
    second = command.json("evolve --start middle.h5 --time 0.5 --samples 1")
    assert near(second, whole) and second["error"]["rms"][0] > first["error"]["rms"][0]
    before = open("run.h5", "rb").read()  # noqa: SIM115
    for other in (f"{QUENCH} --time 1 --samples 5", f"{QUENCH}.5 --time 1 --samples 3"):
        assert "holds" in command.refusal(f"{other} --output run.h5")
    assert open("run.h5", "rb").read() == before  # noqa: SIM115


@pytest.mark.slow
def test_a_flight_goes_on_in_a_lattice():
    start = bec.solve(Model(1, 10))
    lattice = "cos(x)^2"
    (middle,) = bec.evolve(start, release=True, imprint="x", time=1, samples=1)
    (then,) = bec.evolve(middle, potential=lattice, time=0.5, samples=1)
    (both,) = bec.evolve(
        start, release=True, imprint="x", potential=f"{lattice}*(t>1)", time=1.5, samples=1
    )
    x = np.linspace(-8, 10, 50)
    assert np.abs(then.evaluate(x) - both.evaluate(x)).max() < 1e-3
    assert abs(then.rms[0] - both.rms[0]) <= then.error.rms[0] + both.error.rms[0]


@pytest.mark.slow
def test_a_killed_run_resumes_on_two_ranks(command):
    words = f"{QUENCH} --time 6 --samples 13 --output run.h5".split()
    with subprocess.Popen(
        python("-m", "bec_dolfinx", *words, "--csv"), stdout=subprocess.PIPE, env=environment()
    ) as job:
        for _ in range(4):
            job.stdout.readline()
        job.send_signal(signal.SIGKILL)
    held = bec.load("run.h5").to_dict()["rows"]
    resumed = command_json(*words, ranks=2)
    assert 3 <= len(held) < 13 and resumed["rows"][: len(held)] == held
    assert near(resumed, command.json(f"{QUENCH} --time 6 --samples 1"))
    assert len(bec.load("run.h5")) == 13


@pytest.mark.slow
@pytest.mark.parametrize("torn", [False, True])
def test_a_snapshot_is_added_whole_or_not_at_all(tmp_path, torn):
    path = tmp_path / "run.h5"
    snapshots = bec.evolve(Model("1+t", 5), time=0.2, samples=3, output=path)
    next(snapshots)
    before = path.read_bytes()
    second = next(snapshots)
    snapshots.close()
    after = path.read_bytes()
    # What a kill leaves: the new data, and then a journal and some of the pages in it.
    pages = [k for k in range(0, len(before), 4096) if before[k : k + 4096] != after[k : k + 4096]]
    path.write_bytes(after[: 4096 * torn] + before[4096 * torn :] + after[len(before) :])
    if torn:
        entries = ((k // 4096).to_bytes(8) + after[k : k + 4096] for k in pages)
        appending.journal_of(path).write_bytes(b"".join(entries))
    assert len(pages) > 1 and len(bec.load(path)) == 1 + torn
    *_, again, last = bec.evolve(Model("1+t", 5), time=0.2, samples=3, output=path)
    assert again.rms == pytest.approx(second.rms, rel=1e-6)
    assert bec.load(path)[-1].evaluate([0.3]) == last.evaluate([0.3])
    assert os.listdir(tmp_path) == ["run.h5"]


@pytest.mark.slow
def test_a_run_on_a_mesh_resumes(tmp_path):
    options = {
        "mesh": ROOT / "meshes" / "cylinder_section.msh",
        "tol": 1e-2,
        "output": tmp_path / "run.h5",
    }
    model = Model(dim=3, kappa="50*(1+9*t)")
    list(bec.evolve(model, time=0.1, samples=2, **options))
    resumed = list(bec.evolve(model, time=0.2, samples=3, **options))[-1]
    whole = list(bec.evolve(model, time=0.2, samples=3, **options | {"output": None}))[-1]
    assert near(resumed.to_dict(), whole.to_dict()) and resumed.boundary == "mesh"


def test_the_fixture_of_format_2_opens_and_starts_a_run():
    run = bec.load(ROOT / "tests" / "data" / "runs" / "flight-2.h5")
    # An ideal gas in the trap gamma = 1, released with the speed 2.
    assert [each.time for each in run] == [0, 0.5, 1]
    assert abs(run[-1].evaluate([2.0])[0]) ** 2 == pytest.approx(
        1 / math.sqrt(2 * math.pi), rel=1e-4
    )
    (last,) = bec.evolve(start=run, time=1, samples=1)
    assert [*last.rms, *last.centre] == pytest.approx([math.sqrt(2.5), 4], rel=1e-5)


def test_pictures_and_a_series_for_paraview(command):
    command.text(
        f"evolve {RUBIDIUM} --trap 20 20 90 Hz --release --time 9ms --samples 3 "
        "--output run.h5 --plot a.gif"
    )
    command.text("export run.h5 series.pvd --points 24")
    command.text("export run.h5 last.npz --column y")
    run, figure = bec.load("run.h5"), bec.plot("run.h5", "b.png")
    assert Image.open("a.gif").n_frames == 3
    labels = [axes.get_ylabel() for axes in figure.axes]
    assert "aspect ratio, $z$ over $x$" in labels and any(
        "column density" in text for text in labels
    )
    image = next(axes.images[0] for axes in figure.axes if axes.images)
    left, right, bottom, top = image.get_extent()
    assert image.get_array().mean() * (right - left) * (top - bottom) == pytest.approx(
        2e3, rel=0.03
    )
    entries = ElementTree.parse("series.pvd").findall("Collection/DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == [0, 4.5, 9]
    mesh = meshio.read(entries[-1].get("file"))
    psi = mesh.point_data["psi_real"] + 1j * mesh.point_data["psi_imag"]
    assert np.abs(psi - run[-1].evaluate(mesh.points)).max() < 1e-12
    assert np.load("last.npz")["time"] == run[-1].time


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "model",
    [
        Model(1, couplings=(9, 5, 9), fractions=(1, 0), rabi="t"),
        Model((1, 2), couplings=(9, 5, 7), potential="x*t"),
    ],
)
def test_a_mixtures_picture_shows_each_component(model):
    figure = bec.plot(bec.evolve(model, time=0.2, samples=2, tol=1e-2))
    drawn = [len(axes.images) + len(axes.lines) for axes in figure.subfigs[0].axes]
    assert sum(drawn) == 4


def test_laboratory_units_keep_the_starts(command):
    start = command.json(f"solve {RUBIDIUM} --trap 50Hz --output start.h5")
    omega, kappa = math.tau * 50, start["kappa"]
    plain = command.json(
        f"evolve --gamma {' '.join([f'1+0.5*sin(2*pi*t/{omega / 100})'] * 3)} "
        f"--kappa {kappa}*(1+t/{omega / 1e3}) "
        f"--time {omega * 4e-3} --samples 1"
    )
    a = start["lab"]["scattering_length_m"] * 1e9
    drive = f"--scattering-length '{a}*(1+t) nm' "
    drive += "--trap '2pi*50*(1+0.5*sin(2*pi*t/10)) Hz' --time-unit ms"
    for line in (f"{RUBIDIUM} --time 4", "--start start.h5 --time 4ms"):
        assert near(command.json(f"evolve {line} {drive} --samples 1"), plain)


def test_a_model_in_other_units_takes_the_starts():
    options = {"species": "Rb87", "atoms": 2e3, "length_unit": "um", "energy_unit": "Hz"}
    start = bec.solve(Model.from_lab(trap="50Hz", **options))
    changes = {"trap": "80Hz", "potential": "3*r^2*t", "time_unit": "ms"}
    time = pint.Quantity(2, "ms")
    (one,) = bec.evolve(Model.from_lab(**options, **changes), start=start, time=time, samples=1)
    (other,) = bec.evolve(start, **changes, energy_unit="Hz", time=time, samples=1)
    assert one.rms == pytest.approx(other.rms, abs=one.error.rms[0] + other.error.rms[0])
    assert one.rms[0] < 0.9 * start.rms[0]
    assert one.lab["length_unit_m"] == start.lab["length_unit_m"]


@pytest.mark.slow
def test_release_keeps_a_potential_that_is_given_beside_the_start(command):
    command.text("solve --gamma 2 --potential x^2 --kappa 0 --output start.h5")
    free, kept = (
        command.json(f"evolve --start start.h5 --release {p} --time 1")
        for p in ("", "--potential 3*x^2")
    )
    assert kept["rms"][0] == pytest.approx(kept["rows"][0]["rms"][0], rel=1e-6)
    assert free["rms"][0] == pytest.approx(kept["rms"][0] * math.sqrt(7), rel=1e-6)
    start = bec.load("start.h5")
    assert next(
        bec.evolve(start.model, start=start, release=True, time=1, samples=1)
    ).rms == pytest.approx(free["rms"])


@pytest.mark.slow
def test_a_case_file_describes_a_run(command):
    with open("case.toml", "w") as file:
        file.write(
            'gamma = 1\nkappa = "5*(1+t)"\ntime = 0.2\nsamples = 2\nimprint = "x"\nloss = 0.5\n'
        )
    found = command.json("evolve case.toml")
    assert near(
        found, command.json("evolve --gamma 1 --kappa 5+5*t --time 0.2 --imprint x --loss 0.5")
    )
    assert found["norm"] < 0.999


@given(st.floats(-1e3, 1e3))
def test_a_time_takes_the_place_of_t_alone(t):
    assert constant(
        at_time("-t^2 + sqrt(4)*tanh(t) - 2^-t*0", t if abs(t) < 100 else 0.0)
    ) == pytest.approx(-(t**2) + 2 * math.tanh(t) if abs(t) < 100 else 0)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve --gamma 1+t --kappa 1", "use evolve"),
        ("evolve --gamma 1 --kappa 1", "needs a duration"),
        ("evolve --gamma 1 --kappa 1 --time -1", "not positive"),
        ("evolve --gamma 1 --kappa 1 --time 3ms", "dimensionless"),
        (f"evolve {RUBIDIUM} --trap 50Hz --time 3", "has no unit"),
        (f"evolve {RUBIDIUM} --trap '50*(1+t) Hz' --time 3ms", "give --time-unit"),
        (f"evolve {RUBIDIUM} --trap 50Hz --time 3ms --loss 1e-29", "three-body loss"),
        ("evolve --species Rb87 --atoms 1e3*(1+t) --trap 50Hz --time 3ms", "cannot depend on t"),
        ("evolve --gamma 1 --kappa 1 --time 1 --time-unit ms", "laboratory units"),
        ("evolve --gamma 1-t --kappa 1 --time 2", "at t = "),
        ("evolve --gamma 1+t --kappa 1 --time 1 --release", "release removes gamma"),
        ("evolve --gamma 1 --kappa 1 --time 1 --loss -1", "negative"),
        ("evolve --gamma 1 --kappa 1 --time 1 --imprint x*t", "time t"),
        ("evolve --gamma 1 --kappa 1 --time 1 --imprint y", "does not exist in 1d"),
        ("evolve --gamma 1 --kappa 1 --time 1 --imprint pi*(x>0)", "infinite energy"),
        ("evolve --gamma 1 --kappa 1 --time 1 --imprint x --symmetry mirror", "do not share"),
        ("evolve --gamma 1 --kappa 1 --time 1 --cells 9", "follows the gas"),
        ("evolve --gamma 1 --kappa 1 --time 1 --box 9", "follows the gas"),
        ("evolve --gamma 1 --kappa 1 --time 1 --json --csv", "keep one"),
        ("evolve --gamma 1 --kappa 1 --time 1 --output start.h5", "holds a state"),
        ("evolve --start start.h5 --time 1 --output start.h5", "named twice"),
        ("evolve --start start.h5 --time 1 --winding 1", "a start is given"),
        ("evolve --start start.h5 --time 1 --gamma 1 1", "dim = 1"),
        ("evolve --start start.h5 --time 1 --trap 5Hz", "dimensionless"),
        ("evolve --start missing.h5 --time 1", "not a file"),
    ],
)
def test_bad_input_is_named(command, line, cause):
    command.text("solve --gamma 1 --kappa 1 --output start.h5")
    assert cause in command.refusal(line)


def test_what_only_python_can_get_wrong():
    def one_part(at):
        return at.real[0] ** 4

    with pytest.raises(bec.InputError, match="complex or differ in sign"):
        bec.evolve(Model(1, terms=one_part), time=1)
    with pytest.raises(bec.InputError, match="seems to take a time"):
        bec.evolve(Model(1, potential=lambda x, t=0: x * t), time=1)
    with pytest.raises(bec.InputError, match="make it anew"):
        replace(Model("1+t"), kappa=3)
    with pytest.raises(bec.InputError, match="in motion"):
        bec.solve(Model(1), guess=next(bec.evolve(Model(1), time=1)))
    with pytest.raises(bec.InputError, match="not an option"):
        bec.evolve(Model(1), time=1, gama=2)


def test_rows_stay_beside_a_failure(command):
    code, out, _ = command.run(
        "evolve --gamma 1 --kappa 9 --potential 9*cos(t*x*9) --time 9 --max-dofs 120 --json"
    )
    found = json.loads(out)
    assert (code, found["status"]) == (4, "unconverged") and "max-dofs" in found["message"]
    assert found["best"] == found["rows"][-1]


@pytest.mark.slow
def test_fractions_say_how_a_rabi_run_begins(command):
    command.text("solve --gamma 1 --kappa 9 --output start.h5")
    for rabi in ("1", "t"):
        line = f"evolve --start start.h5 --couplings 9 9 9 --fractions 0.2 0.8 --rabi {rabi}"
        first = command.json(f"{line} --time 0.1 --samples 2")["rows"][0]["components"][0]
        assert first["fraction"] == pytest.approx(0.2)


def test_what_a_drive_spoils_is_warned_of(command):
    tilt = "evolve --dim 1 --periodic --box 3 --kappa 5 --potential 0.01*x*(t>0) --time 0.01"
    assert "has a step there" in command.run(f"{tilt} --tol 1e-2 --samples 1")[2]
    quench = "--trap 20Hz --frozen 2 2 kHz --scattering-length '1+3000*(t>0) a0' --time-unit ms"
    warnings = command.run(f"evolve {RUBIDIUM} {quench} --time 0.01 --samples 3")[2]
    assert warnings.count("not dilute") == warnings.count("frozen quantum") == 1


def test_another_file_is_not_taken_for_rows(command):
    with open("notes.csv", "w") as file:
        file.write("a,b\n")
    assert "does not hold" in command.refusal(f"{QUENCH} --time 1 --output notes.csv")
