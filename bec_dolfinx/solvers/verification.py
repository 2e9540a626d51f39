"""Tests that a stationary point is a minimiser: it has no node, and no way leads downhill."""

import math
from dataclasses import replace

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.errors import NoStateError
from bec_dolfinx.parallel import inner, largest, total
from bec_dolfinx.solvers.bordered import schur_complement
from bec_dolfinx.solvers.factorised_hessian import best_preconditioner
from bec_dolfinx.solvers.iterate import Iterate, SolverFailure

# Conjugate gradients cannot shrink the residual's part along a direction of negative curvature.
# In the preconditioner's norm, noise has a few percent of itself in each low direction, so a
# residual that falls this far all but rules one out.
_CERTAIN = 1e-4
_MOST_STEPS, _MOST_SHIFTS = 3000, 60
# Relative to the largest curvature, a shift that varies by less is even.
_EVEN = 1e-9
# The part of a first guess at an eigenvector that is noise.
_NOISE = 0.1


def negative_mass(system: System, phi: Array) -> float:
    """The part of the norms that lies where a real field has its rarer sign."""
    phi = phi * system.problem.signs
    parts = np.array([np.minimum(phi, 0) ** 2, np.maximum(phi, 0) ** 2]) @ system.volume
    return float((total(system.comm, parts @ system.members.T).min(axis=0) / system.norms).sum())


def downhill_direction(
    system: System, point: Iterate, flat: float, ignored: list[Array], constrained: bool = True
) -> Array | None:
    """A direction along the constraint in which the energy curves down, if there is one.

    Args:
        flat: A negative curvature smaller than this is taken for zero.
        ignored: Orthonormal zero modes, to which a mesh gives a small curvature of either sign.
        constrained: False where the symmetry already makes every direction keep the norm.
    """
    comm, phi, system = system.comm, point.phi, system.at_atom_factor(point.atom_factor)
    curve = system.hessian(phi, system.lowered(point.multipliers, flat))
    inverse = best_preconditioner(system, phi, point.multipliers)
    normal = system.mass(phi)
    tilts, schur = schur_complement(system, inverse, phi)
    tilts = constrained * _solved(system, schur, tilts.reshape(len(tilts), -1))
    pushes = [system.mass(mode) for mode in ignored]
    spring = system.kinetic(system.energies(phi)) if ignored else 0.0

    def along_constraint(residual: Array) -> Array:
        residual -= system.on_channels(total(comm, tilts @ residual.ravel())) * normal
        return inverse(residual)

    noise = np.random.default_rng(comm.rank).standard_normal(phi.shape)
    residual = noise * np.sqrt(system.volume) * system.free
    direction = along_constraint(residual)
    first = size = inner(comm, residual, direction)
    if inner(comm, system.free, system.free) < 2:
        return None
    for _ in range(_MOST_STEPS):
        if not size > _CERTAIN**2 * first:
            return None
        image = curve(direction)
        for push in pushes:
            image += spring * inner(comm, push, direction) * push
        bend = inner(comm, direction, image)
        if bend <= 0:
            return direction
        residual -= size / bend * image
        smoothed = along_constraint(residual)
        size, last = inner(comm, residual, smoothed), size
        direction = smoothed + size / last * direction
    raise SolverFailure("it could not be shown that the state is a minimiser")


def downhill_at_any_multipliers(
    system: System, point: Iterate, flat: float, ignored: list[Array]
) -> tuple[Iterate, Array | None]:
    """`downhill_direction`, and the point with multipliers at which it has none, if there are any.

    Where a multiplier is undetermined, a change meets its constraint only at the second order. The
    state is then a minimiser if some value of the multiplier leaves no direction downhill.
    """
    change, ends = system.undetermined(point.phi), dict[bool, tuple[float, Array]]()
    first, shift = point.multipliers, 0.0
    for _ in range(_MOST_SHIFTS):
        direction = downhill_direction(system, point, flat, ignored)
        if direction is None or change is None:
            return point, direction
        direction = direction / system.distance(direction)
        excess = float(change @ system.overlaps(direction, system.mass(direction)))
        if abs(excess) < _CERTAIN:
            return point, direction
        image = system.hessian(point.phi, system.lowered(point.multipliers, flat))(direction)
        step = inner(system.comm, direction, image) / excess
        ends[bool(excess > 0)] = shift + step, direction / abs(excess) ** 0.5
        if len(ends) == 2 and ends[False][0] >= ends[True][0]:
            break
        # An end is only a bound, so the steps double until there is one on either side.
        away = math.copysign(max(abs(shift), 2 * abs(step), flat), step)
        shift = (ends[False][0] + ends[True][0]) / 2 if len(ends) == 2 else shift + away
        point = replace(point, multipliers=first + shift * change)
    return point, ends[False][1] + ends[True][1] if len(ends) == 2 else None


def determined_multipliers(system: System, phi: Array, mu: Array) -> Array:
    """The multipliers for a state's modes. Collective.

    One that is undetermined is set to cancel whatever shifts the empty components as it does.
    """
    if (change := system.undetermined(phi)) is None:
        return mu
    weights, local = system.on_channels(change)[:, 0], system.curvatures(phi, mu)
    shifts = weights @ [row[c] for c, row in enumerate(local)] / (weights @ weights)
    most, least = largest(system.comm, shifts), -largest(system.comm, -shifts)
    if most - least > _EVEN * largest(system.comm, np.abs(local[0][0])):
        raise NoStateError(
            "all atoms are in one component, which leaves a multiplier undetermined, and the modes "
            "with it: leave magnetisation out, and give quadratic_zeeman in the place of any field"
        )
    return mu + (most + least) / 2 * change


def _solved(system: System, schur: Array, right: Array) -> Array:
    if len(system.values) == len(system.norms):
        return np.asarray(np.linalg.solve(schur, right))
    return np.asarray(np.linalg.pinv(schur, 1e-11) @ right)


def least_curvature(
    system: System,
    phi: Array,
    mu: Array,
    accuracy: float,
    ignored: list[Array],
    guess: Array | None,
) -> tuple[float, Array]:
    """The Hessian's lowest eigenvalue and its vector of norm 1, by Knyazev's LOBPCG. Collective.

    Args:
        ignored: Orthonormal changes that the vector is to have no part in.
        guess: An earlier vector.
    """
    from scipy.linalg import eigh  # slow to load

    comm, curve = system.comm, system.hessian(phi, mu)
    inverse = best_preconditioner(system, phi, mu)
    noise = np.random.default_rng(comm.rank).standard_normal(phi.shape)
    new, kept = inverse(noise * np.sqrt(system.volume) * system.free), list[Array]()
    if guess is not None:  # the noise lets another vector take its place
        new = guess + _NOISE * new / system.distance(new)
    pushes = [(each, system.mass(each)) for each in ignored]
    for _ in range(_MOST_STEPS):
        new = new - sum(inner(comm, push, new) * each for each, push in pushes)
        # Each entry is a vector, its image under the Hessian, and that under the mass matrix.
        basis = np.array([*kept, [new, curve(new), system.mass(new)]])
        stiff, mass = (
            total(comm, np.einsum("icn,jcn->ij", basis[:, 0], basis[:, k])) for k in (1, 2)
        )
        sizes = np.outer(*[mass.diagonal() ** 0.5] * 2)
        values, vectors = eigh(stiff / sizes, mass / sizes)
        weights = vectors[:, 0] / mass.diagonal() ** 0.5
        best, step = (np.tensordot(weights[k:], basis[k:], 1) for k in (0, 1))
        residual = best[1] - values[0] * best[2]
        residual -= sum(inner(comm, each, residual) * push for each, push in pushes)
        new, kept = inverse(residual), [best, step] if kept else [best]
        if inner(comm, residual, new) < _CERTAIN * accuracy:
            # The images have gathered rounding errors, which one fresh product leaves behind.
            return inner(comm, best[0], curve(best[0])) / inner(
                comm, best[0], system.mass(best[0])
            ), best[0]
    raise SolverFailure("the softest mode was not found")
