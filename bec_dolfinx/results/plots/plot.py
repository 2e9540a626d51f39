"""Pictures of states, modes, sweeps and runs. They need no display."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import h5py
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from bec_dolfinx.errors import InputError
from bec_dolfinx.parallel import on_root, raise_collectively
from bec_dolfinx.results.camera import OPTIONS, Camera
from bec_dolfinx.results.plots.figures import style
from bec_dolfinx.results.plots.image import image_figure
from bec_dolfinx.results.plots.panels import title_of
from bec_dolfinx.results.plots.run import (
    film_of,
    is_animation,
    plane_of,
    run_figure,
    save_animation,
)
from bec_dolfinx.results.plots.spin import spin_figure
from bec_dolfinx.results.plots.state import modes_figure, state_figure
from bec_dolfinx.results.plots.sweep import rows_of, sweep_figure
from bec_dolfinx.results.plots.vortices import vortex_figure
from bec_dolfinx.results.rows import CSV_START, Row
from bec_dolfinx.results.snapshot import Snapshot
from bec_dolfinx.results.spectrum import Mode, Spectrum
from bec_dolfinx.results.state import State
from bec_dolfinx.results.storage import sweep_table
from bec_dolfinx.results.storage.files import check_writable, replacing
from bec_dolfinx.results.storage.loading import load
from bec_dolfinx.results.storage.locks import PathLike
from bec_dolfinx.results.text.run_description import written_time
from bec_dolfinx.results.trajectory import Trajectory, trajectory_of


@style()
def plot(
    item: State | Spectrum | Mode | Snapshot | Iterable[State] | Iterable[Snapshot] | PathLike,
    path: PathLike | None = None,
    *,
    comm: MPI.Comm | None = None,
    **camera: Any,
) -> Figure | None:
    """Draw a state, its modes, a sweep's states, a run's snapshots, or the file of any. Collective.

    Args:
        path: Where to save the picture; its suffix, such as .png or .pdf, picks the format.
            For a run, .gif makes an animation.
        comm: The ranks that call this with a file; by default the world.
        **camera: For a state or a run, the options of `export` that describe a camera: column,
            optical_density, cross_section, resolution and pixel.
    Returns:
        The Matplotlib figure on rank 0, and None on the other ranks.
    """
    ranks = MPI.COMM_WORLD if comm is None else comm
    camera = {name: value for name, value in camera.items() if value not in (None, False)}
    for name in sorted(camera.keys() - {"column", *OPTIONS}):
        raise InputError(f"plot has no option {name}: give column, {', '.join(OPTIONS)}")
    if isinstance(item, Iterator):
        item = list(item)
    if isinstance(item, Snapshot | Trajectory) or (
        isinstance(item, list | tuple) and item and isinstance(item[0], Snapshot)
    ):
        return _plot_run(
            trajectory_of([item] if isinstance(item, Snapshot) else item), path, camera
        )
    if isinstance(item, str | os.PathLike):
        file = os.path.expanduser(item)
        if on_root(ranks, lambda: _is_state_file(file)):
            return plot(load(file, comm=ranks), path, **camera)
        draw = partial(sweep_figure, *on_root(ranks, lambda: _sweep_rows(file)))
    elif isinstance(item, State) and (camera or item.thermal):
        seen_by, camera = _camera(item, [item.to_dict()], camera), {}
        ranks, draw = item._field.comm, partial(image_figure, item, seen_by, title_of(item))
    elif isinstance(item, State):
        usual = vortex_figure if item._complex and item.model.dim != 1 else state_figure
        ranks, draw = item._field.comm, partial(spin_figure if item.phase else usual, item)
    elif isinstance(item, Spectrum) and not item.modes:
        return plot(item.state, path)
    elif isinstance(item, Spectrum | Mode):
        modes = item.modes if isinstance(item, Spectrum) else (item,)
        ranks, draw = modes[0]._state._field.comm, partial(modes_figure, modes)
    elif isinstance(item, Iterable) and (states := [s for s in item if isinstance(s, State)]):
        ranks, draw = states[0]._field.comm, partial(sweep_figure, *rows_of(states))
    else:
        raise InputError(f"{item!r} cannot be plotted: give a state, a spectrum, states or a file")
    for name in camera:
        raise InputError(f"{name} is for the picture of a state or a run: leave it out")
    if path is not None:
        on_root(ranks, lambda: check_picture_path(path))
    figure = draw()
    if path is not None:
        on_root(ranks, lambda: save_figure(figure, path))
    return figure if ranks.rank == 0 else None


def _camera(gas: State | Snapshot, rows: list[Row], options: dict[str, Any]) -> Camera:
    """Without a column, it looks along the axis from which the shape shows best."""
    usual = "xyz"[3 - sum(plane_of(rows))] if len(gas.rms) == 3 else None
    return Camera.of(gas, options.pop("column", usual), **options)


def _plot_run(run: Trajectory, path: PathLike | None, options: dict[str, Any]) -> Figure | None:
    comm = (first := run[0])._field.comm
    camera = _camera(first, run._rows, options) if options or first.thermal else None
    if path is not None:
        on_root(comm, lambda: check_picture_path(path, animated=True))
    if camera and len(run) == 1 and not is_animation(path):
        figure = image_figure(first, camera, f"$t$ = {written_time(first.model, first.time)}")
        if path is not None:
            on_root(comm, lambda: save_figure(figure, path))
        return figure if comm.rank == 0 else None
    film = film_of(run, is_animation(path), camera)

    def draw() -> Figure:
        if path is not None and is_animation(path):
            return save_animation(film, path)
        figure = run_figure(film, run._rows)
        if path is not None:
            save_figure(figure, path)
        return figure

    return raise_collectively(comm, lambda: draw() if comm.rank == 0 else None)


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


@style()
def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically."""
    with replacing(path) as draft:
        figure.savefig(draft, dpi=200, bbox_inches="tight")
