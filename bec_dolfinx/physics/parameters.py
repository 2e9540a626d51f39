"""A user's values for the parameters of terms, checked."""

import difflib
import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks, quantities
from bec_dolfinx.inputs.expression import Expression
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.physics.laboratory_units import Laboratory
from bec_dolfinx.physics.terms import TERMS, parameters_of_kind
from bec_dolfinx.physics.terms.term import Parameter, Term
from bec_dolfinx.physics.terms.user_term import UserTerm

logger = logging.getLogger(__name__)

# Past this, squares and cubes of a parameter leave the range of floats.
LARGEST = 1e30
_Z = (0.0, 0.0, 1.0)
FREQUENCIES, LENGTHS = parameters_of_kind("frequency"), parameters_of_kind("length")
# A user's term may not take these names, which results and models already use.
_TAKEN_NAMES = re.findall(r"\w+", "kinetic potential mu energy status dofs seconds note problem")
_TAKEN_PARAMETERS = re.findall(
    r"\w+",
    """gamma atoms scattering_length trap dim lab terms gravity energies error phi0 rms centre
    symmetry axes box boundary periodic degree tol excited winding metastable trap_depth
    x y z psi density file allow_pickle couplings fractions masses potentials components
    scattering_lengths minima arrangement angular_momentum vortices droplets contrast""",
)


def in_model_units(values: Mapping[str, Any], unit_hz: float) -> dict[str, Any]:
    """Parameters that were given in laboratory units, with each frequency as a number."""
    given = {name: v for name, v in values.items() if name in FREQUENCIES and v is not None}
    return dict(values) | {name: quantities.hertz(v) / unit_hz for name, v in given.items()}


def rescaled_terms(terms: tuple[Term, ...], old: Laboratory, new: Laboratory) -> tuple[Term, ...]:
    """The further terms of one experiment, for another atom number or length unit."""
    atoms, shrink = new.atoms / old.atoms, old.length_unit_m / new.length_unit_m
    if atoms == shrink == 1 and not old.atoms_left_out:
        return terms
    found = tuple(
        _in_other_unit(t, shrink**2) if t.linear else t.rescaled(atoms, shrink, old.dim)
        for t in terms
    )
    pairs = zip(terms, found, strict=True)
    fixed = [term.name for term, other in pairs if term is not other and not term.linear]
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
        if not (term.linear or term in earlier or "auto" in term.parameters.values()):
            logger.warning(
                "the term %s has no units: its numbers are read for %.6g atoms and the length "
                "unit %.6g um. A sweep does not work them out again from a scattering length",
                *(term.name, model.lab.atoms, model.lab.length_unit_m * 1e6),
            )


def read_terms(given: Any, values: Mapping[str, Any]) -> tuple[Term, ...]:
    """The terms and functions that were given, and the terms that these keywords name."""
    listed = [given] if callable(given) or not isinstance(given, Iterable) else list(given)
    terms = [
        each if isinstance(each, Term) else _user_term(each, listed[:i])
        for i, each in enumerate(listed)
    ]
    values = {name: value for name, value in values.items() if value is not None}
    for kind in TERMS:
        if kind.declared().keys() & values and not any(isinstance(term, kind) for term in terms):
            _require_size(kind, values)
            defaults = {n: _Z if p.kind == "direction" else 0.0 for n, p in kind.declared().items()}
            terms.append(kind(**{name: values.get(name, v) for name, v in defaults.items()}))
    known = [name for term in terms for name in term.parameters]
    for name in values.keys() - known:
        options = [*known, *(name for kind in TERMS for name in kind.declared()), "potential"]
        nearest = difflib.get_close_matches(name, options, 1, 0)[0]
        raise InputError(f"{name} is not a parameter of the model: did you mean {nearest}?")
    for names in (known, [term.name for term in terms]):
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"two terms use the name {twice[0]}: rename one")
    return tuple(_checked(term, values) for term in terms)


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


def _require_size(kind: type[Term], values: Mapping[str, Any]) -> None:
    """Refuse a direction that is given without the term's other parameters."""
    first, given = next(iter(kind.declared())), kind.declared().keys() & values
    if given <= set(parameters_of_kind("direction")):
        raise InputError(f"{min(given)} is the direction of {kind.noun}: give {first} too")


def _direction(name: str, value: Any) -> tuple[float, ...]:
    parts = tuple(bounded_number(name, part) for part in checks.one_to_three(name, value))
    if len(parts) != 3 or not any(parts):
        raise InputError(f"{name} is no direction: give x, y and z, such as 1 0 0")
    # The cosine of a right angle should not cost a symmetry.
    return tuple(0.0 if abs(p) < 1e-15 * max(map(abs, parts)) else p for p in parts)


def _in_other_unit(term: Term, factor: float) -> Term:
    """With its frequencies in an energy unit that is so many times larger."""
    frequencies = (name for name, each in term.declared().items() if each.kind == "frequency")
    own = {name: term.parameters[name] / factor for name in frequencies}
    return term.with_parameters(**own)


def _user_term(function: Any, earlier: list[Any]) -> UserTerm:
    term = UserTerm.of(function)
    if term.name == "term" and earlier:  # a lambda has no name of its own
        term = replace(term, title=f"term_{len(earlier) + 1}")
    built_in = [name for kind in TERMS for name in (kind.name, *kind.declared())]
    clashes = {term.name} & {*_TAKEN_NAMES, *built_in}
    clashes |= term.parameters.keys() & {*_TAKEN_NAMES, *_TAKEN_PARAMETERS, *built_in}
    if clashes:
        raise InputError(f"the name {min(clashes)} in the term {term.name} is taken: give another")
    return term


def _checked(term: Term, values: Mapping[str, Any]) -> Term:
    read: dict[str, Any] = {}
    for name, own in term.parameters.items():
        value = values.get(name, own)
        written = term.declared().get(name, Parameter(kind="position"))
        if isinstance(value, str) and value.strip().lower() in written.words:
            read[name] = value.strip().lower()
        elif written.kind == "direction":
            read[name] = _direction(name, value)
        elif written.kind == "length" and quantities.has_unit(value):
            raise InputError(
                f"{name} = {value} has a unit, and this model is dimensionless: give a number"
            )
        elif written.kind == "text":
            read[name] = value if isinstance(value, str) else repr(value)
        else:
            read[name] = (number_or_function if written.kind == "position" else bounded_number)(
                name, value
            )
    return term.with_parameters(**read)
