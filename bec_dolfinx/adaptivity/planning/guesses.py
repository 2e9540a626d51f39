"""First guesses, as functions on the reduced domain."""

import os
from dataclasses import replace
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
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.parallel import everywhere


def first_guesses(
    problem: Problem, extent: CloudExtent, shapes: list[Any], settings: Settings, comm: MPI.Comm
) -> list[tuple[PointFunction, Any]]:
    """Each first guess on the reduced domain, with the shape that it came from."""

    def agreed(guess: PointFunction) -> PointFunction:
        return lambda coordinates: everywhere(comm, lambda: guess(coordinates))

    own = [(agreed(on_domain(problem, extent, shape)), shape) for shape in shapes]
    if settings.guess is None or settings.excited:
        return own
    guess, symmetry = settings.guess, problem.symmetry
    if hasattr(guess, "evaluate") and hasattr(guess, "model"):
        if guess.model.dim != symmetry.dim:
            raise InputError(
                f"the guess is a {guess.model.dim}d state but the trap is {symmetry.dim}d: "
                "give a state of the same dimension"
            )
        given: PointFunction = guess._field
        if guess._symmetry != symmetry:
            given = lambda coordinates: guess.evaluate(symmetry.lift(coordinates).T)  # noqa: E731
    else:
        profile = Profile("guess", os.fspath(guess) if isinstance(guess, os.PathLike) else guess)
        profile.check_dim(symmetry.dim)
        given = agreed(lambda coordinates: profile(symmetry.lift(coordinates)))
    # Where an attractive gas has several wells to choose from, the others still get their turn.
    return [(given, None), *(own if len(own) > 1 else [])]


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
