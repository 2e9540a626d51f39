"""A gas in a well that leaks: where to close the potential, and what that leaves uncertain."""

from __future__ import annotations

import logging
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution
from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.moments import mean_of, shape_of
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.errors import NoStateError
from bec_dolfinx.parallel import raise_collectively
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.plan import Plan
from bec_dolfinx.planning.potential.sampling import lone_atom_potential
from bec_dolfinx.planning.potential.scan import NotConfining
from bec_dolfinx.planning.settings import Settings

# The search for a barrier is slow to load, and most solves do without it.
if TYPE_CHECKING:
    from bec_dolfinx.planning.potential.barrier import Barrier

logger = logging.getLogger(__name__)

# A walled gas has left its well if this part of the atoms lies beyond the barrier.
_SPILT = 0.01
# Relative to a potential's range, a curvature that rounding can make.
_STRAIGHT = 1e-9
# A force on the walls times the gas's size, over its own energy, is 0.6 to 0.9 if it rests on one.
_BORNE = 0.4
# Relative to that size, the step of a derivative.
_STEP = 1e-4


def extension_energies(problem: Problem, solution: DiscreteSolution) -> Array:
    """What closing its potential adds for an atom of each component: about its tunnelling rate."""
    pairs = zip(problem.extensions, solution.components, strict=False)
    return np.array(
        [mean_of(added, field, problem.symmetry) if added else 0.0 for added, field in pairs]
    )


def fullest_well(barrier: Barrier, field: Field, symmetry: Symmetry) -> int:
    """Which of the barrier's wells holds the most atoms. Collective."""
    wells, closed = barrier.basin.wells, np.flatnonzero(barrier.basin.closed)
    if len(closed) == 1:
        return int(closed[0])
    nodes = np.concatenate([wells.nodes[i] for i in closed])
    atoms = field(symmetry.reduce(wells.grid.points(nodes))) ** 2 * wells.grid.volumes[nodes]
    return int(np.bincount(closed.repeat([len(wells.nodes[i]) for i in closed]), atoms).argmax())


def warn_of_other_wells(model: Model, barrier: Barrier, mu: float) -> None:
    """Warn where the choice of the wells that hold the gas is in doubt."""
    wells, closed, level = barrier.basin.wells, barrier.basin.closed, mu - barrier.zero_point
    lost = wells.unresolved
    if lost := lost[(lost.floors < level) & (level < lost.floors + lost.depths)]:
        logger.warning(
            "there are too many wells to examine them all, so some that should hold atoms, "
            "such as the one at %s, may have been left empty; give a box with walls to be sure",
            _place(model, lost.points[:, lost.floors.argmin()]),
        )
    room = np.where(wells.escape_energies < level, wells.capacities(wells.escape_energies), 0.0)
    if room.max() > wells.capacities(level)[closed].sum() > 0:
        logger.warning(
            "the gas is in the trap that holds the most, but the lower well at %s may hold it "
            "too; for the state there, give a box with walls around that well",
            _place(model, wells.minima.points[:, room.argmax()]),
        )
    if pockets := wells.pockets[wells.pockets.floors < level]:
        logger.warning(
            "the slope makes a second well behind the wall, at %s, which is lower than mu but "
            "is left empty; to fill it too, give a box with walls around both",
            _place(model, pockets.points[:, 0]),
        )


def overflow_error(
    model: Model, barrier: Barrier, atom_factor: float, excited: int
) -> NoStateError:
    """The error for a well that holds the gas only up to a factor on its coupling."""
    lab, depth = model.lab, f"{barrier.depth:.4g}"
    if lab is not None:
        depth = f"{barrier.depth * lab.energy_unit_nk:.4g} nK"
    cause = f"the potential does not confine this gas: its well is {depth} deep"
    if atom_factor == 0:
        state = "this excited state" if excited else "even the ideal gas"
        return NoStateError(f"{cause}, and {state} has enough energy to escape; deepen the well")
    kappa = model.kappa * atom_factor if isinstance(model.kappa, float) and model.cubic else None
    atoms = lab.atoms * atom_factor if lab else None
    most = f"{atom_factor:.3g} times these atoms" if kappa is None else f"kappa = {kappa:.3g}"
    return NoStateError(
        f"{cause}, and overflows at about {most if atoms is None else f'{atoms:.3g} atoms'}; "
        "give fewer atoms, or deepen it",
        kappa_critical=kappa,
        atoms_critical=atoms,
    )


def overfills(plan: Plan, field: Field) -> bool:
    """Whether a field's rms size is more than all of the box that was planned. Collective."""
    width = np.diff(plan.extent.outer).max()
    if np.diff(field.box).max() <= width:
        return False
    return bool(shape_of(field, plan.problem.symmetry).rms.max() > width)


def warn_if_spilt(plan: Plan, solution: DiscreteSolution, settings: Settings) -> None:
    """Warn if the gas has left its well: for a wall, for a lower well, or to spread. Collective."""
    if plan.extensions:
        return
    message, known, model = None, plan.extent.potential_scan, plan.problem.model
    # A complex field's scan is of another potential than the model's.
    if known and model.potential and not plan.problem.complex:
        if settings.walls or settings.mesh is not None:
            message = _left_for_a_wall(plan, solution)
        elif known.far < np.inf and overfills(plan, solution.field):
            message = (
                "the well is full, and the other atoms are bound so weakly that they spread far "
                "beyond it; an experiment would lose them"
            )
        elif model.gravity and model.has_potential:
            message = _fallen(plan, solution)
    if not message:
        _warn_if_on_a_wall(plan, solution, settings)
    elif solution.field.comm.rank == 0:
        logger.warning(message)


def _left_for_a_wall(plan: Plan, solution: DiscreteSolution) -> str | None:
    model, symmetry, field = plan.problem.model, plan.problem.symmetry, solution.field
    potential = lone_atom_potential(model)
    barrier = raise_collectively(
        field.comm, lambda: _barrier_within_walls(plan, potential, solution.mu)
    )
    if barrier is None or not barrier.well.lies_in(symmetry.cartesian_box(field.box)):
        return None
    spilt = mean_of(lambda x: barrier.is_outside(x, potential(x)).astype(float), field, symmetry)
    if spilt <= _SPILT:
        return None
    return (
        f"{spilt:.0%} of the atoms have left the well at {_place(model, barrier.well.centre)} "
        "and lie against the wall; for the state in the well, leave the walls out"
    )


def _fallen(plan: Plan, solution: DiscreteSolution) -> str | None:
    from bec_dolfinx.planning.potential.minima import find_minima  # slow to load
    from bec_dolfinx.planning.potential.paths import Paths

    model = plan.problem.model
    assert model.potential is not None
    paths = Paths(lone_atom_potential(model), model.potential.features(3))
    minima = raise_collectively(solution.field.comm, lambda: find_minima(paths, 3)[0])
    nearest = min(minima.points.T, key=lambda x: float(np.linalg.norm(x)), default=None)
    low, high = plan.problem.symmetry.cartesian_box(solution.field.box).T
    if nearest is None or not ((nearest < low) | (nearest > high)).any():
        return None
    return (
        f"the gas has fallen from the well at {_place(model, nearest)} to a lower one; "
        "for the state in the upper well, leave out the trap along z that makes the lower"
    )


def _warn_if_on_a_wall(plan: Plan, solution: DiscreteSolution, settings: Settings) -> None:
    """Warn if a wall bears the gas's weight in place of its trap. Collective."""
    model, symmetry, comm = plan.problem.model, plan.problem.symmetry, solution.field.comm
    if not (model.profiles and (settings.walls or settings.mesh is not None)):
        return
    box = symmetry.cartesian_box(solution.field.box)
    gases = (model._ideal_gas(np.eye(model.components)[j]) for j in model.present)
    potentials = list(map(lone_atom_potential, gases))
    # On a bare slope, as in a box under gravity, the floor is the trap that was meant.
    ends = np.random.default_rng(0).uniform(box[:, 0], box[:, 1], (2, 200, len(box))).swapaxes(1, 2)
    values = np.array([potentials[0](points) for points in (ends[0], ends.mean(axis=0), ends[1])])
    if not np.abs(np.diff(values, 2, axis=0)).max() > _STRAIGHT * np.ptp(values):
        return
    rms, work = shape_of(solution.amplitude, symmetry).rms, 0.0
    shares = np.array([shape_of(field, symmetry).norm for field in solution.components])
    for a in (axis.cartesian[0] for axis in symmetry.axes if not (axis.half_axis or axis.periodic)):
        step = _STEP * rms[a] * np.eye(len(rms))[:, [a]]
        pairs = zip(potentials, solution.components, strict=True)
        force = shares @ [mean_of(partial(_rise, v, step), field, symmetry) for v, field in pairs]
        work = max(work, abs(float(force)) / (2 * _STEP))
    if work > _BORNE * (solution.kinetic + solution.interaction) and comm.rank == 0:
        logger.warning(
            "the atoms lie against the wall, which holds them in place of the trap; if a slope "
            "has emptied that, make it deeper or tighter"
        )


def _rise(potential: PointFunction, step: Array, points: Array) -> Array:
    return potential(points + step) - potential(points - step)


def _barrier_within_walls(plan: Plan, potential: PointFunction, mu: float) -> Barrier | None:
    """The barrier of the potential without its walls, if a wall holds some of the gas."""
    from bec_dolfinx.planning.potential.barrier import barrier_of
    from bec_dolfinx.planning.potential.paths import Paths

    assert plan.extent.potential_scan is not None
    filled = plan.extent.potential_scan.wells_under(mu)
    if not filled:
        return None
    centres = np.array([well.centre for well in filled]).T
    slid = Paths(potential, []).slide(centres)
    moved = [well.widths for well in filled] < np.abs(slid - centres).T
    barrier = barrier_of(plan.problem.model) if moved.any() else None
    return barrier and barrier.holding(mu)


def _place(model: Model, point: Array) -> str:
    size, unit = (model.lab.length_unit_m * 1e6, " um") if model.lab else (1.0, "")
    return f"({', '.join(f'{x:.4g}' for x in np.round(point * size, 4) + 0.0)}){unit}"


def require_no_overflow(plan: Plan, mu: float) -> None:
    """Raise if a gas of one component has so high a mu that it leaves; `checked` tests mixtures."""
    known = plan.extent.potential_scan
    if known and mu >= known.far:
        raise NotConfining("the gas overflows its well: give fewer atoms, or deepen it")
