"""A model with one of its parameters changed."""

import math
from dataclasses import replace
from typing import Any

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks, quantities
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.physics.laboratory import Laboratory
from bec_dolfinx.physics.model import Model, with_kappa

_AXES = ("x", "y", "z", "xy", "xz", "yz", "xyz")
PARAMETERS = ("kappa", "atoms", *(f"{kind}_{axes}" for kind in ("gamma", "trap") for axes in _AXES))


def parameter_value(over: str, value: Any) -> float:
    """A swept value as a number; a trap frequency comes in Hz."""
    if over not in PARAMETERS:
        raise InputError(
            f"{over!r} cannot be swept: give kappa, atoms, or a frequency such as gamma_z, "
            "gamma_xy or, in laboratory units, trap_z"
        )
    if over.startswith("trap"):
        return checks.positive(
            over, float(f"{quantities.angular_frequency(value) / math.tau:.15g}")
        )
    return checks.number(over, value) if over == "kappa" else checks.positive(over, value)


def varied(model: Model, over: str, value: float) -> Model:
    """The model with one parameter set to a value from `parameter_value`."""
    kind, _, names = over.partition("_")
    axes = ["xyz".index(name) for name in names]
    lab = model.lab
    if kind == "kappa" and lab is None:
        return with_kappa(model, value)
    if kind == "gamma" and lab is None:
        if model.gamma is None or max(axes) >= len(model.gamma):
            raise InputError(f"the trap has no {over}: give gamma, with a value for that axis")
        gamma = tuple(value if a in axes else g for a, g in enumerate(model.gamma))
        return replace(model, gamma=gamma)
    if kind == "atoms" and lab is not None:
        return _in_units(model, lab, replace(lab, atoms=value))
    if kind == "trap" and lab is not None and lab.omega is not None:
        if max(axes) >= lab.dim:
            raise InputError(f"{over} names a frozen axis: sweep trap_{'xy'[: lab.dim]} or atoms")
        omega = tuple(math.tau * value if a in axes else w for a, w in enumerate(lab.omega))
        weakest, before = (min(w for w in trap if w > 0) for trap in (omega, lab.omega))
        length = lab.length_unit_m * math.sqrt(before / weakest)
        return _in_units(model, lab, replace(lab, omega=omega, length_unit_m=length))
    fitting = "kappa or a gamma" if lab is None else "atoms, or a frequency of its harmonic trap"
    raise InputError(f"this model has no {over} to sweep: sweep {fitting}")


def _in_units(model: Model, old: Laboratory, new: Laboratory) -> Model:
    shrink, potential = old.length_unit_m / new.length_unit_m, model.potential
    if potential is not None:
        potential = replace(
            potential, length=potential.length * shrink, height=potential.height / shrink**2
        )
    if isinstance(kappa := model.kappa, Profile):
        height = kappa.height * new.kappa_per_metre / old.kappa_per_metre
        kappa = replace(kappa, length=kappa.length * shrink, height=height)
    else:
        kappa = new.kappa
    # Without a named unit, a box is in oscillator lengths, whatever those are.
    named = model.input_length * shrink if model.input_length != 1 else 1.0
    return replace(
        model,
        gamma=new.gamma,
        kappa=kappa,
        potential=potential,
        lab=new,
        input_length=named,
        gravity=new.gravity,
    )
