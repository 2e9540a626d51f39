"""Follow an experiment to a tolerance: run it, and run it again more finely if the error grows."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from bec_dolfinx.adaptivity.evolution.attempt import Inaccurate, RestartData, RunAttempt, RunSample
from bec_dolfinx.adaptivity.evolution.fast_atoms import without_fast_atoms
from bec_dolfinx.adaptivity.evolution.meshes import default_limit
from bec_dolfinx.adaptivity.evolution.plan import RunPlan
from bec_dolfinx.adaptivity.evolution.rigid import RigidMotion
from bec_dolfinx.adaptivity.evolution.start import RunStart
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.errors import ConvergenceError
from bec_dolfinx.planning.settings import Settings

logger = logging.getLogger(__name__)

# The first accuracy over the tolerance, with which nine motions in ten need one attempt.
_FIRST = 1 / 300
# Looser, and the two runs may be equally poor; finer, and rounding outweighs the mesh.
_LOOSEST, _FINEST = 1e-4, 1e-13
# An attempt is finer than the last by that one's excess times a margin, and within these bounds.
_MARGIN, _TIGHTENING = 4.0, (4.0, 1000.0)


def first_accuracy(tol: float) -> float:
    """The accuracy that the first attempt asks of its steps and meshes."""
    return min(max(_FIRST * tol, _FINEST), _LOOSEST)


class Evolution:
    """The attempts at one experiment. Its methods are collective.

    Args:
        start_for: Gives a start that is good enough for an accuracy.
        written: Gives a time as the user would write it.
    """

    def __init__(
        self,
        plan: RunPlan,
        start_for: Callable[[float], RunStart],
        settings: Settings,
        workspace: Workspace,
        written: Callable[[float], str],
    ) -> None:
        self._plan, self._start_for, self._settings = plan, start_for, settings
        self._workspace, self._written = workspace, written

    def samples(
        self, times: Sequence[float], saved: tuple[RunStart, RestartData] | None
    ) -> Iterator[RunSample]:
        """The gas at each time, or at each after that of a saved snapshot.

        Raises:
            CollapseError, ConvergenceError: Where the samples end early.
        """
        accuracy = saved[1].accuracy if saved else first_accuracy(self._settings.tol)
        reached, failures = saved[1].time if saved else -math.inf, list[Inaccurate]()
        while True:
            start, restart = self._start(accuracy), None
            rigid = RigidMotion.of(self._plan, start, self._workspace.comm)
            # A rigid motion costs so little that it is followed anew.
            if saved and not failures and not (rigid and saved[1].time < rigid.until):
                own, restart = saved
                start = replace(
                    start,
                    symmetry=own.symmetry,
                    fine=own.fine,
                    coarse=own.coarse,
                    frame=own.frame,
                    masses=own.masses,
                    winding=own.winding,
                    odd=own.odd,
                    boundary=own.boundary,
                    given=None,
                )
            try:
                arguments = (
                    self._settings,
                    self._workspace,
                    accuracy,
                    rigid,
                    restart,
                    self._written,
                )
                for sample in RunAttempt(self._plan, start, *arguments).samples(
                    [t for t in times if t > reached]
                ):
                    reached = sample.restart.time
                    yield sample
                return
            except Inaccurate as failure:
                if self._plan.spectral and (failure.obstacle or accuracy <= _FINEST):
                    logger.info("a spectral grid falls short: starting again, on finite elements")
                    self._plan, failures = replace(self._plan, spectral=False), []
                    accuracy, saved = first_accuracy(self._settings.tol), None
                    continue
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

    def _start(self, accuracy: float) -> RunStart:
        start, settings = self._start_for(accuracy), self._settings
        limit = settings.max_dofs or default_limit(len(start.symmetry.axes), True)
        return without_fast_atoms(start, self._plan, accuracy, limit, settings.tol)


def _hopeless(failures: list[Inaccurate], duration: float) -> str | None:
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
