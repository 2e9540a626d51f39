"""The potential energy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bec_dolfinx.physics.terms.term import Expr, Point, Term


@dataclass(frozen=True)
class Potential(Term):
    """V_j n_j, summed. V_j is all that a component feels: trap, other potentials and gravity."""

    name = "potential"
    linear = True

    values: tuple[Callable[[Any], Any], ...]

    def coefficients(self, lab: Any) -> dict[str, Any]:
        return {f"potential_{j}": values for j, values in enumerate(self.values)}

    def energy(self, at: Point, **potentials: Expr) -> Expr:
        return sum(v * n for v, n in zip(potentials.values(), at.densities, strict=True))
