"""Find the minima of a potential that does not confine."""

from dataclasses import dataclass

import numpy as np

from bec_dolfinx.arrays import Array, Indices, Mask
from bec_dolfinx.planning.potential.paths import ROUNDING, Paths
from bec_dolfinx.planning.potential.sampling import spread_out
from bec_dolfinx.planning.potential.scan import (
    DISTANCES,
    Well,
    narrow_places,
    nested_boxes,
    nested_scans,
    zero_point,
)

# The minima of one scan that are looked at.
_PER_SCAN = 8
# The sites of a lattice that are looked for along each axis, and the samples that it takes.
_SITES, _SITE_SAMPLES = 400, 2**15
# A way out ends this many of the well's own spans away.
FAR = 1e3
# The relative error of a depth from samples.
_SAMPLING_ERROR = 0.02
# A minimum under this part of the deepest one's depth is ignored.
_NEGLIGIBLE = 1e-6
# The parts of its depth at which a well's width is measured.
_PARTS = np.array([0.5, 0.1, 0.02])
# The minima whose rays are sampled at once, which bounds the memory.
_BATCH = 100


@dataclass(frozen=True, eq=False)
class Minima:
    """Points (dim, k) that a descent stopped at.

    Attributes:
        depths: The least rise along a half axis. The true way out may be lower.
        middles, spans: The middle and the half-widths, (dim, k), of each well at half that depth.
        sizes: The same for a parabola that fits its narrowest part, such as a dimple in its floor.
    """

    points: Array
    floors: Array
    depths: Array
    middles: Array
    spans: Array
    sizes: Array

    def __len__(self) -> int:
        return len(self.floors)

    def __getitem__(self, which: Indices | Mask | slice) -> "Minima":
        return Minima(*(field[..., which] for field in vars(self).values()))

    def __add__(self, other: "Minima") -> "Minima":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Minima(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def well(self, paths: Paths, index: int) -> Well:
        """One of them. Its widths are measured from its middle, as it may lie against a wall."""
        floor = float(self.floors[index])
        height, reaches = zero_point(paths.rays(self.middles[:, [index]])[0] - floor)
        return Well(self.points[:, index], floor + height, reaches.mean(axis=1), floor)


def descend(paths: Paths, starts: Array) -> Array:
    """Slide the points downhill, no farther than the scans go."""
    return paths.slide(starts, nested_boxes(len(starts))[-1].max())


def minima_at(paths: Paths, points: Array) -> Minima:
    """The depths and sizes at these points. The depth is 0 where there is no well."""
    floors = paths.potential(points)
    depths, middles = np.zeros(len(floors)), points.copy()
    spans, sizes = np.ones((2, *points.shape))
    near = np.abs(points).max(axis=0) < nested_boxes(len(points))[-1].max()
    valid = np.flatnonzero(near & np.isfinite(floors))
    for first in range(0, len(valid), _BATCH):
        batch = valid[first : first + _BATCH]
        rays = paths.rays(points[:, batch])
        rises = rays[..., -1].min(axis=(1, 2)) - floors[batch]
        deep = rises > 1e3 * ROUNDING * np.abs(floors[batch])
        if not deep.any():
            continue
        batch, rays = batch[deep], rays[deep]
        depths[batch] = rises[deep]
        levels = floors[batch] + np.outer(_PARTS, depths[batch])
        reaches = _reaches(rays, levels)
        # A minimum against a curved wall has no room beside it, so its well is measured again.
        middle = points[:, batch] + (reaches[0, 1] - reaches[0, 0]) / 2
        moved = (reaches[0].min(axis=0) < reaches[0].max(axis=0) / 10).any(axis=0)
        moved &= paths.highest(points[:, batch], middle) < levels[0]
        if moved.any():
            middles[:, batch[moved]] = middle[:, moved]
            reaches[..., moved] = _reaches(paths.rays(middle[:, moved]), levels[:1, moved])
        spans[:, batch] = reaches[0].mean(axis=0)
        sizes[:, batch] = (reaches.mean(axis=1) / np.sqrt(2 * _PARTS)[:, None, None]).min(axis=0)
    return Minima(points, floors, depths, middles, spans, sizes)


def _reaches(rays: Array, levels: Array) -> Array:
    """Of shape (levels, 2, dim, k): how far the rays go before they rise to each level."""
    return np.array([DISTANCES[(level <= rays.T).argmax(axis=0)] for level in levels])


def find_minima(paths: Paths, dim: int) -> tuple[Minima, float]:
    """The minima that count as wells, the deepest first, and the depth that this takes.

    Wells that go on for ever, as in a lattice without a trap, do not count.
    """
    boxes, starts = nested_boxes(dim), [np.zeros((dim, 1))]
    for box, (points, values, inner) in zip(
        boxes, nested_scans(paths.potential, boxes), strict=True
    ):
        inner = inner[np.abs(points[:, inner]).max(axis=0, initial=0) < box.max()]
        lowest = inner[np.argsort(values[inner], kind="stable")[: _PER_SCAN // 2]]
        starts.append(points[:, np.union1d(lowest, spread_out(inner, _PER_SCAN // 2))])
    # Beams cross where all the parts of their formula vanish together.
    features = paths.features
    together = [lambda x: np.abs([feature(x) for feature in features]).sum(0)] * bool(features)
    starts += narrow_places([*together, *features], boxes)
    starts.append(0.7 * boxes[-2].max() * np.outer(np.ones(dim), [-1, 1]))
    found = minima_at(paths, _distinct(descend(paths, _distinct(np.hstack(starts)))))
    endless = found.depths[np.abs(found.points).max(axis=0) > 0.5 * boxes[-2].max()]
    least = max((1 + _SAMPLING_ERROR) * endless.max(initial=0), _NEGLIGIBLE * found.depths.max())
    return _deeper(found, least), float(least)


def with_sites(paths: Paths, found: Minima, least: float) -> Minima:
    """Add the wells along the axes through the deepest, since a scan finds few of a lattice's."""
    starts, centre = [], found.points[:, [0]]
    far = FAR * found.spans[:, 0].max()
    for axis, size in enumerate(found.sizes[:, 0]):
        offsets = size * np.sinh(np.linspace(-1, 1, _SITE_SAMPLES) * np.arcsinh(far / size))
        line = centre + np.outer(np.eye(len(centre))[axis], offsets)
        values = paths.potential(line)
        sites = 1 + np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
        starts.append(line[:, sites[np.argsort(np.abs(offsets[sites]), kind="stable")[:_SITES]]])
    points = np.hstack([found.points, descend(paths, np.hstack(starts))])
    return _deeper(minima_at(paths, _distinct(points)), least)


def _deeper(found: Minima, least: float) -> Minima:
    found = found[found.depths > least]
    return found[np.argsort(-found.depths, kind="stable")]


def _distinct(points: Array) -> Array:
    return np.asarray(points[:, np.unique(points.round(5) + 0.0, axis=1, return_index=True)[1]])
