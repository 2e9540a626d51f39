"""The steps of both runs on finite elements, and the choice of their length."""

import logging
from dataclasses import replace

from bec_dolfinx.adaptivity.evolution.meshes import SLACK
from bec_dolfinx.adaptivity.evolution.steps import Steps
from bec_dolfinx.solvers.collocation import Stages
from bec_dolfinx.solvers.moving_equation import MovingEquation
from bec_dolfinx.solvers.time_step import ImplicitStep, Inverses
from bec_dolfinx.solvers.wave import Wave

logger = logging.getLogger(__name__)

# For the fine run and the coarse one: the stages of a step, and the error of its iteration over the
# accuracy.
_STAGES, _ITERATION = (5, 4), (0.1, 1.0)
# The iteration's errors add up, so they are shared out once there are more steps than this.
_FEW_STEPS = 30
# What a step's estimate aims at, over the accuracy. It is that of a method of half the order.
_STEP_AIM = 3.0
# The iteration costs least for each unit of time if its changes fall by about this factor.
_CONTRACTION = 0.4
# The most e-foldings that an instability could have in one step, and for each run the least by
# which the iteration's changes must fall. A seed far under the accuracy then grows as it should.
_MOST_GROWTH, _REDUCTION = 3.0, (1e-4, 1e-3)


class ImplicitSteps(Steps):
    """The coarse run has a lower order in time, and a looser iteration."""

    def begin(self) -> None:
        self._worn = [False, False]
        self._inverses: list[Inverses | None] = [None, None]

    def longest(self, waves: list[Wave]) -> float:
        return _MOST_GROWTH / (waves[0].fastest_growth + 1e-300)

    def fine(self, equation: MovingEquation, time: float) -> Wave | None:
        step, stages = self._solved(equation, 0)
        rates, contraction, inverses = stages.rates, stages.contraction, self._inverses[0]
        if rates is None or inverses is None:
            return None
        end, length, self.iteration = step.end(rates), equation.length, stages.error
        norm, kinetic = step.error(rates, end, inverses)
        excess = (norm + kinetic / self.meshes.scale) / (_STEP_AIM * self.accuracy)
        factor = min(
            max(excess, 1e-30) ** (-1 / (2 * _STAGES[0] + 2)),
            max((_CONTRACTION / max(contraction, 1e-3)) ** 0.7, 0.7),
        )
        logger.debug("step %.3g: excess %.2g, contraction %.2f", length, excess, contraction)
        self.propose(length, factor)
        return end if excess <= SLACK else None

    def coarse(self, equation: MovingEquation, time: float) -> Wave | None:
        step, stages = self._solved(equation, 1)
        return None if stages.rates is None else step.end(stages.rates)

    def _solved(self, equation: MovingEquation, run: int) -> tuple[ImplicitStep, Stages]:
        step = ImplicitStep(equation, _STAGES[run], self.plan.phases)
        stages = self._stages(step, run, equation.length)
        if stages.rates is None:
            logger.debug("the iteration failed on a step of %.3g", equation.length)
            self.length = equation.length / 2
        return step, stages

    def _stages(self, step: ImplicitStep, run: int, length: float) -> Stages:
        """As `ImplicitStep.solve`, with an earlier step's inverses for as long as they serve."""
        share = min(_FEW_STEPS * length / self.plan.experiment.duration, 1.0)
        accuracy = _ITERATION[run] * share * self.accuracy
        earlier = None if self._worn[run] else self._inverses[run]
        self._inverses[run] = inverses = step.inverses(earlier)
        stages = step.solve(inverses, accuracy, _REDUCTION[run])
        self._worn[run] = inverses is earlier and stages.contraction > _CONTRACTION
        if not self._worn[run]:
            return stages
        if stages.rates is None:
            return self._stages(step, run, length)
        return replace(stages, contraction=_CONTRACTION)
