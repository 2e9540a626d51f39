"""Results as text, with only the digits that their errors support."""

from collections.abc import Sequence

from bec_dolfinx.digits import supported, with_error
from bec_dolfinx.results.laboratory_text import converted, laboratory_lines
from bec_dolfinx.results.spectrum import Spectrum
from bec_dolfinx.results.state import State


def state_text(state: State) -> str:
    """A state's numbers, one to a line."""
    error, model = state.error, state.model
    trap = [f"gamma = {_listed(model.gamma)}"] if model.gamma else []
    trap += [
        p.label for p in model.profiles if p.source != "0" and not (model.lab and p is model.kappa)
    ]
    trap += [f"kappa = {model.kappa:.6g}"] if isinstance(model.kappa, float) else []
    trap += ["hard walls"] if state.boundary != "open" else []
    kind = "Metastable state" if state.metastable else "Ground state"
    if state.excited:
        kind = f"Excited state {state.excited}"
    elif state.winding:
        kind = f"Vortex of winding {state.winding}"
    lines = [f"{kind} in {model.dim}d: {', '.join(trap)}"]
    for name in ("mu", "energy", "phi0"):
        lines.append(f"{name} = {with_error(getattr(state, name), _bar(state, name))}")
    sizes = error.rms if error else [None] * len(state.rms)
    for axis, size, bar in zip("xyz", state.rms, sizes, strict=False):
        lines.append(f"rms {axis} = {with_error(size, bar)}")
    if any(abs(x) > 1e-6 * size for x, size in zip(state.centre, state.rms, strict=True)):
        bars = (error and error.centre) or sizes
        lines.append(f"centre = {' '.join(map(supported, state.centre, bars))}")
    if state.trap_depth is not None:
        lines.append(
            f"trap depth = {state.trap_depth:.5g}; the gas is metastable, as it can tunnel out"
        )
    bar = _bar(state, "parts")
    lines.append(", ".join(f"{name} = {supported(e, bar)}" for name, e in state.energies.items()))
    if state.winding:
        lines.append(f"angular momentum = {state.angular_momentum} hbar for each atom")
    if state.critical_rotation is not None:
        rotation = with_error(state.critical_rotation, _bar(state, "critical_rotation"))
        lines.append(f"critical rotation = {rotation}")
    if state.lab:
        lines += ["", *laboratory_lines(state), ""]
    symmetry = "no" if state.symmetry == "none" else state.symmetry
    lines.append(
        f"({symmetry} symmetry, degree {state.degree}, {state.dofs} unknowns, "
        f"{state.seconds:.2f} s)"
    )
    if error is None:
        lines.append("The mesh was fixed, so the error is not known.")
    elif state.boundary == "mesh":
        lines.append("The error bars hold for the meshed shape.")
    return "\n".join(lines)


def spectrum_text(spectrum: Spectrum) -> str:
    """A table of modes, and the verdict."""
    state, lab = spectrum.state, spectrum.state.model.lab
    listed = [*spectrum.modes, *(m for m in spectrum.unstable if m not in spectrum.modes)]
    table = {"omega": [with_error(mode.omega, mode.error) for mode in listed]}
    if lab:
        table["Hz"] = [converted(m.omega, m.error, lab.energy_unit_hz) for m in listed]
    if spectrum.growth_rate:
        table["growth"] = [supported(m.growth, m.error) if m.growth else "0" for m in listed]
    table["sector"] = [mode.sector for mode in listed]
    table["degeneracy"] = [str(mode.degeneracy) for mode in listed]
    columns = [[name, *cells] for name, cells in table.items()]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    verdict = spectrum.verdict
    if spectrum.growth_rate:
        fastest = max(spectrum.unstable, key=lambda mode: mode.growth)
        verdict += (
            f", with growth rate {with_error(fastest.growth, fastest.error)} in {fastest.sector}"
        )
    elif not spectrum.stable:
        verdict += f": a mode in {spectrum.unstable[0].sector} has negative energy"
    lines = [f"Modes about the state with mu = {with_error(state.mu, _bar(state, 'mu'))}"]
    lines += ["   ".join(cells).rstrip() for cells in zip(*padded, strict=True)]
    if spectrum.continuum is not None:
        edge = with_error(spectrum.continuum, _bar(state, "mu"))
        lines.append(f"No mode is bound above {edge}, and none is listed above 97% of that.")
    lines += [f"Verdict: {verdict}.", f"Sectors examined: {'; '.join(spectrum.sectors)}."]
    if state.boundary == "mesh" and state.error:
        lines.append("The error bars hold for the meshed shape.")
    return "\n".join(lines)


def _bar(state: State, name: str) -> float | None:
    return None if state.error is None else getattr(state.error, name)


def _listed(values: Sequence[float]) -> str:
    return " ".join(f"{value:.6g}" for value in values)
