"""The figure of a complex state: its density and its phase, with its vortices marked."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.vortices import EMPTY
from bec_dolfinx.results.plots.figures import colour_bar, panel_grid
from bec_dolfinx.results.plots.panels import (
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
from bec_dolfinx.results.unfolding import unfolded
from bec_dolfinx.results.vortex import Vortex

_POINTS = 321
# The view, in parts of the usual one: a rotating cloud has a sharp edge, and small cores.
_NEARER = 0.7
# The phase fades out under this part of the peak density, where it means little.
_FADED = EMPTY / 10


def vortex_figure(state: State) -> Figure:
    """A row for each component: a cut across z, in 3d two along z, and the phase. Collective."""
    units, dim, present = units_of(state), state._symmetry.dim, state.model.present
    view, centre = view_of(state, _NEARER), np.round(state.centre, 9)
    view = square_view(state, view, (0, 1))
    across = unfolded(state, cut_lines(view, (0, 1), centre, _POINTS))
    # Through a vortex, so that the cuts show how a line bends.
    through = np.array(state.vortices[0].position) if state.vortices else centre
    planes = [(0, 2), (1, 2)] * (dim == 3)
    views = [square_view(state, view, plane) for plane in planes]
    along = [
        unfolded(state, cut_lines(square, plane, through, _POINTS))
        for square, plane in zip(views, planes, strict=True)
    ]
    figure, grid = panel_grid(len(present), 2 + len(planes), bars=2)
    count = len(state.vortices)
    figure.suptitle(f"{title_of(state)}, {count or 'no'} {'vortex' if count == 1 else 'vortices'}")
    if not across.size:
        return figure
    for j, (*densities, phase) in zip(present, grid, strict=True):
        psi = across[j].reshape(_POINTS, _POINTS)
        cuts = [psi, *(cut[j].reshape(_POINTS, _POINTS) for cut in along)]
        for axes, cut, square, plane in zip(
            densities, cuts, [view, *views], [(0, 1), *planes], strict=True
        ):
            density = np.abs(cut) ** 2 * units.density
            draw_map(axes, density, square, plane, units, cmap="magma", vmin=0)
        for axes, plane in zip(densities[1:], planes, strict=True):
            place = round(through[1 - plane[0]], 3) * units.length + 0.0
            axes.set_title(f"at ${'yx'[plane[0]]}$ = {place:.3g} ({units.length_name})")
        colour_bar(densities, units.density_name)
        draw_phase(phase, psi, view, (0, 1), units)
        own = [vortex for vortex in state.vortices if vortex.component in (None, j + 1)]
        _mark(densities[0], own, units, "cyan")
        _mark(phase, own, units, "black")
        if state.components:
            densities[0].set_title(component_name(state, j))
    return figure


def draw_phase(
    axes: Axes, psi: np.ndarray, view: Array, plane: Sequence[int], units: Units
) -> None:
    """A map of the phase, which fades where there is no gas, and its colour bar."""
    density = np.abs(psi) ** 2
    strength = np.clip(density / (_FADED * density.max() or 1.0), 0, 1)
    style = {"cmap": colormaps["twilight"], "vmin": -np.pi, "vmax": np.pi, "alpha": strength.T}
    draw_map(axes, np.angle(psi), view, plane, units, interpolation="nearest", **style)
    colour_bar([axes], "phase").set_ticks([-np.pi, 0, np.pi], labels=[r"$-\pi$", "0", r"$\pi$"])


def _mark(axes: Axes, vortices: list[Vortex], units: Units, colour: str) -> None:
    """A ring on each, and its charge unless that is a single one."""
    for vortex in vortices:
        x, y = np.multiply(vortex.position[:2], units.length)
        axes.plot(x, y, "o", markerfacecolor="none", markeredgecolor=colour, markersize=5)
        if abs(vortex.charge) != 1:
            axes.annotate(
                str(vortex.charge), (x, y), (4, 4), textcoords="offset points", color=colour
            )
