"""Wider boundaries between components, for a search whose first mesh is too coarse for the real.

A mesh pins a boundary that it does not resolve, wherever that happens to lie. With the masses and
the excess of K_jk over sqrt(K_jj K_kk) both divided by w, a boundary is w times as wide and has
the same tension. It then finds its place on a coarse mesh, and is narrowed as the mesh is refined.
"""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from bec_dolfinx.discretisation.fixed import Fixed
from bec_dolfinx.discretisation.grid.mesh_pair import GridPair
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.plan import Plan

# The most that a boundary is widened, and the least that is worth it.
_WIDEST, _LEAST = 64.0, 1.4
# A boundary is free to move if the indicators are under this part of its energy.
_FREE = 0.1


@dataclass(frozen=True)
class InterfaceHomotopy:
    """The way from a smooth problem to the real one.

    Attributes:
        models: Each has boundaries twice as wide as the next one's, or as the real ones.
        aim: The indicator at which the mesh no longer pins them.
    """

    models: tuple[Model, ...] = ()
    aim: float = math.inf


def homotopy_for(plan: Plan) -> InterfaceHomotopy:
    """The homotopy for the plan's first mesh; an empty one if the mesh resolves the interfaces."""
    model, extent, mesh_pair = plan.problem.model, plan.extent, plan.mesh_pair
    matrix, present = model._coupling_matrix, model.present
    means = np.sqrt(np.outer(*[np.maximum(np.diag(matrix), 0)] * 2))
    excess = np.minimum(np.divide(matrix, means, out=np.ones_like(means), where=means > 0) - 1, 1)
    most = max((excess[j, k] for j, k in combinations(present, 2)), default=0.0)
    if (
        most <= 0
        or model._couplings_vary
        or extent.attractive
        or isinstance(mesh_pair, Fixed)
        or None in extent.parts
    ):
        return InterfaceHomotopy()
    # A part's energies are times its mass, so each of these is m times the mean field.
    depths = [part.level - part.lone_level for part in extent.parts if part]
    width = (2 * most * max(*depths, 1e-300)) ** -0.5
    sizes = np.diff(plan.problem.symmetry.reduced_box(extent.outer))[:, 0]
    nodes: Any = mesh_pair.unknowns ** (1 / len(sizes))
    if isinstance(mesh_pair, GridPair):
        nodes = np.array(mesh_pair.grid(check=True).shape)
    factor = min(float(np.max(sizes / nodes)) / width, _WIDEST, 1e3 * min(model.all_masses))
    if factor < _LEAST:
        return InterfaceHomotopy()
    factors = 2.0 ** np.arange(round(math.log2(factor)), 0, -1)
    models = (
        replace(
            model,
            masses=tuple(mass / w for mass in model.all_masses),
            couplings=np.where(excess > 0, means * (1 + excess / w), matrix),  # type: ignore[arg-type]
        )
        for w in factors
    )
    return InterfaceHomotopy(tuple(models), _FREE * most * width / np.diff(extent.core).max())
