"""A field that turns the spin about x, and one along z: a Rabi coupling and its detuning."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.terms.spin_matrices import require_spin, spin_density
from bec_dolfinx.physics.terms.starts import Populations
from bec_dolfinx.physics.terms.term import Atoms, Expr, Point, Term, frequency_text, parameter


@dataclass(frozen=True)
class Rabi(Term):
    """conj(psi) (detuning F_z - rabi F_x) psi. For two components F is half of Pauli's matrices."""

    name = "rabi"
    topic = "mixtures"
    linear = True
    exchanges_atoms = True
    components = 2
    rabi: Any = parameter(
        "W",
        "the Rabi frequency at which two components exchange atoms, or a spin turns about x",
        kind="frequency",
        varies=True,
    )
    detuning: Any = parameter(
        "DELTA",
        "the detuning: the first component's energy minus the second's",
        kind="frequency",
        varies=True,
    )

    def among(self, atoms: Atoms) -> Self:
        require_spin("rabi and detuning couple", atoms)
        return self

    def coefficients(self, lab: Any) -> dict[str, Any]:
        # Along a frozen axis each component has its own ground state, with its own energy.
        rabi, detuning = self.rabi, self.detuning
        frozen = [each.frozen_gamma for each in lab.components[:2]] if lab else []
        for one, other in (pair for pair in zip(*frozen, strict=True) if len(set(pair)) > 1):
            if callable(rabi) or callable(detuning):
                raise InputError(
                    "a rabi or a detuning that depends on position needs one frozen width: give "
                    "the components the same frozen frequencies"
                )
            rabi *= (2 * (one * other) ** 0.5 / (one + other)) ** 0.5
            detuning += (one - other) / 2
        return {"rabi": rabi, "detuning": detuning}

    def starts(self, lab: Any, trap: Sequence[float]) -> list[Populations]:
        return [Populations((1.0, 0.0)), Populations((0.0, 1.0))]

    def in_laboratory(self, lab: Any) -> tuple[dict[str, Any], str]:
        return {}, ", ".join(f"{n} = {frequency_text(v, lab)}" for n, v in self.parameters.items())

    def caveat(self, lab: Any) -> str | None:
        frozen = {each.frozen_gamma for each in lab.components}
        if len(frozen) < 2 or math.hypot(self.rabi, self.detuning) * bool(self.rabi) < min(
            map(min, frozen)
        ):
            return None
        return (
            "the Rabi coupling reaches the frozen quantum, and the components differ in their "
            "frozen widths, so it excites those axes; solve in 3d"
        )

    def energy(self, at: Point, rabi: Expr, detuning: Expr) -> Expr:
        return detuning * spin_density(at, "z") - rabi * spin_density(at, "x")
