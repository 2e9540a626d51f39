"""Spin-orbit coupling: any sum of products of the momentum and the spin, or Raman beams."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any, Self

from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.terms.phases import Order, phase_of_waves
from bec_dolfinx.physics.terms.spin_matrices import projections, require_spin, spin_matrix
from bec_dolfinx.physics.terms.term import Atoms, Expr, Point, Term, parameter

_SYMBOLS = ("px", "py", "pz", "Fx", "Fy", "Fz")
_SYMBOL = re.compile(rf"(?<![A-Za-z_])({'|'.join(_SYMBOLS)})\b")
_EXAMPLE = "such as '-6*px*Fz' or '2*(px*Fy-py*Fx)'"


@dataclass(frozen=True)
class SpinOrbit(Term):
    """conj(psi) (sum of a_ib p_i F_b) psi."""

    name = "spin_orbit"
    topic = "spin"
    linear = True
    observables = ("spin",)
    has_units = True

    spin_orbit: str = parameter(
        "EXPR",
        f"a sum of products of the momentum and the spin, {_EXAMPLE}",
        kind="text",
        symbols=_SYMBOLS,
    )

    @classmethod
    def exchanges_with(cls, values: Mapping[str, Any]) -> bool:
        return bool(re.search("F[xy]", str(values.get("spin_orbit"))))

    @property
    def exchanges_atoms(self) -> bool:  # type: ignore[override]
        return self.exchanges_with(self.parameters)

    @property
    def entries(self) -> dict[str, Any]:
        return dict(_factors(self.spin_orbit))

    def among(self, atoms: Atoms) -> Self:
        require_spin("spin_orbit couples", atoms)
        return self

    def check(self, dim: int | None, components: int) -> None:
        for name in (name for name in self.entries if "xyz".index(name[1]) >= (dim or 3)):
            raise InputError(f"spin_orbit has {name[:2]}, and the gas is {dim}d: leave that out")

    @classmethod
    def from_laboratory(
        cls, values: dict[str, Any], lab: Any, length: float | None, energy: float | None
    ) -> dict[str, Any]:
        if length is None or energy is None:
            raise InputError(
                "spin_orbit in laboratory units is an energy, with p in hbar over a length: give "
                "energy_unit and length_unit, or give raman in its place"
            )
        return cls(str(values["spin_orbit"])).in_length_unit(1 / (energy * length)).parameters

    def in_length_unit(self, shrink: float) -> Self:
        parts = (f"{a / shrink!r}*{name[:2]}*{name[3:]}" for name, a in self.entries.items())
        return self.with_parameters(spin_orbit=" + ".join(parts))

    def phase(self, order: Order) -> str:
        return phase_of_waves(order)

    def energy(self, at: Point, **factors: Expr) -> Expr:
        return sum(
            a * at.current("xyz".index(name[1]), spin_matrix(name[4], len(at.densities)))
            for name, a in factors.items()
        )


@dataclass(frozen=True)
class Raman(Term):
    """conj(psi) ((p_x - 2 k F_z)^2 - p_x^2) psi / 2, with k = 2 pi over the wavelength."""

    name = "raman"
    topic = "spin"
    linear = True
    observables = ("spin",)

    raman: float = parameter(
        "LAMBDA",
        "the wavelength of two Raman beams that meet head on along x, such as 790nm",
        unit="nm",
    )

    def among(self, atoms: Atoms) -> Self:
        require_spin("raman couples", atoms)
        if len(set(atoms.masses)) > 1:
            raise InputError("raman couples the states of one species: give the components that")
        return self

    def coefficients(self, lab: Any) -> dict[str, float]:
        if lab is None or not self.raman > 0:
            raise InputError(
                "raman is a positive wavelength, for a gas in laboratory units: give one such as "
                "790nm, or give spin_orbit"
            )
        return {"k": math.tau * lab.length_unit_m / (self.raman * 1e-9)}

    def in_laboratory(self, lab: Any) -> tuple[dict[str, Any], str]:
        recoil = self.coefficients(lab)["k"] ** 2 / 2 * lab.energy_unit_hz
        text = f"Raman beams of {self.raman:.6g} nm along x, recoil energy = {recoil:.6g} Hz"
        return {"recoil_hz": recoil}, text

    def phase(self, order: Order) -> str:
        return phase_of_waves(order)

    def energy(self, at: Point, k: Expr) -> Expr:
        count = len(at.densities)
        squares = sum(m * m * n for m, n in zip(projections(count), at.densities, strict=True))
        return 2 * k * (k * squares - at.current(0, spin_matrix("z", count)))


@lru_cache(maxsize=64)
def _factors(text: str) -> dict[str, float]:
    """The factor on each product of the symbols that the text holds, by names such as px_Fz."""
    from bec_dolfinx.inputs.expression import constant  # which loads NumPy

    def value(numbers: Mapping[str, float]) -> float:
        try:
            return constant(_SYMBOL.sub(lambda name: f"({numbers.get(name[0], 0)})", text))
        except InputError as error:
            raise InputError(
                f"spin_orbit cannot be read ({error}): give products with constant factors, "
                f"{_EXAMPLE}"
            ) from None

    used = set(_SYMBOL.findall(text))
    pairs = [pair for pair in product(_SYMBOLS[:3], _SYMBOLS[3:]) if used.issuperset(pair)]
    found = {pair: value(dict.fromkeys(pair, 1)) for pair in pairs}
    trial = dict(zip(_SYMBOLS, (0.71, -1.37, 2.03, -0.59, 1.91, 3.11), strict=True))
    parts = [a * trial[p] * trial[f] for (p, f), a in found.items()]
    if not (found and abs(value(trial) - sum(parts)) <= 1e-12 * sum(map(abs, parts))):
        raise InputError(
            f"spin_orbit = {text!r:.60} is no sum of products of one p and one F, {_EXAMPLE}: give "
            "the rest as detuning, rabi, quadratic_zeeman or vector_potential"
        )
    return {"_".join(pair): a for pair, a in found.items()}
