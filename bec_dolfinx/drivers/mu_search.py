"""The search for the coupling or the atom number at which a state has a given mu."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from bec_dolfinx.adaptivity.branch import Branch, on_same_mesh
from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.adaptivity.refinement.workspace import Workspace, solving
from bec_dolfinx.adaptivity.stationary import stationary
from bec_dolfinx.digits import supported
from bec_dolfinx.errors import BecError, CollapseError, ConvergenceError, InputError, NoStateError
from bec_dolfinx.parallel import raise_collectively
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.variation import coupling_per, found_from_mu, value_of, varied
from bec_dolfinx.planning.plan import with_dimension
from bec_dolfinx.planning.potential.sampling import lone_atom_potential, scan
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.results.observables.trap import bottoms_of
from bec_dolfinx.solvers.root_search import OutOfReach, RootSearch, Sample

logger = logging.getLogger(__name__)

# The tolerance of the solves that come near the root. Relative to the gas's own energy, it is also
# how far mu may move before the mesh is checked again.
_ROUGH = 1e-3
# The parts of the tolerance with which the root is solved for, until its errors are small enough.
_SHARES = (1.0, 0.3)
# The slope is taken over this many errors, and has this margin for its curvature.
_BASELINE, _SAFETY = 40.0, 1.1
# The relative miss in mu on a fixed mesh, whose solves are run nearly to rounding.
_FIXED_MISS = 1e-10
# A step multiplies the coupling by no more than this, since a far larger gas is slow to solve.
_GROWTH = 30.0
# The sizes of the coupling at which a first state is sought.
_SIZES = [10.0**power for power in sorted(range(-4, 9), key=abs)]

# As from `RootSearch.find`.
Root = tuple[Sample[Outcome], Sample[Outcome], float]


def zero_of(kind: str, outcome: Outcome) -> float:
    """The energy from which one of `MUS` counts. Collective."""
    return 0.0 if kind == "mu" else min(each.value for each in bottoms_of(outcome))


def roots(
    model: Model, kind: str, mu: float, settings: Settings, workspace: Workspace
) -> Iterator[Root]:
    """The root, ever more accurately. Collective."""
    name, branch = found_from_mu(model), Branch(workspace)

    def solved(tol: float, x: float) -> Sample[Outcome]:
        logger.info("trying %s = %.10g", name, x)
        with solving():
            there, own = varied(model, name, x), replace(settings, tol=tol)
            outcome = (
                stationary(there, own, workspace)
                if model.components > 1
                else branch.solve(x, there, own)
            )
        solution, refined = outcome.solution, outcome.refined
        y = float(solution.mu) - zero_of(kind, outcome)
        if refined is None:
            return Sample(x, y, 0.0, _FIXED_MISS * solution.scales["mu"], outcome)
        if not math.isfinite(error := refined.errors["mu"]):
            raise ConvergenceError(f"mu has no error bar: {refined.shortfall}")
        return Sample(x, y, float(error), tol * abs(solution.own_energy) / 10, outcome)

    def beside(base: Sample[Outcome], x: float) -> Sample[Outcome]:
        with solving():
            outcome = on_same_mesh(base.result, varied(model, name, x), settings, workspace)
        y = base.y + float(outcome.solution.mu - base.result.solution.mu)
        return Sample(x, y, 0.0, base.error / 20, outcome)  # whose errors are nearly the base's

    rough = partial(solved, settings.tol if settings.fixed else max(_ROUGH, settings.tol))
    guess = raise_collectively(workspace.comm, lambda: _filling(model, kind, mu, settings))
    search = _begun(model, name, mu, rough, guess)
    try:
        if not settings.fixed:
            _require_room(search, mu)
            root = search.reach(mu)
            others = (s for s in search.samples if abs(s.y - root.y) > 2 * (s.error + root.error))
            if other := min(others, key=lambda each: abs(each.y - mu), default=None):
                search.slope = (other.y - root.y) / (other.x - root.x)
            for share in _SHARES:
                x = root.x + (mu - root.y) / search.slope * bool(other)
                with suppress(NoStateError, ConvergenceError, OutOfReach):
                    base = solved(share * settings.tol, x)
                    yield (found := _on_one_mesh(base, partial(beside, base), search.slope, mu))
                    root = found[0]
            # Near a fold or a barrier's top each value needs its own mesh. E inherits the error of
            # mu, though it may be the smaller of the two.
            scales = root.result.solution.scales
            tol = 0.1 * settings.tol * min(1, scales["energy"] / scales["mu"])
            xs = [each.x for each in sorted(search.samples, key=lambda each: abs(each.y - mu))]
            search.function, search.samples = partial(solved, tol), []
            if not search.start(xs):
                raise OutOfReach(root, search.failures[xs[0]])
        yield search.find(mu)
    except OutOfReach as end:
        raise _unreached(model, kind, mu, end, fixed_mesh=settings.fixed) from None


def _begun(
    model: Model, name: str, mu: float, solved: Callable[[float], Sample[Outcome]], guess: float
) -> RootSearch[Outcome]:
    """A search that has a first sample, given a guess at the coupling or else 0."""
    if (slope := coupling_per(model, name)) == 0:
        raise NoStateError("with a scattering length of 0, mu does not fix the atom number")
    # The value of the parameter at which the coupling is about 1.
    unit, lab = 1 / abs(slope), model.lab

    def end_from(error: BecError) -> tuple[float | None, bool]:
        exact = isinstance(error, CollapseError) and model.cubic
        return getattr(error, f"{name}_critical", None), exact

    first = unit if model._atoms_left_out else value_of(model, name)
    search = RootSearch(solved, slope, lambda x: _GROWTH * max(abs(x), unit), end_from)
    others = [unit * sign * size for size in _SIZES for sign in ((1,) if lab else (-1, 1))]
    guesses = [guess * unit] * (slope > 0 and guess > 0 and first in (0, unit))
    if not search.start([*guesses, first, *[0.0] * (lab is None), *others]):
        raise NoStateError(
            f"no value of {name} from {min(others):.3g} to {max(others):.3g} was found to give a "
            f"state: at {first:.6g}, {search.failures[first]}"
        )
    known = search.samples[0]
    if lab:
        search.failures[0.0] = NoStateError(
            "lies the ideal gas, and this scattering length can only "
            f"{'raise' if slope > 0 else 'lower'} its mu"
        )
    solution = known.result.solution
    # By Hellmann and Feynman for a weak coupling; mu goes as a power of a strong one.
    if model.cubic and known.x and solution.interaction * known.x * slope > 0:
        search.slope = 1.5 * solution.interaction / known.x
    else:
        search.slope *= solution.own_energy * unit / max(abs(known.x), 10 * unit) / 8
    return search


def _require_room(search: RootSearch[Outcome], mu: float) -> None:
    """Spare the slow solves near a barrier's top, if mu lies above that."""
    while any(extensions := (last := search.samples[-1]).result.plan.extensions):
        room = max(each.barrier.highest_mu for each in extensions if each) - last.result.solution.mu
        if mu < last.y + room or last.result.plan.extent.attractive or len(extensions) > 1:
            return
        if error := search.attempt(last.x + search.longest(last.x)):
            raise OutOfReach(last, error)


def _filling(model: Model, kind: str, mu: float, settings: Settings) -> float:
    """Thomas and Fermi's coupling, in the least box around the origin that holds it; else 0."""
    if model.couplings or not model.cubic or settings.box or settings.mesh is not None:
        return 0.0
    model = with_dimension(model, settings)
    potential, dim = lone_atom_potential(model), model.dim or 3
    for radius in 2.0 ** np.arange(-2, 11):
        points, values = scan(potential, np.tile([-radius, radius], (dim, 1)), 33)
        level = mu + (values.min() if kind != "mu" else 0)
        filled = points[:, values.ravel() < level]
        if filled.size and np.isfinite(level) and np.abs(filled).max() < radius:
            bounds = np.column_stack([filled.min(axis=1), filled.max(axis=1)])
            bounds += radius / 16 * np.array([-1, 1])
            depths = np.maximum(level - scan(potential, bounds, 33)[1], 0)
            return float(np.nan_to_num(depths.sum() * np.prod(np.diff(bounds) / 32), posinf=0))
    return 0.0


def _on_one_mesh(
    base: Sample[Outcome], beside: Callable[[float], Sample[Outcome]], slope: float, mu: float
) -> Root:
    """The root and its neighbour on the mesh of a sample near them."""
    refined, reach = base.result.refined, _ROUGH * abs(base.result.solution.own_energy)
    if not refined or refined.steeper_extension or abs(base.y - mu) > max(reach, 4 * base.error):
        raise OutOfReach(base, None)
    search = RootSearch(beside, slope, lambda _: math.inf)
    search.samples.append(replace(base, error=0.0, enough=base.error / 20))
    step = math.copysign(_BASELINE * base.error, base.y - mu)
    root = search.reach(mu)
    serves = 0.25 < (base.y - mu) / step < 10
    other = base if serves else search.reach(mu + step, abs(step) * 0.7)
    if search.failures:
        raise OutOfReach(base, None)
    assert root.result.refined is not None
    error = abs(root.y - mu) + root.result.refined.errors["mu"]
    return root, other, _SAFETY * error / abs(other.y - root.y)


def _unreached(model: Model, name: str, mu: float, end: OutOfReach, fixed_mesh: bool) -> BecError:
    size, unit = (model.lab.energy_unit_hz, " Hz") if model.lab else (1.0, "")
    nearest, cause = end.nearest, end.cause
    reached = supported(nearest.y * size, max(nearest.error, 1e-5 * abs(nearest.y)) * size)
    asked = f"{name} = {mu * size:.10g}{unit}"
    asked += f" ({mu * model.lab.energy_unit_nk:.6g} nK)" if model.lab else ""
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
