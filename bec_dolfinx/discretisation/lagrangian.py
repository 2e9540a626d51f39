"""Bao and Tang's method in UFL: the weighted energy, its Lagrangian, and their derivatives.

    E(phi) = integral of w e(phi),    e = 1/2 |grad phi|^2 + V phi^2 + kappa/2 phi^4 + ...
    L(phi, mu) = E(phi) - mu (integral of w phi^2 - 1)

The weight w is the volume that a point of the reduced domain stands for, such as 2 pi r. A state
is a zero of L's derivative, which SNES finds. The assembled back end compiles these very forms,
and `bec_dolfinx.forms` hands them to the user.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from bec_dolfinx.physics.energy import ANGULAR_MOMENTUM, DENSITY_GRADIENT, Energy, symbols_in
from bec_dolfinx.physics.terms.term import Expr


@dataclass(frozen=True)
class Lagrangian:
    """The forms of one problem.

    Attributes:
        densities: Each term's part of w e.
        residual: For each unknown, half the derivative of `form`. The channels come first, and
            for those it is the Gross-Pitaevskii equation as it is usually written.
        jacobian: The derivative of each of those by each unknown; None where that is zero.
    """

    densities: list[Expr]
    energy: ufl.Form
    form: ufl.Form
    residual: list[ufl.Form]
    jacobian: list[list[ufl.Form | None]]


def lagrangian(
    energy: Energy,
    phi: Sequence[ufl.Coefficient],
    mu: Sequence[ufl.Coefficient],
    coefficients: Mapping[Expr, Expr],
    weights: Sequence[Sequence[float]],
    values: Any,
    w: Expr,
    dx: ufl.Measure,
) -> Lagrangian:
    """The forms in these functions.

    Args:
        energy: The terms' densities, in symbols for the field and the coefficients.
        phi: The channels: each component's real part, and then any imaginary one.
        mu, weights, values: For each constraint its multiplier, its weight on each channel, and
            its value over the size of the mesh.
    """
    meanings = {**coefficients, **_field_symbols(energy, phi, dx)}
    densities = [w * ufl.replace(density, meanings) for density in energy.densities]

    # For local terms, what is varied is the energy itself.
    form = w * ufl.replace(energy.varied, meanings) * dx
    for k, row in enumerate(weights):
        density = sum(weight * channel**2 for channel, weight in zip(phi, row, strict=True))
        form -= mu[k] * (w * density - values[k]) * dx

    unknowns = [*phi, *mu]
    tests = [ufl.TestFunction(u.ufl_function_space()) for u in unknowns]
    residual = [ufl.derivative(0.5 * form, u, v) for u, v in zip(unknowns, tests, strict=True)]

    def block(i: int, j: int) -> ufl.Form | None:
        first, last = sorted((i, j))
        if last >= len(phi) and not (first < len(phi) and weights[last - len(phi)][first]):
            return None
        trial = ufl.TrialFunction(unknowns[j].ufl_function_space())
        return ufl.derivative(residual[i], unknowns[j], trial)

    indices = range(len(unknowns))
    jacobian = [[block(i, j) for j in indices] for i in indices]
    return Lagrangian(densities, sum(densities) * dx, form, residual, jacobian)


def _angular_momentum(a: Expr, b: Expr, dx: ufl.Measure) -> Expr:
    """a db/dtheta - b da/dtheta, which is the angular momentum of a + i b."""
    x, flow = ufl.SpatialCoordinate(dx.ufl_domain()), a * ufl.grad(b) - b * ufl.grad(a)
    return x[0] * flow[1] - x[1] * flow[0]


def _field_symbols(energy: Energy, phi: Sequence[Expr], dx: ufl.Measure) -> dict[Expr, Expr]:
    """What the symbols for the field and its derivatives stand for."""
    meanings, parts = dict(zip(energy.channels, phi, strict=True)), 1 + energy.complex
    for j, gradient in enumerate(energy.gradients):
        meanings[gradient] = sum(ufl.grad(part) ** 2 for part in phi[parts * j :][:parts])
    meanings[DENSITY_GRADIENT] = ufl.grad(sum(channel**2 for channel in phi)) ** 2
    if energy.complex and ANGULAR_MOMENTUM in symbols_in(energy.total):
        pairs = zip(phi[::2], phi[1::2], strict=True)
        meanings[ANGULAR_MOMENTUM] = sum(_angular_momentum(a, b, dx) for a, b in pairs)
    for current in energy.currents:
        entries = np.ndenumerate(np.array(current.matrix))
        meanings[current.symbol] = sum(
            float(m) * phi[c] * phi[d].dx(current.axis) for (c, d), m in entries
        )
    return meanings
