"""The vertical line about which a rotating gas can turn at no cost.

In the rotating frame an atom moves as a charge in a magnetic field, in the centrifuged trap. If
that is round about any line, a state can turn about it, with a change of gauge. A round harmonic
trap that misses the axis of rotation is the usual case.
"""

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.one_component import widest_gases
from bec_dolfinx.planning.potential.sampling import lone_atom_potential

# The samples, the step of their differences over the cloud's size, and the misfit that is rounding.
_SAMPLES, _STEP, _ROUND = 200, 1e-5, 1e-8


def pivot_of(centrifuged: Model, bounds: Array) -> complex | None:
    """The x + i y of a vertical line about which the potential is round, or None.

    The potential is sampled within Cartesian bounds.
    """
    points = np.random.default_rng(0).uniform(bounds[:, 0], bounds[:, 1], (_SAMPLES, len(bounds))).T
    steps = _STEP * np.diff(bounds).max() * np.eye(len(bounds))[:2, :, None]
    places = points[0] + 1j * points[1]
    potentials = [lone_atom_potential(gas) for gas in widest_gases(centrifuged)]
    x, y = (np.hstack([v(points + s) - v(points - s) for v in potentials]) for s in steps)
    if not np.isfinite(x + y).all():
        return None
    # Each force points along the line from the pivot.
    torques = np.tile(places.real, len(potentials)) * y - np.tile(places.imag, len(potentials)) * x
    pivot = complex(*np.linalg.lstsq(np.column_stack([y, -x]), torques)[0])
    turned = pivot + (places - pivot) * np.exp(1j * np.arange(_SAMPLES))
    images = np.vstack([turned.real, turned.imag, points[2:]])
    same = (np.ptp(v(images) - v(points)) <= _ROUND * np.ptp(v(points)) for v in potentials)
    return pivot if all(same) else None
