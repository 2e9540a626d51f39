"""A camera's picture of a state or a snapshot, with a cut along each of its axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.results.camera import MOST_PIXELS, Camera
from bec_dolfinx.results.plots.figures import colour_bar, panel_grid
from bec_dolfinx.results.plots.panels import (
    COLOURS,
    component_name,
    draw_map,
    square_view,
    units_of,
    view_of,
)
from bec_dolfinx.results.unfolding import line_across

_PIXELS = 240


def seen(gas: Any, camera: Camera, view: Array) -> tuple[Array, Array]:
    """A view that is cut to whole pixels, and each part's values in them. Collective."""
    shown, view = camera.shown(gas), view.copy()
    if max(camera.count(view[axis]) for axis in shown) > MOST_PIXELS:
        raise InputError(
            f"the picture has over {MOST_PIXELS} pixels along a side: give a larger pixel"
        )
    edges = [camera.pixels(view[axis], None if camera.pixel else _PIXELS) for axis in shown]
    view[shown] = [each[[0, -1]] for each in edges]
    values, lab = camera.densities(gas, edges), gas.model.lab
    if camera.cross_sections and values.size:
        return view, camera.optical_densities(values)
    return view, values * (lab.atoms / (1e6 * lab.length_unit_m) ** len(shown) if lab else 1.0)


def label_of(gas: Any, camera: Camera) -> str:
    """What `seen` gives."""
    along = "" if camera.along is None else f"\nalong ${'xyz'[camera.along]}$"
    if camera.cross_sections:
        return f"optical density{along}"
    unit = f" (µm$^{{-{len(camera.shown(gas))}}}$)" * bool(gas.model.lab)
    return f"{'column ' * bool(along)}density{along}{unit}"


def view_for(gas: Any, camera: Camera, wider: float = 1.0) -> Array:
    """The bounds that a camera's picture shows."""
    return np.asarray(view_of(gas, wider) + np.array([-3, 3]) * camera.blur)


def image_figure(gas: Any, camera: Camera, title: str) -> Figure:
    """Collective."""
    shown, units, label = camera.shown(gas), units_of(gas), label_of(gas, camera)
    view = view_for(gas, camera, 0.7 if gas._cloud else 1.0)
    view, parts = seen(gas, camera, square_view(gas, view, shown) if len(shown) > 1 else view)
    figure, (panels,) = panel_grid(1, 2 * len(shown) - 1, len(shown) - 1)
    if not parts.size:
        return figure
    whole, names = parts.sum(axis=0), _names(gas)
    if len(shown) > 1:
        # On an even scale a thermal cloud would hardly show beside its condensate.
        norm = PowerNorm(0.5 if gas._cloud else 1, vmin=0)
        style = {"cmap": "magma", "norm": norm, "interpolation": "nearest"}
        draw_map(panels[0], whole, view, shown, units, **style)
        colour_bar(panels[:1], label)
    # The cuts go through the centre of mass, or through the peak if the gas is hollow there.
    middle = [round(np.vdot(each, whole) / (whole.sum() or 1)) for each in np.indices(whole.shape)]
    hollow = whole[tuple(middle)] < whole.max() / 2
    peak = np.unravel_index(whole.argmax(), whole.shape) if hollow else middle
    for index, (axes, axis) in enumerate(zip(panels[-len(shown) :], shown, strict=True)):
        edges = line_across(view[axis] * units.length, whole.shape[index] + 1)
        cut = tuple(slice(None) if a == index else peak[a] for a in range(len(shown)))
        for part, name, colour in zip(parts, names, COLOURS, strict=False) if names else ():
            axes.stairs(part[cut], edges, color=colour, label=name)
        axes.stairs(whole[cut], edges, color="k", label="total")
        axes.set(xlabel=units.axis(axis), ylabel=label, ylim=(0, None))
    if names:
        panels[-1].legend(fontsize="x-small", loc="upper right", handlelength=1)
    figure.suptitle(title)
    return figure


def _names(gas: Any) -> Sequence[str]:
    if gas._cloud:
        return "condensate", "thermal"
    return [component_name(gas, j) for j in range(len(gas.components))]
