"""Random dipolar gases in harmonic traps, and what plane waves find for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from plane_waves import Array, Gas, harmonic, lhy
from scipy import fft

KINDS = ("repelling", "tilted", "metastable", "negative", "fluctuations", "flat", "metastable")
# Plane waves take minutes for a row of droplets, so only one gas in so many is a cigar.
_CIGARS = 14
# The fraction of the largest wave number past which a resolved field has next to nothing.
_TOP = 0.8


@dataclass(frozen=True)
class DipolarTrap:
    """One gas."""

    kind: str
    gamma: tuple[float, ...]
    kappa: float
    dipolar: float
    polarisation: tuple[float, ...]
    lhy: float
    tol: float

    @property
    def model(self) -> dict[str, Any]:
        """The arguments of `Model`."""
        names = ("gamma", "kappa", "dipolar", "polarisation")
        return {name: getattr(self, name) for name in names} | {"lhy": self.lhy or None}

    def gas(self, box: Sequence[float], wavenumbers: Array, atoms: float = 1.0) -> Gas:
        """On a grid that holds these wave numbers, with so many times the atoms."""
        counts = np.ceil(2 * np.multiply(box, wavenumbers) / np.pi).astype(int)
        return Gas(
            box,
            [fft.next_fast_len(int(count)) for count in counts],
            harmonic(*self.gamma),
            atoms * self.kappa,
            local=lhy(atoms**1.5 * self.lhy) if self.lhy else None,
            dipolar=atoms * self.dipolar,
            axis=self.polarisation,
        )

    def nearest(
        self, field: Callable[[Array], Array], box: Array
    ) -> dict[str, tuple[float, float]]:
        """The numbers of the minimum that a shaken field leads to, each with its doubt.

        Args:
            box: Half-widths at which the field has died away.
        """
        residual = 3e-7 if self.kind == "cigar" else 1e-8
        wavenumbers, reports, last = wavenumbers_of(field, box, 1e-5), [], None
        for wider, finer in ((1.0, 1.0), (1.12, 1.12)):
            gas = self.gas(wider * box, finer * wavenumbers)
            u = gas.resample(*last) if last else _shaken(on_grid(field, gas))
            last = gas, gas.minimise(u, residual, 300)
            report = gas.report(last[1])
            report |= dict(zip("xyz", report["rms"], strict=True))
            reports.append(report)
        # E is stationary, but the others feel what the descent has left.
        left = {name: 5 * gas.misfit * abs(report[name]) for name in ("mu", *"xyz")}
        return {
            name: (report[name], abs(report[name] - reports[0][name]) + left.get(name, 0.0))
            for name in ("energy", *left)
        }

    def lowest_energy(self, box: Array, wavenumbers: Array, seed: int) -> float:
        """The best of a wide cloud, a needle and two random starts, on a rough grid."""
        gas, rng = self.gas(box, wavenumbers), np.random.default_rng(seed)
        squares = [(x / half) ** 2 for x, half in zip(gas.x, box, strict=True)]
        cloud = np.exp(-4 * sum(squares))
        needle = cloud * np.exp(-40 * (squares[0] + squares[1]))
        starts = [
            cloud,
            needle,
            *(cloud * rng.uniform(size=cloud.shape[:2])[..., None] ** 4 for _ in "ab"),
        ]
        return min(gas.report(gas.minimise(u, 2e-3, 100))["energy"] for u in starts)

    def survives(self, gas: Gas, u: Array) -> Array | None:
        """The minimum near a field, or None if it shrinks to the grid's spacing."""
        u = _shaken(u)
        for _ in range(40):
            u = gas.minimise(u, 1e-5, 25)
            power = np.abs(gas.to_waves(u)) ** 2
            high = sum(np.abs(k) > _TOP * np.abs(k).max() for k in gas.k) > 0
            if (power * high).sum() > 1e-3 * power.sum():
                return None
            if gas.misfit < 1e-5:
                break
        return u


def on_grid(field: Callable[[Array], Array], gas: Gas) -> Array:
    points = np.stack(np.broadcast_arrays(*gas.x), axis=-1)
    return field(points.reshape(-1, 3)).reshape(points.shape[:3])


def _shaken(u: Array) -> Array:
    """With noise of no symmetry, so that a descent leaves a saddle."""
    return u * (1 + 1e-3 * np.random.default_rng(0).normal(size=u.shape))


def wavenumbers_of(field: Callable[[Array], Array], box: Array, part: float) -> Array:
    """Along each axis, that past which the field's spectrum is under a part of its peak."""
    along = np.outer(np.linspace(0, box[0], 100), [1, 0, 0])
    found, peak = [], along[field(along).argmax()]
    for axis, half in enumerate(box):
        points = np.tile(peak, (256, 1))
        points[:, axis] = np.linspace(-half, half, 256, endpoint=False)
        spectrum = np.abs(fft.rfft(field(points)))
        found.append(np.pi / half * np.flatnonzero(spectrum > part * spectrum.max()).max())
    return np.array(found)


def random_trap(seed: int) -> DipolarTrap:
    """About half are round. Some have too many atoms and collapse, and the cigars hold droplets."""
    rng, kind = np.random.default_rng([14, seed]), KINDS[seed % len(KINDS)]
    kind = "cigar" if seed % _CIGARS == _CIGARS - 1 else kind
    gamma = (1.0, 1.0 if seed % 2 else rng.uniform(1.1, 2), np.exp(rng.uniform(-0.7, 1.4)))
    dipolar, direction, fluctuations = 10 ** rng.uniform(1.3, 3), (0.0, 0.0, 1.0), 0.0
    kappa = dipolar * rng.uniform(1, 2)
    if kind == "tilted":
        direction = (rng.uniform(0.2, 1), rng.choice([0, 0.5]), rng.choice([0, 1]))
        kappa = dipolar * rng.uniform(0.9, 1.5)
    elif kind == "metastable":
        dipolar = 10 ** rng.uniform(1.2, 2.3)
        kappa = dipolar * rng.uniform(0, 0.9)
    elif kind == "negative":
        dipolar = -(10 ** rng.uniform(1, 2.3))
        kappa = -dipolar * rng.uniform(1.2, 3)
    elif kind == "fluctuations":
        dipolar = 10 ** rng.uniform(2.3, 3)
        kappa, fluctuations = dipolar * rng.uniform(0.6, 0.9), dipolar * rng.uniform(0.6, 1.5)
    elif kind == "flat":
        gamma, dipolar = (1.0, 1.0, rng.uniform(5, 10)), 10 ** rng.uniform(1.8, 2.4)
        kappa = dipolar * rng.uniform(0, 0.3)
    elif kind == "cigar":
        gamma, dipolar = (1.0, rng.uniform(2.5, 3.5), rng.uniform(3, 4.5)), rng.uniform(500, 800)
        kappa, fluctuations = (
            dipolar * rng.uniform(0.66, 0.74),
            dipolar**1.5 * rng.uniform(0.01, 0.014),
        )
    numbers = [round(float(x), 2) for x in (*gamma, kappa, dipolar, *direction, fluctuations)]
    tol = 10.0 ** -int(rng.integers(4, 6 if kind == "cigar" else 8))
    return DipolarTrap(
        kind, tuple(numbers[:3]), *numbers[3:5], tuple(numbers[5:8]), numbers[8], tol
    )
