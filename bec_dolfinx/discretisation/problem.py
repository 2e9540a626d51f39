"""A model seen on its reduced domain."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.pointwise import Coefficients


@dataclass(frozen=True)
class Problem:
    """A model, its symmetry, and how the field depends on what the symmetry took out.

    Attributes:
        orders: For each axis: the parity (0 or 1) under a mirror, m around an axis, or l around
            a centre. A field of order above 0 vanishes where that axis's coordinate is 0.
        closure: What is added to a potential that leaks, from Cartesian points and its values.
    """

    model: Model
    symmetry: Symmetry
    orders: tuple[int, ...]
    closure: Callable[[Array, Array], Array] | None = None

    def coefficients(self, coordinates: Array) -> Coefficients:
        """The model's values at reduced coordinates of shape (axes, n)."""
        points = self.symmetry.lift(coordinates)
        potential = self.model.potential_at(points)
        if self.closure is not None:
            potential += self.closure(points, potential)
        return Coefficients(potential, self.model.coupling_at(points), self.barrier(coordinates))

    def barrier(self, coordinates: Array) -> Array | float:
        """m^2 / r^2 or l (l + 1) / r^2; zero on the axis, where the field is held at zero."""
        barrier: Array | float = 0.0
        for axis, order, q in zip(self.symmetry.axes, self.orders, coordinates, strict=True):
            if height := order * (order + axis.power - 1):
                barrier = barrier + height / np.where(q > 0, q * q, np.inf)
        return barrier

    def open_at_zero(self, index: int) -> bool:
        """Whether the field is free, not held at zero, at the lower end of an axis."""
        return self.symmetry.axes[index].half_axis and self.orders[index] == 0
