"""The first grid of a ring or a shell."""

from functools import cache

from mpi4py import MPI

import numpy as np

from bec_dolfinx.arrays import enclosing_box
from bec_dolfinx.discretisation.curved.mesh_pair import CurvedPair
from bec_dolfinx.discretisation.grid.mesh_pair import collocates
from bec_dolfinx.discretisation.mesh_pair import MeshPair
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.parallel import on_root
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.planning.cloud.extent import CloudExtent
from bec_dolfinx.planning.mesh.grid import (
    LEAST_NODES,
    MOST_WELLS,
    first_degree,
    first_grid_pair,
    grid_over,
    with_edges_at,
)
from bec_dolfinx.planning.potential.rings import Ring, find_ring
from bec_dolfinx.planning.potential.side_wells import side_wells
from bec_dolfinx.planning.settings import Settings


def curved_pair(
    model: Model,
    symmetry: Symmetry,
    extent: CloudExtent,
    actions: tuple[float, float],
    settings: Settings,
    comm: MPI.Comm,
) -> MeshPair | None:
    """A first grid that follows the gas, if that is a ring or a shell and may. Collective."""
    axes, properties = len(symmetry.axes), properties_of(model)
    degree = settings.degree or first_degree(model, axes, extent, settings)
    if (
        axes == 1
        or not collocates(axes, degree, settings.backend)
        or (settings.straight or settings.box or settings.periodic)
        or (extent.attractive or properties.convolutions or properties.is_complex())
        or len(extent.scans) < len(extent.components)
    ):
        return None
    if (ring := on_root(comm, lambda: _common_ring(symmetry, extent, actions))) is None:
        return None
    chart, coordinates = ring.chart, ring.chart.coordinates
    found = on_root(
        comm, lambda: [side_wells(k, coordinates, ring.outer, level) for k, level in extent.scans]
    )
    wells = [np.vstack(each) for each in zip(*found, strict=True)]
    # A half turn counts as a whole axis, and so does the height unless it is mirrored.
    lengths = [1 - 0.5 * (low == 0) for low in ring.outer[: chart.radial + 1, 0]]
    nodes = 2 * LEAST_NODES * np.append(lengths, np.divide(chart.arcs, np.pi * chart.radius))
    boxes = (ring.core, ring.outer, ring.outer)
    in_chart = grid_over(model, coordinates, boxes, nodes, wells, degree, settings, comm)
    straight = cache(lambda: first_grid_pair(model, symmetry, extent, settings, comm))
    if in_chart.cut_by_steps and not straight().cut_by_steps:
        return None
    for well in (w for k, level in extent.scans for w in k.wells_under(level)[: MOST_WELLS[axes]]):
        # Along the ring a well is as long as it is anywhere.
        widths = np.where(np.arange(axes) > chart.radial, well.widths.max(), well.widths.min())
        in_chart = with_edges_at(in_chart, coordinates, well.centre, widths)
    return CurvedPair(chart, in_chart, straight)


def _common_ring(
    symmetry: Symmetry, extent: CloudExtent, actions: tuple[float, float]
) -> Ring | None:
    """The ring that holds every component, in the chart that fits the first."""
    ring: Ring | None = None
    for part in extent.components:
        if not (part and (own := find_ring(symmetry, part, actions, ring.chart if ring else None))):
            return None
        boxes = ((own.core, ring.core), (own.outer, ring.outer)) if ring else ()
        ring = Ring(own.chart, *map(enclosing_box, boxes)) if ring else own
    return ring
