"""The spin matrices, for the components m = f, ..., -f. Two components have f = 1/2."""

from collections.abc import Sequence
from itertools import combinations

from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.terms.term import Atoms, Expr, Point

Matrix = Sequence[Sequence[complex]]


def projections(count: int) -> list[float]:
    """Each component's m."""
    return [(count - 1) / 2 - j for j in range(count)]


def spin_matrix(axis: str, count: int) -> Matrix:
    """F_x, F_y or F_z."""
    f, m, rows = (count - 1) / 2, projections(count), range(count)
    if axis == "z":
        return [[m[j] * (j == k) for k in rows] for j in rows]
    up = [[(f * (f + 1) - m[j] * m[k]) ** 0.5 / 2 if k == j + 1 else 0 for k in rows] for j in rows]
    phase = 1 if axis == "x" else -1j
    return [[phase * up[j][k] + up[k][j] / phase for k in rows] for j in rows]


def spin_density(at: Point, axis: str) -> Expr:
    """conj(psi) F psi, along "x", "y" or "z"."""
    matrix, a, b = spin_matrix(axis, len(at.densities)), at.real, at.imaginary
    found = sum(matrix[j][j].real * n for j, n in enumerate(at.densities))
    for j, k in combinations(range(len(a)), 2):
        if entry := 2 * matrix[j][k]:
            found += entry.real * (a[j] * a[k] + b[j] * b[k])
            found -= entry.imag * (a[j] * b[k] - b[j] * a[k])
    return found


def require_spin(what: str, atoms: Atoms) -> None:
    """Refuse components that are not the states of one spin."""
    if not atoms.levels and (count := len(atoms.masses)) != 2:
        raise InputError(
            f"{what} two components or the states of a spin, and this gas has {count}: give spin, "
            "or three couplings or scattering lengths"
        )
