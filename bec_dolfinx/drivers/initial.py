"""A user's own wave function, as real functions of position with a first guess at their box."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.discretisation.sampled import SampledAxis, SampledField, continued, fitted_axis
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.array_file import names_a_file
from bec_dolfinx.inputs.grid_values import GridValues, read_grid_values, wave_columns
from bec_dolfinx.inputs.interpolants import Interpolant
from bec_dolfinx.inputs.profile import Profile, part_of
from bec_dolfinx.inputs.table import Table
from bec_dolfinx.inputs.wave_arrays import wave_recipes
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.potential.features import feature_points
from bec_dolfinx.planning.potential.scan import nested_boxes
from bec_dolfinx.planning.settings import Settings

logger = logging.getLogger(__name__)

# The points along each axis of the scans for a function's box.
_SCAN_SIDE = {1: 4097, 2: 257, 3: 41}
# The box holds all points whose density is over this part of the peak.
_FAINT = 1e-12
# The margin on the errors that a grid is taken to make.
_SAFETY = 2.0
# A grid with this relative error says nothing of the field.
_USELESS = 0.1
_FEWEST_POINTS = 6


@dataclass(frozen=True, eq=False)
class InitialWave:
    """One wave function, in the model's units.

    Attributes:
        parts: Its real and its imaginary part, of Cartesian position.
        bounds: Cartesian bounds that hold it.
        features: As a `Profile`'s.
        error, field_error: As for a `RunStart`, from a grid that is too coarse or too small.
    """

    label: str
    parts: tuple[PointFunction, ...]
    bounds: Array
    features: Sequence[PointFunction] = ()
    error: float = 0.0
    field_error: float = 0.0


def read_initial(given: Any, model: Model, has_box: bool) -> list[Profile | GridValues]:
    """A formula or function for each one that is given, and the values of each array or file."""
    is_grid = (
        isinstance(given, list | tuple)
        and len(given) == 2
        and np.ndim(given[1]) > 0
        and not isinstance(given[1], tuple)
    )
    found: list[Profile | GridValues] = []
    for each in given if isinstance(given, list | tuple) and not is_grid else [given]:
        if names_a_file(each):
            grid = read_grid_values(
                each, wave_recipes, partial(wave_columns, dim=model.dim), bool(model.lab)
            )
        elif isinstance(each, list | tuple | np.ndarray):
            grid = _given_grid(each)
        else:
            source = repr(each) if isinstance(each, int | float) else each
            found.append(Profile("initial wave function", source))
            continue
        if not (grid.axes or has_box):
            raise InputError(
                "the initial array has no coordinates: give them beside it as x, y and z, or give "
                "box for the range of its grid"
            )
        found += [replace(grid, values=values) for values in grid.values]
    return found


def _given_grid(given: Any) -> GridValues:
    axes: Any
    axes, values = ((), given) if isinstance(given, np.ndarray) else (given[0], given[-1])
    try:
        axes = [axes] if len(axes) and np.ndim(axes[0]) == 0 else axes
        axes, values = tuple(np.array(x, float) for x in axes), np.array(values, complex)
    except (TypeError, ValueError):
        raise InputError(
            "initial is no (axes, array) of numbers: give one such as ((x, y), psi)"
        ) from None
    values = values if axes and values.ndim > len(axes) else values[None]
    if axes and [x.shape for x in axes] != [(count,) for count in values.shape[1:]]:
        raise InputError(
            f"the initial array has the shape {values.shape[1:]}, and its axes "
            f"{', '.join(str(x.shape) for x in axes)}: give flat axes, and make x the first index"
        )
    if not all(np.isfinite(each).all() for each in (values, *axes)):
        raise InputError("the initial array or its axes hold nan or inf: give finite numbers")
    return GridValues(axes, values)


def from_function(profile: Profile, model: Model, limits: Array) -> InitialWave:
    """The wave of a formula or a function. `limits` has walls and cells, and is else infinite."""
    dim = len(limits)
    profile = replace(profile, length=model._length_of("initial wave function", 1.0))
    profile.check_dim(dim)
    source, parts = profile.source, [profile]
    if callable(source) and not isinstance(source, Table | Interpolant):
        parts = [replace(profile, source=part_of(source, take)) for take in (np.real, np.imag)]
    finite = tuple(lambda x, f=f: np.nan_to_num(f.unchecked(x), posinf=0, neginf=0) for f in parts)
    features, closed = profile.features(dim), np.isfinite(limits)
    found, heights = [], []
    for box in (
        np.where(closed, limits, each) for each in nested_boxes(dim)[: 1 if closed.all() else None]
    ):
        points = np.hstack(
            [
                lattice([np.linspace(ends[0], ends[1], _SCAN_SIDE[dim]) for ends in box]),
                *feature_points(features, box),
            ]
        )
        with np.errstate(over="ignore"):
            density = sum(part(points) ** 2 for part in finite)
        kept = density > _FAINT * np.max(density)
        found.append(points[:, kept])
        heights.append(np.asarray(density)[kept])
    points, density = np.hstack(found), np.concatenate(heights)
    if not density.any():
        raise InputError(f"{profile.label} is 0 or no number wherever it was tried: check it")
    points = points[:, density >= _FAINT * density.max()]
    bounds = np.column_stack([points.min(axis=1), points.max(axis=1)])
    for a in np.flatnonzero((np.abs(bounds) >= np.abs(box))[~closed.all(axis=1)].any(axis=1)):
        raise InputError(
            f"{profile.label} does not fall to 0 along {'xyz'[np.flatnonzero(~closed[:, 0])[a]]}: "
            "give it an envelope, or give box with periodic or walls"
        )
    bounds += np.maximum(np.diff(bounds) / 8, 1e-3 * np.abs(bounds).max()) * [-1, 1]
    bounds = np.where(closed, limits, bounds)
    for part in parts:  # which names a value that is not finite
        part(np.random.default_rng(0).uniform(bounds[:, 0], bounds[:, 1], (1000, dim)).T)
    return InitialWave(profile.label, finite, bounds, features)


def from_grid(grid: GridValues, model: Model, limits: Array, settings: Settings) -> InitialWave:
    """The wave of an array, with a warning or an error if its grid is too coarse or too small."""
    values, dim = np.array([grid.values.real, grid.values.imag]), len(limits)
    if values.ndim - 1 != dim:
        raise InputError(
            f"the initial array is {values.ndim - 1}d and the gas {dim}d: give them one dimension"
        )
    if not values.any() or min(values.shape[1:]) < _FEWEST_POINTS:
        raise InputError(
            f"the initial array is 0, or has under {_FEWEST_POINTS} points along an axis: check it"
        )
    lines, axes, given = _lines(grid, model, limits, settings), [], []
    _warn_of_atoms_outside(lines, values, limits, settings)
    for a, (x, period) in enumerate(zip(lines, settings.periodic or [None] * dim, strict=True)):
        given.append(x[[0, -1]])
        short = (limits[a] - given[a]) * [-1, 1] > 1.01 * np.diff(x)[[0, -1]]
        short &= not (period and np.ptp(x) + 1.01 * np.diff(x).max() > np.ptp(period))
        for side in np.array([0, -1])[short]:
            x, values = continued(x, values, a + 1, side)
        given[a] = np.where(short, given[a], [-np.inf, np.inf])
        axis, values = fitted_axis(x, values, a + 1, limits[a], bool(period))
        axes.append(axis)
    problems = _grid_errors(axes, values, model, given)
    (worst, cause), error = max(problems), sum(each for each, _ in problems)
    if worst > _USELESS:
        raise InputError(f"the grid of the initial array is {cause}")
    if error > settings.tol:
        logger.warning(
            "the error bars include %.1e because the grid of the initial array is %s", error, cause
        )
    own = [axis.nodes[[0, -1]] + axis.spacing * np.array([-1, 1]) for axis in axes]
    parts = tuple(SampledField(tuple(axes), each) for each in values)
    return InitialWave(
        "the initial array",
        parts,
        np.where(np.isfinite(limits), limits, own),
        (),
        error,
        error**0.5,
    )


def _warn_of_atoms_outside(
    lines: list[Array], values: Array, limits: Array, settings: Settings
) -> None:
    atoms = (values**2).sum(axis=0) * math.prod(np.ix_(*map(np.gradient, lines)))
    inside = [
        np.abs(x - x.clip(*ends)) < np.gradient(x) / 2
        for x, ends in zip(lines, limits, strict=True)
    ]
    if (lost := 1 - atoms[np.ix_(*inside)].sum() / atoms.sum()) > settings.tol:
        logger.warning(
            "%.2g of the initial array's atoms lie outside the box, and are left out; check its "
            "origin and its unit",
            lost,
        )


def _lines(grid: GridValues, model: Model, limits: Array, settings: Settings) -> list[Array]:
    """The coordinates along each axis, in the model's unit."""
    if not grid.axes:
        ends = settings.box.enclosure(len(limits)) if settings.box else limits
        if settings.box and len(settings.box) == len(limits):
            ends = np.array(settings.box.ends)
        if not np.isfinite(ends).all():
            raise InputError("the initial array has no coordinates: give box a value for each axis")
        return [
            np.linspace(a, b, n, endpoint=False)
            for (a, b), n in zip(ends, grid.values.shape, strict=True)
        ]
    if any((np.diff(x) <= 0).any() for x in grid.axes):
        raise InputError("the initial array's coordinates do not rise: sort them, without repeats")
    if grid.length_unit and not model.lab:
        raise InputError(
            f"the initial array's coordinates are in {grid.length_unit}, and this model is "
            "dimensionless: describe the gas in laboratory units, or name them x, y and z"
        )
    unit = model._length_of("initial array", f"1 {grid.length_unit}" if grid.length_unit else 1.0)
    return [unit * x for x in grid.axes]


def _grid_errors(
    axes: list[SampledAxis], values: Array, model: Model, given: list[Array]
) -> list[tuple[float, str]]:
    """The relative errors from each axis's spacing and from its ends, each with its cause.

    Args:
        given: For each axis, the user's ends, beyond which the values are only a guess.
    """
    weights = [np.gradient(axis.nodes) for axis in axes]
    atoms = (values**2).sum(axis=0) * (volumes := math.prod(np.ix_(*weights)))
    atoms /= atoms.sum()
    coupling = 0.0 if model.varies else np.abs(model._coupling_matrix).max()
    energy = coupling / 2 * np.sum(atoms**2 / volumes) + max(np.ptp(a.nodes) for a in axes) ** -2.0
    energy += sum(
        axis.power(values, a + 1) @ axis.wavenumbers**2 / 2 for a, axis in enumerate(axes)
    )
    found = []
    for a, (axis, name, (low, high)) in enumerate(zip(axes, "xyz", given, strict=False)):
        planes, x = np.moveaxis(atoms, a, 0).reshape(len(axis.nodes), -1).sum(axis=1), axis.nodes
        # Atoms beyond an end count by what they add to the size, and short waves by their energy.
        squares, beyond = (
            (x - planes @ x) ** 2,
            (x < low + weights[a] / 2) | (x > high - weights[a] / 2),
        )
        small = (planes * np.maximum(squares / (planes @ squares + 1e-300), 1)) @ beyond
        coarse = max(axis.wavenumbers.max() ** 2 / 2 / energy, 1) * axis.missed(values, a + 1)
        edge = (planes / weights[a] * beyond).max() / (planes / weights[a]).max()
        cause = (
            f"too coarse along {name} for its shortest waves: give a finer one, or smooth any noise"
        )
        if small > coarse / 3:
            cause = (
                f"too small along {name}, as its edge has {edge:.1g} of the peak density: give a "
                "larger one, or box with periodic or walls"
            )
        found.append((float(_SAFETY * (small + coarse)), cause))
    return found
