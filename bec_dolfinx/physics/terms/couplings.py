"""The contact interactions of a mixture."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

from bec_dolfinx.physics.terms.term import Expr, Point, Term


@dataclass(frozen=True)
class Couplings(Term):
    """1/2 sum_jk K_jk n_j n_k, from the upper triangles of K and of an `Interaction`'s overlaps."""

    name = "interaction"

    triangle: tuple[Any, ...]
    overlaps: tuple[float, ...]

    def coefficients(self, lab: Any) -> dict[str, float]:
        count = int((2 * len(self.triangle)) ** 0.5)
        pairs = combinations_with_replacement(range(1, count + 1), 2)
        return {f"coupling_{j}{k}": v for (j, k), v in zip(pairs, self.triangle, strict=True)}

    def energy(self, at: Point, **couplings: Expr) -> Expr:
        pairs = combinations_with_replacement(range(len(at.densities)), 2)
        return sum(
            overlap * coupling / (1 + (j == k)) * at.densities[j] * at.densities[k]
            for (j, k), coupling, overlap in zip(
                pairs, couplings.values(), self.overlaps, strict=True
            )
        )
