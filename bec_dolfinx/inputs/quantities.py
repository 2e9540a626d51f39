"""Turns quantities such as ``5.1nm`` and ``10Hz``, or pint's own, into SI numbers."""

import math
import re
from functools import cache
from typing import Any, NoReturn

from bec_dolfinx.errors import InputError

MAX_LENGTH = 80  # characters: more than a full-precision number and a unit's full name

_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_NAME = r"[A-Za-z\u00b5\u03bc\u00c5\u212b][A-Za-z_]*0?"
# pint is given single names only, so its own expression parser has nothing to compute.
_QUANTITY = re.compile(
    rf"(?P<number>{_NUMBER})? ?\*? ?(?P<unit>{_NAME})?"
    rf"(?:(?:(?<= )1)? ?/ ?(?P<per>{_NAME})|[ *]?(?P<inverse>s)(?:\^|\*\*)?-1)?"
)
_SPELLINGS = {"hz": "Hz", "khz": "kHz", "KHz": "kHz"}
_EXAMPLES = {
    "length": "5.1nm or 100a0",
    "mass": "87u or 1.44e-25kg",
    "frequency": "10Hz or 62.8rad/s",
    "length unit": "um or 0.5um",
    "energy unit": "Hz, kHz or nK",
}


def length(value: Any) -> float:
    """Returns a length of either sign, such as ``5.1nm`` or ``-27a0``, in metres."""
    return _convert(value, "length", "meter")


def mass(value: Any) -> float:
    """Returns a mass, such as ``87u`` or ``1.44e-25kg``, in kilograms."""
    return _positive(_convert(value, "mass", "kilogram"), value, "mass")


def angular_frequency(value: Any) -> float:
    """Returns a frequency in rad/s: ``10Hz`` gives 2 pi 10, and ``62.8rad/s`` gives 62.8."""
    omega = _angular(_quantity(value, "frequency"), value, "frequency")
    if omega < 0:
        _refuse(value, "frequency", "is negative")
    return omega


def length_unit(text: Any) -> float:
    """Returns the metres in one unit, such as ``um`` or ``0.5um``."""
    return _positive(_convert(text, "length unit", "meter"), text, "length unit")


def energy_unit(text: Any) -> float:
    """Returns the joules in one unit: an energy, a frequency (times h) or a temperature (k_B)."""
    from scipy import constants

    kind = "energy unit"
    quantity = _quantity(text, kind)
    if quantity.check("1/[time]"):
        joules = constants.hbar * _angular(quantity, text, kind)
    elif f"{quantity.units:D}".endswith("kelvin"):
        joules = constants.k * _magnitude(quantity, "kelvin", text, kind)
    else:
        joules = _magnitude(quantity, "joule", text, kind)
    return _positive(joules, text, kind)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _refuse(value: Any, kind: str, cause: str) -> NoReturn:
    shown = " ".join(str(value).split())[:MAX_LENGTH]
    raise InputError(f"the {kind} {shown!r} {cause}; write it like {_EXAMPLES[kind]}") from None


def _quantity(value: Any, kind: str) -> Any:
    """Returns a pint quantity. Only a unit may come without a number."""
    import pint

    is_unit = kind.endswith("unit")
    if isinstance(value, pint.Quantity):
        return value
    if isinstance(value, pint.Unit) and is_unit:
        return 1.0 * value
    if not isinstance(value, str):
        _refuse(value, kind, "has no unit")
    text = " ".join(value.replace("\u2212", "-").split())
    if len(text) > MAX_LENGTH:
        _refuse(value, kind, f"is longer than {MAX_LENGTH} characters")
    if "," in text:
        _refuse(value, kind, "has a comma, which is ambiguous")
    match = _QUANTITY.fullmatch(text)
    if match is None or not (match["number"] or is_unit):
        _refuse(value, kind, "is not one number followed by a unit")
    above, below = match["unit"], match["per"] or match["inverse"]
    if not (above or below):
        _refuse(value, kind, "has no unit")
    try:
        unit = _unit(above) / _unit(below)
        return _registry().Quantity(float(match["number"] or 1), unit)
    except (pint.PintError, ValueError):
        _refuse(value, kind, "has an unknown unit (case matters)")


def _unit(name: str | None) -> Any:
    return _registry().Unit(_SPELLINGS.get(name or "", name or ""))


def _convert(value: Any, kind: str, unit: str) -> float:
    return _magnitude(_quantity(value, kind), unit, value, kind)


def _magnitude(quantity: Any, unit: str, value: Any, kind: str) -> float:
    import pint

    try:
        number = float(quantity.m_as(unit))
    except pint.PintError:
        _refuse(value, kind, f"has a unit of another kind ({quantity.units:D})")
    except (TypeError, ValueError, OverflowError):
        _refuse(value, kind, "is not one real number")
    if not math.isfinite(number):
        _refuse(value, kind, "is not finite")
    return number


def _angular(quantity: Any, value: Any, kind: str) -> float:
    # pint takes both Hz and rad/s for 1/s, so the unit's name has to decide on the 2 pi.
    per_second = _magnitude(quantity, "1/second", value, kind)
    if dict(quantity.to_root_units().unit_items()).get("radian") == 1:
        return per_second
    if re.fullmatch("[a-z]*hertz", f"{quantity.units:D}"):
        return math.tau * per_second
    _refuse(value, kind, "could count cycles or radians")


def _positive(number: float, value: Any, kind: str) -> float:
    if number <= 0:
        _refuse(value, kind, "is not positive")
    return number
