"""A model as the nested dictionary that a saved state holds."""

import json
from dataclasses import asdict, dataclass, fields
from typing import Any

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.formula import tables_of, with_tables
from bec_dolfinx.inputs.names import Names
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.inputs.table import Table
from bec_dolfinx.physics.beams import with_light, without_light
from bec_dolfinx.physics.laboratory_units import Laboratory
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.terms import TERMS
from bec_dolfinx.physics.terms.term import Parameter, Term
from bec_dolfinx.physics.terms.user_term import UserTerm

_PLAIN = (
    "dim",
    "gamma",
    "input_length",
    "gravity",
    "has_input_unit",
    "fractions",
    "masses",
    "frozen",
)


class NewerFormatError(Exception):
    """A file has something that only a later release knows, which the message names."""


@dataclass(frozen=True)
class Unsaved:
    """Stands for a Python callable, which a file cannot hold."""

    name: str

    def __call__(self, *_: Any, **__: Any) -> Any:
        raise InputError(
            f"the saved model used the Python function {self.name}, which a file cannot hold: "
            "make the Model again, and give the state as guess, or to evolve as start"
        )


class _UnsavedTerm(UserTerm):
    def declared(self) -> dict[str, Parameter]:  # type: ignore[override]
        """A user's own subclass of Term may have had text, which is no formula of position."""
        return {name: Parameter(kind="text") for name, v in self.values if isinstance(v, str)}


def stored_model(model: Model) -> dict[str, Any]:
    """The model, for `write_values`."""
    # The beams are with the laboratory.
    own = model.potentials and tuple(without_light(p) or Profile("", "0") for p in model.potentials)
    return {name: getattr(model, name) for name in _PLAIN} | {
        "coupling" if isinstance(model.kappa, Profile) else "kappa": _stored(model.kappa),
        "potential": _stored(without_light(model.potential)),
        "potentials": _stored(own),
        "named": _stored_names(model.named),
        "couplings": _stored(model.couplings),
        "laboratory": model.lab and json.dumps(asdict(model.lab)),
        "terms": {
            term.name: {
                "python": type(term) not in TERMS,
                "parameters": {name: _stored(value) for name, value in term.parameters.items()},
            }
            for term in model.terms
        },
    }


def restored_model(stored: dict[str, Any]) -> Model:
    """The inverse of `stored_model`."""
    lab = json.loads(stored.get("laboratory", "{}"))
    _require_known(
        stored,
        [
            *_PLAIN,
            "coupling",
            "kappa",
            "potential",
            "potentials",
            "couplings",
            "laboratory",
            "terms",
            "named",
        ],
    )
    _require_known(lab, [each.name for each in fields(Laboratory)])
    units = Laboratory(**lab) if lab else None
    potentials = {n: _restored("potential", stored.get(n)) for n in ("potential", "potentials")}
    return Model(
        **(with_light(units, *potentials.values()) if units else potentials),
        named=_restored_names(stored.get("named", {})),
        kappa=_restored("coupling", stored.get("coupling") or stored["kappa"]),
        couplings=_restored("coupling", stored.get("couplings")),
        lab=units,
        terms=[_restored_term(name, term) for name, term in stored.get("terms", {}).items()],
        **{name: stored[name] for name in _PLAIN if name in stored},
    )


def _restored_term(name: str, stored: dict[str, Any]) -> Term:
    kinds = {kind.name: kind for kind in TERMS}
    if not stored["python"]:
        _require_known({name: stored}, kinds)
        _require_known(stored["parameters"], kinds[name].declared())
    values = {key: _restored(key, value) for key, value in stored["parameters"].items()}
    if stored["python"]:
        return _UnsavedTerm(Unsaved(name), name, tuple(values.items()))
    return kinds[name](**values)


def _require_known(stored: dict[str, Any], known: Any) -> None:
    """To leave out a part of the model would give another model's numbers."""
    if unknown := stored.keys() - known:
        raise NewerFormatError(f"a model with {min(unknown)!r}")


def _stored(value: Any) -> Any:
    if isinstance(value, tuple) and any(isinstance(item, Profile | str) for item in value):
        return {str(index): _stored(item) for index, item in enumerate(value)}
    if not isinstance(value, Profile):
        return value
    source, scales = value.source, {"length": value.length, "height": value.height}
    if isinstance(source, str):
        tables = {name: _stored_table(table) for name, table in tables_of(source).items()}
        return scales | {"expression": str(source), "tables": tables or None}
    if isinstance(source, Table):
        return scales | _stored_table(source)
    source = getattr(source, "func", source)
    named = source.name if isinstance(source, Unsaved) else None
    return scales | {"callable": named or getattr(source, "__name__", type(source).__name__)}


def _restored(name: str, stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    if "0" in stored:
        return tuple(_restored(name, stored[str(index)]) for index in range(len(stored)))
    source: Any
    if "expression" in stored:
        tables = {key: _restored_table(each) for key, each in stored.get("tables", {}).items()}
        source = with_tables(stored["expression"], tables)
    else:
        source = _restored_table(stored) if "values" in stored else Unsaved(stored["callable"])
    return Profile(name, source, stored["length"], stored["height"])


def _stored_table(table: Table) -> dict[str, Any]:
    arrays = zip(["values", *"xyz"], [table.values, *table.knots], strict=False)
    return {**dict(arrays), "projected": table.projected or None}


def _restored_table(stored: dict[str, Any]) -> Table:
    knots = tuple(stored[axis] for axis in "xyz" if axis in stored)
    return Table(knots, stored["values"], projected=stored.get("projected", False))


def _stored_names(names: Names) -> dict[str, Any] | None:
    """None if there are none, or if a Python object uses one and so could not be made again."""
    tables = {name: each for name, each in names.values.items() if isinstance(each, Table)}
    values = {name: each for name, each in names.values.items() if isinstance(each, float | str)}
    try:
        text = json.dumps({"values": values, "written": names.written})
    except TypeError:
        return None
    stored = {name: _stored_table(table) for name, table in tables.items()}
    return {"formulas": text, "tables": stored} if names.values else None


def _restored_names(stored: dict[str, Any]) -> Names:
    names = Names(**json.loads(stored.get("formulas", "{}")))
    tables = {name: _restored_table(each) for name, each in stored.get("tables", {}).items()}
    return Names(names.values | tables, names.written)
