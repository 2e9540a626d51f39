"""The matrices of an implicit time step on a grid, inverted by fast diagonalisation."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bec_dolfinx.arrays import Array, Complex, Operator
from bec_dolfinx.discretisation.grid.fast_diagonalisation import (
    GridLine,
    eigenbasis,
    one_axis_means,
)
from bec_dolfinx.discretisation.grid.slabs import Slab, Transpose
from bec_dolfinx.parallel import inner, total

# The node at r = 0 has no mass. It gets this part of its volume, which even a short step ignores.
_AXIS_MASS = 1e-3


def diagonalised_shifts(
    slab: Slab, lines: list[GridLine], atoms: Array, local: Array, shifts: Complex
) -> Operator:
    """`Space.shifted_inverse`, for a sum of one-axis potentials near `local`. Collective."""
    comm, shape, plane = slab.comm, slab.shape, math.prod(slab.shape[1:])
    potentials = separated(slab, local, atoms)
    levels, bases = zip(*map(eigenbasis, map(_nearly_massless, lines), potentials), strict=True)
    transpose = Transpose(comm, slab.starts, plane)
    summed = levels[0][:, None] + np.ravel(sum(np.ix_(*levels[1:])))[transpose.lines]
    inverse = _parts(1 / (1 + shifts[:, None, None] * summed))
    # Where the potential is far above that sum, as in the hole of a ring, the diagonal mends it.
    excess = np.maximum(local - np.ravel(sum(slab.spread(potentials))), 0)
    mended = _parts(1 / (1 + shifts[:, None] * excess))
    forward = [np.ascontiguousarray(basis.T) for basis in bases]

    def each(function: Operator, batch: Array) -> Array:
        return batch if comm.size == 1 else np.array([function(part) for part in batch])

    def solve(source: Array) -> Array:
        batch = _across(source.reshape(2 * len(shifts), *shape), forward, bases)
        modes = forward[0] @ each(transpose.to_lines, batch.reshape(len(batch), shape[0], plane))
        modes = _times(inverse, modes.reshape(len(shifts), 2, *summed.shape))
        batch = each(transpose.to_slab, bases[0] @ modes.reshape(len(batch), *summed.shape))
        batch = _across(batch.reshape(len(batch), *shape), bases, forward)
        return _times(mended, batch.reshape(source.shape))

    return solve


def separated(slab: Slab, values: Array, atoms: Array) -> list[Array]:
    """A function for each axis, whose sum is near the values where the atoms are. Collective."""
    atoms = atoms / total(slab.comm, atoms.sum())
    parts = one_axis_means(slab, values.reshape(slab.shape), atoms.reshape(slab.shape))[1]
    # Each of them holds the mean, which their sum should hold once.
    parts[0] -= (len(parts) - 1) * inner(slab.comm, atoms, values)
    return parts


def _nearly_massless(line: GridLine) -> GridLine:
    mass, volume = line.operators.mass, line.operators.volume
    operators = replace(line.operators, volume=np.where(mass > 0, mass, _AXIS_MASS * volume))
    return replace(line, operators=operators)


def _across(batch: Array, matrices: Sequence[Array], transposed: Sequence[Array]) -> Array:
    """Apply one matrix along each axis of the slabs but the first."""
    batch = matrices[1] @ batch if len(matrices) == 3 else batch
    return (batch.reshape(-1, batch.shape[-1]) @ transposed[-1]).reshape(batch.shape)


def _parts(factors: Complex) -> tuple[Array, Array]:
    """Complex factors as `_times` takes them."""
    return factors.real[:, None].copy(), np.stack([-factors.imag, factors.imag], axis=1)


def _times(factors: tuple[Array, Array], values: Array) -> Array:
    """The product with values whose second axis holds the real and the imaginary part."""
    result = factors[0] * values
    result += factors[1] * values[:, ::-1]
    return result
