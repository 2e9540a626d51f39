"""A state in laboratory units, as text."""

import math
from collections.abc import Sequence
from typing import Any

from bec_dolfinx.digits import supported, with_error
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.physics.model import Model


def laboratory_lines(
    state: dict[str, Any], model: Model, symmetry: Symmetry, mixture: str | None
) -> list[str]:
    """The inputs as they were understood, and the results. The first arguments are `state_text`'s.

    Args:
        mixture: The line on a mixture's atoms. Its traps and peak densities are then left out.
    """
    lab, error, rms, centre = model.lab, state["error"] or {}, state["rms"], state["centre"]
    assert lab is not None
    micrometres = lab.length_unit_m * 1e6
    if lab.scattering_length_m is None:
        assert isinstance(model.kappa, Profile)
        unit = model.kappa.length * micrometres
        scattering = f"{lab.scattering_length_formula} (coordinates in units of {unit:.6g} um)"
    else:
        scattering = f"{lab.scattering_length_m * 1e9:.6g} nm ({lab.scattering_length_source})"
    atoms = with_error(lab.atoms, error["atoms"]) if "atoms" in error else f"{lab.atoms:.6g}"
    lines = [
        mixture
        or f"{atoms} atoms of {lab.species or f'mass {lab.mass_kg:.6g} kg'}, "
        f"scattering length {scattering}",
        f"length unit = {micrometres:.6g} um, energy unit = {lab.energy_unit_hz:.6g} Hz",
    ]
    if lab.omega and not mixture:
        lines.append(f"trap = {hertz_text(lab.omega)}")
    if lab.frozen:
        frozen = "some axes are frozen" if mixture else f"frozen = {hertz_text(lab.frozen)}"
        lines.append(
            f"{frozen}; mu and energy leave out {'their' if mixture else 'its'} zero-point energy"
        )
    if name := {"walls": "box", "mesh": "mesh", "periodic": "cell"}.get(state["boundary"]):
        shown = state["periodic" if name == "cell" else "axes"]
        lines.append(f"{name}: {box_text(symmetry, state['box'], shown, micrometres, ' um')}")
    if lab.dipolar_length_m is not None:
        length, source = lab.dipolar_length_m * 1e9, lab.dipolar_length_source
        lines.append(f"dipolar length = {length:.6g} nm ({source})")
    if model.rotates:
        lines.append(f"rotation = {model.rotation * lab.energy_unit_hz:.6g} Hz, about z")
    if lab.gravity_m_s2:
        lines.append(f"gravity = {lab.gravity_m_s2:g} m/s^2, toward negative z")
    for name in ("mu", "energy"):
        value, bar = state[name], error.get(name)
        hertz, kelvin = (converted(value, bar, u) for u in (lab.energy_unit_hz, lab.energy_unit_nk))
        lines.append(f"{name} = {hertz} Hz = {kelvin} nK")
    bars = error.get("rms", [None] * len(rms))
    sizes = (converted(size, bar, micrometres) for size, bar in zip(rms, bars, strict=True))
    lines.append(f"rms = {' '.join(sizes)} um")
    if any(abs(x) > 1e-6 * size for x, size in zip(centre, rms, strict=True)):
        places = (converted(x, bar, micrometres) for x, bar in zip(centre, bars, strict=True))
        lines.append(f"centre = {' '.join(places)} um")
    if (depth := state["lab"].get("trap_depth_hz")) is not None:
        lines.append(f"trap depth = {depth:.5g} Hz = {state['lab']['trap_depth_nk']:.5g} nK")
    if mixture:
        return lines
    peak = state["lab"]["peak_density_cm3"] / lab.density_unit_cm3
    units = {"cm^3": lab.density_unit_cm3}
    if lab.frozen:
        units["cm^2" if lab.dim == 2 else "cm"] = lab.density_unit_cm
    bar = error.get("peak_density")
    peaks = (f"{converted(peak, bar, unit)} atoms per {name}" for name, unit in units.items())
    lines.append(f"peak density = {', '.join(peaks)}")
    if (rotation := state.get("critical_rotation")) is not None:
        hertz = converted(rotation, error.get("critical_rotation"), lab.energy_unit_hz)
        lines.append(f"critical rotation = {hertz} Hz")
    return lines


def hertz_text(omega: tuple[float, ...]) -> str:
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


def converted(value: float, error: float | None, unit: float) -> str:
    """A dimensionless value in a laboratory unit."""
    return supported(value * unit, error and error * unit)
