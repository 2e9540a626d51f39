"""Reading the nodes and cells of gmsh and XDMF files; groups, tags and fields are skipped."""

import codecs
import itertools
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx.io.utils import cell_perm_vtk
from dolfinx.mesh import CellType

from bec_dolfinx.arrays import Array, Indices
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import mesh_data
from bec_dolfinx.inputs.mesh_data import DIMENSIONS, MeshData, node_count, reference_nodes

# One rank holds the whole mesh while it reads; these keep that to a few GB and about a minute.
MAX_BYTES = 256 * 2**20
MAX_ELEMENTS = 4_000_000

Kind = tuple[str, int]  # An element's shape, and its number of nodes.
Blocks = dict[Kind, list[Indices]]

# The type numbers of each shape, by degree from 1.
_GMSH_NUMBERS = {
    "interval": (1, 8, 26, 27, 28, 62, 63, 64, 65, 66),
    "triangle": (2, 9, 21, 23, 25, 42, 43, 44, 45, 46),
    "quadrilateral": (3, 10, 36, 37, 38, 47, 48, 49, 50, 51),
    "tetrahedron": (4, 11, 29, 30, 31, 71, 72, 73, 74, 75),
    "hexahedron": (5, 12, 92, 93, 94, 95, 96, 97, 98),
}
_XDMF_NUMBERS = {"interval": (2, 34), "triangle": (4, 36), "quadrilateral": (5, 35)}
_XDMF_NUMBERS |= {"tetrahedron": (6, 38), "hexahedron": (9, 50)}
_XDMF_NAMES = {"polyline": "interval", "edge": "interval"} | {s[:3]: s for s in DIMENSIONS}
_SERENDIPITY = (("quadrilateral", 8), ("hexahedron", 20))
# gmsh's vertices, edges and faces (an origin, then the ends of its axes), in Basix's numbers.
_GMSH_ENTITIES = {
    "interval": "0 1 01",
    "triangle": "0 1 2 01 12 20",
    "quadrilateral": "0 1 3 2 01 13 32 20",
    "tetrahedron": "0 1 2 3 01 12 20 30 32 31 021 013 032 312",
    "hexahedron": "0 1 3 2 4 5 7 6 01 02 04 13 15 32 37 26 45 46 57 76 021 014 042 135 327 456",
}
_OTHER_CELLS = "use only triangles, quadrilaterals, tetrahedra or hexahedra, with all their nodes"


def read_mesh_file(path: str | os.PathLike[str]) -> MeshData:
    """Read the cells of highest dimension from a gmsh (2.2 or 4.1) or XDMF file. Serial.

    A mesh on which z is constant is two-dimensional. Where triangles and quadrilaterals are mixed,
    the quadrilaterals are split, with no change of shape.

    Raises:
        InputError: If the file is unreadable, past MAX_BYTES or MAX_ELEMENTS, or not a valid mesh.
    """
    path = Path(path)
    try:
        _limit(path.stat().st_size, MAX_BYTES, "bytes")
        content = path.read_bytes().removeprefix(codecs.BOM_UTF8) if path.is_file() else b""
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            content = content.decode("utf-16").encode()
        is_gmsh = b"$MeshFormat" in content
        if not is_gmsh and b"<Xdmf" not in content:
            raise InputError("this is not a mesh file; give a .msh from gmsh, or an .xdmf")
        with np.errstate(all="raise", under="ignore"):
            nodes, blocks = _read_gmsh(content) if is_gmsh else _read_xdmf(content, path.parent)
            data = _assemble(nodes, blocks, is_gmsh)
            mesh_data.check_cells(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    except (ValueError, LookupError, TypeError, ArithmeticError, ElementTree.ParseError) as error:
        raise InputError(f"{path}: the file is cut short or damaged; write it again") from error
    return data


class _Section:
    """The numbers in one section of a gmsh file, text or binary, taken in turn."""

    def __init__(self, content: bytes, name: bytes, binary: bool) -> None:
        found = re.search(rb"\$%b[ \t]*(\r\n|\n|\r)" % name, content)
        if found is None or content.count(b"$End" + name) > 1:
            raise InputError(f"there is not exactly one ${name.decode()} section; write it again")
        self.body = content[found.end() : content.index(b"$End" + name)]
        self.binary, self.at = binary, 0
        self.numbers = np.empty(0) if binary else np.fromstring(self.body, sep=" ")

    def take(self, kind: str, count: int) -> np.ndarray:
        if self.binary:
            values = np.frombuffer(self.body, kind, count, self.at)
        else:
            values = self.numbers[self.at : self.at + count].astype(kind.replace("4", "8"))
        if len(values) != count:
            raise ValueError("too few numbers")
        self.at += values.nbytes if self.binary else count
        return values

    def count(self) -> int:
        """Take the line that opens a section of version 2, which is always text."""
        self.at = self.body.index(b"\n") + 1 if self.binary else 1
        return int(self.body[: self.at] if self.binary else self.numbers[0])

    def close(self) -> None:
        if self.body[self.at :].strip() if self.binary else self.at != len(self.numbers):
            raise ValueError("more numbers than announced")


def _read_gmsh(content: bytes) -> tuple[Array, Blocks]:
    version, mode = content[content.index(b"$MeshFormat") :][:64].split()[1:3]
    if float(version) not in (2.0, 2.1, 2.2, 4.1):
        raise InputError(f"gmsh format {float(version)} is not read; save it as 4.1 or 2.2")
    nodes, elements = (_Section(content, name, mode == b"1") for name in (b"Nodes", b"Elements"))
    types = _types(_GMSH_NUMBERS) | {15: ("point", 1), 16: _SERENDIPITY[0], 17: _SERENDIPITY[1]}
    read = _read_gmsh4 if float(version) > 4 else _read_gmsh2
    tags, points, blocks = read(nodes, elements, types)
    nodes.close()
    elements.close()
    order = np.argsort(tags)
    for kind, parts in blocks.items():
        named = np.vstack(parts)
        blocks[kind] = [order[np.searchsorted(tags, named, sorter=order)]]
        if (tags[blocks[kind][0]] != named).any():
            raise ValueError("a cell names a node that is not there")
    return points, blocks


def _read_gmsh4(
    nodes: _Section, elements: _Section, types: dict[int, Kind]
) -> tuple[Indices, Array, Blocks]:
    tags, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(nodes.take("i8", 4)[0]):
        (dim, _, parametric), count = nodes.take("i4", 3).tolist(), nodes.take("i8", 1)[0]
        tags.append(nodes.take("i8", count))
        width = 3 + dim * parametric
        points.append(nodes.take("f8", count * width).reshape(count, width)[:, :3])
    blocks: Blocks = {}
    groups, total = elements.take("i8", 4)[:2]
    _limit(total, MAX_ELEMENTS, "elements")
    for _ in range(groups):
        kind, count = _kind(types, elements.take("i4", 3)[2]), elements.take("i8", 1)[0]
        rows = elements.take("i8", count * (1 + kind[1])).reshape(count, 1 + kind[1])
        blocks.setdefault(kind, []).append(rows[:, 1:])
    return np.concatenate(tags), np.vstack(points), blocks


def _read_gmsh2(
    nodes: _Section, elements: _Section, types: dict[int, Kind]
) -> tuple[Indices, Array, Blocks]:
    if nodes.binary:
        records = nodes.take("i4,3f8", nodes.count())
        tags, points = records["f0"], records["f1"]
    else:
        table = nodes.take("f8", 4 * nodes.count()).reshape(-1, 4)
        tags, points = table[:, 0].astype(np.int64), table[:, 1:]
    blocks: Blocks = {}
    left = _limit(elements.count(), MAX_ELEMENTS, "elements")
    while left > 0:
        a, b, labels = elements.take("i4", 3).tolist()
        # Binary: type and count, then rows that begin with a tag. Text: tag and type, on each row.
        number, count, skip = (a, b, labels + 1) if elements.binary else (b, 1, labels)
        kind = _kind(types, number)
        rows = elements.take("i4", count * (skip + kind[1])).reshape(count, -1)
        blocks.setdefault(kind, []).append(rows[:, skip:])
        left -= count
    return tags, points, blocks


def _read_xdmf(content: bytes, folder: Path) -> tuple[Array, Blocks]:
    # DOLFINx adds grids for tags and fields, which only refer to the mesh's geometry.
    grids = ElementTree.fromstring(content.strip()).iterfind(".//Grid/Geometry/DataItem/../..")
    grid = next(grids, None)
    if grid is None or (topology := grid.find("Topology[DataItem]")) is None:
        raise InputError("the file holds no unstructured mesh; write the mesh into it")
    nodes = _xdmf_array(grid.findall("Geometry/DataItem")[0], folder).astype(np.float64)
    cells = _xdmf_array(topology.findall("DataItem")[0], folder).astype(np.int64)
    if nodes.ndim != 2 or cells.min(initial=0) < 0:
        raise ValueError("not a table of nodes and a table of cells")
    name = (topology.get("TopologyType") or topology.get("Type", "")).lower()
    if name != "mixed":
        if not (shape := _XDMF_NAMES.get(name.split("_")[0]) or _XDMF_NAMES.get(name[:3])):
            raise InputError(f"cells of type {name!r} are not supported; {_OTHER_CELLS}")
        _limit(len(cells), MAX_ELEMENTS, "elements")
        return nodes, {(shape, cells.shape[1]): [cells]}
    types = _types(_XDMF_NUMBERS) | {1: ("point", 1), 37: _SERENDIPITY[0], 48: _SERENDIPITY[1]}
    blocks: Blocks = {}
    at = count = 0
    while at < len(cells):
        kind, count = _kind(types, cells[at]), _limit(count + 1, MAX_ELEMENTS, "elements")
        at += 1 + kind[1] + (cells[at] <= 2)  # Points and lines also state their length.
        blocks.setdefault(kind, []).append(cells[at - kind[1] : at].reshape(1, kind[1]))
    return nodes, blocks


def _xdmf_array(item: ElementTree.Element, folder: Path) -> np.ndarray:
    text, shape = (item.text or "").strip(), [int(n) for n in item.attrib["Dimensions"].split()]
    _limit(8 * math.prod(shape), MAX_BYTES, "bytes in one array")
    if item.get("Format", "XML") == "XML":
        return np.fromstring(text, sep=" ").reshape(shape)
    if item.get("Format") != "HDF":
        raise InputError("raw binary XDMF is not read; write it with HDF5 or XML data")
    from bec_dolfinx.inputs.hdf5 import open_for_reading

    name, _, key = text.rpartition(":")
    try:
        with open_for_reading(folder / name) as file:
            _limit(8 * file[key].size, MAX_BYTES, "bytes in one array")
            return file[key][()].reshape(shape)
    except OSError:
        raise InputError(f"its data file {name!r} is missing or damaged; copy both files") from None


def _assemble(nodes: Array, blocks: Blocks, is_gmsh: bool) -> MeshData:
    dim = max((DIMENSIONS.get(shape, 0) for shape, _ in blocks), default=0)
    top = {k: np.vstack(v) for k, v in blocks.items() if DIMENSIONS.get(k[0]) == dim}
    if not any(len(cells) for cells in top.values()):
        raise InputError("the file has no cells; generate the mesh (gmsh -2 or -3) before saving")
    degrees = {_degree(*kind) for kind in top}
    shapes = {shape for shape, _ in top}
    if len(degrees) > 1 or (len(shapes) > 1 and dim == 3):
        raise InputError("cells of several types or orders are mixed; mesh with only one")
    # On half a quadrilateral, a map of degree p in each direction has total degree 2 p.
    degree, split = degrees.pop(), len(shapes) > 1
    cell_type = "triangle" if split else shapes.pop()
    new_degree = 2 * degree if split and degree > 1 else degree
    target, corners, positions = reference_nodes(cell_type, new_degree), [], []
    for (shape, size), cells in top.items():
        # Version 2.2 repeats a cell for each physical group that holds it.
        cells = cells[np.sort(np.unique(np.sort(cells), axis=0, return_index=True)[1])]
        if not np.isfinite(x := nodes[cells]).all():
            raise InputError("a node's coordinate is not finite; write the mesh again")
        for points in [target] if shape == cell_type else [target, 1 - target]:
            basis = mesh_data.tabulate(shape, degree, points)[0] @ _to_basix(shape, size, is_gmsh)
            corners.append(cells[:, basis[: len(reference_nodes(cell_type, 1))].argmax(axis=1)])
            positions.append(basis @ x)
    return mesh_data.join_cells(cell_type, new_degree, np.vstack(corners), np.vstack(positions))


def _to_basix(shape: str, size: int, is_gmsh: bool) -> Array:
    """Return the matrix that takes a cell's nodes in the file to those of `MeshData`."""
    degree = _degree(shape, size)
    target = reference_nodes(shape, degree)
    # XDMF follows VTK, except that meshio leaves hexahedra above degree 2 in gmsh's order.
    if is_gmsh or (shape == "hexahedron" and degree > 2):
        source = _gmsh_lattice(shape, degree) / degree
    else:
        source = target[np.argsort(cell_perm_vtk(CellType[shape], len(target)))]
    if size == len(target):
        return 1.0 * (np.rint(degree * target)[:, None] == np.rint(degree * source)).all(axis=2)
    # A serendipity cell has the monomials in which at most one coordinate is squared.
    powers = [p for p in itertools.product(range(3), repeat=target.shape[1]) if p.count(2) < 2]
    full, given = (np.prod(x[:, None] ** np.array(powers), axis=2) for x in (target, source[:size]))
    return full @ np.linalg.inv(given)


def _gmsh_lattice(shape: str, degree: int) -> Array:
    """Return a cell's nodes in gmsh's order: vertices, edges, faces, inside, each recursively."""
    dim, vertices = DIMENSIONS[shape], reference_nodes(shape, 1)
    if degree <= 0:
        return np.zeros((int(degree == 0), dim))
    parts = []
    for entity in _GMSH_ENTITIES[shape].split():
        origin, *others = vertices[list(map(int, entity))]
        if len(others) < 2:
            steps = np.arange(1, degree)[:, None] if others else np.zeros((1, 0))
        else:
            face, shrink = ("triangle", 3) if shape == "tetrahedron" else ("quadrilateral", 2)
            steps = 1 + _gmsh_lattice(face, degree - shrink)
        parts.append(degree * origin + steps @ (np.reshape(others, (-1, dim)) - origin))
    shrink = dim + 1 if len(vertices) == dim + 1 else 2
    return np.vstack(parts if dim == 1 else [*parts, 1 + _gmsh_lattice(shape, degree - shrink)])


def _degree(shape: str, size: int) -> int:
    degrees = {node_count(shape, p): p for p, _ in enumerate(_GMSH_NUMBERS[shape], 1)}
    return 2 if (shape, size) in _SERENDIPITY else degrees[size]


def _types(numbers: Mapping[str, tuple[int, ...]]) -> dict[int, Kind]:
    return {n: (s, node_count(s, p)) for s in numbers for p, n in enumerate(numbers[s], 1)}


def _kind(types: dict[int, Kind], number: int) -> Kind:
    if number not in types and 0 < number < 256:  # No format has more types: the rest is damage.
        raise InputError(f"element type {number} (a prism or pyramid?) is not read; {_OTHER_CELLS}")
    return types[number]


def _limit(count: int, limit: int, what: str) -> int:
    if count > limit:
        raise InputError(f"the mesh has over {limit:,} {what}; use fewer, curved cells")
    return count
