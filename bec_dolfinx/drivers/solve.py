"""One stationary state."""

import logging
import os
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.adaptivity.refinement.workspace import Workspace, working
from bec_dolfinx.adaptivity.stationary import stationary
from bec_dolfinx.drivers.restate import restated
from bec_dolfinx.errors import CollapseError, InputError
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.parallel import largest
from bec_dolfinx.physics.at_rest import at_rest
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.thermal_atoms import require_cold
from bec_dolfinx.physics.variation import found_from_mu, given_mu, mu_in_model, parameter_value
from bec_dolfinx.planning.settings import Settings, read_settings
from bec_dolfinx.results.build import require_tolerance, state_of
from bec_dolfinx.results.observables.laboratory import with_laboratory_values
from bec_dolfinx.results.state import State
from bec_dolfinx.results.text.state import winding_error

if TYPE_CHECKING:
    from bec_dolfinx.results.spectrum import Spectrum

logger = logging.getLogger(__name__)


def solve(
    model: Model | State,
    *,
    tol: float | None = None,
    mu: Any = None,
    mu_above_bottom: Any = None,
    excited: int | None = None,
    winding: int | Sequence[int] | None = None,
    odd: str | Sequence[str] | None = None,
    measure: Mapping[str, Any] | Sequence[str] | str | None = None,
    symmetry: str | None = None,
    box: float | Sequence[float] | None = None,
    walls: bool | None = None,
    periodic: bool | str | Sequence[str] | None = None,
    mesh: Any = None,
    degree: int | None = None,
    cells: int | Sequence[int] | None = None,
    refine: bool | None = None,
    guess: Any = None,
    starts: int | None = None,
    seed: int | None = None,
    method: str = "newton",
    backend: str | None = None,
    max_dofs: int | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    comm: Any = None,
) -> State:
    """Find a stationary state, by default the ground state, to a tolerance. Collective.

    Args:
        model: The condensate. A state in its place gives its model, its walls, cell or mesh, and
            the defaults of `tol`, `excited`, `winding`, `odd` and `guess`.
        tol: The error asked of mu and E, relative to the larger of the value's size and the
            kinetic energy; 1e-6 by default.
        mu: Fix the chemical potential, and find kappa or in laboratory units the atom number; the
            model's own is the first guess. In laboratory units it is such as "500Hz" or "20nK".
        mu_above_bottom: The same, counted from the potential's minimum in the gas's well.
        excited: In 1d, the number of nodes.
        winding: The winding number of a vortex on the trap's axis; in a mixture, each component's.
        odd: Find the lowest state that changes its sign along these axes, such as "x" or "xz".
        measure: Functions of position by name, such as {"imbalance": "sign(x)"}. The state's
            `measured` has their means over the atoms.
        symmetry: "spherical", "cylindrical", "radial", "mirror" or "none"; found if left out.
        box: A half-width or radius for each axis of the reduced domain; found if left out.
        walls: Make the box a hard wall.
        periodic: Make the box periodic: True for all axes, or some, such as "z" or ["x", "y"].
            `box` then has one value for each periodic axis.
        mesh: A gmsh or XDMF file, or a DOLFINx mesh, whose boundary is a hard wall.
        degree: The polynomial degree.
        cells: The cells along each axis. This fixes the mesh, and leaves no error estimate.
        refine: False to solve once on exactly `mesh`, at `degree`, with no error estimate.
        guess: A State, a saved state's path, an expression or a callable, to start from. A mixture
            takes a list too, with one for each component. In a search it is the first start.
        starts: How many starts the search makes, for a mixture, or a rotating or dipolar gas.
        seed: The seed of the random ones among them; the default is fixed.
        method: "newton" or "quasi-newton".
        backend: "assembled" or "matrix-free"; chosen if left out.
        max_dofs: The limit on unknowns.
        petsc_options: Options for PETSc's SNES, KSP and PC, without a prefix.
        comm: The MPI communicator; by default the mesh's, or else the world.

    Raises:
        InputError: If a value or a file is unusable.
        NoStateError: If the potential does not confine; CollapseError if the gas collapses.
        ConvergenceError: If the tolerance is not reached. Its `best` is the state so far.
    """
    options = {k: v for k, v in locals().items() if k not in ("model", "mu", "mu_above_bottom")}
    mu = given_mu(mu, mu_above_bottom)
    started = time.perf_counter()
    model, options = restated(model, options)
    settings = settings_for(model, options, needs_atoms=mu is None, thermal=True)
    finish = partial(finished, settings=settings, started=started)
    with working(settings) as workspace:
        if model.temperature is not None:
            from bec_dolfinx.drivers import thermal  # most solves do without

            thermal.require_equilibrium(model, settings, mu)
            return thermal.at_its_temperature(model, settings, workspace, started)
        return solved(model, mu, settings, workspace, finish)


def ground_state(model: Model | State, *, mu: Any = None, **options: Any) -> State:
    """The state of least energy, or an attractive gas's metastable one. See `solve`."""
    if isinstance(model, State):
        model, options = restated(model, {"excited": 0, "winding": 0, "odd": ""} | options)
    above = options.pop("mu_above_bottom", None)
    read_settings(model, options)  # names a misspelt option
    return solve(model, mu=mu, mu_above_bottom=above, **options)


def settings_for(
    model: Model,
    options: Mapping[str, Any],
    needs_atoms: bool = True,
    measures: bool = True,
    names: bool = True,
    thermal: bool = False,
) -> Settings:
    """The checked options, with a guess that names a saved state loaded.

    Args:
        names: Whether to warn of the parameters that neither they nor the model use.
        thermal: Whether the model may have a temperature.
    """
    if not thermal:
        require_cold(model)
    if options.get("measure") and not measures:
        raise InputError("only solve, sweep and evolve report a measure: leave measure out")
    if options.keys() & {"mu", "mu_above_bottom"}:
        raise InputError("only solve, modes and sweep can fix mu: give kappa or the atom number")
    settings = read_settings(model, options)
    if names:
        model.named.warn_of_unused([options.get(name) for name in ("box", "guess", "measure")])
    if needs_atoms and model._atoms_left_out:
        raise InputError("the atom number is missing: give --atoms (atoms in Python), such as 1e5")
    guess = settings.guess
    if isinstance(guess, os.PathLike) or (
        isinstance(guess, str)
        and (guess.lower().endswith((".h5", ".hdf5")) or os.path.isfile(guess))
    ):
        from bec_dolfinx.results.storage.loading import load

        settings = replace(settings, guess=load(guess, comm=settings.comm))
    if hasattr(settings.guess, "_run"):
        raise InputError("the guess is from a run, whose gas is in motion: give a stationary state")
    return settings


def solved[Result: (State, "Spectrum")](
    model: Model,
    mu: tuple[str, Any] | None,
    settings: Settings,
    workspace: Workspace,
    measure: Callable[[Outcome], Result],
) -> Result:
    """What `measure` makes of the model's state, or of the one with the user's mu. Collective."""
    if mu is None:
        return measure(stationary(model, settings, workspace))
    from bec_dolfinx.drivers.given_mu import at_mu  # slow to load

    found_from_mu(model)  # which refuses a model that has no one number to find
    wanted = mu_in_model(model, parameter_value(model, *mu))
    return at_mu(model, mu[0], wanted, settings, workspace, measure)


def finished(outcome: Outcome, settings: Settings, started: float) -> State:
    """The outcome as a State that meets its tolerance."""
    state = require_tolerance(outcome, state_of(outcome, settings, started))
    if settings.guess is not None and not state._odd:
        _warn_of_lost_nodes(state, settings.guess)
    return (
        _against_no_vortex(state, settings, started)
        if settings.winding and state.angular_momentum
        else state
    )


def _against_no_vortex(state: State, settings: Settings, started: float) -> State:
    """A vortex with the rate of rotation at which it has the energy of the state without it."""
    workspace, model = Workspace(state._field.comm), state.model
    harmonic = not model.has_potential and state.boundary not in ("walls", "mesh")
    weakest, omega = min((model.gamma or (0.0,))[:2]), properties_of(model).angular_velocity
    if harmonic and abs(omega) >= weakest > 0 and not workspace.comm.rank:
        logger.warning(
            "the frame turns at or past the trap's frequency, so the gas would fly apart if "
            "its winding could change"
        )
    still = replace(settings, winding=0, guess=None)
    if settings.walls or settings.cells:
        still = replace(still, symmetry=state.symmetry)
    try:
        ground = stationary(at_rest(model), still, workspace)
    except (CollapseError, InputError):  # there is no state without the vortex to compare with
        return state
    finally:
        workspace.close()
    rate = (state.energy - ground.solution.values["energy"]) / state.angular_momentum + omega
    error = state.error
    if error is not None and ground.refined is not None:
        both = error.energy + ground.refined.errors["energy"]
        both += abs(rate - omega) * winding_error(state._report())
        error = replace(error, critical_rotation=float(both / abs(state.angular_momentum)))
    seconds = largest(workspace.comm, time.perf_counter() - started)
    return with_laboratory_values(
        replace(state, critical_rotation=rate, error=error, seconds=seconds)
    )


def _warn_of_lost_nodes(state: State, guess: Any) -> None:
    """A guess with a node may be meant to pick an excited state. Collective."""
    if state._complex or state.excited or state.components or isinstance(guess, list | tuple):
        return
    points = np.random.default_rng(0).normal(state.centre, state.rms, (200, len(state.rms)))
    given = (
        guess.evaluate(points)
        if isinstance(guess, State)
        else Profile("guess", guess).unchecked(points.T)
    )
    values = np.ravel(np.real(given) * (not np.iscomplexobj(given)))
    if min(values.max(), -values.min()) > np.ptp(values) / 10 and state._field.comm.rank == 0:
        logger.warning(
            "a guess only starts the search for the lowest state, which has lost its nodes; to "
            "keep one, give odd, or in 1d excited"
        )
