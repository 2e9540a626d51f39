"""What every discrete problem on a DOLFINx mesh shares: its space, its points and its walls."""

from typing import Any

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.forms import lagrange_element, quadrature_order
from bec_dolfinx.discretisation.linear import configure_factorisation, on_arrays
from bec_dolfinx.discretisation.mesh.field import MeshField, map_cells
from bec_dolfinx.discretisation.mesh.walls import wall_facets
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.system import Operator
from bec_dolfinx.parallel import everywhere, failing_alone
from bec_dolfinx.physics.pointwise import Coefficients, curvature, mean_field


class MeshSystem:
    """The part of a `System` that does not depend on how its operators are applied.

    Attributes:
        weights: Of shape (cells, points), with the symmetry's weight; zero in ghost cells.
        tables: The basis and its reference derivatives, of shape (1 + dim, points, nodes).
        inverse_jacobians: Of shape (cells, points, dim, dim).
    """

    def __init__(self, mesh: Mesh, degree: int, problem: Problem, comm: MPI.Comm) -> None:
        self.comm, self.strength, self.mesh, self.problem = comm, 1.0, mesh, problem
        cell, dim = mesh.topology.cell_name(), mesh.topology.dim
        self.space = fem.functionspace(mesh, lagrange_element(cell, degree))
        self._phi = fem.Function(self.space, name="phi")
        self._owned = self.space.dofmap.index_map.size_local
        self.size = self.space.dofmap.index_map.size_global
        rule = basix.make_quadrature(mesh.basix_cell(), quadrature_order(cell, degree))
        self.tables = self.space.element.basix_element.tabulate(1, rule[0])[..., 0]
        points, jacobians = map_cells(mesh, rule[0], ghosts=True)
        self._points = points.reshape(-1, dim).T
        self.weights = np.abs(np.linalg.det(jacobians)) * rule[1]
        self.weights[mesh.topology.index_map(dim).size_local :] = 0
        self._measure = float(self.weights.sum())
        self.weights *= problem.symmetry.weight(points.transpose(2, 0, 1))
        self.inverse_jacobians = np.linalg.inv(jacobians)
        self.volume = self.on_nodes(self.weights @ self.tables[0] ** 2)
        steepness = (self.inverse_jacobians**2).sum(axis=3).transpose(2, 0, 1)
        self._stiffness = self.on_nodes(
            (self.weights * steepness @ self.tables[1:] ** 2).sum(0) / 2
        )
        self._kept: dict[str, Any] = {}

    def pose(self, problem: Problem) -> None:
        self._coefficients = everywhere(self.comm, lambda: problem.coefficients(self._points))
        self.problem = problem
        topology = self.mesh.topology
        walls = wall_facets(self.mesh, filter(problem.open_at_zero, range(topology.dim)))
        self._held = fem.locate_dofs_topological(self.space, topology.dim - 1, walls)
        self.free = np.ones(self._owned)
        self.free[self._held[self._held < self._owned]] = 0

    def take(self, source: PointFunction) -> Array:
        if isinstance(source, MeshField) and source.mesh is self.mesh:
            source.copy_into(self._phi)
            return np.asarray(self._phi.x.array[: self._owned] * self.free)
        nodes = self.space.tabulate_dof_coordinates()[: self._owned, : self.mesh.topology.dim]
        return source(np.ascontiguousarray(nodes.T)) * self.free

    def field(self, phi: Array) -> Field:
        self._set(phi)
        function = self._phi.copy()
        function.name = "phi"
        return MeshField(function, self.comm)

    def at_points(self, phi: Array) -> tuple[Coefficients, Array]:
        values = self.cellwise(phi) @ self.tables[0].T
        return self._coefficients.scaled(self.strength), values.ravel()

    def stiffness_diagonal(self) -> Array:
        return self._stiffness

    def cellwise(self, vector: Array) -> Array:
        """A vector's values, of shape (cells, nodes of a cell)."""
        self._set(vector)
        return np.asarray(self._phi.x.array[self.space.dofmap.list])

    def on_nodes(self, cellwise: Array) -> Array:
        """The transpose of `cellwise`: the sum at each node."""
        vector = la.vector(self.space.dofmap.index_map)
        np.add.at(vector.array, self.space.dofmap.list.ravel(), cellwise.ravel())
        vector.scatter_reverse(la.InsertMode.add)
        return np.array(vector.array[: self._owned])

    def close(self) -> None:
        if failing_alone(self.comm):
            return
        for item in self._kept.values():
            item.destroy()
        self._kept.clear()
        PETSc.garbage_cleanup(self.mesh.comm)

    def _definite_local(self, phi: Array, mu: float, phase: bool, kinetic: float) -> Array:
        """The Hessian's local part without its negative values, lifted by the kinetic energy."""
        felt = (mean_field if phase else curvature)(*self.at_points(phi))
        return np.maximum(felt - mu, 0) + kinetic

    def _inverse(self, name: str, matrix: PETSc.Mat, direct: bool) -> Operator:
        """A factorisation or a multigrid cycle, which replaces the last one of this name."""
        self._keep(f"{name} matrix", matrix).setOption(PETSc.Mat.Option.SPD, True)
        inverse = self._keep(name, PETSc.PC().create(matrix.comm))
        inverse.setOperators(matrix)
        if direct:
            configure_factorisation(inverse)
        else:
            inverse.setType("gamg")
        apply = on_arrays(inverse.apply, matrix.comm)
        return lambda residual: apply(residual * self.free) * self.free

    def _keep(self, name: str, item: Any) -> Any:
        if name in self._kept:
            self._kept[name].destroy()
        self._kept[name] = item
        return item

    def _set(self, phi: Array) -> None:
        self._phi.x.array[: self._owned] = phi
        self._phi.x.scatter_forward()
