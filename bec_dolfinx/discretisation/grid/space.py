"""A space on a tensor-product grid, with Gauss-Lobatto quadrature on its own nodes.

The mass matrix and every local term are then diagonal, and the gradient term is a sum of
one-axis operators, so no matrix has to be stored.
"""

import copy
import math
from functools import cached_property, partial, reduce
from operator import iadd
from typing import Any, Self

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from bec_dolfinx.arrays import Array, Complex, Operator, PointFunction
from bec_dolfinx.discretisation.grid.axis_operators import AxisOperators, axis_operators, with_slope
from bec_dolfinx.discretisation.grid.banded import Banded, chunks
from bec_dolfinx.discretisation.grid.cells import (
    Grid,
    free_lines,
    lattice,
    repeated,
)
from bec_dolfinx.discretisation.grid.fast_diagonalisation import GridLine, fast_diagonalisation
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.grid.nodal_space import NodalSpace
from bec_dolfinx.discretisation.grid.slabs import PlaneExchange
from bec_dolfinx.discretisation.linear import from_rows
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.parallel import raise_collectively
from bec_dolfinx.physics.terms.kernel import Kernel


class GridSpace(NodalSpace):
    """A matrix-free `Space`, spread over the ranks in slabs."""

    def __init__(self, grid: Grid, symmetry: Symmetry, comm: MPI.Comm) -> None:
        super().__init__(grid, symmetry, comm)
        self.direct = len(grid.edges) == 1
        pairs, slab = zip(grid.edges, symmetry.axes, strict=True), self.slab
        self._axes = raise_collectively(
            comm, lambda: [axis_operators(e, grid.degree, a) for e, a in pairs]
        )
        self._stiffness = [
            Banded(axis.first[own], axis.entries[own])
            for axis, own in zip(self._axes, slab.own, strict=True)
        ]
        self._halo = PlaneExchange(comm, slab.starts, self._stiffness[0].columns)
        masses = slab.spread([axis.mass for axis in self._axes])
        self._across = [
            reduce(np.multiply, masses[:a] + masses[a + 1 :] or [np.ones(1)])
            for a in range(len(masses))
        ]
        self._unmoved, self._stretch = self, np.ones(len(masses))
        self.diagonalises = len(masses) > 1
        self.weights = np.ravel(math.prod(masses))
        self.volume = np.ravel(math.prod(slab.spread([axis.volume for axis in self._axes])))
        diagonals = slab.spread([axis.diagonal for axis in self._axes])
        self.stiffness_diagonal = np.ravel(
            sum(d * m for d, m in zip(diagonals, self._across, strict=True))
        )
        places = slab.spread([np.arange(count) for count in grid.shape])
        wraps = any(axis.wraps for axis in symmetry.axes)
        self._make_periodic(grid.box, repeated(grid, symmetry, places) if wraps else None)

    @property
    def points(self) -> Array:  # type: ignore[override]
        return lattice([line.ravel() for line in self.slab.spread(self.grid.nodes)])

    def moved(self, stretch: Array, shift: Array) -> Self:
        other, factor = copy.copy(self), self.symmetry.volume_factor(stretch)
        other.grid, other._stretch = self.grid.moved(stretch, shift), self._stretch * stretch
        other.weights, other.volume = factor * self.weights, factor * self.volume
        other._across = [m * (factor / s**2) for m, s in zip(self._across, stretch, strict=True)]
        other.shared, other._face_means = {}, self._face_means
        for name in ("_axes", "_gradients"):
            vars(other).pop(name, None)
        return other

    def free(self, orders: tuple[int, ...]) -> Array:
        return np.ravel(math.prod(self.slab.spread(free_lines(self.grid, self.symmetry, orders))))

    def interpolate(self, source: PointFunction) -> Array:
        return GridField.interpolating(source, self.grid, self.comm).values.ravel()

    def field(self, vector: Array) -> GridField:
        return self._on_grid(vector)

    def apply(self, vector: Array, weighted: Array | None) -> Array:
        shape = self.slab.shape
        slab = vector.reshape(shape)
        result = self._stiffness[0].apply(self._halo(slab), 0)
        for planes in chunks(len(slab), math.prod(shape[1:])):
            target = result[planes]
            target *= self._across[0]
            if weighted is not None:
                target += weighted.reshape(shape)[planes] * slab[planes]
            for axis in range(1, slab.ndim):
                part = self._stiffness[axis].apply(slab[planes], axis)
                part *= self._across[axis][planes]
                target += part
        return result.ravel()

    def advection(self, velocity: Array) -> Operator:
        rows = enumerate(velocity.reshape(len(velocity), *self.slab.shape))
        moving = [(a, row) for a, row in rows if self.comm.allreduce(bool(row.any()), MPI.LOR)]
        parts = [self._advection_along(axis, row) for axis, row in moving]
        return lambda vector: reduce(iadd, (part(vector) for part in parts))

    def advection_matrix(self, velocity: Array) -> PETSc.Mat:
        from scipy import sparse

        pairs = enumerate(zip(velocity, self._slopes, strict=True))
        rows = sum(
            sparse.diags_array(v / 2) @ self._product({a: d.sparse()}) for a, (v, d) in pairs
        )
        matrix = from_rows(rows, self.comm)
        transposed = matrix.transpose(PETSc.Mat())
        matrix.axpy(-1.0, transposed)
        transposed.destroy()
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
        density = self.weights * self.expand(phi) ** 2
        kinetic = self.stiffness_diagonal / self.volume
        lines = self._lines(orders)
        return fast_diagonalisation(self.slab, lines, density, felt, stiff, kinetic, by_axis)

    def shifted_inverse(
        self, key: Any, orders: tuple[int, ...], local: Array, density: Array, shifts: Complex
    ) -> Operator:
        if not self.diagonalises:
            return super().shifted_inverse(key, orders, local, density, shifts)
        from bec_dolfinx.discretisation.grid.shifted import diagonalised_shifts  # for real time

        return diagonalised_shifts(
            self.slab, self._lines(orders), self.weights * density, local, shifts
        )

    def convolution(self, kernel: Kernel, orders: tuple[int, ...]) -> Operator:
        from bec_dolfinx.discretisation.grid.poisson import FastPoisson  # most solves do without

        first = self._unmoved
        if "poisson" not in first.shared:
            first.shared["poisson"] = FastPoisson(
                first.grid, self.symmetry, self.slab, first.weights
            )
        return first.shared["poisson"].convolution(kernel, orders, self._stretch)

    def _advection_along(self, axis: int, velocity: Array) -> Operator:
        own, shape = self.slab.own[axis], self.slab.shape
        matrix = Banded(self._slopes[axis].first[own], self._slopes[axis].entries[own])
        with_halo = self._halo if axis == 0 else np.asarray
        factor = velocity * self._across[axis] * self._stretch[axis]
        varies = bool(np.diff(with_halo(velocity), axis=axis).any())
        varies = self.comm.allreduce(varies, MPI.LOR)

        def apply(vector: Array) -> Array:
            slab = vector.reshape(shape)
            result = matrix.apply(with_halo(slab), axis)
            result *= factor
            if varies:  # else the velocity commutes with the derivative, and both halves are equal
                result = (result + matrix.apply(with_halo(factor * slab), axis)) / 2
            return result.ravel()

        return apply

    def _lines(self, orders: tuple[int, ...]) -> list[GridLine]:
        free = free_lines(self.grid, self.symmetry, orders)
        return list(map(GridLine, self._axes, self.grid.nodes, free, self.symmetry.axes))

    @cached_property
    def _axes(self) -> list[AxisOperators]:
        """The operators along each axis, for a space that has moved."""
        unmoved = self._unmoved._axes
        return list(map(AxisOperators.stretched, unmoved, self._stretch, self.symmetry.axes))

    @cached_property
    def _gradients(self) -> Any:
        return sum(self._product({a: axis.sparse()}) for a, axis in enumerate(self._axes))

    @cached_property
    def _slopes(self) -> list[AxisOperators]:
        return [with_slope(axis, self.grid.degree) for axis in self._axes]

    def _product(self, matrices: dict[int, Any]) -> Any:
        """This rank's rows of the product of some axes' matrices with the other axes' masses."""
        from scipy import sparse

        factors = [
            matrices.get(a, sparse.diags_array(axis.mass)).tocsr()[own]
            for a, (axis, own) in enumerate(zip(self._axes, self.slab.own, strict=True))
        ]
        return reduce(partial(sparse.kron, format="csr"), factors)
