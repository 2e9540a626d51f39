"""Is the lowest arrangement found, and do its error bars hold? Compare with plane waves.

python benchmarks/mixture_survey.py [--count 120] [--first 0] [--verbose]
"""

import argparse
import math
import sys
from collections import Counter

import numpy as np
from random_mixtures import random_mixture
from report import table

import bec_dolfinx as bec

PASSES = ("ok", "ok, lower than theirs")
# The plane waves' own iteration error, relative; the sizes feel it most.
ROUNDING = {"energy": 1e-12, "mu": 1e-11, "fraction": 1e-10, "size": 1e-9}
# An energy counts as lower than another by this part; theirs are from rough grids.
DISTINCT = 1e-7


def judge(seed: int) -> tuple[str, str, dict[str, float]]:
    """The outcome, a remark, and each error bar over its true error where that is known."""
    mixture = random_mixture(seed)
    try:
        state = bec.solve(bec.Model(**mixture.model), tol=mixture.tol)
    except bec.BecError as error:
        return f"exit {error.exit_code}", str(error), {}
    remark = f"{state.arrangement}, {len(state.minima)} minima, {state.seconds:.2f} s"
    ours = {"energy": (state.energy, state.error.energy), "mu": (state.mu, state.error.mu)}
    for j, each in enumerate(state.components, 1):
        size = math.hypot(*each.rms)
        ours[f"mu_{j}"] = (each.mu, each.error.mu)
        ours[f"fraction_{j}"] = (each.fraction, each.error.fraction)
        ours[f"size_{j}"] = (size, float(np.dot(each.rms, each.error.rms)) / size)
    ratios: dict[str, float] = {}
    for name, (theirs, doubt) in mixture.nearest(state.evaluate).items():
        (value, bar), kind = ours[name], name.partition("_")[0]
        gap, doubt = abs(value - theirs), doubt + ROUNDING[kind] * max(abs(value), 1)
        if gap > bar + doubt:
            return "underestimate", f"{name}: {gap:.2e} against {bar:.2e}; {remark}", {}
        if kind in ("energy", "mu") and bar > mixture.tol * max(
            abs(value), state.energies["kinetic"]
        ):
            return "over the tolerance", f"{name}: {bar:.2e}; {remark}", {}
        if gap > 3 * doubt:
            ratios[kind] = min(ratios.get(kind, np.inf), bar / gap)
    above = state.energy - mixture.lowest_energy(seed)
    margin = state.error.energy + DISTINCT * abs(state.energy)
    if above > margin:
        return "higher state", f"by {above:.2e}; {remark}", {}
    return PASSES[int(above < -margin)], remark, ratios


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=120)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--verbose", action="store_true", help="print every trial")
    arguments = parser.parse_args()
    outcomes, known = Counter(), {}
    for seed in range(arguments.first, arguments.first + arguments.count):
        mixture, (outcome, remark, ratios) = random_mixture(seed), judge(seed)
        outcomes[mixture.kind, outcome] += 1
        for quantity, ratio in ratios.items():
            known.setdefault(quantity, []).append(ratio)
        if arguments.verbose or outcome not in PASSES:
            shown = " ".join(f"{ratio:.1f}" for ratio in ratios.values())
            print(seed, outcome, remark, shown, mixture.model, f"tol {mixture.tol}", flush=True)
    print(
        table(("Mixtures", "Outcome", "Count"), [(*key, n) for key, n in sorted(outcomes.items())])
    )
    rows = [(q, len(r), float(min(r)), float(np.median(r))) for q, r in known.items()]
    print(table(("Estimate / true error", "Known", "Least", "Median"), rows))
    return 1 if any(outcome not in PASSES for _, outcome in outcomes) else 0


if __name__ == "__main__":
    sys.exit(main())
