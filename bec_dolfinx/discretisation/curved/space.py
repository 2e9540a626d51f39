"""A space on a curved grid, with Gauss-Lobatto quadrature on its own nodes.

As on a straight grid, the mass matrix and every local term are diagonal. The gradient term mixes
the axes, so it is applied cell by cell.
"""

import math
from functools import cached_property, partial, reduce
from itertools import product
from typing import Any

from mpi4py import MPI

import numpy as np

from bec_dolfinx.arrays import Array, Indices, Operator, PointFunction, inverted
from bec_dolfinx.discretisation.curved.chart import Chart
from bec_dolfinx.discretisation.curved.field import CurvedField
from bec_dolfinx.discretisation.curved.preconditioner import curved_inverse
from bec_dolfinx.discretisation.grid.axis_operators import axis_masses, collocated_operators
from bec_dolfinx.discretisation.grid.banded import chunks, on_one_axis
from bec_dolfinx.discretisation.grid.cells import Grid, differentiation
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.grid.nodal_space import NodalSpace
from bec_dolfinx.discretisation.grid.slabs import PlaneExchange
from bec_dolfinx.discretisation.space import LEAST_KINETIC


class CurvedSpace(NodalSpace):
    """The nodes at a pole are one unknown, as are those at the two ends of a whole turn."""

    direct = False

    def __init__(self, grid: Grid, chart: Chart, comm: MPI.Comm) -> None:
        super().__init__(grid, chart.symmetry, comm)
        self.chart, self.least_kinetic = chart, LEAST_KINETIC / (2 * np.pi * chart.radius) ** 2
        self._slope, slab = differentiation(grid.degree), self.slab
        pairs = zip(grid.edges, chart.coordinates.axes, strict=True)
        lines = [
            collocated_operators(edges, grid.degree, axis.weight, 1.0) for edges, axis in pairs
        ]
        self.weights = np.ravel(math.prod(slab.spread([line.mass for line in lines])))
        self.volume = np.ravel(math.prod(slab.spread([line.volume for line in lines])))
        lengths = [axis_masses(edges, grid.degree, np.ones_like) for edges in grid.edges]

        # This rank works on every cell that touches its planes.
        own, p = slab.own[0], grid.degree
        last = min((own.stop - 1) // p + 1, len(lengths[0]))
        first = max(own.start - 1, 0) // p if own.stop > own.start else last
        self._planes = (first * p, last * p + (last > first))
        self._halo = PlaneExchange(comm, slab.starts, self._planes)
        plane = math.prod(grid.shape[1:])
        self._own = slice((own.start - first * p) * plane, (own.stop - first * p) * plane)
        cells = [np.arange(first, last), *(np.arange(len(each)) for each in lengths[1:])]
        places = [p * some[:, None] + np.arange(p + 1) for some in cells]
        self._nodes: Indices = (
            _by_cell(np.ravel_multi_index(_spread(places), grid.shape)) - first * p * plane
        )
        self._metric = self._metric_on(cells, places, lengths)
        self.stiffness_diagonal = self._on_nodes(
            sum(
                on_one_axis(self._slope.T**2, self._metric[:, a, a], a, len(cells))
                for a in range(len(cells))
            )
        )

        sources = np.arange(len(self.weights)).reshape(slab.shape)
        if chart.wraps:
            sources[..., -1] = sources[..., 0]
        for end in self._poles:
            sources[:, end] = sources[:, end, :1]
        self._repeats = sources.ravel()
        if chart.wraps or chart.shell:
            self._sources = own.start * plane + self._repeats
            self._gather_repeated()

    @property
    def points(self) -> Array:  # type: ignore[override]
        return self.chart(self.slab.spread(self.grid.nodes)).reshape(len(self.grid.edges), -1)

    def free(self, orders: tuple[int, ...]) -> Array:
        lines = np.ravel(math.prod(self.slab.spread(self._free_lines(orders))))
        return np.asarray(lines * (self._repeats == np.arange(len(lines))))

    def interpolate(self, source: PointFunction) -> Array:
        if isinstance(source, CurvedField) and source.chart is self.chart:
            return GridField.interpolating(source.in_chart, self.grid, self.comm).values.ravel()
        return source(self.points)

    def field(self, vector: Array) -> CurvedField:
        return CurvedField(self.chart, self._on_grid(vector))

    def expand(self, vector: Array) -> Array:
        return vector if self._sources is None else vector[self._repeats]

    def collect(self, vector: Array) -> Array:
        if self._sources is None:
            return vector
        return np.bincount(self._repeats, vector, len(vector)).astype(float, copy=False)

    def apply(self, vector: Array, weighted: Array | None) -> Array:
        cellwise, axes = (
            self._halo(vector.reshape(self.slab.shape)).ravel()[self._nodes],
            len(self.grid.edges),
        )
        for some in chunks(len(cellwise), axes**2 * cellwise.shape[1]):
            slopes = [on_one_axis(self._slope, cellwise[some], a, axes) for a in range(axes)]
            fluxes = np.einsum("cabq,bcq->acq", self._metric[some], np.array(slopes))
            cellwise[some] = sum(
                on_one_axis(self._slope.T, f, a, axes) for a, f in enumerate(fluxes)
            )
        result = self._on_nodes(cellwise)
        return result if weighted is None else result + weighted * vector

    def inverse(
        self,
        key: Any,
        orders: tuple[int, ...],
        phi: Array,
        felt: Array,
        stiff: Array,
        by_axis: Array | None,
    ) -> Operator:
        density, kinetic = (
            self.weights * self.expand(phi) ** 2,
            self.stiffness_diagonal / self.volume,
        )
        lines, free = self._free_lines(orders), self.free(orders)
        apply = curved_inverse(
            self.grid, self.chart, self.slab, lines, density, felt, stiff, kinetic
        )
        return lambda residual: apply(residual * free) * free

    def _at_grid_points(self, function: PointFunction) -> PointFunction:
        return lambda q: function(self.chart(q))

    @property
    def _poles(self) -> list[int]:
        """The ends of theta that are poles."""
        return [0, -1][: 1 + (self.chart.mirrors[2] is None)] if self.chart.shell else []

    def _free_lines(self, orders: tuple[int, ...]) -> list[Array]:
        """Along each axis, 0 at an end where the field vanishes or only repeats the other end."""
        chart, lines = self.chart, [np.ones(count) for count in self.grid.shape]
        even = [mirror is None or orders[mirror] == 0 for mirror in chart.mirrors]
        lines[chart.radial][[0, -1]] = 0
        lines[-1][[0, -1]] = even[1], not chart.wraps and even[chart.mirrors[0] is None]
        if chart.radial:
            lines[0][[0, -1]] = chart.mirrors[2] is not None and even[2], 0
        elif chart.shell:
            lines[1][-1], lines[1][self._poles] = even[2], even[0] and even[1]
        return lines

    def _metric_on(
        self, cells: list[Indices], places: list[Indices], lengths: list[Array]
    ) -> Array:
        """At each cell's nodes, what multiplies two slopes along the unit cell's axes."""
        q = _spread([nodes[index] for nodes, index in zip(self.grid.nodes, places, strict=True)])
        parts = _spread([each[some] for each, some in zip(lengths, cells, strict=True)])
        widths = _spread(
            [np.diff(e)[some, None] for e, some in zip(self.grid.edges, cells, strict=True)]
        )
        weights = math.prod(parts) * self.chart.weight(q) / 2
        # At a pole the inverse is infinite, but the slope along phi is zero and so is the weight.
        with np.errstate(divide="ignore", invalid="ignore"):
            inverse = np.where(weights > 0, inverted(self.chart.jacobians(q))[1], 0.0)
        rows = [row / width for row, width in zip(inverse, widths, strict=True)]
        metric = [[_by_cell(weights * (one * other).sum(axis=0)) for other in rows] for one in rows]
        return np.ascontiguousarray(np.transpose(metric, (2, 0, 1, 3)))

    def _on_nodes(self, cellwise: Any) -> Array:
        """The sum at each of this rank's nodes."""
        return np.bincount(self._nodes.ravel(), cellwise.ravel())[self._own].astype(
            float, copy=False
        )

    @cached_property
    def _gradients(self) -> Any:
        from scipy import sparse

        (cells, size), axes = self._nodes.shape, range(len(self.grid.edges))
        offset, kron = (
            self._planes[0] * math.prod(self.grid.shape[1:]),
            partial(sparse.kron, format="csr"),
        )
        pointers = np.arange(cells * size + 1)
        shape = (cells * size, self.size)
        gather = sparse.csr_array(
            (np.ones(cells * size), offset + self._nodes.ravel(), pointers), shape
        )
        unit = sparse.eye_array(len(self._slope))
        slopes = [
            reduce(kron, [self._slope if b == a else unit for b in axes], sparse.eye_array(cells))
            @ gather
            for a in axes
        ]
        whole = sum(
            slopes[a].T @ (self._metric[:, a, b].reshape(-1, 1) * slopes[b])
            for a, b in product(axes, axes)
        )
        return sparse.csr_array(whole)[offset + self._own.start : offset + self._own.stop]


def _spread(lines: list[Any]) -> list[Any]:
    """Arrays of shape (cells, nodes of a cell), to broadcast as (cells, ..., nodes, ...)."""
    others = set(range(2 * len(lines)))
    return [np.expand_dims(x, tuple(others - {a, len(lines) + a})) for a, x in enumerate(lines)]


def _by_cell(values: Any) -> Any:
    """What `_spread` broadcasts to, with one row for each cell."""
    half = values.ndim // 2
    return values.reshape(math.prod(values.shape[:half]), math.prod(values.shape[half:]))
