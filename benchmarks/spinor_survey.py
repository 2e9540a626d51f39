"""Is a spinor's lowest state found, and do its error bars hold? Compare with plane waves.

python benchmarks/spinor_survey.py [--count 240] [--first 0]
"""

import logging
import math
import sys
from dataclasses import dataclass, field

import numpy as np
from laboratory_traps import spread
from plane_waves import Array, harmonic
from seeded_survey import run_survey
from spinor_waves import Spinor

import bec_dolfinx as bec

PASSES = ("ok", "ok, lower than theirs")
# An energy counts as lower than another by this part.
DISTINCT = 1e-7
# Their random starts, in 1d and in 2d.
STARTS = {1: 8, 2: 4}


@dataclass(frozen=True)
class Problem:
    """The arguments of bec.Model, a tolerance, and the arguments of Spinor but for its grid."""

    model: dict
    tol: float
    theirs: dict = field(repr=False)

    def gas(self, finer: float) -> Spinor:
        gamma, kappa = np.array(self.model["gamma"]), np.max(self.theirs["kappa"])
        kappa += 4 * max(-self.theirs.get("c1", 0), 0)
        half = len(gamma) / 2
        mu = (kappa * gamma.prod() * math.gamma(half + 2) / math.tau**half) ** (1 / (half + 1))
        box = np.sqrt(2 * mu) / gamma + (2.5 + 1.5 * finer) / np.sqrt(gamma)
        drift = self.theirs["spin"] * sum(map(abs, self.theirs["spin_orbit"].values())) / half / 2
        waves = finer * (2.2 * np.sqrt(gamma + mu / 3) + 2.5 * drift + 1)
        points = [8 * math.ceil(n / 8) for n in 2 * box * waves / np.pi]
        return Spinor(box, points, harmonic(*gamma), **self.theirs)


def draw(seed: int) -> Problem:
    """One in four is in 2d, and one in three has spin-orbit coupling."""
    rng, dim = np.random.default_rng([12, seed]), 1 + (seed % 4 == 3)
    coupled = seed % 3 == 2
    spin = float(rng.choice([0.5, 0.5, 1, 2][: 5 - dim] if coupled else [1, 1, 2]))

    def signed(low: float, high: float) -> float:
        return round(float(rng.choice([-1, 1])) * spread(rng, low, high), 4)

    gamma = [1.0, float(rng.choice([1, 1.5]))][:dim]
    c0 = round(spread(rng, 10, 100 if coupled else 500), 1)
    model, theirs = {"gamma": gamma}, {"spin": spin, "kappa": c0, "spin_orbit": {}}
    if spin == 0.5:
        between = round(c0 * rng.uniform(0.4, 1.2), 1)
        model["couplings"] = theirs["kappa"] = [[c0, between], [between, c0]]
    else:
        couplings = [round(c0 * signed(0.003, 0.15) / spin, 4), round(c0 * signed(0.01, 0.3), 4)]
        model |= {"spin": int(spin), "kappa": c0, "spin_couplings": couplings[: int(spin)]}
        theirs |= dict(zip(("c1", "c2"), model["spin_couplings"], strict=False))
        if rng.random() < 0.75:
            model["quadratic_zeeman"] = theirs["q"] = signed(0.01, 2)
    if coupled:
        a, axis = signed(0.5, 5 / dim / spin**0.5), str(rng.choice(["z", "z", "x"]))
        rashba = dim == 2 and rng.random() < 0.5
        theirs["spin_orbit"] = {(0, "y"): a, (1, "x"): -a} if rashba else {(0, axis): a}
        model["spin_orbit"] = f"{a}*(px*Fy-py*Fx)" if rashba else f"{a}*px*F{axis}"
        if axis == "z" and not rashba:
            model["rabi"] = theirs["rabi"] = round(a * a * spread(rng, 0.03, 1), 3)
    elif rng.random() < 0.5:
        held = round(spin * rng.uniform(-0.9, 0.9), 2) * int(rng.random() < 0.75)
        model["magnetisation"] = theirs["magnetisation"] = held
    elif rng.random() < 0.4:
        model["rabi"] = theirs["rabi"] = abs(signed(0.02, 1))
    if (kind := rng.random()) < 0.2:
        model["detuning"] = theirs["detuning"] = signed(0.02, 1)
    elif kind < 0.35:
        slope = signed(0.01, 0.3)
        model["detuning"], theirs["detuning"] = f"{slope}*x", lambda x, *_: slope * x
    return Problem(model, float(rng.choice([1e-4, 1e-6, 1e-8][: 4 - dim])), theirs)


def nearest(problem: Problem, state: bec.State) -> dict[str, tuple[float, float]]:
    """The numbers of their minimum nearest to our state, each with its own doubt."""
    results, u, before = [], None, None
    for gas in map(problem.gas, (1.6, 2.1)):
        points = np.array(np.broadcast_arrays(*gas.x)).reshape(gas.dim, -1).T
        u = gas.resample(before, u) if before else state.evaluate(points).reshape(gas.V.shape) + 0j
        u, before = gas.minimise(u, 1e-9, 1500 // gas.dim**2), gas
        report, left = gas.report(u), gas.misfit
        numbers = {
            "energy": report["energy"],
            "mu": report["mu"],
            "size": math.hypot(*report["rms"]),
        }
        # Without q the spin may turn at no cost, and the fractions with it.
        if "q" in problem.theirs:
            numbers |= {f"fraction_{j}": f for j, f in enumerate(report["fractions"])}
        results.append(numbers)
    # The energy is stationary. The rest feel the residual, the fractions through soft modes.
    doubts = {"energy": 1e-12 + 1e3 * left**2, "mu": 1e-11 + 3 * left, "size": 1e-10 + 10 * left}
    return {
        name: (value, abs(value - results[0][name]) + doubts.get(name, 1e3 * left) * max(value, 1))
        for name, value in results[1].items()
    }


def lowest_energy(problem: Problem, seed: int) -> float:
    """The least that is reached from smooth random fields."""
    rough, fine, rng = problem.gas(1.0), problem.gas(1.6), np.random.default_rng([13, seed])
    cloud = np.exp(-sum((2 * x / half) ** 2 for x, half in zip(rough.x, rough.box, strict=True)))

    def start() -> Array:
        cut = spread(rng, 0.1, 3 if problem.theirs["spin_orbit"] else 1)
        noise = rng.normal(size=(*rough.V.shape, 2)) @ [1, 1j]
        return cloud * rough.from_waves(np.exp(-sum((k / cut) ** 2 for k in rough.k)) * noise)

    found = [rough.minimise(start(), 1e-5, 800 // rough.dim) for _ in range(STARTS[rough.dim])]
    best = min(found, key=lambda u: rough.gradient(u)[1])
    return fine.gradient(fine.minimise(fine.resample(rough, best), 1e-6, 800 // rough.dim))[1]


def judge(seed: int) -> tuple[str, str, dict[str, float]]:
    """The outcome, a remark, and each error bar over its true error where that is known."""
    problem = draw(seed)
    try:
        state = bec.solve(bec.Model(**problem.model), tol=problem.tol)
    except bec.BecError as error:
        return f"exit {error.exit_code}", str(error), {}
    remark, size = f"{state.phase}, {state.seconds:.1f} s", math.hypot(*state.rms)
    ours = {"energy": (state.energy, state.error.energy), "mu": (state.mu, state.error.mu)}
    ours["size"] = (size, float(np.dot(state.rms, state.error.rms)) / size)
    for j, each in enumerate(state.components):
        ours[f"fraction_{j}"] = (each.fraction, each.error.fraction if each.error else 0)
    ratios: dict[str, float] = {}
    for name, (theirs, doubt) in nearest(problem, state).items():
        (value, bar), kind = ours[name], name.partition("_")[0]
        if (gap := abs(value - theirs)) > bar + doubt:
            return "underestimate", f"{name}: {gap:.2e} against {bar:.2e}; {remark}", {}
        if gap > 3 * doubt:
            ratios[kind] = min(ratios.get(kind, np.inf), bar / gap)
    above = state.energy - lowest_energy(problem, seed)
    margin = state.error.energy + DISTINCT * abs(state.energy)
    if above > margin:
        return "higher state", f"by {above:.2e}; {remark}", ratios
    return PASSES[int(above < -margin)], remark, ratios


def main() -> int:
    logging.getLogger("bec_dolfinx").setLevel(logging.ERROR)
    outcomes = run_survey(__doc__, 240, judge, draw, "Outcome")
    faults = outcomes.total() - sum(outcomes[each] for each in PASSES)
    return int(outcomes["underestimate"] > 0 or faults > outcomes.total() / 20)


if __name__ == "__main__":
    sys.exit(main())
