"""The barrier around wells that leak, such as an optical trap under gravity.

Outside the barrier the potential falls below the wells, so no ground state exists. The state in
them is found in a closed potential, which is the true one until the far side of the barrier and
rises again from there.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bec_dolfinx.arrays import Array, Mask, PointFunction
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.potential.paths import Paths
from bec_dolfinx.planning.potential.sampling import bounded, lone_atom_potential, spread_out
from bec_dolfinx.planning.potential.scan import (
    DISTANCES,
    PotentialScan,
    Well,
    explore,
    zero_point,
)
from bec_dolfinx.planning.potential.way_out import FULLEST, Basin, Wells, basin_at, find_wells

# The levels whose capacities are compared, and the nodes on which a tight axis is checked.
_MOST_LEVELS, _CHECKED_NODES = 64, 20_000
# A capacity from the grid may be as little as this part of another that is truly the same.
_SAME_CAPACITY = 0.8
# The closed potential is scanned up to this many times the depth.
_HIGHEST = 1e4
# A confinement that changes by less than this part on the way out is taken for constant.
_STEADY = 0.1


@dataclass(frozen=True, eq=False)
class Barrier:
    """What surrounds the leaky wells that are closed at one level.

    Attributes:
        tight: The axes along which the gas stays confined on its way out, as in a waveguide.
        zero_point: Their zero-point energy, which an atom needs on top of the escape energy.
        fullest: Which of the wells holds the most atoms, once that is known.
    """

    potential: PointFunction
    basin: Basin
    tight: list[int]
    zero_point: float
    fullest: int | None = None

    @cached_property
    def _lowest(self) -> int:
        return int(np.where(self.basin.closed, self.basin.wells.minima.floors, np.inf).argmin())

    @cached_property
    def well(self) -> Well:
        """The lowest of the closed wells."""
        return self.basin.wells.minima.well(self.basin.wells.paths, self._lowest)

    @property
    def depth(self) -> float:
        return self.depth_with_error[0]

    @cached_property
    def depth_with_error(self) -> tuple[float, float]:
        """The lowest way out of the fullest well, or else of the lowest, over its floor."""
        return self.basin.wells.depth(self._lowest if self.fullest is None else self.fullest)

    @property
    def highest_mu(self) -> float:
        """The mu at which the first of the wells is taken to overflow."""
        return (
            self.well.floor
            + FULLEST * (self.basin.escape_energy - self.well.floor)
            + self.zero_point
        )

    def holding(self, mu: float, empty_too: bool = False) -> "Barrier":
        """With the further wells that are closed at mu and lie under it; itself if there are none.

        Args:
            empty_too: Add those that lie above mu as well, which only the gas's tail reaches.
        """
        wells, level = self.basin.wells, mu - self.zero_point
        more = ~self.basin.closed & (wells.escape_energies > level) & wells.binding(self.tight)
        for escape_energy in np.unique(
            wells.escape_energies[more & ((wells.minima.floors < level) | empty_too)]
        ):
            if (wider := replace(self, basin=basin_at(wells, escape_energy))).highest_mu > mu:
                return wider
        return self

    def along_the_way(self, points: Array, values: Array) -> tuple[Array, Array]:
        """The points and the potential's values, without the tight axes' part."""
        if not self.tight:
            return points, values
        points = points.copy()
        points[self.tight] = self.well.centre[self.tight, None]
        return points, self.potential(points)

    def is_outside(self, points: Array, values: Array) -> Mask:
        """Which points lie beyond the barrier and under its escape energy."""
        points, values = self.along_the_way(points, values)
        return self.basin.is_outside(points, values, self.basin.escape_energy)


@dataclass(frozen=True, eq=False)
class ConfiningExtension:
    """Mirrors the potential upward, beyond a barrier, just before it falls to `mu`.

    Attributes:
        mu: The closed potential holds every state up to this energy.
        steepness: The multiple of the potential's fall that is added to it.
    """

    barrier: Barrier
    mu: float
    steepness: float = 2.0

    def __call__(self, points: Array, values: Array) -> Array:
        """What is added to the potential, whose values at these Cartesian points are given."""
        barrier = self.barrier
        points, values = barrier.along_the_way(points, values)
        height = barrier.basin.escape_energy + barrier.zero_point - self.mu
        start, rounding = barrier.basin.escape_energy - 0.75 * height, 0.375 * height
        outside = barrier.basin.is_outside(points, values, start)
        # The corner is rounded, so that polynomials can follow it, and stays above mu.
        fall = np.minimum(start - values[outside], 1e50)
        added = np.zeros(len(values))
        added[outside] = self.steepness * fall**4 / (fall**3 + rounding**3)
        return added

    def steeper(self) -> "ConfiningExtension":
        """Nearly a hard wall, for comparison."""
        return replace(self, steepness=4 * self.steepness)

    def explored(self, features: list[PointFunction], limits: Array | None = None) -> PotentialScan:
        """The scan of the closed potential, within (dim, 2) limits if there are any."""
        barrier, centre = self.barrier, self.barrier.well.centre
        features = [lambda points: np.linalg.norm(points.T - centre, axis=1), *features]
        # Beside the heights that a slope reaches far away, a shallow well would pass for rounding.
        highest = self.mu + _HIGHEST * (self.mu - barrier.well.floor)
        capped = bounded(lambda points: np.minimum(self.for_planning(points), highest), limits)
        found = explore(capped, features, len(centre), limits)
        wells = [well for well in found.wells if well.floor < self.mu] or [barrier.well]
        potential = bounded(self.for_planning, limits)
        return replace(found, potential=potential, wells=wells, far=self.mu, continuum=self.mu)

    def for_planning(self, points: Array) -> Array:
        """The closed potential, which nowhere falls under the tight axes' zero-point energy."""
        values = np.maximum(self.barrier.potential(points), -1e40)
        least = self.barrier.along_the_way(points, values)[1] + self.barrier.zero_point
        return np.asarray(np.maximum(values, least) + self(points, values))


def barrier_of(
    model: Model, limits: Array | None = None, flat: Sequence[int] = ()
) -> Barrier | None:
    """The barrier of the wells that hold the most; None if no well stands out, or there is none.

    Args:
        limits: The (dim, 2) bounds of the search, infinite along open axes.
        flat: The axes along which the potential is constant.
    """
    assert model.dim is not None
    dim, potential = model.dim, lone_atom_potential(model)
    features = model.potential.features(dim) if model.potential else []
    if flat:
        limits = np.tile([-np.inf, np.inf], (dim, 1)) if limits is None else limits.copy()
        limits[list(flat)] = -1, 1
    wells = find_wells(Paths(bounded(potential, limits), features), dim)
    if wells is None:
        return None
    tight = _tight_axes(wells) | dict.fromkeys(flat, 0.0)
    basin = basin_at(wells, _level_of_most_capacity(wells, list(tight)))
    return Barrier(potential, basin, sorted(tight), sum(tight.values(), 0.0))


def _tight_axes(wells: Wells) -> dict[int, float]:
    """The zero-point energy of each axis that confines alike in the wells and on the way out."""
    well, (escape_energy, saddle, _), tight = (
        wells.minima.well(wells.paths, 0),
        wells.way_out(0),
        {},
    )
    potential, grid = wells.paths.potential, wells.grid
    low = spread_out(np.flatnonzero(grid.values < escape_energy), _CHECKED_NODES)
    for axis, middle in enumerate(well.centre):
        places = np.column_stack([well.centre, saddle, 2 * saddle - well.centre, grid.points(low)])
        places[axis] = middle
        values = potential(places)
        # The potential must be lowest in the middle of the axis, and stay up far along it.
        centred = abs(saddle[axis] - middle) < _STEADY * well.widths[axis]
        lowest = values[3:] <= grid.values.flat[low] + (1 - FULLEST) * (escape_energy - well.floor)
        ends = well.centre[:, None] + np.outer(np.eye(len(places))[axis], [-1, 1]) * DISTANCES[-1]
        if (
            centred
            and lowest.all()
            and values[:3].max() < np.inf
            and potential(ends).min() > escape_energy
        ):
            rises = wells.paths.rays(places[:, :3])[:, [axis]] - values[:3, None, None, None]
            levels = [zero_point(rise)[0] for rise in rises]
            if min(levels) > (1 - _STEADY) * max(levels):
                tight[axis] = min(levels)
    return tight


def _level_of_most_capacity(wells: Wells, tight: list[int]) -> float:
    """The escape energy under which the wells that are still closed hold the most."""
    floors, escape_energies = wells.minima.floors, wells.escape_energies
    binds = wells.binding(tight)
    counts = binds if binds.any() else ~binds
    levels = np.unique(escape_energies[counts])
    levels = levels[spread_out(np.arange(len(levels)), _MOST_LEVELS)]
    held = np.array(
        [wells.capacities(level)[counts & (escape_energies >= level)].sum() for level in levels]
    )
    best = levels[held.argmax()]
    # Of separate traps that hold the same, the lower is taken.
    alike = (held > _SAME_CAPACITY * held.max()) & (levels < floors[escape_energies >= best].min())
    return float(levels[alike][held[alike].argmax()] if alike.any() else best)
