"""Plane waves as first guesses, for components whose currents differ and whose phases are tied."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bec_dolfinx.arrays import Array, Complex
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.planning.plan import Plan
from bec_dolfinx.planning.planner import Planner
from bec_dolfinx.planning.potential.sampling import local_minima

# The wave numbers that are tried along an open axis, and the most waves that become starts.
_TRIALS, _MOST_WAVES = 41, 6


@dataclass(frozen=True, eq=False)
class PlaneWave:
    """An amplitude for each component with atoms, times exp(i wavevector . x)."""

    wavevector: Array
    amplitudes: Complex


class LowestBand:
    """The least energy of one atom against its wave vector, at the middle of a plan's box."""

    def __init__(self, plan: Plan) -> None:
        self._plan, model, bounds = plan, plan.problem.model, plan.extent.core
        properties, present = properties_of(model), list(model.present)
        masses, own = np.array(model.all_masses)[present], np.ix_(present, present)
        self.momenta = np.array([m[own] for m in properties.momentum_matrices(bounds.mean(axis=1))])
        cell, lines = self._cell(), []
        for period, matrix in zip(cell, self.momenta, strict=True):
            most, step = masses.max() * np.linalg.norm(matrix, 2), math.tau / period
            count = math.ceil(most / step) if step else _TRIALS // 2 * bool(most)
            lines.append(np.arange(-count, count + 1) * (step or most / (count or 1)))
        self.waves = lattice(lines).T
        kinetic = (self.waves**2).sum(axis=1)[:, None, None] * np.diag(1 / (2 * masses))
        levels, self._vectors = np.linalg.eigh(
            kinetic + np.tensordot(self.waves, self.momenta, 1) + properties.lone_atom_matrix[own]
        )
        self.levels = levels[:, 0].reshape(list(map(len, lines)))

    @cached_property
    def minima(self) -> list[int]:
        """The indices of the waves at its local minima, the lowest first."""
        return sorted(local_minima(self.levels).tolist(), key=self.levels.ravel().__getitem__)

    def starts(self) -> list[list[PlaneWave]]:
        """Single waves, and sums of those at its minima: stripes, lattices and rings.

        Along an open axis a wave number can relax, so the two farthest apart stand for all. A
        periodic box holds only some waves and keeps each, and interactions may favour any low one.
        """
        first, waves = self.minima[0], self.waves
        last = max(self.minima, key=lambda k: np.linalg.norm(waves[k] - waves[first]))
        singles = [first, last]
        if np.isfinite(self._cell()[self.momenta.any(axis=(1, 2))]).any():
            singles = list(np.argsort(self.levels.ravel(), kind="stable")[:_MOST_WAVES])
        found = [[self._wave(k)] for k in dict.fromkeys(singles)]
        if last != first:
            found += [[self._wave(first), self._wave(last, sign)] for sign in (1, -1)]
        if len(self.minima) > 2 and waves.shape[1] > 1:
            ring = (waves[:, 0] + 1j * waves[:, 1])[self.minima]
            for count in (3, 4, 8):
                aims = ring[0] * np.exp(2j * np.pi * np.arange(count) / count)
                found.append([self._wave(self.minima[np.abs(ring - aim).argmin()]) for aim in aims])
        return found

    def allowed(self, wavevector: Array) -> Array:
        """The nearest one that fits a periodic box."""
        steps = math.tau / self._cell()
        return np.where(
            steps > 0, np.round(wavevector / np.where(steps, steps, 1)) * steps, wavevector
        )

    def _cell(self) -> Array:
        axes, sides = self._plan.problem.symmetry.axes, np.diff(self._plan.extent.core)[:, 0]
        return np.where([axis.periodic for axis in axes], sides, np.inf)

    def _wave(self, index: int, factor: float = 1.0) -> PlaneWave:
        model, amplitudes = self._plan.problem.model, self._vectors[index, :, 0]
        # Around a ring of minima, this gives one component the same phase in every wave.
        largest = np.abs(self._vectors[self.minima[0], :, 0]).round(6).argmax()
        amplitudes = amplitudes * np.exp(-1j * np.angle(amplitudes[largest]))
        if not model.exchanges_atoms:
            sizes = np.sqrt(np.array(model.shares)[list(model.present)])
            amplitudes = sizes * np.exp(1j * np.angle(amplitudes))
        return PlaneWave(self.waves[index], factor * amplitudes)


def wave_starts(planner: Planner) -> list[list[PlaneWave]]:
    """The sums of waves that may lead to the lowest state, if the components must share them."""
    properties = properties_of(planner.model)
    if not (properties.current_axes and properties.tying_term):
        return []
    band = LowestBand(planner.plan())
    found = band.starts()
    if planner.model.exchanges_atoms:
        from bec_dolfinx.planning.starts.internal_states import InternalStates  # slow to load

        # Interactions may favour an internal state that a lone atom would not.
        for each in InternalStates(planner, band.momenta).lowest[:2]:
            speeds = np.einsum("j,ajk,k->a", each.amplitudes.conj(), band.momenta, each.amplitudes)
            found.append([PlaneWave(band.allowed(-speeds.real), each.amplitudes)])
        axis = int(np.abs(band.momenta).sum(axis=(1, 2)).argmax())
        speeds, vectors = np.linalg.eigh(band.momenta[axis])
        waves = [band.allowed(-speed * np.eye(len(band.momenta))[axis]) for speed in speeds]
        for each in InternalStates(planner, band.momenta[[axis]], True).lowest[
            : 2 * (len(waves) > 2)
        ]:
            parts = vectors * (vectors.conj().T @ each.amplitudes)
            found.append(list(map(PlaneWave, waves, parts.T)))
    return found
