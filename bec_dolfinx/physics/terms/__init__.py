"""The terms of the energy, one to a file.

These files load no library, so that the command can list their options before DOLFINx starts.
"""

from collections.abc import Mapping
from typing import Any

from bec_dolfinx.physics.terms.dipolar import Dipolar
from bec_dolfinx.physics.terms.interaction import Interaction
from bec_dolfinx.physics.terms.isotropic import Isotropic
from bec_dolfinx.physics.terms.lee_huang_yang import LeeHuangYang
from bec_dolfinx.physics.terms.local_energy import LocalEnergy
from bec_dolfinx.physics.terms.rabi import Rabi
from bec_dolfinx.physics.terms.rotation import Rotation
from bec_dolfinx.physics.terms.spin import Spin
from bec_dolfinx.physics.terms.spin_orbit import Raman, SpinOrbit
from bec_dolfinx.physics.terms.term import Term
from bec_dolfinx.physics.terms.vector_potential import VectorPotential
from bec_dolfinx.physics.terms.zeeman import QuadraticZeeman

# Each parameter of these is a keyword of Model, an option, a case file's key and a name to sweep.
TERMS: tuple[type[Term], ...] = (
    Interaction,
    LeeHuangYang,
    LocalEnergy,
    Rabi,
    Rotation,
    Dipolar,
    VectorPotential,
    Isotropic,
    Spin,
    QuadraticZeeman,
    SpinOrbit,
    Raman,
)
# Users' own terms may not take the names of so many of these. Later ones give way to theirs.
RELEASED = 6


PARAMETERS = {name: each for term in TERMS for name, each in term.declared().items()}
# For each name that an entry of a list may have, the list's.
ENTRIES = {entry: name for name, each in PARAMETERS.items() for entry in each.entries(name)}
# The parameters that give a gas with one kappa several components.
LEVELS = {name for name, each in PARAMETERS.items() if each.kind == "whole"}


def exchanges(keywords: Mapping[str, Any]) -> bool:
    """Whether these keywords of a model make the components' fractions a result."""
    return any(term.exchanges_with(keywords) for term in TERMS)


def parameters_of_kind(*kinds: str) -> list[str]:
    """The names of the parameters that are written in these ways; see `Parameter`."""
    return [name for name, each in PARAMETERS.items() if each.kind in kinds]
