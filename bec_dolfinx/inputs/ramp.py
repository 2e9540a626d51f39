"""A value that is tabulated over the time t."""

from dataclasses import dataclass, field, replace

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError

MOST_ROWS = 100_000
# A row is a kink of its own if its bend is so many times as odd as is usual in its table, or if
# the table has few rows.
_ODD, _FEW_ROWS = 10.0, 30


@dataclass(frozen=True, eq=False)
class Ramp:
    """Straight lines between rows, and the first or the last value outside them.

    Attributes:
        times: Rising. One that stands twice is a jump.
        time_unit, value_unit: Those that the table's header names.
    """

    times: Array = field(repr=False)
    values: Array = field(repr=False)
    time_unit: str | None = None
    value_unit: str | None = None
    axes = ("t",)

    def __post_init__(self) -> None:
        times, values = self.times, self.values
        if times.ndim != 1 or times.shape != values.shape or np.iscomplexobj([times, values]):
            raise InputError("a ramp needs one real value for each time: give two such columns")
        if not 2 <= len(times) <= MOST_ROWS:
            raise InputError(f"a ramp has {len(times):,} rows: give from 2 to {MOST_ROWS:,}")
        if not np.isfinite([times, values]).all():
            raise InputError("a ramp holds nan or inf: give finite numbers")
        steps = np.diff(times)
        if (faults := np.flatnonzero((steps < 0) | (steps + np.append(steps[1:], 1) == 0))).size:
            raise InputError(
                f"the times of a ramp do not rise after {times[faults[0]]:g}: sort the rows, and "
                "repeat a time only once, for a jump"
            )

    def __call__(self, times: Array) -> Array:
        """The values at times of shape (1, n)."""
        return np.asarray(np.interp(times[0], self.times, self.values))

    def in_unit(self, factor: float) -> "Ramp":
        """The ramp with its times multiplied by a factor."""
        return replace(self, times=self.times * factor, time_unit=None)

    @property
    def kinks(self) -> list[float]:
        """The times of its corners and jumps, but not of rows that sample a curve or noise."""
        bends, odd = self._bends()
        # Among few rows the median is itself a corner's.
        usual = _ODD * np.median(odd) * (len(odd) > _FEW_ROWS)
        corners = (bends > usual) & (odd > bends / 2 * (len(odd) > _FEW_ROWS))
        return [*self.times[corners], *self.times[1:][np.diff(self.times) == 0]]

    def rough_rows(self, accuracy: float) -> list[float]:
        """The times of rows that lie off a smooth curve by more than this part of the values."""
        bends, odd = self._bends()
        return list(self.times[(odd > accuracy * np.abs(self.values).max()) & (bends > 0)])

    def _bends(self) -> tuple[Array, Array]:
        """How far each row lies off its neighbours' line, and how that differs from theirs."""
        steps = np.diff(self.times)
        slopes = np.divide(np.diff(self.values), steps, np.zeros_like(steps), where=steps > 0)
        spans = np.pad(steps, 1, "edge")
        bends = np.diff(slopes, prepend=0, append=0) * np.maximum(spans[1:], spans[:-1])
        bends[np.abs(bends) < 1e-12 * np.abs(self.values).max()] = 0
        return np.abs(bends), np.abs(np.diff(np.pad(bends, 1), 2))
