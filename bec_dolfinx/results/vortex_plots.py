"""The figure of a complex state: its density and its phase, with its vortices marked."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.vortices import EMPTY
from bec_dolfinx.results.panels import (
    WALLS,
    Units,
    component_name,
    cut_lines,
    draw_map,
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
    """A row for each component: a cut across z, its phase, and in 3d two along z. Collective."""
    units, dim, present = units_of(state), state._symmetry.dim, state.model.present
    view, centre = view_of(state, _NEARER), np.round(state.centre, 9)
    if state.boundary not in WALLS:
        view[:2] = view[:2].mean(axis=1, keepdims=True) + np.diff(view[:2]).max() * np.array(
            [-0.5, 0.5]
        )
    across = unfolded(state, cut_lines(view, (0, 1), centre, _POINTS))
    # Through a vortex, so that the cuts show how a line bends.
    through = np.array(state.vortices[0].position) if state.vortices else centre
    planes = [(0, 2), (1, 2)] * (dim == 3)
    along = [unfolded(state, cut_lines(view, plane, through, _POINTS)) for plane in planes]
    columns = 2 + len(planes)
    figure = Figure(figsize=(4.4 * columns, 3.5 * len(present) + 0.3), layout="constrained")
    count = len(state.vortices)
    figure.suptitle(f"{title_of(state)}, {count or 'no'} {'vortex' if count == 1 else 'vortices'}")
    if not across.size:
        return figure
    for j, row in zip(present, figure.subplots(len(present), columns, squeeze=False), strict=True):
        psi = across[j].reshape(_POINTS, _POINTS)
        density, name = np.abs(psi) ** 2, units.density_name
        draw_map(row[0], density * units.density, view, (0, 1), units, name, cmap="magma", vmin=0)
        _draw_phase(row[1], psi, view, units)
        own = [vortex for vortex in state.vortices if vortex.component in (None, j + 1)]
        for axes, colour in zip(row, ("cyan", "black"), strict=False):
            _mark(axes, own, units, colour)
        for axes, plane, cut in zip(row[2:], planes, along, strict=True):
            side = np.abs(cut[j].reshape(_POINTS, _POINTS)) ** 2 * units.density
            draw_map(axes, side, view, plane, units, name, cmap="magma", vmin=0)
            place = round(through[1 - plane[0]], 3) * units.length + 0.0
            axes.set_title(f"at ${'yx'[plane[0]]}$ = {place:.3g}", fontsize="medium")
        if state.components:
            row[0].set_title(component_name(state, j), fontsize="medium")
    return figure


def _draw_phase(axes: Axes, psi: np.ndarray, view: Array, units: Units) -> None:
    density = np.abs(psi) ** 2
    strength = np.clip(density / (_FADED * density.max() or 1.0), 0, 1)
    style = {"cmap": colormaps["twilight"], "vmin": -np.pi, "vmax": np.pi, "alpha": strength.T}
    draw_map(axes, np.angle(psi), view, (0, 1), units, "phase", interpolation="nearest", **style)


def _mark(axes: Axes, vortices: list[Vortex], units: Units, colour: str) -> None:
    """A ring on each, and its charge unless that is a single one."""
    for vortex in vortices:
        x, y = np.multiply(vortex.position[:2], units.length)
        axes.plot(x, y, "o", markerfacecolor="none", markeredgecolor=colour, markersize=5)
        if abs(vortex.charge) != 1:
            axes.annotate(
                str(vortex.charge), (x, y), (4, 4), textcoords="offset points", color=colour
            )
