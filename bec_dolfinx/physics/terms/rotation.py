"""The frame that rotates about z."""

from dataclasses import dataclass
from typing import Any

from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.terms.term import Expr, Point, Term, parameter


@dataclass(frozen=True)
class Rotation(Term):
    """-rotation conj(psi_j) L_z psi_j, summed, with L_z = -i (x d/dy - y d/dx)."""

    name = "rotation"
    topic = "rotation and vortices"
    linear = True
    observables = ("vortices",)
    rotation: float = parameter(
        "OMEGA",
        "solve in the frame that rotates about z at this rate; in laboratory units such as 30Hz",
        kind="frequency",
        symbol=r"$\Omega$",
        not_critical="critical finds where a state ceases to exist, which does not happen when a "
        "vortex enters: sweep over rotation to see the vortices enter, or solve with winding 1 "
        "for the first one's critical rotation, or give soft for where a mode goes soft",
    )

    def check(self, dim: int | None, components: int) -> None:
        if dim == 1:
            raise InputError("rotation is about z and needs x and y, but this gas is 1d: drop it")

    def in_laboratory(self, lab: Any) -> tuple[dict[str, Any], str]:
        hertz = self.rotation * lab.energy_unit_hz
        return {"rotation_hz": hertz}, f"rotation = {hertz:.6g} Hz, about z"

    def energy(self, at: Point, rotation: Expr) -> Expr:
        return -rotation * at.angular_momentum
