"""Gauss collocation in time: with s stages it has the order 2 s, and conserves the norm.

The unknowns of a step are the field's rates of change at the stages. They are found by a
simplified Newton iteration, whose matrix holds the kinetic energy and a potential. In the
eigenbasis of the method's own matrix, that takes one complex shift for each stage.

PETSc's TS has these methods too, but with a fixed step and only for assembled Jacobians.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from bec_dolfinx.arrays import Array, Complex, Operator

# An iteration that would need more than this is better served by a shorter step.
_MOST_ITERATIONS = 30
# No smaller error is asked of it.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Collocation:
    """The Butcher tableau on a step of length 1, and what the iteration needs of it.

    Attributes:
        ends: Gives the rates at both ends of the step from those at the stages.
        eigenvalues: Of `matrix`.
        into, out_of: Its eigenvectors' inverse over i, and themselves, on real and imaginary parts.
    """

    times: Array
    weights: Array
    matrix: Array
    ends: Array
    eigenvalues: Complex
    into: Array
    out_of: Array


@dataclass(frozen=True, eq=False)
class Stages:
    """What the iteration found.

    Attributes:
        rates: The field's rates of change at the stages, or None if it gave up.
        contraction: The mean factor by which its changes fell.
        error: About what it left, in the L2 norm.
    """

    rates: Array | None
    contraction: float
    error: float


@cache
def collocation(stages: int) -> Collocation:
    """The method with so many stages."""
    nodes, weights = legendre.leggauss(stages)
    lagrange: Any = np.linalg.inv(legendre.legvander(nodes, stages - 1))
    matrix = legendre.legvander(nodes, stages) @ legendre.legint(lagrange, lbnd=-1) / 2
    ends = legendre.legvander(np.array([-1.0, 1.0]), stages - 1) @ lagrange
    values, vectors = np.linalg.eig(matrix)
    order = np.argsort(np.abs(values.imag), kind="stable")

    def real(matrix: Complex) -> Array:
        return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])

    into, out_of = real(np.linalg.inv(vectors[:, order]) / 1j), real(vectors[:, order])
    return Collocation((nodes + 1) / 2, weights / 2, matrix, ends, values[order], into, out_of)


def combined(matrix: Array, stages: Array) -> Array:
    """A matrix or a vector, times the fields of the stages."""
    return (matrix @ stages.reshape(len(stages), -1)).reshape(*matrix.shape[:-1], *stages.shape[1:])


def solve_stages(
    method: Collocation,
    residual: Callable[[Array, Array], Array],
    inverses: list[Operator],
    distance: Callable[[Array], float],
    phi: Array,
    first: Array,
    length: float,
    accuracy: float,
    reduction: float,
) -> Stages:
    """Solve a step's equations, unless the iteration is too slow. Collective.

    Args:
        residual: H psi - i dpsi/dt in its weak form, from the stages' fields and rates.
        inverses: For each component, about that of mass + i length eigenvalue H.
        first: The residual where no stage differs from `phi`.
        distance: The size of a change in the field.
        accuracy, reduction: What it may leave: as such a size, and relative to its first change.
    """
    stages = len(method.times)
    rates, sizes = np.zeros((stages, *phi.shape)), list[float]()
    while len(sizes) < _MOST_ITERATIONS:
        change = (
            residual(phi + combined(length * method.matrix, rates), rates)
            if sizes
            else first.copy()
        )
        for j, inverse in enumerate(inverses):
            own = change[:, 2 * j : 2 * j + 2]
            modes = inverse((method.into @ own.reshape(2 * stages, -1)).reshape(own.shape))
            own[...] = (method.out_of @ modes.reshape(2 * stages, -1)).reshape(own.shape)
        rates += change
        sizes.append(length * distance(change) / stages**0.5)
        accuracy = max(min(accuracy, reduction * sizes[0]), _ROUNDING)
        # The sizes fall unevenly, as the phase and the density take turns.
        rate = (sizes[-1] / sizes[-3]) ** 0.5 if len(sizes) > 2 else 0.5
        if (error := sizes[-1] * max(rate, 0.1) / (1 - min(rate, 0.9))) <= accuracy:
            contraction = (sizes[-1] / sizes[0]) ** (1 / len(sizes)) if len(sizes) > 1 else 0.0
            return Stages(rates, contraction, error)
        left = _MOST_ITERATIONS - len(sizes)
        if not np.isfinite(rate) or (
            len(sizes) > 4 and sizes[-1] * min(rate, 1) ** (2 * left) > accuracy
        ):
            break
    return Stages(None, 1.0, np.inf)
