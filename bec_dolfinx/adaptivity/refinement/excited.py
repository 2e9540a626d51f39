"""Excited states in 1d, by continuation from a state whose node count is known."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution, Purpose, Task
from bec_dolfinx.adaptivity.refinement.tasks import Start, iterate_on, solution_of, start_from
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.physics.model import Model
from bec_dolfinx.solvers.iterate import Iterate, SolverFailure, normalised
from bec_dolfinx.solvers.newton import DAMPING, SLIDE, Method, newton

# How far Newton's method may move a predicted field, and how far a step aims to have it move.
_MOST_CORRECTION, _AIMED_CORRECTION = 0.25, 0.05
# The steps that are taken before the mesh is fitted again, and how far the field may move in them.
_STEPS_PER_MESH, _MOVE_PER_MESH = 30, 0.3
# How much sharper the field may get on one mesh. A mesh that is too coarse pins nodes to its cells.
_GROWTH_PER_MESH = 1.4
# Times that a step is cut to a quarter: the first on a mesh, and the later ones.
_CUTS, _LATER_CUTS = 30, 3
# Nodes move at little cost, so even a rough solve must be accurate to find their places.
_LEAST_ACCURACY = 1e-9
# Lobes lower than this part of the highest cannot be told from rounding.
_LEAST_LOBE = 1e-10
# The atom factor that stands for an ideal gas.
_IDEAL = 1e-30


def count_nodes(system: System, point: Iterate) -> int:
    """The sign changes of a 1d field along the whole line. Collective.

    Every lobe peaks where the motion is classically allowed, so ripples in the tails do not count.
    """
    problem, space = system.problem, system.space
    fields = (point.phi, 0 * point.phi)
    felt = np.min([system.at_points(problem.energy.mean_fields, phi)[0] for phi in fields], axis=0)
    allowed = (felt <= point.mu) & (space.weights > 0)
    found = np.array([space.sample(lambda x: x[0], True), space.at_points(point.phi[0])])[
        :, allowed
    ]
    places, lobes = np.hstack(system.comm.allgather(found))
    lobes = lobes[np.argsort(places)]
    signs = np.sign(lobes[np.abs(lobes) > _LEAST_LOBE * np.abs(lobes).max(initial=0)])
    changes = int(np.count_nonzero(np.diff(signs)))
    return 2 * changes + problem.orders[0] if problem.symmetry.axes[0].half_axis else changes


def excited_task(first: Start, origin: Model | None, nodes: int, method: Method) -> Task:
    """Follow a state from `origin`, or from zero coupling, to the system's own model.

    The way is measured from 0 to 1, and each solution keeps its position and next step as `extra`.
    """

    def task(
        system: System, earlier: DiscreteSolution | None, accuracy: float, purpose: Purpose
    ) -> DiscreteSolution:
        goal, accuracy = system.problem, min(accuracy, _LEAST_ACCURACY)
        position, step = earlier.extra if earlier else (0.0, 1.0)

        def solve(start: Iterate, where: float) -> Iterate:
            posed = system if origin is None else system.at(_between(origin, goal, where))
            start = replace(start, atom_factor=max(where, _IDEAL) if origin is None else 1.0)
            with suppress(SolverFailure):
                return checked(posed, start, newton(posed, start, accuracy, method))
            # Narrow solitons far apart can slide at no cost, which leaves mu and E as they are.
            point = checked(posed, start, newton(posed, start, accuracy, method, damping=DAMPING))
            return replace(point, drift=max(point.drift, SLIDE))

        def checked(posed: System, start: Iterate, point: Iterate) -> Iterate:
            found = count_nodes(posed.at_atom_factor(point.atom_factor), point)
            if found != nodes:
                raise SolverFailure(f"the state has {found} nodes, and should have {nodes}")
            if system.distance(point.phi - start.phi) > _MOST_CORRECTION:
                raise SolverFailure("Newton's method left the branch")
            return point

        start = replace(first, atom_factor=_IDEAL) if origin is None else first
        start = start_from(earlier) if earlier else start
        path = [(position, solve(iterate_on(system, start), position))]
        sharpness = _sharpness(system, path[0][1])
        while position < 1 and len(path) <= _STEPS_PER_MESH and (earlier or origin):
            for cuts in range(_CUTS if len(path) == 1 else _LATER_CUTS):
                stride = min(1 - position, step) / 4**cuts
                target = position + stride if stride < 1 - position else 1.0
                guess = _predicted(system, path, target)
                with suppress(SolverFailure):
                    point = solve(guess, target)
                    if (growth := _sharpness(system, point) / sharpness) < _GROWTH_PER_MESH**2:
                        path.append((target, point))
                        break
            else:
                if len(path) > 1:
                    break  # the state has outgrown this mesh
                raise SolverFailure("the branch could not be followed; it may turn back here")
            step = target - position
            correction = system.distance(path[-1][1].phi - guess.phi)
            step *= float(np.clip(np.sqrt(_AIMED_CORRECTION / max(correction, 1e-9)), 0.5, 3))
            position = target
            moved = system.distance(path[-1][1].phi - path[0][1].phi)
            if moved > _MOVE_PER_MESH or growth > _GROWTH_PER_MESH:
                break
        solution = solution_of(
            system if origin is None else system.at(_between(origin, goal, position)), path[-1][1]
        )
        return replace(solution, settled=position == 1, extra=(position, step))

    return task


def _sharpness(system: System, point: Iterate) -> float:
    """About the inverse square of the field's shortest length."""
    system = system.at_atom_factor(point.atom_factor)
    return system.energies(point.phi)["kinetic"] + system.nonlinearity(point.phi)[2]


def _predicted(system: System, path: list[tuple[float, Iterate]], target: float) -> Iterate:
    here, point = path[-1]
    if len(path) == 1:
        return point
    there, before = path[-2]
    part = (target - here) / (here - there)
    phi = normalised(system, point.phi + part * (point.phi - before.phi))
    return replace(
        point,
        phi=phi,
        multipliers=point.multipliers + part * (point.multipliers - before.multipliers),
    )


def _between(origin: Model, goal: Problem, where: float) -> Problem:
    model = goal.model
    if where == 1:
        return goal
    values = {
        name: before + where * (value - before)
        for name, value in model.parameters.items()
        if isinstance(value, float) and isinstance(before := origin.parameters.get(name), float)
    }
    if model.gamma and origin.gamma:
        values["gamma"] = origin.gamma[0] + where * (model.gamma[0] - origin.gamma[0])
    return replace(goal, model=replace(model, **values))  # type: ignore[arg-type]
