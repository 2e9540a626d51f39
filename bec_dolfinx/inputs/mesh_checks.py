"""Refusing a mesh that is not the domain that it seems to be."""

import basix
import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.mesh_cells import tabulate
from bec_dolfinx.inputs.mesh_contacts import Contacts
from bec_dolfinx.inputs.mesh_data import MeshData, label_rows

# A cell whose volume is less than this part of the cube of its size has collapsed to round-off.
COLLAPSED = 1e-13
# Cells are checked this many numbers at a time (32 MB), so that memory does not grow with the mesh.
BATCH = 4_000_000

_FUSE = (
    "fuse the shapes before meshing (in gmsh, BooleanUnion, BooleanFragments or Coherence), "
    "or move them apart"
)


def check_mesh(data: MeshData) -> None:
    """Raise InputError if cells are degenerate or tangled, overlap, or touch without joining."""
    if not np.isfinite(data.nodes).all():
        raise InputError("a node's coordinate is not finite; make the mesh again")
    cell, dim = basix.CellType[data.cell_type], data.nodes.shape[1]
    vertices, facets = basix.geometry(cell), np.array(basix.topology(cell)[dim - 1])
    # The facets' centres, then a lattice twice as fine as the nodes, to see folds between them.
    lattice = basix.create_lattice(cell, 2 * data.degree - 1, basix.LatticeType.equispaced, True)
    basis = tabulate(data.cell_type, data.degree, np.vstack([vertices[facets].mean(1), lattice]))
    gradient = basis[1:].transpose(1, 0, 2)
    outward = basix.cell.facet_outward_normals(cell)[..., None]
    size, normal_parts, centre_parts = max(1, BATCH // (len(gradient) * dim**2)), [], []
    for start in range(0, len(data.cells), size):
        x = data.nodes[data.cells[start : start + size]]
        jacobian = np.tensordot(x - x[:, :1], gradient, (1, 2)).transpose(0, 2, 3, 1)
        volume = np.linalg.det(jacobian)
        least = (volume * np.sign(volume[:, :1])).min(axis=1)
        bad = least <= COLLAPSED * np.ptp(x, axis=1).max(axis=1) ** dim
        _refuse(x[bad].mean(axis=1), "a degenerate or tangled cell", "refine or optimise the mesh")
        normal_parts.append(np.linalg.solve(jacobian[:, : len(facets)], outward).reshape(-1, dim))
        centre_parts.append((basis[0, : len(facets)] @ x).reshape(-1, dim))
    normals, centres = np.vstack(normal_parts), np.vstack(centre_parts)

    first, label = label_rows(np.sort(data.cells[:, facets].reshape(len(centres), -1)))
    uses, partner = np.bincount(label)[label], first[label]
    # Two cells that share a facet must lie on opposite sides of it.
    same_side = (partner != np.arange(len(label))) & ((normals * normals[partner]).sum(axis=1) > 0)
    _refuse(centres[same_side | (uses > 2)], "overlapping cells", "mesh each region only once")

    contacts = Contacts(data, *np.divmod(np.flatnonzero(uses == 1), len(facets)))
    overlaps, seams = contacts.overlaps_and_seams()
    _refuse(overlaps, "shapes that overlap", _FUSE)
    mend = f"a wall would stand in that seam, so {_FUSE}"
    _refuse(seams, "cells that touch but share no nodes along a side", mend)
    _refuse(contacts.chords(), "two sides of a curved seam that share no nodes", mend)


def _refuse(places: Array, fault: str, mend: str) -> None:
    if len(places):
        place = ", ".join(f"{x:.4g}" for x in places[0] + 0.0)
        raise InputError(f"the mesh has {fault} near ({place}); {mend}")
