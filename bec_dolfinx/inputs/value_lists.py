"""Lists as people write them, such as "1 1 sqrt(8)", "50 50 200 Hz" and "2pi*(50, 200) Hz"."""

import re
from collections.abc import Iterable
from typing import Any

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.encodings import TO_ASCII
from bec_dolfinx.inputs.formula import tables_of, with_tables
from bec_dolfinx.inputs.units import split_unit

GROUPED_DIGITS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # as in 1,234, which has two readings
_OPERATORS = "*/^:\u00d7\u00b7\u22c5"
_PI = "(?:pi|\u03c0)"
# Two pieces, with a line break between them, that are parts of one value.
_CONTINUED = re.compile(
    rf"[-+\u2212{_OPERATORS}]\n|\n[{_OPERATORS}]|\n[-+\u2212]$|rad\w*\ns\W+[1\u00b9]$"
)
# Only in a frequency is a 2 pi beside a number sure to be its factor.
_TWO_PI = re.compile(rf"^2\n{_PI}|^\(?2 ?\W? ?{_PI}\)?(?: ?x)?\n(?:[\d.(]|x)")
_TUPLE = re.compile(rf"((?:.*(?:[{_OPERATORS}]|{_PI}|x) ?)?)\((.*)\)( ?[^\W\d][^()]*)?")


def listed(name: str, values: Iterable[Any]) -> list[Any]:
    """One item for each value. A unit that stands alone goes to the bare numbers before it."""
    items = list(values)
    frequency = any(isinstance(item, str) and re.search("[Hh]z|rad|/s", item) for item in items)

    def read(pieces: list[Any]) -> list[Any]:
        values = [value for piece in _joined(pieces, frequency) for value in _spread(piece)]
        if name == "range" and len(values) == 4 and is_unit(values[3]):
            values[2:] = values[3], values[2]  # the count has no unit
        return _with_units(values)

    parts = (read(_pieces(name, item)) if isinstance(item, str) else [item] for item in items)
    tables = {key: table for item in items for key, table in tables_of(item).items()}
    values = read([value for part in parts for value in part])
    return [with_tables(each, tables) if isinstance(each, str) else each for each in values]


def is_unit(word: Any) -> bool:
    """Whether a word stands where a unit would, with no number of its own."""
    return isinstance(word, str) and (word == "1/s" or (bool(word) and not split_unit(word)[0]))


def _outside_parentheses(separator: str, text: str) -> list[str]:
    pieces, start, depth = [], 0, 0
    for match in re.finditer(rf"[()]|{separator}", text):
        depth += {"(": 1, ")": -1}.get(match[0], 0)
        if depth == 0 and match[0] != ")":
            pieces.append(text[start : match.start()])
            start = match.end()
    return [*pieces, text[start:]]


def _pieces(name: str, text: str) -> list[str]:
    plain = " ".join(text.translate(TO_ASCII).split())
    pieces = _outside_parentheses(" ?, | ", plain.removesuffix(","))
    if any(len(_outside_parentheses(",", piece)) > 1 for piece in pieces):
        raise InputError(
            f"{name} = {text!r} has a comma that could mean two things: "
            "put spaces between values, and write decimals with a point"
        )
    return pieces


def _joined(pieces: list[Any], frequency: bool) -> list[Any]:
    values: list[Any] = []
    for piece in pieces:
        texts = values and isinstance(values[-1], str) and isinstance(piece, str)
        pair = f"{values[-1]}\n{piece}" if texts else ""
        in_range = texts and ":" in piece and is_unit(piece.partition(":")[0])  # as in -5 um:5 um
        if in_range or _CONTINUED.search(pair) or (frequency and _TWO_PI.search(pair)):
            values[-1] += f" {piece}"
        else:
            values.append(piece)
    return values


def _spread(value: Any) -> list[Any]:
    """The values of a tuple, each with the factor before it and the unit after it."""
    match = _TUPLE.fullmatch(value) if isinstance(value, str) and "," in value else None
    # The x of "2pi x (50, 200)" is also the last letter of max.
    if match is None or match[1].strip().endswith("max"):
        return [value]
    parts = _outside_parentheses(",", match[2])
    if len(parts) == 1:
        return [value]
    return [f"{match[1]}({part.strip()}){match[3] or ''}" for part in parts]


def _with_units(pieces: list[Any]) -> list[Any]:
    values: list[Any] = []
    for piece in pieces:
        first = len(values)
        while is_unit(piece) and first > 0 and _is_bare(values[first - 1]):
            first -= 1
        if first < len(values):
            has_pi = [bool(re.search(_PI, str(value))) for value in values[first:]]
            # Before Hz the 2 pi changes nothing, but here it would for the later values.
            if re.search("rad|/s", piece) and has_pi[1:] and has_pi[0] and not any(has_pi[1:]):
                raise InputError(
                    f"the factor in {values[first]!r} could be meant for the values after it too: "
                    "write 2pi*(50, 50, 200) rad/s, or give each value its unit"
                )
            values[first:] = [_with_unit(str(value), piece) for value in values[first:]]
        elif isinstance(piece, str) and ":" in piece and (unit := split_unit(piece)[1]):
            values.append(_with_unit(piece, unit))
        else:
            values.append(piece)
    return values


def _is_bare(value: Any) -> bool:
    return not (split_unit(value)[1] if isinstance(value, str) else hasattr(value, "units"))


def _with_unit(value: str, unit: str) -> str:
    """Both ends of a range LOW:HIGH get the unit."""
    ends = (end.strip() for end in value.split(":"))
    return ":".join(f"{end} {unit}" if end and _is_bare(end) else end for end in ends)
