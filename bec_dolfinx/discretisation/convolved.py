"""A convolution of a discrete state's density, and how it answers a small change of that state."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from bec_dolfinx.arrays import Array, Operator
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.space import Space
from bec_dolfinx.parallel import total
from bec_dolfinx.physics.convolution import Convolution


class ConvolvedField:
    """One `Convolution` on a space. The methods are collective."""

    def __init__(self, space: Space, convolution: Convolution) -> None:
        self._space, self.convolution = space, convolution

    def source(self, left: Sequence[Array], right: Sequence[Array]) -> Array:
        """The weighted sum of the products of two fields' channels, at the quadrature points."""
        products = zip(self._weights(len(left)), left, right, strict=True)
        return np.asarray(sum(a * b if w == 1 else w * a * b for w, a, b in products))

    def values(self, channels: Sequence[Array], softest: bool) -> Array:
        """U * s from the channels at the quadrature points, or the value of least energy."""
        space, kernel, source = (
            self._space,
            self.convolution.kernel,
            self.source(channels, channels),
        )
        if softest:
            return self.convolution.softest() * source
        # The energy, the residual and the Hessian of one state each ask for it.
        key = ("convolved", self.convolution.symbol.count())
        earlier, last, found = space.shared.get(key, (None, None, None))
        if not space.comm.allreduce(earlier == kernel and np.array_equal(last, source), MPI.LAND):
            found = self._operator((0,) * len(space.symmetry.axes))(source)
            space.shared[key] = (kernel, source, found)
        return found

    def response(self, phi: Array, problem: Problem) -> Operator:
        """Half the second derivative of the term's energy, through the change in U * s.

        Args:
            problem: The one that the change of phi lives on.
        """
        space, factor = self._space, 2 * problem.atom_factor * self.convolution.coupling
        # A vortex's winding cancels in its density, and so does the sign of an odd state.
        own = problem.symmetry.orders(0, problem.odd)
        first, *others = (abs(a - b) for a, b in zip(problem.orders, own, strict=True))
        convolve = self._operator(
            (0 if problem.winding else max(first, problem.kernel_order), *others)
        )
        state = [space.at_points(space.expand(row)) for row in phi]
        pushed = [factor * w * row for w, row in zip(self._weights(len(phi)), state, strict=True)]

        def apply(change: Array) -> Array:
            rows = [space.at_points(space.expand(row)) for row in change.reshape(phi.shape)]
            felt = convolve(self.source(state, rows))
            forces = [space.collect(space.integrate(felt * values)) for values in pushed]
            return np.reshape(forces, change.shape)

        return apply

    def stiffnesses(self, phi: Array, problem: Problem) -> Array:
        """For each reduced axis, about what `response` gives a short wave that runs along it."""
        space, convolution = self._space, self.convolution
        state = [space.at_points(space.expand(row)) for row in phi]
        mean = total(space.comm, float(space.weights @ self.source(state, state) ** 2))
        along = np.array([convolution.along(axis.cartesian[0]) for axis in space.symmetry.axes])
        return np.asarray(2 * problem.atom_factor * convolution.coupling * mean * along)

    def _weights(self, channels: int) -> Array:
        return self.convolution.weights.repeat(channels // len(self.convolution.weights))

    def _operator(self, orders: tuple[int, ...]) -> Operator:
        shared, kernel = self._space.shared, self.convolution.kernel
        key = ("convolution", self.convolution.symbol.count(), orders)
        if key not in shared or shared[key][0] != kernel:
            shared[key] = kernel, self._space.convolution(kernel, orders)
        return shared[key][1]
