"""What a run starts from and what is done to it, in words."""

import logging
from typing import Any

from bec_dolfinx.adaptivity.evolution.plan import RunPlan
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.inputs.table import Table
from bec_dolfinx.inputs.time_formulas import at_time, timed_parts
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.results.snapshot import Snapshot
from bec_dolfinx.results.state import State
from bec_dolfinx.results.text.laboratory import component_label
from bec_dolfinx.results.text.run import Run
from bec_dolfinx.results.text.state import state_heading

logger = logging.getLogger(__name__)

# A ramp that is so many times longer or shorter than the run may be in another unit.
_FAR = 200
FLIGHT = "The thermal atoms fly freely, and feel neither the condensate nor each other."


def run_of(plan: RunPlan, start: Any, changes: dict[str, Any], loss: Any, tol: float) -> Run:
    """The facts of a run.

    Args:
        start: A state, a snapshot, or the `InitialStart` of a user's wave function.
        changes, loss: As the user gave them.
    """
    experiment, symmetry = plan.experiment, plan.problem.symmetry
    model, periodic = experiment.model, any(axis.periodic for axis in symmetry.axes)
    if isinstance(start, State):
        heading = state_heading(start.to_dict(), start.model)
        lines = [f"Start: {_with_t(heading, experiment.timed)}"]
    elif not isinstance(start, Snapshot):
        lines = [f"Start: {start.label}, normalised, in {model.dim}d"]
    else:
        lines = [
            f"Start: the snapshot at t = {written_time(start.model, start.time)} of an earlier run"
        ]
        loss = "that run's" if loss is None and start.loss else loss
    if lab := model.lab:
        lines.append(
            f"{lab.atoms:.6g} atoms; length unit = {lab.length_unit_m * 1e6:.6g} um, "
            f"time unit = {lab.time_unit_s * 1e3:.6g} ms"
        )
    given = (
        changes
        | experiment.timed
        | {"loss": loss, "imprint": experiment.imprint and experiment.imprint.source}
    )
    given["damping"] = experiment.damping or None
    done = ["released"] * experiment.release
    done += [f"{name} = {_written(value)}" for name, value in given.items() if value is not None]
    done += ["seen in the rotating frame"] * properties_of(plan.problem.model).rotating_frame
    lines += [f"From t = 0: {', '.join(done)}"] * bool(done)
    if getattr(start, "_cloud", None):
        lines += [FLIGHT, "The numbers that do not name them are the condensate's."]
    if count := model._levels:
        ends = " to ".join(component_label(model, j) for j in (0, count - 1))
        lines.append(f"The components 1 to {count} are {ends}.")
        parts = getattr(start, "components", ())
        if sum(each.fraction > 0 for each in parts) == 1 and "fractions" not in changes:
            lines.append(
                "The start has one m alone. Collisions fill no other without a seed, which "
                "fractions can give."
            )
    for name, ramp in experiment.ramps.items():
        first, last = ramp.times[[0, -1]]
        span = f"from t = {written_time(model, first)} to {written_time(model, last)}"
        lines.append(f"The ramp {name} has {len(ramp.times)} rows, {span}.")
        apart = not 1 / _FAR < (last - first) / experiment.duration < _FAR and last > first
        if apart or first >= experiment.duration or last <= 0:
            logger.warning(
                "the ramp %s runs %s, which fits this run badly: check its unit", name, span
            )
    return Run(
        description=lines,
        symmetry=symmetry.name,
        kept=_in_words(symmetry),
        moving=sorted(axis.cartesian[0] for axis in symmetry.axes if not axis.half_axis),
        boundary=start.boundary if plan.walls else "periodic" if periodic else "open",
        tol=tol,
        lossy=loss is not None,
        winding=plan.problem.winding,
        odd=symmetry.odd_axes(plan.problem.orders),
    )


def written_time(model: Model, time: float) -> str:
    """A time, in laboratory units with its unit."""
    return f"{1e3 * time * model.lab.time_unit_s:.4g} ms" if model.lab else f"{time:.4g}"


def _with_t(heading: str, timed: dict[str, Any]) -> str:
    """A start's heading with the user's formulas in t, where its model has 0 in the place of t."""
    for formula in timed_parts(timed):
        if isinstance(formula, str):
            for form in ("{!r}", "({})"):
                shown, meant = form.format(at_time(formula, 0.0)), form.format(formula)
                heading = heading.replace(shown, f"{meant} at t = 0")
    return heading


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return f"({', '.join(f'{name} = {_written(item)}' for name, item in value.items())})"
    if isinstance(value, list | tuple):
        return " ".join(map(_written, value))
    return (
        "a table"
        if isinstance(value, Table)
        else "a Python function"
        if callable(value)
        else str(value)
    )


def _in_words(symmetry: Symmetry) -> str:
    first, parts = symmetry.axes[0], []
    if first.power:
        about = f" about {'xyz'[3 - sum(first.cartesian)]}" * (symmetry.name == "cylindrical")
        parts.append(f"the {symmetry.name} symmetry{about}")
    if mirrors := [axis.name for axis in symmetry.axes if axis.half_axis and not axis.power]:
        parts.append(f"the mirror symmetry in {' and '.join(mirrors)}")
    return " and ".join(parts)
