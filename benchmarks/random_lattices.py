"""Random rotating gases in 2d, and the lowest states that plane waves find for them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from plane_waves import Array, Gas
from scipy import fft

STARTS = 16
# The largest wave number, over that of the flow at the edge plus that of the healing length.
ROUGH, FINE, FINER = 1.3, 2.1, 2.6
# Rough energies this near to the least, relatively, are compared again on the fine grid.
CLOSE = 3e-4


@dataclass(frozen=True)
class Lattice:
    """A gas in V = (x^2 + gamma_y^2 y^2) / 2 + quartic rho^4."""

    gamma_y: float
    quartic: float
    kappa: float
    rotation: float
    tol: float = 1e-6

    @property
    def kind(self) -> str:
        return "quartic" if self.quartic else "round" if self.gamma_y == 1 else "elliptic"

    @property
    def model(self) -> dict[str, Any]:
        """The arguments of `Model`."""
        potential = f"{self.quartic}*(x^2+y^2)^2" if self.quartic else None
        names = {"kappa": self.kappa, "rotation": self.rotation, "potential": potential}
        return {"gamma": (1.0, self.gamma_y)} | names

    def potential(self, x: Array, y: Array) -> Array:
        return (x**2 + (self.gamma_y * y) ** 2) / 2 + self.quartic * (x**2 + y**2) ** 2

    def depth(self, x: Array, y: Array) -> Array:
        """kappa n in the Thomas-Fermi limit of a gas that turns as a rigid body."""
        return self._cloud[0] - self._centrifugal(x, y)

    @property
    def feynman(self) -> float:
        """The vortices that Feynman's density puts inside the cloud's edge."""
        return self.rotation * float(self._cloud[1].prod())

    def gas(self, fineness: float, margin: float = 3.0) -> Gas:
        radii, deepest = self._cloud[1], self._cloud[2]
        wavenumber = fineness * (self.rotation * radii.max() + np.sqrt(2 * deepest) + 1)
        points = [fft.next_fast_len(round(2 * (r + margin) * wavenumber / np.pi)) for r in radii]
        return Gas(radii + margin, points, self.potential, self.kappa, rotation=self.rotation)

    def start(self, gas: Gas, seed: int, number: int) -> Array:
        """A shaken patch of a triangular lattice, which stops short of the edge."""
        rng = np.random.default_rng([seed, number])
        spacing = np.sqrt(2 * np.pi / (np.sqrt(3) * self.rotation))
        i, j = np.mgrid[-15:16, -15:16].reshape(2, -1) + rng.uniform(size=(2, 1))
        sites = spacing * (i + j * np.exp(1j * np.pi / 3)) * np.exp(2j * np.pi * rng.uniform())
        radii = self._cloud[1]
        count = round(self.feynman - (0.9 + 1.8 * number / (STARTS - 1)) * self.feynman**0.5)
        sites = sites[np.argsort(np.hypot(sites.real / radii[0], sites.imag / radii[1]))]
        sites = sites[: max(count, 0)]
        sites = sites + 0.1 * spacing * (rng.normal(size=(len(sites), 2)) @ [1, 1j])
        x, y = gas.x
        u = np.sqrt(np.logaddexp(0, self.depth(x, y))) + 0j
        for site in sites:
            offset = x + 1j * y - site
            u *= offset / np.sqrt(abs(offset) ** 2 + 1 / self._cloud[2])
        return u

    def lowest_energy(self, seed: int) -> float:
        """The best of the starts. The close ones are ranked on a finer grid."""
        rough, fine = self.gas(ROUGH, 2.5), self.gas(FINE)
        fields = [rough.minimise(self.start(rough, seed, n), 2e-5, 1500) for n in range(STARTS)]
        found = sorted((rough.report(u)["energy"], n) for n, u in enumerate(fields))
        close = [n for energy, n in found[:4] if energy < found[0][0] + CLOSE * abs(found[0][0])]
        finished = (fine.minimise(fine.resample(rough, fields[n]), 3e-6, 1000) for n in close)
        return min(fine.report(u)["energy"] for u in finished)

    def nearest(self, field: Callable[[Array], Array]) -> dict[str, tuple[float, float]]:
        """The numbers of the minimum that is nearest to a field, each with its doubt."""
        reports = []
        for gas in (self.gas(FINE, 3.5), self.gas(FINER, 4.0)):
            points = np.stack(np.broadcast_arrays(*gas.x), axis=-1)
            u = field(points.reshape(-1, 2)).reshape(points.shape[:2])
            report = gas.report(gas.minimise(u, 1e-8, 800))
            reports.append(report | {"size": np.hypot(*report["rms"])})
        names = ("energy", "mu", "angular_momentum", "size")
        # E is stationary, but the others feel what the descent has left.
        left = {name: gas.misfit * abs(reports[1][name]) * (name != "energy") for name in names}
        return {n: (reports[1][n], abs(reports[1][n] - reports[0][n]) + 3 * left[n]) for n in names}

    def _centrifugal(self, x: Array, y: Array) -> Array:
        return self.potential(x, y) - self.rotation**2 * (x**2 + y**2) / 2

    @cached_property
    def _cloud(self) -> tuple[float, Array, float]:
        """The Thomas-Fermi level, the two radii, and the depth."""
        line = np.linspace(-20, 20, 401)
        values = self._centrifugal(line[:, None], line)
        rising = np.sort(values, axis=None)
        sums = self.kappa / (line[1] - line[0]) ** 2 + np.cumsum(rising)
        level = float((sums / np.arange(1, rising.size + 1)).min())
        radii = [line[(values < level).any(axis=other)].max() for other in (1, 0)]
        return level, np.array(radii), level - rising[0]


def random_lattice(seed: int) -> Lattice:
    """One with up to about 40 vortices: round, elliptic, or with a quartic part."""
    rng = np.random.default_rng([13, seed])
    wanted = rng.uniform(3, 46)
    while True:
        gamma_y = round(rng.uniform(1.02, 1.4), 2) if seed % 3 == 1 else 1.0
        quartic = round(10 ** rng.uniform(-2.3, -1), 4) if seed % 3 == 2 else 0.0
        kappa = round(10 ** rng.uniform(1.7, 3.1))
        rotation = round(rng.uniform(0.4, 1.6 if quartic else 0.95), 3)
        lattice = Lattice(gamma_y, quartic, kappa, rotation, 10.0 ** -int(rng.integers(5, 8)))
        if abs(lattice.feynman - wanted) < 2:
            return lattice
