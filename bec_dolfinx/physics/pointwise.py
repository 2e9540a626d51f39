"""The terms without gradients, and their UFL derivatives, evaluated on arrays of points."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import basix.ufl
import ufl
from ufl.algorithms import expand_derivatives

from bec_dolfinx.arrays import Array
from bec_dolfinx.physics.cubic import TERMS, Point, energy_density


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The model's values at a set of points; a float stands for a constant."""

    potential: Array | float
    coupling: Array | float
    barrier: Array | float

    def scaled(self, strength: float) -> "Coefficients":
        """The same with the coupling multiplied by `strength`."""
        return self if strength == 1 else replace(self, coupling=self.coupling * strength)


def local_energies(at: Coefficients, phi: Array) -> dict[str, Array]:
    """Each term's energy density where the gradient is zero."""
    return {name: _evaluate(name, at, phi) for name in TERMS}


def mean_field(at: Coefficients, phi: Array) -> Array:
    """de/dn, the potential that an atom feels: V + kappa phi^2 and the barrier."""
    return _evaluate("mean field", at, phi)


def curvature(at: Coefficients, phi: Array) -> Array:
    """1/2 d^2e/dphi^2, the local part of the Jacobian: V + 3 kappa phi^2 and the barrier."""
    return _evaluate("curvature", at, phi)


def _evaluate(name: str, at: Coefficients, phi: Array) -> Array:
    symbols, expressions = _symbolic()
    density = phi * phi
    values = dict(zip(symbols, (density, at.potential, at.coupling, at.barrier), strict=True))
    result = expressions[name].evaluate((), values, (), ufl.utils.stacks.StackDict())
    return result if getattr(result, "shape", None) == phi.shape else result + 0 * density


@cache
def _symbolic() -> tuple[list[Any], dict[str, Any]]:
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
    symbols = [ufl.Constant(domain) for _ in range(4)]
    density = ufl.variable(symbols[0])
    point = Point(density, ufl.zero(), *symbols[1:])
    slope = ufl.diff(energy_density(point), density)
    expressions = {name: term(point) for name, term in TERMS.items()}
    expressions["mean field"] = slope
    expressions["curvature"] = slope + 2 * density * ufl.diff(slope, density)
    return symbols, {name: expand_derivatives(ufl.as_ufl(e)) for name, e in expressions.items()}
