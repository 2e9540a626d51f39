"""What the figures of states share: their units, their view, and a map over a plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bec_dolfinx.arrays import Array
from bec_dolfinx.digits import supported
from bec_dolfinx.physics.species import SPECIES
from bec_dolfinx.results.gas import Gas
from bec_dolfinx.results.state import State
from bec_dolfinx.results.unfolding import bounds_of, line_across

# The view is the box, cut to this many rms sizes around the centre.
_VIEW = 4.5
# A map whose sides differ by more than this factor is stretched to be readable.
_STRETCHED = 6.0
WALLS = ("walls", "mesh")
# A mixture's components, in colours of Okabe and Ito that colour-blind readers tell apart too.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")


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
        return Units(1.0, "$a_0$", 1.0, rf"$|\phi|^2$ ($a_0^{{-{state.model.dim}}}$)")
    return Units(
        lab.length_unit_m * 1e6, "µm", lab.density_unit_cm, f"density (cm$^{{-{lab.dim}}}$)"
    )


def view_of(state: Gas, wider: float = 1.0) -> Array:
    """The Cartesian bounds that a picture shows."""
    bounds = bounds_of(state)
    if state.boundary in WALLS:
        return bounds
    near = np.array(state.centre)[:, None] + _VIEW * wider * np.outer(state.rms, [-1, 1])
    near[["xyz".index(name) for name in state.periodic]] = -np.inf, np.inf
    return np.asarray(np.clip(near, bounds[:, :1], bounds[:, 1:]))


def cut_lines(view: Array, free: Sequence[int], through: Array, count: int) -> list[Array]:
    """The lattice of a cut through a point, along the free axes."""
    return [
        line_across(ends, count) if i in free else through[i : i + 1] for i, ends in enumerate(view)
    ]


def draw_map(
    axes: Axes,
    values: Array,
    view: Array,
    plane: tuple[int, int],
    units: Units,
    label: str | None,
    **style: Any,
) -> None:
    """Values over a plane of the view, with a colour bar if there is a label."""
    sides = np.diff(view[list(plane)])[:, 0]
    left, right, bottom, top = view[list(plane)].ravel() * units.length
    axes.set(xlabel=units.axis(plane[0]), ylabel=units.axis(plane[1]))
    image = axes.imshow(
        values.swapaxes(0, 1), origin="lower", extent=(left, right, bottom, top), **style
    )
    axes.set_aspect("equal" if sides.max() < _STRETCHED * sides.min() else "auto")
    # Beside the longer side, where the bar and its label have room.
    flat = 1.5 * sides[1] < sides[0] < _STRETCHED * sides[1]
    location = "bottom" if flat else "right"
    if label:
        axes.figure.colorbar(image, label=label, location=location, ticks=MaxNLocator(5))


def component_name(state: Gas, index: int) -> str:
    """Its number, and its species if that is known."""
    lab = state.model.lab
    species = lab.components[index].species if lab else None
    return f"{index + 1}: {species}" if species in SPECIES else f"component {index + 1}"


def title_of(state: State) -> str:
    """The heading of a state's figure."""
    mu, error = state.mu, state.error.mu if state.error else 0.0
    title = rf"$\mu$ = {supported(mu, max(error, 1e-7 * abs(mu)))}"
    title += f" ({state.lab['mu_hz']:.5g} Hz)" if state.lab else ""
    return title
