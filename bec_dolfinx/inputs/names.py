"""The names that a user gives values to, and the formulas with those values put in."""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks, quantities
from bec_dolfinx.inputs.array_file import names_a_file
from bec_dolfinx.inputs.expression import MAX_LENGTH, RESERVED, Expression, in_time
from bec_dolfinx.inputs.formula import tables_of, with_tables
from bec_dolfinx.inputs.ramp import Ramp
from bec_dolfinx.inputs.table import Table
from bec_dolfinx.inputs.time_formulas import argument_names, at_time
from bec_dolfinx.inputs.units import split_last_unit

logger = logging.getLogger(__name__)

MOST_NAMES = 100
# The keywords whose text is a word and no formula.
NO_FORMULAS = ("terms", "species", "length_unit", "energy_unit", "time_unit")
_WORD = re.compile(r"(?<![\w.])[A-Za-z_]\w*")


@dataclass(frozen=True, eq=False)
class Names:
    """Named values, and what was written with them.

    Attributes:
        values: By name: a number, a formula, a `Table` over position, or a `Ramp`.
        written: The model's keywords that use a name, as the user wrote them, and those that say
            what they mean, such as a potential's unit.
    """

    values: dict[str, Any] = field(default_factory=dict)
    written: dict[str, Any] = field(default_factory=dict)

    @property
    def numbers(self) -> dict[str, float]:
        """The values that are plain numbers."""
        return {name: value for name, value in self.values.items() if isinstance(value, float)}

    def used_in(self, value: Any) -> set[str]:
        """The names that a value uses, by itself or through other names."""
        found: set[str] = set()
        new = set(_words_in(value)) & self.values.keys() if self.values else found
        while new:
            found |= new
            new = set(_words_in([self.values[name] for name in new])) & self.values.keys() - found
        return found

    def put_in(self, value: Any) -> Any:
        """A formula, a function, or a list or a table of such, with the values for its names."""
        if not (used := self.used_in(value)):
            return value
        if isinstance(value, Mapping):
            return {k: v if k in NO_FORMULAS else self.put_in(v) for k, v in value.items()}
        if isinstance(value, list | tuple):
            return list(map(self.put_in, value))
        if not isinstance(value, str):
            for name in used - self.numbers.keys():
                raise InputError(f"a Python function takes {name}, which is no number: give one")
            return partial(value, **{name: self.values[name] for name in used})
        tables = {n: self.values[n] for n in used if isinstance(self.values[n], Table | Ramp)}
        text, unit = split_last_unit(value)
        return with_tables(self._expanded(text, ()) + unit, {**tables_of(value), **tables})

    def at(self, t: float) -> "Names":
        """The names as they are at one time."""
        values = {
            name: float(value(np.array([[t]]))[0]) if isinstance(value, Ramp) else at_time(value, t)
            for name, value in self.values.items()
        }
        return Names(values, at_time(self.written, t))

    def warn_of_unused(self, *others: Any) -> None:
        """Warn of each name that neither the model nor these other values use."""
        for name in sorted(self.values.keys() - self.used_in([self.written, *others])):
            logger.warning("the parameter %s is not used, as no formula names it", name)

    def _expanded(self, text: str, within: tuple[str, ...]) -> str:
        def replaced(match: re.Match[str]) -> str:
            value = self.values.get(name := match[0])
            if name in within:
                raise InputError(f"the parameter {name} is given by itself: give it a number")
            if isinstance(value, str):
                return f"({self._expanded(value, (*within, name))})"
            if isinstance(value, float):
                return f"({value!r})"
            return name if value is None else f"({name})"  # which could else pass for a unit

        if len(text := _WORD.sub(replaced, text)) > MAX_LENGTH:
            raise InputError(
                f"with its parameters written out, a formula has over {MAX_LENGTH} characters: "
                "simplify it"
            )
        return text


def read_names(given: Any, earlier: Names, units: dict[str, Any] | None) -> Names:
    """The earlier names, with a user's values in place of theirs.

    Args:
        units: In laboratory units, the model's keywords. A table's header may add to them the
            unit of length or of time.
    """
    if not isinstance(given, Mapping):
        raise InputError(f"parameters = {given!r:.40} is no table: give one such as {{'V0': 5}}")
    if len(given) > MOST_NAMES:
        raise InputError(f"there are {len(given)} parameters: give at most {MOST_NAMES}")
    for name in given:
        if not (isinstance(name, str) and name.isascii() and re.fullmatch(r"[A-Za-z]\w*", name)):
            raise InputError(f"{name!r:.40} is no name: give letters, digits and _, such as V0")
        if name in RESERVED or name == "auto":
            raise InputError(f"the name {name} has its own meaning in a formula: give another")
    read = {name: _in_units(name, _value(name, v), units) for name, v in given.items()}
    names = replace(earlier, values=earlier.values | read)
    for name in (name for name in given if isinstance(read[name], str)):
        try:
            in_time(names.put_in(name), 3)
        except InputError as error:
            raise InputError(f"the parameter {name} cannot be read: {error}") from None
    return names


def _value(name: str, value: Any) -> Any:
    if names_a_file(value):
        from bec_dolfinx.inputs.array_table import read_values  # most names are numbers

        return read_values(value)
    if isinstance(value, Table | Ramp):
        return value
    if isinstance(value, Real):
        return checks.number(name, value)
    if isinstance(value, list | tuple) and len(value) == 2:
        columns = [np.array(each, object) for each in value]
        if all(isinstance(number, Real) for each in columns for number in each.flat):
            return Ramp(columns[0].astype(float), columns[1].astype(float))
    if not isinstance(value, str):
        raise InputError(
            f"the parameter {name} = {value!r:.40} is unusable: give a number, a formula, a "
            "table's file, or in Python (times, values)"
        )
    if (unit := split_last_unit(value)[1]).strip():
        raise InputError(
            f"the parameter {name} has the unit {unit.strip()}: give it a bare number, and write "
            f"the unit where it is used, as in '{name} {unit.strip()}'"
        )
    try:
        constant = Expression(value, 3).is_constant
    except InputError:  # it may hold t, or other names
        return value
    return checks.number(name, value) if constant else value


def _in_units(name: str, value: Any, units: dict[str, Any] | None) -> Any:
    """A table in the units that the formulas are written in."""
    if not isinstance(value, Table | Ramp):
        return value
    timed = isinstance(value, Ramp)
    key, own = ("time_unit", value.time_unit) if timed else ("length_unit", value.length_unit)  # type: ignore[union-attr]
    if own and units is None:
        raise InputError(
            f"the table {name} is in {own}, but the model is dimensionless: give a species, or "
            "take the unit out of the header"
        )
    unit = value.value_unit if isinstance(value, Ramp) else value.energy_unit
    beside = [
        text for text in _texts_in(units) if isinstance(text, str) and name in _words_in(text)
    ]
    written = re.findall(r"[^\W\d]+", str([*beside, (units or {}).get("energy_unit")]))
    if unit and unit not in written:
        logger.warning(
            "the table %s is in %s, which is not converted: only its numbers enter a formula",
            *(name, unit),
        )
    value = (
        replace(value, value_unit=None)
        if isinstance(value, Ramp)
        else replace(value, energy_unit=None)
    )
    if not (own and units is not None):
        return value
    units[key] = units.get(key) or own
    if isinstance(value, Ramp):
        return value.in_unit(
            quantities.seconds(own, "time unit") / quantities.seconds(units[key], "time unit")
        )
    factor = quantities.length_unit(own) / quantities.length_unit(units[key])
    return replace(value, knots=tuple(x * factor for x in value.knots), length_unit=None)


def _texts_in(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping):
        value = [item for key, item in value.items() if key not in NO_FORMULAS]
    if isinstance(value, list | tuple):
        for item in value:
            yield from _texts_in(item)
    else:
        yield value


def _words_in(value: Any) -> Iterator[str]:
    for text in _texts_in(value):
        if not isinstance(text, str):
            yield from argument_names(text, every=True)
        elif not names_a_file(text):
            yield from _WORD.findall(split_last_unit(text)[0])
