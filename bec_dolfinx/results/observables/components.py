"""What a mixture's state says of its components."""

from itertools import combinations
from typing import Any

import numpy as np

from bec_dolfinx.adaptivity.refinement.estimate import SAFETY
from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.moments import Shape, overlap, shape_of
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.results.observables.field_errors import errors_of
from bec_dolfinx.results.observables.peaks import peak_density
from bec_dolfinx.results.quantity import Quantity

# Where atoms are exchanged, a component with fewer than this holds only what the iteration left.
EMPTY = 1e-16
# Components lie side by side if their centres are this part of the size apart. Otherwise they are
# mixed if the squared overlap of their fields is over the other number.
_APART, _OVERLAPPING = 0.1, 0.7


def measure(outcome: Outcome, whole: Shape) -> list[Quantity]:
    """Each component's numbers, and how the components lie. Collective."""
    model, symmetry = outcome.plan.problem.model, outcome.plan.problem.symmetry
    empty = {"fraction": 0.0} | dict.fromkeys(("mu", "rms", "centre", "error"))
    reports: list[dict[str, Any]] = [empty] * model.components
    fields, shapes = {}, {}
    for c, (j, field) in enumerate(zip(model.present, outcome.solution.components, strict=True)):
        with np.errstate(all="ignore"):
            shape = shape_of(field, symmetry)
        fraction = shape.norm / whole.norm if model.exchanges_atoms else model.shares[j]
        if fraction >= EMPTY:
            fields[j], shapes[j] = field.scaled(shape.norm**-0.5), shape
            reports[j] = _component(outcome, c, fraction, shape)
    arrangement = _arrangement(fields, shapes, whole, symmetry)
    if model.exchanges_atoms and len(fields) > 1:
        arrangement += "".join(
            f", mostly {j + 1}" for j in fields if reports[j]["fraction"] > 2 / 3
        )
    return [Quantity("components", reports), Quantity("arrangement", arrangement)]


def _component(outcome: Outcome, c: int, fraction: float, shape: Shape) -> dict[str, Any]:
    """The numbers of the component that is number c among those with atoms."""
    problem, solution, refined = outcome.plan.problem, outcome.solution, outcome.refined
    model, number = problem.model, problem.model.present[c] + 1
    turns = bool(solution.angular_momenta) and problem.symmetry.dim > 1
    report: dict[str, Any] = {"fraction": fraction, "mu": solution.component_mus[c]}
    report |= {"rms": shape.rms, "centre": shape.centre, "error": None}
    report |= {"angular_momentum": solution.angular_momenta[c] / fraction} if turns else {}
    if refined is None:
        return report
    magnified = fraction**-0.5 if model.exchanges_atoms else 1.0
    peak = (
        peak_density(solution.components[c], problem.symmetry) / shape.norm if model.lab else None
    )
    own = errors_of(
        refined, shape, problem.symmetry, peak, lambda each: each.components[c], magnified
    )
    # The last fraction follows from the others. Any will do if none is under control.
    others = [bar for name, bar in refined.errors.items() if name.startswith("fraction_")]
    left = sum(others) if others else float(model.exchanges_atoms)
    # In a flat valley the energy is known long before the atoms have stopped moving over.
    drift = SAFETY * (solution.drift + refined.check.drift) * model.exchanges_atoms
    error = {
        "fraction": max(
            refined.errors.get(f"fraction_{number}", left),
            (abs(fraction - fraction**2) ** 0.5 + drift / 4) * drift,
        ),
        "mu": refined.errors.get(f"mu_{number}", refined.errors["mu"]),
        "rms": own.rms,
        "centre": own.centre,
    } | ({"peak_density": own.peak_density} if model.lab else {})
    if turns:
        mine, other = (each.angular_momenta[c] for each in (solution, refined.check))
        bar = SAFETY * (abs(mine - other) + refined.floor * max(abs(mine), fraction))
        error["angular_momentum"] = magnified * bar / fraction
    return report | {"error": error}


def _arrangement(
    fields: dict[int, Field], shapes: dict[int, Shape], whole: Shape, symmetry: Symmetry
) -> str:
    """A few words on how the components lie."""
    if len(fields) == 1:
        return f"{next(iter(fields)) + 1} alone"
    apart = np.ptp([shape.centre for shape in shapes.values()], axis=0) / whole.rms
    if apart[axis := int(apart.round(6).argmax())] > _APART:
        order = sorted(shapes, key=lambda j: round(shapes[j].centre[axis] / whole.rms[axis], 6))
        return f"{' beside '.join(str(j + 1) for j in order)} along {'xyz'[axis]}"
    if min(overlap(*pair, symmetry) for pair in combinations(fields.values(), 2)) > _OVERLAPPING:
        return "mixed"
    order = sorted(shapes, key=lambda j: round(float((shapes[j].rms / whole.rms).sum()), 6))
    return " inside ".join(str(j + 1) for j in order)
