"""The names of --set and [parameters], as far as the reading of other options must know them."""

import re
from collections.abc import Container
from typing import Any

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.units import split_last_unit


def named_values(given: Any) -> dict[str, Any]:
    """The values by their names, from a table or from texts such as "V0=5"."""
    if isinstance(given, dict):
        return given
    found: dict[str, Any] = {}
    for text in given if isinstance(given, list) else [given]:
        name, _, value = (part.strip() for part in str(text).partition("="))
        if not (name and value):
            raise InputError(f"{text!r:.60} is not NAME=VALUE: write it as V0=5, with no spaces")
        if name in found:
            raise InputError(f"the parameter {name} is given twice: keep one")
        found[name] = value
    return found


def names_in(options: dict[str, Any]) -> set[str]:
    """The names that some options give values to, or vary."""
    return {*options.get("parameters", ()), *([options["over"]] if "over" in options else ())}


def in_parentheses(words: list[Any], names: Container[str]) -> list[Any]:
    """A list's words with parentheses around each name, which it would else take for a unit."""

    def marked(word: str) -> str:
        text, unit = split_last_unit(word)
        return (
            re.sub(r"(?<![\w.])\w+", lambda m: f"({m[0]})" if m[0] in names else m[0], text) + unit
        )

    return [marked(word) if isinstance(word, str) and names else word for word in words]
