"""A user's values for the parameters of terms, checked."""

import difflib
import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks, quantities
from bec_dolfinx.inputs.expression import Expression
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.inputs.units import split_last_unit
from bec_dolfinx.inputs.value_lists import listed
from bec_dolfinx.physics.laboratory import varying_quantity
from bec_dolfinx.physics.laboratory_units import Laboratory
from bec_dolfinx.physics.terms import ENTRIES, PARAMETERS, RELEASED, TERMS, parameters_of_kind
from bec_dolfinx.physics.terms.term import Parameter, Term
from bec_dolfinx.physics.terms.user_term import UserTerm

logger = logging.getLogger(__name__)

# Past this, squares and cubes of a parameter leave the range of floats.
LARGEST = 1e30
FREQUENCIES, LENGTHS = parameters_of_kind("frequency"), parameters_of_kind("length")
# A user's term may not take these names, which results and models already use.
_TAKEN_NAMES = re.findall(r"\w+", "kinetic potential mu energy status dofs seconds note problem")
_OF_THE_DOMAIN = ("box", "walls", "periodic", "mesh", "tol", "winding", "initial", "time")
_TAKEN_PARAMETERS = re.findall(
    r"\w+",
    """gamma atoms scattering_length trap dim lab terms gravity energies error phi0 rms centre
    symmetry axes box boundary periodic degree tol excited winding metastable trap_depth
    x y z psi density file allow_pickle couplings fractions masses potentials components
    scattering_lengths minima arrangement angular_momentum vortices droplets contrast""",
)


def in_model_units(
    values: Mapping[str, Any], lab: Laboratory, length: float | None, energy: float | None
) -> dict[str, Any]:
    """Parameters that were given in laboratory units.

    Args:
        length, energy: The user's units in the model's, if they are given.
    """
    found = {name: value for name, value in values.items() if value is not None}
    for name, value in found.items():
        written = PARAMETERS.get(ENTRIES.get(name, name), Parameter())
        if name in FREQUENCIES:
            found[name] = _frequency(name, value, written, lab, length)
        elif written.unit:
            found[name] = in_unit(written.unit, value)
        elif written.length_power and length is None:
            raise InputError(f"{name} is written in the length unit: give length_unit, such as um")
        elif name in PARAMETERS and written.each:
            found[name] = _in_other_length(
                _value(name, value, written), length or 1.0, written.length_power
            )
        elif written.length_power:
            found[name] = _in_other_length(
                number_or_function(name, value), length or 1.0, written.length_power
            )
    for kind in (kind for kind in TERMS if kind.declared().keys() & found):
        found |= kind.from_laboratory(found, lab, length, energy)
    return found


def in_unit(unit: str, value: Any) -> float:
    """A user's quantity as a number of "nm" or of "G"."""
    size = (
        quantities.length(value) * 1e9 if unit == "nm" else quantities.of_kind(value, "field") * 1e4
    )
    return float(f"{size:.15g}")


def _frequency(
    name: str, value: Any, written: Parameter, lab: Laboratory, length: float | None
) -> float | Profile:
    if not written.varies or (varying := varying_quantity(value, name, "10*x", "Hz")) is None:
        return quantities.hertz(value) / lab.energy_unit_hz
    if length is None:
        raise InputError(f"{name} depends on position: give length_unit, such as um")
    return Profile(
        name, varying[0], length, quantities.hertz(f"1 {varying[1]}") / lab.energy_unit_hz
    )


def rescaled_terms(terms: tuple[Term, ...], old: Laboratory, new: Laboratory) -> tuple[Term, ...]:
    """The further terms of one experiment, for another atom number or length unit."""
    atoms, shrink = new.atoms / old.atoms, old.length_unit_m / new.length_unit_m
    if atoms == shrink == 1 and not old.atoms_left_out:
        return terms
    found = tuple(
        _in_other_unit(t, shrink) if t.linear else t.rescaled(atoms, shrink, old.dim) for t in terms
    )
    pairs = zip(terms, found, strict=True)
    fixed = [
        term.name for term, other in pairs if not (term is other or term.linear or term.has_units)
    ]
    if fixed and old.atoms_left_out:
        raise InputError(
            f"the numbers of the term {fixed[0]} hold the atom number, which is to vary: give "
            "atoms too, as the number that they are written for"
        )
    return found


def warn_of_bare_numbers(model: Any, given: Any) -> None:
    """Say how the further terms' numbers are read in laboratory units, unless they were before."""
    earlier = given if isinstance(given, list | tuple) else ()
    for term in model.terms:
        if not (
            term.linear or term.has_units or term in earlier or "auto" in term.parameters.values()
        ):
            logger.warning(
                "the term %s has no units: its numbers are read for %.6g atoms and the length "
                "unit %.6g um. A sweep does not work them out again from a scattering length",
                *(term.name, model.lab.atoms, model.lab.length_unit_m * 1e6),
            )


def read_terms(given: Any, values: Mapping[str, Any], components: int) -> tuple[Term, ...]:
    """The terms and functions that were given, and the terms that these keywords name."""
    items = [given] if callable(given) or not isinstance(given, Iterable) else list(given)
    terms = [
        each if isinstance(each, Term) else _user_term(each, items[:i])
        for i, each in enumerate(items)
    ]
    values = {name: value for name, value in values.items() if value is not None}
    for kind in TERMS:
        named = kind.declared().keys() & {ENTRIES.get(name, name) for name in values}
        named -= {name for term in terms for name in term.parameters}
        if named and not any(isinstance(term, kind) for term in terms):
            _require_size(kind, named)
            defaults = {n: () if p.each else p.default for n, p in kind.declared().items()}
            terms.append(kind(**{name: values.get(name, v) for name, v in defaults.items()}))
    declared = (
        each
        for t in terms
        for each in (dict.fromkeys(t.parameters, Parameter()) | t.declared()).items()
    )
    known = [entry for name, each in declared for entry in (name, *each.entries(name))]
    for name in values.keys() - known:
        if name in _OF_THE_DOMAIN:
            raise InputError(f"{name} is not a parameter of the model: give it to solve or evolve")
        options = [*known, *(name for kind in TERMS for name in kind.declared()), "potential"]
        nearest = difflib.get_close_matches(name, options, 1, 0)[0]
        raise InputError(f"{name} is not a parameter of the model: did you mean {nearest}?")
    for names in (known, [term.name for term in terms]):
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"two terms use the name {twice[0]}: rename one")
    return tuple(_checked(term, values, components) for term in terms)


def number_or_function(name: str, value: Any, label: str | None = None) -> float | Profile:
    """A number, or a formula or callable of position, which errors call by `label`."""
    if isinstance(value, Profile):
        return value
    if isinstance(value, str):
        try:
            float(value)
        except ValueError:
            if not Expression(value, 3).is_constant:
                return Profile(label or name, value)
    elif callable(value):
        return Profile(label or name, value)
    return bounded_number(name, value)


def bounded_number(name: str, value: Any) -> float:
    """A number whose square and cube are finite."""
    number = checks.number(name, value)
    if abs(number) > LARGEST:
        raise InputError(f"{name} = {number:g} is out of range: give one within {LARGEST:g}")
    return number


def _require_size(kind: type[Term], given: set[str]) -> None:
    """Refuse a direction or an optional list that is given without the term's other parameters."""
    declared = kind.declared()
    if all(
        p.kind == "direction" or (p.optional and not p.unit)
        for p in map(declared.__getitem__, given)
    ):
        what = "the direction" if declared[min(given)].kind == "direction" else "a property"
        raise InputError(f"{min(given)} is {what} of {kind.noun}: give {next(iter(declared))} too")


def _direction(name: str, value: Any) -> tuple[float, ...]:
    parts = tuple(bounded_number(name, part) for part in checks.one_to_three(name, value))
    if len(parts) != 3 or not any(parts):
        raise InputError(f"{name} is no direction: give x, y and z, such as 1 0 0")
    # The cosine of a right angle should not cost a symmetry.
    return tuple(0.0 if abs(p) < 1e-15 * max(map(abs, parts)) else p for p in parts)


def _in_other_unit(term: Term, shrink: float) -> Term:
    """A linear term, for a length unit that is so many times shorter."""
    own = {
        name: _in_other_length(
            term.parameters[name], shrink, -2 if each.kind == "frequency" else each.length_power
        )
        for name, each in term.declared().items()
        if each.kind == "frequency" or each.length_power
    }
    return term.with_parameters(**own).in_length_unit(shrink)


def _in_other_length(value: Any, shrink: float, power: int) -> Any:
    if isinstance(value, tuple):
        return tuple(_in_other_length(each, shrink, power) for each in value)
    if isinstance(value, Profile):
        return replace(value, length=value.length * shrink, height=value.height / shrink**-power)
    return value / shrink**-power


def _user_term(function: Any, earlier: list[Any]) -> UserTerm:
    term = UserTerm.of(function)
    if term.name == "term" and earlier:  # a lambda has no name of its own
        term = replace(term, title=f"term_{len(earlier) + 1}")
    built_in = [name for kind in TERMS[:RELEASED] for name in (kind.name, *kind.declared())]
    built_in = [name for name in built_in if not PARAMETERS.get(name, Parameter()).optional]
    clashes = {term.name} & {*_TAKEN_NAMES, *built_in}
    clashes |= term.parameters.keys() & {*_TAKEN_NAMES, *_TAKEN_PARAMETERS, *built_in}
    if clashes:
        raise InputError(f"the name {min(clashes)} in the term {term.name} is taken: give another")
    return term


def _checked(term: Term, values: Mapping[str, Any], components: int) -> Term:
    read: dict[str, Any] = {}
    for name in term.declared() | term.parameters:
        written = term.declared().get(name, Parameter(kind="position"))
        value = values.get(name, term.parameters.get(name, ()))
        if written.each:
            value = _with_entries(name, _as_list(name, value, written), written, values, components)
        read[name] = _value(name, value, written)
    return term.with_parameters(**read)


def _as_list(name: str, value: Any, written: Parameter) -> list[Any]:
    items = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    return items if written.kind == "position" else listed(name, items)


def _with_entries(
    name: str, items: list[Any], written: Parameter, values: Mapping[str, Any], components: int
) -> list[Any]:
    """A list with those of its entries replaced that keywords name."""
    for index, entry in enumerate(written.entries(name)):
        if entry in values:
            count = max(index + 1, components * (written.each == "component"))
            items += [written.default] * (count - len(items))
            items[index] = values[entry]
    if written.each == "component" and components and len(items) not in (0, components):
        raise InputError(
            f"{name} has {len(items)} value{'s' * (len(items) > 1)}, and the gas {components} "
            f"component{'s' * (components > 1)}: give one for each"
        )
    if not (items or written.optional):
        raise InputError(f"{name} has no values: give one for each {written.each}")
    return items


def _value(name: str, value: Any, written: Parameter) -> Any:
    if written.each:
        return tuple(
            _value(name, each, replace(written, each="")) for each in _as_list(name, value, written)
        )
    if isinstance(value, str) and value.strip().lower() in written.words:
        return value.strip().lower()
    if written.optional and isinstance(value, tuple) and not value:
        return value
    if written.kind == "whole":
        return checks.whole(name, value, 0, 99)
    if written.kind == "direction":
        return _direction(name, value)
    if (written.kind == "length" or written.unit or written.varies) and _has_unit(value):
        mend = "a species" if written.unit else "a number"
        raise InputError(
            f"{name} = {value} has a unit, and this model is dimensionless: give {mend}"
        )
    if written.kind == "text":
        return value if isinstance(value, str) else repr(value)
    varies = written.kind == "position" or written.varies
    return (number_or_function if varies else bounded_number)(name, value)


def _has_unit(value: Any) -> bool:
    return bool(split_last_unit(value)[1]) if isinstance(value, str) else quantities.has_unit(value)
