"""Rows, rings and crystals of droplets in a cloud, as first guesses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.planning.symmetries import Groups

# The points along each axis at which the cloud is looked at.
_POINTS = 40
# The most droplets, over the number that the roton's wavelength gives, and the most patterns.
_MORE, _MOST_PATTERNS = 1.3, 8
# The most wavelengths of a crystal along an axis of its cell.
_MOST_WAVES = 30
# Relative to a droplet's: its width over the spacing, and the field between droplets.
_WIDTH, _BETWEEN = 0.2, 0.05
# The width, in wavelengths, from which a cloud may hold more than one row.
_TWO_ROWS = 1.6
# A cloud is a ring if its density in the middle is under this part of its peak.
_HOLLOW = 0.1


@dataclass(frozen=True, eq=False)
class Droplets:
    """A cloud whose density is gathered around some places.

    Attributes:
        across: The projection onto the directions in which the droplets lie apart.
        places: Of shape (n, dim).
    """

    cloud: PointFunction
    across: Array
    places: Array
    spacing: float

    def __call__(self, points: Array) -> Array:
        seen, peaks = self.across @ points, np.full(points.shape[1], _BETWEEN)
        for place in self.places @ self.across:
            squares = ((seen - place[:, None]) ** 2).sum(axis=0)
            peaks += np.exp(-squares / (2 * (_WIDTH * self.spacing) ** 2))
        return self.cloud(points) * peaks

    @property
    def keeps(self) -> Groups:
        """The axes in which the places are mirrored, and those of a turn that moves none."""
        places, near = self.places @ self.across, 0.05 * self.spacing
        still = tuple(a for a in range(len(self.across)) if np.abs(places[:, a]).max() < near)

        def mirrored(axis: int) -> bool:
            images = places * np.where(np.arange(len(self.across)) == axis, -1, 1)
            return bool(np.abs(places[:, None] - images).max(axis=2).min(axis=1).max() < near)

        return (still, *((axis,) for axis in filter(mirrored, range(len(self.across)))))


class Patterns:
    """The ways to share a cloud out among droplets.

    Args:
        bounds: Cartesian bounds that hold the cloud.
        across: As for `Droplets`.
        wavelength: About that of the ripple that a term favours.
        exact: As for a `Modulation`.
    """

    def __init__(
        self, cloud: PointFunction, bounds: Array, across: Array, wavelength: float, exact: bool
    ) -> None:
        self._numbers = _nearest_numbers if exact else _numbers
        self._cloud, self._across, self._wavelength = cloud, across, wavelength
        middles = (np.arange(_POINTS) + 0.5) / _POINTS
        self._points = lattice([low + (high - low) * middles for low, high in bounds])
        density = cloud(self._points) ** 2
        self._shares = density / density.sum()
        self._centre = self._points @ self._shares
        self._hollow = cloud(self._centre[:, None])[0] ** 2 < _HOLLOW * density.max()
        offsets = across @ (self._points - self._centre[:, None])
        # The slight bias picks x before y in a round cloud.
        bias = np.diag([1 + 2e-6, 1 + 1e-6, 1][: len(bounds)])
        squares, frame = np.linalg.eigh(bias @ (offsets * self._shares) @ offsets.T @ bias)
        # The two longest axes, each as long as a uniform cloud of that rms size.
        axes = (np.sqrt(12 * np.maximum(squares, 0)) * frame).T[::-1]
        self._axes = np.vstack([axes, np.zeros(len(bounds))])[:2]

    def regular(self) -> list[Droplets]:
        """Rows, and in a wide cloud rings, of about as many as fit. The likeliest come first."""
        along, across = np.linalg.norm(self._axes, axis=1) / self._wavelength
        found = (
            []
            if self._hollow and across > _TWO_ROWS
            else list(map(self._row, self._numbers(along, 2)))
        )
        if across > _TWO_ROWS:
            fit = math.pi * (along + across) / 6**0.5 if self._hollow else along * across
            found += map(self._rings, self._numbers(fit, 3))
        return found

    def random(self, seed: int) -> Iterator[Droplets]:
        """Droplets wherever the cloud has atoms, without end."""
        fit = np.maximum(np.linalg.norm(self._axes, axis=1) / self._wavelength, 1).prod()
        for index in count():
            rng = np.random.default_rng([seed, index])
            chosen = rng.choice(len(self._shares), rng.integers(2, 3 + int(fit)), p=self._shares)
            yield Droplets(self._cloud, self._across, self._points.T[chosen], self._wavelength)

    def _row(self, number: int) -> Droplets:
        steps = (np.arange(number) - (number - 1) / 2) / number
        spacing = float(np.linalg.norm(self._axes[0])) / number
        return Droplets(
            self._cloud, self._across, self._centre + np.outer(steps, self._axes[0]), spacing
        )

    def _rings(self, number: int) -> Droplets:
        rings, left = [], number
        while left:
            # A patch of a triangular lattice has about so many on its rim.
            rim = left if self._hollow or left < 6 else min(round(3.1 * left**0.5 - 2), left - 1)
            radius = math.sqrt(left - 1) if left > 1 else 0.0
            rings.append(radius * np.exp(2j * np.pi * np.arange(rim) / rim))
            left -= rim
        flat = np.concatenate(rings)
        flat *= math.sqrt((1 - 1 / number) / 6 / np.mean(np.abs(flat) ** 2))
        places = self._centre + np.column_stack([flat.real, flat.imag]) @ self._axes
        gaps = np.linalg.norm(places[:, None] - places, axis=2)
        return Droplets(self._cloud, self._across, places, float(np.sort(gaps)[:, 1].mean()))


@dataclass(frozen=True, eq=False)
class Crystal:
    """A cloud that is rippled by a few waves of a periodic cell, each a row of `waves`."""

    cloud: PointFunction
    waves: Array

    def __call__(self, points: Array) -> Array:
        return self.cloud(points) * np.exp(2 * np.cos(self.waves @ points).mean(axis=0))

    @property
    def keeps(self) -> Groups:
        """The mirrors that turn its waves into each other."""
        both, flips = np.vstack([self.waves, -self.waves]), 1 - 2 * np.eye(self.waves.shape[1])
        gaps = np.abs((self.waves * flips[:, None])[:, :, None] - both).max(axis=3)
        return tuple((int(a),) for a in np.flatnonzero(gaps.min(axis=2).max(axis=1) < 1e-9))


def crystals(cloud: PointFunction, cell: Array, wavenumber: float) -> list[Crystal]:
    """The triangular lattices that fit a cell best, and the nearest shell of its waves.

    Args:
        cell: Its length along each axis, which is infinite along an open one.
    """
    steps = math.tau / cell
    if np.count_nonzero(steps) < 2:
        return []
    most = np.ceil(np.divide(_MORE * wavenumber, steps, out=0 * steps, where=steps > 0))
    waves = lattice([np.arange(-n, n + 1) for n in np.minimum(most, _MOST_WAVES)]).T * steps

    def misfits(waves: Array) -> Array:
        return np.log(np.linalg.norm(waves, axis=-1) / wavenumber + 1e-9) ** 2

    waves = waves[np.argsort(misfits(waves), kind="stable")[: 4 * _MOST_WAVES]]
    one, other = np.broadcast_arrays(waves[:, None], waves)
    triples = np.stack([one, other, -one - other], axis=2).reshape(-1, 3, len(cell))
    sums, first = np.unique(misfits(triples).sum(axis=1).round(9), return_index=True)
    found = list(triples[first[sums < 3 * math.log(_MORE) ** 2][: _MOST_PATTERNS // 2]])
    shell = waves[misfits(waves) < misfits(waves[0]) + 1e-9]
    return [Crystal(cloud, each) for each in (*found, shell)]


def _numbers(fit: float, least: int) -> list[int]:
    """How many droplets to try, where about so many fit."""
    most = round(_MORE * fit + 0.25)
    spread = np.linspace(least, most, min(max(most - least + 1, 0), _MOST_PATTERNS))
    return sorted(map(round, spread), key=lambda number: abs(number - fit / _MORE))


def _nearest_numbers(fit: float, least: int) -> list[int]:
    """The whole numbers of droplets around one that fits the wavelength exactly."""
    numbers = range(least, round(_MORE * fit) + 2)
    return sorted(numbers, key=lambda number: abs(number - fit))[:_MOST_PATTERNS]
