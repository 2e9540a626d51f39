"""The table of the numbers in a model that `sweep` and `critical` can vary."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.physics.beams import dark_potentials, read_power, with_light
from bec_dolfinx.physics.changes import changed
from bec_dolfinx.physics.mixture import pairs
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.parameters import FREQUENCIES, LENGTHS
from bec_dolfinx.physics.rescaling import in_units
from bec_dolfinx.physics.terms import PARAMETERS, TERMS, exchanges

NANOMETRE = 1e-9


@dataclass(frozen=True)
class Variable:
    """One row of the table.

    Attributes:
        value: The model's own, in `unit`; 0 if it has no number for it.
        at: Gives the model with another value.
        unit: "Hz", "nm", "mW", "G", "nK", or "" for none.
        positive: Whether a value has to be.
        axes: For a frequency of the trap, the Cartesian axes that it sets.
    """

    value: float
    at: Callable[[float], Model]
    unit: str = ""
    positive: bool = False
    axes: tuple[int, ...] = ()


def variables(model: Model) -> dict[str, Variable]:
    """Every row by its name: the atoms and their couplings, the terms', and then the trap's."""
    own = _of_components(model) if model.couplings else _of_one_gas(model)
    if model.lab:
        own = {"atoms": _in_laboratory(model, "atoms", model.lab.atoms, "", True)} | own
        nanokelvin = model.lab.temperature_nk or 0.0
        own["temperature"] = Variable(nanokelvin, partial(at_temperature, model), "nK")
    elif model.couplings:
        own["coupling_factor"] = Variable(1.0, partial(_with_coupling_factor, model))
    return own | _of_terms(model) | _of_trap(model) | _of_names(model)


def _of_names(model: Model) -> dict[str, Variable]:
    """The beams' powers, and the user's numbers that the model uses."""
    beams, used = model.lab.beams if model.lab else (), model.named.used_in(model.named.written)
    return {
        f"power_{index + 1}": Variable(beam.power_w * 1e3, partial(_with_power, model, index), "mW")
        for index, beam in enumerate(beams)
    } | {
        name: Variable(value, partial(_with_named, model, name))
        for name, value in model.named.numbers.items()
        if name in used
    }


def at_temperature(model: Model, nanokelvin: float | None) -> Model:
    """A model in laboratory units at another temperature, or without one."""
    assert model.lab is not None
    lab = replace(model.lab, temperature_nk=nanokelvin and float(nanokelvin))
    return _with(model, lab=lab.without_atom_number() if model._atoms_left_out else lab)


def _with_named(model: Model, name: str, value: float) -> Model:
    return changed(model, {"parameters": {name: float(value)}})


def _with_power(model: Model, index: int, milliwatts: float) -> Model:
    assert model.lab is not None
    watts = read_power(f"{float(milliwatts)!r} mW")
    lab = model.lab.with_beams(
        [replace(beam, power_w=watts) if k == index else beam for k, beam in enumerate(each.beams)]
        for each in model.lab.components or (model.lab,)
    )
    return _with(model, lab=lab, **with_light(lab, *dark_potentials(model).values()))


def _of_one_gas(model: Model) -> dict[str, Variable]:
    if (lab := model.lab) is None:
        return {"kappa": _plain(model, "kappa")}
    length = (lab.scattering_length_m or 0.0) / NANOMETRE
    return {"scattering_length": _in_laboratory(model, "scattering_length", length, "nm")}


def _of_terms(model: Model) -> dict[str, Variable]:
    """The parameters of the model's further terms, and of those that it could have."""
    possible = (
        term for term in TERMS if term.components in (None, model.components) or model._levels
    )
    names = [name for term in possible for name, each in term.declared().items() if each.numeric]
    names += [name for name in model.parameters if name not in PARAMETERS]
    frequencies = [n for t in model.terms for n, p in t.declared().items() if p.kind == "frequency"]
    rows = {name: _plain(model, name) for name in names if name != "kappa"}
    for name in rows if (lab := model.lab) else ():
        assert lab is not None
        if name in (*FREQUENCIES, *frequencies):
            hertz = rows[name].value * lab.energy_unit_hz
            rows[name] = Variable(hertz, partial(_with_frequency, model, name), "Hz")
        elif name in LENGTHS:
            length = lab.term_lengths_m.get(name, 0.0) / NANOMETRE
            rows[name] = Variable(length, partial(_with_term_length, model, name), "nm")
    for term in TERMS:
        for name, each in term.declared().items():
            if each.unit and name in rows:
                rows[name] = replace(rows[name], unit=each.unit)
            count = model.dim or 3 if each.each == "axis" else model.components
            unit = model.input_length**each.length_power
            for entry in each.entries(name)[:count]:
                own = model._entries.get(entry, each.default)
                own = own / unit if isinstance(own, float) else 0.0
                rows[entry] = Variable(own, lambda v, n=entry, u=unit: _with(model, **{n: v * u}))  # type: ignore[misc]
    return rows


def _of_trap(model: Model) -> dict[str, Variable]:
    """The trap's frequencies, each alone and in groups such as gamma_xy."""
    lab = model.lab
    if lab and lab.components:
        return {}
    trap = [w / math.tau for w in lab.omega or ()] if lab else model.gamma or ()
    groups = (g for n in range(len(trap)) for g in combinations(range(len(trap)), n + 1))
    return {
        f"{'trap' if lab else 'gamma'}_{''.join('xyz'[a] for a in axes)}": Variable(
            trap[axes[0]], partial(_with_trap, model, axes), "Hz" * bool(lab), True, axes
        )
        for axes in groups
    }


def _of_components(model: Model) -> dict[str, Variable]:
    """A mixture's rows, such as coupling_12 and fraction_1."""
    lab, count = model.lab, model.components
    lists = {"coupling": model.couplings or (), "mass": model.all_masses}
    if lab:
        lists = {"scattering_length": tuple(a and a / NANOMETRE for a in lab.scattering_lengths_m)}
    if not model.exchanges_atoms:
        lists["fraction"] = model.shares
        lists |= {"atoms": tuple(lab.atoms * share for share in model.shares)} if lab else {}
    single, double = (
        list(map(str, range(1, count + 1))),
        [f"{j + 1}{k + 1}" for j, k in pairs(count)],
    )
    return {
        f"{kind}_{label}": Variable(
            values[index] if isinstance(values[index], float) else 0.0,
            partial(_with_entry, model, kind, values, index),
            "nm" * (kind == "scattering_length"),
            kind == "mass",
        )
        for kind, values in lists.items()
        for index, label in enumerate(single if len(values) == count else double)
    }


def _plain(model: Model, name: str) -> Variable:
    own = model.parameters.get(name)
    return Variable(own if isinstance(own, float) else 0.0, lambda v: _with(model, **{name: v}))


def _with(model: Model, **changes: Any) -> Model:
    return replace(model, **changes)


def _in_laboratory(
    model: Model, name: str, own: float, unit: str, positive: bool = False
) -> Variable:
    """The row of the atom number, or of one component's scattering length."""
    lab = model.lab
    assert lab is not None

    def at(value: float) -> Model:
        if name == "atoms":
            return in_units(model, lab, replace(lab, atoms=value))
        new = replace(lab, scattering_length_m=value * NANOMETRE, scattering_length_source="given")
        return in_units(model, lab, new)

    return Variable(own, at, unit, positive)


def _with_frequency(model: Model, name: str, hertz: float) -> Model:
    assert model.lab is not None
    # Once atoms are exchanged, only the sum of the components' numbers counts.
    fractions = None if exchanges({name: hertz}) else model.fractions
    return _with(model, fractions=fractions, **{name: hertz / model.lab.energy_unit_hz})


def _with_term_length(model: Model, name: str, nanometres: float) -> Model:
    assert model.lab is not None
    held: dict[str, Any] = {
        f"{name}_length_m": nanometres * NANOMETRE,
        f"{name}_length_source": "given",
    }
    return _with(model, lab=replace(model.lab, **held), **{name: "auto"})


def _with_trap(model: Model, axes: tuple[int, ...], value: float) -> Model:
    if (lab := model.lab) is None:
        return replace(
            model, gamma=tuple(value if a in axes else g for a, g in enumerate(model.gamma or ()))
        )
    omega = tuple(math.tau * value if a in axes else w for a, w in enumerate(lab.omega or ()))
    if not any(omega):
        name = "trap_" + "".join("xyz"[a] for a in axes)
        raise InputError(f"{name} = 0 leaves no trap to take the units from: solve that alone")
    weakest, before = (min(w for w in trap if w > 0) for trap in (omega, lab.omega or ()))
    length = lab.length_unit_m * math.sqrt(before / weakest)
    return in_units(model, lab, replace(lab, omega=omega, length_unit_m=length))


def _with_entry(model: Model, kind: str, own: tuple[Any, ...], index: int, value: float) -> Model:
    """A mixture with one entry of a list changed.

    The fractions that are not named keep their ratios, and the atom numbers their values.
    """
    name, lab, others = f"{kind}_{index + 1}", model.lab, np.arange(len(own)) != index
    values = np.array([*own[:index], value, *own[index + 1 :]])
    if kind == "fraction":
        if not 0 <= value <= 1:
            raise InputError(f"{name} = {value:g} is no share of the atoms: give one from 0 to 1")
        ratios = values[others] if values[others].any() else np.ones(others.sum())
        values[others] = (1 - value) * ratios / ratios.sum()
        return replace(model, fractions=tuple(values))
    if lab is None:
        return _with(model, **{"masses" if kind == "mass" else "couplings": tuple(values)})
    if kind == "atoms":
        if value < 0:
            raise InputError(f"{name} = {value:g} is negative: give a number of atoms")
        more = in_units(model, lab, replace(lab, atoms=values.sum()))
        return replace(more, fractions=tuple(values / values.sum()))
    lengths = tuple(None if a is None else float(a * NANOMETRE) for a in values)
    diagonal = (a for (j, k), a in zip(pairs(model.components), lengths, strict=True) if j == k)
    parts = zip(lab.components, diagonal, strict=True)
    components = tuple(replace(each, scattering_length_m=a) for each, a in parts)
    new = replace(
        lab, scattering_length_m=lengths[0], scattering_lengths_m=lengths, components=components
    )
    return in_units(model, lab, new)


def _with_coupling_factor(model: Model, factor: float) -> Model:
    def scaled(own: Any) -> Any:
        return (
            replace(own, height=factor * own.height) if isinstance(own, Profile) else factor * own
        )

    return replace(model, couplings=tuple(map(scaled, model.couplings or ())))


def with_atoms(model: Model, shares: Array) -> Model:
    """A mixture with these shares of its atoms in its components. Their sum need not be 1."""
    factor, lab = float(shares.sum()), model.lab
    if lab:
        model = in_units(model, lab, replace(lab, atoms=factor * lab.atoms))
    else:
        dim = (model.dim or 3) + len(model.frozen or ())
        terms = tuple(t if t.linear else t.rescaled(factor, 1.0, dim) for t in model.terms)
        model = replace(_with_coupling_factor(model, factor), terms=terms)
    return replace(model, fractions=tuple(shares / factor))
