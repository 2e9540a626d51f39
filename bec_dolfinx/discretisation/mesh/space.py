"""A space on a DOLFINx mesh, with Gauss quadrature.

Its operators are applied by dense products with the basis's tables. A solid cell of high degree
has a matrix that takes seconds to assemble and a kernel that takes a minute to compile, so there
no form is used unless it is asked for.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem, la
from dolfinx.fem import petsc
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from bec_dolfinx.arrays import Array, Indices, Operator, PointFunction
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.forms import (
    BoundForms,
    Forms,
    angular_form,
    lagrange_element,
    operator_form,
    quadrature_order,
)
from bec_dolfinx.discretisation.linear import configure_factorisation, on_arrays
from bec_dolfinx.discretisation.mesh.field import MeshField, map_cells
from bec_dolfinx.discretisation.mesh.walls import wall_facets
from bec_dolfinx.discretisation.space import Space
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.parallel import failing_alone, total

# The unknowns, for each dimension of the mesh, past which multigrid beats a factorisation; and
# the same for linear elements on a solid mesh's nodes.
_DIRECT_LIMIT, _LOW_ORDER_LIMIT = {1: np.inf, 2: 400_000, 3: 60_000}, 30_000
# Values in one product: enough for BLAS to be efficient, few enough to stay in the cache.
_CHUNK = 250_000


class MeshSpace(Space):
    """Lagrange elements on any mesh, whose boundary is a wall except on a symmetry's axis.

    Attributes:
        measure: The mesh's size, without the symmetry's weight.
    """

    def __init__(
        self, mesh: Mesh, degree: int, symmetry: Symmetry, comm: MPI.Comm, assembled: bool
    ) -> None:
        super().__init__(symmetry, comm)
        cell, dim = mesh.topology.cell_name(), mesh.topology.dim
        self.mesh, self.degree, self.assembled = mesh, degree, assembled
        self.functions = fem.functionspace(mesh, lagrange_element(cell, degree))
        self._work = fem.Function(self.functions, name="phi")
        self._owned = self.functions.dofmap.index_map.size_local
        self.size = self.functions.dofmap.index_map.size_global
        self.factorisable = (assembled or dim < 3) and self.size <= _DIRECT_LIMIT[dim]
        self.direct = assembled and self.factorisable
        rule = basix.make_quadrature(mesh.basix_cell(), quadrature_order(cell, degree))
        # The basis and its reference derivatives, of shape (1 + dim, points, nodes).
        self._tables = self.functions.element.basix_element.tabulate(1, rule[0])[..., 0]
        self._rule = rule[0]
        points, jacobians = map_cells(mesh, rule[0], ghosts=True)
        self.points = points.reshape(-1, dim).T
        weights = np.abs(np.linalg.det(jacobians)) * rule[1]
        weights[mesh.topology.index_map(dim).size_local :] = 0
        self.measure = total(comm, float(weights.sum()))
        weights *= symmetry.weight(points.transpose(2, 0, 1))
        self.weights, self._shape = weights.ravel(), weights.shape
        inverse = np.linalg.inv(jacobians)
        self._metric = np.einsum("cq,cqag,cqbg->cabq", weights / 2, inverse, inverse, order="C")
        self.volume = self._on_nodes(weights @ self._tables[0] ** 2)
        steepness = np.einsum("caaq->acq", self._metric)
        self.stiffness_diagonal = self._on_nodes((steepness @ self._tables[1:] ** 2).sum(0))

    def free(self, orders: tuple[int, ...]) -> Array:
        axes = enumerate(zip(self.symmetry.axes, orders, strict=True))
        walls = wall_facets(self.mesh, [a for a, (axis, order) in axes if axis.is_open(order)[0]])
        held = fem.locate_dofs_topological(self.functions, self.mesh.topology.dim - 1, walls)
        free = np.ones(self._owned)
        free[held[held < self._owned]] = 0
        return free

    def sample(self, function: PointFunction, smooth: bool) -> Array:
        return function(self.points)

    def take(self, source: PointFunction) -> Array:
        if isinstance(source, MeshField) and source.mesh is self.mesh:
            source.copy_into(self._work)
            return np.array(self._work.x.array[: self._owned])
        nodes = self.functions.tabulate_dof_coordinates()[: self._owned, : self.mesh.topology.dim]
        return source(np.ascontiguousarray(nodes.T))

    def field(self, vector: Array) -> Field:
        function = fem.Function(self.functions, name="phi")
        self.fill(function, vector)
        return MeshField(function, self.comm)

    def at_points(self, vector: Array) -> Array:
        return np.ravel(self._cellwise(vector) @ self._tables[0].T)

    def integrate(self, values: Array) -> Array:
        return self._on_nodes((self.weights * values).reshape(self._shape) @ self._tables[0])

    def apply(self, vector: Array, weighted: Array | None) -> Array:
        cellwise, table = self._cellwise(vector), self._tables.reshape(-1, self._tables.shape[2])
        step = max(_CHUNK // len(table), 128)
        for start in range(0, len(cellwise), step):
            cells = slice(start, start + step)
            at = (cellwise[cells] @ table.T).reshape(-1, *self._tables.shape[:2])
            at[:, 0] *= 0.0 if weighted is None else weighted.reshape(self._shape)[cells]
            at[:, 1:] = np.einsum("cabq,cbq->caq", self._metric[cells], at[:, 1:])
            cellwise[cells] = at.reshape(len(at), -1) @ table
        return self._on_nodes(cellwise)

    def matrix(self, local: Array, stiffness: float) -> PETSc.Mat:
        bound = self.bound(operator_form)
        bound.put("local", local)
        bound.constants["stiffness"].value = stiffness
        matrix = petsc.assemble_matrix(bound.forms["operator"])
        matrix.assemble()
        return matrix

    def around_z(self, vector: Array) -> Array:
        table = self._tables.reshape(-1, self._tables.shape[2])
        at = (self._cellwise(vector) @ table.T).reshape(-1, *self._tables.shape[:2])
        along = np.einsum("caq,caq->cq", self._flow, at[:, 1:])
        at[:, 1:], at[:, 0] = -self._flow * at[:, :1], along
        return self._on_nodes(at.reshape(len(at), len(table)) @ table)

    def around_z_matrix(self) -> PETSc.Mat:
        matrix = petsc.assemble_matrix(self.bound(angular_form).forms["operator"])
        matrix.assemble()
        return matrix

    def inverse(
        self,
        key: Any,
        orders: tuple[int, ...],
        phi: Array,
        felt: Array,
        stiff: Array,
        dipolar: Array | None,
    ) -> Operator:
        # The local part loses its negative values, and is lifted by the kinetic energy.
        whole, free = self.expand(phi), self.free(orders)
        sums = [whole @ self.apply(whole, None), self.weights @ self.at_points(whole) ** 2]
        local = (
            np.maximum(stiff, 0) + np.divide(*total(self.comm, np.array(sums))) + self.least_kinetic
        )
        if self.assembled or self.mesh.topology.dim < 3:
            matrix = self.matrix(local, 1.0)
            direct = self.size <= _DIRECT_LIMIT[self.mesh.topology.dim]
        else:
            stiffness, lumped = self._low_order
            matrix, direct = stiffness.copy(), self.size <= _LOW_ORDER_LIMIT
            nodal = self._on_nodes(
                (self.weights * local).reshape(self._shape) @ self._tables[0] ** 2
            )
            diagonal = matrix.createVecLeft()
            diagonal.array[:] = lumped * nodal / self.volume
            matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
            diagonal.destroy()
        matrix = self.keep(("matrix", key), self.restricted(matrix, free, held=1.0))
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        inverse = self.keep(("inverse", key), PETSc.PC().create(matrix.comm))
        inverse.setOperators(matrix)
        if direct:
            configure_factorisation(inverse)
        else:
            inverse.setType("gamg")
        apply = on_arrays(inverse.apply, matrix.comm)
        return lambda residual: apply(residual * free) * free

    def bound(self, make: Callable[..., Forms], *arguments: Any) -> BoundForms:
        """The forms that a function of `forms.py` makes, on this mesh and with its weight."""
        mesh = self._placed()
        if (make, arguments) not in self.shared:
            element, axes = mesh.ufl_domain().ufl_coordinate_element(), self.symmetry.axes
            bound = make(element, self.degree, *arguments).on(self.functions)
            bound.constants["weight"].value[axes[0].power] = np.prod([a.factor for a in axes])
            self.shared[make, arguments] = bound
        return self.shared[make, arguments]

    def fill(self, function: fem.Function, vector: Array) -> None:
        """Give a function these nodal values, at its ghost nodes too."""
        function.x.array[: self._owned] = vector
        function.x.scatter_forward()

    def close(self) -> None:
        super().close()
        if not failing_alone(self.comm):
            PETSc.garbage_cleanup(self.mesh.comm)

    def _placed(self) -> Mesh:
        """The mesh, with its vertices where this space has them."""
        return self.mesh

    @cached_property
    def _low_order(self) -> tuple[PETSc.Mat, Array]:
        from bec_dolfinx.discretisation.mesh.low_order import low_order_operators  # slow to load

        stiffness, masses = low_order_operators(self.functions)
        return self.keep("low order", stiffness), self._on_nodes(masses)

    @cached_property
    def _flow(self) -> Array:
        """Half the weights times the velocity (-y, x), along each cell's reference axes."""
        points, jacobians = map_cells(self._placed(), self._rule, ghosts=True)
        inverse = np.linalg.inv(jacobians)
        velocity = inverse[..., 1] * points[..., :1] - inverse[..., 0] * points[..., 1:2]
        return np.einsum("cq,cqa->caq", self.weights.reshape(self._shape) / 2, velocity, order="C")

    @cached_property
    def _dofs(self) -> Indices:
        return np.array(self.functions.dofmap.list, dtype=np.int64)

    def _cellwise(self, vector: Array) -> Array:
        """A vector's values, of shape (cells, nodes of a cell)."""
        self.fill(self._work, vector)
        return np.asarray(self._work.x.array[self._dofs])

    def _on_nodes(self, cellwise: Array) -> Array:
        """The transpose of `_cellwise`: the sum at each node."""
        sums = self._work.x
        sums.array[:] = np.bincount(self._dofs.ravel(), cellwise.ravel(), len(sums.array))
        sums.scatter_reverse(la.InsertMode.add)
        return np.array(sums.array[: self._owned])
