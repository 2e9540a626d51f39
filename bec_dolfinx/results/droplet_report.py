"""How many droplets a dipolar state has, and how deep the density dips between them."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from bec_dolfinx.adaptivity.estimate import SAFETY
from bec_dolfinx.adaptivity.following import Outcome
from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.discretisation.grid.field import on_lattice
from bec_dolfinx.discretisation.moments import Shape
from bec_dolfinx.discretisation.symmetry import Symmetry, no_symmetry
from bec_dolfinx.discretisation.transfer import transferred
from bec_dolfinx.results.state import evaluate_field

# A peak counts if it has this part of the highest density, and every way to a higher one dips
# under this part of its own.
_LEAST, _DIP = 0.1, 0.9
# The lattice reaches so many rms sizes from the centre, with at most so many points along an axis.
_REACH, _POINTS = 3.5, 121
_ZOOMS = 16


def droplet_report(outcome: Outcome, whole: Shape) -> tuple[dict[str, Any], dict[str, float]]:
    """The further results, and their errors unless the mesh was fixed. Collective."""
    symmetry, refined = outcome.plan.problem.symmetry, outcome.refined
    count, contrast = _droplets(outcome.solution.amplitude, symmetry, whole)
    if not (refined and contrast):
        return {"droplets": count, "contrast": contrast}, {"contrast": 0.0}
    gap = abs(_droplets(refined.check.amplitude, symmetry, whole)[1] - contrast)
    # As for the field at the origin: the error at one point may be far above its mean.
    floor = refined.field_floor * outcome.solution.field.degree ** (symmetry.dim / 2)
    return {"droplets": count, "contrast": contrast}, {"contrast": SAFETY * gap + floor}


def _droplets(field: Field, symmetry: Symmetry, whole: Shape) -> tuple[int, float]:
    """Their number, and the contrast between the densest and the gap to its nearest neighbour."""
    box = symmetry.cartesian_box(field.box)
    periodic = [axis.cartesian[0] for axis in symmetry.axes if axis.periodic]
    view = np.clip(whole.centre[:, None] + _REACH * np.outer(whole.rms, [-1, 1]), *box.T[..., None])
    view[periodic] = box[periodic]
    # A droplet is no narrower than the cloud is along its narrowest axis, by much.
    counts = np.clip(4 * np.diff(view)[:, 0] / whole.rms.min(), _POINTS // 4, _POINTS).astype(int)
    lines = [np.linspace(a, b, n, endpoint=False) for (a, b), n in zip(view, counts, strict=True)]
    heights = on_lattice(transferred(field, symmetry, no_symmetry(3)), lines) ** 2
    for axis in periodic:  # so that the cell's ends cut no droplet
        gap = int(heights.max(axis=tuple({0, 1, 2} - {axis})).argmin())
        heights, lines[axis] = np.roll(heights, -gap, axis), np.roll(lines[axis], -gap)
    peaks = np.array(
        [[line[i] for line, i in zip(lines, at, strict=True)] for at in _peaks(heights)]
    )
    periods = [
        (-np.ptp(ends), 0, np.ptp(ends)) if a in periodic else (0,) for a, ends in enumerate(box)
    ]
    others = (peaks[:, None] + np.array(list(product(*periods)))).reshape(-1, 3)
    others = others[np.argsort(np.linalg.norm(others - peaks[0], axis=1), kind="stable")]
    if len(others) == 1:
        return 1, 0.0

    def density(points: Array) -> Array:
        return evaluate_field(field, symmetry, (0,), points.T) ** 2

    top, neighbour = map(partial(_highest, density, np.diff(view)[:, 0] / counts), others[:2])

    def depth(parts: Array) -> Array:
        return -density(top[:, None] + np.outer(neighbour - top, np.clip(parts[0], 0, 1)))

    most, least = density(top[:, None])[0], -depth(_highest(depth, [0.5], [0.5])[None])[0]
    return len(peaks), float((most - least) / (most + least))


def _peaks(heights: Array) -> list[tuple[int, ...]]:
    """The places of those that count, the highest first."""
    around = np.pad(heights, 1)
    for axis in range(3):
        moved = np.moveaxis(around, axis, 0)
        around = np.moveaxis(np.maximum(np.maximum(moved[:-2], moved[2:]), moved[1:-1]), 0, axis)
    tops = np.argwhere((heights == around) & (heights > _LEAST * heights.max()))
    first, *others = sorted(map(tuple, tops), key=lambda at: -heights[at])
    found = [first]
    while others:
        from scipy import ndimage  # slow to load

        labels = ndimage.label(heights > _DIP * heights[others[0]], np.ones((3, 3, 3)))[0]
        own = labels[others[0]]
        found += others[:1] * all(labels[at] != own for at in found)
        others = [at for at in others if labels[at] != own]
    return found


def _highest(function: PointFunction, reach: Any, place: Any) -> Array:
    """The maximum that is within about `reach` of a place."""
    place = np.array(place, dtype=float)
    stencil = lattice([np.linspace(-size, size, 5) for size in reach])
    for zoom in range(_ZOOMS):
        trials = place[:, None] + stencil / 2**zoom
        place = trials[:, function(trials).argmax()]
    return place
