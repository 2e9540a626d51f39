"""The figures of one state and of its modes."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.errors import InputError
from bec_dolfinx.parallel import raise_collectively
from bec_dolfinx.physics.approximations import thomas_fermi
from bec_dolfinx.physics.winding import leading
from bec_dolfinx.planning.potential.scan import thomas_fermi_level
from bec_dolfinx.results.plots.figures import colour_bar, panel_grid, wrapped_panels
from bec_dolfinx.results.plots.panels import (
    COLOURS,
    WALLS,
    Units,
    component_name,
    cut_lines,
    draw_map,
    square_view,
    title_of,
    units_of,
    view_of,
)
from bec_dolfinx.results.plots.vortices import draw_phase
from bec_dolfinx.results.spectrum import Mode, angular_factor
from bec_dolfinx.results.state import State
from bec_dolfinx.results.unfolding import line_across, unfolded

_LINE_POINTS, _MAP_POINTS = 1201, 201
# A cut through the centre that stays under this part of the peak density misses the cloud.
_MISSED = 0.2
_SEARCH_POINTS = 41
# A component with under this part of the largest density holds only rounding errors.
_EMPTY = 1e-14
_MOST_MODES = 12
# A mode is odd along an axis if its sum over so many points there is under this part of its size.
_PARITY_POINTS, _CANCELLED = 20, 0.02


def state_figure(state: State) -> Figure:
    """Each distinct axis's profile, density maps, and the phase of a winding. Collective."""
    units, view, dim = units_of(state), view_of(state), state._symmetry.dim
    shown = sorted(axis.cartesian[0] for axis in state._symmetry.axes)
    planes = (
        [] if dim == 1 else [(0, 1)] if dim == 2 or len(shown) == 1 else [(0, 1), (0, 2), (1, 2)]
    )
    if state.symmetry == "cylindrical":
        round_axes = state._symmetry.axes[0].cartesian
        planes = [(round_axes[0], round_axes[1]), (shown[0], shown[1])]
    rows, bar = 1 + (dim == 3 and len(shown) > 1), bool(planes and not state.components)
    columns, winds = (len(shown) + len(planes)) // rows, bool(state.winding)
    figure, grid = panel_grid(rows, columns + winds, bar + winds)
    profiles, maps = np.split(grid[:, :columns].ravel(), [len(shown)])
    for unused in grid[:-1, columns:].flat:
        unused.remove()
    level = _thomas_fermi_level(state)
    for axes, index in zip(profiles, shown, strict=True):
        _profile(axes, state, index, view, _cut(axes, state, (index,), view, units), level, units)
    _share_scale_and_legend(list(profiles))
    for axes, plane in zip(maps, planes, strict=True):
        through, square = _cut(axes, state, plane, view, units), square_view(state, view, plane)
        side = _map_points(view, square)
        lines = cut_lines(square, plane, through, side)
        density = unfolded(state, lines) ** 2
        if winds and plane == planes[0] and density.size:
            turn = angular_factor(state._symmetry, leading(state.winding), lattice(lines))
            psi = np.sqrt(density[np.abs(state._windings).argmax()]).ravel() * turn
            draw_phase(grid[-1, -1], psi.reshape(side, side), square, plane, units)
            grid[-1, -1].set_title(f"winding {leading(state.winding)}")
        if len(density) > 1:
            if (colours := _coloured(state, density, view, side)).size:
                draw_map(axes, colours, square, plane, units)
        elif density.size:
            values = density.reshape(side, -1) * units.density
            draw_map(axes, values, square, plane, units, cmap="magma", vmin=0)
    if bar and maps[0].images:
        colour_bar(maps, units.density_name)
    figure.suptitle(title_of(state))
    return figure


def _map_points(view: Array, square: Array) -> int:
    """Along a side, with at least a third of the usual number across a thin cloud."""
    return max(_MAP_POINTS, round(_MAP_POINTS / 3 * (np.diff(square) / np.diff(view)).max()))


def _share_scale_and_legend(profiles: Sequence[Axes]) -> None:
    """The first has the legend, above its curves."""
    ends, curves = np.array([axes.get_ylim() for axes in profiles]), len(profiles[0].lines)
    legend_rows = -(-curves // 2) if curves > 1 else 0
    for axes in profiles:
        axes.set_ylim(ends.min(), ends.max() * (1 + 0.11 * legend_rows))
    if legend_rows:
        profiles[0].legend(ncols=2, loc="upper center", columnspacing=0.8, handlelength=1.3)


def _coloured(state: State, densities: Array, view: Array, side: int) -> Array:
    """Each component's colour on white, as strong as its density is against its own peak."""
    whole = unfolded(state, cut_lines(view, range(len(view)), view[:, 0], _SEARCH_POINTS)) ** 2
    if not whole.size:
        return whole
    densities = densities.reshape(-1, side, side)
    # The peaks are those of the whole cloud, which a cut may miss.
    peaks = np.maximum(whole.reshape(len(whole), -1).max(axis=1), densities.max(axis=(1, 2)))
    parts = densities / np.maximum(peaks, _EMPTY * peaks.max())[:, None, None]
    absorbed = np.tensordot(parts, 1 - np.array([to_rgb(c) for c in COLOURS[: len(parts)]]), (0, 0))
    return np.asarray(1 - absorbed / np.maximum(parts.sum(axis=0), 1)[..., None]).clip(0, 1)


def modes_figure(modes: Sequence[Mode]) -> Figure:
    """u and v along a line where the state has one axis, and else maps of the density change."""
    state, modes = modes[0]._state, modes[:_MOST_MODES]
    units, view, symmetry = units_of(state), view_of(state, 1.2), state._symmetry
    figure, panels = wrapped_panels(len(modes), bars=len(symmetry.axes) > 1)
    for axes, mode in zip(panels, modes, strict=True):
        shown = ""
        if len(symmetry.axes) == 1:
            index = 2 if symmetry.dim == 3 else 0
            line = np.linspace(0 if symmetry.dim > 1 else view[0, 0], view[index, 1], _LINE_POINTS)
            u, v = mode.evaluate(np.outer(line, np.eye(symmetry.dim)[index]))
            for j in state.model.present if state.components else [None]:
                colour, suffix = (None, "") if j is None else (COLOURS[j], f"_{j + 1}")
                for name, values, style in (("u", u, "-"), ("v", v, "--")):
                    curve = np.ravel(values[j].real) / units.length ** (symmetry.dim / 2)
                    axes.plot(
                        line * units.length, curve, style, color=colour, label=f"${name}{suffix}$"
                    )
            label = units.axis(0) if symmetry.dim == 1 else f"$r$ ({units.length_name})"
            power, unit = ("1/2", "1", "3/2")[symmetry.dim - 1], units.length_name
            axes.set(xlabel=label, ylabel=f"amplitude ({unit}$^{{-{power}}}$)")
            if axes is panels[0]:
                axes.legend(ncols=1 + bool(state.components))
        else:
            shown = _mode_map(axes, mode, view, units)
        lab = state.model.lab
        frequency = (
            f"{mode.omega * lab.energy_unit_hz:.5g} Hz" if lab else rf"$\omega$ = {mode.omega:.5g}"
        )
        growth = f", growth {mode.growth:.3g}" if mode.growth else ""
        branch = f", {mode.branch}" if mode.branch else ""
        axes.set_title(f"{frequency}{growth}\n{mode.sector}{branch}{shown}")
    if panels[0].images:
        colour_bar(panels, "change in density (arbitrary units)")
    return figure


def _mode_map(axes: Axes, mode: Mode, view: Array, units: Units) -> str:
    """Draw the change in density, and say whose it is if that is one component's."""
    state = mode._state
    first, last = state._symmetry.axes[0].cartesian, state._symmetry.axes[-1].cartesian
    plane = (0, 1) if state._complex else (first[0], last[0])
    if mode.angular and state.rms[first[0]] > state.rms[last[0]]:  # a flat cloud shows its lobes
        plane = (first[0], first[1])
    plane = _telling_plane(mode, view, (min(plane), max(plane)))
    # Just off the mirror planes, where an odd mode would vanish.
    off = np.array(state.centre) + np.array(state.rms) * (len(state.axes) == 3)
    if plane == first:
        off[last[0]] += state.rms[last[0]] / 2
    square = square_view(state, view, plane)
    side = _map_points(view, square) // 2
    changes = _changes(mode, cut_lines(square, plane, off, side)).reshape(-1, side, side)
    change, shown = changes.sum(axis=0), ""
    if mode.branch == "spin":  # which hardly changes the total density
        most = int((changes**2).sum(axis=(1, 2)).round(9).argmax())
        change, shown = changes[most], f", component {most + 1}"
    change /= np.abs(change).max() or 1.0
    draw_map(axes, change, square, plane, units, cmap="RdBu_r", vmin=-1, vmax=1)
    return shown


def _changes(mode: Mode, lines: list[Array]) -> Array:
    """Each component's change in density on a lattice."""
    points = lattice(lines).T
    (u, v), psi = mode.evaluate(points), mode._state.evaluate(points)
    psi = psi * angular_factor(mode._state._symmetry, mode._state.winding, points.T)
    return np.asarray((u * psi.conj() + v * psi).real).reshape(-1, *map(len, lines))


def _telling_plane(mode: Mode, view: Array, usual: tuple[int, int]) -> tuple[int, int]:
    """The usual plane, unless the mode is odd across it, and would look like an even one there."""
    if len(view) < 3:
        return usual
    changes = _changes(mode, cut_lines(view, range(3), view[:, 0], _PARITY_POINTS))
    # What a column density across each plane would keep of the change.
    kept = {p: np.abs(changes.sum(axis=4 - sum(p))).sum() for p in (usual, (0, 2), (1, 2), (0, 1))}
    return next((p for p in kept if kept[p] > _CANCELLED * np.abs(changes).sum()), usual)


def _cut(axes: Axes, state: State, free: Sequence[int], view: Array, units: Units) -> Array:
    """The point that a cut goes through: the centre, or the peak if the cloud is hollow there."""
    centre, comm = np.round(np.array(state.centre), 9), state._field.comm
    fixed = [i for i in range(len(view)) if i not in free]
    if not fixed:
        return centre
    lines = cut_lines(view, range(len(view)), centre, _SEARCH_POINTS)
    whole = (unfolded(state, lines) ** 2).sum(axis=0)
    central = (unfolded(state, cut_lines(view, free, centre, _SEARCH_POINTS)) ** 2).sum(axis=0)
    if comm.bcast(comm.rank > 0 or central.max() >= _MISSED * whole.max()):
        return np.asarray(centre)

    def highest(lines: list[Array], heights: Array) -> Array:
        place = np.unravel_index(heights.argmax() if heights.size else 0, list(map(len, lines)))
        return np.asarray(comm.bcast([line[i] for line, i in zip(lines, place, strict=True)]))

    # A droplet may be narrower than those points are apart.
    peak, steps = highest(lines, whole), np.diff(view)[:, 0] / _SEARCH_POINTS
    lines = [
        x + step * np.linspace(-1, 1, _SEARCH_POINTS) for x, step in zip(peak, steps, strict=True)
    ]
    peak = np.round(highest(lines, (unfolded(state, lines) ** 2).sum(axis=0)), 9) + 0.0
    peak = state._symmetry.lift(state._symmetry.reduce(peak[:, None]))[:, 0]
    where = ", ".join(f"${'xyz'[i]}$ = {peak[i] * units.length:.3g}" for i in fixed)
    axes.set_title(f"at {where} ({units.length_name})")
    return peak


def _profile(
    axes: Axes,
    state: State,
    index: int,
    view: Array,
    through: Array,
    level: float | None,
    units: Units,
) -> None:
    line = line_across(view[index], _LINE_POINTS)
    points = np.tile(through, (len(line), 1))
    points[:, index] = line
    phi = np.abs(state.evaluate(points)) if state._complex else state.evaluate(points)
    label = units.density_name
    if state.excited or (state.odd and state.model.dim == 1):
        axes.plot(line * units.length, phi * units.density**0.5, label="computed")
        label = r"$\psi$ (cm$^{-1/2}$)" if state.model.lab else r"$\psi$ ($\ell^{-1/2}$)"
    elif phi.ndim > 1:
        for j, density in enumerate(phi**2 * units.density):
            axes.plot(
                line * units.length, density, color=COLOURS[j], label=component_name(state, j)
            )
        axes.plot(line * units.length, (phi**2).sum(axis=0) * units.density, "k:", label="total")
    else:
        axes.plot(line * units.length, phi**2 * units.density, label="computed")
    # With zero in view, a uniform gas is not drawn as its rounding noise.
    axes.update_datalim([(line[0] * units.length, 0)])
    model = state.model
    if level is not None and isinstance(model.kappa, float):
        with np.errstate(all="ignore"):
            density = (
                np.fmax(level - model.potential_at(points.T, checked=False), 0)
                / model._coupling_matrix[0, 0]
            )
        density[(phi == 0) & (state.boundary in WALLS)] = 0
        axes.plot(line * units.length, density * units.density, "--", label="Thomas-Fermi")
    axes.set(xlabel=units.axis(index), ylabel=label)
    axes.locator_params(nbins=5)


def _thomas_fermi_level(state: State) -> float | None:
    """mu without the kinetic energy, for a repulsive ground state with no further terms."""
    model, comm = state.model, state._field.comm
    kappa = model.kappa
    if not isinstance(kappa, float) or kappa <= 0 or state.excited or state.odd or model.terms:
        return None
    if state.boundary == "open":
        with suppress(InputError):  # the closed form is only for a harmonic trap
            return thomas_fermi(model).mu
    coordinates, weights, values = state._field.samples()
    volumes = np.ravel(weights * state._symmetry.weight(coordinates))
    points = np.array([np.broadcast_to(q, values.shape).ravel() for q in coordinates])
    with suppress(InputError):  # a loaded state's callable is not there
        potential = raise_collectively(
            comm, lambda: model.potential_at(state._symmetry.lift(points))
        )
        potential, volumes = (np.concatenate(comm.allgather(part)) for part in (potential, volumes))
        return thomas_fermi_level(potential, volumes, kappa)
    return None
