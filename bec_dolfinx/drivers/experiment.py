"""What a user asks `evolve` to do to its start, checked and in the model's units."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bec_dolfinx.adaptivity.evolution.experiment import Experiment
from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks, quantities
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.inputs.time_formulas import at_time, depends_on_time, seems_timed
from bec_dolfinx.inputs.value_lists import listed
from bec_dolfinx.physics.at_rest import at_rest
from bec_dolfinx.physics.changes import TRAPS, at_all_times, changed, in_length_unit, released
from bec_dolfinx.physics.loss import Loss
from bec_dolfinx.physics.mixture import read_fractions
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.planning.measures import Measures
from bec_dolfinx.results.snapshot import Snapshot

logger = logging.getLogger(__name__)

# A weaker damping is lost in rounding. Past 1, a stronger one only slows the motion down.
_DAMPINGS = (1e-8, 100.0)
BOX_FOLLOWS = "a run's box follows the gas: leave box out, or give walls or periodic"


@dataclass(frozen=True)
class RunRequest:
    """The arguments of `evolve` of these names, as they were given."""

    time: Any
    release: bool
    imprint: Any
    loss: Any
    damping: Any
    time_unit: Any
    changes: dict[str, Any]
    phase_between: Any

    def check(self, model: Model, has_start: bool) -> None:
        """Raise InputError for what can be seen to be wrong before any state is solved."""
        if self.release not in (True, False):
            raise InputError(
                f"release = {self.release!r} is neither true nor false: give one of them"
            )
        timed = set(model.drive.timed if model.drive else ())
        if (
            self.release
            and not has_start
            and (both := timed & {n for names in TRAPS.values() for n in names})
        ):
            raise InputError(
                f"release removes {min(both)}, which depends on t: leave release out, and switch "
                "it off in its formula, as with 50*(t<2)"
            )
        if model.lab is None and self.time_unit is not None:
            raise InputError(
                "time_unit is for laboratory units, and this model is dimensionless: leave it out"
            )
        self._duration(model)
        self._damping()
        self._loss(model)(0.0)
        if self.imprint is not None:
            Profile("imprint", self._phase)

    def experiment(self, model: Model | None, start: Any, measures: Measures) -> Experiment:
        """For a start, and the model that the user gave beside it or that it is the state of."""
        own, dim = start.model, start.model.dim
        if model is None:
            model = changed(
                released(own, own) if self.release else own, self.changes, self.time_unit
            )
        else:
            model = _like(model, own)
            model = released(model, own) if self.release else model
        _require_same_atoms(model, own)
        fractions = model.fractions
        if "fractions" in self.changes:
            fractions = read_fractions(self.changes["fractions"], model.components)
        for profile in (*model.profiles, *measures.values()):
            profile.check_dim(dim)
            _refuse_other_times(profile)
        timed = {n: model.drive.keywords[n] for n in model.drive.timed} if model.drive else {}
        properties = properties_of(model)
        names = {name for term in properties.flowing for name in term.parameters}
        stands = not (properties.angular_velocity or properties.current_axes or model.varies)
        if properties.flowing and properties.signs and stands and not names & timed.keys():
            model = at_all_times(at_rest, model)
        if depends_on_time(self.loss):
            timed["loss"] = self.loss
        if self.time_unit is not None and not timed and quantities.has_unit(self.time):
            logger.warning("the time unit %s is not used, as nothing depends on t", self.time_unit)
        imprint = None
        if self.imprint is not None:
            imprint = Profile("imprint", self._phase, model._length_of("imprint", 1.0))
            imprint.check_dim(dim)
        loss = self._loss(model, start if isinstance(start, Snapshot) else None)
        if isinstance(each := loss(0.0), tuple) and len(each) != model.components:
            raise InputError(
                f"loss has {len(each)} values, and the gas {model.components} component"
                f"{'s' * (model.components > 1)}: give one value, or one for each"
            )
        unit = self._unit(model) or 1.0
        return Experiment(
            model,
            self._duration(model),
            loss,
            timed,
            unit,
            imprint,
            self.release,
            fractions,
            self._damping(),
            measures,
            self._points(model, dim),
        )

    def _points(self, model: Model, dim: int) -> Array | None:
        if self.phase_between is None:
            return None
        given = listed("phase_between", np.ravel(np.array(self.phase_between, object)).tolist())
        if len(given) != 2 * dim:
            raise InputError(
                f"phase_between has {len(given)} values: give {2 * dim}, the coordinates of one "
                "point and then of the other"
            )
        return np.reshape([model._length_of("phase_between", each) for each in given], (2, dim))

    @property
    def _phase(self) -> Any:
        return repr(self.imprint) if isinstance(self.imprint, int | float) else self.imprint

    def _damping(self) -> float:
        damping = 0.0 if self.damping is None else checks.number("damping", self.damping)
        if not (damping == 0 or _DAMPINGS[0] <= damping <= _DAMPINGS[1]):
            raise InputError(
                f"damping = {self.damping} is out of range: give 0, or a number from "
                f"{_DAMPINGS[0]:g} to {_DAMPINGS[1]:g}"
            )
        return damping

    def _unit(self, model: Model) -> float | None:
        """The time that t counts in, in the model's unit, if that is known."""
        own = model.drive.time_unit if model.drive else None
        if model.lab is None or self.time_unit is None:
            return own if model.lab else 1.0
        given = quantities.seconds(self.time_unit, "time unit") / model.lab.time_unit_s
        if own and not math.isclose(own, given):
            raise InputError(f"time_unit = {self.time_unit} differs from the model's: give it once")
        return given

    def _duration(self, model: Model) -> float:
        if self.time is None:
            raise InputError(
                f"evolve needs a duration: give time, such as {'30ms' if model.lab else 10}"
            )
        if model.lab is None and quantities.has_unit(self.time):
            raise InputError(
                f"time = {self.time} has a unit, and this model is dimensionless: give a number"
            )
        if model.lab and (quantities.has_unit(self.time) or not self._unit(model)):
            return quantities.seconds(self.time) / model.lab.time_unit_s
        return checks.positive("time", self.time) * (self._unit(model) or 1.0)

    def _loss(self, model: Model, earlier: Snapshot | None = None) -> Callable[[float], Loss]:
        given = self.loss
        if isinstance(given, list | tuple | np.ndarray):
            given = listed("loss", given) if len(given) > 1 else list(given)
            given = given[0] if len(given) == 1 else given
        unit = self._unit(model)
        if depends_on_time(given) and not unit:
            raise InputError("loss depends on t, which has no unit: give time_unit, such as ms")

        def coefficient(value: Any) -> float:
            if not model.lab and quantities.has_unit(value):
                raise InputError(
                    f"loss = {value} has a unit, and this model is dimensionless: give a number"
                )
            if (
                number := checks.number("loss", quantities.loss_rate(value) if model.lab else value)
            ) < 0:
                raise InputError(
                    f"loss = {value} is negative, which would make atoms: give 0 or more"
                )
            return number

        def loss(time: float) -> Loss:
            now = model.drive.at(time) if model.drive and "frozen" in model.drive.timed else model
            if given is not None:
                value = at_time(given, time / (unit or 1.0))
                many = isinstance(value, list)
                values = np.array(list(map(coefficient, value)) if many else coefficient(value))
                values = values * _loss_unit(now)
            elif earlier:
                values = np.array(earlier.loss) * (_loss_unit(now) / _loss_unit(earlier.model))
            else:
                return 0.0
            return tuple(values.tolist()) if values.ndim else float(values)

        return loss


def _loss_unit(model: Model) -> float:
    return model.lab.loss_per_cm6_s if model.lab else 1.0


def _refuse_other_times(profile: Profile) -> None:
    if seems_timed(profile.source):
        raise InputError(
            f"{profile.label} seems to take a time, but only an argument t without a default, "
            "after x, y or z, is one: write it so, or fix it with functools.partial"
        )


def _like(model: Model, start: Model) -> Model:
    """The model in the start's dimension and units."""
    if bool(model.lab) != bool(start.lab):
        raise InputError(
            "one of the start and the model is in laboratory units: give both in one way"
        )
    if model.dim is None:
        model = at_all_times(partial(replace, dim=start.dim), model)
    return in_length_unit(model, start.lab.length_unit_m) if start.lab else model


def _require_same_atoms(model: Model, start: Model) -> None:
    if model.dim != start.dim:
        raise InputError(
            f"the start is {start.dim}d and the model {model.dim}d: give them one dimension"
        )
    if (
        model.lab
        and start.lab
        and not math.isclose(model.lab.mass_kg, start.lab.mass_kg, rel_tol=1e-9)
    ):
        raise InputError(
            "the start's atoms have another mass than the model's: give the same species"
        )
