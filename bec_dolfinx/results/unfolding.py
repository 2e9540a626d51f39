"""A reduced field on a Cartesian lattice, with its symmetry unfolded. Rank 0 gets the values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array, enclosing_box
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.cells import composite, gauss, lattice
from bec_dolfinx.discretisation.grid.field import GridField, on_lattice
from bec_dolfinx.results.gas import Gas, into_cell

# Gauss points in each piece of a line of sight, and the pieces where there are no cell edges.
_SIGHT_POINTS, _SIGHT_PIECES = 8, 24
# Values that are held at a time while integrating along lines of sight.
_BATCH = 8_000_000
# The rms sizes of a thermal cloud within which it has all but 1e-7 of its atoms.
_THERMAL_SIZES = 6.0


def bounds_of(state: Gas) -> Array:
    """The (dim, 2) Cartesian bounds of the state's box."""
    return state._symmetry.cartesian_box(state._field.box)


def line_across(ends: Array, count: int, *, endpoint: bool = True) -> Array:
    """Evenly spaced points between two ends."""
    return np.linspace(float(ends[0]), float(ends[1]), count, endpoint=endpoint)


def unfolded(state: Gas, lines: Sequence[Array]) -> np.ndarray:
    """Each component's field at all combinations of one line for each Cartesian axis.

    It is collective, and other ranks than 0 get an empty array. A winding's phase is left out.
    """
    values = [unfolded_field(state, field, state._parities, lines) for field in state._fields]
    return state._combined(np.array(values))


def unfolded_field(
    state: Gas, field: Field, parities: tuple[int, ...], lines: Sequence[Array]
) -> Array:
    """As `unfolded`, for one channel of the state or of one of its modes."""
    symmetry, root = state._symmetry, field.comm.rank == 0
    lines = [
        into_cell(line, ends) if name in state.periodic else line
        for name, line, ends in zip("xyz", lines, bounds_of(state), strict=False)
    ]
    reduced, places = [], []
    for axis in symmetry.axes:
        points = lattice([lines[index] for index in axis.cartesian])
        coordinates = np.linalg.norm(points, axis=0) if axis.half_axis else points[0]
        distinct, place = np.unique(coordinates, return_inverse=True)
        reduced.append(distinct if root else distinct[:0])
        places.append(place)
    values = on_lattice(field, reduced)
    if not root:
        return np.zeros((0,) * len(lines))
    order = [index for axis in symmetry.axes for index in axis.cartesian]
    values = values[np.ix_(*places)].reshape([len(lines[index]) for index in order])
    values = values.transpose(np.argsort(order))
    for index in symmetry.odd_axes(parities):
        values = values * np.sign(np.ix_(*lines)[index])
    return values


def own_edges(state: Gas, along: int) -> Array:
    """The edges of the cells along a Cartesian axis; even ones if the mesh is no grid."""
    if not isinstance(state._field, GridField):
        return line_across(bounds_of(state)[along], _SIGHT_PIECES + 1)
    pairs = zip(state._symmetry.axes, state._field.grid.edges, strict=True)
    axis, own = next(pair for pair in pairs if along in pair[0].cartesian)
    return np.unique([own, -own]) if axis.half_axis else own


def sight_rule(state: Gas, along: int, even: bool = False) -> tuple[Array, int]:
    """Edges along an axis, and how many Gauss points in each piece integrate the density.

    Along a mirrored axis they cover only the positive half.
    Args:
        even: Add even pieces in any case, so that those points interpolate it too.
    """
    edges = own_edges(state, along)
    if even or any(axis.power for axis in state._symmetry.axes if along in axis.cartesian):
        edges = np.union1d(edges, line_across(edges[[0, -1]], _SIGHT_PIECES + 1))
    if is_mirrored(state, along):
        edges = np.union1d(edges[edges > 1e-12 * edges[-1]], 0.0)
    return edges, max(_SIGHT_POINTS, state.degree + 1)


def is_mirrored(state: Gas, along: int) -> bool:
    """Whether the density is even along a Cartesian axis."""
    return any(axis.half_axis for axis in state._symmetry.axes if along in axis.cartesian)


def column_density(state: Gas, lines: Sequence[Array], along: int) -> Array:
    """Each density integrated along one Cartesian axis, whose own line is not used. Collective."""
    edges, order = sight_rule(state, along)
    points, weights = composite(edges, gauss(order))
    weights *= 1 + is_mirrored(state, along)
    across = int(np.prod([len(line) for index, line in enumerate(lines) if index != along]))
    result: Array | float = 0.0
    for part in np.array_split(np.arange(len(points)), 1 + across * len(points) // _BATCH):
        values = unfolded(state, [*lines[:along], points[part], *lines[along + 1 :]])
        if values.size:
            result = result + np.moveaxis(np.abs(values) ** 2, along + 1, -1) @ weights[part]
    return np.asarray(result)


def whole_bounds(state: Any) -> Array:
    """`bounds_of` a state or a snapshot, with all but the thinnest tail of any thermal cloud."""
    if (thermal := state.thermal) is None:
        return bounds_of(state)
    box = state._cloud.bounds
    near = np.array(thermal.centre)[:, None] + _THERMAL_SIZES * np.outer(thermal.rms, [-1, 1])
    cloud = np.clip(near, box[:, :1], box[:, 1:])
    return enclosing_box([cloud, bounds_of(state)]) if state.condensate_fraction else cloud
