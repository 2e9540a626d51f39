"""The lowest of several local minima, from several starts.

Each start is solved in the symmetry that it has, on meshes that get finer in stages. At each stage
the states that have become the same are merged, and those that cannot win are set aside. A state
that would rather lose a symmetry gives way to a start without it. What remains is refined to the
tolerance.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from bec_dolfinx.adaptivity.breaking import breaking_change, broken_symmetry_error
from bec_dolfinx.adaptivity.estimate import Refined
from bec_dolfinx.adaptivity.following import Outcome, beats, follow, task_for, watching_the_box
from bec_dolfinx.adaptivity.planning.plan import Plan
from bec_dolfinx.adaptivity.refinement import HigherEnergy, refine_roughly
from bec_dolfinx.adaptivity.settings import Settings
from bec_dolfinx.adaptivity.solution import DiscreteSolution, Stage
from bec_dolfinx.adaptivity.tasks import Start, start_from
from bec_dolfinx.adaptivity.workspace import Workspace
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.cells import Grid
from bec_dolfinx.discretisation.layout import Layout
from bec_dolfinx.discretisation.moments import shape_of
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.discretisation.transfer import transferred
from bec_dolfinx.errors import NoStateError
from bec_dolfinx.solvers.iterate import SolverFailure

logger = logging.getLogger(__name__)

# What the indicators reach at each stage. The first mesh is taken as it is.
_AIMS = (math.inf, 1e-3, 2e-5)
# On a mesh this small, even a state that cannot win is taken through every stage.
_CHEAP = 30_000
# The error of an energy is taken to be under this many indicators. They are those of a lower
# degree, so it is usually under a tenth of one.
_SAFETY_FACTOR = 10.0
# With such an indicator, a start that may collapse has made a spike that only the mesh holds up.
_SPIKE = 0.05
# Two states are the same if their moments and kinetic energies agree to this part.
_SAME = 0.01
# Energies that agree to this part are taken to be equal by symmetry.
_TWINS = 1e-7
# How far an unstable state is pushed along its way downhill, and the part of its strength that it
# keeps if that was at the end of its branch.
_KICK, _BACK_FROM_END = 0.1, 0.9


@dataclass(eq=False)
class Candidate:
    """A start, and what has become of it.

    Attributes:
        given: Whether it is the user's guess, or has become the same as that.
        stage: How many stages it has been through.
        doubt: The error of its energy, or if its branch ends, of the strength there.
        parent: The symmetric state that it replaces, unless it turns into that again.
        unstable: Whether it would rather lose a symmetry.
        tested: Its doubt when that was last tested.
        spread: The smallest component's size along the axes on which it can slide. In a periodic
            cell that is least if the cell's ends do not cut it.
    """

    plan: Plan
    start: Start
    given: bool = False
    parent: "Candidate | None" = None
    stage: int = 0
    doubt: float = math.inf
    unstable: bool = False
    tested: float = math.inf
    spread: float = 0.0
    outcome: Outcome | None = None
    layout: Layout | Grid = field(init=False)
    solution: DiscreteSolution = field(init=False)
    moments: Array = field(init=False)

    def __post_init__(self) -> None:
        self.layout = self.plan.attempts[0].layout

    @property
    def value(self) -> float:
        """What is least for the best: the energy, or minus how far the branch goes."""
        if "energy" in self.solution.values:
            return self.solution.values["energy"]
        assert self.plan.fold is not None
        return -self.plan.fold.sign * self.solution.strength

    def rank(self, doubts: int = 0) -> tuple[bool, float]:
        """A key that sorts the best first, moved by a multiple of its doubt."""
        return "energy" not in self.solution.values, self.value + doubts * (doubts and self.doubt)


@dataclass(eq=False)
class Search:
    """One search. Its methods are collective.

    Attributes:
        symmetry: That of the trap. States that it turns into each other count as one.
        without: The plan that lacks a symmetry along one reduced axis, if the options allow one.
        known_end: Where a candidate's branch ends, to a tolerance, if there is a better way to
            know than to refine its mesh.
    """

    symmetry: Symmetry
    without: Callable[[Symmetry, int], Plan | None]
    known_end: Callable[[Candidate, float, Workspace], Outcome | None]
    settings: Settings
    workspace: Workspace

    def __post_init__(self) -> None:
        self._found: list[Candidate] = []
        self._failures: list[Exception] = []
        self._lost: list[tuple[Candidate, SolverFailure]] = []
        self._forced: dict[Candidate, int] = {}

    def lowest(self, starts: Sequence[Candidate]) -> Outcome:
        """The state of least energy, or if all collapse, the one that bears the most atoms."""
        self._found = list(starts)
        while (candidate := self._next()) is not None:
            self._advance(candidate)
        if not (stable := [each for each in self._found if not each.unstable]):
            raise self._failures[0]
        best, *others = [each for each in stable if each.outcome] or stable
        for other in others if best.outcome else ():
            assert best.outcome and other.outcome
            best = other if beats(other.outcome, best.outcome) else best
        for lost, failure in self._lost:
            if best.outcome is None or lost.rank() < best.rank(-1):
                raise failure
        if best in self._forced:
            symmetry, index = best.plan.problem.symmetry, self._forced[best]
            round_walls = self.settings.walls and symmetry.axes[index].power > 0
            raise broken_symmetry_error(symmetry, index, round_walls)
        assert best.outcome is not None
        return replace(
            best.outcome,
            minima=_distinct_energies(best, [each for each in stable if each not in self._forced]),
            left_guess=not best.given and any(each.given for each in stable),
        )

    def _next(self) -> Candidate | None:
        """Of those that have come the least far, the first that is still worth working on."""
        solved = [each for each in self._found if each.stage and not each.unstable]
        bound = min((each.rank(1) for each in solved), default=(True, math.inf))
        pending = [
            each
            for each in self._found
            if not (each.outcome or each.unstable)
            and (each.stage < 2 or each.rank(-1) <= bound or self._is_cheap(each))
        ]
        first = min(pending, key=lambda each: each.stage, default=None)
        return min(pending, key=Candidate.rank) if first and first.stage == len(_AIMS) else first

    def _is_cheap(self, candidate: Candidate) -> bool:
        small = candidate.solution.field.size < _CHEAP and "energy" in candidate.solution.values
        return small and candidate.stage < len(_AIMS)

    def _advance(self, candidate: Candidate) -> None:
        try:
            if candidate.stage < len(_AIMS) and not isinstance(candidate.layout, Grid):
                self._fit(candidate)
            else:
                self._finish(candidate)
        except HigherEnergy as higher:
            candidate.solution, candidate.doubt = higher.solution, higher.doubt
            return
        except (NoStateError, SolverFailure) as failure:
            known = candidate if candidate.stage > 1 else candidate.parent
            if known and isinstance(failure, SolverFailure):
                self._lost.append((known, failure))  # which matters if it was the lowest
            logger.info("a start is given up: %s", failure)
            self._failures.append(failure)
            self._found.remove(candidate)
            return
        if candidate.outcome and candidate.stage == len(_AIMS):  # it needed no more solves
            return
        candidate.start = start_from(candidate.solution)
        candidate.moments = self._moments(candidate)
        name = candidate.plan.problem.symmetry.name
        logger.info("search, stage %d, %s symmetry: %.9g", candidate.stage, name, candidate.value)
        if not self._merged(candidate) and candidate.stage > 1:
            self._try_to_break(candidate)

    def _fit(self, candidate: Candidate) -> None:
        plan, layout, settings = candidate.plan, candidate.layout, self.settings
        assert not isinstance(layout, Grid)
        task = watching_the_box(plan, task_for(plan, settings, candidate.start))
        limit, aim = settings.max_dofs or layout.limit, _AIMS[candidate.stage]
        earlier = candidate.solution if candidate.stage else None
        solution, candidate.layout, indicator = refine_roughly(
            self.workspace, plan.problem, layout, task, limit, math.inf, aim, Stage.SEARCH, earlier
        )
        collapses = plan.fold and plan.fold.sign > 0 and not candidate.stage
        if collapses and indicator > _SPIKE and solution.strength > plan.extent.strength:
            candidate.start = replace(candidate.start, strength=solution.strength / 2)
            return self._fit(candidate)
        doubt = (_SAFETY_FACTOR * indicator + solution.iteration) * solution.strength
        if "energy" in solution.values:  # which is stationary, so the iteration hardly counts
            doubt = _SAFETY_FACTOR * (indicator + solution.iteration**2) * solution.energy_scale
        candidate.doubt = doubt if solution.settled and indicator <= _AIMS[1] else math.inf
        candidate.solution, candidate.stage = solution, candidate.stage + 1

    def _finish(self, candidate: Candidate) -> None:
        plan, settings = candidate.plan, self.settings
        if candidate.stage and plan.fold and "energy" not in candidate.solution.values:
            rough, doubt = candidate.solution, candidate.doubt
            if not plan.fold.sought and abs(rough.strength - 1) > _SAFETY_FACTOR * doubt:
                # The verdict needs no more digits than these.
                errors, layout = {"strength": doubt}, cast(Layout, candidate.layout)
                candidate.outcome = Outcome(
                    plan, rough, Refined(rough, rough, errors, doubt, layout)
                )
            else:
                candidate.outcome = self.known_end(candidate, settings.tol, self.workspace)
            if candidate.outcome:
                return
        done = [each for each in self._found if each.outcome and not each.unstable]
        energies = [each.value + each.doubt for each in done if "energy" in each.solution.values]
        task, competitor = (
            task_for(plan, settings, candidate.start),
            min(energies, default=math.inf),
        )
        outcome = follow(plan, candidate.layout, task, settings, self.workspace, False, competitor)
        candidate.outcome, candidate.layout = outcome, outcome.layout
        candidate.solution, candidate.stage = outcome.solution, len(_AIMS) + 1
        name = "strength" if outcome.at_fold else "energy"
        refined = outcome.refined
        candidate.doubt = refined.errors[name] if refined else outcome.solution.rounding

    def _merged(self, candidate: Candidate) -> bool:
        """Whether it is the same as another with as much symmetry, which is kept in its place."""
        for other in list(self._found):
            if (
                other is candidate
                or not other.stage
                or not (_same(candidate, other) or _twins(candidate, other))
            ):
                continue
            if other is candidate.parent and other.outcome:
                continue  # the symmetry is broken only just, but surely
            if candidate.outcome and not other.outcome:
                continue
            if other.unstable and other is not candidate.parent:
                if candidate.plan.problem.symmetry != other.plan.problem.symmetry:
                    continue
            elif _freedom(candidate) < _freedom(other):
                candidate.given |= other.given
                self._found.remove(other)
                continue
            other.unstable &= other is not candidate.parent
            other.given |= candidate.given
            self._found.remove(candidate)
            return True
        return False

    def _try_to_break(self, candidate: Candidate) -> None:
        plan, solution = candidate.plan, candidate.solution
        if candidate.doubt > candidate.tested / 10 and not candidate.outcome:
            return  # no slighter instability would show than in the last test
        candidate.tested = candidate.doubt
        flat = candidate.doubt
        if "energy" not in solution.values:
            flat *= solution.kinetic / solution.strength
        system = self.workspace.system(
            candidate.layout, plan.problem, check=not candidate.outcome, backend=plan.backend
        )
        if (change := breaking_change(system, solution, min(flat, solution.kinetic))) is None:
            self._forced.pop(candidate, None)
        elif (lower := self.without(plan.problem.symmetry, change[0])) is None:
            self._forced[candidate] = change[0]
        else:
            lower = replace(lower, fold=plan.fold)
            back = _BACK_FROM_END**plan.fold.sign if plan.fold and solution.strength != 1 else 1.0
            start = Start(self._kicked(candidate, lower, *change), back * solution.strength)
            self._found.append(Candidate(lower, start, candidate.given, candidate))
            candidate.unstable = True

    def _kicked(
        self, candidate: Candidate, plan: Plan, index: int, change: tuple[Field, ...]
    ) -> tuple[Field, ...]:
        """The state, moved along an odd change, on the first mesh of a plan that allows that."""
        own, other = candidate.plan.problem.symmetry, plan.problem.symmetry
        group = list(own.axes[index].cartesian)
        along = next(
            a.cartesian[0] for a in other.axes if not a.half_axis and a.cartesian[0] in group
        )

        def cosine(coordinates: Array) -> Array:
            points = other.lift(coordinates)
            return np.asarray(
                points[along] / np.maximum(np.linalg.norm(points[group], axis=0), 1e-300)
            )

        layout = plan.attempts[0].layout
        system = self.workspace.system(layout, plan.problem, check=True, backend=plan.backend)
        phi, odd = (
            system.take(*(transferred(each, own, other) for each in fields))
            for fields in (candidate.solution.fields, change)
        )
        return system.fields(phi + _KICK * odd * system.take(cosine))

    def _moments(self, candidate: Candidate) -> Array:
        """Numbers that tell states apart, and that the trap's symmetry leaves alone."""
        problem, solution = candidate.plan.problem, candidate.solution
        whole = shape_of(solution.amplitude, problem.symmetry)
        found = [math.log(solution.kinetic)]
        shapes = [shape_of(each, problem.symmetry) for each in solution.fields]
        smallest = min(shapes, key=lambda shape: round(shape.norm, 2))
        candidate.spread = float(
            np.nansum((smallest.rms / whole.rms)[list(problem.sliding)]).round(1)
        )
        for shape in shapes:
            weight = math.sqrt(shape.norm / whole.norm) if problem.model.exchanges_atoms else 1.0
            found.append(weight)
            for axis in self.symmetry.axes:
                group = list(axis.cartesian)
                slides = group[0] in problem.sliding
                centre = (shape.centre - slides * whole.centre)[group]
                place = np.linalg.norm(centre) if axis.half_axis else centre[0]
                pair = np.array([place, np.linalg.norm(shape.rms[group])])
                if not (slides and axis.periodic):
                    found += list(np.nan_to_num(weight * pair / np.linalg.norm(whole.rms[group])))
        return np.array(found)


def _same(one: Candidate, other: Candidate) -> bool:
    near = np.abs(one.moments - other.moments).max() < _SAME
    return bool(near and one.rank(-1) <= other.rank(1) and other.rank(-1) <= one.rank(1))


def _twins(one: Candidate, other: Candidate) -> bool:
    """Whether they are images under a symmetry that no plan knows, such as a mesh's."""
    first, second = one.solution, other.solution
    if one.parent or "energy" not in first.values or "energy" not in second.values:
        return False
    gaps = np.append(
        np.sort(first.multipliers) - np.sort(second.multipliers), first.kinetic - second.kinetic
    )
    equal = abs(one.value - other.value) < _TWINS * first.energy_scale
    return bool(equal and np.abs(gaps).max() < _TWINS**0.5 * first.energy_scale)


def _freedom(candidate: Candidate) -> tuple[int, int, float]:
    """Less for the better of two equal states: the one with more symmetry, or that is not cut."""
    axes = candidate.plan.problem.symmetry.axes
    return len(axes), sum(not axis.half_axis for axis in axes), candidate.spread


def _distinct_energies(best: Candidate, found: list[Candidate]) -> tuple[tuple[float, float], ...]:
    """Each with its error, rising from the best."""
    minima = [(best.value, best.doubt)]
    for each in sorted(found, key=Candidate.rank):
        energy, error = minima[-1]
        error += _TWINS * each.solution.energy_scale
        if "energy" in each.solution.values and each.value - each.doubt > energy + error:
            minima.append((each.value, each.doubt))
    return tuple(minima) if "energy" in best.solution.values else ()
