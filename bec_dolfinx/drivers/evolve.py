"""Motion in real time."""

import logging
import os
import time as clock
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from bec_dolfinx.adaptivity.evolution.evolution import Evolution, Sample, first_accuracy
from bec_dolfinx.adaptivity.evolution.plan import Plan, make_plan
from bec_dolfinx.adaptivity.settings import Settings
from bec_dolfinx.adaptivity.workspace import Workspace, communicator, solving
from bec_dolfinx.drivers.experiment import Request
from bec_dolfinx.drivers.run_output import RunOutput
from bec_dolfinx.drivers.solve import settings_for
from bec_dolfinx.drivers.starts import Starts, shared_out, start_of
from bec_dolfinx.errors import CollapseError, ConvergenceError, InputError
from bec_dolfinx.inputs import checks
from bec_dolfinx.parallel import everywhere, largest
from bec_dolfinx.physics.model import Model
from bec_dolfinx.results.files import PathLike
from bec_dolfinx.results.rows import row_of
from bec_dolfinx.results.run_description import run_of, written_time
from bec_dolfinx.results.run_text import Run
from bec_dolfinx.results.snapshot import Snapshot
from bec_dolfinx.results.state import State
from bec_dolfinx.results.trajectory import Trajectory

logger = logging.getLogger(__name__)

DEFAULT_TOL, DEFAULT_SAMPLES = 1e-4, 21
_MOST_SAMPLES = 100_000
# The options of `solve` that steer the run. The others describe the state that it starts from.
_OF_THE_RUN = ("tol", "symmetry", "degree", "backend", "max_dofs", "comm")


def evolve(
    model: Model | State | Snapshot | None = None,
    *,
    time: Any = None,
    start: State | Snapshot | Trajectory | PathLike | None = None,
    samples: int = DEFAULT_SAMPLES,
    release: bool = False,
    imprint: Any = None,
    loss: Any = None,
    tol: float = DEFAULT_TOL,
    time_unit: Any = None,
    output: PathLike | None = None,
    **options: Any,
) -> Iterator[Snapshot]:
    """Yield the gas at evenly spaced times, each within the tolerance. Collective.

    Args:
        model: The one in force from t = 0, whose values may depend on t. Without a start, the run
            begins in its ground state at t = 0. A state or a snapshot in its place is the start.
        time: The duration; in laboratory units such as "30ms".
        start: A state, a snapshot, or the file of a state or of a run. Without a model, the start's
            own holds, and keywords of `Model` or `Model.from_lab` among the options replace its.
        samples: How many times, from 0 to the duration; 1 gives the end alone.
        release: Remove the start's harmonic trap, potentials and walls.
        imprint: A phase, as a formula or a function of position, that the start is turned by.
        loss: L of the term -i L/2 n^2 psi; in laboratory units L_3, such as "1e-29cm^6/s".
        tol: The error asked of the sizes and the centre, relative to the largest size.
        time_unit: In laboratory units, that of t and of a bare `time`, such as "ms".
        output: A file that gets each snapshot as it comes, and that a killed run resumes from.
            One that ends in .csv gets only the numbers.
        **options: As for `solve`. symmetry, degree, backend and max_dofs steer the run; the others
            are for the ground state that it begins in.

    Raises:
        InputError: If a value or a file is unusable.
        NoStateError: If there is no ground state to begin in; CollapseError if the gas collapses.
        ConvergenceError: If the error outgrows the tolerance, as in chaos. Its `best` is the last
            snapshot that holds.
    """
    began = clock.perf_counter()
    if model is not None and not isinstance(model, Model) and start is None:
        model, start = None, model
    options = {name: value for name, value in options.items() if value is not None}
    known = {"mu", *(each.name for each in fields(Settings))}
    changes = {name: options.pop(name) for name in options.keys() - known if model is None}
    gas = _loaded(start, options.get("comm"))
    if model is None and gas is None:
        raise InputError("evolve needs a model or a start: give one")
    if model is not None and not isinstance(model, Model):
        raise InputError(f"{model!r:.60} is not a Model, and a start is given too: keep one")
    first: Any = gas or (model and (model.drive.start() if model.drive else model))
    mu = options.pop("mu", None)
    settings = _settings(
        model, gas, first, mu, options | {"tol": DEFAULT_TOL if tol is None else tol}
    )
    count = checks.whole(
        "samples", DEFAULT_SAMPLES if samples is None else samples, 1, _MOST_SAMPLES
    )
    request = Request(time, release or False, imprint, loss, time_unit, changes)
    request.check(model or first.model, gas is not None)
    file = RunOutput(output, communicator(settings))
    own = (
        settings
        if settings.walls or settings.mesh is not None
        else replace(settings, symmetry=None)
    )
    starts = Starts(first, mu, own, first_accuracy(settings.tol))
    # A state that was found here has its model's dimension, and the coupling that mu gave it.
    model = model if gas or (model and model.drive) else None
    experiment = everywhere(file.comm, lambda: request.experiment(model, starts.gas))

    def start_for(accuracy: float) -> Any:
        return shared_out(starts.for_accuracy(accuracy), starts.gas, experiment.at(0.0)[0])

    plan = make_plan(experiment, start_for(1.0), settings, file.comm)
    times = (
        np.linspace(0, experiment.duration, count).tolist() if count > 1 else [experiment.duration]
    )
    saved = file.begin(
        plan,
        starts.gas if gas else None,
        first if gas is None else starts.gas.model,
        settings,
        times,
    )
    run = run_of(plan, starts.gas, request.changes, loss, settings.tol)
    return _snapshots(plan, start_for, settings, times, saved, file, run, began)


def _loaded(start: Any, comm: Any) -> State | Snapshot | None:
    if isinstance(start, str | os.PathLike):
        from bec_dolfinx.results.storage import load  # a plain run does not load h5py

        start = load(start, comm=comm)
    if not isinstance(start, State | Snapshot | Trajectory | None):
        raise InputError(
            f"{start!r:.60} is no model or start: give a Model, a state, a snapshot or a file"
        )
    return start[-1] if isinstance(start, Trajectory) else start


def _settings(
    model: Model | None, gas: State | Snapshot | None, first: Any, mu: Any, options: dict[str, Any]
) -> Settings:
    if "cells" in options:
        raise InputError("a run's mesh follows the gas, so cells cannot fix it: leave it out")
    if gas is not None:
        for name in sorted({*options, *["mu"] * (mu is not None)} - set(_OF_THE_RUN)):
            if name in ("mu", *(each.name for each in fields(Settings))):
                raise InputError(
                    f"{name} describes a state to be solved for, and a start is given: keep one"
                )
        return settings_for(
            model.drive.start() if model and model.drive else model or gas.model,
            {"comm": gas._field.comm} | options,
        )
    if mu is not None and model and model.drive:
        raise InputError(
            "mu finds the coupling of a model that does not depend on t: solve first, and "
            "give that as start"
        )
    settings = settings_for(first, options, needs_atoms=mu is None)
    if settings.box and not settings.walls:
        raise InputError("a run's box follows the gas: leave box out, or give walls or periodic")
    return settings


def _snapshots(
    plan: Plan,
    start_for: Any,
    settings: Settings,
    times: list[float],
    saved: Trajectory | None,
    file: RunOutput,
    run: Run,
    began: float,
) -> Iterator[Snapshot]:
    last, resumed, written = None, None, partial(written_time, plan.experiment.model)
    for last in (saved[k] for k in range(min(len(saved), len(times)))) if saved else ():
        yield last
    if last is not None:
        if last.time >= times[-1] - plan.same_time:
            return
        times[len(saved or ()) - 1], resumed = (
            last.time,
            (start_of(last, resumed=True), last._memory),
        )
    workspace = Workspace(file.comm)
    samples = Evolution(plan, start_for, settings, workspace, written).samples(times, resumed)
    try:
        while True:
            with solving():
                sample = next(samples, None)
            if sample is None:
                return
            last = _snapshot(sample, plan, run, largest(file.comm, clock.perf_counter() - began))
            file.add(last)
            yield last
    except (CollapseError, ConvergenceError) as error:
        held = f"The rows up to t = {written(last.time)} hold" if last else "No row was reached"
        if isinstance(error, CollapseError):
            raise CollapseError(f"{error}. {held}") from None
        raise ConvergenceError(f"{error}. {held}", best=last) from None
    finally:
        workspace.close()


def _snapshot(sample: Sample, plan: Plan, run: Run, seconds: float) -> Snapshot:
    model, loss = plan.experiment.at(sample.memory.time)
    present = {j: c for c, j in enumerate(model.present)}
    places = [present.get(j, 0) for j in range(model.components)]

    def every(channels: tuple[Any, ...]) -> tuple[Any, ...]:
        """With zeros for a component that has no atoms."""
        pairs = (channels[2 * c : 2 * c + 2] for c in places)
        return tuple(
            f if j in present else f.scaled(0.0) for j, pair in enumerate(pairs) for f in pair
        )

    return Snapshot.of(
        row_of(sample, model, seconds),
        run,
        model=model,
        loss=loss,
        _symmetry=plan.problem.symmetry,
        _fields=every(sample.fine),
        _coarse=every(sample.coarse),
        _frame=replace(sample.frame, phases=sample.frame.phases[places]),
        _masses=tuple(float(sample.masses[c]) for c in places),
        _memory=sample.memory,
    )
