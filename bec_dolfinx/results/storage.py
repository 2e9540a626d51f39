"""Saved states: one HDF5 file, laid out as docs/files.md says."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from functools import partial
from importlib import import_module
from typing import Any

from mpi4py import MPI

import h5py
import numpy as np
from dolfinx import fem

from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.forms import lagrange_element
from bec_dolfinx.discretisation.grid.cells import Grid
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.mesh.field import MeshField
from bec_dolfinx.discretisation.symmetry import Axis, Symmetry
from bec_dolfinx.errors import BecError, InputError
from bec_dolfinx.inputs import mesh_data
from bec_dolfinx.inputs.hdf5 import open_for_reading
from bec_dolfinx.parallel import everywhere, on_root, share
from bec_dolfinx.results.files import PathLike, deferring_errors, replacing
from bec_dolfinx.results.state import Errors, State, plain
from bec_dolfinx.results.stored_model import read_model, write_model
from bec_dolfinx.version import __version__

FORMAT, FORMAT_VERSION = "bec_dolfinx state", 2
_NUMBERS = ("mu", "energy", "phi0", "seconds", "tol", "centrifugal_energy", "critical_rotation")
_OTHERS = ("centre", "rms", "boundary", "excited", "winding", "metastable", "trap_depth")
# More values than this, 8 GB, are taken for a damaged size rather than read.
_MOST_VALUES = 10**9
# A mesh, the degree of the field, and its values in each cell.
_StoredCells = tuple[mesh_data.MeshData, int, np.ndarray]


def save(state: State, path: PathLike) -> None:
    """Write a state. Rank 0 does the writing, a slab at a time. Collective."""
    field, comm = state._field, state._field.comm
    stack = ExitStack()
    opened: list[h5py.File] = []

    def writing(work: Callable[[], None]) -> None:
        def guarded() -> None:
            # On an error the draft is closed and removed; otherwise it stays open for more.
            with stack:
                work()
                kept = stack.pop_all()
            stack.push(kept)

        on_root(comm, guarded)

    def begin() -> None:
        draft = stack.enter_context(deferring_errors(stack.enter_context(replacing(path))))
        # This version of the layout has checksums on its attributes too.
        opened.append(stack.enter_context(h5py.File(draft, "w", libver=("v110", "v110"))))
        _write_numbers(opened[0], state)

    def put(low: int, slab: np.ndarray) -> None:
        opened[0]["field/phi"][low : low + len(slab)] = slab

    writing(begin)
    if isinstance(field, GridField):
        writing(lambda: _write_grid(opened[0], field.grid))
        for low, high in zip(field.starts, field.starts[1:], strict=False):
            slab = field.planes(low, high if comm.rank == 0 else low)
            writing(partial(put, low, slab))
    else:
        assert isinstance(field, MeshField)
        data, values = mesh_data.gather(field.mesh), field.cellwise()
        parts = comm.gather((field.mesh.topology.original_cell_index[: len(values)], values))
        writing(lambda: _write_mesh(opened[0], field, data, parts))
    on_root(comm, stack.close)


def load(path: PathLike, *, comm: MPI.Comm | None = None) -> State:
    """Read a saved state, on any number of ranks. Collective.

    Raises:
        InputError: If the file is missing, damaged, foreign, or from a newer release.
    """
    ranks = MPI.COMM_WORLD if comm is None else comm

    def read() -> tuple[dict[str, Any], GridField | _StoredCells]:
        with _opened(path) as file:
            on_grid = file["mesh"].attrs["kind"] == "grid"
            return _read_numbers(file), _read_grid(file, ranks) if on_grid else _read_mesh(file)

    numbers, field = everywhere(ranks, read)
    return State(
        **numbers, _fields=(field if isinstance(field, GridField) else _on_mesh(field, ranks),)
    )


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
            if str(file.attrs.get("format")) != FORMAT:
                raise foreign
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, from a newer release than "
                    f"{__version__}, which reads up to {FORMAT_VERSION}: upgrade bec_dolfinx"
                )
            yield file
    except BecError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        cause = (str(error).strip("'\"").splitlines() or [""])[0]
        raise InputError(
            f"{path} is truncated, damaged or unreadable ({cause}): save it again"
        ) from error


def _write_numbers(file: h5py.File, state: State) -> None:
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
    libraries = ("bec_dolfinx", "dolfinx", "basix", "ffcx", "ufl", "petsc4py", "numpy", "h5py")
    file.create_group("versions").attrs.update({n: import_module(n).__version__ for n in libraries})
    write_model(file.create_group("model"), state.model)
    groups = {
        "results": {name: getattr(state, name) for name in (*_NUMBERS, *_OTHERS)},
        "results/energies": state.energies,
        **({"results/error": asdict(state.error)} if state.error else {}),
    }
    for name, values in groups.items():
        present = {key: value for key, value in values.items() if value is not None}
        file.create_group(name, track_order=True).attrs.update(present)
    if state.lab is not None:
        file["results"].attrs["lab"] = json.dumps(plain(state.lab))
    axes = json.dumps(
        [{"cartesian": a.cartesian, "folded": a.half_axis} for a in state._symmetry.axes]
    )
    file.create_group("mesh").attrs.update(symmetry=state.symmetry, axes=axes)
    file.create_group("field").attrs["degree"] = state.degree


def _read_numbers(file: h5py.File) -> dict[str, Any]:
    def values(name: str) -> dict[str, Any]:
        listed = plain(dict(file[name].attrs))
        return {key: tuple(v) if isinstance(v, list) else v for key, v in listed.items()}

    results = values("results")
    axes = [
        Axis(tuple(a["cartesian"]), a["folded"]) for a in json.loads(file["mesh"].attrs["axes"])
    ]
    optional = {"tol": None, "critical_rotation": None, "metastable": False, "trap_depth": None}
    return {name: (optional | results)[name] for name in (*_NUMBERS, *_OTHERS)} | {
        "model": read_model(file["model"]),
        "energies": values("results/energies"),
        "error": Errors(**values("results/error")) if "error" in file["results"] else None,
        "lab": json.loads(results["lab"]) if "lab" in results else None,
        "_symmetry": Symmetry(tuple(axes)),
    }


def _write_grid(file: h5py.File, grid: Grid) -> None:
    file["mesh"].attrs["kind"] = "grid"
    for axis, (edges, nodes) in enumerate(zip(grid.edges, grid.nodes, strict=True)):
        file.create_dataset(f"mesh/edges_{axis}", data=edges, fletcher32=True)
        file.create_dataset(f"mesh/nodes_{axis}", data=nodes, fletcher32=True)
    file.create_dataset("field/phi", grid.shape, float, fletcher32=True)


def _read_grid(file: h5py.File, comm: MPI.Comm) -> GridField:
    phi = _dataset(file, "field/phi")
    edges = tuple(_dataset(file, f"mesh/edges_{axis}")[()] for axis in range(phi.ndim))
    grid = Grid(edges, int(file["field"].attrs["degree"]))
    if grid.shape != phi.shape or phi.ndim != len(json.loads(file["mesh"].attrs["axes"])):
        raise ValueError("the field does not fit its mesh")
    starts = share(grid.shape[0], comm)
    return GridField(grid, comm, starts, phi[starts[comm.rank] : starts[comm.rank + 1]])


def _write_mesh(file: h5py.File, field: MeshField, data: Any, parts: Any) -> None:
    original, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    if len(original) == len(values):  # the order that `gather` gives the cells
        values = values[np.argsort(original, kind="stable")]
    file["mesh"].attrs.update(kind="cells", cell_type=data.cell_type, degree=data.degree)
    arrays = {"mesh/nodes": data.nodes, "mesh/cells": data.cells, "field/phi": values}
    for name, array in (arrays | {"field/reference_points": field.element.points}).items():
        file.create_dataset(name, data=array, fletcher32=True, compression="gzip")


def _read_mesh(file: h5py.File) -> _StoredCells:
    attrs, degree = file["mesh"].attrs, int(file["field"].attrs["degree"])
    nodes, cells, values = (
        _dataset(file, n)[()] for n in ("mesh/nodes", "mesh/cells", "field/phi")
    )
    data = mesh_data.MeshData(attrs["cell_type"], int(attrs["degree"]), nodes, cells)
    widths = [mesh_data.node_count(data.cell_type, each) for each in (data.degree, degree)]
    fits = [cells.shape, values.shape] == [(len(cells), width) for width in widths]
    if not fits or cells.min() < 0 or cells.max() >= len(nodes):
        raise ValueError("the field does not fit its mesh")
    return data, degree, values


def _on_mesh(stored: _StoredCells, comm: MPI.Comm) -> Field:
    data, degree, values = stored
    mesh = mesh_data.distribute(data, comm)
    space = fem.functionspace(mesh, lagrange_element(data.cell_type, degree))
    phi = fem.Function(space, name="phi")
    phi.x.array[space.dofmap.list] = values[mesh.topology.original_cell_index]
    return MeshField(phi, comm)


def _dataset(file: h5py.File, name: str) -> h5py.Dataset:
    if file[name].size > _MOST_VALUES:
        raise ValueError(f"{name} has more than {_MOST_VALUES:.0e} values")
    return file[name]
