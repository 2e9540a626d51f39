"""A condensate and its Hartree-Fock cloud in a round trap, by other means than the package's.

The condensate is a series of sines in r psi, found by Newton's method. The cloud is Bose's series,
less the atoms that could escape, summed over many thousand shells. hbar = m = k = 1.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq, root
from scipy.special import factorial, gamma, gammaincc, zeta


def bose(energy: np.ndarray, top: float = np.inf) -> np.ndarray:
    """Li_3/2(exp(-energy)), for the atoms whose whole energy is under a top."""
    j, orders = np.arange(24), np.arange(1, 400 if top < 3 else 41)[:, None]
    near = gamma(-0.5) * energy**0.5 + np.polyval((zeta(1.5 - j) / factorial(j))[::-1], -energy)
    terms = np.exp(-orders * energy) / orders**1.5
    escaping = (terms * gammaincc(1.5, orders * np.maximum(top - energy, 0))).sum(axis=0)
    return np.where(energy < 1, near, terms.sum(axis=0)) - escaping


class RoundGas:
    """Args:
    g, atoms: The coupling between two atoms, and their number.
    inner, outer: The radii within which the condensate and the cloud lie.
    escape: The energy with which an atom leaves.
    """

    def __init__(
        self,
        potential: Callable,
        g: float,
        atoms: float,
        temperature: float,
        inner: float,
        outer: float,
        escape: float = np.inf,
        points: int = 160,
    ) -> None:
        self.g, self.atoms, self.temperature, self.escape = g, atoms, temperature, escape
        self.r, waves = inner * np.arange(1, points) / points, np.pi * np.arange(1, points) / inner
        sines = np.sin(np.outer(self.r, waves)) * (2 / points) ** 0.5
        self.single = sines * waves**2 / 2 @ sines + np.diag(potential(self.r))
        shells = 150 * points
        self.shells = np.append(
            np.linspace(0, inner, shells + 1), np.linspace(inner, outer, shells)[1:]
        )
        middles = (self.shells[1:] + self.shells[:-1]) / 2
        self.middles, self.volumes = middles, 4 * np.pi * middles**2 * np.diff(self.shells)
        self.spread = np.sin(np.outer(middles[:shells], waves)) @ sines * (2 / points) ** 0.5
        self.spread /= middles[:shells, None]
        self.there, self.here, self.cell = (
            potential(middles),
            potential(self.r),
            4 * np.pi * inner / points,
        )

    def cloud(self, mu: float) -> Callable[[np.ndarray], np.ndarray]:
        """n_T as a function of V + 2 g n_c."""
        top = (self.escape - mu) / self.temperature
        roots = min(top, 60) ** 0.5 * np.sin(np.linspace(0, np.pi / 2, 1500)) ** 2
        n = (self.temperature / (2 * np.pi)) ** 1.5 * bose(roots**2, top)
        levels = mu + self.temperature * roots**2 - 2 * self.g * n
        fine = np.linspace(0, 1499, 150_000)
        n, levels = (CubicSpline(np.arange(1500), each)(fine) for each in (n, levels))
        return lambda level: np.interp(level, levels, n, right=0)

    def thermal(self, mu: float, u: np.ndarray) -> np.ndarray:
        """The thermal atoms in each shell, beside a condensate with r psi = u."""
        felt = self.there.copy()
        felt[: len(self.spread)] += 2 * self.g * (self.spread @ u) ** 2
        return self.cloud(mu)(felt) * self.volumes

    def lowest_level(self) -> float:
        """The mu at which a condensate forms."""

        def excess(mu: float) -> float:
            felt = 2 * self.g * self.cloud(mu)(self.here)
            return np.linalg.eigvalsh(self.single + np.diag(felt))[0] - mu

        bare = np.linalg.eigvalsh(self.single)[0]
        return brentq(
            excess, bare - 1e-6, bare + 6 * self.g * self.temperature**1.5 / 15 + 1e-6, xtol=1e-12
        )

    def solve(self, psi: Callable, mu: float) -> dict[str, float]:
        """The numbers of the solution near a guess, or of the thermal gas if that is stable."""
        u, level = 0 * self.r, self.lowest_level()
        if self.thermal(level, u).sum() > self.atoms:
            mu = brentq(
                lambda mu: self.thermal(mu, u).sum() - self.atoms,
                level - 40 * self.temperature,
                level,
                xtol=1e-12,
            )
        else:
            unit = (self.atoms / self.cell) ** 0.5

            def residual(x: np.ndarray) -> np.ndarray:
                u, mu = unit * x[:-1], x[-1]
                n = (u / self.r) ** 2
                field = self.g * (n + 2 * self.cloud(mu)(self.here + 2 * self.g * n)) - mu
                atoms = self.cell * u @ u + self.thermal(mu, u).sum()
                return np.append((self.single @ u + field * u) / unit, atoms / self.atoms - 1)

            self.cloud = lru_cache(4)(self.cloud)
            start = np.append(self.r * psi(self.r) * self.atoms**0.5 / unit, mu)
            x = root(residual, start, tol=1e-13).x
            u, mu = unit * x[:-1], x[-1]
        cloud, condensed = self.thermal(mu, u), self.cell * u @ u
        return {
            "mu": mu,
            "fraction": condensed / self.atoms,
            "rms": (self.cell * u**2 @ self.r**2 / 3 / (condensed or 1)) ** 0.5,
            "thermal rms": (cloud @ self.middles**2 / 3 / cloud.sum()) ** 0.5,
        }
