"""Are the error bars honest? Solve random traps, and compare each with a much tighter solve.

python benchmarks/survey.py [--traps 360] [--potentials 120] [--energies 120] [--rough 48]
                            [--verbose]
"""

import argparse
import sys
from collections import Counter
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from random_traps import Trial, energy_trial, harmonic_trial, potential_trial, rough_trial
from report import table

import bec_dolfinx as bec

# The reference has another degree, and so other meshes, and a tolerance this much smaller.
TIGHTER, TIGHTEST, REFERENCE_DEGREE = 1e-3, 1e-11, 16
# Unknowns past which a solve gives up, to keep the survey to minutes; the reference gets more.
LIMIT, REFERENCE_LIMIT = 1_500_000, 5_000_000
LATTICE = {1: 20_000, 2: 200, 3: 40}
QUANTITIES = ("mu", "energy", "phi0", "rms")


@dataclass
class Verdict:
    """What became of one trial.

    Attributes:
        outcome: "ok", "over the limit", "no reference", or the name of a fault.
        ratios: For each quantity, the estimated error over the true one, where that is known.
    """

    outcome: str
    ratios: dict[str, float] = field(default_factory=dict)
    detail: str = ""

    @property
    def is_fault(self) -> bool:
        return self.outcome not in ("ok", "over the limit", "no reference")


def judge(trial: Trial) -> Verdict:
    """Solve a trial twice, and hold the first answer against the second."""
    model = bec.Model(**trial.model)
    solve = partial(bec.solve, model, **trial.options)
    try:
        state = solve(tol=trial.tol, max_dofs=LIMIT)
    except bec.ConvergenceError as error:
        large = "over the limit" in str(error) and model.dim == 3
        return Verdict("over the limit" if large else "exit 4", detail=str(error))
    except bec.BecError as error:
        return Verdict("refused", detail=str(error))
    tol = max(TIGHTER * trial.tol, TIGHTEST)
    try:
        reference = solve(tol=tol, degree=REFERENCE_DEGREE, max_dofs=REFERENCE_LIMIT)
    except bec.ConvergenceError as error:
        reference = error.best
    if fault := wrong_state(state):
        return Verdict("wrong state", detail=fault)
    if reference is None or reference.error.mu > state.error.mu:
        return Verdict("no reference" if state.dofs > 10_000 else "ok")
    verdict = Verdict("ok", detail=f"{state.dofs} unknowns, {state.seconds:.2f} s")
    for name in QUANTITIES:
        gap = np.abs(np.subtract(getattr(state, name), getattr(reference, name)))
        bar, doubt = (np.array(getattr(each.error, name)) for each in (state, reference))
        if (gap - doubt > bar).any() or ((gap > bar) & (doubt < bar)).any():
            verdict.outcome, verdict.detail = "underestimate", f"{name}: {gap} against {bar}"
        # Where the reference is no better than the gap, the true error is not known.
        if (known := gap > doubt).any():
            verdict.ratios[name] = float((bar / np.where(known, gap, np.nan))[known].min())
    return verdict


def wrong_state(state: bec.State) -> str | None:
    """Checks that need no second solve: the tolerance, no node, the virial identity, stability."""
    assert state.error is not None and state.tol is not None and state.model.dim is not None
    kinetic, potential = state.energies["kinetic"], state.energies["potential"]
    # The integral of the pressure, which for a cubic term is the interaction energy.
    interaction = state.mu - state.energy if state.model.terms else state.energies["interaction"]
    for name in ("mu", "energy"):
        if getattr(state.error, name) > state.tol * max(abs(getattr(state, name)), kinetic):
            return f"the error of {name} is over the tolerance"
    dim = state.model.dim
    points = np.random.default_rng(0).normal(state.centre, state.rms, (300, dim))
    values = state.evaluate(points)
    if values.min() < -1e-3 * values.max():
        return "a node"
    if state.periodic:
        return None
    # Summed over all of space, so that a symmetry which the trap lacks shows.
    lines = np.linspace(-6, 6, LATTICE[dim]) * np.c_[list(state.rms)] + np.c_[list(state.centre)]
    points = np.reshape(np.meshgrid(*lines), (dim, -1))
    mean = np.average(state.model.potential_at(points), weights=state.evaluate(points.T) ** 2)
    if abs(mean - potential) > 0.3 * (kinetic + abs(interaction)):
        return f"the potential energy is {mean} on a Cartesian lattice"
    if state.model.potential is None:
        doubt = state.error.parts + bool(state.model.terms) * (state.error.mu + state.error.energy)
        if abs(2 * kinetic - 2 * potential + dim * interaction) > (4 + dim) * doubt:
            return "the virial identity fails"
        # The energy's second derivative under a dilation.
        curvature = 2 * kinetic + 6 * potential + dim * (dim - 1) * interaction
        if curvature < 0 and not state.model.terms:
            return "the unstable branch"
    return None


def summary(title: str, verdicts: list[Verdict]) -> str:
    """Counts of outcomes, and the spread of estimated over true errors."""
    counts = Counter(verdict.outcome for verdict in verdicts)
    outcomes = ", ".join(f"{count} {kind}" for kind, count in counts.items())
    rows = []
    for name in QUANTITIES:
        ratios = np.array([v.ratios[name] for v in verdicts if name in v.ratios])
        if len(ratios):
            over = f"{(ratios > 100).mean():.0%}"
            rows.append((name, len(ratios), ratios.min(), np.median(ratios), over))
    heads = ("Estimate / true error", "Known", "Least", "Median", "Over 100")
    return f"{title}: {len(verdicts)}; {outcomes}\n\n{table(heads, rows)}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traps", type=int, default=360)
    parser.add_argument("--potentials", type=int, default=120)
    parser.add_argument("--energies", type=int, default=120)
    parser.add_argument("--rough", type=int, default=48)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--verbose", action="store_true", help="print every trial")
    arguments = parser.parse_args()
    faults = 0
    for title, make, count in (
        ("Harmonic traps", harmonic_trial, arguments.traps),
        ("Other potentials", potential_trial, arguments.potentials),
        ("Other energies", energy_trial, arguments.energies),
        ("Rough answers in 3d", rough_trial, arguments.rough),
    ):
        verdicts = []
        for seed in range(arguments.first, arguments.first + count):
            trial = make(seed)
            verdicts.append(verdict := judge(trial))
            if arguments.verbose or verdict.outcome != "ok":
                ratios = " ".join(f"{ratio:.1f}" for ratio in verdict.ratios.values())
                print(
                    seed,
                    trial.model,
                    f"tol {trial.tol:.1e}:",
                    verdict.outcome,
                    verdict.detail,
                    ratios,
                    flush=True,
                )
        faults += sum(verdict.is_fault for verdict in verdicts)
        print(summary(title, verdicts) if verdicts else "", flush=True)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
