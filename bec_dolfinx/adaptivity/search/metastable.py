"""The metastable state of a nonlocal gas whose energy has no floor, or the point where it ends.

A descent from a wide cloud usually finds it. If that collapses, the state is followed from fewer
atoms. It ends in a fold, or where a ripple that its symmetry forbids turns unstable. Beyond that a
state with less symmetry may go on.
"""

import logging
import math
from contextlib import suppress
from dataclasses import replace

from bec_dolfinx.adaptivity.refinement.following import (
    Outcome,
    abort_if_unbound,
    beats,
    solve_to_tolerance,
)
from bec_dolfinx.adaptivity.refinement.loop import refine_roughly
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution, Purpose, Task
from bec_dolfinx.adaptivity.refinement.tasks import GroundTask, Start, iterate_on, start_from
from bec_dolfinx.adaptivity.refinement.unstable_mode import UnstableMode, symmetry_breaking_mode
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.adaptivity.search.candidates import END_FACTOR, rough_end
from bec_dolfinx.discretisation.fixed import Fixed
from bec_dolfinx.discretisation.mesh_pair import MeshPair
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.planning.plan import Plan
from bec_dolfinx.planning.planner import Planner
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.solvers.folds import Collapsing
from bec_dolfinx.solvers.iterate import EmptyField, Iterate, SolverFailure
from bec_dolfinx.solvers.newton import Method, newton

logger = logging.getLogger(__name__)

# Times that the atoms are halved in search of a stable state.
_HALVINGS = 40
# How many times the atoms at a branch's end a state with less symmetry is looked for at.
_BEYOND = 1.02
# What the indicators reach for a verdict.
_VERDICT_AIM = 2e-5


def until_collapse(planner: Planner, plan: Plan, start: Start, workspace: Workspace) -> Outcome:
    """What one start leads to. Collective."""
    settings, best = planner.settings, None
    follower = _Follower(plan, settings, workspace)
    stable = follower.stable_start(start)
    while True:
        outcome = follower.followed(*stable, every_sector=False)
        if not follower.instability(outcome, 1.0):
            return best if best and beats(best, outcome) else outcome
        logger.info("the state is unstable without its %s symmetry", plan.problem.symmetry.name)
        outcome = replace(follower.followed(*stable, every_sector=True), end="ripple")
        best = best if best and beats(best, outcome) else outcome
        if not outcome.at_fold:
            return best
        beyond = min(_BEYOND, plan.fold.goal / outcome.solution.atom_factor) if plan.fold else 1.0
        if (unstable := follower.instability(outcome, beyond)) is None:
            return best
        if (lower := planner.without(plan.problem.symmetry, unstable.sector)) is None:
            raise unstable.error(settings.walls, nonlocal_forces=True)
        plan, follower = lower, _Follower(lower, settings, workspace)
        kicked = unstable.kicked(follower.system(plan.mesh_pair))
        try:
            stable = follower.descended(
                Start(kicked, beyond * outcome.solution.atom_factor), Purpose.SEARCH
            )
        except Collapsing:
            return best


class _Follower:
    """The solves on one plan. They are collective."""

    def __init__(self, plan: Plan, settings: Settings, workspace: Workspace) -> None:
        self._plan, self._settings, self._workspace = plan, settings, workspace
        self._method = Method(settings.method, settings.petsc_options)

    def system(self, mesh_pair: MeshPair | Fixed, check: bool = True) -> System:
        plan = self._plan
        return self._workspace.system(mesh_pair, plan.problem, check=check, backend=plan.backend)

    def stable_start(self, start: Start) -> tuple[Start, MeshPair | Fixed]:
        """A state that the mesh resolves, with as many of the start's atoms as it bears."""
        for halvings in range(_HALVINGS):
            try:
                return self.descended(replace(start, atom_factor=start.atom_factor / 2**halvings))
            except EmptyField:
                raise
            except SolverFailure as failure:
                logger.info("with %g of the atoms: %s", start.atom_factor / 2**halvings, failure)
        raise SolverFailure("the gas collapses at every atom number that was tried")

    def descended(
        self, start: Start, purpose: Purpose = Purpose.ROUGH
    ) -> tuple[Start, MeshPair | Fixed]:
        """Where a descent leads, and its mesh. A spike shows as it shrinks with the cells."""
        mesh_pair, task = self._plan.mesh_pair, self._descent(start)
        if isinstance(mesh_pair, Fixed):
            return start_from(task(self.system(mesh_pair), None, 1e-4, purpose)), mesh_pair
        solution, mesh_pair, _ = self._roughly(mesh_pair, task, 1e-3, purpose)
        return start_from(solution), mesh_pair

    def followed(self, start: Start, mesh_pair: MeshPair | Fixed, every_sector: bool) -> Outcome:
        """The state at the model's atom number to the tolerance, or the end that comes first."""
        plan, settings, workspace = self._plan, self._settings, self._workspace
        assert plan.fold is not None
        if start.atom_factor == plan.fold.goal and not every_sector:
            with suppress(SolverFailure):
                return solve_to_tolerance(
                    plan, mesh_pair, self._descent(start), settings, workspace, warm=True
                )

        def branch(start: Start, tol: float) -> Task:
            return GroundTask(start, self._method, plan.fold, tol, every_sector)

        if not (plan.fold.sought or isinstance(mesh_pair, Fixed)):
            task = branch(start, math.sqrt(_VERDICT_AIM))
            rough, mesh_pair, indicator = self._roughly(mesh_pair, task, _VERDICT_AIM)
            start, error_bound = start_from(rough), (END_FACTOR * indicator + rough.iteration)
            if (
                "atom_factor" in rough.values
                and rough.settled
                and 1 / rough.atom_factor - 1 > 3 * error_bound
            ):
                return rough_end(plan, rough, error_bound * rough.atom_factor, mesh_pair)
        return solve_to_tolerance(plan, mesh_pair, branch(start, settings.tol), settings, workspace)

    def instability(self, outcome: Outcome, factor: float) -> UnstableMode | None:
        """A way downhill that the symmetry forbids, with so many times the outcome's atoms."""
        solution, refined = outcome.solution, outcome.refined
        system = self.system(outcome.mesh_pair, bool(refined and refined.check is solution))
        point: Iterate = iterate_on(system, start_from(solution))
        if factor != 1:
            try:
                more = replace(point, atom_factor=factor * point.atom_factor, drift=factor - 1)
                point = newton(system, more, 1e-8, self._method)
            except SolverFailure:
                return None  # its fold comes first
        return symmetry_breaking_mode(system, point, self._settings.tol * solution.kinetic)

    def _descent(self, start: Start) -> Task:
        return GroundTask(start, self._method, None, self._settings.tol, guarded=True)

    def _roughly(
        self, mesh_pair: MeshPair, task: Task, aim: float, purpose: Purpose = Purpose.ROUGH
    ) -> tuple[DiscreteSolution, MeshPair, float]:
        plan, limit = self._plan, self._settings.max_dofs or mesh_pair.limit
        task = abort_if_unbound(plan, task)
        return refine_roughly(
            self._workspace, plan.problem, mesh_pair, task, limit, aim=aim, purpose=purpose
        )
