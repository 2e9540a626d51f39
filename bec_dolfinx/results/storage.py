"""Read a saved state, of any format version up to this release's."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

from mpi4py import MPI

import h5py
import numpy as np
from dolfinx import fem

from bec_dolfinx.discretisation.forms import lagrange_element
from bec_dolfinx.discretisation.grid.cells import Grid
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.mesh.field import MeshField
from bec_dolfinx.discretisation.symmetry import Axis, Symmetry
from bec_dolfinx.errors import BecError, InputError
from bec_dolfinx.inputs import mesh_data
from bec_dolfinx.inputs.hdf5 import open_for_reading
from bec_dolfinx.parallel import everywhere, share
from bec_dolfinx.results.files import PathLike
from bec_dolfinx.results.saving import FORMAT_VERSION, JSON_RESULTS, channel_name
from bec_dolfinx.results.state import Errors, State
from bec_dolfinx.results.stored_model import NewerFormatError, restored_model
from bec_dolfinx.results.stored_values import dataset, read_values
from bec_dolfinx.version import __version__

# A mesh, the degree of the field, and each channel's values in each cell.
_StoredCells = tuple[mesh_data.MeshData, int, list[np.ndarray]]


def load(path: PathLike, *, comm: MPI.Comm | None = None) -> State:
    """Read a saved state, on any number of ranks. Collective.

    Raises:
        InputError: If the file is missing, damaged, foreign, or from a newer release.
    """
    ranks = MPI.COMM_WORLD if comm is None else comm

    def read() -> tuple[State, _StoredCells | None]:
        with _opened(path) as file:
            model = restored_model(read_values(file["model"]))
            mesh, attrs = read_values(file["mesh"]), file["field"].attrs
            axes = tuple(
                Axis(tuple(a["cartesian"]), a["folded"], a.get("periodic", False))
                for a in json.loads(mesh["axes"])
            )
            degree, is_complex = int(attrs["degree"]), bool(attrs.get("complex", False))
            count = int(attrs.get("components", 1)) * (1 + is_complex)
            channels = [dataset(file, channel_name(index)) for index in range(count)]
            on_grid = mesh["kind"] == "grid"
            state = State(
                model=model,
                **_results(read_values(file["results"])),
                _symmetry=Symmetry(axes),
                _fields=_on_grid(mesh, len(axes), degree, channels, ranks) if on_grid else (),
                _complex=is_complex,
            )
            return state, None if on_grid else _read_cells(mesh, degree, channels)

    state, cells = everywhere(ranks, read)
    # Making a mesh is collective, so it waits until every rank has read the file.
    return state if cells is None else replace(state, _fields=_on_mesh(cells, ranks))


@contextmanager
def _opened(path: PathLike) -> Iterator[h5py.File]:
    name = os.path.expanduser(path)
    if not os.path.isfile(name):
        raise InputError(f"{path} is not a file: give the path of a saved state")
    foreign = InputError(
        f"{path} is not a state saved by bec_dolfinx: give a file from --output or save"
    )
    try:
        if not h5py.is_hdf5(name):
            raise foreign
        with open_for_reading(name) as file:
            # The text of `format` has no checksum, and HDF5 can hang on reading a damaged one.
            if "versions" not in file or "bec_dolfinx" not in file["versions"].attrs:
                raise foreign
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise NewerFormatError(f"format version {version}")
            yield file
    except BecError:
        raise
    except NewerFormatError as error:
        raise InputError(
            f"{path} has {error}, from a newer release than {__version__}: upgrade bec_dolfinx"
        ) from None
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        cause = (str(error).strip("'\"").splitlines() or [""])[0]
        raise InputError(
            f"{path} is truncated, damaged or unreadable ({cause}): save it again"
        ) from error


def _results(stored: dict[str, Any]) -> dict[str, Any]:
    """State's keywords. A result that it has no field for is one of its further results."""
    stored |= {name: json.loads(stored[name]) for name in JSON_RESULTS if name in stored}
    stored = {"tol": None, "error": None} | stored.pop("further", {}) | stored
    if error := stored["error"]:
        stored["error"] = Errors(
            **{f.name: error[f.name] for f in fields(Errors) if f.name in error}
        )
    own = {f.name: stored.pop(f.name) for f in fields(State) if f.name in stored}
    return own | {"further": stored}


def _on_grid(
    mesh: dict[str, Any], axes: int, degree: int, channels: list[h5py.Dataset], comm: MPI.Comm
) -> tuple[GridField, ...]:
    grid = Grid(tuple(mesh[f"edges_{axis}"] for axis in range(axes)), degree)
    if {channel.shape for channel in channels} != {grid.shape}:
        raise ValueError("the field does not fit its mesh")
    starts = share(grid.shape[0], comm)
    own = slice(*starts[comm.rank : comm.rank + 2])
    return tuple(GridField(grid, comm, starts, channel[own]) for channel in channels)


def _read_cells(mesh: dict[str, Any], degree: int, channels: list[h5py.Dataset]) -> _StoredCells:
    nodes, cells = mesh["nodes"], mesh["cells"]
    data = mesh_data.MeshData(mesh["cell_type"], mesh["degree"], nodes, cells)
    shapes = [
        {(len(cells), mesh_data.node_count(data.cell_type, n))} for n in (data.degree, degree)
    ]
    fits = shapes == [{cells.shape}, {channel.shape for channel in channels}]
    if not fits or cells.min() < 0 or cells.max() >= len(nodes):
        raise ValueError("the field does not fit its mesh")
    return data, degree, [channel[()] for channel in channels]


def _on_mesh(stored: _StoredCells, comm: MPI.Comm) -> tuple[MeshField, ...]:
    data, degree, channels = stored
    mesh = mesh_data.distribute(data, comm)
    space = fem.functionspace(mesh, lagrange_element(data.cell_type, degree))
    functions = [fem.Function(space, name="phi") for _ in channels]
    for phi, values in zip(functions, channels, strict=True):
        phi.x.array[space.dofmap.list] = values[mesh.topology.original_cell_index]
    return tuple(MeshField(phi, comm) for phi in functions)
