"""A potential known on a grid, and the cubic spline through it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array, Indices
from bec_dolfinx.errors import InputError

MAX_POINTS = 2_500_000  # holds a 129^3 grid, and a file of this size is read in seconds
AXES = ("x", "y", "z")
_DEGREE = 3
_ORDER = _DEGREE + 1  # the B-splines that overlap a point, and the fewest knots that fix a cubic
_BLOCK = 4096  # points at a time, so that their 64 coefficients each stay in the cache


@dataclass(frozen=True, eq=False)
class Table:
    """Values on a full grid, callable on points of shape (dim, n).

    Between the knots it is the tensor-product cubic spline with not-a-knot ends, which has two
    continuous derivatives. Outside them it takes the value at the nearest point of the grid's box.

    Attributes:
        knots: The rising coordinates along x[, y[, z]]; their spacing may vary.
        values: One value for each grid point, with x as the first index.
        length_unit: The unit of the knots, if known.
        energy_unit: The unit of the values, if known.
        projected: Whether it is a picture that is projected along z, so that it serves in 3d too.
    Raises:
        InputError: If the arrays do not form such a grid of finite numbers.
    """

    knots: tuple[Array, ...] = field(repr=False)
    values: Array = field(repr=False)
    length_unit: str | None = None
    energy_unit: str | None = None
    projected: bool = False

    def __post_init__(self) -> None:
        if not np.iterable(self.knots) or not 1 <= len(axes := tuple(self.knots)) <= len(AXES):
            raise InputError("the table's knots are not 1 to 3 arrays; give (x,), (x, y) or so")
        knots = tuple(_checked_knots(axis, name) for axis, name in zip(axes, AXES, strict=False))
        shape = tuple(map(len, knots))
        if math.prod(shape) > MAX_POINTS:
            raise InputError(
                f"the table has {math.prod(shape):,} points, over the limit of {MAX_POINTS:,}; "
                "use a coarser grid"
            )
        values = _frozen_copy(self.values, "values")
        if values.shape != shape:
            raise InputError(
                f"the table's values have shape {values.shape} but its knots need {shape}; "
                "make x the first index, as meshgrid(..., indexing='ij') does"
            )
        object.__setattr__(self, "knots", knots)
        object.__setattr__(self, "values", values)

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return len(self.knots)

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the coordinates."""
        return AXES[: self.dim]

    def __call__(self, points: Array) -> Array:
        """Returns the n interpolated values."""
        points = np.asarray(points, dtype=float)[: self.dim if self.projected else None]
        if points.ndim != 2 or len(points) != self.dim:
            raise InputError(f"the points have shape {points.shape}; give ({self.dim}, n)")
        sequences, coefficients = self._spline
        patches = np.lib.stride_tricks.sliding_window_view(coefficients, (_ORDER,) * self.dim)
        out = np.empty(points.shape[1])
        # SciPy's evaluators scan the knots for each point, which is slow on a long axis.
        for start in range(0, len(out), _BLOCK):
            block = slice(start, start + _BLOCK)
            bases = [_basis(t, x) for t, x in zip(sequences, points[:, block], strict=True)]
            local = patches[tuple(first for first, _ in bases)]
            for _, weights in bases:
                local = np.einsum("ni...,in->n...", local, weights)
            out[block] = local
        return out

    @cached_property
    def _spline(self) -> tuple[list[Array], Array]:
        """The B-spline knot sequence of each axis, and the coefficients."""
        from scipy.interpolate import make_interp_spline

        sequences, coefficients = [], self.values
        for axis, knots in enumerate(self.knots):
            spline = make_interp_spline(knots, coefficients, k=_DEGREE, axis=axis)
            sequences.append(spline.t)
            coefficients = np.moveaxis(spline.c, 0, axis)
        return sequences, np.ascontiguousarray(coefficients)


def _basis(sequence: Array, x: Array) -> tuple[Indices, Array]:
    """Returns the first B-spline that covers each x, and the four values (Cox-de Boor)."""
    x = np.clip(x, sequence[0], sequence[-1])
    first = np.searchsorted(sequence[_ORDER:-_ORDER], x, side="right")
    left = [x - sequence[first + _DEGREE - j] for j in range(_DEGREE)]
    right = [sequence[first + _ORDER + j] - x for j in range(_DEGREE)]
    weights = np.zeros((_ORDER, len(x)))
    weights[0] = 1
    for degree in range(_DEGREE):
        carried: Array | float = 0.0
        for j in range(degree + 1):
            share = weights[j] / (right[j] + left[degree - j])
            weights[j] = carried + right[j] * share
            carried = left[degree - j] * share
        weights[degree + 1] = carried
    return first, weights


def _checked_knots(given: Any, name: str) -> Array:
    knots = _frozen_copy(given, f"{name} knots")
    if knots.ndim != 1:
        raise InputError(f"the table's {name} knots have shape {knots.shape}; give a flat array")
    if len(knots) < _ORDER:
        raise InputError(
            f"the table has {len(knots)} value(s) of {name}, too few for a cubic spline; "
            f"give at least {_ORDER}"
        )
    if (falls := np.flatnonzero(np.diff(knots) <= 0)).size:
        raise InputError(
            f"the table's {name} knots do not rise after {knots[falls[0]]:g}; "
            "sort them and remove repeats"
        )
    return knots


def _frozen_copy(given: Any, name: str) -> Array:
    try:
        array = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"the table's {name} are not real numbers; give a float array") from None
    if np.ma.is_masked(given) or not np.isfinite(array).all():
        raise InputError(f"the table's {name} hold nan, inf or a gap; give finite numbers")
    array.flags.writeable = False  # the spline is computed once
    return array
