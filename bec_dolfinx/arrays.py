"""The array types used throughout, and points and boxes as arrays."""

from collections.abc import Callable, Sequence

import numpy as np
import numpy.typing as npt

from bec_dolfinx.errors import InputError

Array = npt.NDArray[np.float64]
Complex = npt.NDArray[np.complex128]
Indices = npt.NDArray[np.int64]
Mask = npt.NDArray[np.bool_]

# A function of position: points of shape (dim, n) in, n values out.
PointFunction = Callable[[Array], Array]
# A linear map of nodal values.
Operator = Callable[[Array], Array]


def cartesian_points(points: npt.ArrayLike, dim: int) -> Array:
    """A user's points as an array of shape (dim, n)."""
    try:
        array = np.asarray(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"the points are not numbers: give an array of shape (n, {dim})") from None
    if array.ndim < 2:
        array = array.reshape((-1, 1) if dim == 1 else (1, -1))
    # DOLFINx pads all points to three coordinates.
    if array.ndim == 2 and array.shape[1] == 3 and not array[:, dim:].any():
        array = array[:, :dim]
    if array.ndim != 2 or array.shape[1] != dim:
        raise InputError(f"the points have shape {array.shape}: give an array of shape (n, {dim})")
    if np.isnan(array).any():
        raise InputError("a point has a coordinate that is NaN: give numbers")
    return np.clip(array.T, -1e150, 1e150)


def enclosing_box(boxes: Sequence[Array]) -> Array:
    """The least box that holds them all. Each has a row (low, high) for each axis."""
    return np.column_stack([np.min(boxes, axis=0)[:, 0], np.max(boxes, axis=0)[:, 1]])


def times_i(channels: Array) -> Array:
    """i times complex fields, whose real and imaginary parts take turns along the first axis."""
    result = np.empty_like(channels)
    result[::2], result[1::2] = -channels[1::2], channels[::2]
    return result


def determinants(matrices: Array) -> Array:
    """The determinants of many matrices of size 1 to 3, which is their first two axes.

    This is many times faster than LAPACK, which takes them one by one.
    """
    return np.asarray(sum(entry * _cofactor(matrices, 0, j) for j, entry in enumerate(matrices[0])))


def inverted(matrices: Array) -> tuple[Array, Array]:
    """The same, and their inverses."""
    inverses, volumes = np.empty(matrices.shape), determinants(matrices)
    for i, j in np.ndindex(matrices.shape[:2]):
        inverses[j, i] = _cofactor(matrices, i, j) / volumes
    return volumes, inverses


def _cofactor(m: Array, i: int, j: int) -> Array | float:
    if len(m) < 3:
        return (-1) ** (i + j) * m[1 - i, 1 - j] if len(m) == 2 else 1.0
    return np.asarray(m[i - 2, j - 2] * m[i - 1, j - 1] - m[i - 2, j - 1] * m[i - 1, j - 2])


def within(box: Array, points: Array) -> Mask:
    """Which of the (axes, n) points lie inside these (axes, 2) bounds, or on them."""
    return np.asarray(((points >= box[:, :1]) & (points <= box[:, 1:])).all(axis=0))
