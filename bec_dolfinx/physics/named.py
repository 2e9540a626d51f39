"""A model's keywords with the user's named parameters put in, and the record of where they were."""

import re
from collections.abc import Mapping
from typing import Any

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.names import NO_FORMULAS, Names, read_names
from bec_dolfinx.inputs.ramp import Ramp
from bec_dolfinx.physics.terms import ENTRIES, PARAMETERS, parameters_of_kind

# What `over` means already.
_VARIED = re.compile(
    r"kappa|atoms|mu|mu_above_bottom|scattering_length|coupling_factor|temperature"
    r"|(gamma|trap)_[xyz]+|(coupling|scattering_length|mass|fraction|atoms|power)_\d+"
)
# The keywords that say what another one means.
_COMPANIONS = {
    **dict.fromkeys(("potential", "potentials", *parameters_of_kind("text")), ("energy_unit",)),
    "components": ("energy_unit", "atoms", "fractions", "species", "mass", "trap", "frozen"),
}


def with_names(
    keywords: dict[str, Any], given: Any, units: dict[str, Any] | None
) -> dict[str, Any]:
    """The keywords with values in place of names, and with `named`. See `read_names`."""
    earlier = keywords.get("named") or Names()
    names = read_names(given, earlier, units)
    for name in given:
        in_term = any(
            keywords.get(key) and name in PARAMETERS[key].symbols
            for key in parameters_of_kind("text")
        )
        if in_term or _VARIED.fullmatch(name) or name in PARAMETERS or name in ENTRIES:
            raise InputError(
                f"the name {name} has its own meaning here: give the parameter another"
            )
    using = {k: v for k, v in keywords.items() if k not in NO_FORMULAS and names.used_in(v)}
    beside = {other: keywords.get(other) for key in using for other in _COMPANIONS.get(key, ())}
    if any(isinstance(value, Ramp) for value in names.values.values()):
        beside["time_unit"] = keywords.get("time_unit")
    written = earlier.written | {k: v for k, v in beside.items() if v is not None} | using
    return keywords | names.put_in(using) | {"named": Names(names.values, written)}


def rewritten(names: Names, given: Any) -> dict[str, Any]:
    """The keywords, as they were written, that new values of some parameters change."""
    changed = set(given) if isinstance(given, Mapping) else set()
    keys = [
        k for k, v in names.written.items() if k not in NO_FORMULAS and names.used_in(v) & changed
    ]
    keys += [other for key in keys for other in _COMPANIONS.get(key, ())]
    return {key: value for key, value in names.written.items() if key in keys}


def without(names: Names, keys: Any) -> Names:
    """The names of a model in which these keywords no longer hold as they were written."""
    return Names(names.values, {k: v for k, v in names.written.items() if k not in keys})
