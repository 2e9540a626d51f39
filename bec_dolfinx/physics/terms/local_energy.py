"""An energy density that the user writes as a formula."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from bec_dolfinx.physics.terms.term import Expr, Point, Term, parameter


@dataclass(frozen=True)
class LocalEnergy(Term):
    """e(n). Its numbers are coefficients, so formulas of one shape share their compiled forms."""

    name = "local"

    local_energy: str = parameter(
        "EXPR", "adds an energy density, as a formula in n such as '20*n^(5/3)'", kind="text"
    )

    def coefficients(self, lab: Any) -> dict[str, float]:
        return dict(self._formula.numbers)

    def rescaled(self, atoms: float, shrink: float, dim: int) -> Self:
        denser = float(atoms * shrink**dim)
        formula = re.sub(r"(?<![A-Za-z_])n\b", f"({denser!r}*n)", self.local_energy)
        return self.with_parameters(local_energy=f"({formula})/{float(denser * shrink**2)!r}")

    def energy(self, at: Point, **numbers: Expr) -> Expr:
        return self._formula.to_ufl(at.density, numbers)

    @cached_property
    def _formula(self) -> Any:
        from bec_dolfinx.inputs.density_formula import DensityFormula

        return DensityFormula(self.local_energy)
