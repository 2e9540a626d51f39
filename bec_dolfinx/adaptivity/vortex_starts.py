"""The starts of a rotating gas, each chosen from how the earlier ones fared.

First the number of vortices is narrowed down, and then the best numbers get other patterns. Every
start only descends, on the first mesh, and only for as long as it might still be the lowest.
"""

import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from bec_dolfinx.adaptivity.candidates import Candidate
from bec_dolfinx.adaptivity.planning.plan import Plan
from bec_dolfinx.adaptivity.planning.rotating import GasAtRest, RotatingPlans
from bec_dolfinx.adaptivity.refinement import refine_roughly
from bec_dolfinx.adaptivity.solution import DiscreteSolution
from bec_dolfinx.adaptivity.tasks import Start, solution_of
from bec_dolfinx.adaptivity.workspace import Workspace
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.cells import Grid
from bec_dolfinx.discretisation.layout import Layout
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.discretisation.transfer import transferred
from bec_dolfinx.parallel import total
from bec_dolfinx.physics.mixture import as_matrix
from bec_dolfinx.solvers.descent import Guard, settle
from bec_dolfinx.solvers.folds import collapse_guard
from bec_dolfinx.solvers.iterate import Iterate, SolverFailure, least_squares_mu

logger = logging.getLogger(__name__)

# What the indicators must reach on the mesh that the starts share.
_AIM = 2e-4
# That mesh shifts an energy by less than this part of its indicator.
_SHIFT = 0.5
# Relative to the kinetic energy: the accuracy of a start's energy, and about how far the patterns
# of one number of vortices lie apart.
_ACCURACY, _SPREAD = 3e-5, 6e-4
# The starts that go on to finer meshes though they cannot win, so that `minima` lists some.
_LISTED = 3
# The starts by default: so many, and so many more for each root of the number of vortices.
_LEAST_STARTS, _MORE_STARTS = 3, 4.5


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
class VortexStarts:
    """The choice of starts for one search. Its methods are collective."""

    plans: RotatingPlans
    workspace: Workspace
    _families: dict[tuple[GasAtRest, int], _Family] = field(default_factory=dict)
    _found: list[tuple[float, Candidate]] = field(default_factory=list)
    _layouts: dict[Symmetry, Layout | Grid] = field(default_factory=dict)
    _kinetic: float = 0.0
    _shift: float = 0.0

    def candidates(self, count: int | None) -> list[Candidate]:
        """Make so many starts, or as many as the gas calls for, and return those worth refining."""
        expected = max(map(self._expected, self.plans.footprints))
        if count is None:
            count = round(_LEAST_STARTS + _MORE_STARTS * expected**0.5) + 2 * (
                len(self.plans.footprints) - 1
            )
        while len(self._found) < count and (family := self._next()):
            if (pattern := next(family.patterns, None)) is None:
                family.spent = True
            else:
                self._try(family, pattern)
        self._found.sort(key=lambda pair: pair[0])
        kept = (energy < self._bound for energy, _ in self._found)
        return [each for _, each in self._found[: max(sum(kept), _LISTED)]]

    @property
    def _bound(self) -> float:
        """The energy above which a start cannot win."""
        least = min((energy for energy, _ in self._found), default=math.inf)
        return least + self._shift + 3 * _ACCURACY * self._kinetic

    def _expected(self, gas: GasAtRest) -> int:
        return round(sum(each.expected for each in self.plans.footprints[gas]))

    def _next(self) -> _Family | None:
        """A number beside the best that is yet untried, or else the one with the best prospects."""
        for gas in self.plans.footprints:
            if (gas, self._expected(gas)) not in self._families:
                return self._family(gas, self._expected(gas))
        best = min(self._families.values(), key=lambda each: each.energy)
        numbers = [number for gas, number in self._families if gas is best.gas]
        most = 2 + 1.5 * sum(each.capacity for each in self.plans.footprints[best.gas])
        stride = 1 + max(abs(best.number - numbers[0]), int(best.number**0.5 / 3))
        for side in (-1, 1):
            gap = min(
                (side * (n - best.number) for n in numbers if side * n > side * best.number),
                default=2 * stride,
            )
            number = max(best.number + side * (gap // 2), 0)
            if number not in numbers and number <= most:
                return self._family(best.gas, number)
        step = _SPREAD * self._kinetic
        near = [each for each in self._families.values() if each.energy <= self._bound + step]
        for each in sorted(near, key=lambda each: each.energy):
            for number in (each.number - 1, each.number + 1):
                if (each.gas, number) not in self._families and 0 <= number <= most:
                    return self._family(each.gas, number)
        # Each pattern that is tried makes it less likely that the next will be lower.
        left = (each for each in self._families.values() if not each.spent)
        return min(left, key=lambda each: each.energy + each.tried * step, default=None)

    def _family(self, gas: GasAtRest, number: int) -> _Family:
        self._families[gas, number] = _Family(gas, number, self._patterns(gas, number))
        return self._families[gas, number]

    def _patterns(self, gas: GasAtRest, number: int) -> Iterator[list[np.ndarray]]:
        """Each component's places, with the vortices shared out by the clouds' capacities."""
        model, clouds = self.plans.model, self.plans.footprints[gas]
        room = np.cumsum([0] + [each.capacity + 1e-9 for each in clouds])
        counts = np.diff(np.round(number * room / room[-1] + 1e-6).astype(int))
        seed = self.plans.settings.seed or 0
        sources = [each.patterns(int(n), seed) for each, n in zip(clouds, counts, strict=True)]
        # A component that repels the first fills the cores of that one's vortices.
        matrix = as_matrix(model.couplings) if model.couplings else np.zeros((1, 1))
        repels = matrix[model.present[0], list(model.present)] > 0
        shifts = 1j ** np.arange(len(clouds)) * np.where(repels, 0.5, 0.05) * clouds[0].spacing
        shifts[0] = 0
        last = [np.zeros(0)] * len(clouds)
        for new in zip_longest(*sources):
            last = [old if each is None else each for each, old in zip(new, last, strict=True)]
            yield [places + shift for places, shift in zip(last, shifts, strict=True)]

    def _try(self, family: _Family, pattern: list[np.ndarray]) -> None:
        gas = family.gas
        plan = replace(self.plans.plan(gas.mirrored), fold=gas.plan.fold)
        symmetry = plan.problem.symmetry
        system = self._system(plan, gas.strength)
        phi, energy = with_vortices(system, gas, pattern), math.inf
        guard = collapse_guard(system) if plan.fold and plan.fold.sign > 0 else None
        # One that collapses is kept as it began, for the search to follow from fewer atoms.
        with suppress(SolverFailure):
            phi = settle(system, phi, _ACCURACY, self._bound, guard).phi
            if symmetry not in self._layouts:
                system, phi = self._fit_mesh(plan, system, phi, guard)
            energies = system.energies(phi)
            if (energy := sum(energies.values())) < self._bound:
                self._kinetic = system.kinetic(energies)
        logger.info("search, start with %d vortices: %.9g", family.number, energy)
        family.energy, family.tried = min(family.energy, energy), family.tried + 1
        candidate = Candidate(plan, Start(system.fields(phi), gas.strength))
        candidate.layout = self._layouts.get(symmetry, candidate.layout)
        self._found.append((energy, candidate))

    def _system(self, plan: Plan, strength: float) -> System:
        layout = self._layouts.get(plan.problem.symmetry, plan.attempts[0].layout)
        system = self.workspace.system(layout, plan.problem, check=True, backend=plan.backend)
        return system.at_strength(strength)

    def _fit_mesh(
        self, plan: Plan, system: System, phi: Array, guard: Guard | None
    ) -> tuple[System, Array]:
        """Refine the shared mesh until it resolves the first start, and return that on it."""
        layout, strength = plan.attempts[0].layout, system.problem.strength
        if isinstance(layout, Grid):
            self._layouts[plan.problem.symmetry] = layout
            return system, phi

        def task(system: System, earlier: DiscreteSolution | None, *_: Any) -> DiscreteSolution:
            assert earlier is not None
            system = system.at_strength(strength)
            point = settle(system, system.take(*earlier.fields), _ACCURACY, guard=guard)
            return solution_of(system, point)

        first = solution_of(system, Iterate(phi, least_squares_mu(system, phi), strength))
        limit = self.plans.settings.max_dofs or layout.limit
        solution, self._layouts[plan.problem.symmetry], indicator = refine_roughly(
            self.workspace, plan.problem, layout, task, limit, -math.inf, _AIM, solution=first
        )
        self._shift = max(self._shift, _SHIFT * indicator * solution.energy_scale)
        system = self._system(plan, strength)
        return system, system.take(*solution.fields)


def with_vortices(system: System, gas: GasAtRest, pattern: list[np.ndarray]) -> Array:
    """The nodal values of a gas at rest, times a vortex at each place. Collective."""
    problem = system.problem
    model, own = problem.model, gas.plan.problem.symmetry
    x, y = system.take(lambda q: q[0], lambda q: q[1])
    sizes = system.take(*(transferred(f, own, problem.symmetry) for f in gas.fields))
    channels, handedness = [], math.copysign(1, model.rotation)
    for j, size, places in zip(model.present, sizes, pattern, strict=True):
        mass, weights = model.all_masses[j], system.volume * size**2
        psi = size + 0j
        for place in places:
            offset = x - place.real + 1j * handedness * (y - place.imag)
            psi *= offset / np.sqrt(offset.real**2 + offset.imag**2 + 2 * gas.core**2 / mass)
        # A cloud that lies off the axis is carried around it with the frame.
        norm, a, b = total(system.comm, np.array([weights.sum(), weights @ x, weights @ y]))
        psi *= np.exp(1j * mass * model.rotation * (a * y - b * x) / norm)
        channels += [psi.real, psi.imag]
    return np.array(channels)
