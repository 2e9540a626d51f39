"""The part of the energy that is linear in the field's slopes, as in a rotating frame."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl

from bec_dolfinx.arrays import Array, Operator
from bec_dolfinx.discretisation.space import Space
from bec_dolfinx.inputs.pointwise import Values, evaluate
from bec_dolfinx.physics.energy import Energy


@dataclass(frozen=True, eq=False)
class Advection:
    """The energy sum_cd matrix[c, d] phi_c velocity . grad phi_d, of one term.

    Attributes:
        term: The term's place in the energy.
        velocity: Of shape (axes, quadrature points).
        operator: The space's `advection` by that velocity.
    """

    term: int
    matrix: Array
    velocity: Array
    operator: Operator


def around_z(space: Space) -> Array:
    """The velocity (-y, x) at the quadrature points, whose advection is d/dtheta."""
    x, y, *rest = space.points
    return np.array([-y, x, *(0 * z for z in rest)])


def advections(space: Space, energy: Energy, values: Values) -> list[Advection]:
    """The energy's advections that are not zero, given its symbols' values. Collective."""
    if not energy.flows:
        return []
    count, axes = len(space.weights), len(space.symmetry.axes)
    currents = {each.symbol: each for each in energy.currents}
    alike = tuple(map(tuple, np.kron(np.eye(energy.components), [[0, 1], [-1, 0]])))
    velocities: dict[tuple[int, Any], Array] = defaultdict(lambda: np.zeros((axes, count)))
    places = product(range(len(energy.names)), energy.flows)
    for (term, flow), expression in zip(places, energy.flow_weights, strict=True):
        if isinstance(expression, ufl.classes.Zero):
            continue
        (weight,) = evaluate((expression,), values, count)
        if flow in currents:
            velocities[term, currents[flow].matrix][currents[flow].axis] += weight
        else:
            velocities[term, alike] += weight * around_z(space)
    return [
        Advection(term, np.array(matrix), velocity, space.advection(velocity))
        for (term, matrix), velocity in velocities.items()
        if space.comm.allreduce(bool(velocity.any()), MPI.LOR)
    ]
