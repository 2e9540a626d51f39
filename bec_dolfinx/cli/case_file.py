"""Options from a TOML case file."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from bec_dolfinx.cli.named_options import in_parentheses, named_values, names_in
from bec_dolfinx.cli.options import OPTIONS, Option
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.array_file import names_a_file
from bec_dolfinx.inputs.encodings import read_text
from bec_dolfinx.inputs.value_lists import GROUPED_DIGITS, listed
from bec_dolfinx.physics.laboratory_mixture import COMPONENT_KEYS
from bec_dolfinx.physics.terms import parameters_of_kind

_LARGEST = 2**20
_TEXTS = ["potential", "guess", "over", "imprint", *parameters_of_kind("text")]
_TABLES = [name for name, each in OPTIONS.items() if each.takes in ("pairs", "named", "tables")]
_MATRICES = ("couplings", "scattering_lengths")
# What people write that TOML does not take, and what to tell them.
_HINTS = {
    r"[\u2018\u2019\u201c\u201d]": 'use straight quotes, "',
    r"^[^\"'#]*[\u3000\uff01-\uff5e]": "type its full-width characters as plain ones",
    r"=\s*-?\d+,\d": "write decimals with a point, and lists in brackets",
    r'"[^"]*\\': "write a path with / or in single quotes",
    r"=.*;": "separate a list's values with commas, in brackets",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*\[?[^\s\"'\[]*[A-Za-df-z]": 'put text and values with units in quotes, as in "10Hz"',
    r"=[^\"']*[\d)]\s*[:*/^]": 'put ranges and formulas in quotes, as in "-1:6.5"',
    r"^[^=]*$": "write that line as key = value, or start it with #",
}


def read_case(path: str, names: Iterable[str] = ()) -> dict[str, Any]:
    """The file's options by their Python names, with paths made relative to the file.

    Args:
        names: Those that the command line gives values to.
    """
    # Text pasted from a page or a slide brings no-break spaces.
    text = read_text(path, what="case file", max_bytes=_LARGEST).replace("\xa0", " ")
    try:
        table = tomllib.loads(text, parse_float=_float)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML ({error}): {_hint(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path} has a value that is too long or too deeply nested: simplify it"
        ) from None
    options: dict[str, Any] = {}
    for key, value in _entries(table):
        name = _name(key)
        if name not in OPTIONS:
            nearest = difflib.get_close_matches(name, OPTIONS, 1, 0)[0]
            raise InputError(f"{path} has the unknown key {key!r}: did you mean {nearest}?")
        if name in options:
            raise InputError(f"{path} gives {name} twice: keep one")
        options[name] = _value(OPTIONS[name], value, Path(path))
    if not options:
        raise InputError(f"{path} holds no options: write some, such as kappa = 100")
    known = {*names, *names_in(options)}
    for own in (options, *options.get("components", ())):
        for name in (name for name in own if name in OPTIONS and OPTIONS[name].takes == "many"):
            if not any(isinstance(row, list) for row in own[name]):
                own[name] = listed(name, in_parentheses(own[name], known))
    return options


def _float(text: str) -> Any:
    """A number such as 1.200 stays text, so that a count can be seen to have been written so."""
    return text if GROUPED_DIGITS.fullmatch(text) else float(text)


def _name(key: str) -> str:
    name = key.strip().lower().lstrip("-").replace("-", "_").replace(" ", "_")
    return {"set": "parameters", "polarizability": "polarisability"}.get(name, name)


def _entries(table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Keys and values; headings such as [trap] only group them."""
    for key, value in table.items():
        if isinstance(value, dict) and _name(key) not in _TABLES:
            yield from _entries(value)
        else:
            yield key, value


def _value(option: Option, value: Any, path: Path) -> Any:
    def plain(item: Any) -> bool:
        return isinstance(item, str | int | float) and not isinstance(item, bool)

    def beside(name: str) -> str:
        return str(path.parent / Path(name.replace("\\", "/")).expanduser())

    if option.takes in ("many", "formulas") and not isinstance(value, list):
        value = [value]
    several = isinstance(value, list)
    if option.takes == "tables" and several and all(isinstance(item, dict) for item in value):
        return [(_beam if option.name == "beams" else _component)(item, path) for item in value]
    # The matrix of a mixture may be written whole.
    if option.name in _MATRICES and all(
        isinstance(row, list) and all(map(plain, row)) for row in value
    ):
        return value
    fits, kind = {
        "formulas": (several and all(map(plain, value)), "a list of formulas in quotes"),
        "tables": (False, f"a table for each, under a line [[{option.name}]]"),
        "one": (plain(value), "one number or text"),
        "many": (several and all(map(plain, value)), "a list of numbers or texts"),
        "path": (isinstance(value, str), "a path in quotes"),
        **dict.fromkeys(("flag", "off"), (isinstance(value, bool), "true or false")),
        "maybe": (isinstance(value, bool | str | list), "true, false or text"),
        "pairs": (isinstance(value, dict), "a table"),
        "named": (isinstance(value, dict | list | str), "a table of formulas in quotes"),
    }[option.takes]
    if not fits:
        raise InputError(f"{option.name} = {value!r} in {path} is of the wrong kind: give {kind}")
    if option.name == "parameters":
        pairs = named_values(value).items()
        return {name: beside(each) if names_a_file(each) else each for name, each in pairs}
    if option.takes == "path" or (option.name == "guess" and str(value).endswith((".h5", ".hdf5"))):
        return beside(value)
    if option.name == "initial":
        return [beside(item) if names_a_file(item) else item for item in value]
    return str(value) if option.name in _TEXTS else value


def _beam(table: dict[str, Any], path: Path) -> dict[str, Any]:
    for key in (key for key in table if _name(key) in OPTIONS):
        raise InputError(
            f"{key} in {path} stands in a beam's table: move it above the first [[beams]]"
        )
    if len(beam := {_name(key): value for key, value in table.items()}) < len(table):
        raise InputError(f"{path} gives a beam one key twice: keep one")
    return beam


def _component(table: dict[str, Any], path: Path) -> dict[str, Any]:
    """One component's options. Which of them it may have is for the model to say."""
    options: dict[str, Any] = {}
    for key, value in table.items():
        name = _name(key)
        if name == "scattering_length":
            raise InputError(
                f"a component in {path} has a scattering_length: give all of them above the first "
                "[[components]], as scattering_lengths = [a_11, a_12, a_22]"
            )
        if name in OPTIONS and name not in COMPONENT_KEYS:
            raise InputError(
                f"{key} in {path} is for the whole mixture, but stands in a component's table: "
                "move it above the first [[components]]"
            )
        if name in options:
            raise InputError(f"{path} gives a component's {name} twice: keep one")
        options[name] = _value(OPTIONS[name], value, path) if name in OPTIONS else value
    return options


def _hint(text: str, message: str) -> str:
    place, lines = re.search(r"line (\d+)", message), text.split("\n")
    line = lines[int(place[1]) - 1] if place else lines[-1]
    return next(
        (hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "mend that line"
    )
