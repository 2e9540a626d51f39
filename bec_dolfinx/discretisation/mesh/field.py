"""A field on any DOLFINx mesh, curved cells included."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from bec_dolfinx.arrays import Array, Mask, determinants, inverted, within
from bec_dolfinx.discretisation.field import Samples
from bec_dolfinx.discretisation.forms import lagrange_element
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.inputs.mesh_cells import orthonormal_basis
from bec_dolfinx.inputs.mesh_locator import Locator, cell_nodes, geometry_element
from bec_dolfinx.parallel import largest, total

# Points located at a time, which bounds the memory of their basis tables.
_BATCH = 5000


@dataclass(frozen=True, eq=False)
class MeshField:
    """A DOLFINx function; see `Field`."""

    phi: fem.Function
    comm: MPI.Comm

    @property
    def mesh(self) -> Mesh:
        return self.phi.function_space.mesh

    @property
    def element(self) -> Any:
        return self.phi.function_space.element.basix_element

    @property
    def degree(self) -> int:
        return int(self.element.degree)

    @property
    def size(self) -> int:
        return int(self.phi.function_space.dofmap.index_map.size_global)

    @cached_property
    def box(self) -> Array:
        return mesh_box(self.mesh)

    def cellwise(self) -> Array:
        """The nodal values in each of this rank's own cells."""
        cells = self.mesh.topology.index_map(self.mesh.topology.dim).size_local
        return np.asarray(self.phi.x.array[self.phi.function_space.dofmap.list[:cells]])

    def copy_into(self, function: fem.Function) -> None:
        """Interpolate into a function of any degree on the same mesh."""
        space = function.function_space
        table = orthonormal_basis(self.element, 0, space.element.basix_element.points)[0]
        values = self.phi.x.array[self.phi.function_space.dofmap.list]
        function.x.array[space.dofmap.list] = np.linalg.multi_dot(
            [values, self.element.coefficient_matrix, table]
        )

    def __call__(self, coordinates: Array) -> Array:
        parts = self.comm.allgather(coordinates)
        points = np.hstack(parts).T
        sums = np.zeros((2, len(points)))
        values = self.cellwise() @ self.element.coefficient_matrix
        for start in range(0, len(points) if len(values) else 0, _BATCH):
            found, cells, local = self._locator(points[start : start + _BATCH])
            if len(found):
                table = orthonormal_basis(self.element, 0, local)[0]
                sums[0, start + found] = np.einsum("in,ni->n", table, values[cells])
                sums[1, start + found] = 1
        sums = total(self.comm, sums)
        start = sum(part.shape[1] for part in parts[: self.comm.rank])
        return np.asarray(sums[0] / np.maximum(sums[1], 1))[start : start + coordinates.shape[1]]

    def holds(self, coordinates: Array) -> Mask:
        return within(self.box, coordinates)

    def samples(self, subcells: int = 1) -> Samples:
        geometry_degree = self.mesh.geometry.cmaps[0].degree
        order = (2 * self.degree + 3 + self.mesh.topology.dim * (geometry_degree - 1)) * subcells
        return self.at_rule(*basix.make_quadrature(self.mesh.basix_cell(), order))

    def at_rule(self, points: Array, weights: Array) -> Samples:
        """Samples of shape (own cells, points) for a rule on the reference cell."""
        positions, jacobians = _mapped(self.mesh, points, ghosts=False)
        volumes = np.abs(determinants(jacobians))
        values = at_points(self.element, self.cellwise(), 0, points)[:, 0]
        return list(positions), volumes * weights, values

    def cell_size(self) -> Array:
        nodes = cell_nodes(self.mesh)
        nearest = (np.inf, np.zeros(nodes.shape[2]))
        if len(nodes):
            distances = np.linalg.norm(nodes, axis=2).min(axis=1)
            nearest = (distances.min(), np.ptp(nodes[distances.argmin()], axis=0))
        return np.asarray(min(self.comm.allgather(nearest), key=lambda pair: pair[0])[1])

    def slope(self, axis: int) -> "MeshField":
        """The derivative along an axis. A node that cells share takes it from one of them."""
        dofs, points = self.phi.function_space.dofmap.list, self.element.points
        reference = at_points(self.element, self.phi.x.array[dofs], 1, points)[:, 1:]
        inverse = cell_geometry(self.mesh, points, ghosts=True)[2]
        result = self.scaled(0.0)
        result.phi.x.array[dofs] = (reference * inverse[:, :, axis]).sum(axis=1)
        return result

    def squared_slopes(self, symmetry: Symmetry) -> Array:
        """The integral of the square of the derivative along each axis. Collective."""
        points, weights = basix.make_quadrature(self.mesh.basix_cell(), 2 * self.degree + 2)
        positions, volumes, inverse = cell_geometry(self.mesh, points)
        reference = at_points(self.element, self.cellwise(), 1, points)[:, 1:]
        slopes = np.einsum("caq,cagq->gcq", reference, inverse)
        volumes = volumes * weights * symmetry.weight(positions)
        return np.asarray(total(self.comm, (slopes**2 * volumes).sum(axis=(1, 2))))

    def lowered(self, degree: int) -> "MeshField":
        """The field's interpolant of a lower degree, in the same space."""
        lower = lagrange_element(self.mesh.topology.cell_name(), degree).basix_element
        dofs, result = self.phi.function_space.dofmap.list, self.scaled(0.0)
        values = at_points(self.element, self.phi.x.array[dofs], 0, lower.points)[:, 0]
        result.phi.x.array[dofs] = at_points(lower, values, 0, self.element.points)[:, 0]
        return result

    def scaled(self, factor: float) -> "MeshField":
        function = fem.Function(self.phi.function_space, name="phi")
        function.x.array[:] = factor * self.phi.x.array
        return MeshField(function, self.comm)

    def plus(self, factor: float, other: "MeshField") -> "MeshField":
        result = self.scaled(1.0)
        result.phi.x.array[:] += factor * other.phi.x.array
        return result

    @cached_property
    def _locator(self) -> Locator:
        return Locator(cell_nodes(self.mesh), geometry_element(self.mesh))


def at_points(element: Any, cellwise: Array, derivatives: int, points: Array) -> Array:
    """Values, then any slopes along the reference axes, in shape (cells, 1 or more, points)."""
    table = orthonormal_basis(element, derivatives, np.ascontiguousarray(points))
    return np.tensordot(cellwise @ element.coefficient_matrix, table, (1, 1))


def cell_geometry(mesh: Mesh, points: Array, ghosts: bool = False) -> tuple[Array, Array, Array]:
    """The cells' maps at reference points. Affine cells have only one of the last two each.

    Returns:
        The positions, of shape (dim, cells, points); the factors on volumes, (cells, points); and
        each reference coordinate's derivative by each position, (cells, dim, dim, points).
    """
    positions, jacobians = _mapped(mesh, points, ghosts)
    volumes, inverse = inverted(jacobians)
    return positions, np.abs(volumes), inverse.transpose(2, 0, 1, 3)


def _mapped(mesh: Mesh, points: Array, ghosts: bool) -> tuple[Array, Array]:
    """The positions, and Jacobians of shape (dim, dim, cells, points)."""
    element, nodes = geometry_element(mesh), cell_nodes(mesh, ghosts).transpose(2, 0, 1)
    series = nodes @ element.coefficient_matrix
    table = orthonormal_basis(element, 1, np.ascontiguousarray(points))
    slopes = table[1:, :, :1] if element.dim == len(nodes) + 1 else table[1:]
    return series @ table[0], series[:, None] @ slopes


def mesh_box(mesh: Mesh) -> Array:
    """The (axes, 2) bounds of a mesh's nodes. Collective."""
    columns = mesh.geometry.x.T[: mesh.topology.dim]
    return np.array([(-largest(mesh.comm, -x), largest(mesh.comm, x)) for x in columns])
