"""The potential along straight paths, which must not step over a thin wall or a low barrier."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.planning.potential.scan import half_axes

# These find a wall that is 1e-5 of a segment thick.
_BISECTIONS = 17
# The pieces that a segment is checked in.
_PIECES = 6
# Enough for a step to grow to past any scan, or to a well and shrink again.
_SLIDES = 150
# Relative to the potential, a difference that rounding explains.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Paths:
    """A potential, with the parts of its formula whose zeros mark where it may be narrow."""

    potential: PointFunction
    features: list[PointFunction]

    def tops(self, points: Array, axes: Sequence[int] = (-1,)) -> tuple[Array, list[Array]]:
        """The values at points (dim, ...), and the highest between neighbours along each axis."""
        shape, flat = points.shape[1:], points.reshape(len(points), -1)
        values = self.potential(flat).reshape(shape)
        tops = [np.maximum(v[..., :-1], v[..., 1:]) for v in (values.swapaxes(a, -1) for a in axes)]
        with np.errstate(all="ignore"):
            for feature in self.features:
                part = feature(flat).reshape(shape)
                for axis, top in zip(axes, tops, strict=True):
                    lines = points.swapaxes(1 + axis % len(shape), -1)
                    self._add_crossings(feature, lines, part.swapaxes(axis, -1), top)
                    self._add_touchings(lines, part.swapaxes(axis, -1), top)
        return values, [top.swapaxes(axis, -1) for axis, top in zip(axes, tops, strict=True)]

    def _add_crossings(self, feature: PointFunction, lines: Array, part: Array, top: Array) -> None:
        """Sample both sides of where a part changes sign, as at a step."""
        positive = part > 0
        if not (crosses := positive[..., :-1] != positive[..., 1:]).any():
            return
        where = np.nonzero(crosses)
        starts, sign = lines[:, *where], positive[where]
        step = lines[..., 1:][:, *where] - starts
        for _ in range(_BISECTIONS):
            step = step / 2
            starts = starts + step * ((feature(starts + step) > 0) == sign)
        sides = np.maximum(self.potential(starts), self.potential(starts + step))
        top[where] = np.maximum(top[where], sides)

    def _add_touchings(self, lines: Array, part: Array, top: Array) -> None:
        """Sample where a parabola puts a part nearest to zero, as on a Gaussian wall."""
        size = np.abs(part)
        falls = size[..., 1:] < size[..., :-1]
        turns = falls[..., :-1] & ~falls[..., 1:]
        turns[..., 0] |= ~falls[..., 0]
        turns[..., -1] |= falls[..., -1]
        *rows, first = np.nonzero(turns)
        triples: list[tuple[Any, ...]] = [(*rows, first + i) for i in range(3)]
        a, b, c = (lines[(slice(None), *at)] for at in triples)
        u, v, w = (size[at] for at in triples)
        before, after = np.linalg.norm(b - a, axis=0), np.linalg.norm(c - b, axis=0)
        bend = ((w - v) / after - (v - u) / before) / (before + after)
        shift = ((u - v) / before / bend - before) / 2
        if (found := (bend > 0) & (-before < shift) & (shift < after)).any():
            places = b + np.where(shift > 0, (c - b) / after, (b - a) / before) * shift
            where = tuple(index[found] for index in (*rows, first + (shift > 0)))
            np.maximum.at(top, where, self.potential(places[:, found]))

    def highest(self, starts: Array, ends: Array) -> Array:
        """The highest value on each segment between points (dim, k)."""
        if starts.size == 0:
            return np.zeros(0)
        return np.asarray(self.tops(segments(starts, ends))[1][0].max(axis=-1))

    def rays(self, centres: Array) -> Array:
        """Of shape (k, dim, 2, distances): along each half axis, the highest value so far."""
        steps = half_axes(len(centres))
        tops = self.tops(centres[:, :, None, None, None] + steps[:, None])[1][0]
        return np.maximum.accumulate(np.clip(tops, -1e200, 1e200), axis=-1)

    def slide(self, points: Array, farthest: float = np.inf, slants: int = 0) -> Array:
        """Move each point (dim, k) to a minimum, or past `farthest`, on a path that only falls.

        Args:
            slants: Further directions to try, which it takes to follow a curved step.
        """
        points, dim = points.copy(), len(points)
        stencil = lattice([np.array([0.0, -1.0, 1.0])] * dim)  # the point itself first, to win ties
        stencil = np.hstack([stencil, np.random.default_rng(0).uniform(-1, 1, (dim, slants))])
        steps, moves = np.full(points.shape[1], 1e-4), np.zeros(points.shape)
        for _ in range(_SLIDES):
            size = np.abs(points).max(axis=0)
            active = np.flatnonzero((steps > 1e-10 * (1 + size)) & (size < farthest))
            if len(active) == 0:
                break
            here, each = points[:, active], np.arange(len(active))
            # Trying the last move again, as Hooke and Jeeves do, follows a narrow valley.
            around = here[..., None] + steps[active, None] * stencil[:, None]
            trials = np.concatenate([around, around + moves[:, active, None]], axis=2)
            best = self.potential(trials.reshape(dim, -1)).reshape(len(each), -1).argmin(axis=1)
            path = segments(here, trials[:, each, best])
            values, (tops,) = self.tops(path)
            with np.errstate(invalid="ignore"):
                rises = tops - values[:, :-1] > ROUNDING * np.abs(values[:, :-1])
            reached = np.where(rises.any(axis=1), rises.argmax(axis=1), _PIECES)
            points[:, active] = path[:, each, reached]
            moves[:, active] = points[:, active] - here
            gains = (best % stencil.shape[1] > 0) & (reached == _PIECES)
            steps[active] *= np.where(gains, 2, 0.4)
        return points


def segments(starts: Array, ends: Array, pieces: int = _PIECES) -> Array:
    """Evenly spaced points from the starts to the ends, along a new last axis."""
    return starts[..., None] + (ends - starts)[..., None] * np.linspace(0, 1, pieces + 1)
