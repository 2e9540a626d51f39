"""The physics of one condensate. It knows nothing of meshes."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks, quantities
from bec_dolfinx.inputs.names import Names
from bec_dolfinx.inputs.profile import Profile, summed
from bec_dolfinx.inputs.table import Table
from bec_dolfinx.physics.drive import Drive
from bec_dolfinx.physics.laboratory_units import Laboratory
from bec_dolfinx.physics.mixture import as_matrix, components_of, pairs, read_mixture
from bec_dolfinx.physics.named import with_names
from bec_dolfinx.physics.parameters import number_or_function, read_terms, warn_of_bare_numbers
from bec_dolfinx.physics.terms.couplings import Couplings
from bec_dolfinx.physics.terms.interaction import Interaction
from bec_dolfinx.physics.terms.kinetic import Kinetic
from bec_dolfinx.physics.terms.potential import Potential
from bec_dolfinx.physics.terms.term import Atoms, Constraint, Term

logger = logging.getLogger(__name__)

FunctionOfPosition = str | Table | Callable[..., Any]

# Past these, squares and cubes of a frequency leave the range of floats.
GAMMA_RANGE = (1e-30, 1e30)


@dataclass(frozen=True, init=False)
class Model:
    """A condensate: its trap and its interactions, without units.

    For one component it stands for mu psi = -1/2 Lap psi + V psi + kappa psi^3, with the integral
    of psi^2 equal to 1. `Model.from_lab` makes one from laboratory units. A model never changes,
    and each argument is also an attribute.

    For `evolve`, a frequency, a coupling or a potential may depend on the time: as a formula that
    holds t, or as a function such as f(t) or f(x, y, t). The attributes are then those at t = 0.

    Args:
        gamma: Trap frequencies of V = 1/2 sum (gamma_i x_i)^2, one for each dimension; 0 leaves
            an axis free.
        kappa: The coupling: a number, or an expression or callable of position.
        potential: Added to the harmonic V: an expression in x, y, z, r and rho, a table from
            `read_table`, or a NumPy callable, either f(x) on an array of shape (dim, n) or
            f(x, y[, z]).
        dim: The dimension, where neither gamma, the potential, a mesh nor walls give it.
        couplings: For a mixture of two to four components, in place of kappa: the matrix K of the
            energy 1/2 sum K_jk n_j n_k, or its upper triangle row by row. Each entry is as kappa.
        fractions: Each component's share of the atoms; equal if left out. With the parameter
            `rabi` or `detuning`, two components exchange atoms, and the fractions are results.
        masses: Each component's mass, which divides its kinetic energy; 1 if left out.
        potentials: For each component, a potential that is added to V.
        frozen: The gamma of z, or those of y and z, if they stay in their oscillator ground state.
            The gas is then 2d or 1d, and kappa and all other interactions are those of 3d.
        terms: Further terms of the energy. Each is a `Term`, or a function that returns the
            energy density in UFL, as in
            `def three_body(at, g3=1.0): return g3 / 3 * at.density**3`.
        parameters: Names for any formula to use, such as {"V0": 5}. A value is a number, a
            formula, a table or its file, or (times, values) for a ramp. A function gets the
            numbers that its arguments are named after.
        **further: The parameters of the further terms, named as the command's options are, such as
            `rotation=0.7` or `dipolar=180`. For the function above, `g3=5`.
    """

    gamma: tuple[float, ...] | None
    kappa: float | Profile
    potential: Profile | None
    dim: int | None
    # Set by `from_lab`: the units; the unit of a box or a mesh, in the model's length unit; the
    # slope of gravity along z; and False if the user named no length unit.
    lab: Laboratory | None
    input_length: float
    gravity: float
    has_input_unit: bool
    terms: tuple[Term, ...]
    couplings: tuple[Any, ...] | None
    fractions: tuple[float, ...] | None
    masses: tuple[float, ...] | None
    potentials: tuple[Profile, ...] | None
    frozen: tuple[float, ...] | None
    # The user's `parameters`, and what was written with them.
    named: Names
    # How the model changes with time, if it does.
    drive: Drive | None = None
    # The number of components that a term gives to a gas with one kappa, or 0. It is no field.
    _levels = 0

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
        couplings: Any = None,
        fractions: Sequence[float] | None = None,
        masses: Sequence[float] | None = None,
        potentials: Sequence[FunctionOfPosition | None] | None = None,
        frozen: float | Sequence[float] | None = None,
        parameters: Mapping[str, Any] | None = None,
        named: Names | None = None,
        **further: Any,
    ) -> None:
        given = {name: value for name, value in locals().items() if name != "self"}
        if further.pop("drive", None):
            raise InputError(
                "a model that depends on t cannot be copied with changes: make it anew"
            )
        keywords = given.pop("further") | given
        if keywords.pop("parameters") is not None:
            self.__dict__.update(vars(Model(**with_names(keywords, parameters, None))))
            return
        if drive := Drive.of(Model, keywords):
            self.__dict__.update(vars(drive.start()), drive=drive)
            return
        for name in further.keys() & {"beams", "temperature"}:
            need = f"{name} need{'s' * (name != 'beams')}"
            raise InputError(f"{need} laboratory units: give a species, or use Model.from_lab")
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
        if frozen is not None:
            frozen, dim = _frozen(frozen, dim)
        fields = {
            "frozen": frozen,
            "gamma": gammas,
            "kappa": number_or_function("kappa", kappa, "coupling"),
            "potential": potential,
            "dim": dim,
        }
        self.__dict__.update(fields, lab=lab, input_length=input_length, named=named or Names())
        self.__dict__.update(
            gravity=checks.number("gravity", gravity or 0.0), has_input_unit=has_input_unit
        )
        self.__dict__.update(
            read_mixture(couplings, fractions=fractions, masses=masses, potentials=potentials)
        )
        own = read_terms(terms, further, components_of(self.couplings) if self.couplings else 1)
        self.__dict__.update(_levels=max((term.levels for term in own), default=0))
        self.__dict__.update(terms=tuple(term.among(self._atoms).beside(own) for term in own))
        for term in self.terms:
            term.check(dim, self.components)
            term.coefficients(lab)  # a fault in them should be named now
            self.__dict__.update(dim=(dim := dim or term.dim))
        self._check_components()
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
        components: Sequence[Mapping[str, Any]] | None = None,
        scattering_lengths: Any = None,
        fractions: Sequence[float] | None = None,
        potentials: Sequence[FunctionOfPosition | None] | None = None,
        time_unit: str | None = None,
        terms: Any = (),
        beams: Sequence[Mapping[str, Any]] | None = None,
        parameters: Mapping[str, Any] | None = None,
        temperature: Any = None,
        **further: Any,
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
            components: For a mixture, a dictionary for each component, with any of species,
                mass, atoms, trap, frozen and potential. What one leaves out is taken from above,
                but its potential is added to the common one.
            scattering_lengths: For a mixture: their matrix, or its upper triangle row by row.
            fractions, potentials: As for `Model`, where the components do not give them.
            time_unit: The unit of t, such as "ms", where a value depends on it.
            terms: As for `Model`, and without units.
            beams: A dictionary for each Gaussian laser beam, with its power, waist (one or two),
                wavelength and direction ("x" or three numbers), and any focus and polarisability.
            parameters: As for `Model`.
            temperature: Such as "80nK", for a condensate in its thermal cloud. `atoms` counts all.
            **further: As for `Model`. `rotation`, `rabi` and `detuning` are frequencies such as
                "200Hz", and `dipolar` is a length such as "130.8a0". The others have no units.
        """
        given = {name: value for name, value in locals().items() if name != "cls"}
        keywords = given.pop("further") | given
        if keywords.pop("parameters") is not None:
            keywords = with_names(keywords, parameters, keywords)
        time_unit = keywords.pop("time_unit")
        if drive := Drive.of(cls._in_laboratory, keywords):
            model = drive.start()
            vars(model)["drive"] = drive.in_laboratory(model.lab, time_unit)
        else:
            if time_unit is not None and parameters is None:
                logger.warning("the time unit %s is not used, as nothing depends on t", time_unit)
            model = cls._in_laboratory(**keywords)
        warn_of_bare_numbers(model.drive.at(0.0) if drive else model, terms)
        return model

    @classmethod
    def _in_laboratory(cls, **keywords: Any) -> "Model":
        from bec_dolfinx.physics.laboratory_model import model_arguments

        return cls(**model_arguments(**keywords))

    @property
    def components(self) -> int:
        """The number of components."""
        return components_of(self.couplings) if self.couplings else self._levels or 1

    @property
    def temperature(self) -> float | None:
        """kT in the model's unit of energy; None if none was given."""
        if self.lab is None or self.lab.temperature_nk is None:
            return None
        return self.lab.temperature_nk / self.lab.energy_unit_nk

    @property
    def exchanges_atoms(self) -> bool:
        """Whether a term leaves only the sum of the components' norms fixed."""
        return any(term.exchanges_atoms for term in self.terms)

    @property
    def _constraints(self) -> tuple[Constraint, ...]:
        """First the norms, each of which holds whole components, and then what terms add."""
        further = tuple(each for term in self.terms for each in term.constraints())
        if self.exchanges_atoms:
            return (Constraint((1.0,) * self.components, 1.0), *further)
        rows = np.eye(self.components)
        return tuple(Constraint(tuple(rows[j]), self.shares[j]) for j in self.present)

    @property
    def _holds_more(self) -> bool:
        """Whether a stationary state has a constraint beside the norms."""
        return any(term.constraints() for term in self.terms)

    @property
    def _coupling_matrix(self) -> Array:
        """K, or a matrix of kappa, as it acts at the origin."""
        both = zip(self._couplings, self._overlaps, strict=True)
        origin = np.zeros((self.dim or 3, 1))
        values = (
            each * (k if isinstance(k, float) else k.unchecked(origin)[0]) for k, each in both
        )
        return as_matrix(tuple(np.nan_to_num(value, posinf=0, neginf=0) for value in values))

    @property
    def _couplings(self) -> tuple[Any, ...]:
        """The upper triangle of K, even if that is all kappa."""
        return self.couplings or (self.kappa,) * len(pairs(self.components))

    @property
    def _couplings_vary(self) -> bool:
        return self.components > 1 and any(isinstance(each, Profile) for each in self._couplings)

    @property
    def _laboratories(self) -> tuple[Laboratory, ...]:
        """In laboratory units, each of several components by itself, with one atom."""
        if self.lab and self._levels:
            return (replace(self.lab, atoms=1),) * self._levels
        return self.lab.components if self.lab else ()

    @cached_property
    def _atoms(self) -> Atoms:
        """What its terms may ask of the components."""
        # The components share a potential, so a heavier one is narrower.
        frozen = [tuple(mass**0.5 * g for g in self.frozen or ()) for mass in self.all_masses]
        if self.lab:
            frozen = [each.frozen_gamma for each in self._laboratories or (self.lab,)]
        return Atoms(self.all_masses, tuple(frozen), bool(self._levels), bool(self.lab))

    @property
    def _overlaps(self) -> tuple[float, ...]:
        """The factor on each coupling from frozen axes. In laboratory units it has that already."""
        return tuple(
            self._atoms.overlap(*each) if self.frozen else 1.0 for each in pairs(self.components)
        )

    @property
    def rotates(self) -> bool:
        """Whether it was given a rotation, even one of 0. Kept for users' older scripts."""
        return "rotation" in self.parameters

    @property
    def dipoles(self) -> Term | None:
        """The dipolar term, if there is one. Kept for users' older scripts."""
        return next((term for term in self.terms if term.name == "dipolar"), None)

    @property
    def _atoms_left_out(self) -> bool:
        """Whether the atom number only stands in for one that is yet to be found."""
        return bool(self.lab and self.lab.atoms_left_out)

    @property
    def cubic(self) -> bool:
        """Whether the couplings are the only nonlinear term."""
        return all(term.linear for term in self.terms)

    @property
    def shares(self) -> tuple[float, ...]:
        """The fractions, or equal ones."""
        return self.fractions or (1 / self.components,) * self.components

    @property
    def _first_shares(self) -> tuple[float, ...]:
        """The shares of a run that begins with one component's wave function."""
        return (1.0, *[0.0] * (self.components - 1)) if self.exchanges_atoms else self.shares

    @property
    def all_masses(self) -> tuple[float, ...]:
        """The masses, or 1 for each component."""
        return self.masses or (1.0,) * self.components

    @property
    def present(self) -> tuple[int, ...]:
        """The indices of the components that have atoms."""
        return tuple(j for j, share in enumerate(self.shares) if share > 0)

    @property
    def profiles(self) -> list[Profile]:
        """The parts that the user gave as functions of position."""
        own = (part for part in self.potentials or () if part.source != "0")
        parts = (self.potential, *own, *self._entries.values())
        return [part for part in parts if isinstance(part, Profile)]

    @property
    def has_potential(self) -> bool:
        """Whether the user added one to the harmonic trap and gravity."""
        return any(
            part and part.source != "0" for part in (self.potential, *(self.potentials or ()))
        )

    @property
    def varies(self) -> bool:
        """Whether a parameter, such as kappa, depends on position."""
        return any(isinstance(value, Profile) for value in self._entries.values())

    @property
    def _all_terms(self) -> tuple[Term, ...]:
        """Every term of the energy."""
        potential = Potential(self._potentials)
        if self.couplings is None:
            contact = Interaction(self.kappa, self._overlaps[0])
            return (Kinetic(), potential, contact, *self._acting)
        return (
            Kinetic(self.all_masses),
            potential,
            Couplings(self.couplings, self._overlaps),
            *self._acting,
        )

    @cached_property
    def _acting(self) -> tuple[Term, ...]:
        """The further terms, averaged over any frozen axes that their numbers leave out."""
        if not self.frozen:
            return self.terms
        from bec_dolfinx.physics.averaged import with_frozen_axes  # most models do without

        return tuple(with_frozen_axes(term, self._atoms) for term in self.terms)

    @property
    def _potentials(self) -> tuple[Callable[[Array], Array], ...]:
        """For each component, all the potential that it feels."""
        if self.couplings is None:
            return (self.potential_at,) * self.components
        return tuple(self._ideal_gas(row).potential_at for row in np.eye(self.components))

    def _ideal_gas(self, weights: Array) -> "Model":
        """One component without interactions, in a weighted sum of the components' potentials."""
        masses, nothing = np.array(self.all_masses), (0.0,) * (self.dim or 0)
        squares = np.square([self.gamma or nothing] * self.components)
        if self.lab and self.lab.components:  # each has its own trap, in its own energy unit
            masses = np.array([each.mass_kg / self.lab.mass_kg for each in self.lab.components])
            traps = [each.gamma or nothing for each in self.lab.components]
            squares = np.square(traps) / masses[:, None]
        slope = Profile("gravity", "z", height=self.gravity) if self.gravity else None
        parts = [(self.potential, weights.sum()), (slope, weights @ masses)]
        parts += zip(self.potentials or (), weights, strict=False)
        scaled = tuple(
            replace(part, height=part.height * float(weight))
            for part, weight in parts
            if part and weight and part.source != "0"
        )
        potential = summed("potential", scaled)
        gamma = tuple(np.sqrt(weights @ squares))
        return Model(gamma if any(gamma) else None, potential=potential, dim=self.dim)

    @property
    def parameters(self) -> dict[str, Any]:
        """kappa and the further terms' parameters, as they were given."""
        further = {name: value for term in self.terms for name, value in term.parameters.items()}
        return {"kappa": self.kappa, **further}

    @property
    def _entries(self) -> dict[str, Any]:
        """The same, with each entry of a list, and each coupling, under its own name."""
        own = Couplings(self.couplings or (), ()).coefficients(None)
        return (
            {"kappa": self.kappa} | own | {n: v for t in self.terms for n, v in t.entries.items()}
        )

    def __getattr__(self, name: str) -> Any:
        for term in self.__dict__.get("terms", ()):
            if name in term.parameters:
                return term.parameters[name]
        raise AttributeError(f"this Model has no attribute or parameter {name!r}")

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached properties of the energy, which hold UFL expressions."""
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("_properties", "_acting")
        }

    def coupling_at(self, points: Array) -> Array | float:
        """kappa at Cartesian points of shape (dim, n), or the constant."""
        return self.kappa(points) if isinstance(self.kappa, Profile) else self.kappa

    def _length_of(self, name: str, value: Any) -> float:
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

    def _length_as_input(self, length: float) -> float | str:
        """What `_length_of` turns into this length."""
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
        """V at Cartesian points of shape (dim, n), without a mixture's own potentials."""
        values = np.zeros(points.shape[1])
        for gamma, x in zip(self.gamma or (), points, strict=False):
            values += 0.5 * gamma**2 * x**2
        if self.potential is not None:
            values += self.potential(points) if checked else self.potential.unchecked(points)
        if self.gravity:
            values += self.gravity * points[2]
        return values

    def _check_components(self) -> None:
        if self.couplings and self.kappa != 0:
            raise InputError("kappa is for one component and couplings for a mixture: keep one")
        for term in self.terms:
            names = list(term.parameters) or [term.name]
            if term.constraints() and not self.exchanges_atoms:
                raise InputError(
                    f"the term {term.name} has constraints, but each component's atoms are held "
                    "already: set exchanges_atoms"
                )
            if term.exchanges_atoms and self.lab and len(set(self.all_masses)) > 1:
                raise InputError(
                    f"{' and '.join(names)} turn atoms of one component into the other, so both "
                    "must be states of one species: give them the same"
                )
            if term.exchanges_atoms and self.fractions:
                raise InputError(
                    f"with {' or '.join(names)} the components exchange atoms, so the fractions "
                    "are results: leave them out"
                )


def _frozen(given: Any, dim: int | None) -> tuple[tuple[float, ...], int]:
    """The frozen axes' frequencies, and the dimension that they leave."""
    if any(map(quantities.has_unit, values := checks.one_to_three("frozen", given))):
        raise InputError(
            "frozen has a unit, and this model is dimensionless: give a species, or a number"
        )
    frozen = tuple(checks.positive("frozen", each) for each in values)
    if len(frozen) > 2 or dim not in (None, 3 - len(frozen)):
        raise InputError(
            f"frozen has {len(frozen)} values, and the gas is {dim or 3}d: give one for a 2d gas, "
            "or two for a 1d gas"
        )
    return _gammas(frozen), 3 - len(frozen)


def _gammas(gamma: Any) -> tuple[float, ...]:
    values = tuple(checks.number("gamma", g) for g in checks.one_to_three("gamma", gamma))
    for value in values:
        if value and not GAMMA_RANGE[0] <= checks.positive("gamma", value) <= GAMMA_RANGE[1]:
            raise InputError(
                f"gamma = {value:g} is out of range: choose units that bring it near 1"
            )
    return values
