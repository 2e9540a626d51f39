"""The starts of a rotating gas, each chosen from how the earlier ones fared.

1. Each start gets a short descent. The number of vortices is narrowed down first, and the best
   numbers then get other patterns.
2. The lowest of them descend further, for as long as they might still win.
3. The best may have lost or gained vortices on its way, so the numbers beside its own follow.
4. The last starts are the best so far, with its rings of vortices turned against each other. More
   than the default number of starts adds shaken patterns.

All share one spectral grid, or else one mesh, which is fitted to the first.
"""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import batched, islice, zip_longest
from typing import Any

from mpi4py import MPI

import numpy as np

from bec_dolfinx.adaptivity.refinement.loop import refine_roughly
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution
from bec_dolfinx.adaptivity.refinement.tasks import Start, solution_of
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.adaptivity.search.candidates import Candidate
from bec_dolfinx.adaptivity.search.coarse_waves import AIM, fitted_waves, on_its_mesh
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import amplitude
from bec_dolfinx.discretisation.fixed import Fixed
from bec_dolfinx.discretisation.mesh_pair import MeshPair
from bec_dolfinx.discretisation.moments import shape_of
from bec_dolfinx.discretisation.spectral.field import on_elements
from bec_dolfinx.discretisation.spectral.mesh_pair import SpectralPair
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.discretisation.vortices import vortices_of
from bec_dolfinx.discretisation.zero_modes import zero_modes
from bec_dolfinx.parallel import on_root, raise_collectively, shared_out
from bec_dolfinx.planning.complex_planner import ComplexPlanner, GasAtRest
from bec_dolfinx.planning.plan import Plan
from bec_dolfinx.planning.starts.imprint import as_plane_waves, with_flow
from bec_dolfinx.planning.starts.plane_waves import PlaneWave, wave_starts
from bec_dolfinx.planning.starts.vortices import twisted
from bec_dolfinx.solvers.descent import settle
from bec_dolfinx.solvers.folds import collapse_guard
from bec_dolfinx.solvers.iterate import Iterate, SolverFailure

logger = logging.getLogger(__name__)

# The starts by default: so many, and so many more for each root of the number of vortices.
_LEAST_STARTS, _MORE_STARTS = 3, 5.0
# The parts of the starts that descend further and that are twisted, and the vortices that takes.
_FURTHER, _TWISTED, _TWO_RINGS = 0.4, 0.2, 8
# The least and the most steps of the short descent, and of the long one.
_SHORT, _LONG = (10, 25), (40, 400)
# Relative to the kinetic energy: the accuracy of a start's energy, and about how far the patterns
# of one number of vortices lie apart.
_ACCURACY, _SPREAD = 2e-5, 3e-4
# What the indicators must reach on the mesh, which shifts an energy by under this part of them.
_AIM, _SHIFT = 2e-4, 0.5
# On the finer spectral grid: the accuracy of a start's energy, and the most steps. The best start
# goes to the end of its valley, along which Newton's method on the elements would be slow. It
# gets so many times the waves, as a square grid's own error moves that end.
_FINE, _FINEST, _MORE_WAVES = (1e-6, 600), (2e-8, 2000), 1.15
# The starts that go on though they cannot win, so that `minima` lists some.
_LISTED = 2
# Each start is chosen from how the earlier ones fared, so few are chosen at once.
_MOST_TOGETHER = 4
# How far a shaken vortex is moved, over the spacing.
_SHAKE = 0.3


@dataclass(eq=False)
class _Family:
    """The starts with one number of vortices in one gas, and the least energy that they reached."""

    gas: GasAtRest
    number: int
    patterns: Iterator[list[np.ndarray]]
    energy: float = math.inf
    tried: int = 0
    spent: bool = False


@dataclass(eq=False)
class _VortexTrial:
    """One start, and how far down it has come. Its energy is infinite if it collapsed."""

    gas: GasAtRest
    plan: Plan
    number: int
    phi: Array = field(init=False)
    energy: float = math.inf


@dataclass(eq=False)
class VortexStarts:
    """The choice of starts for one search. Its methods are collective."""

    planner: ComplexPlanner
    workspace: Workspace
    _families: dict[tuple[GasAtRest, int], _Family] = field(default_factory=dict)
    _trials: list[_VortexTrial] = field(default_factory=list)
    _mesh_pairs: dict[Symmetry, MeshPair | Fixed | SpectralPair] = field(default_factory=dict)
    _alone: Workspace = field(default_factory=lambda: Workspace(MPI.COMM_SELF))
    _kinetic: float = 0.0
    _shift: float = 0.0

    def candidates(self, count: int | None) -> list[Candidate]:
        """Make so many starts, or as many as the gas calls for, and return those worth refining."""
        self.planner.plan()  # refuses too many vortices, before any is placed
        expected, trials = max(map(self._expected, self.planner.planar_densities)), self._trials
        default = round(
            (_LEAST_STARTS + _MORE_STARTS * expected**0.5)
            * len(self.planner.planar_densities) ** 0.5
        )
        count = default if count is None else count
        twists = int(_TWISTED * min(count, default)) * (expected >= _TWO_RINGS)
        patterned = self._patterned(count - twists)
        while chosen := dict(islice(patterned, self._together)):
            self._descend(list(chosen), _SHORT)
            for trial, family in chosen.items():
                family.energy = min(family.energy, trial.energy)
        self._go_on(self._lowest(max(math.ceil(_FURTHER * len(trials)), 1 + _LISTED)))
        while 0 < len(trials) < count and (beside := self._beside_best()):
            patterns = islice(beside.patterns, min(2, count - len(trials)))
            self._go_on(self._new(beside.gas, pattern) for pattern in patterns)
        self._go_on(self._twisted(min(twists, count - len(trials))))
        more = range(len(trials), count) if default < count and trials else ()
        self._go_on(self._new(self._lowest(1)[0].gas, self._shaken(number)) for number in more)
        # One that began far from any minimum may be falling still, however high it is.
        behind = [each for each in trials if self._bound <= each.energy < math.inf]
        self._descend(behind, (_SHORT[0], _LONG[1]), until=_SPREAD)
        kept = [each for each in self._lowest(count) if each.energy < self._bound]
        for trial in self._lowest(count)[len(kept) :]:
            near = (each for each in kept if trial.energy < each.energy + 10 * self._shift)
            apart = all(each.number != trial.number for each in near)
            if apart and sum(each.energy >= self._bound for each in kept) < _LISTED:
                kept.append(trial)
        # A start may rest near a saddle for a long while, and then fall past all the others.
        self._descend(kept, _LONG, until=_FINE[0])
        return self._candidates(sorted(kept, key=lambda each: each.energy))

    def _patterned(self, count: int) -> Iterator[tuple[_VortexTrial, _Family]]:
        while len(self._trials) < count and (family := self._next()):
            if (pattern := next(family.patterns, None)) is None:
                family.spent = True
            else:
                family.tried += 1
                yield self._new(family.gas, pattern), family

    def _go_on(self, trials: Iterable[_VortexTrial]) -> None:
        """Give each the long descent. The later ones may be chosen from how the earlier fared."""
        for some in batched(trials, self._together):
            self._descend(list(some), _LONG)

    @property
    def _bound(self) -> float:
        """The energy above which a start cannot win."""
        least = min((each.energy for each in self._trials), default=math.inf)
        return least + self._shift + _ACCURACY * self._kinetic

    def _lowest(self, count: int) -> list[_VortexTrial]:
        return sorted(self._trials, key=lambda each: each.energy)[:count]

    def _expected(self, gas: GasAtRest) -> int:
        return round(sum(each.expected for each in self.planner.planar_densities[gas]))

    def _next(self) -> _Family | None:
        """A number beside the best that is yet untried, or else the one with the best prospects."""
        for gas in self.planner.planar_densities:
            if (gas, self._expected(gas)) not in self._families:
                return self._family(gas, self._expected(gas))
        rising = sorted(self._families.values(), key=lambda each: each.energy)
        best, step = rising[0], _SPREAD * self._kinetic
        numbers = [number for gas, number in self._families if gas is best.gas]
        # Strides grow while they lead downhill, and then the gaps beside the best are halved.
        stride, wanted = max(abs(best.number - numbers[0]), round(best.number**0.5 / 3), 1), []
        for side in (-1, 1):
            gaps = (gap for number in numbers if (gap := side * (number - best.number)) > 0)
            wanted.append(
                (best.gas, max(best.number + side * (min(gaps, default=2 * stride) // 2), 0))
            )
        near = (each for each in rising if each.energy <= best.energy + 2 * step)
        # In a mixture the next minimum may have one more vortex in every component.
        sides = [side * (n + 1) for n in range(len(best.gas.fields)) for side in (-1, 1)]
        wanted += [(each.gas, each.number + side) for each in near for side in sides]
        for gas, number in wanted:
            most = 2 + 1.5 * sum(each.capacity for each in self.planner.planar_densities[gas])
            if (gas, number) not in self._families and 0 <= number <= most:
                return self._family(gas, number)
        # Each pattern that is tried makes it less likely that the next will be lower.
        left = (each for each in rising if not each.spent)
        return min(left, key=lambda each: each.energy + each.tried * step, default=None)

    def _family(self, gas: GasAtRest, number: int) -> _Family:
        self._families[gas, number] = _Family(gas, number, self._patterns(gas, number))
        return self._families[gas, number]

    def _patterns(self, gas: GasAtRest, number: int) -> Iterator[list[np.ndarray]]:
        """Each component's places, with the vortices shared out by the clouds' capacities."""
        model, clouds = self.planner.model, self.planner.planar_densities[gas]
        room = np.cumsum([0] + [each.capacity + 1e-9 for each in clouds])
        counts = np.diff(np.round(number * room / room[-1] + 1e-6).astype(int))
        seed = self.planner.settings.seed or 0
        sources = [each.patterns(int(n), seed) for each, n in zip(clouds, counts, strict=True)]
        # A component that repels the first fills the cores of that one's vortices.
        matrix = model._coupling_matrix
        repels = matrix[model.present[0], list(model.present)] > 0
        shifts = 1j ** np.arange(len(clouds)) * np.where(repels, 0.5, 0.05) * clouds[0].spacing
        shifts -= shifts.mean()
        last = [np.zeros(0)] * len(clouds)
        for new in zip_longest(*sources):
            last = [old if each is None else each for each, old in zip(new, last, strict=True)]
            yield [places + shift for places, shift in zip(last, shifts, strict=True)]

    def _vortices(self, trial: _VortexTrial) -> list[np.ndarray]:
        """Each component's places, as they are now."""
        fields = tuple(map(on_elements, self._system(trial).fields(trial.phi)))
        symmetry = trial.plan.problem.symmetry
        height = shape_of(amplitude(fields), symmetry).centre[-1]
        found = (vortices_of(fields[c : c + 2], symmetry, height) for c in range(0, len(fields), 2))
        places = [each.places.repeat(np.abs(each.charges)) for each in found]
        return on_root(self.workspace.comm, lambda: places)  # so that no rank goes its own way

    def _beside_best(self) -> _Family | None:
        """An untried number beside that which the best has now."""
        (best,) = self._lowest(1)
        own = sum(map(len, self._vortices(best)))
        untried = (n for n in (own + 1, own - 1) if n >= 0 and (best.gas, n) not in self._families)
        number = next(untried, None) if own != best.number and best.energy < math.inf else None
        return None if number is None else self._family(best.gas, number)

    def _twisted(self, count: int) -> Iterator[_VortexTrial]:
        """The best so far with its rings turned, until they have twice turned back."""
        made = list[tuple[_VortexTrial, float]]()
        for number in range(count):
            done = [abs(new.energy - old) for new, old in made if new.energy < math.inf][-2:]
            if len(done) == 2 and max(done) < self._shift / 3:
                return
            (best,), seed = self._lowest(1), self.planner.settings.seed or 0
            rng = np.random.default_rng([seed, number])
            pattern = [twisted(places, rng) for places in self._vortices(best)]
            made.append((self._new(best.gas, pattern), best.energy))
            yield made[-1][0]

    def _shaken(self, number: int) -> list[np.ndarray]:
        """A pattern with about as many vortices as the best has, each moved at random."""
        (best,), rng = (
            self._lowest(1),
            np.random.default_rng([self.planner.settings.seed or 0, number]),
        )
        count = max(sum(map(len, self._vortices(best))) + int(rng.integers(-2, 3)), 0)
        size = _SHAKE * self.planner.planar_densities[best.gas][0].spacing
        pattern = next(self._patterns(best.gas, count))
        return [places + size * rng.normal(size=(len(places), 2)) @ [1, 1j] for places in pattern]

    def _new(self, gas: GasAtRest, pattern: list[np.ndarray]) -> _VortexTrial:
        plan = replace(self.planner.plan(gas.keeps), fold=gas.plan.fold)
        trial = _VortexTrial(gas, plan, sum(map(len, pattern)))
        logger.info("search, a start with this many vortices: %d", trial.number)
        clouds = self.planner.planar_densities[gas]
        imprinted = partial(with_flow, gas=gas, clouds=clouds, pattern=pattern)
        if trial.plan.problem.symmetry not in self._mesh_pairs:
            self._fit_mesh(trial, imprinted)
        trial.phi = imprinted(self._system(trial))
        self._trials.append(trial)
        return trial

    def _descend(
        self, trials: list[_VortexTrial], steps: tuple[int, int], until: float | None = None
    ) -> None:
        """Lower the energies of some starts. On spectral grids, each rank takes its own.

        A start that collapses is kept as it was, for the search to follow from fewer atoms.

        Args:
            until: An accuracy to go on to, even with those that seem to have lost.
        """
        bound = self._bound
        hopeless, accuracy = (math.inf, until) if until else (bound, _ACCURACY)

        def lowered(trial: _VortexTrial) -> tuple[Array, float, float]:
            system = self._system(trial)
            with suppress(SolverFailure):
                phi = _descended(trial.plan, system, trial.phi, steps, hopeless, accuracy).phi
                return (
                    phi,
                    sum((energies := system.energies(phi)).values()),
                    system.kinetic(energies),
                )
            return trial.phi, math.inf, 0.0

        apart = all(isinstance(self._mesh_pair(each.plan), SpectralPair) for each in trials)
        found = shared_out(self.workspace.comm, lowered, trials) if apart else map(lowered, trials)
        for trial, (phi, energy, kinetic) in zip(trials, found, strict=True):
            trial.phi, trial.energy = phi, energy
            self._kinetic = kinetic if energy < bound else self._kinetic

    @property
    def _together(self) -> int:
        """How many starts are chosen before any of them descends."""
        apart = any(isinstance(each, SpectralPair) for each in self._mesh_pairs.values())
        return min(self.workspace.comm.size, _MOST_TOGETHER) if apart else 1

    def _mesh_pair(self, plan: Plan) -> Any:
        return self._mesh_pairs.get(plan.problem.symmetry, plan.mesh_pair)

    def _system(self, trial: _VortexTrial) -> System:
        plan, pair = trial.plan, self._mesh_pair(trial.plan)
        spectral = isinstance(pair, SpectralPair)
        workspace = self._alone if spectral else self.workspace
        system = workspace.system(pair, plan.problem, check=not spectral, backend=plan.backend)
        return system.at_atom_factor(trial.gas.atom_factor)

    def _candidates(self, trials: list[_VortexTrial]) -> list[Candidate]:
        """Any on a spectral grid first descend on the finer one, the best of them the furthest."""

        def polished(trial: _VortexTrial) -> tuple[Any, ...] | None:
            if not isinstance(pair := self._mesh_pair(trial.plan), SpectralPair):
                return None
            fields, (accuracy, most) = self._system(trial).fields(trial.phi), _FINE
            if trial is trials[0] and trial.number >= _TWO_RINGS:
                pair, (accuracy, most) = replace(pair, cutoffs=_MORE_WAVES * pair.cutoffs), _FINEST
            system = self._alone.system(pair, trial.plan.problem, check=True)
            system = system.at_atom_factor(trial.gas.atom_factor)
            hopeless = math.inf if trial is trials[0] else self._bound
            held = zero_modes(system, phi := system.interpolate(*fields))
            point = settle(system, phi, accuracy, (_LONG[0], most), hopeless, held=held)
            return system.fields(point.phi)

        found, meshes = [], dict[Symmetry, Any]()
        for trial, fields in zip(
            trials, shared_out(self.workspace.comm, polished, trials), strict=True
        ):
            plan, own = trial.plan, fields or self._system(trial).fields(trial.phi)
            found.append(candidate := Candidate(plan, Start(own, trial.gas.atom_factor)))
            candidate.mesh_pair = self._mesh_pair(plan)
            if fields:
                candidate.mesh_pair = meshes.get(plan.problem.symmetry, plan.mesh_pair)
                on_its_mesh(candidate, fields, self.planner.settings, self.workspace)
                meshes[plan.problem.symmetry] = candidate.mesh_pair
        return found

    def _fit_mesh(self, trial: _VortexTrial, imprinted: Callable[[System], Array]) -> None:
        """Choose a grid or a mesh for a start's symmetry that resolves that start."""
        plan, mesh_pair = trial.plan, self._mesh_pair(trial.plan)

        def descended(system: System, fields: tuple | None) -> Iterate:
            phi = system.interpolate(*fields) if fields else imprinted(system)
            return _descended(plan, system.at_atom_factor(trial.gas.atom_factor), phi, (10, 10))

        def task(system: System, earlier: DiscreteSolution | None, *_: Any) -> DiscreteSolution:
            return solution_of(system, descended(system, earlier.fields if earlier else None))

        with suppress(SolverFailure):
            if waves := self.workspace.comm.bcast(fitted_waves(plan, self._alone, descended)):
                mesh_pair = waves
                self._shift = max(self._shift, _SHIFT * AIM * abs(trial.gas.energy))
            elif not isinstance(mesh_pair, Fixed):
                limit = self.planner.settings.max_dofs or mesh_pair.limit
                solution, mesh_pair, indicator = refine_roughly(
                    self.workspace,
                    plan.problem,
                    mesh_pair,
                    task,
                    limit,
                    escape_mu=-math.inf,
                    aim=_AIM,
                )
                self._shift = max(self._shift, _SHIFT * indicator * solution.energy_scale)
        self._mesh_pairs[plan.problem.symmetry] = mesh_pair


def _descended(
    plan: Plan,
    system: System,
    phi: Array,
    steps: tuple[int, int],
    bound: float = math.inf,
    accuracy: float = _ACCURACY,
) -> Iterate:
    guard = collapse_guard(system) if plan.fold and plan.fold.sign > 0 else None
    return settle(system, phi, accuracy, steps, bound, guard)


def flowing_candidates(
    planner: ComplexPlanner, count: int | None, workspace: Workspace
) -> list[Candidate]:
    """So many starts of a complex field, or as many as the gas calls for. Collective."""

    def candidate(gas: GasAtRest, waves: list[PlaneWave]) -> Candidate:
        plan = replace(planner.plan(gas.keeps), fold=gas.plan.fold)
        system = workspace.system(plan.mesh_pair, plan.problem, check=True, backend=plan.backend)
        phi = as_plane_waves(system, gas, waves) if waves else with_flow(system, gas, [], [])
        return Candidate(plan, Start(system.fields(phi), gas.atom_factor))

    gases = list(planner.planar_densities)
    if any(planner.planar_densities.values()):
        found = VortexStarts(planner, workspace).candidates(count)
    else:
        found = [candidate(gas, []) for gas in gases[:count]]
    waves = raise_collectively(workspace.comm, lambda: wave_starts(planner))[
        : count and count - len(found)
    ]
    return found + [candidate(gases[0], wave) for wave in waves]
