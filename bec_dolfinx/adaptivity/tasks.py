"""The discrete solves that refinement repeats."""

from dataclasses import dataclass, replace

import numpy as np

from bec_dolfinx.adaptivity.solution import DiscreteSolution, Stage, Task
from bec_dolfinx.arrays import PointFunction
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import inner
from bec_dolfinx.solvers.descent import descend
from bec_dolfinx.solvers.folds import End, Fold, follow_branch
from bec_dolfinx.solvers.iterate import (
    Iterate,
    SolverFailure,
    distance,
    energy_scale,
    least_squares_mu,
    normalised,
)
from bec_dolfinx.solvers.minimise import NEAR, Request, minimise
from bec_dolfinx.solvers.newton import Method

# The rounding error of an energy, relative to the terms that cancel in it and to its parts.
_CANCELLING, _ROUNDING = np.finfo(float).eps / 2, 16 * np.finfo(float).eps
# How far a solution from another mesh or degree is taken to be from this one's.
_TRANSFER_DRIFT = 1e-4


@dataclass(frozen=True, eq=False)
class Start:
    """Where the first solve starts.

    Attributes:
        field: A function of the reduced coordinates.
        strength: A factor on the atom number at which the gas is surely stable.
        drift: About how far it is from the solution, in the L2 norm.
    """

    field: PointFunction
    strength: float = 1.0
    drift: float = 1.0
    mu: float | None = None


def start_from(solution: DiscreteSolution) -> Start:
    """Continue from a solution on another mesh."""
    return Start(
        solution.field, solution.strength, max(_TRANSFER_DRIFT, solution.drift), solution.mu
    )


def iterate_on(system: System, start: Start) -> Iterate:
    """A start's nodal values on a system."""
    phi = normalised(system, system.take(start.field))
    mu = np.array([start.mu or 0.0])
    if start.mu is None and start.drift < NEAR:
        mu = least_squares_mu(system.at_strength(start.strength), phi)
    return Iterate(phi, mu, start.strength, drift=start.drift)


def ground_task(first: Start, method: Method, fold: Fold | None, tol: float) -> Task:
    """Find the minimiser; on a branch that may end, its fold if that comes first."""

    def task(
        system: System, earlier: DiscreteSolution | None, accuracy: float, stage: Stage
    ) -> DiscreteSolution:
        start = iterate_on(system, start_from(earlier) if earlier else first)
        request = Request(accuracy, method, verify=stage is Stage.ANSWER)
        if fold:
            point, end = follow_branch(system, start, request, fold)
        else:
            try:
                point, end = minimise(system, start, request), End.STATE
            except SolverFailure:
                if stage is not Stage.ROUGH:
                    raise
                # A mesh that is far too coarse can defeat Newton; a descent still guides the next.
                point, end = descend(system, start.phi, NEAR / 10), End.STATE
        moved = distance(system, point.phi - start.phi)
        solution = replace(
            solution_of(system, point), moved=moved, jumped=bool(earlier) and moved > NEAR
        )
        if end is End.STATE:
            return solution
        # The fold must be known well enough to tell on which side of it the coupling lies.
        scale = min(
            point.strength, np.inf if fold and fold.sought else abs(1 - point.strength) / (2 * tol)
        )
        return replace(
            solution,
            values={"strength": point.strength},
            scales={"strength": scale},
            settled=end is End.FOLD,
        )

    return task


def solution_of(system: System, point: Iterate) -> DiscreteSolution:
    """A solution's numbers, with mu and E under error control."""
    system = system.at_strength(point.strength)
    energies = system.energies(point.phi)
    pressure, stiffness, interaction = system.nonlinearity(point.phi)
    values = {"mu": point.mu, "energy": sum(energies.values())}
    cancelling = inner(system.comm, point.phi, system.space.stiffness_diagonal * point.phi)
    return DiscreteSolution(
        fields=system.fields(point.phi),
        mu=point.mu,
        energies=energies,
        kinetic=system.kinetic(energies),
        pressure=pressure,
        stiffness=stiffness,
        interaction=interaction,
        values=values,
        scales={name: energy_scale(system, energies, value) for name, value in values.items()},
        strength=point.strength,
        iteration=point.error,
        drift=point.drift,
        rounding=_CANCELLING * cancelling
        + _ROUNDING * (sum(map(abs, energies.values())) + interaction),
    )
