"""The contact interaction."""

from dataclasses import dataclass
from typing import Any

from bec_dolfinx.physics.terms.term import Expr, Point, Term, parameter


@dataclass(frozen=True)
class Interaction(Term):
    """kappa/2 n^2, times the overlap along any frozen axes that kappa leaves out."""

    name = "interaction"
    topic = "a gas without units"

    kappa: Any = parameter(
        "K", "the interaction's strength: a number, or a formula in x, y, z", kind="position"
    )

    overlap: float = 1.0

    def energy(self, at: Point, kappa: Expr) -> Expr:
        return self.overlap * kappa / 2 * at.density**2
