"""The mesh that a run begins on: the start's own, as far as its symmetry and its walls allow."""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from bec_dolfinx.adaptivity.evolution.plan import RunPlan
from bec_dolfinx.adaptivity.evolution.start import RunStart
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.grid.line import Line
from bec_dolfinx.discretisation.grid.mesh_pair import DEFAULT_DEGREE, GridPair, default_degree
from bec_dolfinx.discretisation.mesh_pair import DEGREE_STEP, MeshPair
from bec_dolfinx.discretisation.spectral.mesh_pair import SpectralPair
from bec_dolfinx.discretisation.symmetry import Axis
from bec_dolfinx.parallel import on_root
from bec_dolfinx.planning.potential.features import marks
from bec_dolfinx.planning.potential.sampling import spread_out
from bec_dolfinx.planning.settings import Settings

# The margin beyond a start that has none, relative to its box.
_MARGIN = 0.15
# The part of its cells that an axis keeps when it is thinned.
_THINNED = 0.7
# The cells along each axis of a grid for a gas that leaves a mesh.
_CELLS = 6
# The nodes of a first spectral grid, for each of the start's cells.
_SPECTRAL_NODES = 6
# The times at which steps in the potential are sought, and how far beyond the box.
_MARKED_TIMES, _MARKED_REACH = 3, 1.5


def first_meshes(
    plan: RunPlan, start: RunStart, settings: Settings, accuracy: float, comm: MPI.Comm
) -> MeshPair:
    """Collective."""
    symmetry, field = plan.problem.symmetry, start.field
    round_walls = start.symmetry.axes[0].power and symmetry.axes[0] != start.symmetry.axes[0]
    if plan.walls and (round_walls or not isinstance(field, GridField)):
        return _on_mesh(plan, start, settings, comm)
    backend = plan.backend or ("matrix-free" if (settings.degree or 3) >= 3 else None)
    degree = settings.degree or default_degree(len(symmetry.axes), backend)
    lines = tuple(_line(axis, start, plan.walls, degree) for axis in symmetry.axes)
    mesh_pair = GridPair(
        lines, degree, backend, accuracy / 10 * bool(plan.problem.energy.convolved)
    )
    if plan.is_featureless:
        return mesh_pair
    box = mesh_pair.grid(check=True).box
    box += _MARKED_REACH * np.diff(box) * [np.sign(line.margins) * [-1, 1] for line in lines]

    def sharp() -> list[Array]:
        indices = spread_out(np.arange(len(plan.samples)), _MARKED_TIMES + 1)
        found = [marks(plan.samples[k], symmetry, box) for k in indices]
        return [_lasting([each[a] for each in found], np.ptp(box[a])) for a in range(len(box))]

    marked = zip(lines, on_root(comm, sharp), strict=True)
    return with_marks(replace(mesh_pair, lines=tuple(replace(line, marks=m) for line, m in marked)))


def with_marks(mesh_pair: MeshPair) -> MeshPair:
    """With an edge on each mark that the box has come to hold."""
    if not isinstance(mesh_pair, GridPair):
        return mesh_pair
    lines = []
    for line in mesh_pair.lines:
        edges = line.edges
        for mark in line.marks[(line.marks > edges[0]) & (line.marks < edges[-1])]:
            nearest = int(np.abs(edges - mark).argmin())
            inner = 0 < nearest < len(edges) - 1 and edges[nearest] not in line.marks
            if inner and abs(edges[nearest] - mark) < 0.3 * np.diff(edges[nearest - 1 :][:3]).min():
                edges = np.delete(edges, nearest)
            edges = np.array(sorted({*edges, mark}))
        lines.append(replace(line, edges=edges))
    return replace(mesh_pair, lines=tuple(lines))


def thinned(mesh_pair: MeshPair) -> MeshPair:
    """With fewer cells, since a start's may have been made for a far smaller error."""
    if not isinstance(mesh_pair, GridPair):
        return mesh_pair
    lines = []
    for line in mesh_pair.lines:
        cells = len(line.edges) - 1
        places = np.linspace(0, cells, math.ceil(_THINNED * cells) + 1)
        lines.append(replace(line, edges=np.interp(places, np.arange(cells + 1), line.edges)))
    return with_marks(replace(mesh_pair, lines=tuple(lines)))


def _lasting(found: list[Array], length: float) -> Array:
    """The marks that stay in their place, from those at several times."""
    every = np.sort(np.concatenate(found))
    repeated = np.diff(every, prepend=-np.inf) < 1e-9 * length
    return every if len(found) == 1 else every[repeated & ~np.roll(repeated, 1)]


def _line(axis: Axis, start: RunStart, walls: bool, degree: int) -> Line:
    index = start.symmetry.index_of(axis)
    field = start.field
    core = (field if start.given else next(p for parts in start.coarse for p in parts)).box[index]
    edges = np.linspace(field.box[index, 0], field.box[index, 1], _CELLS + 1)
    if isinstance(field, GridField):
        # Cells of a much lower degree would be far too many.
        edges = field.grid.edges[index]
        edges = np.append(edges[: -1 : max(degree // field.degree, 1)], edges[-1])
    if start.symmetry.axes[index].half_axis and not axis.half_axis:
        edges, core = np.concatenate([-edges[:0:-1], edges]), core[1] * np.array([-1, 1])
    if not (walls or axis.periodic):
        margin = _MARGIN * np.ptp(edges) / (2 - axis.half_axis)
        if edges[0] == core[0] and not axis.half_axis:
            edges = np.append(edges[0] - margin, edges)
        if edges[-1] == core[1]:
            edges = np.append(edges, edges[-1] + margin)
    return Line(edges, (core[0], core[1]), np.zeros(0))


def _on_mesh(plan: RunPlan, start: RunStart, settings: Settings, comm: MPI.Comm) -> MeshPair:
    # These are slow to load.
    from bec_dolfinx.discretisation.mesh.mesh_pair import UnstructuredPair
    from bec_dolfinx.discretisation.mesh.round import round_mesh

    field = start.field
    mesh = getattr(field, "mesh", None) or round_mesh(start.symmetry, start.bounds, False, comm)
    mesh_pair = UnstructuredPair.starting(mesh, settings.degree, plan.backend or "matrix-free")
    if settings.degree or isinstance(field, GridField):
        return mesh_pair
    own = field.degree - DEGREE_STEP * (start.frame is not None or start.fine is not start.coarse)
    return replace(mesh_pair, degree=int(np.clip(own, mesh_pair.degree, mesh_pair.highest)))


def first_spectral_pair(plan: RunPlan, start: RunStart, accuracy: float) -> SpectralPair:
    """A pair over the start's box, with about as many nodes as the start has."""
    symmetry = plan.problem.symmetry
    lines = [_line(axis, start, False, DEFAULT_DEGREE) for axis in symmetry.axes]
    core = np.array([line.core for line in lines])
    nodes = [_SPECTRAL_NODES * (len(line.core_edges) - 1) for line in lines]
    far_error = accuracy / 10 * bool(plan.problem.energy.convolved)
    cutoffs = np.pi * np.array(nodes) / np.diff(core)[:, 0]
    return SpectralPair(symmetry, plan.problem.orders, core, cutoffs, far_error)
