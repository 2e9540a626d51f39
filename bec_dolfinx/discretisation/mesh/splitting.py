"""Split a mesh's cells, and carry a field over to the new ones. The functions are collective."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem
from dolfinx import mesh as meshes

from bec_dolfinx.arrays import Array, Indices, Mask
from bec_dolfinx.discretisation.mesh.field import MeshField, at_points
from bec_dolfinx.inputs import mesh_data
from bec_dolfinx.inputs.mesh_cells import tabulate
from bec_dolfinx.parallel import on_root

SIMPLICES = ("triangle", "tetrahedron")
# A cell or a layer is split only if it holds this part of the worst one's indicator, or more.
MARKED = 0.02


@dataclass(frozen=True, eq=False)
class Parents:
    """The mesh that another was split from, with the other's `mesh_data.children`."""

    mesh: meshes.Mesh
    cells: Indices
    kinds: Indices
    corners: Array

    def copy(self, field: MeshField, function: fem.Function) -> None:
        """Interpolate a field on this mesh into a function on the split one."""
        space = function.function_space
        parts = field.comm.allgather((mesh_data.original_order(self.mesh), field.cellwise()))
        values, own = _in_order(parts), space.mesh.topology.original_cell_index
        nodes = tabulate(space.mesh.topology.cell_name(), 1, space.element.basix_element.points)[0]
        for kind, corners in enumerate(self.corners):
            chosen = self.kinds[own] == kind
            found = at_points(field.element, values[self.cells[own[chosen]]], 0, nodes @ corners)
            function.x.array[space.dofmap.list[chosen]] = found[:, 0]


Split = tuple[meshes.Mesh, Parents | None]


def split_marked(mesh: meshes.Mesh, marked: Mask) -> Split:
    """With the marked cells split, and as many more as keep the mesh joined."""
    dim, simplex = mesh.topology.dim, mesh.topology.cell_name() in SIMPLICES
    if simplex and mesh.geometry.cmaps[0].degree == 1:
        mesh.topology.create_entities(1)
        mesh.topology.create_connectivity(dim, 1)
        cells = np.flatnonzero(marked).astype(np.int32)
        edges = meshes.compute_incident_entities(mesh.topology, cells, dim, 1)
        return meshes.refine(mesh, edges)[0], None

    def halved(whole: mesh_data.MeshData, marked: Mask) -> Mask:
        if simplex:  # DOLFINx cannot split some curved ones alone
            return np.ones((len(marked), dim), dtype=bool)
        layers = mesh_data.layers(whole)
        return np.isin(layers, layers[marked])

    split = _split(mesh, marked, halved)
    assert split is not None
    return split


def split_worst(mesh: meshes.Mesh, errors: Array, aim: float, most: float) -> Split | None:
    """With the layers of quadrilaterals or hexahedra halved that keep the errors from their aim.

    Args:
        errors: For each of this rank's cells, and each of its axes.
        most: Give None if that takes more than so many times the cells.
    """

    def halved(whole: mesh_data.MeshData, errors: Array) -> Mask | None:
        layers = mesh_data.layers(whole)
        sums = np.bincount(layers.ravel(), errors.ravel())
        rising = np.sort(sums)
        least = rising[np.searchsorted(np.cumsum(rising)[:-1], aim)]
        # Layers that a symmetry makes equal go together.
        chosen = sums[layers] >= max(least / 2, MARKED * rising[-1])
        return chosen if (2 ** chosen.sum(axis=1)).mean() <= most else None

    return _split(mesh, errors, halved)


def _split(
    mesh: meshes.Mesh, cellwise: Any, halved: Callable[[mesh_data.MeshData, Any], Mask | None]
) -> Split | None:
    """Rank 0 decides, from the whole mesh and its cells' values, which axes of which to halve."""
    whole, comm = mesh_data.gather(mesh), mesh.comm
    parts = comm.gather((mesh_data.original_order(mesh), cellwise))
    made: list[mesh_data.MeshData | None] = [None]

    def work() -> tuple[Indices, Indices, Array] | None:
        assert whole is not None and parts is not None
        if (axes := halved(whole, _in_order(parts))) is None:
            return None
        made[0] = mesh_data.subdivide(whole, axes)
        return mesh_data.children(whole, axes)

    children = on_root(comm, work)
    return children and (mesh_data.distribute(made[0], comm), Parents(mesh, *children))


def _in_order(parts: list[tuple[Indices, Any]]) -> Any:
    """All ranks' values for their cells, in the order of `mesh_data.gather`."""
    order, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    return values[np.argsort(order, kind="stable")]
