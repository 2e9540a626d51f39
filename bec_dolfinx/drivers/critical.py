"""The coupling at which an attractive gas collapses."""

import time
from dataclasses import dataclass, replace
from typing import Any

from bec_dolfinx.adaptivity.planning.plan import make_plan
from bec_dolfinx.adaptivity.stationary import carry_out, require_symmetry
from bec_dolfinx.adaptivity.verdicts import obeys_townes, townes_coupling
from bec_dolfinx.adaptivity.workspace import working
from bec_dolfinx.digits import with_error
from bec_dolfinx.drivers.solve import settings_for
from bec_dolfinx.errors import ConvergenceError, InputError, NoStateError
from bec_dolfinx.parallel import largest
from bec_dolfinx.physics.model import Model

# Past any trap's limit; the fold is found as the part of this that the branch reaches.
_BEYOND = -1e20
# The free soliton is cheap, so it is never computed more loosely than this.
_TOWNES_TOL = 1e-8


@dataclass(frozen=True)
class Critical:
    """Where a condensate collapses.

    Attributes:
        kappa_critical: The coupling, which is negative.
        error: Its estimated error; None on a fixed mesh.
        kind: "fold", where the stable branch ends; or in 2d "Townes", but for a vortex in a ring.
        atoms_critical: The atom number, with laboratory units.
        seconds: The time of the computation.
    """

    kappa_critical: float
    error: float | None
    kind: str
    atoms_critical: float | None
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """The numbers, as the command's --json gives them."""
        values = {"kappa_critical": self.kappa_critical}
        if self.atoms_critical is not None:
            values["atoms_critical"] = self.atoms_critical
        errors = None
        if self.error is not None:
            errors = {k: abs(v * self.error / self.kappa_critical) for k, v in values.items()}
        return {**values, "error": errors, "kind": self.kind, "seconds": self.seconds}

    def __str__(self) -> str:
        report = self.to_dict()
        names = [name for name in report if name.endswith("_critical")]
        lines = [f"{n} = {with_error(report[n], (report['error'] or {}).get(n))}" for n in names]
        why = {
            "fold": "the fold of the stable branch",
            "Townes": "the Townes limit, where a 2d gas shrinks to a point",
        }
        return "\n".join([*lines, f"This is {why[self.kind]}."])


def critical(model: Model, **options: Any) -> Critical:
    """The attractive coupling, and atom number, at which the gas collapses. Collective.

    The model's own kappa or atom number plays no part.

    Args:
        **options: As for `solve`. `tol` is relative to the coupling.

    Raises:
        NoStateError: In 1d, where no attraction makes the gas collapse.
    """
    started = time.perf_counter()
    settings = settings_for(model, options, needs_atoms=False)
    lab = model.lab
    if not isinstance(model.kappa, float):
        raise InputError(
            "critical needs a scattering length that does not depend on position: give a constant "
            "one, or sweep the atoms to see where this gas collapses"
            if lab
            else "a coupling that varies in space has no one critical value: leave it out"
        )
    if lab is not None and (a := lab.scattering_length_m or 0.0) >= 0:
        raise InputError(
            f"the scattering length, {a * 1e9:.4g} nm, is not attractive, so "
            "no atom number collapses: give a negative one"
        )
    shortfall, error = None, None
    with working(settings) as workspace:
        # A weak attraction is enough to check the input and settle the dimension.
        weak = make_plan(replace(model, kappa=-1e-3), settings, workspace.comm)
        if weak.problem.symmetry.dim == 1:
            raise NoStateError(
                "there is no critical coupling in 1d: no attraction collapses the gas"
                + (
                    "; to find the collapse in 3d, give the frozen frequencies in trap"
                    if lab
                    else ""
                )
            )
        if townes := obeys_townes(weak):
            tol = min(settings.tol, _TOWNES_TOL)
            kappa, error = townes_coupling(settings.winding, workspace.comm, tol)
            shortfall = "rounding errors are larger" if error > -settings.tol * kappa else None
        else:
            plan = make_plan(replace(model, kappa=_BEYOND), settings, workspace.comm)
            outcome = carry_out(plan, settings, workspace)
            require_symmetry(outcome, workspace)
            kappa = _BEYOND * outcome.level.strength
            if outcome.refined:
                error = float(-_BEYOND * outcome.refined.errors["strength"])
                shortfall = outcome.refined.shortfall
        seconds = largest(workspace.comm, time.perf_counter() - started)
    atoms = float(lab.atoms_for(kappa)) if lab else None
    result = Critical(float(kappa), error, "Townes" if townes else "fold", atoms, seconds)
    if shortfall:
        raise ConvergenceError(
            f"tol = {settings.tol:g} was not reached: {shortfall}. The best estimate is "
            f"kappa_critical = {with_error(kappa, error)}",
            best=result,
        )
    return result
