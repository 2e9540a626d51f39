"""A state in laboratory units, as text."""

from bec_dolfinx.digits import supported
from bec_dolfinx.results.state import State


def laboratory_lines(state: State) -> list[str]:
    """The inputs as they were understood, and the results."""
    lab, error = state.model.lab, state.error
    assert lab is not None and state.lab is not None
    micrometres = lab.length_unit_m * 1e6
    lines = [
        f"{lab.atoms:.6g} atoms of {lab.species or f'mass {lab.mass_kg:.6g} kg'}, "
        f"scattering length {lab.scattering_length_m * 1e9:.6g} nm "
        f"({lab.scattering_length_source})",
        f"length unit = {micrometres:.6g} um, energy unit = {lab.energy_unit_hz:.6g} Hz",
    ]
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
    unit = lab.atoms / (100 * lab.length_unit_m) ** 3
    peak = converted(
        state.lab["peak_density_cm3"] / unit, getattr(error, "peak_density", None), unit
    )
    lines.append(f"peak density = {peak} atoms per cm^3")
    if state.critical_rotation is not None:
        bar = getattr(error, "critical_rotation", None)
        lines.append(
            f"critical rotation = {converted(state.critical_rotation, bar, lab.energy_unit_hz)} Hz"
        )
    return lines


def converted(value: float, error: float | None, unit: float) -> str:
    """A dimensionless value in a laboratory unit."""
    return supported(value * unit, error and error * unit)
