"""The energy of an atom that has left the gas, above which a state is only metastable."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.arrays import Array
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.one_component import widest_gases
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.planning.cloud.extent import CloudExtent
from bec_dolfinx.planning.plan import Plan
from bec_dolfinx.planning.settings import Settings


def escape_levels(
    plan: Plan, settings: Settings, solve: Callable[[Model, Settings], Outcome]
) -> Array:
    """For each component with atoms, that energy; infinite if it cannot leave. Collective.

    Args:
        solve: Finds a stationary state.
    """
    model, extent = plan.problem.model, plan.extent
    if not extent.free:
        return _far_away(model, extent)
    masses = np.array(model.all_masses)[list(model.present)]
    offsets = [EquationOfState(gas).offset for gas in widest_gases(model)] / masses
    linear = tuple(
        t if t.linear else t.rescaled(0, 1, 1) for t in model.terms if t.linear or t.levels
    )
    if not (model.has_potential or model.gravity or settings.periodic or linear or extent.parts):
        return np.asarray(sum(model.gamma or ()) / 2 + offsets)
    # An ideal gas that is uniform along the free axes.
    cell = settings.periodic or (None,) * len(extent.core)
    cell = tuple((-1.0, 1.0) if a in extent.free else ends for a, ends in enumerate(cell))
    couplings = model.couplings and (0.0,) * len(model.couplings)
    ideal = replace(model, kappa=0.0, couplings=couplings, terms=linear)
    winding = settings.winding if properties_of(ideal).rotating_frame else 0
    uniform = solve(ideal, Settings(tol=settings.tol, periodic=cell, winding=winding))
    return np.asarray(uniform.solution.component_mus + offsets)


def _far_away(model: Model, extent: CloudExtent) -> Array:
    """The levels of a trapped gas: the potentials far away, with what linear terms add to them."""
    levels = np.zeros(len(model.present))
    for c, (j, part) in enumerate(zip(model.present, extent.components, strict=True)):
        if part is None:  # its potential is level, at least along some axis
            far = 1e6 * np.vstack([np.eye(len(extent.core)), -np.eye(len(extent.core))]).T
            levels[c] = model._ideal_gas(np.eye(model.components)[j]).potential_at(far).min()
        else:
            known = part.potential_scan
            levels[c] = known.continuum / model.all_masses[j] if known else np.inf
    if not (finite := np.flatnonzero(levels < np.inf)).size:
        return levels
    added = properties_of(model).lone_atom_matrix[np.ix_(model.present, model.present)]
    if not model.exchanges_atoms:
        return np.asarray(levels + added.diagonal().real)
    matrix = np.diag(levels[finite]) + added[np.ix_(finite, finite)]
    return np.full(len(levels), np.linalg.eigvalsh(matrix)[0])
