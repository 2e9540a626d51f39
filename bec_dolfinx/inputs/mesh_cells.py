"""The reference cells, and the maps between them and a mesh's cells."""

import math
from typing import Any

import basix
import numpy as np

from bec_dolfinx.arrays import Array, Indices, Mask

DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}

# Basis values this near a whole number are made whole, so that nodes on an axis stay exactly on it.
_BASIS_ROUND_OFF = 1e-11
# Newton steps that invert a cell's map; a few suffice for any cell that is not tangled.
_STEPS = 12
# After a step this short, the next would be under rounding.
_ARRIVED = 1e-7
# How far outside the reference cell those steps may go.
_STRAY = 0.25


def node_count(cell_type: str, degree: int) -> int:
    """Return the number of nodes in one cell."""
    dim, simplex = DIMENSIONS[cell_type], cell_type in ("triangle", "tetrahedron")
    return math.comb(degree + dim, dim) if simplex else (degree + 1) ** dim


def element(
    cell_type: str, degree: int, variant: basix.LagrangeVariant = basix.LagrangeVariant.equispaced
) -> basix.finite_element.FiniteElement:
    """Return the element that maps the reference cell onto a mesh's cells."""
    return basix.create_element(basix.ElementFamily.P, basix.CellType[cell_type], degree, variant)


def reference_nodes(cell_type: str, degree: int) -> Array:
    """Return the nodes of the reference cell, in the order of `MeshData.cells`."""
    return np.array(element(cell_type, degree).points)


def tabulate(
    cell_type: str,
    degree: int,
    points: Array,
    variant: basix.LagrangeVariant = basix.LagrangeVariant.equispaced,
) -> Array:
    """Return the geometry's basis, then its derivatives: shape (1 + dimension, points, nodes)."""
    table = element(cell_type, degree, variant).tabulate(1, np.ascontiguousarray(points))[..., 0]
    return np.where(np.abs(table - np.rint(table)) < _BASIS_ROUND_OFF, np.rint(table), table)


def orthonormal_basis(element: Any, derivatives: int, points: Array) -> Array:
    """Of shape (derivatives, polynomials, points); far cheaper than the element's own basis."""
    kind = (element.cell_type, element.polyset_type, element.embedded_superdegree)
    return np.asarray(basix.polynomials.tabulate_polynomial_set(*kind, derivatives, points))


def pull_back(
    element: Any, maps: Array, cells: Indices, points: Array, start: Array
) -> tuple[Array, Mask]:
    """Invert the maps of cells by Newton's method, each at one point.

    DOLFINx's `pull_back` takes one cell at a time, and raises an error where it does not converge,
    as it need not for a point outside a curved cell.

    Args:
        element: The Basix element of the geometry.
        maps: Each cell's map in the orthonormal basis, of shape (cells, dimension, polynomials).
        cells: The cell of each point.
        points: Coordinates, of shape (n, dimension).
        start: A first guess of the result.

    Returns:
        The points' places in the reference cell, and which converged. The others are extrapolated.
    """
    places, aims = np.clip(start, -_STRAY, 1 + _STRAY), start.copy()
    active, arrived = np.arange(len(points)), np.zeros(len(points), dtype=bool)
    by_cell = np.ascontiguousarray(maps.transpose(1, 2, 0))
    for _ in range(_STEPS):
        if len(active) == 0:
            break
        table = orthonormal_basis(element, 1, places[active])
        mapped = np.einsum("apn,dpn->nad", by_cell.take(cells[active], axis=2), table)
        miss, jacobians = points[active] - mapped[:, :, 0], mapped[:, :, 1:]
        jacobians[np.linalg.det(jacobians) == 0] = np.eye(points.shape[1])
        step = np.linalg.solve(jacobians, miss[..., None])[..., 0]
        aims[active] = places[active] + step
        moved = np.clip(aims[active], -_STRAY, 1 + _STRAY)
        # A point that stays pressed against these bounds is in another cell.
        pressed = ((moved == places[active]) & (np.abs(step) > _STRAY / 10)).any(axis=1)
        places[active], arrived[active] = moved, np.abs(step).max(axis=1) < _ARRIVED
        active = active[~arrived[active] & ~pressed]
    return aims, arrived
