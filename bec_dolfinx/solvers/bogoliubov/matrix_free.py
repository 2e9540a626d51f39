"""One sector's lowest modes by a block iteration, where a factorisation would cost too much.

With f = u + v and g = u - v, a mode solves H+ f = omega M g and H- g = omega M f. About a minimiser
both Hessians are positive definite, so in bases that they make orthonormal, each 1 / omega is a
singular value of M. Each step adds the preconditioned residuals to the two bases, and keeps the
last two sets of modes (Bai and Li, 2013). SLEPc's LOBPCG cannot use this form, and takes six
products with the Hessians where this takes one.
"""

import numpy as np

from bec_dolfinx.arrays import Array, Mask, Operator, times_i
from bec_dolfinx.discretisation.grid.banded import chunks
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import total
from bec_dolfinx.solvers.bogoliubov.pencil import (
    Eigenpair,
    Linearisation,
    interleaved,
    rayleigh_ritz,
)
from bec_dolfinx.solvers.factorised_hessian import best_preconditioner
from bec_dolfinx.solvers.iterate import SolverFailure

_MOST_STEPS = 3000
# A frequency's error is taken to be under so many times what its preconditioned residual promises,
# and under so many times its last change.
_RESIDUAL_MARGIN, _CHANGE_MARGIN = 100.0, 10.0
# A change of this part of a frequency is rounding.
_ROUNDING = 1e-13
# The relative error of a frequency that is only needed to be known as too high.
LOOSEST_ACCURACY = 1e-2
# A direction that keeps less than this part of its energy, beside the others, adds nothing.
_INDEPENDENT = 1e-12


def lowest_by_iteration(
    about: Linearisation,
    count: int,
    scale: float,
    accuracy: float,
    guesses: list[Array],
    cut: float = np.inf,
) -> list[Eigenpair]:
    """The `count` lowest modes of a minimiser, starting from guesses at their (u, v). Collective.

    Args:
        cut: Modes above this frequency are left with the error `LOOSEST_ACCURACY`.
    """
    system, count = about.parts[0], count * about.repeats
    pairs = zip(about.hessians(), _preconditioners(about), strict=True)
    f, g = bases = [_Basis(about, hessian, inverse, count) for hessian, inverse in pairs]
    starts = [(u + v, u - v) for guess in guesses for u, v in about.with_repeats(guess)][:count]
    rng = np.random.default_rng(system.comm.rank)
    while len(starts) < count:
        noise = rng.standard_normal(about.phi.shape) * np.sqrt(system.volume)
        starts.append((smooth := f.precondition(f.mass(g.precondition(noise))), smooth))
    for basis, halves in zip(bases, zip(*starts, strict=True), strict=True):
        basis.add(np.array([half.ravel() for half in halves]))

    omega, active = np.full(count, np.inf), np.ones(count, dtype=bool)
    for _ in range(_MOST_STEPS):
        left, values, right = np.linalg.svd(total(system.comm, f.vectors @ g.masses.T))
        left, values, right = system.comm.bcast((left, values, right))
        if len(values) < count or not values[count - 1] > 0:
            raise SolverFailure("the mesh is too coarse for so many modes")
        omega, change = 1 / values[:count], np.abs(omega * values[:count] - 1)
        f.keep(left[:, :count], active)
        g.keep(right[:count].T, active)
        wanted = np.where(omega > cut, max(accuracy, LOOSEST_ACCURACY), accuracy)
        moving = _CHANGE_MARGIN * change > np.maximum(wanted, _CHANGE_MARGIN * _ROUNDING)
        rows, steps, promised = np.flatnonzero(active | moving), [], 0.0
        for own, other in (bases, bases[::-1]):
            residuals = own.images[rows] - omega[rows, None] * other.masses[rows]
            steps.append(np.array([own.precondition(row) for row in residuals]))
            promised += total(system.comm, np.einsum("in,in->i", steps[-1], residuals)) / 2
        active[rows] = moving[rows] | (_RESIDUAL_MARGIN * promised > wanted[rows])
        if not active.any():
            break
        for basis, step in zip(bases, steps, strict=True):
            basis.add(step[active[rows]])
    else:
        raise SolverFailure("the eigensolver did not converge")

    def joined(sums: Array, differences: Array) -> Array:
        both = np.stack([sums + differences, sums - differences], axis=1) / 2
        return np.array([interleaved(each.reshape(2, *about.phi.shape)) for each in both])

    halves = ((f.vectors, g.vectors), (f.images, g.images), (g.masses, f.masses))
    modes, a_modes, b_modes = (joined(first[:count], second[:count]) for first, second in halves)
    return about.without_repeats(rayleigh_ritz(system, modes, a_modes, b_modes, scale))


class _Basis:
    """Rows that one Hessian makes orthonormal, and that are orthogonal to the zero modes.

    Attributes:
        vectors, images, masses: Those rows, and the Hessian and the mass matrix times them.
    """

    def __init__(
        self, about: Linearisation, hessian: Operator, inverse: Operator, count: int
    ) -> None:
        self._system: System = about.parts[0]
        self._hessian, self._inverse, self._shape = hessian, inverse, about.phi.shape
        self._room = np.empty((3, 3 * count, about.phi.size))
        self.vectors, self.images, self.masses = self._room[:, :0]
        shapes = [mode[0].ravel() for mode in about.zero_modes]
        self._zero = np.reshape(shapes, (len(shapes), about.phi.size))
        normals = np.reshape([self.mass(row) for row in self._zero], self._zero.shape)
        sizes = np.diag(self._products(self._zero, normals))
        self._normals, self._modes = normals / sizes[:, None], 0

    def mass(self, row: Array) -> Array:
        return self._system.mass(row.reshape(self._shape)).ravel()

    def precondition(self, force: Array) -> Array:
        force = self._without(force.reshape(1, -1), self._zero, self._normals)
        return self._inverse(force.reshape(self._shape) * self._system.free).ravel()

    def add(self, rows: Array) -> None:
        """Take in what these rows add to the span."""
        free = np.broadcast_to(self._system.free, self._shape).ravel()
        rows = self._without(rows * free, self._normals, self._zero)
        for _ in range(2):  # the second removes the rounding of the first
            rows = self._without(rows, self.images, self.vectors)
        images = np.array([self._hessian(row.reshape(self._shape)).ravel() for row in rows])
        images = self._without(images, self._zero, self._normals)
        products = self._products(rows, images)
        unit = np.where(np.diag(products) != 0, np.abs(np.diag(products)), 1.0) ** -0.5
        energies, axes = self._system.comm.bcast(np.linalg.eigh(unit[:, None] * products * unit))
        if energies[0] < -(_INDEPENDENT**0.5):
            raise SolverFailure(
                "the state is no minimiser, which the modes on so large a mesh need"
            )
        new = energies > _INDEPENDENT
        frame = (unit[:, None] * axes[:, new] / np.sqrt(energies[new])).T
        first, last = len(self.vectors), len(self.vectors) + len(frame)
        self.vectors, self.images, self.masses = self._room[:, :last]
        np.matmul(frame, rows, out=self.vectors[first:])
        np.matmul(frame, images, out=self.images[first:])
        for index in range(first, last):
            self.masses[index] = self.mass(self.vectors[index])

    def keep(self, modes: Array, active: Mask) -> None:
        """Shrink to these sums of the rows, which come first, and the last active ones."""
        last = np.eye(len(modes), self._modes)[:, active[: self._modes]]
        turn, triangle = np.linalg.qr(np.hstack([modes, last]))
        turn = (turn * np.where(np.diag(triangle) < 0, -1, 1)).T
        for some in chunks(self._room.shape[2], 3 * len(modes)):
            self._room[:, : len(turn), some] = turn @ self._room[:, : len(modes), some]
        self.vectors, self.images, self.masses = self._room[:, : len(turn)]
        self._modes = modes.shape[1]

    def _products(self, left: Array, right: Array) -> Array:
        return np.asarray(total(self._system.comm, left @ right.T))

    def _without(self, rows: Array, duals: Array, directions: Array) -> Array:
        """The rows, less their parts along some directions, which `duals` measure."""
        return rows - self._products(rows, duals) @ directions if len(duals) else rows


def _preconditioners(about: Linearisation) -> list[Operator]:
    """For H+ and for H-."""
    system = about.parts[0]
    if not system.problem.complex:
        return [system.preconditioner(about.phi, about.mu, phase=phase) for phase in (False, True)]
    inverse = best_preconditioner(system, about.phi, about.mu)
    return [inverse, lambda vector: -times_i(inverse(times_i(vector)))]
