"""The lowest modes over the sectors, as a task for refinement."""

import logging
import weakref
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution, Purpose, Task
from bec_dolfinx.adaptivity.refinement.unstable_mode import highest_soft_order
from bec_dolfinx.arrays import times_i
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.linear import can_pivot
from bec_dolfinx.discretisation.moments import shape_of
from bec_dolfinx.discretisation.space import Space
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.errors import InstallationError
from bec_dolfinx.parallel import inner
from bec_dolfinx.solvers.bogoliubov.matrix_free import LOOSEST_ACCURACY, lowest_by_iteration
from bec_dolfinx.solvers.bogoliubov.pencil import Eigenpair, Linearisation
from bec_dolfinx.solvers.bogoliubov.sectors import Sector, is_swirling, parity_sectors
from bec_dolfinx.solvers.iterate import SolverFailure

logger = logging.getLogger(__name__)

# A frequency's tolerance is relative to itself, or to this part of the dipole frequency if more.
_SOFTEST = 0.05
# A low mode feels the state's iteration error magnified, so the state is solved to rounding.
_STATE_ACCURACY = 1e-13
# On more than one axis, the modes that are asked of a sector before more are known to be needed.
_FIRST_COUNT = 3
# While the mesh is still being fitted, frequencies to this accuracy are enough to pick the lowest.
_ROUGH = 1e-5
# A rough frequency within this factor of the highest that is wanted may yet lie under it.
_NEAR_THE_CUT = 1 + 3 * LOOSEST_ACCURACY
_HIGHEST_ANGULAR = 2000


@dataclass(frozen=True, eq=False)
class Excitation:
    """One mode on one mesh.

    Attributes:
        index: Its place in its sector, from the lowest.
        fields: u and v; for a growing mode their real parts and then their imaginary parts.
            Each has one field for each channel; about a complex state, v is conjugated.
        spin: The part of its norm in which the components move against each other.
    """

    sector: Sector
    index: int
    omega: float
    growth: float
    fields: tuple[Field, ...]
    spin: float

    @property
    def key(self) -> str:
        return f"mode {self.sector.orders} {self.index}"

    @property
    def unstable(self) -> bool:
        return self.growth > 0 or self.omega < 0


@dataclass(frozen=True, eq=False)
class Excitations:
    """A solution's `extra`: the state's own solution, all modes found, and those asked for.

    Attributes:
        solved: The eigenpairs of each sector on `space`, with how many were sure to be the lowest.
    """

    state: DiscreteSolution
    found: dict[Sector, list[Excitation]]
    chosen: list[Excitation]
    space: weakref.ref[Space]
    solved: dict[tuple[Sector, bool], tuple[int, list[Eigenpair]]]


def modes_task(
    state_task: Task,
    first: DiscreteSolution,
    angular: int | None,
    count: int,
    ceiling: float,
    minimiser: bool,
) -> Task:
    """The `count` lowest modes under `ceiling` and every unstable one, about the state `first`."""

    if not minimiser and not can_pivot():
        raise InstallationError(
            "the modes of a vortex or an excited state need a PETSc with MUMPS: install "
            "conda-forge's petsc, or configure PETSc with --download-mumps --download-scalapack"
        )

    def task(
        system: System, earlier: DiscreteSolution | None, accuracy: float, purpose: Purpose
    ) -> DiscreteSolution:
        before: Excitations | None = earlier.extra if earlier else None
        state = state_task(
            system, before.state if before else first, _STATE_ACCURACY, Purpose.CHECK
        )
        if "mu" not in state.values:
            raise SolverFailure("the state is too near to collapse for its modes to be found")
        search = _Sectors(system, state, before, accuracy)
        if before and before.space() is system.space and _factorises(system):
            search.solved = dict(before.solved)
        if before is None or purpose is Purpose.CHECK:
            chosen = search.choose(angular, count, ceiling)
        else:
            chosen = search.repeat(before.chosen, purpose is Purpose.ROUGH and _factorises(system))
        values, scales, companions = dict(state.values), dict(state.scales), []
        energy = state.kinetic + state.interaction
        for mode in chosen:
            size = max(abs(complex(mode.omega, mode.growth)), _SOFTEST * search.scale)
            values |= {mode.key: mode.omega, f"{mode.key} growth": mode.growth}
            scales |= {mode.key: size, f"{mode.key} growth": size}
            # Scaled so that their indicators are relative to the frequency.
            companions += [field.scaled(np.sqrt(energy / size)) for field in mode.fields]
        # Higher modes from an earlier mesh remain as starts.
        found = dict(before.found) if before else {}
        found |= {s: modes + found.get(s, [])[len(modes) :] for s, modes in search.found.items()}
        extra = Excitations(
            state,
            found,
            chosen,
            weakref.ref(system.space),
            search.solved,
        )
        iteration = state.iteration if _factorises(system) else max(state.iteration, accuracy)
        return replace(
            state,
            values=values,
            scales=scales,
            iteration=iteration,
            jumped=earlier is not None and earlier.values.keys() != values.keys(),
            companions=tuple(companions),
            extra=extra,
        )

    return task


def with_coarse_start(coarse: System, task: Task) -> Task:
    """The task, which first looks through all sectors on a far cheaper system."""
    starts = []
    with suppress(SolverFailure):
        starts.append(task(coarse, None, _ROUGH, Purpose.ROUGH))

    def begun(
        system: System, earlier: DiscreteSolution | None, accuracy: float, purpose: Purpose
    ) -> DiscreteSolution:
        return task(system, earlier or next(iter(starts), None), accuracy, purpose)

    return begun


def _factorises(system: System) -> bool:
    """Whether to factorise the pencil. A complex state's is far dearer than its Hessian."""
    return system.factorisable and not system.problem.complex


class _Sectors:
    """The sectors solved so far on one system."""

    def __init__(
        self, system: System, state: DiscreteSolution, before: Excitations | None, accuracy: float
    ) -> None:
        self.system, self.mu, self.before, self.accuracy = (
            system,
            state.multipliers,
            before,
            accuracy,
        )
        self.phi = system.interpolate(*state.fields)
        self.swirling = is_swirling(system.problem)
        # The dipole frequency of the softest axis, by the virial identity.
        variance = shape_of(state.amplitude, system.problem.symmetry).rms.max() ** 2
        mass = max(system.problem.model.all_masses)
        push = 1 / (4 * mass * variance) + max(state.pressure, 0)
        self.scale = float(np.sqrt(push / (mass * variance)))
        self.found: dict[Sector, list[Excitation]] = {}
        self.solved: dict[tuple[Sector, bool], tuple[int, list[Eigenpair]]] = {}

    def choose(self, angular: int | None, count: int, ceiling: float) -> list[Excitation]:
        """Solve sectors until none can hold a mode lower than the `count` lowest."""
        symmetry = self.system.problem.symmetry
        every_order = angular is None and symmetry.axes[0].power > 0
        roton = highest_soft_order(self.system, self.phi)
        pending = {s: self._first_count(s, count) for s in parity_sectors(symmetry, angular or 0)}
        # An iteration finds all modes roughly, and then those that may be among the lowest exactly.
        exact_to: dict[Sector, float] = {}
        cut = max((mode.omega for mode in self.before.chosen), default=0.0) if self.before else 0.0
        while pending:
            for sector, wanted in pending.items():
                exact_to[sector] = np.inf if _factorises(self.system) else _NEAR_THE_CUT * cut
                self._solve(sector, wanted, every_order, exact_to[sector])
            modes = sorted(chain(*self.found.values()), key=lambda mode: mode.omega)
            modes = [mode for mode in modes if mode.omega < ceiling or mode.unstable]
            cut = max(modes[count - 1].omega, 0.0) if len(modes) >= count else ceiling
            pending = {}
            for known, found in self.found.items():
                own = known.with_angular(abs(known.orders[0])) if every_order else known
                if every_order and (following := self._next_order(known, cut, roton)):
                    pending[following] = self._first_count(following, count)
                elif found[-1].omega < cut and len(found) < count:
                    pending[own] = max(pending.get(own, 0), min(2 * len(found), count))
                elif any(exact_to[own] < mode.omega <= _NEAR_THE_CUT * cut for mode in found):
                    pending.setdefault(own, len(found))
        return modes[:count] + [mode for mode in modes[count:] if mode.unstable]

    def _next_order(self, known: Sector, cut: float, roton: int) -> Sector | None:
        """The sector one angular order up, if it is unsolved and may have a mode under `cut`.

        The centrifugal term raises every level with l or m, once a vortex's core and the highest
        order of a roton are passed.
        """
        problem, order = self.system.problem, abs(known.orders[0])
        low = any(mode.omega <= cut or mode.unstable for mode in self.found[known])
        low |= order <= 1 and bool(problem.sliding or problem.turning)  # its lowest is taken out
        low |= order <= roton and roton > 0
        following = known.with_angular(order + 1)
        if following in self.found or not (low or order <= 2 * problem.orders[0]):
            return None
        if order >= _HIGHEST_ANGULAR:
            raise SolverFailure(f"modes are still low at angular number {order}")
        return following

    def repeat(self, chosen: list[Excitation], spare: bool) -> list[Excitation]:
        """The same modes as on the last mesh; with a `spare` one each, as `choose` will want."""
        for mode in sorted(chosen, key=lambda mode: -mode.index):
            if mode.sector not in self.found:
                self._solve(mode.sector, mode.index + 1 + spare, both=False)
        found = [self.found[mode.sector][mode.index : mode.index + 1] for mode in chosen]
        return [mode for one in found for mode in one]

    def _first_count(self, sector: Sector, count: int) -> int:
        """How many modes to ask of a sector at first: on more than one axis, each is dear."""
        if len(sector.orders) == 1 or len(parity_sectors(self.system.problem.symmetry)) == 1:
            return count
        if self.before is None:
            return min(count, _FIRST_COUNT if _factorises(self.system) else 1)
        wanted = min(count, 1 + sum(mode.sector == sector for mode in self.before.chosen))
        known = len(self.before.found.get(sector, [])) or 1
        return wanted if _factorises(self.system) else min(wanted, known)

    def _solve(self, sector: Sector, count: int, both: bool, cut: float = np.inf) -> None:
        """Find a sector's lowest modes; those above `cut` may be left rough."""
        system = self.system
        about = Linearisation.about(system, self.phi, self.mu, sector)
        logger.info(
            "%d unknowns: modes %s", system.size, sector.label(system.problem.symmetry, False)
        )
        lopsided = self.swirling and sector.orders[0] != 0
        if _factorises(system):
            # SLEPc and SciPy take longer to load than a sweep without modes takes to run.
            from bec_dolfinx.solvers.bogoliubov.shift_invert import lowest_by_factorisation

            both = both and lopsided
            sure, pairs = self.solved.get((sector, both), (0, []))
            if sure < count:
                pairs = lowest_by_factorisation(about, count, self.scale, both)
                self.solved[sector, both] = (count, pairs)
        elif any(system.problem.orders):
            raise SolverFailure("the mesh is too large to factorise, which a vortex's modes need")
        else:
            known = self.found.get(sector) or (
                self.before.found.get(sector) if self.before else None
            )
            guesses = [
                about.parts[0].interpolate(*mode.fields).reshape(2, *self.phi.shape)
                for mode in known or []
            ]
            pairs = lowest_by_iteration(
                about, count, self.scale, min(self.accuracy, _ROUGH), guesses, cut
            )
        # Without a vortex, each eigenvalue's negative is one too, and says nothing new.
        least = -np.inf if lopsided else -1e-7 * self.scale
        own = [p for p in pairs if p.sign > 0 or (p.sign == 0 and p.value.real > least)]
        self._keep(sector, own, count, about)
        if both and lopsided:
            opposite = [p for p in pairs if p.sign <= 0]
            mirrored = [
                Eigenpair(-p.value.conjugate(), -p.sign, p.vector[::-1].conj()) for p in opposite
            ]
            other = sector.with_angular(-sector.orders[0])
            self._keep(
                other, mirrored, count, Linearisation.about(system, self.phi, self.mu, other)
            )

    def _keep(
        self, sector: Sector, pairs: list[Eigenpair], count: int, about: Linearisation
    ) -> None:
        pairs = sorted(
            pairs, key=lambda pair: (round(pair.value.real / self.scale, 6), pair.value.imag)
        )
        needed = [i for i, p in enumerate(pairs) if i < count or p.sign == 0 or p.value.real < 0]
        modes = []
        for index, pair in enumerate(pairs[: max(needed, default=-1) + 1]):
            pair = about.restored(pair)
            parts = [pair.vector.real] if pair.sign else [pair.vector.real, pair.vector.imag]
            fields = self.system.fields(np.concatenate([rows for part in parts for rows in part]))
            omega = (
                pair.value.real if pair.sign or abs(pair.value.real) > 1e-7 * self.scale else 0.0
            )
            modes.append(
                Excitation(sector, index, omega, pair.value.imag, fields, self._spin(pair))
            )
        self.found[sector] = modes

    def _spin(self, pair: Eigenpair) -> float:
        """What is left of the norm, after the part that keeps the components' local ratio."""
        if self.system.problem.energy.components == 1 or not pair.sign:
            return 0.0
        u, v = pair.vector.real
        density = np.maximum((self.phi**2).sum(axis=0), np.finfo(float).tiny)
        shapes = [self.phi, times_i(self.phi)] if self.system.problem.complex else [self.phi]
        along = sum(shape * (shape * (u + v)).sum(axis=0) for shape in shapes) / density
        kept = pair.sign * inner(self.system.comm, self.system.mass(along), u - v)
        return float(np.clip(1 - kept, 0, 1))
