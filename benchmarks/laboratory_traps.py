"""Seeded random deep lattices and leaky traps, with their states from plane waves.

Nothing here imports bec_dolfinx, or uses its results.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from plane_waves import Gas
from scipy import fft
from scipy.optimize import brentq


@dataclass(frozen=True)
class Problem:
    """One problem.

    Attributes:
        model: The arguments of bec.Model.
        references: Gives one or more results by name, each of which must lie in the error bars,
            with `doubt`, their own errors. It gives none if the well overflows.
        depth: For a leaky trap, the height of the way out.
        overflows_at: Gives the part of the depth that mu reaches at a coupling.
        several_wells: It leaks, but its depth is that of whichever well is fullest.
        binds_size: Whether its size should meet the tolerance too, as a lattice's should.
    """

    kind: str
    model: dict
    tol: float
    references: Callable[[], list[dict]] = field(repr=False)
    depth: float | None = None
    overflows_at: Callable[[float], float] | None = field(default=None, repr=False)
    several_wells: bool = False
    binds_size: bool = True


def spread(rng: np.random.Generator, low: float, high: float) -> float:
    """Uniform in the logarithm, to four digits."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.4g}")


def ground_state(box, steps, potential, kappa, start, centre=None) -> dict:
    """mu, E and the total rms size on two grids, the finer one's with their difference."""
    results, before = [], None
    for finer, wider in ((1.0, 1.0), (1.3, 1.05)):
        sizes = [wider * size for size in box]
        points = [
            fft.next_fast_len(int(2 * finer * s / h)) for s, h in zip(sizes, steps, strict=True)
        ]
        gas = Gas(sizes, points, potential, kappa=kappa, centre=centre)
        psi = start(*gas.x) if before is None else gas.resample(*before)
        # A deep lattice can leave a site with the wrong sign.
        for tol in (1e-6, 1e-8, 1e-11):
            psi = gas.minimise(np.abs(psi) if tol > 1e-10 else psi, tol=tol)
        report, before = gas.report(psi), (gas, psi)
        results.append({"mu": report["mu"], "energy": report["energy"]})
        results[-1]["size"] = math.hypot(*report["rms"])
    return results[1] | {"doubt": {k: abs(v - results[0][k]) for k, v in results[1].items()}}


def lattice_problem(seed: int) -> Problem:
    """A lattice of 3 to 60 recoil energies in a harmonic trap, along one axis or two."""
    rng = np.random.default_rng([3, seed])
    kind = ("plain", "shifted", "superlattice", "tilted", "in 2d", "plain", "square", "cigar")[
        seed % 8
    ]
    dim = {"in 2d": 2, "square": 2, "cigar": 3}.get(kind, 1)
    latticed = 2 if kind == "square" else 1
    k = spread(rng, *{"square": (2, 5), "cigar": (2, 5), "in 2d": (3, 10)}.get(kind, (3, 16)))
    recoils = spread(rng, 3, 60 if dim == 1 else 25)
    height = float(f"{recoils * k**2 / 2:.4g}")
    phase = round(rng.uniform(0, np.pi), 3) if kind in ("shifted", "tilted", "square") else 0.0
    second = round(height * rng.uniform(0.005, 0.2), 3) if kind == "superlattice" else 0.0
    ratio = round(rng.uniform(0.3, 0.9), 3)
    tilt = spread(rng, 0.1, 5) if kind == "tilted" else 0.0
    gamma = [1.0] * latticed + [spread(rng, 2, 10)] * (dim - latticed)
    kappa = spread(rng, 0.3, 500 if dim == 1 else 100)

    def potential(*x):
        sites = sum(height * np.sin(k * q + phase) ** 2 for q in x[:latticed])
        trap = sum((g * q) ** 2 / 2 for g, q in zip(gamma, x, strict=True))
        return sites + trap + second * np.sin(ratio * k * x[0]) ** 2 + tilt * x[0]

    text = "+".join(f"{height}*sin({k}*{q}+{phase})^2" for q in "xy"[:latticed])
    text += f"+{second}*sin({ratio}*{k}*x)^2" * bool(second) + f"+{tilt}*x" * bool(tilt)
    # Thomas-Fermi, with the coupling raised by the squeezing in a site.
    squeezed = kappa * (1.3 * recoils**0.25) ** latticed * math.prod(gamma)
    mu = ((dim + 2) * squeezed / (2, np.pi, 4 * np.pi / 3)[dim - 1]) ** (2 / (dim + 2)) / 2 + second
    box = [math.sqrt(2 * mu) / g + 5.5 / math.sqrt(g) for g in gamma]
    steps = [np.pi / k / (5 + 5.5 * recoils**0.25)] * latticed
    steps += [min(0.4 / math.sqrt(g), 0.6 / math.sqrt(mu)) for g in gamma[latticed:]]
    centre = [-tilt] + [0] * (dim - 1)

    def start(*x):
        return np.exp(
            -sum(((q - c) / size * 2) ** 2 for q, c, size in zip(x, centre, box, strict=True))
        )

    return Problem(
        f"lattice, {kind}",
        {"gamma": gamma, "potential": text, "kappa": kappa},
        spread(rng, 1e-8 if dim == 1 else 1e-6, 1e-4),
        lambda: [ground_state(box, steps, potential, kappa, start, centre)],
    )


def leaky_problem(seed: int) -> Problem:
    """A Gaussian well on a slope, from nearly empty to overflowing."""
    rng = np.random.default_rng([4, seed])
    kind = ("1d", "2d", "1d", "turned", "1d", "waveguide", "1d", "3d")[seed % 8]
    dim = {"1d": 1, "3d": 3}.get(kind, 2)
    height, waist = spread(rng, 8, 200 if dim < 3 else 40), spread(rng, 1, 3)
    slope = float(f"{rng.uniform(0.05, 0.7) * 2 * height / waist / math.sqrt(math.e):.4g}")
    across = [spread(rng, 0.5 * waist, 2 * waist) for _ in range(dim - 1)]
    guide = spread(rng, 1, 60) if kind == "waveguide" else 0.0
    angle = round(rng.uniform(0.2, 1.3), 3) if kind == "turned" else 0.0

    def along(x):
        return -height * np.exp(-2 * (x / waist) ** 2) + slope * x

    def force(x):
        return 4 * height * x / waist**2 * np.exp(-2 * (x / waist) ** 2) + slope

    def potential(x, *others):
        if guide:
            return along(x) + (guide * others[0]) ** 2 / 2
        beam = np.exp(-2 * sum((q / w) ** 2 for q, w in zip(others, across, strict=True)))
        return (along(x) - slope * x) * beam + slope * x

    bottom, top = brentq(force, -waist / 2, 0), brentq(force, -9 * waist, -waist / 2)
    floor, depth = along(bottom), along(top) - along(bottom)
    length = bottom - top
    widths = [math.sqrt(2 * depth) / guide + 1 / math.sqrt(guide)] if guide else across
    kappa = float(f"{spread(rng, 0.003, 1.5) * depth * length * math.prod(widths):.4g}")

    def solve(kappa, wall):
        """With the potential rising steeply from `wall` on, and level where a period ends."""
        rate = math.sqrt(2 * depth)
        ends = (wall - 0.6 * length - 4 / rate, bottom + 1.3 * length + 8 / rate)
        box = [
            (ends[1] - ends[0]) / 2,
            *(1.7 * w + (3 / math.sqrt(guide) if guide else 6 / rate) for w in widths),
        ]
        steps = [min(0.55 / rate, waist / 8)] + [
            min(0.55 / rate, 0.35 / math.sqrt(guide) if guide else w / 8) for w in widths
        ]

        def walled(x, *others):
            past = np.maximum(wall - x, 0) / (0.15 * length)
            return potential(x, *others) + 1.5 * slope * 0.15 * length * past**4 / (0.1 + past**2)

        def start(x, *others):
            return np.exp(
                -(((x - bottom) / length * 2) ** 2)
                - sum((q / w * 2) ** 2 for q, w in zip(others, widths, strict=True))
            )

        return ground_state(box, steps, walled, kappa, start, [sum(ends) / 2] + [0] * (dim - 1))

    def overflows_at(kappa):
        return (solve(kappa, top)["mu"] - guide / 2 - floor) / depth

    def references():
        level = floor + overflows_at(kappa) * depth
        if level >= floor + depth:
            return []
        turning = brentq(lambda x: along(x) - level, top - 2 * height / slope - 9 * waist, top)
        # At the barrier's far side, and a little inside it; no farther than the field goes.
        airy = (2 * abs(force(turning))) ** (-1 / 3)
        walls = {max(x, top - 4 * length) for x in (turning, min(turning + airy / 2, top))}
        return [solve(kappa, wall) for wall in walls]

    u, v = "x", "y"
    if angle:
        u, v = f"(cos({angle})*x+sin({angle})*y)", f"(cos({angle})*y-sin({angle})*x)"
    sides = "".join(f"-2*({q}/{w})^2" for q, w in zip((v, "z"), across, strict=False))
    text = f"-{height}*exp(-2*({u}/{waist})^2{'' if guide else sides})+{slope}*{u}"
    text += f"+({guide}*y)^2/2" * bool(guide)
    model = {"potential": text, "dim": dim, "kappa": kappa}
    tol = spread(rng, 1e-8 if dim == 1 else 1e-6, 1e-4)
    return Problem(f"leaky, {kind}", model, tol, references, depth, overflows_at)


def wells_problem(seed: int) -> Problem:
    """Tweezers, or a lattice in a Gaussian well, on a slope. The gas is far from escaping any."""
    rng = np.random.default_rng([5, seed])
    kind = ("tweezers", "lattice", "tweezers in 2d", "lattice")[seed % 4]
    dim, height = 1 + (kind == "tweezers in 2d"), spread(rng, 40, 150)
    if kind == "lattice":
        waist, k, phase = spread(rng, 5, 15), spread(rng, 1, 3), round(rng.uniform(0, np.pi), 3)
        half, step = 1.3 * waist, 0.4 / math.sqrt(2 * height)
        text = f"-{height}*exp(-2*(x/{waist})^2)*cos({k}*x+{phase})^2"
    else:
        count, waist = rng.integers(2, 6), spread(rng, 1, 2)
        places = 4 * waist * (np.arange(count) - (count - 1) / 2 + rng.uniform(-0.1, 0.1, count))
        places = np.column_stack([places, waist * rng.uniform(-1, 1, count)]).round(3)[:, :dim]
        heights = (height * rng.uniform(0.85, 1, count)).round(2)
        half, step = (2 * count + 1) * waist, 0.55 / math.sqrt(2 * height)
        text = ""
        for depth, place in zip(heights, places, strict=True):
            square = "+".join(f"({q}-({c}))^2" for q, c in zip("xy", place, strict=False))
            text += f"-{depth}*exp(-2*({square})/{waist}^2)"
    slope = float(f"{rng.uniform(0.02, 0.25) * height / half:.4g}")
    kappa = float(f"{spread(rng, 0.005, 0.1) * height * waist**dim:.4g}")

    def potential(*x):
        if kind == "lattice":
            wells = height * np.exp(-2 * (x[0] / waist) ** 2) * np.cos(k * x[0] + phase) ** 2
        else:
            squares = [sum((q - c) ** 2 for q, c in zip(x, p, strict=True)) for p in places]
            wells = sum(
                h * np.exp(-2 * s / waist**2) for h, s in zip(heights, squares, strict=True)
            )
        return slope * x[0] - wells

    def start(*x):
        return np.maximum(-potential(*x) / height - 0.3, 0)

    # The box ends long before the slope falls to mu, so it needs no wall.
    box = [half, 3.5 * waist][:dim]
    return Problem(
        f"wells, {kind}",
        {"potential": f"{text}+{slope}*x", "dim": dim, "kappa": kappa},
        spread(rng, 1e-8 if dim == 1 else 1e-6, 1e-4),
        lambda: [ground_state(box, [step] * dim, potential, kappa, start)],
        several_wells=True,
    )
