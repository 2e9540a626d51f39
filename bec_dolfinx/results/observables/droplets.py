"""How many droplets a state has, and how deep the density dips between them."""

from bisect import bisect

import numpy as np

from bec_dolfinx.adaptivity.refinement.estimate import SAFETY
from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.field import on_lattice
from bec_dolfinx.discretisation.moments import Shape
from bec_dolfinx.discretisation.symmetry import Symmetry, no_symmetry
from bec_dolfinx.discretisation.transfer import transferred
from bec_dolfinx.results.gas import evaluate_field
from bec_dolfinx.results.observables.peaks import stationary_values
from bec_dolfinx.results.quantity import Quantity

# A peak counts if it has this part of the highest density, and every way to a higher one dips
# under this part of its own.
_LEAST, _DIP = 0.1, 0.9
# The lattice reaches so many rms sizes from the centre, with at most so many points along an axis.
_REACH, _POINTS = 3.5, 121
_NEWTON_STEPS = 8


def measure(outcome: Outcome, whole: Shape) -> list[Quantity]:
    """The number of droplets, and their contrast. Collective."""
    symmetry, refined = outcome.plan.problem.symmetry, outcome.refined
    count, contrast, error_bound = _droplets(outcome.solution.amplitude, symmetry, whole)
    if refined and contrast:
        error_bound += SAFETY * abs(
            _droplets(refined.check.amplitude, symmetry, whole)[1] - contrast
        )
        # As for the field at the origin: the error at one point may be far above its mean.
        error_bound += refined.field_floor * outcome.solution.field.degree ** (symmetry.dim / 2)
    return [Quantity("droplets", count), Quantity("contrast", contrast, float(error_bound))]


def _droplets(field: Field, symmetry: Symmetry, whole: Shape) -> tuple[int, float, float]:
    """The number of droplets, the contrast between the two densest, and that contrast's error."""
    box = symmetry.cartesian_box(field.box)
    periodic = [axis.cartesian[0] for axis in symmetry.axes if axis.periodic]
    view = np.clip(whole.centre[:, None] + _REACH * np.outer(whole.rms, [-1, 1]), *box.T[..., None])
    view[periodic] = box[periodic]
    # A droplet is no narrower than the cloud is along its narrowest axis, by much.
    counts = np.clip(4 * np.diff(view)[:, 0] / whole.rms.min(), _POINTS // 4, _POINTS).astype(int)
    lines = [np.linspace(a, b, n, endpoint=False) for (a, b), n in zip(view, counts, strict=True)]
    heights = on_lattice(transferred(field, symmetry, no_symmetry(len(box))), lines) ** 2
    peaks = _peaks(heights, periodic)
    # So that the cell's ends do not lie between the highest and its neighbours.
    shifts = _to_the_middle(heights, peaks[0], periodic)
    heights, lines = np.roll(heights, shifts, range(len(box))), list(map(np.roll, lines, shifts))
    peaks = [tuple((np.array(each) + shifts) % counts) for each in peaks]
    count, steps = len(peaks), np.diff(view)[:, 0] / counts
    if count == 1 and periodic:  # its neighbour is its own image
        axis = periodic[0]
        peaks.append(tuple(i + counts[a] * (a == axis) for a, i in enumerate(peaks[0])))
        heights, lines[axis] = np.concatenate([heights] * 2, axis), np.tile(lines[axis], 2)
    if len(peaks) == 1:
        return 1, 0.0, 0.0

    def density(points: Array) -> Array:
        return evaluate_field(field, symmetry, (0,), points.T) ** 2

    indices = np.transpose([peaks[0], _saddle(heights, *peaks[:2])])
    places = np.array([line[i] for line, i in zip(lines, indices, strict=True)])
    (most, least), errors = stationary_values(density, places, steps, _NEWTON_STEPS, climb=False)
    return count, float(abs(most - least) / (most + least)), float(2 * errors.sum() / most)


def _to_the_middle(heights: Array, at: tuple[int, ...], periodic: list[int]) -> list[int]:
    """The shift along each periodic axis that takes a place to the middle of the cell."""
    return [(n // 2 - at[a]) * (a in periodic) for a, n in enumerate(heights.shape)]


def _peaks(heights: Array, periodic: list[int]) -> list[tuple[int, ...]]:
    """The places of those that count, the highest first."""
    around = heights
    for axis in range(heights.ndim):
        moved = np.moveaxis(around, axis, 0)
        ends = (moved[-1:], moved[:1]) if axis in periodic else (moved[:1], moved[-1:])
        moved = np.concatenate([ends[0], moved, ends[1]])
        around = np.moveaxis(np.maximum(np.maximum(moved[:-2], moved[2:]), moved[1:-1]), 0, axis)
    tops = np.argwhere((heights == around) & (heights > _LEAST * heights.max()))
    first, *others = sorted(map(tuple, tops), key=lambda at: -heights[at])
    found = [first]
    while others:
        from scipy import ndimage  # slow to load

        shifts, axes = _to_the_middle(heights, others[0], periodic), range(heights.ndim)
        high = np.roll(heights, shifts, axes) > _DIP * heights[others[0]]
        labels = ndimage.label(high, np.ones((3,) * heights.ndim))[0]
        labels = np.roll(labels, np.negative(shifts), axes)
        own = labels[others[0]]
        found += others[:1] * all(labels[at] != own for at in found)
        others = [at for at in others if labels[at] != own]
    return found


def _saddle(heights: Array, one: tuple[int, ...], other: tuple[int, ...]) -> tuple[int, ...]:
    """The lowest place on the highest way between two peaks."""
    from scipy import ndimage  # slow to load

    def apart(place: int) -> bool:
        labels = ndimage.label(heights >= heights.flat[place])[0]
        return bool(labels[one] != labels[other] or not labels[one])

    order = np.argsort(heights, axis=None)
    return tuple(
        map(int, np.unravel_index(order[bisect(order, False, key=apart) - 1], heights.shape))
    )
