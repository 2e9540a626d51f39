"""A formula in the wave number k, made safe at the ends where it may lose its digits."""

from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.expression import in_one_variable

_TRIALS = np.geomspace(1e-6, 1e6, 241)
# Relative to the largest value, the rounding that is put up with.
_NOISE = 1e-12
# Under the first k that has its digits, a polynomial through values up to so many times that k
# stands for it.
_DEGREE, _FITTED = 6, 8.0


class TransformFormula:
    """A function of k, such as (sin(k) - k cos(k)) / k^3, which at 0 has only a limit.

    Raises:
        InputError: If the text is no formula in k, or grows without bound.
    """

    def __init__(self, text: str) -> None:
        self._formula = in_one_variable(text, "k")
        trials = self._at(np.outer(1 + 1e-14 * np.arange(8), _TRIALS))
        finite = np.isfinite(trials).all(axis=0)
        sizes = np.abs(np.where(finite, trials[0], 0))
        jitter = np.abs(np.diff(np.where(finite, trials, 0), 2, axis=0)).max(axis=0)
        clean = finite & (jitter <= _NOISE * sizes.max())
        # Short waves may turn so fast that they only seem to be noisy.
        first = next((n for n in range(len(clean) - 20) if clean[n : n + 20].all()), None)
        if first is None or not finite[first : np.flatnonzero(finite)[-1]].all():
            raise InputError(
                f"the kernel {text!r:.60} is not a number at every k: give one that is"
            )
        self._ends = _TRIALS[[first, np.flatnonzero(finite)[-1]]]
        sizes = sizes[first:][finite[first:]]
        if (not first and sizes[0] > 1.05 * sizes[10:].max()) or sizes[-10:].max() > 1.05 * sizes[
            :-10
        ].max():
            raise InputError(
                f"the kernel {text!r:.60} grows without bound toward a long or a short wave: give "
                "one that stays finite, as a screened interaction does"
            )
        k = self._ends[0] * np.linspace(1, _FITTED, 50)
        self._near_zero = np.polynomial.Chebyshev.fit(k, self._at(k), _DEGREE if first else 1)

    def __call__(self, wavenumbers: Any) -> Array:
        k = np.asarray(wavenumbers, float)
        values = self._at(k.clip(*self._ends))
        values[k < self._ends[0]] = self._near_zero(k[k < self._ends[0]])
        return values

    def _at(self, k: Array) -> Array:
        return self._formula(k.reshape(1, -1)).reshape(k.shape)
