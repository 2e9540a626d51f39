"""The wells of a potential that does not confine, and the lowest way out of each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bec_dolfinx.arrays import Array, Indices, Mask
from bec_dolfinx.planning.potential.escape_grid import EscapeGrid, escape_grid, lines_for
from bec_dolfinx.planning.potential.minima import (
    Minima,
    descend,
    find_minima,
    minima_at,
    with_sites,
)
from bec_dolfinx.planning.potential.paths import ROUNDING, Paths, segments
from bec_dolfinx.planning.potential.saddles import saddle_near, valleys
from bec_dolfinx.planning.potential.scan import DISTANCES

# A basin is not known nearer to its escape energy than this part of its depth.
FULLEST = 0.99
# The deepest basins that are looked at, and those whose valleys are followed.
_MOST_BASINS, _MOST_FOLLOWED = 1000, 16
# Relative to the depth, how far a grid can misplace an escape energy.
_GRID_ERROR = 0.15
# Relative to the depth, the error that polishing leaves.
_POLISHED = 1e-6
# The directions in which a floor is polished, and the samples of the edge that a way out crosses.
_SLANTS, _TOP_SAMPLES = 1000, 4096
# A rise is linear if its mean slopes, from this part of the depth on, agree within this factor.
_FOOT, _LINEAR = 0.1, 1.25
# The points whose paths are checked at once, which bounds the memory.
_BATCH = 50_000


@dataclass(frozen=True, eq=False)
class Wells:
    """The regions that fill before they overflow. Minima under a common way out count as one.

    Attributes:
        minima, nodes: The lowest point of each, and its nodes on the grid.
        ways, way_tops: Paths along valleys to far away, and the highest value on their pieces.
        unresolved: The minima that the grid had no room for.
        pockets: Minima between a lower well's wall and an endless slope, which count as outside.
    """

    paths: Paths
    grid: EscapeGrid
    minima: Minima
    nodes: list[Indices]
    ways: Array
    way_tops: Array
    unresolved: Minima
    pockets: Minima

    @cached_property
    def escape_energies(self) -> Array:
        """The top of each one's way out, as the grid has it."""
        return self.grid.escape.ravel()[[nodes[0] for nodes in self.nodes]]

    def capacities(self, level: float | Array) -> Array:
        """The coupling that fills each to a level, in the Thomas-Fermi limit."""
        values, volumes = self.grid.values.ravel(), self.grid.volumes
        pairs = zip(self.nodes, np.broadcast_to(level, len(self.nodes)), strict=True)
        return np.array([np.maximum(top - values[n], 0) @ volumes[n] for n, top in pairs])

    def binding(self, tight: list[int]) -> Mask:
        """Which are deeper than their zero-point energy, as a parabola's, on the other axes."""
        energies = np.delete(np.sqrt(self.minima.depths) / self.minima.spans / 2, tight, axis=0)
        return np.asarray(energies.sum(axis=0) < self.escape_energies - self.minima.floors)

    def depth(self, index: int) -> tuple[float, float]:
        """One well's escape energy over its floor, both polished, and the error of that."""
        lowest = self.paths.slide(self.minima.points[:, [index]], slants=_SLANTS)
        top, _, error = self.way_out(index)
        depth = top - float(self.paths.potential(lowest)[0])
        return depth, error + _POLISHED * depth + ROUNDING * abs(top)

    def way_out(self, index: int) -> tuple[float, Array, float]:
        """One well's escape energy, polished where it is smooth, with its place and its error."""
        grid, potential, escape_energy = (
            self.grid,
            self.paths.potential,
            float(self.escape_energies[index]),
        )
        centre, depth = self.minima.points[:, index], escape_energy - self.minima.floors[index]
        own = np.isin(grid.cells(self.ways[..., 0])[:, None] + grid.corners, self.nodes[index])
        heights = self.way_tops.max(axis=1)
        near = (escape_energy <= heights) & (heights < escape_energy + _GRID_ERROR * depth)
        pieces = [
            (heights[k], self.ways[:, k, self.way_tops[k].argmax() :][:, :2])
            for k in np.flatnonzero(own.any(axis=1) & near)
        ]
        for axis, tops in enumerate(grid.tops):
            if len((edges := np.nonzero(tops == escape_energy))[0]):
                firsts = np.asarray(np.ravel_multi_index(edges, grid.values.shape))
                ends = grid.points(firsts[:, None] + [0, grid.corners[2 ** (tops.ndim - 1 - axis)]])
                nearest = np.linalg.norm(ends.mean(axis=2).T - centre, axis=1).argmin()
                pieces.append((escape_energy, ends[:, nearest]))
        polished, rough = [], []
        for height, ends in pieces:
            points = segments(ends[:, 0], ends[:, 1], _TOP_SAMPLES)
            start = points[:, (values := potential(points)).argmax()]
            saddle = saddle_near(potential, start, self.minima.sizes[:, index], depth)
            top = np.inf if saddle is None else float(potential(saddle[:, None])[0])
            if saddle is not None and abs(top - escape_energy) < _GRID_ERROR * depth:
                polished.append((top, saddle, 0.0))
            else:
                # The top may be as much lower between the grid's lines as it differs on them.
                cell = np.ptp(grid.points(grid.cells(start[:, None]) + grid.corners), axis=1)
                shifts = np.hstack([np.diag(cell), -np.diag(cell)])
                beside = potential((points[..., None] + shifts[:, None]).reshape(len(cell), -1))
                across = np.tile(np.abs(np.diff(ends)[:, 0]) < cell / 2, 2)
                top = float(max(height, values.max()))
                changes = np.abs(beside.reshape(-1, len(across)).max(axis=0) - top)[across]
                rough.append((top, start, min(float(changes.sum()), _GRID_ERROR * depth)))
        unpolished = escape_energy, centre, _GRID_ERROR * depth
        return min(polished + rough, key=lambda each: each[0], default=unpolished)


@dataclass(frozen=True, eq=False)
class Basin:
    """The wells that are closed at a level. All else under that level is outside.

    Attributes:
        closed: Which of the wells they are.
        escape_energy, saddle: The top of the lowest way out of any of them, and where it is.
    """

    wells: Wells
    closed: Mask
    escape_energy: float
    saddle: Array

    @cached_property
    def _sides(self) -> tuple[Mask, Mask]:
        """By flat index, the nodes that are outside, and the cells that may reach inside."""
        from scipy.ndimage import binary_dilation

        wells, grid = self.wells, self.wells.grid
        inside = np.zeros(grid.values.shape, dtype=bool)
        inside.flat[np.concatenate([wells.nodes[i] for i in np.flatnonzero(self.closed)])] = True
        outside = ~inside & (grid.values < wells.escape_energies[self.closed].min())
        # A well can reach into a cell that has none of its nodes.
        near = (binary_dilation(inside, np.ones((3,) * inside.ndim)) & ~outside).ravel()
        return outside.ravel(), np.any([np.roll(near, -step) for step in grid.corners], axis=0)

    def is_outside(self, points: Array, values: Array, level: float) -> Mask:
        """Which points, where the potential has these values, lie beyond it and under a level."""
        grid, (beyond, near), outside = self.wells.grid, self._sides, values < level
        low = np.flatnonzero(outside)
        cells = grid.cells(points[:, low])
        low, cells = low[near[cells]], cells[near[cells]]
        # Near a well, a point is outside only if a path under the level leads to a node that is.
        outside[low] = False
        beyond = beyond & (grid.values.ravel() < level)
        for step in grid.corners:
            doubtful = np.flatnonzero(beyond[cells + step] & ~outside[low])
            for batch in np.array_split(doubtful, 1 + len(doubtful) // _BATCH):
                ends = grid.points(cells[batch] + step)
                outside[low[batch]] = self.wells.paths.highest(points[:, low[batch]], ends) < level
        return outside


def basin_at(wells: Wells, level: float) -> Basin:
    """Close the wells whose escape energies reach this level."""
    closed = wells.escape_energies >= level
    # The grid's error may have changed the order of the lowest escape energies.
    lowest = np.flatnonzero(closed)[np.argsort(wells.escape_energies[closed], kind="stable")[:3]]
    return Basin(wells, closed, *min(map(wells.way_out, lowest), key=lambda each: each[0])[:2])


def find_wells(paths: Paths, dim: int) -> Wells | None:
    """All the wells; None if there is none, or none that stands out."""
    found, least = find_minima(paths, dim)
    if not found:
        return None
    found = with_sites(paths, found, least)
    lines, count = lines_for(found, np.zeros((dim, 2, 0)))
    grid = escape_grid(paths, lines)
    minima, nodes = _true_basins(paths, grid, least)
    if not minima:
        return None
    first = minima[:_MOST_FOLLOWED]
    tips = np.hstack([_tips(grid, basin) for basin in nodes[:_MOST_FOLLOWED]])
    centres, spans = (a.repeat(2 * dim, axis=1) for a in (first.middles, first.spans))
    # In 1d there is no valley to lose.
    ways = valleys(paths.potential, centres, tips, spans) if dim > 1 else np.zeros((1, 0, 3))
    tops = paths.tops(ways)[1][0] if ways.size else np.zeros((0, 2))
    if (drained := grid.with_ways(paths, ways, tops)) is not grid:
        minima, nodes = _true_basins(paths, grid := drained, least)
        if not minima:
            return None
    # A basin may be far larger than its well, as a ring is, so the grid is made again.
    ends = [_tips(grid, basin) for basin in nodes]
    bounds = np.stack([np.column_stack([x.min(axis=1), x.max(axis=1)]) for x in ends], axis=2)
    held = np.isin(grid.cells(found.points)[:, None] + grid.corners, np.concatenate(nodes))
    minima += found[held.any(axis=1)]
    lines, kept = lines_for(minima, bounds)
    unresolved = found[count:] + minima[kept:]
    grid = escape_grid(paths, lines).with_ways(paths, ways, tops)
    minima, nodes = _true_basins(paths, grid, least)
    if not minima:
        return None
    pockets = _pockets(paths, minima, grid.escape.ravel()[[basin[0] for basin in nodes]])
    nodes = [basin for basin, pocket in zip(nodes, pockets, strict=True) if not pocket]
    return Wells(paths, grid, minima[~pockets], nodes, ways, tops, unresolved, minima[pockets])


def _pockets(paths: Paths, minima: Minima, escape_energies: Array) -> Mask:
    """Which wells only a slope closes, behind the wall of a lower well.

    The least tilt of a box makes one, which would take all the atoms as the tilt goes to 0.
    """
    floors = minima.floors
    pockets = ((floors < floors[:, None]) & (floors[:, None] < escape_energies)).any(axis=1)
    for i in np.flatnonzero(pockets):
        rises = paths.rays(minima.points[:, [i]]).reshape(-1, len(DISTANCES)) - floors[i]
        slopes = [(rise / DISTANCES)[rise > _FOOT * minima.depths[i]] for rise in rises]
        pockets[i] = any(slope.max() < _LINEAR * slope.min() for slope in slopes)
    return np.asarray(pockets)


def _true_basins(paths: Paths, grid: EscapeGrid, least: float) -> tuple[Minima, list[Indices]]:
    """The grid's basins, deepest first, but for those that a descent runs out of."""
    values, escape = grid.values.ravel(), grid.escape.ravel()
    basins = [b for b in grid.basins() if least < escape[b[0]] - values[b[0]] < np.inf]
    basins = sorted(basins, key=lambda b: values[b[0]] - escape[b[0]])[:_MOST_BASINS]
    points = descend(paths, grid.points(np.array([b[0] for b in basins], dtype=int)))
    around = grid.cells(points)[:, None] + grid.corners
    stayed = np.flatnonzero([np.isin(a, b).any() for a, b in zip(around, basins, strict=True)])
    minima = minima_at(paths, points[:, stayed])
    deep = minima.depths > least
    return minima[deep], [basins[i] for i in stayed[deep]]


def _tips(grid: EscapeGrid, nodes: Indices) -> Array:
    """A basin's two farthest nodes along each axis, without tails just under the escape energy."""
    values, escape_energy = grid.values.ravel()[nodes], grid.escape.ravel()[nodes[0]]
    points = grid.points(nodes[values - values[0] <= FULLEST * (escape_energy - values[0])])
    return np.asarray(points[:, np.concatenate([points.argmin(axis=1), points.argmax(axis=1)])])
