"""How far a gas has gone toward collapse."""

import numpy as np

from bec_dolfinx.parallel import largest
from bec_dolfinx.solvers.wave import Wave, values_of

# With so many times the atoms, the terms that rule at the highest densities show.
_DENSER = 1e9


def contraction(wave: Wave, energy: float, first_scale: float) -> float:
    """The attraction at the peak over all energy that the gas was given; 0 if it must rebound.

    Nothing but the attraction itself can take this far above 1. Collective.

    Args:
        energy: The gas's, now.
        first_scale: Its own energy at the start.
    """
    system, comm = wave.system, wave.system.comm
    nonlinear = system.problem.energy.nonlinear[:1]
    attraction = largest(comm, -system.at_points(nonlinear, wave.phi)[0])
    if attraction <= 0 or np.any(wave.loss):
        return 0.0
    dense = largest(comm, -system.at_atom_factor(_DENSER).at_points(nonlinear, wave.phi)[0])
    # As a cloud shrinks, its kinetic energy grows as the density to the power 2 / dim.
    if dense < 0.99 * attraction * _DENSER ** (2 / system.space.symmetry.dim):
        return 0.0
    peak = largest(comm, np.sum(values_of(system, wave.phi) ** 2, axis=0))
    return attraction / peak / max(first_scale, abs(energy - wave.energies["potential"]))
