"""Reads and checks a user's description of an experiment with one gas."""

import logging
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import quantities
from bec_dolfinx.inputs.formula import tables_of, with_tables
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.inputs.table import Table
from bec_dolfinx.inputs.units import BOHR_MAGNETON, DALTON, HBAR, MU_0, split_unit
from bec_dolfinx.inputs.value_lists import listed
from bec_dolfinx.physics.laboratory_units import (
    LENGTH_RANGE_M,
    Laboratory,
    atom_number,
    check_range,
)
from bec_dolfinx.physics.species import Species, find_species

logger = logging.getLogger(__name__)

STANDARD_GRAVITY = 9.80665  # m/s^2
_DEFAULT_LENGTH_M = 1e-6  # the length unit where nothing else sets one


def laboratory(
    *,
    species: str | None = None,
    mass: Any = None,
    scattering_length: Any = None,
    atoms: float | str,
    trap: Any = None,
    length_unit: Any = None,
    gravity: bool = False,
    frozen: Any = None,
    dipolar: Any = None,
    kept_unit_m: float | None = None,
    in_mixture: bool = False,
) -> Laboratory:
    """Describes an experiment. Quantities are text such as "5.1nm", or pint quantities.

    Args:
        species: An isotope such as "Rb87". Give this or `mass`.
        mass: The mass of one atom.
        scattering_length: Needed unless the species has a default. See `varying_length` too.
        atoms: The number of atoms.
        trap: A frequency for each axis that is not frozen, or one for all. The oscillator length
            of the weakest that is not zero becomes the length unit.
        length_unit: The length unit where no trap sets one; by default 1 um.
        gravity: Whether the atoms fall toward negative z.
        frozen: The frequencies of one or two axes that stay in their ground state.
        dipolar: The dipolar length, or "auto" for the species' own.
        kept_unit_m: The length unit of an earlier moment of this experiment, whatever the trap.
        in_mixture: Whether it is one of several, so that it may have no magnetic moment.
    Raises:
        InputError: If a value is missing, has no unit or is out of range.
    """
    if (species is None) == (mass is None):
        cause = "neither a species nor a mass is" if mass is None else "species and mass are both"
        raise InputError(f"{cause} given; give one, such as species Rb87 or mass 87u")
    if not isinstance(gravity, bool | np.bool_):
        raise InputError(f"gravity = {gravity!r:.40} is neither true nor false: give one of them")
    isotope = None if species is None else find_species(species)
    mass_kg = quantities.mass(mass) if isotope is None else isotope.mass_u * DALTON
    a, source, formula = _scattering_length(scattering_length, isotope)
    tight = () if frozen is None else _frozen(frozen)
    if gravity and tight:
        raise InputError(
            "gravity acts along z, which is frozen and only shifts: leave gravity out, "
            "and write any tilt of the other axes in the potential"
        )
    omega = None if trap is None else _trap(trap, 3 - len(tight))
    unit = _DEFAULT_LENGTH_M if length_unit is None else quantities.length_unit(length_unit)
    if omega is not None:
        unit = math.sqrt(HBAR / mass_kg / min(w for w in omega if w > 0))
    unit, name = kept_unit_m or unit, isotope.name if isotope else None
    g = STANDARD_GRAVITY if gravity else 0.0
    lab = Laboratory(mass_kg, a, atom_number(atoms), omega, unit, name, source, g, tight, formula)
    if in_mixture and str(dipolar).strip().lower() == "auto" and isotope and not isotope.moment:
        return replace(lab, dipolar_length_m=0.0, dipolar_length_source="not magnetic")
    if dipolar is not None:
        length, source = _dipolar_length(dipolar, isotope, mass_kg)
        return replace(lab, dipolar_length_m=length, dipolar_length_source=source)
    if isotope and isotope.moment and not kept_unit_m:
        logger.warning(
            "%s is magnetic, and the model has no dipolar interaction: add it with --dipolar auto, "
            "and quantum fluctuations with --lhy auto",
            isotope.name,
        )
    return lab


def with_unit_moment(lab: Laboratory) -> Laboratory:
    """A mixture with the dipolar length that its first magnetic species has at the first mass."""
    if lab.dipolar_length_m is None or lab.components[0].dipolar_length_m:
        return lab
    for each in (each for each in lab.components if each.dipolar_length_m):
        length = (each.dipolar_length_m or 0.0) * lab.mass_kg / each.mass_kg
        return replace(
            lab, dipolar_length_m=length, dipolar_length_source=each.dipolar_length_source
        )
    if lab.dipolar_length_source != "given":
        raise InputError("dipolar = auto needs a magnetic species: give one, or the dipolar length")
    return lab


def varying_length(given: Any) -> tuple[Any, Any] | None:
    """`varying_quantity` for a scattering length."""
    if isinstance(given, Profile):
        return given, "m"
    return varying_quantity(given, "scattering length", "100*(1+z/50)", "a0")


def varying_quantity(given: Any, name: str, example: str, usual: str) -> tuple[Any, Any] | None:
    """The function and the unit of a value that depends on position, or None.

    It is text such as "100*(1+z/50) a0", or a pair such as (function, "a0").
    """
    if isinstance(given, str):
        formula, unit = split_unit(given)
        formula = with_tables(formula, tables_of(given))
        if not (re.search(r"\b([xyzr]|rho)\b|\u03c1", formula) or tables_of(formula)):
            return None
        if not unit:
            raise InputError(
                f"the {name} {given!r:.80} has no unit; end it in one, such as {usual}"
            )
        return formula, unit
    is_pair = isinstance(given, tuple | list) and len(given) == 2
    if is_pair and callable(given[0]) and not isinstance(given[0], Table):
        return given[0], given[1]
    if is_pair or callable(given):
        raise InputError(
            f"a {name} that depends on position is a formula with its unit, such as '{example} "
            f"{usual}', or a pair of a Python function and its unit, such as (f, '{usual}')"
        )
    return None


def _scattering_length(given: Any, isotope: Species | None) -> tuple[float | None, str, str | None]:
    """The scattering length if it is constant, its source, and its formula if it is not."""
    if varying := varying_length(given):
        function, unit = varying
        if isinstance(function, Profile):
            return None, "given", "as at the start"
        text = function if isinstance(function, str) else "a Python function, in"
        return None, "given", f"{text} {unit}"
    if given is not None:
        a = quantities.length(given)
        check_range("scattering length's size", abs(a), "m", (0, LENGTH_RANGE_M[1]))
        return a, "given", None
    if isotope is None or isotope.scattering_length is None:
        owner = isotope.name if isotope else "an atom given by its mass"
        raise InputError(f"{owner} has no default scattering length; give one like 5.1nm or 100a0")
    default = isotope.scattering_length
    source = f"default for {isotope.name}: {default} ({isotope.source})"
    return quantities.length(default), source, None


def _dipolar_length(given: Any, isotope: Species | None, mass_kg: float) -> tuple[float, str]:
    """a_dd = mu_0 moment^2 m / (12 pi hbar^2), and its source."""
    if str(given).strip().lower() != "auto":
        length = quantities.length(given)
        check_range("dipolar length's size", abs(length), "m", (0, LENGTH_RANGE_M[1]))
        return length, "given"
    if not (isotope and isotope.moment):
        owner = isotope.name if isotope else "an atom given by its mass"
        raise InputError(
            f"dipolar = auto needs a magnetic moment, and none is known for {owner}: give the "
            "dipolar length, such as 130.8a0"
        )
    moment = isotope.moment * BOHR_MAGNETON
    source = f"{isotope.moment:.4f} Bohr magnetons, that of its most magnetic state"
    return MU_0 * moment**2 * mass_kg / (12 * math.pi * HBAR**2), source


def _frequencies(name: str, given: Any) -> tuple[float, ...]:
    values = given if np.iterable(given) and not isinstance(given, str) else [given]
    return tuple(map(quantities.angular_frequency, listed(name, values)))


def _frozen(frozen: Any) -> tuple[float, ...]:
    omega = _frequencies("frozen", frozen)
    if len(omega) not in (1, 2):
        raise InputError(
            f"frozen has {len(omega)} frequencies; give one for a 2d gas, or two for a 1d gas"
        )
    if not all(omega):
        raise InputError("a frozen axis cannot have the frequency 0; give one such as 2kHz")
    return omega


def _trap(trap: Any, dim: int) -> tuple[float, ...] | None:
    omega = _frequencies("trap", trap)
    if len(omega) not in (1, dim):
        mend = {
            3: "three, such as 10Hz 10Hz 40Hz (0Hz for a free axis), or one for an isotropic trap",
            2: "two for x and y, or one for both, since z is frozen",
            1: "one for x, since the other axes are frozen",
        }
        raise InputError(f"the trap has {len(omega)} frequencies; give {mend[dim]}")
    return omega * (dim // len(omega)) if any(omega) else None
