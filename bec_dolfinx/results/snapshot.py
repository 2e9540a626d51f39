"""The gas at one time of a run: its numbers, their errors, and its field."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import numpy.typing as npt

from bec_dolfinx.adaptivity.evolution.attempt import RestartData
from bec_dolfinx.arrays import Array, Complex, cartesian_points
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.frame import Frame
from bec_dolfinx.discretisation.spectral.field import on_elements
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.physics.loss import Loss
from bec_dolfinx.physics.model import Model
from bec_dolfinx.results.components import Component
from bec_dolfinx.results.gas import Gas
from bec_dolfinx.results.json_values import plain
from bec_dolfinx.results.rows import Row
from bec_dolfinx.results.text.run import Run, last_lines
from bec_dolfinx.results.thermal import Thermal


@dataclass(frozen=True)
class SnapshotErrors:
    """Estimates of absolute errors.

    Attributes:
        rms, centre, energy, norm, angular_momentum: The errors of the snapshot's attributes.
        peak_density, phase_between, measured, condensate_fraction: Likewise.
        field: The L2 norm of the wave function's error, apart from a constant phase.
    """

    rms: tuple[float, ...]
    centre: tuple[float, ...]
    field: float
    energy: float
    norm: float
    angular_momentum: float | None = None
    peak_density: float | None = None
    phase_between: Any = None
    measured: dict[str, float] | None = None
    condensate_fraction: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Snapshot(Gas):
    """The gas at one time. Its numbers are the same on every rank; its methods are collective.

    Attributes:
        model: The model at this time.
        time: In the model's unit.
        rms, centre: The size about the centre of mass, and that centre, along each Cartesian axis.
        norm: The part of the atoms that is left.
        energy: The energy of the atoms that are left, divided by their number at the start.
        angular_momentum: Around z, for each atom; None in 1d, or if x or y is periodic.
        components: A mixture's; none for a gas of one.
        error: The error estimates, as `SnapshotErrors`.
        boundary: As for a state.
        loss: The three-body loss at this time, in the model's unit.
        lab: The results in laboratory units, if the model has them.
    """

    model: Model
    time: float
    rms: tuple[float, ...]
    centre: tuple[float, ...]
    norm: float
    energy: float
    angular_momentum: float | None
    components: tuple[Component, ...]
    error: SnapshotErrors
    loss: Loss
    boundary: str
    lab: dict[str, Any] | None
    _row: Row = field(repr=False)
    _run: Run = field(repr=False)
    _symmetry: Symmetry = field(repr=False)
    # The channels of the fine and the coarse run in the frame, which has a phase and a mass for
    # every component.
    _channels: tuple[tuple[Any, ...], tuple[Any, ...]] = field(repr=False)
    _frame: Frame = field(repr=False)
    _masses: tuple[float, ...] = field(repr=False)
    _restart: RestartData = field(repr=False)
    _complex: bool = field(default=True, repr=False)
    _cloud: Any = field(default=None, repr=False)

    @classmethod
    def _of(cls, row: Row, run: Run, **rest: Any) -> "Snapshot":
        """The one with the numbers of a row."""
        errors: Any = {
            name: tuple(v) if isinstance(v, list) else v for name, v in row["error"].items()
        }
        return cls(
            **{name: row[name] for name in ("time", "norm", "energy")},
            rms=tuple(row["rms"]),
            centre=tuple(row["centre"]),
            angular_momentum=row.get("angular_momentum"),
            components=tuple(map(Component._from_dict, row.get("components", ()))),
            error=SnapshotErrors(**errors),
            boundary=run.boundary,
            lab=row.get("lab"),
            _row=row,
            _run=run,
            **rest,
        )

    @property
    def peak_density(self) -> float | None:
        """The largest total density, in the model's units; None from a file of an older release."""
        return self._row.get("peak_density")

    @property
    def phase_between(self) -> Any:
        """The phase at the second of the two points less that at the first, from -pi to pi.

        A mixture has one for each component. It is None unless `evolve` was given such points.
        """
        return self._row.get("phase_between")

    @property
    def measured(self) -> dict[str, float]:
        """The mean over the atoms that are left of each function in `measure`, by its name."""
        return dict(self._row.get("measured", {}))

    @property
    def condensate_fraction(self) -> float | None:
        """After a release at a temperature, the condensate's share of the atoms."""
        return self._row.get("condensate_fraction")

    @property
    def thermal(self) -> Thermal | None:
        """The thermal cloud, if there is one. All other numbers are the condensate's."""
        return Thermal._of(self._row.get("thermal"), self._cloud)

    @cached_property
    def _fields(self) -> tuple[Field, ...]:  # type: ignore[override]
        """The fine run's channels, moved to finite elements if the run was spectral."""
        return tuple(map(on_elements, self._channels[0]))

    @property
    def _coarse(self) -> tuple[Field, ...]:
        return tuple(map(on_elements, self._channels[1]))

    @property
    def _odd(self) -> tuple[int, ...]:
        odd = self._run.odd
        return (0,) * odd if isinstance(odd, bool) else tuple(odd)

    def evaluate(self, points: npt.ArrayLike) -> Complex:
        """The complex field at Cartesian points of shape (n, dim); a mixture gives a row each.

        It repeats along periodic axes, and is 0 outside the box along others.
        """
        values = self._values(points) * self._phases(cartesian_points(points, self._symmetry.dim))
        return values if len(values) > 1 else values[0]

    def to_dict(self) -> dict[str, Any]:
        """The numbers, as a row of the command's --json."""
        return plain(self._row)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to an HDF5 file, atomically, as a run of one snapshot."""
        from bec_dolfinx.results.storage.run_saving import (
            write_snapshot,  # a plain run does not load h5py
        )

        write_snapshot(path, self, 0, "", self.time)

    def __str__(self) -> str:
        return "\n".join(last_lines(self._row, self._run))

    def _phases(self, points: Array) -> Complex:
        """For each component, the factor that `_fields` leave out, at points of shape (dim, n)."""
        flow = self._frame.flow(self._symmetry.reduce(points))
        phases = np.outer(self._masses, flow) + self._frame.phases[:, None]
        if self._run.winding:
            phases += np.outer(self._run.winding, self._symmetry.axes[0].angle(points))
        return np.exp(1j * phases)
