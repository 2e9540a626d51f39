"""The dipolar field of a discrete state, and how it answers a small change of that state."""

from mpi4py import MPI

import numpy as np

from bec_dolfinx.arrays import Array, Operator
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.space import Space
from bec_dolfinx.parallel import total
from bec_dolfinx.physics.equation_of_state import softest_anisotropy
from bec_dolfinx.physics.model import Model


class Dipoles:
    """A model's dipoles on a space. The methods are collective.

    Attributes:
        coupling: D.
    """

    def __init__(self, space: Space, model: Model) -> None:
        assert model.dipoles is not None
        self._space, self._direction = space, model.dipoles.direction
        self.coupling = model.dipoles.coefficients(model.lab)["dipolar"]

    def field(self, channels: list[Array], softest: bool) -> Array:
        """U * n from the channels at the quadrature points, or the value of least energy."""
        space, density = self._space, np.asarray(sum(values**2 for values in channels))
        if softest:
            return softest_anisotropy(self.coupling) * density
        # The energy, the residual and the Hessian of one state each ask for it.
        direction, last, found = space.shared.get("dipolar field", (None, None, None))
        same = direction == self._direction and np.array_equal(last, density)
        if not space.comm.allreduce(same, MPI.LAND):
            found = self._operator((0,) * len(space.symmetry.axes))(density)
            space.shared["dipolar field"] = (self._direction, density, found)
        return found

    def response(self, phi: Array, problem: Problem) -> Operator:
        """Half the second derivative of the dipolar energy, through the change in U * n.

        Args:
            problem: That which the change of phi lives on.
        """
        space, weight = self._space, problem.strength * self.coupling
        # A vortex's winding cancels in its density.
        order = 0 if problem.winding else max(problem.orders[0], problem.dipolar_order)
        field = self._operator((order, *problem.orders[1:]))
        state = [space.at_points(space.expand(row)) for row in phi]

        def apply(change: Array) -> Array:
            rows = (space.at_points(space.expand(row)) for row in change.reshape(phi.shape))
            felt = 2 * weight * field(np.asarray(sum(map(np.multiply, state, rows))))
            forces = [space.collect(space.integrate(felt * values)) for values in state]
            return np.reshape(forces, change.shape)

        return apply

    def stiffnesses(self, phi: Array, problem: Problem) -> Array:
        """For each reduced axis, about what `response` gives a wave that runs along it."""
        space = self._space
        density = sum(space.at_points(space.expand(row)) ** 2 for row in phi)
        mean = total(space.comm, float(space.weights @ density**2))
        along = np.array([self._direction[axis.cartesian[0]] for axis in space.symmetry.axes])
        return np.asarray(2 * problem.strength * self.coupling * mean * (3 * along**2 - 1))

    def _operator(self, orders: tuple[int, ...]) -> Operator:
        shared, key = self._space.shared, ("dipolar operator", orders)
        if key not in shared or shared[key][0] != self._direction:
            shared[key] = self._direction, self._space.dipolar_field(self._direction, orders)
        return shared[key][1]
