"""The functions of time in which a drive is expanded over one step."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from bec_dolfinx.arrays import Array
from bec_dolfinx.inputs.ramp import Ramp

# Relative to a ramp, what rounding leaves of it beside a polynomial.
_NOISE = 1e-12
# Relative to the step, how far inside its ends a ramp is read, since it may jump there.
_INSIDE = 1e-7


class TimeBasis:
    """A constant, then what polynomials miss of each ramp, and then Chebyshev's polynomials.

    A drive that is linear in a ramp is then exact, however many noisy rows the step passes over.

    Args:
        count: The number of polynomials, with the constant.
        ramps: Over the time since the step's start.

    Attributes:
        times: From 0 to the length, those at which the drive is sampled.
        to_series: The matrix from those samples to the coefficients.
    """

    def __init__(self, length: float, count: int, ramps: Sequence[Ramp] = ()) -> None:
        self._length, self._count = length, count
        self._rests = [rest for ramp in ramps if (rest := self._rest(ramp))]
        samples = count + 2 * len(self._rests)
        self.times = (chebyshev.chebpts2(samples) + 1) / 2 * length if count > 1 else np.zeros(1)
        self.to_series = np.linalg.pinv(self(self.times))

    def __call__(self, times: Array) -> Array:
        """A row of the functions' values for each time."""
        polynomials = self._polynomials(times)
        inside = times.clip(_INSIDE * self._length, (1 - _INSIDE) * self._length)
        rests = [
            (ramp(inside[None]) - self._polynomials(inside) @ fit) / size
            for ramp, fit, size in self._rests
        ]
        return np.column_stack([polynomials[:, 0], *rests, polynomials[:, 1:]])

    def integral(self, series: Array) -> Array:
        """Over the whole step."""
        polynomials = np.delete(series, np.s_[1 : 1 + len(self._rests)], axis=0)
        return np.asarray(self._length * _mean(polynomials))

    def _polynomials(self, times: Array) -> Array:
        return np.asarray(chebyshev.chebvander(2 * times / self._length - 1, self._count - 1))

    def _rest(self, ramp: Ramp) -> tuple[Ramp, Array, float] | None:
        """The ramp, a polynomial near it with the same mean, and their greatest distance."""
        ends = self._length * np.array([_INSIDE, 1 - _INSIDE])
        rows = ramp.times[(ends[0] < ramp.times) & (ramp.times < ends[1])]
        times = np.union1d(rows, np.linspace(ends[0], ends[1], 4 * self._count))
        values, polynomials = ramp(times[None]), self._polynomials(times)
        fit = np.linalg.lstsq(polynomials, values)[0]
        fit[0] += np.trapezoid(values, times) / np.ptp(ends) - _mean(fit)
        size = float(np.abs(values - polynomials @ fit).max())
        return (ramp, fit, size) if size > _NOISE * np.abs(values).max() else None


def _mean(series: Array) -> Array:
    return np.asarray(chebyshev.chebval(1, chebyshev.chebint(series, lbnd=-1)) / 2)
