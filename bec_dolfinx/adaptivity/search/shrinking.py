"""The limit of a 2d mixture that shrinks to a point, which is the same in any trap.

The atom factor nears it only as the size goes to zero, and a mesh that follows the gas is always a
step behind. So the branch is followed in a round trap, on cells that are graded beforehand, and
the limit is read from the gas's shape, which gives it far sooner than the atom factor gets there.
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
    peaks = _peaks(solution)
    widths = np.where(peaks < _LEFT_BEHIND * peaks.max(), 2.0, 0.7)
    start = Start(tuple(partial(_gaussian, width) for width in widths), solution.atom_factor / 2)
    mesh_pair = GridPair((Line(_EDGES, (0.0, _EDGES[-3]), np.zeros(0)),), DEFAULT_DEGREE)
    task = partial(_to_rounding, GroundTask(start, Method(), Fold(1, sought=True), _ROUNDING))
    path: list[DiscreteSolution] = []
    limit, group, error = math.inf, tuple[int, ...](), math.inf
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
        if last.kinetic <= _SHRUNK * gamma**2:
            continue
        before, earlier = limit, group
        limit, group = _limit_of_shape(workspace.system(mesh_pair, problem, check=True), last)
        # The limit lies between these two. It converges faster, once the same components shrink.
        error = limit - last.atom_factor if limit > last.atom_factor else math.inf
        if group and group == earlier:
            error = min(error, SAFETY * abs(limit - before))
        error += SAFETY * (indicator + _ROUNDING) * limit
        if error < tol * last.atom_factor:
            break
    if not math.isfinite(error):
        return None
    short, doubt = limit - solution.atom_factor, candidate.error_bound + error
    # A rough search stops short of the limit, but by then the gas has the shape that collapses.
    system = workspace.system(candidate.mesh_pair, plan.problem, check=True, backend=plan.backend)
    if short < -doubt or min(short, abs(_limit_of_shape(system, solution)[0] - limit)) > doubt:
        return None
    if not fold.sought and limit > 1:
        return None
    end = replace(path[-1], atom_factor=limit, settled=True)
    shortfall = "the gas shrinks too slowly to go on" if error > tol * limit else None
    refined = Refined(end, end, {"atom_factor": error}, error, mesh_pair, shortfall)
    return Outcome(plan, end, refined, end="Townes")


def _limit_of_shape(system: System, solution: DiscreteSolution) -> tuple[float, tuple[int, ...]]:
    """The least atom factor at which the densest components would collapse as they are shaped.

    This bounds the Townes limit from above, with an error of second order in that of their shape.
    Their indices come with it, unless they attract another: in 2d that one is drawn in at last.
    """
    system, peaks = system.at_atom_factor(1.0), _peaks(solution)
    limits = [(math.inf, tuple[int, ...]())]
    phi, model = system.interpolate(*solution.fields), system.problem.model
    couplings = model._coupling_matrix[np.ix_(model.present, model.present)]
    for dense in peaks >= peaks[:, None]:
        part = phi * dense.repeat(1 + system.problem.complex)[:, None]
        if (attraction := -system.nonlinearity(part)[0]) > 0:
            draws_more = (couplings[np.ix_(dense, ~dense)] < 0).any()
            group = () if draws_more else tuple(np.flatnonzero(dense).tolist())
            limits.append((system.energies(part)["kinetic"] / attraction, group))
    return min(limits)


def _peaks(solution: DiscreteSolution) -> Array:
    """Each component's greatest density."""
    return np.array([largest(f.comm, f.samples()[2] ** 2) for f in solution.components])


def _to_rounding(
    task: Task, system: System, earlier: DiscreteSolution | None, _: float, stage: Purpose
) -> DiscreteSolution:
    return task(system, earlier, _ROUNDING, stage)


def _gaussian(width: float, r: Array) -> Array:
    return np.asarray(np.exp(-((r[0] / width) ** 2) / 2))
