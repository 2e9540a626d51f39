"""Find the wells of a potential that does not confine, and the lowest way out of one."""

from dataclasses import dataclass

import numpy as np

from bec_dolfinx.adaptivity.planning.features import feature_points
from bec_dolfinx.adaptivity.planning.potential_scan import (
    DISTANCES,
    Well,
    nested_boxes,
    rises_from,
    wells_at,
)
from bec_dolfinx.adaptivity.planning.sampling import local_minima, scan, slide, spread_out, zoom
from bec_dolfinx.arrays import Array, Mask, PointFunction
from bec_dolfinx.discretisation.grid.cells import lattice

# Points along each axis, by dimension: of a scan for wells, and of each half of a basin's grid.
_SCAN_SIDE, _BASIN_SIDE = {1: 2049, 2: 97, 3: 25}, {1: 8001, 2: 201, 3: 49}
# The minima of one scan that are looked at.
_MINIMA = 8
# A way out ends this many of the well's own sizes away.
_FAR = 1e3
# Relative to the depth: a difference that rounding explains, and one that a grid can.
_ROUNDING, _GRID_ERROR = 1e-9, 0.02


@dataclass(frozen=True, eq=False)
class Basin:
    """The region that a well fills before it overflows.

    Attributes:
        floor, brim: The potential at its lowest point, and at the top of the lowest way out.
        saddle: Where that top is.
        lines, sides: A grid, and on it a number that is positive beyond the barrier.
    """

    floor: float
    brim: float
    saddle: Array
    lines: list[Array]
    sides: Array

    def is_outside(self, points: Array, values: Array, level: float) -> Mask:
        """Which points, where the potential has these values, lie beyond it and under a level."""
        from scipy.ndimage import map_coordinates

        outside = values < self.floor - _GRID_ERROR * (self.brim - self.floor)
        doubtful = np.flatnonzero(~outside & (values < level))
        places = [
            np.interp(x, line, np.arange(len(line)), left=-1, right=-1)
            for x, line in zip(points[:, doubtful], self.lines, strict=True)
        ]
        outside[doubtful] = map_coordinates(self.sides, places, order=1, cval=1.0) > 0
        return outside


def true_wells(potential: PointFunction, features: list[PointFunction], dim: int) -> list[Well]:
    """The minima from which the potential rises along every axis, the deepest first.

    There are none if wells as deep go on for ever, as in a lattice without a trap.
    """
    side, boxes, starts = _SCAN_SIDE[dim], nested_boxes(dim), []
    for box in boxes:
        points, values = scan(potential, box, side)
        inner = local_minima(values)
        inner = inner[np.abs(points[:, inner]).max(axis=0, initial=0) < box.max()]
        lowest = inner[np.argsort(values.ravel()[inner], kind="stable")[: _MINIMA // 2]]
        starts.append(points[:, np.union1d(lowest, spread_out(inner, _MINIMA // 2))])
    # Beams cross where all the parts of their formula vanish together.
    together = [lambda x: np.abs([feature(x) for feature in features]).sum(0)] * bool(features)
    for box in boxes[-1::-6]:
        starts += feature_points([*together, *features], box)
    distant = 0.7 * boxes[-2].max() * np.outer(np.ones(dim), [-1, 1])
    minima = slide(potential, np.unique(np.hstack([*starts, distant]), axis=1))
    minima = minima[:, np.abs(minima).max(axis=0) < boxes[-1].max()]
    floors = potential(minima)
    depths = np.array([rises_from(potential, x)[..., -1].min() for x in minima.T])
    deep = np.isfinite(floors) & (depths > _ROUNDING * np.abs(floors))
    endless = deep & (np.abs(minima).max(axis=0) > 0.5 * boxes[-2].max())
    if not deep.any() or depths[endless].max(initial=0) > (1 - _GRID_ERROR) * depths[deep].max():
        return []
    order = np.flatnonzero(deep)[np.argsort(-depths[deep], kind="stable")]
    found: dict[float, Well] = {}
    for well in wells_at(potential, minima[:, order[: 4 * _MINIMA]]):
        # Of wells that are images of each other, one stands for all.
        found.setdefault(float(f"{well.floor:.8e}"), well)
    return sorted(found.values(), key=lambda w: -rises_from(potential, w.centre)[..., -1].min())


def basin_of(potential: PointFunction, well: Well) -> Basin:
    """Raise the level on a grid around the well until the region under it reaches far away."""
    dim, side = len(well.centre), _BASIN_SIDE[len(well.centre)]
    rises = rises_from(potential, well.centre)
    half = rises[..., -1].min() / 2
    sizes = np.array([min(DISTANCES[np.argmax(way >= half)] for way in pair) for pair in rises])
    spread = np.sinh(np.linspace(-1, 1, side) * np.arcsinh(_FAR * sizes.max() / sizes)[:, None])
    lines = list(well.centre[:, None] + sizes[:, None] * spread)
    for again in (True, False):
        points = lattice(lines)
        values = potential(points).reshape([len(line) for line in lines])
        home = tuple(np.abs(line - x).argmin() for line, x in zip(lines, well.centre, strict=True))
        brim = _overflow_level(values, home)
        if not brim < np.inf:
            return Basin(well.floor, np.inf, well.centre, lines, values)
        inside = _sides(values, home, well.floor, brim).ravel() == -1
        held = np.column_stack([points[:, inside], well.centre])
        if again:
            # The basin may be far larger than the well, as a ring is, and its barrier thin.
            reach = 0.25 * np.ptp(held, axis=1) + sizes
            ends = zip(held.min(axis=1) - reach, held.max(axis=1) + reach, strict=True)
            lines = [
                np.union1d(x, np.linspace(a, b, side))
                for x, (a, b) in zip(lines, ends, strict=True)
            ]
    tops = points[:, values.ravel() == brim]
    saddle = tops[:, np.linalg.norm(tops.T - well.centre, axis=1).argmin()]
    level, depth = brim, brim - well.floor
    better = _stationary_point(potential, saddle, sizes)
    if abs((top := float(potential(better[:, None])[0])) - brim) < 10 * _GRID_ERROR * depth:
        saddle, brim = better, top
    if dim > 1:
        tips = held[:, np.concatenate([held.argmin(axis=1), held.argmax(axis=1)])]
        top, place = _along_valleys(potential, well.centre, tips, sizes)
        if top < brim - _GRID_ERROR * depth / 10:
            saddle, brim = place, top
    sides = _sides(values, home, well.floor, min(level, brim))
    return Basin(well.floor, brim, saddle, lines, sides)


def _regions(values: Array, level: float) -> tuple[np.ndarray, Mask]:
    """A number for each connected region under a level, and which of them reach the grid's edge."""
    from scipy.ndimage import label

    numbers, count = label(values <= level)
    open_ended = np.zeros(count + 1, dtype=bool)
    for axis in range(values.ndim):
        open_ended[np.take(numbers, [0, -1], axis)] = True
    open_ended[0] = False
    return numbers, open_ended


def _overflow_level(values: Array, home: tuple[int, ...]) -> float:
    levels = np.unique(values[values >= values[home]])
    low, high = -1, len(levels) - 1
    while high - low > 1:
        middle = (low + high) // 2
        numbers, open_ended = _regions(values, levels[middle])
        low, high = (low, middle) if open_ended[numbers[home]] else (middle, high)
    return float(levels[high])


def _sides(values: Array, home: tuple[int, ...], floor: float, brim: float) -> Array:
    """1 beyond the barrier, -1 within it, and on it a small number with the nearer side's sign."""
    from scipy.ndimage import gaussian_filter

    slack = _GRID_ERROR * (brim - floor)
    numbers, outside = _regions(values, brim - slack)
    outside[numbers[values < floor - slack]] = True
    outside[numbers[home]] = False
    sides = np.where(numbers > 0, np.where(outside[numbers], 1.0, -1.0), 0.0)
    return np.where(numbers > 0, sides, 1e-3 * gaussian_filter(sides, 1.0))


def _stationary_point(potential: PointFunction, point: Array, sizes: Array) -> Array:
    """Newton's method with differences. It stays put along directions that are flat."""
    step = 1e-4
    shifts = step * np.diag(sizes)

    def slopes(points: Array) -> Array:
        rises = [potential(points + s) - potential(points - s) for s in shifts[..., None]]
        return np.array(rises) / (2 * step)

    for _ in range(30):
        with np.errstate(invalid="ignore"):
            hessian = (slopes(point[:, None] + shifts) - slopes(point[:, None] - shifts)) / (
                2 * step
            )
        if not np.isfinite(hessian).all():
            break
        move = np.linalg.lstsq(hessian, slopes(point[:, None])[:, 0], rcond=1e-5)[0]
        point = point - sizes * move / max(1.0, 2 * np.abs(move).max())
    return point


def _along_valleys(
    potential: PointFunction, centre: Array, tips: Array, sizes: Array
) -> tuple[float, Array]:
    """The lowest top of the paths that follow the valley floor outward through each tip.

    A grid loses a beam that runs far along a diagonal.
    """

    def on_sphere(points: Array, radius: float) -> Array:
        offsets = points - centre[:, None]
        return np.asarray(centre[:, None] + radius * offsets / np.linalg.norm(offsets, axis=0))

    tips = tips[:, (centre != tips.T).any(axis=1)]
    if tips.size == 0:
        return np.inf, centre
    path = [np.broadcast_to(centre[:, None], tips.shape), on_sphere(tips, sizes.min())]
    spans = np.full(tips.shape, sizes.min() / 4)
    radius = sizes.min()
    while (radius := 1.2 * radius) < _FAR * sizes.max():
        ahead = on_sphere(path[-1] + 1.2 * (path[-1] - path[-2]), radius)
        lowest = zoom(lambda x, r=radius: potential(on_sphere(x, r)), ahead, spans, 8)  # type: ignore[misc]
        path.append(on_sphere(lowest, radius))
    corners = np.stack(path, axis=2)
    steps = np.diff(corners)[..., None] * np.linspace(0, 1, 16)
    points = (corners[:, :, :-1, None] + steps).reshape(len(centre), tips.shape[1], -1)
    values = potential(points.reshape(len(centre), -1)).reshape(points.shape[1:])
    best = int(values.max(axis=1).argmin())
    return float(values[best].max()), points[:, best, values[best].argmax()]
