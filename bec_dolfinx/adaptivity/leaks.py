"""A gas in a well that leaks: where to close the potential, and what that leaves uncertain."""

import logging

import numpy as np

from bec_dolfinx.adaptivity.planning.barrier import Barrier, barrier_of
from bec_dolfinx.adaptivity.planning.plan import Plan
from bec_dolfinx.adaptivity.planning.potential_scan import Well
from bec_dolfinx.adaptivity.planning.sampling import harmless_potential, slide
from bec_dolfinx.adaptivity.planning.way_out import true_wells
from bec_dolfinx.adaptivity.settings import Settings
from bec_dolfinx.adaptivity.solution import DiscreteSolution
from bec_dolfinx.arrays import PointFunction
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.moments import mean_of
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.errors import NoStateError
from bec_dolfinx.parallel import everywhere
from bec_dolfinx.physics.model import Model

logger = logging.getLogger(__name__)

# A walled gas has left its well if this part of the atoms lies beyond the barrier.
_SPILT = 0.01


def closure_energy(problem: Problem, field: Field) -> float:
    """The energy that closing the potential adds, which is about the tunnelling rate."""
    return mean_of(problem.closure, field, problem.symmetry) if problem.closure else 0.0


def overflow_error(model: Model, barrier: Barrier, strength: float, excited: int) -> NoStateError:
    """The error for a well that holds the gas only up to a factor on its coupling."""
    lab, depth = model.lab, f"{barrier.depth:.4g}"
    if lab is not None:
        depth = f"{barrier.depth * lab.energy_unit_nk:.4g} nK"
    cause = f"the potential does not confine this gas: its well is {depth} deep"
    if strength == 0:
        state = "this excited state" if excited else "even the ideal gas"
        return NoStateError(f"{cause}, and {state} lies above its brim; deepen it")
    kappa = model.kappa * strength if isinstance(model.kappa, float) else None
    atoms = lab.atoms * strength if lab else None
    most = f"{strength:.3g} times this coupling" if kappa is None else f"kappa = {kappa:.3g}"
    return NoStateError(
        f"{cause}, and overflows at about {most if atoms is None else f'{atoms:.3g} atoms'}; "
        "give fewer atoms, or deepen it",
        kappa_critical=kappa,
        atoms_critical=atoms,
    )


def warn_if_spilt(plan: Plan, level: DiscreteSolution, settings: Settings) -> None:
    """Warn if the gas has left a well for a wall, or has fallen out of one. Collective."""
    model, known, comm = plan.problem.model, plan.extent.potential_scan, level.field.comm
    if known is None or model.potential is None or plan.problem.closure:
        return
    potential, symmetry = harmless_potential(model), plan.problem.symmetry
    message = None
    if settings.walls or settings.mesh is not None:
        barrier = everywhere(comm, lambda: _barrier_within_walls(plan, potential, level.mu))
        if barrier is not None:
            spilt = mean_of(
                lambda x: barrier.is_outside(x, potential(x)).astype(float), level.field, symmetry
            )
            if spilt > _SPILT and barrier.well.lies_in(symmetry.cartesian_box(level.field.box)):
                message = (
                    f"{spilt:.0%} of the atoms have left the well at {_place(model, barrier.well)} "
                    "and lie against the wall; for the state in the well, leave the walls out"
                )
    elif model.gravity and model.potential.source != "0":
        features = model.potential.features(3)
        wells = everywhere(comm, lambda: true_wells(potential, features, 3))
        nearest = min(wells, key=lambda well: float(np.linalg.norm(well.centre)), default=None)
        if nearest and not nearest.lies_in(symmetry.cartesian_box(level.field.box)):
            message = (
                f"the gas has fallen from the well at {_place(model, nearest)} to a lower one; "
                "for the state in the upper well, leave out the trap along z that makes the lower"
            )
    if message and comm.rank == 0:
        logger.warning(message)


def _barrier_within_walls(plan: Plan, potential: PointFunction, mu: float) -> Barrier | None:
    """The barrier of the potential without its walls, if a wall holds some of the gas."""
    assert plan.extent.potential_scan is not None
    filled = plan.extent.potential_scan.wells_under(mu)
    if not filled:
        return None
    centres = np.array([well.centre for well in filled]).T
    moved = [well.widths for well in filled] < np.abs(slide(potential, centres) - centres).T
    return barrier_of(plan.problem.model) if moved.any() else None


def _place(model: Model, well: Well) -> str:
    size, unit = (model.lab.length_unit_m * 1e6, " um") if model.lab else (1.0, "")
    return f"({', '.join(f'{x:.4g}' for x in np.round(well.centre * size, 4) + 0.0)}){unit}"
