"""A grid over all the wells, and at each node the least energy that takes an atom far away."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from bec_dolfinx.arrays import Array, Indices
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.planning.potential.minima import FAR, Minima
from bec_dolfinx.planning.potential.paths import ROUNDING, Paths

# By dimension: the nodes within one size of a well's middle, and the most in a grid.
_PER_SIZE, _MOST_NODES = {1: 64, 2: 12, 3: 3}, {1: 200_000, 2: 400_000, 3: 500_000}
# A basin gets as many nodes along each axis as this many sizes do; several share them.
_BASIN_SIZES = 10


@dataclass(frozen=True, eq=False)
class EscapeGrid:
    """The potential on a grid whose faces are far away.

    Attributes:
        tops: For each axis, the highest value on each edge along it.
        escape: At each node, the top of the lowest path to far away.
    """

    lines: list[Array]
    values: Array
    tops: list[Array]
    escape: Array

    def points(self, nodes: Indices) -> Array:
        """The coordinates (dim, ...) of nodes, given by their flat indices."""
        indices = np.unravel_index(nodes, self.values.shape)
        return np.array([line[i] for line, i in zip(self.lines, indices, strict=True)])

    def cells(self, points: Array) -> Indices:
        """The first node of each point's cell, or of the nearest cell."""
        indices = [
            np.searchsorted(line[1:-1], x) for line, x in zip(self.lines, points, strict=True)
        ]
        return np.asarray(np.ravel_multi_index(indices, self.values.shape))

    @cached_property
    def corners(self) -> Indices:
        """What is added to a cell's first node to give each of its nodes."""
        steps = lattice([np.arange(2)] * len(self.lines)).astype(int)
        return np.asarray(np.ravel_multi_index(tuple(steps), self.values.shape))

    @cached_property
    def volumes(self) -> Array:
        """The volume that each node stands for, by flat index."""
        return np.ravel(reduce(np.multiply.outer, [np.gradient(line) for line in self.lines]))

    def basins(self) -> list[Indices]:
        """The connected sets of nodes that lie under a common way out, each lowest first."""
        from scipy.ndimage import label

        with np.errstate(invalid="ignore"):
            held = self.escape - self.values > ROUNDING * np.abs(self.values)
        nodes = np.flatnonzero(held)
        keys = np.array([a.ravel()[nodes] for a in (self.values, self.escape, label(held)[0])])
        order = np.lexsort(keys)
        changes = (keys[1:, order[1:]] != keys[1:, order[:-1]]).any(axis=0)
        return np.split(nodes[order], 1 + np.flatnonzero(changes)) if len(nodes) else []

    def with_ways(self, paths: Paths, ways: Array, tops: Array) -> "EscapeGrid":
        """With further paths (dim, k, n) to far away, whose pieces have these tops."""
        onward = np.maximum.accumulate(tops[:, ::-1], axis=1)[:, ::-1].ravel()
        order = np.argsort(onward, kind="stable")
        points = ways[..., :-1].reshape(len(ways), -1)[:, order]
        cells, best = np.unique(self.cells(points), return_index=True)
        nodes, best = np.ravel(cells[:, None] + self.corners), best.repeat(len(self.corners))
        levels, escape = onward[order][best], self.escape.flatten()
        gains = np.maximum(levels, self.values.ravel()[nodes]) < escape[nodes]
        links = paths.highest(self.points(nodes[gains]), points[:, best[gains]])
        np.minimum.at(escape, nodes[gains], np.maximum(links, levels[gains]))
        if np.array_equal(escape, self.escape.ravel()):
            return self
        return replace(self, escape=_spread(escape.reshape(self.values.shape), self.tops))


def escape_grid(paths: Paths, lines: list[Array]) -> EscapeGrid:
    """Sample the potential on these lines, and find the lowest paths to the grid's faces."""
    points = lattice(lines).reshape(len(lines), *map(len, lines))
    values, tops = paths.tops(points, range(len(lines)))
    escape = values.copy()
    escape[(slice(1, -1),) * len(lines)] = np.inf
    return EscapeGrid(lines, values, tops, _spread(escape, tops))


def _spread(escape: Array, tops: list[Array]) -> Array:
    """Lower each node's level to what a neighbour offers, until none changes."""
    if escape.ndim == 1:
        left = np.maximum.accumulate(np.append(escape[0], tops[0]))
        right = np.maximum.accumulate(np.append(escape[-1], tops[0][::-1]))[::-1]
        return np.minimum(left, right)
    edges = [np.ascontiguousarray(np.moveaxis(top, axis, 0)) for axis, top in enumerate(tops)]
    while True:
        before = escape
        for axis, top in enumerate(edges):
            rows = np.moveaxis(escape, axis, 0).copy()
            for way, between in ((rows, top), (rows[::-1], top[::-1])):
                for last, row, edge in zip(way, way[1:], between, strict=False):
                    np.minimum(row, np.maximum(last, edge), out=row)
            escape = np.moveaxis(rows, 0, axis)
        if np.array_equal(before, escape):
            return np.ascontiguousarray(escape)


def lines_for(wells: Minima, bounds: Array) -> tuple[list[Array], int]:
    """Lines that resolve the wells and their basins, and how many of the wells they had room for.

    Args:
        bounds: Of shape (dim, 2, k), those of the basins of the first k wells.
    """
    dim, count = len(bounds), len(wells)
    while True:
        axes = [_node_count(wells[:count], a, bounds[a, :, :count]) for a in range(dim)]
        fitting = (_MOST_NODES[dim] / np.prod([nodes[-1] for _, nodes in axes])) ** (1 / dim)
        # With under one node to a size, a well could fall between the nodes.
        if fitting >= 1 or count == 1:
            break
        count = 2 * count // 3
    density, lines = min(fitting, _PER_SIZE[dim]), []
    for (x, nodes), middle in zip(axes, wells.middles[:, 0], strict=True):
        # A node lies on the deepest well's middle, so that its planes of symmetry are sampled.
        nodes = density * (nodes - np.interp(middle, x, nodes))
        lines.append(np.interp(np.arange(np.ceil(nodes[0]), nodes[-1]), nodes, x))
    return lines, count


def _node_count(wells: Minima, axis: int, bounds: Array) -> tuple[Array, Array]:
    """Places along an axis, and the nodes up to each at one node to a size."""
    middles, sizes = wells.middles[axis, :, None], wells.sizes[axis, :, None]
    spread = np.linspace(-1, 1, 101) * np.arcsinh(FAR * wells.spans.max() / sizes)
    x = np.union1d(middles + sizes * np.sinh(spread), bounds)
    between, spacing = (x[1:] + x[:-1]) / 2, np.full(len(x) - 1, np.inf)
    for middle, size in zip(middles, sizes, strict=True):
        np.minimum(spacing, np.sqrt(size**2 + (between - middle) ** 2), out=spacing)
    for low, high in bounds.T[bounds[1] > bounds[0]]:
        beyond = np.maximum(np.abs(between - (low + high) / 2) - 0.7 * (high - low), 0)
        np.minimum(spacing, (high - low) * bounds.shape[1] / _BASIN_SIZES + beyond, out=spacing)
    return x, np.append(0, np.cumsum(np.diff(x) / spacing))
