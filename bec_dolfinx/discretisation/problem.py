"""A model seen on its reduced domain, with its constraints and its zero modes."""

import builtins
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.pointwise import Values, evaluate
from bec_dolfinx.physics.convolution import Convolution, convolutions_of
from bec_dolfinx.physics.energy import (
    ATOM_FACTOR,
    CENTRIFUGAL,
    Energy,
    coefficient_values,
    energy_of,
)
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.terms.term import Expr
from bec_dolfinx.physics.winding import Winding, windings_of

Sampler = Callable[[PointFunction], Array]


@dataclass(frozen=True, eq=False)
class Problem:
    """A model, its symmetry, and how the field depends on what the symmetry took out.

    Attributes:
        orders: For each axis: the parity (0 or 1) under a mirror, m around an axis, or l around
            a centre. A field of order above 0 vanishes where that axis's coordinate is 0.
        extensions: If a potential leaks, what is added to each component's, at Cartesian points.
        ceiling: The level at which the potential is cut off, where the gas does not go.
        damping: In real time, the G of (i - G) dpsi/dt = (H - mu) psi.
        atom_factor: A factor on the atom number, for continuation.
        complex: Whether each component has an imaginary part, whose phase is then a zero mode.
        sliding: The Cartesian axes along which a state can be moved at no cost.
        turning: The pairs of Cartesian axes in whose plane it can be turned at no cost.
        kernel_order: An m for the convolution of a change, if that is to be above its own.
        pivot: In the rotating frame, the x + i y about which it turns.
        odd: The Cartesian axes in which the state is odd, whatever the orders of a change to it.
        winding: Around z, the order with its sign. Each component of a mixture has its own.
    """

    model: Model
    symmetry: Symmetry
    orders: tuple[int, ...]
    extensions: tuple[PointFunction | None, ...] = ()
    atom_factor: float = 1.0
    complex: bool = False
    sliding: tuple[int, ...] = ()
    turning: tuple[tuple[int, int], ...] = ()
    winding: Winding = 0
    pivot: builtins.complex = 0j
    kernel_order: int = 0
    ceiling: float = np.inf
    damping: float = 0.0
    odd: tuple[int, ...] = ()

    def with_values(self, model: Model) -> "Problem":
        """This problem for a model with other coefficients, without building the energy again."""
        if model is self.model:
            return self
        other = replace(self, model=model)
        # A kernel may hold any of its term's values, so only building the energy tells it.
        if _formulas(model) == _formulas(self.model) and not self.energy.convolved:
            values = dict(zip(self.energy.given, coefficient_values(model), strict=True))
            vars(other)["_energy"] = self.energy, values
        return other

    @property
    def constraints(self) -> tuple[Array, Array]:
        """Each constraint's weights on the components with atoms, and its value.

        Each has one multiplier. The norms come first, and each component belongs to one of those.
        """
        constraints = self.model._constraints
        weights = np.array([each.weights for each in constraints])[:, list(self.model.present)]
        return weights, np.array([each.value for each in constraints])

    @property
    def convolutions(self) -> list[Convolution]:
        """The interactions at a distance."""
        return convolutions_of(*self._energy)

    @property
    def signs(self) -> Array:
        """The sign of each component in a minimiser, shaped to multiply a real field."""
        return np.array(properties_of(self.model).signs)[list(self.model.present), None]

    @property
    def channel_masses(self) -> Array:
        """The mass of each channel's component, shaped to multiply a field."""
        masses = np.array(self.model.all_masses)[list(self.model.present)]
        return masses.repeat(1 + self.complex)[:, None]

    @property
    def energy(self) -> Energy:
        """The energy density in UFL."""
        return self._energy[0]

    @cached_property
    def flows(self) -> bool:
        """Whether a stationary state may have vortices or a flow."""
        return self.complex and properties_of(self.model).may_flow(self.winding)

    @cached_property
    def ties_phases(self) -> bool:
        """Whether the components have only one free phase between them."""
        return properties_of(self.model).tying_term is not None

    @property
    def gradient_term(self) -> str | None:
        """The name of a term that only assembled forms can express, if there is one."""
        return gradient_term(self.model)

    def coefficients(
        self, sample: Sampler, sample_potential: Sampler | None = None
    ) -> dict[Expr, Array | float]:
        """The model's coefficients, given what samples a function of the reduced coordinates."""

        def on_domain(key: Expr, function: PointFunction) -> PointFunction:
            extension = dict(zip(self.energy.potentials, self.extensions, strict=False)).get(key)
            cut = self.ceiling < np.inf and key in self.energy.potentials

            def values(coordinates: Array) -> Array:
                points = self.symmetry.lift(coordinates)
                found = function(points) + extension(points) if extension else function(points)
                return np.minimum(found, self.ceiling) if cut else found

            return values

        samplers = dict.fromkeys(self.energy.potentials, sample_potential or sample)
        return {
            key: samplers.get(key, sample)(on_domain(key, value)) if callable(value) else value
            for key, value in self._energy[1].items()
            if key not in self.energy.convolved
        }

    def values(self, coefficients: Values, barrier: Array | float, phi: Any) -> Values:
        """What the energy's symbols are, for channels `phi` at points and by themselves."""
        values = dict.fromkeys(self.energy.derivative_symbols, 0.0)
        channels = dict(zip(self.energy.channels, phi, strict=True))
        return {
            **coefficients,
            **values,
            CENTRIFUGAL: barrier,
            ATOM_FACTOR: self.atom_factor,
            **channels,
        }

    def energy_density(
        self, coordinates: Array, phi: Array, sample_potential: Sampler | None = None
    ) -> Array:
        """The energy density of channels at reduced coordinates, without their gradients."""
        coefficients = self.coefficients(lambda f: f(coordinates), sample_potential)
        values = self.values(coefficients, 0.0, phi)
        return evaluate((self.energy.total,), values, phi.shape[1])[0]

    @cached_property
    def component_orders(self) -> list[tuple[int, ...]]:
        """The orders of each component with atoms."""
        if isinstance(self.winding, int):
            return [self.orders] * len(self.model.present)
        return [(abs(self.winding[j]), *self.orders[1:]) for j in self.model.present]

    @property
    def windings(self) -> Array:
        """The winding of each component with atoms."""
        return windings_of(self.winding, self.model.components)[list(self.model.present)]

    @property
    def has_centrifugal(self) -> bool:
        """Whether the field turns around an axis or a centre."""
        return isinstance(self.winding, tuple) or any(
            a.power and order for a, order in zip(self.symmetry.axes, self.orders, strict=True)
        )

    def centrifugal(self, coordinates: Array) -> Array:
        """m^2 / r^2 or l (l + 1) / r^2; zero on the axis, where the field is held at zero.

        For a mixture's windings it is 1 / r^2, and the energy holds each m^2.
        """
        barrier = np.zeros(coordinates.shape[1])
        orders = (1, *self.orders[1:]) if isinstance(self.winding, tuple) else self.orders
        for axis, order, q in zip(self.symmetry.axes, orders, coordinates, strict=True):
            if height := order * (order + axis.power - 1):
                barrier += height / np.where(q > 0, q * q, np.inf)
        return barrier

    @cached_property
    def _energy(self) -> tuple[Energy, dict[Expr, Any]]:
        # On a radius that stands for x and y, the angle has been taken out.
        reduced = not self.complex or {0, 1} <= set(self.symmetry.axes[0].cartesian)
        axes = [axis.cartesian[0] for axis in self.symmetry.axes]
        return energy_of(self.model, self.complex, self.winding if reduced else None, axes=axes)


def _formulas(model: Model) -> list[Any]:
    """What decides the form of the energy."""
    texts = [[v if isinstance(v, str) else n for n, v in t.entries.items()] for t in model.terms]
    return [[term.name for term in model.terms], texts, model._atoms]


def gradient_term(model: Model) -> str | None:
    """The name of a term that mixes the field with its gradient, if there is one."""
    energy, values = energy_of(model)
    name = energy.mixes_gradients(key for key, value in values.items() if callable(value))
    if name and model.frozen:
        raise InputError(
            f"the term {name} has a gradient, whose part along a frozen axis is not averaged: "
            "leave frozen out, and write the term for the gas that remains"
        )
    return name


def needed_backend(model: Model) -> str | None:
    """The one back end that can express the model's terms; None if either can."""
    if gradient_term(model):
        return "assembled"
    convolutions = properties_of(model).convolutions
    return None if all(each.kernel.scale_free for each in convolutions) else "matrix-free"
