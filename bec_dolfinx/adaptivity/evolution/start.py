"""The field that a run begins with, as it lies on its own domain."""

from dataclasses import dataclass

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.frame import Frame
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.winding import Winding, windings_of
from bec_dolfinx.planning.box import Cell

# For each component: its real part and any imaginary one, or nothing if it has no atoms.
Parts = tuple[tuple[Field, ...], ...]


@dataclass(frozen=True, eq=False)
class GivenWave:
    """What a start needs if its parts are a user's functions, and not fields on a mesh.

    Attributes:
        layout: Any field on a first mesh.
        shares: Each component's share of the atoms, unless the functions' own norms say that.
        sharp: Whether it has a feature that even nodes may miss.
    """

    layout: Field
    shares: tuple[float, ...] | None
    sharp: bool
    label: str


@dataclass(frozen=True, eq=False)
class RunStart:
    """A stationary state, a snapshot, or a user's wave function.

    Attributes:
        fine, coarse: What each of the two runs begins with. They may be the same.
        boundary: As a state's.
        frame: The frame in which a snapshot's fields are given.
        masses: The masses with which that frame's flow was defined.
        odd: The Cartesian axes under whose mirrors the field changes its sign.
        error, field_error, energy_error: Its relative error in a size, and that in the L2 norm and
            in the energy, as far as the difference of `fine` and `coarse` does not show them.
        fast: For each run, the squared momenta of atoms that were filtered out of its fields, of
            shape (components, dim).
        flown, fast_share: How long those have flown, and their share of the gas's own energy.
        ground_state_of: The model of which it is a stable stationary state, if it is one.
    """

    symmetry: Symmetry
    fine: Parts
    coarse: Parts
    boundary: str
    frame: Frame | None = None
    masses: tuple[float, ...] = ()
    winding: Winding = 0
    odd: tuple[int, ...] = ()
    error: float = 0.0
    field_error: float = 0.0
    energy_error: float = 0.0
    fast: tuple[Array, ...] = ()
    flown: float = 0.0
    fast_share: float = 0.0
    ground_state_of: Model | None = None
    given: GivenWave | None = None

    @property
    def field(self) -> Field:
        """Any one of the finer fields, for its mesh."""
        return self.given.layout if self.given else next(p for parts in self.fine for p in parts)

    @property
    def bounds(self) -> Array:
        """The (dim, 2) Cartesian bounds of its box."""
        return self.symmetry.cartesian_box(self.field.box)

    @property
    def cell(self) -> Cell:
        """The ends of its periodic axes."""
        periodic = {axis.cartesian[0] for axis in self.symmetry.axes if axis.periodic}
        ends = tuple(tuple(pair) if a in periodic else None for a, pair in enumerate(self.bounds))
        return ends * bool(periodic)

    def phase(self, component: int, points: Array, symmetry: Symmetry) -> Array:
        """At Cartesian points, what its field leaves out and one of this symmetry must hold."""
        phase, first = np.zeros(points.shape[1]), self.symmetry.axes[0]
        if self.frame is not None:
            phase += self.masses[component] * self.frame.flow(self.symmetry.reduce(points))
            phase += self.frame.phases[component]
        if symmetry.axes[0] != first and self.winding:
            phase += windings_of(self.winding, len(self.fine))[component] * first.angle(points)
        # Where the new symmetry keeps such a mirror, no point lies behind it.
        for axis in self.symmetry.odd_axes(self.symmetry.orders(0, self.odd)):
            phase += np.pi * (points[axis] < 0)
        return phase
