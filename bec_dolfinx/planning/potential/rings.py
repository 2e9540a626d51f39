"""Find a ring or a shell in the potential, and the curved grid that follows it.

Such a gas fills a sliver of its Cartesian box, and is thin along every axis somewhere. In
coordinates that follow it, only the radius needs fine cells.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.curved.chart import Chart
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.planning.cloud.extent import CloudExtent
from bec_dolfinx.planning.potential.scan import PotentialScan, tail_lengths

# Points along each axis of the first scan, and along each coordinate of the chart, by their number.
_SIDE, _CHART_SIDE = {2: 256, 3: 48}, {2: 96, 3: 32}
# A fit needs so many samples for each of its unknowns.
_LEAST_SAMPLES = 40
# The gas must lie along this part of the way around, and leave a hole of this part of its radius.
_AROUND, _HOLE = 0.5, 0.25
# A ring that is round and centred to this part of its thickness is taken to be exactly so.
_NEARLY_ROUND = 0.05


@dataclass(frozen=True, eq=False)
class Ring:
    """A chart, with the bounds in its coordinates of the answer's box and of the check's."""

    chart: Chart
    core: Array
    outer: Array


def find_ring(
    symmetry: Symmetry,
    extent: CloudExtent,
    actions: tuple[float, float],
    chart: Chart | None = None,
) -> Ring | None:
    """The ring or the shell that the gas fills, if it does.

    Args:
        actions: How far the field must have fallen at the edges of the two boxes.
        chart: The one to use, in place of one that is fitted.
    """
    known, halves = extent.potential_scan, np.array([axis.half_axis for axis in symmetry.axes])
    assert known is not None
    bounds = symmetry.reduced_box(extent.core)
    bounds[halves, 0] = -bounds[halves, 1]
    if known.potential(symmetry.lift(bounds.mean(axis=1, keepdims=True)))[0] <= extent.level:
        return None
    points = lattice([np.linspace(a, b, _SIDE[len(bounds)]) for a, b in bounds])
    depths = extent.level - known.potential(symmetry.lift(points))
    if (depths > 0).sum() < _LEAST_SAMPLES * len(bounds):
        return None
    points, depths = points[:, depths > 0], depths[depths > 0]
    spacing = np.diff(bounds).max() / _SIDE[len(bounds)]
    charts = sorted(
        [chart] if chart else _fits(symmetry, points, depths),
        key=lambda c: _thickness(c, points, depths),
    )
    rings = (_ring_on(chart, points, spacing, known, extent.level, actions) for chart in charts)
    return next(filter(None, rings), None)


def _fits(symmetry: Symmetry, points: Array, weights: Array) -> Iterator[Chart]:
    """The ellipsoid that fits these points best, and the ellipse around each principal axis."""
    normals: Any = np.linalg.eigh(np.cov(points, aweights=weights))[1].T if len(points) == 3 else []
    for normal in [None, *normals]:
        if chart := _fit(symmetry, points, weights, normal):
            yield chart


def _frame(symmetry: Symmetry, normal: Array | None) -> tuple[list[int], Array]:
    """The reduced axes in a chart's order, and unit vectors near them that keep the mirrors."""
    halves, frame = np.array([axis.half_axis for axis in symmetry.axes]), np.eye(len(symmetry.axes))
    # Whole axes come first, and a radius last, as its weight needs.
    order = sorted(range(len(halves)), key=lambda a: (halves[a], symmetry.axes[a].power))
    if normal is not None:
        last = int(np.abs(normal).argmax())
        order = [*(a for a in order if a != last), last]
        normal = frame[last] if halves[last] else normal * ~halves * np.sign(normal[last])
        # Two reflections make the least turn that takes that axis to the normal.
        between, flip = frame[last] + normal / np.linalg.norm(normal), 1 - 2 * frame[last]
        frame = (frame - 2 * np.outer(between, between) / (between @ between)) * flip
    return order, frame[:, order]


def _fit(symmetry: Symmetry, points: Array, weights: Array, normal: Array | None) -> Chart | None:
    """By least squares: a ring around a normal, or without one a shell or a ring in a plane."""
    halves, count = np.array([axis.half_axis for axis in symmetry.axes]), len(points)
    (order, frame), round_ = _frame(symmetry, normal), count - (normal is not None)
    middle = np.average(points, axis=1, weights=weights) * ~halves
    x = frame[:, :round_].T @ (points - middle[:, None])

    # x Q x + b x = 1, without the terms that a mirror forbids.
    whole = ~halves[order[:round_]]
    pairs = [
        (a, b) for a in range(round_) for b in range(a + 1) if a == b or (whole[a] and whole[b])
    ]
    terms = np.array([*(x[a] * x[b] for a, b in pairs), *x[whole]])
    found = np.linalg.lstsq(terms * weights @ terms.T, terms @ weights)[0]
    form, slope = np.zeros((round_, round_)), np.zeros(round_)
    form[tuple(np.transpose(pairs))], slope[whole] = found[: len(pairs)], found[len(pairs) :]
    values, axes = np.linalg.eigh(form := (form + form.T) / 2)
    if not values[0] > 0:
        return None
    shift, stretch = -np.linalg.solve(form, slope) / 2, np.eye(count)
    lengths = (values / values.prod() ** (1 / round_)) ** -0.5
    stretch[:round_, :round_] = (
        axes * lengths @ axes.T * (np.outer(whole, whole) | np.eye(round_, dtype=bool))
    )
    chart = Chart(symmetry, middle + frame[:, :round_] @ shift, frame @ stretch, 1.0, round_ == 3)
    radii = chart.inverse(points)[chart.radial]
    chart = replace(chart, radius=float(np.average(radii, weights=weights)))

    # Then a step at a fixed radius or height lies on the cells' faces.
    plain = replace(chart, centre=0 * middle, matrix=np.eye(count)[:, order])
    moved = np.abs(chart.centre).max() + chart.radius * np.abs(chart.matrix - plain.matrix).max()
    return plain if moved < _NEARLY_ROUND * np.ptp(radii) else chart


def _thickness(chart: Chart, points: Array, weights: Array) -> float:
    """The spread of the points' radii, relative to their mean."""
    radii = chart.inverse(points)[chart.radial]
    return float(np.sqrt(np.cov(radii, aweights=weights)) / chart.radius)


def _ring_on(
    chart: Chart,
    points: Array,
    spacing: float,
    known: PotentialScan,
    level: float,
    actions: tuple[float, float],
) -> Ring | None:
    """The boxes in a chart that was fitted to a lattice's points, unless it is of no use."""
    open_axes, side = chart.radial + 1, _CHART_SIDE[len(points)]
    low = np.hstack([known.points[:, known.values < level], known.wells[0].centre[:, None]])
    places = np.hstack([chart.inverse(points), chart.coordinates.reduce(low)])[:open_axes]
    region = np.column_stack([places.min(axis=1), places.max(axis=1)])
    angles = [np.linspace(0, arc, side) for arc in chart.arcs]

    def potential(q: Array) -> Array:
        return known.potential(chart.coordinates.lift(q))

    lines = [np.linspace(a - spacing, b + spacing, side) for a, b in region] + angles
    filled = (potential(lattice(lines)) < level).reshape([side] * len(lines))
    around = filled.any(axis=tuple(range(open_axes)))
    shares = np.sin(angles[0] / chart.radius)[:, None] if chart.shell else 1.0
    if np.average(around, weights=np.broadcast_to(shares, around.shape)) < _AROUND:
        return None
    for a, index in enumerate(np.nonzero(filled)[:open_axes]):
        region[a] = (
            min(region[a, 0], lines[a][index.min()]),
            max(region[a, 1], lines[a][index.max()]),
        )

    # Where the chart is squeezed the most, a tail takes the most of its length to fall.
    squeeze = np.linalg.svd(chart.matrix, compute_uv=False).min()
    across = [np.linspace(a, b, 9) for a, b in region] + angles
    core, outer = (np.vstack([region, [[0, arc] for arc in chart.arcs]]) for _ in actions)
    for a in range(open_axes):
        tails = tail_lengths(potential, across, a, region[a], level, np.divide(actions, squeeze))
        core[a], outer[a] = region[a] + tails * [-1, 1]
    if chart.radial and chart.mirrors[2] is not None:
        for box in (core, outer):
            box[0] = 0, np.abs(box[0]).max()
    return Ring(chart, core, outer) if outer[chart.radial, 0] > _HOLE * chart.radius else None
