"""One sector's lowest modes by SLEPc's LOBPCG, where a factorisation would cost too much.

About a minimiser A is positive definite, so the lowest frequencies are the largest eigenvalues
1 / omega of the definite pencil (B, A), and a block method finds repeated ones too.
"""

from contextlib import ExitStack

import numpy as np
from slepc4py import SLEPc

from bec_dolfinx.arrays import Array, Operator, times_i
from bec_dolfinx.discretisation.linear import ArrayAction, shell_matrix
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import destroy, inner
from bec_dolfinx.solvers.bogoliubov.pencil import (
    Eigenpair,
    Linearisation,
    interleaved,
    rayleigh_ritz,
)
from bec_dolfinx.solvers.factorised_hessian import best_preconditioner
from bec_dolfinx.solvers.iterate import SolverFailure

_MOST_STEPS = 3000


def lowest_by_iteration(
    about: Linearisation,
    count: int,
    scale: float,
    accuracy: float,
    guesses: list[Array],
) -> list[Eigenpair]:
    """The `count` lowest modes of a minimiser, starting from guesses at their (u, v)."""
    system, both = about.parts[0], (2, *about.phi.shape)
    comm = system.comm
    # The unknowns are u + v and u - v, which decouple A, times the root of the nodes' volumes.
    root = np.sqrt(system.volume)
    stiff = about.hessians()
    soft = _preconditioners(about)
    count *= about.repeats
    shapes = [mode[0] for mode in about.zero_modes]
    pairs = [
        (shape, system.mass(shape) / inner(comm, shape, system.mass(shape))) for shape in shapes
    ]

    def project(vector: Array) -> Array:
        for shape, normal in pairs:
            vector = vector - inner(comm, normal, vector) * shape
        return vector

    def project_dual(force: Array) -> Array:
        for shape, normal in pairs:
            force = force - inner(comm, shape, force) * normal
        return force

    def sandwiched(operator: Operator, half: Array) -> Array:
        return project_dual(operator(project(half / root * system.free))) / root

    def times_a(x: Array) -> Array:
        return np.ravel([sandwiched(*pair) for pair in zip(stiff, x.reshape(both), strict=True)])

    def times_minus_b(x: Array) -> Array:
        return -np.ravel([sandwiched(system.mass, half) for half in x.reshape(both)[::-1]])

    def precondition(x: Array) -> Array:
        halves = zip(soft, x.reshape(both), strict=True)
        return np.ravel([project(p(project_dual(half * root))) * root for p, half in halves])

    noise = np.random.default_rng(comm.rank).standard_normal((count, 2 * about.phi.size))
    starts = [
        np.ravel([project(half * system.free) * root for half in (u + v, u - v)])
        for guess in guesses
        for u, v in about.with_repeats(guess)
    ]
    starts = (starts + [precondition(times_minus_b(precondition(row))) for row in noise])[:count]
    found = _lobpcg(system, (times_minus_b, times_a, precondition), starts, accuracy)
    halves = [[project(half / root) for half in x.reshape(both)] for x in found]
    basis = np.array([_interleaved(f, g) for f, g in halves])
    a_basis = np.array([_interleaved(stiff[0](f), stiff[1](g)) for f, g in halves])
    b_basis = np.array([_interleaved(system.mass(g), system.mass(f)) for f, g in halves])
    return about.without_repeats(rayleigh_ritz(system, basis, a_basis, b_basis, scale))


def _preconditioners(about: Linearisation) -> list[Operator]:
    """For H+ and for H-."""
    system = about.parts[0]
    if not system.problem.complex:
        return [system.preconditioner(about.phi, about.mu, phase=phase) for phase in (False, True)]
    inverse = best_preconditioner(system, about.phi, about.mu)
    return [inverse, lambda vector: -times_i(inverse(times_i(vector)))]


def _interleaved(total: Array, difference: Array) -> Array:
    return interleaved(np.array([total + difference, total - difference])) / 2


def _lobpcg(
    system: System,
    operators: tuple[Operator, Operator, Operator],
    starts: list[Array],
    accuracy: float,
) -> list[Array]:
    left, right, precondition = operators
    with ExitStack() as stack:
        matrices = [shell_matrix(each, len(starts[0]), system.comm) for each in (left, right)]
        vectors = [matrices[0].createVecLeft() for _ in starts]
        solver = SLEPc.EPS().create(system.comm)
        stack.callback(destroy, system.comm, solver, *vectors, *matrices)
        for vector, start in zip(vectors, starts, strict=True):
            vector.array[:] = start
        solver.setOperators(*matrices)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setType(SLEPc.EPS.Type.LOBPCG)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        solver.setDimensions(len(starts))
        solver.setLOBPCGBlockSize(len(starts))
        # An eigenvalue's error is the square of its vector's.
        solver.setTolerances(np.sqrt(accuracy), _MOST_STEPS)
        solver.setInitialSpace(vectors)
        solver.getST().setPreconditionerMat(matrices[1])
        krylov = solver.getST().getKSP()
        krylov.setType("preonly")
        krylov.getPC().setType("python")
        krylov.getPC().setPythonContext(ArrayAction(precondition))
        solver.solve()
        if solver.getConverged() < len(starts):
            raise SolverFailure("the eigensolver did not converge")
        for index, vector in enumerate(vectors):
            solver.getEigenvector(index, vector)
        return [np.array(vector.array_r) for vector in vectors]
