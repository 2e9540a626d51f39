"""A gas at rest with a flow and vortices put into it."""

import math
from functools import partial

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import amplitude
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.discretisation.transfer import transferred
from bec_dolfinx.parallel import total
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.planning.complex_planner import GasAtRest
from bec_dolfinx.planning.starts.plane_waves import PlaneWave
from bec_dolfinx.planning.starts.vortices import PlanarDensity

# The degree of the polynomial in the phase.
_DEGREE = 4


def with_flow(
    system: System, gas: GasAtRest, clouds: list[PlanarDensity], pattern: list[np.ndarray]
) -> Array:
    """The nodal values of a gas at rest, made to follow the model's flow. Collective.

    Args:
        clouds, pattern: For each component, its planar density and the places of its vortices. Both
            are empty for a gas without vortices.
    """
    problem, axes = system.problem, system.problem.symmetry.axes
    model, own, properties = problem.model, gas.plan.problem.symmetry, properties_of(problem.model)
    nodes = system.interpolate(*(partial(np.take, indices=a, axis=0) for a in range(len(axes))))
    sizes = system.interpolate(*(transferred(f, own, problem.symmetry) for f in gas.fields))
    in_plane = len(axes) > 1 and not (axes[0].periodic or axes[1].periodic)
    drifts, channels = properties.drift(nodes), []
    for c, j in enumerate(model.present):
        mass, psi, atoms = (
            model.all_masses[j],
            sizes[c] * gas.phases[c],
            system.volume * sizes[c] ** 2,
        )
        for a in sorted(properties.current_axes - ({0, 1} if in_plane else set())):
            norm, momentum = total(
                system.comm, np.array([atoms.sum(), mass * atoms @ drifts[j, a]])
            )
            step = math.tau / np.ptp(gas.plan.extent.core[a]) if axes[a].periodic else 0.0
            wavenumber = round(momentum / norm / step) * step if step else momentum / norm
            psi *= np.exp(1j * wavenumber * nodes[a])
        if in_plane:
            z = nodes[0] + 1j * nodes[1]
            # The momentum of the gas at rest against the flow, as p_x + i p_y.
            flow = -mass * (1j * properties.angular_velocity * z + drifts[j, 0] + 1j * drifts[j, 1])
            for place in pattern[c] if pattern else ():
                offset, charge = z - place, clouds[c].charge
                squared = offset.real**2 + offset.imag**2 + 2 * gas.core**2 / mass
                psi *= (offset if charge > 0 else offset.conj()) / np.sqrt(squared)
                flow += charge * 1j * offset / squared
            psi *= np.exp(1j * _calming_phase(system, z, flow, atoms))
        channels += [psi.real, psi.imag]
    return np.array(channels)


def _calming_phase(system: System, z: np.ndarray, flow: np.ndarray, atoms: Array) -> Array:
    """The polynomial whose gradient cancels the most of a flow.

    A cloud that is not round, or lies off the axis, is carried along by such a flow.
    """
    norm, x, y, square = total(
        system.comm, np.array([atoms.sum(), atoms @ z.real, atoms @ z.imag, atoms @ abs(z) ** 2])
    )
    size = math.sqrt(square / norm - (x * x + y * y) / norm**2)
    w = (z - (x + 1j * y) / norm) / size
    # A flow without sources has a harmonic phase, and that of Re f(z) is conj(f'(z)).
    powers = [(unit, n) for n in range(1, _DEGREE + 1) for unit in (1, 1j)]
    flows = np.array([np.conj(unit * n * w ** (n - 1)) / size for unit, n in powers])
    matrix = total(system.comm, ((flows * atoms) @ np.vstack([flows, flow]).conj().T).real)
    factors = np.linalg.lstsq(matrix[:, :-1], -matrix[:, -1])[0]
    return np.asarray(factors @ [(unit * w**n).real for unit, n in powers])


def as_plane_waves(system: System, gas: GasAtRest, waves: list[PlaneWave]) -> Array:
    """The nodal values of a gas's total density, with its atoms in a sum of waves. Collective."""
    symmetry = system.problem.symmetry
    size = system.interpolate(
        transferred(amplitude(gas.fields), gas.plan.problem.symmetry, symmetry)
    )
    phases = system.interpolate(*(lambda q, w=w: w.wavevector @ symmetry.lift(q) for w in waves))
    psi = size * (np.array([wave.amplitudes for wave in waves]).T @ np.exp(1j * phases))
    return np.array([part for row in psi for part in (row.real, row.imag)])
