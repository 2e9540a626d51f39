"""The coupling, or in laboratory units the atom number, that gives a state its mu."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from bec_dolfinx.adaptivity.branch import Branch
from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.adaptivity.refinement.workspace import Workspace, solving
from bec_dolfinx.adaptivity.stationary import stationary
from bec_dolfinx.digits import supported
from bec_dolfinx.errors import BecError, CollapseError, ConvergenceError, InputError, NoStateError
from bec_dolfinx.parallel import quietly
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.variation import coupling_per, found_from_mu, value_of, varied
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.results.observables.laboratory import with_laboratory_values
from bec_dolfinx.results.observables.trap import bottoms_of
from bec_dolfinx.results.spectrum import Spectrum
from bec_dolfinx.results.state import State
from bec_dolfinx.solvers.root_search import OutOfReach, RootSearch, Sample

logger = logging.getLogger(__name__)

# Each solve gets this part of the tolerance; the rest is for the error of the parameter.
_SHARE = 0.2
# The relative miss in mu on a fixed mesh, whose solves are run nearly to rounding.
_FIXED_MISS = 1e-10
# A step multiplies the coupling by no more than this, since a far larger gas is slow to solve.
_GROWTH = 30.0
# The sizes of the coupling at which a first state is sought.
_SIZES = [10.0**power for power in sorted(range(-4, 9), key=abs)]


def at_mu[Result: (State, Spectrum)](
    model: Model,
    name: str,
    mu: float,
    settings: Settings,
    workspace: Workspace,
    measure: Callable[[Outcome], Result],
) -> Result:
    """What `measure` makes of the state with this mu, with its errors widened. Collective.

    Args:
        model: Its coupling or atom number is the first guess.
        name, mu: One of `MUS`, and its value in the model's unit.
    """
    if model.gravity and name == "mu" and workspace.comm.rank == 0:
        _warn_of_sag(model)
    if name != "mu" and mu <= 0:
        raise InputError(f"{name} is not positive: give a height above the potential's minimum")
    root, other, part = _search(model, name, mu, settings, workspace)
    mu += _zero_of(name, root.result)

    def measured(outcome: Outcome) -> tuple[Any, ConvergenceError | None]:
        try:
            return measure(outcome), None
        except ConvergenceError as error:
            return error.best, error

    result, failure = measured(root.result)
    with quietly():  # the neighbour would repeat each warning
        neighbour, other_failure = measured(other.result) if root.result.refined else (result, None)
    if result is None or type(result) is not type(neighbour):
        raise ConvergenceError(str(failure or other_failure))
    widen: Any = _state if isinstance(result, State) else _spectrum
    narrow, result = result, widen(result, neighbour, part, mu)
    if found_from_mu(model) == "coupling_factor":
        result = _with_factor(result, root.x, part * abs(root.x - other.x))
    state: State = getattr(result, "state", result)
    if failure:
        raise ConvergenceError(str(failure), best=result)
    allowed = settings.tol * root.result.solution.scales["energy"]
    if state.error and state.error.energy > allowed:
        raise ConvergenceError(
            f"tol = {settings.tol:g} was not reached for E, which changes fast with mu here",
            best=result,
        )
    # Each mode had met half of its tolerance, which is never under tol times its size.
    for before, mode in zip(
        *(getattr(each, "modes", ()) for each in (narrow, result)), strict=True
    ):
        if mode.error and mode.error > max(
            2 * before.error, settings.tol * abs(complex(mode.omega, mode.growth))
        ):
            raise ConvergenceError(
                f"tol = {settings.tol:g} was not reached for modes that change fast with mu",
                best=result,
            )
    return result


def _warn_of_sag(model: Model) -> None:
    assert model.lab is not None
    sag = ""
    if model.gamma and model.gamma[2] and not model.has_potential:
        drop = (model.gravity / model.gamma[2]) ** 2 / 2 * model.lab.energy_unit_nk
        sag = f", which lies {drop:.6g} nK above the trap's bottom"
    logger.warning(
        "with gravity, mu counts from the potential's zero before it sags%s; for a mu above the "
        "bottom, give --mu-above-bottom",
        sag,
    )


def _zero_of(kind: str, outcome: Outcome) -> float:
    """The energy from which one of `MUS` counts. Collective."""
    return 0.0 if kind == "mu" else min(each.value for each in bottoms_of(outcome))


def _search(
    model: Model, kind: str, mu: float, settings: Settings, workspace: Workspace
) -> tuple[Sample[Outcome], Sample[Outcome], float]:
    name, lab, branch = found_from_mu(model), model.lab, Branch(workspace)
    if (slope := coupling_per(model, name)) == 0:
        raise NoStateError("with a scattering length of 0, mu does not fix the atom number")
    # The value of the parameter at which the coupling is about 1.
    unit, tol = 1 / abs(slope), _SHARE * settings.tol

    def solved(x: float) -> Sample[Outcome]:
        nonlocal tol
        logger.info("trying %s = %.10g", name, x)
        with solving():
            there, own = varied(model, name, x), replace(settings, tol=tol)
            outcome = (
                stationary(there, own, workspace)
                if model.couplings
                else branch.solve(x, there, own)
            )
        solution, refined = outcome.solution, outcome.refined
        y = float(solution.mu) - _zero_of(kind, outcome)
        if refined is None:
            return Sample(x, y, 0.0, _FIXED_MISS * solution.scales["mu"], outcome)
        if not math.isfinite(error := refined.errors["mu"]):
            raise ConvergenceError(f"mu has no error bar: {refined.shortfall}")
        # E inherits the error of mu, though it may be the smaller of the two.
        needed = _SHARE * settings.tol * min(solution.scales["mu"], solution.scales["energy"])
        before, tol = tol, needed / solution.scales["mu"]
        if tol < 0.9 * before and max(needed, abs(y - mu)) < error:
            return solved(x)
        return Sample(x, y, float(error), needed / 10, outcome)

    def end_from(error: BecError) -> tuple[float | None, bool]:
        exact = isinstance(error, CollapseError) and model.cubic
        return getattr(error, f"{name}_critical", None), exact

    first = unit if model._atoms_left_out else value_of(model, name)
    search = RootSearch(solved, slope, lambda x: _GROWTH * max(abs(x), unit), end_from)
    others = [unit * sign * size for size in _SIZES for sign in ((1,) if lab else (-1, 1))]
    if not search.start([first, *[0.0] * (lab is None), *others]):
        raise NoStateError(
            f"no value of {name} from {min(others):.3g} to {max(others):.3g} was found to give a "
            f"state: at {first:.6g}, {search.failures[first]}"
        )
    if lab:
        side = "raise" if search.samples[0].y > mu else "lower"
        search.failures[0.0] = NoStateError(
            f"lies the ideal gas, and this scattering length can only {side} its mu"
        )
    # mu is about proportional to a power of a large coupling.
    known = search.samples[0]
    search.slope *= known.result.solution.own_energy * unit / max(abs(known.x), 10 * unit) / 8
    try:
        return search.find(mu)
    except OutOfReach as end:
        raise _unreached(model, kind, mu, end, fixed_mesh=settings.fixed) from None


def _unreached(model: Model, name: str, mu: float, end: OutOfReach, fixed_mesh: bool) -> BecError:
    size, unit = (model.lab.energy_unit_hz, " Hz") if model.lab else (1.0, "")
    nearest, cause = end.nearest, end.cause
    reached = supported(nearest.y * size, max(nearest.error, 1e-5 * abs(nearest.y)) * size)
    asked = f"{name} = {mu * size:.10g}{unit}"
    why = f"the nearest found is {reached}{unit}, at {found_from_mu(model)} = {nearest.x:.6g}; "
    beyond = "the gas collapses" if isinstance(cause, CollapseError) else cause
    why += f"just beyond that {beyond}" if cause else "there mu jumps, as the state changes"
    if isinstance(cause, NoStateError):
        verdict = CollapseError if isinstance(cause, CollapseError) else NoStateError
        return verdict(f"no state has {asked}: {why}", cause.kappa_critical, cause.atoms_critical)
    if cause is None and not fixed_mesh:
        return NoStateError(f"no state has {asked}: {why}")
    kind = InputError if isinstance(cause, InputError) else ConvergenceError
    return kind(f"{asked} was not reached: {why}")


def _state(state: State, other: State, part: float, mu: float) -> State:
    """The state at `mu`, where the true one is up to `part` of the way to the other."""
    lab, units, error = state.lab, state.model.lab, state.error
    if error is None or other.error is None:
        return with_laboratory_values(replace(state, mu=mu))
    bars: dict[str, Any] = {"mu": error.mu + abs(state.mu - mu)}
    for name in ("energy", "phi0", "critical_rotation", "rms", "centre", "contrast"):
        four = [getattr(each, name) for each in (state, other, error, other.error)]
        if None not in four:
            several = isinstance(four[0], tuple)
            bars[name] = (
                tuple(_wider(part, *each) for each in zip(*four, strict=True))
                if several
                else _wider(part, *four)
            )
    if error.measured and other.error.measured:
        rows = (state.measured, other.measured, error.measured, other.error.measured)
        bars["measured"] = {name: _wider(part, *(row[name] for row in rows)) for name in rows[0]}
    moved = sum(abs(value - other.energies[name]) for name, value in state.energies.items())
    bars["parts"] = _wider(part, 0.0, moved, error.parts, other.error.parts)
    if isinstance(state.model.kappa, float) and not state.components:
        bars["kappa"] = part * abs(state.model.kappa - value_of(other.model, "kappa"))
    if lab and other.lab and units:
        bars["atoms"] = part * abs(units.atoms - other.lab["atoms"])
        peaks = (each["peak_density_cm3"] / units.density_unit_cm3 for each in (lab, other.lab))
        bars["peak_density"] = _wider(part, *peaks, error.peak_density, other.error.peak_density)
    further = dict(state.further)
    if state.components:
        pairs = zip(further["components"], other.further["components"], strict=True)
        further["components"] = [_component(*pair, part, mu, bars["mu"]) for pair in pairs]
    state = replace(
        state, mu=mu, error=replace(error, **bars), seconds=other.seconds, further=further
    )
    return with_laboratory_values(state)


def _component(own: Any, other: Any, part: float, mu: float, bar: float) -> dict[str, Any]:
    if not (own["error"] and other["error"]):
        return dict(own)
    bars = {}
    for name, error in own["error"].items():
        # The peak has no value of its own here, and changes no faster than the volume does.
        moved = (
            np.subtract(own[name], other[name])
            if name in own
            else 3 * max(np.abs(np.divide(own["rms"], other["rms"]) - 1)) / math.prod(own["rms"])
        )
        bars[name] = (error + part * (np.abs(moved) + error + other["error"][name])).tolist()
    return dict(own) | {"mu": mu, "error": bars | {"mu": bar}}


def _with_factor(result: Any, factor: float, error: float) -> Any:
    """A state or a spectrum, with the factor on the couplings that mu has found."""
    if isinstance(result, Spectrum):
        return replace(result, state=_with_factor(result.state, factor, error))
    bars = result.error and replace(result.error, coupling_factor=error)
    return replace(result, further=result.further | {"coupling_factor": factor}, error=bars)


def _spectrum(spectrum: Spectrum, other: Spectrum, part: float, mu: float) -> Spectrum:
    state = _state(spectrum.state, other.state, part, mu)

    @cache  # a mode that is in both lists must stay one
    def widened(mode: Any) -> Any:
        def gap(twin: Any) -> float:
            return max(abs(twin.omega - mode.omega), abs(twin.growth - mode.growth))

        twins = [each for each in (*other.modes, *other.unstable) if each.sector == mode.sector]
        # The last mode may have changed places with one of another sector.
        twin = min(twins or other.modes, key=gap, default=mode)
        error = mode.error and _wider(part, 0.0, gap(twin), mode.error, twin.error)
        return replace(mode, error=error, _state=state)

    modes, unstable = (tuple(map(widened, each)) for each in (spectrum.modes, spectrum.unstable))
    return replace(spectrum, state=state, modes=modes, unstable=unstable, seconds=other.seconds)


def _wider(part: float, *numbers: Any) -> float:
    value, other, error, other_error = numbers
    return float(error + part * (abs(value - other) + error + other_error))
