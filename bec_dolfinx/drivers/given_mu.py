"""The coupling, or in laboratory units the atom number, that gives a state its mu."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.drivers.mu_search import roots, zero_of
from bec_dolfinx.errors import ConvergenceError, InputError
from bec_dolfinx.parallel import quietly
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.variation import found_from_mu, value_of
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.results.observables.laboratory import with_laboratory_values
from bec_dolfinx.results.spectrum import Spectrum
from bec_dolfinx.results.state import State
from bec_dolfinx.solvers.root_search import Sample

logger = logging.getLogger(__name__)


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
    for found in roots(model, name, mu, settings, workspace):
        target = mu + zero_of(name, found[0].result)
        result, missed = _widened(model, target, settings.tol, measure, *found)
        if not missed:
            return result
    raise ConvergenceError(f"tol = {settings.tol:g} was not reached for {missed}", best=result)


def _widened[Result: (State, Spectrum)](
    model: Model,
    mu: float,
    tol: float,
    measure: Callable[[Outcome], Result],
    root: Sample[Outcome],
    other: Sample[Outcome],
    part: float,
) -> tuple[Result, str]:
    """The result at the root, and what in it misses the tolerance."""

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
    allowed = tol * root.result.solution.scales["energy"]
    if state.error and state.error.energy > allowed:
        return result, "E, which changes fast with mu here"
    # Each mode had met half of its tolerance, which is never under tol times its size.
    for before, mode in zip(
        *(getattr(each, "modes", ()) for each in (narrow, result)), strict=True
    ):
        if mode.error and mode.error > max(
            2 * before.error, tol * abs(complex(mode.omega, mode.growth))
        ):
            return result, "modes that change fast with mu"
    return result, ""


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


def _state(state: State, other: State, part: float, mu: float) -> State:
    """The state at `mu`, where the true one is up to `part` of the way to the other."""
    lab, units, error = state.lab, state.model.lab, state.error
    if error is None or other.error is None:
        return with_laboratory_values(replace(state, mu=mu))
    bars: dict[str, Any] = {"mu": error.mu + abs(state.mu - mu)}
    for name in (
        "energy",
        "phi0",
        "critical_rotation",
        "rms",
        "centre",
        "contrast",
        "magnetisation",
    ):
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
        further["components"] = [_component(*pair, part) for pair in pairs]
        for each in further["components"] if len(state.model._constraints) == 1 else ():
            if each["error"]:
                each["mu"], each["error"]["mu"] = mu, bars["mu"]
    state = replace(
        state, mu=mu, error=replace(error, **bars), seconds=other.seconds, further=further
    )
    return with_laboratory_values(state)


def _component(own: Any, other: Any, part: float) -> dict[str, Any]:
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
    return dict(own) | {"error": bars}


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
