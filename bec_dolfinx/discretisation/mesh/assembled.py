"""The Lagrangian's forms, assembled by DOLFINx on any mesh."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la
from dolfinx.fem import petsc
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.forms import bind_forms
from bec_dolfinx.discretisation.grid.cells import Grid
from bec_dolfinx.discretisation.grid.dolfinx_mesh import GridNumbering, grid_mesh
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.linear import as_operator, can_pivot
from bec_dolfinx.discretisation.mesh.system import MeshSystem
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.system import Operator
from bec_dolfinx.parallel import total
from bec_dolfinx.physics.cubic import TERMS

# The unknowns, for each dimension of the mesh, past which multigrid beats a factorisation.
DIRECT_LIMIT = {1: np.inf, 2: 400_000, 3: 60_000}


class AssembledSystem(MeshSystem):
    """A `System` with Gauss quadrature, and the multiplier in a real-element space."""

    def __init__(self, mesh: Mesh, degree: int, problem: Problem, comm: MPI.Comm) -> None:
        super().__init__(mesh, degree, problem, comm)
        self._bound = bound = bind_forms(self._phi)
        self.holds_mu = bound.spaces["real"].dofmap.index_map.size_local == 1
        self._small = self.size <= DIRECT_LIMIT[mesh.topology.dim]
        self.direct = self.factorisable = self._small and can_pivot()
        bound.constants["inverse_size"].value = 1 / total(comm, self._measure)
        axes = problem.symmetry.axes
        bound.constants["weight"].value[axes[0].power] = np.prod([axis.factor for axis in axes])
        self.pose(problem)

    def pose(self, problem: Problem) -> None:
        super().pose(problem)
        self._put("potential", self._coefficients.potential)
        self._put("barrier", self._coefficients.barrier)
        self._walls = [fem.dirichletbc(0.0, self._held, self.space)]

    def energies(self, phi: Array) -> dict[str, float]:
        self._set_state(phi)
        parts = []
        for selection in np.eye(len(TERMS)):
            self._bound.constants["selection"].value[:] = selection
            parts.append(fem.assemble_scalar(self._bound.forms["energy"]))
        return dict(zip(TERMS, map(float, total(self.comm, parts)), strict=True))

    def mass(self, vector: Array) -> Array:
        self._set(vector)
        return self._assemble_vector("mass")

    def residual(self, phi: Array, mu: float) -> tuple[Array, float]:
        self._set_state(phi, mu)
        by_mu = fem.assemble_vector(self._bound.forms["residual real"]).array.sum()
        return self._assemble_vector("residual field"), total(self.comm, float(by_mu))

    def jacobian(self, phi: Array, mu: float) -> PETSc.Mat:
        self._set_state(phi, mu)
        names = ("field", "real")
        blocks = [[self._bound.forms.get(f"jacobian {i} {j}") for j in names] for i in names]
        if "jacobian" not in self._kept:
            self._keep("jacobian", petsc.create_matrix(blocks))
        matrix = self._kept["jacobian"]
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, blocks, bcs=self._walls)
        matrix.assemble()
        return matrix

    def operator(self, local: Array) -> Operator:
        return as_operator(self.matrix(local))  # freed by `close`, once it is out of use

    def matrix(self, local: Array, stiffness: float = 1.0, diagonal: float = 0.0) -> PETSc.Mat:
        self._put("local", local)
        self._bound.constants["stiffness"].value = stiffness
        matrix = petsc.assemble_matrix(self._bound.forms["operator"], self._walls, diag=diagonal)
        matrix.assemble()
        return matrix

    def preconditioner(self, phi: Array, mu: float, *, phase: bool = False) -> Operator:
        local = self._definite_local(phi, mu, phase, self.energies(phi)["kinetic"])
        return self._inverse(
            f"preconditioner {phase}", self.matrix(local, diagonal=1.0), self._small
        )

    def _assemble_vector(self, name: str) -> Array:
        vector = fem.assemble_vector(self._bound.forms[name])
        vector.scatter_reverse(la.InsertMode.add)
        return np.asarray(vector.array[: self._owned] * self.free)

    def _put(self, name: str, values: Array | float) -> None:
        """Set a coefficient at the quadrature points."""
        index = self._bound.spaces["points"].dofmap.list.ravel()
        self._bound.functions[name].x.array[index] = values

    def _set_state(self, phi: Array, mu: float = 0.0) -> None:
        self._set(phi)
        self._bound.functions["mu"].x.array[:] = mu
        self._put("coupling", self._coefficients.coupling * self.strength)


class AssembledGridSystem(AssembledSystem):
    """The same on a tensor-product grid, whose fields are kept without their mesh."""

    def __init__(self, grid: Grid, problem: Problem, comm: MPI.Comm) -> None:
        super().__init__(grid_mesh(grid, comm), grid.degree, problem, comm)
        self._grid, self._numbering = grid, GridNumbering(self.space, grid, comm)

    def take(self, source: PointFunction) -> Array:
        self._numbering.fill(self._phi, GridField.interpolating(source, self._grid, self.comm))
        return np.asarray(self._phi.x.array[: self._owned] * self.free)

    def field(self, phi: Array) -> Field:
        self._set(phi)
        return self._numbering.field(self._phi)
