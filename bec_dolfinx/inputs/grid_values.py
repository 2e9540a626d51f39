"""Picks one quantity from a file's arrays, with its axes in the order x, y, z."""

import logging
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.array_file import Stored, StoredArray, arrays_in, choice_in
from bec_dolfinx.inputs.table_file import sorted_onto_grid

logger = logging.getLogger(__name__)

_AXIS = re.compile(r"([xyzt])(?:s|_?grid|_?axis)?(?:_([numc]?m))?", re.I)
_MOST_LISTED = 12


@dataclass(frozen=True, eq=False)
class GridValues:
    """Real or complex values on a grid.

    Attributes:
        axes: The rising coordinates along each axis; none if the file has none.
        values: An array for each component, with x as its first index.
        length_unit: The unit of the coordinates, if their names have one.
        names: The arrays that were taken.
    """

    axes: tuple[Array, ...]
    values: np.ndarray
    length_unit: str | None = None
    names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Recipe:
    """The names of some arrays of one shape, and what makes a quantity of their values."""

    names: tuple[str, ...]
    combine: Callable[..., np.ndarray]


def read_grid_values(
    choice: Any,
    choose: Callable[[Stored, str], list[Recipe]],
    columns: Callable[[Stored], Stored],
    units: bool,
) -> GridValues:
    """The values that a user's "FILE", "FILE:NAME" or "FILE:NAME[y,x]" names.

    Args:
        choose: Gives a recipe for each component, from the arrays and the user's NAME.
        columns: Names the columns of a nameless matrix, if that has a row for each point.
        units: Whether to prefer coordinates whose names have a unit.
    """
    path, name, order = choice_in(choice)
    with arrays_in(path) as arrays:
        arrays = columns(arrays)
        recipes = choose(arrays, name)
        taken = tuple(each for recipe in recipes for each in recipe.names)
        first = arrays[taken[0]]
        coordinates, unit = _coordinates(arrays, taken[0], units)
        if any(arrays[each].shape != first.shape for each in taken):
            raise InputError(f"the parts differ in shape: it holds {contents(arrays)}")
        lines = {axis: each.read().real for axis, each in coordinates.items()}
        space = [lines[axis] for axis in "xyz" if axis in lines]
        # Columns and the arrays of meshgrid give each value its own point.
        pointwise = bool(space) and all(x.size == math.prod(first.shape) for x in space)
        names = "" if pointwise else _order(path, taken[0], arrays, lines, order)
        index = tuple(-1 if axis == "t" else 0 if axis == "-" else slice(None) for axis in names)
        values = np.array([r.combine(*(arrays[n].read(index) for n in r.names)) for r in recipes])
        if pointwise:
            places = np.arange(values[0].size)
            axes, indices = sorted_onto_grid(
                np.column_stack([*map(np.ravel, space), places]), places + 1
            )
            return GridValues(
                axes, values.reshape(len(values), -1)[:, indices.astype(int)], unit, taken
            )
        values = values.transpose(0, *(1 + np.argsort([a for a in names if a in "xyz"])))
        for a, x in enumerate(space := [x.ravel() for x in space]):
            values = values.take(np.argsort(x), a + 1)
        return GridValues(tuple(map(np.sort, space)), values, unit, taken)


def contents(arrays: Stored) -> str:
    """What a file holds, for a message."""
    listed = [
        f"{name or 'an array'} {each.shape}"
        for name, each in arrays.items()
        if math.prod(each.shape) > 1
    ]
    listed[_MOST_LISTED:] = ["..."] * (len(listed) > _MOST_LISTED)
    return ", ".join(listed) or "no array of numbers"


def wave_columns(arrays: Stored, dim: int | None) -> Stored:
    """A nameless matrix of a few columns as the coordinates, a real and any imaginary part."""
    shape = arrays[""].shape if "" in arrays else ()
    if len(shape) == 2 and dim == 1 and min(shape) > 1 and not 1 < shape[1] <= 3:
        raise InputError(
            f"{shape[0]} rows of {shape[1]} numbers have no header: give a row for each point, "
            "under a line such as x psi_real psi_imag"
        )
    if len(shape) != 2 or not 1 <= shape[1] - (dim or 1) <= 2 or shape[0] <= shape[1] ** 2:
        return arrays
    if dim is None and shape[1] > 2:
        raise InputError("the third column may be a coordinate or an imaginary part: give dim")
    names = [
        *"xyz"[: dim or 1],
        *(["values"] if shape[1] == (dim or 1) + 1 else ["values_real", "values_imag"]),
    ]
    return named_columns(arrays[""], names)


def named_columns(matrix: StoredArray, names: Sequence[str]) -> Stored:
    """Each column of a matrix, under a name."""
    columns = zip(names, matrix.read().T, strict=True)
    return {name: StoredArray(x.shape, x.__getitem__) for name, x in columns}


def named_arrays(
    arrays: Stored, known: list[str], name: str, usual: Sequence[str], never: str
) -> list[str]:
    """For each component, which of the `known` names to take. A number after one is a component.

    Args:
        name: The user's choice, or empty.
        usual: Patterns for the names that need not be given, the likeliest first.
        never: A pattern for those that are not taken for being the only ones.
    """
    known = [n for n in known if n not in arrays or math.prod(arrays[n].shape) > 1]

    def matching(pattern: str) -> list[str]:
        whole = rf"(.*/)?({pattern})(_?\d)?"
        found = sorted(each for each in known if re.fullmatch(whole, each, re.I))
        return [each for each in found if re.search(r"_\d$", each)] or found

    rest = sorted(set(known) - {*matching(_AXIS.pattern), *matching("|".join([*usual, never]))})
    choices = (
        [matching(re.escape(name))] if name else [matching(usual[0]), rest, *map(matching, usual)]
    )
    names = [name] if name in known else next(filter(None, choices), [])
    stems = {re.sub(r"_?\d$", "", each) for each in names}
    if len(stems) != 1 or (len(names) > 1 and (stems & set(names) or stems == {"arr"})):
        problem = f"no array is named {name}" if name else "the array to take is not clear"
        mend = (
            "name one, as in FILE:NAME"
            if known
            else "save one by itself, outside any struct or cell"
        )
        raise InputError(f"{problem}: it holds {contents(arrays)}; {mend}")
    return names


def _coordinates(arrays: Stored, taken: str, units: bool) -> tuple[Stored, str | None]:
    """By x, y, z and t, the coordinates of an array, and the unit in their names."""
    groups: dict[str, dict[str | None, Stored]] = {}
    # Those of meshgrid come first, since they tell the order of the axes too.
    for name, each in sorted(arrays.items(), key=lambda a: a[1].shape != arrays[taken].shape):
        group, _, last = name.rpartition("/")
        if (match := _AXIS.fullmatch(last)) and math.prod(each.shape) > 1:
            own = groups.setdefault(group, {}).setdefault(match[2] and match[2].lower(), {})
            own.setdefault(match[1].lower(), each)
    only = next(iter(groups.values())) if len(groups) == 1 else {}
    by_unit = groups.get(taken.rpartition("/")[0], only)
    unit = max(by_unit, key=lambda u: ("x" in by_unit[u], bool(u) == units), default=None)
    found = by_unit.get(unit, {})
    if unit and any(other and own.keys() - found.keys() for other, own in by_unit.items()):
        raise InputError("the coordinates are in different units: give them one")
    if not "xyz".startswith(axes := "".join(sorted(found.keys() - {"t"}))):
        raise InputError(f"the coordinates are {', '.join(axes)}: name them x, y and z, from x on")
    return by_unit.get(None, {}) | found if "t" in by_unit.get(None, {}) else found, unit


def _order(path: str, name: str, arrays: Stored, lines: dict[str, Array], given: str) -> str:
    """For each index of an array, its axis: x, y, z, t, or - if it has one value."""
    array = arrays[name]
    sizes = [count for count in array.shape if count > 1]
    known = "".join(
        axis[:1].lower() for axis, count in zip(array.axes, array.shape, strict=False) if count > 1
    )
    letters = "".join(a for a in "txyz" if a in lines) if "x" in lines else "xyz"[: len(sizes)]
    letters = letters if len(letters) == len(sizes) else letters.replace("t", "")
    orders = [
        order
        for order in map("".join, permutations(letters))
        if len(order) == len(sizes)
        and (given or known or order) == order
        and all(
            axis not in lines or lines[axis].size == n for axis, n in zip(order, sizes, strict=True)
        )
    ]
    if not orders:
        raise InputError(
            f"the array does not fit the axes {', '.join(given or known or letters)}: it holds "
            f"{contents(arrays)}; give a coordinate for each point along each axis"
        )
    exported = {"density", "energy"} <= arrays.keys()
    if len(orders) > 1 and not (exported or _is_symmetric(array, lines)):
        first, other = (f"{Path(path).name}:{name}[{','.join(order)}]" for order in orders[:2])
        if array.rows_are_y:
            raise InputError(
                f"the order of the axes is not clear: it holds {contents(arrays)}; write {first} "
                f"or {other}, where meshgrid makes y the first index"
            )
        logger.warning(
            "the order of the array's axes is not clear, and it is read as %s; write that, or %s. "
            "The file holds %s",
            *(first, other, contents(arrays)),
        )
    axes = iter(orders[0])
    return "".join(next(axes) if count > 1 else "-" for count in array.shape)


def _is_symmetric(array: StoredArray, lines: dict[str, Array]) -> bool:
    """Whether a matrix is its own transpose, so that the order of its axes does not matter."""
    if len(array.shape) != 2 or len(set(array.shape)) > 1 or "t" in lines:
        return False
    values = array.read()
    return bool(np.abs(values - values.T).max() <= 1e-13 * np.abs(values).max())
