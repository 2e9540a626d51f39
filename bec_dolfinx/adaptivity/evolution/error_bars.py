"""The errors of the fine run, from how far the coarse one has ever been from it."""

from dataclasses import dataclass, field

import numpy as np

from bec_dolfinx.adaptivity.evolution.observables import EMPTY, Observables
from bec_dolfinx.adaptivity.evolution.start import RunStart

# The difference of the runs is multiplied by this. It covers a fine run that is only a third
# better than the coarse one; on smooth motions it is ten to a hundred times better.
_SAFETY = 2.0
# What neither mesh resolves shows in no difference. So many indicators are added for it, and to
# the field's error this part of their root.
INDICATORS, _FIELD_PART = 8.0, 0.3
_ROUNDING = 1e-12
# Each of these is compared relative to the size that it is paired with.
_LENGTHS = {"rms": "rms", "centre": "rms", "sizes": "sizes", "centres": "sizes"}


@dataclass
class ErrorBars:
    """The largest differences so far. One that passes through zero says nothing of the error.

    Attributes:
        worst: For each observable and each of the fields' `differences`; and the mesh's
            "indicator" and the "iteration".
    """

    worst: Observables = field(default_factory=dict)

    def add(
        self,
        fine: Observables,
        coarse: Observables,
        apart: Observables,
        indicator: float,
        iteration: float,
    ) -> None:
        """Take in one more time, with the `differences` of the fields then."""
        now = {name: np.abs(value - coarse[name]) for name, value in fine.items()}
        for name, size in _LENGTHS.items():
            now[name] = now[name] / np.where(fine[size] > 0, fine[size], np.inf)
        # A component that is all but empty for a moment has sizes that tell nothing of later ones.
        for name in ("sizes", "centres"):
            now[name] = now[name] * np.sqrt(fine["populations"])[:, None]
        now |= apart | {"indicator": np.array(indicator)}
        # Both runs may stop after as many iterations, and then share that error.
        now["iteration"] = self.worst.get("iteration", 0) + np.array(iteration)
        self.worst = {name: np.maximum(v, self.worst.get(name, 0)) for name, v in now.items()}

    def errors(self, values: Observables, scale: float, start: RunStart | None) -> Observables:
        """The absolute errors of these values; with a start, with its own error too.

        Those of the `differences` are among them, and the relative "floor" that all have.
        Args:
            scale: The gas's own energy.
        """
        worst = self.worst
        floor = INDICATORS * worst["indicator"] + worst["field"] ** 2 + _ROUNDING
        floor += _SAFETY * worst["iteration"]
        floor += start.error if start else 0.0
        errors = {name: _SAFETY * worst[name] + floor for name in values}
        errors["energy"] += floor * (scale - 1) + (start.energy_error if start else 0.0)
        if "angular_momentum" in values:
            errors["angular_momentum"] += floor * np.abs(values["angular_momentum"])
        for name, size in _LENGTHS.items():
            errors[name] *= values[size]
        for name in ("sizes", "centres"):
            errors[name] /= np.sqrt(np.maximum(values["populations"], EMPTY))[:, None]
        shared = _SAFETY * worst["iteration"] + _FIELD_PART * worst["indicator"] ** 0.5
        shared += (start.field_error if start else 0.0) + _ROUNDING
        for name, times in (("field", 1), ("pointwise", 1), ("density", 2)):
            errors[name] = _SAFETY * worst[name] + times * shared
        if "measured" in worst:
            # A measure leaves the fast atoms out, and the coarse run has only a third fewer.
            errors["measured"] = _SAFETY * worst["measured"] * (2 if start and start.fast else 1)
        errors["floor"] = floor
        return errors


def relative_error(values: Observables, errors: Observables) -> float:
    """The largest error of a size or of the centre, over the largest size. `tol` bounds this."""
    return float(max(errors["rms"].max(), errors["centre"].max()) / values["rms"].max())
