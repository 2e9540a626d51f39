"""The droplet that is left when a self-bound mixture has too much of one component.

The excess is bound ever more weakly as it grows, in a halo that reaches far beyond the droplet. So
the equations draw no sharp line between the atoms that stay and those that leave.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import CollapseError, ConvergenceError, InputError, NoStateError
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.one_component import most_attractive_shares
from bec_dolfinx.physics.variables import with_atoms
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.solvers.root_search import OutOfReach, RootSearch, Sample

logger = logging.getLogger(__name__)

# A component is shed until its binding energy is this part of the largest. Its size then begins to
# outgrow the droplet's.
_LEAST_BINDING = 0.01
# The error bar covers the halo that is bound up to so many times more weakly, with a margin.
_WEAKER, _MARGIN = 10.0, 2.0
# The tolerance of the solves on the way, and the relative miss in the root of that part.
_TOL, _MISS = 1e-4, 0.02
# The root falls ever more slowly as atoms are added, so a secant does not overshoot into the halo.
# Its first step takes it to fall so much faster than the logarithm of the atoms rises.
_SLOPE = 100.0

# Most droplets hold an excess that is smaller than this.
_LIKELY = 0.1

# Finds a model's state, from that of a like model if one is given.
Solve = Callable[[Model, Settings, Outcome | None], Outcome]


def with_excess_shed(model: Model, settings: Settings, solve: Solve) -> Outcome:
    """The state of a mixture that only its own attraction holds along some axis. Collective."""
    shed = cache(partial(_shed, model, settings, solve))
    # A halo takes long to solve for, so it is not looked for where one is likely.
    if _kept(model).min() < 1 - _LIKELY and (found := shed()):
        return found
    try:
        whole = solve(model, settings, None)
    except NoStateError as error:
        if isinstance(error, CollapseError) or not (found := shed()):
            raise
        return found
    return whole if _bindings(whole).min() > _LEAST_BINDING * (1 - 2 * _MISS) else shed() or whole


def _kept(model: Model) -> Array:
    """The part of each component that belongs to the most tightly bound ratio."""
    shares = np.array(model.shares)
    return np.asarray(
        np.divide(most_attractive_shares(model), shares, np.ones(len(shares)), where=shares > 0)
    )


def _bindings(outcome: Outcome) -> Array:
    """The energy that frees an atom of each component, over the largest of the others'."""
    energies = outcome.escape_levels - outcome.solution.component_mus
    return np.asarray(energies / (np.abs(energies) * (1 - np.eye(len(energies)))).max(axis=1))


def _shed(model: Model, settings: Settings, solve: Solve) -> Outcome | None:
    shares, kept = np.array(model.shares), _kept(model)
    if not 0 < kept[j := int(kept.argmin())] < 1:
        return None

    def lessened(x: float) -> Model:
        return with_atoms(model, np.where(np.arange(len(shares)) == j, math.exp(x), 1) * shares)

    def sampled(x: float) -> Sample[Outcome]:
        logger.info("trying %.4g of component %d", math.exp(x), j + 1)
        nearest = min(search.samples, key=lambda each: abs(each.x - x), default=None)
        outcome = solve(lessened(x), settings.unfixed(_TOL), nearest.result if nearest else None)
        binding = _bindings(outcome)[model.present.index(j)]
        if x >= 0 and binding > _LEAST_BINDING:
            raise OutOfReach(Sample(x, 0.0, 0.0, 0.0, outcome), None)
        return Sample(x, max(binding, 0) ** 0.5, 0.0, _MISS * _LEAST_BINDING**0.5, outcome)

    first = math.log(kept[j])
    search: RootSearch[Outcome] = RootSearch(sampled, -_SLOPE, lambda _: _LIKELY / 2)
    try:
        if not search.start([first, first / 2]):
            return None
        root = search.reach(_LEAST_BINDING**0.5)
        other = search.reach(2 * root.y, 0.8 * root.y)
    except (OutOfReach, InputError, ConvergenceError):
        return None
    if root.x > -_MISS / 4:  # as for a droplet that has shed already
        return None
    outcome, shed, errors = solve(lessened(root.x), settings, root.result), 0 * shares, 0 * shares
    shed[j] = shares[j] * (1 - math.exp(root.x))
    slope = (
        shares[j] * math.exp(root.x) * abs((other.x - root.x) / (2 * math.log(other.y / root.y)))
    )
    errors[j] = _MARGIN * math.log(_WEAKER) * slope
    if outcome.solution.field.comm.rank == 0:
        logger.warning(
            "the droplet cannot hold all of component %d, and sheds %.0f%% of it; the results are "
            "for the atoms that are left",
            j + 1,
            100 * shed[j] / shares[j],
        )
    return replace(outcome, shed=(tuple(shed), tuple(errors)))
