"""A disk, for a state inside a round wall that is not round itself."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.forms import lagrange_element
from bec_dolfinx.discretisation.mesh.walls import wall_facets
from bec_dolfinx.inputs import mesh_data
from bec_dolfinx.inputs.mesh_cells import reference_nodes

# With this degree, an eighth of a circle is drawn to 1e-11 of its radius.
_DEGREE = 8
# Over the radius: the half-width of the square in the middle.
_SQUARE = 0.4
# Relative to the size: how far a round wall may be from a circle, and how far apart two must be.
_ROUND, _APART = 1e-5, 1e-2


def disk_mesh(radius: float, comm: MPI.Comm) -> Mesh:
    """Four squares in the middle, and two rings of eight curved cells. Collective."""
    u, v = reference_nodes("quadrilateral", _DEGREE).T / 2
    cells = []
    for turn in 1j ** np.arange(4):
        cells.append(turn * _SQUARE * 2 * (u + 1j * v))
        for outward, along in ((u + a, 2 * v + b) for a in (0, 0.5) for b in (-1, 0)):
            square, circle = _SQUARE * (1 + 1j * along), np.exp(0.25j * np.pi * along)
            cells.append(turn * (square + outward * (circle - square)))
    positions = radius * np.stack([np.real(cells), np.imag(cells)], axis=2)
    rounded = np.round(positions[:, :4].reshape(-1, 2) / radius, 9) + 0.0
    corners = np.unique(rounded, axis=0, return_inverse=True)[1].reshape(-1, 4)
    data = mesh_data.join_cells("quadrilateral", _DEGREE, corners, positions)
    return mesh_data.distribute(data, comm)


def is_round(mesh: Mesh) -> bool:
    """Whether a plane mesh's walls are circles about the origin. Collective."""
    # These nodes lie between those that define the cells, where a polygon shows.
    space = fem.functionspace(mesh, lagrange_element(mesh.topology.cell_name(), 5))
    on_walls = fem.locate_dofs_topological(space, 1, wall_facets(mesh, ()))
    own: Array = np.linalg.norm(space.tabulate_dof_coordinates()[on_walls], axis=1)
    radii = np.sort(np.concatenate(mesh.comm.allgather(own)))
    walls = np.split(radii, np.flatnonzero(np.diff(radii) > _APART * radii[-1]) + 1)
    return all(np.ptp(wall) < _ROUND * radii[-1] for wall in walls)
