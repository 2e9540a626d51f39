"""Exports on a uniform Cartesian grid, with the symmetry unfolded."""

import logging
import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks, quantities
from bec_dolfinx.parallel import on_root
from bec_dolfinx.results.export.content import Arrays, Content, real_parts
from bec_dolfinx.results.json_values import numbers_only, parameter_values
from bec_dolfinx.results.snapshot import Snapshot
from bec_dolfinx.results.state import State
from bec_dolfinx.results.storage.files import replacing
from bec_dolfinx.results.storage.locks import PathLike
from bec_dolfinx.results.unfolding import bounds_of, column_density, line_across, unfolded_field

logger = logging.getLogger(__name__)

GRID_SUFFIXES = (".npz", ".csv", ".vtu", ".vtk")
_DEFAULT_POINTS = {1: 512, 2: 128, 3: 64}
# About 4 GB with a vortex's phase; the other formats hold the points and cells too.
_MOST_POINTS = {".npz": 2**26, ".csv": 2**24, ".vtu": 2**23, ".vtk": 2**23}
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


def write_grid(path: PathLike, content: Content, points: Any, extent: Any, column: Any) -> None:
    """Write one file, with the options of `export`. Collective."""
    state, comm, suffix = content.gas, content.finest.comm, Path(path).suffix.lower()
    if column is not None and content.modes:
        raise InputError(
            "a mode is exported as u and v, which have no column density: leave column out"
        )
    bounds = state._symmetry.cartesian_box(content.finest.box)
    names = list("xyz"[: len(bounds)])
    column = None if column is None else str(column).lower()
    if column is not None and (column not in names or len(names) == 1):
        mend = f"give one of {', '.join(names)}" if len(names) > 1 else "leave column out"
        raise InputError(f"a {len(names)}d state has no column density along {column!r}: {mend}")
    shown = [index for index, name in enumerate(names) if name != column]
    counts = _each("points", _DEFAULT_POINTS[len(shown)] if points is None else points, len(shown))
    counts = [checks.whole("points", count, 2) for count in counts]
    if math.prod(counts) > (
        most := _MOST_POINTS[suffix] // sum(len(p._fields) for p in content.parts)
    ):
        raise InputError(
            f"{math.prod(counts):.3g} points are over the limit of {most} for {suffix}: give fewer"
        )
    if extent is not None:
        given, lab = _each("extent", extent, len(shown)), state.model.lab
        bounds[shown] = [_ends(state, each) for each in given]
        if np.abs(bounds).max() > _FARTHEST or np.diff(bounds).min() < 1 / _FARTHEST:
            raise InputError(
                f"extent = {' '.join(map(str, given))} is far from the size of the gas: "
                "give a few times that size, or leave it out"
            )
        if lab and comm.rank == 0 and not all(quantities.has_unit(_parts(e)[0]) for e in given):
            unit = lab.length_unit_m * 1e6
            logger.warning("an extent without a unit is taken in the model's unit, %.6g um", unit)
    lines = [np.zeros(1) for _ in names]
    for index, count in zip(shown, counts, strict=True):
        lines[index] = line_across(bounds[index], count, endpoint=False)
    periodic = ["xyz".index(name) for name in state.periodic]
    periods = np.prod(np.diff(bounds[periodic]) / np.diff(bounds_of(state)[periodic]))
    if column:
        values = [column_density(state, lines, names.index(column))]
    else:
        values = [
            np.array([unfolded_field(state, f, part._parities, lines) for f in part._fields])
            for part in content.parts
        ]

    def write() -> None:
        rows = [each.reshape(len(each), -1) for each in values]
        if column:
            data = content.densities(rows[0], column=True)
        else:
            data = content.arrays(rows, cache(lambda: lattice(lines)), angles=True)
        cell = math.prod(lines[index][1] - lines[index][0] for index in shown)
        norm = cell * data["column_density" if column else "density"].sum() / periods
        if abs(norm - (whole := getattr(state, "norm", 1))) > _NORM_SLACK:
            logger.warning(
                "the norm on this grid is %.3g, not %.3g: raise extent or points, or give extent "
                "as ranges LOW:HIGH around the cloud, whose centre is at %s",
                norm,
                whole,
                _centre_text(state, shown),
            )
        with replacing(path) as draft:
            writer = {".npz": _write_npz, ".csv": _write_csv}.get(suffix, _write_vtk)
            writer(draft, content, {names[index]: lines[index] for index in shown}, data)

    on_root(comm, write)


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
