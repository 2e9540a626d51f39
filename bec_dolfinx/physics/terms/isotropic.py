"""An isotropic interaction at a distance, which the user writes as its Fourier transform."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.terms.kernel import Kernel
from bec_dolfinx.physics.terms.term import Expr, Point, Term, parameter


@dataclass(frozen=True)
class Isotropic(Term):
    """1/2 n (U * n)."""

    name = "kernel"
    observables = ("droplets",)
    has_units = True

    kernel: str = parameter(
        "EXPR",
        "an interaction at a distance, as its Fourier transform in the wave number k, such as "
        "'60*exp(-k^2/4)'; in laboratory units that between two atoms, in the energy and "
        "length units",
        kind="text",
    )

    def coefficients(self, lab: Any) -> dict[str, float]:
        _transform(self.kernel)  # which names a fault in the formula
        return {}

    @classmethod
    def from_laboratory(
        cls, values: dict[str, Any], lab: Any, length: float | None, energy: float | None
    ) -> dict[str, Any]:
        if length is None or energy is None:
            raise InputError(
                "a kernel in laboratory units needs its units: give length_unit (such as um) and "
                "energy_unit (such as Hz)"
            )
        return (
            cls(str(values["kernel"]))
            .rescaled(lab.atoms * energy * length**2, length, lab.dim)
            .parameters
        )

    def rescaled(self, atoms: float, shrink: float, dim: int) -> Self:
        _transform(self.kernel)
        formula = re.sub(r"(?<![A-Za-z_])k\b", f"({float(shrink)!r}*k)", self.kernel)
        return self.with_parameters(kernel=f"{float(atoms * shrink ** (dim - 2))!r}*({formula})")

    def energy(self, at: Point) -> Expr:
        return at.density * at.convolution(Kernel(_transform(self.kernel))) / 2


@lru_cache(maxsize=64)
def _transform(text: str) -> Any:
    from bec_dolfinx.inputs.transform_formula import TransformFormula  # which loads NumPy

    return TransformFormula(text)
