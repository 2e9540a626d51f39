"""The physics of one condensate. It knows nothing of meshes."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks, quantities
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.inputs.table import Table
from bec_dolfinx.physics.laboratory import Laboratory, laboratory, varying_length
from bec_dolfinx.physics.parameters import number_or_function, read_terms
from bec_dolfinx.physics.terms.interaction import Interaction
from bec_dolfinx.physics.terms.kinetic import Kinetic
from bec_dolfinx.physics.terms.potential import Potential
from bec_dolfinx.physics.terms.term import Term

logger = logging.getLogger(__name__)

FunctionOfPosition = str | Table | Callable[..., Any]

# Past these, squares and cubes of a frequency leave the range of floats.
GAMMA_RANGE = (1e-30, 1e30)


@dataclass(frozen=True, init=False)
class Model:
    """mu phi = -1/2 Lap phi + V phi + kappa phi^3, with the integral of phi^2 equal to 1.

    Args:
        gamma: Trap frequencies of V = 1/2 sum (gamma_i x_i)^2, one for each dimension; 0 leaves
            an axis free.
        kappa: The coupling: a number, or an expression or callable of position.
        potential: Added to the harmonic V: an expression in x, y, z, r and rho, a table from
            `read_table`, or a NumPy callable, either f(x) on an array of shape (dim, n) or
            f(x, y[, z]).
        dim: The dimension, where neither gamma, the potential, a mesh nor walls give it.
        terms: Further terms of the energy, each a function that returns its density in UFL, as in
            `def three_body(at, g3=1.0): return g3 / 3 * at.density**3`.
        **parameters: Those of further terms, which `physics.terms` lists, or for the function
            above, `g3=5`.
        lab: Laboratory units, as `Model.from_lab` sets them.
        input_length: The unit of a box or a mesh's coordinates, in the model's length unit.
        gravity: The slope along z that gravity adds to V, as `Model.from_lab` sets it.
        has_input_unit: False in laboratory units if the user named no length unit.
    """

    gamma: tuple[float, ...] | None
    kappa: float | Profile
    potential: Profile | None
    dim: int | None
    lab: Laboratory | None
    input_length: float
    gravity: float
    has_input_unit: bool
    terms: tuple[Term, ...]

    def __init__(
        self,
        gamma: float | Sequence[float] | None = None,
        kappa: float | FunctionOfPosition = 0.0,
        *,
        potential: FunctionOfPosition | None = None,
        dim: int | None = None,
        lab: Laboratory | None = None,
        input_length: float = 1.0,
        gravity: float = 0.0,
        has_input_unit: bool = True,
        terms: Any = (),
        **parameters: Any,
    ) -> None:
        if gravity and lab is None:
            raise InputError(
                "gravity needs laboratory units, since m g has no size without them: "
                "give a species, or add a slope such as 0.5*z to the potential"
            )
        if gravity and potential is None:
            potential = "0"  # only the search for general potentials follows a cloud that sags
        if isinstance(potential, Table) and (potential.length_unit or potential.energy_unit):
            raise InputError(
                "the table's header names units but the model is dimensionless: "
                "give the species, the atom number and the scattering length too"
            )
        if potential is not None and not isinstance(potential, Profile):
            potential = Profile("potential", potential)
        gammas = None if gamma is None else _gammas(gamma)
        if dim is not None:
            dim = checks.whole("dim", dim, 1, 3)
        if gammas is not None:
            if dim not in (None, len(gammas)):
                raise InputError(
                    f"dim = {dim} but gamma has {len(gammas)} values: give one for each dimension"
                )
            dim = len(gammas)
        fields = {
            "gamma": gammas,
            "kappa": number_or_function("kappa", kappa, "coupling"),
            "potential": potential,
            "dim": dim,
        }
        self.__dict__.update(fields, lab=lab, input_length=input_length)
        self.__dict__.update(
            gravity=checks.number("gravity", gravity or 0.0), has_input_unit=has_input_unit
        )
        self.__dict__.update(terms=read_terms(terms, parameters))
        for term in self.terms:
            term.coefficients(lab)  # a fault in them should be named now
        if dim is not None:
            for profile in self.profiles:
                profile.check_dim(dim)

    @classmethod
    def from_lab(
        cls,
        *,
        atoms: float | str | None = None,
        species: str | None = None,
        mass: Any = None,
        scattering_length: Any = None,
        trap: Any = None,
        potential: FunctionOfPosition | None = None,
        length_unit: str | None = None,
        energy_unit: str | None = None,
        gravity: bool = False,
        frozen: Any = None,
        terms: Any = (),
        **parameters: Any,
    ) -> "Model":
        """A condensate in laboratory units.

        Args:
            atoms: The atom number; leave it out where `mu`, `sweep` or `critical` sets it.
            species: Such as "Rb87"; or give `mass`.
            mass: Such as "87u" or "1.44e-25kg".
            scattering_length: Such as "5.1nm" or "100a0"; some species have a default. One that
                depends on position is a formula and its unit, such as "100*(1+z/50) a0", or a
                pair such as (function, "a0").
            trap: A frequency for each axis that is not frozen, such as "10 10 40 Hz".
            potential: Added to the harmonic trap; written in the two units below.
            length_unit: The unit of x, y and z in a function, a box and a mesh, such as "um".
            energy_unit: The unit of the potential's values, such as "Hz" or "recoil(1064nm)".
            gravity: Add m g z to the potential, with g = 9.80665 m/s^2.
            frozen: The frequency of z, or those of y and z, if they stay in their oscillator
                ground state. The model is then 2d or 1d.
            terms, **parameters: As for `Model`, and dimensionless.
        """
        for name in parameters.keys() & {"kappa", "gamma"}:
            raise InputError(f"{name} is dimensionless: give atoms and trap in laboratory units")
        if isinstance(potential, Table):
            length_unit = _agreed(quantities.length_unit, length_unit, potential.length_unit)
        lab = laboratory(
            species=species,
            mass=mass,
            scattering_length=scattering_length,
            atoms=1 if atoms is None else atoms,
            trap=trap,
            length_unit=length_unit,
            gravity=gravity,
            frozen=frozen,
        )
        if atoms is None:  # not a field, so that it goes when the number is replaced
            vars(lab)["atoms_left_out"] = True
        joules = partial(quantities.energy_unit, mass_kg=lab.mass_kg)
        if isinstance(potential, Table):
            energy_unit = _agreed(joules, energy_unit, potential.energy_unit)
        length = quantities.length_unit(length_unit) / lab.length_unit_m if length_unit else 1.0
        # The fingerprints of sweep files hold this potential for a trap with a free axis.
        profile = Profile("potential", "0") if lab.gamma and 0 in lab.gamma else None
        if potential is not None:
            if length_unit is None or energy_unit is None:
                raise InputError(
                    "a potential in laboratory units needs its units: "
                    "give length_unit (such as um) and energy_unit (such as Hz or nK)"
                )
            profile = Profile(
                "potential", potential, length, joules(energy_unit) / lab.energy_unit_j
            )
        elif energy_unit is not None:
            logger.warning("the energy unit %s is not used, as there is no potential", energy_unit)
        kappa: float | Profile
        if (varying := varying_length(scattering_length)) is None:
            kappa = lab.kappa
        elif length_unit is None:
            raise InputError(
                "a scattering length that depends on position needs the unit of x, y and z: "
                "give length_unit, such as um"
            )
        else:
            height = quantities.length_unit(varying[1]) * lab.kappa_per_metre
            kappa = Profile("coupling", varying[0], length, height)
        return cls(
            lab.gamma,
            kappa,
            potential=profile,
            dim=lab.dim,
            lab=lab,
            input_length=length,
            gravity=lab.gravity,
            has_input_unit=length_unit is not None,
            terms=read_terms(terms, parameters),
        )

    @property
    def profiles(self) -> list[Profile]:
        """The parts that the user gave as functions of position."""
        parts = (self.potential, *self.parameters.values())
        return [part for part in parts if isinstance(part, Profile)]

    @property
    def has_potential(self) -> bool:
        """Whether the user added one to the harmonic trap and gravity."""
        return self.potential is not None and self.potential.source != "0"

    @property
    def varies(self) -> bool:
        """Whether a parameter, such as kappa, depends on position."""
        return any(isinstance(value, Profile) for value in self.parameters.values())

    @property
    def all_terms(self) -> tuple[Term, ...]:
        """Every term of the energy."""
        return (Kinetic(), Potential(self.potential_at), Interaction(self.kappa), *self.terms)

    @property
    def parameters(self) -> dict[str, Any]:
        """kappa and the further terms' parameters, as they were given."""
        further = {name: value for term in self.terms for name, value in term.parameters.items()}
        return {"kappa": self.kappa, **further}

    def __getattr__(self, name: str) -> Any:
        for term in self.__dict__.get("terms", ()):
            if name in term.parameters:
                return term.parameters[name]
        raise AttributeError(f"this Model has no attribute or parameter {name!r}")

    def coupling_at(self, points: Array) -> Array | float:
        """kappa at Cartesian points of shape (dim, n), or the constant."""
        return self.kappa(points) if isinstance(self.kappa, Profile) else self.kappa

    def length_of(self, name: str, value: Any) -> float:
        """A user's length of either sign, in the model's unit.

        It is a number in the input's length unit, or in laboratory units one such as "5um".
        """
        if quantities.has_unit(value):
            if self.lab is not None:
                return quantities.length(value) / self.lab.length_unit_m
            raise InputError(
                f"{name} = {value!r} is not a number, and a dimensionless model takes no unit: "
                "give one such as 2.5"
            )
        number = checks.number(name, value)
        if self.lab is not None and self.lab.omega is None and not self.has_input_unit:
            raise InputError(
                f"the {name} has no unit, and no trap sets one: give length_unit, such as um"
            )
        return number * self._bare_length

    def length_as_input(self, length: float) -> float | str:
        """What `length_of` turns into this length."""
        if self.lab is None:
            return length / self.input_length
        return f"{float(length * self.lab.length_unit_m)!r} m"

    @cached_property
    def _bare_length(self) -> float:
        """The input's length unit. It is cached so that a model warns only once."""
        if self.lab is not None and not self.has_input_unit:
            logger.warning(
                "a length without a unit is taken in oscillator lengths of %.6g um; "
                "give length_unit, such as um, if you meant another",
                self.lab.length_unit_m * 1e6,
            )
        return self.input_length

    def potential_at(self, points: Array, *, checked: bool = True) -> Array:
        """V at Cartesian points of shape (dim, n)."""
        values = np.zeros(points.shape[1])
        for gamma, x in zip(self.gamma or (), points, strict=False):
            values += 0.5 * gamma**2 * x**2
        if self.potential is not None:
            values += self.potential(points) if checked else self.potential.unchecked(points)
        if self.gravity:
            values += self.gravity * points[2]
        return values


def _gammas(gamma: Any) -> tuple[float, ...]:
    values = tuple(checks.number("gamma", g) for g in checks.one_to_three("gamma", gamma))
    for value in values:
        if value and not GAMMA_RANGE[0] <= checks.positive("gamma", value) <= GAMMA_RANGE[1]:
            raise InputError(
                f"gamma = {value:g} is out of range: choose units that bring it near 1"
            )
    return values


def _agreed(size: Callable[[str], float], given: str | None, header: str | None) -> str | None:
    if given and header and not np.isclose(size(given), size(header), rtol=1e-12, atol=0):
        raise InputError(f"the unit {given} contradicts the table's header, {header}: drop one")
    return given or header
