"""Two runs side by side: a fine one, which is the answer, and a coarse one that measures its error.

They share their cells, their frame and their steps. The coarse one has a lower degree in space, a
lower order in time, a smaller box and a looser iteration. The fine one steers mesh and step.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from bec_dolfinx.adaptivity.evolution.ceiling import ceiling_error, ceiling_for
from bec_dolfinx.adaptivity.evolution.meshes import SLACK, Meshes
from bec_dolfinx.adaptivity.evolution.plan import RunPlan
from bec_dolfinx.adaptivity.evolution.start import RunStart
from bec_dolfinx.adaptivity.evolution.stops import SAME_TIME
from bec_dolfinx.adaptivity.evolution.symmetry import require_symmetry
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.discretisation.frame import Acceleration
from bec_dolfinx.errors import ConvergenceError
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.solvers.collocation import Stages
from bec_dolfinx.solvers.time_step import Inverses, Physics, Step
from bec_dolfinx.solvers.wave import Wave, acceleration_for, common_flow

logger = logging.getLogger(__name__)

_FINE, _COARSE = 0, 1
# For each run: the stages of a step, and the error of its iteration over the accuracy.
_STAGES, _ITERATION = (5, 4), (0.1, 1.0)
# The iteration's errors add up, so they are shared out once there are more steps than this.
_FEW_STEPS = 30
# What a step's estimate aims at, over the accuracy. It is that of a method of half the order.
_STEP_AIM = 3.0
# The iteration costs least for each unit of time if its changes fall by about this factor.
_CONTRACTION = 0.4
# The most that one step may stretch an axis.
_MOST_STRETCH = 0.35
# The most e-foldings that an instability could have in one step, and for each run the least by
# which the iteration's changes must fall. A seed far under the accuracy then grows as it should.
_MOST_GROWTH, _REDUCTION = 3.0, (1e-4, 1e-3)
# Over the accuracy: the error of a new ceiling, and that at which it is raised.
_CEILING_AIMS = (0.02, 0.3)


class Runs:
    """The two runs at one time. Their methods are collective.

    Attributes:
        accuracy: The part of the energy that the mesh or a step may leave unresolved.
        waves: The fine run's, and the coarse run's.
        length: The length of the next step.
        indicator: What the last step left unresolved in space.
        iteration: What the fine run's iteration left in that step.
    """

    waves: list[Wave]

    def __init__(
        self,
        plan: RunPlan,
        start: RunStart,
        settings: Settings,
        workspace: Workspace,
        accuracy: float,
        time: float = 0.0,
        length: float = math.inf,
    ) -> None:
        self.plan, self.accuracy, self.time, self.iteration = plan, accuracy, time, 0.0
        self.meshes = Meshes(plan, settings, workspace, accuracy)
        self.frame, waves, self.indicator = self.meshes.first(start, time, *plan.physics(time)(0.0))
        self.length = length if time else 0.5 / self.meshes.scale
        self._take(waves)
        self._hand_over_flow()

    def step(self, until: float) -> None:
        """Take one step, which ends at this time at the latest."""
        plan, physics = self.plan, self.plan.physics(self.time)
        first, last = plan.interval(self.time)
        until = last if last < until - 2 * plan.same_time else until
        if fresh := self.time < first + 2 * plan.same_time:
            self.waves = [wave.with_physics(*physics(0.0)) for wave in self.waves]
            self._set_ceiling(self.waves[_FINE])
        while True:
            allowed = plan.motions_at(self.time)
            acceleration = acceleration_for(self.waves[_FINE], self.frame, allowed, plan.phases)
            length = self._next_length(until, acceleration)
            if (fine := self._advanced(_FINE, length, acceleration, physics)) is None:
                continue
            motion = self.frame.motion(length, acceleration)
            arrives = length == until - self.time
            indicators = self.meshes.indicators(fine, motion, fresh or (arrives and until == last))
            high = ceiling_error(fine, self.meshes.scale)
            if high > SLACK * self.accuracy and self._set_ceiling(fine):
                continue
            if indicators.total > SLACK * self.accuracy and (
                waves := self.meshes.finer(self.waves, indicators)
            ):
                self._take(waves)
                continue
            if coarse := self._advanced(_COARSE, length, acceleration, physics):
                break
        if plan.experiment.model.drive:
            require_symmetry(fine.system.problem, fine.system.space)
        self.time = until if arrives else self.time + length
        self.frame = self.frame.after(length, acceleration, fine.masses)
        self.waves, self.indicator = [fine, coarse], indicators.total + high
        if waves := self.meshes.after_step(self.waves, motion, indicators):
            self._take(waves)
        elif high > _CEILING_AIMS[1] * self.accuracy:
            self._set_ceiling(fine)
        self._hand_over_flow()

    def _next_length(self, until: float, acceleration: Acceleration) -> float:
        """The length of the next step, such that equal steps end exactly at `until`."""
        speed = (np.abs(self.frame.rate) + np.abs(acceleration.stretch) ** 0.5).max()
        growth = self.waves[_FINE].fastest_growth
        self.length = min(
            self.length, _MOST_STRETCH / (speed + 1e-300), _MOST_GROWTH / (growth + 1e-300)
        )
        if self.length < 1e-3 * SAME_TIME * self.plan.experiment.duration:
            raise ConvergenceError("the time step has become too short to go on")
        return (until - self.time) / max(math.ceil((until - self.time) / self.length - 1e-6), 1)

    def _advanced(
        self, run: int, length: float, acceleration: Acceleration, physics: Physics
    ) -> Wave | None:
        """A run's wave after a step, or None if that is too long. It sets the next length."""
        step = Step(
            self.waves[run],
            self.frame,
            acceleration,
            physics,
            _STAGES[run],
            length,
            self.plan.phases,
        )
        stages = self._stages(step, run, length)
        rates, contraction = stages.rates, stages.contraction
        if rates is None:
            logger.debug("the iteration failed on a step of %.3g", length)
            self.length = length / 2
            return None
        end, inverses = step.end(rates), self._inverses[run]
        if run == _COARSE or inverses is None:
            return end
        self.iteration = stages.error
        norm, kinetic = step.error(rates, end, inverses)
        excess = (norm + kinetic / self.meshes.scale) / (_STEP_AIM * self.accuracy)
        factor = min(
            max(excess, 1e-30) ** (-1 / (2 * _STAGES[run] + 2)),
            max((_CONTRACTION / max(contraction, 1e-3)) ** 0.7, 0.7),
        )
        logger.debug("step %.3g: excess %.2g, contraction %.2f", length, excess, contraction)
        # A step that was cut short to meet a row says little of how long one may be.
        self.length = min(length * max(factor, 0.2), 2 * self.length)
        return end if excess <= SLACK else None

    def _stages(self, step: Step, run: int, length: float) -> Stages:
        """As `Step.solve`, with an earlier step's inverses for as long as they serve well."""
        share = min(_FEW_STEPS * length / self.plan.experiment.duration, 1.0)
        accuracy = _ITERATION[run] * share * self.accuracy
        earlier = None if self._worn[run] else self._inverses[run]
        self._inverses[run] = inverses = step.inverses(earlier)
        stages = step.solve(inverses, accuracy, _REDUCTION[run])
        self._worn[run] = inverses is earlier and stages.contraction > _CONTRACTION
        if not self._worn[run]:
            return stages
        return (
            self._stages(step, run, length)
            if stages.rates is None
            else replace(stages, contraction=_CONTRACTION)
        )

    def _take(self, waves: list[Wave]) -> None:
        """Go on from waves on a new mesh."""
        self.waves, self._worn = waves, [False, False]
        self._inverses: list[Inverses | None] = [None, None]
        self._set_ceiling(waves[_FINE])

    def _set_ceiling(self, wave: Wave) -> bool:
        """Set or raise the ceiling as this wave needs it, and say whether it has changed."""
        old = self.waves[_FINE].system.problem.ceiling
        new = ceiling_for(wave, self.meshes.scale, _CEILING_AIMS[0] * self.accuracy)
        if changes := new != old and (new > old or old == math.inf):
            logger.debug("the potential is cut off at %.4g", new)
            self.waves = [each.with_ceiling(new) for each in self.waves]
        return changes

    def _hand_over_flow(self) -> None:
        """Give the gas's common flow to the frame."""
        if allowed := self.plan.motions_at(self.time):
            flow, frame = common_flow(self.waves[_FINE], self.frame, allowed), self.frame
            velocity, rate = frame.velocity + flow.velocity, frame.rate + flow.rate
            self.frame = replace(frame, velocity=velocity, rate=rate)
            self.waves = [
                w.times_phase(-w.masses[:, None] * flow.flow(w.nodes)) for w in self.waves
            ]
