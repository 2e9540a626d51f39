"""The part of a mesh's boundary on which the field vanishes."""

from collections.abc import Iterable

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import la
from dolfinx.mesh import Mesh, compute_midpoints

from bec_dolfinx.parallel import largest

# A facet this near to 0, relative to the domain, lies on the symmetry's axis or mirror.
_ON_THE_AXIS = 1e-9


def wall_facets(mesh: Mesh, open_axes: Iterable[int]) -> np.ndarray:
    """The boundary's facets, but for those at 0 on the open axes. Collective."""
    facets = _boundary_facets(mesh)
    middles = np.abs(compute_midpoints(mesh, mesh.topology.dim - 1, facets))
    wall = np.ones(len(facets), dtype=bool)
    for axis in open_axes:
        wall &= middles[:, axis] > _ON_THE_AXIS * largest(mesh.comm, mesh.geometry.x[:, axis])
    return np.asarray(facets[wall])


def _boundary_facets(mesh: Mesh) -> np.ndarray:
    """The facets that only one cell touches.

    DOLFINx's own list takes the vertex between two ranks of a 1d mesh for a boundary.
    """
    topology, dim = mesh.topology, mesh.topology.dim
    topology.create_connectivity(dim, dim - 1)
    topology.create_connectivity(dim - 1, dim)
    links = topology.connectivity(dim, dim - 1)
    touching = la.vector(topology.index_map(dim - 1))
    np.add.at(touching.array, links.array[: links.offsets[topology.index_map(dim).size_local]], 1)
    touching.scatter_reverse(la.InsertMode.add)
    touching.scatter_forward()
    return np.flatnonzero(touching.array == 1).astype(np.int32)
