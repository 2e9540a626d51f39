"""Refine the mesh and grow the box until the answer's error is within the tolerance.

The answer is the solution of the lower degree in the smaller box. Its error is measured against a
check of higher degree in a larger box, whose own error is far smaller.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from bec_dolfinx.adaptivity.estimate import Refined, compare, noise, sensitivity
from bec_dolfinx.adaptivity.solution import DiscreteSolution, Stage, Task
from bec_dolfinx.adaptivity.workspace import Workspace
from bec_dolfinx.discretisation.layout import Layout, Scales, Survey
from bec_dolfinx.discretisation.problem import Problem

logger = logging.getLogger(__name__)

# The iteration error that is asked for, relative to the tolerance, and its bounds.
_ITERATION, _ITERATION_BOUNDS = 3e-2, (1e-13, 1e-8)
# Finer meshes than for this aim gain nothing against rounding; a `fine` solve stops just short.
_FINEST, _FINE = 1e-15, 1e-14
# What the best estimate aims at, once the tolerance is seen to be under rounding.
_FALLBACK_TOL = 1e-8
# Indicators may miss their aim by this factor, and the check is still worth making.
_SLACK = 8.0
_ROUGH = 1e-4
_MOST_ROUNDS, _MOST_JUMPS = 200, 4
# Refinement is given up when its rate of late predicts this many times the limit on unknowns.
_HOPELESS = 30.0
# On fewer unknowns a narrow feature may not yet be resolved, and looks like a step.
_ASYMPTOTIC_SIZE = 150_000
# With indicators under this, the error of E is taken to be under so many times them.
_ASYMPTOTIC_BELOW, _SAFETY_FACTOR = 1e-3, 30.0


class HigherEnergy(Exception):
    """A state is not worth refining, since another has less energy."""


def refine(
    workspace: Workspace,
    problem: Problem,
    layout: Layout,
    task: Task,
    tol: float,
    limit: int,
    *,
    warm: bool = False,
    fine: bool = False,
    rival: float = math.inf,
) -> Refined:
    """Solve, estimate and refine. Collective.

    Args:
        limit: The most unknowns that the check may have.
        warm: The layout is expected to do, so no time goes into a rough solve first.
        fine: Resolve the field almost to rounding, whatever the tolerance.
        rival: The energy of another state that is already known.

    Raises:
        HigherEnergy: Once this state is seen to lie above the rival.
    """
    accuracy = float(np.clip(_ITERATION * tol, *_ITERATION_BOUNDS))
    aim = ceiling = max(min(layout.aim(tol), _FINE if fine else 1), _FINEST)
    check: DiscreteSolution | None = None
    good: Refined | None = None
    jumps = 0
    history: list[tuple[int, float]] = []
    for round_ in range(_MOST_ROUNDS):
        system = workspace.system(layout, problem, check=True)
        final = warm and round_ == 0
        wanted = (accuracy, Stage.CHECK) if final else (math.sqrt(aim), Stage.ROUGH)
        check = task(system, check, *wanted)
        survey = _survey(layout, problem, check)
        logger.info("%d unknowns: mu = %.9g, indicator %.1e", system.size, check.mu, survey.total)
        history.append((layout.unknowns, survey.total))
        doubt = _SAFETY_FACTOR * (survey.total + check.iteration) * check.energy_scale
        if (
            survey.total < _ASYMPTOTIC_BELOW
            and check.values.get("energy", -math.inf) - doubt > rival
        ):
            raise HigherEnergy
        magnified = sensitivity(check, survey, problem.symmetry.dim)
        aim = min(ceiling, max(layout.aim(tol / magnified), _FINEST))
        if noise(check, check) + accuracy > tol:
            aim = ceiling = layout.aim(_FALLBACK_TOL)
        obstacle = None
        if not check.settled or survey.total > _SLACK * aim:
            better, obstacle = _next(layout, survey, aim, limit, history)
            if round_ < _MOST_ROUNDS - 1 and (better or not check.settled):
                layout = better or layout
                continue
        if not final:
            check = task(system, check, accuracy, Stage.CHECK)
            if check.jumped:
                survey = _survey(layout, problem, check)
        answer = task(workspace.system(layout, problem, check=False), check, accuracy, Stage.ANSWER)
        result = compare(answer, check, survey, layout, magnified)
        if (excess := result.excess(tol)) <= 1:
            # The sizes get one more round, since in nearly level wells no mesh may pin them down.
            if good or (excess := result.size_excess(tol)) <= 1:
                return result
            good = result
        if answer.jumped and not answer.companions and jumps < _MOST_JUMPS:
            # The verification found a lower state, which the check has to follow.
            check, jumps = answer, jumps + 1
            continue
        least = noise(answer, check, magnified) + accuracy
        if least > tol or (least > tol / 2 and survey.total < least):
            obstacle = f"rounding errors are about {least:.0e}; ask for a larger tol"
        if obstacle is None:
            aim = ceiling = min(aim, survey.total) * max(0.1 / excess, 1e-3)
            better, obstacle = _next(layout, survey, aim, limit, history)
        if obstacle or better is None:
            return good or replace(result, shortfall=obstacle)
        layout = better
    return replace(result, shortfall=f"{_MOST_ROUNDS} rounds of refinement did not do")


def refine_roughly(
    workspace: Workspace, problem: Problem, layout: Layout, task: Task, limit: int, free: float
) -> tuple[DiscreteSolution, Layout]:
    """A solution to about three digits with no error estimate, and its layout. Collective.

    Args:
        free: The mu from which the gas spreads without end, so that no box is large enough.
    """
    level = None
    for _ in range(_MOST_ROUNDS):
        level = task(workspace.system(layout, problem, check=True), level, _ROUGH, Stage.ROUGH)
        survey = _survey(layout, problem, level)
        logger.info(
            "%d unknowns: mu = %.5g, indicator %.1e", layout.unknowns, level.mu, survey.total
        )
        if level.settled and survey.total - survey.box * (level.mu >= free) < _ASYMPTOTIC_BELOW:
            break
        better = layout.improved(survey, _ASYMPTOTIC_BELOW / _SLACK)
        if better is not None and better.unknowns <= limit:
            layout = better
        elif level.settled:
            break
    assert level is not None
    return level, layout


def _survey(layout: Layout, problem: Problem, level: DiscreteSolution) -> Survey:
    scales = Scales(
        min(level.energy_scale, level.own_energy),
        abs(level.energies["interaction"]),
        level.kinetic,
        level.strength,
    )
    return layout.survey(problem, [level.field, *level.companions], scales)


def _next(
    layout: Layout, survey: Survey, aim: float, limit: int, history: list[tuple[int, float]]
) -> tuple[Layout | None, str | None]:
    """A better layout, or the reason that there is none."""
    better = layout.improved(survey, aim) if aim >= _FINEST / 1e3 else None
    if better is not None and better.unknowns > limit and survey.total > _SLACK * aim:
        # The least that may do, where the usual margin is not to be had.
        better = layout.improved(survey, _SLACK * aim) or better
    cause = ""
    if survey.roughness > survey.resolution:
        cause = " (the potential has a step, a kink or a very narrow feature)"
    if better is None:
        if survey.box > survey.resolution + survey.roughness:
            return None, "the box is too small; enlarge it, leave it out, or make it a wall"
        return None, f"the mesh cannot usefully be refined further{cause}"
    if better.unknowns > limit:
        return None, (
            f"the next mesh would have {better.unknowns} unknowns, over the limit of {limit}"
            f"{cause}; raise max_dofs or tol"
        )
    if survey.roughness > survey.total / 2 and _hopeless(history, _SLACK * aim, limit):
        return None, f"the error falls too slowly to get there within {limit} unknowns{cause}"
    return better, None


def _hopeless(history: list[tuple[int, float]], goal: float, limit: int) -> bool:
    """Whether an indicator that falls as a power of the unknowns would need far too many."""
    size, now = history[-1]
    earlier = [(n, then) for n, then in history if size / 100 < n <= size / 6]
    if not earlier or size < min(limit / 10, _ASYMPTOTIC_SIZE) or now <= goal:
        return False
    rate = max(math.log(earlier[-1][1] / now) / math.log(size / earlier[-1][0]), 0.1)
    return math.log(now / goal) / rate > math.log(_HOPELESS * limit / size)
