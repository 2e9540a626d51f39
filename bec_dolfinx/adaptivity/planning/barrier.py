"""The barrier around a well that leaks, such as an optical trap under gravity.

Outside the barrier the potential falls below the well, so no ground state exists. The state in the
well is found in a closed potential, which is the true one until the far side of the barrier and
rises again from there.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bec_dolfinx.adaptivity.planning.potential_scan import (
    PotentialScan,
    Well,
    explore,
    rises_from,
    zero_point,
)
from bec_dolfinx.adaptivity.planning.sampling import harmless_potential, within
from bec_dolfinx.adaptivity.planning.way_out import Basin, basin_of, true_wells
from bec_dolfinx.arrays import Array, Mask, PointFunction
from bec_dolfinx.physics.model import Model

# The closed potential holds a gas up to this part of the depth; the basin is not known nearer.
FULLEST = 0.99
# The wells that are compared, of those that are deepest along the axes.
_MOST_WELLS = 3
# A confinement that changes by less than this part on the way out is taken for constant.
_STEADY = 0.1


@dataclass(frozen=True, eq=False)
class Barrier:
    """What surrounds a leaky well.

    Attributes:
        tight: The axes along which the gas stays confined on its way out, as in a waveguide.
        zero_point: Their zero-point energy, which an atom needs on top of the brim to get out.
    """

    potential: PointFunction
    well: Well
    basin: Basin
    tight: list[int]
    zero_point: float

    @property
    def depth(self) -> float:
        """The lowest way out, over the well's floor."""
        return self.basin.brim - self.well.floor

    @property
    def highest_mu(self) -> float:
        """The mu at which the well is taken to overflow."""
        return self.well.floor + FULLEST * self.depth + self.zero_point

    def along_the_way(self, points: Array, values: Array) -> tuple[Array, Array]:
        """The points and the potential's values, without the tight axes' part."""
        if not self.tight:
            return points, values
        points = points.copy()
        points[self.tight] = self.well.centre[self.tight, None]
        return points, self.potential(points)

    def is_outside(self, points: Array, values: Array) -> Mask:
        """Which points lie beyond the barrier and under its brim."""
        points, values = self.along_the_way(points, values)
        return self.basin.is_outside(points, values, self.basin.brim)


@dataclass(frozen=True, eq=False)
class Closure:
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
        height = barrier.basin.brim + barrier.zero_point - self.mu
        start, rounding = barrier.basin.brim - 0.75 * height, 0.375 * height
        outside = barrier.basin.is_outside(points, values, start)
        # The corner is rounded, so that polynomials can follow it, and stays above mu.
        fall = np.minimum(start - values[outside], 1e50)
        added = np.zeros(len(values))
        added[outside] = self.steepness * fall**4 / (fall**3 + rounding**3)
        return added

    def steeper(self) -> "Closure":
        """Nearly a hard wall, for comparison."""
        return replace(self, steepness=4 * self.steepness)

    def explored(self, features: list[PointFunction], limits: Array | None = None) -> PotentialScan:
        """The scan of the closed potential, within (dim, 2) limits if there are any."""
        barrier, centre = self.barrier, self.barrier.well.centre
        features = [lambda points: np.linalg.norm(points.T - centre, axis=1), *features]
        found = explore(_bounded(self.for_planning, limits), features, len(centre), limits)
        wells = [well for well in found.wells if well.floor < self.mu] or [barrier.well]
        return replace(found, wells=wells, far=self.mu, continuum=self.mu)

    def for_planning(self, points: Array) -> Array:
        """The closed potential, which nowhere falls under the tight axes' zero-point energy."""
        values = np.maximum(self.barrier.potential(points), -1e40)
        least = self.barrier.along_the_way(points, values)[1] + self.barrier.zero_point
        return np.asarray(np.maximum(values, least) + self(points, values))


def _bounded(potential: PointFunction, limits: Array | None) -> PointFunction:
    if limits is None:
        return potential
    return within(potential, lambda x: ((limits[:, :1] <= x) & (x <= limits[:, 1:])).all(axis=0))


def barrier_of(
    model: Model, limits: Array | None = None, flat: Sequence[int] = ()
) -> Barrier | None:
    """That of the deepest well; None if there is no well, or none that stands out.

    Args:
        limits: The (dim, 2) bounds of the search, infinite along open axes.
        flat: The axes along which the potential is constant.
    """
    assert model.dim is not None
    dim, potential = model.dim, harmless_potential(model)
    features = model.potential.features(dim) if model.potential else []
    if flat:
        limits = np.tile([-np.inf, np.inf], (dim, 1)) if limits is None else limits.copy()
        limits[list(flat)] = -1, 1
    searched = _bounded(potential, limits)
    wells = true_wells(searched, features, dim)
    basins = [(well, basin_of(searched, well)) for well in wells[:_MOST_WELLS]]
    basins = [(well, basin) for well, basin in basins if well.floor < basin.brim < np.inf]
    if not basins:
        return None
    # Of wells that share a brim, the deepest is the lowest.
    well, basin = max(basins, key=lambda pair: pair[1].brim - pair[0].floor)
    beyond = 2 * basin.saddle - well.centre
    tight, energy = list(flat), 0.0
    for axis in sorted(set(range(dim)) - set(flat)):
        places = np.column_stack([well.centre, basin.saddle, beyond])
        places[axis] = well.centre[axis]
        rises = [rises_from(potential, place)[axis : axis + 1] for place in places.T]
        levels = [zero_point(rise)[0] for rise in rises]
        centred = abs(basin.saddle[axis] - well.centre[axis]) < _STEADY * well.widths[axis]
        if centred and min(levels) > (1 - _STEADY) * max(levels):
            tight.append(axis)
            energy += min(levels)
    return Barrier(potential, well, basin, tight, energy)
