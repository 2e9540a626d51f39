"""One sector's lowest modes by SLEPc's Krylov-Schur method on a factorised pencil.

The number of negative pivots of A - s B counts the modes under s, those of negative energy and
the complex pairs. So none of them can be missed, however far from the shift, nor a repeated one.
"""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from slepc4py import SLEPc

from bec_dolfinx.arrays import Array, Operator
from bec_dolfinx.discretisation.linear import (
    as_operator,
    configure_factorisation,
    from_rows,
    negative_pivots,
    on_arrays,
    own_rows,
    shell_matrix,
)
from bec_dolfinx.parallel import destroy, total
from bec_dolfinx.solvers.bogoliubov.pencil import (
    SIGNS,
    Eigenpair,
    Linearisation,
    interleaved,
    rayleigh_ritz,
)
from bec_dolfinx.solvers.iterate import SolverFailure

# The shift, in units of the frequency scale; no simple ratio, so that it meets no mode.
_SHIFT = 0.3717
# The Rayleigh-Ritz step squares this error in the vectors.
_VECTOR_TOL = 1e-9
_MOST_TRIES = 8
# How far above the last wanted mode the count is made, relative to that mode or the scale.
_ABOVE = 1e-4


def lowest_by_factorisation(
    about: Linearisation, count: int, scale: float, both: bool
) -> list[Eigenpair]:
    """Eigenpairs that include the `count` lowest modes and all unstable ones. Collective.

    Args:
        scale: About the lowest frequency.
        both: Find as many of negative norm too: about a vortex, they are the modes of -m.
    """
    with ExitStack() as stack:
        pencil = _Pencil(about, stack)
        shift = _SHIFT * scale
        solve, below = pencil.factorise(shift)
        vectors: list[Array] = []
        wanted, seed = 2 * (count + below) + both, 0
        for seed in range(_MOST_TRIES):
            wanted = min(wanted, pencil.freedoms - 2)
            if wanted < 1:
                raise SolverFailure("the mesh is too coarse for so many modes")
            vectors += pencil.nearest(solve, wanted, seed)
            basis = np.array(vectors)
            a, b = (np.array([times(row) for row in basis]) for times in (pencil.a, pencil.b))
            pairs = rayleigh_ritz(about.state, basis, a, b, scale)
            enough = [_complete(pencil, pairs, s, count, scale) for s in (1, -1)[: 1 + both]]
            if all(enough):
                return pairs
            wanted += 2 + wanted // 2
    raise SolverFailure(f"the eigensolver missed some modes in {seed + 1} tries")


def _complete(
    pencil: "_Pencil", pairs: list[Eigenpair], sign: int, count: int, scale: float
) -> bool:
    levels = sorted(sign * pair.value.real for pair in pairs if pair.sign == sign)
    if len(levels) < count:
        return False
    last = max(levels[count - 1], 0.0)
    cut = sign * (last + _ABOVE * max(last, scale))
    counted = sum(pair.sign == 0 or (pair.value.real - cut) * pair.sign < 0 for pair in pairs)
    return pencil.factorise(cut, keep=False)[1] == counted


class _Pencil:
    """A and B with u and v interleaved, and the constraints that take out the zero modes."""

    def __init__(self, about: Linearisation, stack: ExitStack) -> None:
        state = about.state
        self._comm, self._stack = state.comm, stack
        whole = state.at(replace(state.problem, orders=(0,) * len(state.problem.orders), winding=0))
        mixing, count = np.subtract(*about.local(whole)) / 2, len(about.phi)
        own, units = [np.add(*about.local(part)) / 2 for part in about.parts], np.eye(count)
        mass = whole.matrix(np.ones_like(mixing[0, 0]), None)
        a: Any = 0
        b = _spread(mass, np.kron([[1, 0], [0, -1]], units))
        for j, k in np.ndindex(count, count):
            block = np.outer(units[j], units[k])
            a = a + _spread(whole.matrix(mixing[j, k], None), np.kron([[0, 1], [1, 0]], block))
            for corner, part, local in zip(np.eye(2), about.parts, own, strict=True):
                matrix = part.matrix(local[j, k], j if j == k else None)
                a = a + _spread(matrix, np.kron(np.diag(corner), block))

        self._free = interleaved(
            np.array([np.broadcast_to(part.free, about.phi.shape) for part in about.parts])
        )
        rows = [
            interleaved(about.mass(mode) * signs)
            for mode in about.zero_modes
            for signs in (1, SIGNS)
        ]
        self._constraints = np.reshape(rows, (len(rows), len(self._free)))
        self.freedoms = round(total(self._comm, float(self._free.sum()))) - len(self._constraints)
        # Held rows get their place on the diagonal now, since making it later is slow.
        first = sum(self._comm.allgather(len(self._free))[: self._comm.rank])
        a = a + sparse.diags_array(1 - self._free, offsets=first, shape=a.shape)
        self._a, self._b = (self._owned(from_rows(rows, self._comm)) for rows in (a, b))
        mask = self._owned(self._a.createVecLeft())
        mask.array[:] = self._free
        for matrix in (self._a, self._b):
            matrix.diagonalScale(mask, mask)
        mask.array[:] = 1 - self._free
        self._a.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self._a.setDiagonal(mask, PETSc.InsertMode.ADD_VALUES)
        self.a, self.b = as_operator(self._a), as_operator(self._b)

    def factorise(self, shift: float, keep: bool = True) -> tuple[Operator, int]:
        """The inverse of A - shift B on the constraints, and its number of negative directions."""
        with ExitStack() as scope:
            matrix = self._a.copy()
            inverse = PETSc.PC().create(matrix.comm)
            scope.callback(destroy, self._comm, inverse, matrix)
            matrix.axpy(-shift, self._b, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            inverse.setOperators(matrix)
            configure_factorisation(inverse)
            inverse.setUp()
            if inverse.getFailedReason():
                raise SolverFailure("the Bogoliubov matrix could not be factorised")
            negative = negative_pivots(inverse)
            apply, rows = on_arrays(inverse.apply, matrix.comm), self._constraints
            images = np.array([apply(row) for row in rows]).reshape(rows.shape)
            schur = total(self._comm, rows @ images.T)
            negative -= int((np.linalg.eigvalsh(schur) < 0).sum())
            if keep:
                self._stack.push(scope.pop_all())

        def solve(vector: Array) -> Array:
            result = apply(vector)
            if len(rows):
                result -= np.linalg.solve(schur, total(self._comm, rows @ result)) @ images
            return result

        return solve, negative

    def nearest(self, solve: Operator, count: int, seed: int) -> list[Array]:
        """Real vectors that span the eigenvectors nearest to the factorised shift."""

        def step(vector: Array) -> Array:
            return solve(self.b(vector))

        operator = self._owned(shell_matrix(step, len(self._free), self._comm))
        real, imaginary = (self._owned(vector) for vector in operator.createVecs())
        noise = np.random.default_rng([seed, self._comm.rank]).standard_normal(len(self._free))
        real.array[:] = step(noise * self._free)
        solver = self._owned(SLEPc.EPS().create(self._comm))
        solver.setOperators(operator)
        solver.setDimensions(count, room := min(2 * count + 8, self.freedoms))
        solver.setTolerances(_VECTOR_TOL, 500)
        solver.setFromOptions()
        # The operator is not symmetric, whatever the options say.
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        solver.setTolerances(_VECTOR_TOL)
        solver.setInitialSpace([real])
        solver.solve()
        vectors = []
        for index in range(min(solver.getConverged(), room)):
            value = solver.getEigenpair(index, real, imaginary)
            vectors += [
                np.array(part.array_r) for part in (real, imaginary)[: 1 + (value.imag != 0)]
            ]
        if not (vectors and np.isfinite(total(self._comm, np.sum(vectors)))):
            raise SolverFailure("SLEPc found no eigenvectors")
        return vectors

    def _owned(self, item: Any) -> Any:
        self._stack.callback(destroy, self._comm, item)
        return item


def _spread(matrix: PETSc.Mat, pattern: Any) -> Any:
    """This rank's rows of a matrix, with each entry replaced by a multiple of a pattern."""
    return sparse.kron(own_rows(matrix), sparse.csr_array(np.array(pattern, dtype=float)), "csr")
