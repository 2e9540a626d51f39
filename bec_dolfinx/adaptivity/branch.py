"""Follow a state from one model to the next, on the same mesh for as long as that serves."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bec_dolfinx.adaptivity.checks.checklist import checked
from bec_dolfinx.adaptivity.checks.leaks import warn_if_spilt
from bec_dolfinx.adaptivity.checks.verdicts import check_townes
from bec_dolfinx.adaptivity.checks.wells import doubtful_wells, wider_level
from bec_dolfinx.adaptivity.refinement.estimate import SAFETY
from bec_dolfinx.adaptivity.refinement.following import Outcome, solve_to_tolerance, task_for
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution, Purpose, Task
from bec_dolfinx.adaptivity.refinement.tasks import Start
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.adaptivity.stationary import stationary
from bec_dolfinx.discretisation.moments import shape_of
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import raise_collectively
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.planning.invariance import Invariance
from bec_dolfinx.planning.plan import Plan
from bec_dolfinx.planning.potential.scan import NotConfining
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.planning.symmetries import choose_symmetry
from bec_dolfinx.solvers.iterate import SolverFailure
from bec_dolfinx.solvers.minimise import NEAR

# A step that changes the cloud's energy, or a frequency, by more than this part starts afresh.
_LONGEST_STEP = 0.7
# Refinement only adds cells, so a mesh that has grown by this factor is planned again.
_MOST_GROWTH = 1.7
# The earlier points through which the next is predicted by a polynomial.
_POINTS = 5
# A prediction whose weights add up to more than this, in size, magnifies their errors too much.
_MOST_MAGNIFICATION = 100.0


class Branch:
    """The recent states of a sweep, from which the next one starts."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._points: list[tuple[float, Outcome]] = []
        self._fresh_size, self._tol = 0, math.inf

    def solve(self, position: float, model: Model, settings: Settings) -> Outcome:
        """The state of a model, which lies at `position` along the sweep. Collective."""
        outcome = None
        if self._points and (step := self._step(model, settings)) < _LONGEST_STEP:
            with suppress(SolverFailure, NotConfining):
                outcome = self._continued(position, model, settings, step)
        if outcome is None:
            outcome = stationary(model, settings, self._workspace)
            self._points, self._fresh_size = [], outcome.solution.field.size
        if settings.tol != self._tol:
            self._fresh_size, self._tol = outcome.solution.field.size, settings.tol
        same_mesh = [
            (where, earlier)
            for where, earlier in self._points
            if where != position and earlier.mesh_pair is outcome.mesh_pair
        ]
        self._points = [*same_mesh, (position, outcome)][-_POINTS:]
        return outcome

    def _step(self, model: Model, settings: Settings) -> float:
        """About the relative change from the last state; infinite if its plan will not do."""
        last = self._points[-1][1]
        gas, old = EquationOfState(model), last.plan.problem.model
        if not (self._has_one_branch(model, gas) and self._plan_serves(model, settings, gas)):
            return math.inf
        solution, before = last.solution, EquationOfState(old)
        # The density at which the old model's mean field is the state's, or else a Gaussian's.
        if before.coupling:
            density = np.array([abs(2 * solution.pressure / before.coupling)])
        else:
            sizes = shape_of(solution.field, last.plan.problem.symmetry).rms
            density = 1 / np.prod(2 * np.sqrt(np.pi) * sizes, keepdims=True)
        softest = min(model.gamma or [0]) / 2 if not model.profiles else 0.0
        change = abs(gas.coupling_at(density) - before.coupling_at(density)) * density
        step = float(change[0]) / ((softest or solution.kinetic) + 2 * solution.interaction)
        ratios = (
            np.divide(model.gamma or 1.0, old.gamma or 1.0) if model.gamma != old.gamma else 1.0
        )
        return step + float(np.abs(np.log(ratios)).max())

    def _has_one_branch(self, model: Model, gas: EquationOfState) -> bool:
        """Whether the last state must lead to this model's lowest one."""
        last = self._points[-1][1]
        # A gas that neither only repels nor only attracts may have a lower state on another branch.
        if model.varies or last.plan.extent.free or not (gas.convex or gas.concave):
            return False
        alike = gas.convex != last.plan.extent.attractive
        return alike and last.starts == 1 and last.plan.symmetry_kept and not last.plan.extensions

    def _plan_serves(self, model: Model, settings: Settings, gas: EquationOfState) -> bool:
        """Whether the last state's mesh and symmetry are still the right ones."""
        last = self._points[-1][1]
        plan, old = last.plan, last.plan.problem.model
        if last.solution.field.size > _MOST_GROWTH * self._fresh_size:
            return False
        # Another formula, or another power, may make other wells, steps and symmetries.
        beams = [each.lab and each.lab.beams for each in (model, old)]
        if model.named.numbers != old.named.numbers or beams[0] != beams[1]:
            return False
        if model.input_length != old.input_length and (
            settings.box or settings.mesh or settings.periodic
        ):
            return False
        if settings.fixed and not (gas.convex and (settings.box or not settings.cells)):
            return False
        if model.gamma == old.gamma:
            return True
        if (
            0 in (*(model.gamma or ()), *(old.gamma or ()))
            or model.profiles
            or settings.mesh is not None
        ):
            return False
        symmetry = choose_symmetry(Invariance(model, plan.extent.outer), settings, False)[0]
        return symmetry == plan.problem.symmetry

    def _continued(
        self, position: float, model: Model, settings: Settings, step: float
    ) -> Outcome | None:
        last = self._points[-1][1]
        model = replace(model, dim=last.plan.problem.symmetry.dim)
        plan = replace(last.plan, problem=replace(last.plan.problem, model=model))
        require = properties_of(model).require_stationary_states
        raise_collectively(self._workspace.comm, lambda: require(settings.winding))
        check_townes(plan, settings, self._workspace.comm)
        if settings.excited:
            solution = last.finest
            start = Start(solution.fields, 1.0, 0.0, solution.multipliers)
            task = task_for(plan, settings, start, last.plan.problem.model)
        else:
            checks = [outcome.finest for _, outcome in self._points]
            task = task_for(plan, settings, self._predicted(position, checks, step))
            task = self._with_known_gap(task, position, plan, settings)
        outcome = solve_to_tolerance(
            plan, last.mesh_pair, task, settings, self._workspace, warm=True
        )
        known = plan.extent.potential_scan
        if (
            (outcome.refined and outcome.refined.shortfall)
            or wider_level(outcome, settings, outcome.solution.mu) is not None
            or doubtful_wells(outcome, settings)
            or (known and outcome.solution.mu >= known.far)
        ):
            return None
        outcome = checked(outcome, settings, lambda: last.escape_levels)
        warn_if_spilt(plan, outcome.solution, settings)
        return outcome

    def _predicted(self, position: float, solutions: list[DiscreteSolution], step: float) -> Start:
        weights = self._weights(position)
        solutions = solutions[-len(weights) :]
        fields = [field.scaled(weights[-1]) for field in solutions[-1].fields]
        for weight, solution in zip(weights[:-1], solutions, strict=False):
            fields = [a.plus(weight, b) for a, b in zip(fields, solution.fields, strict=True)]
        mu = weights @ np.array([solution.multipliers for solution in solutions])
        # With all its points, this prediction misses by about as much as the last one did.
        drift = solutions[-1].moved if len(weights) == _POINTS else (step / 2) ** len(weights)
        return Start(tuple(fields), 1.0, min(drift, step / 2), mu)

    def _with_known_gap(self, task: Task, position: float, plan: Plan, settings: Settings) -> Task:
        """Start the lower degree from its own earlier solutions, corrected by the check's."""
        answers = [outcome.solution for _, outcome in self._points]
        checks = [outcome.finest for _, outcome in self._points]

        def shortcut(
            system: System, earlier: DiscreteSolution | None, accuracy: float, purpose: Purpose
        ) -> DiscreteSolution:
            sizes = (answers[-1].field.size, checks[-1].field.size)
            if earlier is None or (system.size, earlier.field.size) != sizes or len(answers) < 2:
                return task(system, earlier, accuracy, purpose)
            answer, check = (self._predicted(position, each, 0.0) for each in (answers, checks))
            miss = system.interpolate(earlier.field.plus(-1.0, check.fields[0]))  # type: ignore[arg-type]
            fields = system.fields(system.interpolate(*answer.fields) + miss)
            assert answer.multipliers is not None and check.multipliers is not None
            mu = earlier.multipliers + answer.multipliers - check.multipliers
            drift = answers[-1].moved if len(answers) == _POINTS else earlier.moved
            start = Start(fields, 1.0, drift, mu)
            found = task_for(plan, settings, start)(system, None, accuracy, purpose)
            return replace(found, jumped=found.moved > NEAR)

        return shortcut

    def _weights(self, position: float) -> np.ndarray:
        """Lagrange's weights on as many of the last points as can be trusted."""
        places = np.array([where for where, _ in self._points])
        while True:
            gaps = places[:, None] - places + np.eye(len(places))
            reach = np.where(np.eye(len(places)), 1.0, position - places)
            weights = np.asarray((reach / gaps).prod(axis=1))
            if np.abs(weights).sum() <= _MOST_MAGNIFICATION:
                return weights
            places = places[1:]


def on_same_mesh(known: Outcome, model: Model, settings: Settings, workspace: Workspace) -> Outcome:
    """The state of a model that is so near a known one that its mesh need not be checked."""
    old, before = known.plan.problem, known.refined
    assert before is not None
    plan = replace(known.plan, problem=replace(old, model=replace(model, dim=old.symmetry.dim)))
    accuracy, found = max(before.answer.iteration, before.check.iteration, 1e-13), []
    for solution, purpose in ((before.check, Purpose.CHECK), (before.answer, Purpose.ANSWER)):
        start = Start(solution.fields, 1.0, NEAR / 100, solution.multipliers)
        system = workspace.system(known.mesh_pair, plan.problem, check=purpose is Purpose.CHECK)
        found.append(task_for(plan, settings, start, old.model)(system, None, accuracy, purpose))
        if found[-1].values.keys() != solution.values.keys() or found[-1].moved > NEAR:
            raise SolverFailure("the state has turned into another")
    check, answer = found
    errors = {}
    for name, error in before.errors.items():
        gaps = (
            abs(a.values[name] - b.values[name]) for a, b in (found, (before.answer, before.check))
        )
        errors[name] = error + SAFETY * max(next(gaps) - next(gaps), 0.0)
    shift = answer.values["energy"] - before.answer.values["energy"]
    minima = tuple(
        (e + shift, bar + abs(shift) * (k > 0)) for k, (e, bar) in enumerate(known.minima)
    )
    refined = replace(before, answer=answer, check=check, errors=errors)
    return replace(known, plan=plan, solution=answer, refined=refined, minima=minima)
