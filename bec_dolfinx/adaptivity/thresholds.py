"""The energy of a gas that has dispersed, above which a state is only metastable."""

from dataclasses import replace

import numpy as np

from bec_dolfinx.adaptivity.planning.plan import Plan
from bec_dolfinx.adaptivity.settings import Settings
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.physics.model import Model


def known_threshold(plan: Plan) -> float | None:
    """That energy if it needs no solve; infinite if the gas cannot disperse."""
    model, known = plan.problem.model, plan.extent.potential_scan
    if not plan.extent.free:
        return known.continuum if known else np.inf
    harmonic = not (model.has_potential or model.gravity or model.rotates)
    if harmonic and not any(axis.periodic for axis in plan.problem.symmetry.axes):
        return sum(model.gamma or ()) / 2 + EquationOfState(model).offset
    return None


def dispersed(plan: Plan, settings: Settings) -> tuple[Model, Settings]:
    """An ideal gas that is uniform along the free axes. Its mu is that energy, less an offset."""
    model = plan.problem.model
    cells = settings.periodic or (None,) * plan.problem.symmetry.dim
    cells = tuple((-1.0, 1.0) if a in plan.extent.free else cell for a, cell in enumerate(cells))
    ideal = replace(model, kappa=0.0, terms=tuple(term for term in model.terms if term.linear))
    return ideal, Settings(
        tol=settings.tol, periodic=cells, winding=settings.winding * model.rotates
    )
