"""The kinetic energy."""

from dataclasses import dataclass
from typing import Any

from bec_dolfinx.physics.terms.term import Expr, Point, Term


@dataclass(frozen=True)
class Kinetic(Term):
    """|grad psi_j|^2 / (2 m_j), summed over the components. Without masses, each is 1."""

    name = "kinetic"
    linear = True

    masses: tuple[float, ...] = ()

    def coefficients(self, lab: Any) -> dict[str, float]:
        return {f"mass_{j}": mass for j, mass in enumerate(self.masses)}

    def energy(self, at: Point, **masses: Expr) -> Expr:
        if not masses:
            return at.gradient_squared / 2
        pairs = zip(at.gradients_squared, masses.values(), strict=True)
        return sum(gradient / (2 * mass) for gradient, mass in pairs)
