"""What the figures of states share: their units, their view, and a map over a plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bec_dolfinx.arrays import Array, enclosing_box
from bec_dolfinx.digits import supported
from bec_dolfinx.physics.species import SPECIES
from bec_dolfinx.results.gas import Gas
from bec_dolfinx.results.state import State
from bec_dolfinx.results.text.laboratory import component_label
from bec_dolfinx.results.unfolding import line_across, whole_bounds

# The view is the box, cut to this many rms sizes around the centre.
_VIEW = 4.5
# A map whose sides differ by more than this factor is stretched to be readable.
_STRETCHED = 12.0
# The colour of what lies outside a wall or a periodic cell.
_OUTSIDE = "0.92"
WALLS = ("walls", "mesh")
# A mixture's components, in colours of Okabe and Ito that colour-blind readers tell apart too.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9")


@dataclass(frozen=True)
class Units:
    """The factors and the names of a plot's lengths and densities."""

    length: float
    length_name: str
    density: float
    density_name: str

    def axis(self, index: int) -> str:
        return f"${'xyz'[index]}$ ({self.length_name})"


def units_of(state: Gas) -> Units:
    """Micrometres in laboratory units, and else the model's own."""
    lab = state.model.lab
    if lab is None:
        return Units(1.0, r"$\ell$", 1.0, rf"$|\psi|^2$ ($\ell^{{-{state.model.dim}}}$)")
    return Units(
        lab.length_unit_m * 1e6, "µm", lab.density_unit_cm, f"density (cm$^{{-{lab.dim}}}$)"
    )


def view_of(state: Gas, wider: float = 1.0) -> Array:
    """The Cartesian bounds that a picture shows."""
    bounds = whole_bounds(state)
    if state.boundary in WALLS:
        return bounds
    parts = [each for each in (state, getattr(state, "thermal", None)) if each]
    near = enclosing_box(
        [np.array(p.centre)[:, None] + _VIEW * wider * np.outer(p.rms, [-1, 1]) for p in parts]
    )
    near[["xyz".index(name) for name in state.periodic]] = -np.inf, np.inf
    return np.asarray(np.clip(near, bounds[:, :1], bounds[:, 1:]))


def square_view(state: Gas, view: Array, plane: Sequence[int]) -> Array:
    """The view, widened along the plane's open axes until a map to scale fills its panel."""
    view, sides = view.copy(), np.diff(view[list(plane)])[:, 0]
    if state.boundary not in WALLS and sides.max() < _STRETCHED * sides.min():
        for index in (i for i in plane if "xyz"[i] not in state.periodic):
            view[index] = view[index].mean() + sides.max() * np.array([-0.5, 0.5])
    return view


def cut_lines(view: Array, free: Sequence[int], through: Array, count: int) -> list[Array]:
    """The lattice of a cut through a point, along the free axes."""
    return [
        line_across(ends, count) if i in free else through[i : i + 1] for i, ends in enumerate(view)
    ]


def draw_map(
    axes: Axes, values: Array, view: Array, plane: Sequence[int], units: Units, **style: Any
) -> None:
    """Values over a plane of the view. It is to scale unless that would leave a thin strip."""
    ends = view[list(plane)] * units.length
    style.setdefault("interpolation", "bilinear")
    axes.imshow(
        values.swapaxes(0, 1),
        origin="lower",
        extent=(ends[0, 0], ends[0, 1], ends[1, 0], ends[1, 1]),
        aspect="auto",
        **style,
    )
    axes.set(xlabel=units.axis(plane[0]), ylabel=units.axis(plane[1]))
    axes.locator_params(nbins=5)
    sides = np.diff(ends)[:, 0]
    if sides.max() > _STRETCHED * sides.min():
        note: Any = {"color": "0.6", "fontsize": "small", "transform": axes.transAxes}
        axes.text(0.97, 0.97, "not to scale", ha="right", va="top", **note)
    elif not np.isclose(*sides):
        limits = ends.mean(axis=1, keepdims=True) + sides.max() * np.array([-0.5, 0.5])
        axes.set(xlim=limits[0], ylim=limits[1], facecolor=_OUTSIDE)


def component_name(state: Gas, index: int) -> str:
    """A component's number, and its species if that is known."""
    lab = state.model.lab
    species = lab.components[index].species if lab and lab.components else None
    return f"{index + 1}: {species}" if species in SPECIES else component_label(state.model, index)


def title_of(state: State) -> str:
    """The heading of a state's figure."""
    mu, error = state.mu, state.error.mu if state.error else 0.0
    error = max(error, 1e-6 * abs(mu))
    if state.thermal and state.lab:
        return f"{state.lab['temperature_nk']:g} nK, {state.condensate_fraction:.1%} condensed"
    if lab := state.model.lab:
        return rf"$\mu/h$ = {supported(mu * lab.energy_unit_hz, error * lab.energy_unit_hz)} Hz"
    return rf"$\mu$ = {supported(mu, error)} $\hbar\omega$"
