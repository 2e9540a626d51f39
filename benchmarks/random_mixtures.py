"""Seeded random mixtures in 1d and 2d, and their lowest states from plane waves.

Nothing here imports bec_dolfinx.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from laboratory_traps import spread
from plane_waves import Array, Gas
from scipy import fft

# The random starts of the plane-wave solver for each component, by the dimension.
STARTS = {1: 20, 2: 8}


@dataclass(frozen=True)
class Mixture:
    """One problem.

    Attributes:
        model: The arguments of bec.Model.
        gas: Gives the same on a grid that is so many times finer than a rough one.
    """

    kind: str
    model: dict
    tol: float
    gas: Callable[[float], Gas] = field(repr=False)

    def lowest_energy(self, seed: int) -> float:
        """The least that is reached from smooth random fields of many wavelengths."""
        rough, fine, found = self.gas(1.0), self.gas(1.5), []
        rng = np.random.default_rng([7, seed])
        cloud = np.exp(
            -sum((2 * x / half) ** 2 for x, half in zip(rough.x, rough.box, strict=True))
        )
        for _ in range(STARTS[rough.dim] * rough.count):
            cut = spread(rng, 1.5, 12)
            damping = np.exp(
                -sum((k * half / cut) ** 2 for k, half in zip(rough.k, rough.box, strict=True))
            )
            noise = rough.from_waves(damping * rough.to_waves(rng.normal(size=rough.V.shape))).real
            u = cloud * np.exp(1.5 * noise / noise.std())
            for tol in (1e-2, 1e-5):
                u = rough.minimise(np.abs(u), tol, 1500)
            found.append((rough.gradient(u)[1], u))
        found.sort(key=lambda pair: pair[0])
        distinct = [
            u
            for (e, u), (before, _) in zip(found, [(-np.inf, 0), *found], strict=False)
            if e > before + 1e-7
        ]
        return min(
            fine.gradient(fine.minimise(fine.resample(rough, u), 1e-6))[1] for u in distinct[:3]
        )

    def nearest(self, fields: Callable[[Array], Array]) -> dict[str, tuple[float, float]]:
        """The numbers of the minimum nearest to fields of (n, dim) points, each with its error."""
        results = []
        for finer in (2.0, 2.6):
            gas = self.gas(finer)
            points = np.array(np.broadcast_arrays(*gas.x)).reshape(gas.dim, -1).T
            u = gas.polish(gas.minimise(fields(points).reshape(gas.V.shape), 1e-6))
            report = gas.report(u)
            numbers = {"energy": report["energy"], "mu": report["mu"]}
            for j, (own, fraction) in enumerate(zip(u, report["fractions"], strict=True), 1):
                numbers[f"mu_{j}"] = report["mus"][(j - 1) % len(report["mus"])]
                numbers[f"fraction_{j}"] = fraction
                numbers[f"size_{j}"] = math.hypot(*gas.moments(own[None] / fraction**0.5)[1])
            results.append(numbers)
        return {name: (value, abs(value - results[0][name])) for name, value in results[1].items()}


def random_mixture(seed: int) -> Mixture:
    """Immiscible for odd seeds. Any may have unequal masses and traps, wells or a Rabi coupling."""
    rng = np.random.default_rng([6, seed])
    immiscible, dim = seed % 2, 1 + seed // 2 % 2
    count = int(rng.choice([2, 2, 2, 2, 3, 3, 5 - dim]))
    own = spread(rng, 10, 300 * dim) * np.exp(rng.uniform(-1, 1, count) * rng.choice([0.05, 0.7]))
    ratios = np.eye(count)
    while True:
        for j, k in combinations(range(count), 2):
            between = (
                (1 + spread(rng, 0.01, 1.5))
                if immiscible and rng.random() < 0.8
                else rng.uniform(-0.5, 1)
            )
            ratios[j, k] = ratios[k, j] = between
        least = np.linalg.eigvalsh(ratios)[0]
        if (least < 0) == immiscible and np.linalg.eigvalsh(np.minimum(ratios, np.eye(count)))[
            0
        ] > 0:
            break
    matrix = (ratios * np.sqrt(np.outer(own, own))).round(2)
    fractions = rng.dirichlet([2.0] * count).round(3).clip(0.02)
    fractions /= fractions.sum()
    gamma = [1.0, float(rng.choice([1.0, spread(rng, 1.02, 3)]))][:dim]
    masses = [1.0] + [spread(rng, 0.3, 3) if rng.random() < 0.4 else 1.0 for _ in range(count - 1)]
    kind = str(rng.choice(["harmonic", "harmonic", "shifted", "squeezed", "barrier", "lattice"]))
    heights = rng.uniform(-0.6, 0.6, count).round(3) * (kind in ("shifted", "squeezed"))
    height, k = spread(rng, 2, 15) * (kind in ("barrier", "lattice")), spread(rng, 0.7, 2)

    def potential(j: int, *x: Array) -> Array:
        common = np.sin(k * x[0]) ** 2 if kind == "lattice" else np.exp(-((k * x[0]) ** 2))
        trap = sum((g * q) ** 2 / 2 for g, q in zip(gamma, x, strict=True))
        return trap + height * common + heights[j] * (x[0] if kind == "shifted" else trap)

    model: dict = {"gamma": gamma, "couplings": matrix.tolist(), "masses": masses}
    if height:
        model["potential"] = f"{height}*" + (
            f"sin({k}*x)^2" if kind == "lattice" else f"exp(-({k}*x)^2)"
        )
    if heights.any():
        trap = "+".join(f"({g}*{q})^2/2" for g, q in zip(gamma, "xy", strict=False))
        model["potentials"] = [f"{h}*({'x' if kind == 'shifted' else trap})" for h in heights]
    rabi = {}
    if count == 2 and rng.random() < 0.25:
        rabi = {"rabi": spread(rng, 0.05, 5), "detuning": round(rng.uniform(-1, 1), 3)}
    model |= rabi or {"fractions": fractions.tolist()}
    most = np.abs(matrix @ fractions).max() if not rabi else own.max()
    mu = ((dim + 2) * max(most, own.max()) * math.prod(gamma) / (2, np.pi)[dim - 1]) ** (
        2 / (dim + 2)
    ) / 2
    mu, soft = mu + height / 2 + sum(gamma), math.sqrt(1 + min(heights.min(), 0))
    box = [(math.sqrt(2 * mu) / g + 3.5 / (g * min(masses) ** 0.5) ** 0.5) / soft for g in gamma]
    step = (0.6, 1.0)[dim - 1] / math.sqrt(mu * max(masses) * max(ratios.max(), 1))

    def gas(finer: float) -> Gas:
        sizes = [half * (0.85 + 0.1 * finer) for half in box]
        points = [fft.next_fast_len(int(2 * finer * half / step)) for half in sizes]
        parts = [lambda *x, j=j: potential(j, *x) for j in range(count)]
        return Gas(sizes, points, parts, matrix, fractions, masses, **rabi)

    name = f"{dim}d, {'immiscible' if immiscible else 'miscible'}"
    return Mixture(name, model, spread(rng, 1e-8, 1e-4), gas)
