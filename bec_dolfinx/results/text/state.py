"""A state as text, with only the digits that its errors support."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from bec_dolfinx.digits import supported, with_error
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.parameters import LENGTHS
from bec_dolfinx.physics.terms import TERMS
from bec_dolfinx.physics.winding import winding_text
from bec_dolfinx.results.json_values import parameter_values
from bec_dolfinx.results.quantity import Quantity, as_lines, measured_in, quantities_of
from bec_dolfinx.results.text.laboratory import (
    box_text,
    component_label,
    is_off_centre,
    is_thermal_gas,
    laboratory_lines,
    units_text,
)

# More minima than this are left to the JSON.
_MOST_MINIMA = 6
# A periodic gas with less contrast than this is uniform.
_LEAST_CONTRAST = 1e-3


def state_text(state: dict[str, Any], model: Model, symmetry: Symmetry) -> str:
    """A state's numbers, which come under their JSON keys, one to a line."""
    names = ["kappa"] * _kappa_was_found(state) + ["coupling_factor", "mu", "energy", "phi0", "rms"]
    numbers = as_lines(quantities_of(state, *names[: -2 if is_thermal_gas(state) else None]))
    if is_off_centre(state):
        numbers.append(f"centre = {quantities_of(state, 'centre')[0].digits}")
    bar, parts = (state["error"] or {}).get("parts"), state["energies"].items()
    energies = ", ".join(f"{name} = {supported(energy, bar)}" for name, energy in parts)
    # These read the same in any units.
    first = [f"{each.name} = {each.text}" for each in measured_in(state)]
    first += _stability_lines(state, model)
    last = list(_flow_lines(state, model, symmetry))
    if state.get("droplets", 1) > 1 or state.get("contrast", 0) > _LEAST_CONTRAST:
        last.append(
            f"droplets = {state['droplets']}, {as_lines(quantities_of(state, 'contrast'))[0]}"
        )
    if "phase" in state:
        (moment,) = quantities_of(state, "magnetisation")
        held = f"{moment.value:.10g} (held)" if len(model._constraints) > 1 else moment.text
        last += [f"phase: {state['phase']}", f"magnetisation = {held}"]
    elif "components" in state:
        last.append(f"arrangement: {state['arrangement']}")
    own, method = list(_component_lines(state, model)), list(_method_lines(state, symmetry))
    rate = as_lines(quantities_of(state, "critical_rotation"))
    if model.lab is None:
        lines = [state_heading(state, model), *numbers, *first, energies, *last, *rate, *own]
        return "\n".join([*lines, *shed_lines(state), *_minima_lines(state), *method])
    kind, _, values = state_heading(state, model).partition(": ")
    lines = [kind, *laboratory_lines(state, model, symmetry), *first, *last, *shed_lines(state)]
    lines += [*_minima_lines(state), "", f"Dimensionless, in the units {units_text(model.lab)}:"]
    return "\n".join(
        [*lines, *(f"  {line}" for line in (values, *numbers, energies, *rate, *own)), *method]
    )


def _stability_lines(state: dict[str, Any], model: Model) -> Iterator[str]:
    if (depth := state.get("trap_depth")) is not None:
        yield (
            f"trap depth = {depth:.5g}; " * (model.lab is None)
            + "the gas is metastable, as it can tunnel out"
        )
    elif state["metastable"]:
        yield "the gas is metastable: it binds itself, with more energy than the dispersed gas has"
    if _may_collapse(model):
        yield "this is a local minimum: past a barrier, the gas would collapse"


def _flow_lines(state: dict[str, Any], model: Model, symmetry: Symmetry) -> Iterator[str]:
    if state["winding"]:
        axis = symmetry.axes[-1].name if symmetry.dim == 3 else "z"
        about = f", about {axis}" * (axis != "z")
        bar = winding_error(state)
        value = (
            with_error(state["angular_momentum"], bar)
            if bar
            else f"{state['angular_momentum']:.10g}"
        )
        yield f"angular momentum = {value} hbar for each atom{about}"
    elif "vortices" in state:
        yield f"{as_lines(quantities_of(state, 'angular_momentum'))[0]} hbar for each atom"
        yield from _vortex_lines(state, model)


def winding_error(state: dict[str, Any]) -> float:
    """The error of a given winding's angular momentum, where the fractions are results."""
    if isinstance(windings := state["winding"], int) or len(set(windings)) == 1:
        return 0.0
    errors = ((each["error"] or {}).get("fraction", 0.0) for each in state["components"])
    return float(sum(abs(winding) * error for winding, error in zip(windings, errors, strict=True)))


def _component_lines(state: dict[str, Any], model: Model) -> Iterator[str]:
    for number, each in enumerate(state.get("components", ()), 1):
        if each["mu"] is None:
            yield f"{component_label(model, number - 1)}: no atoms"
            continue
        fraction, mu = quantities_of(each, "fraction", "mu")
        share = fraction.text if model.exchanges_atoms else f"{fraction.value:.10g}"
        yield f"{component_label(model, number - 1)}: fraction = {share}, mu = {mu.text}"
        lengths = quantities_of(each, "rms", *["centre"] * is_off_centre(each))
        yield "  " + ", ".join(f"{length.name} = {length.digits}" for length in lengths)


def shed_lines(state: dict[str, Any]) -> list[str]:
    """What a self-bound mixture has shed."""
    lab, lines = state.get("lab"), []
    for shed in quantities_of(lab, "shed_atoms") if lab else quantities_of(state, "shed"):
        for j in (j for j, value in enumerate(shed.value) if value):
            number = with_error(shed.value[j], shed.error and shed.error[j])
            what = "atoms" if lab else "of all atoms,"
            lines.append(f"the droplet sheds {number} {what} from component {j + 1}")
    return lines


def _minima_lines(state: dict[str, Any]) -> Iterator[str]:
    if minima := state.get("minima"):
        errors = (state["error"] or {}).get("minima") or [None] * len(minima)
        found = Quantity("", minima, None if None in errors else errors, "energy").readable(
            state.get("lab")
        )
        shown = list(map(supported, found.value, found.error or errors))
        shown[_MOST_MINIMA:] = ["..."] * (len(minima) > _MOST_MINIMA)
        yield f"energies of the minima found: {', '.join(shown)} {found.unit}".rstrip()
        kind = (
            "arrangement"
            if "components" in state and not {"vortices", "phase"} & state.keys()
            else "state"
        )
        lower = (
            f"The error bars are for this {kind}. A lower one"
            if state["error"]
            else f"A lower {kind}"
        )
        yield f"{lower} is not excluded."


def _method_lines(state: dict[str, Any], symmetry: Symmetry) -> Iterator[str]:
    if state["periodic"]:
        cell = box_text(symmetry, state["box"], state["periodic"])
        yield f"The norm, atoms, rms and centre are those of one cell: {cell}."
    if not state["error"]:
        yield "The mesh was fixed, so the error is not known."
        if state.get("backend") == "matrix-free" and state["boundary"] != "mesh":
            yield "Quadrature on the nodes may put E under the exact value."
    elif state["boundary"] == "mesh":
        yield "The error bars hold for the meshed shape."
    # A file of format version 1 or 2 does not name its back end.
    backend = f"{state['backend']} back end, " if "backend" in state else ""
    yield (
        f"({backend}{'no' if symmetry.name == 'none' else symmetry.name} symmetry, "
        f"degree {state['degree']}, {state['dofs']} unknowns, {state['seconds']:.2f} s)"
    )


def _may_collapse(model: Model) -> bool:
    """Whether forces at a distance leave the energy without a lower bound."""
    # These are slow to load.
    from bec_dolfinx.physics.equation_of_state import EquationOfState
    from bec_dolfinx.physics.properties import properties_of

    # A saved state does not hold the code of a user's own term.
    known = all(type(term) in TERMS for term in model.terms) and not model.varies
    nonlocal_gas = known and model.components == 1 and bool(properties_of(model).convolutions)
    return nonlocal_gas and EquationOfState(model).may_collapse(model.dim or 3)


def _vortex_lines(state: dict[str, Any], model: Model) -> Iterator[str]:
    """How many there are of each charge."""
    for j in model.present:
        own = (each for each in state["vortices"] if each.get("component", 1) == j + 1)
        counts = sorted(Counter(each["charge"] for each in own).items())
        text = ", ".join(f"{count} of charge {charge}" for charge, count in counts) or "none"
        yield f"vortices{f' in {component_label(model, j)}' * (model.components > 1)}: {text}"
    # A vortex gives each atom at most its charge.
    if abs(state["angular_momentum"]) > 1 + sum(abs(v["charge"]) for v in state["vortices"]):
        yield "The rest of the flow has no vortex, or goes around a hole that opens outward."


def state_heading(state: dict[str, Any], model: Model) -> str:
    """What kind of state it is, and of which model."""
    parts = [f"gamma = {' '.join(f'{g:.6g}' for g in model.gamma)}"] if model.gamma else []
    values = (model.couplings, *model.parameters.values())
    listed = [each for value in values if isinstance(value, tuple) for each in value]
    parts += dict.fromkeys(
        part.label
        for p in model.profiles
        for part in p.parts
        if p.source != "0"
        and not (model.lab and p is model.kappa)
        and not any(p is each for each in listed)
    )
    parts += [f"{name} = {value:.10g}" for name, value in model.named.numbers.items()]
    lists = {name: getattr(model, name) for name in ("frozen", "couplings", "masses")}
    for name, value in (lists | parameter_values(model)).items():
        if value is not None and not (name == "kappa" and _kappa_was_found(state)):
            given = (lists | model.parameters)[name]
            word = f" ({given})" * (
                isinstance(given, str) and given != value and name not in LENGTHS
            )
            shown = (
                _shown(each, model) for each in (given if isinstance(value, tuple) else [value])
            )
            parts.append(f"{name} = {' '.join(shown)}{word}")
    parts += ["hard walls"] * (state["boundary"] in ("walls", "mesh"))
    parts += [f"periodic in {' '.join(state['periodic'])}"] * bool(state["periodic"])
    kind = "Metastable state" if state["metastable"] else "Ground state"
    if state.get("thermal"):
        kind = "Thermal gas" if is_thermal_gas(state) else "Condensate in its thermal cloud"
    elif state.get("minima") and not state["metastable"]:
        kind = "Lowest state found"
    elif state["excited"]:
        kind = f"Excited state {state['excited']}"
    elif state["winding"]:
        kind = f"Vortex of winding {winding_text(state['winding'])}"
    if odd := state.get("odd"):
        kind = f"{kind if state['winding'] else 'Lowest state'} that is odd in {' and '.join(odd)},"
    return f"{kind} in {model.dim}d: {', '.join(parts)}".removesuffix(": ")


def _shown(value: Any, model: Model) -> str:
    if isinstance(value, Profile):
        factor = f"{value.height:.6g}*" * (value.height != 1 and model.lab is None)
        return factor + (repr(value.source) if isinstance(value.source, str) else "(a function)")
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def _kappa_was_found(state: dict[str, Any]) -> bool:
    return state["kappa"] is not None and "kappa" in (state["error"] or {})
