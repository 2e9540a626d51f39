"""Follow the stable branch of a mixture or a nonlocal gas in the atom number, until it ends.

`folds` steps in mu, which one component's fold always changes steadily. Here a large
repulsive part can outweigh the part that collapses, so the steps are in the atom factor. Near a
fold that is a parabola in the length of the path, whose top says how far is left to go. The last
of the way is made in mu after all.
"""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import largest, total
from bec_dolfinx.solvers.descent import Guard
from bec_dolfinx.solvers.folds import MOST_GROWTH, End, Fold, collapse_guard
from bec_dolfinx.solvers.iterate import Iterate, SolverFailure, normalised
from bec_dolfinx.solvers.minimise import NEAR, Request, find_escape, minimise
from bec_dolfinx.solvers.newton import newton

# Steps in the logarithm of the atom factor: the first, the longest, and one past the branch's end.
_FIRST_STEP, _LONGEST_STEP, _BEYOND = 0.2, math.log(2), 0.01
# The part of the way to the parabola's top that a step goes.
_APPROACH = 0.9
# What is left to go is taken to be under this many times the estimate. In 2d, where a gas shrinks
# to a point without a fold, it is about three times.
_MARGIN = 6.0
# The points must be far more accurate than they are apart.
_ACCURACY = 1e-9
# How many times farther from the end than its error a path starts, at least.
_ROOM = 20.0
_MOST_POINTS, _MOST_RETREATS = 400, 40
# Within this distance of a fold, steps in mu take over. The first is this part of the kinetic
# energy, the top is sought no further off than so many of those, and in so many tries.
_NEAR_TOP, _TOP_STEP, _FARTHEST_TOP, _MOST_TRIES = 0.05, 0.02, 30.0, 8


def continue_branch(
    system: System, start: Iterate, request: Request, fold: Fold, error: float, before: float
) -> tuple[Iterate, End]:
    """The stable state at full atom factor, or else the last one before that. Collective.

    Args:
        error: The relative error that may be left in the atom factor at the branch's end.
        before: The error that the start has, as the end of the branch on another mesh.
    """
    enough, goal = error / _MARGIN, math.inf if fold.sought else 0.0
    request = replace(request, accuracy=min(request.accuracy, _ACCURACY), verify=True)
    request = replace(request, method=replace(request.method, contracts=True))
    # Three points are needed to see the end, and it may lie a little nearer on this mesh.
    retreat = max(_ROOM * enough - before / _MARGIN, 0.0)
    near = start.drift < NEAR and before < _NEAR_TOP
    top = _top(system, start, request, fold, enough) if near else None
    path, tried = [top or _stable_start(system, start, request, fold, retreat)], False
    first = start if start.drift < NEAR else path[0]
    step = min((_place(start, fold) - _place(path[0], fold) + before / _MARGIN) / 3, _FIRST_STEP)
    for _ in range(_MOST_POINTS):
        last = path[-1]
        if (place := _place(last, fold)) >= goal:
            return last, End.STATE
        parabola = _Parabola(system, path[-3:], fold)
        left = enough / 2 if last is top else min(parabola.left, 3 * step)
        if _needs_another_mesh(system, first, last, fold):
            return replace(last, error=_MARGIN * left), End.UNFINISHED
        if left < enough:
            beyond = _moved(last, fold, min(place + _BEYOND, goal))
            if fold.sign < 0 or (other := _nearby_minimiser(system, beyond, request)) is None:
                return replace(last, error=max(last.error, _MARGIN * left)), End.FOLD
            path, step = [other], _BEYOND  # another arrangement goes on from here
            continue
        if parabola.left < _NEAR_TOP and not tried:
            top, tried = _top(system, last, request, fold, enough), True
            path += [top] if top else []
            continue
        target = min(place + min(step, _APPROACH * parabola.left), goal)
        guess, step = _moved(parabola.at(target), fold, target), (target - place) / 3
        with suppress(SolverFailure):
            found = newton(system, guess, request.accuracy, request.method)
            if system.distance(found.phi - guess.phi) > 2 * NEAR or not request.stable(
                system, found
            ):
                continue
            if (escape := find_escape(system, found)) is None:
                path, step = [*path, found], min(6 * step, _LONGEST_STEP)
            elif fold.sign > 0 and (
                other := _nearby_minimiser(system, replace(found, phi=escape), request)
            ):
                path, step = [other], 3 * step
    raise SolverFailure("the branch does not end")


def begin_branch(
    system: System, start: Iterate, request: Request, fold: Fold
) -> tuple[Iterate, End]:
    """The stable state that a start leads to, at its atom factor or a safer one. Collective."""
    point = _stable_start(system, start, replace(request, verify=True), fold, 0.0)
    if fold.progress(point) == fold.goal:
        return point, End.STATE
    return replace(point, error=1.0), End.UNFINISHED


def _top(
    system: System, start: Iterate, request: Request, fold: Fold, enough: float
) -> Iterate | None:
    """A stable state that is less than `enough` short of a fold nearby, if one is found.

    Near any fold the mean mu changes steadily, so steps in it go over the top as well as up to it.
    """
    if len(system.values) > len(system.norms):
        return None

    def mean(point: Iterate) -> float:
        return float(point.multipliers @ system.values)

    def at(mu: float) -> Iterate:
        near = sorted(points or [start], key=lambda point: abs(mean(point) - mu))[:3]
        mus = np.array([mean(point) - mu for point in near])
        weights = np.linalg.inv(np.vander(mus, increasing=True))[0]
        phi = normalised(system, np.tensordot(weights, [point.phi for point in near], 1))
        multipliers = weights @ np.array([point.multipliers for point in near])
        guess = Iterate(phi, multipliers + mu - multipliers @ system.values, drift=NEAR / 5)
        guess = _moved(guess, fold, weights @ [_place(point, fold) for point in near])
        return newton(system, guess, request.accuracy, request.method, hold_mu=True)

    points: list[Iterate] = []
    posed = system.at_atom_factor(start.atom_factor)
    step = _TOP_STEP * posed.kinetic(posed.energies(start.phi))
    with suppress(SolverFailure, np.linalg.LinAlgError):
        for side in (0, -1, 1):
            points.append(at(mean(start) + side * step))
        for count in range(_MOST_TRIES):
            three = sorted(points, key=lambda point: -_place(point, fold))[:3]
            mus = np.array([mean(point) - mean(points[-1]) for point in three])
            bend, slope, _ = np.linalg.solve(np.vander(mus), [_place(p, fold) for p in three])
            if not abs(slope) < -2 * bend * _FARTHEST_TOP * step:
                return None
            # On the stable side, the place is here a quarter of `enough` under the top.
            width = math.sqrt(enough / -bend) / 2
            move = -slope / (2 * bend) + fold.sign * width
            if count and abs(move) < width / 3:
                point, goal = points[-1], math.inf if fold.sought else -enough
                stable = find_escape(system, point) is None and request.stable(system, point)
                return point if stable and _place(point, fold) < goal else None
            points.append(at(mean(points[-1]) + move))
    return None


def _place(point: Iterate, fold: Fold) -> float:
    """The logarithm of the atom factor, with the sign that makes it rise toward the fold."""
    return fold.sign * math.log(point.atom_factor)


def _moved(point: Iterate, fold: Fold, place: float) -> Iterate:
    return replace(point, atom_factor=math.exp(fold.sign * place))


def _stable_start(
    system: System, start: Iterate, request: Request, fold: Fold, retreat: float
) -> Iterate:
    """A minimiser at the start's atom factor less a retreat, or as far back as it takes."""
    place = _place(start, fold) if fold.sought else min(_place(start, fold), 0.0)
    near = fold.sign > 0 and start.drift < NEAR
    guard = _guard_near(system, start) if near else collapse_guard(system)
    # A state that shrinks much further on a finer mesh was held up by the last one.
    most = _gradients(system, start) * (2 if near else np.inf)
    for _ in range(_MOST_RETREATS):
        with suppress(SolverFailure):
            trial = _moved(start, fold, place - retreat)
            found = minimise(system, trial, request, guard if fold.sign > 0 else None)
            if (_gradients(system, found) < most).all() and request.stable(system, found):
                return found
        grown = 8 * retreat or (_BEYOND if start.drift < NEAR else _LONGEST_STEP)
        retreat = min(grown, retreat + _LONGEST_STEP)
    raise SolverFailure("the gas has no stable state at any atom number that was tried")


def _nearby_minimiser(system: System, start: Iterate, request: Request) -> Iterate | None:
    """Where a descent leads, unless the gas collapses or only the mesh may be holding it up."""
    with suppress(SolverFailure):
        request = replace(request, soft=request.soft or bool(system.convolved))
        found = minimise(system, replace(start, drift=1.0), request, _guard_near(system, start))
        shrunk = (_gradients(system, found) >= MOST_GROWTH * _gradients(system, start)).any()
        if not shrunk and request.stable(system, found):
            return found
    return None


def _guard_near(system: System, start: Iterate) -> Guard:
    return collapse_guard(system, MOST_GROWTH * system.kinetic(system.energies(start.phi)))


def _needs_another_mesh(system: System, first: Iterate, last: Iterate, fold: Fold) -> bool:
    ratios = np.append(
        _gradients(system, last) / _gradients(system, first), last.atom_factor / first.atom_factor
    )
    return bool((ratios**fold.sign).max() > MOST_GROWTH)


def _gradients(system: System, point: Iterate) -> Array:
    """For each constraint, the kinetic energy of an atom of mass 1, which grows as it shrinks.

    A nonlocal gas collapses in a spike that holds few atoms, so its peak density stands for that.
    """
    space = system.space
    if system.convolved:
        return np.array([largest(system.comm, point.phi.ravel() ** 2) ** (2 / 3)])
    each = [row @ space.apply(row, None) for row in map(space.expand, point.phi)]
    return np.asarray(
        total(system.comm, system.members @ each) / system.norms + space.least_kinetic
    )


class _Parabola:
    """Up to three points of a branch, interpolated in the length of the path between them.

    Attributes:
        left: How far the place can still rise; infinite if no end is in sight.
    """

    def __init__(self, system: System, points: list[Iterate], fold: Fold) -> None:
        gaps = [system.distance(b.phi - a.phi) for a, b in pairwise(points)]
        # A uniform gas does not change along its branch.
        points = points if min(gaps, default=0.0) > _ACCURACY else points[-1:]
        self._system, self._points = system, points
        self._lengths = np.append(-np.cumsum(gaps[::-1])[::-1], 0.0)[-len(points) :]
        places = np.array([_place(point, fold) for point in points])
        self._last, self.left = places[-1], math.inf
        fit = np.linalg.solve(np.vander(self._lengths, increasing=True), places - self._last)
        self._slope, self._bend = np.append(fit, [0.0, 0.0])[1:3]
        if self._bend < 0:
            # A top that is far nearer than the last step was long is not to be trusted.
            top = max(self._slope, 0.0) ** 2 / (-4 * self._bend)
            self.left = max(top, (places[-1] - places[-2]) / 30)

    def at(self, place: float) -> Iterate:
        """The point that is predicted there."""
        rise, last = place - self._last, self._points[-1]
        square = self._slope**2 + 4 * self._bend * rise
        if self._slope <= 0 or square <= 0:
            return replace(last, drift=NEAR / 5)
        length = 2 * rise / (self._slope + math.sqrt(square))
        powers = np.vander(np.append(self._lengths, length), len(self._points), increasing=True)
        weights = np.linalg.solve(powers[:-1].T, powers[-1])
        phi = normalised(self._system, np.tensordot(weights, [p.phi for p in self._points], 1))
        multipliers = weights @ np.array([point.multipliers for point in self._points])
        return Iterate(phi, multipliers, drift=min(length, NEAR) / 5)
