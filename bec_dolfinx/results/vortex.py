"""One vortex of a state in the rotating frame."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Vortex:
    """A vortex that gas surrounds.

    Attributes:
        position: Its Cartesian place; in 3d, where it crosses the plane of the centre of mass.
        charge: The turns of the phase around it, counted anticlockwise.
        error: The estimated error of its position; None on a fixed mesh.
        component: In a mixture, the number of the component that has it, from 1.
    """

    position: tuple[float, ...]
    charge: int
    error: float | None = None
    component: int | None = None
