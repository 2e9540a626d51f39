"""The value of a parameter at which a state ceases to exist."""

import logging
import math
import time
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations
from typing import Any, ClassVar

from bec_dolfinx.adaptivity.limits import Limit, limit_of
from bec_dolfinx.adaptivity.refinement.workspace import Workspace, solving, working
from bec_dolfinx.digits import with_error
from bec_dolfinx.drivers.restate import restated
from bec_dolfinx.drivers.root_search import OutOfReach, RootSearch, Sample
from bec_dolfinx.drivers.solve import settings_for
from bec_dolfinx.errors import BecError, ConvergenceError, InputError, NoStateError
from bec_dolfinx.inputs import quantities
from bec_dolfinx.notebook import Displayed
from bec_dolfinx.parallel import largest
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.terms import PARAMETERS
from bec_dolfinx.physics.variation import (
    COUPLINGS,
    attractive_value,
    first_value,
    repelling_edge,
    unit_of,
    value_of,
    variable,
    varied,
)
from bec_dolfinx.planning.plan import with_dimension
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.results.json_values import parameter_values
from bec_dolfinx.results.state import State

logger = logging.getLogger(__name__)

# Each limit gets this part of the tolerance; the rest is for the search.
_SHARE = 0.2
# The miss in log(atom factor) on a fixed mesh, whose solves are run nearly to rounding.
_FIXED_MISS = 1e-9
# The search goes this factor from its first value either way, and the root of it in one step.
_RANGE = 1e8
# The factors on the first value at which a limit is sought, if that value has none.
_STARTS = (1.0, 1e2, 1e-2, 1e4, 1e-4)
_BOHR_RADII_PER_NM = 1e-9 / quantities.length_unit("a0")
# A value, its error, its limit, and a number with the sign of the atom factor's slope against it.
_Found = tuple[float, float | None, Limit, float]


@dataclass(frozen=True)
class Critical(Displayed):
    """Where a condensate collapses, or a droplet ceases to bind.

    Attributes:
        kappa_critical: The coupling there; None if it depends on position.
        error: Its estimated error; None on a fixed mesh.
        kind: How the state ends. "fold": its minimum of the energy merges with a saddle.
            "Townes": a 2d gas shrinks to a point. "ripple": a dipolar gas loses its symmetry.
            "modulation": a gas that is uniform along a periodic axis starts to ripple.
        atoms_critical: The atom number, with laboratory units.
        seconds: The time of the computation.
        over: The parameter that was varied, if one was named.
        value: The critical value of that, or else of the coupling or the atom number.
        unit: The unit of `value`: "nm", "Hz" or "".
        exists_above: Whether the state exists above `value`, and not below it.
        errors: The errors of `value`, `kappa_critical` and `atoms_critical`; none on a fixed mesh.
    """

    kappa_critical: float | None
    error: float | None
    kind: str
    atoms_critical: float | None
    seconds: float
    over: str | None = None
    value: float | None = None
    unit: str = ""
    exists_above: bool = True
    errors: dict[str, float] = field(default_factory=dict, hash=False)

    def to_dict(self) -> dict[str, Any]:
        """The numbers, as the command's --json gives them."""
        names = ["over", "value", "unit", "exists_above"] * (self.over is not None)
        names += ["kappa_critical"] + ["atoms_critical"] * (self.atoms_critical is not None)
        errors = {name: error for name, error in self.errors.items() if name in names}
        values = {name: getattr(self, name) for name in names}
        return values | {"error": errors or None, "kind": self.kind, "seconds": self.seconds}

    def __str__(self) -> str:
        report = self.to_dict()
        names = (
            ["value"]
            if self.over
            else [n for n in report if n.endswith("_critical") and report[n] is not None]
        )
        lines = [f"{n} = {with_error(report[n], self.errors.get(n))}" for n in names]
        why = {
            "fold": "a fold, where the energy ceases to have this minimum",
            "ripple": "where a ripple starts to grow, and the gas collapses",
            "modulation": "where a ripple starts to grow on the uniform gas",
            "Townes": "the Townes limit, where a 2d gas's attraction matches its kinetic energy",
        }
        lines.append(f"This is {why[self.kind]}.")
        if self.over:
            lines[0] = f"{self.over}_critical{lines[0].removeprefix('value')} {self.unit}".strip()
            if self.unit == "nm" and self.value is not None:
                bohr, error = _BOHR_RADII_PER_NM, self.errors.get("value")
                lines[0] += f" = {with_error(self.value * bohr, error and error * bohr)} a0"
            holds = "uniform gas is stable" if self.kind == "modulation" else "state exists"
            lines.append(f"The {holds} {'above' if self.exists_above else 'below'} it.")
        return "\n".join(lines)


def critical(model: Model | State, *, over: str | None = None, **options: Any) -> Critical:
    """The value of a parameter at which the gas collapses, or ceases to bind. Collective.

    The model's own value of it is at most a first guess. All others are held.

    Args:
        over: The parameter, as for `sweep`; by default kappa, a mixture's least coupling between
            two components, or in laboratory units the atoms.
        **options: As for `solve`. `tol` is relative to the value.

    Raises:
        NoStateError: If no value is critical, as in 1d, where no attraction makes a gas collapse.
    """
    started = time.perf_counter()
    model, options = restated(model, options)
    settings = settings_for(model, options, over not in (None, "atoms"), measures=False)
    if model.couplings and not model.lab:
        over = over or _most_attractive_coupling(model)
    name = over or ("atoms" if model.lab else "kappa")
    if over is None and not model.couplings:
        _require_attraction(model)
    variable(model, name)
    if name in PARAMETERS and PARAMETERS[name].not_critical:
        raise InputError(PARAMETERS[name].not_critical)
    with working(settings) as workspace:
        grows = name == "atoms" and not model._atoms_left_out  # as every term does with them
        find = _proportional if grows or (model.cubic and name in COUPLINGS) else _searched
        value, error, limit, slope = find(model, name, settings, workspace)
        seconds = largest(workspace.comm, time.perf_counter() - started)
    if error is not None and not math.isfinite(error):
        raise ConvergenceError(f"no critical {name} was found: {limit.shortfall}")
    values, moved = (_numbers(model, name, value + step) for step in (0.0, error or 0.0))
    errors = {} if error is None else {key: abs(moved[key] - values[key]) for key in values}
    result = Critical(
        kappa_critical=values.get("kappa_critical"),
        error=errors.get("kappa_critical"),
        kind=limit.kind,
        atoms_critical=values.get("atoms_critical"),
        seconds=seconds,
        over=over,
        value=value,
        unit=unit_of(model, name),
        exists_above=(slope > 0) == limit.collapses,
        errors=errors,
    )
    if limit.shortfall:
        raise ConvergenceError(
            f"tol = {settings.tol:g} was not reached: {limit.shortfall}. The best estimate is "
            + str(result).partition("\n")[0],
            best=result,
        )
    return result


def _require_attraction(model: Model) -> None:
    lab = model.lab
    if not isinstance(model.kappa, float):
        raise InputError(
            "critical needs a scattering length that does not depend on position: give a constant "
            "one, or give over as atoms to see where this gas collapses"
            if lab
            else "a coupling that varies in space has no one critical value: leave it out"
        )
    if lab and model.cubic and (a := lab.scattering_length_m or 0.0) >= 0:
        raise InputError(
            f"the scattering length, {a * 1e9:.4g} nm, is not attractive, so "
            "no atom number collapses: give a negative one"
        )


def _most_attractive_coupling(model: Model) -> str:
    between = [f"coupling_{j + 1}{k + 1}" for j, k in combinations(range(model.components), 2)]
    return min(between, key=partial(value_of, model))


def _numbers(model: Model, name: str, value: float) -> dict[str, float]:
    there = varied(model, name, value)
    numbers = {
        "kappa_critical": parameter_values(there)["kappa"],
        "atoms_critical": there.lab and there.lab.atoms,
    }
    return {"value": value} | {k: v for k, v in numbers.items() if isinstance(v, float)}


def _proportional(model: Model, name: str, settings: Settings, workspace: Workspace) -> _Found:
    """The atom factor is a factor on the atoms, and with a cubic term alone on its coupling too."""
    trial = abs(first_value(model, name, own=bool(model.couplings) or not model.cubic))
    trial *= 1 if variable(model, name).positive else -1
    attractive = varied(model, name, trial)
    if limit := limit_of(attractive, settings, workspace):
        if limit.kind == "modulation":
            return _searched(model, name, settings, workspace)
        return trial * limit.atom_factor, limit.error and abs(trial) * limit.error, limit, -trial
    dim = 1 if settings.mesh is not None else with_dimension(model, settings).dim
    if not isinstance(attractive.kappa, float) or attractive.kappa >= 0 or dim != 1 or model.terms:
        raise NoStateError(
            f"there is no critical value of {name}: this gas has a state at every value, or at none"
        )
    mend = "; to find the collapse in 3d, give the frozen frequencies in trap" if model.lab else ""
    raise NoStateError(
        f"there is no critical coupling in 1d: no attraction collapses the gas{mend}"
    )


def _searched(model: Model, name: str, settings: Settings, workspace: Workspace) -> _Found:
    """Search from the model's own value, and then from the other sign."""
    if (first := attractive_value(model, name)) is not None:
        return _from_first(model, name, _Linear(first), settings, workspace)
    if (edge := repelling_edge(model, name)) is not None:
        own = value_of(model, name)
        # Without a value of its own that attracts, it starts well within those that do.
        first = own - edge if own and own < edge else -(edge or 1.0) / 2
        return _from_first(model, name, _Logarithmic(first, edge), settings, workspace)
    first = first_value(model, name)
    signs = (
        (1,) if variable(model, name).positive else (1, -1) if value_of(model, name) else (-1, 1)
    )
    failures: list[BecError] = []
    for sign in signs:
        try:
            return _from_first(model, name, _Logarithmic(sign * first), settings, workspace)
        except (NoStateError, ConvergenceError) as error:
            failures.append(error)
    if unsure := [error for error in failures if isinstance(error, ConvergenceError)]:
        raise ConvergenceError(f"no critical {name} was found: {unsure[0]}")
    raise NoStateError(f"no critical {name} was found: {'; '.join(map(str, failures))}")


@dataclass(frozen=True)
class _Logarithmic:
    """A search for log(atom factor) = 0 against log((value - origin) / first)."""

    first: float
    origin: float = 0.0
    reach = math.log(_RANGE)
    starts: ClassVar[tuple[float, ...]] = tuple(math.log(factor) for factor in _STARTS)

    def value(self, x: float) -> float:
        return self.origin + self.first * math.exp(x)

    def measure(self, atom_factor: float) -> tuple[float, float]:
        """What is 0 at the critical value and rises with the atom factor, and its slope."""
        return math.log(atom_factor), 1 / atom_factor


class _Linear(_Logarithmic):
    """For one of a mixture's couplings, in which 1 / atom factor is nearly linear."""

    reach, starts = _RANGE, (0.0, 1.0, 10.0)

    def value(self, x: float) -> float:
        return self.first * (1 + x)

    def measure(self, atom_factor: float) -> tuple[float, float]:
        return 1 - 1 / atom_factor, atom_factor**-2


def _from_first(
    model: Model, name: str, scale: _Logarithmic, settings: Settings, workspace: Workspace
) -> _Found:
    """Find where the state ends at the model's own atom number."""
    tol, unit = _SHARE * settings.tol, unit_of(model, name)

    def text(x: float) -> str:
        bohr = f" = {scale.value(x) * _BOHR_RADII_PER_NM:.6g} a0" * (unit == "nm")
        return f"{name} = {scale.value(x):.6g} {unit}{bohr}".strip()

    def sampled(tol: float, x: float) -> Sample[Limit]:
        logger.info("trying %s", text(x))
        try:
            there = varied(model, name, scale.value(x))
        except InputError as error:  # such as "auto" beside a negative scattering length
            raise NoStateError(f"at {text(x)}, {error}") from None
        with solving():
            limit = limit_of(there, replace(settings, tol=tol), workspace)
        if limit is None:
            cause = ", as no cubic attraction collapses a 1d gas" * (
                model.dim == 1 and bool(model.couplings)
            )
            if properties_of(there).convolutions:
                cause = ", as its energy has a lower bound"
            raise NoStateError(f"at {text(x)} the state has no limit{cause}")
        y, slope = scale.measure(limit.atom_factor)
        bar = (limit.error or 0.0) * slope
        if abs(x) >= scale.reach and abs(y) > bar:
            raise OutOfReach(Sample(x, y, bar, 0.0, limit), NoStateError("the search ends"))
        return Sample(x, y, bar, _FIXED_MISS if limit.error is None else tol / 10, limit)

    starts, guess = scale.starts, -1.0
    while True:
        search = RootSearch(partial(sampled, tol), guess, lambda x: scale.reach / 2)
        if not search.start(starts):
            raise search.failures[starts[0]]
        try:
            root, other, part = search.find(0.0)
        except OutOfReach as end:
            if isinstance(end.cause, ConvergenceError | InputError):
                raise end.cause from None
            near = end.nearest
            if end.cause is None:
                raise ConvergenceError(
                    f"the state ends near {text(near.x)}, but a jump or rounding hides just where: "
                    "ask for a larger tol"
                ) from None
            exists = "exists" if (near.y > 0) == near.result.collapses else "does not exist"
            raise NoStateError(
                f"the state {exists} from {text(search.samples[0].x)} to {text(near.x)}"
            ) from None
        value, limit, step = scale.value(root.x), root.result, other.x - root.x
        guess, error = (
            (other.y - root.y) / step,
            abs(scale.value(root.x + part * abs(step)) - value),
        )
        if limit.error is None or limit.shortfall or error <= settings.tol * abs(value):
            return value, limit.error and error, limit, guess * scale.first
        # The atom factor hardly depends on this parameter, so it must be known better.
        starts, tol = (root.x,), tol * settings.tol * abs(value) / error / 2
