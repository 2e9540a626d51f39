"""The units that text may name, and their sizes in SI units."""

import math
import re
from typing import NamedTuple

from bec_dolfinx.inputs.encodings import TO_ASCII

_PREFIXES = {
    **{"y yocto": 1e-24, "z zepto": 1e-21, "a atto": 1e-18, "f femto": 1e-15, "p pico": 1e-12},
    **{"n nano": 1e-9, "u micro": 1e-6, "m milli": 1e-3, "c centi": 1e-2, "d deci": 1e-1},
    **{"k kilo": 1e3, "M mega": 1e6, "G giga": 1e9, "T tera": 1e12},
}
# CODATA 2022, and not SciPy's, which change with its version: the fingerprint of a saved sweep or
# run depends on the first twelve digits of each.
PLANCK, BOLTZMANN = 6.62607015e-34, 1.380649e-23
LIGHT_SPEED = 299792458.0
HBAR, MU_0, BOHR_MAGNETON = PLANCK / math.tau, 1.25663706127e-06, 9.2740100657e-24
BOHR, DALTON, HARTREE = 5.291772105438828e-11, 1.66053906892e-27, 4.3597447222059776e-18
_WITH_PREFIX = {
    "m meter metre": ("length", 1.0),
    "g gram": ("mass", 1e-3),
    "Da dalton": ("mass", DALTON),
    "s sec second": ("time", 1.0),
    "Hz hertz": ("cycle frequency", 1.0),
    "rad radian": ("angle", 1.0),
    "K kelvin": ("temperature", 1.0),
    "J joule": ("energy", 1.0),
    "W watt": ("power", 1.0),
    "T tesla": ("field", 1.0),
    "G gauss": ("field", 1e-4),
    "eV electronvolt electron_volt": ("energy", 1.602176634e-19),
}
_WITHOUT_PREFIX = {
    "a0 a_0 aB a_B a_b bohr Bohr a_bohr a_Bohr bohr_radius": ("length", BOHR),
    "atomic_unit_of_length a_u_length": ("length", BOHR),
    "\u00c5 \u212b angstrom Angstrom": ("length", 1e-10),
    "micron": ("length", 1e-6),
    "fermi": ("length", 1e-15),
    "u amu m_u unified_atomic_mass_unit atomic_mass_constant": ("mass", DALTON),
    "m_p proton_mass": ("mass", 1.67262192595e-27),
    "m_n neutron_mass": ("mass", 1.67492750056e-27),
    "m_e electron_mass": ("mass", 9.1093837139e-31),
    "hz": ("cycle frequency", 1.0),
    "khz KHz": ("cycle frequency", 1e3),
    "cycle turn revolution": ("angle", math.tau),
    "au": ("polarisability", 1.0),
    "erg": ("energy", 1e-7),
    "E_h Eh hartree": ("energy", HARTREE),
    "Ry rydberg": ("energy", HARTREE / 2),
}

_NAME = r"[A-Za-z\u00b5\u03bc\u00c5\u212b][A-Za-z_]*[0\u2080]?"
_PER = rf"(?:(?<= )1)? ?/ ?(?P<per>{_NAME})|[ *]?(?P<inverse>s)(?:(?:\^|\*\*)?-1|\u207b\u00b9)"
_ENDING = re.compile(rf"(?P<number>.*?) ?\*? ?(?P<unit>(?P<name>{_NAME})?(?:{_PER})?)")
LOSS_UNIT = re.compile(
    r"((?:[cu\u00b5\u03bc])?m)(?:(?:\^|\*\*)?6|\u2076)"
    r"(?: ?/ ?s|[ *]?s(?:(?:\^|\*\*)?-1|\u207b\u00b9))$"
)
# A formula may end in these, so they are never taken for a unit.
_IN_FORMULAS = {"x", "y", "z", "r", "rho", "t", "pi", "e", "inf", "nan"}


class Unit(NamedTuple):
    """What a unit measures, and its size in SI units."""

    kind: str
    size: float


def _table() -> dict[str, Unit]:
    units: dict[str, Unit] = {}
    for names, (kind, size) in _WITH_PREFIX.items():
        for prefixes, factor in _PREFIXES.items():
            for prefix in prefixes.split():
                units |= {prefix + name: Unit(kind, factor * size) for name in names.split()}
    for names, unit in (_WITH_PREFIX | _WITHOUT_PREFIX).items():
        units |= dict.fromkeys(names.split(), Unit(*unit))
    # Words have a plural, and symbols have none: "ms" is no number of metres.
    return {f"{name}s": unit for name, unit in units.items() if len(name) > 3} | units


_UNITS = _table()


def split_unit(text: str) -> tuple[str, str]:
    """The number or formula, and the word after it that stands for a unit; either may be empty."""
    text = " ".join(text.translate(TO_ASCII).split())
    # No unit is longer, and the search takes the square of the length.
    start, end = text[:-64], text[-64:]
    if loss := LOSS_UNIT.search(end):
        return start + end[: loss.start()].rstrip(" *"), loss[0]
    match = _ENDING.fullmatch(end)
    assert match is not None
    below = match["per"] or match["inverse"]
    if match["name"] in _IN_FORMULAS and below and below not in _IN_FORMULAS:
        return start + end[: match.end("name")], end[match.end("name") :].strip()  # as in pi/s
    if {match["name"], below} & _IN_FORMULAS or re.fullmatch("[eE]0", match["unit"]):
        return text, ""
    return start + match["number"], match["unit"].strip()


def find_unit(text: str) -> Unit | None:
    """The unit that `split_unit` found, or None if it is not in the list."""
    if LOSS_UNIT.fullmatch(text):
        return None
    match = _ENDING.fullmatch(re.sub("[\u00b5\u03bc]", "u", text).replace("\u2080", "0"))
    assert match is not None
    above = _UNITS.get(match["name"]) if match["name"] else Unit("", 1.0)
    if not (per := match["per"] or match["inverse"]):
        return above
    below = _UNITS.get(per)
    if above is None or below is None or below.kind != "time" or above.kind not in ("", "angle"):
        return None
    return Unit("angular frequency" if above.kind else "rate", above.size / below.size)


def split_last_unit(text: str) -> tuple[str, str]:
    """The formula, and any unit that stands after it with no operator between them."""
    formula, unit = split_unit(text)
    before = text[: text.rfind(unit)].rstrip() if unit else ""
    if re.search(r"(?<!\band)(?<!\bor)(?<!\bnot)(?<=[\w).])$", before[-5:]) and (
        find_unit(unit) or LOSS_UNIT.fullmatch(unit)
    ):
        return formula, f" {unit}"
    return text, ""
