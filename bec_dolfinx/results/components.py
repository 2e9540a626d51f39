"""One component of a mixture's state."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from bec_dolfinx.notebook import Displayed
from bec_dolfinx.results.json_values import plain
from bec_dolfinx.results.quantity import as_lines, quantities_of


@dataclass(frozen=True)
class ComponentErrors:
    """Estimates of absolute errors.

    Attributes:
        fraction: In a state it is 0, unless atoms are exchanged.
        mu, rms, centre, angular_momentum, phase: The errors of the component's attributes.
        peak_density: The error of its largest density, in the model's units.
    """

    fraction: float
    mu: float | None
    rms: tuple[float, ...]
    centre: tuple[float, ...]
    peak_density: float | None = None
    angular_momentum: float | None = None
    phase: float | None = None


@dataclass(frozen=True)
class Component(Displayed):
    """A component's numbers. One without atoms has None for all but its fraction.

    Attributes:
        fraction: Its share of the atoms; in a snapshot, of those that the run began with.
        mu: In a state, its chemical potential; the same for both of two that exchange atoms.
        rms, centre: Its size and its centre of mass, along each Cartesian axis.
        error: The error estimates; None on a fixed mesh.
        angular_momentum: In the rotating frame, that of each of its atoms.
        phase: In a snapshot, that of its overlap with the first component that has atoms.
    """

    fraction: float
    mu: float | None = None
    rms: tuple[float, ...] | None = None
    centre: tuple[float, ...] | None = None
    error: ComponentErrors | None = None
    angular_momentum: float | None = None
    phase: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The numbers and their errors."""
        return plain(asdict(self))

    def __str__(self) -> str:
        report = self.to_dict()
        own = quantities_of(report, *(name for name in report if name != "error"))
        # A fraction that is given has no error.
        return "\n".join(as_lines(replace(each, error=each.error or None) for each in own))

    @classmethod
    def _from_dict(cls, report: Mapping[str, Any]) -> Self:
        """From its entry in a state's `to_dict`."""

        def values(entries: Mapping[str, Any]) -> dict[str, Any]:
            return {name: tuple(v) if isinstance(v, list) else v for name, v in entries.items()}

        error = report.get("error") and ComponentErrors(**values({"mu": None} | report["error"]))
        return cls(**values({**report, "error": error}))
