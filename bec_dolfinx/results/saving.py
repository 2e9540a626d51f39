"""Write a saved state: one HDF5 file, laid out as docs/files.md says."""

import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from importlib import import_module
from typing import Any

import h5py
import numpy as np

from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.mesh.field import MeshField
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.inputs import mesh_data
from bec_dolfinx.parallel import on_root
from bec_dolfinx.physics.model import Model
from bec_dolfinx.results.files import PathLike, deferring_errors, replacing
from bec_dolfinx.results.json_values import plain
from bec_dolfinx.results.stored_model import stored_model
from bec_dolfinx.results.stored_values import write_values

FORMAT, FORMAT_VERSION = "bec_dolfinx state", 2
# The results that may hold anything, and so are stored as JSON.
JSON_RESULTS = ("lab", "further")
_LIBRARIES = ("bec_dolfinx", "dolfinx", "basix", "ffcx", "ufl", "petsc4py", "numpy", "h5py")


def channel_name(index: int) -> str:
    """The dataset of a channel."""
    return f"field/phi_{index}" if index else "field/phi"


def save(
    path: PathLike,
    model: Model,
    results: dict[str, Any],
    symmetry: Symmetry,
    channels: Sequence[Field],
    is_complex: bool,
) -> None:
    """Write fields that share a mesh. Rank 0 does the writing, a slab at a time. Collective."""
    first, comm = channels[0], channels[0].comm
    axes = [
        {"cartesian": a.cartesian, "folded": a.half_axis, "periodic": a.periodic}
        for a in symmetry.axes
    ]
    texts = {name: json.dumps(plain(results[name])) for name in JSON_RESULTS if results[name]}
    contents: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "versions": {name: import_module(name).__version__ for name in _LIBRARIES},
        "model": stored_model(model),
        "results": results | dict.fromkeys(JSON_RESULTS) | texts,
        "mesh": {"symmetry": symmetry.name, "axes": json.dumps(axes)} | _stored_mesh(first),
        "field": {
            "degree": first.degree,
            "components": len(channels) // (1 + is_complex),
            "complex": is_complex,
            "reference_points": first.element.points if isinstance(first, MeshField) else None,
        },
    }
    stack = ExitStack()
    opened: list[h5py.File] = []

    def writing(work: Callable[..., None], *arguments: Any) -> None:
        def guarded() -> None:
            # On an error the draft is closed and removed; otherwise it stays open for more.
            with stack:
                work(*arguments)
                kept = stack.pop_all()
            stack.push(kept)

        on_root(comm, guarded)

    def begin() -> None:
        draft = stack.enter_context(deferring_errors(stack.enter_context(replacing(path))))
        # This version of the layout has checksums on its attributes too.
        opened.append(stack.enter_context(h5py.File(draft, "w", libver=("v110", "v110"))))
        # Of variable length, as release 0.1 needs to see that the file is a newer one of ours.
        opened[0].attrs["format"] = FORMAT
        write_values(opened[0], contents)

    def put_slab(name: str, shape: tuple[int, ...], low: int, slab: np.ndarray) -> None:
        opened[0].require_dataset(name, shape, float, fletcher32=True)[low : low + len(slab)] = slab

    def put_cells(name: str, parts: Any) -> None:
        original, values = (np.concatenate(part) for part in zip(*parts, strict=True))
        if len(original) == len(values):  # the order that `mesh_data.gather` gives the cells
            values = values[np.argsort(original, kind="stable")]
        write_values(opened[0], {name: values})

    writing(begin)
    for index, field in enumerate(channels):
        if isinstance(field, GridField):
            for low, high in zip(field.starts, field.starts[1:], strict=False):
                slab = field.planes(low, high if comm.rank == 0 else low)
                writing(put_slab, channel_name(index), field.grid.shape, low, slab)
        else:
            assert isinstance(field, MeshField)
            values = field.cellwise()
            parts = comm.gather((field.mesh.topology.original_cell_index[: len(values)], values))
            writing(put_cells, channel_name(index), parts)
    on_root(comm, stack.close)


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
