"""The starts of a search, and what tells their states apart."""

import math
from dataclasses import dataclass, field

import numpy as np

from bec_dolfinx.adaptivity.refinement.estimate import Refined
from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution
from bec_dolfinx.adaptivity.refinement.tasks import Start
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.fixed import Fixed
from bec_dolfinx.discretisation.mesh_pair import MeshPair
from bec_dolfinx.discretisation.moments import Shape, shape_of
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.discretisation.vortices import distances, vortices_of
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.plan import Plan

# A mesh can pin a thin boundary between components, and so make a minimum where there is none. One
# is listed only if its error is under this part of the kinetic energy, which holds the boundary's.
_LISTED = 0.03
# The error of the atom factor at which a branch ends is taken to be under so many indicators.
END_FACTOR = 10.0
# Two states are the same if their moments and kinetic energies agree to this part.
_SAME = 0.01
# So are two lattices whose vortices agree to this part of their spacing.
_SAME_PLACE = 0.1
# Energies that agree to this part are taken to be equal by symmetry.
_TWINS = 1e-7
# A lattice is clearly lower than another by this part of the energy, or of a loose tolerance.
_CLEARLY, _PART_OF_TOL = 1e-6, 0.1


@dataclass(eq=False)
class Candidate:
    """A start, and what has become of it.

    Attributes:
        given: Whether it is the user's guess, or has become the same as that.
        stage: How many stages it has been through.
        error_bound: The error of its energy, or if its branch ends, of the atom factor there.
        parent: The symmetric state that it replaces, unless it turns into that again.
        unstable: Whether it would rather lose a symmetry.
        tested: The error bound at which its stability was last tested.
        model: What its `solution` solves, which may be a smoother model than the plan's.
        resolved: Whether its mesh is fine enough to tell what it is.
        spread: The smallest component's size along the axes on which it can slide. In a periodic
            cell that is least if the cell's ends do not cut it.
    """

    plan: Plan
    start: Start
    given: bool = False
    parent: "Candidate | None" = None
    stage: int = 0
    error_bound: float = math.inf
    unstable: bool = False
    tested: float = math.inf
    spread: float = 0.0
    resolved: bool = False
    outcome: Outcome | None = None
    mesh_pair: MeshPair | Fixed = field(init=False)
    solution: DiscreteSolution = field(init=False)
    model: Model = field(init=False)
    moments: Array = field(init=False)

    def __post_init__(self) -> None:
        self.mesh_pair = self.plan.mesh_pair

    @property
    def value(self) -> float:
        """What is least for the best: the energy, or minus how far the branch goes."""
        if self.solution.has_energy:
            return self.solution.values["energy"]
        assert self.plan.fold is not None
        return -self.plan.fold.sign * self.solution.atom_factor

    def to_beat(self, tol: float) -> float:
        """The value that another must be able to go under, to be worth the work."""
        # Many starts of a lattice end in one flat valley, so another must be clearly lower.
        finished = self.plan.problem.complex and self.outcome and not self.outcome.at_fold
        clearly = max(_CLEARLY, _PART_OF_TOL * tol) * self.solution.energy_scale
        return self.value + self.error_bound - clearly * bool(finished)

    def rank(self) -> tuple[bool, float]:
        """A key that sorts the best first. Any state comes before the end of any branch."""
        return not self.solution.has_energy, self.value

    def best_rank(self) -> tuple[bool, float]:
        """The best rank that its error bound allows."""
        return not self.solution.has_energy, self.value - self.error_bound

    def worst_rank(self) -> tuple[bool, float]:
        """The worst rank that its error bound allows."""
        return not self.solution.has_energy, self.value + self.error_bound


def moments_of(candidate: Candidate, trap: Symmetry) -> Array:
    """Numbers that tell states apart, and that the trap's symmetry leaves alone."""
    problem, solution = candidate.plan.problem, candidate.solution
    whole = shape_of(solution.amplitude, problem.symmetry)
    found = [math.log(solution.kinetic)]
    several = solution.components if problem.model.components > 1 else ()
    with np.errstate(invalid="ignore"):  # a component may be empty
        shapes = [shape_of(each, problem.symmetry) for each in several] or [whole]
    smallest = min(shapes, key=lambda shape: round(shape.norm, 2))
    candidate.spread = float(np.nansum((smallest.rms / whole.rms)[list(problem.sliding)]).round(1))
    for shape in shapes:
        weight = math.sqrt(shape.norm / whole.norm) if problem.model.exchanges_atoms else 1.0
        found.append(weight)
        for axis in trap.axes:
            group = list(axis.cartesian)
            slides = group[0] in problem.sliding
            # A droplet is so stiff that a coarse mesh holds it beside the trap's middle.
            anywhere = slides or bool(problem.pivot or problem.energy.convolved)
            centre = (shape.centre - anywhere * whole.centre)[group]
            place = np.linalg.norm(centre) if axis.half_axis else centre[0]
            pair = np.array([place, np.linalg.norm(shape.rms[group])])
            if not (slides and axis.periodic):
                found += list(np.nan_to_num(weight * pair / np.linalg.norm(whole.rms[group])))
    if problem.flows and problem.symmetry.dim > 1:
        found += _vortex_moments(problem, solution, whole)
    return np.array(found)


def _vortex_moments(problem: Problem, solution: DiscreteSolution, whole: Shape) -> list[float]:
    """How the vortices lie, whichever way a round trap lets the lattice face."""
    found: list[float] = []
    for parts in zip(solution.fields[::2], solution.fields[1::2], strict=True):
        vortices = vortices_of(parts, problem.symmetry, whole.centre[-1])
        places = vortices.places - problem.pivot
        lengths = [*distances(places)]
        if not problem.turning:
            lengths += [*np.sort(np.abs(places.real)), *np.sort(np.abs(places.imag))]
        # Three sizes over the root of their number is about the spacing.
        unit = 3 * np.hypot(*whole.rms[:2]) / np.sqrt(len(places) + 1) * _SAME_PLACE / _SAME
        found += [vortices.charges.sum(), *np.divide(lengths, unit)]
    return found


def same(one: Candidate, other: Candidate) -> bool:
    """Whether they have one shape, and one energy within their error bounds."""
    near = one.moments.shape == other.moments.shape
    near = near and np.abs(one.moments - other.moments).max() < _SAME
    return bool(
        near and one.best_rank() <= other.worst_rank() and other.best_rank() <= one.worst_rank()
    )


def twins(one: Candidate, other: Candidate) -> bool:
    """Whether they are images under a symmetry that no plan knows, such as a mesh's."""
    first, second = one.solution, other.solution
    if one.parent or not first.has_energy or not second.has_energy:
        return False
    gaps = np.append(
        np.sort(first.multipliers) - np.sort(second.multipliers), first.kinetic - second.kinetic
    )
    equal = abs(one.value - other.value) < _TWINS * first.energy_scale
    return bool(equal and np.abs(gaps).max() < _TWINS**0.5 * first.energy_scale)


def generality(candidate: Candidate) -> tuple[int, int, float]:
    """Less for the better of two equal states: the one with more symmetry, or that is not cut."""
    axes = candidate.plan.problem.symmetry.axes
    return len(axes), sum(not axis.half_axis for axis in axes), candidate.spread


def distinct_energies(best: Candidate, found: list[Candidate]) -> tuple[tuple[float, float], ...]:
    """Each with its error, rising from the best."""
    minima = [(best.value, best.error_bound)]
    for each in sorted(found, key=Candidate.rank):
        energy, error = minima[-1]
        error += _TWINS * each.solution.energy_scale
        sure = each.stage > 1 and each.error_bound < _LISTED * each.solution.kinetic
        if sure and each.solution.has_energy and each.value - each.error_bound > energy + error:
            minima.append((each.value, each.error_bound))
    return tuple(minima) if best.solution.has_energy else ()


def rough_end(
    plan: Plan, rough: DiscreteSolution, error_bound: float, mesh_pair: MeshPair
) -> Outcome:
    """The end of a branch that lies so far from the model that a verdict needs no more digits."""
    relative = error_bound / rough.atom_factor
    return Outcome(
        plan, rough, Refined(rough, rough, {"atom_factor": error_bound}, relative, mesh_pair)
    )
