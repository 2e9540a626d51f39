"""The matrices of an implicit time step, mass + shift * operator, factorised for complex shifts."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from bec_dolfinx.arrays import Array, Complex, Operator
from bec_dolfinx.discretisation.linear import configure_factorisation, from_rows, on_arrays

# Up to this many entries every rank factorises the whole matrix, which saves MUMPS's overhead.
_SMALL = 300_000


def factorised_shifts(space: Any, key: Any, mass: Any, operator: Any, shifts: Complex) -> Operator:
    """`Space.shifted_inverse`, from this rank's rows of the two matrices. Collective."""
    small = len(space.symmetry.axes) == 1 or space.comm.allreduce(operator.nnz) <= _SMALL
    if small:
        return _on_every_rank(space.comm, mass, operator, shifts)
    # PETSc is real. With the sign of the unknown's imaginary part turned, this is symmetric.
    count, shape = mass.shape[0], (mass.shape[0], 2 * len(shifts) * space.size)

    def placed(block: Any, column: int) -> Any:
        columns = space.block_numbers(block.indices, column, 2 * len(shifts) * count)
        return sparse.csr_array((block.data, columns, block.indptr), shape)

    rows = []
    for k, shift in enumerate(shifts):
        real, imaginary = mass + shift.real * operator, shift.imag * operator
        rows.append(placed(real, 2 * k) + placed(imaginary, 2 * k + 1))
        rows.append(placed(imaginary, 2 * k) - placed(real, 2 * k + 1))
    matrix = space.keep(("shifted", key), from_rows(sparse.vstack(rows), space.comm))
    factors = space.keep(("shifted factors", key), PETSc.PC().create(matrix.comm))
    factors.setOperators(matrix)
    configure_factorisation(factors)
    solve = on_arrays(factors.apply, matrix.comm)
    return lambda source: solve(source.ravel()).reshape(source.shape) * np.array([[1.0], [-1.0]])


def _on_every_rank(comm: Any, mass: Any, operator: Any, shifts: Complex) -> Operator:
    first = comm.scan(mass.shape[0]) - mass.shape[0]
    own = slice(first, first + mass.shape[0])
    mass, operator = (sparse.vstack(comm.allgather(rows)).tocsc() for rows in (mass, operator))
    factors = [
        splu(mass + shift * operator, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
        for shift in shifts
    ]

    def solve(source: Array) -> Array:
        whole = np.concatenate(comm.allgather(source), axis=2) if comm.size > 1 else source
        rows = zip(factors, whole[:, 0] + 1j * whole[:, 1], strict=True)
        found = np.array([each.solve(row)[own] for each, row in rows])
        return np.stack([found.real, found.imag], axis=1)

    return solve
