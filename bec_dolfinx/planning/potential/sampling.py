"""Look for the minima of a function that can only be sampled."""

from collections.abc import Callable

import numpy as np

from bec_dolfinx.arrays import Array, Indices, Mask, PointFunction
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.physics.model import Model

# Halvings of the search window, which take it from a scan's spacing to rounding.
_ZOOMS = 48


def scan(function: PointFunction, bounds: Array, side: int) -> tuple[Array, Array]:
    """Points (dim, n) of a uniform lattice over the bounds, and the values, shaped as it."""
    points = lattice([np.linspace(low, high, side) for low, high in bounds])
    return points, function(points).reshape((side,) * len(bounds))


def local_minima(values: Array) -> Indices:
    """The flat indices of finite values that no neighbour along an axis undercuts."""
    lowest = np.isfinite(values)
    for axis in range(values.ndim):
        line, keep = np.moveaxis(values, axis, 0), np.moveaxis(lowest, axis, 0)
        keep[1:] &= line[1:] <= line[:-1]
        keep[:-1] &= line[:-1] <= line[1:]
    return np.flatnonzero(lowest)


def spread_out(indices: Indices, count: int) -> Indices:
    """At most `count` of the indices, evenly picked."""
    if len(indices) <= count:
        return indices
    return indices[np.linspace(0, len(indices) - 1, count).astype(int)]


def zoom(function: PointFunction, centres: Array, spans: Array, steps: int = _ZOOMS) -> Array:
    """Move each centre (dim, k) to a minimum within about twice its span (dim, k)."""
    dim, count = centres.shape
    stencil = lattice([np.array([0, -0.5, 0.5, -1, 1])] * dim)  # the centre first, to win ties
    for _ in range(steps if count else 0):
        trials = centres[:, :, None] + spans[:, :, None] * stencil[:, None, :]
        best = function(trials.reshape(dim, -1)).reshape(count, -1).argmin(axis=1)
        centres, spans = trials[:, np.arange(count), best], spans / 2
    return centres


def nan_to_inf(function: Callable[[Array], Array], magnitude: bool = False) -> PointFunction:
    """The function, or its magnitude, with infinity where it is not a number."""

    def wrapped(points: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.abs(function(points)) if magnitude else function(points)
        return np.where(np.isnan(values), np.inf, values)

    return wrapped


def lone_atom_potential(model: Model) -> PointFunction:
    """What a lone atom feels, with infinity where that is not a number."""
    offset = EquationOfState(model).offset if model.terms and not model.varies else 0.0
    return nan_to_inf(lambda points: model.potential_at(points, checked=False) + offset)


def within(function: PointFunction, holds: Callable[[Array], Mask]) -> PointFunction:
    """The function where `holds` says so, and infinity elsewhere."""

    def walled(points: Array) -> Array:
        values, allowed = np.full(points.shape[1], np.inf), holds(points)
        if allowed.any():
            values[allowed] = function(points[:, allowed])
        return values

    return walled


def bounded(function: PointFunction, limits: Array | None) -> PointFunction:
    """The function within (dim, 2) limits, and infinity beyond them."""
    if limits is None:
        return function
    return within(function, lambda x: ((x >= limits[:, :1]) & (x <= limits[:, 1:])).all(axis=0))
