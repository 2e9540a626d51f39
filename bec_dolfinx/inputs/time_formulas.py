"""A user's values that depend on the time t: formulas, functions, and lists of them."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from bec_dolfinx.inputs.profile import Profile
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
    elif _TIME.search(value) if isinstance(value, str) else _arguments(value) in _SIGNATURES:
        yield value


def seems_timed(value: Any) -> bool:
    """Whether a function that does not depend on time has an argument that is named like one."""
    return not isinstance(value, partial) and bool({"t", "time"} & set(_arguments(value, True)))


def at_time(value: Any, t: float) -> Any:
    """The value with a number in place of t."""
    if isinstance(value, Mapping):
        return {key: at_time(item, t) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [at_time(item, t) for item in value]
    if isinstance(value, str):
        return _TIME.sub(f"({float(t)!r})", value)
    if (names := _arguments(value)) not in _SIGNATURES:
        return value
    return value(t) if names == ["t"] else partial(value, t=t)


def _arguments(value: Any, every: bool = False) -> list[str]:
    """The names of those that a function needs, or of every one."""
    if not callable(value) or isinstance(value, Profile | Table):
        return []
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return []
    named = (p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
    return [p.name for p in named if every or p.default is p.empty]
