"""The nearest value of a parameter at which the lowest state changes its phase.

Searches on both sides bracket it. Then either two states' energies cross, or one state's least
curvature passes through zero, and both are smooth functions whose root has an error bar.
"""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest

from bec_dolfinx.adaptivity.limits import Limit
from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.adaptivity.refinement.workspace import Workspace, solving
from bec_dolfinx.adaptivity.soft_mode import SoftBranch
from bec_dolfinx.adaptivity.stationary import stationary
from bec_dolfinx.drivers.critical_search import Found, end_of_branch, outward
from bec_dolfinx.errors import ConvergenceError, InputError, NoStateError
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.variation import unit_of, varied
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.results.observables.spin import phase_of
from bec_dolfinx.solvers.root_search import OutOfReach, RootSearch, Sample

logger = logging.getLogger(__name__)

# The tolerance of the searches, and the least that is asked of any solve.
_RANKED, _TIGHTEST = 1e-7, 1e-12
# The relative widths of the bracket at which a boundary is looked for in it.
_WIDTHS = (0.2, 0.05, 0.01, 1e-3)
# Of the steps of a search for a soft mode, the first and the last are left out. Each is a search.
_SHORT, _LONG = 3, -2

# A number that is 0 at the boundary and its error, from a value and a tolerance.
_Signed = Callable[[float, float], tuple[float, float]]


@dataclass(frozen=True)
class _Lowest:
    """The lowest state at a place x on the search's scale."""

    x: float
    value: float
    outcome: Outcome
    phase: str


def phase_boundary(model: Model, name: str, settings: Settings, workspace: Workspace) -> Found:
    """The boundary; or where the gas collapses, if it meets none before. Collective."""
    if settings.excited or settings.odd or settings.winding or settings.fixed:
        raise InputError(
            "a phase boundary is one between lowest states, on meshes that are refined: leave "
            "excited, odd, winding and any fixed mesh out"
        )
    search = _Search(model, name, settings, workspace)
    reached, ended = [search.lowest(0.0)] * 2, dict[int, Exception]()
    for pair in zip_longest(*(search.scale.steps(sign)[_SHORT:_LONG] for sign in (-1, 1))):
        for side, x in ((k, x) for k, x in enumerate(pair) if x and k not in ended):
            try:
                there = search.lowest(x)
            except (NoStateError, InputError) as error:
                ended[side] = error
                continue
            while reached[side].phase != there.phase:
                found, reached[side] = search.between(reached[side], there)
                if found:
                    return found
            reached[side] = there
    if any(isinstance(error, NoStateError) for error in ended.values()):
        return end_of_branch(model, name, settings, workspace)
    ends = " to ".join(f"{search.text(each.value)} ({each.phase})" for each in reached)
    raise NoStateError(f"no critical {name} was found: the state changes smoothly from {ends}")


@dataclass
class _Search:
    model: Model
    name: str
    settings: Settings
    workspace: Workspace

    def __post_init__(self) -> None:
        self.scale, self._at = (
            outward(self.model, self.name),
            partial(varied, self.model, self.name),
        )

    def text(self, value: float) -> str:
        return f"{self.name} = {value:.6g} {unit_of(self.model, self.name)}".strip()

    def lowest(self, x: float, value: float | None = None) -> _Lowest:
        value = self.scale.value(x) if value is None else value
        with solving():
            found = stationary(self._at(value), replace(self.settings, tol=_RANKED), self.workspace)
        logger.info("at %s the state is %s", self.text(value), phase := phase_of(found))
        return _Lowest(x, value, replace(found, plan=replace(found.plan, fold=None)), phase)

    def between(self, near: _Lowest, far: _Lowest) -> tuple[Found | None, _Lowest]:
        """The boundary nearest to one state, or None if only the name changes; and one past it."""
        for width in _WIDTHS:
            while abs(near.x - far.x) > width:
                middle = self.lowest((near.x + far.x) / 2)
                near, far = (middle, far) if middle.phase == near.phase else (near, middle)
            ends = sorted((near, far), key=lambda each: each.value)
            branches = [
                SoftBranch(self._at, self.settings, self.workspace, {each.value: each.outcome})
                for each in ends
            ]
            signs, curvatures = [partial(_gap, branches[0], branches[1])], []
            signs += [partial(_curvature, *each) for each in zip(branches, (1, -1), strict=True)]
            for signed, branch in zip(signs, branches[:1] + branches, strict=True):
                with suppress(ConvergenceError, OutOfReach), solving():
                    (low, first), (high, second) = (signed(each.value, _RANKED) for each in ends)
                    curvatures.append(min(abs(low), abs(high)) if low * high > 0 else 0.0)
                    if low > first and high < -second:
                        found = self._root(signed, ends, low - high)
                        if not self._is_beaten(branch, found[0]):
                            return found, far
            if len(curvatures) == len(signs) and all(curvatures[1:]):
                with solving():
                    gaps = [signs[0](each.value, _RANKED) for each in ends]
                if all(abs(gap) <= error for gap, error in gaps):
                    if not self.workspace.comm.rank:
                        logger.warning(
                            "near %s the state turns smoothly from %s to %s, without a boundary",
                            *(self.text(far.value), near.phase, far.phase),
                        )
                    return None, far
        raise ConvergenceError(
            f"the state turns from {near.phase} to {far.phase} between {self.text(near.value)} and "
            f"{far.value:.6g}, but could not be followed across: sweep over that range"
        )

    def _root(self, signed: _Signed, ends: list[_Lowest], fall: float) -> Found:
        """Where a number is 0 that falls by so much from one end to the other."""
        start, span, tol = ends[0].value, ends[1].value - ends[0].value, _RANKED
        # A boundary at 0 has no size of its own to be relative to.
        size = max(
            min(abs(each.value) for each in ends),
            abs(self.scale.first) * (start < 0 < start + span),
        )
        allowed, x = self.settings.tol * size, 0.5

        def sample(x: float) -> Sample[None]:
            y, error = signed(start + x * span, tol)
            return Sample(x, y / fall, error / fall, allowed / span / 10, None)

        while True:
            search = RootSearch(sample, -1.0, lambda _: 0.5)
            if failure := search.attempt(x):
                raise ConvergenceError(str(failure))
            root, other, part = search.find(0.0)
            x, error = root.x, part * abs(other.x - root.x) * span
            if error <= allowed or tol == _TIGHTEST:
                break
            tol = max(tol * allowed / error / 4, _TIGHTEST)
        missed = None if error <= allowed else "rounding hides just where the boundary lies"
        phases = ends[0].phase, ends[1].phase
        limit = Limit(1.0, error, "phase boundary", True, missed, phases=phases)
        return start + x * span, error, limit, self.scale.first - (start + x * span)

    def _is_beaten(self, branch: SoftBranch, value: float) -> bool:
        """Whether some other state is lower there, and so has taken over before."""
        gap, error = _difference(branch.state_at(value, _RANKED), self.lowest(0.0, value).outcome)
        return gap > error


def _difference(one: Outcome, other: Outcome) -> tuple[float, float]:
    errors = (each.refined.errors["energy"] for each in (one, other) if each.refined)
    return one.solution.values["energy"] - other.solution.values["energy"], sum(errors)


def _gap(under: SoftBranch, above: SoftBranch, value: float, tol: float) -> tuple[float, float]:
    return _difference(above.state_at(value, tol), under.state_at(value, tol))


def _curvature(branch: SoftBranch, sign: int, value: float, tol: float) -> tuple[float, float]:
    limit = branch.limit_at(value, tol)
    return sign * math.log(limit.atom_factor), (limit.error or 0.0) / limit.atom_factor
