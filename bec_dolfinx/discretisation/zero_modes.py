"""Changes of a state that cost no energy: it slides, it turns, or its phase turns."""

from collections.abc import Sequence
from itertools import combinations, combinations_with_replacement, product
from operator import itemgetter

import numpy as np

from bec_dolfinx.arrays import Array, Operator, times_i
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.spectral.field import on_elements
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import inner, total
from bec_dolfinx.physics.properties import properties_of

# Relative to the box, a slope that only rounding makes.
_UNIFORM = 1e-4
# A state is round if a turn changes it by under this part of what it would at the same speed along
# one axis. Less than that could be the doing of a rectangular mesh.
_ROUND = 3e-3
# A component with fewer of the atoms than this has no phase of its own.
_EMPTY = 1e-14
# A turn among the components moves a state if the square of the change is over this.
_MOVES = 1e-9


def zero_modes(system: System, phi: Array) -> list[Array]:
    """The changes of a field that cost no energy, orthonormal. Collective."""
    problem = system.problem
    found = []
    if problem.sliding or problem.turning:
        fields = tuple(map(on_elements, system.fields(phi)))
        found = motions(system, fields, (0,) * len(problem.orders))
    if problem.complex:
        # These come first, since they are exact, and a turn may only repeat one.
        found = [times_i(part) for part in phased_parts(system, phi)] + found
    return orthonormal(system, found)


def phased_parts(system: System, phi: Array) -> list[Array]:
    """The parts of a state that each have a phase of their own. Collective."""
    if system.problem.ties_phases:
        return [phi]
    rows = np.eye(system.problem.energy.components).repeat(1 + system.problem.complex, axis=1)
    parts = (row[:, None] * phi for row in rows)
    return [part for part in parts if inner(system.comm, part, system.mass(part)) > _EMPTY]


def free_turns(
    system: System, phi: Array, hessian: Operator, flat: float, phase: bool = False
) -> list[Array]:
    """The matrices over the channels that turn a stationary state at no cost. Collective.

    The components may have such turns beyond those that leave the model as it is.

    Args:
        flat: A curvature that counts as none.
        phase: Whether the Hessian is that by a real field's imaginary part.
    """
    count = system.problem.energy.components
    units = [np.outer(a, b) for a, b in combinations_with_replacement(np.eye(count), 2)]
    even, odd = [m + m.T for m in units], [m - m.T for m in units if not m.trace()]
    matrices = np.array(even if phase else odd)
    if system.problem.complex:
        turned = [np.kron(m, [[0, -1], [1, 0]]) for m in even]
        matrices = np.array([*turned, *(np.kron(m, np.eye(2)) for m in odd)])
    overlaps = total(system.comm, phi @ system.mass(phi).T)
    sizes, axes = np.linalg.eigh(np.einsum("acd,de,bce->ab", matrices, overlaps, matrices))
    matrices = np.tensordot((axes / np.sqrt(np.abs(sizes) + 1e-300)).T[sizes > _MOVES], matrices, 1)
    images = (total(system.comm, hessian(each @ phi) @ phi.T) for each in matrices)
    curvatures = np.array([np.einsum("acd,cd->a", matrices, image) for image in images])
    values, vectors = np.linalg.eigh(curvatures.reshape(len(matrices), len(matrices)))
    return list(system.comm.bcast(np.tensordot(vectors.T[np.abs(values) < flat], matrices, 1)))


def motions(system: System, fields: Sequence[Field], sector: tuple[int, ...]) -> list[Array]:
    """The nodal values of each slide and turn that lies in a sector. Collective.

    Args:
        sector: For each reduced axis, the change of parity, m or l.
    """
    found = []
    for indices in _axes_of_motions(system.problem, sector):
        slopes = [
            system.interpolate(*(field.slope(index) for field in fields)) for index in indices
        ]
        change, least = slopes[0], _UNIFORM / np.diff(fields[0].box[indices[0]])[0]
        if len(indices) == 2:
            first, second = (system.interpolate(itemgetter(index)) for index in indices)
            pivot = system.problem.pivot
            first, second = first - pivot.real, second - pivot.imag
            change = second * slopes[0] - first * slopes[1]
            if pivot:  # the flow that carries the gas around the axis does not turn with it
                speed = properties_of(system.problem.model).angular_velocity
                gauge = speed * (pivot.real * first + pivot.imag * second)
                change += (
                    gauge * system.problem.channel_masses * times_i(system.interpolate(*fields))
                )
            least = _ROUND * _size(system, second * slopes[0])
        if _size(system, change) > least:
            found.append(change)
    return found


def orthonormal(system: System, vectors: list[Array]) -> list[Array]:
    """By Gram and Schmidt's method, without those that the others already span."""
    comm, found = system.comm, list[Array]()
    for vector in vectors:
        weighted = system.mass(vector)
        rest = vector - sum(inner(comm, weighted, each) * each for each in found)
        size, whole = inner(comm, rest, system.mass(rest)), inner(comm, vector, weighted)
        if size > max(_ROUND**2 * whole, _EMPTY**2):
            found.append(rest / np.sqrt(size))
    return found


def _axes_of_motions(problem: Problem, sector: tuple[int, ...]) -> list[tuple[int, ...]]:
    """One reduced axis for each slide, and two for each turn."""
    axes = problem.symmetry.axes
    slides = [(i,) for i, axis in enumerate(axes) if set(axis.cartesian) <= set(problem.sliding)]
    turns = [
        (i, k)
        for i, k in combinations(range(len(axes)), 2)
        if any(
            sorted(pair) in map(list, problem.turning)
            for pair in product(axes[i].cartesian, axes[k].cartesian)
        )
    ]
    return [
        indices
        for indices in [*slides, *turns]
        if list(map(abs, sector)) == [i in indices and a.half_axis for i, a in enumerate(axes)]
    ]


def _size(system: System, vector: Array) -> float:
    return float(np.sqrt(inner(system.comm, vector, system.volume * vector)))
