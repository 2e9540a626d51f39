"""Open one of our files, and read its fields on any number of ranks."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

import h5py
import numpy as np
from dolfinx import fem

from bec_dolfinx.discretisation.curved.chart import Chart
from bec_dolfinx.discretisation.curved.field import CurvedField
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.forms import lagrange_element
from bec_dolfinx.discretisation.grid.cells import Grid
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.mesh.field import MeshField
from bec_dolfinx.discretisation.symmetry import Axis, Symmetry
from bec_dolfinx.errors import BecError, InputError
from bec_dolfinx.inputs import mesh_data
from bec_dolfinx.parallel import share
from bec_dolfinx.results.storage.appending import open_as_committed
from bec_dolfinx.results.storage.locks import PathLike
from bec_dolfinx.results.storage.saving import (
    CHART_VALUES,
    CLOUD_VALUES,
    FORMAT_VERSION,
    channel_name,
)
from bec_dolfinx.results.storage.stored_model import NewerFormatError, restored_model
from bec_dolfinx.results.storage.stored_values import dataset, read_values
from bec_dolfinx.results.thermal_cloud import ThermalCloud
from bec_dolfinx.version import __version__

# A mesh, the degree of the field, and each channel's values in each cell.
_StoredCells = tuple[mesh_data.MeshData, int, list[np.ndarray]]


@contextmanager
def opened(path: PathLike) -> Iterator[h5py.File]:
    """The file. What goes wrong in reading it becomes an `InputError`."""
    name = os.path.expanduser(path)
    if not os.path.isfile(name):
        raise InputError(f"{path} is not a file: give the path of a saved state")
    foreign = InputError(
        f"{path} is not a state saved by bec_dolfinx: give a file from --output or save"
    )
    try:
        if not h5py.is_hdf5(name):
            raise foreign
        with open_as_committed(name) as file:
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
            f"{path} is truncated, damaged or unreadable ({cause}): "
            "restore it from a copy, or compute it again"
        ) from error


def read_fields(
    group: h5py.Group, comm: MPI.Comm
) -> tuple[Symmetry, bool, Callable[[], tuple[Field, ...]]]:
    """The symmetry, whether the field is complex, and what then gives its channels.

    Making a mesh is collective, so it must wait until every rank has read the file.
    """
    mesh, attrs = read_values(group["mesh"]), group["field"].attrs
    axes = tuple(
        Axis(tuple(a["cartesian"]), a["folded"], a.get("periodic", False))
        for a in json.loads(mesh["axes"])
    )
    degree, is_complex = int(attrs["degree"]), bool(attrs.get("complex", False))
    count = int(attrs.get("components", 1)) * (1 + is_complex)
    channels = [dataset(group, channel_name(index)) for index in range(count)]
    if mesh["kind"] in ("grid", "curved grid"):
        found: tuple[Any, ...] = _on_grid(mesh, len(axes), degree, channels, comm)
        if mesh["kind"] == "curved grid":
            centre, matrix, radius, shell = (mesh[name] for name in CHART_VALUES)
            chart = Chart(Symmetry(axes), centre, matrix, radius, shell)
            found = tuple(CurvedField(chart, each) for each in found)
        return Symmetry(axes), is_complex, lambda: found
    cells = _read_cells(mesh, degree, channels)
    return Symmetry(axes), is_complex, lambda: _on_mesh(cells, comm)


def read_cloud(file: h5py.File, comm: MPI.Comm) -> ThermalCloud | None:
    """A file's thermal cloud, if it has one. That lies on a grid, so this is not collective."""
    if "thermal" not in file:
        return None
    stored = read_values(file["thermal"], ["model", *CLOUD_VALUES])
    symmetry, _, fields = read_fields(file["thermal"], comm)
    return ThermalCloud(restored_model(stored.pop("model")), symmetry, fields(), **stored)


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
