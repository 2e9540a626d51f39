"""How stiff a gas that is uniform along its periodic axes is against its softest ripple."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from bec_dolfinx.adaptivity.refinement.following import Outcome, solve_to_tolerance
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution, Purpose
from bec_dolfinx.adaptivity.refinement.tasks import Start, iterate_on, solution_of, start_from
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.errors import InputError
from bec_dolfinx.planning.plan import Plan
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.solvers.descent import descend
from bec_dolfinx.solvers.minimise import NEAR
from bec_dolfinx.solvers.newton import DAMPING, Method, newton
from bec_dolfinx.solvers.verification import least_curvature


def uniform_axes(plan: Plan) -> list[int]:
    """The reduced axes that are periodic, and along which nothing varies."""
    axes, flat = plan.problem.symmetry.axes, plan.problem.sliding
    return [a for a, axis in enumerate(axes) if axis.periodic and axis.cartesian[0] in flat]


def softest_ripple(
    plan: Plan, cloud: PointFunction, settings: Settings, workspace: Workspace
) -> Outcome:
    """The uniform state, stable or not, with one value, "stiffness". Collective.

    That is exp(c / e), for the least curvature c of a ripple and the gas's own energy e. Any
    ripple can be slid until it is odd, and then it keeps the norm.

    Args:
        cloud: A first guess on the reduced domain.
    """
    uniform, axes = uniform_axes(plan), plan.problem.symmetry.axes
    if not all(axes[a].half_axis for a in uniform):
        raise InputError(
            "the limit of a uniform gas is found with a mirror along each periodic axis: leave "
            "symmetry out, and give the box as a half-width"
        )
    pairs = zip(axes, plan.problem.orders, strict=True)
    choices = [(0, 1) if axis.half_axis and not own else (own,) for axis, own in pairs]
    sectors = [each for each in product(*choices) if any(each[a] for a in uniform)]

    def guess(coordinates: Array) -> Array:
        return cloud(coordinates * ~np.isin(range(len(axes)), uniform)[:, None])

    method = Method(settings.method, settings.petsc_options)

    def task(
        system: System, earlier: DiscreteSolution | None, accuracy: float, purpose: Purpose
    ) -> DiscreteSolution:
        start = start_from(earlier) if earlier else Start((guess,) * len(system.members.T))
        point = descend(system, iterate_on(system, start).phi, NEAR / 10)
        # Undamped, Newton's method would slide along the very ripple that goes soft.
        point = newton(system, point, accuracy, method, damping=DAMPING)
        state = solution_of(system, point)
        phi, scale, found = point.phi, state.own_energy, []
        for orders in sectors:
            odd = system.at(replace(system.problem, orders=orders))
            curvature, ripple = least_curvature(odd, phi, state.multipliers, accuracy * scale)
            found.append((curvature, odd.fields(ripple)))
        curvature, fields = min(found, key=lambda each: each[0])
        values = {"stiffness": math.exp(np.clip(curvature / scale, -50, 50))}
        iteration = max(state.iteration, accuracy)
        return replace(state, values=values, scales=values, companions=fields, iteration=iteration)

    return solve_to_tolerance(replace(plan, fold=None), plan.mesh_pair, task, settings, workspace)
