"""Find the cell that holds a point, and the place in it, on curved cells too.

`dolfinx.geometry` takes a curved cell for the convex hull of its nodes, so near a curved wall it
misses points of the mesh and finds points outside it.
"""

from typing import Any

import basix
import numpy as np

from bec_dolfinx.arrays import Array, Indices
from bec_dolfinx.inputs.mesh_cells import orthonormal_basis as orthonormal_basis
from bec_dolfinx.inputs.mesh_cells import pull_back

# A point this far outside the reference cell still counts as in it.
_INSIDE = 1e-9
# A curved cell may bulge past its nodes' bounding box by this part of the box.
_BULGE = 0.15
# The order of the quadrature rule whose points serve as each cell's sample points, for each degree.
_LANDMARK_ORDER = 3

Found = tuple[Indices, Indices, Array]


class Locator:
    """For cells with nodes of shape (cells, nodes, dim), mapped by a Basix element."""

    def __init__(self, nodes: Array, element: Any) -> None:
        from scipy.spatial import KDTree

        self._element, self._tree_of = element, KDTree
        self._shapes = nodes.transpose(0, 2, 1) @ element.coefficient_matrix
        self._centres = (nodes.max(axis=1) + nodes.min(axis=1)) / 2
        self._reach = np.ptp(nodes, axis=1) * (0.5 + _BULGE)
        self._marks = basix.make_quadrature(element.cell_type, _LANDMARK_ORDER * element.degree)[0]
        self._samples = element.tabulate(0, self._marks)[0, :, :, 0] @ nodes
        self._tree = KDTree(self._samples.reshape(-1, nodes.shape[2]))

    def __call__(self, points: Array) -> Found:
        """The points, of shape (n, dim), that lie in a cell; those cells; the places in them."""
        cells, marks = np.divmod(self._tree.query(points)[1], len(self._marks))
        first = self._pulled_back(points, np.arange(len(points)), cells, self._marks[marks])
        # The others are outside, or beside a face: each cell near enough gets a try.
        rest = np.setdiff1d(np.arange(len(points)), first[0])
        tree = self._tree_of(points[rest])
        near = tree.query_ball_point(self._centres, self._reach.max(axis=1), p=np.inf)
        cells = np.repeat(np.arange(len(near)), [len(group) for group in near])
        rest = rest[np.concatenate([*near, []]).astype(np.int64)]
        boxed = (np.abs(points[rest] - self._centres[cells]) <= self._reach[cells]).all(axis=1)
        rest, cells = rest[boxed], cells[boxed]
        marks = ((self._samples[cells] - points[rest, None]) ** 2).sum(axis=2).argmin(axis=1)
        second = self._pulled_back(points, rest, cells, self._marks[marks])
        found, cells, places = (np.concatenate(both) for both in zip(first, second, strict=True))
        found, once = np.unique(found, return_index=True)
        return found, cells[once], places[once]

    def _pulled_back(self, points: Array, which: Indices, cells: Indices, places: Array) -> Found:
        """From pairs of a point and a cell, keep the ones in which the cell holds the point."""
        places, arrived = pull_back(self._element, self._shapes, cells, points[which], places)
        simplex = len(basix.geometry(self._element.cell_type)) == points.shape[1] + 1
        top = places.sum(axis=1) if simplex else places.max(axis=1)
        inside = arrived & (places.min(axis=1) >= -_INSIDE) & (top <= 1 + _INSIDE)
        return which[inside], cells[inside], places[inside]


def cell_nodes(mesh: Any, ghosts: bool = False) -> Array:
    """Of shape (cells, nodes of a cell, dim)."""
    dim = mesh.topology.dim
    count = None if ghosts else mesh.topology.index_map(dim).size_local
    return np.asarray(mesh.geometry.x[mesh.geometry.dofmaps[0][:count], :dim])


def geometry_element(mesh: Any) -> Any:
    """The Basix element that maps the cells."""
    return mesh.ufl_domain().ufl_coordinate_element().basix_element
