"""Is the lowest lattice of vortices found, and do its error bars hold? Compare with plane waves.

python benchmarks/lattice_survey.py [--count 30] [--first 0]
"""

import math
import sys

import numpy as np
from random_lattices import STARTS, random_lattice
from seeded_survey import run_survey

import bec_dolfinx as bec

SAME, LOWER, HIGHER = "the same", "lower", "higher"
# An energy counts as another by this part, beyond our bar: theirs are known no better.
DISTINCT = 3e-7
# No search is sure to find the lowest. It passes with so few misses, none of them by more.
MISSES, WORST = 2 / 30, 1e-3


def judge(seed: int) -> tuple[str, str, dict[str, float]]:
    """The outcome, a remark, and each error bar over its true error where that is known."""
    lattice = random_lattice(seed)
    try:
        state = bec.solve(bec.Model(**lattice.model), tol=lattice.tol)
    except bec.BecError as error:
        return f"exit {error.exit_code}", str(error), {}
    charge = sum(vortex.charge for vortex in state.vortices)
    remark, size = f"{charge} vortices, {state.seconds:.1f} s", math.hypot(*state.rms)
    names = ("energy", "mu", "angular_momentum")
    ours = {name: (getattr(state, name), getattr(state.error, name)) for name in names}
    ours["size"] = (size, float(np.dot(state.rms, state.error.rms)) / size)
    ratios = {}
    for name, (theirs, doubt) in lattice.nearest(state.evaluate).items():
        value, bar = ours[name]
        if (gap := abs(value - theirs)) > bar + doubt:
            return "underestimate", f"{name}: {gap:.2e} against {bar:.2e}; {remark}", {}
        if gap > 3 * doubt:
            ratios[name] = bar / gap
    above = (state.energy - lattice.lowest_energy(seed)) / abs(state.energy)
    margin = DISTINCT + state.error.energy / abs(state.energy)
    outcome = SAME if abs(above) <= margin else LOWER if above < 0 else HIGHER
    return "far higher" if above > WORST else outcome, f"{above:+.1e}, {remark}", ratios


def main() -> int:
    outcomes = run_survey(__doc__, 30, judge, random_lattice, f"Beside the best of {STARTS} starts")
    faults = outcomes.keys() - {SAME, LOWER, HIGHER}
    return 1 if faults or outcomes[HIGHER] > MISSES * outcomes.total() + 1e-9 else 0


if __name__ == "__main__":
    sys.exit(main())
