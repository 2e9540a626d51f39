"""A space on a DOLFINx mesh, with Gauss quadrature.

Its operators are applied by products with the basis's tables. A solid cell of high degree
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
    UnboundForms,
    advection_form,
    lagrange_element,
    operator_form,
    quadrature_order,
)
from bec_dolfinx.discretisation.linear import configure_factorisation, on_arrays
from bec_dolfinx.discretisation.mesh.field import MeshField, cell_geometry
from bec_dolfinx.discretisation.mesh.splitting import Parents
from bec_dolfinx.discretisation.mesh.tables import cell_tables
from bec_dolfinx.discretisation.mesh.two_level import TwoLevel, coarse_degree
from bec_dolfinx.discretisation.mesh.walls import wall_facets
from bec_dolfinx.discretisation.space import Space
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.parallel import failing_alone, total

# The unknowns, for each dimension of the mesh, past which multigrid beats a factorisation.
_DIRECT_LIMIT = {1: np.inf, 2: 400_000, 3: 60_000}


class MeshSpace(Space):
    """Lagrange elements on any mesh, whose boundary is a wall except on a symmetry's axis.

    Attributes:
        measure: The mesh's size, without the symmetry's weight.
        cells: How many this rank has, with its ghosts, whose weights are zero.
        rule: The quadrature points on the reference cell.
        metric: As `DenseTables.product` takes it.
    """

    def __init__(
        self,
        mesh: Mesh,
        degree: int,
        symmetry: Symmetry,
        comm: MPI.Comm,
        assembled: bool,
        parents: Parents | None = None,
    ) -> None:
        super().__init__(symmetry, comm)
        cell, dim = mesh.topology.cell_name(), mesh.topology.dim
        self.mesh, self.degree, self.assembled = mesh, degree, assembled
        self._parents = parents
        self.functions = fem.functionspace(mesh, lagrange_element(cell, degree))
        self._work = fem.Function(self.functions, name="phi")
        self._owned = self.functions.dofmap.index_map.size_local
        self.size = self.functions.dofmap.index_map.size_global
        self.factorisable = (assembled or dim < 3) and self.size <= _DIRECT_LIMIT[dim]
        self.direct = assembled and self.factorisable
        self.element = self.functions.element.basix_element
        self.rule, parts = basix.make_quadrature(mesh.basix_cell(), quadrature_order(cell, degree))
        self.tables = cell_tables(self.element, self.rule)
        points, volumes, inverse = cell_geometry(mesh, self.rule, ghosts=True)
        self.points, self.cells = points.reshape(dim, -1), len(volumes)
        volumes[mesh.topology.index_map(dim).size_local :] = 0
        weights = volumes * parts
        self.measure = total(comm, float(weights.sum()))
        weights *= symmetry.weight(points)
        self.weights, self._shape = weights.ravel(), weights.shape
        # A symmetry's weight varies within a cell, even where the cell's own map does not.
        affine = inverse.shape[3] == 1 and symmetry.name == "none"
        squares = np.einsum("cagq,cbgq->cabq", inverse, inverse)
        self.metric = squares * ((volumes if affine else weights) / 2)[:, None, None]
        self.volume = self.on_nodes(self.tables.mass_diagonal(weights))
        self.stiffness_diagonal = self.on_nodes(self.tables.stiffness_diagonal(self.metric))

    def free(self, orders: tuple[int, ...]) -> Array:
        axes = enumerate(zip(self.symmetry.axes, orders, strict=True))
        walls = wall_facets(self.mesh, [a for a, (axis, order) in axes if axis.is_open(order)[0]])
        held = fem.locate_dofs_topological(self.functions, self.mesh.topology.dim - 1, walls)
        free = np.ones(self._owned)
        free[held[held < self._owned]] = 0
        return free

    def sample(self, function: PointFunction, smooth: bool) -> Array:
        return function(self.points)

    def interpolate(self, source: PointFunction) -> Array:
        if isinstance(source, MeshField) and source.mesh is self.mesh:
            source.copy_into(self._work)
            return np.array(self._work.x.array[: self._owned])
        if isinstance(source, MeshField) and self._parents and source.mesh is self._parents.mesh:
            self._parents.copy(source, self._work)
            return np.array(self._work.x.array[: self._owned])
        nodes = self.functions.tabulate_dof_coordinates()[: self._owned, : self.mesh.topology.dim]
        return source(np.ascontiguousarray(nodes.T))

    def field(self, vector: Array) -> Field:
        function = fem.Function(self.functions, name="phi")
        self.fill(function, vector)
        return MeshField(function, self.comm)

    def at_points(self, vector: Array) -> Array:
        return np.ravel(self.tables.values(self.cellwise(vector)))

    def integrate(self, values: Array) -> Array:
        return self.on_nodes(self.tables.integrals((self.weights * values).reshape(self._shape)))

    def apply(self, vector: Array, weighted: Array | None) -> Array:
        weighted = None if weighted is None else weighted.reshape(self._shape)
        return self.on_nodes(self.tables.product(self.cellwise(vector), self.metric, weighted))

    def matrix(self, local: Array, stiffness: float) -> PETSc.Mat:
        bound = self.bound(operator_form)
        bound.put("local", local)
        bound.constants["stiffness"].value = stiffness
        matrix = petsc.assemble_matrix(bound.forms["operator"])
        matrix.assemble()
        return matrix

    def advection(self, velocity: Array) -> Operator:
        tables, inverse = self.tables, cell_geometry(self._placed(), self.rule, ghosts=True)[2]
        parts = (self.weights / 2 * velocity).reshape(len(velocity), *self._shape)
        # The same along each cell's reference axes.
        flow = sum(inverse[:, :, axis] * part[:, None] for axis, part in enumerate(parts))

        def apply(vector: Array) -> Array:
            cellwise = self.cellwise(vector)
            along = np.einsum("caq,caq->cq", flow, tables.slopes(cellwise))
            carried = flow * tables.values(cellwise)[:, None]
            return self.on_nodes(tables.integrals(along) - tables.slope_integrals(carried))

        return apply

    def advection_matrix(self, velocity: Array) -> PETSc.Mat:
        bound = self.bound(advection_form)
        for axis, values in enumerate(velocity):
            bound.put(axis, values)
        matrix = petsc.assemble_matrix(bound.forms["operator"])
        matrix.assemble()
        return matrix

    def inverse(
        self,
        key: Any,
        orders: tuple[int, ...],
        phi: Array,
        felt: Array,
        stiff: Array,
        by_axis: Array | None,
    ) -> Operator:
        # The local part loses its negative values, and is lifted by the kinetic energy.
        whole = self.expand(phi)
        sums = [whole @ self.apply(whole, None), self.weights @ self.at_points(whole) ** 2]
        local = (
            np.maximum(stiff, 0) + np.divide(*total(self.comm, np.array(sums))) + self.least_kinetic
        )
        if self.assembled or self.mesh.topology.dim < 3:
            return self._inverse_of(self.matrix(local, 1.0), key, orders)
        levels = self._two_level
        coarse = levels.coarse._inverse_of(levels.coarse_matrix(local), key, orders)
        return levels.inverse(local, self.free(orders), coarse)

    def bound(self, make: Callable[..., UnboundForms], *arguments: Any) -> BoundForms:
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

    def cellwise(self, vector: Array) -> Array:
        """A vector's values, of shape (cells, nodes of a cell)."""
        self.fill(self._work, vector)
        return np.asarray(self._work.x.array[self._dofs])

    def on_nodes(self, cellwise: Array) -> Array:
        """The transpose of `cellwise`: the sum at each node."""
        sums = self._work.x
        sums.array[:] = np.bincount(self._dofs.ravel(), cellwise.ravel(), len(sums.array))
        sums.scatter_reverse(la.InsertMode.add)
        return np.array(sums.array[: self._owned])

    def close(self) -> None:
        if "_two_level" in vars(self):
            vars(self).pop("_two_level").coarse.close()
        super().close()
        if not failing_alone(self.comm):
            PETSc.garbage_cleanup(self.mesh.comm)

    def _placed(self) -> Mesh:
        """The mesh, with its vertices where this space has them."""
        return self.mesh

    def _inverse_of(self, matrix: PETSc.Mat, key: Any, orders: tuple[int, ...]) -> Operator:
        """A factorisation of a positive definite matrix, or multigrid. It uses the matrix up."""
        free = self.free(orders)
        matrix = self.keep(("matrix", key), self.restricted(matrix, free, held=1.0))
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        inverse = self.keep(("inverse", key), PETSc.PC().create(matrix.comm))
        inverse.setOperators(matrix)
        if self.size <= _DIRECT_LIMIT[self.mesh.topology.dim]:
            configure_factorisation(inverse)
        else:
            inverse.setType("gamg")
        apply = on_arrays(inverse.apply, matrix.comm)
        return lambda residual: apply(residual * free) * free

    @cached_property
    def _two_level(self) -> TwoLevel:
        degree = coarse_degree(self.degree, self.size)
        return TwoLevel(self, MeshSpace(self.mesh, degree, self.symmetry, self.comm, False))

    @cached_property
    def _dofs(self) -> Indices:
        return np.array(self.functions.dofmap.list, dtype=np.int64)
