"""A first picture of the condensate in Cartesian space: its extent, and fields to start from."""

import math
from dataclasses import dataclass, field

import numpy as np

from bec_dolfinx.adaptivity.planning.features import feature_points
from bec_dolfinx.adaptivity.planning.potential_scan import (
    PotentialScan,
    Well,
    filled_level,
    reach,
)
from bec_dolfinx.adaptivity.planning.sampling import harmless, scan
from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.physics.harmonic import cloud
from bec_dolfinx.physics.model import Model

# The check's box is larger than the answer's by this much WKB action: 400 times in the error.
_MARGIN_ACTION = 3.0
# The least margin, relative to the box.
_LEAST_MARGIN = 0.03
# The width of the smoothed Thomas-Fermi edge, relative to the depth of the condensate.
_SOFTNESS = 0.15
# The wells that an attractive gas is tried in.
_MOST_SEEDS = 6
# In 3d a gas is stable while -kappa is under this many of its well's narrowest half-widths.
_SAFE_COUPLING = 3.0
# In 2d it is stable in any well up to this, which is just under the Townes limit.
_SAFE_2D = 5.85


@dataclass(frozen=True, eq=False)
class Seed:
    """A Gaussian in one well, from which an attractive gas is started."""

    centre: Array
    widths: Array

    def __call__(self, points: Array) -> Array:
        offsets = (points - self.centre[:, None]) / self.widths[:, None]
        return np.asarray(np.exp(-(offsets**2).sum(axis=0) / 2))


@dataclass(frozen=True, eq=False)
class CloudExtent:
    """What is known of a condensate before it is solved for.

    Attributes:
        core, outer: The (dim, 2) bounds of the answer's box and of the check's.
        widths: About the shortest length along each axis that the first mesh must resolve.
        level: A generous estimate of mu.
        profile: A first guess that fills the trap.
        strength: A factor on the coupling at which an attractive gas is surely stable.
        seeds: For an attractive gas in a general potential, one first guess for each well.
    """

    core: Array
    outer: Array
    widths: Array
    level: float
    profile: PointFunction
    attractive: bool
    strength: float = 1.0
    seeds: list[Seed] = field(default_factory=list)
    potential_scan: PotentialScan | None = None


def box_action(aim: float) -> float:
    """The WKB action past which cutting the tail off costs less than `aim`."""
    return 0.5 * math.log(1 / aim) + 1


def harmonic_extent(model: Model, action: float, winding: int, raised: float) -> CloudExtent:
    """For a harmonic trap and a constant coupling.

    Args:
        raised: How far above the ground state's mu the box must hold a wave.
    """
    assert model.gamma is not None and isinstance(model.kappa, float)
    gamma, kappa = np.array(model.gamma), model.kappa
    if kappa < 0:
        # A vortex spreads the same atoms over a ring, and has more kinetic energy to lose.
        kappa *= math.comb(2 * winding, winding) / 4**winding / (winding + 1)
    shape = cloud(gamma, kappa)
    in_plane = np.array([np.isclose(gamma, g).sum() > 1 for g in gamma])
    lifts = raised + winding * gamma * in_plane
    spread = np.where(in_plane & (kappa < 0), math.sqrt(winding + 1), 1.0)
    core, outer = (
        np.outer([shape.reach(a, s, lifts[a], spread[a]) for a in range(len(gamma))], [-1, 1])
        for s in (action, action + _MARGIN_ACTION)
    )
    level = gamma.sum() / 2 + shape.excess + lifts.max()
    return CloudExtent(core, outer, core[:, 1], level, shape, kappa < 0, shape.strength)


def general_extent(
    model: Model, potential_scan: PotentialScan, action: float, walls: Array | None, least: float
) -> CloudExtent:
    """For any potential and coupling.

    Args:
        walls: The bounds of hard walls.
        least: The least mu that the box must hold.
    """
    assert model.dim is not None
    potential = potential_scan.potential
    well = potential_scan.wells[0]
    points = scan(potential, potential_scan.region(well.level), 9)[0]
    typical = float(np.mean(model.coupling_at(points)))
    level = filled_level(potential_scan, max(typical, 0.0))
    profile = Filling(potential, level, _SOFTNESS * max(level - well.level, 0) + well.kinetic / 2)
    held = max(level, least)
    spots = _attractive_spots(model, potential_scan, potential, held)
    tried = spots + (_distinct(potential_scan.wells) if spots or typical < 0 else [])
    tried = [w for w in tried if w in spots or w.floor < held]
    core, outer = reach(potential_scan, held, (action, action + _MARGIN_ACTION), tried)
    outer += np.maximum(_LEAST_MARGIN * np.diff(core) - np.abs(outer - core), 0) * [-1, 1]

    points, values = scan(potential, core if walls is None else walls, 33)
    points = np.column_stack([points[:, np.isfinite(values.ravel())], well.centre])
    points = np.column_stack([points, *(spot.centre for spot in spots)])
    couplings = np.broadcast_to(model.coupling_at(points), points.shape[1:])
    pull = -float(couplings.min())
    if pull <= 0:
        widths = np.maximum(well.widths, np.diff(core)[:, 0] / 24)
        return CloudExtent(core, outer, widths, held, profile, False, potential_scan=potential_scan)
    wells = tried or potential_scan.wells[:1]
    strength = 1.0
    if model.dim > 1:
        narrowest = min(w.widths.min() for w in wells)
        strength = min(1.0, (_SAFE_COUPLING * narrowest if model.dim == 3 else _SAFE_2D) / pull)
    soliton = 2 / pull if model.dim == 1 else np.inf
    seeds = [Seed(w.centre, np.minimum(w.widths, soliton)) for w in wells]
    return CloudExtent(
        core, outer, well.widths, held, profile, True, strength, seeds, potential_scan
    )


@dataclass(frozen=True, eq=False)
class Filling:
    """A Thomas-Fermi profile up to `level`, its edge smoothed over the energy `softness`."""

    potential: PointFunction
    level: float
    softness: float

    def __call__(self, points: Array) -> Array:
        potential = self.potential(points)
        with np.errstate(over="ignore"):
            # The cap keeps a deep, narrow dimple from taking all of the first guess.
            depth = np.minimum((self.level - potential) / self.softness, 2 / _SOFTNESS)
        return np.asarray(np.sqrt(np.logaddexp(0, depth)))


def _attractive_spots(
    model: Model, potential_scan: PotentialScan, potential: PointFunction, level: float
) -> list[Well]:
    """The place, if any, where a coupling that varies binds the gas best."""
    if isinstance(model.kappa, float):
        return []
    well, dim = potential_scan.wells[0], len(potential_scan.points)
    near = potential_scan.region(level)
    near += 30 * np.diff(near) * [-1, 1]
    points = np.hstack([potential_scan.points, *feature_points(model.kappa.features(dim), near)])
    pulls, values = np.maximum(-harmless(model.kappa.unchecked)(points), 0), potential(points)
    # Only in 1d can a soliton's own binding, kappa^2 / 24, make up for a high potential.
    with np.errstate(over="ignore", invalid="ignore"):
        binding = values - pulls**2 / 24 if dim == 1 else np.where(values < level, -pulls, np.inf)
    binding = np.where(
        (pulls > 0) & (np.abs(points) <= np.abs(near).max()).all(axis=0), binding, np.inf
    )
    best = int(np.nan_to_num(binding, nan=np.inf).argmin())
    if not binding[best] < (level if dim == 1 else 0):
        return []
    return [Well(points[:, best], well.level, well.widths, float(values[best]))]


def _distinct(wells: list[Well]) -> list[Well]:
    """The lowest wells, with only one of those that are images of each other.

    A weak attraction prefers the lowest level, and a strong one the lowest floor.
    """
    kept: list[Well] = []
    for well in wells:
        if not any(
            math.isclose(well.level, other.level, rel_tol=1e-9, abs_tol=1e-9 * well.kinetic)
            and math.isclose(well.floor, other.floor, rel_tol=1e-9, abs_tol=1e-9 * well.kinetic)
            for other in kept
        ):
            kept.append(well)
    deepest = sorted(kept, key=lambda well: well.floor)[: _MOST_SEEDS // 2]
    return list(dict.fromkeys([*kept[: _MOST_SEEDS // 2], *deepest, *kept]))[:_MOST_SEEDS]
