"""A term of a 3d gas, averaged over the density rho of its tight axes: e(n rho) for e(n)."""

import math
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.laboratory_units import Laboratory
from bec_dolfinx.physics.terms.kernel import Kernel
from bec_dolfinx.physics.terms.term import Atoms, Expr, Point, Term
from bec_dolfinx.physics.terms.user_term import UserTerm

# A Gauss rule of so many points in rho^(1/4) averages n^(5/3) and n^2 log(n) to twelve digits.
_POINTS, _ROOT = 20, 4


def averaged(term: Term, lab: Laboratory | None, density: Array, shares: Array) -> Term:
    """A local term's average under the same name, given values of rho and their shares of atoms."""
    rule = _gauss_rule(density, shares)

    def energy(at: Point, **coefficients: Expr) -> Expr:
        return sum(w / rho * term.energy(_scaled(at, rho), **coefficients) for rho, w in rule)

    return UserTerm(energy, term.name, tuple(term.coefficients(lab).items()))


def with_frozen_axes(term: Term, atoms: Atoms) -> Term:
    """A term of the 3d gas, as it acts along the axes that are not frozen."""
    if term.linear or term.knows_frozen:
        return term
    if len(set(atoms.frozen)) > 1:
        raise InputError(
            f"the term {term.name} is averaged over one frozen width, and components of unequal "
            "mass have their own: leave frozen out, and solve in 3d"
        )
    frozen = atoms.frozen[0]
    # The squared distance from the middle, in widths, is a chi-squared variable.
    radii, weights = np.polynomial.legendre.leggauss(200)
    radii = 4 * (radii + 1)
    shares = weights * radii ** (len(frozen) - 1) * np.exp(-(radii**2))
    density = math.prod(each / math.pi for each in frozen) ** 0.5 * np.exp(-(radii**2))
    local = averaged(term, None, density, shares / shares.sum())

    def energy(at: Point, **coefficients: Expr) -> Expr:
        # Each convolution is asked for once, since it has a symbol of its own every time.
        @cache
        def convolution(kernel: Kernel, weights: Any) -> Expr:
            return at.convolution(_across_frozen(kernel, frozen), weights)

        own = replace(at, _convolution=lambda kernel, weights: convolution(kernel, tuple(weights)))
        return local.energy(own, **coefficients)

    return replace(local, function=energy)  # type: ignore[call-arg]


@lru_cache(maxsize=64)
def _across_frozen(kernel: Kernel, frozen: tuple[float, ...]) -> Kernel:
    """U's mean over the spectrum of the density along the frozen axes."""
    if kernel.direction:
        raise InputError("only an isotropic kernel is averaged over frozen axes: solve in 3d")
    # Panels that close in on 0 resolve a kernel whose range is far beyond the frozen width.
    nodes, weights = np.polynomial.legendre.leggauss(24)
    edges = np.concatenate([[0], 4.0 ** np.arange(-4, 0), np.arange(1, 9)])
    radii = np.ravel(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2)
    shares = (
        np.outer(np.diff(edges), weights).ravel()
        * radii ** (len(frozen) - 1)
        * np.exp(-(radii**2) / 2)
    )
    angles = np.pi / 2 * (np.arange(count := 1 if len(set(frozen)) == 1 else 32) + 0.5) / count
    squares = np.outer(radii**2, frozen[0] * np.cos(angles) ** 2 + frozen[-1] * np.sin(angles) ** 2)

    def mean(k: Array) -> Array:
        rows = (kernel.parts(np.sqrt(np.add.outer(k**2, row)))[0].mean(axis=-1) for row in squares)
        return np.asarray(
            sum(share * row for share, row in zip(shares, rows, strict=True)) / shares.sum()
        )

    return Kernel(mean)


def _gauss_rule(density: Array, shares: Array) -> list[tuple[float, float]]:
    """A few values of rho and their shares, by Lanczos's method."""
    t, basis = density ** (1 / _ROOT), [np.sqrt(shares)]
    for _ in range(min(_POINTS, len(t)) - 1):
        basis = list(np.linalg.qr(np.array([*basis, t * basis[-1]]).T)[0].T)
    nodes, vectors = np.linalg.eigh((np.array(basis) * t) @ np.array(basis).T)
    return [(float(x**_ROOT), float(w**2)) for x, w in zip(nodes, vectors[0], strict=True)]


def _scaled(at: Point, factor: float) -> Point:
    """The point at a multiple of its density."""
    real, imaginary = (tuple(factor**0.5 * x for x in part) for part in (at.real, at.imaginary))
    densities, gradients = (
        tuple(factor * x for x in part) for part in (at.densities, at.gradients_squared)
    )
    return Point(
        real,
        imaginary,
        densities,
        gradients,
        factor**2 * at.density_gradient_squared,
        factor * at.angular_momentum,
        lambda axis, matrix: factor * at.current(axis, matrix),
        lambda kernel, weights: factor * at.convolution(kernel, weights),
    )
