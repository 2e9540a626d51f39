"""Bogoliubov modes and the verdict on a state's stability."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import numpy.typing as npt

from bec_dolfinx.arrays import Array, cartesian_points
from bec_dolfinx.digits import supported, with_error
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.notebook import Displayed
from bec_dolfinx.physics.winding import leading
from bec_dolfinx.results.gas import evaluate_field
from bec_dolfinx.results.json_values import plain
from bec_dolfinx.results.quantity import Quantity, as_json, quantities_of
from bec_dolfinx.results.state import State


@dataclass(frozen=True, eq=False, kw_only=True)
class Mode(Displayed):
    """A small oscillation, u exp(-i w t) + conj(v exp(-i w t)), with w = omega + i growth.

    The integral of `|u|^2 - |v|^2` is 1, so a negative omega is a negative energy. For a growing
    mode that integral is 0, and the size of (u, v) is arbitrary.

    Attributes:
        omega: The frequency.
        growth: The growth rate; 0 unless the mode is dynamically unstable.
        error: The estimated error of either; None on a fixed mesh.
        sector: Such as "l=2", "m=-1, z even" or "x odd, y even", for the change in density.
        angular: Its l or m, if the state has a rotational symmetry.
        degeneracy: How many modes of this frequency the symmetry makes of it.
        spin: In a mixture, the part of its norm in which the components move against each other.
    """

    omega: float
    growth: float
    error: float | None
    sector: str
    angular: int | None
    degeneracy: int
    spin: float | None = None
    _state: State = field(repr=False)
    _parities: tuple[int, ...] = field(repr=False)
    _fields: tuple[Field, ...] = field(repr=False)
    # The DOLFINx space, once one mode of the spectrum has made it.
    _shared: list[Any] = field(default_factory=list, repr=False)

    @property
    def branch(self) -> str | None:
        """In a mixture, "spin" if that part is the larger, and else "density"."""
        return None if self.spin is None else "spin" if self.spin > 0.5 else "density"

    @property
    def u(self) -> Any:
        """u on the reduced domain, as a `dolfinx.fem.Function`; a mixture has a tuple. Collective.

        It lacks the angular factor that `evaluate` has. Its values are complex if the mode grows
        or the state is complex. The modes of one spectrum share a function space.
        """
        return self._functions[0]

    @property
    def v(self) -> Any:
        """v, in the same way as `u`."""
        return self._functions[1]

    @cached_property
    def phi(self) -> Any:
        """The state's `phi` in the space of `u` and `v`, whose mesh is refined for the modes."""
        return self._state._phi_in(self._space)

    def evaluate(self, points: npt.ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """u and v at Cartesian points of shape (n, dim), complex where they have to be.

        Around an axis they go as exp(i (m + M) theta) and exp(i (m - M) theta); of the 2 l + 1
        modes around a centre, this is the one that is symmetric about z. A mixture gives a row
        for each component. Collective.
        """
        symmetry = self._state._symmetry
        values = [evaluate_field(f, symmetry, self._parities, points) for f in self._fields]
        u, v = self._combined(np.array(values), cartesian_points(points, symmetry.dim))
        return (u, v) if len(u) > 1 else (u[0], v[0])

    def to_dict(self) -> dict[str, Any]:
        """The mode's numbers."""
        names: tuple[str, ...] = ("omega", "growth", "error", "sector", "angular", "degeneracy")
        names += ("branch", "spin") * (self.spin is not None)
        return {name: getattr(self, name) for name in names}

    def __str__(self) -> str:
        return "\n".join(_table([self], self._state))

    def _drawn(self) -> Any:
        return self._state._drawn() and self

    @property
    def _space(self) -> Any:
        from bec_dolfinx.results.functions import FieldSpace  # most spectra do without

        if not self._shared:
            self._shared.append(FieldSpace(self._fields[0], self._state._symmetry))
        return self._shared[0]

    @cached_property
    def _functions(self) -> tuple[Any, Any]:
        u, v = self._combined(self._space.values(self._fields))
        return self._space.functions(u, "u"), self._space.functions(v, "v")

    def _combined(self, values: Array, points: Array | None = None) -> Sequence[np.ndarray]:
        """u and v, with a row for each component, from a row of values for each of `_fields`.

        Args:
            points: Where the values lie, of shape (dim, n), if the angular factors are wanted.
        """
        state, model = self._state, self._state.model
        channels = len(model.present) * (1 + state._complex)
        parts = values.reshape(len(values) // (2 * channels), 2, channels, values.shape[1])
        both = parts[0] + 1j * parts[1] if len(parts) > 1 else parts[0]
        if state._complex:
            both = both[:, ::2] + np.array([1j, -1j])[:, None, None] * both[:, 1::2]
        every = np.zeros((2, model.components, both.shape[2]), both.dtype)
        every[:, list(model.present)] = both
        if points is None:
            return list(every)
        orders = (self.angular or 0) + state._windings, (self.angular or 0) - state._windings
        pairs = zip(every, orders, strict=True)
        return [rows * angular_factor(state._symmetry, order, points) for rows, order in pairs]


@dataclass(frozen=True, eq=False)
class Spectrum(Displayed):
    """A state's lowest modes, without the zero mode of the phase.

    Attributes:
        state: The state.
        modes: The lowest modes, by rising frequency.
        unstable: Every mode that grows or has negative energy in the sectors examined.
        sectors: The sectors that were examined.
        seconds: The time of the whole computation.
        continuum: In a trap of finite depth, the frequency above which no mode is bound. Modes are
            listed only up to 97% of it.
    """

    state: State
    modes: tuple[Mode, ...]
    unstable: tuple[Mode, ...]
    sectors: tuple[str, ...]
    seconds: float
    continuum: float | None = None

    def __post_init__(self) -> None:
        # With a mesh for each, a form could not combine two modes.
        for mode in self._listed:
            object.__setattr__(mode, "_shared", self._listed[0]._shared)

    @property
    def _listed(self) -> list[Mode]:
        """The rows of the table: the lowest modes, then any other unstable ones."""
        return [*self.modes, *(mode for mode in self.unstable if mode not in self.modes)]

    @property
    def omega(self) -> Array:
        """The modes' frequencies."""
        return np.array([mode.omega for mode in self.modes])

    @property
    def growth(self) -> Array:
        """The modes' growth rates."""
        return np.array([mode.growth for mode in self.modes])

    @property
    def growth_rate(self) -> float:
        """The fastest growth in the sectors examined."""
        return max((mode.growth for mode in self.unstable), default=0.0)

    @property
    def stable(self) -> bool:
        """Whether no mode in the sectors examined grows or has negative energy."""
        return not self.unstable

    @property
    def verdict(self) -> str:
        """One of "stable", "energetically unstable" and "dynamically unstable"."""
        if self.stable:
            return "stable"
        return "dynamically unstable" if self.growth_rate > 0 else "energetically unstable"

    def to_dict(self) -> dict[str, Any]:
        """The numbers, as the command's --json gives them."""
        errors = [mode.error for mode in self.modes]
        names = ("omega", "growth", "stable", "verdict", "growth_rate", "sectors", "seconds")
        report = {name: getattr(self, name) for name in names} | {
            "error": None if None in errors else {"omega": errors, "growth": errors},
            "continuum": self.continuum,
            "modes": [mode.to_dict() for mode in self.modes],
            "unstable": [mode.to_dict() for mode in self.unstable],
            "state": self.state.to_dict(),
        }
        if lab := self.state.lab:
            omega, growth = quantities_of(report, "omega", "growth")
            rate = replace(growth.times(2 * np.pi * lab["energy_unit_hz"]), name="growth_per_s")
            bars = [error and error * lab["energy_unit_hz"] for error in errors]
            report["lab"] = as_json([omega, rate], lab) | {"error_hz": bars}
        return plain(report)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state and its modes to one HDF5 file, atomically. Collective.

        `load(path)` gives the state, and `load(path).spectrum` this spectrum.
        """
        replace(self.state, spectrum=self).save(path)

    def _drawn(self) -> Any:
        return self.state._drawn() and self

    def __str__(self) -> str:
        """A table of the modes, and the verdict."""
        state = self.state
        bar = state.error.mu if state.error else None
        verdict = self.verdict
        if self.growth_rate:
            fastest = max(self.unstable, key=lambda mode: mode.growth)
            rate = with_error(fastest.growth, fastest.error)
            if units := state.model.lab:
                rate = (
                    Quantity("", fastest.growth, fastest.error, unit="per s")
                    .times(1 / units.time_unit_s)
                    .text
                )
            verdict += f", with growth rate {rate} in {fastest.sector}"
        elif not self.stable:
            verdict += f": a mode in {self.unstable[0].sector} has negative energy"
        if state.metastable:
            verdict += "; tunnelling out of this metastable state is not examined"
        mu = Quantity("mu", state.mu, bar, "energy").readable(state.lab)
        lines = [f"Modes about the state with mu = {mu.text}"]
        if state.error and state.error.atoms and state.model.lab:
            lines[0] += f" and {with_error(state.model.lab.atoms, state.error.atoms)} atoms"
        elif state.error and state.error.kappa and isinstance(state.model.kappa, float):
            lines[0] += f" and kappa = {with_error(state.model.kappa, state.error.kappa)}"
        lines += _table(self._listed, state) if self._listed else ["It has no bound mode."]
        if self.continuum is not None:
            edge = Quantity("", self.continuum, bar, "frequency").readable(state.lab).text
            lines.append(f"No mode is bound above {edge}, and none is listed above 97% of that.")
        lines += [f"Verdict: {verdict}.", f"Sectors examined: {'; '.join(self.sectors)}."]
        if state.boundary == "mesh" and state.error:
            lines.append("The error bars hold for the meshed shape.")
        return "\n".join(lines)


def _table(listed: list[Mode], state: State) -> list[str]:
    frequencies = [Quantity("omega", mode.omega, mode.error, "frequency") for mode in listed]
    table = {"omega": [each.text for each in frequencies]}
    if lab := state.lab:
        hertz = [each.readable(lab).text.removesuffix(" Hz") for each in frequencies]
        table = {"Hz": hertz, "omega (dimensionless)": table["omega"]}
    if any(mode.growth for mode in listed):
        table["growth" + " (dimensionless)" * bool(lab)] = [
            supported(m.growth, m.error) if m.growth else "0" for m in listed
        ]
    table["sector"] = [mode.sector for mode in listed]
    if state.components:
        table["branch"] = [str(mode.branch) for mode in listed]
    table["degeneracy"] = [str(mode.degeneracy) for mode in listed]
    columns = [[name, *cells] for name, cells in table.items()]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return ["   ".join(cells).rstrip() for cells in zip(*padded, strict=True)]


def angular_factor(symmetry: Symmetry, order: Any, points: Array) -> np.ndarray | float:
    """exp(i m theta), or the Legendre function of l, with a mean square of 1 over the angles.

    An m for each component gives a row for each.
    """
    axis = symmetry.axes[0]
    if not np.any(order) or axis.power == 0:
        return 1.0
    if axis.power == 2:
        order = leading(order)
        cosine = points[2] / np.maximum(np.linalg.norm(points, axis=0), 1e-300)
        return np.asarray(np.sqrt(2 * order + 1) * np.polynomial.Legendre.basis(order)(cosine))
    return np.asarray(np.exp(1j * np.multiply.outer(order, axis.angle(points))))
