"""A run's start from a user's own wave function: its symmetry, and the first mesh that sees it."""

import hashlib
import math
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self, cast

import numpy as np

from bec_dolfinx.adaptivity.evolution.experiment import Experiment
from bec_dolfinx.adaptivity.evolution.start import GivenWave, Parts, RunStart
from bec_dolfinx.adaptivity.refinement.workspace import communicator
from bec_dolfinx.arrays import Array, PointFunction, enclosing_box, within
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.cells import Grid, lattice
from bec_dolfinx.discretisation.grid.field import GridField, on_lattice
from bec_dolfinx.discretisation.grid.mesh_pair import DEFAULT_DEGREE
from bec_dolfinx.discretisation.mesh.field import mesh_box
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.sampled import SampledAxis, SampledField
from bec_dolfinx.discretisation.symmetry import Symmetry, no_symmetry
from bec_dolfinx.discretisation.transfer import transferred
from bec_dolfinx.drivers.experiment import BOX_FOLLOWS
from bec_dolfinx.drivers.initial import InitialWave, from_function, from_grid, read_initial
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.array_file import names_a_file
from bec_dolfinx.inputs.grid_values import GridValues
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.parallel import largest, on_root, quietly_unless_root, raise_collectively
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.plan import with_dimension
from bec_dolfinx.planning.potential.features import feature_points
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.planning.symmetries import candidates
from bec_dolfinx.results.build import boundary_of

# The points along each axis of the scan for a function's waves.
_SIDE = {1: 2**13, 2: 512, 3: 96}
# The first mesh resolves all but this part of the atoms, with so many radians in each cell.
_UNRESOLVED, _RADIANS = 1e-6, 6 * math.pi
# Relative to the peak: values that differ by rounding, and a feature that the scan has missed.
_EQUAL, _MISSED = 1e-12, 1e-2
# Relative to the peak, a density on a wall that the facets of a round one do not explain.
_ON_THE_WALL = 1e-3
_LEAST_CELLS, _MOST_CELLS = 3, {1: 680, 2: 40, 3: 8}


class InitialStart:
    """The same start for every accuracy, since the run samples it anew. Collective.

    Attributes:
        model, boundary: As a state's.
        error: As for a `RunStart`.
    """

    def __init__(self, given: Any, model: Model, settings: Settings) -> None:
        self._comm, self._settings, self._mesh = communicator(settings), settings, None
        has_box = bool(settings.box or settings.periodic)
        reading = partial(quietly_unless_root, self._comm)
        with reading():
            sources = raise_collectively(self._comm, lambda: read_initial(given, model, has_box))
        if settings.mesh is not None:
            from bec_dolfinx.planning.mesh.user_mesh import open_mesh  # slow to load

            self._mesh = open_mesh(settings.mesh, model._length_of("mesh", 1.0), self._comm)
        self.model = self._with_dimension(model, sources)
        self.boundary = boundary_of(settings)
        self._limits = self._closed_bounds()
        if settings.box and not settings.walls and all(getattr(s, "axes", True) for s in sources):
            raise InputError(BOX_FOLLOWS)
        if len(sources) not in (1, count := model.components):
            raise InputError(
                f"initial has {len(sources)} wave functions, and the gas {count} "
                f"component{'s' * (count > 1)}: give one, or one for each"
            )
        with reading():
            self._waves = raise_collectively(self._comm, lambda: list(map(self._wave, sources)))
        self.error = max(wave.error for wave in self._waves)
        self.label = ", ".join(dict.fromkeys(_written(given, self._waves, sources)))

    @property
    def gas(self) -> Self:
        """What stands for the state that other runs begin in."""
        return self

    def for_experiment(self, experiment: Experiment) -> Callable[[float], RunStart]:
        """As that of `RunStarts`."""
        bounds = enclosing_box([wave.bounds for wave in self._waves])
        symmetry, edges, rough, self.facts = on_root(
            self._comm, partial(self._examined, bounds, experiment.imprint)
        )
        model, whole = experiment.at(0.0)[0], no_symmetry(len(bounds))
        shares = experiment.fractions
        if len(self._waves) < model.components and not shares:
            shares = model._first_shares
        parts = tuple(
            tuple(transferred(part, whole, symmetry) for part in wave.parts)
            for wave in (self._waves * model.components)[: model.components]
        )
        start = RunStart(
            symmetry,
            cast(Parts, parts),
            cast(Parts, parts),
            self.boundary,
            error=self.error,
            field_error=max(wave.field_error for wave in self._waves),
            given=GivenWave(self._layout(symmetry, edges), shares, rough, self._waves[0].label),
        )
        return lambda _: start

    def _with_dimension(self, model: Model, sources: list[Profile | GridValues]) -> Model:
        own = max(s.least_dim or 0 if isinstance(s, Profile) else s.values.ndim for s in sources)
        if model.dim or self._mesh or self._settings.periodic or self._settings.walls or not own:
            return with_dimension(
                model, self._settings, self._mesh and max(self._mesh.topology.dim, own)
            )
        return replace(model, dim=max(own, *(each.least_dim or 0 for each in model.profiles), 1))

    def _closed_bounds(self) -> Array:
        """The Cartesian bounds of walls and of a periodic cell, and infinity elsewhere."""
        settings, dim = self._settings, self.model.dim or 3
        limits = np.array([ends or (-np.inf, np.inf) for ends in settings.periodic or [None] * dim])
        self._shape = None
        if self._mesh:
            if self._mesh.topology.dim != dim:
                raise InputError(
                    "an initial wave function needs a mesh of the whole domain: give one"
                )
            return mesh_box(self._mesh)
        if settings.walls and settings.box:
            self._shape = candidates(
                dim,
                replace(
                    settings, symmetry=settings.symmetry if settings.symmetry != "none" else None
                ),
            )[0]
            return self._shape.cartesian_box(settings.box.bounds(self._shape))
        return limits

    def _wave(self, source: Profile | GridValues) -> InitialWave:
        if isinstance(source, Profile):
            return from_function(source, self.model, self._limits)
        return from_grid(source, self.model, self._limits, self._settings)

    def _examined(
        self, bounds: Array, imprint: Profile | None
    ) -> tuple[Symmetry, list[Array], bool, str]:
        """The symmetry, Cartesian cell edges, whether a feature is sharp, and a fingerprint."""
        dim, parts = len(bounds), [part for wave in self._waves for part in wave.parts]
        arrays = [part for part in parts if isinstance(part, SampledField)]
        counts = np.max(
            [[_SIDE[dim]] * dim] * (len(arrays) < len(parts))
            + [2 * np.array(a.values.shape) for a in arrays],
            0,
        )
        counts = np.minimum(counts, 2 * _SIDE[dim])
        lines = [
            a + (b - a) * (np.arange(n) + 0.5) / n for (a, b), n in zip(bounds, counts, strict=True)
        ]
        points = lattice(lines)
        sharp = np.hstack(
            [
                points[:, :1],
                *(x for wave in self._waves for x in feature_points(list(wave.features), bounds)),
            ]
        )
        sharp = sharp[:, within(bounds, sharp)]

        def psi(values: Callable[[PointFunction], Array], at: Array) -> Array:
            turn = np.exp(1j * np.nan_to_num(imprint.unchecked(at))) if imprint else 1.0
            rows = np.array(
                [
                    sum(k * values(p).ravel() for k, p in zip((1, 1j), w.parts, strict=False))
                    * turn
                    for w in self._waves
                ]
            )
            return np.concatenate([rows.real, rows.imag])

        values = psi(lambda part: on_lattice(part, lines), points).reshape(-1, *counts)
        axes, peak = tuple(SampledAxis(x, 0) for x in lines), np.abs(values).max()
        seen = np.array([SampledField(axes, each)(sharp) for each in values])
        missed = np.abs(psi(lambda part: part(sharp), sharp) - seen).max(axis=0) > _MISSED * peak
        edges = []
        for a, (axis, ends) in enumerate(zip(axes, bounds, strict=True)):
            order = np.argsort(-axis.wavenumbers)
            tails = np.cumsum(axis.power(values, a + 1)[order]) if peak else order * 0.0
            cells = (
                axis.wavenumbers[order][np.argmax(tails > _UNRESOLVED)] * np.ptp(ends) / _RADIANS
            )
            cells = int(np.clip(math.ceil(cells), _LEAST_CELLS, _MOST_CELLS[dim]))
            edges.append(
                np.append(
                    np.linspace(ends[0], ends[1], 2 * math.ceil(cells / 2) + 1),
                    np.unique(sharp[a, missed].round(9))[: _MOST_CELLS[dim]],
                )
            )
        facts = hashlib.sha256(values.astype(np.float32).tobytes()).hexdigest()
        return (
            self._symmetry(parts, np.hstack([points, sharp + 1e-9 * np.diff(bounds)])),
            edges,
            bool(missed.any()),
            facts,
        )

    def _symmetry(self, parts: list[PointFunction], points: Array) -> Symmetry:
        """The largest that the wave function and its domain have."""
        dim, shape = len(points), self._shape
        allowed = [] if self._mesh else candidates(dim, Settings(periodic=self._settings.periodic))
        if shape:
            allowed = [
                s for s in allowed if shape.holds(s) and s.axes[0].power == shape.axes[0].power
            ]
        found = next((s for s in allowed if all(_has(part, s, points) for part in parts)), None)
        if found is None and self._settings.periodic:
            raise InputError(
                "round walls with a periodic axis are only known along their radius, and the "
                "initial wave function is not round: give the walls as a steep potential"
            )
        return found or no_symmetry(dim)

    def _layout(self, symmetry: Symmetry, edges: list[Array]) -> Field:
        """A field of zeros on the first mesh."""
        mesh, shape = self._mesh, self._shape
        if mesh or (shape and shape.axes[0].power and not symmetry.axes[0].power):
            # These are slow to load.
            from bec_dolfinx.discretisation.mesh.mesh_pair import UnstructuredPair
            from bec_dolfinx.discretisation.mesh.round import round_mesh

            mesh = mesh or round_mesh(cast(Symmetry, shape), self._limits, False, self._comm)
            self._require_zero_on_walls(mesh)
            problem = Problem(Model(dim=symmetry.dim), symmetry, (0,) * symmetry.dim)
            pair = UnstructuredPair.starting(mesh, None, "matrix-free")
            space = pair.system(problem, self._comm, check=False).space
            field = space.field(space.expand(space.interpolate(lambda x: 0 * x[0])))
            space.close()
            return field
        lines = [edges[axis.cartesian[0]] for axis in symmetry.axes]
        box = symmetry.reduced_box(np.array([(x.min(), x.max()) for x in edges]))
        lines = [
            np.unique(np.append(x[(x > a + 1e-9 * (b - a)) & (x < b - 1e-9 * (b - a))], (a, b)))
            for x, (a, b) in zip(lines, box, strict=True)
        ]
        return GridField.interpolating(
            lambda x: 0 * x[0], Grid(tuple(lines), DEFAULT_DEGREE), self._comm
        )

    def _require_zero_on_walls(self, mesh: Any) -> None:
        """Refuse at once what a mesh would be refined for in vain."""
        from dolfinx.mesh import entities_to_geometry

        from bec_dolfinx.discretisation.mesh.walls import wall_facets

        dim = mesh.topology.dim
        walls = entities_to_geometry(mesh, dim - 1, wall_facets(mesh, ()))[:, :dim].ravel()
        for wave in self._waves:
            density = np.sum([part(mesh.geometry.x[:, :dim].T) ** 2 for part in wave.parts], 0)
            edge, peak = (largest(self._comm, np.append(density[at], 0)) for at in (walls, ...))
            if edge > _ON_THE_WALL * peak:
                raise InputError(
                    f"{wave.label} has {edge / peak:.2g} of its peak density on the wall, where it "
                    "must vanish: give it an envelope"
                )


def _has(part: PointFunction, symmetry: Symmetry, points: Array) -> bool:
    """Whether a function has a symmetry, tried at these points and at their mirror images."""

    def same(one: Array, other: Array) -> bool:
        return bool(np.abs(one - other).max() <= _EQUAL * np.abs(other).max())

    halves = [a for axis in symmetry.axes if axis.half_axis for a in axis.cartesian]
    if isinstance(part, SampledField):  # whose interpolation is never round
        images = (
            [-x.nodes if b == a else x.nodes for b, x in enumerate(part.axes)] for a in halves
        )
        return not symmetry.axes[0].power and all(
            same(part.resample(x), part.values) for x in images
        )
    signs = np.where(np.isin(range(len(points)), halves), -1, 1)[:, None]
    trials = (points[:, ::97], points, signs * points) if halves else ()
    return all(same(part(symmetry.lift(symmetry.reduce(x))), part(x)) for x in trials)


def _written(given: Any, waves: list[InitialWave], sources: list[Any]) -> list[str]:
    names = list(
        dict.fromkeys(name for each in sources for name in getattr(each, "names", ()) if name)
    )
    files = [
        os.fspath(e) for e in (given if isinstance(given, list) else [given]) if names_a_file(e)
    ]
    files = [
        f"the wave function in {' and '.join(files)}" + f" ({', '.join(names)})" * bool(names)
    ] * bool(files)
    return files + [w.label for w in waves if not (files and isinstance(w.parts[0], SampledField))]
