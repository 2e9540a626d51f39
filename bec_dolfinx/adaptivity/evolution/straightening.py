"""A state on a curved grid, moved to a straight one, which is what a run's frame can stretch."""

from dataclasses import replace

import numpy as np

from bec_dolfinx.adaptivity.evolution.start import RunStart
from bec_dolfinx.discretisation.curved.field import CurvedField
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.grid.line import Line
from bec_dolfinx.discretisation.grid.mesh_pair import DEFAULT_DEGREE, GridPair
from bec_dolfinx.discretisation.moments import shape_of
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.parallel import total
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.mesh.grid import fitted_to

# The first straight cells are as wide as so many curved ones, which had a far smaller error.
_WIDER = 3.0


def straightened(start: RunStart, accuracy: float) -> RunStart:
    """The start, with what that move changes added to its errors. Collective."""
    curved, symmetry = start.field, start.symmetry
    if not isinstance(curved, CurvedField):
        return start
    lines = []
    for (low, high), size in zip(curved.box, curved.cell_size(), strict=True):
        edges = np.linspace(low, high, max(round((high - low) / (_WIDER * size)), 2) + 1)
        lines.append(Line(edges, (low, high), np.zeros(0)))
    mesh_pair = GridPair(tuple(lines), DEFAULT_DEGREE)
    problem = Problem(Model(dim=symmetry.dim), symmetry, (0,) * len(lines))
    mesh_pair = fitted_to(mesh_pair, problem, curved, mesh_pair.limit, curved.comm, accuracy)
    field = GridField.interpolating(curved, mesh_pair.grid(check=True), curved.comm)
    before, after = shape_of(curved, symmetry), shape_of(field, symmetry)
    moved = np.abs([after.rms - before.rms, after.centre - before.centre]).max() / before.rms.max()
    places, weights, values = field.samples()
    points = np.reshape(np.broadcast_arrays(*places), (len(lines), -1))
    squares = (
        (values - curved(points).reshape(values.shape)) ** 2 * weights * symmetry.weight(places)
    )
    parts = ((field.scaled((before.norm / after.norm) ** 0.5),),)
    return replace(
        start,
        fine=parts,
        coarse=parts,
        error=start.error + moved,
        field_error=start.field_error + total(curved.comm, float(squares.sum())) ** 0.5,
    )
