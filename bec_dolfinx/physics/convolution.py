"""An interaction at a distance, as the solvers and the planner need to know it."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.pointwise import evaluate
from bec_dolfinx.physics.energy import ATOM_FACTOR, Energy, symbols_in
from bec_dolfinx.physics.terms.kernel import Kernel
from bec_dolfinx.physics.terms.term import Expr

# Every wave number that matters, 200 to a decade. The ends stand for long waves and short ones.
WAVENUMBERS = np.geomspace(1e-6, 1e6, 2401)
LONG_WAVES, SHORT_WAVES = WAVENUMBERS[:1], WAVENUMBERS[-1:]


@dataclass(frozen=True, eq=False)
class Convolution:
    """The energy density coupling/2 s (U * s), where s is the weighted sum of the densities.

    Attributes:
        symbol: What stands for U * s in the energy.
        weights: One for each component that has channels.
    """

    symbol: Expr
    kernel: Kernel
    weights: Array
    coupling: float

    def softest(self, wavenumbers: Array = WAVENUMBERS) -> float:
        """The value of U that gives the least energy, among these waves in any direction."""
        values = self._extremes(wavenumbers)
        return float(values.min() if self.coupling > 0 else values.max())

    @property
    def strongest_attraction(self) -> float:
        """For one component, the kappa that would just make up for the softest wave."""
        return float(-self.coupling * self.softest() * self.weights[0] ** 2)

    @property
    def roton(self) -> float | None:
        """The wave number whose ripple lowers the energy most, if that is not the longest one."""
        if self.kernel.scale_free:
            return None
        energies = (self.coupling * self._extremes(WAVENUMBERS)).reshape(2, -1).min(axis=0)
        lowest = int(energies.argmin())
        return (
            float(WAVENUMBERS[lowest])
            if energies[lowest] < min(0, *(1 + 1e-6) * energies[[0, -1]])
            else None
        )

    @property
    def largest(self) -> float:
        """The largest size of U."""
        return float(np.abs(self._extremes(WAVENUMBERS)).max())

    def _extremes(self, wavenumbers: Array) -> Array:
        across, along = self.kernel.parts(LONG_WAVES if self.kernel.scale_free else wavenumbers)
        if wavenumbers is SHORT_WAVES and not self.kernel.scale_free:
            # A tail that dies away as 1 / k or faster collapses no gas, whatever its sign.
            decades = np.abs(self.kernel.parts(WAVENUMBERS[-400:])[0]).reshape(2, -1).max(axis=1)
            across = across * (8 * decades[1] > decades[0])
        return np.append(across, across + along)

    def along(self, axis: int) -> float:
        """U for a short wave that runs along a Cartesian axis."""
        across, along = self.kernel.parts(SHORT_WAVES)
        return float(across[0] + along[0] * self.direction(3)[axis] ** 2)

    def direction(self, dim: int) -> Array:
        """The kernel's direction with this many parts; zero if it has none."""
        return np.append(self.kernel.direction, np.zeros(dim))[:dim]

    @property
    def favours_needles(self) -> bool:
        """Whether long waves cost the most when they run along the kernel's direction."""
        return bool(self.coupling * self.kernel.parts(LONG_WAVES)[1][0] > 0)

    def gaussian_mean(self, widths: Array) -> Array:
        """The mean of U over the spectrum of the density of Gaussians with (..., dim) widths."""
        direction = self.direction(widths.shape[-1])
        if self.kernel.scale_free:
            squares = np.minimum(widths / widths.min(axis=-1, keepdims=True), 1e6)[..., None] ** 2
            # An ellipsoid's depolarisation factors, by the trapezoidal rule in the logarithm.
            s = np.exp(np.arange(-20.0, 45.0, 0.8))
            factors = s / (s + squares) / np.sqrt(1 + s / squares).prod(axis=-2, keepdims=True)
            cosines = factors.sum(axis=-1) @ direction**2 / factors.sum(axis=(-2, -1))
            across, along = self.kernel.parts(0.0)
            return np.asarray(across + along * cosines)
        nodes, weights = hermegauss(12)
        points, shares = (
            np.array(list(product(x, repeat=len(direction)))) for x in (nodes, weights)
        )
        waves = points / widths[..., None, :]
        sizes = np.maximum(np.linalg.norm(waves, axis=-1), LONG_WAVES)
        across, along = self.kernel.parts(sizes)
        values = across + along * (waves @ direction / sizes) ** 2
        return np.asarray(np.average(values, axis=-1, weights=shares.prod(axis=1)))


def convolutions_of(energy: Energy, values: Mapping[Expr, Any]) -> list[Convolution]:
    """The convolutions in what `energy_of` gives.

    Raises:
        InputError: If one does not enter as an interaction between pairs of atoms.
    """
    if not energy.convolved:
        return []
    keys = sorted(symbols_in(*energy.pair_weights, *energy.channels), key=lambda key: key.count())
    rng = np.random.default_rng(0)
    trial = {key: rng.uniform(0.5, 2, 4) for key in keys} | {ATOM_FACTOR: 1.0}
    trial |= {key: values[key] for key in energy.given if not callable(values[key])}
    squares = np.reshape([trial[key] ** 2 for key in energy.channels], (energy.components, -1, 4))
    found = []
    for key, weight in zip(energy.convolved, evaluate(energy.pair_weights, trial, 4), strict=True):
        kernel, weights = values[key]
        source = weights @ squares.sum(axis=1)
        coupling = float(2 * weight @ source / (source @ source or 1.0))
        if not np.allclose(2 * weight, coupling * source, 1e-10, 0):
            raise InputError(
                "a convolution must be multiplied by its own source and a constant, as in "
                "g / 2 * at.density * at.convolution(kernel)"
            )
        found.append(Convolution(key, kernel, weights, coupling))
    return found
