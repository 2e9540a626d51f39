"""Tensor-product grids of Lagrange cells, with nodes at the Gauss-Lobatto points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import basix
import numpy as np
from numpy.polynomial import legendre

from bec_dolfinx.arrays import Array, Indices
from bec_dolfinx.discretisation.grid.banded import Banded
from bec_dolfinx.discretisation.symmetry import Symmetry

# A point this far outside the box, relative to its length, is on its wall but for rounding.
_ON_THE_WALL = 1e-13
# How far a cell's end points are drawn in, relative to its width, so that each cell sees its own
# side of a step in the potential.
_INSIDE = 1e-11
# Nearer than this to a node, the reciprocal of the distance could overflow.
_AT_A_NODE = 1e-100
# Interpolation matrices that a grid keeps: each point of a sweep asks for the same few.
_REMEMBERED = 16

Rule = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class Grid:
    """The cell edges along each axis, and the polynomial degree.

    Attributes:
        far_error: The part of a convolution's energy that the cells beyond these may miss.
        cut_by_steps: Whether steps in the potential run through the cells.
    """

    edges: tuple[Array, ...]
    degree: int
    far_error: float = 1e-13
    cut_by_steps: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each axis."""
        return tuple((len(edges) - 1) * self.degree + 1 for edges in self.edges)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.shape)

    @property
    def box(self) -> Array:
        """The (axes, 2) bounds."""
        return np.array([edges[[0, -1]] for edges in self.edges])

    @cached_property
    def nodes(self) -> tuple[Array, ...]:
        """The nodes along each axis."""
        points, _ = lobatto(self.degree + 1)
        return tuple(
            np.append(composite(edges, (points[:-1], points[:-1]))[0], edges[-1])
            for edges in self.edges
        )

    def moved(self, stretch: Array, shift: Array) -> "Grid":
        """With each coordinate x at stretch * x + shift."""

        def mapped(lines: tuple[Array, ...]) -> tuple[Array, ...]:
            return tuple(s * x + d for x, s, d in zip(lines, stretch, shift, strict=True))

        other = replace(self, edges=mapped(self.edges))
        vars(other)["nodes"] = mapped(self.nodes)
        return other

    def interpolation(self, axis: int, points: Array) -> Banded:
        """The matrix from the nodal values along an axis to the values at these points."""
        key = (axis, points.tobytes())
        if key not in self._interpolations:
            if len(self._interpolations) >= _REMEMBERED:
                self._interpolations.clear()
            self._interpolations[key] = Banded(*self.basis(axis, points))
        return self._interpolations[key]

    @cached_property
    def _interpolations(self) -> dict[tuple[int, bytes], Banded]:
        return {}

    def basis(self, axis: int, points: Array) -> tuple[Indices, Array]:
        """For each point, its cell's first node and that cell's basis values; zeros outside."""
        edges = self.edges[axis]
        cell = np.clip(np.searchsorted(edges, points, "right") - 1, 0, len(edges) - 2)
        local = np.clip((points - edges[cell]) / (edges[cell + 1] - edges[cell]), 0, 1)
        # The barycentric formula, which is exact at the nodes: a wall's value stays exactly zero.
        offsets = local[:, None] - lobatto(self.degree + 1)[0]
        hits = np.abs(offsets) < _AT_A_NODE
        terms = _barycentric_weights(self.degree) / np.where(hits, 1.0, offsets)
        terms = np.where(hits.any(axis=1, keepdims=True), hits, terms)
        slack = _ON_THE_WALL * (edges[-1] - edges[0])
        inside = (points >= edges[0] - slack) & (points <= edges[-1] + slack)
        values = terms * (inside / terms.sum(axis=1))[:, None]
        return cell * self.degree, values


def free_lines(grid: Grid, symmetry: Symmetry, orders: tuple[int, ...]) -> list[Array]:
    """Along each axis, 1 at the nodes where a field of these orders may vary, and else 0."""
    lines = [np.ones(count) for count in grid.shape]
    for line, axis, order in zip(lines, symmetry.axes, orders, strict=True):
        line[[0, -1]] = axis.is_open(order)
    return lines


def repeated(grid: Grid, symmetry: Symmetry, places: Sequence[Indices]) -> Indices:
    """The flat index of the node that each of these repeats along periodic axes, or its own."""
    triples = zip(places, grid.shape, symmetry.axes, strict=True)
    lower = [index % (count - 1) if axis.wraps else index for index, count, axis in triples]
    return np.ravel(np.ravel_multi_index(lower, grid.shape))


@cache
def lobatto(count: int) -> Rule:
    """Gauss-Lobatto points and weights on (0, 1)."""
    points, weights = _rule(basix.QuadratureType.gll, 2 * count - 3)
    points[[0, -1]] = 0, 1  # exactly, so that a field stays zero on a wall
    return points, weights


@cache
def gauss(count: int) -> Rule:
    """Gauss points and weights on (0, 1)."""
    return _rule(basix.QuadratureType.gauss_jacobi, 2 * count - 1)


def _rule(kind: basix.QuadratureType, exactness: int) -> Rule:
    points, weights = basix.make_quadrature(basix.CellType.interval, exactness, kind)
    order = np.argsort(points[:, 0])
    return points[order, 0], weights[order]


def lobatto_inside(count: int) -> Rule:
    """The Gauss-Lobatto rule with its end points just inside the cell."""
    points, weights = lobatto(count)
    return np.clip(points, _INSIDE, 1 - _INSIDE), weights


@cache
def to_legendre(degree: int) -> Array:
    """The matrix from one cell's nodal values to its Legendre coefficients."""
    return np.asarray(np.linalg.inv(legendre.legvander(2 * lobatto(degree + 1)[0] - 1, degree)))


@cache
def differentiation(degree: int) -> Array:
    """The matrix from a unit cell's nodal values to the slopes at its nodes."""
    polynomials = legendre.legvander(2 * lobatto(degree + 1)[0] - 1, degree - 1)
    slopes = 2 * polynomials @ legendre.legder(to_legendre(degree))
    # A constant has no slope; rounding in the rows' sums would act as a false potential.
    return np.asarray(slopes - np.diag(slopes.sum(axis=1)))


@cache
def _barycentric_weights(degree: int) -> Array:
    nodes = lobatto(degree + 1)[0]
    return np.asarray(1 / (nodes[:, None] - nodes + np.eye(degree + 1)).prod(axis=1))


def composite(edges: Array, rule: Rule) -> Rule:
    """A rule repeated in every cell."""
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * rule[0]).ravel(), (widths * rule[1]).ravel()


def subdivided(edges: Array, parts: Array | int) -> Array:
    """With each cell cut into so many equal parts."""
    places = np.append(0, np.cumsum(np.broadcast_to(parts, len(edges) - 1)))
    return np.asarray(np.interp(np.arange(places[-1] + 1), places, edges))


def join(cellwise: Array) -> Array:
    """Add values of shape (cells, degree + 1) into one for each node."""
    cells, width = cellwise.shape
    result = np.append(cellwise[:, :-1], 0.0)
    result[(width - 1) * np.arange(1, cells + 1)] += cellwise[:, -1]
    return result


def lattice(lines: Sequence[np.ndarray]) -> Array:
    """All combinations of the lines' points, as an array of shape (axes, n) in C order."""
    points = np.empty((len(lines), *(len(line) for line in lines)))
    for row, line in zip(points, np.ix_(*lines), strict=True):
        row[...] = line
    return points.reshape(len(lines), -1)
