"""Lists the arrays in a NumPy, MATLAB, HDF5, VTK, text or picture file, and reads them."""

import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.encodings import TO_ASCII, read_text
from bec_dolfinx.inputs.image_file import brightness, opened
from bec_dolfinx.inputs.table_layout import is_comment
from bec_dolfinx.inputs.units import find_unit
from bec_dolfinx.inputs.value_lists import GROUPED_DIGITS
from bec_dolfinx.runtime import missing_library

MOST_VALUES = 2**24  # holds a 256^3 grid
_MOST_ARRAYS, _LARGEST_TEXT = 1000, 256_000_000
TEXTS = (".csv", ".tsv", ".txt", ".dat")
IMAGES = (".png", ".bmp", ".tif", ".tiff", ".jpg", ".jpeg", ".pgm", ".pbm", ".gif")
# Suffixes that are known, with what to give in their place.
_OTHERS = {
    ".xsil": "give the .h5 file that XMDS2 wrote beside it",
    **dict.fromkeys((".xdmf", ".bp", ".pvd"), "give the .h5 file of the state, or export to .npz"),
}
_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5", ".vtu", ".vtk", *TEXTS, *IMAGES, *_OTHERS)
# A file, perhaps with the array to take and the order of its axes, as in a.mat:psi[y,x].
_CHOICE = re.compile(
    rf"(?P<path>.+(?:{'|'.join(map(re.escape, _SUFFIXES))}))"
    r"(?::(?P<name>[^:\[\]]*)(?:\[(?P<order>[xyzt, ]+)\])?)?",
    re.I | re.S,
)
# The start of a line that names the columns.
_FIRST = re.compile(r"\W*(x(?!-axis)|(t|time|seconds?)(?![a-z]))", re.I)


@dataclass(frozen=True, eq=False)
class StoredArray:
    """An array of numbers that has not been read yet.

    Attributes:
        load: Gives it whole, or if it has `slices` the part that an index picks.
        axes: The name of each axis, if the file has those.
        rows_are_y: Whether it is from a program whose matrices often have y as the first index.
    """

    shape: tuple[int, ...]
    load: Callable[[Any], Any]
    axes: tuple[str, ...] = ()
    rows_are_y: bool = False
    slices: bool = False

    def read(self, index: tuple[Any, ...] = ()) -> np.ndarray:
        """The array, or a part of it."""
        whole = np.broadcast_to(False, self.shape)
        if (count := (whole[index] if self.slices else whole).size) > MOST_VALUES:
            raise InputError(
                f"an array has {count:,} values, over the limit of {MOST_VALUES:,}: "
                "use a coarser grid"
            )
        values = np.asarray(self.load(index) if self.slices else self.load(...)[index])
        if values.dtype.names:
            values = values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]]
        if not np.isfinite(values).all():
            raise InputError("an array holds nan or inf: give finite numbers")
        return values.astype(complex if values.dtype.kind == "c" else float)


Stored = dict[str, StoredArray]


def names_a_file(value: Any) -> bool:
    """Whether a user's value is a file of arrays, and not a formula."""
    return isinstance(value, os.PathLike) or (
        isinstance(value, str) and bool(_CHOICE.fullmatch(value))
    )


def choice_in(value: Any) -> tuple[str, str, str]:
    """The file in a user's value, the name of the array to take, and the order of its axes."""
    if (match := _CHOICE.fullmatch(os.fspath(value))) is None:
        raise InputError(f"{value} has no known suffix: give one of {', '.join(_SUFFIXES[:-3])}")
    order = re.sub("[, ]", "", match["order"] or "").lower()
    return os.path.expanduser(match["path"]), match["name"] or "", order


@contextmanager
def arrays_in(path: str) -> Iterator[Stored]:
    """A file's arrays by name, while it is open. Every error within names the file."""
    suffix = Path(path).suffix.lower()
    if suffix in _OTHERS:
        raise InputError(f"{path} cannot be read as arrays: {_OTHERS[suffix]}")
    if not os.path.isfile(path):
        raise InputError(f"{path} does not exist, or is no file: check the path")
    try:
        with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
            arrays = dict(islice(_listed(path, suffix, stack), _MOST_ARRAYS + 1))
            if len(arrays) > _MOST_ARRAYS:
                raise InputError(f"there are over {_MOST_ARRAYS} arrays: save yours by itself")
            yield arrays
    except InputError as error:
        raise InputError(f"in {path}, {error}") from None
    except (Exception, SystemExit) as error:  # each library has its own for a damaged file
        if missing := missing_library(error):
            raise missing from None
        raise InputError(
            f"{path} is damaged, or no {suffix} file ({error!s:.80}): save it again"
        ) from None


def _listed(path: str, suffix: str, stack: ExitStack) -> Iterator[tuple[str, StoredArray]]:
    if suffix in IMAGES:
        image, shape = opened(stack.enter_context(open(path, "rb")))  # noqa: SIM115
        return iter([("", StoredArray(shape, lambda _: brightness(image), ("x", "y")))])
    if suffix in TEXTS:
        return _in_memory(_text(path))
    if suffix in (".vtu", ".vtk"):
        return _in_memory(_vtk(path))
    if suffix == ".npy":
        return _numpy({"": partial(open, path, "rb")})
    if suffix == ".npz":
        archive = stack.enter_context(zipfile.ZipFile(path))
        names = (name for name in archive.namelist() if name.endswith(".npy"))
        return _numpy({name[:-4]: partial(archive.open, name) for name in names})
    with open(path, "rb") as file:
        older = suffix == ".mat" and not file.read(16).startswith((b"MATLAB 7.3", b"\x89HDF"))
    if older:
        return _matlab(path)
    from bec_dolfinx.inputs.hdf5 import open_for_reading  # slow to load

    return _hdf5(stack.enter_context(open_for_reading(path)))


def _in_memory(arrays: dict[str, np.ndarray]) -> Iterator[tuple[str, StoredArray]]:
    for name, values in arrays.items():
        yield name, StoredArray(values.shape, values.__getitem__, rows_are_y=True)


def _numpy(openers: dict[str, Callable[[], Any]]) -> Iterator[tuple[str, StoredArray]]:
    """Only the headers are read, so that an array that is too large is never unpacked."""

    def load(name: str, _: Any) -> Any:
        with openers[name]() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    for name, opener in openers.items():
        with opener() as file:
            first = np.lib.format.read_magic(file) == (1, 0)
            read = getattr(np.lib.format, f"read_array_header_{1 if first else 2}_0")
            shape, _, kind = read(file)
        if kind.kind in "biufc":
            yield name, StoredArray(shape, partial(load, name))


def _matlab(path: str) -> Iterator[tuple[str, StoredArray]]:
    from scipy.io import loadmat, whosmat  # slow to load

    def load(name: str, _: Any) -> Any:
        return loadmat(path, variable_names=[name])[name]

    for name, shape, kind in whosmat(path):
        if kind.startswith(("double", "single", "int", "uint", "logical")):
            yield name, StoredArray(shape, partial(load, name), rows_are_y=True)


def _hdf5(file: Any) -> Iterator[tuple[str, StoredArray]]:
    if str(file.attrs.get("format", "")).startswith("bec_dolfinx"):
        raise InputError("a gas is saved, and not a plain array: give it as start, or export it")
    found: list[tuple[str, Any]] = []
    file.visititems(lambda name, item: found.append((name, item)))
    for name, item in found:
        kind = getattr(item, "dtype", np.dtype(object))
        if not (kind.kind in "biufc" or kind.names == ("real", "imag")) or item.shape is None:
            continue
        if "MATLAB_class" in item.attrs:  # which stores its axes in reverse
            if item.attrs["MATLAB_class"] != b"char":
                yield (
                    name,
                    StoredArray(
                        item.shape[::-1], partial(lambda a, _: a[()].T, item), rows_are_y=True
                    ),
                )
        else:
            axes = tuple(each[0].name.rpartition("/")[2] for each in item.dims if len(each))
            axes *= len(axes) == len(item.shape)
            unit = item.attrs.get("units", item.attrs.get("unit", ""))
            unit = (unit.decode() if isinstance(unit, bytes) else str(unit)).replace("\u00b5", "u")
            if unit.isalpha() and find_unit(unit) and not name.endswith(f"_{unit}"):
                name += f"_{unit}"
            yield name, StoredArray(item.shape, item.__getitem__, axes, slices=True)


def _vtk(path: str) -> dict[str, np.ndarray]:
    import meshio

    if os.path.getsize(path) > _LARGEST_TEXT:
        raise InputError(f"there are over {_LARGEST_TEXT:,} bytes: give a smaller file")
    mesh = getattr(meshio, path[-3:].lower()).read(path)
    axes = {name: x for name, x in zip("xyz", mesh.points.T, strict=False) if np.ptp(x)}
    return axes | dict(mesh.point_data)


def _text(path: str) -> dict[str, np.ndarray]:
    """Columns by the names in a header, or without one a matrix."""
    text = read_text(path, what="file", max_bytes=_LARGEST_TEXT).translate(TO_ASCII)
    lines = [line for line in text.replace('"', "").split("\n") if line.strip(" \t,;")]
    first = next((n for n, line in enumerate(lines) if re.match(r"[\s(]*[-+]?[.,]?\d", line)), None)
    if first is None:
        raise InputError("no line begins with a number: give rows of numbers")
    delimiter = next((each for each in ";\t," if each in lines[first].strip()), None)
    rows = [line.strip().rstrip(";,") for line in lines[first:] if not is_comment(line)]
    if delimiter in (";", "\t"):
        _require_plain_decimals(rows, delimiter)
        rows = [row.replace(",", ".") for row in rows]
    try:
        if re.search(r"\d[ij]", rows[0]):
            matrix = np.loadtxt(
                [row.replace("i", "j") for row in rows], complex, None, delimiter, ndmin=2
            )
        else:
            matrix = np.loadtxt(rows, float, None, delimiter, ndmin=2)
    except ValueError as error:
        raise InputError(
            f"the rows are not all numbers of one count ({error!s:.80}): remove any labels"
        ) from None
    above = [line.strip().lstrip("#% ").rstrip(";,") for line in lines[:first]]
    at = max((n for n, line in enumerate(above) if _FIRST.match(line)), default=first - 1)
    header, *units = above[at:] or [""]
    for line in (line for line in lines[at + 1 : first] if not is_comment(line)):
        if re.search(r"\d[.,]\d", line):
            raise InputError(f"the row {line.strip()!r:.60} is not all numbers: mend it")
    names = re.sub(r" ?[(\[]([^()\[\]]*)[)\]]", r"_\1", header.replace("\u00b5", "u")).split(
        delimiter
    )
    names = [name.strip().replace(" ", "_") for name in names] or [""]
    for n, unit in enumerate(
        units[0].replace("\u00b5", "u").split(delimiter)[: len(names)] if units else ()
    ):
        if (known := re.fullmatch(r"\W*(\w+)\W*", unit)) and find_unit(known[1]):
            names[n] += f"_{known[1]}"
    if _FIRST.match(names[0]) and len(names) > matrix.shape[1] and delimiter:
        raise InputError(
            f"the column {names[matrix.shape[1]]} has no values: fill it, or remove it"
        )
    if len(names) != matrix.shape[1] or (is_comment(lines[at]) and not _FIRST.match(names[0])):
        _refuse_labels(matrix)
        return {"": matrix}
    if len(set(names)) < len(names):
        raise InputError("two columns have one name: rename one")
    names[0] = re.sub("(?i)^seconds?$", "t_s", names[0])  # as an oscilloscope writes it
    return {name: column for name, column in zip(names, matrix.T, strict=True) if name}


def _refuse_labels(matrix: np.ndarray) -> None:
    """A first row or column that counts evenly, unlike the next, is no part of the values."""
    for name, rows in (("row", matrix), ("column", matrix.T)) if min(matrix.shape) > 6 else ():
        bends = np.abs(np.diff(rows[:2, 1:], 2)).max(axis=1) / (np.ptp(rows[0, 1:].real) or np.nan)
        if bends[0] < 1e-6 and bends[1] > 100 * bends[0] + 1e-5:
            raise InputError(
                f"the first {name} counts evenly, as an index or an axis does: remove it"
            )


def _require_plain_decimals(rows: list[str], delimiter: str) -> None:
    """Where a comma may be the decimal mark, either mark may also group thousands."""
    cells = (cell.strip() for row in rows for cell in row.split(delimiter))
    marked = [cell for cell in islice(cells, 100_000) if "," in cell or "." in cell]
    if len({"," in cell for cell in marked}) > 1 or (
        marked and all(map(GROUPED_DIGITS.fullmatch, marked))
    ):
        raise InputError(
            f"{marked[0]!r:.40} may have decimals or grouped thousands: separate the cells with "
            "commas, and write numbers like 1234.5"
        )
