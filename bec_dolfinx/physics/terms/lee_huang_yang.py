"""The energy of quantum fluctuations (Lee, Huang and Yang, 1957)."""

import math
from dataclasses import dataclass
from typing import Any, Self

from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.terms.term import Expr, Point, Term, parameter

# So that the power has derivatives where only a component without weight has atoms.
_LEAST = 1e-60
# The factor by which K12 may miss the root of K11 K22 before Petrov's energy is a quarter off.
_NEAR = 1.27


@dataclass(frozen=True)
class LeeHuangYang(Term):
    """2/5 G n^(5/2). With "auto", G = 128 sqrt(pi)/3 (a/L)^(5/2) N^(3/2) Re Q5(a_dd / a).

    For two components "auto" is Petrov's energy (2015) in Minardi's form (2019), where n gives way
    to the sum of m_j^(3/5) K_jj n_j.
    """

    name = "lhy"

    lhy: Any = parameter(
        "G",
        "quantum fluctuations: adds 2/5 G n^(5/2) to the energy; in laboratory units, "
        "auto works G out",
        words=("auto",),
    )

    def coefficients(self, lab: Any) -> dict[str, float]:
        if self.lhy != "auto":
            return {"lhy": self.lhy}
        if lab and lab.components and not lab.frozen:
            return _of_two_components(lab)
        a = None if lab is None or lab.frozen or lab.components else lab.scattering_length_m
        if a is None or a < 0:
            raise InputError(
                "lhy = auto is the law of a 3d gas in laboratory units, with a constant "
                "scattering length that is not negative: give G as a number"
            )
        if lab.dipolar_length_m:
            a = _with_dipoles(a, lab.dipolar_length_m)
        return {"lhy": 128 / 3 * math.sqrt(math.pi * (a / lab.length_unit_m) ** 5 * lab.atoms**3)}

    def rescaled(self, atoms: float, shrink: float, dim: int) -> Self:
        factor = atoms**1.5 * shrink ** (1.5 * dim - 2)
        return self if self.lhy == "auto" else self.with_parameters(lhy=self.lhy * factor)

    def caveat(self, lab: Any) -> str | None:
        if self.lhy != "auto" or len(lab.components) != 2:
            return None
        one, between, other = (a or 0.0 for a in lab.scattering_lengths_m)
        ratio = lab.components[0].mass_kg / lab.components[1].mass_kg
        balanced = 2 * math.sqrt(one * other * ratio) / (1 + ratio)
        if balanced / _NEAR <= abs(between) <= balanced * _NEAR:
            return None
        return (
            "lhy = auto is Petrov's energy for K12^2 = K11 K22, and these couplings are far from "
            "that, so the term is off by a quarter or more"
        )

    def energy(self, at: Point, lhy: Expr, **weights: Expr) -> Expr:
        pairs = zip(weights.values(), at.densities, strict=False)
        return (
            2 / 5 * lhy * (sum(w * n for w, n in pairs) + _LEAST if weights else at.density) ** 2.5
        )


def _of_two_components(lab: Any) -> dict[str, float]:
    """G, and each component's weight in the density, of which the larger is 1."""
    own = [each.scattering_length_m for each in lab.components]
    if lab.dipolar_length_m or len(own) > 2 or None in own or min(own) < 0:
        raise InputError(
            "lhy = auto has a closed form only for two components without dipoles, whose own "
            "scattering lengths are constant and not negative: give G as a number, or a term of "
            "your own"
        )
    masses = [each.mass_kg / lab.mass_kg for each in lab.components]
    sizes = [
        4 * math.pi * lab.atoms * a / lab.length_unit_m * m**-0.4
        for a, m in zip(own, masses, strict=True)
    ]
    weights = {f"lhy_{j}": size / (max(sizes) or 1.0) for j, size in enumerate(sizes, 1)}
    return {"lhy": 4 / (3 * math.pi**2 * lab.atoms) * max(sizes) ** 2.5} | weights


def _with_dipoles(a: float, dipolar: float) -> float:
    """a (Re Q5)^(2/5), from the mean over all directions (Lima and Pelster, 2011)."""
    import numpy as np  # the command reads this file for --help

    # Directions in which the coupling is negative add nothing to the real part.
    edge = math.sqrt(np.clip((dipolar - a) / (3 * dipolar), 0, 1))
    low, high = (edge, 1.0) if dipolar > 0 else (0.0, edge)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    # The sine crowds the points toward the ends, where the integrand is not smooth.
    cosines = (high + low) / 2 + (high - low) / 2 * np.sin(np.pi / 2 * nodes)
    weights *= np.pi / 4 * (high - low) * np.cos(np.pi / 2 * nodes)
    return float((weights @ np.abs(a + dipolar * (3 * cosines**2 - 1)) ** 2.5) ** 0.4)
