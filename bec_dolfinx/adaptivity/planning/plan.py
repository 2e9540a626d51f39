"""From a model and its options to a reduced problem, a first mesh and first guesses."""

from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from bec_dolfinx.adaptivity.box import Box
from bec_dolfinx.adaptivity.planning import first_mesh, user_mesh
from bec_dolfinx.adaptivity.planning.barrier import Closure, barrier_of
from bec_dolfinx.adaptivity.planning.choose_symmetry import (
    Invariance,
    choose_symmetry,
    rotating_group,
)
from bec_dolfinx.adaptivity.planning.cloud_extent import (
    CloudExtent,
    Seed,
    box_action,
    general_extent,
    harmonic_extent,
)
from bec_dolfinx.adaptivity.planning.guesses import first_guesses, on_domain
from bec_dolfinx.adaptivity.planning.linear_levels import excited_level, linear_state
from bec_dolfinx.adaptivity.planning.potential_scan import (
    NotConfining,
    PotentialScan,
    Well,
    explore,
)
from bec_dolfinx.adaptivity.planning.sampling import harmless_potential, within
from bec_dolfinx.adaptivity.planning.side_wells import side_wells
from bec_dolfinx.adaptivity.settings import Settings
from bec_dolfinx.arrays import PointFunction
from bec_dolfinx.discretisation.grid.cells import Grid
from bec_dolfinx.discretisation.grid.layout import GridLayout
from bec_dolfinx.discretisation.layout import Layout
from bec_dolfinx.discretisation.mesh.layout import MeshLayout
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.errors import InputError
from bec_dolfinx.parallel import everywhere, on_root
from bec_dolfinx.physics.model import Model

# The box's error is aimed at this part of the tolerance, within this range.
_BOX_PART, _BOX_AIMS = 1e-3, (1e-16, 1e-7)


@dataclass(frozen=True, eq=False)
class Attempt:
    """A first guess on the reduced domain, and the mesh to solve from it on."""

    guess: PointFunction
    layout: Layout | Grid


@dataclass(frozen=True, eq=False)
class Plan:
    """How a state is to be found. Of several attempts, the one of least energy wins.

    Attributes:
        symmetry_kept: False if the options force a symmetry that the state may break.
        excited: The number of nodes.
        closure: How the potential is closed, if it leaks.
    """

    problem: Problem
    extent: CloudExtent
    attempts: list[Attempt]
    symmetry_kept: bool = True
    excited: int = 0
    closure: Closure | None = None


def make_plan(
    model: Model,
    settings: Settings,
    comm: MPI.Comm,
    least_mu: float = -np.inf,
    closure: Closure | None = None,
) -> Plan:
    """Plan a solve whose box holds a wave of energy `least_mu` too. Collective.

    A potential that falls lower far away is closed near its brim, unless `closure` says where.
    """
    if model.terms:
        raise InputError(f"the term {model.terms[0].name} cannot be solved for yet")
    if settings.mesh is not None:
        return _mesh_plan(model, settings, comm)
    model = with_dimension(model, settings)
    if settings.excited and model.dim != 1:
        raise InputError(f"excited states are for 1d, and this trap is {model.dim}d: drop excited")
    try:
        symmetry, kept, extent = _survey(model, settings, comm, least_mu, closure)
    except NotConfining:
        if closure or (barrier := everywhere(comm, lambda: barrier_of(model))) is None:
            raise
        return make_plan(model, settings, comm, least_mu, Closure(barrier, barrier.highest_mu))
    problem = replace(_problem(model, symmetry, settings), closure=closure)
    plan = Plan(problem, extent, [], kept, settings.excited, closure)
    profile = extent.profile
    if settings.excited:
        potential = closure.for_planning if closure else harmless_potential(model)
        ends = np.clip(extent.outer[0], *_wall_ends(settings))
        mirrored = symmetry.axes[0].half_axis
        profile = on_root(comm, lambda: linear_state(potential, ends, settings.excited, mirrored))
    seeds = [] if settings.excited else extent.seeds
    broad = not seeds or not isinstance(model.kappa, float)
    guesses = first_guesses(problem, extent, [profile] * broad + [*seeds], settings, comm)
    if settings.cells:
        grid = first_mesh.fixed_grid(symmetry, extent, settings)
        return replace(plan, attempts=[Attempt(guess, grid) for guess, _ in guesses])

    first = first_mesh.first_layout(model, symmetry, extent, settings, comm)
    attempts = [_attempt(plan, first, *pair, profile, settings, comm) for pair in guesses]
    return replace(plan, attempts=attempts)


def from_wells(plan: Plan, wells: list[Well], settings: Settings, comm: MPI.Comm) -> Plan:
    """The plan with one attempt from each of these wells in place of its own. Collective."""
    problem, extent = plan.problem, plan.extent
    seeds = [Seed(well.centre, well.widths) for well in wells]
    guesses = first_guesses(problem, extent, seeds, replace(settings, guess=None), comm)
    first = plan.attempts[0].layout
    if not isinstance(first, GridLayout):
        return replace(plan, attempts=[Attempt(guess, first) for guess, _ in guesses])
    attempts = [_attempt(plan, first, *pair, extent.profile, settings, comm) for pair in guesses]
    return replace(plan, attempts=attempts)


def _attempt(
    plan: Plan,
    layout: GridLayout,
    guess: PointFunction,
    source: Any,
    profile: PointFunction,
    settings: Settings,
    comm: MPI.Comm,
) -> Attempt:
    """A guess with the first grid fitted to it, or for the user's own, to the profile."""
    problem, extent = plan.problem, plan.extent
    if isinstance(source, Seed):
        layout = first_mesh.with_edges_at(layout, problem.symmetry, source.centre, source.widths)
    if isinstance(source, Seed) or settings.excited or extent.potential_scan is None:
        shape = guess if source is not None else on_domain(problem, extent, profile)
        layout = first_mesh.fitted_to(
            layout, problem, shape, settings.max_dofs or layout.limit, comm
        )
    return Attempt(guess, layout)


def with_dimension(model: Model, settings: Settings, of_mesh: int | None = None) -> Model:
    """The model with its dimension settled."""
    if model.gamma is None and model.potential is None and not settings.walls and not of_mesh:
        raise InputError(
            "nothing holds the gas: give gamma, a potential, a mesh, or a box with walls"
        )
    if model.dim is not None:
        return model
    named = {"spherical": 3, "cylindrical": 3, "radial": 2}.get(settings.symmetry or "")
    box = settings.box
    implied = [profile.least_dim or 0 for profile in model.profiles]
    implied.append(len(box) if box and (len(box) > 1 or box.cartesian) else 0)
    dim = named or (of_mesh and max(of_mesh, *implied)) or max(implied)
    if not dim:
        raise InputError("the dimension does not follow from the trap: give dim, 1, 2 or 3")
    return replace(model, dim=dim)


def _survey(
    model: Model, settings: Settings, comm: MPI.Comm, least_mu: float, closure: Closure | None
) -> tuple[Symmetry, bool, CloudExtent]:
    """The symmetry, whether the state is sure to keep it, and the extent."""
    dim = model.dim
    assert dim is not None
    action = box_action(float(np.clip(_BOX_PART * settings.tol, *_BOX_AIMS)))
    winding = abs(settings.winding)
    walls = settings.box if settings.walls else None
    if not model.profiles and walls is None:
        assert model.gamma is not None and isinstance(model.kappa, float)
        if settings.excited and model.kappa < 0:
            # The box must hold the Hermite function too, from which the state is followed.
            return _survey(replace(model, kappa=0.0), settings, comm, least_mu, None)
        extent = harmonic_extent(model, action, winding, settings.excited * model.gamma[0])
        if least_mu > extent.level:
            raised = least_mu - extent.level + settings.excited * model.gamma[0]
            extent = harmonic_extent(model, action, winding, raised)
        return *choose_symmetry(Invariance(model, extent.outer), settings, False), extent

    def least_level(known: PotentialScan) -> float:
        well = known.wells[0]
        excited = excited_level(known, settings.excited) if settings.excited else -np.inf
        return max(excited, least_mu, min(well.level + winding * well.kinetic, known.ceiling))

    def look() -> tuple[Symmetry, bool, CloudExtent]:
        free, bounds = harmless_potential(model), None
        features = model.potential.features(dim) if model.potential else []
        if walls is None:
            known = closure.explored(features) if closure else explore(free, features, dim, None)
        else:
            invariance = Invariance(model, walls.enclosure(dim), walls)
            shape, _ = choose_symmetry(invariance, settings, False)
            bounds = shape.cartesian_box(walls.bounds(shape))
            walled = within(free, lambda points: walls.holds(shape, points))
            known = explore(walled, features, dim, bounds)
        extent = general_extent(model, known, action, bounds, least_level(known))
        if walls is None:
            invariance = Invariance(model, extent.outer)
        symmetry, kept = choose_symmetry(invariance, settings, extent.attractive)
        if extent.seeds and (group := rotating_group(invariance, symmetry)):
            extent = _turned(extent, symmetry, group)
        _check_finite(model, symmetry, extent, walls)
        return symmetry, kept, extent

    # Every rank looks for itself: the model's callables need not survive being sent.
    return everywhere(comm, look)


def _check_finite(model: Model, symmetry: Symmetry, extent: CloudExtent, walls: Box | None) -> None:
    """Name a value that is not finite at the origin, which quadrature points may step around."""
    bounds = walls.enclosure(symmetry.dim) if walls else extent.outer
    around = (bounds.prod(axis=1) <= 0).all()
    for profile in model.profiles if around else []:
        profile(np.zeros((symmetry.dim, 1)))


def _turned(extent: CloudExtent, symmetry: Symmetry, group: tuple[int, ...]) -> CloudExtent:
    """Turn the seeds onto the one axis of a rotation that the symmetry leaves whole."""
    axis = next(
        a.cartesian[0] for a in symmetry.axes if not a.half_axis and a.cartesian[0] in group
    )
    seeds = []
    for seed in extent.seeds:
        centre, widths = seed.centre.copy(), seed.widths.copy()
        centre[list(group)], widths[list(group)] = 0, seed.widths[list(group)].min()
        centre[axis] = np.linalg.norm(seed.centre[list(group)])
        seeds.append(Seed(centre, widths))
    return replace(extent, seeds=seeds)


def _mesh_plan(model: Model, settings: Settings, comm: MPI.Comm) -> Plan:
    mesh = user_mesh.open_mesh(settings.mesh, model.length_of("mesh", 1.0), comm)
    model = with_dimension(model, settings, mesh.topology.dim)
    symmetry = user_mesh.mesh_symmetry(model, mesh, settings, comm)
    extent = user_mesh.mesh_extent(model, mesh, symmetry, comm)
    problem, layout = (
        _problem(model, symmetry, settings),
        MeshLayout.starting(mesh, settings.degree),
    )
    if extent.potential_scan and (wells := extent.potential_scan.wells_under(extent.level)):
        centres = symmetry.reduce(np.array([well.centre for well in wells]).T).T
        widths = np.array([well.widths.min() for well in wells])
        limit, known = settings.max_dofs or layout.limit, extent.potential_scan
        box, level = symmetry.reduced_box(extent.outer), extent.level + wells[0].kinetic
        sites = on_root(comm, lambda: side_wells(known, symmetry, box, level))
        # A lone well gets cells around it alone, and not a whole strip of them.
        lattices = [rows[: len(rows) * (len(np.unique(rows[:, 0])) > 2)] for rows in sites]
        layout = layout.resolving_wells(lattices, limit).resolving(centres, widths, limit)
    guesses = first_guesses(problem, extent, [*extent.seeds, extent.profile], settings, comm)
    kept = symmetry.name == "none" or not extent.attractive or settings.winding != 0
    return Plan(problem, extent, [Attempt(guess, layout) for guess, _ in guesses], kept)


def _problem(model: Model, symmetry: Symmetry, settings: Settings) -> Problem:
    first = abs(settings.winding) or (settings.excited % 2 if symmetry.axes[0].half_axis else 0)
    return Problem(model, symmetry, (first, *[0] * (len(symmetry.axes) - 1)))


def _wall_ends(settings: Settings) -> tuple[float, float]:
    return settings.box.ends[0] if settings.walls and settings.box else (-np.inf, np.inf)
