"""Follow one first guess to the tolerance, or on a fixed grid."""

from contextlib import suppress
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from bec_dolfinx.adaptivity.checks.leaks import extension_energies
from bec_dolfinx.adaptivity.refinement.estimate import Refined, noise, with_tunnelling
from bec_dolfinx.adaptivity.refinement.excited import excited_task
from bec_dolfinx.adaptivity.refinement.loop import FINEST, Goal, refine
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution, Purpose, Task
from bec_dolfinx.adaptivity.refinement.tasks import GroundTask, Start
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.fixed import Fixed, fixed_system
from bec_dolfinx.discretisation.grid.cells import Grid
from bec_dolfinx.discretisation.mesh_pair import MeshPair
from bec_dolfinx.discretisation.moments import overlap, shape_of
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.errors import ConvergenceError, InputError
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.cloud.extent import NotBound
from bec_dolfinx.planning.plan import Plan, closed_by
from bec_dolfinx.planning.potential.scan import NotConfining
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.solvers.iterate import SolverFailure
from bec_dolfinx.solvers.newton import Method

# On a fixed mesh the iteration is run nearly to rounding, so that only the mesh's error is left.
_FIXED_ACCURACY = 1e-11
# A fixed grid with more unknowns than this, and more cells on each axis, is started from a coarser.
_LARGE_GRID, _FEW_CELLS = 50_000, 6
_FIXED_ROUNDS = 400
# A gas whose mu stays above the potential's far level in a box this many times the first is free.
_UNBOUND = 300.0
# Components whose squared overlap is under this do not hold each other.
_APART = 1e-3


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solution, with its errors unless the mesh was fixed.

    Attributes:
        escape_levels: For each component with atoms, the least energy of one that has left.
        starts: How many starts it is the best of.
        minima: After a search, each distinct energy that it found, with its error.
        left_guess: Whether the search found a lower state than the one that the guess led to.
        end: How a branch ends, if it does: "fold"; "Townes", where the gas shrinks to a point; or
            "ripple", where one grows that the symmetry forbids.
        shed: As a state's, with its errors.
    """

    plan: Plan
    solution: DiscreteSolution
    refined: Refined | None
    escape_levels: Array | float = np.inf
    starts: int = 1
    minima: tuple[tuple[float, float], ...] = ()
    left_guess: bool = False
    end: str = "fold"
    shed: tuple[tuple[float, ...], tuple[float, ...]] | None = None

    @property
    def mesh_pair(self) -> MeshPair | Fixed:
        """The last mesh."""
        return self.refined.mesh_pair if self.refined else self.plan.mesh_pair

    @property
    def finest(self) -> DiscreteSolution:
        """The most accurate solution, from which further work starts."""
        return self.refined.check if self.refined else self.solution

    @property
    def threshold(self) -> float:
        """The least energy of a gas that has dispersed."""
        model = self.plan.problem.model
        return float((self.escape_levels * np.array(model.shares)[list(model.present)]).sum())

    @property
    def continuum(self) -> float:
        """The least energy that frees an atom of some component."""
        return float((self.escape_levels - self.solution.component_mus).min())

    @property
    def at_fold(self) -> bool:
        """Whether the branch ended before the model's atom number."""
        return "atom_factor" in self.solution.values


def beats(new: Outcome, old: Outcome) -> bool:
    """Whether it surely has less energy, or where both collapse, bears more atoms."""
    if new.at_fold or old.at_fold:
        if new.at_fold != old.at_fold:
            return old.at_fold
        return (new.solution.atom_factor > old.solution.atom_factor) == (
            new.plan.fold is None or new.plan.fold.sign > 0
        )
    margin = sum(
        o.refined.errors["energy"] if o.refined else o.solution.rounding for o in (new, old)
    )
    return new.solution.values["energy"] < old.solution.values["energy"] - margin


def task_for(plan: Plan, settings: Settings, start: Start, origin: Model | None = None) -> Task:
    """The discrete solve for the kind of state that the settings ask for."""
    method = Method(settings.method, settings.petsc_options)
    if settings.excited:
        return excited_task(start, origin, settings.excited, method)
    # Repulsion makes the energy convex in the density, and a harmonic trap has only one well.
    model = plan.problem.model
    plain = not (model.profiles or model.terms) and model.components == 1
    convex = plain and not plan.extent.attractive and settings.mesh is None
    task = GroundTask(start, method, plan.fold, settings.tol, convex=convex)
    several = any(len(known.wells_under(level)) > 1 for known, level in plan.extent.scans)
    # The sizes of a complex state may hang on an angle that is nearly free.
    unique = not (plan.extent.attractive or plan.problem.complex)
    return _with_sizes(task) if several and unique else task


def _with_sizes(task: Task) -> Task:
    """Control the sizes too: how wells share the atoms hangs on small differences in level."""

    def measured(
        system: System, earlier: DiscreteSolution | None, accuracy: float, purpose: Purpose
    ) -> DiscreteSolution:
        solution = task(system, earlier, accuracy, purpose)
        if purpose is Purpose.ROUGH:
            return solution
        return replace(solution, sizes=shape_of(solution.amplitude, system.problem.symmetry).rms)

    return measured


def solve_to_tolerance(
    plan: Plan,
    mesh_pair: MeshPair | Fixed,
    task: Task,
    settings: Settings,
    workspace: Workspace,
    warm: bool = False,
    competitor: float = np.inf,
) -> Outcome:
    """Run a task to the tolerance, or once on a fixed mesh."""
    if isinstance(mesh_pair, Fixed):
        return Outcome(plan, _on_fixed_mesh(plan, mesh_pair, task, workspace.comm), None)
    limit = settings.max_dofs or mesh_pair.limit
    if mesh_pair.unknowns > limit:
        error = InputError if settings.mesh is not None else ConvergenceError
        raise error(
            f"the first mesh has {mesh_pair.unknowns} unknowns with its error check, over the "
            f"limit of {limit}: raise max_dofs"
        )
    bounded = abort_if_unbound(plan, task)
    # An excited state's nodes are held so weakly that a small error in the mesh can displace them.
    aim = 10 * FINEST if settings.excited and settings.degree is None else 1.0
    goal, first = (
        Goal(settings.tol, limit, aim, competitor),
        Purpose.CHECK if warm else Purpose.ROUGH,
    )
    refined = refine(workspace, plan.problem, mesh_pair, bounded, goal, first)
    if refined.shortfall:
        refined = _or_on_the_fallback(refined, plan, bounded, goal, settings, workspace)
    if extension_energies(plan.problem, refined.check).any():
        extensions = tuple(each and each.steeper() for each in plan.extensions)
        steeper = replace(plan.problem, extensions=closed_by(extensions, plan.problem.model))
        system = workspace.system(refined.mesh_pair, steeper, check=False)
        refined = with_tunnelling(
            refined, task(system, refined.answer, _FIXED_ACCURACY, Purpose.CHECK)
        )
    return Outcome(plan, refined.answer, refined)


def _or_on_the_fallback(
    first: Refined, plan: Plan, task: Task, goal: Goal, settings: Settings, workspace: Workspace
) -> Refined:
    """The better of the two, unless it is rounding that stopped the first."""
    if 2 * noise(first.answer, first.check) > goal.tol or not (
        mesh_pair := first.mesh_pair.fallback()
    ):
        return first
    goal, found = replace(goal, limit=settings.max_dofs or mesh_pair.limit), [first]
    if mesh_pair.unknowns <= goal.limit:
        with suppress(SolverFailure):
            found.append(refine(workspace, plan.problem, mesh_pair, task, goal))
    return min(found, key=lambda each: each.excess(goal.tol))


def _on_fixed_mesh(
    plan: Plan, grid: Fixed, task: Task, comm: MPI.Comm, purpose: Purpose = Purpose.ANSWER
) -> DiscreteSolution:
    solution = None
    if (
        isinstance(grid, Grid)
        and grid.size > _LARGE_GRID
        and min(map(len, grid.edges)) > _FEW_CELLS
    ):
        # Most of the way is made on a grid with half the cells, where a step is far cheaper.
        half = tuple(np.linspace(e[0], e[-1], len(e) // 2 + 1) for e in grid.edges)
        with suppress(SolverFailure):
            solution = _on_fixed_mesh(plan, replace(grid, edges=half), task, comm, Purpose.ROUGH)
    accuracy = _FIXED_ACCURACY if purpose is Purpose.ANSWER else _FIXED_ACCURACY**0.5
    system = fixed_system(grid, plan.problem, comm, plan.backend)
    try:
        for _ in range(_FIXED_ROUNDS):
            solution = task(system, solution, accuracy, purpose)
            if solution.settled:
                return solution
    finally:
        system.space.close()
    raise SolverFailure("the branch could not be followed on this mesh")


def abort_if_unbound(plan: Plan, task: Task) -> Task:
    """The task, stopped once the box has grown so far that the gas is plainly not bound."""
    extent = plan.extent
    far = min((known.far for known, _ in extent.scans), default=np.inf)
    if far == np.inf and not extent.free and None not in extent.parts:
        return task
    first = np.diff(plan.extent.outer).max()

    def watched(
        system: System, earlier: DiscreteSolution | None, accuracy: float, purpose: Purpose
    ) -> DiscreteSolution:
        solution = task(system, earlier, accuracy, purpose)
        size = np.diff(solution.field.box).max()
        if plan.extent.free and size > _UNBOUND * first:
            what = "some of its atoms keep" if extent.parts else "it keeps"
            mend = "; the scarcer component may have too few atoms to bind" * bool(extent.parts)
            raise NotBound(f"even in a box {size:.3g} wide {what} spreading{mend}")
        if extent.free and extent.parts and not plan.problem.model.exchanges_atoms:
            _require_together(solution, plan.problem.symmetry)
        if extent.parts and size > _UNBOUND * first:
            raise NotConfining(
                f"the potential does not confine this mixture: even in a box {size:.3g} wide, a "
                "component keeps spreading; deepen its trap, or give a box with walls"
            )
        if solution.mu >= far and size > _UNBOUND * first:
            raise NotConfining(
                f"the potential does not confine this gas: even in a box {size:.3g} wide, mu stays "
                f"above its value far away, {far + 0.0:.6g}; deepen it, "
                "or give a box with walls"
            )
        return solution

    return watched


def _require_together(solution: DiscreteSolution, symmetry: Symmetry) -> None:
    """Self-bound components that repel push each other away until rounding hides the force."""
    joined, apart = [solution.components[0]], list(solution.components[1:])
    for field in joined:
        near = [other for other in apart if overlap(field, other, symmetry) > _APART]
        joined += near
        apart = [other for other in apart if other not in near]
    if apart:
        raise NotBound("its components drift apart; solve each alone, or add a trap")
