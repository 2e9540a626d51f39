"""The thermal atoms at one place, in semiclassical Hartree-Fock theory.

An atom at rest there has the energy V + 2 g (n_c + n_T) - mu, or 0 if that is negative. Densities
are for a gas whose atoms sum to 1, as everywhere, so that g is kappa.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.model import Model

# In kT, the energy above mu past which there are no atoms to speak of.
_HIGHEST = 80.0
# The table's pieces, the values that are computed in each, and those that are interpolated.
_PIECES, _COMPUTED, _INTERPOLATED = 32, 12, 2048
# The relative error of an integral over the table's values.
TABLE_ERROR = 5e-9


@dataclass(frozen=True)
class ThermalAtoms:
    """The atoms of a gas with so many in all, at a temperature, and with a coupling.

    Attributes:
        cutoff: The energy above mu with which an atom escapes, and is not counted.
    """

    atoms: float
    temperature: float
    kappa: float
    cutoff: float = math.inf

    def density(self, level: Array) -> Array:
        """n_T, where V + 2 g n_c - mu has this level."""
        levels, logarithms, _ = self._table
        return np.exp(np.interp(level, levels, logarithms)) * (level < levels[-1])

    def kinetic(self, density: Array) -> Array:
        """The density of kinetic energy, where the atoms have this density."""
        _, logarithms, energies = self._table
        return density * np.interp(-np.log(density + 1e-300), -logarithms, energies)

    def energy_at_rest(self, density: Array) -> Array:
        """In kT, the energy over mu of an atom at rest, where the atoms have this density."""
        levels, logarithms, _ = self._table
        level = np.interp(-np.log(density + 1e-300), -logarithms, levels)
        return np.maximum(level + 2 * self.kappa * density, 0) / self.temperature

    @property
    def saturated(self) -> float:
        """The greatest density."""
        return float(np.exp(self._table[1][0]))

    @property
    def top(self) -> float:
        """The cutoff, in kT."""
        return float(np.clip(self.cutoff / self.temperature, 1e-12, _HIGHEST))

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """Rising levels, the logarithm of the density there, and an atom's mean kinetic energy.

        All are smooth in the angle whose sine is the root of the energy at rest, over the top's.
        """
        computed, wanted, matrix, (nodes, weights) = _rules()
        root, most = self.top**0.5 * np.sin(computed), self.top**0.5 * np.cos(computed)
        squares = (most[..., None] * (nodes + 1) / 2) ** 2
        energies = squares + root[..., None] ** 2
        occupied, near = 1 / np.expm1(energies), (root < 1) & (root < most)
        # Bose's pole at no energy is integrated by hand.
        number = (squares * (occupied - near[..., None] / energies)) @ weights * most / 2
        number += near * (most - root * np.arctan2(most, root))
        kinetic = (squares**2 * (occupied - near[..., None] / energies)) @ weights * most / 2
        kinetic += near * (most**3 / 3 - root**2 * (most - root * np.arctan2(most, root)))
        scale = 4 / math.pi**0.5 * (self.temperature / math.tau) ** 1.5 / self.atoms
        logarithms = (np.log(scale * number / most**3) @ matrix).ravel()
        logarithms += 3 * np.log(self.top**0.5 * np.cos(wanted))
        levels = self.temperature * self.top * np.sin(wanted) ** 2
        levels -= 2 * self.kappa * np.exp(logarithms)
        return levels, logarithms, self.temperature * (kinetic / number @ matrix).ravel()


@cache
def _rules() -> tuple[Any, ...]:
    """The computed angles, the wanted ones, the matrix between, and a rule for the momentum."""
    own, wanted = legendre.leggauss(_COMPUTED)[0], np.arange(_INTERPOLATED) * 2 / _INTERPOLATED - 1
    matrix = np.linalg.solve(*(legendre.legvander(x, _COMPUTED - 1).T for x in (own, wanted)))
    # They crowd toward no energy, where the density nearly has a cusp.
    first, second = (
        ((np.arange(_PIECES)[:, None] + (x + 1) / 2) / _PIECES) ** 2 * np.pi / 2
        for x in (own, wanted)
    )
    return first, second.ravel(), matrix, legendre.leggauss(64)


def require_theory(model: Model) -> None:
    """Refuse a gas for which the thermal cloud is not defined here."""
    others = " and ".join(name for term in model.terms[:1] for name in list(term.parameters)[:1])
    causes = {
        "is for one component, as each of several would exchange heat and collide with the "
        "others' clouds: give one, without spin": model.components > 1,
        "is for a gas in 3d. In 1d and 2d the phase fluctuates, and a frozen axis may be excited: "
        "put all three frequencies in trap": model.dim != 3,
        f"knows only the contact interaction, in a trap at rest: leave {others} out": model.terms,
        "needs one scattering length everywhere: give a constant one": model.varies,
        "has no one density where the atoms attract, as it nears collapse: give a scattering "
        "length that is not negative": isinstance(model.kappa, float) and model.kappa < 0,
    }
    for cause in filter(causes.get, causes):
        raise InputError(f"the theory of the thermal cloud {cause}, or leave temperature out")


def require_cold(model: Model) -> None:
    """Refuse a temperature, in work that needs a wave function for all the atoms."""
    if isinstance(model, Model) and model.temperature:
        raise InputError(
            "the theory of the thermal cloud gives its equilibrium, and neither its response to a "
            "change nor a wave function: leave temperature out"
        )
