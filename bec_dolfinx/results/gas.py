"""What a stationary state and a snapshot share: a model, and its field on a reduced domain."""

from functools import cached_property
from typing import Any

import numpy as np
import numpy.typing as npt

from bec_dolfinx.arrays import Array, cartesian_points
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.notebook import Displayed
from bec_dolfinx.parallel import raise_collectively
from bec_dolfinx.physics.model import Model


class Gas(Displayed):
    """The base of `State` and `Snapshot`."""

    model: Model
    energy: float
    centre: tuple[float, ...]
    rms: tuple[float, ...]
    boundary: str
    _symmetry: Symmetry
    _fields: tuple[Field, ...]
    _complex: bool
    # The `ThermalCloud` around it, if it has one. The field's norm is then the condensate's share.
    _cloud: Any

    @property
    def _odd(self) -> tuple[int, ...]:
        """The Cartesian axes under whose mirrors the field changes its sign."""
        raise NotImplementedError

    @property
    def _parities(self) -> tuple[int, ...]:
        """For each axis of the reduced domain, 1 if the field is odd along it, and else 0."""
        return self._symmetry.orders(0, self._odd)

    @property
    def _field(self) -> Field:
        return self._fields[0]

    @property
    def symmetry(self) -> str:
        """The one that was used, which is spherical, cylindrical, radial, mirror or none."""
        return self._symmetry.name

    @property
    def axes(self) -> tuple[str, ...]:
        """The axes of the reduced domain, the part of space that the symmetry leaves to solve."""
        return tuple(axis.name for axis in self._symmetry.axes)

    @property
    def periodic(self) -> list[str]:
        """The periodic axes. The norm, `centre` and `rms` are those of one cell."""
        return sorted(axis.name for axis in self._symmetry.axes if axis.periodic)

    @property
    def box(self) -> tuple[tuple[float, float], ...]:
        """The ends of the reduced domain along each of its axes."""
        return tuple((float(low), float(high)) for low, high in self._field.box)

    @property
    def degree(self) -> int:
        """The polynomial degree of the finite elements."""
        return self._field.degree

    @property
    def dofs(self) -> int:
        """The number of nodes. Each component has one unknown at each, or two if it is complex."""
        return self._field.size

    @cached_property
    def phi(self) -> Any:
        """The field on the reduced domain, as a `dolfinx.fem.Function`; a mixture has a tuple.

        In the rotating frame its values are complex. So are a snapshot's, which leave out the
        phase of the gas's common flow: `evaluate` has that too.
        """
        from bec_dolfinx.results.functions import FieldSpace  # most solves do without

        return self._phi_in(FieldSpace(self._field, self._symmetry))

    def _phi_in(self, space: Any) -> Any:
        return space.functions(self._combined(space.values(self._fields)), "phi")

    def _drawn(self) -> Any:
        return self if self._field.comm.size == 1 else None

    def _combined(self, channels: np.ndarray) -> np.ndarray:
        """A row for each component, from a row of values for each channel."""
        return channels[::2] + 1j * channels[1::2] if self._complex else channels

    def _values(self, points: npt.ArrayLike) -> np.ndarray:
        """Each component's field at Cartesian points, as it is stored."""
        values = [evaluate_field(f, self._symmetry, self._parities, points) for f in self._fields]
        return self._combined(np.array(values))


def into_cell(x: Array, ends: Array) -> Array:
    """Coordinates along a periodic axis, moved by whole periods to between the cell's ends."""
    low, high = ends
    return np.where((x < low) | (x > high), low + (x - low) % (high - low), x)


def evaluate_field(
    source: Field, symmetry: Symmetry, orders: tuple[int, ...], points: npt.ArrayLike
) -> Array:
    """A reduced field at Cartesian points, with its sign under the mirrors that it is odd in."""
    array = raise_collectively(source.comm, lambda: cartesian_points(points, symmetry.dim))
    for index in (axis.cartesian[0] for axis in symmetry.axes if axis.periodic):
        array[index] = into_cell(array[index], symmetry.cartesian_box(source.box)[index])
    values = source(symmetry.reduce(array))
    for index in symmetry.odd_axes(orders):
        values = values * np.sign(array[index])
    return values
