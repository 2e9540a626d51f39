"""Random quenches and drives in 1d to 3d, each for this solver and for the plane waves."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from plane_waves import Gas

import bec_dolfinx as bec

KINDS = (
    "trap quench",
    "coupling quench",
    "modulation",
    "shaking",
    "obstacle",
    "imprint",
    "release",
    "lattice pulse",
    "mixture",
    "rotation",
    "ramp",
)
# The rows at which the two solvers are compared, after the first.
ROWS = 2
# The atoms beyond this x are measured.
EDGE = 0.3
# By the dimension and whether the gas is released: the plane waves' half-width, and their points
# for each unit of that.
_GRIDS = {(1, False): (24, 10), (1, True): (60, 10), (2, False): (11, 4.4), (2, True): (16, 4.4)}
_GRIDS |= {(3, False): (7, 2.6), (3, True): (9, 2.6)}
# Seeds from the first of these on are long runs in 1d, and from the second on runs in 3d.
LONG, SOLID = 66, 78


@dataclass(frozen=True)
class Motion:
    """A trap with a bump in it at t = 0, and what is done to it. Sizes are drawn once."""

    kind: str
    gamma: tuple[float, ...]
    kappa: float
    bump: float
    time: float
    tol: float
    numbers: tuple[float, ...] = field(repr=False)

    @property
    def dim(self) -> int:
        return len(self.gamma)

    def gamma_at(self, t: float) -> list[float]:
        a, b, c, _ = self.numbers
        factors = {
            "trap quench": (0.6 + a, 0.6 + b, 0.6 + c),
            "modulation": (1 + 0.3 * a * np.sin((1 + 3 * b) * t), 1, 1),
            "ramp": (1 + (a - 0.4) * min(t / (c + 0.2), 1),) * 3,
            "release": (0, 0, 0),
        }.get(self.kind, (1, 1, 1))
        return [g * (f if t > 0 else 1) for g, f in zip(self.gamma, factors, strict=False)]

    def kappa_at(self, t: float) -> Any:
        a, b, c, d = self.numbers
        if self.kind == "mixture":
            cross = 0.5 + 0.4 * a + 0.3 * b * (t > 0)
            return abs(self.kappa) * np.array([[1, cross], [cross, 0.9 + 0.2 * c]])
        factors = {"coupling quench": 2 * a, "modulation": 1 + 0.4 * c * np.sin((1 + 2 * d) * t)}
        return self.kappa * (factors.get(self.kind, 1) if t > 0 else 1)

    def added(self, t: float, x: Any, y: Any = 0.0, z: Any = 0.0) -> Any:
        """The potential beside the harmonic one."""
        a, b, c, d = self.numbers
        own = self.bump * np.exp(-((x - 0.7 * d) ** 2) - y**2 - z**2)
        if self.kind == "release" and t > 0:
            return 0 * x
        if self.kind in ("shaking", "mixture"):
            return own + 0.6 * c * x * np.sin((0.5 + 2 * b) * t)
        if self.kind == "obstacle":
            spot = np.exp(-((x + 2 - (0.5 + 2 * b) * t) ** 2 + y**2) / (0.3 + c))
            return own + 6 * a * np.tanh(2 * t) * spot
        if self.kind == "lattice pulse":
            return own + 8 * a * np.cos((1 + b) * x) ** 2 * (0.3 < t < 0.35 + 0.2 * c)
        return own + 0 * x

    def phase(self, x: Any, y: Any = 0.0, z: Any = 0.0) -> Any:
        a, b, c, d = self.numbers
        return 1.2 * a * np.tanh((0.5 + b) * (x - c)) + (d - 0.5) * (x + y + 0 * z)

    @property
    def terms(self) -> dict[str, float]:
        """Those that are switched on at t = 0."""
        a, _, _, d = self.numbers
        turns = self.kind == "rotation" and self.dim > 1
        return {"rotation": 0.6 * a} if turns else {"rabi": 3 * d} if self.kind == "mixture" else {}

    def snapshots(self) -> list[bec.Snapshot]:
        """By this solver."""
        keywords: dict[str, Any] = {"kappa": self.kappa_at}
        if self.kind == "mixture":
            keywords = {"couplings": self.kappa_at, "fractions": (0.7, 0.3)}
        keywords |= {name: f"{value!r}*(t>0)" for name, value in self.terms.items()}
        keywords["potential"] = lambda x, t: self.added(t, *x)
        imprint = (lambda x: self.phase(*x)) if self.kind == "imprint" else None
        model = bec.Model(self.gamma_at, **keywords)
        return list(
            bec.evolve(
                model,
                time=self.time,
                samples=ROWS + 1,
                tol=self.tol,
                imprint=imprint,
                measure=f"beyond=x>{EDGE}",
            )
        )

    def plane_waves(self, finer: float) -> tuple[Gas, list[np.ndarray]]:
        """The gas and its field at each row, with box, grid and steps scaled by `finer`."""

        def potential(t: float) -> Any:
            gamma = self.gamma_at(t)
            return lambda *x: (
                sum((g * q) ** 2 for g, q in zip(gamma, x, strict=True)) / 2 + self.added(t, *x)
            )

        wide = self.kind == "release"
        half, density = _GRIDS[self.dim, wide]
        points = 2 * round(finer**2 * half * density)
        shares = (0.7, 0.3) if self.kind == "mixture" else (1.0,)
        gas = Gas(
            [finer * half] * self.dim, [points] * self.dim, potential(0), self.kappa_at(0), shares
        )
        u = gas.polish(gas.minimise(np.exp(-sum(x**2 for x in gas.x) / 8))) + 0j
        u *= np.exp(1j * self.phase(*gas.x)) if self.kind == "imprint" else 1
        vars(gas).update(self.terms)
        # Splitting is resonant unless a step turns the fastest wave by less than pi.
        step = min(
            2.5 / sum((k**2).max() / 2 for k in gas.k), (0.004 if self.dim < 3 else 0.02) / finer**2
        )
        fields, rows = [u], np.linspace(0, self.time, ROWS + 1)
        jumps = {
            "lattice pulse": (0.3, 0.35 + 0.2 * self.numbers[2]),
            "ramp": (self.numbers[2] + 0.2,),
        }
        times = sorted({*rows, *(t for t in jumps.get(self.kind, ()) if t < self.time)})
        for first, last in pairwise(times):
            # Yoshida's substeps reach outside a step, but must not cross a jump.
            def inside(t: float, first: float = first, last: float = last) -> float:
                return float(np.clip(first + t, first + 1e-13, last - 1e-13))

            steps = int((last - first) / step) + 1
            u = gas.evolve(
                u,
                last - first,
                steps,
                lambda t: potential(inside(t)),
                lambda t: self.kappa_at(inside(t)),
            )
            fields += [u] * (last in rows)
        return gas, fields


def draw(seed: int) -> Motion:
    """Up to `LONG`, every third is in 2d."""
    rng = np.random.default_rng([15, seed])
    dim, kind = 1 + (seed % 3 == 2), KINDS[seed % len(KINDS)]
    dim = 3 if seed >= SOLID else 1 if seed >= LONG else dim
    kind = "trap quench" if (kind, dim) == ("rotation", 1) else kind
    gamma = (1.0, round(float(rng.choice([1, rng.uniform(1, 1.8)])), 3), 1.3)[:dim]
    kappa = (
        round(10 ** rng.uniform(0, 2.2), 2)
        if rng.uniform() < 0.85
        else round(-rng.uniform(0, 2.5), 2)
    )
    bump = round(rng.uniform(-2, 5), 2) * (rng.uniform() < 0.4)
    time = round(rng.uniform(1, 8 if dim == 1 else 2.5) / (1 + (kind == "release")), 2)
    tol = float(rng.choice([1e-2, 1e-3, 1e-4, 1e-4, 1e-5, 1e-6]))
    if seed >= SOLID:
        time, tol = round(time / 2, 2), max(tol, 1e-4)
    elif seed >= LONG:
        # So loose a tolerance keeps the step at the bound of its resonance throughout.
        kind = ("trap quench", "coupling quench", "imprint", "ramp")[seed % 4]
        time, tol = round(rng.uniform(25, 50), 2), float(rng.choice([1e-2, 1e-3]))
    return Motion(kind, gamma, kappa, bump, time, tol, tuple(map(float, rng.uniform(size=4))))
