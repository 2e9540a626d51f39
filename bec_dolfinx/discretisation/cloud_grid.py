"""The quadrature of a thermal cloud, on a grid of its own. Every rank holds all of it.

The cloud reaches many times as far as the condensate, and nearly has a cusp at the edge of that.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.polynomial import legendre

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.grid.cells import composite, gauss, lattice, subdivided
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.errors import NoStateError

# The points in a cell: of the rule that counts and those that check it, and of a rough one.
ORDERS, ROUGH = (9, 8, 7), 4
_MOST_POINTS, _MOST_ROUNDS = 8_000_000, 60
_MARGIN = 1.5
# A cloud that goes on for so many times the condensate's box has no end.
_FARTHEST = 1e5
# The factor by which each new cell widens the grid.
_GROWTH = 1.5


@dataclass(frozen=True, eq=False)
class CloudPoints:
    """A rule on the grid: its points and volumes along each axis, and the potential at all."""

    lines: list[Array]
    volumes: list[Array]
    potential: Array

    def integral(self, values: Array) -> float:
        return float(self.marginal(values, 0).sum())

    def marginal(self, values: Array, axis: int) -> Array:
        """The part of the integral at each point along one axis."""
        others = [volumes for a, volumes in enumerate(self.volumes) if a != axis]
        return reduce(np.matmul, others[::-1], np.moveaxis(values, axis, 0)) * self.volumes[axis]


Density = Callable[[CloudPoints], Array]


class CloudGrid:
    """Cells over the reduced domain, which grow outward and are split as the density asks.

    Args:
        potential: At Cartesian points, and infinite where there are no atoms.
        walls: Whether the first edges' ends are walls.
    """

    def __init__(
        self, symmetry: Symmetry, potential: PointFunction, edges: Sequence[Array], walls: bool
    ) -> None:
        self.symmetry, self.potential, self.edges = symmetry, potential, list(edges)
        self._ends = [
            () if walls or axis.periodic else (-1,) if axis.half_axis else (0, -1)
            for axis in symmetry.axes
        ]
        self._first, self._known = max(map(np.ptp, edges)), dict[int, CloudPoints]()

    def points(self, order: int) -> CloudPoints:
        """Gauss's rule with so many points in each cell."""
        if order not in self._known:
            lines, weights = zip(*(composite(e, gauss(order)) for e in self.edges), strict=True)
            three = zip(self.symmetry.axes, lines, weights, strict=True)
            self._known[order] = self.on(lines, [w * axis.weight(q) for axis, q, w in three])
        return self._known[order]

    def on(self, lines: Sequence[Array], volumes: Sequence[Array] = ()) -> CloudPoints:
        """Any lines of points."""
        values = self.potential(self.symmetry.lift(lattice(lines)))
        return CloudPoints(list(lines), list(volumes), values.reshape(list(map(len, lines))))

    def fit(self, density: Density, aim: float) -> tuple[float, float]:
        """The integral of a density and its error, which is under the aim if that can be had."""
        beyond = self._grow(density, aim / 30)
        for _ in range(_MOST_ROUNDS):
            rules = [(self.points(order), order) for order in ORDERS]
            values = [(rule, order, density(rule)) for rule, order in rules]
            gaps, marks = [], []
            for axis in range(len(self.edges)):
                parts = [rule.marginal(n, axis).reshape(-1, order) for rule, order, n in values]
                sums = np.array([each.sum(axis=1) for each in parts])
                gaps.append(np.ptp(sums, axis=0))
                # A gap may be another axis's fault, but then the marginal is smooth along this one.
                highest = legendre.legvander(2 * gauss(ORDERS[0])[0] - 1, ORDERS[0] - 1)[:, -2:]
                marks.append(np.minimum(gaps[-1], np.abs(parts[0] @ highest).sum(axis=1)))
            # Where a cusp crosses the cells their errors are as if random, and else they add up.
            gap = max(*map(np.linalg.norm, gaps), np.ptp(sums.sum(axis=1)))
            whole, error = float(parts[0].sum()), beyond + _MARGIN * float(gap)
            cuts = [1 + (each > max(map(np.max, marks)) / 10) for each in marks]
            if error <= aim or math.prod(ORDERS[0] * each.sum() for each in cuts) > _MOST_POINTS:
                break
            self.edges, self._known = list(map(subdivided, self.edges, cuts)), {}
        return whole, error

    def _grow(self, density: Density, little: float) -> float:
        """Add cells until the outermost hold little, and return what may lie beyond them."""
        while True:
            rule, beyond, before = self.points(ROUGH), 0.0, list(self.edges)
            values = density(rule)
            for axis, ends in enumerate(self._ends):
                along, edges = (
                    rule.marginal(values, axis) / np.tile(gauss(ROUGH)[1], len(before[axis]) - 1),
                    before[axis],
                )
                step = (_GROWTH - 1) * np.ptp(edges) / len(ends or [0])
                for end in ends:
                    # As if the density at the outermost point went on for another cell.
                    share = along[end] * step / np.diff(edges)[end]
                    beyond += share
                    if share > little * min(rule.integral(values), 1):
                        further = edges[end] + (step if end else -step)
                        self.edges[axis] = np.sort(np.append(self.edges[axis], further))
            if all(a is b for a, b in zip(before, self.edges, strict=True)):
                return beyond
            self._known = {}
            if max(map(np.ptp, self.edges)) > _FARTHEST * self._first:
                raise NoStateError(
                    "the trap does not confine the thermal cloud, which spreads without end, as "
                    "along a beam that nothing tilts: add gravity, a weak trap, or a box with walls"
                )
