"""The Lagrangian on a solid mesh, applied by dense products with the basis's tables.

A solid cell of high degree has a matrix that takes seconds to assemble, and a kernel that takes
a minute to compile. Neither is needed here, unless the user's PETSc options ask for the matrix.
"""

from functools import cached_property

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.mesh.assembled import AssembledSystem
from bec_dolfinx.discretisation.mesh.low_order import low_order_operators
from bec_dolfinx.discretisation.mesh.system import MeshSystem
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.system import LastFit, Operator
from bec_dolfinx.parallel import total
from bec_dolfinx.physics.pointwise import local_energies, mean_field

# Cells in one product: enough for BLAS to be efficient, few enough to stay in the cache.
_CHUNK = 128
# The unknowns up to which the low-order matrix is factorised, and not handed to multigrid.
_DIRECT_LIMIT = 30_000


class TabulatedSystem(MeshSystem):
    """A matrix-free `System` with the same quadrature as the assembled one."""

    direct = factorisable = False

    def __init__(self, mesh: Mesh, degree: int, problem: Problem, comm: MPI.Comm) -> None:
        super().__init__(mesh, degree, problem, comm)
        self._degree, self._fit = degree, LastFit()
        # The real element's one unknown is on the first rank that has a cell.
        self.holds_mu = comm.rank == comm.allgather(self._measure > 0).index(True)
        inverse = self.inverse_jacobians
        self._metric = np.einsum(
            "cq,cqag,cqbg->cabq", self.weights / 2, inverse, inverse, order="C"
        )
        del self.inverse_jacobians
        self._low_order, self._lumped = low_order_operators(self)
        self._keep("low order", self._low_order)
        self.pose(problem)

    def energies(self, phi: Array) -> dict[str, float]:
        local = local_energies(*self.at_points(phi))
        parts = {name: self.weights.ravel() @ density for name, density in local.items()}
        parts["kinetic"] += phi @ self._apply(phi, self.weights * 0)
        return dict(zip(parts, map(float, total(self.comm, list(parts.values()))), strict=True))

    def mass(self, vector: Array) -> Array:
        values = self.cellwise(vector) @ self.tables[0].T
        return self.on_nodes(self.weights * values @ self.tables[0]) * self.free

    def residual(self, phi: Array, mu: float) -> tuple[Array, float]:
        at, values = self.at_points(phi)
        norm = total(self.comm, float(self.weights.ravel() @ values**2))
        return self.operator(mean_field(at, values) - mu)(phi), (1 - norm) / 2

    def operator(self, local: Array) -> Operator:
        weighted = self.weights * local.reshape(self.weights.shape)
        return lambda vector: self._apply(vector, weighted)

    def preconditioner(self, phi: Array, mu: float, *, phase: bool = False) -> Operator:
        return self._fit(self, phi, phase, lambda: self._low_order_inverse(phi, mu, phase))

    def jacobian(self, phi: Array, mu: float) -> PETSc.Mat:
        return self._assembled().jacobian(phi, mu)

    def matrix(self, local: Array, stiffness: float = 1.0) -> PETSc.Mat:
        return self._assembled().matrix(local, stiffness)

    def close(self) -> None:
        if "_twin" in vars(self):
            self._twin.close()
        super().close()

    @cached_property
    def _twin(self) -> AssembledSystem:
        return AssembledSystem(self.mesh, self._degree, self.problem, self.comm)

    def _assembled(self) -> AssembledSystem:
        if self._twin.problem is not self.problem:
            self._twin.pose(self.problem)
        self._twin.strength = self.strength
        return self._twin

    def _apply(self, vector: Array, weighted: Array) -> Array:
        cellwise, table = self.cellwise(vector), self.tables.reshape(-1, self.tables.shape[2])
        for start in range(0, len(cellwise), _CHUNK):
            cells = slice(start, start + _CHUNK)
            at = (cellwise[cells] @ table.T).reshape(-1, *self.tables.shape[:2])
            at[:, 0] *= weighted[cells]
            at[:, 1:] = np.einsum("cabq,cbq->caq", self._metric[cells], at[:, 1:])
            cellwise[cells] = at.reshape(len(at), -1) @ table
        return self.on_nodes(cellwise) * self.free

    def _low_order_inverse(self, phi: Array, mu: float, phase: bool) -> Operator:
        local = self._definite_local(phi, mu, phase, self.energies(phi)["kinetic"])
        nodal = self.on_nodes(
            self.weights * local.reshape(self.weights.shape) @ self.tables[0] ** 2
        )
        matrix = self._low_order.copy()
        diagonal = matrix.createVecLeft()
        diagonal.array[:] = self.free
        matrix.diagonalScale(diagonal, diagonal)
        diagonal.array[:] = np.where(self.free, self._lumped * nodal / self.volume, 1)
        matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
        diagonal.destroy()
        return self._inverse(f"preconditioner {phase}", matrix, self.size <= _DIRECT_LIMIT)
