"""Are dipolar states, their error bars and their collapses right? Compare with plane waves.

python benchmarks/dipolar_survey.py [--count 42] [--first 0]
"""

import re
import sys
from dataclasses import replace

import numpy as np
from random_dipoles import DipolarTrap, on_grid, random_trap, wavenumbers_of
from seeded_survey import run_survey

import bec_dolfinx as bec

PASSES = ("right", "collapses")
# A rough grid's energy counts as lower by this part of the kinetic energy.
DISTINCT = 1e-2
# Plane waves must hold a gas with this part less than the atoms at collapse, and none with as
# much more.
MARGIN = 0.04


def judge(seed: int) -> tuple[str, str, dict[str, float]]:
    """The outcome, a remark, and each error bar over its true error where that is known."""
    trap = random_trap(seed)
    try:
        state = bec.solve(bec.Model(**trap.model), tol=trap.tol)
    except bec.CollapseError as error:
        return (*_judge_collapse(trap, float(re.findall(r"up to (\S+) times", str(error))[0])), {})
    except bec.BecError as error:
        return f"exit {error.exit_code}", str(error), {}
    remark, box = f"{state.symmetry}, {state.droplets} droplets, {state.seconds:.1f} s", _box(state)
    ours = {name: (getattr(state, name), getattr(state.error, name)) for name in ("energy", "mu")}
    ours |= dict(zip("xyz", zip(state.rms, state.error.rms, strict=True), strict=True))
    ratios = {}
    for name, (theirs, doubt) in trap.nearest(state.evaluate, box).items():
        value, bar = ours[name]
        if (gap := abs(value - theirs)) > bar + doubt:
            return "underestimate", f"{name}: {gap:.2e} against {bar:.2e}; {remark}", {}
        if gap > 3 * doubt:
            name = name if len(name) > 1 else "size"
            ratios[name] = min(bar / gap, ratios.get(name, np.inf))
    if trap.lhy:
        lowest = trap.lowest_energy(box, wavenumbers_of(state.evaluate, box, 5e-3), seed)
        if lowest < state.energy - DISTINCT * state.energies["kinetic"]:
            return "not the lowest", f"{lowest:.6g} against {state.energy:.6g}; {remark}", {}
    return "right", remark, ratios


def _judge_collapse(trap: DipolarTrap, most: float) -> tuple[str, str]:
    fewer = (1 - MARGIN) * most
    state = bec.solve(
        bec.Model(**replace(trap, kappa=fewer * trap.kappa, dipolar=fewer * trap.dipolar).model)
    )
    box, remark = _box(state), f"at {most:.4g} of the atoms"
    wavenumbers = 1.3 * wavenumbers_of(state.evaluate, box, 1e-5)
    under, over = (trap.gas(box, wavenumbers, (1 + part) * most) for part in (-MARGIN, MARGIN))
    if (u := trap.survives(under, on_grid(state.evaluate, under))) is None:
        return "collapses sooner", remark
    return "collapses" if trap.survives(over, u) is None else "collapses later", remark


def _box(state: bec.State) -> np.ndarray:
    """Along each axis, where the field has fallen to 1e-5 of its peak."""
    lines = [np.abs(state.box).max() * np.linspace(0, 1, 60)] * 3
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 3)
    values = np.abs(state.evaluate(points))
    return points[values > 1e-5 * values.max()].max(axis=0) + lines[0][1] / 2


def main() -> int:
    outcomes = run_survey(__doc__, 42, judge, random_trap, "Outcome")
    return 1 if outcomes.keys() - PASSES else 0


if __name__ == "__main__":
    sys.exit(main())
