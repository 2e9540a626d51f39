"""The atom number at which a model's state ceases to exist."""

import math
from dataclasses import dataclass, replace

from bec_dolfinx.adaptivity.checks.verdicts import townes_coupling, townes_model_coupling
from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.adaptivity.refinement.tasks import start_from
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.adaptivity.search.candidates import Candidate
from bec_dolfinx.adaptivity.search.lowest import lowest, make_planner
from bec_dolfinx.adaptivity.search.search import RANKED
from bec_dolfinx.errors import ConvergenceError, InputError
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.one_component import may_search
from bec_dolfinx.planning.cloud.extent import NotBound
from bec_dolfinx.planning.invariance import flat_axes
from bec_dolfinx.planning.plan import with_dimension
from bec_dolfinx.planning.planner import Planner
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.planning.symmetries import groups_of


@dataclass(frozen=True)
class Limit:
    """The end of a stable branch.

    Attributes:
        atom_factor: The factor on the atom number there; a term e(n) becomes e(s n) / s.
        error: Its estimated error; None on a fixed mesh.
        kind: As an `Outcome`'s end; "Townes" too for a 2d gas that swells without end. At a
            "soft mode", or on a uniform gas a "modulation", the atom factor is no factor: it is
            only above 1 where the state is stable.
        collapses: Whether the state exists under that atom factor, and not above it.
        shortfall: Why the tolerance was missed, if it was.
        sector: That of a mode that goes soft.
        phases: At a "phase boundary", those under it and above it.
        outcome: The state at a fold.
    """

    atom_factor: float
    error: float | None
    kind: str
    collapses: bool
    shortfall: str | None = None
    sector: str | None = None
    phases: tuple[str, str] | None = None
    outcome: Outcome | None = None


def limit_of(
    model: Model, settings: Settings, workspace: Workspace, near: Limit | None = None
) -> Limit | None:
    """Where the state ends, whether above or under the model's own atoms; None if it does not.

    Args:
        near: The limit of a model that differs by less than a search could tell.
    """
    try:
        planner = make_planner(model, settings, workspace, to_fold=True)
    except NotBound:
        return _in_a_plane(model, settings, workspace)
    if not planner.extent.fold or settings.excited:
        return _in_a_plane(model, settings, workspace)
    if planner.model.dim == 2 and (kappa := townes_model_coupling(planner.plan())) is not None:
        return _townes(kappa, True, settings, workspace)
    try:
        return _at_fold(lowest(planner, workspace, _resumed(planner, near)), settings.tol)
    except NotBound:
        if planner.model.components == 1:
            raise
        raise ConvergenceError(
            "a component starts to evaporate before the droplet's branch ends, and that point "
            "cannot be found in a finite box: give fractions nearer to the droplet's own ratio"
        ) from None


def _resumed(planner: Planner, near: Limit | None) -> Candidate | None:
    """A start at a nearby model's fold, which needs no ranking, if its mesh will serve."""
    settings, known = planner.settings, near and near.outcome
    own_mesh = settings.box or settings.mesh is not None or settings.fixed or planner.model.profiles
    if not known or known.end != "fold" or own_mesh or not planner.searches:
        return None
    plan = planner.plan(groups_of(known.plan.problem.symmetry))
    if plan.problem.symmetry != known.plan.problem.symmetry or plan.problem.energy.convolved:
        return None
    plan = replace(plan, mesh_pair=known.mesh_pair, fold=known.plan.fold)
    candidate = Candidate(plan, start_from(known.finest), stage=RANKED)
    candidate.solution = known.finest
    return candidate


def _at_fold(outcome: Outcome, tol: float) -> Limit:
    fold = outcome.plan.fold
    limit = Limit(outcome.solution.atom_factor, None, outcome.end, fold is None or fold.sign > 0)
    limit = replace(limit, outcome=outcome)
    if refined := outcome.refined:
        return replace(limit, error=refined.errors["atom_factor"], shortfall=refined.missed(tol))
    return limit


def _in_a_plane(model: Model, settings: Settings, workspace: Workspace) -> Limit | None:
    """A droplet with two free axes has no fold: it swells without end at the Townes limit."""
    bounded = settings.mesh is not None or settings.walls or settings.periodic
    if bounded or may_search(model, settings.winding):
        return None
    model = with_dimension(model, settings)
    gas = EquationOfState(model)
    if len(flat_axes(model)) != 2 or gas.dilute_coupling >= 0 or gas.may_collapse(model.dim or 2):
        return None
    if model.dim == 3 and model.profiles:
        raise InputError(
            "the limit of a droplet in a plane is known only for a harmonic trap across it: "
            "give that as gamma or trap"
        )
    across = math.prod(math.sqrt(gamma / math.tau) for gamma in model.gamma or () if gamma)
    return _townes(gas.dilute_coupling * across, False, settings, workspace)


def _townes(kappa: float, collapses: bool, settings: Settings, workspace: Workspace) -> Limit:
    critical, error = townes_coupling(settings.winding, workspace.comm, settings.tol)
    shortfall = "rounding errors are larger" if error > -settings.tol * critical else None
    return Limit(critical / kappa, -error / kappa, "Townes", collapses, shortfall)
