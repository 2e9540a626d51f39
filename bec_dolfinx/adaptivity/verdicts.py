"""The reasons that an attractive gas has no state, or not the symmetric one."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from bec_dolfinx.adaptivity.estimate import Refined
from bec_dolfinx.adaptivity.planning.plan import Plan
from bec_dolfinx.adaptivity.settings import Settings
from bec_dolfinx.adaptivity.solution import DiscreteSolution
from bec_dolfinx.adaptivity.townes import townes_limit
from bec_dolfinx.digits import supported
from bec_dolfinx.discretisation.grid.cells import Grid
from bec_dolfinx.discretisation.grid.layout import grid_system
from bec_dolfinx.discretisation.layout import Layout
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.errors import BecError, CollapseError, ConvergenceError, InputError
from bec_dolfinx.parallel import on_root
from bec_dolfinx.physics.model import Model
from bec_dolfinx.solvers.iterate import Iterate
from bec_dolfinx.solvers.verification import downhill_direction

_TOWNES_TOL = 1e-10
# A hill on the axis lower than this part of the zero-point energy is rounding.
_LEVEL = 1e-9


def townes_coupling(winding: int, comm: MPI.Comm, tol: float = _TOWNES_TOL) -> tuple[float, float]:
    """The critical coupling in 2d, and its error. Collective."""

    def compute() -> tuple[float, float]:
        refined = townes_limit(abs(winding), tol)
        return -refined.answer.strength, refined.errors["strength"]

    return on_root(comm, compute)


def obeys_townes(plan: Plan) -> bool:
    """Whether the gas is 2d and free to shrink to a point, so that its limit is the soliton's.

    A ring that the symmetry keeps round is held open by its trap, and has a fold as in 3d.
    """
    problem, potential_scan = plan.problem, plan.extent.potential_scan
    if problem.symmetry.dim != 2 or not isinstance(problem.model.kappa, float):
        return False
    if potential_scan is None or problem.symmetry.axes[0].power == 0:
        return True
    well, on_axis = (
        potential_scan.wells[0],
        problem.model.potential_at(np.zeros((2, 1)), checked=False),
    )
    return bool(on_axis[0] <= well.floor + _LEVEL * well.kinetic)


def check_townes(plan: Plan, settings: Settings, comm: MPI.Comm) -> None:
    """Raise CollapseError if a 2d gas is past that limit."""
    model = plan.problem.model
    if obeys_townes(plan) and isinstance(model.kappa, float) and model.kappa < 0:
        critical, error = townes_coupling(settings.winding, comm)
        if model.kappa <= critical:
            raise _collapsed(model, critical, error)


def collapse_error(plan: Plan, level: DiscreteSolution, refined: Refined | None) -> BecError:
    """The error for a branch that ended before the model's coupling."""
    if refined is None:
        return ConvergenceError(
            "the state exists, but this mesh is too coarse to hold it: give more cells, or none"
        )
    error = refined.errors.get("strength", float("inf"))
    model = plan.problem.model
    if not level.strength + error < 1 or obeys_townes(plan):
        reason = refined.shortfall or "the branch turns back there"
        return ConvergenceError(
            f"the branch was followed to {level.strength:.10g} of the coupling, and it could not "
            f"be told whether it goes on: {reason}"
        )
    if isinstance(model.kappa, float):
        return _collapsed(model, model.kappa * level.strength, -model.kappa * error)
    return CollapseError(
        f"the gas collapses: it is stable only up to {supported(level.strength, error)} times "
        "this coupling"
    )


def check_symmetry_kept(
    problem: Problem, layout: Layout | Grid, level: DiscreteSolution, comm: MPI.Comm
) -> None:
    """Raise InputError if a deformation that the symmetry forbids would lower the energy."""
    if isinstance(layout, Grid):
        system = grid_system(layout, problem, comm)
    else:
        system = layout.system(problem, comm, check=False)
    try:
        point = Iterate(system.take(level.field), level.mu, level.strength)
        for index, axis in enumerate(problem.symmetry.axes):
            if problem.open_at_zero(index):
                orders = (*problem.orders[:index], 1, *problem.orders[index + 1 :])
                system.pose(replace(problem, orders=orders))
                if downhill_direction(system, point, 0.0, constrained=False) is not None:
                    raise InputError(
                        f"the ground state breaks the {problem.symmetry.name} symmetry along "
                        f"{axis.name}: leave symmetry out, and give a box or mesh for all "
                        f"{problem.symmetry.dim} axes if you give one"
                    )
    finally:
        system.close()


def _collapsed(model: Model, critical: float, error: float) -> CollapseError:
    atoms, count = "", None
    if model.lab is not None:
        count = model.lab.atoms_for(critical)
        atoms = f" ({supported(count, count * error / -critical)} atoms)"
    return CollapseError(
        f"the gas collapses: kappa = {model.kappa:.10g} is past the critical coupling, "
        f"{supported(critical, error)}{atoms}",
        float(critical),
        count,
    )
