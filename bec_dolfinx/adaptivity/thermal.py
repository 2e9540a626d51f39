"""A condensate and its thermal cloud, each in the mean field of the other.

The refinement sees the whole self-consistent loop as one discrete solve. The cloud's atoms are
counted by a rough rule, whose error a fine one measures again whenever the cloud has changed.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from bec_dolfinx.adaptivity.refinement.following import Outcome, solve_to_tolerance
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution, Purpose
from bec_dolfinx.adaptivity.refinement.tasks import iterate_on, solution_of, start_from
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.adaptivity.stationary import stationary
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.cloud_grid import ORDERS, ROUGH, CloudGrid, CloudPoints
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.cells import subdivided
from bec_dolfinx.discretisation.grid.field import GridField, on_lattice
from bec_dolfinx.discretisation.in_cloud import InCloud
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.errors import ConvergenceError, InputError, NoStateError
from bec_dolfinx.parallel import raise_collectively, total
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.thermal_atoms import TABLE_ERROR, ThermalAtoms
from bec_dolfinx.physics.variation import varied
from bec_dolfinx.planning.invariance import flat_axes
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.solvers.descent import descend
from bec_dolfinx.solvers.fixed_point import anderson_step, rising_root
from bec_dolfinx.solvers.iterate import Iterate, SolverFailure, energy_scale
from bec_dolfinx.solvers.minimise import NEAR, Request, minimise
from bec_dolfinx.solvers.newton import Method, newton

logger = logging.getLogger(__name__)

# The tolerance of the solves that only guide.
_GUIDING = 1e-3
# The fraction that stands for a condensate that is about to form.
NO_FRACTION = 1e-18
# The shares of the atoms with which a gas without a cloud is tried, until it fits in its trap.
_SHARES = (1.0, 0.3, 0.03, 1e-6)
_MOST_STEPS, _MEMORY = 40, 6
# How near the mixing comes before Newton's method takes over, attempt by attempt.
_HANDOVERS = (0.1, 1e-2, 1e-3)
# The margin on the next step as the loop's error, and on the gap between two quadratures.
_MARGIN = 3.0
# To check the elements' quadrature, a cell is cut into so many pieces on one, two and three axes.
_PIECES = (8, 4, 2)
# The rough rule's error in a change of the cloud, relative to the change.
_ROUGHNESS = 0.05


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A chemical potential, a condensate with its fraction, and the thermal atoms beside it."""

    atoms: ThermalAtoms
    mu: float
    fraction: float = 0.0
    field: Field | None = None

    def condensate(self, points: CloudPoints) -> Array | float:
        """n_c. Collective."""
        return self.fraction * on_lattice(self.field, points.lines) ** 2 if self.field else 0.0

    def cloud(self, points: CloudPoints) -> Array:
        """n_T. Collective."""
        felt = 2 * self.atoms.kappa * self.condensate(points) - self.mu
        return self.atoms.density(points.potential + felt)


@dataclass(frozen=True, eq=False)
class ThermalOutcome:
    """A gas at a temperature.

    Attributes:
        outcome: The condensate's, whose atom factor is its fraction; without one, only its trap's.
        errors: Those of "mu", of the "fraction", and of the cloud's "atoms".
    """

    model: Model
    outcome: Outcome
    grid: CloudGrid
    found: Equilibrium
    errors: dict[str, float]
    shortfall: str | None = None


class ThermalGas:
    """One model at its temperature. Its methods are collective.

    Args:
        bottom: Gives the least potential in the well of a state.
    """

    def __init__(
        self,
        model: Model,
        settings: Settings,
        workspace: Workspace,
        bottom: Callable[[Outcome], float],
    ) -> None:
        assert model.lab and model.temperature and isinstance(model.kappa, float)
        self._settings = settings = replace(settings, straight=True, backend="matrix-free")
        self._workspace, self._model = workspace, model
        # The cloud on the rough rule, and what that rule misses of it.
        self._anchor: tuple[Array, float] | None = None
        self._atoms = ThermalAtoms(model.lab.atoms, model.temperature, model.kappa)
        self._method = Method(settings.method, settings.petsc_options)
        self._cold = cold = self._without_cloud()
        if not isinstance(field := cold.finest.field, GridField):
            raise InputError(
                "the thermal cloud is integrated on a grid, which cannot follow these walls: give "
                "a rectangular box, or a steep potential in their place"
            )
        self._bottom = bottom(cold)
        raise_collectively(workspace.comm, self._find_way_out)
        edges = field.grid.edges
        self._grid = CloudGrid(cold.plan.problem.symmetry, self._potential, edges, settings.walls)

    def solved(self) -> ThermalOutcome:
        """The condensed gas if one without a condensate could not hold the atoms; else that one."""
        cold, tol = self._cold.solution, self._settings.tol
        # The lowest level lies between these, so the cloud holds at least and at most so many.
        single = cold.energies["kinetic"] + cold.energies["potential"]
        field = 2 * self._atoms.kappa * self._atoms.saturated
        most, error = self._fit(self._at(single + field), 1e-2)
        if most + error > 1:
            least, error = self._fit(self._at(self._bottom + field), 1e-2)
            if least - error > 1:
                return self._without_condensate(0.0, single + field)
            most, error = self._fit(self._at(self._lowest_level() + field), 1e-2)
        if most + error + _GUIDING > 1:
            for each in (_GUIDING, tol)[: 1 + (tol < _GUIDING)]:
                most, error, _ = self.capacity(each)
                if abs(most - 1) > error:
                    break
            if most > 1 - error:
                return self._without_condensate(2 * max(1 + error - most, 0), single + field)
        outcome, shortfall = self._refined(tol, min(1.3 * (1 - most), 1 - most / 2))
        assert outcome.refined
        answer, errors = outcome.solution, outcome.refined.errors
        bars = {"mu": errors["mu"], "fraction": errors["fraction"], "atoms": errors["fraction"]}
        found = self._at(answer.mu, answer.atom_factor, answer.field)
        return self._outcome(outcome, found, bars, shortfall)

    def capacity(self, tol: float) -> tuple[float, float, str | None]:
        """The share of the atoms that the cloud holds as a condensate forms, and its error."""
        outcome, shortfall = self._refined(tol, NO_FRACTION)
        assert outcome.refined
        return outcome.solution.values["capacity"], outcome.refined.errors["capacity"], shortfall

    def _lowest_level(self) -> float:
        """A close upper bound on the energy of one atom in the bare trap."""
        cold = self._cold
        system = self._workspace.system(cold.mesh_pair, cold.plan.problem, check=True)
        system = system.at_atom_factor(NO_FRACTION)
        phi = descend(system, system.interpolate(cold.finest.field), NEAR).phi
        return sum(system.energies(phi).values())

    def _without_cloud(self) -> Outcome:
        """A rough state at no temperature, which finds the trap's symmetry, box and barrier."""
        model, rough = self._model, replace(self._settings, tol=_GUIDING)
        assert model.lab is not None
        for share in _SHARES:
            try:
                fewer = varied(model, "atoms", share * model.lab.atoms) if share < 1 else model
                return stationary(fewer, rough, self._workspace, at_escape_energy=True)
            except NoStateError:
                if share == _SHARES[-1]:
                    raise
        raise AssertionError

    def _find_way_out(self) -> None:
        plan, self._barrier = self._cold.plan, None
        known, self._escape, self._escape_error = plan.extent.potential_scan, math.inf, 0.0
        if plan.extensions and plan.extensions[0]:
            self._barrier = plan.extensions[0].barrier
        elif known and known.far < math.inf and not self._settings.walls:
            from bec_dolfinx.planning.potential.barrier import barrier_of  # slow to load

            self._barrier = barrier_of(self._model, None, flat_axes(self._model))
        if self._barrier:
            self._escape = self._barrier.basin.escape_energy
            self._escape_error = self._barrier.depth_with_error[1]

    def _potential(self, points: Array) -> Array:
        """V where atoms stay, and else infinity."""
        with np.errstate(all="ignore"):
            values = self._model.potential_at(points, checked=False)
        values[np.isnan(values)] = np.inf
        if self._barrier:
            values[self._barrier.is_outside(points, values)] = np.inf
        return values

    def _at(self, mu: float, fraction: float = 0.0, field: Field | None = None) -> Equilibrium:
        if self._escape < math.inf:
            self._atoms = replace(self._atoms, cutoff=self._escape - mu)
        return Equilibrium(self._atoms, mu, fraction, field if fraction > NO_FRACTION else None)

    def _fit(self, gas: Equilibrium, aim: float) -> tuple[float, float]:
        """The cloud's share of the atoms and its error, on a grid that is fitted to the aim."""
        rough = self._grid.points(ROUGH)
        share, error = self._grid.fit(gas.cloud, aim * max(rough.integral(gas.cloud(rough)), 1))
        if self._escape_error:
            deeper = replace(gas.atoms, cutoff=gas.atoms.cutoff + self._escape_error)
            error += rough.integral(replace(gas, atoms=deeper).cloud(rough) - gas.cloud(rough))
        return share, error + TABLE_ERROR * share

    def _refined(self, tol: float, fraction: float) -> tuple[Outcome, str | None]:
        """The outcome from a guess at the fraction, and why it misses the tolerance, if it does."""
        cold, problem = self._cold, replace(self._cold.plan.problem, model=self._model)
        self._tol, self._fraction, self._anchor = tol, fraction, None
        self._doubt, self._aim = 0.0, math.inf
        plan = replace(cold.plan, problem=problem, mesh_pair=cold.mesh_pair)
        settings = replace(self._settings, tol=tol)
        outcome = solve_to_tolerance(plan, cold.mesh_pair, self._task, settings, self._workspace)
        assert outcome.refined
        if self._doubt > tol / 3:
            # The cloud's own error was kept from the refinement, which cannot lessen it.
            wider = {
                n: e + 2 * self._doubt * outcome.solution.scales[n]
                for n, e in outcome.refined.errors.items()
            }
            refined = replace(
                outcome.refined, errors=wider, floor=outcome.refined.floor + 2 * self._doubt
            )
            cause = "the thermal cloud's grid would be too large; ask for a larger tol"
            return replace(outcome, refined=refined), cause if refined.excess(tol) > 1 else None
        return outcome, outcome.refined.missed(tol)

    def _share(self, gas: Equilibrium) -> float:
        """The cloud's share of the atoms by the rough rule, with that rule's known error."""
        rule = self._grid.points(ROUGH)
        return rule.integral(gas.cloud(rule)) + (self._anchor[1] if self._anchor else 0.0)

    def _strayed(self, gas: Equilibrium) -> float:
        """The error of `_share`, since the cloud is not the one that its correction is for."""
        rule = self._grid.points(ROUGH)
        change = gas.cloud(rule) - (self._anchor[0] if self._anchor else 0.0)
        return _ROUGHNESS * rule.integral(np.abs(change))

    def _correct(self, gas: Equilibrium, aim: float) -> None:
        """Measure the rough rule's error for this cloud, and first fit the grid if it is new."""
        if self._strayed(gas) > _ROUGHNESS * _GUIDING or self._aim > 2 * aim:
            self._aim, (share, self._error) = aim, self._fit(gas, aim)
        else:
            share = (fine := self._grid.points(ORDERS[0])).integral(gas.cloud(fine))
        rough = gas.cloud(rule := self._grid.points(ROUGH))
        self._anchor = rough, share - rule.integral(rough)

    def _task(
        self, system: System, earlier: DiscreteSolution | None, accuracy: float, purpose: Purpose
    ) -> DiscreteSolution:
        """The self-consistent condensate on one mesh."""
        solution = earlier or replace(self._cold.finest, atom_factor=self._fraction, drift=1.0)
        accuracy = min(accuracy, _GUIDING)
        if purpose is Purpose.ROUGH:
            return self._consistent(system, solution, accuracy)
        for number in range(_MOST_STEPS):
            gas = self._at(solution.mu, solution.atom_factor, solution.field)
            magnified, softness = _sensitivities(solution, gas)
            strayed, aim = self._strayed(gas), self._tol / magnified / 7
            if strayed > aim or not self._anchor:
                self._correct(gas, aim)
            elif number:
                break
            solution = self._consistent(system, solution, accuracy)
        error = self._error + strayed
        self._doubt = magnified * error
        missed = self._missed_by_elements(system, solution)
        iteration = solution.iteration + self._doubt * (self._doubt <= self._tol / 3)
        return replace(
            solution,
            iteration=iteration + missed / solution.scales["mu"],
            drift=solution.drift + softness * error + missed / solution.own_energy,
        )

    def _missed_by_elements(self, system: System, solution: DiscreteSolution) -> float:
        """The error in mu from the elements' quadrature of the cloud's mean field.

        That field has a cusp where the cloud saturates, as by a wall, which no indicator sees.
        """
        both, grid = self._in_cloud(system, solution.atom_factor), cast(Any, solution.field).grid
        edges = [subdivided(e, _PIECES[len(grid.edges) - 1]) for e in grid.edges]
        rule = CloudGrid(self._grid.symmetry, self._potential, edges, walls=True).points(ORDERS[0])
        phi, gas = (
            system.interpolate(solution.field),
            self._at(solution.mu, solution.atom_factor, solution.field),
        )
        own = system.space.weights * both.mean_field(phi, solution.mu) * both.sampled(phi) ** 2
        density = on_lattice(solution.field, rule.lines) ** 2
        cloud = gas.atoms.density(
            rule.potential + 2 * gas.atoms.kappa * gas.fraction * density - gas.mu
        )
        return _MARGIN * abs(
            total(system.comm, own.sum()) - 2 * gas.atoms.kappa * rule.integral(cloud * density)
        )

    def _in_cloud(self, system: System, fraction: float) -> InCloud:
        return InCloud(
            system.at_atom_factor(fraction),
            lambda mu: self._at(mu).atoms,
            lambda mu, field: self._share(self._at(mu, fraction, field)),
        )

    def _consistent(
        self, system: System, start: DiscreteSolution, accuracy: float
    ) -> DiscreteSolution:
        """By Newton's method, once a mixing of solves in a held cloud has come near enough."""
        point = replace(iterate_on(system, start_from(start)), multipliers=start.multipliers)
        if forming := start.atom_factor == NO_FRACTION:
            point = self._mixed(system, point, accuracy)
            if point.error > accuracy:
                raise SolverFailure("the thermal cloud and its lowest level stay inconsistent")
        for number, handover in enumerate(() if forming else _HANDOVERS):
            if number or point.drift >= NEAR:
                point = self._mixed(system, point, handover)
            try:
                both = self._in_cloud(system, point.atom_factor)
                found = newton(both, point, accuracy, self._method)
                if not 0.3 < found.atom_factor / point.atom_factor < 3:
                    raise SolverFailure("Newton's method lost the condensate")
                point = found
                break
            except SolverFailure:
                if handover == _HANDOVERS[-1]:
                    raise
        both = self._in_cloud(system, point.atom_factor)
        self._require_held(point.mu)
        solution = solution_of(both.held(both.mean_field(point.phi, point.mu)), point)
        value = self._share(self._at(point.mu)) if forming else point.atom_factor
        name = "capacity" if forming else "fraction"
        values, scales = solution.values | {name: value}, solution.scales | {name: max(value, 1)}
        # A relative error in the field is twice that in the fraction.
        return replace(solution, values=values, scales=scales, iteration=2 * point.error)

    def _mixed(self, system: System, point: Iterate, accuracy: float) -> Iterate:
        """Solve in a held cloud, renew that and the fraction, and mix the steps."""
        comm, forming = system.comm, point.atom_factor == NO_FRACTION
        first = self._in_cloud(system, point.atom_factor).mean_field(point.phi, point.mu)
        unknowns, history = np.append(first, point.atom_factor), list[tuple[Array, Array]]()
        for _ in range(_MOST_STEPS):
            both = self._in_cloud(system, fraction := float(unknowns[-1]))
            held, request = both.held(unknowns[:-1]), Request(accuracy / 10, self._method)
            point = minimise(held, replace(point, atom_factor=fraction), request)
            share = self._share(self._at(point.mu, fraction, held.fields(point.phi)[0]))
            energies = held.energies(point.phi)
            own = 4 * (held.kinetic(energies) + energies["interaction"])
            own = min(energy_scale(held, energies, point.mu), own)
            stiffness = 2 * energies["interaction"] / fraction
            # About how many atoms the whole gas gains with each that the condensate does.
            gain = 1 + share * stiffness / (2 * self._atoms.temperature)
            miss = (1 - fraction - share) / gain * (not forming)
            residual = np.append(both.mean_field(point.phi, point.mu) - unknowns[:-1], miss)
            weights = system.space.weights * (both.sampled(point.phi) / own) ** 2
            weights = np.append(weights, (not forming) / fraction**2 / comm.size)
            history = [*history[-_MEMORY:], (unknowns, residual)]
            step = anderson_step(history, weights, comm)
            error = _MARGIN * total(comm, np.array([step, residual]) ** 2 @ weights).max() ** 0.5
            if error <= accuracy:
                break
            allowed = np.clip(step[-1], -0.7 * fraction, min(3 * fraction, 1 - fraction))
            if allowed != step[-1]:
                step, history = np.append(residual[:-1], allowed), []
            unknowns, point = unknowns + step, replace(point, drift=min(error, 6 * NEAR) / _MARGIN)
        return replace(point, error=error, drift=min(error, NEAR / 2))

    def _without_condensate(self, fraction_error: float, top: float) -> ThermalOutcome:
        """The gas whose cloud holds all the atoms, at a mu under the top."""
        tol, temperature = self._settings.tol, self._atoms.temperature
        mu, scale = self._bottom, temperature

        def excess(mu: float) -> float:
            # Further up, a shallow trap's cloud would shrink again.
            return math.log(self._share(self._at(min(mu, top)))) + max(mu - top, 0) / temperature

        self._anchor, self._aim = None, math.inf
        # A hot gas is classical, and its atoms go as exp(mu / kT).
        while (share := self._fit(self._at(mu), 1e-2)[0]) > 3:
            mu -= temperature * math.log(share / 2)
        for aim in (1e-2, *[tol / 8] * _MOST_STEPS):
            self._correct(self._at(mu), aim * min(max(abs(mu), temperature) / scale, 1))
            mu = rising_root(excess, mu, temperature, tol * temperature / 100)
            # Upward the cloud may saturate, which is where a condensate would form instead.
            scale = 1e-3 * temperature / (excess(mu) - excess(mu - 1e-3 * temperature))
            if (moved := self._strayed(self._at(mu))) < aim <= tol / 8:
                break
        error = self._error
        errors = {
            "mu": 2 * scale * (error + moved) + tol * temperature / 100,
            "fraction": fraction_error,
            "atoms": error + moved,
        }
        missed = errors["mu"] > tol * max(abs(mu), temperature)
        cause = "the thermal cloud's grid would be too large; ask for a larger tol"
        return self._outcome(self._cold, self._at(mu), errors, cause if missed else None)

    def _outcome(
        self, outcome: Outcome, gas: Equilibrium, errors: dict[str, float], shortfall: str | None
    ) -> ThermalOutcome:
        self._require_held(gas.mu)
        self._require_symmetric(gas)
        return ThermalOutcome(self._model, outcome, self._grid, gas, errors, shortfall)

    def _require_held(self, mu: float) -> None:
        if self._barrier and mu >= min(self._barrier.highest_mu, self._escape):
            raise NoStateError("the gas spills out of its trap: give fewer atoms, or a deeper trap")

    def _require_symmetric(self, gas: Equilibrium) -> None:
        """The symmetry was found near the condensate, and the cloud reaches much further."""
        rule, symmetry, rng = (
            self._grid.points(ROUGH),
            self._grid.symmetry,
            np.random.default_rng(0),
        )
        atoms = (gas.cloud(rule) * math.prod(np.ix_(*rule.volumes))).ravel()
        if not self._model.potential or not atoms.sum() > 0:
            return
        places = np.unravel_index(
            rng.choice(len(atoms), 2000, p=atoms / atoms.sum()), rule.potential.shape
        )
        points = np.zeros((3, len(places[0])))
        for axis, line, place in zip(symmetry.axes, rule.lines, places, strict=True):
            turn = (
                rng.normal(size=(len(axis.cartesian), len(place)))
                if axis.half_axis
                else np.ones((1, 1))
            )
            points[list(axis.cartesian)] = line[place] * turn / np.linalg.norm(turn, axis=0)
        with np.errstate(all="ignore"):
            there, own = self._model.potential_at(points, checked=False), rule.potential[places]
        if not np.abs(there - own).mean() <= self._settings.tol * gas.atoms.temperature:
            raise ConvergenceError(
                f"the trap loses its {symmetry.name} symmetry within the thermal cloud: give a "
                "lower symmetry, such as none"
            )


def _sensitivities(solution: DiscreteSolution, gas: Equilibrium) -> tuple[float, float]:
    """The relative errors of the controlled values and of the field, for one in the cloud's atoms.

    The fraction's is at most twice that, as in a uniform gas at its transition.
    """
    if gas.field is None:
        return 1.0, 0.0
    stiffness = 2 * solution.energies["interaction"] / gas.fraction
    of_mu = min(3 * stiffness, 2 * gas.atoms.temperature / max(1 - gas.fraction, 1e-9))
    return max(2, of_mu / solution.scales["mu"]), of_mu / solution.own_energy
