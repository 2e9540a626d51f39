"""The Gross-Pitaevskii energy, term by term.

    E = integral of  1/2 |grad psi|^2 + V |psi|^2 + kappa/2 |psi|^4

Every residual, Jacobian and Bogoliubov operator is derived from these densities.
"""

from collections.abc import Callable
from dataclasses import dataclass

from ufl.core.expr import Expr


@dataclass(frozen=True)
class Point:
    """What an energy density may depend on, as UFL expressions.

    Attributes:
        density: |psi|^2.
        gradient_squared: |grad psi|^2 along the axes of the reduced domain.
        potential: V.
        coupling: kappa.
        barrier: The rest of |grad psi|^2 / |psi|^2, from the angles that a symmetry took out:
            m^2 / r^2 around an axis, l (l + 1) / r^2 around a centre.
    """

    density: Expr
    gradient_squared: Expr
    potential: Expr
    coupling: Expr
    barrier: Expr


def kinetic(at: Point) -> Expr:
    """1/2 |grad psi|^2."""
    return at.gradient_squared / 2


def potential(at: Point) -> Expr:
    """V |psi|^2."""
    return at.potential * at.density


def interaction(at: Point) -> Expr:
    """kappa/2 |psi|^4."""
    return at.coupling / 2 * at.density**2


def centrifugal(at: Point) -> Expr:
    """m^2 / (2 r^2) |psi|^2, the kinetic energy of the flow around a vortex."""
    return at.barrier / 2 * at.density


TERMS: dict[str, Callable[[Point], Expr]] = {
    term.__name__: term for term in (kinetic, potential, interaction, centrifugal)
}


def energy_density(at: Point) -> Expr:
    """The sum of all terms."""
    return sum(term(at) for term in TERMS.values())
