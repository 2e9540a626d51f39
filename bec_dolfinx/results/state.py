"""A stationary state: its numbers, their errors, and its field."""

import os
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy.typing as npt

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.winding import Winding, windings_of
from bec_dolfinx.results.components import Component
from bec_dolfinx.results.gas import Gas
from bec_dolfinx.results.json_values import numbers_only, parameter_values, plain
from bec_dolfinx.results.text.state import state_text
from bec_dolfinx.results.thermal import Thermal
from bec_dolfinx.results.vortex import Vortex


@dataclass(frozen=True)
class Errors:
    """Estimates of absolute errors, meant never to be below the true ones.

    Attributes:
        mu, energy, phi0, rms, centre: The errors of the state's attributes with those names.
        parts: The error of each entry in `energies`.
        peak_density: The error of the largest density, in the model's units.
        kappa, atoms, coupling_factor: Given if these were found from a given mu.
        critical_rotation, angular_momentum, contrast, magnetisation, condensate_fraction: Given
            where the state has these.
        minima, vortices: An error for each minimum's energy, and for each vortex's position.
        measured: An error for each measure, by its name.
        shed: An error for each component's entry in `shed`.
    """

    mu: float
    energy: float
    phi0: float
    rms: tuple[float, ...]
    parts: float
    peak_density: float | None = None
    critical_rotation: float | None = None
    centre: tuple[float, ...] | None = None
    kappa: float | None = None
    atoms: float | None = None
    minima: tuple[float, ...] | None = None
    angular_momentum: float | None = None
    vortices: tuple[float, ...] | None = None
    contrast: float | None = None
    measured: dict[str, float] | None = None
    coupling_factor: float | None = None
    shed: tuple[float, ...] | None = None
    magnetisation: float | None = None
    condensate_fraction: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class State(Gas):
    """A stationary state. Its numbers are the same on every rank. Its methods are collective.

    Attributes:
        model: The model that was solved.
        mu: The chemical potential; in a mixture, its mean over the atoms.
        energy: The energy of one atom.
        energies: Its parts: kinetic, potential, interaction, and one for each further term.
        error: The error estimates, as `Errors`; None on a fixed mesh.
        phi0: The field at the origin; in a mixture or a complex field, the root of the density.
        centre: The centre of mass.
        rms: The rms size about that centre, along each Cartesian axis.
        boundary: "open"; "walls"; "mesh", where the errors hold for the meshed shape; or
            "periodic", if there are periodic axes and no walls.
        seconds: The time of the solve, with its error estimate.
        tol: The tolerance that was asked for; None on a fixed mesh.
        excited: The number of nodes in 1d.
        odd: The axes along which it was asked to change its sign, such as "xz".
        winding: A vortex's winding number, which is its angular momentum for each atom. In a
            mixture with a vortex, a tuple of each component's.
        centrifugal_energy: The part of the kinetic energy that is a vortex's flow.
        critical_rotation: For a vortex, (E_M - E_0) / M; None if the ground state collapses.
        metastable: Whether the gas could lower its energy by leaking out or dispersing.
        trap_depth: For a trap that leaks, the height of the lowest way out above its bottom.
        lab: The results in laboratory units, if the model has them.
        further: Any further results, by their JSON keys.
        spectrum: For a state that was saved with its modes and loaded, their `Spectrum`; else None.
    """

    model: Model
    mu: float
    energy: float
    energies: dict[str, float]
    error: Errors | None
    phi0: float
    centre: tuple[float, ...]
    rms: tuple[float, ...]
    boundary: str
    seconds: float
    tol: float | None
    excited: int = 0
    winding: Winding = 0
    odd: str = ""
    centrifugal_energy: float = 0.0
    critical_rotation: float | None = None
    metastable: bool = False
    trap_depth: float | None = None
    lab: dict[str, Any] | None = None
    further: dict[str, Any] = field(default_factory=dict)
    spectrum: Any = field(default=None, repr=False)
    _symmetry: Symmetry = field(repr=False)
    # The channels: for each component its real part, then, if `_complex`, its imaginary part.
    _fields: tuple[Field, ...] = field(repr=False)
    _complex: bool = field(default=False, repr=False)
    _cloud: Any = field(default=None, repr=False)

    @property
    def _odd(self) -> tuple[int, ...]:
        return (0,) if self.excited % 2 else tuple(map("xyz".index, self.odd))

    @property
    def angular_momentum(self) -> float:
        """Around z, for each atom, in units of hbar."""
        if "angular_momentum" in self.further or isinstance(self.winding, int):
            return self.further.get("angular_momentum", self.winding)
        return float(self._windings @ [each.fraction for each in self.components])

    @property
    def _windings(self) -> Array:
        return windings_of(self.winding, self.model.components)

    @property
    def vortices(self) -> tuple[Vortex, ...]:
        """The vortices of a state in the rotating frame, from the centre outward."""
        bars = iter((self.error and self.error.vortices) or ())
        return tuple(
            Vortex(tuple(each["position"]), each["charge"], next(bars, None), each.get("component"))
            for each in self.further.get("vortices", ())
        )

    @property
    def components(self) -> tuple[Component, ...]:
        """A mixture's components; none for a gas of one."""
        return tuple(map(Component._from_dict, self.further.get("components", ())))

    @property
    def arrangement(self) -> str | None:
        """How a mixture's components lie, such as "mixed", "2 inside 1" or "1 beside 2 along x"."""
        return self.further.get("arrangement")

    @property
    def magnetisation(self) -> float | None:
        """With a spin, the mean of F_z."""
        return self.further.get("magnetisation")

    @property
    def phase(self) -> str | None:
        """With a spin, the name of its phase, such as "polar" or "stripes"."""
        return self.further.get("phase")

    @property
    def condensate_fraction(self) -> float | None:
        """At a temperature, the condensate's share of the atoms, which is its field's norm."""
        return self.further.get("condensate_fraction")

    @property
    def thermal(self) -> Thermal | None:
        """The thermal cloud, if there is one."""
        return Thermal._of(self.further.get("thermal"), self._cloud)

    @property
    def droplets(self) -> int | None:
        """With dipoles, the number of distinct peaks in the density; 1 for a plain cloud."""
        return self.further.get("droplets")

    @property
    def contrast(self) -> float | None:
        """With dipoles, (peak - dip) / (peak + dip) of the density, between the densest two."""
        return self.further.get("contrast")

    @property
    def measured(self) -> dict[str, float]:
        """The mean over the atoms of each function in `measure`, by its name."""
        return dict(self.further.get("measured", {}))

    @property
    def shed(self) -> tuple[float, ...]:
        """The atoms that each component of a droplet has shed, as shares of all that were given.

        The state and its model are those of the atoms that are left.
        """
        return tuple(self.further.get("shed", ()))

    @property
    def minima(self) -> tuple[float, ...]:
        """The distinct energies that a search found, rising; none if no search was needed."""
        return tuple(self.further.get("minima", ()))

    def evaluate(self, points: npt.ArrayLike) -> Array:
        """The field at Cartesian points of shape (n, dim).

        It repeats along periodic axes, and is 0 outside the box along others. With a winding it
        is the real profile, without the phase exp(i M theta), and otherwise in the rotating frame
        it is complex. Several components give a row each.
        """
        values = self._values(points)
        return values if len(values) > 1 else values[0]

    def to_dict(self) -> dict[str, Any]:
        """The numbers, as the command's --json gives them."""
        modes = {"spectrum": self.spectrum.to_dict()} if self.spectrum else {}
        return plain(self._report()) | modes

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state to one HDF5 file, atomically."""
        from bec_dolfinx.results.storage.saving import save  # a plain solve does not load h5py

        save(path, self)

    def __str__(self) -> str:
        text = state_text(self._report(), self.model, self._symmetry)
        return f"{text}\n\n{self.spectrum}" if self.spectrum else text

    def _report(self) -> dict[str, Any]:
        model, error, parameters = self.model, self.error, parameter_values(self.model)
        report: dict[str, Any] = {
            "mu": self.mu,
            "energy": self.energy,
            "energies": dict(self.energies),
            "error": error and {k: v for k, v in asdict(error).items() if v is not None},
            "kappa": parameters["kappa"],
            "gamma": model.gamma,
            "dim": model.dim,
        }
        report |= {"frozen": model.frozen} if model.frozen else {}
        report |= {"parameters": model.named.numbers} if model.named.numbers else {}
        if model.couplings:
            report |= {
                "couplings": numbers_only(model.couplings),
                "masses": model.all_masses,
            }
        names = "phi0 rms centre symmetry axes box boundary periodic degree dofs seconds tol"
        names += " excited winding" + " odd" * bool(self.odd)
        if self.winding:
            names += " angular_momentum centrifugal_energy critical_rotation"
        names += " metastable" + " trap_depth" * (self.trap_depth is not None)
        if self.lab is not None:
            names += " lab"
        report |= {name: getattr(self, name) for name in names.split()} | self.further
        # A parameter of a user's term never takes the place of a result.
        return report | {name: value for name, value in parameters.items() if name not in report}
