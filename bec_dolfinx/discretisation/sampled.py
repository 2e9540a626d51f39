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
# The shortest waves are nearly as wrong in both splines.
_SPLINE_SAFETY = 10.0
# Beyond an open end the field fades to 0 over about so many spacings.
_FADE = 8.0
# An end with more than this part of the peak is first continued, for so many decay lengths.
_FAINT, _DECAYS = 1e-7, 8.0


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
            return np.asarray(fade * spline(points.clip(nodes[0], nodes[-1])))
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
            return float(_SPLINE_SAFETY * np.mean(gaps**2) / np.mean(values**2))
        shortest = self.wavenumbers >= (1 - _SHORTEST) * self.wavenumbers.max()
        return float(self.power(values, axis)[shortest].sum())

    def power(self, values: Array, axis: int) -> Array:
        """The share of each wave in the values, as if the nodes were even."""
        power: Any = sum(np.abs(np.fft.fft(each, axis=axis - 1)) ** 2 for each in values)
        power = np.moveaxis(power, axis - 1, 0).reshape(len(self.nodes), -1).sum(axis=1)
        return np.asarray(power / power.sum())


def continued(nodes: Array, values: Array, axis: int, side: int) -> tuple[Array, Array]:
    """The nodes and values with more beyond one end (0 or -1), where the field falls as it did.

    Args:
        values: The real and the imaginary part.
    """
    inner = -2 if side else 1
    last, before = (np.tensordot([1, 1j], values.take(k, axis), 1) for k in (side, inner))
    if np.abs(last).max() < _FAINT * np.abs(values).max():
        return nodes, values
    ratio = np.vdot(before, last) / max(np.vdot(before, before).real, np.vdot(last, last).real)
    count = int(np.clip(_DECAYS / (1.001 - abs(ratio)), _FADE, max(len(nodes), _FADE)))
    steps = np.arange(1, count + 1)[:: 1 if side else -1]
    factors = ratio**steps * np.exp(-((2 * steps / count) ** 4))
    tail = np.expand_dims(last, axis - 1) * along(factors, axis - 1, values.ndim - 1)
    pairs = [
        (nodes, values),
        (nodes[side] + steps * (nodes[side] - nodes[inner]), np.array([tail.real, tail.imag])),
    ]
    lines, arrays = zip(*pairs[:: 1 if side else -1], strict=True)
    return np.concatenate(lines), np.concatenate(arrays, axis)


def fitted_axis(
    nodes: Array, values: Array, axis: int, ends: Array, periodic: bool
) -> tuple[SampledAxis, Array]:
    """How to interpolate along an axis of an array, and the array with any points that this adds.

    Args:
        values: Its first index is the channel.
        ends: The walls or the cell's ends; infinite along an open axis.
    """
    period, spacing = (ends[0], ends[1]) if periodic else None, np.ptp(nodes) / (len(nodes) - 1)
    even = np.abs(nodes - np.linspace(nodes[0], nodes[-1], len(nodes))).max() < _EVEN * spacing
    for count in (len(nodes), len(nodes) - 1) if periodic and even else ():  # with both ends or one
        if abs(count - np.ptp(ends) / spacing) < _EVEN:
            nodes = nodes[0] + np.ptp(ends) * np.arange(count) / count
            return SampledAxis(nodes, 0, period), values.take(range(count), axis)
    # A spline is never carried past its nodes, so it needs one on each end that is next to them.
    gaps = (ends - nodes[[0, -1]]) * [-1, 1] / np.diff(nodes)[[0, -1]]
    if even and (gaps > 1 + _EVEN).all():
        return SampledAxis(np.linspace(nodes[0], nodes[-1], len(nodes)), 0, period), values
    added = (gaps > _EVEN) & (gaps < 1 + _EVEN)
    outer = nodes[[-1, 0]] + np.ptp(ends) * np.array([-1, 1]) if periodic else ends
    nodes = np.concatenate([outer[:1][added[:1]], nodes, outer[1:][added[1:]]])
    widths = [added.astype(int) * (a == axis) for a in range(values.ndim)]
    values = np.pad(values, widths, "wrap") if periodic else np.pad(values, widths)
    return SampledAxis(nodes, min(_DEGREE, len(nodes) - 1 - len(nodes) % 2), period), values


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
