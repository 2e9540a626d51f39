"""The potential energy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bec_dolfinx.physics.terms.term import Expr, Point, Term


@dataclass(frozen=True)
class Potential(Term):
    """V n, where V is the sum of the harmonic trap, any other potential and gravity."""

    name = "potential"
    linear = True

    values: Callable[[Any], Any]

    def coefficients(self, lab: Any) -> dict[str, Any]:
        return {"potential": self.values}

    def energy(self, at: Point, potential: Expr) -> Expr:
        return potential * at.density
