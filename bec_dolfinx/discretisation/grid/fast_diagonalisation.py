"""A preconditioner for tensor-product grids (Lynch, Rice and Thomas, 1964).

The local part of the Hessian is replaced by a sum of one-axis potentials, each its mean over the
other axes. That operator is inverted exactly in the one-axis eigenbases, so the iterations that
remain depend on how far the trap is from separable, and not on the mesh.

A very long axis, as in a cigar with a lattice, keeps its nodes and gets banded factorisations.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array, Operator
from bec_dolfinx.discretisation.grid.axis_operators import AxisOperators
from bec_dolfinx.discretisation.grid.banded import chunks, contract
from bec_dolfinx.discretisation.grid.slabs import Slab, Transpose
from bec_dolfinx.discretisation.symmetry import Axis
from bec_dolfinx.parallel import inner, total

# The part of the mean interaction stiffness that lifts the spectrum. The true stiffness falls to
# zero at the condensate's edge, so about half balances the two ends.
_LIFT = 0.5
# The least part of that stiffness that convolutions are taken to leave.
_SOFTEST = 0.05
# With fewer lines than this in one product, loading a long axis's basis costs more than using it.
_LEAST_LINES = 256
# Nodes along an axis past which its eigenbasis costs more than banded factorisations do.
_LONG_AXIS = 700
# They find that axis's lowest level to this many binary digits of the potential's range.
_BISECTIONS = 40


@dataclass(frozen=True, eq=False)
class GridLine:
    """One axis of a grid: its operators, its nodes, and 1 at those that may vary."""

    operators: AxisOperators
    nodes: Array
    free: Array
    axis: Axis


def fast_diagonalisation(
    slab: Slab,
    lines: list[GridLine],
    density: Array,
    felt: Array,
    stiff: Array,
    kinetic: Array,
    by_axis: Array | None = None,
) -> Operator:
    """An approximate inverse of -1/2 Lap + stiff. Collective.

    Args:
        density: The atoms at each node.
        felt: The mean field, which is nearer to separable than `stiff` is.
        kinetic: The diagonal of -1/2 Lap, over the mass.
        by_axis: As for `Space.inverse`.
    """
    comm, shape = slab.comm, slab.shape
    density = density / total(comm, density.sum())
    marginals, potentials = one_axis_means(slab, felt.reshape(shape), density.reshape(shape))
    long = int(np.argmax(slab.whole))
    banded = slab.whole[long] > max(_LONG_AXIS, 2 * sorted([0, *slab.whole])[-2])
    banded = banded and not lines[long].axis.wraps

    def decomposed(a: int) -> tuple[Array, Array]:
        if not banded or a != long:
            return eigenbasis(lines[a], potentials[a])
        bands, lowest = _bands(lines[a].operators, potentials[a], lines[a].free)
        # The spacing of an oscillator's levels, if its ground state is as wide as this one.
        return lowest + np.array([0, 4 * _zero_point(lines[a], marginals[a])]), bands

    # The ranks share the eigenproblems, which for long axes cost as much as the iterations.
    mine = [decomposed(a) if a % comm.size == comm.rank else None for a in range(len(shape))]
    if comm.size > 1:
        mine = [comm.bcast(pair, root=a % comm.size) for a, pair in enumerate(mine)]
    levels, bases = zip(*mine, strict=True)
    gaps = [line - line[0] for line in levels]
    stiffness = inner(comm, density, stiff - felt)
    lift = lift_for(stiffness, gaps)
    transpose = Transpose(comm, slab.starts, math.prod(shape[1:]))
    if banded:
        invert = _banded_inverse(slab, lines[long], transpose, long, bases, gaps, lift)
    else:

        def summed(parts: Sequence[Array]) -> Array:
            return parts[0][:, None] + np.ravel(sum(np.ix_(*parts[1:])))[transpose.lines]

        lifts: Array | float = lift
        if by_axis is not None:
            # A mode's kinetic energy along each axis tells which way its waves run.
            waves = [gaps[a] + _zero_point(line, marginals[a]) for a, line in enumerate(lines)]
            along = summed([part * wave for part, wave in zip(by_axis, waves, strict=True)])
            stiffnesses = stiffness + along / summed(waves)
            lifts = lift_for(np.maximum(stiffnesses, _SOFTEST * abs(stiffness)), gaps)
        invert = _diagonal_inverse(shape, transpose, bases, 1 / (summed(gaps) + lifts))

    shifted = [line - level[0] for line, level in zip(potentials, levels, strict=True)]
    return with_diagonal(invert, slab, shifted, lift, stiff, kinetic)


def lift_for(stiffness: Any, gaps: Sequence[Array]) -> Any:
    """What is added to levels that start at zero, given the interaction's mean stiffness."""
    least = min(max(gap[1:3].mean(), 0) if len(gap) > 1 else 1.0 for gap in gaps)
    return _LIFT * abs(stiffness) + least


def with_diagonal(
    invert: Operator, slab: Slab, shifted: list[Array], lift: float, stiff: Array, kinetic: Array
) -> Operator:
    """The inverse for a sum of one-axis potentials, mended where the gradient term is weak."""
    separable = np.maximum(np.ravel(sum(slab.spread(shifted))) + lift, lift)
    scaling = np.sqrt((kinetic + separable) / (kinetic + np.maximum(stiff, 0) + 0.1 * lift))

    def apply(residual: Array) -> Array:
        result = invert((scaling * residual).reshape(slab.shape)).ravel()
        result *= scaling
        return result

    return apply


def _zero_point(line: GridLine, marginal: Array) -> float:
    """The kinetic energy along an axis of a Gaussian that is as wide as the gas."""
    middle = 0.0 if line.axis.half_axis else marginal @ line.nodes
    return float(0.125 / (marginal @ (line.nodes - middle) ** 2))


def _diagonal_inverse(
    shape: tuple[int, ...], transpose: Transpose, bases: Sequence[Array], inverse: Array
) -> Operator:
    """The separable operator's inverse, which overwrites its argument."""
    plane = math.prod(shape[1:])
    slabs = chunks(shape[0], plane, _LEAST_LINES * shape[-1] // plane or 1)
    bundles = chunks(inverse.shape[1], len(bases[0]), _LEAST_LINES)

    def apply(slab: Array) -> Array:
        for planes in slabs:
            slab[planes] = _transform(slab[planes], [b.T for b in bases])
        lines = transpose.to_lines(slab.reshape(shape[0], plane))
        for some in bundles:
            modes = bases[0].T @ lines[:, some]
            modes *= inverse[:, some]
            lines[:, some] = bases[0] @ modes
        slab = transpose.to_slab(lines).reshape(shape)
        for planes in slabs:
            slab[planes] = _transform(slab[planes], list(bases))
        return slab

    return apply


def _banded_inverse(
    share: Slab,
    line: GridLine,
    transpose: Transpose,
    long: int,
    bases: Sequence[Array],
    gaps: list[Array],
    lift: float,
) -> Operator:
    """The same, with one banded matrix along the long axis for each mode of the others."""
    from scipy.linalg import cho_solve_banded, cholesky_banded

    shape, bands, free = share.shape, bases[long], line.free
    others = [a for a in range(len(shape)) if a != long]
    own = [gaps[a][share.own[a]] for a in others]
    shifts = lift + np.ravel(sum(np.ix_(*own)))[transpose.lines if long == 0 else slice(None)]
    factors = np.asfortranarray(np.tile(bands, len(shifts)))
    factors[0] += np.outer(shifts, line.operators.volume).ravel()
    if len(shifts):
        factors = cholesky_banded(factors, overwrite_ab=True, lower=True)

    def solve(rows: Array) -> Array:
        if rows.size == 0:
            return rows
        solved = cho_solve_banded((factors, True), (rows * free).ravel(), check_finite=False)
        return np.asarray(solved.reshape(rows.shape))

    def transform(slab: Array, forward: bool) -> Array:
        for a in others:
            matrix = bases[a].T if forward else bases[a]
            if a == 0:
                lines = transpose.to_lines(slab.reshape(shape[0], math.prod(shape[1:])))
                slab = transpose.to_slab(matrix @ lines).reshape(shape)
            else:
                slab = np.moveaxis(np.tensordot(matrix, slab, (1, a)), 0, a)
        return slab

    def apply(slab: Array) -> Array:
        slab = transform(slab, True)
        if long == 0:
            lines = transpose.to_lines(slab.reshape(shape[0], math.prod(shape[1:])))
            slab = transpose.to_slab(np.ascontiguousarray(solve(lines.T).T)).reshape(shape)
        else:
            slab = np.moveaxis(solve(np.moveaxis(slab, long, -1)), -1, long)
        return transform(slab, False)

    return apply


def one_axis_means(slab: Slab, felt: Array, density: Array) -> tuple[list[Array], list[Array]]:
    """Along each axis: the share of the atoms at each node, and the mean potential there."""

    def whole(axis: int, part: Array) -> Array:
        line = np.zeros(slab.whole[axis])
        line[slab.own[axis]] = part
        return np.asarray(total(slab.comm, line))

    axes = range(felt.ndim)
    ones = [np.ones(count) for count in felt.shape]
    marginals = [whole(a, contract(density, ones, a)) for a in axes]
    own = [marginal[part] for marginal, part in zip(marginals, slab.own, strict=True)]
    return marginals, [whole(a, contract(felt, own, a)) for a in axes]


def eigenbasis(line: GridLine, potential: Array) -> tuple[Array, Array]:
    """Eigenvalues and mass-orthonormal eigenvectors; held nodes add zero columns at the end."""
    matrix = line.operators.dense() + np.diag(line.operators.mass * potential)
    volume, keep, count = line.operators.volume.copy(), np.flatnonzero(line.free), len(line.free)
    if line.axis.wraps:
        matrix[0] += matrix[-1]
        matrix[:, 0] += matrix[:, -1]
        volume[0] += volume[-1]
    span = slice(keep[0], keep[-1] + 1)
    scale = volume[span] ** -0.5
    values, vectors = np.linalg.eigh(scale[:, None] * matrix[span, span] * scale)
    basis = np.zeros((count, count))
    basis[span, : len(keep)] = scale[:, None] * vectors
    return np.pad(values, (0, count - len(keep)), "edge"), basis


def _bands(axis: AxisOperators, potential: Array, free: Array) -> tuple[Array, float]:
    """The lower bands of an axis's operator less its lowest eigenvalue, and that eigenvalue."""
    from scipy.linalg.lapack import dpbtrf

    matrix, bands = axis.sparse(), np.zeros((axis.entries.shape[1] // 2 + 1, len(free)))
    for offset, band in enumerate(bands):
        stop = len(free) - offset
        band[:stop] = matrix.diagonal(offset) * free[:stop] * free[offset:]
    bands[0] += free * axis.mass * potential + (1 - free)
    mass = np.zeros(bands.shape)
    mass[0] = free * axis.volume
    low, high = min(potential.min(), 0.0), (bands[0] / axis.volume)[free > 0].min()
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        definite = dpbtrf(bands - middle * mass, lower=1)[1] == 0
        low, high = (middle, high) if definite else (low, middle)
    return bands - low * mass, float(low)


def _transform(slab: Array, matrices: list[Array]) -> Array:
    """Apply one matrix along each axis but the first."""
    if slab.ndim == 1:
        return slab
    if slab.ndim == 3:
        slab = np.matmul(matrices[1], slab)
    return (slab.reshape(-1, slab.shape[-1]) @ matrices[-1].T).reshape(slab.shape)
