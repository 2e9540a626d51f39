"""The text of a formula, which may carry tables."""

import re
from collections.abc import Mapping
from typing import Any


class Formula(str):
    """A formula's text, with the tables that its names stand for.

    Attributes:
        tables: By name, functions of points whose `axes` are the coordinates that they take.
    """

    tables: Mapping[str, Any]

    def __new__(cls, text: str, tables: Mapping[str, Any] | None = None) -> "Formula":
        formula = super().__new__(cls, text)
        formula.tables = tables or {}
        return formula

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and self.tables == tables_of(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


def tables_of(text: Any) -> Mapping[str, Any]:
    """The tables that a formula names."""
    return text.tables if isinstance(text, Formula) else {}


def with_tables(text: str, tables: Mapping[str, Any]) -> str:
    """The text, with those of the tables that it names."""
    words = re.findall(r"\w+", text) if tables else ()
    named = {name: table for name, table in tables.items() if name in words}
    return Formula(text, named) if named else str(text)
