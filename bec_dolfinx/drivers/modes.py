"""The Bogoliubov spectrum of a state."""

import math
import time
from dataclasses import replace
from typing import Any

from bec_dolfinx.adaptivity.checks.wells import require_wells_in_box, wider_level
from bec_dolfinx.adaptivity.modes import Excitation, Excitations, modes_task, with_coarse_start
from bec_dolfinx.adaptivity.refinement.following import Outcome, solve_to_tolerance, task_for
from bec_dolfinx.adaptivity.refinement.tasks import start_from
from bec_dolfinx.adaptivity.refinement.workspace import Workspace, working
from bec_dolfinx.adaptivity.stationary import stationary
from bec_dolfinx.digits import with_error
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.drivers.restate import restated
from bec_dolfinx.drivers.solve import finished, settings_for, solved
from bec_dolfinx.errors import ConvergenceError, InputError
from bec_dolfinx.inputs import checks
from bec_dolfinx.parallel import largest
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.variation import given_mu
from bec_dolfinx.physics.winding import leading
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.results.spectrum import Mode, Spectrum
from bec_dolfinx.results.state import State
from bec_dolfinx.runtime import require_slepc
from bec_dolfinx.solvers.bogoliubov.sectors import Sector, is_swirling

DEFAULT_COUNT = 6
# Each mode's fields are kept, and the dense work grows as the cube of their number.
MOST_MODES = 200
# The box holds waves up to this part of the way from mu to the potential's level far away.
_BOUND = 0.98
# Modes are listed up to this part, so that the box is sure to hold each of them.
_LISTED = 0.97


def modes(
    about: Model | State,
    *,
    angular: int | None = None,
    count: int = DEFAULT_COUNT,
    mu: Any = None,
    mu_above_bottom: Any = None,
    **options: Any,
) -> Spectrum:
    """The lowest Bogoliubov modes, to a tolerance, and whether the state is stable. Collective.

    Args:
        about: A state, or a model whose state is found first.
        angular: Only this l (spherical) or m (radial, cylindrical); by default all sectors.
        count: How many modes; one that the symmetry repeats counts once.
        mu, mu_above_bottom: As for `solve`.
        **options: As for `solve`. `tol` is relative to each frequency.

    Raises:
        ConvergenceError: If the tolerance is not reached. Its `best` is the spectrum so far.
    """
    started = time.perf_counter()
    require_slepc()
    mu = given_mu(mu, mu_above_bottom)
    count = checks.whole("count", count, 1, MOST_MODES)
    angular = None if angular is None else checks.whole("angular", angular, -1000, 1000)
    model, options = restated(about, options, same_state=True)
    settings = settings_for(model, options, needs_atoms=mu is None, measures=False)
    with working(settings) as workspace:

        def measure(outcome: Outcome) -> Spectrum:
            state = finished(outcome, settings, started)
            own = settings if mu is None else at_given_mu(settings)
            return spectrum_of(state, outcome, own, workspace, angular, count, started)

        return solved(model, mu, settings, workspace, measure)


def at_given_mu(settings: Settings) -> Settings:
    """The settings for modes, which leave half of the tolerance to the error of the coupling."""
    return replace(settings, tol=settings.tol / 2)


def spectrum_of(
    state: State,
    outcome: Outcome,
    settings: Settings,
    workspace: Workspace,
    angular: int | None,
    count: int,
    started: float,
) -> Spectrum:
    """Refine a solved state further, until its modes meet the tolerance too."""
    _require_modes(state, outcome.plan.problem, settings)
    leaks = outcome.plan.extensions
    if any(each and each.mu < each.barrier.highest_mu for each in leaks):
        # The modes need all of the well's depth.
        outcome = stationary(state.model, settings, workspace, at_escape_energy=True)
    result = _with_modes(outcome, settings, workspace, angular, count)
    if (level := _level_to_hold(result, settings, count)) is not None:
        again = replace(settings, guess=state, starts=1)
        outcome = stationary(state.model, again, workspace, level, at_escape_energy=True)
        if not (leaks or state.components or level == math.inf):
            state = finished(outcome, settings, started)
        result = _with_modes(outcome, settings, workspace, angular, count)
    seconds = largest(workspace.comm, time.perf_counter() - started)
    spectrum = _spectrum(state, result, angular, count, seconds)
    if cause := result.refined and result.refined.missed(settings.tol):
        best = ", ".join(with_error(each.omega, each.error) for each in spectrum.modes)
        raise ConvergenceError(
            f"tol = {settings.tol:g} was not reached for the modes: {cause}. "
            f"The best estimates are {best}",
            best=spectrum,
        )
    if state._odd or settings.excited:
        _require_instability(spectrum, angular)
    return spectrum


def _require_modes(state: State, problem: Problem, settings: Settings) -> None:
    """Refuse a state whose modes are not defined here."""
    properties = properties_of(state.model)
    if name := problem.gradient_term:
        raise InputError(
            f"the term {name} mixes the field with its gradient, and modes need local terms: "
            "leave it out"
        )
    properties.require_modes()
    if settings.winding and properties.flowing:
        raise InputError(
            "for a vortex with a given winding, the rotation only lowers each frequency by m "
            f"times its rate: leave {properties.flowing[0].name} out, or leave winding out for "
            "the modes of the lowest state"
        )
    if settings.winding and (term := properties.nonlocal_term):
        raise InputError(
            f"the modes of a vortex need a sparse matrix, and {term.noun} have none: give rotation "
            "in place of winding, for a vortex that is a minimum"
        )
    if settings.odd and (term := properties.nonlocal_term):
        raise InputError(
            f"an odd state is no minimum, so its modes need a sparse matrix, and {term.noun} have "
            "none: watch it with evolve"
        )
    if settings.odd and len(state.axes) == 3:
        raise InputError(
            "an odd state is no minimum, so its modes need a sparse factorisation, which is too "
            "large on three axes: give a trap that is round about the odd axis"
        )


def _with_modes(
    outcome: Outcome, settings: Settings, workspace: Workspace, angular: int | None, count: int
) -> Outcome:
    """The outcome, refined until the `Excitations` in its solution meet the tolerance."""
    plan, first, order = outcome.plan, outcome.finest, _order(outcome.plan.problem, angular)
    minimiser = not (settings.excited or settings.winding or settings.odd)
    state_task = task_for(plan, settings, start_from(first))
    task = modes_task(state_task, first, order, count, _LISTED * outcome.continuum, minimiser)
    # On three axes the modes are iterated, so that rough ones are far cheaper than exact ones.
    iterated = len(plan.problem.symmetry.axes) == 3
    if iterated and outcome.refined and (cheaper := outcome.refined.mesh_pair.at_a_lower_degree()):
        task = with_coarse_start(workspace.system(cheaper, plan.problem, check=True), task)
    with settings.petsc_options.applied():
        result = solve_to_tolerance(
            plan, outcome.mesh_pair, task, settings, workspace, warm=not iterated
        )
    result = replace(result, escape_levels=outcome.escape_levels)
    require_wells_in_box(result, settings, _highest_wave(result, count))
    return result


def _order(problem: Problem, angular: int | None) -> int | None:
    """The m or l to solve for, since a vortex is solved with a positive winding."""
    if angular is None:
        return None
    if (power := problem.symmetry.axes[0].power) == 0:
        raise InputError(
            f"angular needs a spherical, radial or cylindrical state, and this one's symmetry "
            f"is {problem.symmetry.name}: leave angular out"
        )
    if angular < 0 and power == 2:
        raise InputError(f"angular = {angular} is negative, and l cannot be: give 0 or more")
    return _handedness(problem) * angular if is_swirling(problem) else abs(angular)


def _handedness(problem: Problem) -> int:
    """The mirror image of a vortex has its modes at -m."""
    return -1 if leading(problem.winding) < 0 else 1


def _highest_wave(result: Outcome, count: int) -> float:
    """The energy of the highest mode that is asked for, or of the last that could be bound."""
    chosen = result.solution.extra.chosen
    above = max(each.omega for each in chosen) if len(chosen) >= count else result.continuum
    return float(result.solution.mu + above)


def _level_to_hold(result: Outcome, settings: Settings, count: int) -> float | None:
    """The energy of a wave that a wider box must hold, if this one may have missed modes."""
    extent, mu, highest = result.plan.extent, result.solution.mu, _highest_wave(result, count)
    if extent.free and len(result.solution.extra.chosen) < count and not settings.box:
        return math.inf  # a weakly bound mode reaches far, and a small box would raise it
    if (wider := wider_level(result, settings, highest)) is None:
        return None
    # Modes as low may lie outside this box, in a part that may have less symmetry.
    far = extent.potential_scan.far if extent.potential_scan else highest
    return min(wider, mu + _BOUND * (far - mu))


def _spectrum(
    state: State, result: Outcome, angular: int | None, count: int, seconds: float
) -> Spectrum:
    problem, errors = result.plan.problem, result.refined and result.refined.errors
    symmetry, swirling = problem.symmetry, is_swirling(problem)
    found: Excitations = result.solution.extra

    def shown(sector: Sector) -> Sector:
        return sector.with_angular(
            _handedness(problem) * sector.orders[0] if angular is None else angular
        )

    def mode(excitation: Excitation) -> Mode:
        sector, key = shown(excitation.sector), excitation.key
        return Mode(
            omega=float(excitation.omega),
            growth=float(excitation.growth),
            error=float(max(errors[key], errors[f"{key} growth"])) if errors else None,
            sector=sector.label(symmetry, swirling),
            angular=sector.orders[0] if symmetry.axes[0].power else None,
            degeneracy=excitation.sector.degeneracy(symmetry, swirling),
            spin=excitation.spin if state.components else None,
            _state=state,
            _parities=excitation.sector.components(problem)[0].orders,
            _fields=excitation.fields,
        )

    listed = [mode(excitation) for excitation in found.chosen]
    examined = sorted(map(shown, found.found), key=lambda s: (abs(s.orders[0]), s.orders))
    return Spectrum(
        state,
        tuple(sorted(listed[:count], key=lambda each: each.omega)),
        tuple(each for each in listed if each.growth > 0 or each.omega < -(each.error or 0)),
        tuple(sector.label(symmetry, swirling) for sector in examined),
        seconds,
        result.continuum if result.continuum < math.inf else None,
    )


def _require_instability(spectrum: Spectrum, angular: int | None) -> None:
    """A real state with a node is never a minimum, so a verdict of stable has missed a mode."""
    if spectrum.stable and angular is None:
        raise ConvergenceError(
            "a state with a node has a mode of negative energy or one that grows, but here that "
            "is too slow to tell from zero; the other modes hold",
            best=spectrum,
        )
