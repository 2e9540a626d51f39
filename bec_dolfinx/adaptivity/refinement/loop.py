"""Refine the mesh and grow the box until the answer's error is within the tolerance.

The answer is the solution of the lower degree in the smaller box. Its error is measured against a
check of higher degree in a larger box, whose own error is far smaller.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from bec_dolfinx.adaptivity.refinement.estimate import Refined, compare, noise, sensitivity
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution, Stage, Task
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.discretisation.layout import Layout, Scales, Survey
from bec_dolfinx.discretisation.problem import Problem

logger = logging.getLogger(__name__)

# The iteration error that is asked for, relative to the tolerance or to the loosest aim that the
# mesh allows, and the least.
_ITERATION, _LEAST_ITERATION = 3e-2, 1e-13
# Finer meshes than for this aim gain nothing against rounding.
FINEST = 1e-15
# Once the tolerance is seen to be under rounding, the best estimate aims at so many times that.
_OVER_ROUNDING = 2.0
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
    """A state is not worth refining, since another has less energy.

    Attributes:
        doubt: The error of the energy of this state's last `solution`.
    """

    def __init__(self, solution: DiscreteSolution, doubt: float) -> None:
        self.solution, self.doubt = solution, doubt


@dataclass(frozen=True)
class Goal:
    """When to stop refining.

    Attributes:
        limit: The most unknowns that the check may have.
        aim: What the indicators must reach, whatever the tolerance.
        competitor: The energy of another state. `HigherEnergy` is raised once this one lies above.
    """

    tol: float
    limit: int
    aim: float = 1.0
    competitor: float = math.inf


def refine(
    workspace: Workspace,
    problem: Problem,
    layout: Layout,
    task: Task,
    goal: Goal,
    first: Stage = Stage.ROUGH,
) -> Refined:
    """Fit the mesh with rough solves, estimate the error, and refine until it is small. Collective.

    Args:
        first: CHECK if the layout is expected to do, so that no time goes into a rough solve.
    """
    run, check, stage = _Refinement(workspace, problem, layout, task, goal), None, first
    good, jumps = None, 0
    while True:
        check, stage = run.fit_mesh(check, stage), Stage.ROUGH
        result = run.estimate(check)
        answer, check, excess = result.answer, result.check, result.excess(goal.tol)
        if excess <= 1:
            # The sizes get one more round, since in nearly level wells no mesh may pin them down.
            if good or (excess := result.size_excess(goal.tol)) <= 1:
                return result
            good = result
        if answer.jumped and not answer.companions and jumps < _MOST_JUMPS:
            # The verification found a lower state, which the check has to follow.
            check, jumps = answer, jumps + 1
        elif obstacle := run.tighten(result, excess):
            return good or replace(result, shortfall=obstacle)


class _Refinement:
    """The mesh so far, what its indicators say, and what they aim at."""

    def __init__(
        self, workspace: Workspace, problem: Problem, layout: Layout, task: Task, goal: Goal
    ) -> None:
        self.workspace = workspace
        self.problem = problem
        self.layout = layout
        self.task = task
        self.goal = goal
        self.accuracy = max(_ITERATION * min(goal.tol, layout.aim(1.0)), _LEAST_ITERATION)
        self.aim = self.ceiling = max(min(layout.aim(goal.tol), goal.aim), FINEST)
        self.history: list[tuple[int, float]] = []
        self.obstacle: str | None = None

    def fit_mesh(self, check: DiscreteSolution | None, stage: Stage) -> DiscreteSolution:
        """An accurate check, on the first mesh whose indicators are near their aim."""
        tol = self.goal.tol
        while True:
            check = self._solve(check, stage)
            self.survey = survey = _survey(self.layout, self.problem, check)
            logger.info(
                "%d unknowns: mu = %.9g, indicator %.1e", check.field.size, check.mu, survey.total
            )
            self.history.append((self.layout.unknowns, survey.total))
            doubt = _SAFETY_FACTOR * (survey.total + check.iteration) * check.energy_scale
            if self.problem.complex:  # whose rough solves know their energy's error; see `settle`
                doubt = (survey.total + check.iteration**2) * check.energy_scale
            least = check.values.get("energy", -math.inf) - doubt
            if survey.total < _ASYMPTOTIC_BELOW and least > self.goal.competitor:
                raise HigherEnergy(check, doubt)
            self.magnified = sensitivity(check, survey, self.problem.symmetry.dim)
            self.aim = min(self.ceiling, max(self.layout.aim(tol / self.magnified), FINEST))
            if (least := noise(check, check) + self.accuracy) > tol:
                aim = self.layout.aim(_OVER_ROUNDING * least / self.magnified)
                self.aim = self.ceiling = max(aim, FINEST)
            self.obstacle = None
            if check.settled and survey.total <= _SLACK * self.aim:
                break
            self._improve()
            if self.obstacle and (check.settled or len(self.history) >= _MOST_ROUNDS):
                break
            stage = Stage.ROUGH
        if stage is Stage.ROUGH and (check := self._solve(check, Stage.CHECK)).jumped:
            self.survey = _survey(self.layout, self.problem, check)
        return check

    def estimate(self, check: DiscreteSolution) -> Refined:
        """The answer on this mesh, with its errors."""
        return compare(
            self._solve(check, Stage.ANSWER), check, self.survey, self.layout, self.magnified
        )

    def tighten(self, result: Refined, excess: float) -> str | None:
        """Refine for errors that are this many times too large, or say what stands in the way."""
        tol = self.goal.tol
        least = noise(result.answer, result.check, self.magnified) + self.accuracy
        if least > tol or (least > tol / 2 and self.survey.total < least):
            return f"rounding errors are about {least:.0e}; ask for a larger tol"
        if self.obstacle is None:
            needed = self.survey.total * max(0.1 / excess, 1e-3)
            self.aim = self.ceiling = min(self.aim, needed)
            self._improve()
        return self.obstacle

    def _solve(self, earlier: DiscreteSolution | None, stage: Stage) -> DiscreteSolution:
        system = self.workspace.system(self.layout, self.problem, check=stage is not Stage.ANSWER)
        return self.task(
            system, earlier, math.sqrt(self.aim) if stage is Stage.ROUGH else self.accuracy, stage
        )

    def _improve(self) -> None:
        better, self.obstacle = None, f"{_MOST_ROUNDS} rounds of refinement were not enough"
        if len(self.history) < _MOST_ROUNDS:
            better, self.obstacle = _next(
                self.layout, self.survey, self.aim, self.goal.limit, self.history
            )
        self.layout = better or self.layout


def refine_roughly(
    workspace: Workspace,
    problem: Problem,
    layout: Layout,
    task: Task,
    limit: int,
    free: float,
    aim: float = _ASYMPTOTIC_BELOW,
    stage: Stage = Stage.ROUGH,
    solution: DiscreteSolution | None = None,
    enough: Callable[[DiscreteSolution, float], bool] = lambda solution, indicator: False,
) -> tuple[DiscreteSolution, Layout, float]:
    """A solution whose indicator is under `aim`, its layout, and that indicator. Collective.

    Args:
        free: The mu from which the gas spreads without end, so that no box is large enough.
        solution: One on this layout, if there is one already.
        enough: Whether to stop at a solution and its indicator, short of the aim.
    """
    for number in range(_MOST_ROUNDS):
        if number or solution is None or not solution.settled:
            system = workspace.system(layout, problem, check=True)
            solution = task(system, solution, _ROUGH, stage)
        survey = _survey(layout, problem, solution)
        logger.info(
            "%d unknowns: mu = %.5g, indicator %.1e", layout.unknowns, solution.mu, survey.total
        )
        fitted = solution.settled and survey.total - survey.box * (solution.mu >= free) < aim
        if fitted or aim == math.inf or enough(solution, survey.total):
            break
        better = layout.improved(survey, min(aim, _ASYMPTOTIC_BELOW) / _SLACK)
        if better is not None and better.unknowns <= limit:
            layout = better
        elif solution.settled:
            break
    assert solution is not None
    return solution, layout, survey.total


def _survey(layout: Layout, problem: Problem, solution: DiscreteSolution) -> Survey:
    least = solution.kinetic - solution.energies["kinetic"]
    scales = Scales(
        min(solution.energy_scale, solution.own_energy),
        solution.interaction,
        solution.kinetic,
        least,
        problem.energy.nonlocal_energy(solution.energies) + solution.interaction,
    )
    if solution.strength not in (0, problem.strength):
        problem = replace(problem, strength=solution.strength)
    fields = [*solution.fields, *solution.companions]
    if (model := problem.model).components > 1:
        # Each mu is an energy for one atom, so a small or light component needs as many cells.
        for c, field in enumerate(solution.fields):
            j = model.present[c // (1 + problem.complex)]
            norm = 1.0 if model.exchanges_atoms else model.shares[j]
            fields.append(field.scaled((norm * min(model.all_masses[j], 1)) ** -0.5))
    return layout.survey(problem, fields, scales)


def _next(
    layout: Layout, survey: Survey, aim: float, limit: int, history: list[tuple[int, float]]
) -> tuple[Layout | None, str | None]:
    """A better layout, or the reason that there is none."""
    better = layout.improved(survey, aim) if aim >= FINEST / 1e3 else None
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
