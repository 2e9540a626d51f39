"""A safeguarded secant search, over a function that is costly, inexact and not defined everywhere.

Its values are the same on every rank, so all ranks take the same steps.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from bec_dolfinx.errors import BecError, ConvergenceError, InputError, NoStateError

# Enough for bisection to reach rounding, with some steps to find a bracket.
_MOST_STEPS = 80
# A failed solve is slow, so a start is given up after so many of them.
_MOST_UNCONVERGED = 3
# The slope is taken over this many errors, so that they change it by a fraction only.
_BASELINE = 40.0
# The margin on that slope, for its curvature.
_SAFETY = 1.5
# The end of the function's domain is judged from no farther than this, relatively.
_NEAR_END = 1e-2


@dataclass(frozen=True, eq=False)
class Sample[T]:
    """y at x, with its error, the miss that is small enough, and what was computed for it."""

    x: float
    y: float
    error: float
    enough: float
    result: T


class OutOfReach(Exception):
    """The function's domain ends, or the function jumps, before it takes the value.

    Attributes:
        nearest: The sample that comes nearest.
        cause: The error beyond the domain's end; None at a jump.
    """

    def __init__(self, nearest: Sample, cause: BecError | None) -> None:
        self.nearest, self.cause = nearest, cause


@dataclass
class RootSearch[T]:
    """Finds where a function takes a value, and keeps its samples.

    Attributes:
        function: Gives a sample, or raises NoStateError or ConvergenceError.
        slope: A guess at dy/dx, until two samples give it.
        longest: The longest step from an x.
        end_from: The domain's end that an error names, if any, and whether that is exact.
    """

    function: Callable[[float], Sample[T]]
    slope: float
    longest: Callable[[float], float]
    end_from: Callable[[BecError], tuple[float | None, bool]] = lambda error: (None, False)

    def __post_init__(self) -> None:
        self.samples: list[Sample[T]] = []
        self.failures: dict[float, BecError] = {}

    def start(self, candidates: Iterable[float]) -> bool:
        """Try these in turn, and tell whether one lies in the domain."""
        for x in candidates:
            end, _ = self.end_from(error) if (error := self.attempt(x)) else (None, False)
            if end and x / end > 0:
                self.attempt(end / 2 if x / end > 1 else 2 * end)
            if self.samples:
                return True
            unsure = [e for e in self.failures.values() if isinstance(e, ConvergenceError)]
            if len(unsure) >= _MOST_UNCONVERGED:
                break
        for error in self.failures.values():
            if isinstance(error, ConvergenceError):
                raise ConvergenceError(str(error))
        return False

    def find(self, target: float) -> tuple[Sample[T], Sample[T], float]:
        """The root, a sample near it, and the root's error as a part of their distance."""
        root = self.reach(target)
        error = abs(root.y - target) + root.error
        step = _BASELINE * max(error, root.enough)
        # The side that has samples is known to lie in the domain.
        step = math.copysign(step, max((s.y - target for s in self.samples), key=abs))
        try:
            other = self.reach(target + step, 0.8 * abs(step))
        except OutOfReach:
            other = self.reach(target - step, 0.8 * abs(step))
        rise = abs(other.y - root.y) - root.error - other.error
        if not rise > 0:
            raise ConvergenceError("the errors are too large to take a slope: try another tol")
        return root, other, _SAFETY * error / rise

    def attempt(self, x: float) -> BecError | None:
        """Take a sample, or give the reason that there is none."""
        if x not in self.failures:
            try:
                self.samples.append(self.function(x))
            except (NoStateError, ConvergenceError, InputError) as error:
                if isinstance(error, InputError) and not self.samples:
                    raise
                end, exact = self.end_from(error)
                self.failures |= {x: error} | ({end: error} if end and exact else {})
        return self.failures.get(x)

    def reach(self, target: float, slack: float = 0.0) -> Sample[T]:
        """A sample that is within its own error of the target, or within the slack."""
        stalled = False
        for _ in range(_MOST_STEPS):
            near = sorted(self.samples, key=lambda sample: abs(sample.y - target))
            miss = abs(near[0].y - target)
            if miss <= max(slack, near[0].error, near[0].enough):
                return near[0]
            stalled = self.attempt(self._next(near, target, stalled)) is not None or any(
                (self.samples[-1].y - target) / (sample.y - target) > 0.5 for sample in near
            )
        raise OutOfReach(near[0], ConvergenceError(f"{_MOST_STEPS} steps did not get there"))

    def _next(self, near: list[Sample[T]], target: float, stalled: bool) -> float:
        """The x to try next, from the samples in the order of their distance to the target."""
        best, clear = near[0], _distinguishable(near)
        guesses = [_interpolated(clear[:n], target) for n in (3, 2) if len(clear) >= n]
        if len(near) == 1:
            guesses = [best.x + (target - best.y) / self.slope]
        toward = guesses[-1] - best.x if guesses else (target - best.y) * self.slope
        last, end = self._bracket(near, clear, target, toward)
        inside = [x for x in guesses if min(last, end) < x < max(last, end)]
        if math.isinf(end):
            step = min(abs(inside[0] - last) if inside else math.inf, self.longest(last))
            return last + math.copysign(step, end)
        if end in self.failures:
            self._require_room(best, end, target)
        elif math.isclose(last, end, rel_tol=1e-12):
            raise OutOfReach(best, None)
        if inside and not stalled:
            return inside[0]
        return self._toward_failure(last, end) if end in self.failures else (last + end) / 2

    def _bracket(
        self, near: list[Sample[T]], clear: list[Sample[T]], target: float, toward: float
    ) -> tuple[float, float]:
        """The last x short of the root, and the first that is past it, has failed, or is infinite.

        Args:
            toward: Its sign says on which side to look, if no sample is past the root.
        """
        best = near[0]
        beyond = [s.x for s in near if (s.y - target) * (best.y - target) < 0]
        if beyond:
            toward = min((x - best.x for x in beyond), key=abs)
        # Where the function is flat, the best sample need not be the one that is farthest along.
        same_side = [s for s in near if s.x not in beyond and (s is best or s not in clear)]
        ends = [x for x in (*beyond, *self.failures) if (x - best.x) * toward > 0]
        end = min(ends, key=lambda x: abs(x - best.x), default=math.copysign(math.inf, toward))
        last = max((s.x for s in same_side if (end - s.x) * toward > 0), key=lambda x: x * toward)
        return last, end

    def _toward_failure(self, last: float, end: float) -> float:
        """A point between a sample and a failure; near the domain's end, if the error names it."""
        named, exact = self.end_from(self.failures[end])
        if end == 0 or (exact and end == named):
            return end + (last - end) / 8
        for x in (named * (1 + side * _NEAR_END / 3) for side in (-1, 1) if named):
            if min(last, end) + abs(x) / 1e3 < x < max(last, end) - abs(x) / 1e3:
                return x
        return (last + end) / 2

    def _require_room(self, best: Sample[T], end: float, target: float) -> None:
        """Raise if the function cannot get to the target before its domain ends.

        It is steepest at a fold, where it goes as the root of the distance, unless it diverges.
        """
        inside = [s for s in self.samples if (s.x - end) * (best.x - end) > 0]
        inside.sort(key=lambda s: abs(s.x - end))
        gaps = [abs(s.x - end) for s in inside]
        size = abs(end) or gaps[-1]
        if len(inside) >= 3 and gaps[0] < _NEAR_END * size and gaps[0] < gaps[1] < gaps[2]:
            roots = [math.sqrt(gap) for gap in gaps]
            steep = [abs(inside[n].y - inside[n + 1].y) / (roots[n + 1] - roots[n]) for n in (0, 1)]
            room = 3 * (max(steep) * roots[0] + best.error)
            # A divergence steepens by a power of the distance; a fold does not.
            levels_off = steep[0] <= steep[1] * (gaps[2] / gaps[0]) ** 0.1
            if levels_off and abs(best.y - target) > room:
                raise OutOfReach(best, self.failures[end])
        if gaps[0] < 1e-12 * size:
            raise OutOfReach(
                best, ConvergenceError("it is not known whether the state exists beyond this point")
            )


def _interpolated(samples: list[Sample], y: float) -> float:
    """x as a polynomial in y, which stays smooth at a fold."""
    return sum(
        one.x * math.prod((y - two.y) / (one.y - two.y) for two in samples if two is not one)
        for one in samples
    )


def _distinguishable[T](samples: list[Sample[T]]) -> list[Sample[T]]:
    """The samples whose errors overlap no earlier one's. Two that do say nothing of the slope."""
    clear: list[Sample[T]] = []
    for sample in samples:
        if all(abs(sample.y - other.y) > sample.error + other.error for other in clear):
            clear.append(sample)
    return clear
