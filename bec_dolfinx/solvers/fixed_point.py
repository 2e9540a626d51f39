"""The solvers of a self-consistent loop: a step of mixing, and the root of a cheap function."""

import math
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.parallel import total


def anderson_step(history: list[tuple[Array, Array]], weights: Array, comm: MPI.Comm) -> Array:
    """Anderson's step, from the last unknowns and their residuals."""
    residual = history[-1][1]
    if len(history) == 1:
        return residual
    moves, changes = (np.diff(each, axis=0) for each in zip(*history, strict=True))
    products = total(comm, np.vstack([changes, residual]) * weights @ changes.T)
    sizes = np.sqrt(products.diagonal()) + 1e-300
    parts = np.linalg.lstsq(products[:-1] / np.outer(sizes, sizes), products[-1] / sizes, 1e-10)[0]
    return residual - parts / sizes @ (moves + changes)


def rising_root(rising: Callable[[float], float], x: float, step: float, accuracy: float) -> float:
    """Where a rising function is 0, by regula falsi in Anderson and Bjorck's form."""
    a, first = x, rising(x)
    b = a - math.copysign(step, first)
    while (second := rising(b)) * first > 0:
        a, first, b, step = b, second, b - math.copysign(2 * step, first), 2 * step
    while abs(b - a) > accuracy and second:
        third = rising(c := b - second * (b - a) / (second - first))
        if third * second < 0:
            a, first = b, second
        else:
            first *= 1 - third / second if abs(third) < abs(second) else 0.5
        b, second = c, third
    return b
