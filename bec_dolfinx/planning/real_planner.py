"""Make the planner of a gas whose field is real: find its extent, its symmetries and its ripple."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np

from bec_dolfinx.arrays import enclosing_box
from bec_dolfinx.discretisation.symmetry import Axis, Symmetry, no_symmetry
from bec_dolfinx.errors import InputError
from bec_dolfinx.parallel import raise_collectively
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.one_component import in_fixed_ratio, needs_search
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.terms.starts import Modulation
from bec_dolfinx.planning.cloud.extent import BoxRequirements, CloudExtent
from bec_dolfinx.planning.cloud.nonlocal_gaussians import gathers
from bec_dolfinx.planning.domain import extent_of, flat_and_limits, with_seeds_turned
from bec_dolfinx.planning.invariance import Invariance
from bec_dolfinx.planning.plan import Extensions
from bec_dolfinx.planning.planner import Planner
from bec_dolfinx.planning.potential.scan import NotConfining
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.planning.starts.choice import offered_starts, trap_frequencies
from bec_dolfinx.planning.symmetries import (
    allowed_symmetries,
    choose_symmetry,
    round_group,
    turning_planes,
)

# The search for a barrier is slow to load, and most solves do without it.
if TYPE_CHECKING:
    from bec_dolfinx.planning.potential.barrier import ConfiningExtension


def real_planner(
    model: Model,
    settings: Settings,
    mesh: Any,
    comm: MPI.Comm,
    requirements: BoxRequirements,
    extensions: Extensions = (),
) -> Planner:
    """The planner for what `prepared` gives. Collective.

    A potential that falls lower far away is given a confining extension from near its escape
    energy, unless `extensions` are given.
    """
    if settings.excited and model.dim != 1:
        raise InputError(f"excited states are for 1d, and this trap is {model.dim}d: drop excited")
    domain = _Domain(model, settings, mesh, comm, requirements)
    extent = domain.extent(extensions)
    searches = needs_search(model, settings.winding)
    if searches and settings.winding and extent.free:
        term = properties_of(model).nonlocal_term
        raise InputError(
            f"a vortex splits a self-bound {term and term.name} droplet in two, and a solve with a "
            "given winding could not show that: leave winding out, or add a trap on every axis"
        )
    symmetries, kept, turning, extent = raise_collectively(
        comm, lambda: domain.symmetries(extent, searches)
    )
    planner = Planner(
        model=model,
        settings=settings,
        mesh=mesh,
        comm=comm,
        requirements=requirements,
        extent=extent,
        widest=extent,
        flat=domain.flat,
        limits=domain.limits,
        searches=searches,
        symmetries=symmetries,
        symmetry_kept=kept and not searches,
        trap_symmetry=symmetries[0],
        box_symmetry=symmetries[0],
        turning=turning,
    )
    return _with_ripple(_with_round_walls(planner), domain) if searches else planner


class _Domain:
    """Where a gas lies: on the user's mesh, or in a box that is to be found. Collective."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        mesh: Any,
        comm: MPI.Comm,
        requirements: BoxRequirements,
    ) -> None:
        self._model, self._settings, self._mesh, self._comm = model, settings, mesh, comm
        self._requirements = requirements
        self.flat, self.limits = flat_and_limits(model, settings, comm)
        if mesh is not None:
            from bec_dolfinx.planning.mesh.user_mesh import mesh_symmetry  # slow to load

            self._of_mesh = mesh_symmetry(model, mesh, settings, comm)

    def extent(self, extensions: Extensions) -> CloudExtent:
        """The model's extent."""
        model, cell, requirements = self._model, self._settings.periodic, self._requirements
        needs = (requirements.least_mu, requirements.to_fold)
        if model.components == 1:
            return self.extent_of(model, *needs, *extensions)
        from bec_dolfinx.planning.cloud.components import mixture_extent  # slow to load

        free = tuple(a for a in self.flat if not (cell and cell[a]))
        return mixture_extent(model, free, extensions, *needs, self.extent_of)

    def extent_of(
        self,
        gas: Model,
        least_mu: float,
        to_fold: bool,
        extension: ConfiningExtension | None = None,
    ) -> CloudExtent:
        """The extent of a gas of one component in this domain, closed if its potential leaks."""
        settings, comm = self._settings, self._comm
        if self._mesh is not None:
            from bec_dolfinx.planning.mesh.user_mesh import mesh_extent

            return mesh_extent(gas, self._mesh, self._of_mesh, comm, to_fold)
        flat = self.flat if gas is self._model else flat_and_limits(gas, settings, comm, False)[0]
        requirements = replace(self._requirements, least_mu=least_mu, to_fold=to_fold)
        try:
            # Every rank looks for itself: the model's callables need not survive being sent.
            found = raise_collectively(
                comm, lambda: extent_of(gas, settings, requirements, extension, self.limits, flat)
            )
            return replace(found, extension=extension) if extension else found
        except NotConfining:
            from bec_dolfinx.planning.potential.barrier import ConfiningExtension, barrier_of

            if extension:
                raise
            barrier = raise_collectively(comm, lambda: barrier_of(gas, self.limits, flat))
            if barrier is None and self._model.gravity and self._model.has_potential:
                raise NotConfining(
                    "the potential does not confine, as it has no well once gravity is added: "
                    "make the trap deeper or tighter along z"
                ) from None
            if barrier is None:
                raise
        return self.extent_of(
            gas, least_mu, to_fold, ConfiningExtension(barrier, barrier.highest_mu)
        )

    def symmetries(
        self, extent: CloudExtent, searches: bool
    ) -> tuple[list[Symmetry], bool, tuple[tuple[int, int], ...], CloudExtent]:
        """The symmetries, whether the first is sure to be kept, the turning planes, and the extent.

        The extent's seeds are turned to lie where they keep the most symmetry. Not collective.
        """
        settings = self._settings
        if self._mesh is not None:
            kept = self._of_mesh.name == "none" or not extent.attractive or settings.winding != 0
            return [self._of_mesh], kept, (), extent
        walls = settings.box if settings.walls else None
        bounds = walls.enclosure(len(extent.outer)) if walls else extent.outer
        invariance = Invariance(self._model, bounds, walls)
        safe, kept = choose_symmetry(invariance, settings, extent.attractive)
        if extent.seeds and (group := round_group(invariance, safe)):
            extent = with_seeds_turned(extent, safe, group)
        if not searches:
            return [safe], kept, (), extent
        turning = turning_planes(invariance, settings.periodic)
        return allowed_symmetries(invariance, settings), False, turning, extent


def _with_round_walls(planner: Planner) -> Planner:
    """A state in a round 2d box or on a round mesh may lie in any direction."""
    settings, model, radial = planner.settings, planner.model, Symmetry((Axis((0, 1)),))
    if model.dim != 2 or settings.periodic or properties_of(model).convolutions:
        return planner
    symmetries = planner.symmetries
    if settings.walls and symmetries[0] == radial and not (settings.symmetry or settings.cells):
        symmetries = [*symmetries, no_symmetry(2)]
    elif planner.mesh is None:
        return planner
    else:
        from bec_dolfinx.discretisation.mesh.round import is_round  # slow to load

        trap = Invariance(model, planner.extent.outer)
        if not (
            is_round(planner.mesh) and raise_collectively(planner.comm, lambda: trap.has(radial))
        ):
            return planner
    return replace(planner, symmetries=symmetries, trap_symmetry=radial, turning=((0, 1),))


def _with_ripple(planner: Planner, domain: _Domain) -> Planner:
    """Add the ripple that a term favours, and the droplets that it may lead to."""
    model, extent = planner.model, planner.extent
    ripple = next((each for each in offered_starts(planner) if isinstance(each, Modulation)), None)
    if ripple is None or extent.free:
        return planner
    gas = in_fixed_ratio(model, np.array(model.shares))
    state = EquationOfState(gas, extent.scans[0][0].wells[0].centre if extent.scans else None)
    if not 0 < ripple.wavenumber**2 / 4 <= state.strongest_pull:
        return planner  # no ripple that fits the trap could pay for its kinetic energy
    planner = replace(planner, modulation=ripple)
    trap = trap_frequencies(planner)
    cell = np.full(len(trap), np.inf) if planner.limits is None else np.diff(planner.limits)[:, 0]
    if (
        extent.fold
        or planner.settings.winding
        or (state.convolutions and gathers(trap, state, cell))
    ):
        return planner
    from bec_dolfinx.planning.starts.droplets import Patterns  # slow to load

    # Droplets lie within the cloud of a gas that only just repels.
    pull = sum(each.strongest_attraction for each in state.convolutions)
    stiff = replace(gas, kappa=max(pull, 0.0) * (1 + 1e-9) / gas._overlaps[0])
    wide = domain.extent_of(stiff, planner.requirements.least_mu, False, extent.extension)
    core, outer = enclosing_box([wide.core, extent.core]), enclosing_box([wide.outer, extent.outer])
    shape = (wide.profile, wide.core, np.array(ripple.across), math.tau / ripple.wavenumber)
    patterns = raise_collectively(planner.comm, lambda: Patterns(*shape, ripple.exact))
    return replace(planner, widest=replace(wide, core=core, outer=outer), patterns=patterns)
