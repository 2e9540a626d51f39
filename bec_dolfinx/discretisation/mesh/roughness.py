"""How far the local energy in each of a mesh's cells moves under a finer quadrature rule."""

from collections.abc import Iterable, Sequence

import basix
import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.forms import quadrature_order
from bec_dolfinx.discretisation.mesh.field import MeshField
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.inputs import mesh_data

# About how many points, over the whole mesh, the potential is checked at, and how many at a time.
_DENSE_POINTS, _BATCH = 2_000_000, 200_000


def roughness(channels: Sequence[MeshField], problem: Problem) -> Array:
    """With the rule repeated on smaller cells, which sees steps and narrow features."""
    cell, topology = channels[0].mesh.basix_cell(), channels[0].mesh.topology
    points, weights = basix.make_quadrature(cell, quadrature_order(cell.name, channels[0].degree))
    vertices = basix.geometry(cell)
    pieces = mesh_data.MeshData(cell.name, 1, vertices, np.arange(len(vertices))[None])
    each = len(points) * topology.index_map(topology.dim).size_global
    while len(pieces.cells) == 1 or each * len(pieces.cells) * 2**topology.dim < _DENSE_POINTS:
        pieces = mesh_data.subdivide(pieces)
    mapped = mesh_data.tabulate(cell.name, 1, points)[0] @ pieces.nodes[pieces.cells]
    finer = mapped.reshape(-1, topology.dim), np.tile(weights / len(mapped), len(mapped))
    return _moved(channels, problem, (points, weights), finer)


def aliasing(channels: Sequence[MeshField], problem: Problem, degree: int) -> Array:
    """For fields of this degree, from its own rule to one that is exact for a quartic term."""
    cell = channels[0].mesh.basix_cell()
    order = quadrature_order(cell.name, degree)
    own, finer = (basix.make_quadrature(cell, each) for each in (order, max(4 * degree, order + 2)))
    return _moved(channels, problem, own, finer)


def _moved(
    channels: Sequence[MeshField], problem: Problem, own: Sequence[Array], finer: Sequence[Array]
) -> Array:
    cells = len(channels[0].cellwise())
    if cells == 0:
        return np.zeros(0)
    used = _integrals(channels, problem, _batches(own, cells))
    energy, norm = _integrals(channels, problem, _batches(finer, cells)) - used
    # Only the variation of the energy of one atom counts: the norm takes up a constant.
    return np.asarray(np.abs(energy - norm * used[0] / np.where(used[1] > 0, used[1], 1)))


def _batches(rule: Sequence[Array], cells: int) -> Iterable[Sequence[Array]]:
    count = min(len(rule[1]), 1 + cells * len(rule[1]) // _BATCH)
    return zip(*(np.array_split(part, count) for part in rule), strict=True)


def _integrals(
    channels: Sequence[MeshField], problem: Problem, rules: Iterable[Sequence[Array]]
) -> Array:
    """In each cell, the local energy and the norm, summed over the parts of a rule."""
    sums = []
    for points, weights in rules:
        coordinates, volume, phi = channels[0].at_rule(points, weights)
        every = np.array([phi, *(each.at_rule(points, weights)[2] for each in channels[1:])])
        flat = np.reshape(coordinates, (len(coordinates), -1))
        energy = problem.energy_density(flat, every.reshape(len(every), -1)).reshape(phi.shape)
        volume = volume * problem.symmetry.weight(coordinates)
        sums.append((np.array([energy, (every**2).sum(axis=0)]) * volume).sum(axis=2))
    return np.asarray(np.sum(sums, axis=0))
