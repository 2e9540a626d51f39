"""The system of a condensate whose thermal cloud follows it at once, and shares its atoms."""

from collections.abc import Callable

import numpy as np

from bec_dolfinx.arrays import Array, Operator
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.physics.thermal_atoms import ThermalAtoms

# In kT, the step of the differences that give the cloud's response.
_STEP = 1e-6


class InCloud(System):
    """The derivatives of the grand potential plus mu N, for Newton's method.

    The condensate's fraction is the atom factor times the field's norm, which is free.

    Args:
        atoms: The thermal atoms at a mu.
        share: The cloud's share of all atoms, from mu and the condensate's field.
    """

    frees_norm, direct, factorisable = True, False, False

    def __init__(
        self,
        system: System,
        atoms: Callable[[float], ThermalAtoms],
        share: Callable[[float, Field], float],
    ) -> None:
        vars(self).update(vars(system))
        self._bare, self._atoms, self._share = system, atoms, share
        self._potential = system.coefficients[system.problem.energy.potentials[0]]

    def mean_field(self, phi: Array, mu: float) -> Array:
        """2 g n_T at the quadrature points."""
        atoms, density = self._atoms(mu), self.problem.atom_factor * self.sampled(phi) ** 2
        return 2 * atoms.kappa * atoms.density(self._potential + 2 * atoms.kappa * density - mu)

    def sampled(self, phi: Array) -> Array:
        return self.space.at_points(self.space.expand(phi[0]))

    def held(self, mean_field: Array) -> System:
        """The condensate's system in a cloud that stays as it is."""
        return self._bare.with_potential(self._potential + mean_field)

    def residual(self, phi: Array, mu: Array) -> tuple[Array, Array]:
        by_phi, by_mu = self.held(self.mean_field(phi, mu[0])).residual(phi, mu)
        left = 1 - self._share(mu[0], self.fields(phi)[0])
        return by_phi, by_mu + (left / self.problem.atom_factor - 1) / 2

    def hessian(self, phi: Array, mu: Array) -> Operator:
        felt, slope = self._response(phi, mu[0])
        own = self._atoms(mu[0]).kappa * self.problem.atom_factor * self.sampled(phi) ** 2
        return self.held(felt - 4 * own * slope).hessian(phi, mu)

    def border(self, phi: Array, mu: Array) -> tuple[Array, float]:
        space, field, step = self.space, self.fields(phi)[0], _STEP * self._atoms(mu[0]).temperature
        along = space.integrate((1 - self._response(phi, mu[0])[1]) * self.sampled(phi))
        gain = (self._share(mu[0], field) - self._share(mu[0] - step, field)) / step
        return self.free * space.collect(along)[None], -gain / (2 * self.problem.atom_factor)

    def preconditioner(self, phi: Array, mu: Array, *, phase: bool = False) -> Operator:
        return self.held(self.mean_field(phi, mu[0])).preconditioner(phi, mu)

    def _response(self, phi: Array, mu: float) -> tuple[Array, Array]:
        """The cloud's mean field, and its derivative by mu."""
        felt, step = self.mean_field(phi, mu), _STEP * self._atoms(mu).temperature
        return felt, np.asarray((felt - self.mean_field(phi, mu - step)) / step)
