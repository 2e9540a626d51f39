"""First guesses, and how they become functions on the reduced domain."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.discretisation.transfer import transferred
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.interpolants import adopted
from bec_dolfinx.inputs.profile import Profile, part_of
from bec_dolfinx.parallel import raise_collectively
from bec_dolfinx.planning.cloud.extent import (
    CloudExtent,
    GaussianGuess,
)
from bec_dolfinx.planning.symmetries import Groups


@dataclass(frozen=True, eq=False)
class FirstGuess:
    """A shape to start from, in Cartesian space.

    Attributes:
        shapes: Each channel's field.
        keeps: The groups of Cartesian axes among which it may be turned and reflected.
        atom_factor, fold: As for a `Cloud`.
        features: The shapes that its first mesh must resolve, if it needs a mesh of its own.
        extent: The box that it is solved in, if not the widest.
    """

    shapes: tuple[PointFunction, ...]
    keeps: Groups
    atom_factor: float = 1.0
    fold: int = 0
    features: tuple[PointFunction, ...] = ()
    extent: CloudExtent | None = None


def raising_collectively(comm: MPI.Comm, guess: PointFunction) -> PointFunction:
    """The function, whose error on one rank is raised on all."""
    return lambda coordinates: raise_collectively(comm, lambda: guess(coordinates))


def given_guesses(guess: Any, problem: Problem, comm: MPI.Comm) -> tuple[PointFunction, ...]:
    """The user's guess for each channel. One for a single gas serves for all components."""
    model, symmetry = problem.model, problem.symmetry
    if hasattr(guess, "evaluate") and hasattr(guess, "model"):
        fields = _channels_of(guess, symmetry, problem.complex)
    else:
        sources = guess if isinstance(guess, list | tuple) else [guess]
        fields = [_formula(source, problem, comm) for source in sources]
    if len(fields) not in (1, model.components):
        raise InputError(
            f"the guess has {len(fields)} components but the model has {model.components}: "
            "give one with as many, or with one"
        )
    return tuple(channel for j in model.present for channel in fields[j % len(fields)])


def _channels_of(state: Any, symmetry: Symmetry, complex: bool) -> list[list[PointFunction]]:
    """The channels of each component. A complex state gives a real problem its modulus."""
    if state.model.dim != symmetry.dim:
        raise InputError(
            f"the guess is a {state.model.dim}d state but the trap is {symmetry.dim}d: "
            "give a state of the same dimension"
        )
    # A component that is empty there starts with the shape of one that is not.
    present, own = state.model.present, state._symmetry
    rows = [j if j in present else present[0] for j in range(state.model.components)]
    if state._complex == complex and (own == symmetry or not (state.periodic or state._odd)):
        parts = 1 + complex
        return [
            [transferred(f, own, symmetry) for f in state._fields[parts * j :][:parts]]
            for j in rows
        ]

    def values(row: int, part: Callable[[Any], Array], coordinates: Array) -> Array:
        points = symmetry.lift(coordinates)
        psi = np.atleast_2d(state.evaluate(points.T))[row]
        if complex and state.winding:
            psi = psi * np.exp(1j * state._windings[row] * np.arctan2(points[1], points[0]))
        return part(psi)

    taken: list[Any] = [np.real, np.imag] if complex else [np.abs if state._complex else np.real]
    return [[partial(values, row, part) for part in taken] for row in rows]


def _formula(source: Any, problem: Problem, comm: MPI.Comm) -> list[PointFunction]:
    """The channels of a formula, which is real, or of a callable, which need not be."""
    source = adopted("guess", source)
    symmetry, sources = problem.symmetry, [source]
    if isinstance(source, os.PathLike):
        sources = [os.fspath(source)]
    if problem.complex and callable(source):
        sources = [part_of(source, part) for part in (np.real, np.imag)]
    elif problem.complex:
        sources.append("0")

    def channel(profile: Profile) -> PointFunction:
        profile.check_dim(symmetry.dim)
        return raising_collectively(comm, lambda coordinates: profile(symmetry.lift(coordinates)))

    return [channel(Profile("guess", each)) for each in sources]


def on_domain(problem: Problem, extent: CloudExtent, shape: PointFunction) -> PointFunction:
    """A Cartesian shape as a function of the reduced coordinates, with any core and nodes."""
    symmetry = problem.symmetry
    if isinstance(shape, GaussianGuess):
        centre = symmetry.lift(symmetry.reduce(shape.centre[:, None]))[:, 0]
        shape = replace(shape, centre=centre)
    across = symmetry.reduced_box(extent.core)[:, 1]
    healing = across if extent.attractive else across / 10 * np.sqrt(problem.orders)

    def guess(coordinates: Array) -> Array:
        values = shape(symmetry.lift(coordinates))
        for q, order, length in zip(coordinates, problem.orders, healing, strict=True):
            values = values * (q / np.hypot(q, length)) ** order if order else values
        return values

    return guess
