"""Explore any potential: its wells, whether it confines, and how far a condensate reaches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bec_dolfinx.arrays import Array, Indices, Mask, PointFunction
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.errors import InputError, NoStateError
from bec_dolfinx.planning.potential.features import feature_points
from bec_dolfinx.planning.potential.sampling import local_minima, scan, zoom

# Nested scans around the origin: their points along each axis, and their half-widths.
_SIDE = {1: 2049, 2: 97, 3: 25}
_RADII = {1: 2.0 ** np.arange(-8, 19), 2: 2.0 ** np.arange(-8, 19), 3: 3.0 ** np.arange(-5, 13)}
_WELLS_PER_SCAN = {1: 12, 2: 4, 3: 2}
# The distances at which a line from a well, or from the box's face, is sampled.
DISTANCES = np.geomspace(1e-7, 1e6, 700)
_OUTWARD = np.geomspace(1e-4, 30, 120)
# A trap counts as no deeper than its surroundings if it undercuts them by less than this part.
_SHALLOW = 1e-9
# Far away, a potential that varies by less than this part of its depth counts as level.
_LEVEL = 1e-3
# Relative to the zero-point energy, the error of a level in a well that a mesh has just resolved.
_LEVEL_ERROR = 1e-5
_MEND = "add a trap, or give a box with walls"


class NotConfining(NoStateError):
    """The gas has a lower energy far away. A barrier may yet hold it."""


class NoWell(NotConfining):
    """The potential has a floor, but is as low far away as anywhere."""


@dataclass(frozen=True, eq=False)
class Well:
    """A local minimum, with about the lowest level in it and its half-widths at that level."""

    centre: Array
    level: float
    widths: Array
    floor: float

    def covers(self, point: Array, reach: Array | float) -> bool:
        """Whether a point lies within this well's widths, and within `reach` of its centre."""
        return bool((np.abs(point - self.centre) < np.minimum(self.widths, reach)).all())

    def lies_in(self, bounds: Array) -> bool:
        """Whether its centre lies within (dim, 2) bounds."""
        return bool(((bounds[:, 0] <= self.centre) & (self.centre <= bounds[:, 1])).all())

    @property
    def kinetic(self) -> float:
        """The zero-point energy; exact for a parabola."""
        return float((0.5 / self.widths**2).sum())


@dataclass(frozen=True, eq=False)
class PotentialScan:
    """Samples of a potential, its wells with the lowest first, and its least value far away.

    Attributes:
        continuum: The energy above which no wave is bound; infinite if there is none or a channel
            with its own zero-point energy leaves it unknown.
    """

    potential: PointFunction
    points: Array
    values: Array
    wells: list[Well]
    far: float
    continuum: float

    @property
    def ceiling(self) -> float:
        """The highest level that a box is planned for; nearer to `far`, tails grow without end."""
        floor = float(self.values.min())
        return floor + 0.95 * (self.far - floor)

    def region(self, level: float, wells: Sequence[Well] = ()) -> Array:
        """The (dim, 2) bounds of where the potential is known to be under a level."""
        corners = [w.centre + side * w.widths for w in (self.wells[0], *wells) for side in (-1, 1)]
        points = np.column_stack([self.points[:, self.values < level], *corners])
        return np.column_stack([points.min(axis=1), points.max(axis=1)])

    def wells_under(self, energy: float) -> list[Well]:
        """The wells whose lowest level, which is known only roughly, may lie under an energy."""
        return [well for well in self.wells if well.level - well.kinetic / 2 < energy]

    def least_level(self, well: Well, lowest: float) -> float:
        """A lower bound on a well's level, given one on the level of the lowest well.

        A level is known only roughly. But two wells of one shape, as in a lattice, have the same
        zero-point energy, so the difference of their levels is known well.
        """
        first = self.wells[0]
        mismatch = float(np.abs(0.5 / well.widths**2 - 0.5 / first.widths**2).sum())
        mismatch = 2 * mismatch + _LEVEL_ERROR * well.kinetic
        return max(well.level - well.kinetic / 2, lowest + well.level - first.level - mismatch)

    def shared_zero_point(self, level: float, lowest: float | None = None) -> float:
        """How far under a level the floor of a well must lie for the well to be filled.

        In a lattice the potential is under mu far beyond the last site that holds atoms. The low
        wells that were found stand for all the others; see `least_level`.
        """
        first = self.wells[0]
        lowest = first.level if lowest is None else lowest
        low = [well for well in self.wells if well.floor < level - first.kinetic / 2]
        least = min((self.least_level(well, lowest) - well.floor for well in low), default=0.0)
        return max(least, 0.0) if len(low) > 1 else 0.0


def nested_boxes(dim: int) -> list[Array]:
    """The boxes around the origin that are scanned, from the smallest."""
    return [np.tile([-radius, radius], (dim, 1)) for radius in _RADII[dim]]


def nested_scans(
    potential: PointFunction, boxes: list[Array]
) -> Iterator[tuple[Array, Array, Indices]]:
    """For each box, points that fill it, the values there, and which are local minima."""
    for box in boxes:
        points, values = scan(potential, box, _SIDE[len(box)])
        yield points, values.ravel(), local_minima(values)


def narrow_places(features: list[PointFunction], boxes: list[Array]) -> list[Array]:
    """Sets of points where parts of a formula vanish, which a scan of these boxes may step over."""
    return [points for box in boxes[-1::-6] for points in feature_points(features, box)]


def explore(
    potential: PointFunction, features: list[PointFunction], dim: int, limits: Array | None
) -> PotentialScan:
    """Scan a potential that is infinite wherever it is undefined or beyond its limits.

    Args:
        limits: Of shape (dim, 2): walls or a periodic cell, and infinite along the open axes.
    """
    side, radii = _SIDE[dim], _RADII[dim]
    boxes = nested_boxes(dim)
    is_open = np.ones(dim, dtype=bool) if limits is None else ~np.isfinite(limits[:, 0])
    walls = None if is_open.any() else limits
    if walls is not None:
        boxes = [box for box in boxes if box.max() < walls.max()] + [walls]
    elif limits is not None:
        boxes = [np.where(is_open[:, None], box, limits) for box in boxes]

    def distance(points: Array) -> Array:
        return np.asarray(np.abs(points[is_open | (walls is not None)]).max(axis=0))

    samples, centres, spans = [], [], []
    for index, (points, values, minima) in enumerate(nested_scans(potential, boxes)):
        box = boxes[index]
        new = distance(points) > (radii[index - 1] if index else -1)
        new |= box is walls
        samples.append(points[:, new])
        minima = minima[new[minima]]
        order = np.lexsort((np.abs(points[:, minima]).sum(axis=0), values[minima]))
        centres.append(points[:, minima[order[: _WELLS_PER_SCAN[dim]]]])
        spans.append(np.broadcast_to(np.diff(box) / (side - 1), centres[-1].shape))
    for points in narrow_places(features, boxes):
        lowest = np.argsort(potential(points))[: _WELLS_PER_SCAN[dim]]
        centres.append(points[:, lowest])
        spans.append(np.full(centres[-1].shape, DISTANCES[0]))
        samples.append(points)
    floors = _polished(potential, np.hstack(centres), np.hstack(spans))
    points = np.hstack([*samples, floors])
    values = potential(points)
    distant = distance(points) > radii[-2]
    far = np.inf if walls is not None else _far_level(values, distant)
    finite = np.isfinite(values)
    near = floors[:, distance(floors) <= (radii[-2] if walls is None else np.inf)]
    wells = wells_at(potential, np.column_stack([near, points[:, values.argmin()]]))
    level = far < np.inf and np.median(values[distant]) - far < _LEVEL * (far - values.min())
    # On a line each side has its own level, unless the potential still rises.
    ends = values[distance(points) >= radii[-1]].min(initial=np.inf)
    level |= dim == 1 and far < np.inf and ends - far < _LEVEL * (far - values.min())
    return PotentialScan(
        potential,
        points[:, finite],
        values[finite],
        wells,
        far,
        far if level else np.inf,
    )


def thomas_fermi_level(values: Array, volume: Array | float, kappa: float) -> float:
    """The mu at which samples of V, each standing for a volume, hold the whole condensate."""
    order = np.argsort(values)
    values, volumes = values[order], np.broadcast_to(volume, values.shape)[order]
    levels = (kappa + np.cumsum(values * volumes)) / np.cumsum(volumes)
    return float(levels.min())


def filled_level(potential_scan: PotentialScan, kappa: float) -> float:
    """A generous estimate of mu, kept under the potential's level far away."""
    well = potential_scan.wells[0]
    ceiling = potential_scan.ceiling
    potential = potential_scan.potential
    trial = min(well.level, ceiling)
    filled, rise = well.floor, well.kinetic
    while kappa > 0:
        bounds = potential_scan.region(trial)
        bounds += 0.15 * np.diff(bounds) * [-1, 1]
        values = scan(potential, bounds, _SIDE[len(bounds)])[1].ravel()
        volume = np.diff(bounds).prod() / len(values)
        filled = thomas_fermi_level(np.minimum(values, 1e200), volume, kappa)
        if filled <= trial or trial >= ceiling:
            break
        trial, rise = min(trial + rise, ceiling), 3 * rise
    # Among wells of one shape, a spare zero-point energy would take in a great many.
    spare = well.kinetic - potential_scan.shared_zero_point(well.level)
    return min(max(filled + well.kinetic, well.level + max(spare, 0.0)), ceiling)


def reach(
    potential_scan: PotentialScan,
    level: float,
    actions: tuple[float, ...],
    wells: Sequence[Well] = (),
) -> list[Array]:
    """For each action, the bounds at which a WKB tail has fallen by exp(-action).

    Args:
        wells: Wells that the bounds must hold in any case.
    """
    shared, lowest = potential_scan.shared_zero_point(level), potential_scan.wells[0].level
    filled = [
        w for w in potential_scan.wells if shared and potential_scan.least_level(w, lowest) < level
    ]
    bounds = potential_scan.region(level - shared, [*wells, *filled])
    dim = len(bounds)
    results = [bounds.copy() for _ in actions]
    deepest = np.array([well.centre for well in potential_scan.wells[:3]]).T
    across = [np.append(np.linspace(a, b, 9), x) for (a, b), x in zip(bounds, deepest, strict=True)]
    for axis in range(dim):
        tails = tail_lengths(potential_scan.potential, across, axis, bounds[axis], level, actions)
        for result, lengths in zip(results, tails, strict=True):
            result[axis] += lengths * [-1, 1]
    return results


def tail_lengths(
    potential: PointFunction,
    across: list[Array],
    axis: int,
    ends: Array,
    level: float,
    actions: Sequence[float] | Array,
) -> Array:
    """For each action, how far beyond each of two ends along an axis a tail has fallen so much.

    Args:
        across: Along each other axis, the lines on which the potential's least is taken.
    """
    distances, found = _OUTWARD * np.diff(ends), []
    for end, sign in zip(ends, (-1, 1), strict=True):
        lines = [*across[:axis], end + sign * distances, *across[axis + 1 :]]
        values = potential(lattice(lines)).reshape([len(line) for line in lines])
        profile = np.moveaxis(values, axis, 0).reshape(len(distances), -1).min(axis=1)
        rate = np.sqrt(2 * np.clip(profile - level, 0, 1e200))
        # The lower of each interval's ends, so that a step is not taken for nearer than it is.
        fallen = np.cumsum(np.minimum(rate[1:], rate[:-1]) * np.diff(distances))
        found.append(np.interp(actions, fallen, distances[1:]))
    return np.transpose(found)


def _polished(potential: PointFunction, centres: Array, spans: Array) -> Array:
    rough = zoom(potential, centres, spans, 24)
    fine = zoom(potential, rough, spans / 2**24, 12)
    before, after = potential(rough), potential(fine)
    with np.errstate(invalid="ignore"):
        sinking = (after == -np.inf) | ((after < -1e3) & (after < 4 * before))
    sinking &= np.abs(fine).max(axis=0, initial=0) < 1e2
    if sinking.any():
        place = ", ".join(f"{x:.6g}" for x in np.round(fine[:, sinking.argmax()], 6) + 0.0)
        raise InputError(f"the potential falls to -inf at ({place}): it must be finite")
    return fine


def _far_level(values: Array, distant: Mask) -> float:
    far, floor = values[distant].min(), values[~distant].min()
    if floor == np.inf:
        raise InputError("the potential is nowhere finite: check its formula")
    finite = values[distant & np.isfinite(values)]
    ripple = np.median(finite) - far if len(finite) and np.isfinite(far) else 0.0
    bounded = ripple < 1e6 * max(1.0, abs(floor))
    if far <= floor + _SHALLOW * (abs(floor) + (1e3 * ripple if bounded else 0.0)):
        start = "the potential does not confine, as it"
        if far < floor - 1e-3:
            raise NotConfining(f"{start} falls lower far away than near the origin: {_MEND}")
        raise NoWell(f"{start} has no well: {_MEND}")
    return float(far)


def wells_at(potential: PointFunction, centres: Array) -> list[Well]:
    """The distinct wells around these minima, the lowest level first."""
    floors = potential(centres)
    wells: list[Well] = []
    for index in np.argsort(floors, kind="stable"):
        centre, floor = centres[:, index], floors[index]
        if not np.isfinite(floor) or any(well.covers(centre, np.inf) for well in wells):
            continue
        depth, reaches = zero_point(rises_from(potential, centre))
        widths = reaches.mean(axis=1)
        # In a flat well the minimum is anywhere, and the middle between the rims stands for it.
        middle = centre + (reaches[:, 1] - reaches[:, 0]) / 2
        if potential(middle[:, None])[0] <= floor:
            centre = middle
        well = Well(centre, float(floor + depth), widths, float(floor))
        if not any(other.covers(centre, widths) for other in wells):
            wells.append(well)
    return sorted(wells, key=lambda well: well.level)


def half_axes(dim: int) -> Array:
    """Of shape (dim, dim, 2, distances): steps from a point along each axis, both ways."""
    return np.asarray(
        np.einsum("ga,s,n->gasn", np.eye(dim), [-1.0, 1.0], np.append(0.0, DISTANCES))
    )


def rises_from(potential: PointFunction, centre: Array) -> Array:
    """Of shape (dim, 2, distances): along each half axis, the highest rise so far."""
    dim = len(centre)
    values = potential((centre[:, None, None, None] + half_axes(dim)).reshape(dim, -1))
    tops = np.maximum.accumulate(np.clip(values, -1e200, 1e200).reshape(dim, 2, -1), axis=2)
    return np.asarray(tops[..., 1:] - tops[..., :1])


def zero_point(rises: Array) -> tuple[float, Array]:
    """The depth that equals the kinetic energy of a wave as wide as the well is at that depth.

    Args:
        rises: From `rises_from`.

    Returns:
        That depth, and the (dim, 2) distances to the rim there.
    """

    def reaches(depths: Array) -> Array:
        rows = []
        for rise in rises.reshape(-1, len(DISTANCES)):
            above = np.clip(np.searchsorted(rise, depths), 1, len(DISTANCES) - 1)
            step = np.maximum(rise[above] - rise[above - 1], 1e-200)
            part = np.clip(depths - rise[above - 1], 0, step) / step
            rows.append(DISTANCES[above - 1] + part * (DISTANCES[above] - DISTANCES[above - 1]))
        return np.reshape(rows, (*rises.shape[:2], -1))

    depths = np.geomspace(1e-13, 1e15, 400)
    # A well too shallow to hold its zero-point energy is measured just under its escape energy.
    if len(held := depths[depths < rises[:, :, -2].min()]):
        depths = held
    for _ in range(2):
        enough = depths >= (0.5 / reaches(depths).mean(axis=1) ** 2).sum(axis=0)
        best = int(enough.argmax()) if enough.any() else len(depths) - 1
        depth, depths = depths[best], np.linspace(depths[max(best - 1, 0)], depths[best], 200)
    return float(depth), reaches(np.array([depth]))[:, :, 0]
