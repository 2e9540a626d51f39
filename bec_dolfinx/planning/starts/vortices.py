"""Where a rotating gas may hold its vortices, as first guesses.

Vortices repel each other as charges in a plane do, and the rotation acts as an opposite charge that
is spread over the cloud with Feynman's density, m Omega / pi. The patterns in which such charges
rest, rings for a few and a triangular lattice for many, are near to those of the gas.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np
import scipy  # which loads its parts on demand

from bec_dolfinx.arrays import Array, Mask
from bec_dolfinx.discretisation.vortices import distances

# The cloud ends at this part of its peak density.
_EDGE = 0.03
# The patches that settle together, the steps that they take, and the part of a step that is kept.
_PATCHES, _STEPS, _MOMENTUM = 12, 150, 0.9
# Patterns whose distances differ by less than this part of the spacing are the same.
_SAME = 0.1
# The middles of a triangular lattice that make a symmetric patch: a site, a triangle and a bond.
_MIDDLES = (0.0, (1 + np.exp(1j * np.pi / 3)) / 3, 0.5)


@dataclass(frozen=True, eq=False)
class PlanarDensity:
    """One component's cloud, seen along z.

    Attributes:
        lines: Evenly spaced points along x and y.
        density: The greatest density over each.
        feynman, charge: Feynman's density of vortices, and the sign of each.
        around: For a ring, the quanta of flux that its middle line goes around.
    """

    lines: tuple[Array, Array]
    density: Array
    feynman: float
    charge: int
    around: float = 0.0

    @classmethod
    def under(cls, lines: tuple[Array, Array], density: Array, vorticity: Array) -> "PlanarDensity":
        """The cloud in a flow whose momentum has this curl."""
        cloud, quanta = cls(lines, density, 0.0, 1), vorticity / (2 * np.pi)
        mean, around = (quanta * density).sum() / (density.sum() or 1.0), 0.0
        if cloud._has_hole:  # whose flux counts though no atom feels a field
            mean, filled = quanta[cloud.inside].mean(), density > _EDGE * density.max()
            around = (quanta[cloud.inside].sum() - quanta[filled].sum() / 2) * cloud._steps.prod()
        return cls(lines, density, abs(mean), -1 if mean < 0 else 1, abs(around))

    @cached_property
    def inside(self) -> Mask:
        """The cloud, with any holes, since the flow around one holds vortices too."""
        return np.asarray(
            scipy.ndimage.binary_fill_holes(self.density > _EDGE * self.density.max())
        )

    @cached_property
    def capacity(self) -> float:
        """The vortices that Feynman's density puts in the cloud."""
        return self.feynman * self.inside.sum() * self._steps.prod()

    @property
    def expected(self) -> float:
        """About how many the lowest state has. None lies within about a spacing of the edge."""
        return max(self.capacity - 2.2 * self.capacity**0.5, self.around)

    @property
    def bounds(self) -> Array:
        """The cloud's bounds, of shape (2, 2)."""
        filled = (line[self.inside.any(axis=1 - a)] for a, line in enumerate(self.lines))
        return np.array([line[[0, -1]] for line in filled]) + np.outer(self._steps, [-0.5, 0.5])

    @cached_property
    def middle(self) -> complex:
        """The cloud's centroid, as x + i y."""
        return complex(self._points[self.inside].mean())

    @cached_property
    def spacing(self) -> float:
        """The lattice's spacing. It is wider than Feynman's where the density falls outward."""
        density = self.feynman / (1 + 4 / max(self.capacity, 1e-9))
        return float(np.sqrt(2 / (np.sqrt(3) * max(density, 1e-100))))

    def patterns(self, number: int, seed: int) -> Iterator[np.ndarray]:
        """Distinct places x + i y for so many vortices, the likeliest first."""
        if number == 0:
            yield np.zeros(0, dtype=complex)
            return
        seen: list[Array] = []
        for batch in count():
            rng = np.random.default_rng([seed, number, batch])
            patches = np.array([self._patch(number, index, rng) for index in range(_PATCHES)])
            settled = self._settled(patches)
            found = [*settled[np.argsort(self._energies(settled).round(6), kind="stable")]]
            if batch == 0 and self._has_hole:
                found.insert(1, self.middle + (found[0] - self.middle) / 10)  # a giant vortex
            width, length = sorted(np.diff(self.bounds)[:, 0])
            if batch == 0 and 1.5 * width < length and number < 1.5 * length / self.spacing:
                # A narrow gas favours one row for longer than charges do.
                found.insert(1, self._row(number))
            before = len(seen)
            for places in found:
                gaps = distances(places - self.middle) / self.spacing
                if all(np.abs(gaps - other).max() > _SAME for other in seen):
                    seen.append(gaps)
                    yield places
            if len(seen) == before:
                return

    def _row(self, number: int) -> np.ndarray:
        """Along the cloud's longest axis."""
        along = np.exp(0.5j * np.angle(((self._points[self.inside] - self.middle) ** 2).sum()))
        step = min(self.spacing, 0.7 * np.diff(self.bounds).max() / number)
        return np.asarray(self.middle + along * step * (np.arange(number) - (number - 1) / 2))

    def _patch(self, number: int, index: int, rng: np.random.Generator) -> np.ndarray:
        """The sites of a triangular lattice that lie lowest, a little shaken."""
        reach = int(np.diff(self.bounds).max() / self.spacing + number**0.5) + 2
        i, j = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
        shift = _MIDDLES[index] if index < len(_MIDDLES) else rng.uniform(size=2) @ [1, 1j]
        sites = (i + j * np.exp(1j * np.pi / 3) - shift) * np.exp(2j * np.pi * rng.uniform())
        # The later ones are shaken so hard that they settle into other rings.
        noise = rng.normal(size=(len(sites), 2)) @ [1, 1j] * (0.02 if 2 * index < _PATCHES else 0.3)
        sites = self.middle + self.spacing * (sites + noise)
        return sites[np.argsort(self._at(self._potential, sites).real, kind="stable")[:number]]

    def _settled(self, places: np.ndarray) -> np.ndarray:
        """Each row of charges moved downhill."""
        force = sum(-unit * g for unit, g in zip((1, 1j), self._slopes, strict=True))
        move, size = np.zeros_like(places), self.spacing**2
        for _ in range(_STEPS):
            apart = places[:, :, None] - places[:, None]
            push = (apart / (np.abs(apart) ** 2 + 0.01 * size)).sum(axis=2)
            move = _MOMENTUM * move + 0.1 * size * (push + self._at(np.asarray(force), places))
            places = places + move
        return places

    def _energies(self, places: np.ndarray) -> Array:
        gaps = np.abs(places[:, :, None] - places[:, None]) ** 2 + 0.01 * self.spacing**2
        own = self._at(self._potential, places).real.sum(axis=1)
        return np.asarray(own - np.log(gaps).sum(axis=(1, 2)) / 4)

    def _at(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Values on the lattice, interpolated. Beyond it they are those of its rim."""
        pairs = zip((places.real, places.imag), self.lines, self._steps, strict=True)
        index = [(x - line[0]) / step for x, line, step in pairs]
        return np.asarray(scipy.ndimage.map_coordinates(values, index, order=1, mode="nearest"))

    @cached_property
    def _potential(self) -> Array:
        """The electrostatic potential of the charge that is spread over the cloud."""
        shape = tuple(2 * count for count in self.inside.shape)
        x, y = (
            scipy.fft.fftfreq(n, 1 / n) * step for n, step in zip(shape, self._steps, strict=True)
        )
        kernel = np.log(x[:, None] ** 2 + y**2 + self._steps.prod() / 4) / 2
        sums = scipy.fft.irfft2(
            scipy.fft.rfft2(kernel) * scipy.fft.rfft2(self.inside, shape), shape
        )
        charge = 2 * self._steps.prod() / (np.sqrt(3) * self.spacing**2)
        return np.asarray(charge * sums[: shape[0] // 2, : shape[1] // 2])

    @property
    def _slopes(self) -> tuple[Array, ...]:
        return tuple(np.gradient(self._potential, *self._steps))

    @property
    def _has_hole(self) -> bool:
        return bool((self.density[self.inside] < _EDGE * self.density.max()).any())

    @cached_property
    def _steps(self) -> Array:
        return np.array([line[1] - line[0] for line in self.lines])

    @property
    def _points(self) -> np.ndarray:
        return self.lines[0][:, None] + 1j * self.lines[1]


def twisted(places: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A pattern with its outer rings turned against the inner, by some angle.

    Rings lock at many angles, and the best for the charges is seldom the best for the gas.
    """
    if len(places) < 3:
        return places
    points = np.array([places.real, places.imag]) - [[places.real.mean()], [places.imag.mean()]]
    squares, axes = np.linalg.eigh(points @ points.T)
    # In these coordinates elliptic rings are round.
    stretch = axes * np.sqrt(squares + 1e-3 * squares.sum()) @ axes.T
    round_places = [1, 1j] @ np.linalg.solve(stretch, points)
    radii = np.sort(np.append(np.abs(round_places), 0.0))
    widest = np.argsort(-np.diff(radii).round(3), kind="stable")[: round(len(places) ** 0.5 / 2)]
    for inner in radii[widest]:
        round_places[np.abs(round_places) > inner + 1e-9] *= np.exp(2j * np.pi * rng.uniform())
    return np.asarray(places.mean() + [1, 1j] @ stretch @ [round_places.real, round_places.imag])
