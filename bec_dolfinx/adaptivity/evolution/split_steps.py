"""The steps of both runs on spectral grids, and the choice of their lengths."""

import logging
import math
from dataclasses import replace
from typing import cast

import numpy as np

from bec_dolfinx.adaptivity.evolution.error_bars import INDICATORS
from bec_dolfinx.adaptivity.evolution.meshes import SLACK, Meshes
from bec_dolfinx.adaptivity.evolution.plan import RunPlan
from bec_dolfinx.adaptivity.evolution.steps import Steps
from bec_dolfinx.arrays import Array, Complex
from bec_dolfinx.discretisation.spectral.mesh_pair import SpectralPair
from bec_dolfinx.discretisation.spectral.space import SpectralSpace
from bec_dolfinx.parallel import largest, total
from bec_dolfinx.solvers.moving_equation import MovingEquation
from bec_dolfinx.solvers.split_step import SCHEMES, SplitStep
from bec_dolfinx.solvers.wave import Wave, common_flow

logger = logging.getLogger(__name__)

# The short steps of the fine run for so many of the coarse one. At the second order, their
# difference is then 1.25 times the fine run's error.
_FINE_STEPS, _COARSE_STEPS = 3, 2
# Splitting is resonant where a wave turns by pi in one short step. This part of that is allowed.
_UNDER_RESONANCE = 0.92
# The most short steps in one step, and the fewest steps in a run. Errors are measured once in each.
_MOST_SHORT, _FEWEST_STEPS = 200, 12
# Over the accuracy: the sum of the short steps' estimates, which take no error to cancel another.
_SUMMED_AIM = 300.0
# A shorter run is held to the aim as if it lasted so many crossings of sound.
_CROSSINGS = 5.0
_ROUNDING = 1e-14
# A step is taken again if that sum would miss its aim by this factor.
_TOO_INACCURATE = 4.0
# The flow that the gas may gain against its frame in one step, over the highest wave number.
_MOST_FLOW = 0.04


class SplitSteps(Steps):
    """The coarse run has longer short steps."""

    def __init__(self, plan: RunPlan, meshes: Meshes, accuracy: float, length: float) -> None:
        super().__init__(plan, meshes, accuracy, length)
        # For each order, the short step that its error last allowed.
        self._shorts, self._order = dict.fromkeys(SCHEMES, math.inf), 2

    def begin(self) -> None:
        """Nothing is kept of a grid."""

    def longest(self, waves: list[Wave]) -> float:
        fine, coarse = map(_stable_length, waves)
        self._stable = min(fine, coarse * _COARSE_STEPS / _FINE_STEPS)
        # The higher order pays if the lower one would need more short steps than it has parts.
        dear = self._shorts[2] < min(self._stable, self.length / _FINE_STEPS) / len(SCHEMES[4])
        self._order = 4 if dear else 2
        short = min(self._shorts[self._order], self._stable)
        return min(_MOST_SHORT * short, self.plan.experiment.duration / _FEWEST_STEPS)

    def fine(self, equation: MovingEquation, time: float) -> Wave | None:
        length, step = (
            equation.length,
            self._step(equation, time),
        )
        self.iteration = 0.0
        if (drive := self._drive_excess(step, equation.wave)) > SLACK:
            self.propose(length, drive ** (-1 / 7))
            return None
        # A grid that shrinks has shorter waves by the step's end.
        shrinks = min(equation.frame.motion(length, equation.acceleration)[0].min(), 1.0) ** 2
        self._rounds = math.ceil(
            length / min(self._shorts[self._order], shrinks * self._stable) / _FINE_STEPS
        )
        short = length / (count := _FINE_STEPS * self._rounds)
        before = step.advance(step.start, 0.0, short, count - 1, self._order)
        once, twice = (
            step.advance(before, length - short, short / n, n, self._order) for n in (1, 2)
        )
        end = step.end(once)
        excess, drift = self._errors(equation, once, twice, short)
        self._shorts[self._order] = short * (
            max(excess, 1e-12) ** (-1 / self._order) if excess < math.inf else 0.5
        )
        drive = max(drive, self._drive_excess(step, end))
        logger.debug(
            "step %.3g: %d short ones of order %d, excess %.2g", length, count, self._order, excess
        )
        if not excess <= _TOO_INACCURATE:
            return None
        self.propose(
            length, min(max(drive, 1e-30) ** (-1 / 7), self._flow_factor(end, equation, time))
        )
        self.unresolved, self.strayed = (
            drive * self.accuracy + drift / INDICATORS,
            self._strayed(step, end),
        )
        if _UNDER_RESONANCE * short > _stable_length(end):
            self.length = length / 2
            return None
        return end if drive <= SLACK else None

    def coarse(self, equation: MovingEquation, time: float) -> Wave:
        step, count = (
            self._step(equation, time),
            _COARSE_STEPS * self._rounds,
        )
        return step.end(step.advance(step.start, 0.0, equation.length / count, count, self._order))

    def _step(self, equation: MovingEquation, time: float) -> SplitStep:
        ramps = [
            replace(each, times=each.times - time) for each in self.plan.experiment.ramps.values()
        ]
        return SplitStep(equation, self.plan.is_driven(time), self.plan.phases, ramps)

    def _drive_excess(self, step: SplitStep, wave: Wave) -> float:
        return step.drive_error(wave.atoms) / (self.meshes.scale * self.accuracy)

    def _errors(
        self, equation: MovingEquation, once: Complex, twice: Complex, short: float
    ) -> tuple[float, float]:
        """What the run would lose if every short step were as this one.

        Errors in the atoms' mean place, size and velocity add up. The rest add as random ones do.
        Args:
            once, twice: The field after one short step, and after two of half the length.

        Returns:
            That loss over its aim; and the part that arises while sound crosses the gas once. The
            error bars hold that part, as a coarse grid may happen to undo a coarse step's error.
        """
        wave, duration = equation.wave, self.plan.experiment.duration
        space = cast(SpectralSpace, wave.system.space)
        comm, weights = space.comm, space.weights
        atoms = (np.abs(once) ** 2 - np.abs(twice) ** 2) * weights
        flows = [
            [2 * (row.conj() * space.kinetic(row)).imag for row in psi] for psi in (once, twice)
        ]
        gains = (np.array(flows[0]) - flows[1]) * weights / wave.masses[:, None]
        density = wave.atoms.sum(axis=0) / total(comm, wave.atoms.sum())
        whole = np.array([[not axis.half_axis] for axis in space.symmetry.axes])
        offsets = space.points - whole * total(comm, space.points @ density)[:, None]
        sizes = np.sqrt(total(comm, offsets**2 @ density))[:, None]
        moments = np.concatenate([whole * offsets / sizes, (offsets / sizes) ** 2 / 2])
        # A wrong velocity acts for about the time that sound takes to cross the gas.
        times = np.minimum(sizes * (wave.masses / (2 * self.meshes.scale)) ** 0.5, duration)
        moved, pushed = (np.abs(total(comm, moments @ each.T)) for each in (atoms, gains))
        exchanged = np.abs(total(comm, atoms.sum(axis=1))).sum()
        steady = (moved + np.tile(times, (2, 1)) * pushed).sum(axis=1).max() + exchanged
        squared = total(comm, float(np.sum(np.abs(once - twice) ** 2 @ weights)))
        steady, crossing = max(steady - _ROUNDING, 0.0) / short, float(times.min())
        span, aim = max(duration, _CROSSINGS * crossing), _SUMMED_AIM * self.accuracy
        return float(max(steady * span / aim, (squared * duration / short / aim) ** 0.5)), float(
            steady * crossing
        )

    def _flow_factor(self, end: Wave, equation: MovingEquation, time: float) -> float:
        """The factor on the step's length at which the frame still keeps up with the gas."""
        if not (allowed := self.plan.motions_at(time)):
            return math.inf
        grid = cast(SpectralSpace, end.system.space).grid
        flow = common_flow(
            end, equation.frame.after(equation.length, equation.acceleration, end.masses), allowed
        )
        speeds = np.abs(flow.velocity) + np.abs(flow.rate) * np.abs(grid.box.T - flow.centre).max(
            axis=0
        )
        return float(
            (_MOST_FLOW / max((end.masses.max() * speeds / grid.cutoffs).max(), 1e-30)) ** 0.5
        )

    def _strayed(self, step: SplitStep, end: Wave) -> Array:
        """For each axis and end, the most atoms that lay beyond the coarse box."""
        pair, slab = (
            cast(SpectralPair, self.meshes.mesh_pair),
            cast(SpectralSpace, end.system.space).slab,
        )
        lines = zip(pair.grid(check=True).nodes, slab.own, pair.core, step.densest, strict=True)
        own = [
            [most[x[part] < low].sum(), most[x[part] > high].sum()]
            for x, part, (low, high), most in lines
        ]
        return np.asarray(total(slab.comm, np.array(own)))


def _stable_length(wave: Wave) -> float:
    """The longest short step that keeps every wave, with its mean field, off resonance."""
    space = cast(SpectralSpace, wave.system.space)
    cutoffs = space.grid.cutoffs
    flows = sum(
        np.abs(each.matrix).max() * largest(space.comm, cutoffs @ np.abs(each.velocity))
        for each in wave.system.advections
    )
    highest = cutoffs @ cutoffs / (2 * wave.masses.min()) + flows
    return float(_UNDER_RESONANCE * math.pi / (highest + 2 * wave.fastest_growth))
