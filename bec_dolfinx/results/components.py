"""One component of a mixture's state."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class ComponentErrors:
    """Estimates of absolute errors. In a state, `fraction` is 0 unless atoms are exchanged."""

    fraction: float
    mu: float | None
    rms: tuple[float, ...]
    centre: tuple[float, ...]
    peak_density: float | None = None
    angular_momentum: float | None = None


@dataclass(frozen=True)
class Component:
    """A component's numbers. One without atoms has None for all but its fraction.

    Attributes:
        fraction: Its share of the atoms; in a snapshot, of those that the run began with.
        mu: In a state, its chemical potential; the same for both of two that exchange atoms.
        rms, centre: Its size and its centre of mass, along each Cartesian axis.
        error: The error estimates; None on a fixed mesh.
        angular_momentum: In the rotating frame, that of each of its atoms.
    """

    fraction: float
    mu: float | None = None
    rms: tuple[float, ...] | None = None
    centre: tuple[float, ...] | None = None
    error: ComponentErrors | None = None
    angular_momentum: float | None = None

    @classmethod
    def from_dict(cls, report: Mapping[str, Any]) -> Self:
        """From its entry in a state's `to_dict`."""

        def values(entries: Mapping[str, Any]) -> dict[str, Any]:
            return {name: tuple(v) if isinstance(v, list) else v for name, v in entries.items()}

        error = report["error"] and ComponentErrors(**values({"mu": None} | report["error"]))
        return cls(**values({**report, "error": error}))
