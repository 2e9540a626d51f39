"""The model and the options that pose a solved state's problem again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bec_dolfinx.discretisation.mesh.field import MeshField
from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.changes import changed
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.parameters import warn_of_bare_numbers
from bec_dolfinx.results.state import State
from bec_dolfinx.results.unfolding import bounds_of

_TRAP = {"gamma", "trap", "potential", "potentials", "gravity", "components", "beams", "parameters"}


def restated(
    about: Model | State,
    options: Mapping[str, Any],
    changes: dict[str, Any] | None = None,
    same_state: bool = False,
) -> tuple[Model, dict[str, Any]]:
    """Return a state's model, and its own options under the given ones. A model passes through.

    Args:
        changes: Keywords of the model that replace the state's.
        same_state: Keep the state's symmetry and arrangement, even if another is lower.
    """
    if not isinstance(about, State):
        return about, dict(options)
    given = {name: value for name, value in options.items() if value is not None}
    own: dict[str, Any] = {"tol": about.tol, "excited": about.excited, "winding": about.winding}
    own["odd"] = about.odd
    own["comm"] = about._field.comm
    model = changed(about.model, changes or {})
    # A state of another kind, or in another place, is a poor guess.
    moves = given.keys() & {"excited", "winding", "odd", "box", "mesh"} or _TRAP & set(
        changes or ()
    )
    if not (moves or about._cloud) and (model.dim, model.components) == (
        about.model.dim,
        about.model.components,
    ):
        own["guess"] = about
    if about.model.lab:
        warn_of_bare_numbers(about.model, ())
    if same_state and (about.minima or about.components or about._complex):
        own["starts"] = 1
    if same_state and about.boundary == "walls" and not isinstance(about._field, MeshField):
        own["symmetry"] = about.symmetry
    if "box" in given and about.boundary != "mesh":
        own |= {"walls": about.boundary == "walls", "periodic": about.periodic or None}
    elif not given.keys() & {"box", "mesh"}:
        own |= _domain(about, model)
    if "mesh" in own:  # it is in the model's units
        model = replace(model, input_length=1.0, has_input_unit=True)
    return model, own | given


def _domain(state: State, model: Model) -> dict[str, Any]:
    """The options for a state's walls, periodic cell or mesh; none for an open box."""
    if isinstance(state._field, MeshField):
        if state.boundary == "walls" and model.dim == 3:
            raise InputError(
                "this state's mesh does not tell the shape of its round walls: give box again"
            )
        return {"mesh": state._field.mesh}
    bounds = [tuple(map(model._length_as_input, ends)) for ends in bounds_of(state)]
    if state.boundary == "periodic":
        cell = [bounds["xyz".index(axis)] for axis in state.periodic]
        return {"periodic": state.periodic, "box": cell}
    if state.boundary != "walls":
        return {}
    radii = [model._length_as_input(high) for _, high in state.box]
    box = radii if state.axes[0] == "r" else bounds
    return {"box": box, "walls": True, "periodic": state.periodic or None}
