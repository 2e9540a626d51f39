"""A field that turns atoms of one component into the other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.terms.starts import Populations
from bec_dolfinx.physics.terms.term import Expr, Point, Term, parameter


@dataclass(frozen=True)
class Rabi(Term):
    """detuning/2 (n_1 - n_2) - rabi Re(conj(psi_1) psi_2)."""

    name = "rabi"
    topic = "mixtures"
    linear = True
    exchanges_atoms = True
    components = 2
    rabi: float = parameter(
        "W", "the Rabi frequency at which two components exchange atoms", kind="frequency"
    )
    detuning: float = parameter(
        "DELTA", "the detuning: the first component's energy minus the second's", kind="frequency"
    )

    def coefficients(self, lab: Any) -> dict[str, float]:
        # Along a frozen axis each component has its own ground state, with its own energy.
        rabi, detuning = self.rabi, self.detuning
        frozen = [each.frozen_gamma for each in lab.components[:2]] if lab else []
        for one, other in zip(*frozen, strict=True):
            rabi *= (2 * (one * other) ** 0.5 / (one + other)) ** 0.5
            detuning += (one - other) / 2
        return {"rabi": rabi, "detuning": detuning}

    def check(self, dim: int | None, components: int) -> None:
        if components != 2:
            raise InputError(
                f"rabi and detuning couple two components, and this gas has {components}: "
                "give three couplings or scattering lengths"
            )

    def starts(self, lab: Any, trap: Sequence[float]) -> list[Populations]:
        return [Populations((1.0, 0.0)), Populations((0.0, 1.0))]

    def in_laboratory(self, lab: Any) -> tuple[dict[str, Any], str]:
        values = self.parameters.items()
        return {}, ", ".join(f"{name} = {v * lab.energy_unit_hz:.6g} Hz" for name, v in values)

    def caveat(self, lab: Any) -> str | None:
        frozen = {each.frozen_gamma for each in lab.components}
        drive = math.hypot(self.rabi, self.detuning) * bool(self.rabi)
        if len(frozen) < 2 or drive < min(map(min, frozen)):
            return None
        return (
            "the Rabi coupling reaches the frozen quantum, and the components differ in their "
            "frozen widths, so it excites those axes; solve in 3d"
        )

    def energy(self, at: Point, rabi: Expr, detuning: Expr) -> Expr:
        coherence = at.real[0] * at.real[1] + at.imaginary[0] * at.imaginary[1]
        return detuning / 2 * (at.densities[0] - at.densities[1]) - rabi * coherence
