"""A potential, or the table that a name stands for, from any kind of file."""

import logging
import math
import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks, quantities
from bec_dolfinx.inputs.array_file import IMAGES, TEXTS, Stored, arrays_in, choice_in, names_a_file
from bec_dolfinx.inputs.grid_values import (
    Recipe,
    contents,
    named_arrays,
    named_columns,
    read_grid_values,
)
from bec_dolfinx.inputs.ramp import MOST_ROWS, Ramp
from bec_dolfinx.inputs.table import MAX_POINTS, Table
from bec_dolfinx.inputs.table_file import read_rows
from bec_dolfinx.inputs.units import find_unit, split_unit

logger = logging.getLogger(__name__)

_USUAL = r"(v|u|pot|potential)(_?(ext|trap))?(_[a-z]*(hz|k|ev|j))?"
_TIME = re.compile(r"(?:.*/)?t(?:ime)?s?(?:(?:_in)?[_/](\w+))?", re.I)
_POSITION = re.compile(r"(?:.*/)?x(?![a-z])", re.I)
# In its widths, how far the blur reaches.
_BLUR_REACH = 8


def read_table(
    path: str | os.PathLike[str], *, pixel_size: Any = None, height: Any = None, blur: Any = None
) -> Table:
    """Reads a potential that is known on a full grid in one to three dimensions.

    Args:
        path: Text with a row x[,y[,z]],V for each point; a text matrix; a .npy, .npz, .mat or HDF5
            file; or a grey picture. "FILE:NAME[y,x]" names an array and the order of its axes.
        pixel_size: For a file without coordinates, the spacing of its values, for all axes or for
            each, such as 0.1 or "0.4um". The grid is centred on the origin.
        height: A factor on the values, such as 50 or "200nK". White is 1, and black 0.
        blur: The standard deviation of a Gaussian that the values are smoothed with.

    Raises:
        InputError: If the file is too large, damaged or ambiguous, or its grid is not full.
    """
    if height is None and _suffix(path) in IMAGES:
        raise InputError(f"the picture {path} needs the potential of its white: give height")
    table = _over_position(path, pixel_size, blur)
    if height is None:
        return table
    number, unit = _number_and_unit("height", height)
    if unit and table.energy_unit:
        raise InputError(f"{path} is in {table.energy_unit} already: give height as a bare factor")
    return replace(table, values=table.values * number, energy_unit=unit or table.energy_unit)


def read_values(choice: Any, pixel_size: Any = None, blur: Any = None) -> Table | Ramp:
    """A table over t or over position, as its columns' names say. See `read_table`."""
    path, name, order = choice_in(choice)
    with arrays_in(path) as arrays:
        shape = arrays[""].shape if "" in arrays and _suffix(choice) not in IMAGES else ()
        if len(shape) == 2 and shape[1] == 2 and order in ("", "t", "x"):
            if not order:
                raise InputError(
                    "two columns without a header may be over t or over x: write a header such as "
                    f"t,value, or give {Path(path).name}:[t] or {Path(path).name}:[x]"
                )
            arrays = named_columns(arrays[""], [order, "values"])
        times = [each for each in arrays if _TIME.fullmatch(each)]
        if times and not any(map(_POSITION.match, arrays)):
            return _ramp(arrays, times, name)
        placed = any(map(_POSITION.match, arrays)) or (shape[1:] and shape[1] <= 4)
    return _from_arrays(choice, None if placed else pixel_size, blur)


def _ramp(arrays: Stored, times: list[str], name: str) -> Ramp:
    others = [each for each in arrays if each not in times and math.prod(arrays[each].shape) > 1]
    if name:
        others = [each for each in others if re.fullmatch(rf"(.*/)?{re.escape(name)}", _bare(each))]
    if len(times) > 1 or len(others) != 1:
        raise InputError(
            f"the times and the values to take are not clear: it holds {contents(arrays)}; keep "
            "one column of times, and name the values, as in FILE:NAME"
        )
    if (rows := max(math.prod(arrays[each].shape) for each in times + others)) > MOST_ROWS:
        raise InputError(f"a ramp has {rows:,} rows: give from 2 to {MOST_ROWS:,}")
    columns = (np.squeeze(arrays[each].read()) for each in times + others)
    unit = _TIME.sub(r"\1", times[0]) or None
    return Ramp(*columns, unit, _unit_in(others[0]))  # type: ignore[call-arg, arg-type]


def _over_position(choice: Any, pixel_size: Any, blur: Any) -> Table:
    suffix = _suffix(choice)
    if not suffix or (suffix in TEXTS and pixel_size is None and not any(choice_in(choice)[1:])):
        if pixel_size is not None:
            raise InputError(f"{choice} has no known suffix: end a matrix's name in .txt or .csv")
        return _blurred(read_rows(choice), blur)
    return _from_arrays(choice, pixel_size, blur)


def _from_arrays(choice: Any, pixel_size: Any, blur: Any) -> Table:
    picture = _suffix(choice) in IMAGES
    grid = read_grid_values(choice, _recipe, partial(_columns, picture or pixel_size), units=True)
    (values,), knots, unit = grid.values, grid.axes, grid.length_unit
    if bool(knots) == (pixel_size is not None):
        cause = "has its own coordinates" if knots else "has no coordinates"
        mend = "leave pixel_size out" if knots else "give pixel_size, or save x and y beside it"
        raise InputError(f"{choice} {cause}: {mend}")
    if not knots:
        pairs = [_length("pixel_size", v) for v in checks.one_to_three("pixel_size", pixel_size)]
        if len(pairs) not in (1, values.ndim) or len({unit for _, unit in pairs}) > 1:
            raise InputError(
                f"pixel_size does not fit {values.ndim} axes: give one length, or one for each"
            )
        sizes, unit = [size for size, _ in pairs] * values.ndim, pairs[0][1]
        knots = tuple(
            (np.arange(n) - (n - 1) / 2) * h for n, h in zip(values.shape, sizes, strict=False)
        )
    try:
        table = Table(knots, values, unit, _unit_in(grid.names[0]), picture)
    except InputError as error:
        raise InputError(f"in {choice}, {error}") from None
    if picture and blur is None and np.abs(np.diff(values, 2)).max() > np.ptp(values) / 2:
        logger.warning(
            "the picture has sharp edges, at which a spline overshoots and the solve is slow; "
            "give the resolution of your optics as blur"
        )
    if picture and 0 < values.max() < 1 / 8:
        logger.warning(
            "the picture's brightest pixel is only %.2g of white, as from a camera of fewer bits; "
            "height is the potential of white",
            values.max(),
        )
    return _blurred(table, blur)


def _columns(is_matrix: Any, arrays: Stored) -> Stored:
    shape = arrays[""].shape if "" in arrays and not is_matrix else ()
    if len(shape) == 2 and 2 <= shape[1] <= 4 and shape[0] >= shape[1] ** 2:
        return named_columns(arrays[""], [*"xyz"[: shape[1] - 1], "V"])
    return arrays


def _recipe(arrays: Stored, name: str) -> list[Recipe]:
    name = next((each for each in arrays if name and _bare(each) == name), name)
    names = named_arrays(arrays, list(arrays), name, (_USUAL,), "-")
    if len(names) > 1:
        raise InputError(
            f"the array to take is not clear: it holds {contents(arrays)}; name one, as in "
            "FILE:NAME"
        )
    shape = arrays[names[0]].shape
    if (count := math.prod(shape)) > MAX_POINTS:
        raise InputError(
            f"the array has {count:,} points, over the limit of {MAX_POINTS:,}: use a coarser grid"
        )
    times = [math.prod(arrays[each].shape) for each in arrays if _TIME.fullmatch(each)]
    if any(count > 1 and count in shape for count in times):
        logger.warning("the file has several times, and a potential over them is taken at the last")
    return [Recipe((names[0],), _real)]


def _real(values: np.ndarray) -> Array:
    if np.iscomplexobj(values) and values.imag.any():
        raise InputError("the array is complex: give a real potential")
    return values.real


def _blurred(table: Table, blur: Any) -> Table:
    if blur is None:
        return table
    from scipy.signal import fftconvolve  # slow to load
    from scipy.special import ndtr

    width, unit = _length("blur", blur)
    if unit and not table.length_unit:
        raise InputError("blur has a unit, and the table's coordinates none: give a bare number")
    if table.length_unit and not unit:
        raise InputError("blur has no unit, and could be in pixels: give one, such as 0.6um")
    width *= quantities.length_unit(unit) / quantities.length_unit(table.length_unit) if unit else 1
    values = table.values
    for axis, knots in enumerate(table.knots):
        spacing = np.ptp(knots) / (len(knots) - 1)
        if np.ptp(np.diff(knots)) > 1e-3 * spacing or width > np.ptp(knots) / 4:
            raise InputError(
                "blur needs evenly spaced points, over four times its width or more: check its size"
            )
        reach = math.ceil(_BLUR_REACH * width / spacing)
        steps = np.arange(-reach, reach + 1) * spacing / width
        # A picture's pixels are squares, and an array's values are samples.
        half = spacing / width / 2
        weights = (
            ndtr(steps + half) - ndtr(steps - half) if table.projected else np.exp(-(steps**2) / 2)
        )
        lines = np.pad(
            np.moveaxis(values, axis, -1), [(0, 0)] * (table.dim - 1) + [(reach,) * 2], "edge"
        )
        kernel = np.expand_dims(weights / weights.sum(), tuple(range(table.dim - 1)))
        values = np.moveaxis(fftconvolve(lines, kernel, "valid", -1), -1, axis)
    return replace(table, values=values)


def _suffix(choice: Any) -> str:
    """Empty unless it is that of a known kind of file."""
    return Path(choice_in(choice)[0]).suffix.lower() if names_a_file(os.fspath(choice)) else ""


def _unit_in(name: str) -> str | None:
    """The unit that a name such as V_Hz ends in."""
    stem, _, last = name.rpartition("_")
    unit = find_unit(last) if stem and last.isalpha() else None
    return last if unit and (len(last) > 1 or last in "WKJ") else None


def _bare(name: str) -> str:
    return name.rpartition("_")[0] if _unit_in(name) else name


def _number_and_unit(name: str, value: Any) -> tuple[float, str | None]:
    if not quantities.has_unit(value):
        return checks.number(name, value), None
    number, unit = split_unit(value if isinstance(value, str) else f"{value:~}")
    quantities.energy_unit(unit)  # which refuses any other
    return checks.number(name, number), unit


def _length(name: str, value: Any) -> tuple[float, str | None]:
    """A positive length, in um if it has a unit."""
    if not quantities.has_unit(value):
        return checks.positive(name, value), None
    return checks.positive(name, quantities.length(value) * 1e6), "um"
