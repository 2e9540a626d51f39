"""Reads a potential from a CSV file with one row x[,y[,z]],V for each point of a grid."""

import logging
import math
import os
import re
from array import array
from collections.abc import Iterator

import numpy as np

from bec_dolfinx.arrays import Array, Indices
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.encodings import TO_ASCII, read_text
from bec_dolfinx.inputs.table import AXES, MAX_POINTS, Table
from bec_dolfinx.inputs.table_layout import (
    MAX_LINE,
    MAX_PREAMBLE,
    TableLayout,
    find_layout,
    has_words,
    is_comment,
    split,
    without_unit,
)
from bec_dolfinx.inputs.value_lists import GROUPED_DIGITS

logger = logging.getLogger(__name__)

MAX_BYTES = 256_000_000  # the largest grid, at the 100 bytes a row that numpy.savetxt writes
_MAX_LINES = 2 * MAX_POINTS + MAX_PREAMBLE  # some programs put a blank line after every row
# Coordinates this close, relative to their axis's extent, differ by rounding: 0.1 + 0.2 and 0.3.
_SAME_KNOT = 1e-12
_RULE = re.compile(r"[ |:+=]*[-=]{2}[ |:+=-]*")  # a line under the header, as in Markdown
_PLAIN_FORM = "separate the cells with commas and write numbers like 1234.5"
# Decimal commas and Fortran's exponents become Python's; its 1_000 is made unreadable.
_TO_PYTHON = str.maketrans(",dD_", ".ee?")


def read_rows(path: str | os.PathLike[str]) -> Table:
    """Reads a potential that is tabulated on a full grid in one to three dimensions.

    The encoding, the delimiter and the decimal mark are detected. The rows may come in any
    order, and so may the columns if a header names them, as in ``x (um), y (um), V (Hz)``.

    Raises:
        InputError: If the file is too large, damaged or ambiguous, or its grid is not full.
    """
    text = read_text(path, what="potential table", max_bytes=MAX_BYTES)
    try:
        lines = _lines(text)
        layout = find_layout(lines)
        rows, line_numbers = _numbers(lines, layout)
        knots, values = sorted_onto_grid(rows, line_numbers)
        table = Table(knots, values, layout.length_unit, layout.energy_unit)
        if line_numbers[-1] == len(lines):
            _check_open_end(lines, layout)
    except InputError as error:
        raise InputError(f"in the potential table {os.fspath(path)!r}, {error}") from None
    return table


def _lines(text: str) -> list[str]:
    too_many = f"there are more rows than the limit of {MAX_POINTS:,}; use a coarser grid"
    if text.count("\n") > _MAX_LINES:
        raise InputError(too_many)
    if not text or text.isspace():
        raise InputError("there is nothing; write one row x[,y[,z]],V for each grid point")
    lines = [line if line.isascii() else line.translate(TO_ASCII) for line in text.split("\n")]
    if len(lines) - lines.count("") > MAX_POINTS + MAX_PREAMBLE:
        raise InputError(too_many)
    if len(longest := max(lines, key=len)) > MAX_LINE:
        raise InputError(
            f"line {lines.index(longest) + 1} is longer than {MAX_LINE} characters; "
            "write one row x[,y[,z]],V for each grid point, or give a matrix its pixel_size"
        )
    lines[:MAX_PREAMBLE] = ["" if _RULE.fullmatch(line) else line for line in lines[:MAX_PREAMBLE]]
    return lines


def _rows(lines: list[str], layout: TableLayout) -> Iterator[tuple[int, list[str]]]:
    """Yields each row's line number and its cells, without units, in the order x[, y[, z]], V."""
    names = [*AXES[: len(layout.columns) - 1], "V"]
    units = [layout.length_unit] * (len(names) - 1) + [layout.energy_unit]
    for number, line in enumerate(lines[layout.start :], layout.start + 1):
        if is_comment(line):
            continue
        cells = split(line.partition(" # ")[0], layout.delimiter)
        if not cells:
            continue
        # Only a delimiter shows that the missing cells are empty ones at the end of the row.
        if len(cells) != layout.width and not (
            len(cells) < layout.width <= line.count(layout.delimiter) + 1
            and layout.delimiter != " "
        ):
            mend = "complete or remove it" if len(cells) < layout.width else _PLAIN_FORM
            raise InputError(
                f"line {number}, {line.strip()!r:.60}, has {len(cells)} cell(s) where "
                f"{layout.width} are expected; {mend}"
            )
        cells += [""] * (layout.width - len(cells))
        for column in layout.empty:
            if cells[column]:
                raise InputError(
                    f"column {column + 1} is empty in the first row, but not on line {number}; "
                    "give every row all its numbers"
                )
        row = [cells[column] for column in layout.columns]
        if "" in row:
            name = names[row.index("")]
            raise InputError(f"the column {name} is empty on line {number}; fill in its numbers")
        if has_words(line):
            row = [_in_unit(cell, unit, number) for cell, unit in zip(row, units, strict=True)]
        yield number, row


def _in_unit(cell: str, unit: str | None, line_number: int) -> str:
    """Returns a cell's number, if the cell has its column's unit or none."""
    number, own = without_unit(cell)
    if own not in (None, unit):
        raise InputError(
            f"line {line_number} has {cell!r:.40}, but the unit of that column is "
            f"{unit or 'not given'}; use one unit for it, and name that in the header"
        )
    return number


def _numbers(lines: list[str], layout: TableLayout) -> tuple[Array, Indices]:
    """Returns the rows as numbers, and the line that each came from."""
    numbers, line_numbers = array("d"), array("q")
    first_use: dict[str, tuple[int, str]] = {}
    # Programs that delimit with commas or blanks do not group thousands with points.
    surely_decimal = {"."} if layout.delimiter in ", " else set()
    for number, cells in _rows(lines, layout):
        line_numbers.append(number)
        for cell in cells:
            numbers.append(_number(cell, number))
            mark = "," if "," in cell else "." if "." in cell else ""
            if mark and mark not in first_use:
                first_use[mark] = (number, cell)
            if mark and mark not in surely_decimal and not GROUPED_DIGITS.fullmatch(cell):
                surely_decimal.add(mark)
    places = [f"{cell!r} on line {number}" for number, cell in first_use.values()]
    if len(first_use) > 1:
        raise InputError(
            f"{' and '.join(places)} mix points and commas, so one may group thousands; "
            f"{_PLAIN_FORM}"
        )
    if first_use.keys() - surely_decimal:
        raise InputError(f"{places[0]} may have decimals or grouped thousands; {_PLAIN_FORM}")
    return np.array(numbers).reshape(-1, len(layout.columns)), np.array(line_numbers)


def _number(cell: str, line_number: int) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = math.nan
    if math.isfinite(value) and "_" not in cell:
        return value
    try:
        value = float(cell.translate(_TO_PYTHON))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(
            f"line {line_number} has {cell!r:.40}, which is not a finite number; "
            "write a number like 1234.5, with no thousands separator"
        )
    return value


def _check_open_end(lines: list[str], layout: TableLayout) -> None:
    """Looks at a last row that has no line break, since its last number may be cut short."""
    if layout.width - 1 not in layout.columns or lines[-1].endswith(layout.delimiter):
        return
    column = layout.columns.index(layout.width - 1)
    *others, last = (cells[column] for _, cells in _rows(lines, layout))

    def decimals(cell: str) -> int:
        return len(cell.replace(",", ".").partition(".")[2])

    if decimals(last) < min(map(decimals, others)):
        raise InputError(
            f"line {len(lines)} ends in {last!r} with fewer digits than any other row and no line "
            "break, so the file looks cut short; copy it again, or end the line if it is whole"
        )
    logger.warning("the table ends in %r without a line break; check that it is whole", last)


def sorted_onto_grid(rows: Array, line_numbers: Indices) -> tuple[tuple[Array, ...], Array]:
    """Sorts the rows onto their grid, and checks that each point is there exactly once."""
    knots, indices = zip(*(_axis(column) for column in rows.T[:-1]), strict=True)
    shape = tuple(map(len, knots))
    # At most MAX_POINTS^3 places, which fits 64 bits only without a sign.
    places = np.zeros(len(rows), dtype=np.uint64)
    for count, index in zip(shape, indices, strict=True):
        places = places * np.uint64(count) + index.astype(np.uint64)
    order = np.argsort(places, kind="stable")
    places = places[order]
    if (repeats := np.flatnonzero(places[1:] == places[:-1])).size:
        first, second = order[repeats[0] : repeats[0] + 2]
        raise InputError(
            f"lines {line_numbers[first]} and {line_numbers[second]} both give the point "
            f"{_point(list(rows[first, :-1]))}; keep one row for each grid point"
        )
    if len(rows) < math.prod(shape):
        place = np.count_nonzero(places == np.arange(len(rows), dtype=np.uint64))
        point = [k[place // math.prod(shape[i + 1 :]) % len(k)] for i, k in enumerate(knots)]
        mend = "give a row for every point"
        if max(shape) == len(rows):
            mend += ", or, if a column is not a coordinate, name the columns in a header"
        raise InputError(
            f"the point {_point(point)} is missing: {len(rows)} rows do not fill the "
            f"{' by '.join(map(str, shape))} grid; {mend}"
        )
    return knots, rows[order, -1].reshape(shape)


def _axis(coordinates: Array) -> tuple[Array, Indices]:
    """Returns the distinct coordinates, and which of them each row has."""
    distinct, index = np.unique(coordinates, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > _SAME_KNOT * np.ptp(distinct)
    return distinct[is_new], (np.cumsum(is_new) - 1)[index]


def _point(coordinates: list[float]) -> str:
    return ", ".join(f"{axis} = {c:.12g}" for axis, c in zip(AXES, coordinates, strict=False))
