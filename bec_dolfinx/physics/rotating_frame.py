"""The gas at rest that resembles a rotating one. Plans are made from it.

The kinetic and rotation terms together are |(-i grad - m Omega z x r) psi|^2 / (2 m), less the
centrifugal potential m Omega^2 rho^2 / 2. Vortices let the gas turn nearly as a rigid body. The
first part is then small, and the density is that of a gas at rest in the lowered potential.
"""

import math
from dataclasses import replace

from bec_dolfinx.inputs.profile import Profile, Sum
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.terms.rotation import Rotation

# With this much more, a trap that just balances the centrifugal force is not left to rounding.
_EXCESS = 1 + 1e-9


def at_rest(model: Model) -> Model:
    """The model without its rotation."""
    terms = tuple(term for term in model.terms if not isinstance(term, Rotation))
    return replace(model, terms=terms) if model.rotates else model


def centrifuged(model: Model) -> Model:
    """The model without its rotation, and with the centrifugal potential."""
    square, model = _EXCESS * model.rotation**2, at_rest(model)
    if not square:
        return model
    if model.couplings:
        parts = zip(model.potentials or (None,) * model.components, model.all_masses, strict=True)
        own = tuple(_lowered(part, mass * square) for part, mass in parts)
        return replace(model, potentials=own)
    if model.gamma and min(model.gamma[:2]) ** 2 > square:
        plane = (math.sqrt(gamma**2 - square) for gamma in model.gamma[:2])
        return replace(model, gamma=(*plane, *model.gamma[2:]))
    return replace(model, potential=_lowered(model.potential, square))


def _lowered(potential: Profile | None, strength: float) -> Profile:
    centrifugal = Profile("potential", "x^2 + y^2", height=-strength / 2)
    return Profile(potential.name, Sum((potential, centrifugal))) if potential else centrifugal
