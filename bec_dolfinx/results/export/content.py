"""What an export holds, whatever its points and its format: a gas's fields and modes, by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.results.snapshot import Snapshot
from bec_dolfinx.results.spectrum import Mode, Spectrum, angular_factor
from bec_dolfinx.results.state import State

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Content:
    """A state or a snapshot, and any modes by the prefixes of their arrays' names."""

    gas: State | Snapshot
    modes: dict[str, Mode] = field(default_factory=dict)

    @classmethod
    def of(cls, item: State | Snapshot | Spectrum | Mode) -> "Content":
        if isinstance(item, Spectrum):
            return cls(item.state, {f"mode_{n}_": mode for n, mode in enumerate(item._listed, 1)})
        return cls(item._state, {"": item}) if isinstance(item, Mode) else cls(item)

    @property
    def parts(self) -> list[State | Snapshot | Mode]:
        """The gas and then the modes, each of which has `_fields` and `_parities`."""
        return [self.gas, *self.modes.values()]

    @property
    def finest(self) -> Field:
        """A field on the mesh that resolves them all, which is the modes' if there are any."""
        return self.parts[-1]._fields[0]

    @property
    def time(self) -> float:
        """A snapshot's time, which in laboratory units is in ms; else 0."""
        if not isinstance(self.gas, Snapshot):
            return 0.0
        return float(1e3 * self.gas.lab["time_s"] if self.gas.lab else self.gas.time)

    def arrays(
        self, values: Sequence[Array], points: Callable[[], Array], angles: bool, thermal: Any = ()
    ) -> Arrays:
        """The named arrays.

        Args:
            values: For each of `parts`, a row of values for each of its channels.
            points: Gives their Cartesian points, of shape (dim, n), which most states do not need.
            angles: Whether to include the angular factors of a winding and of a mode.
            thermal: The density of a thermal cloud at the points, as a row, if there is one.
        """
        gas = self.gas
        psi = gas._combined(values[0])
        densities = self.densities(np.vstack([np.abs(psi) ** 2, *thermal]))
        if isinstance(gas, Snapshot):
            psi = psi * gas._phases(points())
        elif gas.winding and angles:
            psi = psi * angular_factor(gas._symmetry, gas.winding, points())
        data = _by_component("psi", psi) | densities
        for (prefix, mode), rows in zip(self.modes.items(), values[1:], strict=True):
            u, v = mode._combined(rows, points() if angles else None)
            data |= _by_component(f"{prefix}u", u) | _by_component(f"{prefix}v", v)
            data |= _with_total(f"{prefix}density_change", psi.conj() * u + psi * v)
        return data

    def densities(self, rows: Array, column: bool = False) -> Arrays:
        """The total density or column density, then each component's; then in laboratory units."""
        data = self._named("column_density" if column else "density", rows)
        if (lab := self.gas.model.lab) is None:
            return data
        unit = lab.density_unit_cm * (100 * lab.length_unit_m) ** column
        return data | {f"{key}_cm{lab.dim - column}": values * unit for key, values in data.items()}

    def optical_densities(self, rows: Array, alike: bool) -> Arrays:
        """Each component's, and their sum if they are `alike`, and so absorb the same light."""
        return (self._named if alike else _by_component)("optical_density", rows)

    def _named(self, name: str, rows: Array) -> Arrays:
        if self.gas._cloud is None:
            return _with_total(name, rows)
        return {name: rows.sum(axis=0), f"{name}_condensate": rows[0], f"{name}_thermal": rows[1]}


def real_parts(data: Arrays) -> Arrays:
    """The arrays, with two real ones in place of each complex one."""
    real: Arrays = {}
    for name, values in data.items():
        if np.iscomplexobj(values):
            real |= {f"{name}_real": values.real, f"{name}_imag": values.imag}
        else:
            real[name] = values
    return real


def _by_component(name: str, rows: np.ndarray) -> Arrays:
    if len(rows) == 1:
        return {name: rows[0]}
    return {f"{name}_{number}": row for number, row in enumerate(rows, 1)}


def _with_total(name: str, rows: np.ndarray) -> Arrays:
    return {name: rows.sum(axis=0)} | _by_component(name, rows)
