"""A preconditioner for solid meshes, whose matrices are too dear to form at a high degree.

It is the sum of two parts. The same mesh at a low degree takes the smooth part of an error, and a
diagonal takes the rest. On tetrahedra that diagonal is in a basis of low energy (Sherwin and
Casarin, 2001), since their nodal functions are far from orthogonal.
"""

from functools import cache
from typing import Any

import basix
import numpy as np
from petsc4py import PETSc

from bec_dolfinx.arrays import Array, Operator
from bec_dolfinx.discretisation.forms import lagrange_element
from bec_dolfinx.discretisation.mesh.tables import DenseTables
from bec_dolfinx.inputs.mesh_cells import orthonormal_basis

# The coarse degree is at most half the fine one, and has at most about so many unknowns.
_COARSE_UNKNOWNS = 10_000


def coarse_degree(degree: int, unknowns: int) -> int:
    """The highest whose factorisation costs less than a few products with the fine matrix."""
    affordable = degree * (_COARSE_UNKNOWNS / unknowns) ** (1 / 3)
    return max(int(min(affordable, degree / 2)), 1)


class TwoLevel:
    """For a `MeshSpace` and another on its mesh. Its methods are collective."""

    def __init__(self, fine: Any, coarse: Any) -> None:
        self._fine, self.coarse = fine, coarse
        own, low = fine.element, coarse.element
        self._lifting = low.tabulate(0, own.points)[0, :, :, 0]
        self._coarse_squares = low.tabulate(0, fine.rule)[0, :, :, 0] ** 2
        self._shares = 1 / fine.on_nodes(np.ones((fine.cells, own.dim)))
        self._change, self._tables = None, fine.tables
        if own.cell_type == basix.CellType.tetrahedron:
            self._change = _low_energy_basis(own.degree)
            self._tables = DenseTables(own, fine.rule, self._change)
        self._steepness = fine.on_nodes(self._tables.stiffness_diagonal(fine.metric))
        units = np.eye(low.dim)
        tables = DenseTables(low, coarse.rule)
        weights = coarse.weights.reshape(coarse.cells, len(coarse.rule))
        values = tables.values(units)
        self._masses = values * weights[:, None] @ values.T
        self._stiffnesses = np.stack(
            [tables.product(np.tile(u, (coarse.cells, 1)), coarse.metric, None) for u in units], 1
        )

    def coarse_matrix(self, local: Array) -> PETSc.Mat:
        """About -1/2 Lap + local at the low degree, with no node held. It is yours to destroy."""
        weights = self._fine.weights.reshape(self._fine.cells, len(self._fine.rule))
        sums = [w @ self._coarse_squares for w in (weights * local.reshape(weights.shape), weights)]
        roots = np.sqrt(sums[0] / np.where(sums[1] > 0, sums[1], 1))
        entries = self._stiffnesses + roots[:, :, None] * self._masses * roots[:, None]
        dofmap = self.coarse.functions.dofmap
        numbers = dofmap.index_map.local_to_global(dofmap.list.ravel()).astype(PETSc.IntType)
        numbers = numbers.reshape(dofmap.list.shape)
        sizes = (dofmap.index_map.size_local, dofmap.index_map.size_global)
        matrix = PETSc.Mat().create(self.coarse.mesh.comm)
        matrix.setSizes((sizes, sizes))
        matrix.setType("aij")
        pairs = np.broadcast_arrays(numbers[:, :, None], numbers[:, None])
        matrix.setPreallocationCOO(*(each.flatten() for each in pairs))
        matrix.setValuesCOO(entries.ravel())
        return matrix

    def inverse(self, local: Array, free: Array, coarse_inverse: Operator) -> Operator:
        """About the inverse of -1/2 Lap + local, given that of `coarse_matrix`."""
        fine, coarse, change = self._fine, self.coarse, self._change
        weighted = (fine.weights * local).reshape(fine.cells, len(fine.rule))
        scale = free / (self._steepness + fine.on_nodes(self._tables.mass_diagonal(weighted)))

        def apply(residual: Array) -> Array:
            residual = residual * free
            cellwise = fine.cellwise(residual * self._shares)
            smooth = coarse_inverse(coarse.on_nodes(cellwise @ self._lifting))
            result = coarse.cellwise(smooth) @ self._lifting.T
            if change is None:
                return fine.on_nodes(result) * self._shares * free + scale * residual
            result += fine.cellwise(scale * fine.on_nodes(cellwise @ change)) @ change.T
            return fine.on_nodes(result) * self._shares * free

        return apply


@cache
def _low_energy_basis(degree: int) -> Array:
    """The nodal values of a low-energy basis on a tetrahedron, with a column for each function.

    Those of a vertex, an edge or a face are continued with the least energy into the parts of a
    regular tetrahedron that hold it, and are then made orthonormal among themselves. Neither step
    favours a vertex, so cells agree on the faces that they share.
    """
    element: Any = lagrange_element("tetrahedron", degree).basix_element
    points, weights = basix.make_quadrature(element.cell_type, 2 * degree - 2)
    slopes = orthonormal_basis(element, 1, points)[1:].mT @ element.coefficient_matrix.T
    # The products of a regular tetrahedron's three edges from one vertex.
    metric = np.linalg.inv((1 + np.eye(3)) / 2)
    stiffness = np.tensordot(
        slopes * weights[:, None], np.tensordot(metric, slopes, 1), ([0, 1],) * 2
    )
    parts = [
        (set(vertices), nodes)
        for group, numbers in zip(
            basix.topology(element.cell_type), element.entity_dofs, strict=True
        )
        for vertices, nodes in zip(group, numbers, strict=True)
    ]
    basis = np.eye(element.dim)
    for vertices, nodes in parts:
        around = [node for more, others in parts if vertices < more for node in others]
        basis[np.ix_(around, nodes)] = -np.linalg.solve(
            stiffness[np.ix_(around, around)], stiffness[np.ix_(around, nodes)]
        )
        energies, axes = np.linalg.eigh(basis[:, nodes].T @ stiffness @ basis[:, nodes])
        basis[:, nodes] = basis[:, nodes] @ (axes / np.sqrt(energies)) @ axes.T
    return basis
