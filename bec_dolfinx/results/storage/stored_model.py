"""A model as the nested dictionary that a saved state holds."""

import json
from dataclasses import asdict, dataclass, fields
from typing import Any

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.inputs.table import Table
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
    return {name: getattr(model, name) for name in _PLAIN} | {
        "coupling" if isinstance(model.kappa, Profile) else "kappa": _stored(model.kappa),
        "potential": _stored(model.potential),
        "potentials": _stored(model.potentials),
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
        ],
    )
    _require_known(lab, [each.name for each in fields(Laboratory)])
    return Model(
        kappa=_restored("coupling", stored.get("coupling") or stored["kappa"]),
        potential=_restored("potential", stored.get("potential")),
        potentials=_restored("potential", stored.get("potentials")),
        couplings=_restored("coupling", stored.get("couplings")),
        lab=Laboratory(**lab) if lab else None,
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
        return scales | {"expression": source}
    if isinstance(source, Table):
        return scales | dict(zip(["values", *"xyz"], [source.values, *source.knots], strict=False))
    source = getattr(source, "func", source)
    named = source.name if isinstance(source, Unsaved) else None
    return scales | {"callable": named or getattr(source, "__name__", type(source).__name__)}


def _restored(name: str, stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    if "0" in stored:
        return tuple(_restored(name, stored[str(index)]) for index in range(len(stored)))
    source: Any
    if "values" in stored:
        source = Table(tuple(stored[axis] for axis in "xyz" if axis in stored), stored["values"])
    else:
        source = stored.get("expression") or Unsaved(stored["callable"])
    return Profile(name, source, stored["length"], stored["height"])
