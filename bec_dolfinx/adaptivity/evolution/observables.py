"""What is measured of a wave at every step, in the frame of the model."""

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.frame import Frame
from bec_dolfinx.parallel import total
from bec_dolfinx.solvers.wave import Wave

# A component with fewer atoms than this has no size or centre that rounding would leave.
EMPTY = 1e-20

Observables = dict[str, Array]


def observables(wave: Wave, frame: Frame, fast: Array | None, time: float) -> Observables:
    """By name. `populations`, `centres` and `sizes` have a row for each component. Collective.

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
    plane = symmetry.axes[:2]
    if {0, 1} <= set(plane[0].cartesian):
        found["angular_momentum"] = system.problem.winding
    elif symmetry.dim > 1 and not any(a.periodic for a in plane if a.cartesian[0] < 2):
        found["angular_momentum"] = 0.0
        if not any(axis.half_axis for axis in plane):
            x, y = system.space.points[:2]
            carried = total(comm, float(masses @ (x * velocity[1] - y * velocity[0])))
            found["angular_momentum"] = (sum(system.angular_momenta(wave.phi)) + carried) / rows[
                0, 0
            ]
    return {name: np.asarray(value, dtype=float) for name, value in found.items()}


def field_distance(fine: Wave, coarse: Wave) -> float:
    """The L2 norm of the difference, with the phase aligned. Collective."""
    system = fine.system
    other = system.interpolate(*coarse.system.fields(coarse.phi))
    weighted = system.mass(fine.phi)
    real = np.vdot(weighted, other)
    imaginary = np.vdot(weighted[::2], other[1::2]) - np.vdot(weighted[1::2], other[::2])
    angle = np.arctan2(*total(system.comm, np.array([imaginary, real])))
    difference = fine.times_phase(np.full((len(other) // 2, 1), angle)).phi - other
    return max(total(system.comm, float(np.vdot(difference, system.mass(difference)))), 0.0) ** 0.5
