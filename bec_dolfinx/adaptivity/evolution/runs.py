"""Two runs side by side: a fine one, which is the answer, and a coarse one that measures its error.

They share their frame and their steps. The coarse one resolves less in space and in time, and has a
smaller box. The fine one steers mesh and step.
"""

import logging
import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from bec_dolfinx.adaptivity.evolution.ceiling import ceiling_error, ceiling_for
from bec_dolfinx.adaptivity.evolution.implicit_steps import ImplicitSteps
from bec_dolfinx.adaptivity.evolution.meshes import SLACK, Meshes
from bec_dolfinx.adaptivity.evolution.plan import RunPlan
from bec_dolfinx.adaptivity.evolution.rigid import RigidMotion
from bec_dolfinx.adaptivity.evolution.split_steps import SplitSteps
from bec_dolfinx.adaptivity.evolution.start import RunStart
from bec_dolfinx.adaptivity.evolution.stops import SAME_TIME
from bec_dolfinx.adaptivity.evolution.symmetry import require_symmetry
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.frame import Acceleration, Frame, FrameMotions
from bec_dolfinx.discretisation.spectral.field import SpectralGrid
from bec_dolfinx.discretisation.spectral.space import SpectralSpace
from bec_dolfinx.errors import ConvergenceError
from bec_dolfinx.parallel import total
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.solvers.moving_equation import MovingEquation, less_mean
from bec_dolfinx.solvers.wave import Wave, acceleration_for, common_flow

logger = logging.getLogger(__name__)

_FINE, _COARSE = 0, 1
# The most that one step may stretch an axis.
_MOST_STRETCH = 0.35
# Over the accuracy: the error of a new ceiling, and that at which it is raised.
_CEILING_AIMS = (0.02, 0.3)
# The frame begins or ceases to stretch if a spectral grid then needs so many times fewer waves.
_FEWER_WAVES = 1.4


class Runs:
    """The two runs at one time. Their methods are collective.

    Attributes:
        accuracy: The part of the energy that the mesh or a step may leave unresolved.
        waves: The fine run's, and the coarse run's.
        steps: The method in time.
        indicator: What the last step left unresolved.
    """

    waves: list[Wave]

    def __init__(
        self,
        plan: RunPlan,
        start: RunStart,
        settings: Settings,
        workspace: Workspace,
        accuracy: float,
        rigid: RigidMotion | None,
        time: float = 0.0,
        length: float = math.inf,
    ) -> None:
        self.plan, self.accuracy, self.time = plan, accuracy, time
        self.meshes = Meshes(plan, settings, workspace, accuracy)
        self._rigid = None if time else rigid
        kick = self._rigid.first_velocity if self._rigid else 0.0
        self.frame, waves, self.indicator = self.meshes.first(start, time, kick)
        method = SplitSteps if plan.spectral else ImplicitSteps
        self.steps = method(
            plan, self.meshes, accuracy, length if time else 0.5 / self.meshes.scale
        )
        # The plan as it was given, the groups of axes that have ceased to stretch, and each
        # axis's length over its largest so far.
        self._whole_plan, self._stiff = plan, set[tuple[int, ...]]()
        self._shrunk = np.ones(len(self.frame.rate))
        self._take(waves)
        if not self._rigid:
            self._choose_stretching()
            self._hand_over_flow()
        if trimmed := self.meshes.trimmed(self.waves):
            self._take(trimmed)
        self._first = self.frame

    def step(self, until: float) -> None:
        """Take one step, which ends at this time at the latest."""
        plan, physics = self.plan, self.plan.physics(self.time)
        first, last = plan.interval(self.time)
        until = last if last < until - 2 * plan.same_time else until
        if self._rigid and self.time < self._rigid.until - 2 * plan.same_time:
            return self._carry(self._rigid, until)
        if fresh := self.time < first + 2 * plan.same_time:
            self.waves = [wave.with_physics(*physics(0.0)) for wave in self.waves]
            self._set_ceiling(self.waves[_FINE])
        while True:
            allowed = self.plan.motions_at(self.time)
            acceleration = acceleration_for(self.waves[_FINE], self.frame, allowed, plan.phases)
            length = self._next_length(until, acceleration)
            equations = [
                MovingEquation(w, self.frame, acceleration, physics, length) for w in self.waves
            ]
            if (fine := self.steps.fine(equations[_FINE], self.time)) is None:
                continue
            motion = self.frame.motion(length, acceleration)
            arrives = length == until - self.time
            indicators = self.meshes.indicators(
                fine, motion, fresh or (arrives and until == last), self.steps.strayed
            )
            high = ceiling_error(fine, self.meshes.scale)
            if high > SLACK * self.accuracy and self._set_ceiling(fine):
                continue
            # A split step is cheap to take again, and a coarse run that lags costs a whole attempt.
            if indicators.total > (1 if plan.spectral else SLACK) * self.accuracy and (
                waves := self.meshes.finer(self.waves, indicators)
            ):
                self._regrid(waves)
                continue
            if coarse := self.steps.coarse(equations[_COARSE], self.time):
                break
        if plan.experiment.model.drive:
            require_symmetry(fine.system.problem, fine.system.space)
        self.time = until if arrives else self.time + length
        self._shrunk = np.minimum(self._shrunk * motion[0], 1)
        if plan.problem.damping:  # which takes the mean energy out of the equation
            acceleration = replace(acceleration, mu=self._relative(acceleration.mu))
        self.frame = self.frame.after(length, acceleration, fine.masses)
        self.waves, self.indicator = [fine, coarse], indicators.total + high + self.steps.unresolved
        if waves := self.meshes.after_step(self.waves, motion, indicators):
            self._regrid(waves)
        elif high > _CEILING_AIMS[1] * self.accuracy:
            self._set_ceiling(fine)
        self._hand_over_flow()

    def _carry(self, rigid: RigidMotion, until: float) -> None:
        """Move the waves as they are, to where the frame is at a time."""
        if not self.time:
            own = [wave.with_physics(rigid.own, 0.0) for wave in self.waves]
            self._mus = [
                acceleration_for(w, self.frame, FrameMotions(), self.plan.phases).mu for w in own
            ]
        length = until - self.time
        frame, self.steps.iteration = rigid.advanced(
            self.frame, self._first, self.time, until, self.accuracy
        )
        motion = (np.ones(len(frame.centre)), frame.centre - self.frame.centre)
        physics = self.plan.physics(self.time)(length)
        # The runs differ in mu by its error, which their phases then show.
        turns = [length * (self._mus[_FINE] - mu) for mu in self._mus]
        turns.append(frame.phases - self.frame.phases - length * self._mus[_FINE])
        if self.plan.problem.damping:
            turns = list(map(self._relative, turns))
        self.waves = [
            wave.shifted(motion[1]).with_physics(*physics).times_phase(turn[:, None])
            for wave, turn in zip(self.waves, turns[:-1], strict=True)
        ]
        self.meshes.move(motion)
        phases = (self.frame.phases + turns[-1]) % (2 * np.pi)
        self.frame, self.time = replace(frame, phases=phases), until

    def _relative(self, values: Array) -> Array:
        wave = self.waves[_FINE]
        return less_mean(values, total(wave.system.comm, wave.atoms.sum(axis=1)))

    def _next_length(self, until: float, acceleration: Acceleration) -> float:
        """The length of the next step, such that equal steps end exactly at `until`."""
        speed, steps = (
            (np.abs(self.frame.rate) + np.abs(acceleration.stretch) ** 0.5).max(),
            self.steps,
        )
        steps.length = min(
            steps.length, _MOST_STRETCH / (speed + 1e-300), steps.longest(self.waves)
        )
        if steps.length < 1e-3 * SAME_TIME * self.plan.experiment.duration:
            raise ConvergenceError("the time step has become too short to go on")
        return (until - self.time) / max(math.ceil((until - self.time) / steps.length - 1e-6), 1)

    def _take(self, waves: list[Wave]) -> None:
        """Go on from waves on a new mesh."""
        self.waves = waves
        self.steps.begin()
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
            self._speed_up(common_flow(self.waves[_FINE], self.frame, allowed))

    def _speed_up(self, flow: Frame) -> None:
        """Add a flow to the frame's, and take it from the waves."""
        velocity, rate = self.frame.velocity + flow.velocity, self.frame.rate + flow.rate
        self.frame = replace(self.frame, velocity=velocity, rate=rate)
        self.waves = [_less(flow, wave) for wave in self.waves]

    def _regrid(self, waves: list[Wave]) -> None:
        """Go on from the waves on a better mesh, in the frame that suits it."""
        before = self.waves[_FINE]
        self._take(waves)
        if self.plan.spectral:
            grown = _grid(waves[_FINE]).lengths > _grid(before).lengths * (1 + 1e-9)
            self._choose_stretching(
                grown & (self.frame.rate < 0) & (self._shrunk < 1 / _FEWER_WAVES)
            )

    def _choose_stretching(self, left_behind: Any = False) -> None:
        """Let the frame stretch only along those axes where that spares a spectral grid waves.

        A few atoms far from a cloud that swells or shrinks do not follow it, and in its frame
        they would seem very fast.

        Args:
            left_behind: For each axis, whether a shrinking box has had to grow for such atoms.
        """
        allowed, fine = self._whole_plan.motions_at(self.time), self.waves[_FINE]
        if not (self.plan.spectral and allowed.stretching):
            return
        fitted = common_flow(fine, self.frame, allowed)
        fitted = replace(fitted, velocity=0 * fitted.velocity)
        stopped, grid = replace(fitted, rate=-self.frame.rate), _grid(fine)
        reach = np.abs(grid.box.T - fitted.centre).max(axis=0)
        flows = fine.masses.max() * np.abs(fitted.rate - stopped.rate) * reach
        ratios = np.where(left_behind, np.inf, np.ones(len(flows)))
        if (flows > (1 - 1 / _FEWER_WAVES) * grid.cutoffs).any():
            ratios *= np.divide(
                *(self.meshes.needed_cutoffs(_less(f, fine)) for f in (fitted, stopped))
            )
        stiff = {
            group
            for group in allowed.stretching
            if ratios[list(group)].max() > _FEWER_WAVES ** (-1 if group in self._stiff else 1)
            or (group in self._stiff and fitted.rate[group[0]] < 0)
        }
        if stiff == self._stiff:
            return
        logger.debug("the frame does not stretch along the axes %s", sorted(stiff))
        motions = [
            replace(
                each, stretching=tuple(group for group in each.stretching if group not in stiff)
            )
            for each in self._whole_plan.frame_motions
        ]
        self._stiff, self.plan = stiff, replace(self._whole_plan, frame_motions=motions)
        self.steps.plan = self.plan
        self.waves = self.meshes.with_more_waves(self.waves, flows * left_behind)
        still = np.isin(range(len(flows)), [a for group in stiff for a in group])
        self._speed_up(replace(stopped, rate=np.where(still, stopped.rate, fitted.rate)))
        self._take(self.meshes.trimmed(self.waves) or self.waves)


def _less(flow: Frame, wave: Wave) -> Wave:
    """The wave without a flow."""
    return wave.times_phase(-wave.masses[:, None] * flow.flow(wave.nodes))


def _grid(wave: Wave) -> SpectralGrid:
    return cast(SpectralSpace, wave.system.space).grid
