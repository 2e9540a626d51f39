"""Real fields that are known on a user's grid: their values elsewhere, and what the grid misses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.banded import along
from bec_dolfinx.discretisation.spectral.basis import basis_for
from bec_dolfinx.discretisation.symmetry import Axis

# A spacing that varies by less than this part is even, but for the digits that were written.
_EVEN = 1e-3
# The waves whose size stands for the error: this part of those that the grid holds.
_SHORTEST = 1 / 6
# The degree of a spline; one that is lower by 2 shows its error.
_DEGREE = 7
# Beyond an open end the field fades to 0 over about so many spacings.
_FADE = 8.0


@dataclass(frozen=True, eq=False)
class SampledAxis:
    """The nodes along one axis, and the way to interpolate between them.

    Attributes:
        degree: That of a spline, or 0 for Fourier's series, which needs even nodes.
        period: The ends of a periodic cell, if the field repeats.
    """

    nodes: Array
    degree: int
    period: tuple[float, float] | None = None

    @property
    def spacing(self) -> float:
        return float(np.ptp(self.nodes) / (len(self.nodes) - 1))

    @property
    def wavenumbers(self) -> Array:
        return np.asarray(2 * np.pi * np.abs(np.fft.fftfreq(len(self.nodes), self.spacing)))

    def resampled(self, values: Array, axis: int, points: Array) -> Array:
        """Values at the nodes along an axis of an array, at other points."""
        nodes, spacing = self.nodes, self.spacing
        if self.period:
            points = self.period[0] + (points - self.period[0]) % np.ptp(self.period)
        beyond = np.maximum(nodes[0] - points, points - nodes[-1]).clip(0) / spacing
        fade = (
            1.0 if self.period else along(np.exp(-((2 * beyond / _FADE) ** 4)), axis, values.ndim)
        )
        if self.degree:
            from scipy.interpolate import make_interp_spline  # slow to load

            spline = make_interp_spline(nodes, values, self.degree, axis=axis)
            return np.asarray(fade * spline(points.clip(nodes[0] - spacing, nodes[-1] + spacing)))
        places = ((points - nodes[0]) / spacing + 0.5) / len(nodes) % 1
        return np.asarray(
            fade * basis_for(Axis((0,), False), 0, len(nodes)).resampled(values, axis, places)
        )

    def missed(self, values: Array, axis: int) -> float:
        """About the squared error of the interpolation, over the mean square of the values."""
        if self.degree:
            middles = (self.nodes[1:] + self.nodes[:-1]) / 2
            lower = replace(self, degree=max(self.degree - 2, 1))
            gaps = self.resampled(values, axis, middles) - lower.resampled(values, axis, middles)
            return float(np.mean(gaps**2) / np.mean(values**2))
        shortest = self.wavenumbers >= (1 - _SHORTEST) * self.wavenumbers.max()
        return float(self.power(values, axis)[shortest].sum())

    def power(self, values: Array, axis: int) -> Array:
        """The share of each wave in the values, as if the nodes were even."""
        power: Any = sum(np.abs(np.fft.fft(each, axis=axis - 1)) ** 2 for each in values)
        power = np.moveaxis(power, axis - 1, 0).reshape(len(self.nodes), -1).sum(axis=1)
        return np.asarray(power / power.sum())


def best_axis(
    nodes: Array, values: Array, axis: int, period: tuple[float, float] | None
) -> SampledAxis:
    """The better way to interpolate along an axis of an array, whose first index is the channel."""
    even = np.linspace(nodes[0], nodes[-1], len(nodes))
    spline = SampledAxis(nodes, min(_DEGREE, len(nodes) - 1 - len(nodes) % 2), period)
    if np.abs(nodes - even).max() > _EVEN * spline.spacing:
        return spline
    series = SampledAxis(even, 0, period)
    if period and abs(len(nodes) - np.ptp(period) / series.spacing) < _EVEN:
        return SampledAxis(
            nodes[0] + np.ptp(period) * np.arange(len(nodes)) / len(nodes), 0, period
        )
    return min((series, replace(spline, nodes=even)), key=lambda each: each.missed(values, axis))


@dataclass(frozen=True, eq=False)
class SampledField:
    """One real field, as a function of Cartesian position."""

    axes: tuple[SampledAxis, ...]
    values: Array

    def __call__(self, points: Array) -> Array:
        found = []
        for some in np.array_split(points, 1 + points.size * self.values[0].size // 2**22, axis=1):
            values = self.axes[0].resampled(self.values, 0, some[0])
            for axis, x in zip(self.axes[1:], some[1:], strict=True):
                values = np.einsum(
                    "ni...,ni->n...", values, axis.resampled(np.eye(len(axis.nodes)), 0, x)
                )
            found.append(values)
        return np.concatenate(found)

    def resample(self, lines: Sequence[Array]) -> Array:
        """The values at all combinations of the lines' points."""
        values = self.values
        for a, (axis, line) in enumerate(zip(self.axes, lines, strict=True)):
            values = axis.resampled(values, a, line)
        return values
