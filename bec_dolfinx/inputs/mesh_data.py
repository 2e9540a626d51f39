"""A whole mesh as plain arrays: to and from DOLFINx, and refined."""

from dataclasses import dataclass

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np

from bec_dolfinx.arrays import Array, Indices
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.mesh_cells import DIMENSIONS, node_count, reference_nodes, tabulate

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
    element = basix.ufl.element(
        "Lagrange", cell_type, degree, basix.LagrangeVariant.equispaced, shape=(dim,)
    )
    return dolfinx.mesh.create_mesh(comm, cells, element, nodes)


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
    try:
        original = topology.original_cell_index[:count]
    except RuntimeError:  # A submesh has no original order.
        original = np.zeros(count, dtype=np.int64)
    parts = comm.gather((original, corners, basis @ geometry.x[cells, :dim]))
    if parts is None:
        return None
    original, corners, positions = (np.concatenate(part) for part in zip(*parts, strict=True))
    rows = np.argsort(original, kind="stable")
    return join_cells(cell_type, cmap.degree, corners[rows], positions[rows])


def subdivide(data: MeshData) -> MeshData:
    """Split every cell into 2^d, keeping the curved shape exactly.

    The children of cell i are the cells 2^d i to 2^d (i + 1) - 1.
    """
    cell_type, degree, dim = data.cell_type, data.degree, data.nodes.shape[1]
    vertices = reference_nodes(cell_type, 1)
    if cell_type in _CHILDREN:
        ends = [[list(map(int, v)) for v in c.split()] for c in _CHILDREN[cell_type].split(",")]
        children = vertices[np.array(ends)].mean(axis=2)
    else:
        children = (vertices[:, None] + vertices) / 2
    # All the children's nodes lie on the parent's lattice of twice the degree.
    points = tabulate(cell_type, 1, reference_nodes(cell_type, degree))[0] @ children
    steps = np.rint(2 * degree * points).reshape(-1, dim)
    lattice, child_nodes = np.unique(steps, axis=0, return_inverse=True)
    lattice = lattice / (2 * degree)
    positions = tabulate(cell_type, degree, lattice)[0] @ data.nodes[data.cells]
    weights = tabulate(cell_type, 1, lattice)[0] * (2 * degree) ** dim
    nodes, cells = _merge(data.cells[:, : len(vertices)], weights, positions)
    cells = cells[:, child_nodes.ravel()].reshape(-1, data.cells.shape[1])
    return MeshData(cell_type, degree, nodes, cells)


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
