"""Plane waves as first guesses, for components whose currents differ and whose phases are tied."""

import math
from dataclasses import dataclass

import numpy as np

from bec_dolfinx.arrays import Array, Complex
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.planning.plan import Plan

# The wave numbers that are tried along an open axis, and the most waves that become starts.
_TRIALS, _MOST_WAVES = 41, 6


@dataclass(frozen=True, eq=False)
class PlaneWave:
    """An amplitude for each component with atoms, of norm 1, times exp(i wavevector . x)."""

    wavevector: Array
    amplitudes: Complex


def lowest_plane_waves(plan: Plan) -> list[PlaneWave]:
    """The waves in which one atom has the least energy, if the components must share a wave.

    Along an open axis a wave number can relax, so the two that lie farthest apart stand for all.
    A periodic box holds only some waves and keeps each, and interactions may favour any low one.
    """
    model, axes, bounds = plan.problem.model, plan.problem.symmetry.axes, plan.extent.core
    properties, present = properties_of(model), list(model.present)
    if not (properties.current_axes and properties.tying_term):
        return []
    masses, own = np.array(model.all_masses)[present], np.ix_(present, present)
    slopes = np.array([each[own] for each in properties.momentum_matrices(bounds.mean(axis=1))])
    lines = []
    for axis, slope, ends in zip(axes, slopes, bounds, strict=True):
        most, step = masses.max() * np.linalg.norm(slope, 2), math.tau / np.ptp(ends)
        count = math.ceil(most / step) if axis.periodic else _TRIALS // 2 * bool(most)
        lines.append(
            np.arange(-count, count + 1) * (step if axis.periodic else most / (count or 1))
        )
    waves = lattice(lines).T
    kinetic = (waves**2).sum(axis=1)[:, None, None] * np.diag(1 / (2 * masses))
    levels, vectors = np.linalg.eigh(
        kinetic + np.tensordot(waves, slopes, 1) + properties.lone_atom_matrix[own]
    )
    lowest = list(np.argsort(levels[:, 0], kind="stable")[:_MOST_WAVES])
    if not any(axes[a].periodic for a in properties.current_axes):
        lowest = [lowest[0], max(lowest, key=lambda k: np.linalg.norm(waves[k] - waves[lowest[0]]))]
    found = []
    for k in dict.fromkeys(lowest):
        amplitudes = vectors[k, :, 0]
        if not model.exchanges_atoms:
            amplitudes = np.sqrt(np.array(model.shares)[present]) * np.exp(
                1j * np.angle(amplitudes)
            )
        found.append(PlaneWave(waves[k], amplitudes))
    return found
