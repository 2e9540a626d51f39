"""The bordered Jacobian and its block preconditioner, for Krylov solves without a matrix."""

import numpy as np
from petsc4py import PETSc

from bec_dolfinx.arrays import Array, Operator
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import inner, total


def split(system: System, vector: Array) -> tuple[Array, Array]:
    """This rank's part of the bordered unknowns, as the field and all multipliers. Collective."""
    shape = (system.members.shape[1], len(system.volume))
    count = shape[0] * shape[1]
    own = vector[count:] if system.holds_mu else np.zeros(len(system.values))
    return vector[:count].reshape(shape), np.array(total(system.comm, own))


def join(system: System, phi: Array, mu: Array, result: Array) -> None:
    """The inverse of `split`, into `result`."""
    result[: phi.size] = phi.ravel()
    result[phi.size :] = mu if system.holds_mu else []


def schur_complement(system: System, inverse: Operator, phi: Array) -> tuple[Array, Array]:
    """The inverse of each constraint's normal, and their overlaps with all normals. Collective.

    A factorised Hessian couples the components, so this matrix need not be near to diagonal.
    """
    normal = system.mass(phi)
    tilts = np.array([inverse(row[:, None] * normal) for row in system.weights])
    return tilts, np.array([system.overlaps(normal, tilt) for tilt in tilts])


class BorderedOperator:
    """The context of a PETSc shell matrix [[H, -M phi], [-(M phi)^T, corner]].

    Args:
        springs: Vectors s, for each of which s s^T is added to H to hold a zero mode.
    """

    def __init__(self, system: System, corner: Array, springs: list[Array]) -> None:
        self._system, self._corner, self._springs = system, corner, springs

    def update(self, phi: Array, mu: Array) -> None:
        self._hessian = self._system.hessian(phi, mu)
        self._normal, self._own = self._system.border(phi, mu)

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, result: PETSc.Vec) -> None:
        system = self._system
        phi, mu = split(system, vector.array_r)
        image = self._hessian(phi)
        for spring in self._springs:
            image += inner(system.comm, spring, phi) * spring
        image -= system.on_channels(mu) * self._normal
        by_mu = self._corner @ mu + self._own * mu - system.overlaps(self._normal, phi)
        join(system, image, by_mu, result.array_w)


class BorderedPreconditioner:
    """The context of a PETSc shell preconditioner that splits the field from the multipliers.

    It is block diagonal and positive definite, so MINRES needs no inverse of the Hessian itself,
    which is singular at kappa = 0 and indefinite below.
    """

    def __init__(self, corner: Array) -> None:
        self._corner = corner

    def update(self, system: System, inverse: Operator, phi: Array) -> None:
        self._inverse, self._shape = inverse, phi.shape
        schur = schur_complement(system, inverse, phi)[1]
        self._schur = np.linalg.inv(schur + np.abs(self._corner))

    def apply(self, _: PETSc.PC, vector: PETSc.Vec, result: PETSc.Vec) -> None:
        source, target, count = vector.array_r, result.array_w, self._shape[0] * self._shape[1]
        target[:count] = self._inverse(source[:count].reshape(self._shape)).ravel()
        if len(source) > count:
            target[count:] = self._schur @ source[count:]
