"""What a run begins with: a model's own stationary state, a given one, or a snapshot."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bec_dolfinx.adaptivity.evolution.experiment import Experiment
from bec_dolfinx.adaptivity.evolution.start import Parts, RunStart
from bec_dolfinx.adaptivity.evolution.straightening import straightened
from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.adaptivity.refinement.workspace import communicator, working
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.drivers.restate import restated
from bec_dolfinx.drivers.solve import solve, solved
from bec_dolfinx.errors import BecError, InputError
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.settings import Settings, read_settings
from bec_dolfinx.results.build import state_of
from bec_dolfinx.results.snapshot import Snapshot
from bec_dolfinx.results.state import State

logger = logging.getLogger(__name__)

# Over a run's accuracy: the tolerance that a start is solved to, and the error that it may have.
_SOLVED_TO, _GOOD_ENOUGH = 3.0, 10.0
_TOLERANCES = (1e-11, 1e-5)
# The points at which a state is compared with what solving it again has made of it.
_COMPARED = 400


class RunStarts:
    """A start for each accuracy. Its methods are collective.

    Attributes:
        gas: The state or snapshot, as it was given or first found.
    """

    def __init__(
        self, given: Model | State | Snapshot, mu: Any, settings: Settings, accuracy: float
    ) -> None:
        # The run's symmetry says nothing of its start's, unless it gives the walls their shape.
        if not (settings.walls or settings.mesh is not None):
            settings = replace(settings, symmetry=None)
        settings = replace(settings, straight=True)
        self._settings, self._mu, self._tol = settings, mu, _tolerance(accuracy)
        self._given, self._speaks = given, communicator(settings).rank == 0
        self.gas: State | Snapshot
        if isinstance(given, Model):
            self.gas, self._start = _solved(given, mu, replace(settings, tol=self._tol))
        else:
            self.gas, self._start, self._tol = given, start_of(given), math.inf
        if getattr(self.gas, "shed", None) and isinstance(given, Model):
            self._given = self.gas.model
        own = self._start.error
        self._start = straightened(self._start, accuracy)
        self.for_accuracy(accuracy)
        if own > settings.tol and self._speaks:
            size = (
                "is not known, as its mesh was fixed"
                if own == math.inf
                else f"of {own:.1e} exceeds tol"
            )
            left = self._start.error
            mend = "the error bars include it" if left < math.inf else "the error bars leave it out"
            logger.warning(
                "the start's own error %s, so %s",
                size,
                "it was solved again" if left < own else mend,
            )

    @property
    def error(self) -> float:
        """The relative one of the best start so far; infinite if it is not known."""
        return self._start.error

    def for_experiment(self, experiment: Experiment) -> Callable[[float], RunStart]:
        """The function that gives a start for an accuracy, with the run's components."""
        model, fractions = experiment.at(0.0)[0], experiment.fractions
        return lambda accuracy: _with_components(
            self.for_accuracy(accuracy), self.gas, model, fractions
        )

    def for_accuracy(self, accuracy: float) -> RunStart:
        """The start, solved again if it is not good enough and that can be done."""
        tol, given = _tolerance(accuracy), self._given
        if self._start.error > _GOOD_ENOUGH * accuracy and tol < self._tol:
            self._tol = tol
            if isinstance(given, Model):
                self._start = _solved(given, self._mu, replace(self._settings, tol=tol))[1]
            elif isinstance(given, State) and not given._cloud:
                self._start = _solved_again(given, replace(self._settings, tol=tol)) or self._start
        known = self._start.error < math.inf
        return self._start if known else replace(self._start, error=0.0, field_error=0.0)


def accurate_for_flight(start: State, settings: Settings) -> State:
    """A gas at a temperature, solved again if its error would spoil its flight."""
    from bec_dolfinx.drivers.thermal import start_tolerance  # most runs do without

    tol, error = start_tolerance(settings), error_of(start) if start.condensate_fraction else 0.0
    if error > settings.tol / 10 and tol < (start.tol or 0) and not start.periodic:
        with suppress(BecError):
            start = solve(start, tol=tol)
            if error > settings.tol and start._field.comm.rank == 0:
                logger.warning(
                    "the start's own error of %.1e exceeds tol, so it was solved again", error
                )
    return start


def start_of(gas: State | Snapshot, resumed: bool = False) -> RunStart:
    """A state or a snapshot as it is; if `resumed`, with the snapshot's coarse run beside it."""
    parts = _parts(gas.model, gas._fields, gas._complex, every=True)
    if isinstance(gas, State):
        # A state with a further multiplier precesses, and one in a thermal cloud feels that.
        error, held = error_of(gas), gas.model._holds_more or gas._cloud
        return RunStart(
            gas._symmetry,
            parts,
            parts,
            gas.boundary,
            None,
            (),
            gas.winding,
            gas._odd,
            error,
            error**0.5,
            ground_state_of=None if gas.excited or gas.winding or gas._odd or held else gas.model,
        )
    coarse = _parts(gas.model, gas._coarse, True, every=True) if resumed else parts
    return RunStart(
        gas._symmetry,
        parts,
        coarse,
        gas.boundary,
        gas._frame,
        gas._masses,
        gas._run.winding,
        gas._odd,
        error_of(gas),
        gas.error.field,
        gas.error.energy,
        (np.array(gas._restart.fast),) * 2 if gas._restart.fast else (),
        gas._restart.flown,
        gas._restart.fast_share,
    )


def _with_components(
    start: RunStart, gas: State | Snapshot, model: Model, fractions: tuple[float, ...] | None
) -> RunStart:
    """The start with the components of the run's model, as after a short pulse between them."""
    own = gas.model
    if own.components == 1 and model.components > 1:
        sources = [0] * model.components
        factors = np.sqrt(fractions or model._first_shares)
    elif own.components != model.components:
        raise InputError(
            f"the start has {own.components} components and the model {model.components}: "
            "give as many"
        )
    elif fractions in (None, own.fractions):
        if not model.exchanges_atoms and any(
            start.fine[j] for j in set(range(own.components)) - set(model.present)
        ):
            raise InputError("the model leaves out a component of the start: give it atoms")
        return start
    else:
        held = np.array([each.fraction for each in gas.components])
        sources = [j if held[j] > 0 else int(held.argmax()) for j in range(own.components)]
        if held.min() <= 0 and (held > 0).sum() > 1 and not own._levels:
            raise InputError(
                "a component of the start has no atoms, and so no shape: leave fractions out"
            )
        factors = np.sqrt(np.array(fractions) * held.sum() / held[sources])

    def spread(parts: Parts) -> Parts:
        return tuple(
            tuple(f.scaled(k) for f in parts[j]) for j, k in zip(sources, factors, strict=True)
        )

    start = replace(
        start,
        fine=spread(start.fine),
        coarse=spread(start.coarse),
        fast=tuple(each[sources] * factors[:, None] ** 2 for each in start.fast),
        ground_state_of=None,
        winding=tuple(start.winding[j] for j in sources)
        if isinstance(start.winding, tuple)
        else start.winding,
    )
    if start.frame is None:
        return start
    frame = replace(start.frame, phases=start.frame.phases[sources])
    return replace(start, frame=frame, masses=tuple(start.masses[j] for j in sources))


def _tolerance(accuracy: float) -> float:
    return float(np.clip(_SOLVED_TO * accuracy, *_TOLERANCES))


def error_of(gas: State | Snapshot) -> float:
    """The largest relative one of the sizes, the centre, and a stationary state's energy."""
    if gas.error is None:
        return math.inf
    lengths: float = max(*gas.error.rms, *(gas.error.centre or ())) / max(gas.rms)
    if isinstance(gas, Snapshot):
        return lengths
    # A uniform gas has no kinetic energy, but any ripple on it has at least this much.
    least = 1 / (8 * max(gas.rms) ** 2)
    return max(lengths, gas.error.energy / max(abs(gas.energy), gas.energies["kinetic"], least))


def _parts(model: Model, fields: tuple[Field, ...], is_complex: bool, every: bool) -> Parts:
    """Each component's. Unless `every` one has channels, only those with atoms do."""
    count = 1 + is_complex
    places = {j: count * (j if every else c) for c, j in enumerate(model.present)}
    return tuple(
        fields[places[j] :][:count] if j in places else () for j in range(model.components)
    )


def _solved(model: Model, mu: Any, settings: Settings) -> tuple[State, RunStart]:
    """A stationary state, with its check for the fine run and its answer for the coarse one."""
    outcomes: dict[int, tuple[State, Outcome]] = {}

    def measure(outcome: Outcome) -> State:
        state = state_of(outcome, settings, time.perf_counter())
        outcomes[id(state)] = state, outcome
        return state

    with working(settings) as workspace:
        state = solved(model, mu, settings, workspace, measure)
    start, (_, outcome) = start_of(state), outcomes.get(id(state), (None, None))
    if outcome is None or outcome.refined is None:
        return state, start
    fine = _parts(state.model, outcome.refined.check.fields, state._complex, every=False)
    return state, replace(start, fine=fine, field_error=start.error)


def _solved_again(state: State, settings: Settings) -> RunStart | None:
    """The same state to another tolerance, or None if it cannot be found."""
    try:
        model, options = restated(state, {"tol": settings.tol}, same_state=True)
        again = replace(read_settings(model, options), petsc_options=settings.petsc_options)
        found, start = _solved(model, None, replace(again, straight=True))
    except BecError as error:
        logger.info("the start could not be solved again: %s", error)
        return None
    rng, own = np.random.default_rng(0), error_of(state)
    points = rng.normal(state.centre, state.rms, (_COMPARED, state._symmetry.dim))
    old, new = (np.abs(each.evaluate(points)) for each in (state, found))
    same = np.abs(old - new).max() < min(3 * own**0.5, 0.3) * old.max()
    return start if same and found._symmetry == state._symmetry and start.error < own else None
