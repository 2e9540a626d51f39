"""A stationary state: its numbers, their errors, and its field."""

import os
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import numpy.typing as npt

from bec_dolfinx.arrays import Array, cartesian_points
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.parallel import everywhere
from bec_dolfinx.physics.model import Model


@dataclass(frozen=True)
class Errors:
    """Estimates of absolute errors, meant never to be below the true ones.

    `parts` holds for each of the energy's parts, and the others for what they are named after.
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


@dataclass(frozen=True, eq=False, kw_only=True)
class State:
    """A stationary state. Its numbers are the same on every rank; its methods are collective.

    Attributes:
        model: The model that was solved.
        mu: The chemical potential.
        energy: The energy of one atom.
        energies: Its kinetic, potential and interaction parts.
        error: The error estimates; None on a fixed mesh.
        phi0: The field at the origin.
        centre: The centre of mass.
        rms: The rms size about that centre, along each Cartesian axis.
        symmetry: spherical, cylindrical, radial, mirror or none.
        axes: The names of the reduced domain's axes, which are those of `phi`'s mesh.
        box: The ends of the reduced domain along each of those axes.
        boundary: "open", "walls", or "mesh", where the errors hold for the meshed shape.
        degree: The polynomial degree.
        dofs: The number of the field's nodal values.
        seconds: The time of the solve, with its error estimate.
        tol: The tolerance that was asked for; None on a fixed mesh.
        excited: The number of nodes in 1d.
        winding: A vortex's winding number, which is its angular momentum for each atom.
        centrifugal_energy: The part of the kinetic energy that is a vortex's flow.
        critical_rotation: For a vortex, (E_M - E_0) / M; None if the ground state collapses.
        metastable: Whether the gas could lower its energy by leaking out or dispersing.
        trap_depth: Behind a barrier, the lowest way out over the well's floor.
        lab: The results in laboratory units, if the model has them.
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
    winding: int = 0
    centrifugal_energy: float = 0.0
    critical_rotation: float | None = None
    metastable: bool = False
    trap_depth: float | None = None
    lab: dict[str, Any] | None = None
    _symmetry: Symmetry = field(repr=False)
    # The channels: for each component its real part, then, if `_complex`, its imaginary part.
    _fields: tuple[Field, ...] = field(repr=False)
    _complex: bool = field(default=False, repr=False)

    @property
    def _field(self) -> Field:
        return self._fields[0]

    @property
    def symmetry(self) -> str:
        return self._symmetry.name

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self._symmetry.axes)

    @property
    def box(self) -> tuple[tuple[float, float], ...]:
        return tuple((float(low), float(high)) for low, high in self._field.box)

    @property
    def degree(self) -> int:
        return self._field.degree

    @property
    def dofs(self) -> int:
        return self._field.size

    @property
    def angular_momentum(self) -> int:
        """For each atom, in units of hbar."""
        return self.winding

    @cached_property
    def phi(self) -> Any:
        """The field on the reduced domain, as a `dolfinx.fem.Function`; made when first used."""
        from bec_dolfinx.discretisation.grid.dolfinx_mesh import as_function

        return as_function(self._field)

    def evaluate(self, points: npt.ArrayLike) -> Array:
        """The field at Cartesian points of shape (n, dim); 0 outside the box.

        For a vortex this is the real profile, without the phase exp(i M theta).
        """
        return evaluate_field(self._field, self._symmetry, (self.excited % 2,), points)

    def to_dict(self) -> dict[str, Any]:
        """The numbers, as the command's --json gives them."""
        model, error = self.model, self.error
        report: dict[str, Any] = {
            "mu": self.mu,
            "energy": self.energy,
            "energies": dict(self.energies),
            "error": error and {k: v for k, v in asdict(error).items() if v is not None},
            "kappa": model.kappa if isinstance(model.kappa, float) else None,
            "gamma": model.gamma,
            "dim": model.dim,
        }
        names = "phi0 rms centre symmetry axes box boundary degree dofs seconds tol excited winding"
        if self.winding:
            names += " angular_momentum centrifugal_energy critical_rotation"
        names += " metastable" + " trap_depth" * (self.trap_depth is not None)
        if self.lab is not None:
            names += " lab"
        return plain(report | {name: getattr(self, name) for name in names.split()})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state to one HDF5 file, atomically."""
        from bec_dolfinx.results.storage import save

        save(self, path)

    def __str__(self) -> str:
        from bec_dolfinx.results.text import state_text

        return state_text(self)


def plain(value: Any) -> Any:
    """Nested tuples and NumPy values as the lists and numbers of JSON; None for NaN and inf."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def evaluate_field(
    source: Field, symmetry: Symmetry, orders: tuple[int, ...], points: npt.ArrayLike
) -> Array:
    """A reduced field at Cartesian points, with its sign under the mirrors that it is odd in."""
    array = everywhere(source.comm, lambda: cartesian_points(points, symmetry.dim))
    values = source(symmetry.reduce(array))
    for axis, order in zip(symmetry.axes, orders, strict=False):
        if axis.half_axis and axis.power == 0 and order % 2:
            values = values * np.sign(array[axis.cartesian[0]])
    return values
