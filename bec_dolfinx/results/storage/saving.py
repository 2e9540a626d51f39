"""Write a saved state: one HDF5 file, laid out as docs/files.md says."""

import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, fields
from importlib import import_module
from typing import Any

from mpi4py import MPI

import h5py
import numpy as np

from bec_dolfinx.discretisation.curved.field import CurvedField
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.mesh.field import MeshField
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.inputs import mesh_data
from bec_dolfinx.parallel import on_root
from bec_dolfinx.results.json_values import plain
from bec_dolfinx.results.storage.appending import creating
from bec_dolfinx.results.storage.locks import PathLike
from bec_dolfinx.results.storage.stored_model import stored_model
from bec_dolfinx.results.storage.stored_values import write_values

FORMAT, FORMAT_VERSION = "bec_dolfinx state", 3
# The results that may hold anything, and so are stored as JSON.
JSON_RESULTS = ("lab", "further")
CHART_VALUES = ("centre", "matrix", "radius", "shell")
CLOUD_VALUES = ("cutoff", "share", "speed")
MODE_VALUES = ("omega", "growth", "error", "sector", "angular", "degeneracy", "spin")
_LIBRARIES = ("bec_dolfinx", "dolfinx", "basix", "ffcx", "ufl", "petsc4py", "numpy", "h5py")


def channel_name(index: int) -> str:
    """The dataset of a channel."""
    return f"field/phi_{index}" if index else "field/phi"


class Writer:
    """An HDF5 file that rank 0 writes, a slab at a time. Its methods are collective.

    Args:
        stream: Gives the open file, and makes what was written last when it is left.
    """

    def __init__(self, comm: MPI.Comm, stream: Callable[[ExitStack], Any], new: bool) -> None:
        self._comm, self._stack = comm, ExitStack()

        def begin() -> None:
            # This version of the layout has checksums on its attributes too.
            file = h5py.File(stream(self._stack), "w" if new else "r+", libver=("v110", "v110"))
            self._file = self._stack.enter_context(file)

        self._writing(begin)

    def __enter__(self) -> "Writer":
        return self

    def __exit__(self, *error: Any) -> None:
        if error[0] is None:
            self.close()
        else:  # not collective, since the other ranks may not have this error
            self._stack.__exit__(*error)

    @classmethod
    def replacing(cls, path: PathLike, comm: MPI.Comm) -> "Writer":
        """A writer whose file takes the place of any old one when it is closed."""
        return cls(comm, lambda stack: stack.enter_context(creating(path)), new=True)

    @classmethod
    def of_new(cls, path: PathLike, kind: str, comm: MPI.Comm) -> "Writer":
        """As `replacing`, for a file in one of our own formats."""
        writer = cls.replacing(path, comm)
        # Of variable length, as release 0.1 needs to see that the file is a newer one of ours.
        writer._writing(lambda: writer._file.attrs.update(format=kind))
        versions = {name: import_module(name).__version__ for name in _LIBRARIES}
        writer.put("/", {"format_version": FORMAT_VERSION, "versions": versions})
        return writer

    def put(self, group: str, values: dict[str, Any]) -> None:
        """As `write_values`, with rank 0's values."""
        self._writing(lambda: write_values(self._file.require_group(group), values))

    def put_plain(self, group: str, arrays: dict[str, np.ndarray]) -> None:
        """Rank 0's arrays, without the compression that some other programs cannot read."""
        self._writing(lambda: self._file.require_group(group).update(arrays))

    def put_fields(
        self, group: str, symmetry: Symmetry, channels: Sequence[Field], is_complex: bool
    ) -> None:
        """Fields that share a mesh, and that mesh."""
        chart = channels[0].chart if isinstance(channels[0], CurvedField) else None
        channels = [each.in_chart if isinstance(each, CurvedField) else each for each in channels]
        first, comm = channels[0], self._comm
        axes = [
            {"cartesian": a.cartesian, "folded": a.half_axis, "periodic": a.periodic}
            for a in symmetry.axes
        ]
        facts = {
            "degree": first.degree,
            "components": len(channels) // (1 + is_complex),
            "complex": is_complex,
            "reference_points": first.element.points if isinstance(first, MeshField) else None,
        }
        mesh = {"symmetry": symmetry.name, "axes": json.dumps(axes)} | _stored_mesh(first)
        if chart:
            mesh |= {"kind": "curved grid"} | {name: getattr(chart, name) for name in CHART_VALUES}
        self.put(group, {"mesh": mesh, "field": facts})

        def put_slab(name: str, shape: tuple[int, ...], low: int, slab: np.ndarray) -> None:
            dataset = self._file[group].require_dataset(name, shape, float, fletcher32=True)
            dataset[low : low + len(slab)] = slab

        def put_cells(name: str, parts: Any) -> None:
            original, values = (np.concatenate(part) for part in zip(*parts, strict=True))
            if len(original) == len(values):  # the order that `mesh_data.gather` gives the cells
                values = values[np.argsort(original, kind="stable")]
            write_values(self._file[group], {name: values})

        for index, field in enumerate(channels):
            if isinstance(field, GridField):
                for low, high in zip(field.starts, field.starts[1:], strict=False):
                    slab = field.planes(low, high if comm.rank == 0 else low)
                    self._writing(put_slab, channel_name(index), field.grid.shape, low, slab)
            else:
                assert isinstance(field, MeshField)
                values = field.cellwise()
                parts = comm.gather(
                    (field.mesh.topology.original_cell_index[: len(values)], values)
                )
                self._writing(put_cells, channel_name(index), parts)

    def put_cloud(self, cloud: Any) -> None:
        """Any thermal cloud, as it is in its trap."""
        if cloud is not None:
            facts = {name: getattr(cloud, name) for name in CLOUD_VALUES}
            self.put("thermal", facts | {"model": stored_model(cloud.model)})
            self.put_fields("thermal", cloud._symmetry, cloud._fields, False)

    def close(self) -> None:
        on_root(self._comm, self._stack.close)

    def _writing(self, work: Callable[..., None], *arguments: Any) -> None:
        def guarded() -> None:
            # On an error the draft is closed and removed; otherwise it stays open for more.
            with ExitStack() as failing:
                failing.push(self._stack)
                work(*arguments)
                failing.pop_all()

        on_root(self._comm, guarded)


def save(path: PathLike, state: Any) -> None:
    """Write a `State`, with its spectrum if it has one. Collective."""
    names = [f.name for f in fields(state) if f.name not in ("model", "spectrum")]
    results = {name: getattr(state, name) for name in names if name[0] != "_"}
    results["error"] = state.error and asdict(state.error)
    texts = {name: json.dumps(plain(results[name])) for name in JSON_RESULTS if results[name]}
    stored = {
        "model": stored_model(state.model),
        "results": results | dict.fromkeys(JSON_RESULTS) | texts,
        "spectrum": state.spectrum and _stored_spectrum(state.spectrum),
    }
    writer = Writer.of_new(path, FORMAT, state._field.comm)
    writer.put("/", stored)
    writer.put_fields("/", state._symmetry, state._fields, state._complex)
    writer.put_cloud(state._cloud)
    if state.spectrum and (modes := state.spectrum._listed):
        channels = [field for mode in modes for field in mode._fields]
        writer.put_fields("spectrum", state._symmetry, channels, False)
    writer.close()


def _stored_spectrum(spectrum: Any) -> dict[str, Any]:
    modes, end = {}, 0
    for number, mode in enumerate(spectrum._listed, 1):
        modes[str(number)] = {name: getattr(mode, name) for name in MODE_VALUES} | {
            "lowest": mode in spectrum.modes,
            "unstable": mode in spectrum.unstable,
            "parities": mode._parities,
            "channels": (end, end := end + len(mode._fields)),
        }
    numbers = {"seconds": spectrum.seconds, "continuum": spectrum.continuum}
    return numbers | {"sectors": json.dumps(spectrum.sectors), "modes": modes}


def _stored_mesh(field: Field) -> dict[str, Any]:
    """Whole on rank 0. Collective."""
    if isinstance(field, GridField):
        lines = {"edges": field.grid.edges, "nodes": field.grid.nodes}
        arrays = {f"{name}_{axis}": x for name in lines for axis, x in enumerate(lines[name])}
        return {"kind": "grid"} | arrays
    assert isinstance(field, MeshField)
    data = mesh_data.gather(field.mesh)
    names = ("cell_type", "degree", "nodes", "cells")
    return {"kind": "cells"} | {name: getattr(data, name, None) for name in names}
