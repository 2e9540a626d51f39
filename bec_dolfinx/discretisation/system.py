"""The discrete Lagrangian of any problem on any space. No solver knows more of either."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
from petsc4py import PETSc

from bec_dolfinx.arrays import Array, Operator, PointFunction
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.linear import can_pivot, from_rows, own_rows
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.space import Space
from bec_dolfinx.errors import InputError
from bec_dolfinx.parallel import everywhere, inner, total
from bec_dolfinx.physics.pointwise import evaluate
from bec_dolfinx.physics.terms.term import Expr

# A preconditioner serves until the field has moved this far from the one that it was fitted to.
_STILL_FITS = 0.03
# Relative to the box: the step of a central difference, and a slope that only rounding makes.
_STEP, _UNIFORM = 1e-6, 1e-4


class System:
    """A problem on a space, evaluated point by point without a matrix. Its methods are collective.

    The field `phi` has one row of this rank's nodal values for each channel, and is zero wherever
    `free` is. `mu` has one multiplier for each constraint. A system never changes.

    Attributes:
        members: Of shape (constraints, channels): 1 where a constraint holds a channel.
        norms: What each constraint holds its channels at.
        holds_mu: Whether the multipliers follow this rank's values in the bordered system.
    """

    def __init__(self, space: Space, problem: Problem) -> None:
        self.space, self.comm, self.size, self.volume = space, space.comm, space.size, space.volume
        self.holds_mu = self.comm.rank == self.comm.size - 1
        self._pose(problem, None)

    def at(self, problem: Problem) -> Self:
        """The system of another problem with the same symmetry. It shares this one's set-up."""
        if problem is self.problem:
            return self
        other = copy.copy(self)
        other._pose(problem, self.problem)
        return other

    def at_strength(self, strength: float) -> Self:
        """The same for another atom number."""
        same = strength == self.problem.strength
        return self if same else self.at(replace(self.problem, strength=strength))

    @property
    def direct(self) -> bool:
        """Whether to factorise the bordered matrix, rather than iterate."""
        return self.space.direct and can_pivot()

    @property
    def factorisable(self) -> bool:
        """Whether a sparse factorisation is available and affordable at all."""
        return self.space.factorisable and can_pivot()

    def take(self, *sources: PointFunction) -> Array:
        """The nodal values of functions of the reduced coordinates, one for each channel."""
        return np.array([self.space.take(source) for source in sources]) * self.free

    def fields(self, phi: Array) -> tuple[Field, ...]:
        """The field of each channel."""
        return tuple(self.space.field(self.space.expand(row)) for row in phi)

    def overlaps(self, left: Array, right: Array) -> Array:
        """For each constraint, the dot product of its channels of two fields."""
        return np.asarray(total(self.comm, self.members @ np.einsum("cn,cn->c", left, right)))

    def on_channels(self, values: Array) -> Array:
        """One value for each constraint, shaped to multiply a field."""
        return np.asarray(values @ self.members)[:, None]

    def at_points(self, expressions: tuple[Expr, ...], phi: Array) -> list[Array]:
        """Expressions of the energy at the quadrature points, with the gradients left out."""
        channels = [self.space.at_points(self.space.expand(row)) for row in phi]
        values = self.problem.values(self.coefficients, self.barrier, channels)
        return evaluate(expressions, values, len(self.space.weights))

    def energies(self, phi: Array) -> dict[str, float]:
        """The integral of each term."""
        energy, space = self.problem.energy, self.space
        parts = np.array([space.weights @ e for e in self.at_points(energy.densities, phi)])
        parts += self._gradient_weights @ [
            row @ space.apply(row, None) for row in map(space.expand, phi)
        ]
        return dict(zip(energy.names, map(float, total(self.comm, parts)), strict=True))

    def kinetic(self, energies: dict[str, float]) -> float:
        """The kinetic energy as a scale, which is positive even for a uniform gas."""
        return energies["kinetic"] + self.space.least_kinetic

    def nonlinearity(self, phi: Array) -> tuple[float, float, float]:
        """The integrals of the pressure, the stiffness and the stiffness's size; see `Energy`.

        For a cubic term, the first two are the interaction energy.
        """
        pressure, stiffness = self.at_points(self.problem.energy.nonlinear[1:], phi)
        sums = total(
            self.comm,
            np.array([self.space.weights @ v for v in (pressure, stiffness, abs(stiffness))]),
        )
        return float(sums[0]), float(sums[1]), float(sums[2])

    def mass(self, vector: Array) -> Array:
        """The mass matrix times a field, or times one channel."""
        return self._by_channel(lambda _, u: self.space.integrate(self.space.at_points(u)), vector)

    def residual(self, phi: Array, mu: Array) -> tuple[Array, Array]:
        """Half the Lagrangian's derivatives by phi and by mu."""
        space, forces = self.space, self.at_points(self.problem.energy.forces, phi)
        normal = self.mass(phi)
        by_phi = self._by_channel(
            lambda c, u: self._stiffness[c] * space.apply(u, None) + space.integrate(forces[c]), phi
        )
        by_phi -= self.on_channels(mu) * normal
        return by_phi, (self.norms - self.overlaps(phi, normal)) / 2

    def hessian(self, phi: Array, mu: Array) -> Operator:
        """Half the Lagrangian's second derivative by phi."""
        local, space = self._curvatures(phi, mu), self.space
        own = [self.operator(row[c], c) for c, row in enumerate(local)]

        def apply(vector: Array) -> Array:
            if len(own) == 1:
                return own[0](vector)
            values = [space.at_points(space.expand(row)) for row in vector]
            mixed = [
                sum(h * values[d] for d, h in enumerate(row) if d != c)
                for c, row in enumerate(local)
            ]
            coupled = self._by_channel(lambda c, _: space.integrate(np.asarray(mixed[c])), vector)
            return coupled + np.array([times(row) for times, row in zip(own, vector, strict=True)])

        return apply

    def jacobian(self, phi: Array, mu: Array) -> PETSc.Mat:
        """The bordered Jacobian. It belongs to the space, and is the same object every time."""
        from scipy import sparse

        local, count = self._curvatures(phi, mu), phi.shape[1]
        extra = len(self.norms) * self.holds_mu
        shape = (count, len(phi) * self.size + len(self.norms))
        border = -(self.members[:, :, None] * self.mass(phi)).reshape(len(self.norms), phi.size)
        blocks = []
        for c, row in enumerate(local):
            blocks.append(
                sparse.hstack(
                    [
                        sparse.csr_array((count, len(phi) * self.size)),
                        sparse.csr_array(border[:, c * count : (c + 1) * count].T),
                    ]
                )
            )
            for d, values in enumerate(row):
                matrix = self.space.matrix(values, self._stiffness[c] * (c == d))
                part = own_rows(self.space.restricted(matrix, self.free, held=float(c == d)))
                columns = self.space.block_numbers(part.indices, d, phi.size + extra)
                blocks[-1] += sparse.csr_array((part.data, columns, part.indptr), shape)
        if (parts := self.comm.gather(border, root=self.comm.size - 1)) is not None:
            blocks.append(sparse.csr_array(np.hstack([*parts, np.zeros((extra, extra))])))
        return self._lasting(from_rows(sparse.vstack(blocks), self.comm))

    def operator(self, local: Array, channel: int = 0) -> Operator:
        """A channel's gradient term plus values at the quadrature points."""
        stiffness = self._stiffness[channel]
        weighted = self.space.weights * (local / stiffness)

        def times(_: int, vector: Array) -> Array:
            result = self.space.apply(vector, weighted)
            return result if stiffness == 1 else stiffness * result

        return partial(self._by_channel, times)

    def matrix(self, local: Array, gradients: bool = True) -> PETSc.Mat:
        """The same for the first channel, with zero rows where it is held. Yours to destroy."""
        return self.space.restricted(
            self.space.matrix(local, self._stiffness[0] * gradients), self.free
        )

    def preconditioner(self, phi: Array, mu: Array, *, phase: bool = False) -> Operator:
        """A positive definite approximation of the inverse Hessian, valid until the next call.

        Args:
            phase: The Hessian by a real field's imaginary part, in place of that by its real part.
        """
        orders, last, fitted = self.space.shared.get(("inverse", phase), (None, None, None))
        if orders == self.problem.orders:
            moved = phi - last
            if inner(self.comm, moved, self.volume * moved) < _STILL_FITS**2:
                return fitted
        energy, inverses = self.problem.energy, []
        felt = self.at_points(energy.mean_fields, phi)
        stiff = None if phase else self._curvatures(phi, mu)
        for c, (level, stiffness) in enumerate(
            zip(self.on_channels(mu), self._stiffness, strict=True)
        ):
            own = felt[c // (1 + energy.complex)] - level
            parts = (own / stiffness, (own if stiff is None else stiff[c][c]) / stiffness)
            # An imaginary part may be zero, but it lives where its component does.
            shape = np.sqrt((phi[c - c % 2 :][:2] ** 2).sum(0)) if energy.complex else phi[c]
            inverses.append(self.space.inverse((phase, c), self.problem.orders, shape, *parts))

        def inverse(vector: Array) -> Array:
            if vector.size == len(self.free) and len(inverses) == 1:
                return inverses[0](vector.ravel()).reshape(vector.shape)
            return np.array([each(row) for each, row in zip(inverses, vector, strict=True)])

        self.space.shared["inverse", phase] = (self.problem.orders, phi.copy(), inverse)
        return inverse

    def slope(self, field: Field, axis: int) -> Array:
        """The nodal values of a field's derivative along an axis of the reduced domain."""
        low, high = field.box[axis]

        def quotient(coordinates: Array) -> Array:
            ahead, behind = coordinates.copy(), coordinates.copy()
            ahead[axis] = np.minimum(ahead[axis] + _STEP * (high - low), high)
            behind[axis] = np.maximum(behind[axis] - _STEP * (high - low), low)
            return np.asarray((field(ahead) - field(behind)) / (ahead - behind)[axis])

        slope = self.take(quotient)[0]
        return slope * (
            inner(self.comm, slope, self.volume * slope) * (high - low) ** 2 > _UNIFORM**2
        )

    def zero_modes(self, phi: Array) -> list[Array]:
        """Orthonormal directions that cost nothing: the field slides, or its phase turns."""
        found = [
            np.array([self.slope(field, index) for field in self.fields(phi)])
            for index, axis in enumerate(self.problem.symmetry.axes)
            if not axis.half_axis and axis.cartesian[0] in self.problem.sliding
        ]
        if self.problem.complex:
            turned = (phi.reshape(len(phi) // 2, 2, phi.shape[1])[:, ::-1] * [[-1], [1]]).reshape(
                phi.shape
            )
            found += [row[:, None] * turned for row in self.members]
        modes: list[Array] = []
        for mode in found:
            mode = mode - sum(inner(self.comm, self.mass(mode), m) * m for m in modes)
            if (size := inner(self.comm, mode, self.mass(mode))) > 0:
                modes.append(mode / np.sqrt(size))
        return modes

    def _pose(self, problem: Problem, before: Problem | None) -> None:
        self.problem, space, energy = problem, self.space, problem.energy
        if before is None or problem.orders != before.orders:
            self.free = space.free(problem.orders)
            self.barrier = space.sample(problem.barrier, True) if problem.has_barrier else 0.0
        same = before and problem.model is before.model and problem.closure is before.closure
        if not same:
            if not space.assembled and (name := problem.gradient_term):
                raise InputError(
                    f"the term {name} mixes the field with its gradient, which the matrix-free "
                    "back end cannot evaluate: give the backend assembled, or leave that out"
                )
            sample = partial(space.sample, smooth=not problem.model.profiles)
            self.coefficients = everywhere(self.comm, lambda: problem.coefficients(sample))
        parts = 1 + energy.complex
        owners = [
            [j in c.components for j in range(energy.components)] for c in problem.constraints
        ]
        self.members = np.repeat(np.array(owners, dtype=float), parts, axis=1)
        self.norms = np.array([constraint.norm for constraint in problem.constraints])
        # Weights that vary are only needed roughly here, so they are taken where the gas is not.
        constants = {key: 0.0 if np.ndim(v) else v for key, v in self.coefficients.items()}
        empty = problem.values(constants, 0.0, [0.0] * len(energy.channels))
        weights = np.reshape(evaluate(energy.gradient_weights, empty, 1), (len(energy.names), -1))
        self._gradient_weights = 2 * np.repeat(weights, parts, axis=1)
        self._stiffness = self._gradient_weights.sum(axis=0)
        if not self._stiffness.min() > 0:
            raise InputError("the terms leave no positive kinetic energy: mend their gradients")

    def _by_channel(self, work: Callable[[int, Array], Array], vector: Array) -> Array:
        """Do work that takes and gives whole nodal vectors, on each channel of the unknowns."""
        rows: Sequence[Array] = list(vector) if vector.ndim == 2 else [vector]
        results = [self.space.collect(work(c, self.space.expand(u))) for c, u in enumerate(rows)]
        result = results[0] if len(results) == 1 else np.array(results)
        result *= self.free
        return result.reshape(vector.shape)

    def _curvatures(self, phi: Array, mu: Array) -> list[list[Array]]:
        values, count = self.at_points(self.problem.energy.curvatures, phi), len(phi)
        for c, level in enumerate(self.on_channels(mu)):
            values[c * (count + 1)] -= level
        return [values[c * count : (c + 1) * count] for c in range(count)]

    def _lasting(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """The one matrix that SNES holds, with these values."""
        if "jacobian" not in self.space.shared:
            self.space.shared["jacobian"] = self.space.keep("jacobian", matrix)
        else:
            matrix.copy(
                self.space.shared["jacobian"], PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN
            )
            matrix.destroy()
        return self.space.shared["jacobian"]
