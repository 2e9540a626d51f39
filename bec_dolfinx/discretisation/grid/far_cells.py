"""The grid of a convolution: the gas's own, and cells that grow away from it.

The longest reach is that of a kernel's directional part, which is a Poisson problem:

    -Lap w = e . grad n,    (e . k)^2 / k^2 * n = -e . grad w

No field leaves through the far boundary. That is exact for a slab, and otherwise misses the energy
that lies beyond it.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.cells import Grid, free_lines
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.physics.terms.kernel import Kernel

# Cells of a low degree would have to be countless to reach a small error, so they grow this fast.
_LEAST_GROWTH = 2.0
# The field of a real cloud converges more slowly than a pole's, by this factor in the exponent.
_MARGIN = 1.3


def energy_beyond(grid: Grid, symmetry: Symmetry, distance: Any) -> Any:
    """About the part of a convolution's energy that lies farther than this from the gas."""
    lengths = np.diff(symmetry.cartesian_box(grid.box))[:, 0]
    periodic = [axis.cartesian[0] for axis in symmetry.axes if axis.periodic]
    if len(periodic) == len(lengths):
        return 0 * distance
    if len(periodic) == 2:
        return np.exp(-4 * np.pi * distance / lengths[periodic].max())
    # Past each of the cloud's sizes it falls by one more power of the distance.
    return math.prod(np.minimum(size / distance, 1) for size in np.delete(lengths, periodic) / 4)


def with_far_cells(grid: Grid, symmetry: Symmetry) -> Grid:
    """The grid with cells beyond each end that is neither a mirror, an axis nor periodic."""
    trials = np.diff(grid.box).min() * np.geomspace(1e-2, 1e14, 400)
    reach = trials[(energy_beyond(grid, symmetry, trials[:-1]) > grid.far_error).sum()]

    def distances(width: float) -> Array:
        """From the box, if the nearest atoms lie one cell's width inside it."""
        found = [width]
        while len(found) == 1 or found[-1] < reach:
            # For a pole at 0, the polynomials' error in a cell would fall as rate^(-2 degree).
            needed = max(energy_beyond(grid, symmetry, found[-1]) / grid.far_error, 2.0)
            rate = needed ** (_MARGIN / 2 / grid.degree)
            growth = min(((rate + 1) / (rate - 1)) ** 2, 1.01 * reach / found[-1])
            found.append(found[-1] * max(growth, _LEAST_GROWTH))
        return np.array(found[1:]) - width

    lines = []
    for edges, axis in zip(grid.edges, symmetry.axes, strict=True):
        low = [] if axis.half_axis or axis.periodic else edges[0] - distances(edges[1] - edges[0])
        high = [] if axis.periodic else edges[-1] + distances(edges[-1] - edges[-2])
        lines.append(np.concatenate([low[::-1], edges, high]))
    return replace(grid, edges=tuple(lines))


def reduced_direction(symmetry: Symmetry, kernel: Kernel) -> tuple[float, ...]:
    """The part of the kernel's direction along each reduced axis. It has none along a radius."""
    direction = (*kernel.direction, 0.0, 0.0, 0.0)
    return tuple(direction[axis.cartesian[0]] for axis in symmetry.axes)


def potential_orders(
    symmetry: Symmetry, along: tuple[float, ...], orders: tuple[int, ...]
) -> tuple[int, ...]:
    """The orders of w, for a density of these orders: a derivative changes the parity."""
    triples = zip(symmetry.axes, along, orders, strict=True)
    return tuple(1 - order if axis.half_axis and part else order for axis, part, order in triples)


def far_free_lines(far: Grid, symmetry: Symmetry, orders: tuple[int, ...]) -> list[Array]:
    """Along each axis, 1 at the nodes where w may vary, and else 0."""
    lines = free_lines(far, symmetry, orders)
    for line, axis in zip(lines, symmetry.axes, strict=True):
        if not axis.periodic:
            line[[-1] if axis.half_axis else [0, -1]] = 1
    return lines


def floats(lines: list[Array], symmetry: Symmetry) -> bool:
    """Whether no node holds w, so that a constant may be added to it."""
    return all(
        axis.wraps or math.prod(line) for line, axis in zip(lines, symmetry.axes, strict=True)
    )
