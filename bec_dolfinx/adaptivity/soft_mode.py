"""How stiff a state is against its softest mode, as a parameter changes.

A mode's frequency vanishes where the energy's least curvature does. Past that point the state is
followed on by Newton's method, which does not notice that it is no minimum.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bec_dolfinx.adaptivity.limits import Limit
from bec_dolfinx.adaptivity.refinement.following import Outcome, solve_to_tolerance
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution, Purpose
from bec_dolfinx.adaptivity.refinement.tasks import Start, iterate_on, solution_of, start_from
from bec_dolfinx.adaptivity.refinement.unstable_mode import highest_soft_order
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.adaptivity.search.lowest import make_planner
from bec_dolfinx.adaptivity.stationary import stationary
from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.fixed import Fixed, fixed_system
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.discretisation.zero_modes import free_turns, motions, orthonormal, zero_modes
from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.changes import in_length_unit
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.planning.plan import Plan
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.planning.starts.guesses import on_domain
from bec_dolfinx.solvers.bogoliubov.sectors import Sector, parity_sectors
from bec_dolfinx.solvers.descent import descend
from bec_dolfinx.solvers.iterate import Iterate, SolverFailure
from bec_dolfinx.solvers.minimise import NEAR
from bec_dolfinx.solvers.newton import DAMPING, Method, newton
from bec_dolfinx.solvers.verification import determined_multipliers, least_curvature

# Newton's method has left the branch if it moves the field further than this.
_FARTHEST = 0.2
# A step along the branch may be halved so many times.
_HALVINGS = 6
# Relative to the gas's own energy, curvatures that are nearer than this may be one.
_SAME = 1e-3
# In the same unit, the curvature that rounding gives to a free turn.
_FLAT = 1e-8
# The accuracy asked of `least_curvature` to rank the sectors; it does far better than it is asked.
_RANKED = 0.1
# A step that is too long is given up this much sooner than other solves.
_PATIENCE = 0.35


class SoftBranch:
    """One state at several values of a parameter. Its methods are collective.

    Unless it is `known` at some value, it is the one with all of the trap's symmetry at the first
    value; if it flows or has internal states to choose from, the lowest there.
    """

    def __init__(
        self,
        model_at: Callable[[float], Model],
        settings: Settings,
        workspace: Workspace,
        known: dict[float, Outcome] | None = None,
    ) -> None:
        self._model_at, self._settings, self._workspace = model_at, settings, workspace
        self._method = Method(settings.method, settings.petsc_options)
        self._known = known or {}
        self._turns: list[Array] | None = None
        self._scale = 0.0
        self._modes: dict[Sector, tuple[Field, ...]] = {}

    def state_at(self, value: float, tol: float, with_curvature: bool = False) -> Outcome:
        """The state, with its energy or else its least curvature within the tolerance."""
        settings = replace(self._settings, tol=tol)
        if self._known:
            if properties_of(model := self._model_at(value)).angular_velocity:
                # Newton's method would not notice a frame that turns too fast for the trap.
                make_planner(model, settings, self._workspace)
            nearest = min(self._known, key=lambda other: abs(other - value))
            plan, start = self._followed(self._known[nearest], nearest, value)
        else:
            plan, start = self._first(self._model_at(value), settings)
        task = partial(self._task, start, with_curvature)
        outcome = solve_to_tolerance(
            plan, plan.mesh_pair, task, settings, self._workspace, start.drift < NEAR
        )
        self._known[value] = outcome
        return outcome

    def limit_at(self, value: float, tol: float) -> Limit:
        """The atom factor is exp(c / e): c is the least curvature, e the first state's energy."""
        plan = (outcome := self.state_at(value, tol, True)).plan
        symmetry = plan.problem.symmetry
        sector: Sector = outcome.solution.extra
        rippling = any(sector.orders[a] for a in _uniform_axes(plan.problem))
        kind, label = "modulation" if rippling else "soft mode", sector.label(symmetry, False)
        limit = Limit(outcome.solution.values["stiffness"], None, kind, True, sector=label)
        if refined := outcome.refined:
            return replace(limit, error=refined.errors["stiffness"], shortfall=refined.missed(tol))
        return limit

    def _first(self, model: Model, settings: Settings) -> tuple[Plan, Start]:
        if properties_of(model).is_complex() or model._levels:
            found = stationary(model, settings, self._workspace)
            return replace(found.plan, mesh_pair=found.mesh_pair, fold=None), start_from(
                found.finest
            )
        planner = make_planner(model, settings, self._workspace, to_fold=True)
        plan = replace(planner.plan(), fold=None)
        uniform, axes = _uniform_axes(plan.problem), plan.problem.symmetry.axes
        if not all(axes[a].half_axis for a in uniform):
            raise InputError(
                "the limit of a uniform gas is found with a mirror along each periodic axis: leave "
                "symmetry out, and give the box as a half-width"
            )

        def guess(cloud: PointFunction, coordinates: Array) -> Array:
            return cloud(coordinates * ~np.isin(range(len(axes)), uniform)[:, None])

        profiles = ((part or plan.extent).profile for part in plan.extent.components)
        clouds = (on_domain(plan.problem, plan.extent, each) for each in profiles)
        return plan, Start(tuple(partial(guess, cloud) for cloud in clouds))

    def _followed(self, known: Outcome, origin: float, value: float) -> tuple[Plan, Start]:
        """The plan and the state at a value, in steps that are halved where they fail."""
        problem, solution, mesh_pair = known.plan.problem, known.finest, known.mesh_pair
        step = (least := value - origin)
        while origin != value:
            there = value if abs(step) >= abs(value - origin) else origin + step
            posed = replace(problem, model=self._like(self._model_at(there), problem.model))
            try:
                solution, origin = self._on_mesh(known.plan, mesh_pair, posed, solution), there
                problem, step = posed, 1.5 * step
            except SolverFailure:
                if abs(step := step / 2) < abs(least) / 2**_HALVINGS:
                    raise
        return replace(known.plan, problem=problem, mesh_pair=mesh_pair), start_from(solution)

    def _on_mesh(
        self, plan: Plan, mesh_pair: Any, problem: Problem, earlier: DiscreteSolution
    ) -> DiscreteSolution:
        fixed = isinstance(mesh_pair, Fixed)
        if fixed:
            system = fixed_system(mesh_pair, problem, self._workspace.comm, plan.backend)
        else:
            system = self._workspace.system(mesh_pair, problem, check=True)
        try:
            start = replace(start_from(earlier), drift=NEAR / 2, multipliers=None)
            return solution_of(
                system, self._newton(system, iterate_on(system, start), NEAR / 100, _PATIENCE)
            )
        finally:
            if fixed:
                system.space.close()

    @staticmethod
    def _like(model: Model, first: Model) -> Model:
        model = replace(model, dim=first.dim)
        return in_length_unit(model, first.lab.length_unit_m) if first.lab else model

    def _newton(
        self, system: System, start: Iterate, accuracy: float, patience: float = 1.0
    ) -> Iterate:
        # Undamped, it would slide along the very mode that goes soft.
        point = newton(
            system, start, accuracy, replace(self._method, patience=patience), damping=DAMPING
        )
        if system.distance(point.phi - start.phi) > _FARTHEST:
            raise SolverFailure("the state ends, or turns into another")
        return point

    def _task(
        self,
        first: Start,
        with_curvature: bool,
        system: System,
        earlier: DiscreteSolution | None,
        accuracy: float,
        purpose: Purpose,
    ) -> DiscreteSolution:
        start = start_from(earlier) if earlier else first
        point = iterate_on(system, start)
        if not (self._known or system.problem.complex or system.problem.model._levels):
            point = descend(system, point.phi, NEAR / 10)
        point = self._newton(system, point, accuracy)
        state = solution_of(system, point)
        if not with_curvature:
            return replace(state, values={"energy": state.values["energy"]})
        self._scale = scale = self._scale or abs(state.own_energy) or 1.0
        mu = determined_multipliers(system, point.phi, state.multipliers)
        if self._turns is None:  # later, the mode that goes soft might pass for one
            self._turns = []
            if properties_of(system.problem.model).turns_freely:
                exact = self._newton(system, point, _FLAT / 10)
                hessian = system.hessian(exact.phi, mu + exact.multipliers - state.multipliers)
                self._turns = free_turns(system, exact.phi, hessian, _FLAT * scale)
        uniform, found = _uniform_axes(system.problem), {}

        def solve(sector: Sector, accuracy: float) -> None:
            odd = system.at(replace(system.problem, orders=sector.orders))
            ignored = motions(odd, state.fields, sector.orders)
            if sector.holds_phase:
                ignored = [row[:, None] * point.phi for row in system.weights]
                ignored += zero_modes(system, point.phi)
                ignored += [each @ point.phi for each in self._turns or ()]
            guess = odd.interpolate(*self._modes[sector]) if sector in self._modes else None
            found[sector], mode = least_curvature(
                odd,
                point.phi,
                mu,
                accuracy * scale,
                orthonormal(odd, ignored),
                guess,
            )
            self._modes[sector] = odd.fields(mode)

        if earlier and purpose is Purpose.ANSWER:  # which is compared with the check's
            solve(earlier.extra, accuracy)
        else:
            for sector in _sectors(system, point.phi):
                solve(sector, _RANKED)
            for sector in [s for s in found if found[s] < min(found.values()) + _SAME * scale]:
                solve(sector, accuracy)
        # On a uniform gas an even ripple is an odd one that has slid, and is named as that.
        sector = min(
            found, key=lambda s: found[s] - _SAME * scale * any(s.orders[a] for a in uniform)
        )
        curvature, fields = min(found.values()), self._modes[sector]
        values = {"stiffness": math.exp(np.clip(curvature / scale, -50, 50))}
        iteration = max(state.iteration, accuracy)
        return replace(
            state,
            values=values,
            scales=values,
            companions=fields,
            iteration=iteration,
            extra=sector,
        )


def _uniform_axes(problem: Problem) -> list[int]:
    """The reduced axes that are periodic, and along which nothing varies."""
    axes, flat = problem.symmetry.axes, problem.sliding
    return [a for a, axis in enumerate(axes) if axis.periodic and axis.cartesian[0] in flat]


def _sectors(system: System, phi: Array) -> list[Sector]:
    """All that may hold the softest mode."""
    symmetry = system.problem.symmetry
    orders = range(1 + max(highest_soft_order(system, phi), 1)) if symmetry.axes[0].power else [0]
    return [sector for order in orders for sector in parity_sectors(symmetry, order)]
