"""The two classic limits of the ground state in a harmonic trap."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from bec_dolfinx.arrays import Array, cartesian_points
from bec_dolfinx.errors import InputError
from bec_dolfinx.notebook import Displayed
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.thermal_atoms import require_cold

# Oscillator lengths at which a Gaussian has fallen below rounding.
_GAUSSIAN_REACH = 9.0
# The volume of the unit ball in 0 to 3 dimensions.
_BALL = (1.0, 2.0, math.pi, 4 * math.pi / 3)


@dataclass(frozen=True, eq=False)
class Approximation(Displayed):
    """A closed-form profile of norm 1, from `gaussian` or `thomas_fermi`.

    Attributes:
        name: "Gaussian" or "Thomas-Fermi".
        model: The model that it approximates.
        mu, energy, phi0, rms: As for a State.
        radii: Along each axis, where the profile ends.
    """

    name: str
    model: Model
    mu: float
    energy: float
    phi0: float
    rms: tuple[float, ...]
    radii: tuple[float, ...]

    def evaluate(self, points: npt.ArrayLike) -> Array:
        """The profile at Cartesian points of shape (n, dim)."""
        scaled = cartesian_points(points, len(self.radii)).T / self.radii
        squared = (scaled**2).sum(axis=1)
        if self.name == "Gaussian":
            return np.asarray(self.phi0 * np.exp(-(_GAUSSIAN_REACH**2) * squared / 2))
        return np.asarray(self.phi0 * np.sqrt(np.maximum(1 - squared, 0)))

    def to_dict(self) -> dict[str, Any]:
        """The numbers."""
        numbers = {name: float(getattr(self, name)) for name in ("mu", "energy", "phi0")}
        return {"name": self.name, **numbers, "rms": list(self.rms), "radii": list(self.radii)}

    def __str__(self) -> str:
        lines = [f"The {self.name} approximation, in the model's units. It has no error bar."]
        lines += [f"{name} = {getattr(self, name):.7g}" for name in ("mu", "energy", "phi0")]
        lines += [f"rms {axis} = {x:.7g}" for axis, x in zip("xyz", self.rms, strict=False)]
        return "\n".join(lines)


def gaussian(model: Model) -> Approximation:
    """The oscillator's ground state, which is the limit of weak coupling. It ignores kappa."""
    gamma, _ = _harmonic(model)
    level = float(gamma.sum() / 2)
    phi0 = float((gamma / math.pi).prod() ** 0.25)
    sizes, radii = (2 * gamma) ** -0.5, _GAUSSIAN_REACH * gamma**-0.5
    return Approximation("Gaussian", model, level, level, phi0, _floats(sizes), _floats(radii))


def thomas_fermi(model: Model) -> Approximation:
    """phi^2 = (mu - V) / kappa, the limit of strong repulsion. It has no kinetic energy."""
    gamma, kappa = _harmonic(model)
    if kappa <= 0:
        raise InputError(
            f"the Thomas-Fermi limit needs repulsion, but kappa = {kappa:g}: give more"
        )
    mu, dim = thomas_fermi_mu(gamma, kappa), len(gamma)
    radii = math.sqrt(2 * mu) / gamma
    energy, sizes = mu * (dim + 2) / (dim + 4), radii / math.sqrt(dim + 4)
    phi0 = math.sqrt(mu / kappa)
    return Approximation("Thomas-Fermi", model, mu, energy, phi0, _floats(sizes), _floats(radii))


def thomas_fermi_mu(gamma: Array, kappa: float) -> float:
    """mu with the kinetic energy left out, for kappa > 0."""
    dim = len(gamma)
    return float(((dim + 2) * kappa * gamma.prod() / _BALL[dim]) ** (2 / (dim + 2)) / 2)


def _harmonic(model: Model) -> tuple[Array, float]:
    require_cold(model)
    if model.components > 1:
        raise InputError("this limit is for one component, and the model is a mixture: solve it")
    if model.gamma is None or model.potential is not None or not isinstance(model.kappa, float):
        raise InputError("this limit is for a harmonic trap and a constant kappa: give only those")
    if 0 in model.gamma:
        raise InputError("this limit needs a trap along every axis: give no gamma of 0")
    if model.terms:
        raise InputError(
            f"this limit knows nothing of the term {model.terms[0].name}: give a model without it"
        )
    if model._atoms_left_out:
        raise InputError("the atom number is missing: give atoms, such as 1e5")
    return np.array(model.gamma), model.kappa * model._overlaps[0]


def _floats(values: Array) -> tuple[float, ...]:
    return tuple(map(float, values))
