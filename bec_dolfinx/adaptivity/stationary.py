"""One stationary state to a tolerance, or the reason that there is none. Every gas goes this way.

1. `make_planner` finds the gas's extent and its symmetries.
2. `lowest` makes the starts, and searches among them.
3. The search is made again if the box missed a well, or if the trap turns out to leak.
4. `checked` refuses what is not the state that was asked for.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from bec_dolfinx.adaptivity.checks.checklist import checked
from bec_dolfinx.adaptivity.checks.leaks import (
    extension_energies,
    fullest_well,
    overflow_error,
    require_no_overflow,
    warn_if_spilt,
    warn_of_other_wells,
)
from bec_dolfinx.adaptivity.checks.thresholds import escape_levels
from bec_dolfinx.adaptivity.checks.verdicts import check_townes, downgrade_verdict, flies_apart
from bec_dolfinx.adaptivity.checks.wells import doubtful_wells, wider_level
from bec_dolfinx.adaptivity.refinement.fixed_mu import fixed_mu_task
from bec_dolfinx.adaptivity.refinement.following import Outcome, task_for
from bec_dolfinx.adaptivity.refinement.loop import refine_roughly
from bec_dolfinx.adaptivity.refinement.tasks import Start
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.adaptivity.search.candidates import Candidate
from bec_dolfinx.adaptivity.search.lowest import candidates_of, lowest, make_planner, tried_in_wells
from bec_dolfinx.discretisation.mesh_pair import MeshPair
from bec_dolfinx.errors import CollapseError, NoStateError
from bec_dolfinx.parallel import raise_collectively
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.one_component import widest_gases
from bec_dolfinx.planning.plan import Extensions, with_dimension
from bec_dolfinx.planning.planner import Planner
from bec_dolfinx.planning.potential.scan import NotConfining
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.planning.symmetries import groups_of
from bec_dolfinx.solvers.minimise import NEAR

# The search for a barrier is slow to load, and most solves do without it.
if TYPE_CHECKING:
    from bec_dolfinx.planning.potential.barrier import ConfiningExtension

# Under this part of the tolerance, the energy that an extension adds cannot matter, even to mu.
_NEGLIGIBLE = 1e-4
# The tolerance to which a state is shown to exist, before it is solved for on a fixed mesh.
_EXISTENCE_TOL = 1e-4


def stationary(
    model: Model,
    settings: Settings,
    workspace: Workspace,
    least_mu: float = -np.inf,
    at_escape_energy: bool = False,
) -> Outcome:
    """The state that the settings ask for, in a box that holds `least_mu` too. Collective.

    Args:
        at_escape_energy: Extend the potential of a well that leaks from near its escape energy,
            even if the gas reaches that far.

    Raises:
        NoStateError: If it does not exist.
    """
    try:
        planner = make_planner(model, settings, workspace, least_mu)
        if _may_shed(planner):
            from bec_dolfinx.adaptivity.shedding import with_excess_shed  # most solves do without

            solve = partial(_like, planner, workspace)
            outcome = with_excess_shed(planner.model, settings, solve)
        elif planner.searches or planner.model.components > 1:
            outcome = _searched(planner, workspace, at_escape_energy)
        else:
            outcome = _in_any_trap(planner, workspace, at_escape_energy)
    except NoStateError as error:
        model = with_dimension(model, settings) if settings.mesh is None else model
        raise downgrade_verdict(error, model) or error from None
    warn_if_spilt(outcome.plan, outcome.solution, settings)
    return outcome


def _may_shed(planner: Planner) -> bool:
    model, settings = planner.model, planner.settings
    held_apart = len(model.present) > 1 and not model.exchanges_atoms
    return held_apart and bool(planner.extent.free) and not (settings.box or settings.fixed)


def _like(
    planner: Planner, workspace: Workspace, model: Model, settings: Settings, near: Outcome | None
) -> Outcome:
    """The state of the planner's model or of one like it, from a nearby one's if that is known."""
    if model is not planner.model:
        planner = make_planner(model, settings, workspace, planner.requirements.least_mu)
    if near is None:
        return _search_and_check(planner, workspace)
    plan = replace(planner.plan(groups_of(near.plan.problem.symmetry)), mesh_pair=near.mesh_pair)
    start = Start(near.finest.fields, drift=NEAR / 2)
    return checked(
        lowest(planner, workspace, Candidate(plan, start)), settings, lambda: near.escape_levels
    )


def _search_and_check(
    planner: Planner, workspace: Workspace, start: Candidate | None = None
) -> Outcome:
    """The lowest state in the planner's potential, checked.

    Args:
        start: One that is known to lead there, in place of the planner's.
    """
    model, settings = planner.model, planner.settings
    if planner.extent.fold and model.dim == 2:
        check_townes(planner.plan(), settings, workspace.comm)
    if settings.fixed and planner.extent.fold and not settings.excited:
        start = _shown_to_exist(planner, workspace)
    outcome = lowest(planner, workspace, start)
    wider = wider_level(outcome, settings, outcome.solution.mu)
    if wider is not None and wider > planner.requirements.least_mu:
        planner = make_planner(model, settings, workspace, wider, extensions=planner.extensions)
        outcome = lowest(planner, workspace)
    if wells := doubtful_wells(outcome, settings):
        outcome = tried_in_wells(outcome, planner, wells, workspace)
    solve = partial(stationary, workspace=workspace)
    return checked(outcome, settings, partial(escape_levels, outcome.plan, settings, solve))


def _shown_to_exist(planner: Planner, workspace: Workspace) -> Candidate | None:
    """Solve without the fixed mesh, which could hold up a spike. Return that state as the start.

    A search makes its own starts.
    """
    free = planner.settings.unfixed(_EXISTENCE_TOL)
    if planner.searches:
        stationary(planner.model, free, workspace)
        return None
    found = stationary(planner.model, replace(free, symmetry=planner.symmetries[0].name), workspace)
    return Candidate(planner.plan(), Start(found.solution.fields))


def _searched(planner: Planner, workspace: Workspace, at_escape_energy: bool) -> Outcome:
    """The state of a mixture, or of a gas that forms patterns, in traps that may leak."""
    model = planner.model
    try:
        outcome = _search_and_check(planner, workspace)
        require_no_overflow(outcome.plan, outcome.solution.mu)
    except NoStateError as error:
        closed = raise_collectively(workspace.comm, lambda: _every_barrier(planner))
        if isinstance(error, CollapseError) or closed == planner.extensions:
            raise flies_apart(model, error) if isinstance(error, NotConfining) else error from None
        return _searched(_closed(planner, workspace, *closed), workspace, at_escape_energy)
    solution, plan = outcome.solution, outcome.plan
    added = extension_energies(plan.problem, solution)
    reaches = added > _NEGLIGIBLE * planner.settings.tol * solution.energy_scale
    if at_escape_energy or plan.problem.complex or not reaches.any():
        return outcome
    # A component that reaches past its barrier's top gets all of the barrier to die away in.
    mus = solution.component_mus * plan.problem.channel_masses[:, 0]
    three = zip(plan.extensions, mus, reaches, strict=True)
    lower = (replace(each, mu=mu) if each and far else each for each, mu, far in three)
    return _search_and_check(_closed(planner, workspace, *lower), workspace)


def _every_barrier(planner: Planner) -> Extensions:
    """The planner's extensions, and one for each component whose potential is lower far away."""
    from bec_dolfinx.planning.potential.barrier import ConfiningExtension, barrier_of

    if planner.mesh is not None or planner.plan().problem.complex:
        return planner.extensions
    found = []
    for gas, part in zip(widest_gases(planner.model), planner.extent.components, strict=True):
        extension, known = (part.extension, part.potential_scan) if part else (None, None)
        if known and known.far < np.inf and not extension:
            barrier = barrier_of(gas, planner.limits, planner.flat)
            extension = barrier and ConfiningExtension(barrier, barrier.highest_mu)
        found.append(extension)
    return tuple(found) * any(found)


def _in_any_trap(planner: Planner, workspace: Workspace, at_escape_energy: bool) -> Outcome:
    """The state of one real component, in a trap that may turn out to leak."""
    if planner.extensions:
        return _behind_barrier(planner, workspace, at_escape_energy)
    known, found = planner.extent.potential_scan, None
    far = known.far if known else np.inf
    try:
        found = _search_and_check(planner, workspace)
        if found.solution.mu < far:
            return found
    except NotConfining as error:
        failure = error
    from bec_dolfinx.planning.potential.barrier import ConfiningExtension, barrier_of

    # The gas lies above the potential far away: it is free, in a channel, or behind a barrier.
    barrier = raise_collectively(
        workspace.comm, lambda: barrier_of(planner.model, planner.limits, planner.flat)
    )
    if found and not (
        barrier and far < found.solution.mu - barrier.zero_point < barrier.basin.escape_energy
    ):
        return found
    if barrier is None:
        raise failure
    closed = _closed(planner, workspace, ConfiningExtension(barrier, barrier.highest_mu))
    return _behind_barrier(closed, workspace, at_escape_energy)


def _behind_barrier(planner: Planner, workspace: Workspace, at_escape_energy: bool) -> Outcome:
    """The state in a well that leaks, from a planner that has closed it near the escape energy."""
    (extension,), settings, start = planner.extensions, planner.settings, None
    assert extension is not None
    rough = _roughly(planner, extension, workspace)
    solution, barrier = rough.solution, extension.barrier
    added = extension_energies(rough.plan.problem, solution)[0]
    reaches = added > _NEGLIGIBLE * settings.tol * solution.energy_scale and not at_escape_energy
    if "mu" in solution.values and (wider := barrier.holding(solution.mu, reaches)) is not barrier:
        # The gas fills every well that is closed at its own energy, which can only lower that.
        closed = _closed(planner, workspace, replace(extension, barrier=wider, mu=wider.highest_mu))
        return _behind_barrier(closed, workspace, at_escape_energy)
    if reaches:
        # The gas reaches past the barrier's top, so it gets all of the barrier to die away in.
        planner = _closed(planner, workspace, extension := replace(extension, mu=solution.mu))
    elif not (settings.cells or planner.extent.attractive or settings.excited):
        start = Candidate(replace(rough.plan, mesh_pair=rough.mesh_pair), Start(solution.fields))
    outcome = _search_and_check(planner, workspace, start)
    fullest = fullest_well(barrier, outcome.solution.field, outcome.plan.problem.symmetry)
    extension = replace(extension, barrier=replace(barrier, fullest=fullest))
    if workspace.comm.rank == 0 and not at_escape_energy:
        warn_of_other_wells(planner.model, extension.barrier, outcome.solution.mu)
    return replace(outcome, plan=replace(outcome.plan, extensions=(extension,)))


def _roughly(planner: Planner, extension: ConfiningExtension, workspace: Workspace) -> Candidate:
    """The first start, with a rough solution in the closed potential.

    Raises:
        NoStateError: If the gas overflows its well.
    """
    settings = planner.settings
    if planner.extent.fold and planner.model.dim == 2:
        check_townes(planner.plan(), settings, workspace.comm)
    if settings.cells:
        planner = replace(planner, settings=replace(settings, cells=None, degree=None))
    rough = candidates_of(planner, workspace)[0]
    problem, first = rough.plan.problem, cast(MeshPair, rough.plan.mesh_pair)
    refined = partial(
        refine_roughly, workspace, problem, first, limit=settings.max_dofs or first.limit
    )
    task = task_for(rough.plan, settings, rough.start)
    rough.solution, rough.mesh_pair, _ = refined(task, escape_mu=extension.mu)
    if rough.solution.mu < extension.mu or "mu" not in rough.solution.values:
        return rough
    atom_factor = 0.0
    if not (planner.extent.attractive or settings.excited):
        task = fixed_mu_task(Start(rough.start.fields), extension.mu)
        atom_factor = refined(task, escape_mu=-np.inf)[0].atom_factor
    raise overflow_error(planner.model, extension.barrier, min(atom_factor, 1.0), settings.excited)


def _closed(
    planner: Planner, workspace: Workspace, *extensions: ConfiningExtension | None
) -> Planner:
    least_mu = planner.requirements.least_mu
    return make_planner(planner.model, planner.settings, workspace, least_mu, extensions=extensions)
