"""A mixture's components as text. The arguments are those of `state_text`."""

import math
from typing import Any

from bec_dolfinx.digits import with_error
from bec_dolfinx.physics.model import Model
from bec_dolfinx.results.laboratory_text import converted, hertz_text


def mixture_lines(state: dict[str, Any], model: Model) -> list[str]:
    """The arrangement, and each component's numbers."""
    lines = [f"arrangement: {state['arrangement']}"]
    for number, each in enumerate(state["components"], 1):
        if each["mu"] is None:
            lines.append(f"component {number}: no atoms")
            continue
        error, fraction = each["error"] or {}, f"{each['fraction']:.10g}"
        if model.exchanges_atoms:
            fraction = with_error(each["fraction"], error.get("fraction"))
        mu = with_error(each["mu"], error.get("mu"))
        lines += [
            f"component {number}: fraction = {fraction}, mu = {mu}",
            f"  {_place(each, 1.0, '')}",
        ]
    return lines


def laboratory_inputs(model: Model) -> str:
    """The atoms and the scattering lengths."""
    assert model.lab is not None
    lengths = " ".join(f"{a * 1e9:.6g}" for a in model.lab.scattering_lengths_m)
    text = f"{model.lab.atoms:.6g} atoms in all, scattering lengths {lengths} nm"
    for name in ("rabi", "detuning") * model.exchanges_atoms:
        text += f", {name} = {model.parameters[name] * model.lab.energy_unit_hz:.6g} Hz"
    return text


def laboratory_components(state: dict[str, Any], model: Model) -> list[str]:
    """Each component's numbers in laboratory units."""
    lab, lines = model.lab, []
    assert lab is not None
    parts = zip(lab.components, state["components"], state["lab"]["components"], strict=True)
    for number, (own, each, report) in enumerate(parts, 1):
        error, atoms = each["error"] or {}, f"{report['atoms']:.6g}"
        if model.exchanges_atoms:
            atoms = converted(each["fraction"], error.get("fraction"), lab.atoms)
        traps = [f", trap = {hertz_text(own.omega)}"] if own.omega else []
        traps += [f", frozen = {hertz_text(own.frozen)}"] if own.frozen else []
        name = own.species or f"mass {own.mass_kg:.6g} kg"
        lines.append(f"component {number}: {atoms} atoms of {name}{''.join(traps)}")
        if each["mu"] is None:
            continue
        units = (lab.energy_unit_hz, lab.energy_unit_nk)
        hertz, kelvin = (converted(each["mu"], error.get("mu"), unit) for unit in units)
        unit = own.density_unit_cm3 * report["atoms"]
        peak = converted(report["peak_density_cm3"] / unit, error.get("peak_density"), unit)
        lines.append(f"  mu = {hertz} Hz = {kelvin} nK, peak density = {peak} atoms per cm^3")
        lines.append(f"  {_place(each, lab.length_unit_m * 1e6, ' um')}")
    return lines


def _place(component: dict[str, Any], scale: float, unit: str) -> str:
    """Its sizes, and its centre unless that is the origin."""
    error, rms = component["error"] or {}, component["rms"]
    off_centre = math.hypot(*component["centre"]) > 1e-6 * min(rms)
    parts = []
    for name in ["rms"] + ["centre"] * off_centre:
        pairs = zip(component[name], error.get(name, [None] * len(rms)), strict=True)
        parts.append(f"{name} = {' '.join(converted(*pair, scale) for pair in pairs)}{unit}")
    return ", ".join(parts)
