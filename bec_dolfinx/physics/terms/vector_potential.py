"""A synthetic magnetic field, a moving frame, or a twist of the phase in a periodic box."""

from dataclasses import dataclass, replace
from typing import Any, Self

from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.terms.term import Atoms, Expr, Point, Term, parameter


@dataclass(frozen=True)
class VectorPotential(Term):
    """(|(p - A) psi_j|^2 - |p psi_j|^2) / (2 m_j), summed. Along a further axis A is 0."""

    name = "vector_potential"
    topic = "rotation and vortices"
    linear = True

    vector_potential: tuple[Any, ...] = parameter(
        "A",
        "replace the momentum p by p - A, with a number or a formula for each axis; in "
        "laboratory units A / hbar, in 1 over the length unit",
        kind="position",
        each="axis",
        length_power=-1,
    )
    masses: tuple[float, ...] = (1.0,)

    def among(self, atoms: Atoms) -> Self:
        return replace(self, masses=atoms.masses)

    def check(self, dim: int | None, components: int) -> None:
        if len(self.vector_potential) > (dim or 3):
            raise InputError(
                f"vector_potential has {len(self.vector_potential)} values, and the gas is "
                f"{dim}d: give one for each axis"
            )

    def energy(self, at: Point, **parts: Expr) -> Expr:
        count = range(len(self.masses))
        inverse = [[(j == k) / self.masses[j] for j in count] for k in count]
        light = sum(n / mass for n, mass in zip(at.densities, self.masses, strict=True))
        return sum(
            a**2 / 2 * light - a * at.current(axis, inverse)
            for axis, a in enumerate(parts.values())
        )
