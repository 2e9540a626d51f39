"""The stiffness and Gauss-Lobatto mass along one axis of a grid."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from bec_dolfinx.arrays import Array, Indices, PointFunction
from bec_dolfinx.discretisation.grid.cells import (
    composite,
    differentiation,
    gauss,
    join,
    lobatto,
    to_legendre,
)
from bec_dolfinx.discretisation.symmetry import Axis

# A node at r = 0 has no mass. Where a positive one is needed, it gets this part of its neighbour's.
_AXIS_MASS = 0.01


@dataclass(frozen=True, eq=False)
class AxisOperators:
    """One axis's share of the tensor-product operators.

    Attributes:
        first, entries: The rows of -1/2 Lap, as `Banded` takes them.
        mass: The diagonal mass matrix.
        volume: The same, made positive at r = 0.
    """

    first: Indices
    entries: Array
    mass: Array
    volume: Array

    @property
    def diagonal(self) -> Array:
        """The stiffness matrix's diagonal."""
        rows = np.arange(len(self.first))
        return self.entries[rows, rows - self.first]

    def stretched(self, factor: float, axis: Axis) -> "AxisOperators":
        """The operators of cells that are so many times as long."""
        grown = factor ** len(axis.cartesian)
        entries = self.entries * (grown / factor**2)
        return AxisOperators(self.first, entries, self.mass * grown, self.volume * grown)

    def dense(self) -> Array:
        """The stiffness matrix."""
        matrix = np.zeros((len(self.first),) * 2)
        np.put_along_axis(matrix, self._columns, self.entries, axis=1)
        return matrix

    def sparse(self) -> Any:
        """The same as a SciPy array."""
        from scipy import sparse

        starts = self.entries.shape[1] * np.arange(len(self.first) + 1)
        matrix = sparse.csr_array((self.entries.ravel(), self._columns.ravel(), starts), copy=True)
        matrix.eliminate_zeros()
        return matrix

    @property
    def _columns(self) -> Indices:
        return self.first[:, None] + np.arange(self.entries.shape[1])


def axis_operators(edges: Array, degree: int, axis: Axis) -> AxisOperators:
    """The operators on these cells, with the axis's weight."""
    left, widths = edges[:-1, None, None], np.diff(edges)[:, None, None]
    cellwise = (axis.factor / widths) * sum(
        math.comb(axis.power, k) * left ** (axis.power - k) * widths**k * moment
        for k, moment in enumerate(_unit_stiffness(degree)[: axis.power + 1])
    )
    return _with_mass(cellwise, axis_masses(edges, degree, axis.weight))


def collocated_operators(
    edges: Array, degree: int, weight: PointFunction, factor: float
) -> AxisOperators:
    """The operators for any weight, by quadrature on the nodes, with a factor on the gradient."""
    masses, slopes = axis_masses(edges, degree, weight), differentiation(degree)
    scaled = factor / 2 * masses / np.diff(edges)[:, None] ** 2
    return _with_mass(slopes.T * scaled[:, None] @ slopes, masses)


def axis_masses(edges: Array, degree: int, weight: PointFunction) -> Array:
    """The volume that each node of each cell stands for."""
    points, weights = composite(edges, lobatto(degree + 1))
    return (weights * weight(points)).reshape(-1, degree + 1)


def _with_mass(stiffness: Array, masses: Array) -> AxisOperators:
    mass = join(masses)
    neighbours = mass[[1, *range(len(mass) - 1)]]
    return AxisOperators(
        *_joined(stiffness), mass, np.where(mass > 0, mass, _AXIS_MASS * neighbours)
    )


def with_slope(operators: AxisOperators, degree: int) -> AxisOperators:
    """On a whole axis, the operators with d/dx in place of -1/2 Lap."""
    # The antisymmetric part. The rest cancels between cells, and is zero on a wall.
    half = lobatto(degree + 1)[1][:, None] * differentiation(degree) / 2
    cellwise = np.broadcast_to(half - half.T, ((len(operators.mass) - 1) // degree, *half.shape))
    return replace(operators, entries=_joined(cellwise)[1])


def _joined(cellwise: Array) -> tuple[Indices, Array]:
    """The rows of the matrix that is the sum of the cells', as `Banded` takes them."""
    degree = cellwise.shape[1] - 1
    count = len(cellwise) * degree + 1
    width = min(2 * degree + 1, count)
    first = np.clip((np.arange(count) - 1) // degree * degree, 0, count - width)
    nodes = degree * np.arange(len(cellwise))[:, None] + np.arange(degree + 1)
    entries = np.zeros((count, width))
    rows = nodes[:, :, None]
    np.add.at(entries, (rows, nodes[:, None, :] - first[rows]), cellwise)
    return first, entries


@cache
def _unit_stiffness(degree: int) -> list[Array]:
    """The gradient term's matrices on the cell (0, 1), with the weights 1, x and x^2."""
    points, weights = gauss(degree + 1)
    slopes = legendre.legvander(2 * points - 1, degree - 1) @ legendre.legder(to_legendre(degree))
    moments = []
    for power in range(3):
        matrix = 2 * slopes.T * (weights * points**power) @ slopes
        matrix = (matrix + matrix.T) / 2
        # A constant has no gradient; rounding in the rows' sums would act as a false potential.
        moments.append(matrix - np.diag(matrix.sum(axis=1)))
    return moments
