"""The Lagrangian on a tensor-product grid, with Gauss-Lobatto quadrature on its own nodes.

The mass matrix and every local term are then diagonal, and the gradient term is a sum of
one-axis operators, so no matrix has to be stored.
"""

import math
from functools import cached_property, partial, reduce
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.grid.axis_operators import axis_operators
from bec_dolfinx.discretisation.grid.banded import Banded, along, chunks
from bec_dolfinx.discretisation.grid.cells import Grid, composite, lattice, lobatto_inside
from bec_dolfinx.discretisation.grid.fast_diagonalisation import fast_diagonalisation
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.grid.slabs import PlaneExchange
from bec_dolfinx.discretisation.linear import can_pivot, from_rows
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.system import LastFit, Operator
from bec_dolfinx.parallel import destroy, everywhere, share, total
from bec_dolfinx.physics.pointwise import Coefficients, curvature, local_energies, mean_field

# The unknowns, for each number of axes, up to which a sparse factorisation takes about a second.
_FACTORISABLE = {1: np.inf, 2: 500_000, 3: 0}


class CollocatedSystem:
    """A matrix-free `System`, spread over the ranks in slabs."""

    direct = False

    def __init__(self, grid: Grid, problem: Problem, comm: MPI.Comm) -> None:
        self.comm, self.grid, self.size, self.strength = comm, grid, grid.size, 1.0
        self.holds_mu = comm.rank == comm.size - 1
        self.starts = share(grid.shape[0], comm)
        self.own = [slice(*self.starts[comm.rank : comm.rank + 2])]
        self.own += [slice(0, count) for count in grid.shape[1:]]
        self.shape = tuple(own.stop - own.start for own in self.own)
        pairs = zip(grid.edges, problem.symmetry.axes, strict=True)
        self.axes = everywhere(comm, lambda: [axis_operators(e, grid.degree, a) for e, a in pairs])
        self._stiffness = [
            Banded(axis.first[own], axis.entries[own])
            for axis, own in zip(self.axes, self.own, strict=True)
        ]
        self._halo = PlaneExchange(comm, self.starts, self._stiffness[0].columns)
        masses = self.spread([axis.mass for axis in self.axes])
        self._across = [
            reduce(np.multiply, masses[:a] + masses[a + 1 :]) for a in range(len(masses))
        ]
        self._mass = np.ravel(math.prod(masses))
        self.volume = np.ravel(math.prod(self.spread([axis.volume for axis in self.axes])))
        self._jacobian: PETSc.Mat | None = None
        self._fit = LastFit()
        self.pose(problem)

    @property
    def factorisable(self) -> bool:
        return self.size <= _FACTORISABLE[len(self.shape)] and can_pivot()

    def spread(self, lines: list[Array]) -> list[Array]:
        """This rank's part of one vector for each axis, each shaped to broadcast."""
        return [along(line[self.own[a]], a, len(lines)) for a, line in enumerate(lines)]

    def pose(self, problem: Problem) -> None:
        self._coefficients = everywhere(self.comm, lambda: self._sample(problem))
        self.problem = problem
        self.free_lines = [np.ones(count) for count in self.grid.shape]
        for index, line in enumerate(self.free_lines):
            line[0], line[-1] = problem.open_at_zero(index), 0
        self.free = np.ravel(math.prod(self.spread(self.free_lines)))

    def take(self, source: PointFunction) -> Array:
        return GridField.interpolating(source, self.grid, self.comm).values.ravel() * self.free

    def field(self, phi: Array) -> GridField:
        return GridField(self.grid, self.comm, self.starts, phi.reshape(self.shape))

    def at_points(self, phi: Array) -> tuple[Coefficients, Array]:
        return self._coefficients.scaled(self.strength), phi

    def energies(self, phi: Array) -> dict[str, float]:
        parts = {k: self._mass @ v for k, v in local_energies(*self.at_points(phi)).items()}
        parts["kinetic"] += phi @ self._apply(phi, 0.0)
        return dict(zip(parts, map(float, total(self.comm, list(parts.values()))), strict=True))

    def mass(self, vector: Array) -> Array:
        return self._mass * vector

    def residual(self, phi: Array, mu: float) -> tuple[Array, float]:
        by_phi = self._apply(phi, self._mass * (mean_field(*self.at_points(phi)) - mu))
        return by_phi, (1 - total(self.comm, float(phi @ self.mass(phi)))) / 2

    def operator(self, local: Array) -> Operator:
        diagonal = self._mass * local
        return lambda vector: self._apply(vector, diagonal)

    def preconditioner(self, phi: Array, mu: float, *, phase: bool = False) -> Operator:
        return self._fit(self, phi, phase, lambda: fast_diagonalisation(self, phi, mu, phase))

    def stiffness_diagonal(self) -> Array:
        diagonals = self.spread([axis.diagonal for axis in self.axes])
        return np.ravel(sum(d * m for d, m in zip(diagonals, self._across, strict=True)))

    def matrix(self, local: Array, stiffness: float = 1.0) -> PETSc.Mat:
        return from_rows(self._rows(self._mass * local * self.free, stiffness), self.comm)

    def jacobian(self, phi: Array, mu: float) -> PETSc.Mat:
        from scipy import sparse

        local = self._mass * (curvature(*self.at_points(phi)) - mu)
        border = -self.mass(phi)
        rows = [[self._rows(np.where(self.free, local, 1), 1.0), sparse.csr_array(border[:, None])]]
        parts = self.comm.gather(border, root=self.comm.size - 1)
        if parts is not None:
            rows.append([sparse.csr_array(np.concatenate(parts)[None]), sparse.csr_array((1, 1))])
        matrix = from_rows(sparse.block_array(rows), self.comm)
        if self._jacobian is None:
            self._jacobian = matrix
        else:
            matrix.copy(self._jacobian, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            matrix.destroy()
        return self._jacobian

    def close(self) -> None:
        if self._jacobian is not None:
            destroy(self.comm, self._jacobian)
            self._jacobian = None

    def _apply(self, vector: Array, diagonal: Array | float) -> Array:
        slab, free = vector.reshape(self.shape), self.free.reshape(self.shape)
        local = np.broadcast_to(diagonal, vector.shape).reshape(self.shape)
        result = self._stiffness[0].apply(self._halo(slab), 0)
        for planes in chunks(len(slab), math.prod(self.shape[1:])):
            target = result[planes]
            target *= self._across[0]
            target += local[planes] * slab[planes]
            for axis in range(1, slab.ndim):
                part = self._stiffness[axis].apply(slab[planes], axis)
                part *= self._across[axis][planes]
                target += part
            target *= free[planes]
        return result.ravel()

    def _rows(self, diagonal: Array, stiffness: float) -> Any:
        """This rank's rows of the operator, as a sparse array."""
        from scipy import sparse

        offset = self.own[0].start * math.prod(self.shape[1:])
        rows = sparse.diags_array(diagonal, offsets=offset, shape=(len(diagonal), self.size))
        if not stiffness:
            return rows
        gradients, free = self._gradients.copy(), np.ravel(math.prod(np.ix_(*self.free_lines)))
        gradients.data *= free[gradients.indices] * np.repeat(self.free, np.diff(gradients.indptr))
        return rows + stiffness * gradients

    @cached_property
    def _gradients(self) -> Any:
        """This rank's rows of -1/2 Lap, with no node held."""
        from scipy import sparse

        def along_axis(direction: int) -> Any:
            factors = [
                (axis.sparse() if a == direction else sparse.diags_array(axis.mass).tocsr())[own]
                for a, (axis, own) in enumerate(zip(self.axes, self.own, strict=True))
            ]
            return reduce(partial(sparse.kron, format="csr"), factors)

        return sum(map(along_axis, range(len(self.axes))))

    def _sample(self, problem: Problem) -> Coefficients:
        """The model's values at the nodes; on a cell's face, the weighted mean of both sides."""
        nodes = lattice([line[own] for line, own in zip(self.grid.nodes, self.own, strict=True)])
        if not problem.model.profiles or nodes.size == 0:
            return problem.coefficients(nodes)
        barrier, degree = problem.barrier(nodes), self.grid.degree
        del nodes
        lines, means = [], []
        for edges, own in zip(self.grid.edges, self.own, strict=True):
            points, weights = composite(edges, lobatto_inside(degree + 1))
            index = np.arange(own.start, own.stop)
            first = np.minimum(index + np.maximum(index - 1, 0) // degree, len(points) - 2)
            pair = first[:, None] + np.arange(2)
            shares = weights[pair] * (pair - pair // (degree + 1) == index[:, None])
            means.append(Banded(first, shares / shares.sum(axis=1, keepdims=True)))
            lines.append(points[slice(*means[-1].columns)])

        def averaged(values: Array | float) -> Array | float:
            if isinstance(values, float):
                return values
            values = values.reshape([len(line) for line in lines])
            for axis, mean in enumerate(means):
                values = mean.apply(values, axis)
            return values.ravel()

        sides = problem.coefficients(lattice(lines))
        return Coefficients(averaged(sides.potential), averaged(sides.coupling), barrier)
