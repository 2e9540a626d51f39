"""A user's values that depend on the time t: formulas, functions, and lists of them."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from bec_dolfinx.inputs.formula import tables_of, with_tables
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.inputs.ramp import Ramp
from bec_dolfinx.inputs.table import Table

_TIME = re.compile(r"(?<![\w.])t(?![\w(])")
_SIGNATURES = [["t"], ["x", "t"], ["x", "y", "t"], ["x", "y", "z", "t"]]


def depends_on_time(value: Any) -> bool:
    """Whether a formula holds t, or a function is such as f(t) or f(x, y, t)."""
    return next(timed_parts(value), None) is not None


def timed_parts(value: Any) -> Iterator[str | Callable[..., Any]]:
    """The formulas and functions within a value that depend on t."""
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from timed_parts(item)
    elif isinstance(value, str):
        if _TIME.search(value) or ramps_of(value):
            yield value
    elif argument_names(value) in _SIGNATURES:
        yield value


def ramps_of(text: str) -> dict[str, Ramp]:
    """The tables over t that a formula names."""
    return {name: table for name, table in tables_of(text).items() if isinstance(table, Ramp)}


def with_ramps_at(text: str, t: float) -> str:
    """A formula with the value at one time in place of each ramp."""
    tables, ramps = tables_of(text), ramps_of(text)
    for name, ramp in ramps.items():
        text = re.sub(rf"(?<![\w.]){name}\b", f"({float(ramp(np.array([[t]]))[0])!r})", text)
    return with_tables(text, tables)


def seems_timed(value: Any) -> bool:
    """Whether a function that does not depend on time has an argument that is named like one."""
    return not isinstance(value, partial) and bool({"t", "time"} & set(argument_names(value, True)))


def at_time(value: Any, t: float) -> Any:
    """The value with a number in place of t."""
    if isinstance(value, Mapping):
        return {key: at_time(item, t) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [at_time(item, t) for item in value]
    if isinstance(value, str):
        value = with_ramps_at(value, t)
        return with_tables(_TIME.sub(f"({float(t)!r})", value), tables_of(value))
    if (names := argument_names(value)) not in _SIGNATURES:
        return value
    return value(t) if names == ["t"] else partial(value, t=t)


def argument_names(value: Any, every: bool = False) -> list[str]:
    """The names of the arguments that a user's function needs, or of every one."""
    if not callable(value) or isinstance(value, Profile | Table | Ramp):
        return []
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return []
    named = (p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
    return [p.name for p in named if every or p.default is p.empty]
