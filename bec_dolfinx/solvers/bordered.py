"""The bordered Jacobian and its block preconditioner, for Krylov solves without a matrix."""

from petsc4py import PETSc

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.system import Operator, System
from bec_dolfinx.parallel import inner, total
from bec_dolfinx.physics.pointwise import curvature


def hessian(system: System, phi: Array, mu: float) -> Operator:
    """Half the Lagrangian's second derivative by phi."""
    return system.operator(curvature(*system.at_points(phi)) - mu)


class BorderedOperator:
    """The context of a PETSc shell matrix [[H, -M phi], [-(M phi)^T, corner]]."""

    def __init__(self, system: System, corner: float) -> None:
        self._system, self._corner = system, corner

    def update(self, phi: Array, mu: float) -> None:
        self._hessian = hessian(self._system, phi, mu)
        self._normal = self._system.mass(phi)

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, result: PETSc.Vec) -> None:
        count, source, target = len(self._normal), vector.array_r, result.array_w
        mu, overlap = total(
            self._system.comm, (source[count:].sum(), self._normal @ source[:count])
        )
        target[:count] = self._hessian(source[:count])
        target[:count] -= mu * self._normal
        target[count:] = self._corner * mu - overlap


class BorderedPreconditioner:
    """The context of a PETSc shell preconditioner that splits the field from the multiplier.

    It is block diagonal and positive definite, so MINRES needs no inverse of the Hessian itself,
    which is singular at kappa = 0 and indefinite below.
    """

    def __init__(self, system: System, inverse: Operator, phi: Array, corner: float) -> None:
        self._inverse = inverse
        normal = system.mass(phi)
        self._count = len(normal)
        self._schur = inner(system.comm, normal, self._inverse(normal)) + abs(corner)

    def apply(self, _: PETSc.PC, vector: PETSc.Vec, result: PETSc.Vec) -> None:
        source, target = vector.array_r, result.array_w
        target[: self._count] = self._inverse(source[: self._count])
        target[self._count :] = source[self._count :] / self._schur
