"""Follow an experiment to a tolerance: run it, and run it again more finely if the error grows."""

import logging
import math
import time as clock
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from bec_dolfinx.adaptivity.evolution.collapse import contraction
from bec_dolfinx.adaptivity.evolution.error_bars import ErrorBars, relative_error
from bec_dolfinx.adaptivity.evolution.observables import Observables, field_distance, observables
from bec_dolfinx.adaptivity.evolution.plan import Plan
from bec_dolfinx.adaptivity.evolution.runs import Runs
from bec_dolfinx.adaptivity.evolution.start import Start
from bec_dolfinx.adaptivity.settings import Settings
from bec_dolfinx.adaptivity.workspace import Workspace
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.frame import Frame
from bec_dolfinx.errors import CollapseError, ConvergenceError, InputError

logger = logging.getLogger(__name__)

# The first accuracy over the tolerance, with which nine motions in ten need one attempt.
_FIRST = 1 / 300
# Looser, and the two runs may be equally poor; finer, and rounding outweighs the mesh.
_LOOSEST, _FINEST = 1e-4, 1e-13
# The least and the most by which an attempt is finer than the last.
_TIGHTENING = (10.0, 1000.0)
# The contraction from which a gas is followed whatever its error, and that which is a collapse.
_CONTRACTING, _COLLAPSED = 10.0, 300.0


@dataclass(frozen=True, eq=False)
class Memory:
    """What a run needs beside its fields to go on from a time."""

    time: float
    accuracy: float
    length: float
    first_scale: float
    worst: Observables


@dataclass(frozen=True, eq=False)
class Sample:
    """The gas at one of the times that were asked for. The fields are the frame's channels."""

    values: Observables
    errors: Observables
    frame: Frame
    masses: tuple[float, ...]
    fine: tuple[Field, ...]
    coarse: tuple[Field, ...]
    memory: Memory


class _Inaccurate(Exception):
    def __init__(self, time: float, obstacle: str | None) -> None:
        self.time, self.obstacle = time, obstacle


def first_accuracy(tol: float) -> float:
    """That of the first attempt."""
    return min(max(_FIRST * tol, _FINEST), _LOOSEST)


class Evolution:
    """The attempts at one experiment. Its methods are collective.

    Args:
        start_for: Gives a start that is good enough for an accuracy.
        written: Gives a time as the user would write it.
    """

    def __init__(
        self,
        plan: Plan,
        start_for: Callable[[float], Start],
        settings: Settings,
        workspace: Workspace,
        written: Callable[[float], str],
    ) -> None:
        self._plan, self._start_for, self._settings = plan, start_for, settings
        self._workspace, self._written = workspace, written

    def samples(
        self, times: Sequence[float], saved: tuple[Start, Memory] | None
    ) -> Iterator[Sample]:
        """The gas at each time, or at each after that of a saved snapshot.

        Raises:
            CollapseError, ConvergenceError: Where the samples end early.
        """
        accuracy = saved[1].accuracy if saved else first_accuracy(self._settings.tol)
        reached, horizons = saved[1].time if saved else -math.inf, list[tuple[float, float]]()
        while True:
            start, memory = saved or (self._start_for(accuracy), None)
            try:
                for sample in self._attempt(times, start, accuracy, memory, reached):
                    reached = sample.memory.time
                    yield sample
                return
            except _Inaccurate as failure:
                horizons.append((accuracy, failure.time))
                if cause := failure.obstacle or _hopeless(horizons, times[-1]):
                    best = max(time for _, time in horizons)
                    raise ConvergenceError(
                        f"tol = {self._settings.tol:g} holds only until "
                        f"t = {self._written(best)}: {cause}"
                    ) from None
            # An error that has grown steadily does so at most as the square of the time.
            factor = 5 * (times[-1] / max(horizons[-1][1], 1e-3 * times[-1])) ** 2
            accuracy = max(accuracy / min(max(factor, _TIGHTENING[0]), _TIGHTENING[1]), _FINEST)
            saved = None
            logger.info(
                "the error passed tol at t = %s: starting again", self._written(horizons[-1][1])
            )

    def _attempt(
        self,
        times: Sequence[float],
        start: Start,
        accuracy: float,
        memory: Memory | None,
        after: float,
    ) -> Iterator[Sample]:
        tol, resumed = self._settings.tol, (memory.time, memory.length) if memory else ()
        runs = Runs(self._plan, start, self._settings, self._workspace, accuracy, *resumed)
        bars = ErrorBars(dict(memory.worst) if memory else {})
        first_scale = memory.first_scale if memory else runs.meshes.scale
        began, lost = (clock.perf_counter(), runs.time), None

        def measured() -> tuple[Observables, float]:
            """The values, and their error over what the start's own leaves of the tolerance."""
            fine, coarse = (observables(wave, runs.frame) for wave in runs.waves)
            bars.add(fine, coarse, field_distance(*runs.waves), runs.indicator)
            error = relative_error(fine, bars.errors(fine, runs.meshes.scale, None))
            return fine, error / (tol - start.error if start.error < 0.9 * tol else tol)

        values, excess = measured()
        if (
            not excess <= 1
            and runs.meshes.obstacle
            and self._plan.experiment.imprint
            and not memory
        ):
            raise InputError(
                f"no mesh resolves {self._plan.experiment.imprint.label}: a phase that jumps, or "
                "that winds around a point where there are atoms, takes infinite energy. Smooth "
                "it, as with pi/2*tanh(x/0.3), or for a vortex give winding"
            )
        for time in (time for time in times if time >= runs.time):
            while runs.time < time and (excess <= 1 or lost is not None):
                try:
                    runs.step(time)
                except ConvergenceError as error:
                    raise _Inaccurate(runs.time, str(error)) from None
                values, excess = measured()
                self._report(runs, *began)
                contracted = contraction(runs.waves[0], float(values["energy"]), first_scale)
                if contracted > _COLLAPSED:
                    raise CollapseError(
                        f"the gas collapses at about t = {self._written(runs.time)}, where the "
                        "attraction at its peak has run away: give loss to follow it further"
                    )
                # In a collapse the runs part soon before its end, whatever their accuracy.
                lost = None if excess <= 1 else runs.time if lost is None else lost
                if lost is not None and contracted < _CONTRACTING:
                    break
            if not excess <= 1:
                raise _Inaccurate(runs.time if lost is None else lost, runs.meshes.obstacle)
            if time > after:
                fine, coarse = (wave.system.fields(wave.phi) for wave in runs.waves)
                now = Memory(time, accuracy, runs.length, first_scale, bars.worst)
                errors, masses = bars.errors(values, runs.meshes.scale, start), runs.waves[0].masses
                yield Sample(values, errors, runs.frame, tuple(masses), fine, coarse, now)

    def _report(self, runs: Runs, began: float, first: float) -> None:
        duration = self._plan.experiment.duration
        left = (clock.perf_counter() - began) * (duration - runs.time) / (runs.time - first)
        logger.info(
            "t = %s of %s, %d unknowns, about %s left",
            *map(self._written, (runs.time, duration)),
            runs.meshes.layout.unknowns,
            f"{left:.0f} s"
            if left < 100
            else f"{left / 60:.0f} min"
            if left < 6000
            else f"{left / 3600:.0f} h",
        )


def _hopeless(horizons: list[tuple[float, float]], duration: float) -> str | None:
    """Why no finer attempt would reach the end, from each one's accuracy and how far it held."""
    accuracy, time = horizons[-1]
    if len(horizons) > 1 and time < 3 * horizons[-2][1]:
        before, earlier = horizons[-2]
        gain = max(time - earlier, 0.0) / math.log(before / accuracy)
        # Chaos gains the same time with each digit. Twice that allows for a passing instability.
        if time + 2 * gain * math.log(accuracy / _FINEST) < duration:
            return (
                "from there on the error grows too fast for any finer run, as it does where the "
                "motion is unstable or chaotic; ask for a shorter time or a larger tol"
            )
    return "rounding errors are larger from there on; raise tol" if accuracy <= _FINEST else None
