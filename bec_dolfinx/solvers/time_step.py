"""One step in real time by Gauss collocation, which is implicit and works on any space."""

from dataclasses import dataclass

import numpy as np

from bec_dolfinx.arrays import Array, Operator, times_i
from bec_dolfinx.parallel import inner, total
from bec_dolfinx.physics.loss import loss_rates
from bec_dolfinx.solvers.collocation import Stages, collocation, combined, solve_stages
from bec_dolfinx.solvers.moving_equation import Instant, MovingEquation, less_mean
from bec_dolfinx.solvers.wave import Wave, values_of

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


class ImplicitStep:
    """One step of a given length from a wave. Its methods are collective."""

    def __init__(self, equation: MovingEquation, stages: int, phases: Array) -> None:
        """`phases` are as for `acceleration_for`."""
        wave, length = equation.wave, equation.length
        self._equation, self._wave, self._length = equation, wave, length
        self._method = collocation(stages)
        self._stages = [equation.at(length * time) for time in self._method.times]
        self._volume = total(wave.system.comm, float(wave.system.space.weights.sum()))
        # The frame's mu is that of the start. How it would drift over the step is taken out too.
        rest = np.zeros(wave.phi.shape)
        self._first = np.array([self._residual(at, wave.phi, rest) for at in self._stages])
        weighted, tied = wave.system.mass(wave.phi), (phases.T @ phases).repeat(2, 0).repeat(2, 1)
        sums = np.einsum("scn,cn->sc", np.concatenate([self._first, [weighted]]), wave.phi) @ tied
        *levels, norms = total(wave.system.comm, sums)
        self._drifts = (np.array(levels) / np.maximum(norms, 1e-300))[..., None]
        self._drifts *= not wave.system.problem.damping
        self._first -= self._drifts * weighted
        self._stages = list(map(Instant.less, self._stages, self._drifts))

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
            shifts /= 1 + 1j * system.problem.damping
            local = mass * (felt[j] + middle.potential[2 * j])
            operators.append(
                space.shifted_inverse(j, system.problem.component_orders[j], local, density, shifts)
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
        unknown = self._wave.phi + combined(self._length * self._method.weights, rates)
        return self._equation.end(unknown).times_phase(-self._drifted()[::2])

    def error(self, rates: Array, end: Wave, inverses: Inverses) -> tuple[float, float]:
        """The norm and the kinetic energy of what a method of half the order would miss.

        That follows from how far the step's polynomial is from solving the equation at its ends.
        """
        wave, method = self._wave, self._method
        defects = np.zeros(rates.shape)
        unturned = end.times_phase(self._drifted()[::2])
        for k, (time, each) in enumerate(((0.0, wave), (self._length, unturned))):
            instant = self._equation.at(time, each)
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

    def _residual(self, at: Instant, phi: Array, rate: Array, force: Array | None = None) -> Array:
        system, root = self._wave.system, at.growth**0.5
        values, change = values_of(system, phi), values_of(system, rate)
        if at.loss:
            densities = (values[::2] ** 2 + values[1::2] ** 2) / at.growth
            rates = loss_rates(at.system.problem.model, at.loss, densities)
            change += rates.repeat(2, axis=0) / 2 * values
        force = (at.system.force(phi / root) if force is None else force) / root
        potential = at.potential
        if damping := system.problem.damping:  # whose frame stands still
            normal = system.mass(phi)
            norms = system.overlaps(phi, normal)[: len(system.norms)]
            mus = system.overlaps(phi, force)[: len(norms)] / norms
            force = force - system.on_channels(mus) * normal
            force = (force - damping * times_i(force)) / (1 + damping**2)
            force += system.on_channels(less_mean(mus, norms)) * normal
            potential = less_mean(potential, system.on_channels(norms))
        values *= potential
        values -= times_i(change)
        result = np.array([system.space.collect(system.space.integrate(row)) for row in values])
        result *= system.free
        result += force
        return result
