"""Find steps, kinks and narrow features, so that a cell edge can be put on each.

A step on an edge is integrated exactly. A dimple on a vertex cannot slip between the quadrature
points: the roughness indicator sees it, and refinement closes in.
"""

from functools import partial

import numpy as np

from bec_dolfinx.arrays import Array, Mask, PointFunction
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.discretisation.grid.steps import find_steps
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.one_component import widest_gases
from bec_dolfinx.planning.potential.sampling import local_minima, nan_to_inf, scan, spread_out, zoom

# Points along each axis, by the number of axes: of the scan that is all there is to go by for a
# callable or a table, of the scan for the zeros of an expression's parts, and of that for steps.
FINE_SIDE = {1: 2**17 + 1, 2: 769, 3: 97}
_FEATURE_SIDE = {1: 4097, 2: 65, 3: 17}
_STEP_SIDE = {2: 256, 3: 40}
_CANDIDATES = {1: 200, 2: 24, 3: 16}
_MOST_FEATURES = 64
# The most edges that the scan may put on one axis, by the number of axes.
_MOST_MARKS = {1: 200, 2: 8, 3: 4}
# A feature wider than the box over this is seen by any mesh.
_COARSEST = 48
# More distinct positions than this from one part of an expression trace a curve, not a plane.
_CURVED = 6
# Relative to the box: edges nearer than this are one, and where a zoom counts as arrived.
_SAME = 1e-7
# Relative to the values nearby, a difference that rounding can make.
_NOISE = 1e-9


def feature_points(features: list[PointFunction], bounds: Array) -> list[Array]:
    """For each part of an expression, points (dim, k) where it is nearest to zero."""
    dim = len(bounds)
    side, found = _FEATURE_SIDE[dim], []
    for feature in features[:_MOST_FEATURES]:
        size = nan_to_inf(feature, magnitude=True)
        points, values = scan(size, bounds, side)
        centres = points[:, spread_out(local_minima(values), _CANDIDATES[dim])]
        spans = np.broadcast_to(np.diff(bounds) / (side - 1), centres.shape)
        found.append(zoom(size, centres, spans))
    return found


def marks(model: Model, symmetry: Symmetry, box: Array) -> list[Array]:
    """For each axis of the reduced domain, the coordinates inside the box that need an edge."""
    found: list[list[float]] = [[] for _ in box]
    lengths = np.diff(box)[:, 0]

    on_domain = partial(_on_domain, symmetry=symmetry, box=box)

    def add(axis: int, position: float, apart: float) -> None:
        others = np.array([*found[axis], *box[axis]])
        if box[axis, 0] < position < box[axis, 1] and np.abs(others - position).min() > apart:
            found[axis].append(position)

    for profile in model.profiles:
        function = on_domain(profile)
        for points in feature_points([on_domain(f) for f in profile.features(symmetry.dim)], box):
            for axis, length in enumerate(lengths):
                rough = np.sort(points[axis, _is_rough(function, points, axis, length / _COARSEST)])
                rough = rough[np.diff(rough, prepend=-np.inf) > _SAME * length]
                for position in rough[[0, -1]] if len(box) > 1 and len(rough) > _CURVED else rough:
                    add(axis, position, _SAME * length)
        points, values = scan(function, box, FINE_SIDE[len(box)])
        for axis, length in enumerate(lengths):
            for index, spacing in _unresolved(values, axis):
                apart = spacing * length / (len(values) - 1)
                if np.abs(np.array([*found[axis], np.inf]) - points[axis, index]).min() > 4 * apart:
                    add(axis, _sharpest(function, points[:, index], axis, apart), apart / 4)
    return [np.sort(positions) for positions in found]


def sharp_points(model: Model, symmetry: Symmetry, box: Array) -> Array:
    """Points (axes, n) of the reduced domain, at which a step, a kink or a narrow peak may lie."""
    found, lengths = [np.zeros((len(box), 0))], np.diff(box)[:, 0]
    for profile in model.profiles:
        function = _on_domain(profile, symmetry, box)
        features = [_on_domain(each, symmetry, box) for each in profile.features(symmetry.dim)]
        for points in feature_points(features, box):
            rough = [_is_rough(function, points, *each) for each in enumerate(lengths / _COARSEST)]
            found.append(points[:, np.any(rough, axis=0)])
        if profile.is_formula:  # whose parts have shown all of its features
            continue
        points, values = scan(function, box, FINE_SIDE[len(box)])
        for axis, length in enumerate(lengths):
            for index, spacing in _unresolved(values, axis):
                point, apart = points[:, index].copy(), spacing * length / (len(values) - 1)
                point[axis] = _sharpest(function, point, axis, apart)
                found.append(point[:, None])
    return np.hstack(found)


def _on_domain(function: PointFunction, symmetry: Symmetry, box: Array) -> PointFunction:
    return lambda q: function(symmetry.lift(np.clip(q, box[:, :1], box[:, 1:])))


def has_further_steps(model: Model, symmetry: Symmetry, box: Array, sharp: list[Array]) -> bool:
    """Whether the potential has steps that are not on these marks, as a curved one is not."""
    lines = [np.linspace(low, high, _STEP_SIDE[len(box)] + 2)[1:-1] for low, high in box]
    points = lattice(lines).reshape(len(box), *map(len, lines))

    def crosses(gas: Model, axis: int) -> bool:
        rows = np.moveaxis(points, axis + 1, -1).reshape(len(box), -1, len(lines[axis]))
        found = find_steps(lambda q: gas.potential_at(symmetry.lift(q)), rows, axis)[2]
        gaps = np.abs(found[:, None] - sharp[axis]).min(axis=1, initial=np.inf)
        return bool((gaps > _SAME * np.ptp(box[axis])).any())

    return any(crosses(gas, axis) for gas in widest_gases(model) for axis in range(len(box)))


def _is_rough(function: PointFunction, points: Array, axis: int, spacing: float) -> Mask:
    """Whether differences of rising order grow, as they do where samples miss the shape."""
    trials = np.repeat(points[:, :, None], 7, axis=2)
    trials[axis] += spacing * (np.arange(-3, 4) + 1e-6)
    values = function(trials.reshape(len(points), -1)).reshape(-1, 7)
    fourth, sixth = (np.abs(np.diff(values, order)).max(axis=1, initial=0) for order in (4, 6))
    return np.asarray((sixth > fourth) & (sixth > _NOISE * np.abs(values).max(axis=1, initial=0)))


def _unresolved(values: Array, axis: int) -> list[tuple[int, int]]:
    """Flat indices of the worst isolated rough spots along an axis, each with its stride."""
    spots: list[tuple[int, int]] = []
    stride = 1
    while (len(values) - 1) // stride >= _COARSEST:
        lines = np.moveaxis(values[(slice(None, None, stride),) * values.ndim], axis, 0)
        fourth = np.diff(lines, 4, axis=0)
        sixth, fourth = np.abs(np.diff(fourth, 2, axis=0)), np.abs(fourth)
        nearby = np.maximum(np.maximum(fourth[2:], fourth[:-2]), fourth[1:-1])
        level = np.abs(lines[3:-3]) + np.abs(np.median(lines[::8]))
        sixth[(sixth < 1.5 * nearby) | (sixth < 1e3 * _NOISE * level)] = 0
        # Roughness all over, as of a lattice or of noise, shows on any mesh.
        isolated = np.count_nonzero(sixth) < sixth.size / 4
        peaks = sixth.reshape(len(sixth), -1).max(axis=1)
        while isolated and peaks.max() > 0 and len(spots) < _MOST_MARKS[values.ndim]:
            row = int(peaks.argmax())
            index = [stride * i for i in np.unravel_index(sixth[row].argmax(), sixth.shape[1:])]
            index.insert(axis, stride * (row + 3))
            spots.append((int(np.ravel_multi_index(index, values.shape)), stride))
            peaks[max(row - 6, 0) : row + 7] = 0
        stride *= 2
    return spots


def _sharpest(function: PointFunction, point: Array, axis: int, spacing: float) -> float:
    """Close in on the largest second difference: a step's or a kink's exact position."""
    line = np.repeat(point[:, None], 13, axis=1)
    position = point[axis]
    for _ in range(44):
        spacing /= 2
        line[axis] = position + spacing * np.arange(-6, 7)
        position = line[axis, 1 + np.abs(np.diff(function(line), 2)).argmax()]
    return float(position)
