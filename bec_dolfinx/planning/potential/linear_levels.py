"""Excited states of the 1d problem without interaction, roughly, to start continuation from."""

from dataclasses import dataclass

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.planning.potential.scan import PotentialScan, reach

# Finite-difference points for each node of the state, and beside those.
_PER_NODE, _BASE = 60, 4000
# Higher potentials are as good as a wall, and would only cost the eigenvalues their digits.
_WALL = 1e12


@dataclass(frozen=True, eq=False)
class LinearState:
    """An eigenfunction, sampled; in a harmonic trap, the Hermite function."""

    level: float
    points: Array
    values: Array

    def __call__(self, points: Array) -> Array:
        return np.asarray(np.interp(points[0], self.points, self.values, 0.0, 0.0))


def linear_state(potential: PointFunction, ends: Array, nodes: int, mirrored: bool) -> LinearState:
    """The eigenfunction with this many nodes between two ends.

    Args:
        mirrored: Solve for x > 0 alone, which keeps the parity exact in a deep double well.
    """
    from scipy.linalg import eigh_tridiagonal

    count = _BASE + _PER_NODE * nodes
    low = 0.0 if mirrored else ends[0]
    spacing = (ends[1] - low) / count
    points = low + spacing * (np.arange(count) + 0.5)
    diagonal = np.minimum(potential(points[None]), _WALL) + 1 / spacing**2
    even = mirrored and nodes % 2 == 0
    diagonal[[0, -1]] += np.array([-0.5 if even else 0.5, 0.5]) / spacing**2
    index = nodes // 2 if mirrored else nodes
    levels, vectors = eigh_tridiagonal(
        diagonal, np.full(count - 1, -0.5 / spacing**2), select="i", select_range=(index, index)
    )
    values = vectors[:, 0]
    outermost = values[np.abs(values) > 0.1 * np.abs(values).max()][-1]
    points = np.concatenate([[low], points])
    values = np.concatenate([[values[0] * even], values]) * np.sign(outermost)
    return LinearState(float(levels[0]), points, values)


def excited_level(potential_scan: PotentialScan, nodes: int) -> float:
    """About the eigenvalue with this many nodes, if the potential binds one."""
    well = potential_scan.wells[0]
    ceiling = well.level + 0.999 * (potential_scan.far - well.level)
    level, rise = well.level, well.kinetic * nodes
    while True:
        level = min(level + rise, ceiling)
        (bounds,) = reach(potential_scan, level, (3.0,))
        found = linear_state(potential_scan.potential, bounds[0], nodes, mirrored=False).level
        if found <= level or level == ceiling:
            return min(found, ceiling)
        rise *= 2
