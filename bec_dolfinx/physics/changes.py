"""A model with some of its options replaced, as at the start of a run. Its units stay."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.inputs.time_formulas import depends_on_time
from bec_dolfinx.physics.beams import as_written, dark_potentials, with_light, without_light
from bec_dolfinx.physics.laboratory_mixture import couplings_per_metre
from bec_dolfinx.physics.laboratory_units import Laboratory
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.named import rewritten, with_names, without
from bec_dolfinx.physics.parameters import rescaled_terms
from bec_dolfinx.physics.rescaling import in_units
from bec_dolfinx.physics.terms import LEVELS, exchanges

LABORATORY = (
    "species",
    "mass",
    "scattering_length",
    "atoms",
    "trap",
    "length_unit",
    "energy_unit",
    "components",
    "scattering_lengths",
    "beams",
    "temperature",
)
DIMENSIONLESS = ("gamma", "kappa", "couplings", "masses")
# The parts of a trap, each with the keywords that may give it.
TRAPS = {
    "gamma": ("gamma", "trap", "components"),
    "potential": ("potential",),
    "potentials": ("potentials", "components"),
    "beams": ("beams",),
}
# Each option, and those of the earlier model that it takes the place of.
_REPLACES = {
    "species": ["mass"],
    "mass": ["species"],
    "couplings": ["kappa"],
    "scattering_lengths": ["scattering_length"],
    "components": ["atoms", "fractions", "species", "mass", "trap", "frozen", "scattering_length"],
    **{name: ["scattering_length"] for name in LEVELS},
}


def changed(model: Model, changes: dict[str, Any], time_unit: Any = None) -> Model:
    """The model with these keywords of `Model` or of `Model.from_lab` in place of its own."""
    if not changes:
        return model
    for name in changes.keys() & (DIMENSIONLESS if model.lab else (*LABORATORY, "gravity")):
        units = "in laboratory units" if model.lab else "dimensionless"
        raise InputError(
            f"the given gas is {units}, and {name} is not: describe the gas in one way"
        )
    named = without(model.named, changes.keys() - {"energy_unit"})
    changes = rewritten(named, changes.get("parameters")) | changes
    keywords = _laboratory_keywords(model, model.lab, changes) if model.lab else _keywords(model)
    keywords |= {"named": named, "parameters": {} if named.values else None}
    for name in (old for new in changes for old in _REPLACES.get(new, ())):
        keywords.pop(name, None)
    if model.exchanges_atoms or exchanges(changes):
        keywords.pop("fractions", None)
        # They say how the run begins, which is no part of a model whose atoms are exchanged.
        changes = {name: value for name, value in changes.items() if name != "fractions"}
    if model.lab is None:
        return Model(**keywords | changes)
    if str(changes.get("dim", model.dim)) != str(model.dim):
        raise InputError(f"the start is {model.dim}d, and dim = {changes['dim']}: leave it out")
    keywords |= {name: value for name, value in changes.items() if name != "dim"}
    given = keywords | {"time_unit": time_unit, "kept_unit_m": model.lab.length_unit_m}
    if (parameters := given.pop("parameters")) is not None:
        given = with_names(given, parameters, given)
    if "atoms" in changes and not depends_on_time(given["atoms"]):
        atoms = replace(model.lab, atoms=given["atoms"])
        given["terms"] = rescaled_terms(model.terms, model.lab, atoms)
    if not depends_on_time(given):
        del given["time_unit"]
    return Model.from_lab(**given)


def released(model: Model, start: Model) -> Model:
    """The model without the trap, the potentials and the beams that it shares with the start's."""
    timed = set(model.drive.timed if model.drive else ())

    def sources(*parts: Any) -> list[Any]:
        return [part.source for part in map(without_light, parts) if part]

    def beams(model: Model) -> Any:
        return model.lab and model.lab.beams

    shared = {
        "gamma": np.allclose(model.gamma or 0, start.gamma or 0, 1e-12, 0),
        "potential": sources(model.potential) == sources(start.potential),
        "potentials": sources(*model.potentials or ()) == sources(*start.potentials or ()),
        "beams": beams(model) == beams(start),
    }
    gone = {name: None for name, same in shared.items() if same and not timed & set(TRAPS[name])}

    def switched_off(model: Model) -> Model:
        lab = model.lab
        left: dict[str, Any] = {"gamma": model.gamma} | dark_potentials(model) | gone
        left["named"] = without(model.named, [key for name in gone for key in TRAPS[name]])
        left.pop("beams", None)
        if lab is None:
            return replace(model, **left)
        if "gamma" in gone:
            components = tuple(replace(each, omega=None) for each in lab.components)
            lab = replace(lab, omega=None, components=components)
        if "beams" in gone:
            lab = lab.with_beams([()] * model.components)
        return replace(
            model, **left | with_light(lab, left["potential"], left["potentials"]), lab=lab
        )

    return at_all_times(switched_off, model)


def in_length_unit(model: Model, unit_m: float) -> Model:
    """A model in laboratory units, with another length unit."""
    assert model.lab is not None
    shrink = model.lab.length_unit_m / unit_m

    def converted(model: Model) -> Model:
        old = model.lab
        assert old is not None
        components = tuple(replace(each, length_unit_m=unit_m) for each in old.components)
        return in_units(model, old, replace(old, length_unit_m=unit_m, components=components))

    return model if shrink == 1 else at_all_times(converted, model, shrink**2)


def at_all_times(change: Callable[[Model], Model], model: Model, slower: float = 1.0) -> Model:
    """A model with a change made at every time, and with its times so many times as large."""
    if (drive := model.drive) is None:
        return change(model)
    build = drive.build
    drive = replace(
        drive, build=lambda **given: change(build(**given)), time_unit=drive.time_unit * slower
    )
    result = drive.start()
    vars(result)["drive"] = drive
    return result


def _keywords(model: Model) -> dict[str, Any]:
    names = ("gamma", "kappa", "potential", "dim", "terms", "couplings", "masses", "frozen")
    return {name: getattr(model, name) for name in (*names, "fractions", "potentials")}


def _laboratory_keywords(model: Model, lab: Laboratory, changes: dict[str, Any]) -> dict[str, Any]:
    keywords = {"terms": model.terms, "fractions": model.fractions} | dark_potentials(model)
    keywords |= {"gravity": bool(lab.gravity_m_s2), **_own(lab)}
    keywords["atoms"] = None if lab.atoms_left_out else lab.atoms
    if lab.temperature_nk is not None:
        keywords["temperature"] = f"{lab.temperature_nk!r} nK"
    if lab.beams:
        keywords["beams"] = as_written([each.beams for each in lab.components or (lab,)])
    if model.has_input_unit:
        keywords["length_unit"] = _metres(model.input_length * lab.length_unit_m)
    keywords |= {name: _metres(length) for name, length in lab.term_lengths_m.items()}
    if lab.components:
        # What is given for all atoms replaces each component's own.
        given = {*changes, *(old for new in changes for old in _REPLACES.get(new, ()))}
        parts = ({k: v for k, v in _own(each).items() if k not in given} for each in lab.components)
        keywords = {name: value for name, value in keywords.items() if name not in _own(lab)}
        three = zip(
            model.couplings or (), lab.scattering_lengths_m, couplings_per_metre(lab), strict=True
        )
        lengths = [_scattering_length(*each) for each in three]
        return keywords | {"components": list(parts), "scattering_lengths": lengths}
    length = _scattering_length(model.kappa, lab.scattering_length_m, lab.kappa_per_metre)
    return keywords | {"scattering_length": length}


def _scattering_length(coupling: float | Profile, metres: float | None, per_metre: float) -> Any:
    if isinstance(coupling, Profile):
        return replace(coupling, height=coupling.height / per_metre)
    return _metres(metres or 0.0)


def _own(lab: Laboratory) -> dict[str, Any]:
    """What each component of a mixture has for itself."""
    own: dict[str, Any] = (
        {"species": lab.species} if lab.species else {"mass": f"{lab.mass_kg!r} kg"}
    )
    frequencies = {"trap": lab.omega, "frozen": lab.frozen}
    return own | {
        name: [f"{w!r} rad/s" for w in each] for name, each in frequencies.items() if each
    }


def _metres(length: float) -> str:
    return f"{float(length)!r} m"
