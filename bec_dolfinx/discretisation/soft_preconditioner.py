"""A preconditioner for components that turn into each other at little cost.

Only a change along the field itself changes the density, and is stiff. All that lie across it are
as soft as a change of phase, which a preconditioner for each component would not know.
"""

from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array, Operator
from bec_dolfinx.parallel import largest, total

# It serves until the field has moved this far.
_STILL_FITS = 0.15
# Under this part of its peak the field's own direction may be noise, and gives way to the mean one.
_FAINT = 1e-3


def along_and_across(system: Any, phi: Array, mu: Array, phase: bool) -> Operator:
    """As `System.preconditioner`. Collective."""
    space, problem, key = system.space, system.problem, ("along and across", phase)
    orders, last, fitted = space.shared.get(key, (None, None, None))
    if (
        orders == problem.orders
        and last.shape == phi.shape
        and system.distance(phi - last) < _STILL_FITS
    ):
        return fitted
    size = np.sqrt((phi**2).sum(axis=0))
    mean = np.linalg.eigh(total(system.comm, system.volume * phi @ phi.T))[1][:, -1]
    mean = system.comm.bcast(
        mean * np.sign(total(system.comm, mean @ phi @ (system.volume * size)) or 1)
    )
    along = phi + _FAINT * largest(system.comm, size) * mean[:, None]
    along /= np.maximum(np.linalg.norm(along, axis=0), 1e-300)
    there, values = (
        np.array([space.at_points(space.expand(row)) for row in v]) for v in (along, phi)
    )
    local = np.array(system.curvatures(phi, mu, phase=phase))
    stiff = np.einsum("cn,cdn,dn->n", there, local, there)
    soft = (np.trace(local) - stiff) / (len(phi) - 1)
    forces = system.at_points(problem.energy.forces, phi) - system.on_channels(mu) * values
    density = (values**2).sum(axis=0)
    weight = density / (density + (_FAINT * largest(system.comm, size)) ** 2)
    felt = weight * (forces * values).sum(axis=0) / (density + 1e-300) + (1 - weight) * soft
    stiffness = system.stiffness[0]
    dense, thin = (
        space.inverse((key, k), problem.orders, size, felt / stiffness, each / stiffness, None)
        for k, each in enumerate((stiff, soft))
    )

    def inverse(vector: Array) -> Array:
        rows = vector.reshape(phi.shape) / stiffness
        part = (along * rows).sum(axis=0)
        across = np.array([thin(row) for row in rows - along * part])
        return np.reshape(
            across + along * (dense(part) - (along * across).sum(axis=0)), vector.shape
        )

    space.shared[key] = (problem.orders, phi.copy(), inverse)
    return inverse
