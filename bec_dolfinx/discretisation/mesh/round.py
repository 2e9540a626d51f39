"""A disk, a cylinder or a ball, for a state inside round walls that is not round itself."""

from itertools import product

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.forms import lagrange_element
from bec_dolfinx.discretisation.mesh.walls import wall_facets
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.inputs import mesh_data
from bec_dolfinx.inputs.mesh_cells import reference_nodes

# With this degree, an eighth of a circle is drawn to 1e-11 of its radius.
_DEGREE = 8
# Over the radius: the half-width of the square or the cube in the middle.
_SQUARE = 0.4
# Relative to the size: how far a round wall may be from a circle, and how far apart two must be.
_ROUND, _APART = 1e-5, 1e-2


def round_mesh(shape: Symmetry, bounds: Array, upper_half: bool, comm: MPI.Comm) -> Mesh:
    """Small squares or cubes in the middle, and two layers of curved cells. Collective.

    Args:
        shape: Its first axis is the radius.
        bounds: The Cartesian bounds of the walls.
        upper_half: Leave out the cells under z = 0.
    """
    cell = "quadrilateral" if shape.dim == 2 else "hexahedron"
    nodes, round_axes = reference_nodes(cell, _DEGREE), list(shape.axes[0].cartesian)
    count = len(round_axes)
    outward, across = nodes[:, :1], nodes[:, 1:count]
    face = np.hstack([np.ones_like(outward), across])
    sphere = np.hstack([np.ones_like(outward), np.tan(np.pi / 4 * across)])
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    layers = [_SQUARE * face + (outward + a) / 2 * (sphere - _SQUARE * face) for a in (0, 1)]
    # The cells where every coordinate is positive, and then their mirror images.
    corner = [_SQUARE * nodes[:, :count]]
    corner += [np.roll(layer, axis, axis=1) for layer in layers for axis in range(count)]
    cells = np.array([np.hstack([part, nodes[:, count:]]) for part in corner])
    cells = cells[..., np.argsort([*round_axes, *{*range(shape.dim)} - {*round_axes}])]
    signs = [s for s in product((1, -1), repeat=shape.dim) if s[-1] > 0 or not upper_half]
    cells = np.concatenate([cells * each for each in signs])
    rounded = np.round(cells[:, : 2**shape.dim].reshape(-1, shape.dim), 9) + 0.0
    corners = np.unique(rounded, axis=0, return_inverse=True)[1].reshape(len(cells), -1)
    positions = bounds.mean(axis=1) + np.diff(bounds)[:, 0] / 2 * cells
    return mesh_data.distribute(mesh_data.join_cells(cell, _DEGREE, corners, positions), comm)


def is_round(mesh: Mesh) -> bool:
    """Whether a plane mesh's walls are circles about the origin. Collective."""
    if mesh.topology.dim != 2:
        return False
    # These nodes lie between those that define the cells, where a polygon shows.
    space = fem.functionspace(mesh, lagrange_element(mesh.topology.cell_name(), 5))
    on_walls = fem.locate_dofs_topological(space, 1, wall_facets(mesh, ()))
    own: Array = np.linalg.norm(space.tabulate_dof_coordinates()[on_walls], axis=1)
    radii = np.sort(np.concatenate(mesh.comm.allgather(own)))
    walls = np.split(radii, np.flatnonzero(np.diff(radii) > _APART * radii[-1]) + 1)
    return all(np.ptp(wall) < _ROUND * radii[-1] for wall in walls)
