"""A gas at rest with vortices put into it."""

import math

import numpy as np

from bec_dolfinx.adaptivity.planning.rotating import GasAtRest
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.discretisation.transfer import transferred
from bec_dolfinx.parallel import total

# That of the polynomial in the phase.
_DEGREE = 4


def with_vortices(system: System, gas: GasAtRest, pattern: list[np.ndarray]) -> Array:
    """The nodal values of a gas at rest, times a vortex at each place. Collective."""
    problem = system.problem
    model, own = problem.model, gas.plan.problem.symmetry
    x, y = system.take(lambda q: q[0], lambda q: q[1])
    sizes = system.take(*(transferred(f, own, problem.symmetry) for f in gas.fields))
    channels, z = [], x + 1j * y
    for j, size, places in zip(model.present, sizes, pattern, strict=True):
        mass, psi = model.all_masses[j], size + 0j
        # The velocity in the rotating frame, as v_x + i v_y, for a positive rotation.
        flow = -1j * mass * abs(model.rotation) * z
        for place in places:
            squared = (x - place.real) ** 2 + (y - place.imag) ** 2 + 2 * gas.core**2 / mass
            psi *= (z - place) / np.sqrt(squared)
            flow += 1j * (z - place) / squared
        psi *= np.exp(1j * _calming_phase(system, z, flow, system.volume * size**2))
        channels += [psi.real, math.copysign(1, model.rotation) * psi.imag]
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
