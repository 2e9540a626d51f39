"""The gas at rest that resembles one with a complex field. Plans are made from it.

A term that would have atoms move at a velocity v makes, with the kinetic energy,
|(p - m v) psi|^2 / (2 m) less a potential m v^2 / 2. In a rotating frame that is the centrifugal
potential. Vortices let the gas follow v closely. The first part is then small, and the density is
that of a gas at rest in the lowered potential.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.inputs.profile import Profile, summed
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.terms.term import Expr, Point, Term
from bec_dolfinx.physics.terms.user_term import UserTerm

# With this much more, a trap that just balances the centrifugal force is not left to rounding.
_EXCESS = 1 + 1e-9


def at_rest(model: Model) -> Model:
    """The model without what makes its field complex."""
    properties = properties_of(model)
    if not (dropped := properties.flowing if model._levels else properties.complex_terms):
        return model
    kept = (term for term in model.terms if not (term.linear and term in dropped))
    terms = tuple(_for_real_fields(term, model) if term in dropped else term for term in kept)
    return replace(model, terms=terms)


def in_lowered_potential(model: Model) -> Model:
    """The model at rest, with the potential that its flow lowers."""
    properties, still = properties_of(model), at_rest(model)
    square = _EXCESS * properties.angular_velocity**2
    if model.gamma and not model.couplings and min(model.gamma[:2]) ** 2 > square > 0:
        plane = (math.sqrt(gamma**2 - square) for gamma in model.gamma[:2])
        still, square = replace(still, gamma=(*plane, *model.gamma[2:])), 0.0
    if not (square or (properties.current_axes and (model.varies or not model._levels))):
        return still

    def lowered(potential: Profile | None, j: int) -> Any:
        centrifugal = Profile("potential", "x^2 + y^2", height=-model.all_masses[j] * square / 2)
        parts = [potential] if potential else []
        parts += [centrifugal] * bool(square)
        parts += [Profile("term with currents", lambda x: _of_drift(model, j, x))] * bool(
            properties.current_axes
        )
        return summed(parts[0].name, parts)

    if not model.couplings:
        return replace(still, potential=lowered(model.potential, 0))
    own = enumerate(model.potentials or (None,) * model.components)
    return replace(still, potentials=tuple(lowered(potential, j) for j, potential in own))


def _of_drift(model: Model, j: int, points: Array) -> Array:
    """The potential that the terms with currents leave for a component that follows them."""
    properties = properties_of(model)
    drift, own = properties.drift(points)[j], properties.rest_energies(points)[j]
    gain = (drift**2).sum(axis=0) / 2
    if omega := properties.angular_velocity:
        gain += omega * (points[0] * drift[1] - points[1] * drift[0])
    # Under a vector potential the two cancel, and rounding must not pass for a potential.
    left = own - model.all_masses[j] * gain
    return np.where(np.abs(left) < 1e-12 * np.abs(own), 0.0, left)


def _for_real_fields(term: Term, model: Model) -> Term:
    """A term as it acts on the sizes of the components' fields."""

    def energy(at: Point, **coefficients: Any) -> Expr:
        sizes, zeros = tuple(n**0.5 for n in at.densities), (0,) * len(at.densities)
        still = replace(at, real=sizes, imaginary=zeros, angular_momentum=0, _current=lambda *_: 0)
        return term.energy(still, **coefficients)

    return UserTerm(energy, term.name, tuple(term.coefficients(model.lab).items()))
