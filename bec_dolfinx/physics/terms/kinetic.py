"""The kinetic energy."""

from dataclasses import dataclass

from bec_dolfinx.physics.terms.term import Expr, Point, Term


@dataclass(frozen=True)
class Kinetic(Term):
    """1/2 |grad psi|^2."""

    name = "kinetic"
    linear = True

    def energy(self, at: Point) -> Expr:
        return at.gradient_squared / 2
