"""What the solvers and results ask of a finite element field, whatever its mesh."""

from typing import Protocol, Self

from mpi4py import MPI

from bec_dolfinx.arrays import Array

# Coordinates along each axis, weights without the symmetry's, and the field; they broadcast.
Samples = tuple[list[Array], Array, Array]


class Field(Protocol):
    """A field on the reduced domain, spread over the ranks. Its methods are collective."""

    @property
    def comm(self) -> MPI.Comm: ...

    @property
    def degree(self) -> int: ...

    @property
    def size(self) -> int:
        """The number of nodal values on all ranks."""

    @property
    def box(self) -> Array:
        """The (axes, 2) bounds of the domain."""

    def __call__(self, coordinates: Array) -> Array:
        """The values at this rank's own points, of shape (axes, n); zero outside the domain."""

    def samples(self, subcells: int = 1) -> Samples:
        """This rank's part of a rule that integrates the field's square exactly."""

    def cell_size(self) -> Array:
        """The extent along each axis of the cells near the origin."""

    def scaled(self, factor: float) -> Self: ...

    def plus(self, factor: float, other: Self) -> Self:
        """This field plus a multiple of another on the same mesh and degree."""
