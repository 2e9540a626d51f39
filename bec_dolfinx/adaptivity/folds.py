"""The atom number at which a model's state ceases to exist."""

from dataclasses import dataclass, replace

from bec_dolfinx.adaptivity.planning.cloud_extent import NotBound
from bec_dolfinx.adaptivity.planning.plan import make_plan
from bec_dolfinx.adaptivity.settings import Settings
from bec_dolfinx.adaptivity.stationary import carry_out, require_symmetry
from bec_dolfinx.adaptivity.verdicts import townes_coupling, townes_model_coupling
from bec_dolfinx.adaptivity.workspace import Workspace
from bec_dolfinx.physics.model import Model

# The free soliton is cheap, so it is never computed more loosely than this.
_TOWNES_TOL = 1e-8


@dataclass(frozen=True)
class Fold:
    """The end of a stable branch.

    Attributes:
        strength: The factor on the atom number there; a term e(n) becomes e(s n) / s.
        error: Its estimated error; None on a fixed mesh.
        kind: "fold", or "Townes" for a 2d gas that shrinks to a point.
        collapses: Whether the state exists under that strength, and not above it.
        shortfall: Why the tolerance was missed, if it was.
    """

    strength: float
    error: float | None
    kind: str
    collapses: bool
    shortfall: str | None = None


def fold_of(model: Model, settings: Settings, workspace: Workspace) -> Fold | None:
    """Where the state ends, whether above or under the model's own atoms; None if it does not."""
    try:
        plan = make_plan(model, settings, workspace.comm, to_fold=True)
    except NotBound:
        return None
    if not plan.fold:
        return None
    if (kappa := townes_model_coupling(plan)) is not None:
        critical, error = townes_coupling(
            settings.winding, workspace.comm, min(settings.tol, _TOWNES_TOL)
        )
        fold = Fold(critical / kappa, -error / kappa, "Townes", True)
        return replace(
            fold,
            shortfall="rounding errors are larger" if error > -settings.tol * critical else None,
        )
    outcome = carry_out(plan, settings, workspace)
    require_symmetry(outcome, workspace)
    fold = Fold(outcome.level.strength, None, "fold", plan.fold.sign > 0)
    if refined := outcome.refined:
        return replace(fold, error=refined.errors["strength"], shortfall=refined.shortfall)
    return fold
