"""A state on one discrete system, as the solvers hand it to one another."""

from dataclasses import dataclass

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import total


class SolverFailure(Exception):
    """One attempt failed. The caller tries another way, or raises a public error."""


class EmptyField(SolverFailure):
    """A field is zero, or not finite, at the mesh's nodes."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """Nodal values that meet the constraints, with one multiplier for each of those.

    Attributes:
        atom_factor: The factor on the model's atom number at which they hold.
        error: The relative error that the iteration has left in mu.
        drift: The same for the field, in the L2 norm.
    """

    phi: Array
    multipliers: Array
    atom_factor: float = 1.0
    error: float = 1.0
    drift: float = 1.0

    @property
    def mu(self) -> float:
        """The first multiplier."""
        return float(self.multipliers[0])


def normalised(system: System, phi: Array) -> Array:
    """phi with its channels scaled to meet the constraints."""
    count = len(system.norms)
    peak = system.overlaps(np.abs(phi), np.broadcast_to(system.volume, phi.shape))[:count]
    if not ((peak > 0) & (peak < np.inf)).all():
        raise EmptyField("the field is zero or not finite at the mesh's nodes")
    phi = phi / system.on_channels(peak)  # so that the square neither overflows nor vanishes
    if count < len(system.values):
        atoms = total(system.comm, np.einsum("cn,cn->c", phi, system.mass(phi)))
        return (
            phi
            * np.sqrt(_meeting(system.weights, system.values, atoms / atoms.sum()) / atoms.sum())[
                :, None
            ]
        )
    return phi * system.on_channels(np.sqrt(system.norms / system.overlaps(phi, system.mass(phi))))


def _meeting(weights: Array, values: Array, atoms: Array) -> Array:
    """Factors exp(m . weights) on each channel's atoms that meet constraints which overlap."""
    factors = np.ones(len(atoms))
    for _ in range(100):
        misses = values - weights @ (factors * atoms)
        if np.abs(misses).max() < 1e-15 * len(atoms) * np.abs(weights).max():
            return factors
        step = np.linalg.lstsq(weights * (factors * atoms) @ weights.T, misses)[0] @ weights
        factors *= np.exp(step / max(np.abs(step).max(), 1))
    raise SolverFailure("no scaling of the field's components meets the constraints")


def least_squares_mu(system: System, phi: Array) -> Array:
    """The multipliers that make the residual least, which is how Bao and Tang start."""
    gradient, _ = system.residual(phi, 0 * system.values)
    normal = system.mass(phi)
    return system.along_constraints(system.overlaps(gradient, normal), normal, normal)


def energy_scale(system: System, energies: dict[str, float], value: float) -> float:
    """What an error in `value` is relative to: its size, or the kinetic energy if larger."""
    return max(abs(value), system.kinetic(energies))
