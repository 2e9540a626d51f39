"""Lower the energy on the unit sphere, to bring a poor guess within reach of Newton's method.

This is a Sobolev-gradient descent, in the metric of the system's preconditioner, with
limited-memory BFGS acceleration. Every step lowers the energy.
"""

import logging
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bec_dolfinx.arrays import Array, Operator
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import inner
from bec_dolfinx.solvers.iterate import Iterate, least_squares_mu, normalised

logger = logging.getLogger(__name__)

# Sees the kinetic energy and the pressure after each step, and may raise to stop the descent.
Guard = Callable[[float, float], None]

_MOST_STEPS = 600
_MEMORY = 5
# The steps after which the metric is fitted to the field again, while the field still moves.
_REFRESH = 12
# The longest step, for a field of norm 1. Longer ones could jump an attractive gas's barrier.
_LONGEST = 0.25
# The part of the promised fall in energy that a step must deliver (Armijo's rule).
_SUFFICIENT = 1e-4
_BACKTRACKS = 8
# The energy is taken to fall by so many times what it has since this part of the steps.
_STILL_TO_FALL, _EARLIER = 4.0, 0.6


def descend(
    system: System,
    phi: Array,
    settled: float,
    guard: Guard | None = None,
    enough: Callable[[float], bool] = lambda energy: False,
    most: int = _MOST_STEPS,
    held: Sequence[Array] = (),
) -> Iterate:
    """Go downhill until a step would be shorter than `settled`. Collective.

    Args:
        enough: Sees the energy before each step, and says whether to stop there.
        held: Orthonormal zero modes. Only the grid's error pushes along one, so no step does.
    """
    comm = system.comm
    phi = normalised(system, phi)
    energies, force = system.energies_and_force(phi)
    energy, (gradient, mu) = sum(energies.values()), _gradient(system, phi, force)
    history: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    anchor, length = None, 1.0
    metric: Operator = np.copy
    pushes = [system.mass(mode) for mode in held]
    gradient = _without(system, gradient, held, pushes)
    for step in range(most):
        if anchor is None or (step % _REFRESH == 0 and system.distance(phi - anchor) > 0.1):
            metric, before, anchor = system.preconditioner(phi, mu), metric, phi
            if metric is not before:
                history.clear()
        direction = -_inverse_hessian(system, metric, history, gradient)
        direction = _without(system, direction, pushes, held)
        normal = system.mass(phi)
        off = system.along_constraints(system.overlaps(direction, normal), phi, normal)
        direction -= system.on_channels(off) * phi
        length = system.distance(direction)
        if length < settled or enough(energy):
            break
        slope = 2 * inner(comm, gradient, direction)
        size = min(1.0, _LONGEST / length)
        for _ in range(_BACKTRACKS):
            trial = normalised(system, phi + size * direction)
            energies, force = system.energies_and_force(trial)
            change = sum(energies.values()) - energy
            if change <= _SUFFICIENT * size * slope < 0:
                break
            size /= 3
        else:
            if not history:
                break
            history.clear()
            continue
        new_gradient, mu = _gradient(system, trial, force)
        new_gradient = _without(system, new_gradient, held, pushes)
        if guard:
            guard(energies["kinetic"], float(mu @ system.values) - energy - change)
        moved, turned = trial - phi, new_gradient - gradient
        if (bend := inner(comm, moved, turned)) > 0:
            history.append((moved, turned, bend))
        phi, gradient, energy = trial, new_gradient, energy + change
    logger.debug("descent: %d unknowns, %d steps, energy %.9g", system.size, step, energy)
    # A direct solver makes no use of the first multiplier's accuracy, but Krylov steps do.
    mu = least_squares_mu(system, phi) if system.direct else mu
    return Iterate(phi, mu, system.problem.atom_factor, drift=length)


def settle(
    system: System,
    phi: Array,
    accuracy: float,
    steps: tuple[int, int] = (20, _MOST_STEPS),
    hopeless: float = np.inf,
    guard: Guard | None = None,
    held: Sequence[Array] = (),
) -> Iterate:
    """Go downhill until the energy has about this accuracy, relative to the kinetic. Collective.

    In a flat valley that comes long before the field is accurate. The square of the `error` that
    comes back is about how far the energy may still fall, in the same measure.

    Args:
        steps: The least and the most that are taken. It takes some to notice a valley.
        hopeless: Stop as soon as the energy is not going to fall under this.
    """
    scale, path = system.kinetic(system.energies(normalised(system, phi))), list[float]()

    def left() -> float:
        return _STILL_TO_FALL * (path[round(_EARLIER * (len(path) - 1))] - path[-1])

    def enough(energy: float) -> bool:
        path.append(energy)
        done = left() < accuracy * scale or energy - left() > hopeless
        return len(path) > steps[0 if done else 1]

    point = descend(system, phi, accuracy / 10, guard, enough, steps[1] + 1, held)
    error = np.sqrt(max(left() / scale, accuracy) if path else accuracy)
    return replace(point, error=error, drift=min(point.drift, np.sqrt(accuracy)))


def _gradient(system: System, phi: Array, force: Array) -> tuple[Array, Array]:
    """Half the energy's gradient along the constraints, and the multipliers that make it so."""
    normal = system.mass(phi)
    mu = system.along_constraints(system.overlaps(force, phi), phi, normal)
    return force - system.on_channels(mu) * normal, mu


def _without(
    system: System, vector: Array, duals: Sequence[Array], modes: Sequence[Array]
) -> Array:
    """The vector less each mode, times its dot product with that mode's dual."""
    for dual, mode in zip(duals, modes, strict=True):
        vector -= inner(system.comm, dual, vector) * mode
    return vector


def _inverse_hessian(
    system: System, metric: Operator, history: deque[tuple[Array, Array, float]], vector: Array
) -> Array:
    """The two-loop recursion of limited-memory BFGS."""
    parts = []
    for moved, turned, bend in reversed(history):
        parts.append(inner(system.comm, moved, vector) / bend)
        vector = vector - parts[-1] * turned
    vector = metric(vector)
    for (moved, turned, bend), part in zip(history, reversed(parts), strict=True):
        vector += (part - inner(system.comm, turned, vector) / bend) * moved
    return vector
