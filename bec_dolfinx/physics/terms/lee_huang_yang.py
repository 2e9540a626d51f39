"""The energy of quantum fluctuations (Lee, Huang and Yang, 1957)."""

import math
from dataclasses import dataclass
from typing import Any, Self

from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.terms.term import Expr, Point, Term, parameter


@dataclass(frozen=True)
class LeeHuangYang(Term):
    """2/5 G n^(5/2). With "auto", G = 128 sqrt(pi)/3 (a/L)^(5/2) N^(3/2)."""

    name = "lhy"

    lhy: Any = parameter("G", "adds 2/5 G n^(5/2); in laboratory units also auto", words=("auto",))

    def coefficients(self, lab: Any) -> dict[str, float]:
        if self.lhy != "auto":
            return {"lhy": self.lhy}
        a = None if lab is None or lab.frozen or lab.components else lab.scattering_length_m
        if a is None or a < 0:
            raise InputError(
                "lhy = auto is for one component in 3d and in laboratory units, with one "
                "scattering length that is not negative: give G as a number"
            )
        return {"lhy": 128 / 3 * math.sqrt(math.pi * (a / lab.length_unit_m) ** 5 * lab.atoms**3)}

    def rescaled(self, atoms: float, shrink: float, dim: int) -> Self:
        factor = atoms**1.5 * shrink ** (1.5 * dim - 2)
        return self if self.lhy == "auto" else self.with_parameters(lhy=self.lhy * factor)

    def energy(self, at: Point, lhy: Expr) -> Expr:
        return 2 / 5 * lhy * at.density**2.5
