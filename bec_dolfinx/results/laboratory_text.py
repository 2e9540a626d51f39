"""A state in laboratory units, as text."""

import math

from bec_dolfinx.digits import supported
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.results.state import State


def laboratory_lines(state: State) -> list[str]:
    """The inputs as they were understood, and the results."""
    lab, error = state.model.lab, state.error
    assert lab is not None and state.lab is not None
    micrometres = lab.length_unit_m * 1e6
    if lab.scattering_length_m is None:
        assert isinstance(state.model.kappa, Profile)
        unit = state.model.kappa.length * micrometres
        scattering = f"{lab.scattering_length_formula} (coordinates in units of {unit:.6g} um)"
    else:
        scattering = f"{lab.scattering_length_m * 1e9:.6g} nm ({lab.scattering_length_source})"
    lines = [
        f"{lab.atoms:.6g} atoms of {lab.species or f'mass {lab.mass_kg:.6g} kg'}, "
        f"scattering length {scattering}",
        f"length unit = {micrometres:.6g} um, energy unit = {lab.energy_unit_hz:.6g} Hz",
    ]
    if lab.omega:
        lines.append(f"trap = {_hertz(lab.omega)}")
    if lab.frozen:
        lines.append(
            f"frozen = {_hertz(lab.frozen)}; mu and energy leave out its zero-point energy"
        )
    if state.boundary != "open":
        lines.append(
            f"{'box' if state.boundary == 'walls' else 'mesh'}: {_box(state, micrometres)}"
        )
    if lab.gravity_m_s2:
        lines.append(f"gravity = {lab.gravity_m_s2:g} m/s^2, toward negative z")
    for name in ("mu", "energy"):
        value, bar = getattr(state, name), getattr(error, name, None)
        hertz, kelvin = (converted(value, bar, u) for u in (lab.energy_unit_hz, lab.energy_unit_nk))
        lines.append(f"{name} = {hertz} Hz = {kelvin} nK")
    bars = error.rms if error else [None] * 3
    sizes = (converted(size, bar, micrometres) for size, bar in zip(state.rms, bars, strict=True))
    lines.append(f"rms = {' '.join(sizes)} um")
    if any(abs(x) > 1e-6 * size for x, size in zip(state.centre, state.rms, strict=True)):
        places = (converted(x, bar, micrometres) for x, bar in zip(state.centre, bars, strict=True))
        lines.append(f"centre = {' '.join(places)} um")
    if (depth := state.lab.get("trap_depth_hz")) is not None:
        lines.append(f"trap depth = {depth:.5g} Hz = {state.lab['trap_depth_nk']:.5g} nK")
    peak = state.lab["peak_density_cm3"] / lab.density_unit_cm3
    units = {"cm^3": lab.density_unit_cm3}
    if lab.frozen:
        units["cm^2" if lab.dim == 2 else "cm"] = lab.density_unit_cm
    bar = getattr(error, "peak_density", None)
    peaks = (f"{converted(peak, bar, unit)} atoms per {name}" for name, unit in units.items())
    lines.append(f"peak density = {', '.join(peaks)}")
    if state.critical_rotation is not None:
        bar = getattr(error, "critical_rotation", None)
        lines.append(
            f"critical rotation = {converted(state.critical_rotation, bar, lab.energy_unit_hz)} Hz"
        )
    return lines


def _hertz(omega: tuple[float, ...]) -> str:
    return " ".join(f"{w / math.tau:.6g}" for w in omega) + " Hz"


def _box(state: State, micrometres: float) -> str:
    parts = []
    for axis, (low, high) in zip(state._symmetry.axes, state.box, strict=True):
        low = -high if axis.half_axis and not axis.power else low
        parts.append(f"{axis.name} from {low * micrometres:.6g} to {high * micrometres:.6g} um")
    return ", ".join(parts)


def converted(value: float, error: float | None, unit: float) -> str:
    """A dimensionless value in a laboratory unit."""
    return supported(value * unit, error and error * unit)
