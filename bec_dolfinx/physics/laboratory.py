"""Converts between an experiment's numbers and the dimensionless model.

With the length unit L, energies are in units of hbar^2 / (m L^2), and

    kappa = 4 pi a N / L,    gamma_i = omega_i m L^2 / hbar,    n = N phi^2 / L^3.
"""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import quantities
from bec_dolfinx.physics.species import Species, find_species

logger = logging.getLogger(__name__)

# At this n |a|^3 the first correction to mu, (32/3) sqrt(n a^3 / pi), reaches 6 percent.
DILUTE_LIMIT = 1e-4
STANDARD_GRAVITY = 9.80665  # m/s^2
_ROUNDING = 1e-14  # relative: what a square root and its square can lose, with a margin
# Far wider than atoms to molecules and nuclei to rooms, yet no derived unit overflows.
_MASS_RANGE_KG = (1e-40, 1e-10)
_LENGTH_RANGE_M = (1e-18, 1e3)


@dataclass(frozen=True)
class Laboratory:
    """An experiment in SI units. Build one with `laboratory`.

    Attributes:
        mass_kg: The mass of one atom.
        scattering_length_m: The s-wave scattering length; negative for attraction.
        atoms: The number of atoms.
        omega: The trap's angular frequencies in rad/s, 0 on a free axis; None without a trap.
        length_unit_m: The length that is 1 in the model.
        species: The isotope's name, if one was given.
        scattering_length_source: "given", or the default that was used and its source.
        gravity_m_s2: The acceleration toward negative z; 0 without gravity.
    """

    mass_kg: float
    scattering_length_m: float
    atoms: float
    omega: tuple[float, float, float] | None
    length_unit_m: float
    species: str | None = None
    scattering_length_source: str = "given"
    gravity_m_s2: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "atoms", _atom_number(self.atoms))
        if self.omega is not None:  # JSON gives a list back
            object.__setattr__(self, "omega", tuple(map(float, self.omega)))
        _check_range("mass", self.mass_kg, "kg", _MASS_RANGE_KG)
        _check_range("length unit", self.length_unit_m, "m", _LENGTH_RANGE_M)

    @property
    def kappa(self) -> float:
        """The dimensionless coupling."""
        return 4 * math.pi * self.scattering_length_m * self.atoms / self.length_unit_m

    @property
    def gamma(self) -> tuple[float, ...] | None:
        """The dimensionless trap frequencies, or None without a harmonic trap."""
        return None if self.omega is None else tuple(w / self._omega_unit for w in self.omega)

    @property
    def gravity(self) -> float:
        """The dimensionless slope of m g z."""
        return self.mass_kg * self.gravity_m_s2 * self.length_unit_m / self.energy_unit_j

    @property
    def energy_unit_j(self) -> float:
        """The energy that is 1 in the model, in joules."""
        from scipy.constants import hbar

        return hbar * self._omega_unit

    @property
    def energy_unit_hz(self) -> float:
        """The energy unit over Planck's constant."""
        return self._omega_unit / math.tau

    @property
    def energy_unit_nk(self) -> float:
        """The energy unit over Boltzmann's constant, in nanokelvin."""
        from scipy.constants import k, nano

        return self.energy_unit_j / (k * nano)

    @property
    def _omega_unit(self) -> float:
        from scipy.constants import hbar

        unit = hbar / (self.mass_kg * self.length_unit_m**2)
        # The frequency that set the length is used itself, so that its gamma is exactly 1.
        same = (w for w in self.omega or () if math.isclose(w, unit, rel_tol=_ROUNDING))
        return min(same, default=unit)

    def atoms_for(self, kappa: float) -> float:
        """Returns the atom number that gives this coupling.

        Raises:
            InputError: If the scattering length is zero or has the other sign.
        """
        a = self.scattering_length_m
        if a == 0 or kappa * a < 0:
            raise InputError(
                f"no atom number gives kappa = {kappa:.6g} with a scattering length of {a:.4g} m; "
                f"give a {'negative' if kappa < 0 else 'positive'} scattering length"
            )
        return kappa * self.length_unit_m / (4 * math.pi * a)

    def report(
        self,
        mu: float,
        energy: float,
        rms: Iterable[float],
        peak_density: float,
        centre: Iterable[float] | None = None,
    ) -> dict[str, Any]:
        """Returns a state's numbers in laboratory units, ready for JSON.

        Args:
            mu: The dimensionless chemical potential.
            energy: The dimensionless energy per atom.
            rms: The dimensionless size along each axis.
            peak_density: The largest phi^2.
            centre: The dimensionless centre of mass.
        """
        from scipy.constants import centi

        density = self._density_m3(peak_density)
        report: dict[str, Any] = {
            "length_unit_m": self.length_unit_m,
            "energy_unit_hz": self.energy_unit_hz,
            "mass_kg": self.mass_kg,
            "scattering_length_m": self.scattering_length_m,
            "scattering_length_source": self.scattering_length_source,
            "species": self.species,
            "atoms": self.atoms,
            "trap_hz": None if self.omega is None else [w / math.tau for w in self.omega],
            "mu_hz": float(mu) * self.energy_unit_hz,
            "mu_nk": float(mu) * self.energy_unit_nk,
            "energy_hz": float(energy) * self.energy_unit_hz,
            "energy_nk": float(energy) * self.energy_unit_nk,
            "rms_m": [float(size) * self.length_unit_m for size in rms],
            "peak_density_m3": density,
            "peak_density_cm3": density * centi**3,
            "gas_parameter": self._gas_parameter(peak_density),
        }
        if centre is not None:
            report["centre_m"] = [float(x) * self.length_unit_m for x in centre]
        if self.gravity_m_s2:
            report["gravity_m_s2"] = self.gravity_m_s2
        return report

    def warn_if_dense(self, peak_density: float) -> None:
        """Logs a warning if the gas is not dilute where phi^2 is `peak_density`."""
        if (gas_parameter := self._gas_parameter(peak_density)) > DILUTE_LIMIT:
            logger.warning(
                "the gas is not dilute: n|a|^3 = %.2g at the peak, above %g, so the "
                "Gross-Pitaevskii equation itself is off by several percent or more",
                gas_parameter,
                DILUTE_LIMIT,
            )

    def _density_m3(self, phi_squared: float) -> float:
        return self.atoms * float(phi_squared) / self.length_unit_m**3

    def _gas_parameter(self, phi_squared: float) -> float:
        return self._density_m3(phi_squared) * abs(self.scattering_length_m) ** 3


def laboratory(
    *,
    species: str | None = None,
    mass: Any = None,
    scattering_length: Any = None,
    atoms: float | str,
    trap: Any = None,
    length_unit: Any = None,
    gravity: bool = False,
) -> Laboratory:
    """Describes an experiment. Quantities are text such as "5.1nm", or pint quantities.

    Args:
        species: An isotope such as "Rb87". Give this or `mass`.
        mass: The mass of one atom.
        scattering_length: Needed unless the species has a default.
        atoms: The number of atoms.
        trap: Three frequencies, or one for an isotropic trap. The oscillator length of the
            weakest that is not zero becomes the length unit.
        length_unit: The length unit where no trap sets one.
        gravity: Whether the atoms fall toward negative z.

    Raises:
        InputError: If a value is missing, has no unit or is out of range.
    """
    from scipy.constants import atomic_mass, hbar

    if (species is None) == (mass is None):
        cause = "neither a species nor a mass is" if mass is None else "species and mass are both"
        raise InputError(f"{cause} given; give one, such as species Rb87 or mass 87u")
    if not isinstance(gravity, bool | np.bool_):
        raise InputError(f"gravity = {gravity!r:.40} is neither true nor false: give one of them")
    isotope = None if species is None else find_species(species)
    mass_kg = quantities.mass(mass) if isotope is None else isotope.mass_u * atomic_mass
    a, source = _scattering_length(scattering_length, isotope)
    omega = _trap(trap)
    unit = None if length_unit is None else quantities.length_unit(length_unit)
    if omega is not None:
        unit = math.sqrt(hbar / mass_kg / min(w for w in omega if w > 0))
    if unit is None:
        raise InputError(
            "no trap frequency sets the scale of length; give a trap such as 10Hz 10Hz 40Hz, "
            "or the length unit of a potential, box or mesh, such as um"
        )
    if isotope and isotope.dipolar:
        logger.warning("%s is magnetic, and the model has no dipolar interaction", isotope.name)
    name = isotope.name if isotope else None
    return Laboratory(
        mass_kg, a, _atom_number(atoms), omega, unit, name, source, STANDARD_GRAVITY * bool(gravity)
    )


def _scattering_length(given: Any, isotope: Species | None) -> tuple[float, str]:
    if given is not None:
        a = quantities.length(given)
        _check_range("scattering length's size", abs(a), "m", (0, _LENGTH_RANGE_M[1]))
        return a, "given"
    if isotope is None or isotope.scattering_length is None:
        owner = isotope.name if isotope else "an atom given by its mass"
        raise InputError(f"{owner} has no default scattering length; give one like 5.1nm or 100a0")
    default = isotope.scattering_length
    return quantities.length(default), f"default for {isotope.name}: {default} ({isotope.source})"


def _trap(trap: Any) -> tuple[float, float, float] | None:
    if trap is None:
        return None
    given = list(trap) if np.iterable(trap) and not isinstance(trap, str) else [trap]
    if len(given) not in (1, 3):
        raise InputError(
            f"the trap has {len(given)} frequencies; give three, such as 10Hz 10Hz 40Hz "
            "(0Hz for a free axis), or one for an isotropic trap"
        )
    omega = [quantities.angular_frequency(frequency) for frequency in given]
    x, y, z = omega * 3 if len(omega) == 1 else omega
    return (x, y, z) if any(omega) else None


def _atom_number(atoms: Any) -> float:
    try:
        number = math.nan if isinstance(atoms, bool) else float(atoms)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"the atom number {atoms!r:.40} is not a positive number; give, say, 1e5")
    return number


def _check_range(name: str, value: float, unit: str, bounds: tuple[float, float]) -> None:
    low, high = bounds
    if not low <= value <= high:
        raise InputError(
            f"the {name} {value:.4g} {unit} is outside {low:g} to {high:g} {unit}; check the units"
        )
