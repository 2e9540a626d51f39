"""The limit of a 2d mixture that shrinks to a point, which is the same in any trap.

The atom factor nears it only as the size goes to zero, and a mesh that follows the gas is always a
step behind. So the branch is followed in a round trap, on cells that are graded beforehand, and
the atom factor is extrapolated as a power of the kinetic energy.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from bec_dolfinx.adaptivity.refinement.estimate import SAFETY, Refined
from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.adaptivity.refinement.loop import refine_roughly
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution, Purpose, Task
from bec_dolfinx.adaptivity.refinement.tasks import GroundTask, Start
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.adaptivity.search.candidates import Candidate
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.line import Line
from bec_dolfinx.discretisation.grid.mesh_pair import DEFAULT_DEGREE, GridPair
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.symmetry import Axis, Symmetry
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import largest
from bec_dolfinx.physics.at_rest import at_rest
from bec_dolfinx.physics.model import Model
from bec_dolfinx.solvers.folds import Fold
from bec_dolfinx.solvers.iterate import SolverFailure
from bec_dolfinx.solvers.newton import Method

_RADIAL = Symmetry((Axis((0, 1)),))
# In a trap of frequency 1: two cells to each halving of the radius, and then even ones.
_EDGES = np.concatenate([[0], np.geomspace(2.0**-16, 1, 33), np.arange(2.0, 12.0)])
# With this many trap quanta of kinetic energy, a gas is far smaller than its trap.
_SHRUNK = 2.0
# The power is 2 if all atoms shrink, and about 1 if some stay behind.
_POWERS = (0.3, 4.0)
_ROUNDING = 1e-11
# A component whose peak density is under this part of the greatest starts outside the others.
_LEFT_BEHIND = 0.1


def townes_outcome(candidate: Candidate, tol: float, workspace: Workspace) -> Outcome | None:
    """The Townes limit as an outcome, if a candidate's branch was seen to end there. Collective."""
    plan, solution = candidate.plan, candidate.solution
    model, fold = plan.problem.model, plan.fold
    if model.dim != 2 or model.components == 1 or not fold or fold.sign < 0 or not model.cubic:
        return None
    # Heavy atoms get a weak trap, so that none is narrower than it.
    gamma = max(model.all_masses) ** -0.5
    same = {name: getattr(model, name) for name in ("couplings", "fractions", "masses")}
    same["terms"] = at_rest(model).terms  # a point feels no flow
    problem = Problem(Model((gamma, gamma), **same), _RADIAL, (0,))
    peaks = np.array([largest(f.comm, f.samples()[2] ** 2) for f in solution.components])
    widths = np.where(peaks < _LEFT_BEHIND * peaks.max(), 2.0, 0.7)
    start = Start(tuple(partial(_gaussian, width) for width in widths), solution.atom_factor / 2)
    mesh_pair = GridPair((Line(_EDGES, (0.0, _EDGES[-3]), np.zeros(0)),), DEFAULT_DEGREE)
    task = partial(_to_rounding, GroundTask(start, Method(), Fold(1, sought=True), _ROUNDING))
    path: list[DiscreteSolution] = []
    limits, error = [], math.inf
    for _ in _EDGES:
        try:
            last, _, indicator = refine_roughly(
                workspace,
                problem,
                mesh_pair,
                task,
                mesh_pair.limit,
                aim=math.inf,
                solution=path[-1] if path else None,
            )
        except SolverFailure:
            break
        if last.settled:  # at a fold, or where rounding stops it
            break
        path.append(last)
        if len(path) >= 3 and path[-3].kinetic > _SHRUNK * gamma**2:
            limits.append(_extrapolated(path[-3:]))
        if len(limits) >= 2:
            error = SAFETY * (abs(limits[-1] - limits[-2]) + (indicator + _ROUNDING) * limits[-1])
        if error < tol * last.atom_factor:
            break
    if (
        not math.isfinite(error)
        or abs(limits[-1] - solution.atom_factor) > candidate.error_bound + error
    ):
        return None
    if not fold.sought and limits[-1] > 1:
        return None
    end = replace(path[-1], atom_factor=limits[-1], settled=True)
    shortfall = "the gas shrinks too slowly to go on" if error > tol * limits[-1] else None
    refined = Refined(end, end, {"atom_factor": error}, error, mesh_pair, shortfall)
    return Outcome(plan, end, refined, end="Townes")


def _to_rounding(
    task: Task, system: System, earlier: DiscreteSolution | None, _: float, stage: Purpose
) -> DiscreteSolution:
    return task(system, earlier, _ROUNDING, stage)


def _extrapolated(path: list[DiscreteSolution]) -> float:
    """Fit atom_factor = limit - c / kinetic^p to three points, and return the limit or NaN."""
    from scipy.optimize import brentq

    kinetic = np.array([each.kinetic / path[-1].kinetic for each in path])
    rises = np.diff([each.atom_factor for each in path])

    def mismatch(power: float) -> float:
        falls = -np.diff(kinetic**-power)
        return float(falls[1] / falls[0] - rises[1] / rises[0])

    if mismatch(_POWERS[0]) * mismatch(_POWERS[1]) >= 0:
        return math.nan
    return float(path[-1].atom_factor + rises[1] / (kinetic[1] ** -brentq(mismatch, *_POWERS) - 1))


def _gaussian(width: float, r: Array) -> Array:
    return np.asarray(np.exp(-((r[0] / width) ** 2) / 2))
