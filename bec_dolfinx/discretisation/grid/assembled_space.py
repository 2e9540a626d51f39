"""A tensor-product grid as a DOLFINx mesh of intervals, quadrilaterals or hexahedra."""

import copy
import math
from dataclasses import replace
from typing import Self

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh

from bec_dolfinx.arrays import Array, Indices, Operator, PointFunction
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.assembled_poisson import AssembledPoisson
from bec_dolfinx.discretisation.grid.cells import Grid, free_lines, repeated
from bec_dolfinx.discretisation.grid.dolfinx_mesh import GridNumbering, grid_mesh
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.mesh.space import MeshSpace
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.terms.kernel import Kernel


class AssembledGridSpace(MeshSpace):
    """A `MeshSpace` whose fields are kept without their mesh, and whose axes may be periodic."""

    def __init__(self, grid: Grid, symmetry: Symmetry, comm: MPI.Comm) -> None:
        super().__init__(grid_mesh(grid, comm), grid.degree, symmetry, comm, assembled=True)
        self.grid, self._numbering = grid, GridNumbering(self.functions, grid, comm)
        self.places = [index[: self._owned] for index in self._numbering.places]
        wraps = any(axis.wraps for axis in symmetry.axes)
        self._unmoved, self._vertices = self, self.mesh.geometry.x[:, : len(grid.edges)].copy()
        self._make_periodic(grid.box, self._lower_end_nodes() if wraps else None)

    def free(self, orders: tuple[int, ...]) -> Array:
        lines = free_lines(self.grid, self.symmetry, orders)
        return np.asarray(math.prod(line[i] for line, i in zip(lines, self.places, strict=True)))

    def interpolate(self, source: PointFunction) -> Array:
        self._numbering.fill(self._work, GridField.interpolating(source, self.grid, self.comm))
        return np.array(self._work.x.array[: self._owned])

    def field(self, vector: Array) -> Field:
        self.fill(self._work, vector)
        return replace(self._numbering.field(self._work), grid=self.grid)

    def moved(self, stretch: Array, shift: Array) -> Self:
        """With a convolution, all axes must be stretched alike, which leaves it as it is."""
        other, factor = copy.copy(self), self.symmetry.volume_factor(stretch)
        other.grid = self.grid.moved(stretch, shift)
        other.points = stretch[:, None] * self.points + shift[:, None]
        other.weights, other.volume = factor * self.weights, factor * self.volume
        other._vertices = stretch * self._vertices + shift
        other.metric = self.metric * (factor / np.outer(stretch, stretch))[..., None]
        return other

    def convolution(self, kernel: Kernel, orders: tuple[int, ...]) -> Operator:
        if not kernel.scale_free:
            raise InputError(
                "a kernel that depends on the wave number has no assembled form: give the backend "
                "matrix-free, and a degree of 3 or more"
            )
        if "poisson" not in self.shared:
            self.shared["poisson"] = AssembledPoisson(self._unmoved)
        return self.shared["poisson"].convolution(kernel, orders)

    def close(self) -> None:
        if "poisson" in self.shared:
            self.shared["poisson"].far.close()
        super().close()

    def _placed(self) -> Mesh:
        self.mesh.geometry.x[:, : len(self.grid.edges)] = self._vertices
        return self.mesh

    def _lower_end_nodes(self) -> Indices:
        """For each node, the global number of the one that it repeats, or its own."""
        shape, axes = self.grid.shape, self.symmetry.axes
        own = np.ravel_multi_index(self.places, shape)
        sources = repeated(self.grid, self.symmetry, self.places)
        numbers = self.functions.dofmap.index_map.local_range[0] + np.arange(self._owned)
        lower = np.any(
            [i == 0 for i, axis in zip(self.places, axes, strict=True) if axis.wraps], axis=0
        )
        places, found = np.hstack(self.comm.allgather(np.array([own[lower], numbers[lower]])))
        order, copies = np.argsort(places), sources != own
        numbers[copies] = found[order[np.searchsorted(places, sources[copies], sorter=order)]]
        return numbers
