"""A model with one of its numbers varied, as a user names and writes that."""

import logging
import math
import re
from collections.abc import Iterable
from typing import Any

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks, quantities
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.inputs.units import split_unit
from bec_dolfinx.physics.beams import read_power
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.parameters import in_unit
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.terms import ENTRIES, PARAMETERS
from bec_dolfinx.physics.variables import Variable, variables

logger = logging.getLogger(__name__)

# The parameters that kappa is proportional to.
COUPLINGS = ("kappa", "atoms", "scattering_length", "coupling_factor")
# The ways to give mu.
MUS = ("mu", "mu_above_bottom")
# About the size of the coupling that collapses one component in a trap of frequency 1.
_COLLAPSING = 8.0
_COUPLING_OF = {"scattering_length": "kappa"}


def variable(model: Model, over: Any) -> Variable:
    """The row that `over` names. Raise InputError unless the model has one number for it."""
    table = variables(model)
    if over in PARAMETERS and not PARAMETERS[over].numeric:
        if entries := PARAMETERS[over].entries(over):
            raise InputError(f"{over} is a list, not one number: give over as {entries[0]} or so")
        what = {"text": "formula, not one number", "whole": "whole number"}.get(
            PARAMETERS[over].kind, "direction, not one number"
        )
        raise InputError(f"{over} is a {what}, so it cannot be varied")
    if isinstance(
        model._entries.get(
            _COUPLING_OF.get(str(over), str(over).replace("scattering_length", "coupling"))
        ),
        Profile,
    ):
        raise InputError(f"{over} depends on position, so it has no one value to vary")
    if isinstance(over, str) and over in table:
        return table[over]
    if over in model.named.values:
        cause = (
            "no formula of the model uses it" if over in model.named.numbers else "it is no number"
        )
        raise InputError(f"the parameter {over} cannot be varied, as {cause}: give another")
    plain = (name for name, row in table.items() if not row.axes)
    lab, names = model.lab, ", ".join(n for n in plain if n not in ENTRIES or n in model._entries)
    if lab and lab.components:
        raise InputError(f"this mixture has no {over} to vary: give {names}")
    kind = "trap" if lab else "gamma"
    if not re.fullmatch(f"{kind}_(?=.)x?y?z?", str(over)):
        raise InputError(
            f"this model has no {over} to vary: give {names}, or a frequency such as "
            f"{kind}_x or {kind}_xy"
        )
    if lab and lab.omega:
        raise InputError(f"{over} names a frozen axis: sweep trap_{'xy'[: lab.dim]} or atoms")
    raise InputError(f"the trap has no {over}: give {kind}, with a value for that axis")


def varied(model: Model, over: str, value: float) -> Model:
    """The model with one parameter set to a value from `parameter_value`."""
    return variables(model)[over].at(value)


def value_of(model: Model, over: str) -> float:
    """The model's own value of a parameter; 0 if it has no number for it."""
    row, own = variables(model).get(over), model.parameters.get(over)
    return row.value if row else own if isinstance(own, float) else 0.0


def unit_of(model: Model, over: str) -> str:
    """The unit in which the values of a parameter or of mu are numbers; empty if there is none."""
    row = variables(model).get(over)
    return row.unit if row else "Hz" * bool(model.lab and over in MUS)


def parameter_values_of(model: Model, over: str, values: Iterable[Any]) -> list[float]:
    """A user's values of a parameter or of mu, as numbers in the unit of `unit_of`."""
    if over in MUS:
        return [_mu(model, model.named.put_in(value)) for value in values]
    row = variable(model, over)
    return [_read(row, over, value) for value in values]


def parameter_value(model: Model, over: str, value: Any) -> float:
    """One of `parameter_values_of`."""
    return parameter_values_of(model, over, [value])[0]


def given_mu(*values: Any) -> tuple[str, Any] | None:
    """Which of `MUS` has a value, and that value; None if neither has one."""
    given = [pair for pair in zip(MUS, values, strict=True) if pair[1] is not None]
    if len(given) > 1:
        raise InputError("mu and mu_above_bottom are both given: keep one")
    return given[0] if given else None


def mu_in_model(model: Model, value: float) -> float:
    """A mu from `parameter_value`, in the model's unit."""
    return value / model.lab.energy_unit_hz if model.lab else value


def found_from_mu(model: Model) -> str:
    """The parameter that a given mu decides."""
    properties = properties_of(model)
    if len(model._constraints) > 1 and not model.exchanges_atoms:
        raise InputError(
            "each component of a mixture has its own mu, and one number cannot fix them: "
            "leave mu out, or let them exchange atoms with rabi"
        )
    if properties.flowing:
        where = "in the rotating frame" if properties.rotating_frame else "in a gas that flows"
        raise InputError(
            f"{where} mu jumps wherever a vortex enters, so one value may belong to "
            "several atom numbers or to none: leave mu out, and sweep over kappa or the atoms"
        )
    if term := properties.nonlocal_term:
        raise InputError(
            f"with {term.noun} mu may rise or fall as atoms are added, so one value may belong to "
            "several atom numbers: leave mu out, and sweep over kappa or the atoms"
        )
    if model.lab is None and isinstance(model.kappa, Profile):
        raise InputError("mu finds one number for kappa, and this kappa depends on position")
    return "atoms" if model.lab else "coupling_factor" if model.couplings else "kappa"


def coupling_per(model: Model, over: str) -> float:
    """kappa over one of `COUPLINGS`; for a kappa that depends on position, its formula's factor."""
    there = varied(model, over, 1.0)
    return (
        there.kappa.height * there._overlaps[0]
        if isinstance(there.kappa, Profile)
        else float(max(there._coupling_matrix.flat, key=abs))
    )


def repelling_edge(model: Model, over: str) -> float | None:
    """The value at which a parameter's contact repulsion outweighs the convolutions' attraction."""
    convolutions = properties_of(model).convolutions
    if not (convolutions and over in ("kappa", "scattering_length")):
        return None
    return sum(each.strongest_attraction for each in convolutions) / coupling_per(model, over)


def attractive_value(model: Model, over: str) -> float | None:
    """A value of one of a mixture's couplings or scattering lengths at which it should collapse."""
    if not (match := re.fullmatch(r"(?:coupling|scattering_length)_(\d)(\d)", over)):
        return None
    j, k = (int(digit) - 1 for digit in match.groups())
    matrix = varied(model, over, 1.0)._coupling_matrix
    repulsion = math.sqrt(max(matrix[j, j], 0) * max(matrix[k, k], 0)) * (j != k)
    atoms = min(model.shares[j], model.shares[k]) or 1.0
    return -float(repulsion + _COLLAPSING / atoms) / float(matrix[j, k])


def first_value(model: Model, over: str, own: bool = True) -> float:
    """Where a search starts: at the model's own value, or else where kappa or the value is 1."""
    if own and (value := value_of(model, over)) and not model._atoms_left_out:
        return value
    return 1 / abs(coupling_per(model, over) or 1.0) if over in COUPLINGS else 1.0


def _read(row: Variable, name: str, value: Any) -> float:
    if row.unit in ("nm", "G"):
        return in_unit(row.unit, value)
    if row.unit == "nK":
        return quantities.nanokelvin(value)
    if row.unit == "mW":
        return float(f"{read_power(value) * 1e3:.15g}")
    if row.unit and not row.axes:
        return quantities.hertz(value)
    if row.unit:
        value = float(f"{quantities.angular_frequency(value) / math.tau:.15g}")
    if row.axes and checks.number(name, value) == 0:
        return 0.0  # a free axis
    return (checks.positive if row.positive else checks.number)(name, value)


def _mu(model: Model, value: Any) -> float:
    lab = model.lab
    number: Any
    if not quantities.has_unit(value):
        number = checks.number("mu", value)
        if lab:
            logger.warning(
                "a mu without a unit is taken in the model's unit of %.6g Hz; "
                "write it like 500Hz or 20nK if you meant another",
                lab.energy_unit_hz,
            )
        return number * lab.energy_unit_hz if lab else number
    if lab is None:
        raise InputError(
            f"mu = {value!r} is not a number, and a dimensionless model takes no unit: "
            "give one such as 2.5"
        )
    # A unit has to be positive, and mu need not be. A factor 2 pi belongs with the unit.
    number, unit = split_unit(value) if isinstance(value, str) else (value.magnitude, value.units)
    if re.search("pi|\u03c0", str(number)):
        number, unit = 1, value
    joules = checks.number("mu", number) * quantities.energy_unit(unit)
    return float(f"{joules / lab.energy_unit_j * lab.energy_unit_hz:.14g}")
