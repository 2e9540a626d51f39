"""One-axis operators, applied along an axis of an array at the speed of dense products."""

import math

import numpy as np

from bec_dolfinx.arrays import Array, Indices

# Rows in one dense block: enough for BLAS to be efficient, few enough to skip most zeros.
BLOCK_ROWS = 48
# Values worked on at a time, so that they stay in the cache from one operation to the next.
_IN_CACHE = 65_536


class Banded:
    """A matrix whose row i holds `entries[i]` from column `first[i]` on.

    Attributes:
        columns: The range of columns that the rows touch. `apply` is given only these.
    """

    def __init__(self, first: Indices, entries: Array) -> None:
        self.rows, width = entries.shape
        self.columns = (int(first.min()), int(first.max()) + width) if self.rows else (0, 0)
        self._blocks = []
        for start in range(0, self.rows, BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            left = int(first[rows].min())
            offsets = (first[rows] - left)[:, None] + np.arange(width)
            block = np.zeros((len(offsets), int(offsets.max()) + 1))
            np.put_along_axis(block, offsets, entries[rows], axis=1)
            left -= self.columns[0]
            self._blocks.append((rows, slice(left, left + block.shape[1]), block))

    def apply(self, array: Array, axis: int) -> Array:
        """The product along `axis`, where the array holds the range `columns`."""
        shape = array.shape
        before, after = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
        source = array.reshape(before, shape[axis], after)
        result = np.empty((before, self.rows, after))
        for rows, columns, block in self._blocks:
            if after == 1:
                np.matmul(source[:, columns, 0], block.T, out=result[:, rows, 0])
            else:
                np.matmul(block, source[:, columns], out=result[:, rows])
        return result.reshape((*shape[:axis], self.rows, *shape[axis + 1 :]))

    def apply_to_whole(self, array: Array, axis: int) -> Array:
        """The product along `axis`, where the array holds all columns."""
        return self.apply(array[(slice(None),) * axis + (slice(*self.columns),)], axis)


def chunks(count: int, each: int, least: int = 1) -> list[slice]:
    """Cut `count` items of `each` values into runs that fit the cache, of `least` items or more."""
    step = max(least, _IN_CACHE // max(each, 1))
    return [slice(start, start + step) for start in range(0, count, step)]


def along(values: np.ndarray, axis: int, ndim: int) -> np.ndarray:
    """A vector, shaped to broadcast along one axis."""
    return values.reshape([len(values) if index == axis else 1 for index in range(ndim)])


def on_one_axis(matrix: Array, cubes: Array, axis: int, axes: int) -> Array:
    """A square matrix along one axis of each row, which holds a cell's lattice of points."""
    side, shape = len(matrix), cubes.shape
    if axis == axes - 1:
        return (cubes.reshape(len(cubes), side**axis, side) @ matrix.T).reshape(shape)
    after = side ** (axes - 1 - axis)
    return (matrix @ cubes.reshape(len(cubes), side**axis, side, after)).reshape(shape)


def contract(array: Array, weights: list[Array], keep: int) -> Array:
    """The weighted sum over every axis but `keep`."""
    for axis in range(array.ndim - 1, keep, -1):
        array = array @ weights[axis]
    for axis in range(keep):
        array = np.tensordot(weights[axis], array, 1)
    return array
