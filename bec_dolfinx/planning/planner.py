"""The planner, which gives the plan for any first guess in any symmetry that the state may have."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.fixed import Fixed
from bec_dolfinx.discretisation.grid.mesh_pair import GridPair
from bec_dolfinx.discretisation.mesh_pair import MeshPair
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.terms.starts import Modulation
from bec_dolfinx.planning.box import Box
from bec_dolfinx.planning.cloud.extent import BoxRequirements, CloudExtent, GaussianGuess
from bec_dolfinx.planning.mesh import grid as first_mesh
from bec_dolfinx.planning.plan import Extensions, Plan, closed_by
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.planning.starts.guesses import (
    FirstGuess,
    given_guesses,
    on_domain,
    raising_collectively,
)
from bec_dolfinx.planning.symmetries import Groups, groups_of, shape_of_box
from bec_dolfinx.solvers.folds import Fold

# This is slow to load, and most solves do without it.
if TYPE_CHECKING:
    from bec_dolfinx.planning.starts.droplets import Patterns

# The error at a convolution's far boundary while many starts are ranked. Refinement lessens it.
_SEARCH_FAR_ERROR = 2e-5


@dataclass(eq=False, kw_only=True)
class Planner:
    """What is known of a gas before it is solved for. `real_planner` makes one. Collective.

    Attributes:
        mesh: The user's mesh, if there is one.
        requirements: What the box was planned for.
        extent, widest: The gas's extent, and one that also holds the patterns that it may form.
        flat: The axes along which nothing varies.
        limits: The periodic cell, with infinite bounds along other axes.
        searches: Whether the lowest state has to be searched for among patterns.
        symmetries: The ones to solve in, the greatest first.
        symmetry_kept: Whether the state is sure to keep the first of them.
        trap_symmetry: The greatest that the trap has. It turns a state into others that count as
            the same.
        box_symmetry: The one whose axes the values of the option box belong to.
        turning, pivot: As for a `Problem`.
        modulation: The ripple that a term favours, if the gas could pay for it.
        patterns: The droplets that this ripple may lead to, if several could be the lowest state.
    """

    model: Model
    settings: Settings
    mesh: Any
    comm: MPI.Comm
    requirements: BoxRequirements
    extent: CloudExtent
    widest: CloudExtent
    flat: tuple[int, ...]
    limits: Array | None
    searches: bool
    symmetries: list[Symmetry]
    symmetry_kept: bool
    trap_symmetry: Symmetry
    box_symmetry: Symmetry
    turning: tuple[tuple[int, int], ...] = ()
    pivot: complex = 0j
    modulation: Modulation | None = None
    patterns: Patterns | None = None

    def __post_init__(self) -> None:
        # Starts that share a mesh share its set-up too, so each is made only once.
        self._problem, self._mesh_pair = cache(self._new_problem), cache(self._new_mesh_pair)
        self._plain_pair = cache(self._new_plain_pair)

    @property
    def extensions(self) -> Extensions:
        """How each component's potential is closed, if any leaks."""
        found = tuple(part.extension if part else None for part in self.extent.components)
        return found * any(found)

    def plan(self, keeps: Groups | None = None) -> Plan:
        """The plan for a state that keeps these groups of axes; by default in the most symmetry."""
        symmetry = self.symmetries[0] if keeps is None else self._symmetry_for(keeps)
        return self._plan(symmetry, self.widest, self._features, self.extent.fold)

    def start(self, guess: FirstGuess) -> tuple[Plan, tuple[PointFunction, ...]]:
        """The plan for a first guess, and its fields on that plan's reduced domain."""
        extent, features = guess.extent or self.widest, guess.features or self._features
        plan = self._plan(self._symmetry_for(guess.keeps), extent, features, guess.fold)
        channels = range(1 + plan.problem.complex)
        own = (
            replace(plan.problem, orders=o) for o in plan.problem.component_orders for _ in channels
        )
        shapes = (
            self._on_domain(p, extent, shape) for p, shape in zip(own, guess.shapes, strict=True)
        )
        return plan, tuple(shapes)

    def given_start(self) -> tuple[Plan, tuple[PointFunction, ...]]:
        """The plan and shapes of the user's guess. A state keeps its symmetry, a formula none."""
        own = getattr(self.settings.guess, "_symmetry", None)
        plan = self.plan(groups_of(own) if own else ())
        fields = given_guesses(self.settings.guess, plan.problem, self.comm)
        if self.searches and plan.problem.energy.convolved and not plan.problem.complex:
            # Its droplets may be far narrower than the cloud that the mesh was made for.
            plan = replace(plan, mesh_pair=self._fitted(plan.mesh_pair, plan.problem, fields[0]))
        return plan, fields

    def without(self, symmetry: Symmetry, sector: tuple[int, ...]) -> Plan | None:
        """The plan with less symmetry, in which a state can take up a mode that breaks its own.

        None if the options allow no such plan.

        Args:
            sector: The mode's parity or angular number along each axis of `symmetry`.
        """
        groups: list[tuple[int, ...]] = []
        for axis, order in zip(symmetry.axes, sector, strict=True):
            own = axis.cartesian if axis.half_axis else ()
            if order and len(own) == 2 and order % 2 == 0:
                groups += [own[:1], own[1:]]
            else:
                groups.append(own if not order else own[:-1] if len(own) == 3 else own[1:])
        return self.plan(tuple(groups)) if self._within(tuple(groups)) else None

    def _within(self, groups: Groups) -> Symmetry | None:
        """The greatest symmetry that turns and reflects only within these groups of axes."""
        for symmetry in self.symmetries:
            if all(any(set(own) <= set(g) for g in groups) for own in groups_of(symmetry)):
                return symmetry
        return None

    def _symmetry_for(self, groups: Groups) -> Symmetry:
        return self._within(groups) or self.symmetries[-1]

    def _plan(
        self, symmetry: Symmetry, extent: CloudExtent, features: tuple[Any, ...], fold: int
    ) -> Plan:
        settings = self.settings
        return Plan(
            self._problem(symmetry),
            self.extent,
            self._mesh_pair(symmetry, extent, features),
            self.symmetry_kept,
            settings.excited,
            self.extensions,
            Fold(fold, self.requirements.to_fold) if fold and not settings.excited else None,
            settings.backend,
        )

    def _new_problem(self, symmetry: Symmetry) -> Problem:
        settings = self.settings
        return Problem(
            self.model,
            symmetry,
            symmetry.orders(settings.winding, settings.odd + (0,) * (settings.excited % 2)),
            extensions=closed_by(self.extensions, self.model),
            complex=properties_of(self.model).is_complex(settings.winding),
            sliding=self.flat,
            turning=self.turning,
            winding=settings.winding,
            pivot=self.pivot,
            odd=settings.odd,
        )

    @cached_property
    def _features(self) -> tuple[PointFunction, ...]:
        """The shapes that a first mesh resolves, unless its first guess names its own."""
        parts = (part for part in self.widest.components if part)
        smooth = [part.profile for part in parts if part.potential_scan is None]
        # A mixture's starts share one mesh.
        return (*smooth, *(self.extent.seeds if self.extent.parts else ()))

    def _new_mesh_pair(
        self, symmetry: Symmetry, extent: CloudExtent, features: tuple[Any, ...]
    ) -> MeshPair | Fixed:
        mesh_pair, problem = self._plain_pair(symmetry, extent), self._problem(symmetry)
        if not isinstance(mesh_pair, GridPair):
            return mesh_pair
        for seed in (shape for shape in features if isinstance(shape, GaussianGuess)):
            mesh_pair = first_mesh.with_edges_at(mesh_pair, symmetry, seed.centre, seed.widths)
        for shape in features:
            mesh_pair = self._fitted(mesh_pair, problem, self._on_domain(problem, extent, shape))
        return mesh_pair

    def _new_plain_pair(self, symmetry: Symmetry, extent: CloudExtent) -> MeshPair | Fixed:
        """The first mesh that the trap calls for, whatever the first guess."""
        model, settings, mesh, comm = self.model, self.settings, self.mesh, self.comm
        if (box := settings.box) and shape_of_box(symmetry) != shape_of_box(self.box_symmetry):
            bounds = self.box_symmetry.cartesian_box(box.bounds(self.box_symmetry))
            if settings.walls:
                from bec_dolfinx.discretisation.mesh.round import round_mesh  # slow to load

                mesh = round_mesh(self.box_symmetry, bounds, symmetry.axes[-1].half_axis, comm)
            elif len(box) > 1:
                settings = replace(settings, box=Box(tuple(map(tuple, bounds)), cartesian=True))
        if mesh is not None:
            from bec_dolfinx.planning.mesh.user_mesh import first_unstructured_pair  # slow to load

            parts = [part for part in extent.components if part]
            return first_unstructured_pair(mesh, symmetry, parts, settings, comm)
        if settings.cells:
            return first_mesh.fixed_grid(symmetry, extent, settings)
        if extent.scans:
            from bec_dolfinx.planning.mesh.curved import curved_pair  # slow to load

            if curved := curved_pair(
                model, symmetry, extent, self.requirements.actions, settings, comm
            ):
                return curved
        mesh_pair = first_mesh.first_grid_pair(model, symmetry, extent, settings, comm)
        if ripple := self.modulation:
            # A smooth cloud needs few cells, on which the ripple that ends it would not show.
            shares = np.diag(ripple.across)[[axis.cartesian[0] for axis in symmetry.axes]] ** 0.5
            grows = self.requirements.to_fold and bool(self.extent.fold)
            mesh_pair = first_mesh.resolving_waves(mesh_pair, shares * ripple.wavenumber, grows)
        return replace(mesh_pair, far_error=_SEARCH_FAR_ERROR) if self.patterns else mesh_pair

    def _fitted(self, mesh_pair: Any, problem: Problem, guess: PointFunction) -> Any:
        if not isinstance(mesh_pair, GridPair):
            return mesh_pair
        limit = self.settings.max_dofs or mesh_pair.limit
        return first_mesh.fitted_to(mesh_pair, problem, guess, limit, self.comm)

    def _on_domain(
        self, problem: Problem, extent: CloudExtent, shape: PointFunction
    ) -> PointFunction:
        # An excited state's shape has its nodes already.
        bare = replace(problem, orders=(0,)) if self.settings.excited else problem
        return raising_collectively(self.comm, on_domain(bare, extent, shape))
