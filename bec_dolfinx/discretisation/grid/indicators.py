"""Error indicators for each cell along each axis of a grid."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.grid.axis_operators import axis_masses
from bec_dolfinx.discretisation.grid.banded import Banded, contract
from bec_dolfinx.discretisation.grid.cells import (
    Rule,
    composite,
    gauss,
    join,
    lattice,
    lobatto,
    lobatto_inside,
    subdivided,
    to_legendre,
)
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.grid.steps import equivalent_values
from bec_dolfinx.discretisation.problem import Problem, Sampler
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.parallel import raise_collectively, share, total

# The least number of points along an axis at which the potential is checked, by number of axes.
_DENSE_POINTS = {1: 65_536, 2: 2048, 3: 192}
_OFTEN_POINTS = {1: 4096, 2: 512, 3: 96}
# The most in all, unless two to each node are more.
_MOST_POINTS = 4_000_000
# Points at which the potential is evaluated at a time.
_BATCH = 1_000_000


def legendre_tails(
    field: GridField, symmetry: Symmetry, degree: int, stiffness: float
) -> list[tuple[Array, Array]]:
    """For each axis: the energy above `degree`, and the whole kinetic energy, in each cell.

    Args:
        stiffness: The local part of the Hessian, which rules in cells wider than a healing length.
    """
    p, own = field.degree, field.own_edges()
    offset, (block,) = _own_cells([field])
    weights = [join(axis_masses(e, p, a.weight)) for e, a in zip(own, symmetry.axes, strict=True)]
    slopes = _to_slopes(p)
    order = np.arange(p)
    result = []
    for a, (axis, edges) in enumerate(zip(symmetry.axes, own, strict=True)):
        cells, widths = len(edges) - 1, np.diff(edges)[:, None]
        parts = np.zeros((2, len(field.grid.edges[a]) - 1))
        if cells:
            matrix = Banded(np.repeat(p * np.arange(cells), p), np.tile(slopes, (cells, 1)))
            squares = contract(matrix.apply(block, a) ** 2, weights, a).reshape(cells, p)
            # Each cell gets its largest weight: the value on an axis matters too.
            places = edges[:-1, None] + widths * np.array([0, 0.5, 1])
            squares *= axis.weight(places).max(axis=1, keepdims=True) / (2 * order + 1)
            kinetic = 2 * squares / widths
            local = stiffness * squares * widths / ((2 * order + 1) * (2 * order + 3))
            where = slice(offset, offset + cells) if a == 0 else slice(None)
            parts[:, where] = (kinetic + local)[:, degree:].sum(axis=1), kinetic.sum(axis=1)
        parts = total(field.comm, parts)
        result.append((parts[0], parts[1]))
    return result


def plane_density(field: GridField, symmetry: Symmetry, axis: int, position: float) -> float:
    """The integral of the field's square over the plane at `position` on one axis."""
    rules = [composite(edges, lobatto(field.degree + 1)) for edges in field.own_edges()]
    counted = axis > 0 or field.comm.rank == 0
    rules[axis] = (np.array([position]), np.array([float(counted)]))
    weights = [w * along.weight(x) for (x, w), along in zip(rules, symmetry.axes, strict=True)]
    values = field.resample([x for x, _ in rules])
    return float(total(field.comm, contract(values**2, weights, 0) @ weights[0]))


def roughness(
    channels: Sequence[GridField], problem: Problem, axis: int, collocated: bool, often: bool
) -> Array:
    """How far the local energy in each cell along an axis moves under a much denser rule.

    Differences are added in absolute value, cell by cell, so that they cannot cancel.

    Args:
        often: Whether it is measured again and again, and so may use fewer points each time.
    """
    field = channels[0]
    p, own, comm = field.degree, field.own_edges(), field.comm
    edges = field.grid.edges[axis]
    used = lobatto_inside(p + 1) if collocated else gauss(p + 3)
    across = math.prod((len(e) - 1) * (p + 1) for a, e in enumerate(field.grid.edges) if a != axis)
    dense = min((_OFTEN_POINTS if often else _DENSE_POINTS)[len(own)], _MOST_POINTS / across)
    spacing = (edges[-1] - edges[0]) * (p + 2) / dense
    pieces = np.maximum(2, np.ceil(np.diff(edges) / spacing)).astype(int)
    offset, block = _own_cells(channels)
    first = offset if axis == 0 else 0
    result = np.zeros(len(edges) - 1)

    def measure() -> None:
        cells = np.arange(first, first + len(own[axis]) - 1) if len(own[0]) > 1 else np.arange(0)
        groups = max(1, min(len(cells), pieces[cells].sum() * (p + 2) * across // _BATCH))
        for group in filter(len, np.array_split(cells, groups)):
            rules = [_difference_rule(edges[c : c + 2], pieces[c], used, p + 2) for c in group]
            lines = [composite(e, lobatto_inside(p + 1)) for e in own]
            points, weights = (np.concatenate(part) for part in zip(*rules, strict=True))
            lines[axis] = (points, weights)
            starts = [np.arange(0, len(x), p + 1) for x, _ in lines]
            starts[axis] = np.cumsum([0] + [len(x) for x, _ in rules[:-1]])
            moved = _weighted_energy_density(field, problem, block, offset * p, lines)
            for a, start in enumerate(starts):
                moved = np.add.reduceat(moved, start, axis=a)
            result[group] = contract(np.abs(moved), [np.ones(n) for n in moved.shape], axis)

    raise_collectively(comm, measure)
    return np.asarray(total(comm, result))


def roughness_of_steps(channels: Sequence[GridField], problem: Problem) -> list[Array]:
    """`roughness` along every axis, where the grid is `cut_by_steps`: the cells are halved."""
    field, comm = channels[0], channels[0].comm
    p, own = field.degree, field.own_edges()
    offset, block = _own_cells(channels)
    moved = np.zeros([len(edges) - 1 for edges in field.grid.edges])

    def in_cells(edges: list[Array], parts: int) -> Array:
        cuts = [subdivided(e, parts) for e in edges]
        lines = [composite(line, lobatto_inside(p + 1)) for line in cuts]

        def sample(function: PointFunction) -> Array:
            return equivalent_values(function, cuts, p, parts).ravel()

        energy = _weighted_energy_density(field, problem, block, offset * p, lines, sample)
        for a, count in enumerate(energy.shape):
            energy = np.add.reduceat(energy, np.arange(0, count, parts * (p + 1)), axis=a)
        return energy

    def measure() -> None:
        cells = np.arange(len(own[0]) - 1)
        groups = min(len(cells), 1 + block[0].size * 2 ** len(own) // _BATCH)
        for group in np.array_split(cells, groups) if groups else ():
            edges = [own[0][group[0] : group[-1] + 2], *own[1:]]
            moved[offset + group] = np.abs(in_cells(edges, 2) - in_cells(edges, 1))

    raise_collectively(comm, measure)
    moved, ones = total(comm, moved), [np.ones(count) for count in moved.shape]
    return [contract(moved, ones, a) / moved.ndim for a in range(moved.ndim)]


def _own_cells(channels: Sequence[GridField]) -> tuple[int, Array]:
    """This rank's first cell along the first axis, and the nodal values in all of its cells."""
    field, comm = channels[0], channels[0].comm
    first, stop = share(len(field.grid.edges[0]) - 1, comm)[comm.rank : comm.rank + 2]
    p = field.degree
    return first, np.array([each.planes(first * p, stop * p + 1) for each in channels])


@cache
def _to_slopes(degree: int) -> Array:
    """The matrix from a cell's nodal values to the Legendre coefficients of its derivative."""
    return np.asarray(legendre.legder(to_legendre(degree)))


def _difference_rule(ends: Array, pieces: int, used: Rule, count: int) -> Rule:
    dense = composite(np.linspace(ends[0], ends[1], pieces + 1), lobatto_inside(count))
    points, weights = composite(ends, used)
    return np.concatenate([dense[0], points]), np.concatenate([dense[1], -weights])


def _weighted_energy_density(
    field: GridField,
    problem: Problem,
    block: Array,
    offset: int,
    lines: list[Rule],
    sample_potential: Sampler | None = None,
) -> Array:
    for axis, (points, _) in enumerate(lines):
        first, basis = field.grid.basis(axis, points)
        block = Banded(first - (offset if axis == 0 else 0), basis).apply_to_whole(block, axis + 1)
    phi = block.reshape(len(block), -1)
    energy = problem.energy_density(lattice([points for points, _ in lines]), phi, sample_potential)
    # Only the potential's variation counts: the norm takes up a constant.
    density = (phi * phi).sum(axis=0)
    if sample_potential is None:
        energy -= energy.sum() / (density.sum() or 1.0) * density
    pairs = zip(lines, problem.symmetry.axes, strict=True)
    weights = np.ix_(*(w * axis.weight(x) for (x, w), axis in pairs))
    return np.asarray(np.reshape(energy, block.shape[1:]) * math.prod(weights))
