"""Which first guesses a gas gets: its cloud, a seed in each well, and in a search its patterns."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, combinations, islice
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.parallel import on_root, raise_collectively
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.terms.starts import Modulation, Populations
from bec_dolfinx.planning.cloud.extent import CloudExtent, GaussianGuess, frequencies
from bec_dolfinx.planning.planner import Planner
from bec_dolfinx.planning.potential.linear_levels import linear_state
from bec_dolfinx.planning.potential.sampling import lone_atom_potential
from bec_dolfinx.planning.starts.guesses import FirstGuess
from bec_dolfinx.planning.symmetries import groups_of

# Random starts for each component, by the dimension. In 3d each costs as much as all the others.
_RANDOM_STARTS = {1: 4, 2: 2, 3: 0}
# A droplet's own box and the check's, in its widths; if that saves so much of the trap's.
_OWN_BOX, _SAVES = (5.0, 6.5), 0.5


def first_guesses(planner: Planner, count: int | None, thin: bool = False) -> list[FirstGuess]:
    """So many first guesses, or all that may compete. Collective.

    Args:
        thin: Whether the boundaries between components are so thin that random patches take long
            to settle.
    """
    if planner.settings.excited:
        return [_excited(planner)]
    found: Iterable[FirstGuess] = _cloud_and_seeds(planner)
    if not planner.searches:
        return list(found)
    extent = planner.extent
    patterns: Iterable[FirstGuess] = chain(
        _arrangements(planner, count, thin), _droplets(planner, count)
    )
    if planner.model._levels or properties_of(planner.model).is_complex(planner.settings.winding):
        from bec_dolfinx.planning.starts.internal_states import InternalStates  # slow to load

        states = raise_collectively(planner.comm, lambda: InternalStates(planner))
        found = [each for guess in found for each in states.in_cloud(guess)]
        droplets = (each for guess in _droplets(planner, count) for each in states.in_cloud(guess))
        patterns = chain(states.domains(), droplets, states.random() if count else ())
    atom_factor = extent.atom_factor if extent.fold < 0 else 1.0
    found = chain(
        found, (replace(each, atom_factor=atom_factor, fold=extent.fold) for each in patterns)
    )
    guesses = raise_collectively(planner.comm, lambda: list(islice(found, count)))
    return list(map(_at_a_power_of_two, guesses)) if extent.parts else guesses


def seed_guess(planner: Planner, seed: GaussianGuess) -> FirstGuess:
    """The components that attract each other, drawn together in one well."""
    extent, settings = planner.extent, planner.settings
    pairs = zip(extent.drawn, _profiles(extent), strict=True)
    shapes = tuple(seed if drawn else profile for drawn, profile in pairs)
    centred = np.abs(seed.centre) < 1e-3 * seed.widths
    keeps = tuple(
        tuple(a for a in group if centred[a]) for group in groups_of(planner.trap_symmetry)
    )
    guess = FirstGuess(shapes, keeps, seed.atom_factor, seed.fold, extent=extent)
    if extent.parts:  # whose starts share one mesh
        return guess
    own_box = planner.searches and not (
        extent.free or extent.fold or settings.box or settings.periodic
    )
    return replace(guess, features=(seed,), extent=_around(seed, extent) if own_box else extent)


def offered_starts(planner: Planner) -> list[Populations | Modulation]:
    """The starts that the model's terms offer, and the ripples that their kernels favour."""
    model = planner.model
    trap = trap_frequencies(planner).tolist() if model.terms else []
    offered = [each for term in model.terms for each in term.starts(model.lab, trap)]
    rotons = (each.roton for each in properties_of(model).convolutions)
    everywhere = tuple(map(tuple, np.eye(len(trap))))
    return offered + [Modulation(k, everywhere, exact=True) for k in rotons if k]


def trap_frequencies(planner: Planner) -> Array:
    """The frequencies of a harmonic trap that holds an atom as the lowest well does."""
    for known, _ in planner.extent.scans:
        return frequencies(known.potential, known.wells[0], planner.flat)
    return np.array(planner.model.gamma or np.zeros(len(planner.extent.core)))


def _profiles(extent: CloudExtent) -> tuple[PointFunction, ...]:
    return tuple((part or extent).profile for part in extent.components)


def _cloud_and_seeds(planner: Planner) -> list[FirstGuess]:
    extent, known = planner.extent, planner.extent.potential_scan
    keeps, profiles = groups_of(planner.trap_symmetry), _profiles(extent)
    smooth = profiles if planner.widest is not extent and not known else ()
    cloud = FirstGuess(profiles, keeps, extent.atom_factor, extent.fold, smooth, extent)
    # A local gas of one component that attracts ends up in one well, where a seed lies already.
    spreads = extent.parts or planner.model.varies or planner.mesh is not None
    if extent.seeds and (extent.free or not (spreads or (planner.searches and known))):
        return [seed_guess(planner, seed) for seed in extent.seeds]
    if planner.searches and known and len(known.wells) == 1 and extent.fold > 0:
        return [cloud]  # to which the seeds would lead too
    return [cloud, *(seed_guess(planner, seed) for seed in extent.seeds)]


def _excited(planner: Planner) -> FirstGuess:
    """The state without interactions that has the nodes which are asked for."""
    settings, extension, extent = planner.settings, planner.extent.extension, planner.extent
    potential = extension.for_planning if extension else lone_atom_potential(planner.model)
    walls = settings.box.ends[0] if settings.walls and settings.box else (-np.inf, np.inf)
    ends, mirrored = np.clip(extent.outer[0], *walls), planner.symmetries[0].axes[0].half_axis
    shape = on_root(planner.comm, lambda: linear_state(potential, ends, settings.excited, mirrored))
    return FirstGuess((shape,), (), extent.atom_factor, features=(shape,))


def _arrangements(planner: Planner, count: int | None, thin: bool) -> Iterator[FirstGuess]:
    """The ways for several components to lie. With a count, random ones go on without end."""
    model, extent, symmetry = planner.model, planner.extent, planner.trap_symmetry
    shares = np.array(model.shares)[list(model.present)]
    if len(shares) == 1 or (count is None and not _may_separate(model)):
        return
    from bec_dolfinx.planning.starts.arrangements import Clouds  # slow to load

    clouds = Clouds(_profiles(extent), shares, extent.core, symmetry, planner.flat)
    offered = (each for each in offered_starts(planner) if isinstance(each, Populations))
    yield from (clouds.populated(each.shares) for each in offered)
    yield from clouds.separated()
    # Patches around an axis are cheap to try, and three axes are not.
    keeps = next((g for g in clouds.groups if len(g) > 1 and symmetry.dim == 3), ())[:2]
    dim = symmetry.dim - bool(keeps) if planner.mesh is None else len(symmetry.axes)
    each = 0 if thin and dim > 1 and len(shares) == 2 else _RANDOM_STARTS[dim]
    random = clouds.random(planner.settings.seed or 0, (keeps,) if keeps else ())
    yield from islice(
        random, None if count is not None else max(each, model.has_potential) * len(shares)
    )


def _may_separate(model: Model) -> bool:
    """Whether anything pushes the components apart, or makes them compete for the atoms."""
    matrix, pairs = model._coupling_matrix, combinations(model.present, 2)
    apart = (matrix[j, k] > min(0, (matrix[j, j] + matrix[k, k]) / 2) for j, k in pairs)
    properties = properties_of(model)
    return (
        any(apart)
        or model._couplings_vary
        or (
            properties.tells_components_apart
            and bool(properties.convolutions or not properties.local_terms_are_convex)
        )
    )


def _droplets(planner: Planner, count: int | None) -> Iterator[FirstGuess]:
    """Rows and rings of droplets. With a count, random ones follow without end."""
    if patterns := planner.patterns:
        from bec_dolfinx.planning.starts.droplets import crystals  # slow to load

        random = patterns.random(planner.settings.seed or 0) if count is not None else ()
        lattices = []
        if planner.limits is not None and planner.modulation and planner.modulation.exact:
            cell = np.diff(planner.limits)[:, 0]
            lattices = crystals(planner.widest.profile, cell, planner.modulation.wavenumber)
        each: Any
        for each in chain(lattices, patterns.regular(), random):
            yield FirstGuess((each,) * len(planner.model.present), each.keeps, features=(each,))


def _at_a_power_of_two(guess: FirstGuess) -> FirstGuess:
    """Starts that collapse are halved, and those that meet at one atom factor can be merged."""
    rounded = math.floor if guess.fold > 0 else math.ceil
    return replace(guess, atom_factor=2.0 ** rounded(math.log2(guess.atom_factor)))


def _around(seed: GaussianGuess, extent: CloudExtent) -> CloudExtent:
    """The box of a droplet that may be thousands of times smaller than the trap's cloud."""
    core, outer = (
        seed.centre[:, None] + size * np.outer(seed.widths, [-1, 1]) for size in _OWN_BOX
    )
    inside = (outer[:, :1] > extent.core[:, :1]) & (outer[:, 1:] < extent.core[:, 1:])
    own = inside & (np.diff(outer) < _SAVES * np.diff(extent.core))
    core, outer = np.where(own, core, extent.core), np.where(own, outer, extent.outer)
    return replace(
        extent, core=core, outer=outer, widths=np.minimum(extent.widths, np.diff(core)[:, 0] / 2)
    )
