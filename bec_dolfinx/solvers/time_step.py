"""One step in real time, in a frame that follows the gas.

    i dpsi/dt = dE/d conj(psi) - i loss/2 n^2 psi

The first term is the force of the stationary problem's own `System`, at that time and on the mesh
as it then lies. The unknown is the frame's field times the root of how far volumes have grown, so
that its mass matrix stays that of the step's start.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bec_dolfinx.arrays import Array, Operator, times_i
from bec_dolfinx.discretisation.frame import Acceleration, Frame
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import inner, total
from bec_dolfinx.physics.loss import Loss, loss_rates
from bec_dolfinx.physics.model import Model
from bec_dolfinx.solvers.collocation import Stages, collocation, combined, solve_stages
from bec_dolfinx.solvers.wave import Wave, values_of

# The model and the three-body loss, at a time since the step's start.
Physics = Callable[[float], tuple[Model, Loss]]
# A factorisation serves while the step's length over each squared side is within this part.
_STILL_FITS = 0.2


@dataclass(frozen=True, eq=False)
class Inverses:
    """For each component, about the inverse of a step's matrix.

    Attributes:
        volume: The mesh's, when they were made.
        stiffness: The step's length over each squared side of the mesh, then.
    """

    operators: list[Operator]
    volume: float
    stiffness: Array


@dataclass(frozen=True, eq=False)
class _Instant:
    system: System
    loss: Loss
    growth: float
    sides: Array
    potential: Array

    def less(self, level: Array) -> "_Instant":
        return replace(self, potential=self.potential - level)


class Step:
    """One step of a given length from a wave. Its methods are collective."""

    def __init__(
        self,
        wave: Wave,
        frame: Frame,
        acceleration: Acceleration,
        physics: Physics,
        stages: int,
        length: float,
        phases: Array,
    ) -> None:
        """`phases` are as for `acceleration_for`."""
        self._wave, self._method, self._length = wave, collocation(stages), length
        self._frame, self._acceleration, self._physics = frame, acceleration, physics
        self._offsets = wave.system.space.points - frame.centre[:, None]
        self._moves = any(
            map(np.any, (frame.velocity, frame.rate, acceleration.centre, acceleration.stretch))
        )
        self._stages = [self._instant(length * time) for time in self._method.times]
        self._volume = total(wave.system.comm, float(wave.system.space.weights.sum()))
        # The frame's mu is that of the start. How it would drift over the step is taken out too.
        rest = np.zeros(wave.phi.shape)
        self._first = np.array([self._residual(at, wave.phi, rest) for at in self._stages])
        weighted, tied = wave.system.mass(wave.phi), (phases.T @ phases).repeat(2, 0).repeat(2, 1)
        sums = np.einsum("scn,cn->sc", np.concatenate([self._first, [weighted]]), wave.phi) @ tied
        *levels, norms = total(wave.system.comm, sums)
        self._drifts = (np.array(levels) / np.maximum(norms, 1e-300))[..., None]
        self._first -= self._drifts * weighted
        self._stages = list(map(_Instant.less, self._stages, self._drifts))

    def inverses(self, earlier: Inverses | None) -> Inverses:
        """The inverses for the middle of this step; the earlier ones, if they are dear and fit."""
        middle, wave = self._stages[len(self._stages) // 2], self._wave
        system, space = middle.system, middle.system.space
        stiffness = self._length / middle.sides**2
        dear = not space.diagonalises
        if dear and earlier and np.abs(np.log(stiffness / earlier.stiffness)).max() < _STILL_FITS:
            return earlier
        phi = wave.phi / middle.growth**0.5
        # With the mean field alone, steps would have to be three times shorter.
        felt = system.at_points(system.problem.energy.mean_curvatures, phi)
        density, operators = (values_of(system, phi) ** 2).sum(axis=0), []
        for j, mass in enumerate(wave.masses):
            shifts = 1j * self._length / mass * self._method.eigenvalues
            local = mass * (felt[j] + middle.potential[2 * j])
            operators.append(
                space.shifted_inverse(j, system.problem.orders, local, density, shifts)
            )
        return Inverses(operators, self._volume * middle.growth, stiffness)

    def solve(self, inverses: Inverses, accuracy: float, reduction: float) -> Stages:
        """As `solve_stages`."""
        system, scale = self._wave.system, inverses.volume / self._volume

        def residual(fields: Array, rates: Array) -> Array:
            result = np.array(list(map(self._residual, self._stages, fields, rates)))
            result *= scale
            return result

        def distance(change: Array) -> float:
            return inner(system.comm, change, system.volume * change) ** 0.5

        arguments = (self._wave.phi, self._first, self._length, accuracy, reduction)
        return solve_stages(self._method, residual, inverses.operators, distance, *arguments)

    def end(self, rates: Array) -> Wave:
        """The wave after the step."""
        last, wave = self._instant(self._length), self._wave
        phi = wave.phi + combined(self._length * self._method.weights, rates)
        stretch, shift = self._frame.motion(self._length, self._acceleration)
        nodes = stretch[:, None] * wave.nodes + shift[:, None]
        end = Wave(last.system, phi / last.growth**0.5, nodes, last.loss, last.sides)
        return end.times_phase(-self._drifted()[::2])

    def error(self, rates: Array, end: Wave, inverses: Inverses) -> tuple[float, float]:
        """The norm and the kinetic energy of what a method of half the order would miss.

        That follows from how far the step's polynomial is from solving the equation at its ends.
        """
        wave, method = self._wave, self._method
        defects = np.zeros(rates.shape)
        unturned = end.times_phase(self._drifted()[::2])
        for k, (time, each) in enumerate(((0.0, wave), (self._length, unturned))):
            instant = self._instant(time, each.system, each.loss)
            instant = instant.less(combined(method.ends[k], self._drifts))
            root = instant.growth**0.5
            rate = combined(method.ends[k], rates)
            defects[k] = self._residual(instant, root * each.phi, rate, each.force)
        defects *= self._length * abs(method.eigenvalues[0]) * inverses.volume / self._volume
        sums, space = np.zeros((2, 2)), wave.system.space
        for j, inverse in enumerate(inverses.operators):
            missed = inverse(np.ascontiguousarray(defects[:, 2 * j : 2 * j + 2]))
            for k in range(2):
                for row in map(space.expand, missed[k]):
                    sums[k] += (
                        row @ (space.volume * row),
                        row @ space.apply(row, None) / wave.masses[j],
                    )
        norm, kinetic = total(space.comm, sums).max(axis=0)
        return float(norm), float(kinetic)

    def _drifted(self) -> Array:
        """The phase that the drift of mu has taken from each channel."""
        return combined(self._length * self._method.weights, self._drifts)

    def _instant(self, time: float, system: System | None = None, loss: Loss = 0.0) -> _Instant:
        first, acceleration = self._wave.system, self._acceleration
        stretch, shift = self._frame.motion(time, acceleration)
        if system is None:
            model, loss = self._physics(time)
            space = first.space.moved(stretch, shift) if self._moves else first.space
            system = first.on(space, first.problem.with_values(model))
        potential = -acceleration.mu[:, None]
        if self._moves:
            inertial = acceleration.potential(self._offsets, stretch)
            potential = potential + self._wave.masses[:, None] * inertial
        growth = first.space.symmetry.volume_factor(stretch)
        sides = stretch * self._wave.sides
        return _Instant(system, loss, growth, sides, potential.repeat(2, axis=0))

    def _residual(self, at: _Instant, phi: Array, rate: Array, force: Array | None = None) -> Array:
        system, root = self._wave.system, at.growth**0.5
        values, change = values_of(system, phi), values_of(system, rate)
        if at.loss:
            densities = (values[::2] ** 2 + values[1::2] ** 2) / at.growth
            rates = loss_rates(at.system.problem.model, at.loss, densities)
            change += rates.repeat(2, axis=0) / 2 * values
        values *= at.potential
        values -= times_i(change)
        result = np.array([system.space.collect(system.space.integrate(row)) for row in values])
        result *= system.free
        result += (at.system.force(phi / root) if force is None else force) / root
        return result
