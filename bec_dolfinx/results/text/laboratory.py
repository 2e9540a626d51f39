"""A state in laboratory units, as text."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bec_dolfinx.digits import with_error
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.physics.laboratory_units import Laboratory
from bec_dolfinx.physics.model import Model
from bec_dolfinx.results.quantity import Quantity, as_lines, quantities_of


def laboratory_lines(state: dict[str, Any], model: Model, symmetry: Symmetry) -> list[str]:
    """The inputs as they were understood, and the results. The arguments are `state_text`'s."""
    units, lab = model.lab, state["lab"]
    assert units is not None
    lines = _inputs(state, model, units, symmetry)
    if state.get("thermal"):
        return lines + _trap_lines(lab, lab, model) + _thermal_lines(state, units)
    lines += _trap_lines(lab, lab, model) + as_lines(
        quantities_of(state, "mu", "energy", "rms", *["centre"] * is_off_centre(state)), lab
    )
    if units.components:
        return lines + _component_lines(state, model, units)
    lines.append(_peak_density(state, lab["peak_density_cm3"], units, {3, units.dim}))
    lines += _gas_lines(lab) + as_lines(quantities_of(state, "critical_rotation"), lab)
    return lines + (_component_lines(state, model, units) if model._levels else [])


def is_thermal_gas(state: dict[str, Any]) -> bool:
    """Whether a state or a row has no condensate."""
    return state.get("condensate_fraction") == 0


def _thermal_lines(state: dict[str, Any], units: Laboratory) -> list[str]:
    lab, thermal = state["lab"], state["thermal"]
    lines = as_lines(quantities_of(state, "condensate_fraction", "mu", "energy"), lab)
    lines[0] = lines[0].removesuffix(" +- 0")
    parts = [("condensate", state, lab, "condensate_atoms")] * (not is_thermal_gas(state))
    for name, report, entry, key in (*parts, ("thermal cloud", thermal, lab["thermal"], "atoms")):
        own = as_lines(quantities_of(report, "rms", *["centre"] * is_off_centre(report)), lab)
        own += [_peak_density(report, entry["peak_density_cm3"], units, {3}), *_gas_lines(entry)]
        atoms = quantities_of(entry, key)[0].text.removesuffix(" +- 0")
        lines += [f"{name}: {atoms} atoms", *(f"  {line}" for line in own)]
    if "trap_depth_nk" in lab:
        lines.append("Only the atoms with too little energy to leave the trap are counted.")
    return lines


def component_label(model: Model, index: int) -> str:
    """A component's number, or in a spinor gas its m."""
    return level_label(model._levels, index)


def level_label(levels: int, index: int) -> str:
    """The same, given the number of a spin's states, or 0 for a mixture."""
    m = levels // 2 - index
    return f"m = {m:{'+' * bool(m)}d}" if levels else f"component {index + 1}"


def units_text(lab: Laboratory) -> str:
    """The model's units of length and energy."""
    return f"{lab.length_unit_m * 1e6:.6g} um and {lab.energy_unit_hz:.6g} Hz"


def _trap_lines(entry: dict[str, Any], lab: dict[str, Any], model: Model) -> list[str]:
    """The well of a gas or of a component, unless it is just the harmonic trap that was given."""

    def energy(name: str) -> list[str]:
        hertz = (
            each.times(1 / lab["energy_unit_hz"]) for each in quantities_of(entry, f"{name}_hz")
        )
        return as_lines((replace(each, name=name, dimension="energy") for each in hertz), lab)

    if not (model.has_potential or model.gravity):
        return []
    lines = energy("trap_bottom")
    for place in quantities_of(entry, "trap_position_m"):
        lines.append(f"trap position = {replace(place.times(1e6), unit='um').text}")
    for hertz in quantities_of(entry, "local_trap_hz") if model.has_potential else ():
        lines.append(f"local trap = {_along_axes(entry, replace(hertz, unit='Hz'))}")
    return lines + energy("trap_depth") + energy("mu_above_bottom")


def _gas_lines(entry: dict[str, Any]) -> list[str]:
    forms = {
        "healing_length_m": ("healing length = {} um", 1e6),
        "sound_speed_m_s": ("speed of sound = {} mm/s", 1e3),
    }
    return [
        form.format(each.times(factor).text)
        for name, (form, factor) in forms.items()
        for each in quantities_of(entry, name)
    ] + [
        f"Thomas-Fermi radii = {_along_axes(entry, replace(radii.times(1e6), unit='um'))}"
        for radii in quantities_of(entry, "thomas_fermi_radii_m")
    ]


def _along_axes(entry: dict[str, Any], values: Quantity) -> str:
    """Values for the local frequencies' directions, in the order of x, y and z."""
    axes = entry["local_trap_axes"]
    order = sorted(range(len(axes)), key=lambda k: [-abs(x) for x in axes[k]])
    value, error = (row and [row[k] for k in order] for row in (values.value, values.error))
    names = (
        "xyz"[axis.index(1)] if 1 in axis else f"({' '.join(f'{x:z.3f}' for x in axis)})"
        for axis in (axes[k] for k in order)
    )
    return f"{replace(values, value=value, error=error).text}, along {', '.join(names)}"


def _inputs(state: dict[str, Any], model: Model, lab: Laboratory, symmetry: Symmetry) -> list[str]:
    micrometres, mixture = lab.length_unit_m * 1e6, bool(lab.components)
    texts = [(term, term.in_laboratory(lab)[1]) for term in model.terms]
    lines = [
        ", ".join(
            [_atoms(state, model, lab), *(text for t, text in texts if text and t.exchanges_atoms)]
        ),
    ]
    if lab.temperature_nk is not None:
        lines.append(f"temperature = {lab.temperature_nk:.6g} nK")
    if numbers := model.named.numbers:
        lines.append(", ".join(f"{name} = {value:.10g}" for name, value in numbers.items()))
    for number, beams in enumerate(
        zip(*(c.beams for c in lab.components or (lab,)), strict=True), 1
    ):
        beam = beams[0]
        waists = " by ".join(dict.fromkeys(f"{w * 1e6:.6g}" for w in beam.waists_m))
        own = dict.fromkeys(
            f"{b.polarisability_au:.5g} au ({b.polarisability_source})" for b in beams
        )
        lines.append(
            f"beam {number}: {beam.power_w * 1e3:.6g} mW at {beam.wavelength_m * 1e9:.6g} nm, "
            f"waist {waists} um, polarisability {', '.join(own)}"
        )
    if lab.omega and not mixture:
        lines.append(f"trap = {_hertz(lab.omega)}")
    if lab.frozen:
        frozen = "some axes are frozen" if mixture else f"frozen = {_hertz(lab.frozen)}"
        lines.append(
            f"{frozen}; mu and energy leave out {'their' if mixture else 'its'} zero-point energy"
        )
    if name := {"walls": "box", "mesh": "mesh", "periodic": "cell"}.get(state["boundary"]):
        shown = state["periodic" if name == "cell" else "axes"]
        lines.append(f"{name}: {box_text(symmetry, state['box'], shown, micrometres, ' um')}")
    lines += [text for term, text in texts if text and not term.exchanges_atoms]
    if lab.gravity_m_s2:
        lines.append(f"gravity = {lab.gravity_m_s2:g} m/s^2, toward negative z")
    return lines


def _atoms(state: dict[str, Any], model: Model, lab: Laboratory) -> str:
    """The atoms and their scattering lengths."""
    error = (state["error"] or {}).get("atoms")
    atoms = f"{lab.atoms:.6g}" if error is None else with_error(lab.atoms, error)
    if lab.components:
        lengths = " ".join(
            "(varies)" if a is None else f"{a * 1e9:.6g}" for a in lab.scattering_lengths_m
        )
        return f"{atoms} atoms in all, scattering lengths {lengths} nm"
    if lab.scattering_length_m is None:
        assert isinstance(model.kappa, Profile)
        unit = model.kappa.length * lab.length_unit_m * 1e6
        length = f"{lab.scattering_length_formula} (coordinates in units of {unit:.6g} um)"
    else:
        length = f"{lab.scattering_length_m * 1e9:.6g} nm ({lab.scattering_length_source})"
    return f"{atoms} atoms of {_species(lab)}, scattering length {length}"


def _component_lines(state: dict[str, Any], model: Model, units: Laboratory) -> list[str]:
    lab, lines = state["lab"], []
    parts = zip(model._laboratories, state["components"], lab["components"], strict=True)
    for number, (own, each, entry) in enumerate(parts, 1):
        atoms = f"{entry['atoms']:.6g}"
        if model.exchanges_atoms:
            atoms = quantities_of(each, "fraction")[0].times(units.atoms).text
        traps = [f", trap = {_hertz(own.omega)}"] if own.omega else []
        traps += [f", frozen = {_hertz(own.frozen)}"] if own.frozen else []
        which = "" if model._levels else f" of {_species(own)}{''.join(traps)}"
        lines.append(f"{component_label(model, number - 1)}: {atoms} atoms{which}")
        if each["mu"] is not None and not model._levels:
            own = replace(own, atoms=entry["atoms"])
            peak = _peak_density(each, entry["peak_density_cm3"], own, {3})
            shown = quantities_of(each, "rms", *["centre"] * is_off_centre(each))
            numbers = [*_trap_lines(entry, lab, model), *as_lines(quantities_of(each, "mu"), lab)]
            lines += [f"  {line}" for line in (*numbers, peak, *_gas_lines(entry))]
            lines += [f"  {length.name} = {length.readable(lab).text}" for length in shown]
    return lines


def _peak_density(report: dict[str, Any], per_cm3: float, lab: Laboratory, dims: set[int]) -> str:
    error = (report["error"] or {}).get("peak_density")
    peak = Quantity("peak", per_cm3 / lab.density_unit_cm3, error)
    units = {lab.dim: lab.density_unit_cm, 3: lab.density_unit_cm3}
    forms = (
        f"{peak.times(units[d]).text} atoms per cm{f'^{d}' * (d > 1)}"
        for d in sorted(dims, reverse=True)
    )
    return f"peak density = {', '.join(forms)}"


def is_off_centre(report: dict[str, Any]) -> bool:
    """Whether the centre of a state or of a component is far enough from the origin to be told."""
    return any(
        abs(x) > 1e-6 * size for x, size in zip(report["centre"], report["rms"], strict=True)
    )


def _species(lab: Laboratory) -> str:
    return lab.species or f"mass {lab.mass_kg:.6g} kg"


def _hertz(omega: tuple[float, ...]) -> str:
    """Angular frequencies, in Hz."""
    return " ".join(f"{w / math.tau:.6g}" for w in omega) + " Hz"


def box_text(
    symmetry: Symmetry, box: Any, shown: Sequence[str], scale: float = 1.0, unit: str = ""
) -> str:
    """The ends of the box along the axes with these names."""
    parts = []
    for axis, (low, high) in zip(symmetry.axes, box, strict=True):
        low = -high if axis.half_axis and not axis.power else low
        if axis.name in shown:
            parts.append(f"{axis.name} from {low * scale:.6g} to {high * scale:.6g}{unit}")
    return ", ".join(parts)
