"""Write a state, its modes or a run for other programs, in the format that the suffix names."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from bec_dolfinx.errors import InputError
from bec_dolfinx.parallel import on_root
from bec_dolfinx.results.export.content import Content
from bec_dolfinx.results.export.grid import GRID_SUFFIXES, write_grid
from bec_dolfinx.results.export.mesh import write_vtx, write_xdmf
from bec_dolfinx.results.rows import csv_text
from bec_dolfinx.results.snapshot import Snapshot
from bec_dolfinx.results.spectrum import Mode, Spectrum
from bec_dolfinx.results.state import State
from bec_dolfinx.results.storage.files import check_writable, reserved, write_text, write_xml
from bec_dolfinx.results.storage.locks import PathLike
from bec_dolfinx.results.trajectory import Trajectory, trajectory_of

_MESH_SUFFIXES = (".xdmf", ".bp")


def export(
    state: State | Spectrum | Mode | Snapshot | Iterable[Snapshot],
    path: PathLike,
    *,
    points: int | Sequence[int] | None = None,
    extent: float | str | Sequence[float | str] | None = None,
    column: str | None = None,
    optical_density: bool = False,
    cross_section: str | None = None,
    resolution: float | str | None = None,
    pixel: float | str | None = None,
) -> None:
    """Write the fields on a uniform grid or on their own mesh. Collective.

    Args:
        state: A state, a snapshot or a run's snapshots. A mode or a spectrum adds u and v to the
            fields of its state.
        path: Its suffix picks the format. A uniform grid goes to .npz, .csv, a 16-bit .tif, or
            for ParaView .vtu or .vtk. The mesh of the reduced domain goes to .xdmf or .bp,
            which take none of the options below.
            Of a run, .pvd and .xdmf get every snapshot, .csv the rows of numbers
            unless a grid is described, and any other the last snapshot.
        points: The points along each axis. The upper end is left out, as Fourier codes need.
        extent: For all axes or for each, the grid's half-width about the origin, or a range such
            as "-5:2". In laboratory units these are such as "30um" and "-50um:10um". By default
            the grid covers the state's box, which along a periodic axis is one cell.
        column: "x", "y" or "z": write the density integrated along that axis instead.
        optical_density: Write that too, for resonant light. With this or any option below, and
            in a .tif file, each value is the mean over a pixel, as a camera takes it.
        cross_section: For the optical density, in place of the species', such as "1.4e-13m^2".
        resolution: The standard deviation of a Gaussian blur, such as "2um".
        pixel: The side of a pixel, in place of `points` or `extent`.
    """
    run, grid = None, {"points": points, "extent": extent, "column": column}
    grid |= {"optical_density": optical_density or None, "cross_section": cross_section}
    grid |= {"resolution": resolution, "pixel": pixel}
    if isinstance(state, State | Spectrum | Mode | Snapshot):
        content = Content.of(state)
    elif isinstance(state, Iterable) and not isinstance(state, str):
        run = trajectory_of(state)
        content = Content(run[-1])
    else:
        raise InputError(
            f"{state!r:.60} cannot be exported: give a state, its modes, or a run's snapshots"
        )
    target, suffix = Path(path), Path(path).suffix.lower()
    comm, given = content.finest.comm, [name for name in grid if grid[name] is not None]
    if suffix not in (known := GRID_SUFFIXES + _MESH_SUFFIXES) and not (run and suffix == ".pvd"):
        raise InputError(
            f"{path} has no known suffix: end it in {', '.join(known)}, or for a run .pvd"
        )
    if suffix in _MESH_SUFFIXES and given:
        raise InputError(
            f"{suffix} holds the field on its own mesh, not on a uniform grid: "
            f"leave {given[0]} out, or export to .vtu"
        )
    if suffix in _MESH_SUFFIXES and content.gas._cloud:
        raise InputError(
            f"{suffix} holds one mesh, and the thermal cloud has its own: export to .vtu"
        )
    with reserved(path, comm):
        on_root(comm, lambda: check_writable(path))
        if suffix == ".xdmf":
            write_xdmf(target, map(Content, run) if run else [content], bool(run), comm)
        elif suffix == ".bp":
            write_vtx(target, content)
        elif run and suffix == ".pvd":
            _write_collection(target, run, grid)
        elif run and suffix == ".csv" and not given:
            on_root(comm, lambda: write_text(path, csv_text(run._rows)))
        else:
            write_grid(path, content, **grid)


def _write_collection(path: Path, run: Trajectory, grid: dict[str, Any]) -> None:
    """A .vtu file for each snapshot, and the collection that lists them with their times."""
    root = Element("VTKFile", type="Collection", version="0.1")
    collection = SubElement(root, "Collection")
    for index, content in enumerate(map(Content, run)):
        name = f"{path.stem}_{index:04d}.vtu"
        write_grid(path.with_name(name), content, **grid)
        SubElement(collection, "DataSet", timestep=f"{content.time:.12g}", file=name)
    on_root(run._comm, lambda: write_xml(path, root))
