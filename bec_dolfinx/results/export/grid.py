"""Exports on a uniform Cartesian grid, with the symmetry unfolded."""

import json
import logging
import math
import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks, quantities
from bec_dolfinx.parallel import on_root
from bec_dolfinx.results.camera import MOST_PIXELS, REACH, Camera, axis_of_column
from bec_dolfinx.results.export.content import Arrays, Content, real_parts
from bec_dolfinx.results.json_values import numbers_only, parameter_values
from bec_dolfinx.results.snapshot import Snapshot
from bec_dolfinx.results.state import State
from bec_dolfinx.results.storage.files import replacing
from bec_dolfinx.results.storage.locks import PathLike
from bec_dolfinx.results.unfolding import bounds_of, column_density, unfolded_field, whole_bounds

logger = logging.getLogger(__name__)

_PICTURES = (".tif", ".tiff")
GRID_SUFFIXES = (".npz", ".csv", ".vtu", ".vtk", *_PICTURES)
_DEFAULT_POINTS = {1: 512, 2: 128, 3: 64}
# About 4 GB with a vortex's phase; the other formats hold the points and cells too.
_MOST_POINTS = {
    ".npz": 2**26,
    ".csv": 2**24,
    ".vtu": 2**23,
    ".vtk": 2**23,
    ".tif": 2**26,
    ".tiff": 2**26,
}
# A grid whose norm is further than this from 1 has lost part of the cloud.
_NORM_SLACK = 0.01
# The cube of a length up to this, or down to its inverse, is still a floating-point number.
_FARTHEST = 1e50
# The corners of a cell in VTK's order, by dimension.
_VTK_CELLS = {
    1: ("line", "0 1"),
    2: ("quad", "00 10 11 01"),
    3: ("hexahedron", "000 100 110 010 001 101 111 011"),
}


def write_grid(
    path: PathLike, content: Content, points: Any, extent: Any, column: Any, **optics: Any
) -> None:
    """Write one file, with the options of `export`. Collective."""
    state, comm, suffix = content.gas, content.finest.comm, Path(path).suffix.lower()
    optics = {name: value for name, value in optics.items() if value is not None}
    camera = Camera.of(state, column, **optics) if optics or suffix in _PICTURES else None
    if (camera or column is not None) and content.modes:
        raise InputError(
            "a mode is exported as u and v, which have no column density: leave column out"
        )
    dim = state._symmetry.dim
    along = camera.along if camera else axis_of_column(column, dim)
    shown = [index for index in range(dim) if index != along]
    if suffix in _PICTURES and len(shown) != 2:
        raise InputError(f"a {suffix} picture has two axes, and this has one: export to .csv")
    edges = _edges(content, camera, shown, points, extent, suffix)
    lines = [np.zeros(1)] * dim
    for index, each in zip(shown, edges, strict=True):
        lines[index] = (each[1:] + each[:-1]) / 2 if camera else each[:-1]
    sides = zip(shown, edges, np.diff(bounds_of(state))[shown, 0], strict=True)
    periods = math.prod(np.ptp(e) / side for a, e, side in sides if "xyz"[a] in state.periodic)
    if camera:
        values = [camera.densities(state, edges)]
    elif along is not None:
        values = [column_density(state, lines, along)]
        values += [state._cloud.column(lines, along)] if state._cloud else []
    else:
        values = [
            np.array([unfolded_field(state, f, part._parities, lines) for f in part._fields])
            for part in content.parts
        ]
        values += [state._cloud.density(lines)[None]] if state._cloud else []

    def write() -> None:
        rows = [each.reshape(len(each), -1) for each in values]
        if camera or along is not None:
            data = content.densities(np.vstack(rows), column=along is not None)
        else:
            own, thermal = rows[: len(content.parts)], rows[len(content.parts) :]
            data = content.arrays(own, cache(lambda: lattice(lines)), True, thermal)
        if camera and camera.cross_sections:
            optical = camera.optical_densities(values[0]).reshape(len(rows[0]), -1)
            data |= content.optical_densities(optical, len(set(camera.cross_sections)) == 1)
        cell = math.prod(each[1] - each[0] for each in edges)
        norm = cell * data["density" if along is None else "column_density"].sum() / periods
        if abs(norm - (whole := 1 if state._cloud else getattr(state, "norm", 1))) > _NORM_SLACK:
            logger.warning(
                "the norm on this grid is %.3g, not %.3g: raise extent or points, or give extent "
                "as ranges LOW:HIGH around the cloud, whose centre is at %s",
                norm,
                whole,
                _centre_text(state, shown),
            )
        with replacing(path) as draft:
            writers = {".npz": _write_npz, ".csv": _write_csv} | dict.fromkeys(
                _PICTURES, _write_tiff
            )
            axes = {"xyz"[index]: lines[index] for index in shown}
            writers.get(suffix, _write_vtk)(draft, content, axes, data)

    on_root(comm, write)


def _edges(
    content: Content, camera: Camera | None, shown: list[int], points: Any, extent: Any, suffix: str
) -> list[Array]:
    """Along each shown axis, the edges of the grid's cells."""
    state, pixel = content.gas, camera and camera.pixel
    bounds = (
        whole_bounds(state) if state._cloud else state._symmetry.cartesian_box(content.finest.box)
    )
    wider = [
        REACH * (camera.blur if camera else 0) * ("xyz"[a] not in state.periodic) for a in shown
    ]
    bounds = bounds[shown] + np.outer(wider, [-1, 1])
    if pixel and points is not None and extent is not None:
        raise InputError("any two of pixel, points and extent give the third: leave one out")
    if extent is not None:
        given, lab = _each("extent", extent, len(shown)), state.model.lab
        bounds = np.array([_ends(state, each) for each in given])
        if np.abs(bounds).max() > _FARTHEST or np.diff(bounds).min() < 1 / _FARTHEST:
            raise InputError(
                f"extent = {' '.join(map(str, given))} is far from the size of the gas: "
                "give a few times that size, or leave it out"
            )
        bare = not all(quantities.has_unit(_parts(each)[0]) for each in given)
        if lab and bare and content.finest.comm.rank == 0:
            unit = lab.length_unit_m * 1e6
            logger.warning("an extent without a unit is taken in the model's unit, %.6g um", unit)
    counts = _each("points", _DEFAULT_POINTS[len(shown)] if points is None else points, len(shown))
    counts = [checks.whole("points", count, 2) for count in counts]
    if camera and pixel and points is None:
        counts = list(map(camera.count, bounds))
    if camera and max(counts) > MOST_PIXELS:
        raise InputError(
            f"{max(counts):.3g} pixels along a side are over the limit of {MOST_PIXELS}: give "
            "fewer, or a larger pixel"
        )
    most = _MOST_POINTS[suffix] // sum(len(p._fields) for p in content.parts)
    if math.prod(counts) > most:
        raise InputError(
            f"{math.prod(counts):.3g} points are over the limit of {most} for {suffix}: give fewer"
        )
    return list(map((camera or Camera(None)).pixels, bounds, counts))


def _each(name: str, values: Any, count: int) -> list[Any]:
    given = checks.one_to_three(name, values)
    if len(given) not in (1, count):
        raise InputError(
            f"{name} has {len(given)} values for {count} axes: give one, or one for each"
        )
    return list(given * (count // len(given)))


def _parts(extent: Any) -> list[Any]:
    return extent.split(":") if isinstance(extent, str) else [extent]


def _ends(state: State | Snapshot, extent: Any) -> tuple[float, float]:
    """Along one axis, from a half-width about the origin or from a range such as "-5um:20um"."""
    lab, parts = state.model.lab, _parts(extent)
    with_unit = [quantities.has_unit(part) for part in parts]
    if lab is not None and all(with_unit):
        parts = [quantities.length(part) / lab.length_unit_m for part in parts]
    if len(parts) == 1:
        size = checks.positive("extent", parts[0])
        return -size, size
    if len(parts) == 2 and len(set(with_unit)) == 1:
        low, high = (checks.number("extent", part) for part in parts)
        if low < high:
            return low, high
    raise InputError(
        f"extent = {extent!r} is no range: give LOW:HIGH, with a unit at both ends or at neither"
    )


def _centre_text(state: State | Snapshot, shown: list[int]) -> str:
    size, unit = (state.model.lab.length_unit_m * 1e6, " um") if state.model.lab else (1.0, "")
    places = (f"{'xyz'[i]} = {round(state.centre[i] * size, 2) + 0.0:g}{unit}" for i in shown)
    return ", ".join(places)


def _in_micrometres(state: State | Snapshot, axes: dict[str, Array]) -> dict[str, Array]:
    lab = state.model.lab
    return {f"{n}_um": x * lab.length_unit_m * 1e6 for n, x in axes.items()} if lab else {}


def _write_npz(path: Path, content: Content, axes: dict[str, Array], data: Arrays) -> None:
    state, shape = content.gas, [len(line) for line in axes.values()]
    model = state.model
    turns = any("vortices" in term.observables for term in model.terms)
    turns |= isinstance(state, State) and "vortices" in state.further
    facts = {
        "mu": getattr(state, "mu", None),
        "time": getattr(state, "time", None),
        "energy": state.energy,
        "condensate_fraction": state.condensate_fraction,
        "angular_momentum": state.angular_momentum if turns else None,
        "gamma": model.gamma,
        "couplings": numbers_only(model.couplings),
        "masses": model.masses,
        "fractions": [each.fraction for each in state.components] or None,
        "length_unit_m": model.lab.length_unit_m if model.lab else None,
    }
    for prefix, mode in content.modes.items():
        facts |= {f"{prefix}omega": mode.omega, f"{prefix}growth": mode.growth}
    arrays: dict[str, Any] = parameter_values(model) | facts
    arrays = {name: v for name, v in arrays.items() if np.asarray(v).dtype.kind in "fi"}
    arrays |= axes | _in_micrometres(state, axes)
    arrays |= {name: values.reshape(shape) for name, values in data.items()}
    with open(path, "wb") as file:
        np.savez(file, **arrays)


def _write_csv(path: Path, content: Content, axes: dict[str, Array], data: Arrays) -> None:
    columns = dict(zip(axes, lattice(list(axes.values())), strict=True))
    columns |= _in_micrometres(content.gas, columns) | real_parts(data)
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.15g", ",", header=",".join(columns), comments="")


def _write_vtk(path: Path, content: Content, axes: dict[str, Array], data: Arrays) -> None:
    import meshio

    shape = [len(line) for line in axes.values()]
    points = np.zeros((math.prod(shape), 3))
    points[:, ["xyz".index(name) for name in axes]] = lattice(list(axes.values())).T
    kind, corners = _VTK_CELLS[len(shape)]
    first = np.arange(len(points)).reshape(shape)[(slice(-1),) * len(shape)].ravel()
    offsets = [np.ravel_multi_index(tuple(map(int, corner)), shape) for corner in corners.split()]
    data = data | _in_micrometres(content.gas, {n: points[:, "xyz".index(n)] for n in axes})
    mesh = meshio.Mesh(points, [(kind, first[:, None] + offsets)], point_data=real_parts(data))
    mesh.write(path, file_format=path.suffix.lower()[1:])


def _write_tiff(path: Path, content: Content, axes: dict[str, Array], data: Arrays) -> None:
    """A page of 16 bits for each optical density, or else for the atoms in each pixel."""
    from PIL import Image

    lab, steps = content.gas.model.lab, [line[1] - line[0] for line in axes.values()]
    pages = {name: values for name, values in data.items() if name.startswith("optical")} or {
        re.sub(".*density", "atoms" if lab else "share", name): values
        * math.prod(steps)
        * (lab.atoms if lab else 1)
        for name, values in data.items()
        if "_cm" not in name
    }
    unit = (max(map(np.max, pages.values())) or 1.0) / (2**16 - 2)
    pictures = []
    for values in pages.values():
        # Each pixel passes its rounding on to the next, so that a faint cloud keeps its atoms.
        counts = np.diff(np.round(np.cumsum(values / unit)), prepend=0).astype(np.uint16)
        pictures.append(
            Image.fromarray(counts.reshape(list(map(len, axes.values()))).T[::-1].copy())
        )
    size, name = (lab.length_unit_m * 1e6, "um") if lab else (1.0, "")
    facts = {"pages": list(pages), "per_count": unit, "axes": list(axes), "length_unit": name}
    facts |= {
        "pixel": [size * step for step in steps],
        "lower_left": [size * x[0] for x in axes.values()],
    }
    first, *others = pictures
    first.save(path, "TIFF", save_all=True, append_images=others, description=json.dumps(facts))
