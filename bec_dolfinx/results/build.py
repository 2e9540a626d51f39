"""Turn a solver's outcome into a State."""

import logging
import time

import numpy as np

from bec_dolfinx.adaptivity.estimate import SAFETY, TUNNELLING_SAFETY, Refined
from bec_dolfinx.adaptivity.following import Outcome
from bec_dolfinx.adaptivity.settings import Settings
from bec_dolfinx.digits import with_error
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.moments import Shape, mean_of, shape_of
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.errors import ConvergenceError, InputError
from bec_dolfinx.inputs.table import Table
from bec_dolfinx.parallel import largest, total
from bec_dolfinx.physics.model import Model
from bec_dolfinx.results.observables import near_origin, peak_density
from bec_dolfinx.results.state import Errors, State

logger = logging.getLogger(__name__)


def state_of(outcome: Outcome, settings: Settings, started: float) -> State:
    """The outcome's numbers and their errors. Collective."""
    problem, solution, refined = outcome.plan.problem, outcome.solution, outcome.refined
    model, symmetry = problem.model, problem.symmetry
    shape = shape_of(solution.field, symmetry)
    field = solution.field.scaled(shape.norm**-0.5)
    _check_table_covers(model, field, symmetry, settings.tol)
    swirl = 0.0
    if problem.has_barrier:
        swirl = (
            mean_of(lambda points: problem.barrier(symmetry.reduce(points)), field, symmetry) / 2
        )
    boundary = "mesh" if settings.mesh is not None else "walls" if settings.walls else "open"
    depth = float(outcome.plan.closure.barrier.depth) if outcome.plan.closure else None
    lab, peak = None, None
    if model.lab is not None:
        from bec_dolfinx.results.laboratory_report import laboratory_report  # slow to load

        peak = peak_density(field, symmetry)
        lab = laboratory_report(
            model, field, symmetry, shape, solution.mu, solution.values["energy"], peak
        )
        if depth is not None:
            lab["trap_depth_hz"] = depth * model.lab.energy_unit_hz
            lab["trap_depth_nk"] = depth * model.lab.energy_unit_nk
    error = _errors(refined, field, shape, symmetry, peak) if refined else None
    return State(
        model=model,
        mu=float(solution.mu),
        energy=float(solution.values["energy"]),
        energies=dict(solution.energies),
        error=error,
        phi0=float(field(np.zeros((len(symmetry.axes), 1)))[0]) + 0.0,
        centre=tuple(map(float, shape.centre)),
        rms=tuple(map(float, shape.rms)),
        boundary="periodic" if boundary == "open" and settings.periodic else boundary,
        tol=settings.tol if refined else None,
        excited=settings.excited,
        winding=settings.winding,
        centrifugal_energy=swirl,
        metastable=bool(depth is not None or solution.values["energy"] > outcome.threshold),
        trap_depth=depth,
        lab=lab,
        _symmetry=symmetry,
        _fields=(field,),
        seconds=largest(field.comm, time.perf_counter() - started),
    )


def require_tolerance(outcome: Outcome, state: State) -> State:
    """The state, if it meets its tolerance."""
    if outcome.refined is None:
        return state
    assert state.error is not None and state.tol is not None
    if outcome.refined.shortfall is None:
        if outcome.refined.excess(state.tol) > 1 and state._field.comm.rank == 0:
            logger.warning(
                "the gas is so near the brim of its well that it tunnels out, which makes mu "
                "uncertain in itself, by more than tol: mu = %s",
                with_error(state.mu, state.error.mu),
            )
        return state
    raise ConvergenceError(
        f"tol = {state.tol:g} was not reached: {outcome.refined.shortfall}. The best estimate is "
        f"mu = {with_error(state.mu, state.error.mu)}, "
        f"E = {with_error(state.energy, state.error.energy)}",
        best=state,
    )


def _errors(
    refined: Refined, field: Field, shape: Shape, symmetry: Symmetry, peak: float | None
) -> Errors:
    relative = refined.field_floor
    size, parts = field.cell_size(), refined.answer.energies
    values = near_origin(field, symmetry, size)
    # The value at the middle of a cloud of norm 1 and this size, about.
    typical = max(np.abs(values).max(), float(np.prod(np.sqrt(2 * np.pi) * shape.rms)) ** -0.5)
    # What the iteration leaves is known in the mean, and is rough: it may gather at one node.
    drift = SAFETY * (refined.answer.drift + refined.check.drift)
    pointwise = relative + drift * field.degree ** (symmetry.dim / 2)
    phi0, rms, centre = pointwise * typical, relative * shape.rms, relative * shape.rms
    moved, peak_error = relative * sum(map(abs, parts.values())), 2 * (peak or 0.0) * pointwise
    others = [(SAFETY, refined.check), (TUNNELLING_SAFETY, refined.closed_otherwise)]
    for safety, other in others:
        if other is None:
            continue
        other_shape = shape_of(other.field, symmetry)
        other_field = other.field.scaled(other_shape.norm**-0.5)
        gaps = np.abs(values - near_origin(other_field, symmetry, size))
        # One point's difference can vanish by accident, so its neighbours' counts too. A radius's
        # weight vanishes at the origin, which makes the error there larger than theirs.
        nearby = gaps.max() * field.degree ** (symmetry.axes[0].power / 2)
        phi0 += safety * gaps[0] + nearby
        rms = rms + safety * np.abs(shape.rms - other_shape.rms)
        centre = centre + safety * np.abs(shape.centre - other_shape.centre)
        moved += safety * sum(abs(value - other.energies[name]) for name, value in parts.items())
        if peak is not None:
            peak_error += safety * abs(peak - peak_density(other_field, symmetry))
            peak_error += 2 * peak * nearby / typical
    return Errors(
        mu=float(refined.errors["mu"]),
        energy=float(refined.errors["energy"]),
        phi0=float(phi0),
        rms=tuple(map(float, rms)),
        centre=tuple(map(float, centre)),
        parts=float(moved),
        peak_density=None if peak is None else float(peak_error),
    )


def _check_table_covers(model: Model, field: Field, symmetry: Symmetry, tol: float) -> None:
    """Beyond a table the potential is not known, so atoms there make the result a guess."""
    if model.potential is None or not isinstance(model.potential.source, Table):
        return
    knots = model.potential.source.knots
    covered = np.array([line[[0, -1]] for line in knots]) * model.potential.length
    coordinates, weights, values = field.samples()
    outside = np.zeros(values.shape, dtype=bool)
    for axis, q in zip(symmetry.axes, coordinates, strict=True):
        low, high = covered[list(axis.cartesian)].T
        outside |= q > np.minimum(-low, high).min() if axis.half_axis else (q < low) | (q > high)
    density = values**2 * weights * symmetry.weight(coordinates)
    beyond = total(field.comm, float(density[outside].sum()))
    if beyond > tol:
        message = f"{100 * beyond:.2g}% of the atoms lie beyond the potential's table"
        if model.gamma is None:
            ranges = " ".join(f"{line[0]:.6g}:{line[-1]:.6g}" for line in knots)
            raise InputError(
                f"{message}, where the potential is not known: extend the table, or put walls "
                f"inside it, as with --box {ranges} --walls"
            )
        if field.comm.rank == 0:
            logger.warning("%s, where its edge values are taken to go on", message)
