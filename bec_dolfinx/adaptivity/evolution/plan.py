"""What a run keeps throughout: its symmetry, its stops, and how its frame may move."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

from mpi4py import MPI

import numpy as np

from bec_dolfinx.adaptivity.evolution.start import Start
from bec_dolfinx.adaptivity.evolution.stops import SAME_TIME, stay_constant, stops_of
from bec_dolfinx.adaptivity.planning.choose_symmetry import Invariance, candidates
from bec_dolfinx.adaptivity.planning.sampling import harmless, spread_out
from bec_dolfinx.adaptivity.settings import Settings
from bec_dolfinx.arrays import Array, times_i
from bec_dolfinx.discretisation.field import amplitude
from bec_dolfinx.discretisation.frame import Freedom
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.problem import Problem, gradient_term
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.errors import ConvergenceError, InputError
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.parallel import everywhere, on_root
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.terms import TERMS
from bec_dolfinx.solvers.time_step import Physics
from bec_dolfinx.solvers.wave import Wave

# The gas may spread, so the model is tried in boxes that are so many times the start's.
_SCALES = (1.2, 10.0, 100.0)
# The points at which the drive is scanned, and the most times at which symmetry is tried in full.
_PROBES, _MOST_TIMES = 48, 24
# Relative to the values, a third difference that rounding can make.
_NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class Experiment:
    """What is done to the start.

    Attributes:
        model: That in force from t = 0, with any drive.
        loss: The three-body loss at a time.
        timed: By name, the user's values that depend on t.
        time_unit: The time that their t counts in, in the model's unit.
        release: Whether the start's walls are gone.
    """

    model: Model
    duration: float
    loss: Callable[[float], float]
    timed: dict[str, Any]
    time_unit: float
    imprint: Profile | None = None
    release: bool = False

    def at(self, time: float) -> tuple[Model, float]:
        """The model and the loss at a time."""
        return self._model_at(time), self.loss(time)

    def inside(self, first: float, last: float) -> tuple[float, float]:
        """The times just inside two stops, where the drive is as on this side of any jump."""
        margin = min(10 * SAME_TIME * self.duration, (last - first) / 100)
        return first + margin, last - margin

    @cached_property
    def _model_at(self) -> Callable[[float], Model]:
        # Both runs ask for the end of each step.
        return lru_cache(16)(self.model.drive.at) if self.model.drive else lambda _: self.model


@dataclass(frozen=True, eq=False)
class Plan:
    """How an experiment is run.

    Attributes:
        stops: From 0 to the duration, the times at which the drive may not be smooth.
        freedoms: How the frame may move from each stop on. It only ever gains.
        constant: Whether the drive stands still from each stop on, as after a quench.
        walls: Whether the start's walls stand.
        samples: The model at times that stand for all.
    """

    experiment: Experiment
    problem: Problem
    stops: list[float]
    freedoms: list[Freedom]
    constant: list[bool]
    walls: bool
    samples: list[Model]
    backend: str | None

    @property
    def same_time(self) -> float:
        """Times that are nearer than this are one."""
        return SAME_TIME * self.experiment.duration

    def interval(self, time: float) -> list[float]:
        """The stops before and after a step that starts at this time."""
        return self.stops[self._index(time) :][:2]

    def freedom(self, time: float) -> Freedom:
        """How the frame may move in a step that starts at this time."""
        return self.freedoms[self._index(time)]

    def physics(self, time: float) -> Physics:
        """That of a step that starts at this time."""
        first, last = self.experiment.inside(*self.interval(time))
        last = first if self.constant[self._index(time)] else last
        return lambda elapsed: self.experiment.at(min(max(time + elapsed, first), last))

    def _index(self, time: float) -> int:
        return bisect(self.stops, time + 2 * self.same_time, 1, len(self.stops) - 1) - 1

    @cached_property
    def phases(self) -> Array:
        """Of shape (count, components): 1 for the components whose phases a term may tie."""
        model = self.problem.model
        count = len(model.present)
        return np.ones((1, count)) if _ties_phases(model) else np.eye(count)


def make_plan(experiment: Experiment, start: Start, settings: Settings, comm: MPI.Comm) -> Plan:
    """Collective."""
    points = _where_the_atoms_are(start, comm)
    return everywhere(comm, lambda: _plan(experiment, start, settings, points))


def require_symmetry(plan: Plan, wave: Wave) -> None:
    """Stop a run whose drive breaks its symmetry where the plan did not look. Collective."""
    problem, space = wave.system.problem, wave.system.space
    if plan.experiment.model.drive and problem.symmetry.name != "none" and hasattr(space, "grid"):
        test = Invariance(problem.model, problem.symmetry.cartesian_box(space.grid.box), effort=0)
        if not on_root(space.comm, lambda: test.has(problem.symmetry)):
            raise ConvergenceError("the drive then breaks the run's symmetry; give symmetry none")


def _plan(experiment: Experiment, start: Start, settings: Settings, points: Array) -> Plan:
    unit, duration = experiment.time_unit, experiment.duration
    written = points / experiment.model.input_length
    stops = [
        0.0,
        *(unit * t for t in stops_of(experiment.timed, duration / unit, written)),
        duration,
    ]
    intervals = [experiment.inside(*ends) for ends in pairwise(stops)]
    constant = stay_constant(
        experiment.timed, [(a / unit, b / unit) for a, b in intervals], len(points)
    )
    # Uneven, since a periodic drive may vanish in the middle. A pulse may peak at a stop.
    models = [
        [experiment.at(a + part * (b - a))[0] for part in (0.37, 0.71, 0, 1)[: 1 if same else 4]]
        for (a, b), same in zip(intervals, constant, strict=True)
    ]
    samples = list({id(model): model for some in models for model in some}.values())
    walls = start.boundary in ("walls", "mesh") and not experiment.release
    symmetry = _symmetry(start, samples, experiment.imprint, walls, settings)
    kept = symmetry.axes[0] == start.symmetry.axes[0]
    winding = start.winding * kept
    orders = (abs(winding) or int(start.odd and kept), *[0] * (len(symmetry.axes) - 1))
    problem = Problem(samples[0], symmetry, orders, complex=True, winding=winding)
    _require_no_preferred_phase(problem, symmetry.reduce(points))
    backend = settings.backend or (gradient_term(samples[0]) and "assembled")

    smooth = {a for a, axis in enumerate(symmetry.axes) if not (walls or axis.periodic)}
    freedoms = []
    for some in reversed(models):
        for model in some:
            smooth = {
                a for a in smooth if _is_quadratic(model, symmetry.axes[a].cartesian, start.bounds)
            }
        freedoms.append(
            _freedom(problem, smooth, backend == "assembled" or (settings.degree or 3) < 3)
        )
    return Plan(experiment, problem, stops, freedoms[::-1], constant, walls, samples, backend)


def _where_the_atoms_are(start: Start, comm: MPI.Comm) -> Array:
    """Cartesian points, most of them where the gas is dense."""
    rng, bounds = np.random.default_rng(0), start.bounds
    points = rng.uniform(bounds[:, 0], bounds[:, 1], (20 * _PROBES, len(bounds))).T
    field = amplitude([part for parts in start.fine for part in parts])
    heights = comm.bcast(np.abs(field(start.symmetry.reduce(points))))
    return points[:, np.argsort(-heights * rng.uniform(size=len(heights)))[:_PROBES]]


def _symmetry(
    start: Start, models: list[Model], imprint: Profile | None, walls: bool, settings: Settings
) -> Symmetry:
    """The largest that the start and the drive share, among those that the options allow."""
    own, bounds = start.symmetry, start.bounds
    periodic = {axis.cartesian[0] for axis in own.axes if axis.periodic}
    cell = tuple(tuple(ends) if a in periodic else None for a, ends in enumerate(bounds))
    allowed = candidates(
        own.dim, Settings(symmetry=settings.symmetry, periodic=cell * bool(periodic))
    )
    closed = np.array([[walls or a in periodic] for a in range(own.dim)])
    boxes = [
        np.where(closed, bounds, bounds + (k - 1) / 2 * np.diff(bounds) * [-1, 1]) for k in _SCALES
    ]
    some = [models[k] for k in spread_out(np.arange(len(models)), _MOST_TIMES)]
    some = [Model(potential=imprint, dim=own.dim)] * bool(imprint) + some
    tests = [Invariance(model, boxes[0], effort=0) for model in models]
    tests += [
        Invariance(model, box, effort=2 if k == 0 and (index < 2 or _has_callables(model)) else 1)
        for k, box in enumerate(boxes[: 1 if closed.all() else None])
        for index, model in enumerate(some)
    ]
    for symmetry in allowed:
        if _has(start, symmetry, walls) and all(test.has(symmetry) for test in tests):
            return symmetry
    if settings.symmetry and (settings.symmetry != "none" or not walls):
        raise InputError(
            f"the start and the drive do not share the {settings.symmetry} symmetry: leave "
            "symmetry out to have it found"
        )
    raise InputError(
        f"the start's walls are only known with its {own.name} symmetry, which this run lacks: "
        "start from a state on a mesh of the whole domain"
    )


def _has_callables(model: Model) -> bool:
    """A formula names its sharp features, which spares a dense search at every time."""
    return any(not isinstance(profile.source, str) for profile in model.profiles)


def _has(start: Start, symmetry: Symmetry, walls: bool) -> bool:
    """Whether the start has a symmetry, and any walls can be drawn in it."""
    own = start.symmetry
    if symmetry == own:
        return True
    if walls and not isinstance(start.field, GridField):
        return False
    if walls and own.axes[0].power and symmetry.axes[0] != own.axes[0]:
        return symmetry.name == "none" and not any(axis.periodic for axis in own.axes)
    groups = [set(axis.cartesian) for axis in own.axes if axis.half_axis]
    if start.winding and symmetry.axes[0] != own.axes[0]:
        groups = groups[1:]  # a mirror would reverse the flow
    halves = (set(axis.cartesian) for axis in symmetry.axes if axis.half_axis)
    return all(any(half <= group for group in groups) for half in halves)


def _require_no_preferred_phase(problem: Problem, coordinates: Array) -> None:
    """A user's term may have been written for real fields alone."""
    if all(type(term) in TERMS for term in problem.model.terms):
        return
    phi = np.random.default_rng(0).uniform(
        0, 0.1, (len(problem.energy.channels), coordinates.shape[1])
    )
    turned = np.cos(1) * phi + np.sin(1) * times_i(phi)
    before, after = (problem.local_energy(coordinates, each) for each in (phi, turned))
    if not np.allclose(before, after, 1e-9, 1e-12 * np.abs(before).max(), equal_nan=True):
        raise InputError(
            "a term's energy changes with the phase of psi, so it would not conserve the atoms: "
            "write it with at.density, or with both at.real and at.imaginary"
        )


def _is_quadratic(model: Model, axes: tuple[int, ...], bounds: Array) -> bool:
    """Whether no function of position has a feature along some axes, that cells should stay on."""
    rng = np.random.default_rng(0)
    for profile in model.profiles:
        for scale in _SCALES if profile.source != "0" else ():
            points = scale * rng.uniform(bounds[:, 0], bounds[:, 1], (200, len(bounds))).T
            step = np.where(np.isin(range(len(bounds)), axes), np.diff(bounds)[:, 0] / 5, 0)[
                :, None
            ]
            with np.errstate(invalid="ignore"):
                values = np.array(
                    [harmless(profile.unchecked)(points + k * step) for k in range(4)]
                )
                if not (np.abs(np.diff(values, 3, axis=0)) <= _NOISE * np.abs(values).max()).all():
                    return False
    return True


def _freedom(problem: Problem, smooth: set[int], assembled: bool) -> Freedom:
    """The motions along these axes under which every term keeps its form."""
    model, axes = problem.model, problem.symmetry.axes
    if gradient_term(model) or (_ties_phases(model) and len(set(model.all_masses)) > 1):
        return Freedom()
    sliding = {a for a in smooth if not axes[a].half_axis}
    groups: list[tuple[int, ...]] = [(a,) for a in range(len(axes))]
    if model.rotates and not axes[0].half_axis:
        sliding, groups = sliding - {0, 1}, [(0, 1), *groups[2:]]
    if model.dipoles and assembled:  # whose Poisson problem is factorised for one shape
        groups = [tuple(range(len(axes)))]
    return Freedom(tuple(sorted(sliding)), tuple(g for g in groups if smooth.issuperset(g)))


def _ties_phases(model: Model) -> bool:
    return model.exchanges_atoms or any(type(term) not in TERMS for term in model.terms)
