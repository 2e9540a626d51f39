"""Finds the header, the delimiter and the meaning of the columns in a table's first lines."""

import csv
import logging
import re
from dataclasses import dataclass

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.table import AXES

logger = logging.getLogger(__name__)

MAX_PREAMBLE = 1000  # lines above the numbers: more than any instrument's list of settings
MAX_LINE = 2000  # characters: twenty times a row of four full-precision numbers

# The comma and the space come last, because they also occur inside the cells of the others.
_DELIMITERS = (";", "\t", "|", ",", " ")
_COMMENT = re.compile(r'\s*"?(?:[#%!]+|//)')
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[ed][+-]?\d+)?|nan|inf)", re.I)
_STARTS_WITH_NUMBER = re.compile(r"""[\s"',;|]*[+-]?[.,]?\d""")
_ARGUMENTS = re.compile(r"\( ?x ?(?:[,;] ?[yz] ?)*\)", re.I)  # as in V(x, y)
_PLAIN_UNIT = r"(?:[numc\u00b5]?m|microns?|a0|[kM]?Hz|[pnum\u00b5]?K|[pnum\u00b5]?eV|J)"
_WITH_UNIT = re.compile(rf"(.*[\d.])\s*({_PLAIN_UNIT})", re.I)
_BEFORE_UNIT = re.compile(rf"\s(?<=[\d.]\s)(?={_PLAIN_UNIT}(?!\S))", re.I)
_COLUMN = re.compile(
    r"(?:(?P<axis>[xyz])(?:[ _]?pos(?:ition)?)?|(?P<position>position)"
    r"|(?:[vue]|pot(?:ential)?|(?:potential[ _])?energy|value)"
    r"(?:_?(?:ext|trap))?(?: ?/ ?(?:h|k_?b))?)"
    rf"(?: ?[(\[](?P<bracketed>[^()\[\]]*)[)\]]|(?: in |[ _]| ?/ ?)(?P<plain>{_PLAIN_UNIT}))?",
    re.I,
)
_INDEX_NAMES = {"", "#", "i", "n", "id", "idx", "index", "no", "nr", "row", "unnamed: 0"}
_NO_UNIT = {"", "-", "1", "dimensionless"}
# Units that a header in capitals or small letters still names clearly, unlike mHz and MHz.
_UNITS = {unit.lower(): unit for unit in ("m", "cm", "mm", "um", "nm", "a0", "Hz", "kHz", "J")}
_UNITS |= {unit.lower(): unit for unit in ("K", "uK", "nK", "eV")}
_UNITS |= {"micron": "um", "microns": "um"}
_MICRO = str.maketrans("\u00b5\u03bc\u039c", "uuu")


@dataclass(frozen=True)
class TableLayout:
    """How a file's rows are to be read.

    Attributes:
        start: The index of the first line that may hold numbers.
        delimiter: What separates the cells; a space stands for any run of blanks.
        width: The number of cells in a row.
        columns: The positions of x[, y[, z]] and, last, of V.
        empty: The positions that are left out because the first row has nothing in them.
        length_unit: The unit of the coordinates, if the header or the first row has one.
        energy_unit: The unit of V, likewise.
    """

    start: int
    delimiter: str
    width: int
    columns: tuple[int, ...]
    empty: tuple[int, ...]
    length_unit: str | None
    energy_unit: str | None


def is_comment(line: str) -> bool:
    """Returns whether the line is a comment. A spreadsheet's #N/A or #REF! is not one."""
    return bool(_COMMENT.match(line)) and not re.match(r'\s*"?#(?:N/A|NV\b|[A-Z/0]+[!?])', line)


def has_words(line: str) -> bool:
    """Returns whether a line holds more than numbers. It spares a large table the slow searches."""
    return bool(line.strip("0123456789.,+-eE \t;|"))


def split(line: str, delimiter: str) -> list[str]:
    """Returns a line's cells without quotes, padding and empty cells at the end."""
    if delimiter == " ":
        cells = (_BEFORE_UNIT.sub("", line) if has_words(line) else line).split()
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip().strip("\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def without_unit(cell: str) -> tuple[str, str | None]:
    """Returns the number of a cell such as "1.5 Hz", and its unit if it has one."""
    match = _WITH_UNIT.fullmatch(cell.translate(_MICRO))
    return (match[1], _unit(match[2])) if match else (cell, None)


def find_layout(lines: list[str]) -> TableLayout:
    """Works out the layout from the lines down to the first row of numbers.

    Raises:
        InputError: If there are no numbers, or the columns cannot be told for certain.
    """
    delimiters: tuple[str, ...] = _DELIMITERS
    header: tuple[int, list[str], str] | None = None
    titles: list[int] = []
    for at, line in enumerate(lines[:MAX_PREAMBLE]):
        heading = lines[header[0]] if header else ""
        if declared := re.match(r'\s*"?sep=([^\w"])', line, re.I):
            delimiters = (declared[1],)
        elif not is_comment(line) and (row := _first_row(line, delimiters, heading)):
            if header is None:
                return _without_header(lines, titles, at, *row)
            return _with_header(lines, *header[:2], *row)
        elif line.strip(" \t,;|\"'"):
            titles.append(at)
            # A comment may hold the header, but does not override a real one.
            if header is None or is_comment(lines[header[0]]) or not is_comment(line):
                found = _header(line)
                header = (at, *found) if found else header
    if header and any(map(_STARTS_WITH_NUMBER.match, lines[header[0] + 1 : MAX_PREAMBLE])):
        return _with_header(lines, *header, [])  # reading the rows will show what they lack
    where = f"below line {header[0] + 1}" if header else f"in the first {MAX_PREAMBLE} lines"
    raise InputError(
        f"no row of two or more numbers is {where}; write one row x[,y[,z]],V for each grid point"
    )


def _first_row(
    line: str, delimiters: tuple[str, ...], heading: str
) -> tuple[str, list[str]] | None:
    """Returns the delimiter and the cells if this is a row of numbers."""
    splits = [(d, split(line.partition("#")[0], d)) for d in delimiters]
    for delimiter, cells in splits:
        if _count_numbers(cells) == len(cells) - cells.count("") > 1:
            return delimiter, cells
    for delimiter, cells in splits:  # under a header, a column of remarks is possible
        if delimiter in heading and _count_numbers(cells) > 1:
            return delimiter, cells
    return None


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(without_unit(cell)[0])) for cell in cells)


def _names(line: str, delimiter: str) -> list[str]:
    if not re.match(r"#[,;\t|]", line) or delimiter == " ":  # else "#" names the index column
        line = _COMMENT.sub("", line, count=1) if is_comment(line) else line
    line = _ARGUMENTS.sub("", line)
    if delimiter != " ":
        return split(line, delimiter)
    names = re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^()\[\]]*[)\]])?', line)
    return [name.strip('"') for name in names]


def _meaning(name: str) -> tuple[str, str | None]:
    """Returns which of x, y, z and V a column is ("" if none), and its unit."""
    match = _COLUMN.fullmatch(" ".join(name.translate(_MICRO).split()))
    if match is None:
        return "", None
    role = "x" if match["position"] else (match["axis"] or "").lower() or "V"
    return role, _unit(match["bracketed"] or match["plain"] or "")


def _unit(text: str) -> str | None:
    text = text.translate(_MICRO).strip("()[] ")
    return None if text.lower() in _NO_UNIT else _UNITS.get(text.lower(), text)


def _header(line: str) -> tuple[list[str], str] | None:
    """Returns the column names and their delimiter, if they include a coordinate and V."""
    for delimiter in _DELIMITERS:
        names = _names(line, delimiter)
        roles = {_meaning(name)[0] for name in names}
        is_prose = delimiter == " " and "" in roles and is_comment(line)
        if "V" in roles and roles & set(AXES) and not is_prose:
            return names, delimiter
    return None


def _with_header(
    lines: list[str], at: int, names: list[str], delimiter: str, first_row: list[str]
) -> TableLayout:
    roles = [_meaning(name)[0] for name in names]
    units = [_meaning(name)[1] for name in names]
    order = [*AXES[: len(set(roles) & set(AXES))], "V"]
    if sorted(filter(None, roles)) != sorted(order):
        raise InputError(
            f"line {at + 1} names the columns {', '.join(names)!r:.80}; "
            "name each once, as x,V or x,y,V or x,y,z,V"
        )
    columns = [roles.index(role) for role in order]
    start = at + 1
    below = _names(lines[start], delimiter)
    if len(below) == len(names) and all(_is_unit(below[column]) for column in columns):
        for column in columns:
            unit = _unit(below[column])
            if unit and units[column] not in (None, unit):
                raise InputError(
                    f"lines {at + 1} and {at + 2} give {roles[column]} the units "
                    f"{units[column]} and {unit}; keep one"
                )
            units[column] = units[column] or unit
        start += 1
    for name, role in zip(names, roles, strict=True):
        if not role and name.lower() not in _INDEX_NAMES:
            logger.warning("the table's column %r is not x, y, z or V, and is left out", name)
    # R writes row numbers with no name above them. Only their quotes tell them from an x.
    numbered = re.match(r'"1"[^"]*$', lines[start]) is not None
    shift = int(numbered and len(first_row) == len(names) + 1)
    cells = first_row[shift:] + [""] * len(names)
    empty: list[int] = []
    while first_row and len(columns) > 2 and not cells[columns[-2]]:  # as a plane's unused z
        empty.append(columns.pop(-2) + shift)
    found = _table_units([units[c] or without_unit(cells[c])[1] for c in columns], at)
    shifted = tuple(column + shift for column in columns)
    return TableLayout(start, delimiter, len(names) + shift, shifted, tuple(empty), *found)


def _table_units(units: list[str | None], at: int) -> tuple[str | None, str | None]:
    """Returns the length unit and the energy unit, from the unit of each column."""
    *lengths, energy = units
    if len(set(lengths)) > 1:
        found = ", ".join(unit or "none" for unit in lengths)
        raise InputError(f"line {at + 1} mixes length units ({found}); give all axes the same one")
    return lengths[0], energy


def _is_unit(cell: str) -> bool:
    return bool(re.fullmatch(rf"[(\[]?(?:{_PLAIN_UNIT}|-)[)\]]?", cell.translate(_MICRO), re.I))


def _without_header(
    lines: list[str], titles: list[int], at: int, delimiter: str, first_row: list[str]
) -> TableLayout:
    width = len(first_row)
    columns = tuple(column for column in range(width) if first_row[column])
    for title in titles:
        line = lines[title]
        names = _names(line, delimiter)
        named = any(_meaning(name)[0] for name in names)
        if is_comment(line):
            suspect = len(names) == width and named and (delimiter != " " or "(" in line)
        else:
            suspect = len(names) == width or (named and delimiter != " " and len(names) > 1)
        # Skipping a damaged first row, or a header in other words, could change the meaning.
        if (suspect and title == titles[-1]) or _STARTS_WITH_NUMBER.match(line):
            raise InputError(
                f"line {title + 1}, {line.strip()!r:.60}, is neither numbers nor a known header; "
                "mend it, or name the columns x[,y[,z]],V"
            )
    if len(columns) > len(AXES) + 1:
        raise InputError(
            f"line {at + 1} has {len(columns)} columns and no header; "
            "write one row x[,y[,z]],V for each grid point, or give a matrix its pixel_size"
        )
    empty = tuple(column for column in range(width) if column not in columns)
    units = _table_units([without_unit(first_row[column])[1] for column in columns], at)
    return TableLayout(at, delimiter, width, columns, empty, *units)
