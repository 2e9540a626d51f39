"""A Gaussian blur and the mean over a pixel, as a matrix that keeps the number of atoms."""

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ndtr

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.cells import subdivided

# Each cell is cut into so many even parts, over which the density is taken for constant.
_PARTS = 48


def smearing(edges: Array, order: int, places: Array, blur: float, width: float) -> Array:
    """From values at the Gauss points of some cells, to a blurred mean over each of some pixels.

    Args:
        order: The points in each cell.
        places, width: The pixels' centres, and their width, which may be 0 if there is a blur.
        blur: The Gaussian's standard deviation.
    """
    inverse = np.linalg.inv(legendre.legvander(legendre.leggauss(order)[0], order - 1))
    sums = legendre.legval(np.linspace(-1, 1, _PARTS + 1), legendre.legint(inverse))
    offsets, blur = places[:, None] - subdivided(edges, _PARTS), max(blur, 1e-9 * width)

    def ramp(x: Array) -> Array:
        """The blurred max(x, 0), less that itself, which would cost digits."""
        x = np.abs(x) / blur
        return np.asarray(blur * (np.exp(-x * x / 2) / (2 * np.pi) ** 0.5 - x * ndtr(-x)))

    if width:
        ends = offsets + width / 2, offsets - width / 2
        steps = np.clip(ends[0] / width, 0, 1) + (ramp(ends[0]) - ramp(ends[1])) / width
    else:
        steps = ndtr(offsets / blur)
    parts = -np.diff(steps).reshape(len(places), -1, _PARTS)
    return np.asarray(parts @ np.diff(sums).T * _PARTS / 2).reshape(len(places), -1)
