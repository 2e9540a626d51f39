"""Exports on the field's own mesh, read back and checked against exact states."""

import shutil
from math import pi
from pathlib import Path

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
import ufl
from dolfinx.mesh import CellType, create_unit_cube, create_unit_square
from exports import exported, integral, read_bp, read_function, read_xdmf
from pytest import approx
from running import ROOT, run_command, run_python, run_test_file

import bec_dolfinx as bec
from bec_dolfinx.results.storage.locks import locked

STATES, FLIGHT = ROOT / "tests/data/states", ROOT / "tests/data/runs/flight-2.h5"
GRID = STATES / "grid-1.h5"
SUFFIXES = pytest.mark.parametrize("suffix", ["xdmf", "bp"])


def gaussian(x, gamma=1):
    return (gamma / pi) ** 0.25 * np.exp(-gamma * x**2 / 2)


# As tests/data/states/README.md describes them, in the coordinates of the reduced domain.
EXACT = {
    "grid-1": lambda r, z: {"psi": gaussian(r) * gaussian(0) * gaussian(z, 4)},
    "mesh-1": lambda x, y: {"psi": np.sqrt(2) / pi * np.sin(x) * np.sin(y / 2)},
    "periodic-2": lambda x, _: {"psi": (2 + np.cos(x)) / np.sqrt(9 * pi)},
    "rotation-2": lambda x, y: {"density": (x**2 + y**2) * (gaussian(x) * gaussian(y)) ** 2},
    "mixture-2": lambda x, _: {
        "psi_1": gaussian(x) / 2,
        "density_2": 3 / 4 * gaussian(x + 1, 2) ** 2,
        "density": gaussian(x) ** 2 / 4 + 3 / 4 * gaussian(x + 1, 2) ** 2,
    },
    "complex-2": lambda x, _: {
        "psi_1_real": gaussian(x) * np.cos(x) / 2,
        "psi_2_imag": -gaussian(x) * np.sin(x) * np.sqrt(3) / 2,
    },
}


def flight(x, time):
    """The density of the free Gaussian that `FLIGHT` holds."""
    return gaussian(x - 2 * time, 1 / (1 + time**2)) ** 2


def assert_exact(name, data):
    for key, values in EXACT[name](*data["geometry"].T[:2]).items():
        assert data[key] == approx(values, abs=2e-4)


@SUFFIXES
@pytest.mark.parametrize("name", EXACT)
def test_each_kind_of_state_reads_back(tmp_path, name, suffix):
    state = bec.load(STATES / f"{name}.h5")
    assert_exact(name, data := exported(state, tmp_path / f"a.{suffix}"))
    assert len(data["geometry"]) == state.dofs


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_dolfinx_reads_the_mesh_and_the_cells_fill_it(tmp_path, cell):
    dim = 3 if cell.endswith("hedron") else 2
    mesh = [create_unit_square, create_unit_cube][dim - 2](
        MPI.COMM_SELF, *[2] * dim, CellType[cell]
    )
    state = bec.solve(bec.Model(kappa=0, dim=dim), mesh=mesh, tol=1e-4, comm=MPI.COMM_SELF)
    for suffix in ("bp", "xdmf"):
        data = exported(state, tmp_path / f"a.{suffix}")
        waves = np.sqrt(2) * np.sin(pi * data["geometry"][:, :dim])
        assert data["psi"] == approx(waves.prod(axis=1), abs=0.02)
    psi = read_function(tmp_path / "a.xdmf", "psi")
    dx = ufl.dx(psi.function_space.mesh)
    assert integral(1 * dx) == approx(1) and integral(1 * ufl.ds(dx.ufl_domain())) == approx(
        2 * dim
    )
    assert integral(psi * dx) == approx((np.sqrt(8) / pi) ** dim, 0.05)
    corners = data["geometry"][data["topology"]]
    along = {"quadrilateral": [1, 3], "hexahedron": [1, 3, 4]}.get(cell, range(1, dim + 1))
    assert np.linalg.det(corners[:, along] - corners[:, :1]).min() > 0
    assert meshio.read(tmp_path / "a.xdmf").point_data["psi"] == approx(data["psi"])


@pytest.mark.slow
@SUFFIXES
def test_curved_cells_keep_their_shape(tmp_path, suffix):
    from scipy.special import j0, j1, jn_zeros

    disk = bec.solve(bec.Model(kappa=0, dim=2), mesh=ROOT / "meshes/disk.msh", tol=1e-5)
    data = exported(disk, tmp_path / f"a.{suffix}")
    r, (zero,) = np.linalg.norm(data["geometry"], axis=1), jn_zeros(0, 1)
    assert r[data["psi"] ** 2 < 1e-20] == approx(5, 1e-4)
    assert data["psi"] == approx(j0(zero * r / 5) / (5 * np.sqrt(pi) * j1(zero)), abs=1e-4)
    # This ring is round about x = 1, so all nodes at one radius have one value.
    ring = bec.load(STATES / "curved-2.h5")
    data = exported(ring, tmp_path / f"a.{suffix}")
    r = np.hypot(data["geometry"][:, 0] - 1, data["geometry"][:, 1])
    assert data["psi"] == approx(ring.evaluate(np.column_stack([1 + r, 0 * r])), abs=1e-6)


@pytest.mark.slow
@SUFFIXES
def test_three_axes_and_a_vortex(tmp_path, suffix):
    data = exported(bec.solve(bec.Model((1, 2, 3))), tmp_path / f"a.{suffix}")
    assert data["psi"] == approx(gaussian(data["geometry"], np.arange(1, 4)).prod(1), abs=2e-4)
    data = exported(bec.solve(bec.Model((1, 1)), winding=1), tmp_path / f"a.{suffix}")
    r = data["geometry"][:, 0]
    assert data["psi"] == approx(r * gaussian(r) * gaussian(0), abs=2e-4)


@pytest.mark.slow
@SUFFIXES
@pytest.mark.parametrize("degree", [1, 11, 24])
def test_any_degree_keeps_its_number_of_nodes(tmp_path, degree, suffix):
    cells = 48 // degree
    state = bec.solve(bec.Model((1, 2)), degree=degree, cells=cells, box=(6, 5))
    data = exported(state, tmp_path / f"a.{suffix}")
    x, y = data["geometry"].T[:2]
    assert len(x) == (cells * degree + 1) ** 2
    assert data["psi"] == approx(gaussian(x) * gaussian(y, 2), abs=3e-3 if degree == 1 else 1e-6)


def test_a_run_is_a_time_series_on_its_moving_mesh(command):
    command.text(f"export {FLIGHT} a.xdmf")
    for index, time in enumerate((0, 0.5, 1)):
        data = read_xdmf("a.xdmf", index)
        x, psi = data["geometry"][:, 0], data["psi_real"] + 1j * data["psi_imag"]
        assert data["step"] == [time] and data["density"] == approx(flight(x, time), abs=2e-4)
        wave = np.exp(2j * (x - time) - (x - 2 * time) ** 2 / (2 + 2j * time))
        assert psi == approx(pi**-0.25 * wave / np.sqrt(1 + 1j * time), abs=1e-3)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, "a.xdmf", "r") as file:
        mesh = file.read_mesh(name="mesh_2", xpath="/Xdmf/Domain/Grid")
    assert np.sort(mesh.geometry.x[:, 0]) == approx(np.sort(x))
    data = exported(bec.load(FLIGHT), Path("b.bp"))
    assert data["density"] == approx(flight(data["geometry"][:, 0], *data["step"]), abs=2e-4)


@SUFFIXES
@pytest.mark.parametrize("option", ["--points 8", "--extent 3", "--column z"])
def test_the_options_of_a_uniform_grid_are_refused(command, tmp_path, option, suffix):
    line = f"export {GRID} {option} a.{suffix}"
    assert f"leave {option.split()[0]} out" in command.refusal(line)
    assert not list(tmp_path.iterdir())


def test_only_an_earlier_export_is_overwritten(command, tmp_path):
    shutil.copy(GRID, "a.h5")
    Path("b.h5").write_text("notes")
    Path("c.bp").mkdir()
    Path("c.bp/notes.txt").touch()
    assert "such as a_mesh.xdmf" in command.refusal("export a.h5 a.xdmf")
    assert "holds something else" in command.refusal("export a.h5 b.xdmf")
    assert "is a folder" in command.refusal("export a.h5 c.bp")
    assert "colon" in command.refusal("export a.h5 d:e.xdmf")
    assert "saves HDF5" in command.refusal("solve --gamma 1 --kappa 0 --output d.xdmf")
    assert Path("a.h5").read_bytes() == GRID.read_bytes() and Path("c.bp/notes.txt").exists()
    for name in ("grid-1", "mesh-1"):
        for path in (Path("d.xdmf"), Path("d.bp")):
            assert_exact(name, exported(bec.load(STATES / f"{name}.h5"), path))
    names = {path.name for path in tmp_path.iterdir()}
    assert names | {"d.bp"} == {"a.h5", "b.h5", "c.bp", "d.bp", "d.h5", "d.xdmf"}


@pytest.mark.slow
@pytest.mark.parametrize(("held", "path"), [("a.h5", "a.xdmf"), ("a.bp", "a.bp")])
def test_a_second_writer_is_refused(tmp_path, held, path):
    with locked(tmp_path / held):
        done = run_command("export", GRID, path, ranks=2, cwd=tmp_path)
    assert done.returncode == 2 and "being written by another job" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@SUFFIXES
def test_a_full_disk_leaves_the_old_export_and_reaches_every_rank(tmp_path, suffix):
    exported(bec.load(STATES / "mesh-1.h5"), tmp_path / f"a.{suffix}")
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    script = f"""
import resource
from bec_dolfinx import BecError, export, load

state = load("{GRID}")
resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
try:
    export(state, "a.{suffix}")
except BecError as error:
    print(f"{{error.exit_code}} {{error}}")
"""
    done = run_python("-c", script, ranks=2, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "") and done.stdout.count("2 a.") == 2
    assert before == {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}


@pytest.mark.slow
def test_on_three_ranks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_test_file(__file__, ranks=3)
    for name in (*EXACT, "curved-2"):
        alone = exported(bec.load(STATES / f"{name}.h5"), Path("alone.xdmf"))
        for key, values in read_xdmf(f"{name}.xdmf").items():
            assert values == approx(alone[key], rel=1e-9, abs=1e-9 * np.max(values, initial=1))
    for name in EXACT if dolfinx.has_adios2 else ():
        assert_exact(name, read_bp(f"{name}.bp"))
    data = read_xdmf("flight.xdmf", 2)
    assert data["density"] == approx(flight(data["geometry"][:, 0], 1), abs=2e-4)


if __name__ == "__main__":
    for name in (*EXACT, "curved-2"):
        for suffix in ("xdmf", "bp")[: 1 + dolfinx.has_adios2]:
            bec.export(bec.load(STATES / f"{name}.h5"), f"{name}.{suffix}")
    bec.export(bec.load(FLIGHT), "flight.xdmf")
