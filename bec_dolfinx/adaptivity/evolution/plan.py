"""What a run keeps throughout: its symmetry, its stops, and how its frame may move."""

from bisect import bisect
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from mpi4py import MPI

import numpy as np

from bec_dolfinx.adaptivity.evolution.experiment import Experiment
from bec_dolfinx.adaptivity.evolution.frame_motions import frame_motions_for
from bec_dolfinx.adaptivity.evolution.start import RunStart
from bec_dolfinx.adaptivity.evolution.stops import SAME_TIME, stay_constant, stops_of
from bec_dolfinx.adaptivity.evolution.symmetry import shared_symmetry
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import amplitude
from bec_dolfinx.discretisation.frame import FrameMotions
from bec_dolfinx.discretisation.problem import Problem, gradient_term, needed_backend
from bec_dolfinx.parallel import on_root, raise_collectively
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.one_component import widest_gases
from bec_dolfinx.physics.properties import may_tie_phases, properties_of
from bec_dolfinx.planning.domain import warn_of_jumps
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.solvers.moving_equation import Physics

# The points at which the drive is scanned.
_PROBES = 48


@dataclass(frozen=True, eq=False)
class RunPlan:
    """How an experiment is run.

    Attributes:
        stops: From 0 to the duration, the times at which the drive may not be smooth.
        frame_motions: How the frame may move from each stop on.
        constant: Whether the drive stands still from each stop on, as after a quench.
        walls: Whether the start's walls stand.
        samples: The model at times that stand for all.
        spectral: Whether it takes split steps on spectral grids, and not implicit ones on elements.
        rows: Rising, the times of a ramp's noisy rows, which no implicit step may pass over.
    """

    experiment: Experiment
    problem: Problem
    stops: list[float]
    frame_motions: list[FrameMotions]
    constant: list[bool]
    walls: bool
    samples: list[Model]
    backend: str | None
    spectral: bool
    rows: list[float]

    @property
    def same_time(self) -> float:
        """Times that are nearer than this are one."""
        return SAME_TIME * self.experiment.duration

    @property
    def is_featureless(self) -> bool:
        """Whether each axis may stretch by itself throughout, as in a quadratic potential."""
        axes = range(len(self.problem.symmetry.axes))
        return self.frame_motions[0].stretching == tuple((a,) for a in axes)

    def interval(self, time: float) -> list[float]:
        """The stops before and after a step that starts at this time."""
        first, last = self.stops[self._index(time) :][:2]
        if self.rows and not self.spectral:
            index = bisect(self.rows, time + 2 * self.same_time)
            first, last = max([first, *self.rows[:index][-1:]]), min([last, *self.rows[index:][:1]])
        return [first, last]

    def motions_at(self, time: float) -> FrameMotions:
        """How the frame may move in a step that starts at this time."""
        return self.frame_motions[self._index(time)]

    def is_driven(self, time: float) -> bool:
        """Whether the model changes in a step that starts at this time."""
        return not self.constant[self._index(time)]

    def physics(self, time: float) -> Physics:
        """The equation for a step that starts at this time."""
        first, last = self.experiment.inside(*self.interval(time))
        last = last if self.is_driven(time) else first
        return lambda elapsed: self.experiment.at(min(max(time + elapsed, first), last))

    def _index(self, time: float) -> int:
        return bisect(self.stops, time + 2 * self.same_time, 1, len(self.stops) - 1) - 1

    @cached_property
    def phases(self) -> Array:
        """Of shape (count, components): 1 for the components whose phases a term may tie."""
        model = self.problem.model
        count = len(model.present)
        return np.ones((1, count)) if may_tie_phases(model) else np.eye(count)


def plan_run(
    experiment: Experiment, start: RunStart, settings: Settings, comm: MPI.Comm
) -> RunPlan:
    """Collective."""
    points = _where_the_atoms_are(start, comm)
    plan = raise_collectively(comm, lambda: _plan(experiment, start, settings, points))
    gases = (gas for model in plan.samples for gas in widest_gases(model) if start.cell)
    on_root(comm, lambda: any(warn_of_jumps(gas, start.cell) for gas in gases))
    return plan


def _plan(experiment: Experiment, start: RunStart, settings: Settings, points: Array) -> RunPlan:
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
    models = [
        [experiment.at(time)[0] for time in experiment.times_within(a, b, same)]
        for (a, b), same in zip(pairwise(stops), constant, strict=True)
    ]
    samples = list({id(model): model for some in models for model in some}.values())
    walls = start.boundary in ("walls", "mesh") and not experiment.release
    symmetry = shared_symmetry(start, samples, experiment.imprint, walls, settings)
    kept = symmetry.axes[0] == start.symmetry.axes[0]
    winding = start.winding if kept else 0
    orders = symmetry.orders(winding, start.odd)
    problem = Problem(
        samples[0],
        symmetry,
        orders,
        complex=True,
        winding=winding,
        damping=experiment.damping,
        odd=start.odd,
    )
    for model in samples:
        properties_of(model).require_motion()
    backend = settings.backend or needed_backend(samples[0])

    # Walls leave a kink even when they are gone, which no waves resolve.
    kinked = (
        start.boundary in ("walls", "mesh") or start.fast or (start.given and start.given.sharp)
    )
    spectral = not (kinked or settings.backend or settings.degree) and all(map(_splits, samples))
    # The components share one basis of Bessel functions, and those have one order.
    spectral &= len({each[0] for each in problem.component_orders}) == 1
    assembled = backend == "assembled" or (settings.degree or 3) < 3
    frame_motions = frame_motions_for(problem, models, start.bounds, walls, assembled)
    rows = np.unique(
        [t for ramp in experiment.ramps.values() for t in ramp.rough_rows(settings.tol)]
    )
    rows = rows[np.abs(rows[:, None] - stops).min(axis=1) > 100 * SAME_TIME * duration].tolist()
    return RunPlan(
        experiment, problem, stops, frame_motions, constant, walls, samples, backend, spectral, rows
    )


def _where_the_atoms_are(start: RunStart, comm: MPI.Comm) -> Array:
    """Cartesian points, most of them where the gas is dense."""
    rng, bounds = np.random.default_rng(0), start.bounds
    points = rng.uniform(bounds[:, 0], bounds[:, 1], (20 * _PROBES, len(bounds))).T
    field = amplitude([part for parts in start.fine for part in parts])
    heights = comm.bcast(np.abs(field(start.symmetry.reduce(points))))
    return points[:, np.argsort(-heights * rng.uniform(size=len(heights)))[:_PROBES]]


def _splits(model: Model) -> bool:
    """Whether each term is diagonal at the nodes, or in the waves along one axis."""
    properties = properties_of(model)
    return properties.flows_along_lines and not gradient_term(model)
