"""A result as a list of quantities, and the forms that it is written in: JSON, CSV and text.

Each form exists in the model's units and in the laboratory's, so that every number has its error
bar in both.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bec_dolfinx.digits import supported, with_error
from bec_dolfinx.inputs.units import BOLTZMANN, HBAR

# The dimension of each quantity that has one. A frequency is an energy that has no temperature.
_DIMENSIONS = {
    **dict.fromkeys(("mu", "energy"), "energy"),
    **dict.fromkeys(("omega", "critical_rotation"), "frequency"),
    **dict.fromkeys(("rms", "centre"), "length"),
    "time": "time",
}
# For each dimension, its laboratory units in JSON, and those for people to read.
_IN_JSON = {"energy": ("Hz", "nK"), "frequency": ("Hz",), "length": ("m",), "time": ("s",)}
_TO_READ = _IN_JSON | {"length": ("um",), "time": ("ms",)}
# For each of those, the entry of a result's `lab` that has the model's unit, and a factor on that.
_SIZES = {
    "Hz": ("energy_unit_hz", 1.0),
    "nK": ("energy_unit_hz", 1e9 * math.tau * HBAR / BOLTZMANN),
    "m": ("length_unit_m", 1.0),
    "um": ("length_unit_m", 1e6),
    "s": ("time_unit_s", 1.0),
    "ms": ("time_unit_s", 1e3),
}
# A result's entry `lab`, which holds the sizes of the model's units.
Lab = Mapping[str, Any]


@dataclass(frozen=True)
class Quantity:
    """One result.

    Attributes:
        value, error: Each is a number or a sequence of them, such as one for each axis. The error
            is None if it is not known, or if the value is a count or a description.
        dimension: "energy", "frequency", "length" or "time"; empty if there is none.
        unit: The laboratory unit that it is in; empty for the model's.
    """

    name: str
    value: Any
    error: Any = None
    dimension: str = ""
    unit: str = ""

    def times(self, factor: float) -> "Quantity":
        """The quantity with its value and its error multiplied by a number."""
        value, error = (
            x if x is None else np.multiply(x, factor).tolist() for x in (self.value, self.error)
        )
        return replace(self, value=value, error=error)

    def in_unit(self, unit: str, lab: Lab) -> "Quantity":
        """The quantity in a laboratory unit."""
        key, factor = _SIZES[unit]
        return replace(self.times(lab[key] * factor), unit=unit)

    def readable(self, lab: Lab | None) -> "Quantity":
        """The quantity in its first laboratory unit for people, if it has one."""
        return self.in_unit(_TO_READ[self.dimension][0], lab) if lab and self.dimension else self

    def by_axis(self, separator: str) -> list["Quantity"]:
        """A quantity for each Cartesian axis, such as rms_x; one number is itself."""
        if np.ndim(self.value) == 0:
            return [self]
        parts = zip("xyz", self.value, self.error or [None] * 3, strict=False)
        return [
            replace(self, name=f"{self.name}{separator}{a}", value=v, error=e) for a, v, e in parts
        ]

    @property
    def text(self) -> str:
        """The value with its error and its unit, such as "1.50 +- 0.02 um"."""
        numbers = ", ".join(with_error(each.value, each.error) for each in self.by_axis(" "))
        return f"{numbers} {self.unit}".rstrip()

    @property
    def digits(self) -> str:
        """The value with only the digits that its error supports."""
        return " ".join(supported(each.value, each.error) for each in self.by_axis(" "))


def quantities_of(report: Mapping[str, Any], *names: str) -> list[Quantity]:
    """The quantities of these names that a result has, from its numbers as JSON holds them."""
    errors = report.get("error") or {}
    return [
        Quantity(name, report[name], errors.get(name), _DIMENSIONS.get(name, ""))
        for name in names
        if report.get(name) is not None
    ]


def measured_in(report: Mapping[str, Any]) -> list[Quantity]:
    """A quantity for each of the user's measures in a result."""
    errors = (report.get("error") or {}).get("measured", {})
    return [
        Quantity(name, mean, errors.get(name)) for name, mean in report.get("measured", {}).items()
    ]


def as_json(quantities: Iterable[Quantity], lab: Lab | None = None) -> dict[str, Any]:
    """The values by their keys, and the errors under "error"; with `lab`, in its units."""
    named: dict[str, Quantity] = {}
    for each in quantities:
        units = _IN_JSON.get(each.dimension, ()) if lab else ()
        converted = {f"{each.name}_{unit.lower()}": each.in_unit(unit, lab or {}) for unit in units}
        named |= converted or {each.name: each}
    errors = {name: each.error for name, each in named.items() if each.error is not None}
    return {name: each.value for name, each in named.items()} | {"error": errors or None}


def as_cells(
    quantities: Iterable[Quantity], suffix: str = "", lab: Lab | None = None
) -> dict[str, Any]:
    """The cells of a CSV row by their columns; with `lab`, those in its units."""
    cells = {}
    for each in (part for whole in quantities for part in whole.readable(lab).by_axis("_")):
        if lab:
            cells[f"{each.name}{suffix}_{each.unit.lower()}".rstrip("_")] = each.value
        else:
            cells |= {f"{each.name}{suffix}": each.value, f"{each.name}{suffix}_error": each.error}
    return cells


def as_lines(quantities: Iterable[Quantity], lab: Lab | None = None) -> list[str]:
    """A line of text for each number; with `lab`, in all of its units."""
    lines = []
    for each in (part for whole in quantities for part in whole.by_axis(" ")):
        units = _TO_READ.get(each.dimension, ()) if lab else ()
        forms = [each.in_unit(unit, lab or {}).text for unit in units] or [each.text]
        lines.append(" = ".join([each.name.replace("_", " "), *forms]))
    return lines
