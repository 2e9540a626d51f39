"""A mixture in laboratory units. The first component's mass and trap set the units.

With the masses m_j in units of the first, N atoms in all and the length unit L,

    K_jk = 2 pi a_jk (N / L) (1 / m_j + 1 / m_k).

Each frozen axis multiplies that by the overlap of the two components' densities along it.
"""

import difflib
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks, quantities
from bec_dolfinx.physics.laboratory import laboratory, varying_length, with_unit_moment
from bec_dolfinx.physics.laboratory_units import Laboratory
from bec_dolfinx.physics.mixture import components_of, one_for_each, pairs, read_triangle
from bec_dolfinx.physics.terms.term import Atoms

COMPONENT_KEYS = ("species", "mass", "atoms", "trap", "frozen", "potential")


def read_components(components: Any, scattering_lengths: Any) -> list[dict[str, Any]]:
    """Each component's own values; none if only the scattering lengths tell of it."""
    if scattering_lengths is None:
        raise InputError(
            "a mixture needs scattering_lengths: give the upper triangle row by row, such as "
            "100.4a0 98a0 95.4a0 for a_11, a_12 and a_22"
        )
    count = components_of(read_triangle("scattering_lengths", scattering_lengths))
    if components is None:
        return [{} for _ in range(count)]
    if not isinstance(components, list | tuple) or not all(
        isinstance(each, Mapping) for each in components
    ):
        raise InputError(
            "components is no list of tables: give one [[components]] for each, or in Python "
            "a list such as [{'species': 'Rb87', 'atoms': 1e5}, {'species': 'K41', 'atoms': 2e4}]"
        )
    if len(components) != count:
        raise InputError(
            f"there are {len(components)} components, but the scattering lengths are those of "
            f"{count}: give 3 lengths for two components, 6 for three, or 10 for four"
        )
    for key in (key for each in components for key in each if key not in COMPONENT_KEYS):
        nearest = difflib.get_close_matches(str(key), COMPONENT_KEYS, 1, 0.7)
        mend = f"did you mean {nearest[0]}?" if nearest else f"it takes {', '.join(COMPONENT_KEYS)}"
        raise InputError(f"a component has the unknown key {key!r}: {mend}")
    return [{key: v for key, v in each.items() if v is not None} for each in components]


def atom_shares(
    components: list[dict[str, Any]], atoms: Any, fractions: Any
) -> tuple[Any, list[Any] | None]:
    """The number of all atoms, and the fractions if they are given."""
    own = [each["atoms"] for each in components if "atoms" in each]
    if not own:
        shares = (
            None if fractions is None else one_for_each("fractions", fractions, len(components))
        )
        return atoms, shares
    if len(own) == len(components) and (atoms is not None or fractions is not None):
        name = "fractions" if atoms is None else "atoms"
        raise InputError(f"every component has its own atoms, so {name} would be unused: keep one")
    if len(own) < len(components):
        raise InputError(
            "give atoms for every component, or else for none of them with the number of all "
            "atoms and their fractions"
        )
    numbers = [checks.number("atoms", value) for value in own]
    if min(numbers) < 0 or not sum(numbers):
        raise InputError(f"a component has {min(numbers):g} atoms: give a positive number")
    return sum(numbers), [number / sum(numbers) for number in numbers]


def mixed_laboratory(
    components: list[dict[str, Any]], scattering_lengths: Any, **common: Any
) -> Laboratory:
    """The experiment, from `laboratory`'s arguments. A component's own values replace those."""
    given = read_triangle("scattering_lengths", scattering_lengths)
    lengths = dict(zip(pairs(len(components)), given, strict=True))
    labs, unused = [], {key for key in ("species", "mass", "trap", "frozen") if common[key]}
    for j, each in enumerate(components):
        own = {key: value for key, value in each.items() if key not in ("atoms", "potential")}
        if own.keys() & {"species", "mass"}:
            own = {"species": None, "mass": None} | own
        unused &= own.keys()
        try:
            labs.append(
                laboratory(**common | own, scattering_length=lengths[j, j], in_mixture=True)
            )
        except InputError as error:
            raise InputError(f"in component {j + 1}, {error}") from None
    for key in sorted(unused):
        raise InputError(f"every component has its own {key}, so the common one is unused: drop it")
    if len({lab.dim for lab in labs}) > 1:
        raise InputError("the components differ in their frozen axes: freeze as many in each")
    unit = labs[0].length_unit_m
    whole = replace(
        labs[0],
        components=tuple(replace(lab, length_unit_m=unit, atoms=1) for lab in labs),
        scattering_lengths_m=tuple(
            None if varying_length(a) else quantities.length(a) for a in given
        ),
    )
    return with_unit_moment(whole)


def relative_masses(lab: Laboratory) -> tuple[float, ...]:
    """Each component's mass over the first's."""
    return tuple(each.mass_kg / lab.mass_kg for each in lab.components)


def couplings_per_metre(lab: Laboratory) -> list[float]:
    """Each entry in the upper triangle of K, over its scattering length."""
    masses = relative_masses(lab)
    atoms = Atoms(masses, tuple(each.frozen_gamma for each in lab.components))
    size = math.tau * lab.atoms / lab.length_unit_m
    return [
        size * (1 / masses[j] + 1 / masses[k]) * atoms.overlap(j, k) for j, k in pairs(len(masses))
    ]
