"""The coupling at which a 2d gas collapses in any trap, from the free soliton's norm."""

import math
from dataclasses import replace
from functools import cache

from mpi4py import MPI

import numpy as np

from bec_dolfinx.adaptivity.refinement.estimate import Refined
from bec_dolfinx.adaptivity.refinement.loop import Goal, refine
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution, Purpose
from bec_dolfinx.adaptivity.refinement.tasks import Start, iterate_on, solution_of, start_from
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.line import Line
from bec_dolfinx.discretisation.grid.mesh_pair import DEFAULT_DEGREE, GridPair
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.symmetry import Axis, Symmetry
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.physics.model import Model
from bec_dolfinx.solvers.newton import Method, newton

# The soliton's size is free in 2d; this mu makes its tail exp(-r).
_MU = -0.5
# The soliton is cheap, so it is never computed more loosely than this.
TOWNES_TOL = 1e-10
# Decay lengths from the soliton's ring to the ends of the two boxes, and a first cell's width.
_CORE, _OUTER, _CELL = 14.0, 17.0, 1.5


@cache
def townes_limit(winding: int, tol: float = TOWNES_TOL) -> Refined:
    """The free soliton with this winding; its "atom_factor" is minus the critical coupling."""
    # A thin ring is a 1d soliton, at the radius where tension and the swirl balance.
    radius = math.sqrt(2) * winding
    rate = math.sqrt(1.5) if winding else 1.2
    atom_factor = 2 * math.pi * radius * 2 * rate if winding else 2 * math.pi

    def guess(r: Array) -> Array:
        return np.asarray(np.tanh(r[0]) ** min(winding, 2) / np.cosh(rate * (r[0] - radius)))

    def task(
        system: System, earlier: DiscreteSolution | None, accuracy: float, purpose: Purpose
    ) -> DiscreteSolution:
        start = (
            start_from(earlier) if earlier else Start((guess,), atom_factor, 1.0, np.array([_MU]))
        )
        point = newton(system, iterate_on(system, start), accuracy, Method(), hold_mu=True)
        values = {"atom_factor": point.atom_factor}
        return replace(solution_of(system, point), values=values, scales=values)

    problem = Problem(Model(kappa=-1, dim=2), Symmetry((Axis((0, 1)),)), (winding,))
    edges = np.linspace(0, radius + _OUTER, round((radius + _OUTER) / _CELL) + 1)
    mesh_pair = GridPair((Line(edges, (0.0, radius + _CORE), np.zeros(0)),), DEFAULT_DEGREE)
    workspace = Workspace(MPI.COMM_SELF)
    try:
        return refine(workspace, problem, mesh_pair, task, Goal(tol, mesh_pair.limit))
    finally:
        workspace.close()
