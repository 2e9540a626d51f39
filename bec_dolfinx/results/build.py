"""Turn a solver's outcome into a State."""

import time
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution
from bec_dolfinx.arrays import Array
from bec_dolfinx.digits import with_error
from bec_dolfinx.discretisation.field import Field, amplitude
from bec_dolfinx.discretisation.moments import mean_of, shape_of
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.errors import ConvergenceError
from bec_dolfinx.parallel import largest
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.results.json_values import plain
from bec_dolfinx.results.observables.field_errors import errors_of
from bec_dolfinx.results.observables.laboratory import in_laboratory_units
from bec_dolfinx.results.observables.measurements import measured
from bec_dolfinx.results.observables.peaks import peak_density
from bec_dolfinx.results.observables.validity import check_table_covers
from bec_dolfinx.results.quantity import as_json
from bec_dolfinx.results.state import State


def state_of(outcome: Outcome, settings: Settings, started: float) -> State:
    """The outcome's numbers and their errors. Collective."""
    problem, solution, refined = outcome.plan.problem, outcome.solution, outcome.refined
    model, symmetry = problem.model, problem.symmetry
    leaking = zip(outcome.plan.extensions, model.present, strict=False)
    depths = [float(each.barrier.depth / model.all_masses[j]) for each, j in leaking if each]
    shape = shape_of(solution.amplitude, symmetry)
    scaled = [channel.scaled(shape.norm**-0.5) for channel in solution.fields]
    field, channels = amplitude(scaled), _by_component(scaled, problem)
    check_table_covers(model, model.potential, field, symmetry, settings.tol)
    for j in model.present if model.potentials else ():
        own = amplitude(channels[j]).scaled(model.shares[j] ** -0.5)
        check_table_covers(model, (model.potentials or ())[j], own, symmetry, settings.tol)
    peak = peak_density(field, symmetry) if model.lab else None
    further = measured(outcome, shape)
    if settings.measure:
        from bec_dolfinx.results.observables.means import measured_of  # most solves do without

        further += measured_of(outcome, settings.measure, settings.tol)
    extra_results = as_json(further)
    bars = extra_results.pop("error") or {}
    state = State(
        model=model,
        mu=float(solution.mu),
        energy=float(solution.values["energy"]),
        energies=dict(solution.energies),
        error=replace(errors_of(refined, shape, symmetry, peak), **bars) if refined else None,
        phi0=float(field(np.zeros((len(symmetry.axes), 1)))[0]) + 0.0,
        centre=tuple(map(float, shape.centre)),
        rms=tuple(map(float, shape.rms)),
        boundary=boundary_of(settings),
        tol=settings.tol if refined else None,
        excited=settings.excited,
        winding=settings.winding,
        odd="".join("xyz"[axis] for axis in settings.odd),
        centrifugal_energy=_centrifugal_energy(solution, problem) / shape.norm,
        metastable=bool(depths or solution.values["energy"] > outcome.threshold),
        trap_depth=min(depths, default=None),
        further=plain(extra_results),
        seconds=0.0,
        _symmetry=symmetry,
        _fields=tuple(chain(*channels)),
        _complex=problem.complex,
    )
    if peak is not None:
        state = in_laboratory_units(state, peak, outcome)
    return replace(state, seconds=largest(field.comm, time.perf_counter() - started))


def require_tolerance(outcome: Outcome, state: State) -> State:
    """The state, if it meets its tolerance."""
    if outcome.refined is None:
        return state
    assert state.error is not None and state.tol is not None
    if not (cause := outcome.refined.missed(state.tol)):
        return state
    raise ConvergenceError(
        f"tol = {state.tol:g} was not reached: {cause}. The best estimate is "
        f"mu = {with_error(state.mu, state.error.mu)}, "
        f"E = {with_error(state.energy, state.error.energy)}",
        best=state,
    )


def _by_component(channels: list[Field], problem: Problem) -> list[list[Field]]:
    """Each component's channels, with zeros for a component that has no atoms."""
    parts, model = 1 + problem.complex, problem.model
    own = {j: channels[parts * c :][:parts] for c, j in enumerate(model.present)}
    return [own.get(j) or [channels[0].scaled(0.0)] * parts for j in range(model.components)]


def boundary_of(settings: Settings) -> str:
    """A state's `boundary`."""
    if settings.mesh is not None:
        return "mesh"
    return "walls" if settings.walls else "periodic" if settings.periodic else "open"


def _centrifugal_energy(solution: DiscreteSolution, problem: Problem) -> float:
    symmetry, energy = problem.symmetry, 0.0

    def barrier(orders: tuple[int, ...], points: Array) -> Array:
        return replace(problem, winding=0, orders=orders).centrifugal(symmetry.reduce(points))

    for j, field, orders in zip(
        problem.model.present, solution.components, problem.component_orders, strict=True
    ):
        if problem.winding and orders[0] and (atoms := shape_of(field, symmetry).norm):
            energy += (
                atoms
                * mean_of(partial(barrier, orders), field, symmetry)
                / (2 * problem.model.all_masses[j])
            )
    return energy
