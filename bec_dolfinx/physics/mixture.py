"""A user's values for the components of a mixture, checked."""

import math
from collections.abc import Iterable
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.inputs.value_lists import listed
from bec_dolfinx.physics.parameters import number_or_function

# The number of components, by the number of entries in the upper triangle of their matrix.
_COMPONENTS = {3: 2, 6: 3, 10: 4}
# Fractions may miss a sum of 1 by what nine decimals of a third do. They are then scaled.
_ROUNDED = 1e-8
# Under this fraction a component's energy is lost in the rounding of the others'.
_LEAST_FRACTION = 1e-10
_MASSES = (1e-4, 1e4)


def pairs(count: int) -> list[tuple[int, int]]:
    """The indices of a matrix's upper triangle, row by row."""
    return list(combinations_with_replacement(range(count), 2))


def as_matrix(triangle: tuple[float, ...]) -> Array:
    """The symmetric matrix with this upper triangle."""
    count = int((2 * len(triangle)) ** 0.5)
    matrix = np.zeros((count, count))
    for (j, k), value in zip(pairs(count), triangle, strict=True):
        matrix[j, k] = matrix[k, j] = value
    return matrix


def components_of(triangle: tuple[Any, ...]) -> int:
    """The size of the matrix with this upper triangle."""
    return _COMPONENTS[len(triangle)]


def read_triangle(name: str, given: Any) -> tuple[Any, ...]:
    """The upper triangle of a matrix, which may be given whole. Its entries are as written."""
    rows = _as_list(given)
    if rows and all(isinstance(row, list | tuple | np.ndarray) for row in rows):
        square = all(len(row) == len(rows) for row in rows)
        if not square or any(rows[j][k] != rows[k][j] for j, k in pairs(len(rows))):
            raise InputError(
                f"{name} is not a symmetric matrix: give one that is, or its upper triangle"
            )
        rows = [rows[j][k] for j, k in pairs(len(rows))]
    values = tuple(listed(name, rows))
    if len(values) not in _COMPONENTS:
        raise InputError(
            f"{name} has {len(values)} value{'s' * (len(values) != 1)}: give the upper triangle "
            "row by row, which is 3 for two components (11 12 22), 6 for three, or 10 for four"
        )
    return values


def read_mixture(couplings: Any, **own: Any) -> dict[str, Any]:
    """The model's `couplings`, and its `fractions`, `masses` and `potentials`."""
    given = {name: values for name, values in own.items() if values is not None}
    if couplings is None:
        for name in given:
            raise InputError(
                f"{name} are for a mixture: give couplings too, such as 100 60 80, or in "
                "laboratory units scattering_lengths. A spinor gas takes none"
            )
        return dict.fromkeys(["couplings", *own])
    triangle = tuple(
        number_or_function("a coupling", k, "coupling")
        for k in read_triangle("couplings", couplings)
    )
    count = components_of(triangle)
    readers = {"fractions": _fractions, "masses": _masses, "potentials": _potentials}
    read = {name: readers[name](one_for_each(name, v, count)) for name, v in given.items()}
    return dict.fromkeys(own) | read | {"couplings": triangle}


def read_fractions(given: Any, count: int) -> tuple[float, ...] | None:
    """Shares of the atoms for so many components, if they are given."""
    if given is None or count == 1:
        return read_mixture(None, fractions=given)["fractions"]
    return _fractions(one_for_each("fractions", given, count))


def one_for_each(name: str, given: Any, count: int) -> list[Any]:
    """A list with one value for each component."""
    values = _as_list(given) if name == "potentials" else listed(name, _as_list(given))
    if len(values) != count:
        raise InputError(
            f"{name} has {len(values)} value{'s' * (len(values) != 1)} but the mixture has "
            f"{count} components: give one for each"
        )
    return values


def _as_list(given: Any) -> list[Any]:
    lone = isinstance(given, str) or not isinstance(given, Iterable)
    return [given] if lone or getattr(given, "ndim", 1) == 0 else list(given)


def _fractions(given: list[Any]) -> tuple[float, ...]:
    values = [checks.number("a fraction", value) for value in given]
    if min(values) < 0:
        raise InputError(f"the fraction {min(values):g} is negative: give shares from 0 to 1")
    if abs((whole := math.fsum(values)) - 1) > _ROUNDED:
        raise InputError(
            f"the fractions sum to {whole:.10g}, not to 1: mend them; a formula such as 1/3 will do"
        )
    if tiny := [value for value in values if 0 < value < _LEAST_FRACTION]:
        raise InputError(
            f"the fraction {tiny[0]:g} is too small to solve for: give 0, or {_LEAST_FRACTION:g} "
            "or more"
        )
    return tuple(values if abs(whole - 1) < 1e-15 else (value / whole for value in values))


def _masses(given: list[Any]) -> tuple[float, ...]:
    values = tuple(checks.positive("a mass", value) for value in given)
    if odd := [value for value in values if not _MASSES[0] <= value <= _MASSES[1]]:
        raise InputError(
            f"the mass {odd[0]:g} is out of range: give masses relative to one of them, from "
            f"{_MASSES[0]:g} to {_MASSES[1]:g}"
        )
    return values


def _potentials(given: list[Any]) -> tuple[Profile, ...]:
    return tuple(own_potential(index, source) for index, source in enumerate(given))


def own_potential(index: int, source: Any, length: float = 1.0, height: float = 1.0) -> Profile:
    """One component's potential. A number is a constant, and None is 0."""
    name = f"potential of component {index + 1}"
    if isinstance(source, Profile):
        return Profile(name, source.source, source.length, source.height)
    if getattr(source, "length_unit", None) or getattr(source, "energy_unit", None):
        raise InputError(
            f"the table for the {name} names units in its header, which only the common "
            "potential may: remove them, and give length_unit and energy_unit"
        )
    if source is None or isinstance(source, int | float):
        source = f"{checks.number(name, source or 0):.17g}"
    return Profile(name, source, length, height)
