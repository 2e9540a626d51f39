"""A field in real time on one discrete system, and the frame that suits it best."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bec_dolfinx.arrays import Array, times_i
from bec_dolfinx.discretisation.frame import Acceleration, Frame, FrameMotions
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import largest, total
from bec_dolfinx.physics.loss import Loss
from bec_dolfinx.physics.model import Model


@dataclass(frozen=True, eq=False)
class Wave:
    """A complex field on a system, at one time. Its methods are collective.

    Attributes:
        nodes: The coordinates of this rank's nodes.
        sides: How far each axis has been stretched since the space was made.
    """

    system: System
    phi: Array
    nodes: Array
    loss: Loss
    sides: Array

    @classmethod
    def on(cls, system: System, phi: Array, loss: Loss) -> "Wave":
        axes = range(len(system.space.symmetry.axes))
        nodes = np.array([system.space.interpolate(lambda x, a=a: x[a]) for a in axes])  # type: ignore[misc]
        return cls(system, phi, nodes, loss, np.ones(len(nodes)))

    @property
    def force(self) -> Array:
        return self._energies_and_force[1]

    @property
    def energies(self) -> dict[str, float]:
        """The energies of the field, without any frame's flow."""
        return self._energies_and_force[0]

    @cached_property
    def _energies_and_force(self) -> tuple[dict[str, float], Array]:
        return self.system.energies_and_force(self.phi)

    @cached_property
    def atoms(self) -> Array:
        """For each component, the part of the norm at each quadrature point."""
        squares = values_of(self.system, self.phi) ** 2
        return (squares[::2] + squares[1::2]) * self.system.space.weights

    @property
    def masses(self) -> Array:
        return 1 / self.system.stiffness[::2]

    @cached_property
    def gains(self) -> Array:
        """For each component, how fast its flow through the mesh brings atoms to each node."""
        return 2 * (self.phi[::2] * self.force[1::2] - self.phi[1::2] * self.force[::2])

    @cached_property
    def fastest_growth(self) -> float:
        """A bound on the rate at which any small change can grow: kappa n at the peak."""
        system, count = self.system, len(self.phi)
        values = system.at_points(system.problem.energy.curvatures, self.phi)
        (a, b), (c, d) = np.reshape(values, (count // 2, 2, count // 2, 2, -1)).transpose(
            1, 3, 0, 2, 4
        )
        # Only the part that acts on the change's conjugate can alter its norm.
        rates = np.sqrt(((a - d) ** 2 + (b + c) ** 2).sum(axis=(0, 1))) / 2
        for each in (field.convolution for field in system.convolved):
            density = (values_of(system, self.phi) ** 2).sum(axis=0)
            rates += abs(each.coupling) * each.largest * np.abs(each.weights).max() ** 2 * density
        return largest(system.comm, rates)

    def with_physics(self, model: Model, loss: Loss) -> "Wave":
        if model is self.system.problem.model and loss == self.loss:
            return self
        return replace(
            self, system=self.system.at(self.system.problem.with_values(model)), loss=loss
        )

    def shifted(self, shift: Array) -> "Wave":
        """The same values on a mesh that has moved by this much."""
        if not shift.any():
            return self
        system = self.system.on(self.system.space.moved(1 + 0 * shift, shift), self.system.problem)
        return replace(self, system=system, nodes=self.nodes + shift[:, None])

    def with_ceiling(self, ceiling: float) -> "Wave":
        return replace(self, system=self.system.at(replace(self.system.problem, ceiling=ceiling)))

    def times_phase(self, phases: Array) -> "Wave":
        """With each component times exp(i phase), given at the nodes."""
        cosine, sine = (f(phases).repeat(2, axis=0) for f in (np.cos, np.sin))
        return replace(self, phi=cosine * self.phi + sine * times_i(self.phi))


def values_of(system: System, phi: Array) -> Array:
    """A field's channels at the quadrature points."""
    return np.array([system.space.at_points(system.space.expand(row)) for row in phi])


def common_flow(wave: Wave, frame: Frame, allowed: FrameMotions) -> Frame:
    """The flow that would take over all change in the gas's centre and sizes. Collective."""
    comm, centre, axes = wave.system.comm, frame.centre[:, None], len(frame.centre)
    offsets, atoms = wave.system.space.points - centre, wave.atoms.sum(axis=0)
    count = len(allowed.sliding) + len(allowed.stretching)
    motions = (allowed.on_axes(row, axes) for row in np.eye(count))
    velocities = np.array([v[:, None] + rate[:, None] * offsets for v, rate in motions])
    products = total(comm, np.einsum("kan,lan->kl", velocities * atoms, velocities))
    changes = total(comm, allowed.flows(wave.nodes - centre) @ wave.gains.sum(axis=0))
    return Frame(frame.centre, *allowed.on_axes(_fitted(products, changes), axes), 0 * frame.phases)


def acceleration_for(
    wave: Wave, frame: Frame, allowed: FrameMotions, phases: Array
) -> Acceleration:
    """The frame's acceleration with which the field changes least. Collective.

    Args:
        phases: Of shape (count, components): 1 for the components whose phases fall as one.
    """

    def potentials(coordinates: Array) -> Array:
        flows = allowed.flows(coordinates - frame.centre[:, None])
        constants = np.broadcast_to(-phases[..., None], (*phases.shape, coordinates.shape[1]))
        return np.concatenate([constants, flows[:, None] * wave.masses[:, None]])

    comm, at_points = wave.system.comm, potentials(wave.system.space.points)
    products = total(comm, np.einsum("kjn,ljn->kl", at_points * wave.atoms, at_points))
    felt = wave.phi * wave.force
    pushes = total(comm, np.einsum("kjn,jn->k", potentials(wave.nodes), felt[::2] + felt[1::2]))
    amounts = -_fitted(products, pushes)
    motion = allowed.on_axes(amounts[len(phases) :], len(frame.centre))
    return Acceleration(*motion, amounts[: len(phases)] @ phases)


def _fitted(products: Array, wanted: Array) -> Array:
    """The solution of normal equations whose unknowns differ widely in scale."""
    scale = np.sqrt(np.diag(products)) + 1e-300
    return np.linalg.lstsq(products / scale / scale[:, None], wanted / scale, 1e-12)[0] / scale
