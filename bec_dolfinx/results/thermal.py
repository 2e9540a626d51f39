"""The numbers of a thermal cloud, as a state or a snapshot gives them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import numpy.typing as npt

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.notebook import Displayed
from bec_dolfinx.results.json_values import plain
from bec_dolfinx.results.quantity import as_lines, quantities_of


@dataclass(frozen=True)
class Thermal(Displayed):
    """The atoms that are not condensed.

    Attributes:
        fraction: Their share of all atoms.
        rms, centre: Their size and their centre of mass, along each Cartesian axis.
        error: The error of each number, by its name.
        peak_density, speed: In the trap, their largest density, and their rms speed along an axis.
    """

    fraction: float
    rms: tuple[float, ...]
    centre: tuple[float, ...]
    error: dict[str, Any] = field(hash=False)
    peak_density: float | None = None
    speed: float | None = None
    _cloud: Any = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The numbers and their errors."""
        return plain({k: v for k, v in vars(self).items() if k != "_cloud" and v is not None})

    def __str__(self) -> str:
        return "\n".join(as_lines(quantities_of(self.to_dict(), *self.error)))

    @classmethod
    def _of(cls, report: dict[str, Any] | None, cloud: Any) -> "Thermal | None":
        numbers: Any = {
            k: tuple(v) if isinstance(v, list) else v for k, v in (report or {}).items()
        }
        return cls(**numbers, _cloud=cloud) if report else None

    def density(self, x: npt.ArrayLike, y: npt.ArrayLike, z: npt.ArrayLike) -> Array:
        """At all combinations of three lines of coordinates, in model units. Collective.

        Its integral is `fraction`.
        """
        try:
            lines: Sequence[Array] = [np.ravel(np.asarray(each, float)) for each in (x, y, z)]
        except (TypeError, ValueError):
            raise InputError("the coordinates are not numbers: give some for each axis") from None
        if max(map(np.ndim, (x, y, z))) > 1:
            raise InputError("x, y and z span a grid: give each as a number or a 1d array")
        values = self._cloud._field.comm.bcast(self._cloud.density(lines))
        return np.reshape(values, [n for each in (x, y, z) for n in np.shape(each)])
