"""Follow an experiment to a tolerance: run it, and run it again more finely if the error grows."""

import logging
import math
import time as clock
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bec_dolfinx.adaptivity.evolution.collapse import contraction
from bec_dolfinx.adaptivity.evolution.error_bars import ErrorBars, relative_error
from bec_dolfinx.adaptivity.evolution.fast_atoms import without_fast_atoms
from bec_dolfinx.adaptivity.evolution.meshes import default_limit
from bec_dolfinx.adaptivity.evolution.observables import Observables, field_distance, observables
from bec_dolfinx.adaptivity.evolution.plan import Plan
from bec_dolfinx.adaptivity.evolution.runs import Runs
from bec_dolfinx.adaptivity.evolution.start import Start
from bec_dolfinx.adaptivity.settings import Settings
from bec_dolfinx.adaptivity.workspace import Workspace
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.frame import Frame
from bec_dolfinx.errors import CollapseError, ConvergenceError, InputError
from bec_dolfinx.inputs.profile import Profile

logger = logging.getLogger(__name__)

# The first accuracy over the tolerance, with which nine motions in ten need one attempt.
_FIRST = 1 / 300
# Looser, and the two runs may be equally poor; finer, and rounding outweighs the mesh.
_LOOSEST, _FINEST = 1e-4, 1e-13
# An attempt is finer than the last by that one's excess times a margin, and within these bounds.
_MARGIN, _TIGHTENING = 4.0, (4.0, 1000.0)
# Fields that are this far apart no longer tell how large the error is.
_PARTED = 0.2
_RECENT_STEPS = 50
# The contraction from which a gas is followed whatever its error, and that which is a collapse.
_CONTRACTING, _COLLAPSED = 10.0, 300.0


@dataclass(frozen=True, eq=False)
class Memory:
    """What a run needs beside its fields to go on from a time.

    Attributes:
        length: That of the next step.
        first_scale: The gas's own energy at the start.
        unseen: The part of the sizes that is due to atoms which the fields leave out.
        worst: As for `ErrorBars`.
    """

    time: float
    accuracy: float
    length: float
    first_scale: float
    unseen: float
    worst: Observables


@dataclass(frozen=True, eq=False)
class Sample:
    """The gas at one of the times that were asked for. The fields are the frame's channels."""

    values: Observables
    errors: Observables
    frame: Frame
    masses: tuple[float, ...]
    memory: Memory
    fine: tuple[Field, ...]
    coarse: tuple[Field, ...]


@dataclass
class _Inaccurate(Exception):
    """An attempt that missed the tolerance.

    Attributes:
        held, end: The time until which it met it, and that at which it was given up.
        excess: Its largest error over the tolerance; infinite if it did not reach the end.
    """

    accuracy: float
    held: float
    end: float
    excess: float
    obstacle: str | None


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
        reached, failures = saved[1].time if saved else -math.inf, list[_Inaccurate]()
        while True:
            start, memory = self._start(accuracy), None
            if saved and not failures:
                start = replace(
                    saved[0], error=start.error, field_error=start.field_error, fast=start.fast
                )
                memory = saved[1]
            try:
                for sample in self._attempt(
                    [t for t in times if t > reached], start, accuracy, memory
                ):
                    reached = sample.memory.time
                    yield sample
                return
            except _Inaccurate as failure:
                failures.append(failure)
            last = failures[-1]
            if cause := last.obstacle or _hopeless(failures, times[-1]):
                held = self._written(max(failure.held for failure in failures))
                raise ConvergenceError(
                    f"tol = {self._settings.tol:g} holds only until t = {held}: {cause}"
                )
            factor = min(max(_MARGIN * last.excess, _TIGHTENING[0]), _TIGHTENING[1])
            accuracy = max(accuracy / factor, _FINEST)
            logger.info(
                "the error passed tol at t = %s: starting again, finer", self._written(last.held)
            )

    def _start(self, accuracy: float) -> Start:
        start, settings = self._start_for(accuracy), self._settings
        limit = settings.max_dofs or default_limit(len(start.symmetry.axes), True)
        return without_fast_atoms(start, self._plan, accuracy, limit, settings.tol)

    def _attempt(
        self, times: Sequence[float], start: Start, accuracy: float, memory: Memory | None
    ) -> Iterator[Sample]:
        """The samples for as long as they meet the tolerance.

        Past that it goes on without them, to learn how much finer the next attempt must be.
        """
        tol, resumed = self._settings.tol, (memory.time, memory.length) if memory else ()
        runs = Runs(self._plan, start, self._settings, self._workspace, accuracy, *resumed)
        bars = ErrorBars(dict(memory.worst) if memory else {})
        first_scale = memory.first_scale if memory else runs.meshes.scale
        fast: list[Any] = [each[list(self._plan.problem.model.present)] for each in start.fast] or [
            None
        ] * 2
        held, worst, collapsing = None, 0.0, False
        recent = deque([(clock.perf_counter(), runs.time)], _RECENT_STEPS)
        wanted = list(times)
        while True:
            values, coarse = (
                observables(w, runs.frame, f, runs.time)
                for w, f in zip(runs.waves, fast, strict=True)
            )
            bars.add(values, coarse, field_distance(*runs.waves), runs.indicator, runs.iteration)
            error = relative_error(values, bars.errors(values, 1.0, None))
            # A start that uses up the tolerance by itself has been warned of.
            worst = max(error / (tol - start.error if start.error < 0.9 * tol else tol), worst)
            contracted = contraction(runs.waves[0], float(values["energy"]), first_scale)
            # In a collapse the runs part soon before its end, whatever their accuracy.
            collapsing = contracted > _CONTRACTING and (collapsing or worst <= 1)
            if collapsing and contracted > _COLLAPSED:
                raise CollapseError(
                    f"the gas collapses at about t = {self._written(runs.time)}, where the "
                    "attraction at its peak has run away: give loss to follow it further"
                )
            if not worst <= 1:
                held = runs.time if held is None else held
                if runs.meshes.obstacle and not runs.time and self._plan.experiment.imprint:
                    raise _unresolved(self._plan.experiment.imprint)
                parted = not bars.worst["field"] < _PARTED or runs.meshes.obstacle
                if runs.time >= wanted[-1] or (parted and not collapsing):
                    ended = runs.time >= wanted[-1] and not parted
                    raise _Inaccurate(
                        accuracy,
                        held,
                        runs.time,
                        worst if ended else math.inf,
                        runs.meshes.obstacle,
                    )
            elif runs.time >= wanted[0]:
                errors = bars.errors(values, max(first_scale, runs.meshes.scale), start)
                unseen = (
                    1
                    - (
                        observables(runs.waves[0], runs.frame, None, 0.0)["rms"] / values["rms"]
                    ).min()
                    if start.fast
                    else 0.0
                )
                now = Memory(
                    wanted.pop(0), accuracy, runs.length, first_scale, float(unseen), bars.worst
                )
                fields = (wave.system.fields(wave.phi) for wave in runs.waves)
                yield Sample(values, errors, runs.frame, tuple(runs.waves[0].masses), now, *fields)
                if not wanted:
                    return
            try:
                runs.step(wanted[0 if held is None else -1])
            except ConvergenceError as failure:
                raise _Inaccurate(
                    accuracy, held or runs.time, runs.time, math.inf, str(failure)
                ) from None
            self._report(runs, recent)

    def _report(self, runs: Runs, recent: deque[tuple[float, float]]) -> None:
        """Log the progress, and the time left at the pace of the last steps."""
        recent.append((clock.perf_counter(), runs.time))
        (seconds, passed), duration = (
            np.subtract(recent[-1], recent[0]),
            self._plan.experiment.duration,
        )
        left = seconds * (duration - runs.time) / passed
        unit, size = ("s", 1) if left < 100 else ("min", 60) if left < 6000 else ("h", 3600)
        now, end, unknowns = (
            self._written(runs.time),
            self._written(duration),
            runs.meshes.layout.unknowns,
        )
        logger.info(
            "t = %s of %s, %d unknowns, about %.0f %s left", now, end, unknowns, left / size, unit
        )


def _hopeless(failures: list[_Inaccurate], duration: float) -> str | None:
    """Why no finer attempt would reach the end, if none would."""
    last = failures[-1]
    if len(failures) > 1 and last.excess == failures[-2].excess == math.inf:
        before = failures[-2]
        gain = max(last.end - before.end, 0.0) / math.log(before.accuracy / last.accuracy)
        # Chaos gains the same time with each digit; an error that grows steadily gains far more.
        if (
            last.end < 3 * before.end
            and last.end + gain * math.log(last.accuracy / _FINEST) < duration
        ):
            return (
                "from there on the error grows too fast for any finer run, as it does where the "
                "motion is unstable or chaotic; ask for a shorter time or a larger tol"
            )
    if last.accuracy <= _FINEST:
        return "from there on even rounding errors outgrow it; ask for less time or a larger tol"
    return None


def _unresolved(imprint: Profile) -> InputError:
    return InputError(
        f"no mesh resolves {imprint.label}: a phase that jumps, or that winds around a point where "
        "there are atoms, takes infinite energy. Smooth it, as with pi/2*tanh(x/0.3), or for a "
        "vortex give winding"
    )
