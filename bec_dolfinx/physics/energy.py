"""A model's energy density in UFL, and its derivatives. Every back end starts from these.

The field and the coefficients are symbols here. One back end puts DOLFINx functions in their
place, and the other evaluates the expressions on arrays.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial
from itertools import product
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_pre_traversal

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.pointwise import SYMBOLS, symbol
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.terms.kernel import Kernel
from bec_dolfinx.physics.terms.term import Expr, Point
from bec_dolfinx.physics.winding import Winding

# Added to the density, so that a power or a logarithm of it has derivatives where the field is 0.
_LEAST_DENSITY = 1e-60

# The atom number over the model's. It makes e(s n) / s of each nonlinear term e(n).
ATOM_FACTOR = symbol("atom_factor")
# The rest of |grad psi|^2 / |psi|^2, from the angles that a symmetry took out.
CENTRIFUGAL = symbol("centrifugal")
DENSITY_GRADIENT = symbol("|grad n|^2")
ANGULAR_MOMENTUM = symbol("angular momentum")
POTENTIAL = symbol("coefficient", 0)


@dataclass(frozen=True)
class Current:
    """A symbol for the sum of matrix[c][d] phi_c times the slope of phi_d, along a reduced axis.

    The matrix acts on the channels, and is antisymmetric.
    """

    symbol: Expr
    axis: int
    matrix: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Energy:
    """The terms of an energy, apart from the values of their coefficients.

    The field's channels are each component's real part and then, if it is complex, the other.

    Attributes:
        given, convolved: The symbols of the terms' coefficients, and of their convolutions.
    """

    names: tuple[str, ...]
    densities: tuple[Expr, ...]
    linear: tuple[bool, ...]
    given: tuple[Expr, ...]
    components: int
    complex: bool
    currents: tuple[Current, ...] = ()
    convolved: tuple[Expr, ...] = ()

    @cached_property
    def channels(self) -> list[Expr]:
        """The field's symbols."""
        return [symbol("channel", c) for c in range(self.components * (1 + self.complex))]

    @cached_property
    def gradients(self) -> list[Expr]:
        """The symbol of each component's squared gradient along the reduced domain's axes."""
        return [symbol("gradient", j) for j in range(self.components)]

    @cached_property
    def coefficients(self) -> list[Expr]:
        """The symbols that the terms read beside the field and `ATOM_FACTOR`, in a fixed order."""
        used = symbols_in(*self.densities)
        return [key for key in (CENTRIFUGAL, *self.convolved, *self.given) if key in used]

    @cached_property
    def potentials(self) -> list[Expr]:
        """The symbol of each component's potential."""
        used = symbols_in(self.densities[self.names.index("potential")])
        return [key for key in self.given if key in used]

    @cached_property
    def total(self) -> Expr:
        """The sum of the terms."""
        return sum(self.densities)

    @cached_property
    def pair_weights(self) -> tuple[Expr, ...]:
        """The energy's derivative by each convolution."""
        return tuple(_derivative(self.total, each) for each in self.convolved)

    @cached_property
    def varied(self) -> Expr:
        """An expression that has the energy's first derivatives while convolutions are held.

        A convolution is a symmetric linear map of its source, so its own change doubles its term's.
        """
        pairs = zip(self.convolved, self.pair_weights, strict=True)
        return self.total + sum(each * weight for each, weight in pairs)

    def nonlocal_energy(self, energies: Mapping[str, float]) -> float:
        """The summed size of the terms that hold a convolution, given each term's energy."""
        return sum(abs(energies[name]) for name in self._nonlocal_names)

    @cached_property
    def _nonlocal_names(self) -> list[str]:
        terms = zip(self.names, self.densities, strict=True)
        return [name for name, density in terms if symbols_in(density) & set(self.convolved)]

    @cached_property
    def forces(self) -> tuple[Expr, ...]:
        """Half the derivative by each channel: V phi + kappa phi^3, for one real field."""
        return tuple(_derivative(self.varied, channel) / 2 for channel in self.channels)

    @cached_property
    def curvatures(self) -> tuple[Expr, ...]:
        """The forces' derivatives, row by row, with convolutions held: V + 3 kappa phi^2."""
        pairs = map(sorted, product(range(len(self.channels)), repeat=2))
        return tuple(_derivative(self.forces[c], self.channels[d]) for c, d in pairs)

    @cached_property
    def mean_fields(self) -> tuple[Expr, ...]:
        """The derivative by each component's density, which an atom feels: V + kappa phi^2."""
        densities = _densities(self.components, self.complex)
        return tuple(_derivative(self.varied, density) for density in densities)

    @cached_property
    def mean_curvatures(self) -> tuple[Expr, ...]:
        """For each complex component, the mean of those by its two parts: V + 2 kappa n."""
        own = list(map(_derivative, self.forces, self.channels))
        return tuple((a + b) / 2 for a, b in zip(own[::2], own[1::2], strict=True))

    @cached_property
    def phase_curvatures(self) -> tuple[Expr, ...]:
        """The `curvatures` that are by two imaginary parts: V + kappa phi^2."""
        parts = self.channels[1::2]
        forces = (_derivative(self.varied, part) / 2 for part in parts)
        return tuple(_derivative(force, part) for force in forces for part in parts)

    @cached_property
    def gradient_weights(self) -> tuple[Expr, ...]:
        """Each term's derivative by each component's squared gradient, term by term."""
        return tuple(
            _derivative(e, gradient) for e in self.densities for gradient in self.gradients
        )

    @cached_property
    def flows(self) -> list[Expr]:
        """The symbols that are linear in the field's slopes: the angular momentum and currents."""
        used = symbols_in(*self.densities)
        return [
            key for key in (ANGULAR_MOMENTUM, *(c.symbol for c in self.currents)) if key in used
        ]

    @cached_property
    def flow_weights(self) -> tuple[Expr, ...]:
        """Each term's derivative by each of `flows`, term by term."""
        return tuple(_derivative(e, flow) for e in self.densities for flow in self.flows)

    @cached_property
    def derivative_symbols(self) -> list[Expr]:
        """The symbols that do not follow from the field's value at a point."""
        currents = (each.symbol for each in self.currents)
        return [DENSITY_GRADIENT, ANGULAR_MOMENTUM, *currents, *self.convolved, *self.gradients]

    @cached_property
    def nonlinear_terms(self) -> tuple[Expr, ...]:
        """The densities of the terms that are not linear."""
        return tuple(e for e, linear in zip(self.densities, self.linear, strict=True) if not linear)

    @cached_property
    def nonlinear(self) -> tuple[Expr, Expr, Expr]:
        """Of the nonlinear terms: e, the pressure n e' - e, and the stiffness n^2 e'' / 2."""
        energy = sum(self.nonlinear_terms)
        # Each is a derivative by the atom number.
        slope = _derivative(energy, ATOM_FACTOR)
        stiffness = ATOM_FACTOR * (slope + ATOM_FACTOR / 2 * _derivative(slope, ATOM_FACTOR))
        return ufl.as_ufl(energy), ATOM_FACTOR * slope, stiffness

    def mixes_gradients(self, varying: Iterable[Expr]) -> str | None:
        """The name of a term whose gradient has a weight that varies in space, if one has."""
        variables = {*self.channels, *self.derivative_symbols, *varying}
        for index, (name, density) in enumerate(zip(self.names, self.densities, strict=True)):
            weights = self.gradient_weights[index * self.components :][: self.components]
            if DENSITY_GRADIENT in symbols_in(density) or variables & symbols_in(*weights):
                return name
        return None


def energy_of(
    model: Model,
    complex: bool = False,
    winding: Winding | None = None,
    all_components: bool = False,
    axes: Sequence[int] = (0, 1, 2),
) -> tuple[Energy, dict[Expr, Any]]:
    """The model's energy, and what its symbols stand for.

    A coefficient is a number or a function of position, and a convolution is a kernel with the
    weights of its source.

    Args:
        winding: The field is taken times exp(i winding theta). A real field without a winding has
            no angular momentum. With one for each component, `CENTRIFUGAL` is 1 / r^2.
        all_components: Give channels to the components without atoms too.
        axes: The Cartesian axis that each axis of the reduced domain lies along.
    """
    densities, values, terms = [], dict[Expr, Any](), model._all_terms
    kept = tuple(range(model.components)) if all_components else model.present
    winding = tuple(winding[j] for j in kept) if isinstance(winding, tuple) else winding
    operators = _Operators(model, kept, complex, axes)
    for term in terms:
        symbols = {}
        for name, value in term.coefficients(model.lab).items():
            symbols[name] = symbol("coefficient", len(values))
            values[symbols[name]] = value
        at = _point(len(kept), complex, winding, term.linear)
        at = replace(
            at if all_components else _with_empty_components(at, model),
            _current=partial(operators.current, 1 if term.linear else ATOM_FACTOR),
            _convolution=operators.convolution,
        )
        density = _checked(term.name, term.energy(at, **symbols))
        densities.append(density if term.linear else density / ATOM_FACTOR)
    names, linear = zip(*((term.name, term.linear) for term in terms), strict=True)
    parts = (len(kept), complex, tuple(operators.currents), tuple(operators.convolutions))
    energy = _shared(Energy(names, tuple(densities), linear, tuple(values), *parts))
    return energy, values | operators.convolutions


class _Operators:
    """Gives terms the symbols for currents and convolutions, and keeps what each stands for."""

    def __init__(
        self, model: Model, kept: tuple[int, ...], complex: bool, axes: Sequence[int]
    ) -> None:
        self._model, self._kept, self._complex, self._axes = model, list(kept), complex, axes
        self.currents: list[Current] = []
        self.convolutions: dict[Expr, tuple[Kernel, Array]] = {}

    def current(self, factor: Expr, axis: int, matrix: Any) -> Expr:
        count, dim = self._model.components, self._model.dim or 3
        matrix = np.eye(count) if matrix is None else np.asarray(matrix)
        if axis not in range(dim):
            raise InputError(f"a {dim}d gas has no current along axis {axis!r}: count axes from 0")
        if matrix.shape != (count, count) or not np.allclose(matrix, matrix.conj().T, 1e-14, 0):
            raise InputError(f"the matrix of a current must be Hermitian and of size {count}")
        if not self._complex:
            return 0
        own = matrix[np.ix_(self._kept, self._kept)]
        # -i M, as it acts on the real and imaginary parts.
        on_channels = np.kron(own.real, [[0, 1], [-1, 0]]) + np.kron(own.imag, np.eye(2))
        key = symbol("current", len(self.currents))
        self.currents.append(Current(key, self._axes.index(axis), tuple(map(tuple, on_channels))))
        return factor * key

    def convolution(self, kernel: Kernel, weights: Sequence[float]) -> Expr:
        if not isinstance(kernel, Kernel) or len(weights) != self._model.components:
            raise InputError("a convolution takes a Kernel, and one weight for each component")
        key = symbol("convolution", len(self.convolutions))
        self.convolutions[key] = kernel, np.array(weights, dtype=float)[self._kept]
        return ATOM_FACTOR * key


def coefficient_values(model: Model) -> list[Any]:
    """The values of `energy_of` alone, in the order of `Energy.given`."""
    return [value for term in model._all_terms for value in term.coefficients(model.lab).values()]


def symbols_in(*expressions: Expr) -> set[Expr]:
    """The symbols that expressions depend on."""
    nodes = (node for each in expressions for node in unique_pre_traversal(each))
    return {node for node in nodes if isinstance(node, ufl.Coefficient)}


@lru_cache(maxsize=64)
def _shared(energy: Energy) -> Energy:
    """The first equal one, whose derivatives are already taken."""
    return energy


@cache
def _point(components: int, complex: bool, winding: Winding | None, linear: bool) -> Point:
    if not linear:
        at, root = _point(components, complex, winding, True), ufl.sqrt(ATOM_FACTOR)
        return Point(
            tuple(root * part for part in at.real),
            tuple(root * part for part in at.imaginary),
            tuple(ATOM_FACTOR * density + _LEAST_DENSITY for density in at.densities),
            tuple(ATOM_FACTOR * gradient for gradient in at.gradients_squared),
            ATOM_FACTOR**2 * DENSITY_GRADIENT,
            ATOM_FACTOR * at.angular_momentum,
        )
    real = tuple(symbol("channel", j * (1 + complex)) for j in range(components))
    imaginary = tuple(symbol("channel", 2 * j + 1) if complex else 0 for j in range(components))
    densities = _densities(components, complex)
    own, common = (winding, 1) if isinstance(winding, tuple) else ((1,) * components, winding or 0)
    turning = list(zip(own, densities, strict=True))
    gradients = tuple(
        symbol("gradient", j) + m**2 * CENTRIFUGAL * n for j, (m, n) in enumerate(turning)
    )
    angular = common * sum(m * n for m, n in turning)
    angular = ANGULAR_MOMENTUM if complex and winding is None else angular
    return Point(real, imaginary, densities, gradients, DENSITY_GRADIENT, angular)


@cache
def _densities(components: int, complex: bool) -> tuple[Expr, ...]:
    """The variables by which `mean_fields` differentiates, which every energy must share."""
    squares = [
        symbol("channel", c) * symbol("channel", c) for c in range(components * (1 + complex))
    ]
    pairs = zip(squares[::2], squares[1::2], strict=False)
    return tuple(map(ufl.variable, [a + b for a, b in pairs] if complex else squares))


def reads_phases(density: Expr, components: int) -> bool:
    """Whether the density of a complex energy reads the channels other than through their sizes."""
    sizes = _densities(components, True)
    channels = {symbol("channel", c) for c in range(2 * components)}
    nodes = unique_pre_traversal(density, visited=set(sizes))
    return density not in set(sizes) and any(node in channels for node in nodes)


def _with_empty_components(at: Point, model: Model) -> Point:
    def spread(values: tuple[Expr, ...]) -> tuple[Expr, ...]:
        own = dict(zip(model.present, values, strict=True))
        return tuple(own.get(j, 0) for j in range(model.components))

    parts = (at.real, at.imaginary, at.densities, at.gradients_squared)
    real, imaginary, densities, gradients = map(spread, parts)
    return replace(
        at, real=real, imaginary=imaginary, densities=densities, gradients_squared=gradients
    )


@lru_cache(maxsize=2**15)
def _derivative(expression: Expr, variable: Expr) -> Expr:
    """UFL's derivative. Sums and products are taken apart here, so that their parts are reused."""
    expression = ufl.as_ufl(expression)
    if not _read_by(variable) & _read_by(expression):
        return ufl.zero()
    if isinstance(expression, ufl.classes.Sum | ufl.classes.Product | ufl.classes.Division):
        a, b = expression.ufl_operands
        da, db = _derivative(a, variable), _derivative(b, variable)
        if isinstance(expression, ufl.classes.Sum):
            return da + db
        if isinstance(expression, ufl.classes.Product):
            return ufl.classes.Product(da, b) + ufl.classes.Product(a, db)
        return (da - expression * db) / b
    return expand_derivatives(ufl.diff(expression, variable))


@lru_cache(maxsize=2**15)
def _read_by(node: Expr) -> frozenset[Expr]:
    own = [node] * isinstance(node, ufl.Coefficient)
    return frozenset(own).union(*map(_read_by, node.ufl_operands))


def _checked(name: str, density: Any) -> Expr:
    if not isinstance(density, ufl.core.expr.Expr | int | float) or ufl.as_ufl(density).ufl_shape:
        raise InputError(f"the term {name} returned {density!r:.60}: return one UFL scalar")
    known = (ufl.classes.ConstantValue, ufl.classes.Label, ufl.classes.MultiIndex)
    for node in unique_pre_traversal(density := ufl.as_ufl(density)):
        own = isinstance(node, ufl.Coefficient) and node.ufl_function_space() is SYMBOLS
        foreign = node._ufl_is_terminal_ and not own and not isinstance(node, known)
        if foreign or isinstance(node, ufl.classes.Derivative):
            raise InputError(
                f"the term {name} uses {type(node).__name__}, which a reduced domain would get "
                "wrong: take gradients from at.gradient_squared or at.density_gradient_squared, "
                "and anything that depends on position from a parameter"
            )
    return density
