"""Do the error bars hold at a temperature? Compare with another solver, or with a tighter solve.

python benchmarks/thermal_survey.py [--count 128] [--first 0]
"""

import logging
import sys
from dataclasses import dataclass

import numpy as np
from laboratory_traps import spread
from round_thermal import RoundGas
from seeded_survey import run_survey

import bec_dolfinx as bec

# In these units the weakest frequency of a harmonic trap is 1.
UNITS = {"species": "Rb87", "length_unit": "1um", "energy_unit": "116.30 Hz"}
ROUND = ("power", "well", "ball", "dimple")
OTHERS = ("cigar", "three axes", "lattice", "ring", "box", "tube", "beams", "two wells")


@dataclass(frozen=True)
class Problem:
    kind: str
    model: dict
    options: dict


def draw(seed: int) -> Problem:
    """Even seeds have a round trap. The temperatures run from 0.1 to 1.3 of an ideal gas's T_c."""
    rng = np.random.default_rng([14, seed])
    kind = OTHERS[seed // 2 % len(OTHERS)] if seed % 2 else ROUND[seed // 2 % len(ROUND)]
    atoms, a = round(spread(rng, 3e3, 1e6)), round(spread(rng, 3, 200) * (rng.random() > 0.1), 1)
    w, size = round(spread(rng, 0.2, 2), 3), round(spread(rng, 8, 25), 1)
    critical = w * (atoms / 1.2) ** (1 / 3)
    harmonic, options, more = f"{w * w / 2:.6g}", {}, {}
    power, ratio = round(rng.uniform(1.5, 4), 1), round(spread(rng, 0.1, 4), 2)
    depth = round(critical * rng.uniform(3, 12), 1)
    potential = {
        "power": f"{critical:.4g}*(r/{(2 * critical) ** 0.5 / w:.4g})^{power}",
        "well": f"-{depth}*exp(-r^2*{w * w / 2 / depth:.6g})",
        "dimple": f"{harmonic}*r^2-{critical / 2:.4g}*exp(-r^2*{4 * w * w / critical:.4g})",
        "cigar": f"{harmonic}*(rho^2/{ratio}+{ratio**2:.4g}*z^2)",
        "three axes": f"{harmonic}*(x^2+{ratio}*y^2+z^2/{ratio})",
        "lattice": f"{harmonic}*r^2+{3 * w:.4g}*cos(z*{w**0.5:.4g})^2",
        "ring": f"{harmonic}*((rho-{size})^2+z^2)",
        "tube": f"{harmonic}*rho^2",
        "two wells": f"{harmonic}*r^2+{critical / 3:.4g}*exp(-z^2*{w / 4:.4g})",
    }.get(kind, "0")
    if kind in ("ball", "box"):
        options = {
            "walls": True,
            "box": [size] if kind == "ball" else [size, size * 0.7, size * 1.2],
        }
        critical = 3.31 * (atoms / (4.2 if kind == "ball" else 6.7) / size**3) ** (2 / 3) * 1.2
    elif kind == "tube":
        options = {"periodic": "z", "box": size}
        critical = (atoms * w * w / (1.07 * size)) ** 0.4
    elif kind == "beams":
        beam = {"wavelength": "1064nm", "power": f"{rng.uniform(90, 200):.0f}mW"}
        more = {
            "gravity": True,
            "beams": [
                beam | {"waist": f"{rng.uniform(45, 70):.0f}um", "direction": d} for d in "xy"
            ],
        }
        atoms = min(atoms, 300_000)
        critical = (atoms / 1.2) ** (1 / 3)
    part = rng.choice(
        [rng.uniform(0.1, 0.85), rng.uniform(0.85, 1.02), rng.uniform(1, 1.3)], p=[0.55, 0.35, 0.1]
    )
    model = {"atoms": atoms, "scattering_length": f"{a}a0", "potential": potential, **more}
    model["temperature"] = f"{5.5815 * critical * part:.5g}nK"
    tol = float(
        rng.choice([1e-3, 1e-4, 1e-5, 1e-6][: 4 - (kind in ("box", "beams", "three axes"))])
    )
    return Problem(kind, model, options | {"tol": tol})


def numbers_of(state: bec.State) -> dict[str, tuple[float, float]]:
    error, thermal = state.error, state.thermal
    return {
        "mu": (state.mu, error.mu),
        "fraction": (state.condensate_fraction, error.condensate_fraction),
        "energy": (state.energy, error.energy),
        "rms": (state.rms[2], error.rms[2]),
        "thermal rms": (thermal.rms[2], thermal.error["rms"][2]),
        "peak": (state.lab["peak_density_cm3"], state.lab["error"]["peak_density_cm3"]),
        "thermal peak": (thermal.peak_density, thermal.error["peak_density"]),
    }


def independent(state: bec.State) -> dict[str, tuple[float, float]]:
    """The numbers of a round gas by the other solver, each with its doubt."""
    model, walls = state.model, state.boundary == "walls"

    def along(r: np.ndarray) -> np.ndarray:
        return np.outer([1, 0, 0], r)

    inner = state.box[0][1] * (1 if walls else 1.2)
    outer = inner * (1 + 1e-14) if walls else max(30 * state.thermal.rms[0], 1.1 * inner)
    gas = (model.kappa / model.lab.atoms, model.lab.atoms, model.temperature, inner, outer)
    escape = 0.0 if "trap_depth_nk" in state.lab else np.inf
    rough, fine = (
        RoundGas(lambda r: model.potential_at(along(r)), *gas, escape, points).solve(
            lambda r: state.evaluate(along(r).T), state.mu
        )
        for points in (130, 200)
    )
    return {name: (v, 2 * abs(v - rough[name]) + 3e-8 * max(abs(v), 1)) for name, v in fine.items()}


def judge(seed: int) -> tuple[str, str, dict[str, float]]:
    """The outcome, a remark, and each error bar over its true error where that is known."""
    problem = draw(seed)
    model = bec.Model.from_lab(**UNITS, **problem.model)
    try:
        state = bec.solve(model, **problem.options)
    except bec.BecError as error:
        return f"exit {error.exit_code}", str(error), {}
    remark, ours, truths = (
        f"{state.condensate_fraction:.3f}, {state.seconds:.1f} s",
        numbers_of(state),
        [],
    )
    if problem.kind in ROUND:
        truths.append(independent(state))
    try:
        tighter = bec.solve(model, **problem.options | {"tol": max(state.tol / 100, 1e-7)})
    except bec.ConvergenceError as error:
        tighter = error.best
    truths += [numbers_of(tighter)] if tighter else []
    ratios: dict[str, float] = {}
    for name, (theirs, doubt) in (item for each in truths for item in each.items()):
        value, bar = ours[name]
        if (gap := abs(value - theirs)) > bar + doubt:
            return "underestimate", f"{name}: {gap:.2e} against {bar:.2e}; {remark}", {}
        if gap > 3 * doubt:
            ratios[name] = min(ratios.get(name, np.inf), bar / gap)
    return "ok" if truths else "not judged", remark, ratios


def main() -> int:
    logging.getLogger("bec_dolfinx").setLevel(logging.ERROR)
    outcomes = run_survey(__doc__, 128, judge, draw, "Outcome")
    return int(outcomes["underestimate"] > 0 or outcomes["ok"] < 0.95 * outcomes.total())


if __name__ == "__main__":
    sys.exit(main())
