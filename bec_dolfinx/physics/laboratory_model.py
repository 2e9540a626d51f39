"""The arguments of a dimensionless model, from those of `Model.from_lab`."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import quantities
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.inputs.table import Table
from bec_dolfinx.physics import laboratory_mixture as mixed
from bec_dolfinx.physics.beams import read_beams, with_light
from bec_dolfinx.physics.laboratory import laboratory, varying_length
from bec_dolfinx.physics.laboratory_units import Laboratory
from bec_dolfinx.physics.mixture import one_for_each, own_potential, read_triangle
from bec_dolfinx.physics.parameters import LENGTHS, in_model_units, read_terms
from bec_dolfinx.physics.terms import TERMS, exchanges

logger = logging.getLogger(__name__)

# The dimensionless arguments, each with what gives it in laboratory units.
_DIMENSIONLESS = {
    "kappa": "atoms and trap",
    "gamma": "atoms and trap",
    "couplings": "scattering_lengths",
    "masses": "each component's species",
}
_COMMON = ("atoms", "species", "mass", "trap", "length_unit", "frozen", "kept_unit_m")


def model_arguments(
    *,
    potential: Any = None,
    energy_unit: Any = None,
    scattering_length: Any = None,
    scattering_lengths: Any = None,
    components: Any = None,
    fractions: Any = None,
    potentials: Any = None,
    gravity: Any = False,
    beams: Any = None,
    named: Any = None,
    temperature: Any = None,
    terms: Any = (),
    **parameters: Any,
) -> dict[str, Any]:
    """The keywords for `Model`."""
    common = {name: parameters.pop(name, None) for name in _COMMON} | {"gravity": gravity}
    for name in parameters.keys() & _DIMENSIONLESS:
        raise InputError(
            f"{name} is dimensionless: give {_DIMENSIONLESS[name]} in laboratory units"
        )
    if isinstance(potential, Table):
        given = common["length_unit"]
        common["length_unit"] = _agreed(quantities.length_unit, given, potential.length_unit)
    tables: list[dict[str, Any]] = []
    keywords = {name: value for name, value in parameters.items() if value is not None} | {
        "species": common["species"],
        "scattering_length": scattering_length,
        "scattering_lengths": scattering_lengths,
        "components": components,
    }
    earlier = terms if isinstance(terms, list | tuple) else [terms]
    if channels := next(
        filter(None, (kind.from_channels(keywords, earlier) for kind in TERMS)), {}
    ):
        scattering_length, scattering_lengths = f"{channels.pop('mean')!r} m", None
    if components is not None or scattering_lengths is not None:
        if scattering_length is not None:
            raise InputError(
                "scattering_length is for one component and scattering_lengths for a mixture: "
                "keep one"
            )
        tables = mixed.read_components(components, scattering_lengths)
        common["atoms"], shares = mixed.atom_shares(tables, common["atoms"], fractions)
        fractions = fractions if exchanges(parameters) else shares
        potentials = _own_potentials(tables, potentials)
    if left_out := common["atoms"] is None:
        common["atoms"] = 1
    for name in (name for name in LENGTHS if parameters.get(name) is not None):
        # The length goes with the laboratory, so that it follows the atoms and the units.
        common[name], parameters[name] = parameters[name], "auto"
    if tables:
        lab = mixed.mixed_laboratory(tables, scattering_lengths, **common)
    else:
        lab = laboratory(scattering_length=scattering_length, **common)
    if channels:
        lab = replace(lab, scattering_length_source=channels.pop("source"))
        parameters |= {n: [a * lab.kappa_per_metre for a in each] for n, each in channels.items()}
    if beams is not None:
        each = lab.components or (lab,)
        lab = lab.with_beams(
            read_beams(beams, [c.species for c in each], [c.mass_kg for c in each])
        )
    if temperature is not None:
        lab = replace(lab, temperature_nk=quantities.nanokelvin(temperature))
    if left_out:
        lab = lab.without_atom_number()
    length_unit = common["length_unit"]
    length = quantities.length_unit(length_unit) / lab.length_unit_m if length_unit else 1.0
    energy = (
        energy_unit and quantities.energy_unit(energy_unit, mass_kg=lab.mass_kg) / lab.energy_unit_j
    )
    parameters = in_model_units(parameters, lab, length_unit and length, energy)
    if (
        energy
        and potential is None
        and potentials is None
        and any(kind.has_units and kind.declared().keys() & parameters for kind in TERMS)
    ):
        energy_unit = None  # a term has used it
    arguments = {
        "gamma": lab.gamma,
        "dim": lab.dim,
        "lab": lab,
        "input_length": length,
        "gravity": lab.gravity,
        "has_input_unit": length_unit is not None,
        "terms": read_terms(terms, parameters, len(tables) or 1),
        "fractions": fractions,
        "named": named,
    }
    found = _potentials(lab, potential, potentials, length_unit and length, energy_unit)
    arguments |= with_light(lab, found["potential"], found.get("potentials"))
    if tables:
        given = read_triangle("scattering_lengths", scattering_lengths)
        three = zip(given, lab.scattering_lengths_m, mixed.couplings_per_metre(lab), strict=True)
        return arguments | {
            "couplings": [_coupling(*each, length_unit and length) for each in three],
            "masses": mixed.relative_masses(lab),
        }
    return arguments | {
        "kappa": _coupling(
            scattering_length, lab.scattering_length_m, lab.kappa_per_metre, length_unit and length
        )
    }


def _own_potentials(tables: list[dict[str, Any]], listed: Any) -> list[Any] | None:
    if not any("potential" in table for table in tables):
        return None if listed is None else one_for_each("potentials", listed, len(tables))
    if listed is not None:
        raise InputError("both potentials and a component's own potential are given: keep one")
    return [table.get("potential") for table in tables]


def _potentials(
    lab: Laboratory, common: Any, own: Any, length: float | None, energy_unit: Any
) -> dict[str, Any]:
    """The common potential and the components' own, in the model's units."""
    joules = partial(quantities.energy_unit, mass_kg=lab.mass_kg)
    if isinstance(common, Table):
        energy_unit = _agreed(joules, energy_unit, common.energy_unit)
    # The fingerprints of sweep files hold this potential for a trap with a free axis.
    found: dict[str, Any] = {"potential": "0" if lab.gamma and 0 in lab.gamma else None}
    # The potentials of an earlier moment are in the model's units already.
    if isinstance(common, Profile):
        found["potential"], common = common, None
    if own is not None and all(isinstance(each, Profile | None) for each in own) and any(own):
        found["potentials"], own = own, None
    if common is None and own is None:
        if energy_unit is not None:
            logger.warning("the energy unit %s is not used, as no potential is given", energy_unit)
        return found
    if length is None or energy_unit is None:
        raise InputError(
            "a potential in laboratory units needs its units: "
            "give length_unit (such as um) and energy_unit (such as Hz or nK)"
        )
    height = joules(energy_unit) / lab.energy_unit_j
    if common is not None:
        found["potential"] = Profile("potential", common, length, height)
    if own is not None:
        found["potentials"] = [own_potential(j, each, length, height) for j, each in enumerate(own)]
    return found


def _coupling(
    given: Any, metres: float | None, per_metre: float, length: float | None
) -> float | Profile:
    if (varying := varying_length(given)) is None:
        return per_metre * (metres or 0.0)
    if isinstance(earlier := varying[0], Profile):
        return replace(earlier, height=earlier.height * per_metre)
    if length is None:
        raise InputError(
            "a scattering length that depends on position needs the unit of x, y and z: "
            "give length_unit, such as um"
        )
    height = quantities.length_unit(varying[1]) * per_metre
    return Profile("coupling", varying[0], length, height)


def _agreed(size: Callable[[str], float], given: str | None, header: str | None) -> str | None:
    if given and header and not np.isclose(size(given), size(header), rtol=1e-12, atol=0):
        raise InputError(f"the unit {given} contradicts the table's header, {header}: drop one")
    return given or header
