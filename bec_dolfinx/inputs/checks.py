"""Checks that turn a user's value into a number or a one-line error."""

import math
import re
from collections.abc import Iterable
from typing import Any

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.expression import constant
from bec_dolfinx.inputs.value_lists import listed


def number(name: str, value: Any) -> float:
    """A finite float, from a number or a constant formula such as "sqrt(8)"."""
    try:
        if isinstance(value, bool):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        result = _formula(name, value)
    if not math.isfinite(result):
        raise InputError(f"{name} = {value} is not finite: give a finite number")
    return result


def positive(name: str, value: Any) -> float:
    """A finite float above zero."""
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} = {result:g} is not positive: give a number above 0")
    return result


def whole(name: str, value: Any, least: int | None = None, most: int | None = None) -> int:
    """An integer within the given bounds."""
    result = number(name, value)
    if result != round(result):
        raise InputError(f"{name} = {value} is not a whole number: give an integer")
    if least is not None and result < least:
        raise InputError(f"{name} = {result:g} is too small: give {least} or more")
    if most is not None and result > most:
        raise InputError(f"{name} = {result:g} is too large: give {most} or less")
    return round(result)


def one_to_three(name: str, values: Any) -> tuple[Any, ...]:
    """One value for each axis; a lone value counts as one."""
    lone = isinstance(values, str) or not isinstance(values, Iterable)
    result = (values,) if lone or getattr(values, "ndim", 1) == 0 else tuple(values)
    result = tuple(listed(name, result))
    if not 1 <= len(result) <= 3:
        raise InputError(f"{name} has {len(result)} values: give 1, 2 or 3, one for each axis")
    return result


def _formula(name: str, value: Any) -> float:
    cause = ""
    if isinstance(value, str):
        try:
            return constant(value)
        except InputError as error:
            # A plain word was not meant as a formula, so the parser's advice would mislead.
            cause = f" ({error})" if re.search(r"[-+*/^(,]", value) else ""
    raise InputError(
        f"{name} = {value!r} is not a number{cause}: give one such as 2.5 or sqrt(8)"
    ) from None
