"""Saved states come back the same on any number of ranks, and bad files get a reason."""

import json
import shutil
from math import pi
from pathlib import Path
from unittest.mock import ANY

import h5py
import numpy as np
import pytest
from gases import ERBIUM, RB_K, RUBIDIUM_DISK, vortex_pair
from pytest import approx
from running import ROOT, run_python

import bec_dolfinx as bec
from bec_dolfinx.results.storage.files import replacing

GRID, MESH = (ROOT / f"tests/data/states/{kind}-1.h5" for kind in ("grid", "mesh"))
TERMS, PERIODIC, MESH_2, COMPLEX = (
    ROOT / f"tests/data/states/{kind}-2.h5" for kind in ("terms", "periodic", "mesh", "complex")
)
POINTS = np.random.default_rng(0).uniform(-2.5, 2.5, (40, 3))


def oscillator(x, y, z):
    return (4 / pi**3) ** 0.25 * np.exp(-(x**2 + y**2 + 4 * z**2) / 2)


def rectangle(x, y):
    return np.sqrt(2) / pi * np.sin(x) * np.sin(y / 2)


def test_version_1_files_still_load():
    grid, mesh = bec.load(GRID), bec.load(MESH)
    assert (grid.mu, grid.lab["mu_hz"]) == approx((3, 30), 1e-6)
    assert grid.model.gamma == approx((1, 1, 4)) and grid.model.lab.species == "Rb87"
    assert grid.evaluate(POINTS) == approx(oscillator(*POINTS.T), abs=2e-4)
    assert abs(mesh.mu - (1.5 + 5 / 8)) <= mesh.error.mu < 1e-5
    inside = abs(POINTS[:, :2])
    assert mesh.evaluate(inside) == approx(rectangle(*inside.T), abs=2e-4)


def test_version_2_files_still_load():
    terms, periodic, mesh, pair = map(bec.load, (TERMS, PERIODIC, MESH_2, COMPLEX))
    x, inside = POINTS[:, 0], abs(POINTS[:, :2])
    gaussian = pi**-0.25 * np.exp(-(x**2) / 2)
    assert terms.model.parameters == {"kappa": 2, "g3": 1, "lhy": 3, "local_energy": "n^3/3"}
    assert terms.energies["three_body"] == approx(1 / (3**1.5 * pi))
    assert terms.evaluate(x) == approx(gaussian, abs=1e-5)
    assert periodic.evaluate(9 * x) == approx((2 + np.cos(9 * x)) / np.sqrt(9 * pi))
    assert mesh.evaluate(inside) == approx(rectangle(*inside.T), abs=2e-4)
    for state, mu in ((terms, 0.5), (periodic, 1), (mesh, 1.5 + 5 / 8)):
        assert abs(state.mu - mu) <= state.error.mu < 1e-7
    waves = np.array([np.exp(1j * x), np.sqrt(3) * np.exp(-1j * x)]) / 2
    assert pair.evaluate(x) == approx(waves * gaussian, abs=1e-5)
    assert pair.to_dict()["components"] == [{"fraction": 0.25}, {"fraction": 0.75}]


def test_a_dipolar_state_of_version_2_loads():
    state = bec.load(ROOT / "tests/data/states/dipolar-2.h5")
    assert state.model.polarisation == (1, 0, 0) and state.lab["dipolar_length_m"] == approx(5e-9)
    assert state.lab["mu_hz"] == approx(100) and state.lab["energy_hz"] == approx(100)


def test_a_saved_mixture_of_version_2_loads_and_solves_again():
    state = bec.load(ROOT / "tests/data/states/mixture-2.h5")
    assert (state.model.masses, state.model.fractions) == ((1, 4), (0.25, 0.75))
    x = np.linspace(-3, 2, 9)
    exact = [np.exp(-(x**2) / 2) / 2, (3 / 4) ** 0.5 * 2**0.25 * np.exp(-((x + 1) ** 2))]
    assert state.evaluate(x) == approx(np.array(exact) * np.pi**-0.25, abs=1e-5)
    for found in (state, bec.solve(state.model, guess=state)):
        assert [each.mu for each in found.components] == approx([0.5, -0.25])


def test_a_rotating_state_of_version_2_loads():
    state = bec.load(ROOT / "tests/data/states/rotation-2.h5")
    points = np.random.default_rng(1).normal(size=(9, 2))
    z = points @ [1, 1j]
    assert state.model.rotation == 0.9 and state.mu == approx(1.1)
    assert [(v.charge, v.position) for v in state.vortices] == [(1, approx((0, 0), abs=1e-5))]
    ratio = state.evaluate(points) / (z * np.exp(-(abs(z) ** 2) / 2) / np.sqrt(pi))
    assert ratio == approx(np.full(9, ratio[0] / abs(ratio[0])), abs=1e-4)


def test_a_python_term_is_named_but_not_stored():
    state = bec.load(TERMS)
    assert bec.plot(state).axes and bec.solve(bec.Model(1), guess=state).mu == approx(0.5)
    for use in (lambda: bec.solve(state.model), lambda: bec.modes(state)):
        with pytest.raises(bec.InputError, match="Python function three_body"):
            use()


def test_a_grid_file_is_as_documented(tmp_path):
    bec.load(GRID).save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        assert dict(file.attrs) == {"format": "bec_dolfinx state", "format_version": 3}
        assert file["versions"].attrs["bec_dolfinx"].decode() == bec.__version__
        assert {"dolfinx", "petsc4py"} <= set(file["versions"].attrs)
        assert file["model"].attrs["kappa"] == 0 and file["results"].attrs["mu"] == approx(3)
        axes = json.loads(file["mesh"].attrs["axes"])
        assert [axis["cartesian"] for axis in axes] == [[0, 1], [2]]
        r, z = file["mesh/nodes_0"][()], file["mesh/nodes_1"][()]
        assert file["field/phi"][()] == approx(oscillator(r[:, None], 0, z), abs=2e-4)


def test_a_mesh_file_is_as_documented(tmp_path):
    bec.load(MESH).save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        assert file["mesh"].attrs["cell_type"] == b"triangle"
        corners = file["mesh/nodes"][()][file["mesh/cells"][()]]
        a, b = file["field/reference_points"][()].T
        x, y = np.einsum("vp,cvi->icp", [1 - a - b, a, b], corners)
        assert file["field/phi"][()] == approx(rectangle(x, y), abs=2e-4)


@pytest.mark.parametrize(
    "line",
    [
        "--gamma 1 --kappa 5 --excited 3",
        "--gamma 1 1 --kappa 5 --winding -2",
        "--gamma 2 1 2 --kappa 5 --tol 1e-3",
        "--gamma 1 --kappa 5*exp(-x^2) --potential x",
        "--dim 2 --box 3 1.5 --walls --kappa 5 --cells 2",
        "--gamma 1 --kappa 5 --lhy 3 --local-energy n^3",
        "--gamma 0 --kappa=-2",
        "--potential-file trap.csv --kappa 5",
        "--species Rb87 --atoms 100 --potential 2*r^4 --length-unit um --energy-unit nK",
    ],
)
def test_every_kind_of_state_comes_back(command, tmp_path, line):
    (tmp_path / "trap.csv").write_text("".join(f"{x},{x * x}\n" for x in range(-9, 10)))
    result = command.json(f"solve {line} --output a.h5")
    (tmp_path / "trap.csv").unlink()
    assert command.json("show a.h5") == result
    state = bec.load("a.h5")
    assert state.evaluate(np.zeros((1, result["dim"]))) == approx([result["phi0"]], abs=1e-14)
    if state.error:  # the model came back too
        same = {"excited": state.excited, "winding": state.winding, "tol": state.tol}
        assert bec.solve(state.model, **same).mu == approx(result["mu"], 1e-10)


@pytest.mark.parametrize(
    ("case", "options", "shown", "parameters"),
    [
        pytest.param(
            'dipolar = "65.5a0"\npolarisation = [0, 1, 0]\ntol = 1e-4\n',
            ERBIUM,
            "dipolar length = 3.46611 nm (given)",
            {"dipolar": ANY, "polarisation": [0, 1, 0]},
            id="dipoles",
        ),
        pytest.param(RB_K, "--scattering-lengths 0 0 0 a0", "10000 atoms of K41", {}, id="mixture"),
        pytest.param(
            'rotation = "2pi*14Hz"',
            RUBIDIUM_DISK,
            "14 Hz, about z",
            {"rotation": approx(0.7)},
            id="rotation",
        ),
    ],
)
def test_every_kind_of_gas_is_saved_exported_and_a_guess(command, case, options, shown, parameters):
    Path("case.toml").write_text(case)
    result = command.json(f"solve case.toml {options} --output a.h5 --plot a.png")
    assert command.json("show a.h5") == result and shown in command.text("show a.h5")
    command.text("export a.h5 --output a.npz --points 8")
    for name, value in parameters.items():
        assert np.load("a.npz")[name].tolist() == result[name] == value
    loaded = bec.load("a.h5")
    assert bec.solve(loaded.model, guess=loaded).mu == approx(loaded.mu, abs=loaded.error.mu)


def test_a_saved_rotating_state_is_complex_and_is_a_guess(tmp_path):
    state = vortex_pair()
    state.save(tmp_path / "a.h5")
    loaded, points = bec.load(tmp_path / "a.h5"), [[0.3, 0.9], [-1.0, 0.2]]
    assert (loaded.vortices, loaded.minima) == (state.vortices, state.minima)
    assert loaded.evaluate(points) == approx(state.evaluate(points), 1e-13)
    assert np.iscomplexobj(loaded.phi.x.array)
    again = bec.solve(loaded.model, guess=tmp_path / "a.h5", starts=1, tol=1e-6)
    assert again.energy == approx(loaded.energy, abs=loaded.error.energy)


def test_a_callable_is_named_but_not_stored(tmp_path):
    def bowl(x):
        return 2 * x[0] ** 2

    bec.solve(bec.Model(potential=bowl, dim=1)).save(tmp_path / "a.h5")
    state = bec.load(tmp_path / "a.h5")
    assert state.mu == approx(1, 1e-6) and "mu = 1.0000" in str(state)
    with pytest.raises(bec.InputError, match="bowl"):
        bec.solve(state.model)


def test_a_saved_state_is_a_guess(command):
    # An attractive gas stays in the well that it starts in.
    wells = "solve --dim 1 --kappa -2 --potential (x^2-9)^2/8"
    for side in (-3, 3):
        command.text(f"{wells}+(x-{side})^2 --output a.h5")
        assert command.json(f"{wells} --guess a.h5")["centre"] == approx([side], abs=0.2)
    assert "3d state" in command.refusal(f"{wells} --guess {GRID}")


@pytest.mark.slow
def test_saved_on_two_ranks_and_loaded_on_one_and_three(tmp_path):
    np.save(tmp_path / "points.npy", POINTS)
    script = f"""
import json, numpy as np, bec_dolfinx as bec
from dataclasses import replace
from mpi4py import MPI

if MPI.COMM_WORLD.size == 2:
    disk = "{ROOT}/meshes/disk.msh"
    states = [
        bec.solve(bec.Model((1, 2, 1), 50), tol=1e-4),
        bec.solve(bec.Model(kappa=50, potential="x"), mesh=disk, tol=1e-3),
        bec.solve(bec.Model((1, 0), 5, potential="sin(y)"), box=np.pi, periodic="y", tol=1e-3),
    ]
    parts = [states[1]._field.scaled(factor) for factor in (1, 2, 3)]
    states += [replace(states[1], _fields=tuple(parts)), bec.load("{COMPLEX}")]
    for index, state in enumerate(states):
        state.save(f"{{index}}.h5")
else:
    states = [bec.load(f"{{index}}.h5") for index in range(5)]
values = [s.evaluate(np.load("points.npy")[:, : s.model.dim]).ravel().view(float) for s in states]
found = [[state.to_dict(), list(each)] for state, each in zip(states, values)]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
"""
    runs = [run_python("-c", script, ranks=ranks, cwd=tmp_path) for ranks in (2, 3)]
    assert [run.stderr for run in runs] == ["", ""]
    for index, (two, three) in enumerate(zip(*(json.loads(r.stdout) for r in runs), strict=True)):
        one = bec.load(tmp_path / f"{index}.h5")
        assert one.to_dict() == two[0] == three[0] and max(two[1]) > 0.05
        values = one.evaluate(POINTS[:, : one.model.dim]).ravel().view(float)
        assert values == approx(two[1], abs=1e-12)
        assert three[1] == approx(two[1], abs=1e-12)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a.h5").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "a.h5") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.slow
def test_a_full_disk_leaves_the_old_file(tmp_path):
    (tmp_path / "a.h5").write_text("old")
    script = f"""
import resource, sys
from bec_dolfinx import load
from bec_dolfinx.errors import InputError

state = load("{GRID}")
resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
try:
    state.save("a.h5")
except InputError as error:
    print(error)
"""
    done = run_python("-c", script, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "") and "a.h5 cannot be written" in done.stdout
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("path", ["none/a.h5", "folder", "file/a.h5", "a" * 300 + ".h5"])
def test_an_unwritable_path_is_found_before_the_solve(command, tmp_path, path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    # The solve would have ended in a collapse, with exit code 3.
    assert path in command.refusal(f"solve --gamma 1 1 --kappa -100 --output {path}")


@pytest.mark.slow_after_first
@pytest.mark.parametrize("source", [GRID, MESH, TERMS])
def test_damage_is_refused_or_harmless(tmp_path, source):
    whole, path = source.read_bytes(), tmp_path / "a.h5"
    for length in (20, 3000, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(bec.InputError, match="truncated"):
            bec.load(path)
    clean, refused = bec.load(source), 0
    points = abs(POINTS[:, : clean.model.dim])
    for place in range(50, len(whole), len(whole) // 25):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        try:
            state = bec.load(path)
        except bec.InputError:
            refused += 1
        else:
            assert state.to_dict() == clean.to_dict()
            assert (state.evaluate(points) == clean.evaluate(points)).all()
    assert refused > 5


def test_foreign_and_newer_files_are_refused(command, tmp_path):
    (tmp_path / "text.h5").write_text("mu = 3")
    h5py.File("other.h5", "w").close()
    with h5py.File(shutil.copy(GRID, "newer.h5"), "r+") as file:
        file.attrs["format_version"] = 4
    assert "not a state saved by bec_dolfinx" in command.refusal("show text.h5")
    assert "not a state saved by bec_dolfinx" in command.refusal("export other.h5 a.npz")
    assert "upgrade bec_dolfinx" in command.refusal("plot newer.h5")


def test_the_files_of_format_version_3():
    spinor = bec.load(ROOT / "tests/data/states/spinor-3.h5")
    assert spinor.energy == pytest.approx(-0.5) and spinor.model.named.numbers == {"Q": -1}
    assert np.ravel(spinor.evaluate([0])) ** 2 * np.pi**0.5 == pytest.approx(
        [0.75, 0, 0.25], abs=1e-4
    )
    warm = bec.load(ROOT / "tests/data/states/thermal-3.h5")
    kt, orders = warm.model.temperature, np.arange(1, 60)
    series = (np.exp(-orders * (8**2 / 2 - 1.5) / kt) / orders**1.5).sum()
    assert warm.thermal.density(8, 0, 0) == pytest.approx(
        series * (kt / 2 / np.pi) ** 1.5 / 1e4, rel=1e-3
    )
    assert warm.evaluate([[0, 0, 0]])[0] ** 2 == pytest.approx(
        warm.condensate_fraction / np.pi**1.5, rel=1e-3
    )
    first, last = bec.load(ROOT / "tests/data/runs/thermal-3.h5")
    stretch = np.hypot(1, last.time)
    assert last.thermal.density(0, 0, 0) * stretch**3 == pytest.approx(
        first.thermal.density(0, 0, 0), rel=1e-3
    )


def test_a_sweep_of_format_version_3_resumes(tmp_path):
    (tmp_path / "a.csv").write_bytes((ROOT / "tests/data/sweeps/temperature.csv").read_bytes())
    model = bec.Model.from_lab(species="Rb87", atoms=1e4, trap="50Hz", scattering_length="0a0")
    found = bec.sweep(model, "temperature", "30 100 120 nK", output=tmp_path / "a.csv", tol=1e-4)
    assert [each.lab["temperature_nk"] for each in found] == [120]
