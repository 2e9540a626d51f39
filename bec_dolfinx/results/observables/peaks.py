"""A field's values at special points."""

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.discretisation.grid.field import on_lattice
from bec_dolfinx.discretisation.symmetry import Symmetry

# Halvings of the window around the highest sample; the density is flat there, so few are needed.
_PEAK_ZOOMS = 12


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
