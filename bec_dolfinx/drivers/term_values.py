"""A term's energy density at plain numbers, which is all that is known of a user's function."""

import math
from collections.abc import Mapping
from typing import Any

from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.terms.term import Point, Term

# Thirteen decades, at values that no formula treats specially.
DENSITIES = [1.3 * 10.0**power for power in range(-9, 4)]


def energies_of(term: Term, coefficients: Mapping[str, Any], slope: float = 0.0) -> list[float]:
    """A term at `DENSITIES`, for a real field with this |grad psi| / psi; NaN if undefined."""

    def at(n: float) -> float:
        point = Point((math.sqrt(n),), (0.0,), (n,), (slope**2 * n,), (2 * slope * n) ** 2)
        try:
            return float(term.energy(point, **coefficients))
        except (InputError, ArithmeticError, TypeError, ValueError):
            return math.nan

    return [at(n) for n in DENSITIES]
