"""Wells that a solution could have missed.

Every indicator is weighted by the density, so none of them sees a well that is left empty, however
much lower the state in it would be.
"""

from collections.abc import Iterator

import numpy as np

from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution
from bec_dolfinx.arrays import Array, Mask
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.discretisation.mesh_pair import MeshPair
from bec_dolfinx.errors import ConvergenceError
from bec_dolfinx.parallel import largest
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.planning.plan import Plan
from bec_dolfinx.planning.potential.scan import PotentialScan, Well
from bec_dolfinx.planning.settings import Settings

_MOST_TRIED = 3
# Under this part of the largest density on the way, a well is empty or cut off from the others.
_FAINT = 1e-6
_WAY = np.linspace(0, 1, 48)
# An interaction under this part of the kinetic energy may be too weak to share the atoms out.
_WEAK = 1e-3


def wider_level(outcome: Outcome, settings: Settings, energy: float) -> float | None:
    """A higher level to plan for, if a wave of this energy may exist outside the box. Collective.

    In a mixture, each component's wave lies as far above its own mu.
    """
    plan, solution, levels = outcome.plan, outcome.finest, []
    if settings.box or settings.mesh is not None or outcome.at_fold:
        return None
    for known, mass, mu, wave in _scans(outcome, energy):
        wave = min(wave, known.far)
        if mu >= known.far or (floor := _lowest_outside(plan, solution, known)) >= wave:
            continue
        shared = known.shared_zero_point(wave, _least_linear_level(plan, solution))
        if floor + shared < wave or _wells_outside(plan, solution, known, wave):
            level = min(wave + known.shared_zero_point(wave) - shared, max(wave, known.ceiling))
            levels.append(level / mass)
    return max(levels, default=None)


def require_wells_in_box(outcome: Outcome, settings: Settings, energy: float | None = None) -> None:
    """Raise if the user's box leaves out a well that the gas, or a wave of an energy, fills."""
    if not settings.box or settings.walls or not outcome.refined or outcome.at_fold:
        return
    for known, _, _, wave in _scans(outcome, outcome.solution.mu if energy is None else energy):
        for well in _wells_outside(outcome.plan, outcome.solution, known, wave):
            place = ", ".join(f"{x:.4g}" for x in np.round(well.centre, 6) + 0.0)
            raise ConvergenceError(
                f"the box is too small, as it leaves out the well at ({place}): "
                "enlarge it, leave it out, or make it a wall"
            )


def doubtful_wells(outcome: Outcome, settings: Settings) -> list[Well]:
    """The wells that a repulsive gas must be tried in too; an attractive one already was."""
    extent, refined = outcome.plan.extent, outcome.refined
    if extent.attractive or settings.excited or refined is None or refined.shortfall:
        return []
    if extent.potential_scan is None or outcome.minima:
        return []
    return _competing_wells(
        outcome.plan, outcome.solution, extent.potential_scan, refined.mesh_pair
    )


def _scans(outcome: Outcome, energy: float) -> Iterator[tuple[PotentialScan, float, float, float]]:
    """For each component: its scan, its mass, and in the scan's units its mu and its wave."""
    model, solution = outcome.plan.problem.model, outcome.solution
    parts = zip(model.present, outcome.plan.extent.components, solution.component_mus, strict=True)
    for j, part, mu in parts:
        if part and part.potential_scan:
            mass = model.all_masses[j]
            yield part.potential_scan, mass, mass * mu, mass * (mu + (energy - solution.mu))


def _wells_under(
    plan: Plan, solution: DiscreteSolution, known: PotentialScan, energy: float
) -> list[Well]:
    """The potential's wells that a wave of this energy may fill. Collective."""
    if len(known.wells) < 2:
        return known.wells_under(energy)
    lowest = _least_linear_level(plan, solution)
    return [well for well in known.wells if known.least_level(well, lowest) < energy]


def _wells_outside(
    plan: Plan, solution: DiscreteSolution, known: PotentialScan, energy: float
) -> list[Well]:
    """The wells that it may fill and that the solution's box leaves out. Collective."""
    wells = _wells_under(plan, solution, known, energy)
    return [well for well in wells if _outside(plan, solution, well.centre[:, None])[0]]


def _outside(plan: Plan, solution: DiscreteSolution, points: Array) -> Mask:
    """Which Cartesian points lie beyond the solution's box, or in a curved grid's hole."""
    return ~solution.field.holds(plan.problem.symmetry.reduce(points))


def _lowest_outside(plan: Plan, solution: DiscreteSolution, known: PotentialScan) -> float:
    """The potential's least known value there."""
    return float(known.values[_outside(plan, solution, known.points)].min(initial=np.inf))


def _least_linear_level(plan: Plan, solution: DiscreteSolution) -> float:
    """A lower bound on the ideal gas's ground level, if the solution is a ground state.

    mu is the lowest level in the potential plus the mean field, which raises a level by no more
    than its own peak.
    """
    problem = plan.problem
    if plan.extent.attractive or plan.excited or any(problem.orders) or problem.model.varies:
        return -np.inf
    if problem.complex or problem.model.components > 1:
        return -np.inf  # as mu holds the energy of the flow, or of the other components, too
    peak = np.array([largest(solution.field.comm, solution.field.samples()[2] ** 2)])
    return float(solution.mu - (EquationOfState(problem.model).coupling_at(peak) * peak)[0])


def _competing_wells(
    plan: Plan, solution: DiscreteSolution, known: PotentialScan, mesh_pair: MeshPair
) -> list[Well]:
    """The low wells that are cut off from the gas and may hold too little of it. Collective."""
    symmetry, wells = plan.problem.symmetry, _wells_under(plan, solution, known, solution.mu)
    if len(wells) < 2:
        return []
    places = symmetry.reduce(np.array([well.centre for well in wells]).T)
    fullest = int(np.abs(solution.field(places)).argmax())
    home = places[:, [fullest]]
    index, part = lattice([np.arange(len(wells)), _WAY])
    ways = solution.field(home + part * (places[:, index.astype(int)] - home)).reshape(
        -1, len(_WAY)
    )
    faint = ways**2 <= _FAINT * (ways**2).max()
    weak = solution.interaction < _WEAK * solution.kinetic
    # The answer was shown to be a minimiser on its mesh, which covers each well that this resolves.
    unresolved = ~mesh_pair.resolves(
        places,
        np.array([[w.widths[list(a.cartesian)].min() for w in wells] for a in symmetry.axes]),
    )
    doubtful = faint.any(axis=1) if weak else faint[:, -1] & unresolved
    others: dict[tuple[float, ...], Well] = {}
    for well, place in zip(np.array(wells)[doubtful], places.T[doubtful], strict=True):
        others.setdefault(tuple(np.round(place / well.widths.max())), well)
    return list(others.values())[:_MOST_TRIED] + [wells[fullest]] * (bool(others) and weak)
