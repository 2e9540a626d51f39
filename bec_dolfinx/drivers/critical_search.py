"""The search over a parameter for the end of a branch, or for a mode that goes soft."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import ClassVar

import numpy as np

from bec_dolfinx.adaptivity.limits import Limit, limit_of
from bec_dolfinx.adaptivity.refinement.workspace import Workspace, solving
from bec_dolfinx.errors import BecError, ConvergenceError, InputError, NoStateError
from bec_dolfinx.inputs import quantities
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.one_component import in_fixed_ratio, is_convex
from bec_dolfinx.physics.properties import properties_of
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
from bec_dolfinx.planning.invariance import flat_axes
from bec_dolfinx.planning.plan import with_dimension
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.solvers.root_search import OutOfReach, RootSearch, Sample

logger = logging.getLogger(__name__)

# Each limit gets this part of the tolerance; the rest is for the search.
_SHARE = 0.2
# Values that agree to this part share one search, which ranks the ends of branches no better.
_SAME_SEARCH = 2e-3
# The miss in log(atom factor) on a fixed mesh, whose solves are run nearly to rounding.
_FIXED_MISS = 1e-9
# The search goes this factor from its first value either way, and the root of it in one step.
_RANGE = 1e8
# The factors on the first value at which a limit is sought, if that value has none.
_STARTS = (1.0, 1e2, 1e-2, 1e4, 1e-4)
# Where the search for a thermal cloud's atom number begins, if the model has none.
_FIRST_ATOMS = 1e5
BOHR_RADII_PER_NM = 1e-9 / quantities.length_unit("a0")
# A value, its error, its limit, and a number with the sign of the atom factor's slope against it.
Found = tuple[float, float | None, Limit, float]
# The limit at a value of the parameter, to a tolerance.
_Limits = Callable[[float, float], Limit | None]
# The multiples of the least stiffness from which a fold is extrapolated.
_LEVELS = (8, 4, 2, 1)
# A step goes so many times the way to where the stiffness is predicted to vanish. One that loses
# the state is halved up to so many times, until that prediction lies within it.
_PAST, _BISECTIONS = 1.3, 8
# The logarithm of the factor that a soft mode is sought over, and the part of the first value that
# counts as near 0.
_FARTHEST, _NEAR_ZERO = 7.5, 0.03


def end_of_branch(model: Model, name: str, settings: Settings, workspace: Workspace) -> Found:
    """Where the state's branch ends; for a gas whose branch cannot, where a mode goes soft."""
    grows = name == "atoms" and not model._atoms_left_out  # as every term does with them
    find = _proportional if grows or (model.cubic and name in COUPLINGS) else _searched
    properties = properties_of(varied(model, name, _own_value(model, name)))
    patterns = model.components > 1 or properties.convolutions or properties.current_axes
    if settings.excited or settings.odd or settings.winding or not (patterns or settings.periodic):
        return find(model, name, settings, workspace)
    failures: list[BecError] = []
    for each in (soft_mode, find) if _is_bounded(model, name, settings) else (find, soft_mode):
        try:
            return each(model, name, settings, workspace)
        except (NoStateError, ConvergenceError) as error:
            if each is find and isinstance(error, ConvergenceError):
                raise
            failures.insert(0 if each is find else 1, error)
    raise failures[1] if isinstance(failures[1], ConvergenceError) else failures[0]


def condensation(model: Model, name: str, settings: Settings, workspace: Workspace) -> Found:
    """Where the thermal cloud just holds all the atoms."""
    from bec_dolfinx.drivers.thermal import judge_trap, require_equilibrium, transition

    def limit_at(value: float, tol: float) -> Limit:
        require_equilibrium(there := varied(model, name, value), settings)
        return transition(there, replace(settings, tol=tol), workspace)

    first = _FIRST_ATOMS if name == "atoms" and model._atoms_left_out else first_value(model, name)
    found = _from_first(model, name, _Logarithmic(first), settings, limit_at)
    judge_trap(varied(model, name, found[0]), settings, workspace)
    return found


def _is_bounded(model: Model, name: str, settings: Settings) -> bool:
    """Whether forces at a distance can ripple the gas, and other terms keep it from collapsing."""
    there = varied(model, name, _own_value(model, name))
    if settings.mesh is not None or not properties_of(there).convolutions:
        return False
    there = with_dimension(there, settings)
    gas = in_fixed_ratio(there, np.array(there.shares))
    # Interactions between pairs alone collapse a trapped gas at some other value.
    quadratic = not settings.periodic and EquationOfState(gas).coupling is not None
    held = len(flat_axes(there)) == sum(map(bool, settings.periodic)) or settings.walls
    collapses = (quadratic and there.dim != 1) or EquationOfState(gas).may_collapse(there.dim or 3)
    return bool(held) and not collapses


def _has_both_signs(model: Model, name: str) -> bool:
    row = variable(model, name)
    return not (row.positive or row.unit == "mW")


def _own_value(model: Model, name: str) -> float:
    """Where a state is first solved for: at the model's value, or where it is surely smooth."""
    own = value_of(model, name) and not (name == "atoms" and model._atoms_left_out)
    return (not own and repelling_edge(model, name)) or first_value(model, name)


def outward(model: Model, name: str) -> "_Outward":
    """The scale for a search both ways from the model's own value."""
    # Just off that, since the trap may have a symmetry there that the others lack.
    first, signed = _own_value(model, name) * (1 + 1e-4), _has_both_signs(model, name)
    if signed and not (value_of(model, name) or name in COUPLINGS):
        first *= _NEAR_ZERO**2
    return _Outward(first, width=signed * _NEAR_ZERO * max(abs(first), not value_of(model, name)))


def soft_mode(model: Model, name: str, settings: Settings, workspace: Workspace) -> Found:
    """Follow the state from the model's own value both ways, and through 0 if it may."""
    from bec_dolfinx.adaptivity.soft_mode import SoftBranch  # most searches do without

    if settings.excited or settings.odd or settings.winding:
        raise InputError(
            "a state with a node or a given vortex is no minimum, so it has no softest mode to "
            "follow: leave soft out, and sweep with count for its modes"
        )
    branch = SoftBranch(partial(varied, model, name), settings, workspace)
    try:
        return _from_first(model, name, outward(model, name), settings, branch.limit_at)
    except NoStateError as error:
        raise NoStateError(f"no critical {name} was found: {error}") from None


def _proportional(model: Model, name: str, settings: Settings, workspace: Workspace) -> Found:
    """The atom factor is a factor on the atoms, and with a cubic term alone on its coupling too."""
    trial = abs(first_value(model, name, own=bool(model.couplings) or not model.cubic))
    trial *= 1 if variable(model, name).positive else -1
    attractive = varied(model, name, trial)
    if limit := limit_of(attractive, settings, workspace):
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


def _searched(model: Model, name: str, settings: Settings, workspace: Workspace) -> Found:
    """Search from the model's own value, and then from the other sign."""
    limit_at = _at_the_end(model, name, settings, workspace)
    if (first := attractive_value(model, name)) is not None:
        return _from_first(model, name, _Linear(first), settings, limit_at)
    if (edge := repelling_edge(model, name)) is not None:
        own = value_of(model, name)
        # Without a value of its own that attracts, it starts well within those that do.
        first = own - edge if own and own < edge else -(edge or 1.0) / 2
        return _from_first(model, name, _Logarithmic(first, edge), settings, limit_at)
    first = first_value(model, name)
    signs = (
        (1,) if not _has_both_signs(model, name) else (1, -1) if value_of(model, name) else (-1, 1)
    )
    failures: list[BecError] = []
    for sign in signs:
        try:
            return _from_first(model, name, _Logarithmic(sign * first), settings, limit_at)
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


@dataclass(frozen=True)
class _Outward(_Logarithmic):
    """For a soft mode. Until that is the lowest, the stiffness tells nothing of where it lies.

    Attributes:
        width: If the value may change its sign, how near 0 its steps are even, and not in ratios.
    """

    width: float = 0.0
    starts = (0.0,)

    def value(self, x: float) -> float:
        if not self.width:
            return super().value(x)
        return math.copysign(self.width, self.first) * math.sinh(self.from_zero + x)

    def steps(self, sign: int) -> list[float]:
        """The x to try one way, until the value is thousands of times as large or as small."""
        ends = np.cumsum(np.minimum(0.03 * 2.0 ** np.arange(30), 1.4))
        far = _FARTHEST + (math.asinh(1 / _NEAR_ZERO) - sign * self.from_zero) * bool(self.width)
        return [sign * x for x in ends[ends < far].tolist()]

    @property
    def from_zero(self) -> float:
        return math.asinh(abs(self.first) / self.width) if self.width else 0.0


def _bracket(
    search: RootSearch[Limit],
    scale: _Outward,
    may_be_soft: Callable[[float], bool],
    text: Callable[[float], str],
) -> None:
    """Step outward, the more promising way first, until the state is lost or changes sides."""
    every = [
        scale.steps(sign)
        for sign in (1, -1)[:: -1 if scale.from_zero > 1 or not scale.width else 1]
    ]
    ways = [list(filter(may_be_soft, way)) for way in every]
    if not any(ways):
        raise NoStateError(
            f"from {text(every[0][-1])} to {text(every[1][-1])} the gas has only one minimum"
        )
    search.start([0.0] if may_be_soft(0.0) else [min(chain(*ways), key=abs) / 2, 0.0])
    if not search.samples:
        raise next(iter(search.failures.values()))
    first = search.samples[0].y
    ways = ways if first > 0 else every
    paths = [search.samples[:1], search.samples[:1]]
    while any(ways):
        values = {k: scale.value(ways[k][0]) / scale.first for k in (0, 1) if ways[k]}
        # A limit beyond 0 is seldom the one that is meant, unless it is far the nearer.
        gaps = {k: abs(value - 1) * (1 + (value < 0)) for k, value in values.items()}
        side = min(
            gaps, key=lambda k: gaps[k] if min(values.values()) < 0 else paths[k][-1].y / first
        )
        path, x = paths[side], ways[side][0]
        # Far past the crossing the state is slow to follow.
        near = _crossing(path[-2:], x)
        x = ways[side].pop(0) if near is None else near
        failure = search.attempt(x)
        path += [] if failure else search.samples[-1:]
        for _ in range(_BISECTIONS if failure else 0):
            if path[-1].y * first < 0:
                break
            if isinstance(failure, ConvergenceError) and _crossing(path[-2:], x) is not None:
                break
            lost = search.attempt(middle := (path[-1].x + x) / 2)
            x, path = (middle, path) if lost else (x, [*path, search.samples[-1]])
        if isinstance(failure, ConvergenceError) or path[-1].y * first < 0:
            search.samples[:] = path[-2:]  # the others would mislead it
            return
        ways[side] *= not failure
    xs, verdict = [each.x for each in search.samples], "stable" if first > 0 else "unstable"
    raise NoStateError(f"the state is {verdict} from {text(min(xs))} to {text(max(xs))}")


def _crossing(samples: list[Sample[Limit]], end: float) -> float | None:
    """An x a little past where the line through two samples is 0, if that comes before an end."""
    before, last = samples[0], samples[-1]
    if abs(before.y) - abs(last.y) <= before.error + last.error:
        return None
    step = _PAST * (last.x - before.x) * last.y / (before.y - last.y)
    return last.x + step if abs(step) < abs(end - last.x) else None


def _extrapolated(
    search: RootSearch[Limit], scale: _Logarithmic, settings: Settings
) -> Found | None:
    """The fold at which the stiffness falls to 0 as a root; None if it changes its sign instead."""
    least, samples = settings.tol ** (1 / 3) / 4, list[Sample[Limit]]()
    for _ in range(3):
        for level in least * np.array(_LEVELS):
            if not search.failures or min(each.y for each in search.samples) < 0:
                return None
            samples.append(search.reach(level, level / 4))
        x, y, bars = np.array([(scale.value(s.x), s.y, s.error) for s in samples[-4:]]).T
        weights = [np.linalg.inv(np.vander(y[k:], increasing=True))[0] for k in (0, 1)]
        value, rougher = weights[0] @ x, weights[1] @ x[1:]
        error = 2 * abs(value - rougher) + np.abs(weights[0]) @ (2 * np.abs(x - value) * bars / y)
        if error <= settings.tol * abs(value):
            break
        least /= 2
    else:
        samples[-1] = replace(
            samples[-1],
            result=replace(samples[-1].result, shortfall="the fold could not be neared enough"),
        )
    limit = replace(samples[-1].result, kind="soft mode")
    return float(value), limit.error and float(error), limit, float(x[0] - value)


def _at_the_end(model: Model, name: str, settings: Settings, workspace: Workspace) -> _Limits:
    searched: dict[float, Limit | None] = {}

    def limit_at(value: float, tol: float) -> Limit | None:
        near = (v for v in searched if math.isclose(v, value, rel_tol=_SAME_SEARCH))
        known, own = searched.get(next(near, math.nan)), replace(settings, tol=tol)
        limit = limit_of(varied(model, name, value), own, workspace, known)
        searched.update({} if known else {value: limit})
        return limit

    return limit_at


def _from_first(
    model: Model, name: str, scale: _Logarithmic, settings: Settings, limit_at: _Limits
) -> Found:
    """Find where the state ends at the model's own atom number."""
    tol, unit = _SHARE * settings.tol, unit_of(model, name)

    def text(x: float) -> str:
        bohr = f" = {scale.value(x) * BOHR_RADII_PER_NM:.6g} a0" * (unit == "nm")
        return f"{name} = {scale.value(x):.6g} {unit}{bohr}".strip()

    def sampled(tol: float, x: float) -> Sample[Limit]:
        logger.info("trying %s", text(x))
        try:
            there = varied(model, name, scale.value(x))
        except InputError as error:  # such as "auto" beside a negative scattering length
            raise NoStateError(f"at {text(x)}, {error}") from None
        with solving():
            limit = limit_at(scale.value(x), tol)
        if limit is None:
            cause = ", as no cubic attraction collapses a 1d gas" * (
                model.dim == 1 and bool(model.couplings)
            )
            if properties_of(there).convolutions:
                cause = ", as its energy has a lower bound"
            if model.has_potential and not cause:
                cause = " by collapse (a sweep shows where a trap spills)"
            raise NoStateError(f"at {text(x)} the state has no limit{cause}")
        y, slope = scale.measure(limit.atom_factor)
        bar = (limit.error or 0.0) * slope
        if abs(x) >= scale.reach and abs(y) > bar:
            raise OutOfReach(Sample(x, y, bar, 0.0, limit), NoStateError("the search ends"))
        return Sample(x, y, bar, _FIXED_MISS if limit.error is None else tol / 10, limit)

    def may_be_soft(x: float) -> bool:
        try:
            there = varied(model, name, scale.value(x))
        except InputError:
            return False
        return properties_of(there).is_complex() or there.varies or not is_convex(there)

    starts, guess, outward = scale.starts, -1.0, isinstance(scale, _Outward)
    while True:
        search = RootSearch(partial(sampled, tol), guess, lambda x: scale.reach / 2)
        if isinstance(scale, _Outward) and starts is scale.starts:
            _bracket(search, scale, may_be_soft, text)
        elif not search.start(starts):
            raise search.failures[starts[0]]
        try:
            if outward and (found := _extrapolated(search, scale, settings)):
                return found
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
