"""The waves along one axis, as a quadrature rule for the Fourier integral of a kernel with a range.

Along an open axis they are no series, so the gas has no periodic images. The rule closes in on
k = 0, where the kernel of a flat dipolar gas has a kink.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.cells import Grid, Rule, composite, gauss, subdivided
from bec_dolfinx.discretisation.symmetry import Axis
from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.convolution import WAVENUMBERS
from bec_dolfinx.physics.terms.kernel import Kernel

# The points that a panel of the rule may have; the last only judges the others.
_POINTS = (4, 6, 9, 13, 18, 24, 32, 44, 64)
# The radians by which the widest panel turns across the box.
_WIDEST = 100.0
# The shortest waves that a cell holds, in radians for each degree; and how many times shorter
# than those of the mean cell they may be.
_RADIANS, _SHORTER = 2.0, 3.0
# The most waves along an axis: so many for each node, and so many more.
_MOST_WAVES = (12, 1500)


def shortest_wave(edges: Array, degree: int) -> float:
    """The highest wave number at which the density on some cells is transformed."""
    widths = np.diff(edges)
    return _RADIANS * degree / max(widths.min(), widths.mean() / _SHORTER)


def wave_rule(
    kernel: Kernel, axis: Axis, length: float, highest: float, others: int, error: float, nodes: int
) -> Rule:
    """Wave numbers from 0 up, and their weights.

    Args:
        length: The gas's whole width along the axis.
        others: The number of further Cartesian axes.
        error: What the rule may miss, relative to the kernel's size.
    """
    isotropic, directional = kernel.parts(WAVENUMBERS)
    rest = np.abs(isotropic - isotropic[-1]) + np.abs(directional)
    # A kernel that is nearly constant leaves a rest that is mostly rounding.
    size = max(rest.max(), np.abs(isotropic).max() / 100)
    beyond = int(np.flatnonzero(rest > error * size).max(initial=0)) + 1
    highest = min(highest, 1.2 * WAVENUMBERS[min(beyond, len(rest) - 1)])  # with room to stretch
    if axis.periodic:
        k = math.tau / length * np.arange(1 + int(highest * length / math.tau))
        return np.asarray(k, float), np.where(k > 0, math.tau, math.pi) / length
    # Lines that pass k = 0 at these distances, each with about its share of the whole integral.
    offsets = np.append(0, 4.0 ** -np.arange(12 * bool(others)) / length)[:, None]
    shares = np.where(offsets > 0, offsets * length, 1.0)

    def integrals(low: float, high: float, count: int) -> Any:
        k, weights = composite(np.array([low, high]), gauss(count))
        sizes = np.hypot(k, offsets)
        across, along = kernel.parts(sizes)
        parts = [across - isotropic[-1], along * k * (k + offsets) / sizes**2]
        return shares * parts @ (weights * np.exp(1j * k * length))

    edges = np.linspace(0, highest, math.ceil(highest * length / _WIDEST) + 1)
    panels, found = list(pairwise(edges)), []
    while panels:
        low, high = panels.pop()
        exact = integrals(low, high, _POINTS[-1])
        allowed = max(error, 1e-14) * size * max(high - low, 1 / length)
        fits = (n for n in _POINTS[:-1] if np.abs(integrals(low, high, n) - exact).max() <= allowed)
        if count := next(fits, 0):
            found.append(composite(np.array([low, high]), gauss(count)))
        else:
            middle = (low + high) / 2 if low else high / 4
            panels += [(low, middle), (middle, high)]
        if sum(len(k) for k, _ in found) > _MOST_WAVES[0] * nodes + _MOST_WAVES[1]:
            raise InputError(
                "the kernel has so much detail so far beyond the gas that its waves cannot all be "
                "held: give a shorter range, or a smoother edge"
            )
    return np.concatenate([k for k, _ in found]), np.concatenate([w for _, w in found])


def waves_at(axis: Axis, order: int, rule: Rule, x: Array) -> tuple[Array, Array, Array]:
    """Each real wave's k^2, and its values and slopes at points, with a column for each.

    The waves are scaled so that the sum of their products is a delta function.
    """
    k, weights = rule
    phases, sizes = np.outer(x, k), np.sqrt(weights / np.pi)
    if axis.power:  # along which no kernel has a direction
        from scipy import special  # slow to load

        shapes = (
            special.spherical_jn(order, phases)
            if axis.power == 2
            else special.j0(phases)
            if not order
            else special.jv(order, phases)
        )
        return (
            k**2,
            shapes * sizes * np.sqrt(k**axis.power / (2 * np.pi if axis.power == 2 else 2)),
            phases,
        )
    cosines, sines = sizes * np.cos(phases), sizes * np.sin(phases)
    if axis.half_axis:
        return (k**2, sines, k * cosines) if order else (k**2, cosines, -k * sines)
    return np.tile(k**2, 2), np.hstack([cosines, sines]), np.hstack([-k * sines, k * cosines])


def onto_nodes(grid: Grid, index: int, highest: float) -> tuple[Array, Array]:
    """Points along an axis, and the matrix from a wave's values there to its nodal ones.

    Those integrate the polynomial through the nodes exactly, even in a cell too wide for the wave.
    """
    edges, degree = grid.edges[index], grid.degree
    pieces = np.ceil(np.diff(edges) * highest / (2 * _POINTS[-2]) + 1e-9)
    points, weights = composite(subdivided(edges, pieces), gauss(_POINTS[-2] + degree // 2))
    first, basis = grid.basis(index, points)
    matrix = np.zeros((grid.shape[index], len(points)))
    matrix[first[:, None] + np.arange(degree + 1), np.arange(len(points))[:, None]] = (
        basis * weights[:, None]
    )
    return points, matrix / matrix.sum(axis=1, keepdims=True)
