"""One term's energy density, tried on random fields."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from bec_dolfinx.arrays import Array, Complex
from bec_dolfinx.inputs.pointwise import evaluate
from bec_dolfinx.physics.energy import ATOM_FACTOR, CENTRIFUGAL, Energy, symbols_in
from bec_dolfinx.physics.terms.term import Expr, Term

POINTS = 1000
# Relative to an energy density, a change that rounding can make.
_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class TermTrial:
    """One term on a random field `psi`, whose values and positions are of very different sizes.

    Attributes:
        index: The term's place in the energy.
        given: What the energy's symbols stand for.
    """

    term: Term
    index: int
    energy: Energy
    given: dict[Expr, Any]
    psi: Complex
    dim: int

    @property
    def density(self) -> Expr:
        return ufl.as_ufl(self.energy.densities[self.index])

    def reads(self, symbols: Iterable[Expr]) -> bool:
        """Whether the term holds any of these symbols."""
        return not symbols_in(self.density).isdisjoint(symbols)

    def values(self, psi: Complex, points: Array) -> dict[Expr, Any]:
        """The symbols' values for a field without gradients, at Cartesian points."""
        values: dict[Expr, Any] = dict.fromkeys([CENTRIFUGAL, *self.energy.derivative_symbols], 0.0)
        for key in set(self.energy.given) - set(self.energy.potentials):
            value = self.given[key]
            values[key] = getattr(value, "unchecked", value)(points) if callable(value) else value
        psi = np.broadcast_to(psi, (len(psi), points.shape[1]))
        parts = (part for each in psi for part in (each.real, each.imag))
        return values | dict(zip(self.energy.channels, parts, strict=True)) | {ATOM_FACTOR: 1.0}

    def at(self, psi: Complex, points: Array) -> Array:
        """The energy density of a field without gradients."""
        return evaluate((self.density,), self.values(psi, points), points.shape[1])[0]

    def rises(self, psi: Complex) -> bool:
        """Whether another field has more energy than the random one, at any point."""
        return _exceeds(self._randomly(psi), self._randomly(self.psi))

    def differs(self, psi: Complex) -> bool:
        """Whether another field has another energy than the random one, at any point."""
        return self.rises(psi) or _exceeds(self._randomly(self.psi), self._randomly(psi))

    @property
    def tells_apart(self) -> bool:
        """Whether it reads a current that has a trace of 0, and so drives the components apart."""
        currents = (each for each in self.energy.currents if self.reads([each.symbol]))
        return any(not np.diag(each.matrix, 1)[::2].sum() for each in currents)

    def changes_with_turns(self, weights: Array) -> bool:
        """Whether the energy changes as each component's phase turns by its weight."""
        return self.rises(self.psi * np.exp(1j * weights)[:, None])

    def changes_with_phase(self, components: slice | int) -> bool:
        """Whether the energy changes as the phase of these components turns."""
        turned = self.psi.copy()
        turned[components] *= np.exp(1j)
        return self.rises(turned)

    @property
    def is_quadratic(self) -> bool:
        """Whether twice the field has four times the energy."""
        once, twice = 4 * self._randomly(self.psi), self._randomly(2 * self.psi, 4.0)
        return not (_exceeds(once, twice) or _exceeds(twice, once))

    @property
    def is_convex(self) -> bool:
        """Whether the mean of two densities never has more than the mean of their energies."""
        first = np.abs(self.psi) ** 2 * np.geomspace(1e-18, 1e18, POINTS)
        second = first * np.random.default_rng(2).uniform(0.3, 3, first.shape)
        one, other, mean = (
            self._randomly(np.sqrt(n) + 0j) for n in (first, second, (first + second) / 2)
        )
        return not _exceeds(2 * mean, one + other)

    def _randomly(self, psi: Complex, factor: float = 1.0) -> Array:
        """The energy density, with the same random positions and gradients every time."""
        rng = np.random.default_rng(1)
        points = rng.normal(size=(self.dim, POINTS)) * 10 ** rng.uniform(-1, 2, POINTS)
        values = self.values(psi, points)
        for key in set(self.energy.given) - set(self.energy.potentials) if self.term.linear else ():
            if callable(self.given[key]):  # which may have any sign where it is not tried
                values[key] = np.random.default_rng(self.energy.given.index(key)).normal(
                    size=POINTS
                )
        for key in self.energy.derivative_symbols:
            values[key] = factor * rng.random(POINTS)
        return evaluate((self.density,), values, POINTS)[0]


def _exceeds(one: Array, other: Array) -> bool:
    with np.errstate(all="ignore"):
        return bool((one - other > _NOISE * (np.abs(one) + np.abs(other))).any())
