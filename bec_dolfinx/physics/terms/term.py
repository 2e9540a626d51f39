"""What a term of the energy declares, and what its energy density may depend on."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.terms.kernel import Kernel
from bec_dolfinx.physics.terms.phases import Order
from bec_dolfinx.physics.terms.starts import Modulation, Populations

if TYPE_CHECKING:
    from bec_dolfinx.physics.laboratory_units import Laboratory

# A UFL expression, or a number.
Expr = Any


@dataclass(frozen=True)
class Point:
    """The field at one point, as UFL expressions. The tuples have one entry for each component.

    Attributes:
        real, imaginary: The parts of psi.
        densities: The square of each component's field.
        gradients_squared: The square of each component's gradient.
        density_gradient_squared: The square of the total density's gradient.
        angular_momentum: The real part of conj(psi) L_z psi, summed over the components.
    """

    real: tuple[Expr, ...]
    imaginary: tuple[Expr, ...]
    densities: tuple[Expr, ...]
    gradients_squared: tuple[Expr, ...]
    density_gradient_squared: Expr
    angular_momentum: Expr = 0
    # The defaults are for a point of plain numbers, whose gas is at rest and has no surroundings.
    _current: Callable[[int, Any], Expr] = field(default=lambda *_: 0, repr=False)
    _convolution: Callable[[Kernel, Any], Expr] = field(default=lambda *_: math.nan, repr=False)

    @property
    def density(self) -> Expr:
        """n, the sum of `densities`. Its integral is 1."""
        return sum(self.densities)

    @property
    def gradient_squared(self) -> Expr:
        """The sum of `gradients_squared`."""
        return sum(self.gradients_squared)

    def current(self, axis: int, matrix: Sequence[Sequence[complex]] | None = None) -> Expr:
        """The real part of conj(psi) M p psi, where p is -i times the derivative along an axis.

        A term may multiply this by its coefficients, but not by the field.

        Args:
            axis: 0, 1 or 2, for x, y or z.
            matrix: M, which is Hermitian and acts on the components; the identity by default.
        """
        return self._current(axis, matrix)

    def convolution(self, kernel: Kernel, weights: Sequence[float] | None = None) -> Expr:
        """The convolution of U with s, the sum of the densities times their weights.

        A term must multiply this by s and by a constant, since atoms interact in pairs.

        Args:
            weights: A number for each component; 1 by default.
        """
        return self._convolution(kernel, weights or (1.0,) * len(self.densities))


@dataclass(frozen=True)
class Constraint:
    """The integral of the components' densities times these weights is held at a value."""

    weights: tuple[float, ...]
    value: float


@dataclass(frozen=True)
class Parameter:
    """How a term's parameter is written.

    Attributes:
        metavar, help: For the command's --help.
        kind: "number"; "position", for a number or a function of position; "frequency", for a
            number that in laboratory units is given as one such as 50Hz; "length", for one
            that `Laboratory` has a field `<name>_length_m` for; "direction", for three numbers;
            "whole", for a whole number; or "text".
        varies: Whether a frequency may be a function of position.
        of_state: Whether it picks a stationary state, and so has no part in a motion.
        unit: "nm" or "G", if it is held in that laboratory unit.
        symbols: The names that have their own meaning in its text.
        words: Words that may stand in place of a number.
        not_critical: Why no value of it ends a state, if that is so.
        symbol: How the axis of a plot shows it, in Matplotlib's mathtext.
        each: "axis" or "component", if it is a list with an entry for each, or "entry" for any
            other list. The entries are named such as `name_x` or `name_1`.
        default: What stands for it, or for an entry, if only the term's other values are given.
        optional: Whether it may be left out, and is then an empty tuple.
        length_power: In laboratory units, it is written in the length unit to this power.
    """

    metavar: str = "V"
    help: str = ""
    kind: str = "number"
    words: tuple[str, ...] = ()
    not_critical: str = ""
    symbol: str = ""
    each: str = ""
    default: Any = 0.0
    optional: bool = False
    length_power: int = 0
    varies: bool = False
    of_state: bool = False
    unit: str = ""
    symbols: tuple[str, ...] = ("n", "k")

    @property
    def numeric(self) -> bool:
        """Whether it is one number, which can be varied."""
        return self.kind not in ("text", "direction", "whole") and not self.each

    def entries(self, name: str) -> list[str]:
        """The names that its entries may have; none unless it is a list."""
        labels = {"axis": "xyz", "component": "12345", "entry": "12"}.get(self.each, "")
        return [f"{name}_{label}" for label in labels]


@dataclass(frozen=True)
class Atoms:
    """What a term may need to know of the gas that it acts in.

    Attributes:
        masses: One for each component.
        frozen: For each component, 1 over the squared width of its field along each frozen axis.
        levels: Whether the components are the `levels` of a term.
        in_laboratory: Whether the couplings hold the overlap along frozen axes already.
    """

    masses: tuple[float, ...] = (1.0,)
    frozen: tuple[tuple[float, ...], ...] = ((),)
    levels: bool = False
    in_laboratory: bool = False

    def overlap(self, j: int = 0, k: int = 0) -> float:
        """The integral over the frozen axes of the product of two components' densities."""
        pairs = zip(self.frozen[j], self.frozen[k], strict=True)
        return math.prod((math.pi * (1 / one + 1 / other)) ** -0.5 for one, other in pairs)


def parameter(metavar: str, help: str, **more: Any) -> Any:
    """Declare a field of a term as a parameter, which `Model` and `sweep` then know by name.

    Args:
        metavar, help: How the command's --help shows it.
        **more: With `kind="position"` it may be a formula or a function of position.
    """
    declared = Parameter(metavar, help, **more)
    default: Any = () if declared.optional else MISSING
    return field(default=default, metadata={"parameter": declared})


@dataclass(frozen=True)
class Term:
    """One part of the energy. A subclass is a frozen dataclass with a `name` and an `energy`.

    Residuals, Jacobians and modes follow from `energy` by differentiation. So does whether the
    field is complex, what must be convolved, and which symmetries are kept.

    Attributes:
        name: The term's key in `State.energies`.
        topic: The heading of its options in the command's --help.
        linear: Whether it is quadratic in psi, so that it acts alike on any number of atoms.
        exchanges_atoms: Whether it turns components into each other, so that only the number of
            all atoms is held.
        components, dim: The number of components and the dimension that it needs, if it does.
        observables: What is measured of a state that has it: "vortices", "droplets" or "spin".
        has_units: Whether it reads laboratory units, so that its numbers are not bare ones.
        knows_frozen: Whether it averages itself over frozen axes.
        noun: What messages call its forces, in the plural.
    """

    name: ClassVar[str]
    topic: ClassVar[str] = "further terms of the energy"
    linear: ClassVar[bool] = False
    exchanges_atoms: ClassVar[bool] = False
    components: ClassVar[int | None] = None
    dim: ClassVar[int | None] = None
    observables: ClassVar[tuple[str, ...]] = ()
    noun: ClassVar[str] = "forces at a distance"
    has_units: ClassVar[bool] = False
    knows_frozen: ClassVar[bool] = False

    def energy(self, at: Point, *args: Any, **coefficients: Any) -> Expr:
        """The energy density, from the field and from this term's `coefficients`, all in UFL."""
        raise NotImplementedError

    def coefficients(self, lab: "Laboratory | None") -> Mapping[str, Any]:
        """The numbers or functions of position that `energy` takes; by default the `entries`."""
        return self.entries

    @property
    def levels(self) -> int:
        """The number of components that it gives to a gas with one kappa, if it does; else 0."""
        return 0

    @classmethod
    def exchanges_with(cls, values: Mapping[str, Any]) -> bool:
        """Whether these keywords of a model make one that `exchanges_atoms`."""
        return cls.exchanges_atoms and any(values.get(name) is not None for name in cls.declared())

    def beside(self, terms: "Sequence[Term]") -> Self:
        """The term as it acts beside all of a model's terms. A model calls this once."""
        return self

    @classmethod
    def from_channels(cls, given: dict[str, Any], terms: "Sequence[Term]") -> dict[str, Any]:
        """Reads the scattering lengths of its `levels` from the keywords of `Model.from_lab`.

        Returns:
            Their "mean" in metres and its "source", and lengths for its lists of couplings.
        """
        return {}

    def in_length_unit(self, shrink: float) -> Self:
        """A linear term in a length unit so many times shorter, where its parameters do not say."""
        return self

    def phase(self, order: Order) -> str:
        """The name of a state's phase, if it has "spin" among its `observables`."""
        return ""

    def among(self, atoms: Atoms) -> Self:
        """The term as it acts on these atoms. A model calls this once."""
        return self

    @classmethod
    def from_laboratory(
        cls, values: dict[str, Any], lab: "Laboratory", length: float | None, energy: float | None
    ) -> dict[str, Any]:
        """The user's keywords that only this term knows how to put in the model's units.

        Args:
            length, energy: The user's units in the model's, if they are given.
        """
        return {}

    def rescaled(self, atoms: float, shrink: float, dim: int) -> Self:
        """The same physics for so many times the atoms, in a length unit so many times shorter."""
        raise InputError(
            f"the numbers of the term {self.name} hold the atom number and the length unit, and "
            "it is not known how they change with those: vary a parameter of the term instead"
        )

    def check(self, dim: int | None, components: int) -> None:
        """Raise InputError if the term cannot act in such a gas."""

    def constraints(self) -> Sequence[Constraint]:
        """What it holds beside the number of atoms, if it exchanges them between components."""
        return ()

    def starts(
        self, lab: "Laboratory | None", trap: Sequence[float]
    ) -> Sequence[Populations | Modulation]:
        """First guesses at the states that it favours, in a trap of about these frequencies."""
        return ()

    def in_laboratory(self, lab: "Laboratory") -> tuple[dict[str, Any], str]:
        """The term's values in laboratory units: as entries of `State.lab`, and as text."""
        return {}, ""

    def caveat(self, lab: "Laboratory") -> str | None:
        """A warning, if its values leave the conditions under which the model holds."""
        return None

    @classmethod
    def declared(cls) -> dict[str, Parameter]:
        """How each parameter is written."""
        return {f.name: f.metadata["parameter"] for f in fields(cls) if "parameter" in f.metadata}

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters' values."""
        values = {name: getattr(self, name) for name in self.declared()}
        return {name: v for name, v in values.items() if not (isinstance(v, tuple) and not v)}

    @property
    def entries(self) -> dict[str, Any]:
        """The parameters' values, with each entry of a list under its own name."""
        found: dict[str, Any] = {}
        for name, value in self.parameters.items():
            names = self.declared().get(name, Parameter()).entries(name)
            found |= dict(zip(names, value, strict=False)) if names else {name: value}
        return found

    def with_parameters(self, **values: Any) -> Self:
        """The same term with other values."""
        return replace(self, **values)


def frequency_text(value: Any, lab: "Laboratory") -> str:
    """A parameter of the kind "frequency", as a laboratory reads it."""
    return f"{value * lab.energy_unit_hz:.6g} Hz" if isinstance(value, float) else "(varies)"
