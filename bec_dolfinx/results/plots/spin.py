"""The figure of a gas with spin: each m side by side, and the spin's direction."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bec_dolfinx.arrays import Array
from bec_dolfinx.results.observables.spin import spins_of
from bec_dolfinx.results.plots.figures import colour_bar, panel_grid
from bec_dolfinx.results.plots.panels import (
    COLOURS,
    Units,
    component_name,
    cut_lines,
    draw_map,
    square_view,
    title_of,
    units_of,
    view_of,
)
from bec_dolfinx.results.state import State
from bec_dolfinx.results.unfolding import column_density, unfolded

_LINE_POINTS, _MAP_POINTS, _ARROWS = 2401, 161, 17
# Under this part of the peak density the spin is not drawn.
_FADED = 0.01


def spin_figure(state: State) -> Figure:
    """In 3d the densities are column densities, as a camera sees them. Collective."""
    units, view, dim = units_of(state), view_of(state, 0.8), state._symmetry.dim
    count, centre = state.model.components, np.round(state.centre, 9)
    figure, grid = panel_grid(1, count + 1, 2 * (dim > 1))
    *panels, last = grid.flat
    figure.suptitle(f"{title_of(state)}, {state.phase}")
    for j, axes in enumerate(panels):
        axes.set_title(f"{component_name(state, j)}: {state.components[j].fraction:.1%}")
    # The camera looks along the shortest axis, and among equal ones along z.
    plane = tuple(sorted(np.argsort(-np.round(state.rms, 6), kind="stable")[:2].tolist()))
    view = square_view(state, view, plane) if dim > 1 else view
    lines = cut_lines(view, plane, centre, _MAP_POINTS if dim > 1 else _LINE_POINTS)
    psi = unfolded(state, lines)
    densities, factor, label = np.abs(psi) ** 2, units.density, units.density_name
    if dim == 3:
        densities, lab = column_density(state, lines, 3 - sum(plane)), state.model.lab
        factor = lab.atoms / units.length**2 if lab else 1.0
        label = f"column density ({units.length_name}$^{{-2}}$)"
    if not psi.size:
        return figure
    shape = (count, *(len(lines[a]) for a in plane))
    psi, densities = psi.reshape(shape), densities.reshape(shape) * factor
    whole = (np.abs(psi) ** 2).sum(axis=0)
    spins = np.where(whole > _FADED * whole.max(), spins_of(psi) / (whole + 1e-300), np.nan)
    if dim == 1:
        _curves(panels, last, lines[0] * units.length, densities, spins, units)
        return figure
    for axes, density in zip(panels, densities, strict=True):
        draw_map(axes, density, view, plane, units, cmap="magma", vmin=0, vmax=densities.max())
    colour_bar(panels, label)
    most, some = (count - 1) / 2, slice(None, None, _MAP_POINTS // (_ARROWS - 1))
    draw_map(last, spins[2], view, plane, units, cmap="RdBu_r", vmin=-most, vmax=most)
    x, y = (lines[a][some] * units.length for a in plane)
    last.quiver(
        x, y, *spins[:2, some, some].swapaxes(1, 2), pivot="mid", scale=most * _ARROWS, minlength=0
    )
    last.set_title("arrows: $F_x$ and $F_y$")
    colour_bar([last], "$F_z$ for each atom")
    return figure


def _curves(
    panels: list[Axes], last: Axes, x: Array, densities: Array, spins: Array, units: Units
) -> None:
    for axes, density, colour in zip(panels, densities, COLOURS, strict=False):
        axes.fill_between(x, density, color=colour)
        axes.plot(x, densities.sum(axis=0), color="0.6", linewidth=0.6)
        axes.set(xlabel=units.axis(0), ylim=(0, None))
    panels[0].set_ylabel(units.density_name)
    for axis, values, style in zip("xyz", spins, ("--", ":", "-"), strict=True):
        last.plot(x, values, style, label=f"$F_{axis}$")
    most = 1.1 * (len(densities) - 1) / 2
    last.set(xlabel=units.axis(0), ylabel="spin for each atom", xlim=x[[0, -1]], ylim=(-most, most))
    last.legend()
