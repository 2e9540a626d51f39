"""A first picture of the condensate in Cartesian space: its extent, and fields to start from."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction, enclosing_box
from bec_dolfinx.errors import NoStateError
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.cloud.gaussians import Cloud, clouds, peak_density
from bec_dolfinx.planning.cloud.nonlocal_gaussians import nonlocal_clouds
from bec_dolfinx.planning.potential.features import feature_points
from bec_dolfinx.planning.potential.sampling import nan_to_inf, scan
from bec_dolfinx.planning.potential.scan import (
    PotentialScan,
    Well,
    filled_level,
    reach,
    rises_from,
    zero_point,
)

# The check's box is larger than the answer's by this much WKB action: 400 times in the error.
_MARGIN_ACTION = 3.0
# The least margin, relative to the box.
_LEAST_MARGIN = 0.03
# The width of the smoothed Thomas-Fermi edge, relative to the depth of the condensate.
_SOFTNESS = 0.15
# The wells that an attractive gas is tried in.
_MOST_SEEDS = 6
# A box that is to hold every bound wave holds one with this part of the state's binding energy.
_WEAKLY_BOUND = 0.02
# The part of the Townes limit from which a rough estimate is tried out.
_ROUGH_PROFILE = 0.85


class NotBound(NoStateError):
    """Nothing holds the gas along some axis, and it does not hold itself together."""

    def __init__(self, cause: str) -> None:
        start = "the potential does not confine the gas, and the gas does not bind itself: "
        super().__init__(cause if cause.startswith(start) else start + cause)


@dataclass(frozen=True, eq=False)
class GaussianGuess:
    """A Gaussian in one well, from which a gas with attraction is started.

    Attributes:
        atom_factor, fold: As for a `Cloud`.
    """

    centre: Array
    widths: Array
    atom_factor: float = 1.0
    fold: int = 0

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
        attractive: Whether the atoms attract at some density.
        atom_factor, fold: As for a `Cloud`, for a start that is no seed.
        seeds: For a gas with attraction, a first guess for each state that it may have in a well.
        free: The Cartesian axes along which only its own attraction holds the gas.
        lone_level: About the mu of a gas with no interaction; known for a repulsive gas.
        parts: In a mixture each component's own, or None for one that no trap holds.
        drawn: For each component, whether the seeds are for it.
        extension: How the potential of a gas of one component was closed, if it leaks.
    """

    core: Array
    outer: Array
    widths: Array
    level: float
    profile: PointFunction
    attractive: bool
    atom_factor: float = 1.0
    fold: int = 0
    seeds: list[GaussianGuess] = field(default_factory=list)
    potential_scan: PotentialScan | None = None
    free: tuple[int, ...] = ()
    lone_level: float = 0.0
    parts: "tuple[CloudExtent | None, ...]" = ()
    drawn: tuple[bool, ...] = (True,)
    extension: Any = None

    @property
    def components(self) -> "tuple[CloudExtent | None, ...]":
        """The extent of each component with atoms. A gas of one has only this one."""
        return self.parts or (self,)

    @property
    def scans(self) -> list[tuple[PotentialScan, float]]:
        """The scan of each component's potential, with the level that it is filled to."""
        parts = (part for part in self.components if part)
        return [(part.potential_scan, part.level) for part in parts if part.potential_scan]


def box_action(aim: float) -> float:
    """The WKB action past which cutting the tail off costs less than `aim`."""
    return 0.5 * math.log(1 / aim) + 1


@dataclass(frozen=True, eq=False)
class BoxRequirements:
    """What the box is planned for.

    Attributes:
        action: How far the field must have fallen at its edge.
        least_mu: The energy of a wave that it must hold too; infinite for all along a free axis.
        to_fold: Whether the state is followed to the end of its branch.
        townes: Gives the size of the coupling at which a 2d gas of this winding collapses.
    """

    action: float
    winding: int
    least_mu: float
    to_fold: bool
    townes: Callable[[], float]

    @property
    def actions(self) -> tuple[float, float]:
        """The WKB actions of the tail at the edge of the answer's box, and of the check's."""
        return self.action, self.action + _MARGIN_ACTION


def harmonic_extent(model: Model, requirements: BoxRequirements, raised: float) -> CloudExtent:
    """For a harmonic trap on every axis, and constant parameters.

    Args:
        raised: How far above the ground state's mu the box must hold a wave.
    """
    gamma, gas, winding = np.array(model.gamma), EquationOfState(model), requirements.winding
    shapes = _stable(
        _clouds(gamma, gas, requirements, np.full(len(gamma), np.inf)), gas, len(gamma)
    )
    ground = gamma.sum() / 2 + max(shape.excess for shape in shapes) + gas.offset
    in_plane = np.array([np.isclose(gamma, g).sum() > 1 for g in gamma])
    lifts = raised + winding * gamma * in_plane
    lifts += max(requirements.least_mu - ground - lifts.max(), 0)
    spread = np.where(in_plane & (not gas.convex), math.sqrt(winding + 1), 1.0)
    core, outer = (
        np.outer(np.max([_reaches(c, s, lifts, spread) for c in shapes], axis=0), [-1.0, 1.0])
        for s in requirements.actions
    )
    first = shapes[0]
    seeds = _seeds(np.zeros(len(gamma)), shapes) if len(shapes) > 1 else []
    return CloudExtent(
        core,
        outer,
        core[:, 1],
        ground + lifts.max(),
        first,
        not gas.convex,
        first.atom_factor,
        first.fold,
        seeds,
        lone_level=gamma.sum() / 2,
    )


def general_extent(
    model: Model,
    known: PotentialScan,
    requirements: BoxRequirements,
    limits: Array,
    cell: Array,
    flat: tuple[int, ...],
) -> CloudExtent:
    """For any potential and parameters.

    Args:
        limits: The bounds of hard walls and periodic cells; infinite along other axes.
        cell: The period along each axis, or infinity.
        flat: The axes without walls along which nothing varies.
    """
    potential, well, dim = known.potential, known.wells[0], len(limits)
    free = tuple(axis for axis in flat if cell[axis] == np.inf)
    gas = EquationOfState(model, well.centre)
    density = (
        1.0
        if gas.coupling is not None
        else peak_density(frequencies(potential, well, flat), gas, cell)
    )

    kernels = None
    if gas.convolutions and (
        shapes := _clouds(frequencies(potential, well, flat), gas, requirements, cell)
    ):
        kernels = [each.gaussian_mean(shapes[0].widths) for each in gas.convolutions]
        density = 1 / np.minimum(math.sqrt(math.pi) * shapes[0].widths, cell).prod()

    def coupling(points: Array) -> Array:
        densities = np.full(points.shape[1], density)
        return EquationOfState(model, points).coupling_at(densities, kernels)

    typical = float(np.mean(coupling(scan(potential, known.region(well.level), 9)[0])))
    level = filled_level(known, typical if typical > 0 else 0.0)
    profile = Filling(potential, level, _SOFTNESS * max(level - well.level, 0) + well.kinetic / 2)
    held = max(level, requirements.least_mu if requirements.least_mu < np.inf else level)
    spots = _attractive_spots(model, known, coupling, held) if model.varies else []
    tried = spots + (_distinct(known.wells) if spots or typical < 0 or not gas.convex else [])
    tried = [w for w in tried if w in spots or w.floor < held]
    core, outer = reach(known, held, requirements.actions, tried)
    outer += np.maximum(_LEAST_MARGIN * np.diff(core) - np.abs(outer - core), 0) * [-1, 1]
    if model.varies:
        points, values = scan(potential, np.where(np.isfinite(limits), limits, core), 33)
        points = np.column_stack(
            [points[:, np.isfinite(values.ravel())], *(w.centre for w in (well, *spots))]
        )
        gas = EquationOfState(model, points[:, np.nan_to_num(coupling(points)).argmin()])
    if gas.convex and free:
        raise NotBound(
            "its atoms do not attract; add a trap, or give a box that is periodic or has walls"
        )

    seeds, ends = [], [[core], [outer]]
    townes = _least_in_a_plane(model, gas, requirements) if len(flat) == 2 else None
    for each in [] if gas.convex else tried or [well]:
        gamma = frequencies(potential, each, flat)
        shapes = _clouds(gamma, gas, requirements, cell, townes)
        seeds += _seeds(each.centre, shapes)
        # Attraction alone only shrinks a trapped gas, so the ideal gas's box will do for that.
        for shape in shapes if free or not gas.concave else []:
            lift = -shape.excess * (1 - _WEAKLY_BOUND) if requirements.least_mu == np.inf else 0.0
            spread = np.full(dim, math.sqrt(requirements.winding + 1))
            for bounds, action in zip(ends, requirements.actions, strict=True):
                sizes = _reaches(shape, action, np.full(dim, lift), spread)
                bounds.append(each.centre[:, None] + np.outer(sizes, [-1, 1]))
    for bounds in ends:
        bounds[0][list(free)] = 0
    core, outer = map(enclosing_box, ends)
    core, outer = (np.where(np.isfinite(cell)[:, None], limits, bounds) for bounds in (core, outer))
    widths = np.minimum(well.widths, np.diff(core)[:, 0] / 2)
    if gas.convex:
        widths = np.maximum(widths, np.diff(core)[:, 0] / 24)
        return CloudExtent(
            core, outer, widths, held, profile, False, potential_scan=known, lone_level=well.level
        )
    first = _stable(seeds, gas, len(core))[0]
    return CloudExtent(
        core, outer, widths, held, profile, True, first.atom_factor, first.fold, seeds, known, free
    )


def frequencies(potential: PointFunction, well: Well, flat: tuple[int, ...] = ()) -> Array:
    """Along each axis, the frequency of a harmonic trap that holds an atom as the well does."""
    rises = rises_from(potential, well.centre)
    return np.array(
        [0.0 if a in flat else 2 * zero_point(rise[None])[0] for a, rise in enumerate(rises)]
    )


def _least_in_a_plane(
    model: Model, gas: EquationOfState, requirements: BoxRequirements
) -> float | None:
    """The size of the 2d coupling from which to try for a droplet, if the gas may form one."""
    assert model.dim is not None
    if gas.convex or gas.convolutions or gas.may_collapse(model.dim):
        return None
    # Across the plane a Gaussian is exact only in a harmonic trap; elsewhere the solve decides.
    margin = _ROUGH_PROFILE if model.dim == 3 and model.profiles else 1.0
    return margin * requirements.townes()


def _clouds(
    gamma: Array,
    gas: EquationOfState,
    requirements: BoxRequirements,
    cell: Array,
    townes: float | None = None,
) -> list[Cloud]:
    if gas.convolutions:
        return nonlocal_clouds(gamma, gas, cell, requirements.to_fold, requirements.winding)
    return clouds(gamma, gas, requirements.winding, cell, requirements.to_fold, townes)


def _stable[T](found: list[T], gas: EquationOfState, dim: int) -> list[T]:
    if not found and dim == 3 and gas.may_collapse(dim):
        raise NotBound(
            "it spreads or collapses, as no repulsion stops its attraction; a droplet needs "
            "quantum fluctuations (--lhy, or for a mixture Petrov's energy as a term)"
        )
    if not found:
        raise NotBound("its attraction does not hold it together at any size; add a trap")
    return found


def _seeds(centre: Array, shapes: list[Cloud]) -> list[GaussianGuess]:
    return [GaussianGuess(centre, shape.widths, shape.atom_factor, shape.fold) for shape in shapes]


def _reaches(shape: Cloud, action: float, lifts: Array, spread: Array) -> list[float]:
    axes = enumerate(shape.widths)
    return [
        shape.reach(a, action, lifts[a], spread[a]) if width < np.inf else 0.0 for a, width in axes
    ]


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
    model: Model, potential_scan: PotentialScan, coupling: PointFunction, level: float
) -> list[Well]:
    """The place, if any, where a coupling that varies binds the gas best."""
    well, dim = potential_scan.wells[0], len(potential_scan.points)
    near = potential_scan.region(level)
    near += 30 * np.diff(near) * [-1, 1]
    features = [
        f for part in model.profiles if part is not model.potential for f in part.features(dim)
    ]
    points = np.hstack([potential_scan.points, *feature_points(features, near)])
    pulls, values = np.maximum(-nan_to_inf(coupling)(points), 0), potential_scan.potential(points)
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
