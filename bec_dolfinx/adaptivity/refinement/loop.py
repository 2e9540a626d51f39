"""Refine the mesh and grow the box until the answer's error is within the tolerance.

The answer is the solution of the lower degree in the smaller box. Its error is measured against a
check of higher degree in a larger box, whose own error is far smaller.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from bec_dolfinx.adaptivity.refinement.estimate import Refined, compare, noise, sensitivity
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution, Purpose, Task
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.discretisation.mesh_pair import Indicators, MeshPair, Scales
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
        error_bound: The error of the energy of this state's last `solution`.
    """

    def __init__(self, solution: DiscreteSolution, error_bound: float) -> None:
        self.solution, self.error_bound = solution, error_bound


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
    mesh_pair: MeshPair,
    task: Task,
    goal: Goal,
    first: Purpose = Purpose.ROUGH,
) -> Refined:
    """Fit the mesh with rough solves, estimate the error, and refine until it is small. Collective.

    Args:
        first: CHECK if the mesh pair is expected to do, so that no time goes into a rough solve.
    """
    run, check, purpose = _Refinement(workspace, problem, mesh_pair, task, goal), None, first
    good, jumps = None, 0
    while True:
        check, purpose = run.fit_mesh(check, purpose), Purpose.ROUGH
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
        self, workspace: Workspace, problem: Problem, mesh_pair: MeshPair, task: Task, goal: Goal
    ) -> None:
        self.workspace = workspace
        self.problem = problem
        self.mesh_pair = mesh_pair
        self.task = task
        self.goal = goal
        self.accuracy = max(_ITERATION * min(goal.tol, mesh_pair.aim(1.0)), _LEAST_ITERATION)
        self.aim = self.ceiling = max(min(mesh_pair.aim(goal.tol), goal.aim), FINEST)
        self.history: list[tuple[int, float]] = []
        self.obstacle: str | None = None

    def fit_mesh(self, check: DiscreteSolution | None, purpose: Purpose) -> DiscreteSolution:
        """An accurate check, on the first mesh whose indicators are near their aim."""
        tol = self.goal.tol
        while True:
            check = self._solve(check, purpose)
            self.indicators = indicators = _indicators(self.mesh_pair, self.problem, check)
            logger.info(
                "%d unknowns: mu = %.9g, indicator %.1e",
                check.field.size,
                check.mu,
                indicators.total,
            )
            self.history.append((self.mesh_pair.unknowns, indicators.total))
            error_bound = _SAFETY_FACTOR * (indicators.total + check.iteration) * check.energy_scale
            if self.problem.complex:  # whose rough solves know their energy's error; see `settle`
                error_bound = (indicators.total + check.iteration**2) * check.energy_scale
            least = check.values.get("energy", -math.inf) - error_bound
            if indicators.total < _ASYMPTOTIC_BELOW and least > self.goal.competitor:
                raise HigherEnergy(check, error_bound)
            self.magnified = sensitivity(check, indicators, self.problem.symmetry.dim)
            self.aim = min(self.ceiling, max(self.mesh_pair.aim(tol / self.magnified), FINEST))
            if (least := noise(check, check) + self.accuracy) > tol:
                aim = self.mesh_pair.aim(_OVER_ROUNDING * least / self.magnified)
                self.aim = self.ceiling = max(aim, FINEST)
            self.obstacle = None
            if check.settled and indicators.total <= _SLACK * self.aim:
                break
            self._improve()
            if self.obstacle and (check.settled or len(self.history) >= _MOST_ROUNDS):
                break
            purpose = Purpose.ROUGH
        if purpose is Purpose.ROUGH and (check := self._solve(check, Purpose.CHECK)).jumped:
            self.indicators = _indicators(self.mesh_pair, self.problem, check)
        return check

    def estimate(self, check: DiscreteSolution) -> Refined:
        """The answer on this mesh, with its errors."""
        return compare(
            self._solve(check, Purpose.ANSWER),
            check,
            self.indicators,
            self.mesh_pair,
            self.magnified,
        )

    def tighten(self, result: Refined, excess: float) -> str | None:
        """Refine for errors that are this many times too large, or say what stands in the way."""
        tol = self.goal.tol
        least = noise(result.answer, result.check, self.magnified) + self.accuracy
        if least > tol or (least > tol / 2 and self.indicators.total < least):
            return f"rounding errors are about {least:.0e}; ask for a larger tol"
        if self.obstacle is None:
            needed = self.indicators.total * max(0.1 / excess, 1e-3)
            self.aim = self.ceiling = min(self.aim, needed)
            self._improve()
        return self.obstacle

    def _solve(self, earlier: DiscreteSolution | None, purpose: Purpose) -> DiscreteSolution:
        system = self.workspace.system(
            self.mesh_pair, self.problem, check=purpose is not Purpose.ANSWER
        )
        return self.task(
            system,
            earlier,
            math.sqrt(self.aim) if purpose is Purpose.ROUGH else self.accuracy,
            purpose,
        )

    def _improve(self) -> None:
        better, self.obstacle = None, f"{_MOST_ROUNDS} rounds of refinement were not enough"
        if len(self.history) < _MOST_ROUNDS:
            better, self.obstacle = _next(
                self.mesh_pair, self.indicators, self.aim, self.goal.limit, self.history
            )
        self.mesh_pair = better or self.mesh_pair


def refine_roughly(
    workspace: Workspace,
    problem: Problem,
    mesh_pair: MeshPair,
    task: Task,
    limit: int,
    *,
    escape_mu: float = math.inf,
    aim: float = _ASYMPTOTIC_BELOW,
    purpose: Purpose = Purpose.ROUGH,
    solution: DiscreteSolution | None = None,
    enough: Callable[[DiscreteSolution, float], bool] = lambda solution, indicator: False,
) -> tuple[DiscreteSolution, MeshPair, float]:
    """A solution whose indicator is under `aim`, its mesh pair, and that indicator. Collective.

    Args:
        escape_mu: The mu from which the gas spreads without end, so that the box is not grown.
        solution: One on this mesh pair, if there is one already.
        enough: Whether to stop at a solution and its indicator, short of the aim.
    """
    for number in range(_MOST_ROUNDS):
        if number or solution is None or not solution.settled:
            system = workspace.system(mesh_pair, problem, check=True)
            solution = task(system, solution, _ROUGH, purpose)
        indicators = _indicators(mesh_pair, problem, solution)
        logger.info(
            "%d unknowns: mu = %.5g, indicator %.1e",
            mesh_pair.unknowns,
            solution.mu,
            indicators.total,
        )
        fitted = (
            solution.settled
            and indicators.total - indicators.box * (solution.mu >= escape_mu) < aim
        )
        if fitted or aim == math.inf or enough(solution, indicators.total):
            break
        better = mesh_pair.improved(indicators, min(aim, _ASYMPTOTIC_BELOW) / _SLACK)
        if better is not None and better.unknowns <= limit:
            mesh_pair = better
        elif solution.settled:
            break
    assert solution is not None
    return solution, mesh_pair, indicators.total


def _indicators(mesh_pair: MeshPair, problem: Problem, solution: DiscreteSolution) -> Indicators:
    least = solution.kinetic - solution.energies["kinetic"]
    scales = Scales(
        min(solution.energy_scale, solution.own_energy),
        solution.interaction,
        solution.kinetic,
        least,
        problem.energy.nonlocal_energy(solution.energies) + solution.interaction,
    )
    if solution.atom_factor not in (0, problem.atom_factor):
        problem = replace(problem, atom_factor=solution.atom_factor)
    fields = [*solution.fields, *solution.companions]
    if (model := problem.model).components > 1:
        # Each mu is an energy for one atom, so a small or light component needs as many cells.
        for c, field in enumerate(solution.fields):
            j = model.present[c // (1 + problem.complex)]
            norm = 1.0 if model.exchanges_atoms else model.shares[j]
            fields.append(field.scaled((norm * min(model.all_masses[j], 1)) ** -0.5))
    return mesh_pair.indicators(problem, fields, scales)


def _next(
    mesh_pair: MeshPair,
    indicators: Indicators,
    aim: float,
    limit: int,
    history: list[tuple[int, float]],
) -> tuple[MeshPair | None, str | None]:
    """A better mesh pair, or the reason that there is none."""
    better = mesh_pair.improved(indicators, aim) if aim >= FINEST / 1e3 else None
    if better is not None and better.unknowns > limit and indicators.total > _SLACK * aim:
        # The least that may do, where the usual margin is not to be had.
        better = mesh_pair.improved(indicators, _SLACK * aim) or better
    cause = ""
    if indicators.roughness > indicators.resolution:
        cause = " (the potential has a step, a kink or a very narrow feature)"
    if better is None:
        if indicators.box > indicators.resolution + indicators.roughness + 1e3 * FINEST:
            return None, "the box is too small; enlarge it, leave it out, or make it a wall"
        return None, f"the mesh cannot usefully be refined further{cause}"
    if better.unknowns > limit:
        return None, (
            f"the next mesh would have {better.unknowns} unknowns, over the limit of {limit}"
            f"{cause}; raise max_dofs or tol"
        )
    if indicators.roughness > indicators.total / 2 and _hopeless(history, _SLACK * aim, limit):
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
