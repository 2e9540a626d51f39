"""Carry out a plan: one stationary state to a tolerance, or the reason that there is none."""

from dataclasses import replace

import numpy as np

from bec_dolfinx.adaptivity.competing_states import check_given_box, rival_wells
from bec_dolfinx.adaptivity.following import Outcome, follow, may_collapse, task_for
from bec_dolfinx.adaptivity.planning.plan import Attempt, Plan, from_wells, make_plan
from bec_dolfinx.adaptivity.planning.potential_scan import Well
from bec_dolfinx.adaptivity.refinement import HigherEnergy
from bec_dolfinx.adaptivity.settings import Settings
from bec_dolfinx.adaptivity.tasks import Start
from bec_dolfinx.adaptivity.verdicts import check_symmetry_kept, check_townes, collapse_error
from bec_dolfinx.adaptivity.workspace import Workspace
from bec_dolfinx.discretisation.moments import shape_of
from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.model import Model
from bec_dolfinx.solvers.iterate import EmptyField

# States whose centres or sizes differ by this part of the size are not the same one.
_ANOTHER_STATE = 1e-2


def stationary(
    model: Model, settings: Settings, workspace: Workspace, least_mu: float = -np.inf
) -> Outcome:
    """The state that the settings ask for, in a box that holds `least_mu` too. Collective.

    Raises:
        NoStateError: If it does not exist.
    """
    plan = make_plan(model, settings, workspace.comm, least_mu)
    check_townes(plan, settings, workspace.comm)
    if settings.cells and may_collapse(plan):
        # A fixed mesh could hold up a spike, so the state must first be shown to exist.
        free = replace(settings, cells=None, degree=None, max_dofs=None, tol=1e-6)
        free = replace(free, symmetry=plan.problem.symmetry.name)
        found = stationary(model, free if settings.walls else replace(free, box=None), workspace)
        plan = replace(plan, attempts=[Attempt(found.level.field, plan.attempts[0].layout)])
        plan = replace(plan, extent=replace(plan.extent, strength=1.0))
    outcome = carry_out(plan, settings, workspace)
    if reaches_other_wells(outcome, settings, outcome.level.mu):
        plan = make_plan(model, settings, workspace.comm, least_mu=outcome.level.mu)
        outcome = carry_out(plan, settings, workspace)
    if wells := doubtful_wells(outcome, settings):
        rivals = from_wells(plan, wells, settings, workspace.comm)
        outcome = replace(carry_out(rivals, settings, workspace, outcome), plan=plan)
    require_state(outcome, settings, workspace)
    return outcome


def doubtful_wells(outcome: Outcome, settings: Settings) -> list[Well]:
    """The wells that a repulsive gas must be tried in too; an attractive one already was."""
    if outcome.plan.extent.attractive or settings.excited or outcome.refined is None:
        return []
    return [] if outcome.refined.shortfall else rival_wells(outcome.plan, outcome.level)


def require_state(outcome: Outcome, settings: Settings, workspace: Workspace) -> None:
    """Raise unless the outcome is the state that was asked for."""
    if outcome.folded or not outcome.level.settled:
        raise collapse_error(outcome.plan, outcome.level, outcome.refined)
    require_symmetry(outcome, workspace)


def require_symmetry(outcome: Outcome, workspace: Workspace) -> None:
    """Raise if the options force a symmetry that the state would break."""
    if not outcome.plan.symmetry_kept:
        check_symmetry_kept(outcome.plan.problem, outcome.layout, outcome.level, workspace.comm)


def carry_out(
    plan: Plan, settings: Settings, workspace: Workspace, best: Outcome | None = None
) -> Outcome:
    """The attempt of least energy, or if all collapse, the one that holds out longest."""
    outcomes = [best] if best else []
    for attempt in plan.attempts:
        start = Start(attempt.guess, plan.extent.strength)
        # A repulsive gas may yet find a lower mixture of both, so it is always followed.
        known = best and plan.extent.attractive and not best.folded
        rival = best.level.values["energy"] if best and known else np.inf
        task = task_for(plan, settings, start)
        try:
            outcome = follow(plan, attempt.layout, task, settings, workspace, rival=rival)
        except HigherEnergy:
            continue
        except EmptyField:
            if settings.guess is None:
                raise
            raise InputError("the guess is zero in the whole box: give one that is not") from None
        outcomes.append(outcome)
        if best is None or _beats(outcome, best):
            best = outcome
    assert best is not None
    settings.petsc_options.report_unused(workspace.comm)
    if not plan.extent.attractive and any(_ties(best, other) for other in outcomes):
        # The ground state is unique, but the errors hide which mixture of these it is.
        assert best.refined is not None
        level = replace(best.level, drift=1.0)
        return replace(best, level=level, refined=replace(best.refined, answer=level))
    return best


def reaches_other_wells(outcome: Outcome, settings: Settings, energy: float) -> bool:
    """Whether a wave of this energy would fill a well that the box left out.

    Raises:
        ConvergenceError: If so, and the box is the user's.
    """
    potential_scan, level = outcome.plan.extent.potential_scan, outcome.level
    if potential_scan is None or settings.walls or settings.mesh is not None or outcome.folded:
        return False
    if settings.box:
        if outcome.refined:
            check_given_box(outcome.plan, level, energy)
        return False
    bounds = outcome.plan.problem.symmetry.cartesian_box(level.field.box)
    return level.mu < potential_scan.far and potential_scan.lowest_outside(bounds) < min(
        energy, potential_scan.far
    )


def _beats(new: Outcome, old: Outcome) -> bool:
    if new.folded or old.folded:
        return new.level.strength > old.level.strength
    margin = sum(o.refined.errors["energy"] if o.refined else o.level.rounding for o in (new, old))
    return new.level.values["energy"] < old.level.values["energy"] - margin


def _ties(best: Outcome, other: Outcome) -> bool:
    """Whether another state has the best one's energy, within their errors."""
    if other is best or not best.refined or _beats(best, other):
        return False
    one, two = (shape_of(o.level.field, o.plan.problem.symmetry) for o in (best, other))
    moved = np.abs(one.centre - two.centre) + np.abs(one.rms - two.rms)
    return bool((moved > _ANOTHER_STATE * one.rms).any())
