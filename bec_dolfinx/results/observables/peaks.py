"""A field's values at special points."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.field import Field, amplitude
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.discretisation.grid.field import on_lattice
from bec_dolfinx.discretisation.spectral.field import SpectralField
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.planning.potential.sampling import local_minima
from bec_dolfinx.results.gas import evaluate_field

# Halvings of the window around the highest sample; the density is flat there, so few are needed.
_PEAK_ZOOMS = 12
# The step of the differences in Newton's method, over the spacing of the first samples.
_DIFFERENCE = 1e-2
# The highest samples of a moving gas that are climbed from, and the steps from each.
_CANDIDATES, _CLIMBS = 12, 4


def near_origin(field: Field, symmetry: Symmetry, size: Array) -> Array:
    """The field at the origin, and then at a few points within `size` of it. Collective."""
    steps = [np.array([0, 0.13, 0.31 if axis.half_axis else -0.31, 0.47]) for axis in symmetry.axes]
    return on_lattice(field, list(steps * size[:, None])).ravel()


def peak_density(field: Field, symmetry: Symmetry) -> float:
    """The largest value of the field's square. Collective."""
    coordinates, _, values = field.samples()
    best = (0.0, np.zeros(len(coordinates)))
    if values.size:
        index = np.unravel_index(np.abs(values).argmax(), values.shape)
        place = np.array([np.broadcast_to(q, values.shape)[index] for q in coordinates])
        best = (abs(values[index]), place)
    peak, place = max(field.comm.allgather(best), key=lambda pair: pair[0])
    lowest = np.array([[0.0 if axis.half_axis else -np.inf] for axis in symmetry.axes])
    stencil = lattice([np.linspace(-1, 1, 5)] * len(place)) * np.diff(field.box) / field.degree
    for zoom in range(2 * _PEAK_ZOOMS):
        trials = np.maximum(place[:, None] + stencil / 2**zoom, lowest)
        heights = np.abs(field(trials))
        if heights.max() > peak:
            peak, place = heights.max(), trials[:, heights.argmax()]
    return float(peak**2)


def highest_of_many_peaks(channels: Sequence[Any], symmetry: Symmetry) -> tuple[float, float]:
    """The largest total density of a gas with waves on it, and the search's error. Collective."""
    first = channels[0]
    if isinstance(first, SpectralField):
        coordinates, heights = (
            list(np.ix_(*first.grid.nodes)),
            sum(each.whole**2 for each in channels),
        )
        steps = first.grid.lengths / first.grid.shape
    else:
        coordinates, _, heights = amplitude(channels).samples()
        heights, steps = heights**2, first.cell_size() / first.degree
    heights = np.asarray(heights)
    tops = local_minima(-heights)
    tops = tops[np.argsort(-heights.flat[tops])[:_CANDIDATES]]
    own = np.array([np.broadcast_to(q, heights.shape).flat[tops] for q in (heights, *coordinates)])
    found = own if isinstance(first, SpectralField) else np.hstack(first.comm.allgather(own))
    found = found[:, np.argsort(-found[0])[:_CANDIDATES]]
    found = found[:, found[0] > found[0, 0] / 2]

    def density(points: Array) -> Array:
        lifted = symmetry.lift(points).T
        return np.asarray(sum(evaluate_field(f, symmetry, (), lifted) ** 2 for f in channels))

    values, errors = stationary_values(density, found[1:], steps, _CLIMBS, climb=True)
    peak, rising = values.max(), np.sort(values)
    # Among very many peaks of nearly one height, the highest may not have been tried.
    untried = (peak - rising[-3]) if len(values) == _CANDIDATES else 0.0
    return float(peak), float((values + errors).max() - peak + untried)


def stationary_values(
    function: PointFunction, places: Array, steps: Array, count: int, climb: bool
) -> tuple[Array, Array]:
    """The values at the peaks or saddles beside some places (dim, k), and bounds on their errors.

    Args:
        steps: Along each axis, the longest step of Newton's method, which takes `count` steps.
        climb: Go uphill, and so to a peak.
    """
    dim = len(places)
    stencil = lattice([np.arange(-1.0, 2)] * dim)
    rows, columns = np.triu_indices(dim)
    terms = np.vstack([np.ones(3**dim), stencil, stencil[rows] * stencil[columns]])
    fit, values = np.linalg.pinv(terms), np.full(places.shape[1], np.inf)
    for _ in range(count):
        points = places[:, :, None] + _DIFFERENCE * steps[:, None, None] * stencil[:, None]
        series = function(points.reshape(dim, -1)).reshape(len(values), -1) @ fit
        half = np.zeros((len(values), dim, dim))
        half[:, rows, columns] = series[:, 1 + dim :]
        bends, directions = np.linalg.eigh(half + half.transpose(0, 2, 1))
        bends = -np.abs(bends) if climb else bends
        bends[np.abs(bends) <= 1e-4 * np.abs(bends).max(axis=1, keepdims=True)] = np.inf
        slopes = np.einsum("kab,ka->kb", directions, series[:, 1 : 1 + dim])
        moves = -np.einsum("kab,kb->ak", directions, slopes / bends) * _DIFFERENCE
        values, errors = series[:, 0], np.abs(series[:, 0] - values)
        places = places + steps[:, None] * np.clip(moves, -1, 1)
    return values, errors
