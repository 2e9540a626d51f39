"""The ways in which a mixture's components may lie, as first guesses.

Each orders space by one number, such as x or the distance from the centre, and hands it out to the
components in turn, to each as much as holds its share of the atoms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, count, permutations, zip_longest

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.planning.potential.sampling import scan
from bec_dolfinx.planning.starts.guesses import FirstGuess
from bec_dolfinx.planning.symmetries import Groups

# Points along each axis at which the clouds are weighed, by the dimension.
_SIDE = {1: 2001, 2: 129, 3: 33}
# The part of a component's atoms over which its edge is smoothed, and its density left elsewhere.
_EDGE, _TRACE = 0.1, 1e-3
# The waves in a random ordering, and how many radians they turn through over an rms size.
_WAVES, _RADIANS = 6, (0.5, 3.0)


@dataclass(frozen=True, eq=False)
class Clouds:
    """The components as they would lie if they did not notice each other.

    Attributes:
        profiles: Each one's field, not normalised.
        bounds: The Cartesian bounds that hold them.
        symmetry: The trap's.
        sliding: The axes along which nothing varies.
    """

    profiles: tuple[PointFunction, ...]
    shares: Array
    bounds: Array
    symmetry: Symmetry
    sliding: tuple[int, ...]

    @property
    def groups(self) -> Groups:
        """What an arrangement with all of the trap's symmetry keeps."""
        return tuple(axis.cartesian for axis in self.symmetry.axes if axis.half_axis)

    @property
    def centre(self) -> Array:
        """The centre of mass."""
        return self._moments[0]

    @property
    def mean_density(self) -> float:
        """The density that an atom meets, on average."""
        shares = self._samples[1]
        return float(shares @ shares * len(shares) / np.diff(self.bounds).prod())

    def separated(self) -> list[FirstGuess]:
        """Side by side, as a core in shells, in layers and in sectors; the kinds take turns."""
        orders = list(permutations(range(len(self.shares))))
        found: list[list[tuple[PointFunction, tuple[int, ...], Groups]]] = []
        one_way = [order for order in orders if order[0] < order[-1]]
        centre, rms = self._moments
        for axis in self.symmetry.axes:
            a = axis.cartesian[-1 if axis.power == 2 else 0]
            # Around a ring, two components that lie side by side lie in layers too.
            if not (axis.periodic and a in self.sliding and len(self.shares) == 2):
                key, keeps = partial(np.take, indices=a, axis=0), self._without(a)
                found.append(
                    [(key, order, keeps) for order in (one_way if axis.half_axis else orders)]
                )

        def radius(points: Array, axes: Sequence[int]) -> Array:
            return np.asarray((((points.T - centre) / rms)[:, axes] ** 2).sum(axis=1))

        every, longest = list(range(len(rms))), int(np.argmax(rms.round(9)))
        found.append([(partial(radius, axes=every), order, self.groups) for order in orders])
        if len(rms) > 1:
            own = [(longest,)] * any(longest in group for group in self.groups)
            layers = (*self._without(longest), *own)
            found.append([(partial(radius, axes=[longest]), order, layers) for order in orders])
            a, b = np.argsort(-rms.round(9), kind="stable")[:2]

            def angle(points: Array) -> Array:
                return np.asarray(np.arctan2(points[b] - centre[b], points[a] - centre[a]))

            around = [order for order in orders if order[0] == 0 and order[1] < order[-1]]
            found.append([(angle, order, self._without(a, b)) for order in around])
        turns = (each for each in chain(*zip_longest(*found)) if each)
        return [self._handed_out(key, order, keeps) for key, order, keeps in turns]

    def populated(self, shares: Sequence[float]) -> FirstGuess:
        """The components with about these shares of the atoms, if they exchange them."""
        return FirstGuess(self._scaled(np.add(shares, _TRACE)), self.groups)

    def random(self, seed: int, keeps: Groups) -> Iterator[FirstGuess]:
        """Patches of any size from the whole cloud's down, without end."""
        centre, rms = self._moments
        for number in count():
            rng = np.random.default_rng([seed, number])
            waves = rng.normal(size=(_WAVES, len(rms))) * rng.uniform(*_RADIANS) / rms
            phases = rng.uniform(0, 2 * np.pi, (_WAVES, 1))

            def key(points: Array, waves: Array = waves, phases: Array = phases) -> Array:
                return np.asarray(np.cos(waves @ (points - centre[:, None]) + phases).sum(axis=0))

            yield self._handed_out(key, list(rng.permutation(len(self.shares))), keeps)

    def _without(self, *axes: int) -> Groups:
        left = (tuple(a for a in group if a not in axes) for group in self.groups)
        return tuple(filter(None, left))

    def _handed_out(self, key: PointFunction, order: Sequence[int], keeps: Groups) -> FirstGuess:
        points, density, _ = self._samples
        values = key(points)
        rising = np.argsort(values, kind="stable")
        below = np.cumsum(density[rising]) - density[rising] / 2
        ends = np.cumsum(self.shares[list(order)])

        def shape(j: int, profile: PointFunction, points: Array) -> Array:
            share, place = self.shares[j], np.interp(key(points), values[rising], below)
            outside = np.abs(place - ends[list(order).index(j)] + share / 2) - share / 2
            inside = (1 - np.tanh(outside / (_EDGE * share))) / 2
            return np.asarray(profile(points) * np.sqrt(inside + _TRACE * share))

        profiles = enumerate(self._scaled(np.ones(len(order))))
        return FirstGuess(tuple(partial(shape, j, profile) for j, profile in profiles), keeps)

    def _scaled(self, shares: Array) -> tuple[PointFunction, ...]:
        def scaled(profile: PointFunction, factor: float, points: Array) -> Array:
            return factor * profile(points)

        factors = np.sqrt(shares / self._samples[2])
        return tuple(partial(scaled, *pair) for pair in zip(self.profiles, factors, strict=True))

    @cached_property
    def _samples(self) -> tuple[Array, Array, Array]:
        """Points, the share of all atoms at each, and each profile's sum of squares."""
        side = _SIDE[len(self.bounds)]
        points = scan(self.profiles[0], self.bounds, side)[0]
        squares = np.array([profile(points) ** 2 for profile in self.profiles])
        sums = np.maximum(squares.sum(axis=1), 1e-300)
        return points, self.shares / sums @ squares, sums

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        points, density, _ = self._samples
        centre, spacing = points @ density, np.diff(self.bounds)[:, 0] / _SIDE[len(self.bounds)]
        return centre, np.hypot(np.sqrt((points - centre[:, None]) ** 2 @ density), spacing)
