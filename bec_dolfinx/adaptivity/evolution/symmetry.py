"""The symmetry that a start and its drive share."""

import numpy as np

from bec_dolfinx.adaptivity.evolution.start import RunStart
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.space import Space
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.errors import ConvergenceError, InputError
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.parallel import on_root
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import may_tie_phases
from bec_dolfinx.planning.invariance import Invariance
from bec_dolfinx.planning.potential.sampling import spread_out
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.planning.symmetries import candidates

# The gas may spread, so the model is tried in boxes that are so many times the start's.
SCALES = (1.2, 10.0, 100.0)
# The most times at which a symmetry is tried in full.
_MOST_TIMES = 24


def shared_symmetry(
    start: RunStart, models: list[Model], imprint: Profile | None, walls: bool, settings: Settings
) -> Symmetry:
    """The largest that the start and the drive share, among those that the options allow."""
    own, bounds = start.symmetry, start.bounds
    periodic = {axis.cartesian[0] for axis in own.axes if axis.periodic}
    allowed = candidates(own.dim, Settings(symmetry=settings.symmetry, periodic=start.cell))
    closed = np.array([[walls or a in periodic] for a in range(own.dim)])
    boxes = [
        np.where(closed, bounds, bounds + (k - 1) / 2 * np.diff(bounds) * [-1, 1]) for k in SCALES
    ]
    some = [models[k] for k in spread_out(np.arange(len(models)), _MOST_TIMES)]
    some = [Model(potential=imprint, dim=own.dim)] * bool(imprint) + some
    tests = [Invariance(model, boxes[0], effort=0) for model in models]
    tests += [
        Invariance(model, box, effort=2 if k == 0 and (index < 2 or _has_callables(model)) else 1)
        for k, box in enumerate(boxes[: 1 if closed.all() else None])
        for index, model in enumerate(some)
    ]
    if len(set(np.atleast_1d(start.winding))) > 1 and any(map(may_tie_phases, some)):
        allowed = [each for each in allowed if each.axes[0] != own.axes[0]]
    for symmetry in allowed:
        if _has(start, symmetry, walls) and all(test.has(symmetry) for test in tests):
            return symmetry
    if settings.symmetry and (settings.symmetry != "none" or not walls):
        raise InputError(
            f"the start and the drive do not share the {settings.symmetry} symmetry: leave "
            "symmetry out to have it found"
        )
    raise InputError(
        f"the start's walls are only known with its {own.name} symmetry, which this run lacks: "
        "start from a state on a mesh of the whole domain"
    )


def _has_callables(model: Model) -> bool:
    """A formula names its sharp features, which spares a dense search at every time."""
    return any(not profile.is_formula for profile in model.profiles)


def _has(start: RunStart, symmetry: Symmetry, walls: bool) -> bool:
    """Whether the start has a symmetry, and any walls can be drawn in it."""
    own = start.symmetry
    if symmetry == own:
        return True
    if walls and not isinstance(start.field, GridField):
        return False
    if walls and own.axes[0].power and symmetry.axes[0] != own.axes[0]:
        return symmetry.name == "none" and not any(axis.periodic for axis in own.axes)
    if start.winding and symmetry.axes[0] != own.axes[0]:
        own = Symmetry(own.axes[1:])  # a mirror would reverse the flow
    return own.holds(symmetry)


def require_symmetry(problem: Problem, space: Space) -> None:
    """Stop a run whose drive breaks its symmetry where the plan did not look. Collective."""
    if problem.symmetry.name != "none" and hasattr(space, "grid"):
        test = Invariance(problem.model, problem.symmetry.cartesian_box(space.grid.box), effort=0)
        if not on_root(space.comm, lambda: test.has(problem.symmetry)):
            raise ConvergenceError("the drive then breaks the run's symmetry; give symmetry none")
