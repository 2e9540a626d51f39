"""Finding where a mesh's boundary runs through, or along, its other cells.

In a valid mesh a boundary facet meets no cell but its own, except at its rim or at single points.
Lines are drawn on each facet, just within its rim, and are clipped against the cells nearby. That
proposes points, which are then judged on the true, curved cells. `dolfinx.geometry` cannot judge
them, since it takes a curved cell for the convex hull of its nodes.
"""

import itertools
from collections.abc import Iterator

import basix
import numpy as np

from bec_dolfinx.arrays import Array, Indices, Mask
from bec_dolfinx.inputs import mesh_cells
from bec_dolfinx.inputs.mesh_data import MeshData

# A gap of this part of the mesh's size is only round-off. Single precision sets it.
_ROUND_OFF = 2 * float(np.finfo(np.float32).eps)
# The lines keep about this part of a facet from its rim, which the neighbouring cells share.
_INSET = 1e-3
# Where a clipped line is judged, as parts of its length. The inner two have no symmetry.
_PROBES = np.array([0, 0.21, 0.83, 1])
# A circle's arc of up to 120 degrees is within this part of its chord's length from the chord.
_SAGITTA = 0.3
# Facets are searched for, and numbers are worked on, so many at a time, to bound the memory.
_FACETS, _NUMBERS = 2000, 2_000_000


class Contacts:
    """For a mesh whose boundary is the given facets of the given cells, in Basix's numbers."""

    def __init__(self, data: MeshData, cells: Indices, facets: Indices) -> None:
        self._data, self._own, self._facets = data, cells, facets
        self._element = mesh_cells.element(data.cell_type, data.degree)
        cell, dim = self._element.cell_type, data.nodes.shape[1]
        self._nodes = data.nodes - data.nodes.min(axis=0)
        self._size = float(self._nodes.max())
        vertices = basix.geometry(cell)
        self._centre, self._rims = vertices.mean(axis=0), np.array(basix.topology(cell)[dim - 1])
        self._corners = vertices[self._rims]
        # A place's depth under each facet of the reference cell is `_offsets - _normals @ place`.
        self._normals = basix.cell.facet_outward_normals(cell)
        self._offsets = (self._normals * self._corners[:, 0]).sum(axis=1)
        self._affine = data.degree == 1 and len(vertices) == dim + 1
        self._middle = self._element.tabulate(1, self._centre[None])[:, 0, :, 0]

        # A cell's neighbours must stay out of reach of its lines, however thin the cell is.
        thickness = 1 / np.linalg.norm(self._frames(cells)[1], axis=(1, 2))
        self._tolerance = np.minimum(_ROUND_OFF * self._size, _INSET / 20 * thickness)
        self._tree = _BoxTree(*self._boxes())

    def overlaps_and_seams(self) -> tuple[Array, Array]:
        """Return some points where the boundary is inside a cell, and some where it is on one."""
        weights, lines = _lines(self._rims.shape[1], self._data.degree)
        places = weights @ self._corners
        points, seams = self._on_facets(places), [self._nodes[:0]]
        for walls, cells, line, low, high in self._clipped(points, lines, np.arange(len(points))):
            ends = places[self._facets[walls, None], lines[line]]
            parts = (low + np.outer(_PROBES, high - low))[..., None]
            probes = ends[:, 0] + parts * (ends[:, 1] - ends[:, 0])
            own, tolerance = self._own[walls], self._tolerance[walls]
            x = np.array([self._map(own, probe)[0] for probe in probes])
            gaps = np.array([self._gaps(cells, probe) for probe in x])
            # Walls that are tangent at a point part with the square of the distance from it.
            length, gap = np.linalg.norm(x[-1] - x[0], axis=1), np.abs(gaps[1:3]).max(axis=0)
            flush = (gap < length**2 / (100 * self._size)) & (length > 10 * tolerance)
            touching = (gap <= tolerance) & (flush | (high - low > 0.25))
            # Where two walls coincide, their cells may lie on the same side.
            within = probes[1, touching] + _INSET * (self._centre - probes[1, touching])
            behind = self._gaps(cells[touching], self._map(own[touching], within)[0])
            doubled = x[1, touching][behind < -tolerance[touching]]
            if len(overlaps := np.vstack([x[gaps < -tolerance], doubled])):
                return overlaps + self._data.nodes.min(axis=0), seams[0]
            seams.append(x[1, touching][:1])
        return seams[0], np.vstack(seams) + self._data.nodes.min(axis=0)

    def chords(self) -> Array:
        """Return the middles of facets whose corners all rest on a wall that arches over them.

        A curve that is meshed twice, once with only some of the nodes, leaves no other trace.
        """
        labels = self._data.cells[self._own[:, None], self._rims[self._facets]]
        corners, among = self._nodes[labels], np.arange(len(labels))
        for corner in range(labels.shape[1]):
            resting = [among[:0]]
            for walls, cells, *_ in self._clipped(corners[:, [corner]], np.array([[0, 0]]), among):
                foreign = (self._data.cells[cells] != labels[walls, corner, None]).all(axis=1)
                walls, cells = walls[foreign], cells[foreign]
                gaps = self._gaps(cells, corners[walls, corner])
                resting.append(walls[gaps <= self._tolerance[walls]])
            among = np.unique(np.concatenate(resting))
        middles, jacobians = self._map(self._own, self._corners.mean(axis=1)[self._facets])
        outward = np.einsum("nji,nj->ni", np.linalg.inv(jacobians), self._normals[self._facets])
        reach = _SAGITTA * np.linalg.norm(np.ptp(corners, axis=1), axis=1)
        tips = middles + outward * (reach / np.linalg.norm(outward, axis=1))[:, None]
        rays = np.stack([middles, tips], axis=1)
        for walls, cells, _, low, high in self._clipped(rays, np.array([[0, 1]]), among):
            x = middles[walls] + (tips - middles)[walls] * (low + high)[:, None] / 2
            if len(found := middles[walls[self._gaps(cells, x) <= self._tolerance[walls]]]):
                return found + self._data.nodes.min(axis=0)
        return self._nodes[:0]

    def _clipped(
        self, points: Array, lines: Indices, among: Indices
    ) -> Iterator[tuple[Indices, Indices, Indices, Array, Array]]:
        """Clip lines between points, of shape (facets, points, dimension), against other cells.

        Yields:
            Facets, cells, lines, and the parts of its length between which the line is in the cell.
        """
        reach = self._tolerance[:, None]
        lows, highs = points.min(axis=1) - reach, points.max(axis=1) + reach
        width = (len(lines) + points.shape[1]) * max(self._element.dim, len(self._normals))
        for group in _batches(among, _FACETS):
            found, near = self._tree.pairs(lows[group], highs[group])
            for rows in _batches(
                np.flatnonzero(self._own[group[found]] != near), _NUMBERS // width
            ):
                walls, cells = group[found[rows]], near[rows]
                unique, index = np.unique(cells, return_inverse=True)
                origins, inverses, bulges = self._frames(unique)
                slopes = np.linalg.norm(self._normals @ inverses, axis=2)[index]
                slack = (reach[walls] * slopes)[:, None]
                places = (points[walls] - origins[index, None]) @ inverses[index].mT + self._centre
                # Most pairs are told apart by the cell's linear approximation.
                low, high = _clip(self._depths(places) + slack + bulges[index, None], lines)
                kept = (low <= high).any(axis=1)
                walls, cells, places = walls[kept], cells[kept], places[kept]
                low, high = low[kept], high[kept]
                if not self._affine:
                    count, dim = points.shape[1:]
                    x, start = points[walls].reshape(-1, dim), places.reshape(-1, dim)
                    places = self._pull_back(np.repeat(cells, count), x, start).reshape(
                        places.shape
                    )
                    low, high = _clip(self._depths(places) + slack[kept], lines)
                pair, line = np.nonzero(low <= high)
                if len(pair):
                    yield walls[pair], cells[pair], line, low[pair, line], high[pair, line]

    def _gaps(self, cells: Indices, points: Array) -> Array:
        """Return at least each point's distance from its cell, or else about minus its depth."""
        origins, inverses, _ = self._frames(cells)
        start = (inverses @ (points - origins)[..., None])[..., 0] + self._centre
        places = self._pull_back(cells, points, start)
        nearest = np.clip(places, 0, 1)
        if len(self._normals) == len(self._centre) + 1:
            nearest /= np.maximum(nearest.sum(axis=1, keepdims=True), 1)
        x, jacobians = self._map(cells, nearest)
        slopes = np.linalg.norm(self._normals @ np.linalg.pinv(jacobians), axis=2)
        depths = (self._depths(nearest) / np.maximum(slopes, 1e-300)).min(axis=1)
        return np.asarray(np.linalg.norm(x - points, axis=1) - depths)

    def _depths(self, places: Array) -> Array:
        return np.asarray(self._offsets - places @ self._normals.T)

    def _frames(self, cells: Indices) -> tuple[Array, Array, Array]:
        """Return cells' centres, inverse Jacobians there, and bulges past their linear maps."""
        x = self._nodes[self._data.cells[cells]]
        linear = self._middle @ x
        origins, inverses = linear[:, 0], np.linalg.inv(linear[:, 1:].mT)
        depths = self._depths((x - origins[:, None]) @ inverses.mT + self._centre)
        bulges = -depths.min(axis=1)
        if self._data.degree > 1:  # Between its nodes a cell bends less than it does at them.
            bulges += np.abs(depths - self._depths(self._element.points)).max(axis=1) / 2
        return origins, inverses, bulges

    def _boxes(self) -> tuple[Array, Array]:
        """Return the corners of a box around each cell."""
        straight = mesh_cells.tabulate(self._data.cell_type, 1, self._element.points)[0]
        lows, highs = [], []
        for cells in _batches(self._data.cells, _NUMBERS // self._element.dim):
            x = self._nodes[cells.T]
            bend = np.abs(x - np.tensordot(straight, x[: straight.shape[1]], 1)).max(axis=0)
            lows.append(x.min(axis=0) - bend / 2)
            highs.append(x.max(axis=0) + bend / 2)
        return np.vstack(lows), np.vstack(highs)

    def _on_facets(self, places: Array) -> Array:
        """Map places, given for each facet of the reference cell, onto the boundary's facets."""
        points = np.empty((len(self._own), *places.shape[1:]))
        for facet, each in enumerate(places):
            chosen = self._facets == facet
            x = self._nodes[self._data.cells[self._own[chosen]]]
            points[chosen] = self._element.tabulate(0, each)[0, :, :, 0] @ x
        return points

    def _map(self, cells: Indices, places: Array) -> tuple[Array, Array]:
        """Return the points, and the Jacobians there."""
        table = mesh_cells.orthonormal_basis(self._element, 1, np.ascontiguousarray(places))
        maps, index = self._maps(cells)
        mapped = maps[index] @ table.transpose(2, 1, 0)
        return mapped[:, :, 0], mapped[:, :, 1:]

    def _pull_back(self, cells: Indices, points: Array, start: Array) -> Array:
        return mesh_cells.pull_back(self._element, *self._maps(cells), points, start)[0]

    def _maps(self, cells: Indices) -> tuple[Array, Indices]:
        unique, index = np.unique(cells, return_inverse=True)
        return self._nodes[self._data.cells[unique]].mT @ self._element.coefficient_matrix, index


class _BoxTree:
    """Boxes within boxes. DOLFINx's tree bounds only the nodes, which a curved cell bulges past."""

    def __init__(self, lows: Array, highs: Array) -> None:
        from scipy.spatial import KDTree

        # With a power of two of them, neighbours in a k-d tree's order are its own branches.
        padded = np.resize(np.arange(len(lows)), 1 << (len(lows) - 1).bit_length())
        order = KDTree((lows + highs)[padded], leafsize=2, compact_nodes=False).indices
        self._order, self._levels = padded[order], [np.hstack([lows, -highs])[padded[order]]]
        self._levels[0][order >= len(lows)] = np.inf
        while len(self._levels[0]) > 1:
            self._levels.insert(0, np.minimum(self._levels[0][::2], self._levels[0][1::2]))

    def pairs(self, lows: Array, highs: Array) -> tuple[Indices, Indices]:
        """Return the given boxes and the tree's boxes that meet, pair by pair."""
        bounds, given = np.hstack([highs, -lows]), np.arange(len(lows))
        boxes = np.zeros(len(lows), dtype=np.int64)
        for solution in self._levels[1:]:
            children = solution.reshape(len(solution) // 2, 2, -1)[boxes]
            rows, child = np.nonzero((children <= bounds[given, None]).all(axis=2))
            given, boxes = given[rows], 2 * boxes[rows] + child
        return given, self._order[boxes]


def _lines(corners: int, degree: int) -> tuple[Array, Indices]:
    """Return a lattice on a facet, as weights of its corners, and the pairs of neighbours in it."""
    if corners == 1:
        return np.ones((1, 1)), np.zeros((1, 2), dtype=np.int64)
    shape = {2: "interval", 3: "triangle", 4: "quadrilateral"}[corners]
    lattice = mesh_cells.reference_nodes(shape, degree)
    steps = np.rint(degree * lattice)
    moves = [[1], [-1]] if corners == 2 else [[1, 0], [-1, 0], [0, 1], [0, -1]]
    moves += [[1, -1], [-1, 1]] if corners == 3 else []
    pairs = itertools.combinations(range(len(steps)), 2)
    lines = [(a, b) for a, b in pairs if (steps[a] - steps[b]).tolist() in moves]
    # Towards a point with no symmetry, so that no line falls on an edge of a regular mesh.
    target = np.sqrt([0.17, 0.11])[: lattice.shape[1]]
    return mesh_cells.tabulate(shape, 1, lattice + _INSET * (target - lattice))[0], np.array(lines)


def _clip(depths: Array, lines: Indices) -> tuple[Array, Array]:
    """Return the range of each line in which all depths, taken to be linear, are positive."""
    start, end = depths[:, lines[:, 0]], depths[:, lines[:, 1]]
    crosses: Mask = (start < 0) != (end < 0)
    root = np.divide(start, start - end, out=np.full(start.shape, np.inf), where=crosses)
    return np.where(start < 0, root, 0).max(axis=2), np.where(end < 0, root, 1).min(
        axis=2, initial=1
    )


def _batches(rows: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (rows[start : start + max(size, 1)] for start in range(0, len(rows), max(size, 1)))
