"""The checks that the result of every search passes, whatever the gas."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bec_dolfinx.adaptivity.checks.leaks import overfills
from bec_dolfinx.adaptivity.checks.verdicts import collapse_error
from bec_dolfinx.adaptivity.checks.wells import require_wells_in_box
from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import NoStateError
from bec_dolfinx.planning.potential.scan import NotConfining
from bec_dolfinx.planning.settings import Settings

# A box that holds a bound component is wider than this many decay lengths of its tail.
_DECAY_LENGTHS = 5.0


def checked(outcome: Outcome, settings: Settings, levels: Callable[[], Array | float]) -> Outcome:
    """The outcome with its escape levels, if it is the state that was asked for. Collective.

    The search has tested its symmetry already.

    Args:
        levels: Gives the escape levels, which may take a solve.

    Raises:
        NoStateError: If the gas collapses, or if a component is not held.
        ConvergenceError: If the user's box or mesh is too small to tell.
    """
    if outcome.at_fold or not outcome.solution.settled:
        raise collapse_error(outcome.plan, outcome.solution, outcome.refined)
    outcome = replace(outcome, escape_levels=levels())
    _require_components_held(outcome, settings)
    require_wells_in_box(outcome, settings)
    return outcome


def _require_components_held(outcome: Outcome, settings: Settings) -> None:
    """Raise if one of several components would leave, which the mean mu need not show."""
    plan, solution = outcome.plan, outcome.solution
    if settings.mesh is not None or settings.walls:
        return
    model, bounds = plan.problem.model, plan.problem.symmetry.cartesian_box(solution.field.box)
    size, levels = np.diff(bounds).max(), np.broadcast_to(outcome.escape_levels, len(model.present))
    grew = size > np.diff(plan.extent.outer).max()
    for c, (j, part) in enumerate(zip(model.present, plan.extent.parts, strict=False)):
        mass, mu, level = model.all_masses[j], solution.component_mus[c], levels[c]
        field = solution.amplitude if model.exchanges_atoms else solution.components[c]
        known, extension = (part.potential_scan, part.extension) if part else (None, None)
        far = extension.barrier.highest_mu if extension else known.far if known else np.inf
        if known and mu >= (level if model.exchanges_atoms and not extension else far / mass):
            raise NotConfining(
                f"component {j + 1} overflows its well: give it fewer atoms, or deepen the well"
            )
        # Atoms that fill a large box have almost no energy, so E converges as if they were bound.
        fills = (grew or part is None) and 2 * mass * (level - mu) * size**2 < _DECAY_LENGTHS**2
        if fills or (len(bounds) > 1 and level < np.inf and overfills(plan, field)):
            raise NoStateError(
                f"component {j + 1} has more atoms than are held, and the rest spread through a "
                f"box {size:.3g} wide: give it fewer atoms, a deeper trap, or a box with walls"
            )
