"""The equation that one step in real time solves, in a frame that follows the gas.

    i dpsi/dt = dE/d conj(psi) - i loss/2 n^2 psi

The first term is the force of the stationary problem's own `System`, at that time and on the mesh
as it then lies. With damping, what differs from its mean is divided by 1 + i damping, and only the
differences of the components' means turn their phases. The unknown is the frame's field times the
root of how far volumes have grown, so that its mass matrix stays that of the step's start.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.frame import Acceleration, Frame
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.physics.loss import Loss
from bec_dolfinx.physics.model import Model
from bec_dolfinx.solvers.wave import Wave

# The model and the three-body loss, at a time since the step's start.
Physics = Callable[[float], tuple[Model, Loss]]


@dataclass(frozen=True, eq=False)
class Instant:
    """The equation at one time.

    Attributes:
        growth, sides: How far volumes have grown in this step, and each axis since its making.
        potential: For each channel, that of the frame's acceleration, less the frame's mu.
    """

    system: System
    loss: Loss
    growth: float
    sides: Array
    potential: Array

    def less(self, level: Array) -> "Instant":
        return replace(self, potential=self.potential - level)


@dataclass(frozen=True, eq=False)
class MovingEquation:
    """The equation over one step of a given length from a wave. Its methods are collective."""

    wave: Wave
    frame: Frame
    acceleration: Acceleration
    physics: Physics
    length: float

    @cached_property
    def moves(self) -> bool:
        """Whether the mesh moves."""
        frame, acceleration = self.frame, self.acceleration
        return any(
            map(np.any, (frame.velocity, frame.rate, acceleration.centre, acceleration.stretch))
        )

    def at(self, time: float, known: Wave | None = None) -> Instant:
        """The equation at a time since the step's start; `known` is a wave of that time."""
        first, acceleration = self.wave.system, self.acceleration
        stretch, shift = self.frame.motion(time, acceleration)
        if known:
            system, loss = known.system, known.loss
        else:
            model, loss = self.physics(time)
            space = first.space.moved(stretch, shift) if self.moves else first.space
            system = first.on(space, first.problem.with_values(model))
        potential = -acceleration.mu[:, None]
        if self.moves:
            inertial = acceleration.potential(self._offsets, stretch)
            potential = potential + self.wave.masses[:, None] * inertial
        growth = first.space.symmetry.volume_factor(stretch)
        return Instant(system, loss, growth, stretch * self.wave.sides, potential.repeat(2, axis=0))

    def end(self, unknown: Array, last: Instant | None = None) -> Wave:
        """The wave after the step, given the unknown then."""
        last = last or self.at(self.length)
        stretch, shift = self.frame.motion(self.length, self.acceleration)
        nodes = stretch[:, None] * self.wave.nodes + shift[:, None]
        return Wave(last.system, unknown / last.growth**0.5, nodes, last.loss, last.sides)

    @cached_property
    def _offsets(self) -> Array:
        return self.wave.system.space.points - self.frame.centre[:, None]


def less_mean(values: Array, norms: Array) -> Array:
    """A value for each norm, less the mean of all over the atoms."""
    return np.asarray(values - np.vdot(norms, values) / norms.sum())
