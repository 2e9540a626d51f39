"""From the nodal values of every cell to values and slopes at its quadrature points, and back.

Arrays have one row for each cell. Slopes are along the reference cell's axes.
"""

from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import basix
import numpy as np
from numpy.polynomial import legendre

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.banded import on_one_axis
from bec_dolfinx.inputs.mesh_cells import orthonormal_basis

# Values in one product: enough for BLAS to be efficient, few enough to stay in the cache.
_DENSE_CHUNK, _TENSOR_CHUNK = 250_000, 20_000


class DenseTables:
    """Each basis function at each point, for any kind of cell.

    Args:
        element: A Basix element.
        change: Of shape (nodes, nodes), the nodal values of another basis to use in its place.
    """

    def __init__(self, element: Any, points: Array, change: Array | None = None) -> None:
        self._element, self._points = element, points
        series = element.coefficient_matrix.T
        self._series = series if change is None else series @ change
        self._values = orthonormal_basis(element, 0, points)[0].T @ self._series

    def values(self, cellwise: Array) -> Array:
        return cellwise @ self._values.T

    def integrals(self, weighted: Array) -> Array:
        """The transpose of `values`."""
        return weighted @ self._values

    def slopes(self, cellwise: Array) -> Array:
        """Of shape (cells, axes, points)."""
        return np.tensordot(cellwise, self._slopes, (1, 2))

    def slope_integrals(self, weighted: Array) -> Array:
        """The transpose of `slopes`."""
        return np.tensordot(weighted, self._slopes, 2)

    def product(self, cellwise: Array, metric: Array, weighted: Array | None) -> Array:
        """Each cell's stiffness and weighted mass matrices, times its nodal values.

        Args:
            metric: Of shape (cells, axes, axes, points), or with one point for affine cells.
        """
        table, result = self._slopes_for(metric), np.empty(cellwise.shape)
        step = max(_DENSE_CHUNK // len(self._points), 128)
        for cells in (slice(start, start + step) for start in range(0, len(cellwise), step)):
            slopes = np.tensordot(cellwise[cells], table, (1, 2))
            result[cells] = np.tensordot(_fluxes(metric[cells], slopes), table, 2)
            if weighted is not None:
                result[cells] += self.integrals(weighted[cells] * self.values(cellwise[cells]))
        return result

    def mass_diagonal(self, weighted: Array) -> Array:
        return weighted @ self._values**2

    def stiffness_diagonal(self, metric: Array) -> Array:
        table, result = self._slopes_for(metric), np.zeros((len(metric), self._element.dim))
        for a, b in combinations_with_replacement(range(len(table)), 2):
            products = (table[a] * table[b]).reshape(metric.shape[3], -1, table.shape[2])
            result += (1 + (a != b)) * metric[:, a, b] @ products.sum(axis=1)
        return result

    def _slopes_for(self, metric: Array) -> Array:
        return self._slopes if metric.shape[3] > 1 else self._slope_series

    @cached_property
    def _slopes(self) -> Array:
        return orthonormal_basis(self._element, 1, self._points)[1:].mT @ self._series

    @cached_property
    def _slope_series(self) -> Array:
        """The slopes in orthonormal polynomials, which are far fewer than the points."""
        cell, degree = self._element.cell_type, self._element.degree
        points, weights = basix.make_quadrature(cell, 2 * degree - 2)
        kind = basix.PolynomialType.legendre
        lower = basix.tabulate_polynomials(kind, cell, degree - 1, points) * weights
        return np.asarray(lower @ orthonormal_basis(self._element, 1, points)[1:].mT @ self._series)


class TensorTables:
    """Tables for hexahedra, applied one axis at a time, which saves a factor of degree squared."""

    def __init__(self, element: Any, points: Array) -> None:
        degree, line = element.degree, points[: round(len(points) ** (1 / 3)), 2]
        nodes = np.sort(element.points[(element.points[:, 1:] == 0).all(axis=1), 0])
        places = np.abs(element.points[..., None] - nodes).argmin(axis=2)
        self._places = np.ravel_multi_index(tuple(places.T), (degree + 1,) * 3)
        self._order = np.argsort(self._places)

        def polynomials(x: Array, degree: int) -> Array:
            return np.asarray(legendre.legvander(2 * x - 1, degree))

        self._basis: Array = polynomials(line, degree) @ np.linalg.inv(polynomials(nodes, degree))
        # The points outnumber the nodes, so the slopes follow from the values at them.
        series = np.linalg.inv(polynomials(line, len(line) - 1))
        self._slope: Array = 2 * polynomials(line, len(line) - 2) @ legendre.legder(series)

    def values(self, cellwise: Array) -> Array:
        return _on_each_axis(cellwise[:, self._order], [self._basis.T] * 3)

    def integrals(self, weighted: Array) -> Array:
        return _on_each_axis(weighted, [self._basis] * 3)[:, self._places]

    def slopes(self, cellwise: Array) -> Array:
        return self._differentiated(self.values(cellwise))

    def slope_integrals(self, weighted: Array) -> Array:
        return self.integrals(self._diverged(weighted))

    def product(self, cellwise: Array, metric: Array, weighted: Array | None) -> Array:
        result, step = np.empty(cellwise.shape), max(_TENSOR_CHUNK // metric.shape[3], 1)
        for cells in (slice(start, start + step) for start in range(0, len(cellwise), step)):
            values = self.values(cellwise[cells])
            summed = self._diverged(_fluxes(metric[cells], self._differentiated(values)))
            if weighted is not None:
                summed += weighted[cells] * values
            result[cells] = self.integrals(summed)
        return result

    def mass_diagonal(self, weighted: Array) -> Array:
        return _on_each_axis(weighted, [self._basis**2] * 3)[:, self._places]

    def stiffness_diagonal(self, metric: Array) -> Array:
        tables = (self._basis, self._slope @ self._basis)
        parts = (
            (1 + (a != b))
            * _on_each_axis(metric[:, a, b], [tables[a == c] * tables[b == c] for c in range(3)])
            for a, b in combinations_with_replacement(range(3), 2)
        )
        return np.asarray(sum(parts))[:, self._places]

    def _differentiated(self, values: Array) -> Array:
        slopes = [on_one_axis(self._slope, values, axis, 3) for axis in range(3)]
        return np.asarray(np.stack(slopes, axis=1))

    def _diverged(self, fluxes: Array) -> Array:
        return np.asarray(sum(on_one_axis(self._slope.T, fluxes[:, a], a, 3) for a in range(3)))


def cell_tables(element: Any, points: Array) -> DenseTables | TensorTables:
    """The faster kind for this element, at the points of Basix's default rule."""
    tensor = element.cell_type == basix.CellType.hexahedron
    return (TensorTables if tensor else DenseTables)(element, points)


def _fluxes(metric: Array, slopes: Array) -> Array:
    if metric.shape[3] == 1:
        return metric[..., 0] @ slopes
    return np.asarray(np.einsum("cabq,cbq->caq", metric, slopes))


def _on_each_axis(cubes: Array, matrices: list[Array]) -> Array:
    """Each product takes the first axis and puts the new one last, so three restore the order."""
    count, size = cubes.shape
    for matrix in matrices:
        cubes = cubes.reshape(count, len(matrix), size // len(matrix)).mT @ matrix
        size = cubes.shape[1] * cubes.shape[2]
    return cubes.reshape(count, size)
