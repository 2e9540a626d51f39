"""A preconditioner for a lattice of vortices: the factors of its Hessian.

A lattice has two soft modes for each vortex. A preconditioner that knows only the density leaves
them to the iteration, which then takes hundreds of steps.
"""

from petsc4py import PETSc

from bec_dolfinx.arrays import Array, Operator
from bec_dolfinx.discretisation.linear import configure_factorisation, negative_pivots, on_arrays
from bec_dolfinx.discretisation.system import System

# Relative to the kinetic energy, the shifts that are tried to make the Hessian positive definite.
_SHIFTS = (3e-3, 5e-2)
# The factors serve until the field has moved this far.
_STILL_FITS = 0.04
# The most unknowns, at about 3 kB each.
_LARGEST = 600_000
# MUMPS's approximate minimum degree ordering, which here halves the time.
_ORDERING = (7, 0)


def best_preconditioner(system: System, phi: Array, mu: Array) -> Operator:
    """The factors where they pay, and else the system's own preconditioner. Collective."""
    space, key = system.space, "factorised Hessian"
    if system.problem.complex and system.factorisable and len(phi) * system.size <= _LARGEST:
        problem, last, inverse = space.shared.get(key, (None, None, None))
        alike = problem and problem.orders == system.problem.orders
        if not alike or system.distance(phi - last) > _STILL_FITS:
            inverse = _factorised(system, phi, mu, key)
            space.shared[key] = (system.problem, phi.copy(), inverse)
        if inverse:
            return inverse
    return system.preconditioner(phi, mu)


def _factorised(system: System, phi: Array, mu: Array, key: str) -> Operator | None:
    """None if the Hessian is far from positive definite, as attraction makes it."""
    kinetic = system.kinetic(system.energies(phi))
    for shift in _SHIFTS:
        bordered = system.jacobian(phi, system.lowered(mu, shift * kinetic))
        rows = PETSc.IS().createStride(phi.size, bordered.getOwnershipRange()[0], 1, bordered.comm)
        matrix = system.space.keep((key, "matrix"), bordered.createSubMatrix(rows, rows))
        rows.destroy()
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        factors = system.space.keep(key, PETSc.PC().create(matrix.comm))
        factors.setOperators(matrix)
        configure_factorisation(factors)
        factors.getFactorMatrix().setMumpsIcntl(*_ORDERING)
        factors.setUp()
        if not factors.getFailedReason() and not negative_pivots(factors):
            solve = on_arrays(factors.apply, matrix.comm)
            return lambda vector: solve((vector * system.free).ravel()).reshape(vector.shape)
    return None
