"""A preconditioner for tensor-product grids (Lynch, Rice and Thomas, 1964).

The local part of the Hessian is replaced by a sum of one-axis potentials, each its mean over the
other axes. That operator is inverted exactly in the one-axis eigenbases, so the iterations that
remain depend on how far the trap is from separable, and not on the mesh.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.axis_operators import AxisOperators
from bec_dolfinx.discretisation.grid.banded import chunks, contract
from bec_dolfinx.discretisation.grid.slabs import Transpose
from bec_dolfinx.discretisation.system import Operator
from bec_dolfinx.parallel import inner, total
from bec_dolfinx.physics.pointwise import curvature, mean_field

if TYPE_CHECKING:
    from bec_dolfinx.discretisation.grid.collocated import CollocatedSystem

# The part of the mean interaction stiffness that lifts the spectrum. The true stiffness falls to
# zero at the condensate's edge, so about half balances the two ends.
_LIFT = 0.5
# With fewer lines than this in one product, loading a long axis's basis costs more than using it.
_LEAST_LINES = 256


def fast_diagonalisation(
    system: "CollocatedSystem", phi: Array, mu: float, phase: bool
) -> Operator:
    """An approximate inverse of the Hessian at phi. Collective."""
    comm, shape = system.comm, system.shape
    felt = mean_field(*system.at_points(phi))
    stiff = felt if phase else curvature(*system.at_points(phi))
    density = phi * system.mass(phi)
    density /= total(comm, density.sum())
    potentials = _one_axis_potentials(system, felt.reshape(shape), density.reshape(shape))

    # The ranks share the eigenproblems, which for long axes cost as much as the iterations.
    tasks = list(zip(system.axes, potentials, system.free_lines, strict=True))
    mine = [
        _eigenbasis(*task) if a % comm.size == comm.rank else None for a, task in enumerate(tasks)
    ]
    if comm.size > 1:
        mine = [comm.bcast(pair, root=a % comm.size) for a, pair in enumerate(mine)]
    levels, bases = zip(*mine, strict=True)
    gaps = [line - line[0] for line in levels]
    lift = _LIFT * abs(inner(comm, density, stiff - felt))
    lift += min(max(gap[1:3].mean(), 0) if len(gap) > 1 else abs(mu) for gap in gaps)

    transpose = Transpose(comm, system.starts, math.prod(shape[1:]))
    across = np.ravel(sum(np.ix_(*gaps[1:])))[transpose.lines]
    inverse = 1 / (gaps[0][:, None] + across + lift)

    # Where a cell is too coarse for the gradient term to dominate, the diagonal mends the rest.
    kinetic = system.stiffness_diagonal() / system.volume
    shifted = [line - level[0] for line, level in zip(potentials, levels, strict=True)]
    separable = np.maximum(np.ravel(sum(system.spread(shifted))) + lift, lift)
    scaling = np.sqrt((kinetic + separable) / (kinetic + np.maximum(stiff - mu, 0) + 0.1 * lift))

    scaling = scaling.reshape(shape)
    plane = math.prod(shape[1:])
    slabs = chunks(shape[0], plane, _LEAST_LINES * shape[-1] // plane or 1)
    bundles = chunks(len(across), len(bases[0]), _LEAST_LINES)

    def apply(residual: Array) -> Array:
        source, slab = residual.reshape(shape), np.empty(shape)
        for planes in slabs:
            slab[planes] = _transform(scaling[planes] * source[planes], [b.T for b in bases])
        lines = transpose.to_lines(slab.reshape(shape[0], plane))
        for some in bundles:
            modes = bases[0].T @ lines[:, some]
            modes *= inverse[:, some]
            lines[:, some] = bases[0] @ modes
        slab = transpose.to_slab(lines).reshape(shape)
        for planes in slabs:
            np.multiply(_transform(slab[planes], list(bases)), scaling[planes], out=slab[planes])
        return slab.ravel()

    return apply


def _one_axis_potentials(system: "CollocatedSystem", felt: Array, density: Array) -> list[Array]:
    def whole(axis: int, part: Array) -> Array:
        line = np.zeros(system.grid.shape[axis])
        line[system.own[axis]] = part
        return np.asarray(total(system.comm, line))

    axes = range(felt.ndim)
    ones = [np.ones(count) for count in felt.shape]
    marginals = [whole(a, contract(density, ones, a))[system.own[a]] for a in axes]
    return [whole(a, contract(felt, marginals, a)) for a in axes]


def _eigenbasis(axis: AxisOperators, potential: Array, free: Array) -> tuple[Array, Array]:
    """Eigenvalues and mass-orthonormal eigenvectors; held nodes add zero columns at the end."""
    keep = np.flatnonzero(free)
    span = slice(keep[0], keep[-1] + 1)
    scale = axis.volume[span] ** -0.5
    matrix = (axis.dense() + np.diag(axis.mass * potential))[span, span]
    values, vectors = np.linalg.eigh(scale[:, None] * matrix * scale)
    basis = np.zeros((len(free), len(free)))
    basis[span, : len(keep)] = scale[:, None] * vectors
    return np.pad(values, (0, len(free) - len(keep)), "edge"), basis


def _transform(slab: Array, matrices: list[Array]) -> Array:
    """Apply one matrix along each axis but the first."""
    if slab.ndim == 3:
        slab = np.matmul(matrices[1], slab)
    return (slab.reshape(-1, slab.shape[-1]) @ matrices[-1].T).reshape(slab.shape)
