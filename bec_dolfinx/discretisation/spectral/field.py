"""A spectral grid, and a field on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.cells import Grid
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.spectral.basis import Basis

# The elements that a snapshot's field is handed over on: their degree, and the nodes that each one
# replaces. The waves that a run leaves to its error bar then lose under a hundredth of their size.
_DEGREE, _NODES_PER_CELL = 12, 6.0


@dataclass(frozen=True, eq=False)
class SpectralGrid:
    """A basis for each axis, and the (axes, 2) bounds that they span.

    Attributes:
        far_error: As for a `Grid`.
    """

    bases: tuple[Basis, ...]
    box: Array
    far_error: float = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(basis.count for basis in self.bases)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def lengths(self) -> Array:
        return self.box[:, 1] - self.box[:, 0]

    @cached_property
    def nodes(self) -> list[Array]:
        return [a + (b - a) * each.nodes for each, (a, b) in zip(self.bases, self.box, strict=True)]

    @cached_property
    def weights(self) -> list[Array]:
        """The quadrature weights along each axis."""
        pairs = zip(self.bases, self.lengths, strict=True)
        return [each.weights * length ** (each.axis.power + 1) for each, length in pairs]

    @cached_property
    def wavenumbers(self) -> list[Array]:
        return [b.wavenumbers / length for b, length in zip(self.bases, self.lengths, strict=True)]

    @property
    def cutoffs(self) -> Array:
        """The highest wave number along each axis."""
        return np.array([np.abs(each).max() for each in self.wavenumbers])

    def moved(self, stretch: Array, shift: Array) -> "SpectralGrid":
        """With each coordinate x at stretch * x + shift."""
        return replace(self, box=stretch[:, None] * self.box + shift[:, None])

    def elements(self, nodes_per_cell: float = _NODES_PER_CELL) -> Grid:
        """Even cells over the same box, which resolve the same waves."""
        cells = (math.ceil(count / nodes_per_cell) for count in self.shape)
        edges = tuple(np.linspace(a, b, n + 1) for (a, b), n in zip(self.box, cells, strict=True))
        return Grid(edges, _DEGREE, self.far_error)


@dataclass(frozen=True, eq=False)
class SpectralField:
    """Real nodal values on a spectral grid, of which `values` is this rank's slab."""

    grid: SpectralGrid
    comm: MPI.Comm
    values: Array

    @property
    def degree(self) -> int:
        """The degree of the field on elements."""
        return _DEGREE

    @property
    def size(self) -> int:
        """The number of nodes of the field on elements."""
        return self.grid.elements().size

    @property
    def box(self) -> Array:
        return self.grid.box

    @cached_property
    def whole(self) -> Array:
        """The values of all ranks. Collective."""
        return (
            np.concatenate(self.comm.allgather(self.values)) if self.comm.size > 1 else self.values
        )

    def resample(self, lines: Sequence[Array]) -> Array:
        """The values at all combinations of this rank's own lines of points. Collective."""
        values, grid = self.whole, self.grid
        for a, (basis, line, (low, high)) in enumerate(
            zip(grid.bases, lines, grid.box, strict=True)
        ):
            values = basis.resampled(values, a, (line - low) / (high - low))
        return values

    def __call__(self, coordinates: Array) -> Array:
        """The values at a few points of this rank's own, of shape (axes, n). Collective."""
        places = (coordinates - self.box[:, :1]) / self.grid.lengths[:, None]
        first, *others = self.grid.bases
        values = first.resampled(self.whole, 0, places[0])
        for basis, line in zip(others, places[1:], strict=True):
            values = np.einsum(
                "ni...,ni->n...", values, basis.resampled(np.eye(basis.count), 0, line)
            )
        return values

    def scaled(self, factor: float) -> "SpectralField":
        return replace(self, values=self.values * factor)


def on_elements(field: Any) -> Field:
    """A spectral field as a finite element one; any other as it is. Collective."""
    if not isinstance(field, SpectralField):
        return field
    return GridField.interpolating(field, field.grid.elements(), field.comm)
