"""Local terms averaged over the tight axes' density rho: the integral of e(n rho) for e(n)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.drivers.term_values import DENSITIES, energies_of
from bec_dolfinx.errors import InputError
from bec_dolfinx.parallel import total
from bec_dolfinx.physics.averaged import averaged
from bec_dolfinx.physics.laboratory_units import Laboratory
from bec_dolfinx.physics.terms.term import Term
from bec_dolfinx.physics.terms.user_term import UserTerm


@dataclass(frozen=True, eq=False)
class Marginal:
    """The values of rho at the tight axes' quadrature points, and the share of atoms at each."""

    density: Array
    shares: Array

    @classmethod
    def of(cls, field: Field, symmetry: Symmetry, tight: list[int]) -> "Marginal":
        """The marginal of a field on a grid, the same on every rank. Collective."""
        coordinates, weights, values = field.samples()
        volume = weights * symmetry.weight(coordinates)
        loose = tuple(a for a, axis in enumerate(symmetry.axes) if axis.cartesian[0] not in tight)
        # Both are the tight axes' volume element times an integral over the others.
        sums = np.array([(values**2 * volume).sum(axis=loose), volume.sum(axis=loose)])
        parts = [total(field.comm, sums)] if 0 in loose else field.comm.allgather(sums)
        atoms, room = np.concatenate(parts, axis=1).reshape(2, -1)
        ends = zip(symmetry.axes, field.box, strict=True)
        sizes = [a.factor * np.diff(e ** (a.power + 1))[0] / (a.power + 1) for a, e in ends]
        shares = atoms / atoms.sum()
        kept = shares > 0
        return cls(shares[kept] / room[kept] * math.prod(sizes[a] for a in loose), shares[kept])

    def moment(self, power: float) -> float:
        """The integral of rho to this power."""
        return float(self.shares @ self.density ** (power - 1))

    def averaged(self, term: Term, lab: Laboratory | None) -> Term:
        """Any local term's average, under the same name, with its values fixed."""
        own = averaged(term, lab, self.density, self.shares)
        return UserTerm(lambda at: own.energy(at, **own.parameters), term.name, ())


def power_law(term: Term, lab: Laboratory | None) -> tuple[str, float, float] | None:
    """The name and value of p, and k, if the term is p n^k times a constant.

    Raises:
        InputError: If the term has no average over the tight axes.
    """
    coefficients = term.coefficients(lab)
    if not all(isinstance(value, float) for value in coefficients.values()):
        raise InputError(
            f"reduce needs constant parameters, and the term {term.name} depends on position"
        )

    def energies(slope: float = 0.0, **changed: Any) -> Array:
        return np.array(energies_of(term, {**coefficients, **changed}, slope))

    if not np.array_equal(energies(), energies(0.7), equal_nan=True):
        raise InputError(
            f"reduce averages terms of the density alone, and {term.name} has a gradient"
        )
    if len(coefficients) != 1 or coefficients.keys() != term.parameters.keys():
        return None
    ((name, value),) = coefficients.items()
    one, other = energies(**{name: 1.0}), energies(**{name: -2.3})
    with np.errstate(all="ignore"):
        powers = np.diff(np.log(np.abs(one))) / np.diff(np.log(DENSITIES))
        fits = np.ptp(powers) < 1e-12 and np.allclose(other / one, -2.3, 1e-12, 0)
    return (name, value, round(float(powers.mean()), 13)) if fits else None
