"""The domain of a solve without a mesh of the user's: how far the gas reaches in it."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.parallel import on_root, raise_collectively
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.one_component import widest_gases
from bec_dolfinx.physics.winding import leading
from bec_dolfinx.planning.box import Cell
from bec_dolfinx.planning.cloud.extent import (
    BoxRequirements,
    CloudExtent,
    NotBound,
    box_action,
    general_extent,
    harmonic_extent,
)
from bec_dolfinx.planning.invariance import Invariance, flat_axes
from bec_dolfinx.planning.potential.linear_levels import excited_level
from bec_dolfinx.planning.potential.sampling import bounded, lone_atom_potential, nan_to_inf, within
from bec_dolfinx.planning.potential.scan import (
    explore,
)
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.planning.symmetries import choose_symmetry

# The search for a barrier is slow to load, and most solves do without it.
if TYPE_CHECKING:
    from bec_dolfinx.planning.potential.barrier import ConfiningExtension

logger = logging.getLogger(__name__)

# A free axis is scanned as if it had walls this far away.
_FREE_REACH = 1e4
# The box's error is aimed at this part of the tolerance, within this range.
_BOX_PART, _BOX_AIMS = 1e-3, (1e-16, 1e-7)


def flat_and_limits(
    model: Model, settings: Settings, comm: MPI.Comm, warn: bool = True
) -> tuple[tuple[int, ...], Array | None]:
    """The axes without walls along which nothing varies, and a cell's bounds. Collective."""
    cell = settings.periodic
    flat = () if settings.mesh is not None else raise_collectively(comm, lambda: flat_axes(model))
    flat = tuple(a for a in flat if not settings.walls or (cell and cell[a]))
    for gas in widest_gases(model) if cell and warn else ():
        on_root(comm, partial(warn_of_jumps, gas, cell))
    return flat, np.array([ends or (-np.inf, np.inf) for ends in cell]) if cell else None


def box_requirements(
    settings: Settings, least_mu: float, to_fold: bool, townes: Callable[[], float]
) -> BoxRequirements:
    """What the box is planned for."""
    action = box_action(float(np.clip(_BOX_PART * settings.tol, *_BOX_AIMS)))
    return BoxRequirements(action, abs(leading(settings.winding)), least_mu, to_fold, townes)


def extent_of(
    model: Model,
    settings: Settings,
    requirements: BoxRequirements,
    extension: ConfiningExtension | None,
    cell: Array | None,
    flat: tuple[int, ...],
) -> CloudExtent:
    """The extent of a gas of one component."""
    dim, walls = model.dim, settings.box if settings.walls else None
    assert dim is not None
    if not (model.profiles or walls or flat or settings.periodic):
        assert model.gamma is not None
        if settings.excited and not EquationOfState(model).convex:
            # The box must hold the Hermite function too, from which the state is followed.
            model = replace(model, kappa=0.0, terms=())
        odd = [gamma for a, gamma in enumerate(model.gamma or ()) if a in settings.odd]
        quanta = settings.excited * (model.gamma or ())[0] + sum(odd)
        return harmonic_extent(model, requirements, quanta)

    limits = np.tile([-np.inf, np.inf], (dim, 1)) if cell is None else cell.copy()
    periods, potential = np.diff(limits)[:, 0], lone_atom_potential(model)
    if (settings.excited and flat) or any(periods[a] == np.inf for a in settings.odd if a in flat):
        raise NotBound("only a trap or walls can hold an excited state")
    if walls:
        shape, _ = choose_symmetry(Invariance(model, walls.enclosure(dim), walls), settings, False)
        limits = shape.cartesian_box(walls.bounds(shape))
        potential = within(potential, lambda points: walls.holds(shape, points))
    scanned = limits.copy()
    scanned[[axis for axis in flat if periods[axis] == np.inf]] = (-_FREE_REACH, _FREE_REACH)
    features = model.potential.features(dim) if model.potential else []
    finite = scanned if np.isfinite(scanned).any() else None
    if extension:
        known = extension.explored(features, finite)
    else:
        known = explore(potential if walls else bounded(potential, finite), features, dim, finite)
    if not known.wells:
        raise InputError("the potential is nowhere finite, or falls to -inf: check its formula")
    well = known.wells[0]
    excited = excited_level(known, settings.excited) if settings.excited else -np.inf
    least = max(
        excited,
        requirements.least_mu,
        min(well.level + (requirements.winding + len(settings.odd)) * well.kinetic, known.ceiling),
    )
    extent = general_extent(
        model, known, replace(requirements, least_mu=least), limits, periods, flat
    )
    _check_finite(model, walls.enclosure(dim) if walls else extent.outer)
    return extent


def warn_of_jumps(model: Model, cell: Cell) -> bool:
    """Warn, and say so, if a function of position differs between the ends of a periodic cell."""
    others = {name: each for name, each in model._entries.items() if isinstance(each, Profile)}
    found = [_jumps(name, nan_to_inf(each.unchecked), cell) for name, each in others.items()]
    return _jumps("the potential", lone_atom_potential(model), cell) or any(found)


def _jumps(name: str, potential: PointFunction, cell: Cell) -> bool:
    rng = np.random.default_rng(0)
    low, high = np.array([ends or (-1.0, 1.0) for ends in cell]).T
    points = rng.uniform(low, high, (100, len(low))).T
    warned = False
    for axis in (a for a, ends in enumerate(cell) if ends):
        faces = np.array([points, points])
        faces[:, axis] = [[low[axis]], [high[axis]]]
        jump = np.abs(potential(faces[0]) - potential(faces[1])).max()
        if jump > 1e-6 * np.abs(potential(points)).max():
            logger.warning(
                "%s differs by up to %.3g between the cell's ends along %s, so it has a step there",
                name,
                jump,
                "xyz"[axis],
            )
            warned = True
    return warned


def _check_finite(model: Model, bounds: Array) -> None:
    """Name a value that is not finite at the origin, which quadrature points may step around."""
    around = (bounds.prod(axis=1) <= 0).all()
    for profile in model.profiles if around else []:
        profile(np.zeros((len(bounds), 1)))


def with_seeds_turned(
    extent: CloudExtent, symmetry: Symmetry, group: tuple[int, ...]
) -> CloudExtent:
    """Turn the seeds onto the one axis of a rotation that the symmetry leaves whole."""
    axis = next(
        a.cartesian[0] for a in symmetry.axes if not a.half_axis and a.cartesian[0] in group
    )
    seeds = []
    for seed in extent.seeds:
        centre, widths = seed.centre.copy(), seed.widths.copy()
        centre[list(group)], widths[list(group)] = 0, seed.widths[list(group)].min()
        centre[axis] = np.linalg.norm(seed.centre[list(group)])
        seeds.append(replace(seed, centre=centre, widths=widths))
    return replace(extent, seeds=seeds)
