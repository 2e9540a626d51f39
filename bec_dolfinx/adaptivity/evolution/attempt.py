"""One attempt at an experiment: the two runs at one accuracy, judged after every step."""

import logging
import math
import time as clock
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bec_dolfinx.adaptivity.evolution.collapse import contraction
from bec_dolfinx.adaptivity.evolution.error_bars import ErrorBars, relative_error
from bec_dolfinx.adaptivity.evolution.observables import Observables, differences, observables
from bec_dolfinx.adaptivity.evolution.plan import RunPlan
from bec_dolfinx.adaptivity.evolution.rigid import RigidMotion
from bec_dolfinx.adaptivity.evolution.runs import Runs
from bec_dolfinx.adaptivity.evolution.start import RunStart
from bec_dolfinx.adaptivity.evolution.stops import MOST_STEPS
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.frame import Frame
from bec_dolfinx.errors import CollapseError, ConvergenceError, InputError
from bec_dolfinx.planning.settings import Settings

logger = logging.getLogger(__name__)

# Fields that are this far apart no longer tell how large the error is.
_PARTED = 0.2
# The steps from whose pace the time left is judged.
_RECENT_STEPS = 50
# The contraction from which a gas is followed whatever its error, and that which is a collapse.
_CONTRACTING, _COLLAPSED = 10.0, 300.0


@dataclass(frozen=True, eq=False)
class RestartData:
    """What a run needs beside its fields to go on from a time.

    Attributes:
        length: The length of the next step.
        first_scale: The gas's own energy at the start.
        fast, flown, fast_share: As for a `RunStart`, of the fine run.
        worst: As for `ErrorBars`.
    """

    time: float
    accuracy: float
    length: float
    first_scale: float
    fast: list[list[float]]
    flown: float
    fast_share: float
    worst: Observables


@dataclass(frozen=True, eq=False)
class RunSample:
    """The gas at one of the times that were asked for. The fields are the frame's channels."""

    values: Observables
    errors: Observables
    frame: Frame
    masses: tuple[float, ...]
    restart: RestartData
    fine: tuple[Field, ...]
    coarse: tuple[Field, ...]


@dataclass
class Inaccurate(Exception):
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


class RunAttempt:
    """One run from the start to the end, at one accuracy. Its methods are collective.

    Args:
        restart: From the snapshot that `start` is, if the attempt goes on from one.
        written: Gives a time as the user would write it.
    """

    def __init__(
        self,
        plan: RunPlan,
        start: RunStart,
        settings: Settings,
        workspace: Workspace,
        accuracy: float,
        rigid: RigidMotion | None,
        restart: RestartData | None,
        written: Callable[[float], str],
    ) -> None:
        self._start, self._written = start, written
        resumed = (restart.time, restart.length) if restart else ()
        self._runs = runs = Runs(plan, start, settings, workspace, accuracy, rigid, *resumed)
        self._bars = ErrorBars(dict(restart.worst) if restart else {})
        self._first_scale = restart.first_scale if restart else runs.meshes.scale
        self._recent = deque([(clock.perf_counter(), runs.time)], _RECENT_STEPS)
        # A start that uses up the tolerance by itself still gets its rows, as the best there are.
        tol = settings.tol
        self._allowed = max(tol - start.error, tol / 100) if start.error < tol else tol

    def samples(self, times: Sequence[float]) -> Iterator[RunSample]:
        """The gas at each time, for as long as it meets the tolerance.

        Past that it goes on without samples, to learn how much finer the next attempt must be.

        Raises:
            Inaccurate, CollapseError: Where the samples end early.
        """
        runs, wanted = self._runs, list(times)
        held, excess, collapsing = None, 0.0, False
        while True:
            values = self._measure()
            error = relative_error(values, self._bars.errors(values, 1.0, None))
            excess = max(error / self._allowed, excess)
            contracted = contraction(runs.waves[0], float(values["energy"]), self._first_scale)
            # In a collapse the runs part soon before its end, whatever their accuracy.
            collapsing = contracted > _CONTRACTING and (collapsing or excess <= 1)
            if collapsing and contracted > _COLLAPSED:
                raise CollapseError(
                    f"the gas collapses at about t = {self._written(runs.time)}, when its "
                    f"peak density grows without bound: give loss to follow it further"
                )
            if runs.plan.spectral and runs.meshes.obstacle:
                raise Inaccurate(
                    runs.accuracy, runs.time, runs.time, math.inf, runs.meshes.obstacle
                )
            if not excess <= 1:
                held = runs.time if held is None else held
                self._give_up_if_due(held, excess, runs.time >= wanted[-1], collapsing)
            elif runs.time >= wanted[0]:
                yield self._sample(wanted.pop(0), values)
                if not wanted:
                    return
            try:
                runs.step(wanted[0 if held is None else -1])
            except ConvergenceError as failure:
                held = runs.time if held is None else held
                raise Inaccurate(runs.accuracy, held, runs.time, math.inf, str(failure)) from None
            self._report()
            self._require_few_steps()

    def _measure(self) -> Observables:
        """The fine run's values, once the error bars have taken them in."""
        runs = self._runs
        present = list(runs.plan.problem.model.present)
        fine, coarse = (
            observables(
                wave,
                runs.frame,
                self._start.fast[k][present] if self._start.fast else None,
                self._start.flown + runs.time,
            )
            for k, wave in enumerate(runs.waves)
        )
        apart = differences(runs.waves[0], runs.waves[1], runs.plan.experiment.measures)
        self._bars.add(fine, coarse, apart, runs.indicator, runs.steps.iteration)
        return fine

    def _give_up_if_due(self, held: float, excess: float, at_end: bool, collapsing: bool) -> None:
        runs, obstacle = self._runs, self._runs.meshes.obstacle
        if obstacle and not runs.time and (given := self._start.given) and not runs.plan.spectral:
            raise InputError(
                f"no mesh resolves {given.label} ({obstacle}): a jump takes infinite energy, and "
                "so does the edge of a Thomas-Fermi profile. Smooth it. It must vanish on a wall "
                "and in a vortex, and close along a periodic axis"
            )
        if obstacle and not runs.time and (imprint := runs.plan.experiment.imprint):
            raise InputError(
                f"no mesh resolves {imprint.label}: a phase that jumps, or that winds around a "
                "point where there are atoms, takes infinite energy. Smooth it, as with "
                "pi/2*tanh(x/0.3), or for a vortex give winding. Along a periodic axis it must "
                "close, to a multiple of 2 pi"
            )
        parted = obstacle or not self._bars.worst["field"] < _PARTED
        if at_end or (parted and not collapsing):
            raise Inaccurate(
                runs.accuracy, held, runs.time, math.inf if parted else excess, obstacle
            )

    def _sample(self, time: float, values: Observables) -> RunSample:
        runs, fine = self._runs, self._runs.waves[0]
        errors = self._bars.errors(values, max(self._first_scale, runs.meshes.scale), self._start)
        start, share = self._start, 0.0
        if "overlaps" in errors:  # both runs share the start's error in each mu
            errors["overlaps"] += start.error * self._first_scale * time
        if start.fast:
            own = float(values["energy"]) - fine.energies["potential"]
            share = float(start.fast[0].sum() / 2 / min(fine.masses) / max(own, runs.meshes.scale))
        fast = (start.fast[0].tolist() if start.fast else [], start.flown + time, share)
        restart = RestartData(
            time, runs.accuracy, runs.steps.length, self._first_scale, *fast, self._bars.worst
        )
        fields = (wave.system.fields(wave.phi) for wave in runs.waves)
        return RunSample(values, errors, runs.frame, tuple(fine.masses), restart, *fields)

    def _require_few_steps(self) -> None:
        """Refuse a run whose steps have settled at a length that is far too short for it."""
        runs, times = self._runs, [time for _, time in self._recent]
        if len(times) < _RECENT_STEPS:
            return
        half = _RECENT_STEPS // 2 - 1
        before, now = (times[half] - times[0]) / half, (times[-1] - times[-1 - half]) / half
        # Steps keep shrinking in a collapse, and growing in flight. A pulse ends at a stop.
        steps = (runs.plan.interval(runs.time)[1] - runs.time) / now
        if before / 2 < now < 2 * before and steps > MOST_STEPS:
            raise InputError(
                f"the run needs over {steps:.0e} steps of {self._written(now)}, and the limit is "
                f"{MOST_STEPS:.0e}: give a shorter time, or a drive that changes more slowly"
            )

    def _report(self) -> None:
        """Log the progress, and the time left at the pace of the last steps."""
        runs, duration = self._runs, self._runs.plan.experiment.duration
        self._recent.append((clock.perf_counter(), runs.time))
        seconds, passed = np.subtract(self._recent[-1], self._recent[0])
        left = seconds * (duration - runs.time) / passed
        unit, size = ("s", 1) if left < 100 else ("min", 60) if left < 6000 else ("h", 3600)
        place = f"t = {self._written(runs.time)} of {self._written(duration)}"
        unknowns = runs.meshes.mesh_pair.unknowns
        logger.info(
            "%s, %d unknowns, about %.0f %s left",
            place,
            unknowns,
            left / size,
            unit,
            extra={"seconds_left": left},
        )
