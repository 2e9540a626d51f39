"""Converts between an experiment's numbers and the dimensionless model.

With the length unit L, energies are in units of hbar^2 / (m L^2), and

    kappa = 4 pi a N / L,    gamma_i = omega_i m L^2 / hbar,    n = N phi^2 / L^3.

A frozen axis stays in its oscillator ground state. It multiplies kappa by sqrt(gamma / 2 pi), and
the density at its middle by sqrt(gamma / pi).
"""

import json
import logging
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks
from bec_dolfinx.inputs.units import BOLTZMANN, HBAR
from bec_dolfinx.physics.beams import Beam

logger = logging.getLogger(__name__)

# At this n |a|^3 the first correction to mu at a fixed density, (32/3) sqrt(n a^3 / pi), is 6%.
DILUTE_LIMIT = 1e-4
# Likewise in 1d, where it is sqrt(gamma) / pi (Lieb and Liniger, 1963), and in 2d, where it is
# the coupling over 4 pi, times a logarithm of 2 or 3 (Petrov and Shlyapnikov, 2001).
_WEAK_LIMITS = {1: ("Lieb and Liniger's gamma", 0.04), 2: ("the 2d coupling m g / hbar^2", 0.3)}
_ROUNDING = 1e-14  # relative: what a square root and its square can lose, with a margin
# Far wider than atoms to molecules and nuclei to rooms, yet no derived unit overflows.
_MASS_RANGE_KG = (1e-40, 1e-10)
LENGTH_RANGE_M = (1e-18, 1e3)


@dataclass(frozen=True)
class Laboratory:
    """An experiment in SI units. Build one with `laboratory`.

    Attributes:
        mass_kg: The mass of one atom.
        scattering_length_m: The s-wave scattering length; negative for attraction. None if it
            depends on position; the model's kappa is then `kappa_per_metre` times it.
        atoms: The number of atoms.
        omega: The trap's angular frequencies in rad/s, 0 on a free axis; None without a trap.
        length_unit_m: The length that is 1 in the model.
        species: The isotope's name, if one was given.
        scattering_length_source: "given", or the default that was used and its source.
        gravity_m_s2: The acceleration toward negative z; 0 without gravity.
        frozen: The angular frequencies of the frozen axes, which `omega` leaves out.
        scattering_length_formula: How a scattering length that depends on position was written.
        components: In a mixture, each component by itself in this length unit, with one atom.
            The values above are then the first's, except that `atoms` counts all.
        scattering_lengths_m: In a mixture, the upper triangle of their matrix; None for one that
            depends on position.
        dipolar_length_m, dipolar_length_source: a_dd and its source, if the model has dipoles.
        beams: The laser beams, with these atoms' polarisability.
        temperature_nk: None if the gas has no thermal cloud.
    """

    mass_kg: float
    scattering_length_m: float | None
    atoms: float
    omega: tuple[float, ...] | None
    length_unit_m: float
    species: str | None = None
    scattering_length_source: str = "given"
    gravity_m_s2: float = 0.0
    frozen: tuple[float, ...] = ()
    scattering_length_formula: str | None = None
    components: tuple["Laboratory", ...] = ()
    scattering_lengths_m: tuple[Any, ...] = ()
    dipolar_length_m: float | None = None
    dipolar_length_source: str = "given"
    beams: tuple[Beam, ...] = ()
    temperature_nk: float | None = None
    # No field, so that it is not saved, and is false again once `replace` has given a number.
    atoms_left_out = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "atoms", atom_number(self.atoms))
        if self.omega is not None:  # JSON gives a list back
            object.__setattr__(self, "omega", tuple(map(float, self.omega)))
        object.__setattr__(self, "frozen", tuple(map(float, self.frozen)))
        object.__setattr__(self, "scattering_lengths_m", tuple(self.scattering_lengths_m))
        parts = (Laboratory(**each) if isinstance(each, dict) else each for each in self.components)
        object.__setattr__(self, "components", tuple(parts))
        beams = (Beam(**each) if isinstance(each, dict) else each for each in self.beams)
        object.__setattr__(self, "beams", tuple(beams))
        check_range("mass", self.mass_kg, "kg", _MASS_RANGE_KG)
        check_range("length unit", self.length_unit_m, "m", LENGTH_RANGE_M)

    def without_atom_number(self) -> "Laboratory":
        """A copy whose atom number only stands in for one that is yet to be found."""
        copy = replace(self)
        vars(copy)["atoms_left_out"] = True
        return copy

    def with_beams(self, beams: Iterable[Iterable[Beam]]) -> "Laboratory":
        """A copy with these beams for each component."""
        each = list(map(tuple, beams))
        parts = (replace(c, beams=b) for c, b in zip(self.components, each, strict=False))
        copy = replace(self, beams=each[0], components=tuple(parts))
        return copy.without_atom_number() if self.atoms_left_out else copy

    @property
    def dim(self) -> int:
        """The number of axes that are not frozen."""
        return 3 - len(self.frozen)

    @property
    def term_lengths_m(self) -> dict[str, float]:
        """The lengths that it holds for the parameters of terms, by those parameters' names."""
        return {
            name.removesuffix("_length_m"): length
            for name, length in vars(self).items()
            if name.endswith("_length_m") and name != "scattering_length_m" and length is not None
        }

    @property
    def kappa(self) -> float:
        """The dimensionless coupling of a constant scattering length."""
        return self.kappa_per_metre * self._constant_scattering_length()

    @property
    def kappa_per_metre(self) -> float:
        """The coupling over the scattering length."""
        overlap = self._frozen_peak / math.sqrt(2) ** len(self.frozen)
        return 4 * math.pi * self.atoms / self.length_unit_m * overlap

    @property
    def density_unit_cm(self) -> float:
        """The atoms per cm^dim where phi^2 is 1."""
        return self.atoms / (100 * self.length_unit_m) ** self.dim

    @property
    def density_unit_cm3(self) -> float:
        """The atoms per cm^3 where phi^2 is 1, at the middle of any frozen axes."""
        return self.atoms * self._frozen_peak / (100 * self.length_unit_m) ** 3

    @property
    def gamma(self) -> tuple[float, ...] | None:
        """The dimensionless trap frequencies, or None without a harmonic trap."""
        return None if self.omega is None else tuple(w / self._omega_unit for w in self.omega)

    @property
    def frozen_gamma(self) -> tuple[float, ...]:
        """The dimensionless frequencies of the frozen axes."""
        return tuple(w / self._omega_unit for w in self.frozen)

    @property
    def gravity(self) -> float:
        """The dimensionless slope of m g z."""
        return self.mass_kg * self.gravity_m_s2 * self.length_unit_m / self.energy_unit_j

    @property
    def energy_unit_j(self) -> float:
        """The energy that is 1 in the model, in joules."""
        return HBAR * self._omega_unit

    @property
    def energy_unit_hz(self) -> float:
        """The energy unit over Planck's constant."""
        return self._omega_unit / math.tau

    @property
    def energy_unit_nk(self) -> float:
        """The energy unit over Boltzmann's constant, in nanokelvin."""
        return self.energy_unit_j / (BOLTZMANN * 1e-9)

    @property
    def time_unit_s(self) -> float:
        """The time that is 1 in the model, in seconds."""
        return 1 / self._omega_unit

    @property
    def loss_per_cm6_s(self) -> float:
        """The model's three-body loss over L_3, with n^3 averaged over any frozen axes."""
        return self.density_unit_cm3**2 / math.sqrt(3) ** len(self.frozen) * self.time_unit_s

    @property
    def _frozen_peak(self) -> float:
        return math.prod(math.sqrt(gamma / math.pi) for gamma in self.frozen_gamma)

    @property
    def _omega_unit(self) -> float:
        unit = HBAR / (self.mass_kg * self.length_unit_m**2)
        # The frequency that set the length is used itself, so that its gamma is exactly 1.
        same = (w for w in self.omega or () if math.isclose(w, unit, rel_tol=_ROUNDING))
        return min(same, default=unit)

    def inputs(self) -> dict[str, Any]:
        """Returns the experiment's own numbers, under their keys in `State.lab`."""
        inputs: dict[str, Any] = {
            "length_unit_m": self.length_unit_m,
            "energy_unit_hz": self.energy_unit_hz,
            "mass_kg": self.mass_kg,
            "scattering_length_m": self.scattering_length_m,
            "scattering_length_source": self.scattering_length_source,
            "species": self.species,
            "atoms": self.atoms,
            "trap_hz": None if self.omega is None else [w / math.tau for w in self.omega],
        }
        optional = {
            "gravity_m_s2": self.gravity_m_s2,
            "frozen_hz": [w / math.tau for w in self.frozen],
            "scattering_length_formula": self.scattering_length_formula,
            "beams": json.loads(json.dumps(list(map(asdict, self.beams)))),  # with lists
        }
        inputs |= {} if self.temperature_nk is None else {"temperature_nk": self.temperature_nk}
        return inputs | {key: value for key, value in optional.items() if value}

    def densities(self, peak: float, weighted_peak: float | None = None) -> dict[str, Any]:
        """Returns the peak density in each of its units, and the gas parameter there.

        Args:
            peak: The largest phi^2.
            weighted_peak: The largest phi^2 |kappa|^3, if the scattering length varies.
        """
        return {
            f"peak_density_cm{self.dim}": self.density_unit_cm * float(peak),
            "peak_density_cm3": self.density_unit_cm3 * float(peak),
            "peak_density_m3": self.density_unit_cm3 * float(peak) * 1e6,
            "gas_parameter": self._gas_parameter(peak, weighted_peak),
        }

    def atoms_for(self, kappa: float) -> float:
        """Returns the atom number that gives this coupling.

        Raises:
            InputError: If the scattering length is zero or has the other sign.
        """
        a = self._constant_scattering_length()
        if a == 0 or kappa * a < 0:
            raise InputError(
                f"no atom number gives kappa = {kappa:.6g} with a scattering length of {a:.4g} m; "
                f"give a {'negative' if kappa < 0 else 'positive'} scattering length"
            )
        return self.atoms * kappa / self.kappa

    def report(
        self,
        mu: float,
        energy: float,
        rms: Iterable[float],
        peak_density: float,
        centre: Iterable[float] | None = None,
        weighted_peak: float | None = None,
    ) -> dict[str, Any]:
        """Returns a user's own dimensionless results in these units, with the keys of a state."""
        report = self.inputs() | self.densities(peak_density, weighted_peak)
        for name, value in (("mu", float(mu)), ("energy", float(energy))):
            report[f"{name}_hz"] = value * self.energy_unit_hz
            report[f"{name}_nk"] = value * self.energy_unit_nk
        for name, lengths in (("rms", rms), ("centre", centre)):
            if lengths is not None:
                report[f"{name}_m"] = [float(x) * self.length_unit_m for x in lengths]
        return report

    def warn_if_dense(
        self, peak_density: float, weighted_peak: float | None = None, further_terms: bool = False
    ) -> bool:
        """Warns, and says so, if the gas is not dilute. The peaks are as in `densities`."""
        if (gas_parameter := self._gas_parameter(peak_density, weighted_peak) or 0) > DILUTE_LIMIT:
            logger.warning(
                "the gas is not dilute: n|a|^3 = %.2g at the peak, above %g, so %s",
                gas_parameter,
                DILUTE_LIMIT,
                "check that the model's further terms hold at this density"
                if further_terms
                else "the Gross-Pitaevskii equation itself is off by several percent or more",
            )
        return gas_parameter > DILUTE_LIMIT

    def warn_if_not_frozen(self, mean_field: float) -> bool:
        """Logs a warning, and says so, if the gas has the energy to excite a frozen axis."""
        hertz = mean_field * self.energy_unit_hz
        # Attraction of that size deforms the frozen axes as much as repulsion does.
        if self.frozen and abs(hertz) >= (quantum := min(self.frozen) / math.tau):
            logger.warning(
                "the mean field peaks at %.4g Hz, which reaches the frozen quantum of "
                "%.4g Hz, so that axis does not stay in its ground state; solve in 3d",
                hertz,
                quantum,
            )
            return True
        return False

    def warn_if_correlated(self, peak: float, mean_field: float, rms: Iterable[float]) -> bool:
        """Logs a warning, and says so, if a thin gas has no mean field to speak of."""
        sizes = sorted(rms, reverse=True)
        for dim, (name, limit) in _WEAK_LIMITS.items():
            if dim > len(sizes) or not peak:
                continue
            # A tight axis need not be frozen: it is integrated out as a Gaussian.
            density = self.atoms * peak * math.prod(math.tau**0.5 * size for size in sizes[dim:])
            # The mean field over the kinetic energy of an atom that is kept from its neighbours.
            strength = abs(mean_field) / 2 ** (len(sizes[dim:]) / 2) / density ** (2 / dim)
            if strength > limit:
                logger.warning(
                    "the gas is strongly correlated: %s = %.2g at the peak, above %g, so the "
                    "Gross-Pitaevskii equation itself is off by several percent or more",
                    *(name, strength, limit),
                )
                return True
        return False

    def _constant_scattering_length(self) -> float:
        if self.scattering_length_m is None:
            raise InputError(
                "the scattering length depends on position, so no one coupling belongs to an "
                "atom number; give a constant one"
            )
        return self.scattering_length_m

    def _gas_parameter(self, peak: float, weighted_peak: float | None) -> float | None:
        per_m3 = self.density_unit_cm3 * 1e6
        if self.scattering_length_m is not None:
            return per_m3 * float(peak) * abs(self.scattering_length_m) ** 3
        return weighted_peak and per_m3 * weighted_peak / self.kappa_per_metre**3


def atom_number(atoms: Any) -> float:
    """The number of atoms, from a user's number or text."""
    return checks.positive("the atom number", atoms)


def check_range(name: str, value: float, unit: str, bounds: tuple[float, float]) -> None:
    """Raises InputError for a value so far out that its unit must be wrong."""
    low, high = bounds
    if not low <= value <= high:
        raise InputError(
            f"the {name} {value:.4g} {unit} is outside {low:g} to {high:g} {unit}; check the units"
        )
