"""What is measured of a wave at every step, in the frame of the model."""

from dataclasses import replace
from itertools import product

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.frame import Frame
from bec_dolfinx.discretisation.space import Space
from bec_dolfinx.parallel import largest, raise_collectively, total
from bec_dolfinx.planning.measures import Measures
from bec_dolfinx.solvers.wave import Wave, values_of

# A component with fewer atoms than this has no size or centre that rounding would leave.
EMPTY = 1e-20
# The directions for each angle of a radius, in which a measure is tried.
_DIRECTIONS = 3
Observables = dict[str, Array]


def observables(wave: Wave, frame: Frame, fast: Array | None, time: float) -> Observables:
    """By name. `populations`, `centres` and `sizes` have a row for each component. Collective.

    `overlaps` has the real and the imaginary parts of each further component's with the first.
    Args:
        fast: As a start's, for this run and the components with atoms.
    """
    system, atoms = wave.system, wave.atoms
    comm, symmetry = system.comm, system.space.symmetry
    offsets, squared = system.space.powers(frame.centre)
    populations = total(comm, atoms.sum(axis=1))
    first, second = (total(comm, atoms @ moment.T) for moment in (offsets, squared))
    rows = np.vstack([populations.sum(), populations[:, None]])
    means, squares = (
        np.vstack([m.sum(axis=0), m]) / np.maximum(rows, EMPTY) for m in (first, second)
    )
    centres, sizes = np.zeros((2, len(rows), symmetry.dim))
    for a, axis in enumerate(symmetry.axes):
        mean = means[:, a] * (not axis.half_axis)
        centres[:, axis.cartesian] = (frame.centre[a] + mean)[:, None]
        variance = np.maximum(squares[:, a] - mean**2, 0) / len(axis.cartesian)
        sizes[:, axis.cartesian] = np.sqrt(variance)[:, None]

    energy, masses = sum(wave.energies.values()), wave.masses @ atoms
    velocity = frame.velocity[:, None] + frame.rate[:, None] * offsets
    if frame.rate.any() or frame.velocity.any():
        # The frame's own kinetic energy, and its product with the flow through the mesh.
        through = frame.flow(wave.nodes) @ (wave.masses @ wave.gains)
        energy += total(comm, float(masses @ (velocity**2).sum(axis=0) / 2 + through))
    if fast is not None:
        spread = fast * (time / wave.masses[:, None]) ** 2
        sizes = np.sqrt(
            sizes**2 + np.vstack([spread.sum(axis=0), spread]) / np.maximum(rows, EMPTY)
        )
        energy += float((fast / wave.masses[:, None]).sum()) / 2
    found = {"norm": rows[0, 0], "energy": energy, "centre": centres[0], "rms": sizes[0]}
    found |= {"populations": populations, "centres": centres[1:], "sizes": sizes[1:]}
    if len(populations) > 1:
        psi = values_of(system, wave.phi)
        phases = np.outer(wave.masses, frame.flow(system.space.points)) + frame.phases[:, None]
        psi = (psi[::2] + 1j * psi[1::2]) * np.exp(1j * phases)
        overlaps = psi[1:] @ (psi[0].conj() * system.space.weights)
        overlaps *= system.problem.windings[1:] == system.problem.windings[0]
        found["overlaps"] = total(comm, np.array([overlaps.real, overlaps.imag]))
    plane = symmetry.axes[:2]
    if {0, 1} <= set(plane[0].cartesian):
        found["angular_momentum"] = system.problem.windings @ populations / rows[0, 0]
    elif symmetry.dim > 1 and not any(a.periodic for a in plane if a.cartesian[0] < 2):
        found["angular_momentum"] = 0.0
        if not any(axis.half_axis for axis in plane):
            x, y = system.space.points[:2]
            carried = total(comm, float(masses @ (x * velocity[1] - y * velocity[0])))
            found["angular_momentum"] = (sum(system.angular_momenta(wave.phi)) + carried) / rows[
                0, 0
            ]
    return {name: np.asarray(value, dtype=float) for name, value in found.items()}


def differences(fine: Wave, coarse: Wave, measures: Measures) -> Observables:
    """How far two fields are apart, once their phases are aligned. Collective.

    Returns:
        The L2 norm of the "field"; the largest "pointwise" difference, and that of the "density",
        each relative to the peak; and the difference of each "measured" mean.
    """
    system, comm = fine.system, fine.system.comm
    other = system.interpolate(*coarse.system.fields(coarse.phi))
    weighted = system.mass(fine.phi)
    real = np.vdot(weighted, other)
    imaginary = np.vdot(weighted[::2], other[1::2]) - np.vdot(weighted[1::2], other[::2])
    angle = np.arctan2(*total(comm, np.array([imaginary, real])))
    difference = fine.times_phase(np.full((len(other) // 2, 1), angle)).phi - other
    own, others, gaps = (
        np.einsum("cn,cn->n", each, each) for each in (fine.phi, other, difference)
    )
    found = {
        "field": max(total(comm, float(np.vdot(difference, system.mass(difference)))), 0.0) ** 0.5,
        "pointwise": (largest(comm, gaps) / (peak := largest(comm, own))) ** 0.5,
        "density": largest(comm, np.abs(own - others)) / peak,
    }
    if measures:
        atoms = np.array([fine.atoms.sum(axis=0), replace(fine, phi=other).atoms.sum(axis=0)])
        values = raise_collectively(comm, lambda: _orbit_means(measures, system.space))
        means = total(comm, values @ atoms.T) / total(comm, atoms.sum(axis=1))
        found["measured"] = np.abs(means[:, 0] - means[:, 1])
    return {name: np.array(value) for name, value in found.items()}


def _orbit_means(measures: Measures, space: Space) -> Array:
    """Each function's mean over some of the Cartesian points that a quadrature point stands for."""
    choices = []
    for axis in space.symmetry.axes:
        directions = np.random.default_rng(0).normal(size=(_DIRECTIONS**axis.power, axis.power + 1))
        directions = np.abs(directions) / np.linalg.norm(directions, axis=1, keepdims=True)
        signs = list(product((1, -1) if axis.half_axis else (1,), repeat=axis.power + 1))
        choices.append([each * sign for each in directions for sign in signs])
    images, sums = list(product(*choices)), np.zeros((len(measures), space.points.shape[1]))
    points = np.zeros((space.symmetry.dim, sums.shape[1]))
    for image in images if sums.size else ():
        for axis, direction, q in zip(space.symmetry.axes, image, space.points, strict=True):
            points[list(axis.cartesian)] = np.outer(direction, q)
        sums += np.nan_to_num([f.unchecked(points) for f in measures.values()], posinf=0, neginf=0)
    return sums / len(images)
