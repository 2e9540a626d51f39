"""Do the error bars hold against another solver? Compare random traps with plane waves.

python benchmarks/second_opinion.py [--lattices 64] [--leaky 64] [--wells 64] [--rings 24]
                                    [--verbose]
"""

import argparse
import logging
import math
import sys
from collections import Counter

import numpy as np
from laboratory_traps import Problem, lattice_problem, leaky_problem, wells_problem
from random_rings import ring_problem
from report import table

import bec_dolfinx as bec

KINDS = {"lattices": lattice_problem, "leaky": leaky_problem, "wells": wells_problem}
KINDS["rings"] = ring_problem
PASSES = ("ok", "ok, near the brim", "ok, but wide on the size", "overflows")
# The plane waves' own iteration error, relative; a size feels it most.
ROUNDING = {"mu": 2e-10, "energy": 1e-11, "size": 1e-7}
# A wall at the barrier's top raises mu, so a full well lies a little above its escape energy there.
FULL = (0.95, 1.15)


def judge(problem: Problem) -> tuple[str, str, dict[str, float]]:
    """The outcome, a remark, and each error bar over its true error where that is known."""
    try:
        state = bec.solve(bec.Model(**problem.model), tol=problem.tol)
    except bec.NoStateError as error:
        if problem.overflows_at is None:
            return "refused", str(error), {}
        most = error.kappa_critical or 0.0
        part = problem.overflows_at(most)
        right = most <= problem.model["kappa"] and FULL[0] < part < (FULL[1] if most else np.inf)
        return "overflows" if right else "refused", f"{error} (mu at {part:.3f} of the depth)", {}
    except bec.BecError as error:
        # Near the escape energy no solver meets the tolerance, but the error bars must still hold.
        if "tunnel out" not in str(error):
            return "exit 4", str(error), {}
        state = error.best
    remark = f"{state.dofs} unknowns, {state.seconds:.2f} s"
    if state.metastable != (problem.depth is not None or problem.several_wells) or (
        problem.depth and not math.isclose(state.trap_depth, problem.depth, rel_tol=1e-5)
    ):
        return "wrong depth", f"{state.trap_depth} for {problem.depth}", {}
    size = math.hypot(*state.rms)
    ours = {"mu": state.mu, "energy": state.energy, "size": size}
    bars = {"mu": state.error.mu, "energy": state.error.energy}
    bars["size"] = float(np.dot(state.rms, state.error.rms)) / size
    loose = bars["mu"] > problem.tol * max(abs(state.mu), state.energies["kinetic"])
    # The tolerance binds mu and E. A lattice that does not leak should meet it in its size too.
    wide = problem.binds_size and problem.depth is None and bars["size"] > problem.tol * size
    if (problem.depth is None and loose) or (wide and not problem.several_wells):
        return "over the tolerance", f"{bars}; {remark}", {}
    ratios: dict[str, float] = {}
    references = problem.references()
    for reference in references:
        for name, value in ours.items():
            gap = abs(value - reference[name])
            doubt = reference["doubt"][name] + ROUNDING[name] * abs(value)
            if gap > bars[name] + doubt:
                return "underestimate", f"{name}: {gap:.2e} against {bars[name]:.2e}", {}
            if gap > 3 * doubt:
                ratios[name] = min(ratios.get(name, np.inf), bars[name] / gap)
    if not references and not loose:
        return "wrong state", "the well overflows", {}
    return (
        "ok, near the brim" if loose else "ok, but wide on the size" if wide else "ok",
        remark,
        ratios,
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in KINDS:
        parser.add_argument(f"--{name}", type=int, default=24 if name == "rings" else 64)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--verbose", action="store_true", help="print every trial")
    arguments = parser.parse_args()
    logging.getLogger("bec_dolfinx").setLevel(logging.ERROR)
    faults = 0
    for name, make in KINDS.items():
        outcomes, known = Counter(), {}
        for seed in range(arguments.first, arguments.first + getattr(arguments, name)):
            outcome, remark, ratios = judge(problem := make(seed))
            outcomes[outcome] += 1
            faults += outcome not in PASSES
            for quantity, ratio in ratios.items():
                known.setdefault(quantity, []).append(ratio)
            if arguments.verbose or outcome not in PASSES:
                shown = " ".join(f"{ratio:.1f}" for ratio in ratios.values())
                print(
                    seed, problem.model, f"tol {problem.tol}:", outcome, remark, shown, flush=True
                )
        rows = [(q, len(r), float(min(r)), float(np.median(r))) for q, r in known.items()]
        if outcomes:
            print(f"{name}: {', '.join(f'{n} {outcome}' for outcome, n in outcomes.items())}\n")
            print(table(("Estimate / true error", "Known", "Least", "Median"), rows), flush=True)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
