"""Rough states of a gas at rest, from which its complex field is planned and started."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bec_dolfinx.adaptivity.checks.leaks import require_no_overflow
from bec_dolfinx.adaptivity.checks.verdicts import flies_apart
from bec_dolfinx.adaptivity.refinement.following import abort_if_unbound, task_for
from bec_dolfinx.adaptivity.refinement.loop import refine_roughly
from bec_dolfinx.adaptivity.refinement.tasks import Start
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.discretisation.field import amplitude
from bec_dolfinx.errors import InputError, NoStateError
from bec_dolfinx.parallel import raise_collectively
from bec_dolfinx.physics.at_rest import at_rest, in_lowered_potential
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.planning.cloud.extent import BoxRequirements
from bec_dolfinx.planning.complex_planner import ComplexPlanner, GasAtRest, complex_planner
from bec_dolfinx.planning.planner import Planner
from bec_dolfinx.planning.real_planner import real_planner
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.planning.starts.choice import first_guesses
from bec_dolfinx.planning.starts.guesses import FirstGuess
from bec_dolfinx.solvers.folds import Fold

# The first guesses at rest that are tried, and how many of their states then get a flow.
_GUESSES, _MOST_GASES = 5, 3
# States at rest are the same if their energies agree to this part of the kinetic energy.
_SAME = 1e-2
# The share that a component gets in any case, with which it can fill the others' vortices.
_TRACE = 0.03


def planner_from_rest(
    model: Model,
    settings: Settings,
    mesh: Any,
    workspace: Workspace,
    requirements: BoxRequirements,
) -> ComplexPlanner:
    """The planner of a complex field, for what `prepared` gives. Collective."""
    _check_options(model, settings, mesh)
    # A ball is solved along its radius, which the centrifugal potential would forbid.
    ball = settings.walls and model.dim == 3 and len(settings.box or ()) == 1
    resting = at_rest(model) if ball else in_lowered_potential(model)
    plain = replace(
        settings, guess=None, cells=None, refine=True, degree=None, max_dofs=None, seed=None
    )
    try:
        still = real_planner(resting, plain, mesh, workspace.comm, requirements)
        guesses = first_guesses(still, 1 if model._levels else _GUESSES)
        gases = [_gas_from(still, guess, workspace) for guess in guesses]
        for gas in gases:
            require_no_overflow(gas.plan, gas.mu)
    except NoStateError as error:
        raise flies_apart(model, error) from None
    gases = _in_internal_states(gases[0], still) if model._levels else _distinct(gases)
    return complex_planner(model, settings, still, gases)


def _check_options(model: Model, settings: Settings, mesh: Any) -> None:
    if any(settings.periodic[:2]) and properties_of(model).rotating_frame:
        raise InputError(
            "a frame that rotates about z does not repeat along x or y: make only z periodic"
        )
    if settings.symmetry not in (None, "none", "mirror" if model.dim == 3 else None):
        raise InputError(
            f"vortices break the {settings.symmetry} symmetry: leave it out, or give winding for "
            "one vortex on the axis"
        )
    if mesh is not None and mesh.topology.dim < (model.dim or 0):
        raise InputError(
            "a plane mesh in a 3d trap is an (r, z) section, which can hold a vortex only on its "
            "axis: give a 3d mesh, or winding"
        )


def _gas_from(planner: Planner, guess: FirstGuess, workspace: Workspace) -> GasAtRest:
    """Where a start leads on the first mesh, with no more atoms than it is sure to hold."""
    (plan, shapes), settings = planner.start(guess), planner.settings
    start = Start(shapes, guess.atom_factor)
    mesh_pair: Any = plan.mesh_pair
    until = plan.fold and Fold(plan.fold.sign)
    task = abort_if_unbound(plan, task_for(replace(plan, fold=until), settings, start))
    found, *_ = refine_roughly(
        workspace, plan.problem, mesh_pair, task, mesh_pair.limit, aim=math.inf
    )
    atom_factor = found.atom_factor
    if plan.fold and (plan.fold.sought or not found.has_energy):
        atom_factor = start.atom_factor
    energy = sum(found.energies.values())
    fields = found.components if plan.problem.complex else found.fields
    return GasAtRest(plan, fields, energy, found.mu, found.kinetic, found.interaction, atom_factor)


def _in_internal_states(gas: GasAtRest, planner: Planner) -> list[GasAtRest]:
    """A gas in its lowest internal states, and with its components alike."""
    from bec_dolfinx.planning.starts.internal_states import InternalStates  # slow to load

    states = raise_collectively(planner.comm, lambda: InternalStates(planner).lowest[:2])
    whole, found = amplitude(gas.fields), []
    for row in (*(each.amplitudes for each in states), np.ones(len(gas.fields))):
        shares = np.abs(row) ** 2 + _TRACE
        fields = tuple(whole.scaled(share**0.5) for share in shares / shares.sum())
        found.append(replace(gas, fields=fields, phases=tuple(np.exp(1j * np.angle(row + 1e-30j)))))
    return found


def _distinct(gases: list[GasAtRest]) -> list[GasAtRest]:
    """The lowest few; and for a mixture that separates, the same with its components mixed."""
    kept: list[GasAtRest] = []
    for gas in sorted(gases, key=lambda gas: gas.energy):
        if not kept or gas.energy > kept[-1].energy + _SAME * gas.kinetic:
            kept.append(gas)
    kept, model = kept[:_MOST_GASES], kept[0].plan.problem.model
    if model.components > 1 and len(gases) > 1:
        whole = amplitude(kept[0].fields)
        mixed = tuple(whole.scaled(model.shares[j] ** 0.5) for j in model.present)
        kept.append(replace(kept[0], fields=mixed))
    return kept
