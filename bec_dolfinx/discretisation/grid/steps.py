"""A potential whose steps cut through the cells of a grid.

Sampled at the nodes, such a step seems to stand on one, and the error falls only as their spacing.
Here each node gets the integral of the potential times its basis function, over its weight. The
error then falls as the cube of the spacing, as fast as the field's own kink allows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from bec_dolfinx.arrays import Array, Indices, PointFunction
from bec_dolfinx.discretisation.grid.cells import (
    Rule,
    composite,
    gauss,
    lattice,
    lobatto_inside,
    to_legendre,
)

# Halvings of the interval that holds a step.
_BISECTIONS = 26
# Halving an interval leaves a step's bend as it is, and a quarter of a smooth function's.
_PERSISTS = 0.6
# Relative to the values, a bend that rounding can make.
_NOISE = 1e-9
# Across the axis on which steps are located: the lines that tell whether a cell is cut, and by the
# number of axes, the parts of a cut cell that get a Gauss rule each.
_TRIAL_LINES, _PIECES = 3, {2: 4, 3: 2}
# Points at which the potential is evaluated at a time.
_BATCH = 500_000
# The part of a node's kinetic energy by which its value may undercut the potential's least nearby.
_UNDERCUT = 0.25


def find_steps(
    function: PointFunction, points: Array, axis: int
) -> tuple[Array, Indices, Array, Array]:
    """The steps along one axis, between neighbours in rows of points of shape (axes, rows, n).

    Returns:
        The values at the points; and for each step its row, its position and its height.
    """
    count = points.shape[2]
    values = function(points.reshape(len(points), -1)).reshape(-1, count)
    rows = np.arange(len(values)).repeat(count - 1)
    low, high, first, last = (
        each.ravel() for whole in (points[axis], values) for each in (whole[:, :-1], whole[:, 1:])
    )
    least = np.zeros(len(rows))
    for _ in range(_BISECTIONS):
        if len(rows) == 0:
            break
        middles = points[:, rows, 0]
        middles[axis] = (low + high) / 2
        middle = function(middles)
        bend = np.abs(first + last - 2 * middle)
        kept = np.flatnonzero(bend > np.maximum(least, _NOISE * (np.abs(first) + np.abs(last))))
        rows, least = np.tile(rows[kept], 2), np.tile(_PERSISTS * bend[kept], 2)
        low, high = _halves(low[kept], middles[axis, kept], high[kept])
        first, last = _halves(first[kept], middle[kept], last[kept])
    return values, rows, (low + high) / 2, last - first


def equivalent_values(
    function: PointFunction, edges: Sequence[Array], degree: int, parts: int = 1
) -> Array:
    """On the lattice of each cell's own Gauss-Lobatto points, values whose sums see the steps.

    Args:
        parts: 2 if these are the halves of a grid's cells, which then share its lines. The lines'
            errors cancel between neighbouring cells, so they must not show in a cell's difference.
    """
    axes, own = range(len(edges)), lobatto_inside(degree + 1)
    lines = [composite(line, own)[0] for line in edges]
    values = function(lattice(lines)).reshape([len(line) for line in lines])
    counts = [len(line) - 1 for line in edges]
    split = values.reshape([n for count in counts for n in (count, degree + 1)])
    cellwise = np.moveaxis(split, [2 * a for a in axes], list(axes))
    cells = _Cells(lattice([line[:-1] for line in edges]), lattice([np.diff(e) for e in edges]))

    # Each cell's steps are located along the axis that crosses them most squarely.
    trial, areas = lobatto_inside(_TRIAL_LINES), np.zeros(cells.widths.shape)
    for a in axes:
        rows = find_steps(function, cells.lines(a, own[0], trial[0]), a)[1]
        shares = lattice([trial[1]] * (len(edges) - 1)).prod(axis=0)
        np.add.at(areas[a], rows // len(shares), shares[rows % len(shares)])
    best = np.where(areas.any(axis=0), (areas / cells.widths).argmax(axis=0), -1)
    across = composite(np.linspace(0, 1, _PIECES[len(edges)] // parts + 1), gauss(degree + 1))
    for a in axes:
        cut = np.flatnonzero(best == a)
        batches = math.ceil(len(cut) * len(across[0]) ** len(edges) / _BATCH)
        for some in np.array_split(cut, min(batches, len(cut))) if len(cut) else ():
            chosen = _Cells(cells.corners[:, some], cells.widths[:, some])
            cellwise[np.unravel_index(some, counts)] = _in_cut_cells(
                function, chosen, a, degree, across
            )
    return values


@dataclass(frozen=True, eq=False)
class _Cells:
    """The lower corners and the widths of some cells, each of shape (axes, cells)."""

    corners: Array
    widths: Array

    def lines(self, axis: int, along: Array, across: Array) -> Array:
        """Rows of points along an axis, as `find_steps` takes them, from places in a unit cell."""
        places = lattice([*[across] * (len(self.widths) - 1), along])
        places = np.insert(places[:-1], axis, places[-1], axis=0)
        points = self.corners[..., None] + self.widths[..., None] * places[:, None]
        return points.reshape(len(points), -1, len(along))


def _in_cut_cells(
    function: PointFunction, cells: _Cells, axis: int, degree: int, across: Rule
) -> Array:
    """The equivalent values, with one axis for the cells and one for each of the grid's."""
    (nodes, weights), (axes, count) = lobatto_inside(degree + 1), cells.widths.shape
    values, rows, positions, heights = find_steps(
        function, cells.lines(axis, nodes, across[0]), axis
    )
    least, owners = values.reshape(count, -1).min(axis=1), rows // (len(values) // count)
    places = (positions - cells.corners[axis, owners]) / cells.widths[axis, owners]
    # Each basis function's integral from the step to the cell's end.
    series = legendre.legint(to_legendre(degree), lbnd=1)
    beyond = -legendre.legvander(2 * places - 1, degree + 1) @ series / 2
    np.add.at(values, rows, heights[:, None] * (beyond / weights - (nodes > places[:, None])))
    basis = legendre.legvander(2 * across[0] - 1, degree) @ to_legendre(degree)
    values = values.reshape(count, *[len(basis)] * (axes - 1), degree + 1)
    for _ in range(axes - 1):
        values = np.tensordot(values, across[1][:, None] * basis / weights, (1, 0))
    # Beside a tall step they overshoot, which on a coarse grid would dig wells that hold atoms.
    least -= _UNDERCUT * ((degree / cells.widths) ** 2).sum(axis=0)
    return np.maximum(np.moveaxis(values, 1, 1 + axis), least.reshape(count, *[1] * axes))


def _halves(low: Array, middle: Array, high: Array) -> tuple[Array, Array]:
    return np.concatenate([low, middle]), np.concatenate([middle, high])
