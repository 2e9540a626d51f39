"""Convolutions on a tensor-product grid, in eigenfunctions of the Laplacian.

A kernel without a range takes those of the grid and its far cells, and any other the exact waves.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from operator import iadd
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from bec_dolfinx.arrays import Array, Mask, Operator
from bec_dolfinx.discretisation.forms import lagrange_element, slope_forms
from bec_dolfinx.discretisation.grid.axis_operators import axis_operators
from bec_dolfinx.discretisation.grid.cells import Grid, lobatto
from bec_dolfinx.discretisation.grid.dolfinx_mesh import grid_mesh
from bec_dolfinx.discretisation.grid.far_cells import (
    energy_beyond,
    far_free_lines,
    potential_orders,
    reduced_direction,
    with_far_cells,
)
from bec_dolfinx.discretisation.grid.slabs import Slab, Transpose
from bec_dolfinx.discretisation.grid.waves import onto_nodes, shortest_wave, wave_rule, waves_at
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.physics.convolution import SHORT_WAVES
from bec_dolfinx.physics.terms.kernel import Kernel

# The stretch of an axis after which its waves are chosen anew, and the sets of them that are kept.
_RESTRETCH, _REMEMBERED = 1.15, 32


@dataclass(frozen=True, eq=False)
class _Modes:
    """The eigenfunctions of -Lap along one axis, orthonormal on the far grid.

    Attributes:
        values, slopes: At the gas's nodes, with a column for each.
    """

    levels: Array
    values: Array
    slopes: Array

    def stretched(self, factor: float) -> "_Modes":
        return _Modes(self.levels / factor**2, self.values, self.slopes / factor)


class FastPoisson:
    """Convolves densities at the nodes of a grid.

    Args:
        slab, weights: This rank's nodes, and their quadrature weights.
        nodes: Along each axis, nodes to use in place of the grid's own. They must be about evenly
            spaced, and the modes that are too short for them are left out.
    """

    def __init__(
        self,
        grid: Grid,
        symmetry: Symmetry,
        slab: Slab,
        weights: Array,
        nodes: list[Array] | None = None,
    ) -> None:
        self._nodes = nodes
        self._grid = grid
        self._symmetry, self._slab, self._weights = symmetry, slab, weights
        self._modes: dict[tuple[Any, ...], _Modes] = {}

    @cached_property
    def _far(self) -> Grid:
        return with_far_cells(self._grid, self._symmetry)

    def convolution(self, kernel: Kernel, orders: tuple[int, ...], stretch: Array) -> Operator:
        """The map from a density of these orders to U * n, on the stretched grid. Collective."""
        parts, along = [], reduced_direction(self._symmetry, kernel)
        contact = float(kernel.parts(SHORT_WAVES)[0][0])
        if callable(kernel.isotropic):
            modes = self._all_modes(kernel, orders, stretch)
            parts.append(self._in_modes(lambda k: kernel.parts(k)[0] - contact, None, modes))
        if any(along):
            orders = potential_orders(self._symmetry, along, orders)

            def directional(k: Array) -> Array:
                # A constant has no gradient, and no source either.
                return np.asarray(kernel.parts(k)[1] / np.where(k > 0, k**2, np.inf))

            parts.append(
                self._in_modes(directional, along, self._all_modes(kernel, orders, stretch))
            )
        return lambda density: sum((part(density) for part in parts), contact * density)

    def _all_modes(self, kernel: Kernel, orders: tuple[int, ...], stretch: Array) -> list[_Modes]:
        found = []
        for a, (order, factor) in enumerate(zip(orders, stretch, strict=True)):
            # Waves that were chosen for a slightly shorter axis serve too.
            made_for = _RESTRETCH ** math.floor(math.log(factor, _RESTRETCH) + 1e-9)
            key = (a, order) if kernel.scale_free else (a, order, kernel, made_for)
            if key not in self._modes and kernel.scale_free:
                free = far_free_lines(self._far, self._symmetry, orders)[a]
                self._modes[key] = self._modes_along(a, order, free)
            elif key not in self._modes:
                if len(self._modes) > _REMEMBERED:
                    self._modes.clear()
                self._modes[key] = self._waves_along(a, order, kernel, made_for)
            found.append(self._modes[key].stretched(factor))
        return found

    def _waves_along(self, index: int, order: int, kernel: Kernel, stretch: float) -> _Modes:
        grid, axis, nodes = (
            self._grid,
            self._symmetry.axes[index],
            self._nodes[index] if self._nodes else None,
        )
        length, count = (
            np.ptp(grid.edges[index]),
            grid.shape[index] if nodes is None else len(nodes),
        )
        highest = (
            shortest_wave(grid.edges[index], grid.degree)
            if nodes is None
            else np.pi * count / length
        )
        whole, others = length * (1 + axis.half_axis), self._symmetry.dim - len(axis.cartesian)
        limits = (stretch * whole, highest / stretch, others, grid.far_error, count)
        k, weights = wave_rule(kernel, axis, *limits)
        rule = (stretch * k, stretch * weights)
        if nodes is not None:
            return _Modes(*waves_at(axis, order, rule, nodes))
        points, onto = onto_nodes(grid, index, highest)
        levels, values, slopes = waves_at(axis, order, rule, points)
        return _Modes(levels, onto @ values, onto @ slopes)

    def _in_modes(
        self,
        spectrum: Callable[[Array], Array],
        along: tuple[float, ...] | None,
        modes: list[_Modes],
    ) -> Operator:
        """The map that multiplies each mode by a function of its wave number.

        Args:
            along: A direction, to have the derivative along it taken before and after.
        """
        slab = self._slab
        plane = tuple(len(each.levels) for each in modes[1:])
        transpose = Transpose(slab.comm, slab.starts, math.prod(plane))
        across = np.ravel(sum(np.ix_(*(each.levels for each in modes[1:]))))
        gains = spectrum(np.sqrt(modes[0].levels[:, None] + across[transpose.lines]))
        # For each part of the direction, the matrices that take the modes to that slope.
        factors = [
            [part * each.slopes if b == a else each.values for b, each in enumerate(modes)]
            for a, part in enumerate(along or ())
            if part
        ] or [[each.values for each in modes]]

        def forward(source: Array, first: Array, *others: Array) -> Array:
            planes = _across(source, [matrix.T for matrix in others])
            return first.T @ transpose.to_lines(planes.reshape(len(planes), math.prod(plane)))

        def back(series: Array, first: Array, *others: Array) -> Array:
            planes = transpose.to_slab(first @ series)
            return _across(planes.reshape(len(planes), *plane), list(others))

        def apply(density: Array) -> Array:
            source = (self._weights * density).reshape(slab.shape)
            series = reduce(iadd, (forward(source, *matrices) for matrices in factors))
            series *= gains
            return reduce(iadd, (back(series, *matrices).ravel() for matrices in factors))

        return apply

    def _rates(self, width: float) -> Array:
        """The decay rates at which w's tails are kept, beyond a last cell of this width."""
        trials = np.geomspace(1 / np.diff(self._far.box).max(), 4 * self._grid.degree / width, 200)
        # A smooth gas has little energy in the tails that are steeper than that cell is wide.
        errors = energy_beyond(self._grid, self._symmetry, 1 / trials) / (
            1 + (trials * width / 3) ** 2
        )
        rates = [0.0]
        while errors.max() > self._grid.far_error:
            rates.append(trials[errors.argmax()])
            errors *= ((trials - rates[-1]) / (trials + rates[-1])) ** 2
        return np.array(rates)

    def _modes_along(self, index: int, order: int, free: Array) -> _Modes:
        axis, degree = self._symmetry.axes[index], self._grid.degree
        edges, nodes = self._far.edges[index], self._far.nodes[index]
        operators = axis_operators(edges, degree, axis)
        stiffness, mass = 2 * operators.dense(), operators.mass
        if axis.power:
            stiffness += np.diag(
                order * (order + axis.power - 1) * mass / np.where(nodes > 0, nodes**2, np.inf)
            )
        # Each column is one unknown's nodal values.
        span, kept = np.eye(len(nodes)), (free > 0) & (mass > 0)
        if axis.wraps:
            span[-1, 0] = 1
        elif free[0] and not mass[0]:
            # The node on the axis has no mass, so its neighbours decide it.
            span[0] = -stiffness[0] / stiffness[0, 0]
        span = span[:, kept] / np.sqrt(mass @ span[:, kept] ** 2)
        own = self._grid.edges[index]
        first = degree * int(np.searchsorted(edges, own[0]))
        last, places = first + self._grid.shape[index] - 1, np.flatnonzero(kept)
        matrix, parts = span.T @ stiffness @ span, [span[:, (places >= first) & (places <= last)]]
        for beyond, width in (
            (places < first, own[1] - own[0]),
            (places > last, own[-1] - own[-2]),
        ):
            if beyond.any():
                parts.append(span[:, beyond] @ _tails(matrix, beyond, self._rates(width)))
        span = np.hstack(parts)
        levels, vectors = np.linalg.eigh(span.T @ stiffness @ span)
        # Rounding is of the size of the highest level, which may dwarf the lowest.
        levels = np.maximum(levels, np.ptp(edges) ** -2)
        levels[0] *= not (axis.wraps or free.all())
        values = span[first : last + 1] @ vectors
        slopes = _slopes(own, degree) @ values
        if self._nodes is None:
            return _Modes(levels, values, slopes)
        kept = levels < (np.pi * len(self._nodes[index]) / np.ptp(own)) ** 2
        onto = self._grid.interpolation(index, self._nodes[index])
        return _Modes(levels[kept], *(onto.apply_to_whole(m[:, kept], 0) for m in (values, slopes)))


def _tails(matrix: Array, beyond: Mask, rates: Array) -> Array:
    """A few orthonormal vectors for the unknowns in the far cells on one side.

    There w only dies away, at a rate that the other axes set. The tails at some rates span those
    at all the others well enough, and make every product several times cheaper.
    """
    block, pull = matrix[np.ix_(beyond, beyond)], matrix[np.ix_(beyond, ~beyond)].sum(axis=1)
    tails = np.linalg.solve(block + rates[:, None, None] ** 2 * np.eye(len(block)), pull[:, None])
    return np.linalg.qr(tails[..., 0].T)[0]


def _across(slab: Array, matrices: list[Array]) -> Array:
    """Apply one matrix along each axis but the first."""
    if not matrices:
        return slab
    slab = np.matmul(matrices[0], slab) if slab.ndim == 3 else slab
    last = matrices[-1]
    return (slab.reshape(-1, last.shape[1]) @ last.T).reshape(*slab.shape[:-1], len(last))


def _slopes(edges: Array, degree: int) -> Array:
    """The derivative at the nodes. One that two cells share gets their weighted mean."""
    count = (len(edges) - 1) * degree + 1
    matrix, mass = np.zeros((count, count)), np.zeros(count)
    for cell, width in enumerate(np.diff(edges)):
        own = slice(cell * degree, (cell + 1) * degree + 1)
        matrix[own, own] += _unit_slopes(degree)
        mass[own] += width * lobatto(degree + 1)[1]
    return matrix / mass[:, None]


@cache
def _unit_slopes(degree: int) -> Array:
    """The integrals of v_i v_j' on the cell (0, 1), from the Poisson problem's source form."""
    grid = Grid((np.array([0.0, 1.0]),), degree)
    cell = grid_mesh(grid, MPI.COMM_SELF)
    space = fem.functionspace(cell, lagrange_element("interval", degree))
    bound = slope_forms(cell.ufl_domain().ufl_coordinate_element(), degree).on(space)
    order = np.argsort(space.tabulate_dof_coordinates()[:, 0])
    bound.constants["weight"].value[0] = bound.constants["direction"].value[0] = 1.0
    rows = []
    for values in grid.basis(0, bound.spaces["points"].element.interpolation_points[:, 0])[1].T:
        bound.put("density", values)
        rows.append(fem.assemble_vector(bound.forms["source"]).array[order])
    return np.array(rows)
