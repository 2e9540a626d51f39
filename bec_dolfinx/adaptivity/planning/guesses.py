"""First guesses, as functions on the reduced domain."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from bec_dolfinx.adaptivity.planning.cloud_extent import (
    CloudExtent,
    Seed,
)
from bec_dolfinx.adaptivity.settings import Settings
from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.discretisation.transfer import transferred
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.parallel import everywhere


def first_guesses(
    problem: Problem, extent: CloudExtent, shapes: list[Any], settings: Settings, comm: MPI.Comm
) -> list[tuple[PointFunction, Any]]:
    """Each first guess on the reduced domain, with the shape that it came from."""
    own = [(agreed(comm, on_domain(problem, extent, shape)), shape) for shape in shapes]
    if settings.guess is None or settings.excited:
        return own
    # Where an attractive gas has several wells to choose from, the others still get their turn.
    return [(given_guesses(settings.guess, problem, comm)[0], None), *(own if len(own) > 1 else [])]


def agreed(comm: MPI.Comm, guess: PointFunction) -> PointFunction:
    """The function, whose error on one rank is raised on all."""
    return lambda coordinates: everywhere(comm, lambda: guess(coordinates))


def given_guesses(guess: Any, problem: Problem, comm: MPI.Comm) -> tuple[PointFunction, ...]:
    """The user's guess for each component that has atoms. One for a single gas serves for all."""
    model, symmetry = problem.model, problem.symmetry
    if hasattr(guess, "evaluate") and hasattr(guess, "model"):
        fields = _fields_of(guess, symmetry)
    else:
        sources = guess if isinstance(guess, list | tuple) else [guess]
        fields = [_formula(source, symmetry, comm) for source in sources]
    if len(fields) not in (1, model.components):
        raise InputError(
            f"the guess has {len(fields)} components but the model has {model.components}: "
            "give one with as many, or with one"
        )
    return tuple(fields[j % len(fields)] for j in model.present)


def _fields_of(state: Any, symmetry: Symmetry) -> list[PointFunction]:
    if state.model.dim != symmetry.dim:
        raise InputError(
            f"the guess is a {state.model.dim}d state but the trap is {symmetry.dim}d: "
            "give a state of the same dimension"
        )
    # A component that is empty there starts with the shape of one that is not.
    present = state.model.present
    rows = [j if j in present else present[0] for j in range(state.model.components)]
    if state._symmetry == symmetry or not (state.periodic or state.excited):
        return [transferred(state._fields[j], state._symmetry, symmetry) for j in rows]

    def values(row: int, coordinates: Array) -> Array:
        return np.asarray(np.atleast_2d(state.evaluate(symmetry.lift(coordinates).T))[row])

    return [partial(values, row) for row in rows]


def _formula(source: Any, symmetry: Symmetry, comm: MPI.Comm) -> PointFunction:
    profile = Profile("guess", os.fspath(source) if isinstance(source, os.PathLike) else source)
    profile.check_dim(symmetry.dim)
    return agreed(comm, lambda coordinates: profile(symmetry.lift(coordinates)))


def on_domain(problem: Problem, extent: CloudExtent, shape: PointFunction) -> PointFunction:
    """A Cartesian shape as a function of the reduced coordinates, with a vortex's core."""
    symmetry = problem.symmetry
    winding = problem.orders[0] if symmetry.axes[0].power else 0
    if isinstance(shape, Seed):
        centre = symmetry.lift(symmetry.reduce(shape.centre[:, None]))[:, 0]
        shape = replace(shape, centre=centre)
    across = symmetry.reduced_box(extent.core)[0, 1]
    healing = across if extent.attractive else across / 10 * np.sqrt(winding)

    def guess(coordinates: Array) -> Array:
        values = shape(symmetry.lift(coordinates))
        if winding:
            values = values * (coordinates[0] / np.hypot(coordinates[0], healing)) ** winding
        return values

    return guess
