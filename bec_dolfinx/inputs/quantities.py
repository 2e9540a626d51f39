"""Turns quantities such as ``5.1nm`` and ``2*pi*10Hz``, or pint's own, into SI numbers."""

import logging
import math
import re
import sys
from typing import Any, NoReturn

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.expression import MAX_LENGTH as MAX_FORMULA
from bec_dolfinx.inputs.expression import constant
from bec_dolfinx.inputs.units import BOLTZMANN, HBAR, LOSS_UNIT, PLANCK, find_unit, split_unit

logger = logging.getLogger(__name__)

MAX_LENGTH = 80  # characters: more than a full-precision number and a unit's full name

_EXAMPLES = {
    "length": "5.1nm or 100a0",
    "mass": "87u or 1.44e-25kg",
    "frequency": "10Hz, 2*pi*10Hz or 62.8rad/s",
    "time": "30ms",
    "temperature": "80nK",
    "cross-section": "2.9e-13m^2 or 0.29um^2",
    "power": "100mW",
    "field": "0.2G or 20uT",
    "polarisability": "687.3au, in atomic units",
    "loss": "1e-29cm^6/s",
    "length unit": "um or 0.5um",
    "time unit": "ms",
    "energy unit": "Hz, nK or recoil(1064nm)",
}
_PINT_UNITS = {"length": "meter", "mass": "kilogram", "energy": "joule", "rate": "1/second"}
_PINT_UNITS |= {"time": "second", "power": "watt", "field": "tesla"}
_PI = r"(?:(?:np|numpy|math)\.)?(?:pi|\u03c0)"
_TIMES = "*\u00d7\u00b7\u22c5"
# Not after / or beside a power, where 2pi and 2*pi would differ.
_TWO_PI = re.compile(
    rf"(?:^|(?<=[({_TIMES}])(?<!\*\*)) ?2(?:\.0*)? ?[{_TIMES}]? ?{_PI}"
    r"(?! ?(?:\^|\*\*))(?: ?x)?"
)


def has_unit(value: Any) -> bool:
    """Whether a value is a pint quantity, or text that ends in what may be a unit."""
    return bool(split_unit(value)[1]) if isinstance(value, str) else hasattr(value, "units")


def length(value: Any) -> float:
    """Returns a length of either sign, such as ``5.1nm`` or ``-27a0``, in metres."""
    return _read(value, "length", "length")[1]


def mass(value: Any) -> float:
    """Returns a mass, such as ``87u`` or ``1.44e-25kg``, in kilograms."""
    return _positive(_read(value, "mass", "mass")[1], value, "mass")


def angular_frequency(value: Any) -> float:
    """Returns omega in rad/s, which is 2 pi 10 for ``10Hz``, ``2pi*10Hz`` and ``2pi*10rad/s``."""
    omega = _read(value, "frequency", "angular frequency")[1]
    if omega < 0:
        _refuse(value, "frequency", "is negative")
    return omega


def hertz(value: Any) -> float:
    """Returns a frequency of either sign in Hz. Only 0 needs no unit."""
    if not has_unit(value) and str(value).strip() in ("0", "0.0"):
        return 0.0
    return float(f"{_read(value, 'frequency', 'angular frequency')[1] / math.tau:.15g}")


def length_unit(text: Any) -> float:
    """Returns the metres in one unit, such as ``um`` or ``0.5um``."""
    return _positive(_read(text, "length unit", "length")[1], text, "length unit")


def seconds(value: Any, name: str = "time") -> float:
    """Returns a time such as ``30ms``, or a "time unit" such as ``ms``, in seconds."""
    return _positive(_read(value, name, "time")[1], value, name)


def of_kind(value: Any, kind: str) -> float:
    """Returns a "power" in watts, a "field" in tesla, or a "polarisability" in atomic units."""
    return _read(value, kind, kind)[1]


def nanokelvin(value: Any) -> float:
    """Returns a temperature, which may be 0."""
    if not 0 <= (kelvin := of_kind(value, "temperature")) <= 1e-3:
        _refuse(value, "temperature", "is not from 0 to 1 mK")
    return float(f"{kelvin * 1e9:.15g}")


def area(value: Any) -> float:
    """Returns the square metres of a cross-section."""
    if not (
        match := re.fullmatch(
            r"(.*?)\s*([a-z\u00b5\u03bc]*m)\s*(?:(?:\^|\*\*)?2|\u00b2)\s*", str(value)
        )
    ):
        _refuse(value, "cross-section", "is no area")
    return _positive(length(f"{match[1]} m") * length(f"1 {match[2]}") ** 2, value, "cross-section")


def loss_rate(value: Any) -> float:
    """Returns a three-body loss coefficient, such as ``1e-29cm^6/s``, in cm^6/s."""
    if hasattr(value, "units") and _measures(value, "cm^6/s"):
        return float(value.m_as("cm^6/s"))
    if str(value).strip() in ("0", "0.0"):
        return 0.0
    formula, unit = split_unit(value) if isinstance(value, str) else ("", "")
    if not formula or not (match := LOSS_UNIT.fullmatch(unit)):
        _refuse(value, "loss", "is no number with a unit of three-body loss")
    try:
        return constant(formula) * (100 * length_unit(match[1])) ** 6
    except InputError as error:
        _refuse(value, "loss", f"is not one number followed by a unit ({error})")


def energy_unit(text: Any, mass_kg: float | None = None) -> float:
    """Returns the joules in one unit.

    It is an energy, a frequency (times h), a temperature (times k_B), or for atoms of a given
    mass the recoil energy of a wavelength, as in ``recoil(1064nm)``.
    """
    name = "energy unit"
    if mass_kg and (recoil := re.fullmatch(r"\s*recoil\s*\((.*)\)\s*", str(text))):
        momentum = PLANCK / _positive(length(recoil[1]), text, name)
        return _positive(momentum * momentum / (2 * mass_kg), text, name)
    joules = {"energy": 1.0, "angular frequency": HBAR, "temperature": BOLTZMANN}
    kind, size = _read(text, name, *joules)
    return _positive(joules[kind] * size, text, name)


def _refuse(value: Any, name: str, cause: str) -> NoReturn:
    shown = " ".join(str(value).split())[:MAX_LENGTH]
    raise InputError(f"the {name} {shown!r} {cause}; write it like {_EXAMPLES[name]}") from None


def _read(value: Any, name: str, *kinds: str) -> tuple[str, float]:
    """What a quantity measures, which must be one of these kinds, and its size in SI units."""
    kind, size = (_from_text if isinstance(value, str) else _from_pint)(value, name)
    if kind == "cycle frequency":
        kind, size = "angular frequency", math.tau * size
    if kind == "rate" and "angular frequency" in kinds:
        _refuse(value, name, "could count cycles or radians")
    if kind not in kinds:
        _refuse(value, name, f"has a unit of another kind ({kind})")
    if not math.isfinite(size):
        _refuse(value, name, "is not finite")
    return kind, size


def _from_text(text: str, name: str) -> tuple[str, float]:
    if len(" ".join(text.split())) > (MAX_FORMULA if "(" in text else MAX_LENGTH):
        _refuse(text, name, f"is longer than {MAX_LENGTH} characters")
    if "," in text and "(" not in text:
        _refuse(text, name, "has a comma, which is ambiguous")
    formula, word = split_unit(text)
    formula = _with_plain_pi(formula)
    if not word:
        _refuse(text, name, "has no unit")
    if (unit := find_unit(word)) is None:
        _refuse(text, name, f"has an unknown unit, {word} (case matters)")
    if not formula and not name.endswith("unit"):
        _refuse(text, name, "is not one number followed by a unit")

    def number(two_pi: str) -> float:
        written = _TWO_PI.sub(two_pi, formula or "1")
        try:
            return constant(re.sub(rf"({re.escape(two_pi)}\)?) ?(?=[\w.(])", r"\1*", written))
        except InputError as error:
            _refuse(text, name, f"is not one number followed by a unit ({error})")

    whole = number("(2*pi)")
    if unit.kind not in ("cycle frequency", "rate") or not re.search(_PI, formula):
        return unit.kind, whole * unit.size
    # A written 2 pi makes this omega already, whatever the unit is called.
    cycles, rest = number("(1.0)"), _TWO_PI.sub("", formula)
    is_factor = math.isclose(whole, math.tau * cycles, rel_tol=1e-14)
    if not is_factor or re.search(_PI, rest) or not re.search(r"\d", rest):
        _refuse(text, name, "could count cycles or radians, as its pi is not 2*pi times a number")
    return "cycle frequency", cycles * unit.size


def _with_plain_pi(formula: str) -> str:
    """In a function's argument, as in sin(2*pi*t), pi says nothing of cycles or radians."""
    in_call = [False]

    def replaced(match: re.Match[str]) -> str:
        if match[0].endswith("("):
            in_call.append(in_call[-1] or len(match[0]) > 1)
        elif match[0] == ")":
            in_call[1:] = in_call[1:-1]
        elif in_call[-1]:
            return f"({math.pi!r})"
        return match[0]

    return re.sub(rf"{_PI}|(?:[a-z]{{2,}}\d* ?)?\(|\)", replaced, formula)


def _from_pint(value: Any, name: str) -> tuple[str, float]:
    pint: Any = sys.modules.get("pint")  # whoever has a quantity has imported it
    if pint and isinstance(value, pint.Unit) and name.endswith("unit"):
        value = 1.0 * value
    if not (pint and isinstance(value, pint.Quantity)):
        _refuse(value, name, "has no unit")
    word = f"{value.units:D}"
    units = _PINT_UNITS | ({"temperature": "kelvin"} if word.endswith("kelvin") else {})
    kind = next((kind for kind, unit in units.items() if _measures(value, unit)), None)
    if kind is None:
        _refuse(value, name, f"has a unit of another kind ({word})")
    try:
        size = float(value.m_as(units[kind]))
    except (TypeError, ValueError, OverflowError):
        _refuse(value, name, "is not one real number")
    # pint takes both Hz and rad/s for 1/s, so the unit's name has to decide on the 2 pi.
    if kind == "rate" and dict(value.to_root_units().unit_items()).get("radian") == 1:
        return "angular frequency", size
    if not re.fullmatch("[a-z]*hertz", word):
        return kind, size
    cycles = size / math.tau
    if cycles and math.isclose(cycles, float(f"{cycles:.6g}"), rel_tol=1e-14):
        logger.warning(
            "pint has multiplied out a 2 pi, so the frequency is read as %g Hz: leave the 2 pi "
            "out if you meant %g Hz",
            size,
            cycles,
        )
    return "cycle frequency", size


def _measures(quantity: Any, unit: str) -> bool:
    """pint's own checks follow its contexts, and "sp" lets a frequency pass for a length."""
    return bool(quantity.dimensionality == type(quantity)(1, unit).dimensionality)


def _positive(number: float, value: Any, name: str) -> float:
    if not 0 < number < math.inf:
        _refuse(value, name, "is not finite" if number > 0 else "is not positive")
    return number
