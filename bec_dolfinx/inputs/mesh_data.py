"""A whole mesh as plain arrays: to and from DOLFINx, and refined."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np

from bec_dolfinx.arrays import Array, Indices, Mask
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.mesh_cells import DIMENSIONS, node_count, reference_nodes, tabulate
from bec_dolfinx.parallel import raise_collectively

# Spread of a coordinate, over the mesh's size, that is only round-off. Single precision sets it.
FLAT = 1e-6

# The children of a simplex; "01" is the midpoint of vertices 0 and 1. The tetrahedra are in Bey's
# order, with which repeated splitting makes only three shapes.
_CHILDREN = {
    "triangle": "00 01 02, 01 11 12, 02 12 22, 12 02 01",
    "tetrahedron": "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33, "
    "01 02 03 13, 01 02 12 13, 02 03 13 23, 02 12 13 23",
}


@dataclass(frozen=True, eq=False)
class MeshData:
    """A mesh of one cell type that fills a region of its own dimension.

    Attributes:
        cell_type: "interval", "triangle", "quadrilateral", "tetrahedron" or "hexahedron".
        degree: The degree of the cells' geometry, 1 for straight edges.
        nodes: Coordinates, of shape (nodes, dimension).
        cells: Each cell's nodes, in the order of Basix's equispaced Lagrange element.
    """

    cell_type: str
    degree: int
    nodes: Array
    cells: Indices


def distribute(data: MeshData | None, comm: MPI.Comm) -> dolfinx.mesh.Mesh:
    """Make a DOLFINx mesh from the data on rank 0. Collective.

    The mesh's `topology.original_cell_index` gives each cell's row in `data.cells`.
    """
    cell_type, degree = comm.bcast((data.cell_type, data.degree) if data else None)
    dim = DIMENSIONS[cell_type]
    nodes = np.empty((0, dim))
    cells = np.empty((0, node_count(cell_type, degree)), dtype=np.int64)
    if data and comm.rank == 0:
        nodes, cells = data.nodes, data.cells
    owners = raise_collectively(comm, lambda: _owners(nodes[cells].mean(axis=1), comm.size))
    element = basix.ufl.element(
        "Lagrange", cell_type, degree, basix.LagrangeVariant.equispaced, shape=(dim,)
    )
    return dolfinx.mesh.create_mesh(comm, cells, element, nodes, partitioner(owners))


def partitioner(owners: Indices) -> Callable[..., Any]:
    """A partitioner for DOLFINx that sends each of this rank's cells to the given rank.

    The default one differs between builds, and ParMETIS crashes if no two cells share a facet.
    """
    ranks = dolfinx.graph.adjacencylist(owners.astype(np.int32)[:, None])
    return lambda *_: ranks._cpp_object


def _owners(centres: Array, ranks: int) -> Indices:
    """Share cells evenly among the ranks, by cutting their centres across the longest axis."""
    owners = np.zeros(len(centres), dtype=np.int64)
    if ranks > 1 and len(centres) > 1:
        order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
        half = ranks // 2
        lower, upper = np.split(order, [math.ceil(len(order) * half / ranks)])
        owners[lower] = _owners(centres[lower], half)
        owners[upper] = half + _owners(centres[upper], ranks - half)
    return owners


def gather(mesh: dolfinx.mesh.Mesh) -> MeshData | None:
    """Collect a DOLFINx mesh on rank 0, its cells in their original order. Collective.

    Returns:
        The same shape in double precision on rank 0; None on the other ranks.

    Raises:
        InputError: On every rank, if the cells are of an unsupported type or do not lie flat.
    """
    comm, geometry, topology = mesh.comm, mesh.geometry, mesh.topology
    names = [cell.name for cell in topology._cpp_object.cell_types]
    if len(names) != 1 or names[0] not in DIMENSIONS:
        raise InputError(
            f"the mesh has {' and '.join(names)} cells; use one of {', '.join(DIMENSIONS)}"
        )
    cell_type, cmap, dim = names[0], geometry.cmaps[0], topology.dim
    _require_flat(np.vstack(comm.allgather(_extremes(geometry.x))), dim)

    # The layout undoes any custom order of the element's nodes, such as a tensor product's.
    layout, entities = cmap.create_dof_layout(), basix.topology(basix.CellType[cell_type])
    order = [
        node
        for d, group in enumerate(entities)
        for entity in range(len(group))
        for node in layout.entity_dofs(d, entity)
    ]
    count = topology.index_map(dim).size_local
    cells = geometry.dofmaps[0][:count, order]
    corners = cells[:, : len(entities[0])]
    corners = geometry.index_map().local_to_global(corners.ravel()).reshape(corners.shape)
    points = reference_nodes(cell_type, cmap.degree)
    basis = tabulate(cell_type, cmap.degree, points, basix.LagrangeVariant(cmap.variant))[0]
    parts = comm.gather((original_order(mesh), corners, basis @ geometry.x[cells, :dim]))
    if parts is None:
        return None
    original, corners, positions = (np.concatenate(part) for part in zip(*parts, strict=True))
    rows = np.argsort(original, kind="stable")
    return join_cells(cell_type, cmap.degree, corners[rows], positions[rows])


def original_order(mesh: dolfinx.mesh.Mesh) -> Indices:
    """For each of this rank's own cells, a key by which `gather` sorts it."""
    count = mesh.topology.index_map(mesh.topology.dim).size_local
    try:
        return np.asarray(mesh.topology.original_cell_index[:count])
    except RuntimeError:  # A submesh has no original order.
        return np.zeros(count, dtype=np.int64)


def subdivide(data: MeshData, halved: Mask | None = None) -> MeshData:
    """Split cells, keeping the curved shape exactly. Children stay in their parents' order.

    Args:
        halved: For cells that are no simplices, the axes along which each one is split, the same
            throughout a `layers` number. By default every cell is split into 2^d.
    """
    cell_type, degree, dim = data.cell_type, data.degree, data.nodes.shape[1]
    vertices, own = reference_nodes(cell_type, 1), reference_nodes(cell_type, degree)
    # All the children's nodes lie on the parent's lattice of twice the degree.
    lattice = reference_nodes(cell_type, 2 * degree)
    numbers = np.zeros((2 * degree + 1,) * dim, dtype=int)
    numbers[tuple(np.rint(2 * degree * lattice).astype(int).T)] = np.arange(len(lattice))
    positions = tabulate(cell_type, degree, lattice)[0] @ data.nodes[data.cells]
    weights = tabulate(cell_type, 1, lattice)[0] * (2 * degree) ** dim
    nodes, on_lattice = _merge(data.cells[:, : len(vertices)], weights, positions)
    parents, kinds, corners = children(data, halved)
    steps = np.rint(2 * degree * tabulate(cell_type, 1, own)[0] @ corners).astype(int)
    cells = on_lattice[parents[:, None], numbers[tuple(steps.T)].T[kinds]]
    used, renumbered = np.unique(cells, return_inverse=True)
    return MeshData(cell_type, degree, nodes[used], renumbered.reshape(cells.shape))


def children(data: MeshData, halved: Mask | None = None) -> tuple[Indices, Indices, Array]:
    """Where the cells that `subdivide` makes lie.

    Returns:
        Each one's parent; its kind; and for each kind, its vertices in the reference cell.
    """
    vertices = reference_nodes(data.cell_type, 1)
    if data.cell_type in _CHILDREN:
        cells = _CHILDREN[data.cell_type].split(",")
        corners = vertices[np.array([[list(map(int, v)) for v in c.split()] for c in cells])]
        parents, kinds = np.divmod(np.arange(len(data.cells) * len(cells)), len(cells))
        return parents, kinds, corners.mean(axis=2)
    # One kind for each set of halved axes and each vertex, though not all of them occur.
    corners = (vertices[:, None] + vertices) / (1 + vertices[:, None, None])
    halved = np.ones((len(data.cells), vertices.shape[1]), bool) if halved is None else halved
    parents, vertex = np.nonzero((vertices <= halved[:, None]).all(axis=2))
    axes = (halved[:, None] == vertices).all(axis=2).argmax(axis=1)
    used, kinds = np.unique(axes[parents] * len(vertices) + vertex, return_inverse=True)
    return parents, kinds, corners.reshape(-1, *vertices.shape)[used]


def layers(data: MeshData) -> Indices:
    """For cells that are no simplices, the number of the layer that each of their axes crosses.

    A cell that is halved along an axis halves those edges in its neighbours too, and so on through
    the mesh. The cells that this reaches are a layer.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    cell = basix.CellType[data.cell_type]
    ends = np.array(basix.topology(cell)[1])
    axes = np.abs(np.diff(basix.geometry(cell)[ends], axis=1)[:, 0]).argmax(axis=1)
    edges = label_rows(np.sort(data.cells[:, ends[np.argsort(axes)]]).reshape(-1, 2))[1]
    parallel = edges.reshape(len(data.cells), data.nodes.shape[1], -1)
    first = np.broadcast_to(parallel[..., :1], parallel.shape).ravel()
    links = sparse.coo_array((np.ones(len(edges)), (first, edges)), (edges.max() + 1,) * 2)
    return np.asarray(connected_components(links, directed=False)[1][parallel[..., 0]])


def join_cells(cell_type: str, degree: int, corners: Indices, positions: Array) -> MeshData:
    """Make a mesh of separate cells, given each one's vertex labels and its nodes' positions."""
    dim = DIMENSIONS[cell_type]
    weights = tabulate(cell_type, 1, reference_nodes(cell_type, degree))[0] * degree**dim
    _require_flat(_extremes(positions.reshape(-1, positions.shape[2])), dim)
    return MeshData(cell_type, degree, *_merge(corners, weights, positions[..., :dim]))


def _merge(corners: Indices, weights: Array, positions: Array) -> tuple[Array, Indices]:
    """Number the cells' nodes, so that neighbours share theirs, without comparing positions.

    A node is one and the same whole-number combination of vertices in every cell that holds it.
    That combination of 128 random bits for each vertex therefore names it.
    """
    labels, vertex = np.unique(corners, return_inverse=True)
    bits = np.random.default_rng(0).integers(2**64, size=(len(labels), 2), dtype=np.uint64)
    names = np.rint(weights).astype(np.uint64) @ bits[vertex.reshape(corners.shape)]
    first, label = label_rows(names.reshape(-1, 2))
    nodes = positions.reshape(-1, positions.shape[2])[first]
    return nodes.astype(np.float64), label.reshape(positions.shape[:2])


def label_rows(rows: np.ndarray) -> tuple[Indices, Indices]:
    """Number distinct rows as they appear; return where each first does, and every row's number."""
    order = np.lexsort(rows.T)
    new = np.ones(len(rows), dtype=bool)
    new[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    leader = np.empty(len(rows), dtype=np.int64)
    leader[order] = order[new][np.cumsum(new) - 1]
    leads = leader == np.arange(len(rows))
    return np.flatnonzero(leads), (np.cumsum(leads) - 1)[leader]


def _extremes(points: Array) -> Array:
    return np.array([points.min(axis=0), points.max(axis=0)]) if len(points) else points


def _require_flat(extremes: Array, dim: int) -> None:
    if len(extremes) == 0:
        raise InputError("the mesh has no cells; give one that fills the trap")
    spread = np.ptp(extremes, axis=0)
    if len(spread) < dim or spread[dim:].max(initial=0) > FLAT * spread.max():
        kind = "lines that are not along x" if dim == 1 else "surfaces on which z is not constant"
        raise InputError(
            f"the mesh has only {kind}; draw a 2d domain in the x-y plane, or mesh the inside too "
            "(gmsh saves only physical groups, if there are any)"
        )
