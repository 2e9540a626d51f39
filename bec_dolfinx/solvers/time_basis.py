"""The functions of time in which a drive is expanded over one step."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from bec_dolfinx.arrays import Array
from bec_dolfinx.inputs.ramp import Ramp

# Relative to a ramp, what rounding leaves of it beside a polynomial.
_NOISE = 1e-11
# Relative to the step, how far inside its ends a ramp is read, since it may jump there.
_INSIDE = 1e-7
# The polynomials that a ramp is multiplied by, since the drive's slope against it varies.
_FACTORS = 4


class TimeBasis:
    """Chebyshev's polynomials, and what they miss of each ramp's products with a few of them.

    So a step may pass over many noisy rows of a ramp.

    Args:
        count: The number of polynomials.
        ramps: Over the time since the step's start.

    Attributes:
        times: From 0 to the length, those at which the drive is sampled.
        to_series: The matrix from those samples to the coefficients.
        to_errors: The matrix from them to numbers whose sizes add up to about the series' error.
    """

    def __init__(self, length: float, count: int, ramps: Sequence[Ramp] = ()) -> None:
        self._length, self._count, self._ramps = length, count, ramps
        rows = [t for ramp in ramps for t in ramp.times[(ramp.times > 0) & (ramp.times < length)]]
        self._edges = np.union1d(rows, [0, length])
        nodes, weights = _rule(self._edges, count)
        mixing = self._independent(nodes) if rows else np.zeros(0)
        self._mixing = mixing if mixing.size else None
        at_nodes = self(nodes)
        self._integrals = weights @ at_nodes
        size = at_nodes.shape[1]
        samples = size + size // 2 * (size > count)
        self.times = (chebyshev.chebpts2(samples) + 1) / 2 * length if count > 1 else np.zeros(1)
        self.to_series = np.linalg.pinv(self(self.times))
        if size > count:
            # The misfit at the samples, and how much larger it may be between them.
            growth = np.linalg.norm(at_nodes @ self.to_series, axis=1).max()
            self.to_errors = growth / 2 * np.linalg.svd(self(self.times))[0].T[size:]
        else:
            self.to_errors = self.to_series[-2:] * np.array([[1 / 8], [9 / 8]])[-count:]

    def __call__(self, times: Array) -> Array:
        """A row of the functions' values for each time. The first is 1."""
        polynomials = self._polynomials(times)
        if self._mixing is None:
            return polynomials
        return np.hstack(
            [polynomials, np.hstack([polynomials, self._products(times)]) @ self._mixing]
        )

    def between(self, ends: Array) -> Array:
        """A row for each two neighbouring times: the polynomials midway, and the others' means.

        Samples of noise would not add up to its integral.
        """
        values = self((ends[1:] + ends[:-1]) / 2)
        if self._mixing is not None:
            edges = np.union1d(self._edges, ends)
            nodes, weights = _rule(edges, 3)
            parts = (weights[:, None] * self(nodes)[:, self._count :]).reshape(
                len(edges) - 1, 3, -1
            )
            sums = np.pad(parts.sum(axis=1).cumsum(axis=0), ((1, 0), (0, 0)))
            sums = np.diff(sums[np.searchsorted(edges, ends)], axis=0)
            values[:, self._count :] = sums / np.diff(ends)[:, None]
        return values

    def integral(self, series: Array) -> Array:
        """Over the whole step."""
        return np.asarray(self._integrals @ series)

    def _polynomials(self, times: Array) -> Array:
        return np.asarray(chebyshev.chebvander(2 * times / self._length - 1, self._count - 1))

    def _products(self, times: Array) -> Array:
        inside = times.clip(_INSIDE * self._length, (1 - _INSIDE) * self._length)
        columns, factors = [], self._polynomials(times).T[:_FACTORS]
        for ramp in self._ramps:
            values = ramp(inside[None]) / (np.abs(ramp.values).max() or 1.0)
            columns += [*(values * factors), values**2]
        return np.column_stack(columns)

    def _independent(self, nodes: Array) -> Array:
        """The matrix from the polynomials and the products to what is new in the products."""
        polynomials, products = self._polynomials(nodes), self._products(nodes)
        fit = np.linalg.lstsq(polynomials, products)[0]
        _, sizes, mixtures = np.linalg.svd(
            (products - polynomials @ fit) / len(nodes) ** 0.5, False
        )
        new = mixtures[sizes > _NOISE].T / sizes[sizes > _NOISE]
        return np.vstack([-fit @ new, new])


_gauss = cache(legendre.leggauss)


def _rule(edges: Array, count: int) -> tuple[Array, Array]:
    (places, weights), halves = _gauss(count), np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (places + 1)).ravel(), (halves * weights).ravel()
