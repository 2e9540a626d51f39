"""Linear elements on the nodes of a high-degree space, whose matrix preconditions that space's.

The two matrices are spectrally close (Orszag, 1980), and the linear one is sparse.
"""

import itertools
import math
from functools import cache

import basix
import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from bec_dolfinx.arrays import Array, Indices

# Small simplices handled at a time, which bounds the memory.
_BATCH = 200_000


def low_order_operators(space: fem.FunctionSpace) -> tuple[PETSc.Mat, Array]:
    """-1/2 Lap with no node held, and each cell's lumped masses, on a solid mesh. Collective."""
    mesh, dofmap = space.mesh, space.dofmap
    simplices = _simplices(mesh.basix_cell(), space.element.basix_element.degree)
    width = dofmap.list.shape[1]
    places = (simplices[:, :, None] * width + simplices[:, None, :]).ravel()
    pairs, pair_of = np.unique(places, return_inverse=True)
    cells = dofmap.list[: mesh.topology.index_map(3).size_local]
    nodes = space.tabulate_dof_coordinates()
    entries, masses = np.zeros((len(cells), len(pairs))), np.zeros(dofmap.list.shape)
    to_pairs, to_nodes = _summing(pair_of), _summing(simplices.ravel())
    step = max(1, _BATCH // len(simplices))
    for start in range(0, len(cells), step):
        some = slice(start, min(start + step, len(cells)))
        corners = nodes[cells[some][:, simplices]]
        edges = corners[:, :, 1:] - corners[:, :, :1]
        normals = np.cross(edges[:, :, [1, 2, 0]], edges[:, :, [2, 0, 1]])
        volumes = np.abs((normals[:, :, 0] * edges[:, :, 0]).sum(axis=2)) / math.factorial(3)
        normals = np.concatenate([-normals.sum(axis=2, keepdims=True), normals], axis=2)
        # The gradients of the four linear functions are the normals over six volumes.
        matrices = normals @ normals.swapaxes(2, 3) / (2 * 36 * volumes[..., None, None])
        entries[some] = matrices.reshape(len(matrices), -1) @ to_pairs
        masses[some] = np.repeat(volumes / 4, 4, axis=1) @ to_nodes

    index_map = dofmap.index_map
    numbers = index_map.local_to_global(np.arange(len(nodes), dtype=np.int32)).astype(PETSc.IntType)
    sizes = (index_map.size_local, index_map.size_global)
    matrix = PETSc.Mat().create(mesh.comm)
    matrix.setSizes((sizes, sizes))
    matrix.setType("aij")
    matrix.setPreallocationCOO(*(numbers[cells[:, i]].ravel() for i in np.divmod(pairs, width)))
    matrix.setValuesCOO(entries.ravel())
    return matrix, masses


@cache
def _simplices(cell: basix.CellType, degree: int) -> Indices:
    """Freudenthal's split of a cell's lattice of nodes into tetrahedra, as rows of node numbers."""
    even = basix.LagrangeVariant.equispaced
    points = basix.create_element(basix.ElementFamily.P, cell, degree, even).points
    places = np.rint(points * degree).astype(int)
    if cell == basix.CellType.tetrahedron:
        places = places.cumsum(axis=1)  # which makes it one of the six in a cube
    number = np.full((degree + 2,) * 3, -1)
    number[tuple(places.T)] = np.arange(len(places))
    orders = itertools.permutations(np.eye(3, dtype=int))
    paths = np.array([np.cumsum([(0, 0, 0), *order], axis=0) for order in orders])
    found = number[tuple((places[:, None, None] + paths).reshape(-1, 4, 3).transpose(2, 0, 1))]
    return np.asarray(found[(found >= 0).all(axis=1)])


def _summing(targets: Indices) -> sparse.csr_array:
    """The matrix that adds each entry of a row vector to its target."""
    return sparse.csr_array((np.ones(len(targets)), (np.arange(len(targets)), targets)))
