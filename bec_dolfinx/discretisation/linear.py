"""PETSc matrices and solvers, as functions of NumPy arrays."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from petsc4py import PETSc

from bec_dolfinx.arrays import Array, Operator

_PACKAGE = "mumps"
# MUMPS's spare workspace, in percent: pivoting in indefinite matrices outgrows the default.
_WORKSPACE = (14, 200)
# Keeps MUMPS's last front out of ScaLAPACK, which cannot count negative pivots.
_SERIAL_ROOT = (13, 1)
# Where MUMPS reports their number.
_NEGATIVE_PIVOTS = 12


def on_arrays(action: Callable[[PETSc.Vec, PETSc.Vec], Any], comm: PETSc.Comm) -> Operator:
    """Wrap a square operation from one PETSc vector to another."""

    def apply(values: Array) -> Array:
        result = np.empty(len(values))
        sizes = (len(values), PETSc.DECIDE)
        vectors = [
            PETSc.Vec().createWithArray(array, sizes, comm=comm)
            for array in (np.ascontiguousarray(values), result)
        ]
        action(*vectors)
        for vector in vectors:
            vector.destroy()
        return result

    return apply


def as_operator(matrix: PETSc.Mat) -> Operator:
    """A matrix's product."""
    return on_arrays(matrix.mult, matrix.comm)


@cache
def can_pivot() -> bool:
    """Whether PETSc has MUMPS, which alone factorises indefinite matrices and counts pivots."""
    matrix = PETSc.Mat().createAIJ((1, 1), nnz=1, comm=PETSc.COMM_SELF)
    matrix.assemble()
    trial = PETSc.PC().create(PETSc.COMM_SELF)
    trial.setOperators(matrix)
    try:
        _use_mumps(trial)
    except PETSc.Error:
        return False
    finally:
        trial.destroy()
        matrix.destroy()
    return True


def configure_factorisation(preconditioner: PETSc.PC) -> None:
    """Make a preconditioner, whose operators are set, a symmetric sparse factorisation.

    Unless PETSc `can_pivot`, the matrix must be positive definite.
    """
    if can_pivot():
        _use_mumps(preconditioner)
        for control in (_WORKSPACE, _SERIAL_ROOT):
            preconditioner.getFactorMatrix().setMumpsIcntl(*control)
    elif preconditioner.comm.size > 1:
        preconditioner.setType("redundant")  # PETSc's own factorisations are serial
    else:
        preconditioner.setType("lu")


def negative_pivots(factorisation: PETSc.PC) -> int:
    """The number of negative eigenvalues of a matrix that MUMPS has factorised."""
    return int(factorisation.getFactorMatrix().getMumpsInfog(_NEGATIVE_PIVOTS))


def _use_mumps(preconditioner: PETSc.PC) -> None:
    preconditioner.setType("cholesky")
    preconditioner.setFactorSolverType(_PACKAGE)
    preconditioner.setFactorSetUpSolverType()


def from_rows(rows: Any, comm: Any) -> PETSc.Mat:
    """A square PETSc matrix from this rank's rows, a SciPy sparse array with global columns."""
    rows = rows.tocsr()
    sizes = (rows.shape[0], rows.shape[1])
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=comm)


def own_rows(matrix: PETSc.Mat) -> Any:
    """The inverse of `from_rows`. It uses the matrix up."""
    from scipy import sparse

    pointers, columns, values = matrix.getValuesCSR()
    shape = (len(pointers) - 1, matrix.size[1])
    matrix.destroy()
    return sparse.csr_array((values, columns, pointers), shape)


class ArrayAction:
    """A function of arrays, as the context of a PETSc shell matrix or preconditioner."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    def mult(self, _: Any, vector: PETSc.Vec, result: PETSc.Vec) -> None:
        result.array_w[:] = self._operator(vector.array_r)

    apply = mult


def shell_matrix(operator: Operator, own_size: int, comm: Any) -> PETSc.Mat:
    """A square PETSc matrix whose product is a function of this rank's values."""
    sizes = (own_size, PETSc.DECIDE)
    matrix = PETSc.Mat().createPython((sizes, sizes), ArrayAction(operator), comm)
    matrix.setUp()
    return matrix
