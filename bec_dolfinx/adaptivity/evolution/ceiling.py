"""Cut a potential off high above the gas, where it would only hold back the time step.

Fast diagonalisation inverts a sum of one-axis potentials. The rest, such as the hill inside a ring
or the corners of a round box, limits the step even where no atom goes. The atoms that do reach the
ceiling count as an error, and raise it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.grid.shifted import separated
from bec_dolfinx.discretisation.grid.space import GridSpace
from bec_dolfinx.parallel import largest, raise_collectively, total
from bec_dolfinx.solvers.wave import Wave

# The heights over the gas's mean potential that are tried, in units of its own energy.
_HEIGHTS = 2.0 ** np.arange(1, 40, 0.5)


def ceiling_error(wave: Wave, scale: float) -> float:
    """The energy of the atoms at the ceiling, over the gas's own. Collective."""
    system = wave.system
    if (ceiling := system.problem.ceiling) == np.inf:
        return 0.0
    values = np.array([system.coefficients[key] for key in system.problem.energy.potentials])
    top = wave.atoms[values >= ceiling - 1e-12 * abs(ceiling)].sum()
    top, mean, norm = total(
        system.comm, np.array([top, np.vdot(wave.atoms, values), wave.atoms.sum()])
    )
    return float(top / norm * max((ceiling - mean / norm) / scale, 1.0))


def ceiling_for(wave: Wave, scale: float, allowed: float) -> float:
    """The lowest whose error is allowed, or infinity if a ceiling would not help. Collective."""
    system, space, problem = wave.system, wave.system.space, wave.system.problem
    if not (isinstance(space, GridSpace) and space.diagonalises and problem.model.has_potential):
        return np.inf
    whole, sample = replace(problem, ceiling=np.inf), partial(space.sample, smooth=True)
    coefficients = raise_collectively(system.comm, lambda: whole.coefficients(sample))
    values: Array = np.array([coefficients[key] for key in problem.energy.potentials])
    atoms = wave.atoms / total(system.comm, wave.atoms.sum())
    levels = total(system.comm, np.vdot(atoms, values)) + scale * _HEIGHTS
    between = np.bincount(np.searchsorted(levels, values.ravel()), atoms.ravel(), len(levels) + 1)
    above = np.cumsum(total(system.comm, between)[::-1])[::-1][1:]
    first = int(np.argmax(np.append(above * _HEIGHTS <= allowed, True)))
    if first >= len(levels):
        return np.inf
    sums = (sum(space.slab.spread(separated(space.slab, v, atoms.sum(axis=0)))) for v in values)
    rest = max(
        largest(system.comm, np.abs(v - np.ravel(s))) for v, s in zip(values, sums, strict=True)
    )
    helps = problem.ceiling < np.inf or rest > 2 * scale * _HEIGHTS[first]
    return float(levels[first]) if helps else np.inf
