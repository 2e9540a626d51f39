"""What is done to a start, in the model's units."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from bec_dolfinx.adaptivity.evolution.stops import SAME_TIME
from bec_dolfinx.arrays import Array
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.inputs.ramp import Ramp
from bec_dolfinx.inputs.time_formulas import ramps_of, timed_parts
from bec_dolfinx.physics.loss import Loss
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.measures import Measures


@dataclass(frozen=True, eq=False)
class Experiment:
    """What is done to the start.

    Attributes:
        model: The model from t = 0 on, with any drive.
        loss: The three-body loss at a time.
        timed: By name, the user's values that depend on t.
        time_unit: The time that their t counts in, in the model's unit.
        release: Whether the start's walls are gone.
        fractions: Each component's share of the atoms at t = 0, if those are given.
        damping: As for a `Problem`.
        measures: The functions whose means are asked for.
        phase_between: Two Cartesian points, as rows, whose phases are compared.
    """

    model: Model
    duration: float
    loss: Callable[[float], Loss]
    timed: dict[str, Any]
    time_unit: float
    imprint: Profile | None = None
    release: bool = False
    fractions: tuple[float, ...] | None = None
    damping: float = 0.0
    measures: Measures = field(default_factory=dict)
    phase_between: Array | None = None

    def at(self, time: float) -> tuple[Model, Loss]:
        """The model and the loss at a time."""
        return self._model_at(time), self.loss(time)

    @cached_property
    def ramps(self) -> dict[str, Ramp]:
        """The tables over t that it follows, by name, in the model's unit of time."""
        formulas = (part for part in timed_parts(self.timed) if isinstance(part, str))
        named = {name: ramp for each in formulas for name, ramp in ramps_of(each).items()}
        return {name: ramp.in_unit(self.time_unit) for name, ramp in named.items()}

    def inside(self, first: float, last: float) -> tuple[float, float]:
        """The times just inside two stops, where the drive is as on this side of any jump."""
        margin = min(10 * SAME_TIME * self.duration, (last - first) / 100)
        return first + margin, last - margin

    def times_within(self, first: float, last: float, constant: bool) -> list[float]:
        """The times that stand for all between two stops; one, if the drive is constant."""
        first, last = self.inside(first, last)
        # Uneven, since a periodic drive may vanish in the middle. A pulse may peak at a stop.
        return [
            first + part * (last - first) for part in (0.37, 0.71, 0, 1)[: 1 if constant else 4]
        ]

    @cached_property
    def _model_at(self) -> Callable[[float], Model]:
        # Both runs ask for the end of each step.
        return lru_cache(16)(self.model.drive.at) if self.model.drive else lambda _: self.model
