"""Whether a state would lower its energy by losing a symmetry that it was solved in."""

from dataclasses import replace

from bec_dolfinx.adaptivity.solution import DiscreteSolution
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.discretisation.zero_modes import motions, orthonormal
from bec_dolfinx.errors import InputError
from bec_dolfinx.solvers.iterate import Iterate
from bec_dolfinx.solvers.verification import downhill_direction


def breaking_change(
    system: System, solution: DiscreteSolution, flat: float
) -> tuple[int, tuple[Field, ...]] | None:
    """A reduced axis, and a change of norm 1 that is odd along it and leads downhill. Collective.

    A change with a higher m or l, or one that is odd along several axes, has more kinetic energy.
    So if there is none of these, the state is stable against all.

    Args:
        flat: A negative curvature smaller than this is taken for zero.
    """
    problem = system.problem
    point = Iterate(system.take(*solution.fields), solution.multipliers, solution.strength)
    for index, axis in enumerate(problem.symmetry.axes):
        if not axis.half_axis or problem.orders[index]:
            continue
        sector = tuple(int(a == index) for a in range(len(problem.orders)))
        odd = system.at(replace(problem, orders=tuple(map(max, problem.orders, sector))))
        ignored = orthonormal(odd, motions(odd, solution.fields, sector))
        direction = downhill_direction(odd, point, flat, ignored, constrained=False)
        if direction is not None:
            return index, odd.fields(direction / odd.distance(direction))
    return None


def broken_symmetry_error(symmetry: Symmetry, index: int, round_walls: bool = False) -> InputError:
    """For options that force a symmetry which the state would break along a reduced axis."""
    mend = f"leave symmetry out, and give a box or mesh for all {symmetry.dim} axes if you give one"
    if round_walls:
        mend = (
            f"round walls are solved along the radius only, so give them as a {symmetry.dim}d mesh"
        )
    return InputError(
        f"the ground state breaks the {symmetry.name} symmetry along "
        f"{symmetry.axes[index].name}: {mend}"
    )
