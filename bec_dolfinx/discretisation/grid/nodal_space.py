"""What straight and curved grids share: quadrature on the nodes, which are held in slabs."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.grid.banded import Banded
from bec_dolfinx.discretisation.grid.cells import Grid, composite, lattice, lobatto_inside
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.grid.slabs import Slab
from bec_dolfinx.discretisation.grid.steps import equivalent_values
from bec_dolfinx.discretisation.linear import from_rows
from bec_dolfinx.discretisation.space import Space
from bec_dolfinx.discretisation.symmetry import Symmetry

# The unknowns, for each number of axes, up to which a sparse factorisation takes about a second.
_FACTORISABLE = {1: np.inf, 2: 500_000, 3: 0}


class NodalSpace(Space):
    """A matrix-free `Space` whose quadrature points are its nodes."""

    assembled = False

    def __init__(self, grid: Grid, symmetry: Symmetry, comm: MPI.Comm) -> None:
        super().__init__(symmetry, comm)
        self.grid, self.size, self.slab = grid, grid.size, Slab(grid.shape, comm)
        self.factorisable = grid.size <= _FACTORISABLE[len(grid.edges)]

    def sample(self, function: PointFunction, smooth: bool) -> Array:
        """On a cell's face, a function that may jump gets the weighted mean of both sides."""
        if smooth or len(self.weights) == 0:
            return function(self.points)
        rule = lobatto_inside(self.grid.degree + 1)
        pairs = zip(self.grid.edges, self._face_means, strict=True)
        lines = [composite(edges, rule)[0][slice(*mean.columns)] for edges, mean in pairs]
        values = self._at_grid_points(function)(lattice(lines))
        return self._joined(values.reshape([len(line) for line in lines]))

    def sample_potential(self, function: PointFunction, smooth: bool) -> Array:
        grid, width = self.grid, self.grid.degree + 1
        if not grid.cut_by_steps or len(self.weights) == 0:
            return self.sample(function, smooth)
        low, high = self._face_means[0].columns
        edges = [grid.edges[0][low // width : (high - 1) // width + 2], *grid.edges[1:]]
        values = equivalent_values(self._at_grid_points(function), edges, grid.degree)
        return self._joined(values[low % width :][: high - low])

    def at_points(self, vector: Array) -> Array:
        return vector

    def integrate(self, values: Array) -> Array:
        return self.weights * values

    def matrix(self, local: Array, stiffness: float) -> PETSc.Mat:
        from scipy import sparse

        offset = self.slab.own[0].start * math.prod(self.slab.shape[1:])
        shape = (len(local), self.size)
        # Zeros are kept, so that the diagonal has its place in every row.
        columns = offset + np.arange(len(local))
        rows = sparse.csr_array((self.weights * local, columns, np.arange(len(local) + 1)), shape)
        return from_rows(rows + stiffness * self._gradients if stiffness else rows, self.comm)

    @cached_property
    @abstractmethod
    def _gradients(self) -> Any:
        """This rank's rows of -1/2 Lap."""

    def _at_grid_points(self, function: PointFunction) -> PointFunction:
        """A function of the reduced coordinates, as one of the grid's own."""
        return function

    def _on_grid(self, vector: Array) -> GridField:
        return GridField(self.grid, self.comm, self.slab.starts, vector.reshape(self.slab.shape))

    def _joined(self, values: Array) -> Array:
        """One value for each node, from those at each cell's own points."""
        for axis, mean in enumerate(self._face_means):
            values = mean.apply(values, axis)
        return values.ravel()

    @cached_property
    def _face_means(self) -> list[Banded]:
        """For each axis, the matrix from each cell's own points to this rank's nodes."""
        degree, means = self.grid.degree, []
        for edges, own in zip(self.grid.edges, self.slab.own, strict=True):
            weights = composite(edges, lobatto_inside(degree + 1))[1]
            index = np.arange(own.start, own.stop)
            first = np.minimum(index + np.maximum(index - 1, 0) // degree, len(weights) - 2)
            pair = first[:, None] + np.arange(2)
            shares = weights[pair] * (pair - pair // (degree + 1) == index[:, None])
            means.append(Banded(first, shares / shares.sum(axis=1, keepdims=True)))
        return means
