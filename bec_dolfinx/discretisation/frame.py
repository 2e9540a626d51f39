"""Coordinates that move and stretch with the gas, which is an exact change of variables.

Each component is psi = exp(i (m S + phase)) u, where the gradient of S is the frame's velocity:

    S = sum over the axes of  velocity (x - centre) + rate (x - centre)^2 / 2.

On a mesh that moves at that velocity, u obeys psi's own equation with one more potential: m times
that of the frame's acceleration. Any frame gives the same psi; a good one leaves u nearly at rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bec_dolfinx.arrays import Array


@dataclass(frozen=True)
class FrameMotions:
    """How a frame may move, in axes of the reduced domain.

    Attributes:
        sliding: The axes along which its centre moves.
        stretching: Groups of axes, each of which is stretched by one factor.
    """

    sliding: tuple[int, ...] = ()
    stretching: tuple[tuple[int, ...], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.sliding or self.stretching)

    def flows(self, offsets: Array) -> Array:
        """The S of each motion, at points that lie so far from the centre."""
        squares = (sum(offsets[a] ** 2 for a in group) / 2 for group in self.stretching)
        rows = [*offsets[list(self.sliding)], *squares]
        return np.reshape(rows, (len(rows), offsets.shape[1]))

    def on_axes(self, amounts: Array, axes: int) -> tuple[Array, Array]:
        """So much of each motion, as a velocity and a rate for each axis."""
        velocity, rate = np.zeros((2, axes))
        velocity[list(self.sliding)] = amounts[: len(self.sliding)]
        for group, amount in zip(self.stretching, amounts[len(self.sliding) :], strict=True):
            rate[list(group)] = amount
        return velocity, rate


@dataclass(frozen=True, eq=False)
class Acceleration:
    """What is constant over one step.

    Attributes:
        centre, stretch: Their second derivatives by time, along each axis.
        mu: How fast each component's phase falls.
    """

    centre: Array
    stretch: Array
    mu: Array

    def potential(self, offsets: Array, stretch: Array) -> Array:
        """For the mass 1, at points that lay so far from the centre before this stretch."""
        return np.asarray(
            (stretch * self.centre) @ offsets + (stretch * self.stretch / 2) @ offsets**2
        )


@dataclass(frozen=True, eq=False)
class Frame:
    """The frame at one time. `phases` is by component, and the rest is by axis."""

    centre: Array
    velocity: Array
    rate: Array
    phases: Array

    def flow(self, coordinates: Sequence[Array] | Array) -> Array:
        """S, at reduced coordinates that broadcast."""
        offsets = (x - c for x, c in zip(coordinates, self.centre, strict=True))
        parts = zip(offsets, self.velocity, self.rate, strict=True)
        return np.asarray(sum(x * (v + rate / 2 * x) for x, v, rate in parts))

    def motion(self, time: float, acceleration: Acceleration) -> tuple[Array, Array]:
        """The stretch and the shift that take each point to where it is after a time."""
        stretch = 1 + time * (self.rate + time / 2 * acceleration.stretch)
        centre = self.centre + time * (self.velocity + time / 2 * acceleration.centre)
        return stretch, centre - stretch * self.centre

    def after(self, time: float, acceleration: Acceleration, masses: Array) -> "Frame":
        """The frame after a time."""
        (stretch, shift), gain = self.motion(time, acceleration), time * acceleration.centre
        kinetic = (self.velocity @ (self.velocity + gain) + gain @ gain / 3) / 2
        return Frame(
            stretch * self.centre + shift,
            self.velocity + gain,
            (self.rate + time * acceleration.stretch) / stretch,
            (self.phases + time * (masses * kinetic - acceleration.mu)) % (2 * np.pi),
        )
