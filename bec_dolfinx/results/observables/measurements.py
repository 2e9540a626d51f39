"""What is measured of a state beyond its energy and its size, as its components and terms ask."""

from importlib import import_module

from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.discretisation.moments import Shape
from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.winding import Winding
from bec_dolfinx.results.quantity import Quantity

# The names that a term can give as its `observables`. Each is a module here with a `measure`.
_OBSERVABLES = ("vortices", "droplets", "spin")


def observables_of(model: Model, winding: Winding) -> list[str]:
    """The names that the model's terms give. A gas that flows has vortices in any case."""
    names = {name for term in model.terms for name in term.observables}
    for name in sorted(names - set(_OBSERVABLES)):
        raise InputError(
            f"a term has the unknown observable {name!r}: give {', '.join(_OBSERVABLES)}"
        )
    turns = (winding or properties_of(model).may_flow()) and model.dim != 1
    if turns and properties_of(model).may_flow(winding):
        names.add("vortices")
    return [name for name in _OBSERVABLES if name in names and (turns or name != "vortices")]


def measured(outcome: Outcome, whole: Shape) -> list[Quantity]:
    """The further results of a solution with this shape. Collective."""
    problem, found = outcome.plan.problem, []
    names = ["components"] * (problem.model.components > 1) + observables_of(
        problem.model, problem.winding
    )
    for name in names:  # modules that most solves do not load
        found += import_module(f"bec_dolfinx.results.observables.{name}").measure(outcome, whole)
    found.append(Quantity("backend", "assembled" if outcome.solution.assembled else "matrix-free"))
    if outcome.shed:
        found.append(Quantity("shed", *outcome.shed))
    if outcome.minima:
        energies, errors = zip(*outcome.minima, strict=True)
        found.append(Quantity("minima", energies, tuple(map(float, errors)), "energy"))
    return found
