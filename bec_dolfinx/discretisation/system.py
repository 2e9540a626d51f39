"""The discrete Lagrangian of any problem on any space. No solver knows more of either."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self, cast

import numpy as np
from petsc4py import PETSc

from bec_dolfinx.arrays import Array, Operator, PointFunction
from bec_dolfinx.discretisation.advection import Advection, advections, around_z
from bec_dolfinx.discretisation.convolved import ConvolvedField
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.linear import can_pivot, from_rows, own_rows
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.soft_preconditioner import along_and_across
from bec_dolfinx.discretisation.space import Space
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.pointwise import evaluate
from bec_dolfinx.parallel import raise_collectively, total
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.terms.term import Expr

# A preconditioner serves until the field has moved this far from the one that it was fitted to:
# for a real field, and for the size of a complex one.
_STILL_FITS = (0.03, 0.4)
# Constraints are as one if the matrix of their overlaps has so small an eigenvalue.
_DEPENDENT = 1e-11


class System:
    """A problem on a space, evaluated point by point without a matrix. Its methods are collective.

    The field `phi` has one row of this rank's nodal values for each channel, and is zero wherever
    `free` is. That is one row, unless the channels differ in it. `mu` has one multiplier for each
    constraint. A system never changes.

    Attributes:
        weights, values: Each constraint's weight on each channel, and the value that it holds.
        members, norms: The same for the first constraints, the norms, whose weights are 0 or 1.
        stiffness: Each channel's factor on -1/2 Lap, which is 1 over its mass.
        convolved: The field of each convolution in the energy.
        holds_mu: Whether the multipliers follow this rank's values in the bordered system.
    """

    # Whether the constraint holds more than the field's own atoms.
    frees_norm = False

    def __init__(self, space: Space, problem: Problem) -> None:
        self.space, self.comm, self.size, self.volume = space, space.comm, space.size, space.volume
        self.holds_mu = self.comm.rank == self.comm.size - 1
        self.problem = problem
        self._hold_nodes()
        self._cache: dict[str, Any] = {}
        self._sample_barrier()
        self._sample_model(known=False)
        self._read_problem()

    def at(self, problem: Problem) -> Self:
        """The system of another problem with the same symmetry. It shares this one's set-up."""
        return self.on(self.space, problem)

    def on(self, space: Space, problem: Problem) -> Self:
        """The same as `at`, on this one's space or on what `Space.moved` has made of it."""
        before, moved = self.problem, space is not self.space
        if problem is before and not moved:
            return self
        other = copy.copy(self)
        other.space, other.volume, other.problem = space, space.volume, problem
        turned = (problem.orders, problem.winding) != (before.orders, before.winding)
        if turned or (self.free.ndim > 1 and problem.complex != before.complex):
            other._hold_nodes()
        if moved or turned:
            other._sample_barrier()
        same = problem.model is before.model and problem.extensions is before.extensions
        if moved or not same or problem.ceiling != before.ceiling:
            other._sample_model(known=problem.energy is before.energy)
        if problem is not before:
            other._read_problem()
        if other.coefficients is not self.coefficients or problem.complex != before.complex:
            other._cache = {}
        return other

    def with_potential(self, values: Array) -> Self:
        """This system of one component, with these values of the potential at its points."""
        other = copy.copy(self)
        other.coefficients = self.coefficients | {self.problem.energy.potentials[0]: values}
        other._cache = {}
        return other

    def at_atom_factor(self, atom_factor: float) -> Self:
        """This system for another atom number."""
        same = atom_factor == self.problem.atom_factor
        return self if same else self.at(replace(self.problem, atom_factor=atom_factor))

    @property
    def direct(self) -> bool:
        """Whether to factorise the bordered matrix, rather than iterate."""
        return self.space.direct and self.factorisable

    @property
    def factorisable(self) -> bool:
        """Whether a sparse factorisation is available and affordable at all."""
        return self.space.factorisable and not self.convolved and can_pivot()

    def interpolate(self, *sources: PointFunction) -> Array:
        """The nodal values of functions of the reduced coordinates, one for each channel."""
        return self._held(np.array([self.space.interpolate(source) for source in sources]))

    def fields(self, phi: Array) -> tuple[Field, ...]:
        """The field of each channel."""
        return tuple(self.space.field(self.space.expand(row)) for row in phi)

    def overlaps(self, left: Array, right: Array) -> Array:
        """For each constraint, the weighted dot product of the channels of two fields."""
        return np.asarray(total(self.comm, self.weights @ np.einsum("cn,cn->c", left, right)))

    def distance(self, difference: Array) -> float:
        """About the L2 norm, with each channel relative to its own norm."""
        squares = self.overlaps(difference, self.volume * difference)[: len(self.norms)]
        return float(np.sqrt((squares / self.norms).sum()))

    def on_channels(self, values: Array) -> Array:
        """One value for each constraint, or for each norm, shaped to multiply a field."""
        return np.asarray(values @ self.weights[: len(values)])[:, None]

    def lowered(self, mu: Array, shift: float) -> Array:
        """The multipliers with which the Hessian is so many mass matrices stiffer."""
        return np.asarray(mu - shift * (np.arange(len(mu)) < len(self.norms)))

    def along_constraints(self, overlaps: Array, left: Array, right: Array) -> Array:
        """The m for which `on_channels(m)` times `left` has these overlaps with `right`."""
        if len(self.values) == len(self.norms):  # which share no channel
            return overlaps / self.overlaps(left, right)
        products = total(self.comm, np.einsum("cn,cn->c", left, right))
        matrix = self.weights * products @ self.weights.T
        return np.asarray(np.linalg.lstsq(matrix, overlaps, _DEPENDENT)[0])

    def undetermined(self, phi: Array) -> Array | None:
        """A change of the multipliers that does nothing, since only one weight has atoms."""
        if len(self.values) == len(self.norms):
            return None
        atoms = total(self.comm, np.einsum("cn,cn->c", phi, self.volume * phi))
        sizes, changes = np.linalg.eigh(self.weights * atoms @ self.weights.T)
        return changes[:, 0] if sizes[0] < _DEPENDENT * sizes[-1] else None

    def relative(self, misses: Array) -> Array:
        """The size of a number for each constraint, over its norm if the constraint is one."""
        return np.abs(misses) / np.append(self.norms, np.ones(len(self.values) - len(self.norms)))

    def at_points(
        self, expressions: tuple[Expr, ...], phi: Array, softest: bool = False
    ) -> list[Array]:
        """Expressions of the energy at the quadrature points, with the gradients left out.

        Args:
            softest: Give each convolution the value that would have the least energy.
        """
        channels = [self.space.at_points(self.space.expand(row)) for row in phi]
        values = dict(self.problem.values(self.coefficients, self.centrifugal, channels))
        for each in self.convolved:
            values[each.convolution.symbol] = each.values(channels, softest)
        return evaluate(expressions, values, len(self.space.weights))

    def energies(self, phi: Array) -> dict[str, float]:
        """The integral of each term."""
        energy, space = self.problem.energy, self.space
        parts = np.array([space.weights @ e for e in self.at_points(energy.densities, phi)])
        parts += self._gradient_weights @ [
            row @ space.apply(row, None) for row in map(space.expand, phi)
        ]
        for each in self.advections:
            parts[each.term] += np.vdot(phi, self._advected(each, phi))
        return dict(zip(energy.names, map(float, total(self.comm, parts)), strict=True))

    def energies_and_force(self, phi: Array) -> tuple[dict[str, float], Array]:
        """`energies`, and half their derivative by phi, for little more than the cost of one."""
        energy, space, count = self.problem.energy, self.space, len(self.problem.energy.names)
        values = self.at_points((*energy.densities, *energy.forces), phi)
        force = self._by_channel(lambda _, u: space.apply(u, None), phi)
        parts = np.array([space.weights @ each for each in values[:count]])
        parts += self._gradient_weights @ np.einsum("cn,cn->c", phi, force)
        force *= self.stiffness[:, None]
        force += self.free * [space.collect(space.integrate(each)) for each in values[count:]]
        for each in self.advections:
            force += (advected := self._advected(each, phi))
            parts[each.term] += np.vdot(phi, advected)
        return dict(zip(energy.names, map(float, total(self.comm, parts)), strict=True)), force

    def angular_momenta(self, phi: Array) -> tuple[float, ...]:
        """The integral of conj(psi) L_z psi for each component of a complex field."""
        if "around z" not in self._cache:
            self._cache["around z"] = self.space.advection(around_z(self.space))
        rows, slope = list(map(self.space.expand, phi)), self._cache["around z"]
        own = np.array([2 * a @ slope(b) for a, b in zip(rows[::2], rows[1::2], strict=True)])
        return tuple(map(float, total(self.comm, own)))

    def kinetic(self, energies: dict[str, float]) -> float:
        """The kinetic energy as a scale, which is positive even for a uniform gas."""
        return energies["kinetic"] + self.space.least_kinetic

    def nonlinearity(self, phi: Array) -> tuple[float, float, float]:
        """The integrals of the pressure, the stiffness and the stiffness's size; see `Energy`.

        For a cubic term, the first two are the interaction energy.
        """
        expressions = self.problem.energy.nonlinear[1:]
        pressure, stiffness = self.at_points(expressions, phi)
        # Atoms that repel on the whole may still attract in a ripple.
        least = self.at_points(expressions, phi, softest=True)[1] if self.convolved else stiffness
        parts = (pressure, stiffness, stiffness - 2 * np.minimum(least, 0))
        sums = total(self.comm, np.array([self.space.weights @ part for part in parts]))
        return float(sums[0]), float(sums[1]), float(sums[2])

    def mass(self, vector: Array) -> Array:
        """The mass matrix times a field, or times one channel."""
        return self._by_channel(lambda _, u: self.space.integrate(self.space.at_points(u)), vector)

    def residual(self, phi: Array, mu: Array) -> tuple[Array, Array]:
        """Half the Lagrangian's derivatives by phi and by mu."""
        normal = self.mass(phi)
        by_phi = self.force(phi) - self.on_channels(mu) * normal
        return by_phi, (self.values - self.overlaps(phi, normal)) / 2

    def force(self, phi: Array) -> Array:
        """Half the energy's derivative by phi."""
        space, forces = self.space, self.at_points(self.problem.energy.forces, phi)
        force = self._by_channel(
            lambda c, u: self.stiffness[c] * space.apply(u, None) + space.integrate(forces[c]), phi
        )
        return sum((self._advected(each, phi) for each in self.advections), force)

    def hessian(self, phi: Array, mu: Array) -> Operator:
        """Half the Lagrangian's second derivative by phi."""
        return self.with_convolutions(self.block_operator(self.curvatures(phi, mu)), phi)

    def border(self, phi: Array, mu: Array) -> tuple[Array, float]:
        """Minus the residual's derivative by a multiplier, and the constraint's own by that."""
        return self.mass(phi), 0.0

    def with_convolutions(self, hessian: Operator, phi: Array) -> Operator:
        """A Hessian that holds the convolutions, with their own change added."""
        responses = [each.response(phi, self.problem) for each in self.convolved]
        if not responses:
            return hessian
        return lambda vector: sum((self.free * each(vector) for each in responses), hessian(vector))

    def block_operator(self, local: list[list[Array]]) -> Operator:
        """The gradient terms plus, for each pair of channels, values at the quadrature points."""
        space, own = self.space, [self.operator(row[c], c) for c, row in enumerate(local)]

        def apply(vector: Array) -> Array:
            if len(own) == 1:
                return own[0](vector)
            values = [space.at_points(space.expand(row)) for row in vector]
            mixed = [
                sum(h * values[d] for d, h in enumerate(row) if d != c)
                for c, row in enumerate(local)
            ]
            coupled = self._by_channel(lambda c, _: space.integrate(np.asarray(mixed[c])), vector)
            for each in self.advections:
                coupled += self._advected(each, vector)
            return coupled + np.array([times(row) for times, row in zip(own, vector, strict=True)])

        return apply

    def jacobian(self, phi: Array, mu: Array) -> PETSc.Mat:
        """The bordered Jacobian, with any convolution held.

        It belongs to the space, and is the same object every time.
        """
        from scipy import sparse

        local, count, channels = self.curvatures(phi, mu), phi.shape[1], len(phi)
        extra, size = len(self.values) * self.holds_mu, channels * self.size + len(self.values)
        border = -(self.weights[:, :, None] * self.mass(phi)).reshape(len(self.values), phi.size)
        # Zeros are kept, since MUMPS crashes if the pattern grows during a solve.
        rows, columns = np.indices(border.T.shape).reshape(2, -1)
        entries = [(border.T.ravel(), rows, channels * self.size + columns)]
        for c, d in np.ndindex(channels, channels):
            advections = [each for each in self.advections if each.matrix[c, d]]
            if c != d and not advections and self.problem.energy.curvatures[c * channels + d] == 0:
                continue
            matrix = self.space.matrix(local[c][d], self.stiffness[c] * (c == d))
            for each in advections:
                advection = self.space.advection_matrix(each.velocity)
                matrix.axpy(each.matrix[c, d], advection)
                advection.destroy()
            free = self.free_of(c), float(c == d), 1, self.free_of(d)
            part = own_rows(self.space.restricted(matrix, *free)).tocoo()
            columns = self.space.block_numbers(part.col, d, phi.size + extra)
            entries.append((part.data, c * count + part.row, columns))
        if (parts := self.comm.gather(border, root=self.comm.size - 1)) is not None:
            last = np.hstack([*parts, np.zeros((extra, extra))])
            rows, columns = np.indices(last.shape).reshape(2, -1)
            entries.append((last.ravel(), phi.size + rows, columns))
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csr_array((values, places), (phi.size + extra, size))
        return self._lasting(from_rows(matrix, self.comm))

    def operator(self, local: Array, channel: int = 0) -> Operator:
        """A channel's gradient term plus values at the quadrature points."""
        stiffness = self.stiffness[channel]
        weighted = self.space.weights * (local / stiffness)

        def times(_: int, vector: Array) -> Array:
            result = self.space.apply(vector, weighted)
            return result if stiffness == 1 else stiffness * result

        return partial(self._by_channel, times, channel=channel)

    def matrix(self, local: Array, channel: int | None = 0) -> PETSc.Mat:
        """The same, with zero rows at held nodes; for None without gradients. Yours to destroy."""
        stiffness = 0.0 if channel is None else self.stiffness[channel]
        return self.space.restricted(self.space.matrix(local, stiffness), self.free_of(channel))

    def curvatures(self, phi: Array, mu: Array, *, phase: bool = False) -> list[list[Array]]:
        """The local part of `hessian`, for each pair of channels.

        Args:
            phase: Differentiate by a real field's imaginary part, and not by its real part.
        """
        if phase:
            twin = self.at(replace(self.problem, complex=True))
            parts = np.array([part for row in phi for part in (row, 0 * row)])
            values = twin.at_points(twin.problem.energy.phase_curvatures, parts)
        else:
            values = self.at_points(self.problem.energy.curvatures, phi)
        count = len(phi)
        for c, level in enumerate(self.on_channels(mu)):
            values[c * (count + 1)] -= level
        return [values[c * count : (c + 1) * count] for c in range(count)]

    def preconditioner(self, phi: Array, mu: Array, *, phase: bool = False) -> Operator:
        """A positive definite approximation of the inverse Hessian, valid until the next call.

        Args:
            phase: The Hessian by a real field's imaginary part, in place of that by its real part.
        """
        if (
            properties_of(self.problem.model).turns_freely
            and len(set(self.problem.component_orders)) == 1
        ):
            return along_and_across(self, phi, mu, phase)
        energy, parts = self.problem.energy, 1 + self.problem.complex
        # A complex field's does not depend on its phase, nor much on where its vortices are.
        sizes = np.hypot(phi[::2], phi[1::2]).repeat(2, axis=0) / 2**0.5 if parts > 1 else phi
        problem, last, fitted = self.space.shared.get(("inverse", phase), (None, None, None))
        orders = self.problem.component_orders
        alike = problem and (problem.component_orders, problem.complex) == (orders, parts > 1)
        if alike and self.distance(sizes - last) < _STILL_FITS[parts - 1]:
            return fitted
        felt, inverses = self.at_points(energy.mean_fields, phi), []
        stiff = None if phase else self.curvatures(phi, mu)
        added = [each.stiffnesses(phi, self.problem) for each in self.convolved if stiff]
        by_axis = np.sum(added, axis=0) if added else None
        for c in range(0, len(phi), parts):
            own = felt[c // parts] - self.on_channels(mu)[c]
            # Along the field itself; across it, the curvature is the mean field.
            most = own if stiff is None else stiff[c][c]
            if stiff and parts > 1:
                most = most + stiff[c + 1][c + 1] - own
            # A channel may be zero, but it lives where the others of its constraint do.
            fellows = self.members[self.members[:, c].argmax()]
            shape = np.sqrt(fellows @ phi**2) if fellows.sum() > 1 else phi[c]
            local = (own / self.stiffness[c], most / self.stiffness[c])
            inverses += [
                self.space.inverse((phase, c), orders[c // parts], shape, *local, by_axis)
            ] * parts

        def inverse(vector: Array) -> Array:
            if len(inverses) == 1 and self.stiffness[0] == 1:
                return inverses[0](vector.ravel()).reshape(vector.shape)
            rows = zip(inverses, vector / self.stiffness[:, None], strict=True)
            return np.array([each(row) for each, row in rows]).reshape(vector.shape)

        self.space.shared["inverse", phase] = (self.problem, sizes.copy(), inverse)
        return inverse

    def free_of(self, channel: int | None) -> Array:
        """One channel's row of `free`; for None, 1 wherever any channel is free."""
        if self.free.ndim == 1:
            return self.free
        return np.asarray(self.free.max(axis=0) if channel is None else self.free[channel])

    def _hold_nodes(self) -> None:
        orders = self.problem.component_orders
        self.free = self.space.free(orders[0])
        if len({bool(each[0]) for each in orders}) > 1:
            self.free = np.repeat(list(map(self.space.free, orders)), 1 + self.problem.complex, 0)

    def _held(self, values: Array, channel: int | None = None) -> Array:
        """A field, or some rows of one, with zeros put at its held nodes."""
        values *= self.free if values.shape == self.free.shape else self.free_of(channel)
        return values

    def _sample_barrier(self) -> None:
        problem = self.problem
        self.centrifugal = (
            self.space.sample(problem.centrifugal, True) if problem.has_centrifugal else 0.0
        )

    def _sample_model(self, known: bool) -> None:
        """Sample the coefficients and set up the convolutions. A `known` energy was checked."""
        problem, space = self.problem, self.space
        if not (space.assembled or known) and (name := problem.gradient_term):
            raise InputError(
                f"the term {name} mixes the field with its gradient, which the matrix-free "
                "back end cannot evaluate: give the backend assembled, or leave that out"
            )
        smooth = not problem.model.profiles
        samplers = [partial(f, smooth=smooth) for f in (space.sample, space.sample_potential)]
        self.coefficients = raise_collectively(self.comm, lambda: problem.coefficients(*samplers))
        self.convolved = [ConvolvedField(space, each) for each in problem.convolutions]

    def _read_problem(self) -> None:
        """Read the constraints, and the weights of the gradients."""
        problem, energy = self.problem, self.problem.energy
        parts = 1 + energy.complex
        on_components, self.values = problem.constraints
        self.weights = on_components.repeat(parts, axis=1)
        count = 1 if problem.model.exchanges_atoms else len(self.values)
        self.members, self.norms = self.weights[:count], self.values[:count]
        # Weights that vary are only needed roughly here, so they are taken where the gas is not.
        constants = {key: 0.0 if np.ndim(v) else v for key, v in self.coefficients.items()}
        empty = problem.values(constants, 0.0, [0.0] * len(energy.channels))
        weights = np.reshape(evaluate(energy.gradient_weights, empty, 1), (len(energy.names), -1))
        self._gradient_weights = 2 * np.repeat(weights, parts, axis=1)
        self.stiffness = self._gradient_weights.sum(axis=0)
        if not self.stiffness.min() > 0:
            raise InputError(
                "the terms leave no positive kinetic energy: check their parts that have gradients"
            )

    @property
    def advections(self) -> list[Advection]:
        """The parts of the energy that are linear in the field's slopes."""
        if "advections" not in self._cache:
            energy = self.problem.energy
            values = self.problem.values(self.coefficients, 0.0, [0.0] * len(energy.channels))
            self._cache["advections"] = advections(self.space, energy, values)
        return cast(list[Advection], self._cache["advections"])

    def _advected(self, advection: Advection, vector: Array) -> Array:
        """Half the derivative of an advection's energy."""
        return advection.matrix @ self._by_channel(lambda _, u: advection.operator(u), vector)

    def _by_channel(
        self, work: Callable[[int, Array], Array], vector: Array, channel: int | None = None
    ) -> Array:
        """Do work that takes and gives whole nodal vectors, on each channel of the unknowns."""
        rows: Sequence[Array] = list(vector) if vector.ndim == 2 else [vector]
        results = [self.space.collect(work(c, self.space.expand(u))) for c, u in enumerate(rows)]
        result = results[0] if len(results) == 1 else np.array(results)
        return self._held(result, channel).reshape(vector.shape)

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
