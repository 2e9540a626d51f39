"""Pictures of states, modes, sweeps and runs. They need no display."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from mpi4py import MPI

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from bec_dolfinx.errors import InputError
from bec_dolfinx.parallel import everywhere, on_root
from bec_dolfinx.physics import mixture_variation
from bec_dolfinx.physics.variation import value_of
from bec_dolfinx.results import sweep_table
from bec_dolfinx.results.files import PathLike, check_writable, replacing
from bec_dolfinx.results.rows import CSV_START
from bec_dolfinx.results.run_plots import film_of, is_animation, run_figure, save_animation
from bec_dolfinx.results.snapshot import Snapshot
from bec_dolfinx.results.spectrum import Mode, Spectrum
from bec_dolfinx.results.state import State
from bec_dolfinx.results.state_plots import modes_figure, state_figure
from bec_dolfinx.results.storage import load
from bec_dolfinx.results.trajectory import Trajectory, trajectory_of
from bec_dolfinx.results.vortex_plots import vortex_figure

_LABELS = {
    "kappa": r"$\kappa$",
    "atoms": "atom number",
    "scattering_length_nm": "scattering length (nm)",
    "dipolar": "$D$",
    "dipolar_nm": "dipolar length (nm)",
    "rotation": r"$\Omega$",
    "rotation_hz": "rotation (Hz)",
    "mu": r"$\mu$",
    "mu_hz": r"$\mu$ (Hz)",
}
# Values that span this factor get a logarithmic axis.
_WIDE = 200.0
# The least relative height of a panel, so that a constant is not drawn as its rounding noise.
_FLAT = 1e-3
# The most characters that fit under a panel.
_LONGEST_LABEL = 32


def plot(
    item: State | Spectrum | Mode | Snapshot | Iterable[State] | Iterable[Snapshot] | PathLike,
    path: PathLike | None = None,
    *,
    comm: MPI.Comm | None = None,
) -> Figure | None:
    """Draw a state, its modes, a sweep's states, a run's snapshots, or the file of any. Collective.

    Args:
        path: Where to save the picture; its suffix, such as .png or .pdf, picks the format.
            For a run, .gif makes an animation.
        comm: The ranks that call this with a file; by default the world.

    Returns:
        The Matplotlib figure on rank 0, and None on the other ranks.
    """
    ranks = MPI.COMM_WORLD if comm is None else comm
    if isinstance(item, Iterator):
        item = list(item)
    if isinstance(item, Snapshot | Trajectory) or (
        isinstance(item, list | tuple) and item and isinstance(item[0], Snapshot)
    ):
        return _plot_run(trajectory_of([item] if isinstance(item, Snapshot) else item), path)
    if isinstance(item, str | os.PathLike):
        file = os.path.expanduser(item)
        if on_root(ranks, lambda: _is_state_file(file)):
            return plot(load(file, comm=ranks), path)
        draw = partial(sweep_figure, *on_root(ranks, lambda: _sweep_rows(file)))
    elif isinstance(item, State):
        ranks, draw = (
            item._field.comm,
            partial(vortex_figure if item._complex else state_figure, item),
        )
    elif isinstance(item, Spectrum) and not item.modes:
        return plot(item.state, path)
    elif isinstance(item, Spectrum | Mode):
        modes = item.modes if isinstance(item, Spectrum) else (item,)
        ranks, draw = modes[0]._state._field.comm, partial(modes_figure, modes)
    elif isinstance(item, Iterable) and (states := [s for s in item if isinstance(s, State)]):
        ranks, draw = states[0]._field.comm, partial(sweep_figure, *_rows_of(states))
    else:
        raise InputError(f"{item!r} cannot be plotted: give a state, a spectrum, states or a file")
    if path is not None:
        on_root(ranks, lambda: check_picture_path(path))
    figure = draw()
    if path is not None:
        on_root(ranks, lambda: save_figure(figure, path))
    return figure if ranks.rank == 0 else None


def _plot_run(run: Trajectory, path: PathLike | None) -> Figure | None:
    comm = run[0]._field.comm
    if path is not None:
        on_root(comm, lambda: check_picture_path(path, animated=True))
    film = film_of(run, animated=is_animation(path))

    def draw() -> Figure:
        if path is not None and is_animation(path):
            return save_animation(film, path)
        figure = run_figure(film, run._rows)
        if path is not None:
            save_figure(figure, path)
        return figure

    return everywhere(comm, lambda: draw() if comm.rank == 0 else None)


def _sweep_rows(path: str) -> tuple[list[str], list[sweep_table.Row]]:
    with suppress(OSError), open(path, "rb") as file:
        if file.read(len(CSV_START)) == CSV_START:
            raise InputError(f"{path} holds a run's rows without its fields: give its .h5 file")
    return sweep_table.read_rows(path)


def _is_state_file(path: str) -> bool:
    """By its name, so that a damaged one is reported as such, or else by its content."""
    with suppress(OSError):
        return path.lower().endswith((".h5", ".hdf5")) or bool(h5py.is_hdf5(path))
    return False


def check_picture_path(path: PathLike, animated: bool = False) -> None:
    """Raise InputError now if a picture could not be saved there."""
    formats = FigureCanvasBase.get_supported_filetypes().keys() - {"pgf"}  # which needs LaTeX
    if Path(path).suffix.lower()[1:] not in formats and not (animated and is_animation(path)):
        raise InputError(f"{os.fspath(path)!r} is no picture's name: end it in .png, .pdf or .svg")
    check_writable(path)


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically."""
    with replacing(path) as draft:
        figure.savefig(draft, dpi=150)


def sweep_figure(header: list[str], rows: list[sweep_table.Row]) -> Figure:
    """Energies, sizes and any mode frequencies against the swept parameter."""
    swept, lab = header[0], "mu_hz" in header
    if swept in (*header[1:], "verdict"):
        raise InputError(f"the sweep's first column has the name of a result, {swept!r}: rename it")
    rows = sorted(rows, key=lambda row: float(row[swept]))
    if not any(row["status"] == "ok" for row in rows):
        raise InputError("the sweep has no state to draw: none of its points was solved")
    energy, length = ("_hz", "_um") if lab else ("", "")
    numbers = [j for j in range(1, len(header)) if f"mu_{j}" in header]
    panels = {
        "energy (Hz)" if lab else r"energy ($\hbar\omega$)": {
            f"mu{energy}": r"$\mu$",
            f"energy{energy}": "$E$",
            **{f"mu_{j}{energy}": rf"$\mu_{j}$" for j in numbers},
        },
        r"angular momentum ($\hbar$)": {"angular_momentum": "for each atom"},
        "vortices": {"vortices": "total charge"},
        "contrast": {"contrast": "between droplets"},
        "fraction of the atoms": {
            f"fraction_{j}": f"component {j}" for j in numbers if f"fraction_{j}" != swept
        },
        "rms size (µm)" if lab else "rms size ($a_0$)": {
            f"rms_{a}{length}": f"${a}$" for a in "xyz"
        },
        f"each component's rms size ({'µm' if lab else '$a_0$'})": {
            f"rms_{a}_{j}{length}": f"${a}$, component {j}" for j in numbers for a in "xyz"
        },
        "mode frequency (Hz)" if lab else r"mode frequency ($\omega$)": {
            f"omega_{n}{energy}": f"mode {n}" for n in range(1, len(header))
        },
    }
    if "kappa_error" in header:  # mu was given
        found = "atoms" if lab else "kappa"
        panels[_LABELS[found]] = {found: _LABELS[found]}
    panels = {label: curves for label, curves in panels.items() if curves.keys() & set(header)}
    figure = Figure(figsize=(4 * len(panels), 3.4), layout="constrained")
    x = np.array([float(row[swept]) for row in rows])
    for place, (label, curves) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(1, len(panels), place)
        for (name, legend), style in zip(
            curves.items(), ["-", "--", ":"] * len(header), strict=False
        ):
            if name in header:
                y = np.array(
                    [row.get(name) if row.get(name) != "" else None for row in rows], float
                )
                axes.plot(x, y, style, marker=".", markersize=3, label=legend)
        low, high = axes.get_ylim()
        if 0 < high - low < _FLAT * abs(high):
            axes.set_ylim(low - _FLAT * abs(low), high + _FLAT * abs(high))
        failed = x[[row["status"] != "ok" for row in rows]]
        if len(failed):
            bottom = axes.get_xaxis_transform()
            axes.plot(
                failed, np.full(len(failed), 0.03), "kx", transform=bottom, label="no state found"
            )
        for index in range(len(rows)):
            if str(rows[index].get("note")).startswith(sweep_table.TAKEOVER):
                axes.axvline(x[index], color="0.7", linewidth=0.8, zorder=0)
        if x.min() > 0 and x.max() > _WIDE * x.min():
            axes.set_xscale("log")
        _label_swept(axes, swept)
        axes.set_ylabel(label)
        axes.legend(frameon=False, fontsize="small")
    return figure


def _label_swept(axes: Axes, name: str) -> None:
    """Typeset a name that a sweep writes. Any other is the user's, and is shown as plain text."""
    if name in _LABELS:
        axes.set_xlabel(_LABELS[name])
    elif match := re.fullmatch("gamma_([xyz]{1,3})", name):
        axes.set_xlabel(rf"$\gamma_{{{match[1]}}}$")
    elif match := re.fullmatch("trap_([xyz]{1,3})_hz", name):
        axes.set_xlabel(f"trap frequency along {match[1]} (Hz)")
    else:
        # No font draws a control character, and an SVG file may not hold one.
        text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)
        if len(text) > _LONGEST_LABEL:
            text = text[: _LONGEST_LABEL - 3] + "..."
        axes.set_xlabel(text, parse_math=False, usetex=False)


def _rows_of(states: list[State]) -> tuple[list[str], list[sweep_table.Row]]:
    """States as rows, against the first parameter that differs between them."""
    rows = []
    for state in states:
        model, lab = state.model, state.model.lab
        kind, trap = ("trap", lab.omega) if lab else ("gamma", model.gamma)
        names = ["atoms", "scattering_length"] if lab else ["kappa"]
        names += [f"{kind}_{axis}" for axis in "xyz"[: len(trap or ())]]
        if model.couplings:
            names = [name for name in names if name not in ("kappa", "scattering_length")]
            names += mixture_variation.names(model)
        names += [name for term in model.terms for name in term.parameters]
        given = {sweep_table.swept_column(model, name): value_of(model, name) for name in names}
        if state.error and (state.error.kappa or state.error.atoms):  # found from mu
            del given[names[0]]
            given = {"mu_hz": state.lab["mu_hz"]} | given if state.lab else {"mu": state.mu} | given
        rows.append(sweep_table.measurements(state, None) | given | {"status": "ok"})
    swept = max(given, key=lambda name: len({sweep_table.key(row.get(name) or 0) for row in rows}))
    others = [name for name, value in rows[0].items() if value is not None and name != swept]
    return [swept, *others], rows
