"""What the two runs ask of a method in time."""

from abc import ABC, abstractmethod

from bec_dolfinx.adaptivity.evolution.meshes import Meshes
from bec_dolfinx.adaptivity.evolution.plan import RunPlan
from bec_dolfinx.arrays import Array
from bec_dolfinx.solvers.moving_equation import MovingEquation
from bec_dolfinx.solvers.wave import Wave


class Steps(ABC):
    """The steps of the fine and the coarse run. The methods are collective.

    Attributes:
        length: The length of the next step.
        iteration: The error that an iteration left in the fine run's last step.
        unresolved: The part of the energy that both runs missed alike in that step.
        strayed: As for `Scales`, in that step.
    """

    def __init__(self, plan: RunPlan, meshes: Meshes, accuracy: float, length: float) -> None:
        self.plan, self.meshes, self.accuracy, self.length = plan, meshes, accuracy, length
        self.iteration = self.unresolved = 0.0
        self.strayed: Array | None = None

    @abstractmethod
    def begin(self) -> None:
        """Forget what was known of the last mesh."""

    @abstractmethod
    def longest(self, waves: list[Wave]) -> float:
        """The longest step that these waves of both runs may take."""

    @abstractmethod
    def fine(self, equation: MovingEquation, time: float) -> Wave | None:
        """The fine wave after a step from a time, or None to try again. It sets the next length."""

    @abstractmethod
    def coarse(self, equation: MovingEquation, time: float) -> Wave | None:
        """The coarse wave after the same step, or None to try again with both."""

    def propose(self, length: float, factor: float) -> None:
        """Set the next length, given the last one and the factor that its error allows."""
        # A step that was cut short to meet a row says little of how long one may be.
        self.length = min(length * max(factor, 0.2), 2 * self.length)
