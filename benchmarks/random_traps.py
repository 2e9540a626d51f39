"""Seeded random problems for the accuracy survey."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import bec_dolfinx as bec

GEOMETRIES = ("1d", "radial", "spherical", "cylindrical", "anisotropic 2d", "anisotropic 3d")
POTENTIALS = ("lattice", "bump", "double well", "ring", "power law", "step", "narrow", "tilted")
ENERGIES = ("fluctuations", "formula", "droplet", "trapped droplet", "waveguide", "cell")


@dataclass(frozen=True)
class Trial:
    """One problem, and the tolerance to ask."""

    kind: str
    model: dict[str, Any]
    tol: float
    options: dict[str, Any] = field(default_factory=dict)


def harmonic_trial(seed: int) -> Trial:
    """Ratios of gammas up to 1e3 either way, their scale from 1e-2 to 1e3, and any coupling."""
    rng = np.random.default_rng([1, seed])
    kind = GEOMETRIES[seed % len(GEOMETRIES)]
    first, second = _spread(rng, 1e-3, 1e3), _spread(rng, 1, 1e3)
    ratios = {
        "1d": [1],
        "radial": [1, 1],
        "spherical": [1, 1, 1],
        "cylindrical": [1, 1, first],
        "anisotropic 2d": [1, first],
        "anisotropic 3d": [1, second, second ** rng.uniform()],
    }[kind]
    gamma = (_spread(rng, 1e-2, 1e3) * rng.permutation(ratios)).tolist()
    draw = rng.uniform()
    if draw < 0.55:
        kappa = _spread(rng, 1e-1, 1e7)
    elif draw < 0.7:
        kappa = float(rng.choice([-1, 0, 1])) * _spread(rng, 1e-9, 1e-2)
    elif len(gamma) == 1:
        kappa = -_spread(rng, 1e-1, 1e3) * math.sqrt(gamma[0])
    else:
        nearness = 1 - _spread(rng, 1e-3, 1)
        kappa = nearness * bec.critical(bec.Model(gamma), tol=1e-5).kappa_critical
    return Trial(kind, {"gamma": gamma, "kappa": kappa}, _spread(rng, 1e-8, 1e-4))


def energy_trial(seed: int) -> Trial:
    """A further term, a self-bound state or a periodic cell, on at most two reduced axes."""
    rng = np.random.default_rng([3, seed])
    kind, options = ENERGIES[seed % len(ENERGIES)], {}
    ratio = _spread(rng, 0.1, 10)
    gamma = np.array([[1], [1, ratio], [1, 1, 1], [1, 1, ratio]][rng.integers(4)], dtype=float)
    # A droplet in Petrov's units, stretched by any length.
    atoms, length = _spread(rng, 19, 1e5), _spread(rng, 1e-2, 1e2)
    if kind == "trapped droplet":
        atoms = _spread(rng, 5, 200)
    droplet = {"kappa": -3 * atoms * length, "lhy": 2.5 * atoms**1.5 * length**2.5}
    model: dict[str, Any] = {"dim": 3, **droplet}
    if kind == "fluctuations":
        model = {"gamma": gamma, "kappa": _spread(rng, 0.1, 1e4), "lhy": _spread(rng, 0.1, 1e5)}
    elif kind == "formula":
        shape = rng.choice(["n^(5/3)", "n^3", "n^(4/3)", "n*log(1+30*n)", "n^2*log(9*n)"])
        model = {"gamma": gamma, "local_energy": f"{_spread(rng, 0.1, 1e3):.4g}*{shape}"}
    elif kind == "trapped droplet":
        model["gamma"] = np.array([1, 1, ratio]) * _spread(rng, 1e-3, 0.3) / length**2
    elif kind == "waveguide":
        model = {"gamma": [1, 1, 0], "kappa": -8.5 * (1 - _spread(rng, 1e-2, 0.97))}
        model["lhy"] = rng.choice([0, _spread(rng, 0.1, 30)])
    elif kind == "cell":
        box = [_spread(rng, 0.5, 5) for _ in range(rng.integers(1, 3))]
        waves = (
            f"{_spread(rng, 0.1, 50):.4g}*sin({rng.integers(1, 4)}*pi*{name}/{half!r}"
            f"+{rng.choice([0, 1])})"
            for name, half in zip("xy", box, strict=False)
        )
        kappa = -_spread(rng, 0.1, 4) if rng.uniform() < 0.3 else _spread(rng, 0.1, 1e3)
        model, options = {"potential": "+".join(waves), "kappa": kappa}, {"box": box}
        options["periodic"] = True
    return Trial(kind, model, _spread(rng, 1e-8, 1e-4), options)


def rough_trial(seed: int) -> Trial:
    """A 3d trap without a round symmetry, at a tolerance that lowers the degree."""
    rng = np.random.default_rng([4, seed])
    model = {
        "gamma": [1, _spread(rng, 1, 10), _spread(rng, 1, 30)],
        "kappa": _spread(rng, 0.1, 1e5),
    }
    if seed % 3:
        model = potential_trial(seed, 3).model | {"gamma": [0.1, 0.2, 0.3]}
        model["kappa"] = abs(model["kappa"])
    return Trial("rough", model, _spread(rng, 3e-5, 3e-2))


def potential_trial(seed: int, dim: int | None = None) -> Trial:
    """A trap of one of the shapes that experiments use, in 1 to 3 dimensions."""
    rng = np.random.default_rng([2, seed])
    kind = POTENTIALS[seed % len(POTENTIALS)]
    dim = dim or int(rng.choice([1, 2, 3], p=[0.5, 0.35, 0.15]))
    names = "xyz"[:dim]

    def number(low: float, high: float) -> str:
        return f"{_spread(rng, low, high):.4g}"

    def offset(size: float) -> str:
        return "+".join(f"({name}-({rng.uniform(-size, size):.3f}))^2" for name in names)

    sign = rng.choice(["+", "-"])
    text = {
        "lattice": "r^2/2+"
        + "+".join(f"{number(1, 30)}*sin({number(0.5, 2)}*{n})^2" for n in names),
        "bump": f"r^2/2{sign}{number(1, 30)}*exp(-({offset(2)})/{number(0.3, 3)})",
        "double well": f"(x^2-{number(1, 9)})^2/{number(2, 16)}+{number(1e-3, 1)}*x"
        + "".join(f"+{name}^2" for name in names[1:]),
        "ring": f"{number(0.5, 10)}*(r-{number(2, 6)})^2"
        f"+{rng.choice(['0', number(1e-2, 1)])}*{names[-1]}",
        "power law": f"(r/{number(0.5, 5)})^{rng.choice([1, 3, 4, 6, 10])}-{number(1e-2, 100)}",
        "step": f"r^2/{number(2, 20)}+{number(1, 100)}*({rng.choice(['x', 'r'])}>{number(0.5, 3)})",
        "narrow": f"r^2/2{sign}{number(3, 100)}*exp(-({offset(1.5)})/{number(*_NARROW[dim])}^2)",
        "tilted": f"({offset(30)})*{number(0.1, 10)}"
        + (f"+{number(0.01, 0.1)}*x*y" if dim > 1 else ""),
    }[kind]
    draw = rng.uniform()
    kappa = _spread(rng, 0.1, 3000) if draw < 0.7 else 0.0 if draw < 0.8 else -_spread(rng, 0.1, 3)
    tol = _spread(rng, 1e-8 if dim < 3 else 1e-6, 1e-4)
    return Trial(f"{kind} {dim}d", {"potential": text, "dim": dim, "kappa": kappa}, tol)


_NARROW = {1: (1e-4, 0.1), 2: (1e-2, 0.2), 3: (0.05, 0.2)}


def _spread(rng: np.random.Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
