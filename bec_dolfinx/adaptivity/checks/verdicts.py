"""The reasons that a gas with attraction has no state."""

import math

from mpi4py import MPI

import numpy as np

from bec_dolfinx.adaptivity.refinement.estimate import Refined
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution
from bec_dolfinx.adaptivity.refinement.townes import TOWNES_TOL, townes_limit
from bec_dolfinx.digits import supported
from bec_dolfinx.discretisation.problem import gradient_term
from bec_dolfinx.errors import BecError, CollapseError, ConvergenceError, InputError, NoStateError
from bec_dolfinx.parallel import on_root
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.winding import Winding, leading
from bec_dolfinx.planning.cloud.extent import NotBound
from bec_dolfinx.planning.plan import Plan
from bec_dolfinx.planning.potential.scan import NotConfining, NoWell
from bec_dolfinx.planning.settings import Settings

# A hill on the axis lower than this part of the zero-point energy is rounding.
_LEVEL = 1e-9


def townes_coupling(
    winding: Winding, comm: MPI.Comm, tol: float = TOWNES_TOL
) -> tuple[float, float]:
    """The critical coupling in 2d, and its error. Collective."""

    def compute() -> tuple[float, float]:
        refined = townes_limit(abs(leading(winding)), min(tol, TOWNES_TOL))
        return -refined.answer.atom_factor, refined.errors["atom_factor"]

    return on_root(comm, compute)


def townes_model_coupling(plan: Plan) -> float | None:
    """The coupling of a 2d gas whose limit is the free soliton's, as it can shrink to a point.

    A ring that the symmetry keeps round is held open by its trap, and has a fold as in 3d.
    """
    problem, known = plan.problem, plan.extent.potential_scan
    if problem.symmetry.dim != 2 or not plan.fold or problem.model.varies or problem.gradient_term:
        return None
    if problem.model.components > 1 or problem.energy.convolved:
        return None
    if known is not None and problem.symmetry.axes[0].power:
        well = known.wells[0]
        if known.potential(np.zeros((2, 1)))[0] > well.floor + _LEVEL * well.kinetic:
            return None
    # Each node cuts the gas in two, and each part collapses by itself.
    mirrored = len(problem.symmetry.odd_axes(problem.orders))
    coupling = EquationOfState(problem.model).coupling
    return coupling and coupling / 2**mirrored


def check_townes(plan: Plan, settings: Settings, comm: MPI.Comm) -> None:
    """Raise CollapseError if a 2d gas is past that limit."""
    if (kappa := townes_model_coupling(plan)) is not None:
        critical, error = townes_coupling(settings.winding, comm)
        if kappa <= critical:
            raise _collapsed(plan.problem.model, critical / kappa, -error / kappa)


def collapse_error(plan: Plan, solution: DiscreteSolution, refined: Refined | None) -> BecError:
    """The error for a branch that ended before the model's coupling."""
    if refined is None:
        return ConvergenceError(
            "the state exists, but this mesh is too coarse to hold it: give more cells, or none"
        )
    error = refined.errors.get("atom_factor", float("inf"))
    model = plan.problem.model
    if not abs(solution.atom_factor - 1) > error or townes_model_coupling(plan) is not None:
        reason = refined.shortfall or "the branch turns back there"
        return ConvergenceError(
            f"the state was followed up to {solution.atom_factor:.10g} of the atoms, and it is "
            f"not known whether it exists beyond that: {reason}"
        )
    if solution.atom_factor < 1:
        return _collapsed(model, solution.atom_factor, error)
    return NotBound(f"it needs {_times_the_atoms(model, solution.atom_factor, error)}")


def downgrade_verdict(error: NoStateError, model: Model) -> BecError | None:
    """The error to raise in its place, if a state may exist where the solver does not look."""
    if isinstance(error, CollapseError | NotBound) and (name := gradient_term(model)):
        return ConvergenceError(
            f"no state was found from a dilute start ({error}), but the gradient in the term "
            f"{name} may hold up a denser one, which is not searched for"
        )
    if isinstance(error, NoWell) and model.components == 1:
        points = np.random.default_rng(0).normal(size=(model.dim or 3, 100))
        gas = EquationOfState(
            model, points * np.geomspace(1e-3, 1e3, 100) if model.varies else None
        )
        if (gas.coupling_at(np.ones(100)) < 0).any() if model.varies else not gas.convex:
            return InputError(
                "the potential has no well that stands out, and a gas that binds itself is found "
                "only along axes on which nothing varies: give a box that is periodic or has walls"
            )
    return None


def _collapsed(model: Model, atom_factor: float, error: float) -> CollapseError:
    kappa = model.kappa
    if model.lab and (model.components > 1 or properties_of(model).convolutions):
        most = model.lab.atoms * atom_factor
        what, atoms = ("mixture", "atoms in all") if model.components > 1 else ("gas", "atoms")
        shown = supported(most, most * error / atom_factor)
        return CollapseError(
            f"the {what} collapses: it is stable only up to {shown} {atoms}", None, most
        )
    if not model.cubic or model.couplings or not isinstance(kappa, float):
        return CollapseError(
            "the gas collapses: it is stable only up to "
            + _times_the_atoms(model, atom_factor, error)
        )
    count = model.lab.atoms * atom_factor if model.lab else None
    atoms = f" ({supported(count, count * error / atom_factor)} atoms)" if count else ""
    return CollapseError(
        f"the gas collapses: kappa = {kappa:.10g} is past the critical coupling, "
        f"{supported(kappa * atom_factor, -kappa * error)}{atoms}",
        float(kappa * atom_factor),
        count,
    )


def _times_the_atoms(model: Model, atom_factor: float, error: float) -> str:
    factor = supported(atom_factor, error)
    if model.lab and (model.components > 1 or properties_of(model).convolutions):
        return f"{supported(model.lab.atoms * atom_factor, model.lab.atoms * error)} atoms"
    return (
        f"{factor} times the atoms, if each term grows with their density"
        if not model.cubic
        else f"{factor} times {'these couplings' if model.components > 1 else 'this coupling'}"
    )


def flies_apart(model: Model, error: NoStateError) -> NoStateError:
    """The reason that a centrifuged gas has no state, in the terms of the rotating one."""
    if not (rate := properties_of(model).angular_velocity):
        return error
    unit, name = (model.lab.energy_unit_hz, " Hz") if model.lab else (1.0, "")
    speed = f"a rotation of {rate * unit:.6g}{name}"
    mend = "rotate more slowly, or add walls or a potential that rises faster than rho^2"
    if model.has_potential:
        cause = str(error).split(": ")[0].removeprefix("the potential does not confine, as it ")
        return NotConfining(
            f"at {speed} the potential does not hold the gas against the centrifugal force "
            f"({cause}): {mend}"
        )
    gases = (model._ideal_gas(row) for row in np.eye(model.components))
    pairs = zip(gases, model.all_masses, strict=True)
    weakest = min(min((gas.gamma or (0.0,))[:2]) / math.sqrt(mass) for gas, mass in pairs)
    if not weakest:
        return NotConfining(
            "no trap holds the gas along x or y, so in the rotating frame it lowers its "
            "energy without end by flying outward: add a trap or walls, or give winding for "
            "one vortex"
        )
    if abs(rate) < weakest * (1 - 1e-8):
        return error
    return NotConfining(
        f"{speed} is at or past the weakest trap frequency in the plane, {weakest * unit:.6g}"
        f"{name}, so the centrifugal force throws the gas out: {mend}"
    )
