"""A value that is tabulated over the time t."""

from dataclasses import dataclass, field, replace

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError

MOST_ROWS = 100_000
# A row is a kink of its own if its bend is so many times as odd as is usual in its table.
_ODD = 10.0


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

    def kinks(self, accuracy: float) -> list[float]:
        """The times of its corners, without those of rows that only sample a smooth curve.

        Args:
            accuracy: Relative to the values, the roughness that a step may pass over.
        """
        steps = np.diff(self.times)
        slopes = np.divide(np.diff(self.values), steps, np.zeros_like(steps), where=steps > 0)
        spans = np.pad(steps, 1, "edge")
        spans = np.maximum(spans[1:], spans[:-1])
        # How far each row lies off the line through its neighbours, and how that differs from them.
        bends = np.diff(slopes, prepend=0, append=0) * spans
        odd = np.abs(np.diff(np.pad(bends, 1), 2))
        size = np.abs(self.values).max()
        stands_out = np.abs(bends) > max(_ODD * np.median(odd), 1e-12 * size)
        rough = (odd > accuracy * size) | (stands_out & (odd > np.abs(bends) / 2))
        jumps = self.times[1:][steps == 0]
        return [*self.times[rough & (np.abs(bends) > 1e-12 * size)], *jumps]
