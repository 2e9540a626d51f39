"""Exports on the field's own mesh: XDMF, and ADIOS2's VTX.

Rank 0 writes both. DOLFINx's parallel writers would leave the other ranks waiting after an error
on one, and its XDMF writer refuses a field of a higher degree than the mesh.
"""

import itertools
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np

from bec_dolfinx.arrays import Array, Indices
from bec_dolfinx.discretisation.mesh.field import at_points
from bec_dolfinx.errors import InputError, InstallationError
from bec_dolfinx.inputs import mesh_cells, mesh_data
from bec_dolfinx.inputs.hdf5 import open_for_reading
from bec_dolfinx.inputs.mesh_cells import reference_nodes, tabulate
from bec_dolfinx.inputs.mesh_data import MeshData
from bec_dolfinx.parallel import on_root, raise_collectively
from bec_dolfinx.results.export.content import Arrays, Content, real_parts
from bec_dolfinx.results.functions import FieldSpace
from bec_dolfinx.results.storage.files import check_writable, replacing, reserved, write_xml
from bec_dolfinx.results.storage.saving import Writer
from bec_dolfinx.version import __version__

# The attribute that tells an export's HDF5 file from any other.
_MARK = "exported_by_bec_dolfinx"
# More bytes than ADIOS2 needs to describe an array.
_METADATA = 2048
# From degree 12 on, DOLFINx cannot match the evenly spaced nodes of neighbouring cells.
_HIGHEST_EVEN_DEGREE = 11
# XDMF's name of each cell, and its vertices in XDMF's order by Basix's numbers.
_XDMF_CELLS = {
    "interval": ("PolyLine", [0, 1]),
    "triangle": ("Triangle", [0, 1, 2]),
    "quadrilateral": ("Quadrilateral", [0, 1, 3, 2]),
    "tetrahedron": ("Tetrahedron", [0, 1, 2, 3]),
    "hexahedron": ("Hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}


@dataclass(frozen=True, eq=False)
class _Nodes(MeshData):
    """A mesh with the nodes of a field's degree, spaced by `_spacing`.

    Attributes:
        shape: The same cells with only the nodes of their geometry.
    """

    shape: MeshData


def write_xdmf(path: Path, contents: Iterable[Content], series: bool, comm: MPI.Comm) -> None:
    """Write one grid, or a time series of grids, with the arrays in an HDF5 file. Collective."""
    # DOLFINx looks for the arrays under this name, whatever the XDMF file says.
    heavy = path.with_suffix(".h5")
    root = Element("Xdmf", Version="3.0")
    parent = SubElement(root, "Domain")
    if series:
        parent = SubElement(
            parent, "Grid", Name="run", GridType="Collection", CollectionType="Temporal"
        )
    with reserved(heavy, comm):
        on_root(comm, lambda: _check_replaceable(path, heavy))
        with Writer.replacing(heavy, comm) as writer:
            writer.put("/", {_MARK: __version__})
            for index, content in enumerate(contents):
                name = f"mesh_{index}" if series else "mesh"
                describe = partial(_add_grid, parent, name, heavy.name, content)
                writer.put_plain(f"Mesh/{name}", _with_nodal_values(content, describe) or {})
        on_root(comm, lambda: write_xml(path, root))


def write_vtx(path: Path, content: Content) -> None:
    """Write a .bp folder, whose cells have the field's own degree. Collective."""
    if not dolfinx.has_adios2:
        raise InstallationError(
            f"{path} needs ADIOS2, which this DOLFINx was built without: export to .xdmf, "
            "or install conda-forge's fenics-dolfinx"
        )
    _with_nodal_values(content, partial(_write_folder, path, content.time))


def _write_folder(path: Path, time: float, data: _Nodes, arrays: Arrays) -> None:
    mesh = mesh_data.distribute(data.shape, MPI.COMM_SELF)
    element = basix.ufl.element("Lagrange", data.cell_type, data.degree, _spacing(data.degree))
    space = dolfinx.fem.functionspace(mesh, element)
    nodes = data.cells[mesh.topology.original_cell_index]
    functions = [dolfinx.fem.Function(space, name=name) for name in arrays]
    for function, values in zip(functions, arrays.values(), strict=True):
        function.x.array[space.dofmap.list] = values[nodes]
    with replacing(path) as draft:
        # ADIOS2 ends the process if a write fails, so find out first whether there is room.
        numbers = len(data.nodes) * (len(arrays) + 5) + data.cells.size + len(data.cells)
        draft.write_bytes(bytes(8 * numbers + _METADATA * (len(arrays) + 10)))
        draft.unlink()
        # Unlike the default, BP5, this format is read by older releases of ADIOS2 too.
        with dolfinx.io.VTXWriter(mesh.comm, draft, functions, "BP4") as file:
            file.write(time)


def _with_nodal_values[T](content: Content, work: Callable[[_Nodes, Arrays], T]) -> T | None:
    """Gather the mesh and the named arrays at its nodes, and work with them on rank 0."""
    comm, symmetry = content.finest.comm, content.gas._symmetry
    own = FieldSpace(content.finest, symmetry)
    mesh, element = own.space.mesh, own.space.element.basix_element
    whole = mesh_data.gather(mesh)
    order = mesh_data.original_order(mesh)
    dofs = own.space.dofmap.list[: len(order)]
    pieces = comm.gather((order, [own.values(part._fields)[:, dofs] for part in content.parts]))

    def on_rank_0() -> T | None:
        if whole is None or pieces is None:
            return None
        data, values = _at_nodes(whole, element, pieces)
        arrays = content.arrays(values, lambda: symmetry.lift(data.nodes.T), angles=False)
        return work(data, real_parts(arrays))

    return raise_collectively(comm, on_rank_0)


def _at_nodes(
    whole: MeshData, element: Any, pieces: list[tuple[Indices, list[Array]]]
) -> tuple[_Nodes, list[Array]]:
    """Give the mesh nodes of the element's degree, and find the values at them.

    Args:
        pieces: From each rank, its cells' keys in the mesh's order, and arrays of the element's
            nodal values, of shape (channels, cells, nodes of a cell).
    """
    cell, degree = whole.cell_type, max(whole.degree, element.degree)
    nodes = np.array(mesh_cells.element(cell, degree, _spacing(degree)).points)
    positions = tabulate(cell, whole.degree, nodes)[0] @ whole.nodes[whole.cells]
    corners = whole.cells[:, : len(_XDMF_CELLS[cell][1])]
    joined = mesh_data.join_cells(cell, degree, corners, positions)
    data = _Nodes(cell, degree, joined.nodes, joined.cells, whole)
    orders, parts = zip(*pieces, strict=True)
    cells = data.cells[np.argsort(np.argsort(np.concatenate(orders), kind="stable"))]

    def nodal(cellwise: Array) -> Array:
        values = np.empty((len(cellwise), len(data.nodes)))
        values[:, cells] = [at_points(element, each, 0, nodes)[:, 0] for each in cellwise]
        return values

    return data, [nodal(np.concatenate(part, axis=1)) for part in zip(*parts, strict=True)]


def _spacing(degree: int) -> Any:
    """Even spacing, which VTK's cells assume, unless rounding spoils that element in Basix."""
    variants = basix.LagrangeVariant
    return variants.equispaced if degree <= _HIGHEST_EVEN_DEGREE else variants.gll_warped


def _check_replaceable(path: Path, heavy: Path) -> None:
    """The user did not name the HDF5 file, so only an earlier export's may be overwritten."""
    ours = not os.path.exists(name := os.path.expanduser(heavy))
    with suppress(OSError), open_for_reading(name) as file:
        ours = _MARK in file.attrs
    if not ours:
        raise InputError(
            f"{path} would keep its arrays in {heavy}, which holds something else: "
            f"give another name, such as {path.with_stem(f'{path.stem}_mesh')}"
        )
    if ":" in heavy.name:
        raise InputError(f"{path} has a colon, at which XDMF ends a file's name: leave it out")
    check_writable(heavy)


def _add_grid(
    parent: Element, name: str, file: str, content: Content, mesh: MeshData, arrays: Arrays
) -> Arrays:
    """Add a grid to the XML, and return the datasets that it points to."""
    kind, order = _XDMF_CELLS[mesh.cell_type]
    cells = _linear_cells(mesh)[:, order]
    # XDMF has no geometry of one coordinate.
    nodes = np.pad(mesh.nodes, [(0, 0), (0, int(mesh.nodes.shape[1] == 1))])
    grid = SubElement(parent, "Grid", Name=name, GridType="Uniform")
    if parent.tag == "Grid":
        SubElement(grid, "Time", Value=f"{content.time:.12g}")
    sizes = {"NumberOfElements": str(len(cells)), "NodesPerElement": str(len(order))}
    elements = [
        SubElement(grid, "Topology", sizes, TopologyType=kind),
        SubElement(grid, "Geometry", GeometryType="XYZ"[: nodes.shape[1]]),
        *(SubElement(grid, "Attribute", Name=key, Center="Node") for key in arrays),
    ]
    datasets = {"topology": cells, "geometry": nodes} | arrays
    for element, (key, values) in zip(elements, datasets.items(), strict=True):
        SubElement(
            element,
            "DataItem",
            Dimensions=" ".join(map(str, values.shape)),
            NumberType="Int" if key == "topology" else "Float",
            Precision=str(values.itemsize),
            Format="HDF",
        ).text = f"{file}:/Mesh/{name}/{key}"
    return datasets


def _linear_cells(mesh: MeshData) -> Indices:
    """Split each cell into degree^dim straight ones of its type, whose vertices are its nodes."""
    degree, dim = mesh.degree, mesh.nodes.shape[1]
    nodes = np.rint(degree * reference_nodes(mesh.cell_type, degree)).astype(int)
    corners = reference_nodes(mesh.cell_type, 1).astype(int)
    shapes = corners[None]
    if simplex := len(corners) == dim + 1:
        # In these coordinates the cell is a union of Kuhn's simplices, which are the paths along
        # a cube's edges from its lowest corner to its highest.
        nodes = nodes.cumsum(axis=1)
        shapes = np.array([corners[[0, *p]] for p in itertools.permutations(range(1, dim + 1))])
        shapes = shapes.cumsum(axis=1)
    numbers = np.full((degree + 2,) * dim, -1)
    numbers[tuple(nodes.T)] = np.arange(len(nodes))
    local = numbers[tuple((nodes[:, None, None] + shapes).T)].T.reshape(-1, len(corners))
    cells = mesh.cells[:, local[local.min(axis=1) >= 0]].reshape(-1, len(corners))
    # ParaView's volumes have a sign, so a left-handed cell is mirrored.
    edges = mesh.nodes[cells[:, corners.sum(axis=1) == 1]] - mesh.nodes[cells[:, :1]]
    mirrored = [1, 0, *range(2, dim + 1)] if simplex else np.arange(len(corners)) ^ 1
    return np.where((np.linalg.det(edges) < 0)[:, None], cells[:, mirrored], cells)
