"""The options of a solve, checked."""

import difflib
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks
from bec_dolfinx.inputs.value_lists import listed
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.one_component import may_search
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.terms.term import Term
from bec_dolfinx.physics.winding import Winding
from bec_dolfinx.planning.box import Box, Cell, read_box, read_cell
from bec_dolfinx.planning.measures import Measures, read_measures
from bec_dolfinx.solvers.petsc_options import PetscOptions

DEFAULT_TOL = 1e-6
BACKENDS = ("assembled", "matrix-free")
METHODS = ("newton", "quasi-newton")
SYMMETRIES = ("spherical", "cylindrical", "radial", "mirror", "none")
_SYNONYMS = {
    "auto": None,
    "qn": "quasi-newton",
    **dict.fromkeys(("1d", "even", "quadrant", "octant", "anisotropic", "cartesian"), "mirror"),
    "full": "none",
}
# Higher degrees take minutes to compile, and gain nothing in double precision.
_HIGHEST_DEGREE = 24
# Beyond these, r^M overflows and the nodes outnumber what continuation can follow in minutes.
_HIGHEST_WINDING, _MOST_NODES = 100, 2000
# Every start keeps its fields until the search ends.
_MOST_STARTS = 1000


@dataclass(frozen=True, eq=False)
class Settings:
    """What `solve` takes beside the model; its docstring explains each.

    Attributes:
        straight: No option, but a run's wish that its start's grid should not be curved.
    """

    tol: float = DEFAULT_TOL
    excited: int = 0
    winding: Winding = 0
    odd: tuple[int, ...] = ()
    symmetry: str | None = None
    box: Box | None = None
    walls: bool = False
    periodic: Cell = ()
    mesh: Any = None
    backend: str | None = None
    degree: int | None = None
    cells: tuple[int, ...] | None = None
    refine: bool = True
    guess: Any = None
    starts: int | None = None
    seed: int | None = None
    method: str = "newton"
    max_dofs: int | None = None
    petsc_options: PetscOptions = field(default_factory=PetscOptions)
    comm: Any = None
    measure: Measures = field(default_factory=dict)
    straight: bool = False

    @property
    def fixed(self) -> bool:
        """Whether the mesh is the user's own, so that there is no error estimate."""
        return bool(self.cells) or not self.refine

    def unfixed(self, tol: float) -> "Settings":
        """The same walls, with the mesh left to the program."""
        # A corner of a user's mesh would make a small tolerance dear.
        tol = tol if self.mesh is None else max(tol, 1e-3)
        free = replace(self, cells=None, refine=True, degree=None, max_dofs=None, tol=tol)
        return free if self.walls else replace(free, box=None)


OPTIONS = [each.name for each in fields(Settings) if each.name != "straight"]


def read_settings(model: Model, options: Mapping[str, Any]) -> Settings:
    """Check the user's options. None stands for the default."""
    if not isinstance(model, Model):
        raise InputError(f"{model!r} is not a Model: make one with Model(gamma=..., kappa=...)")
    if model.drive:
        raise InputError(
            f"{model.drive.timed[0]} depends on the time t, so no state is stationary: use evolve, "
            "or give a number in place of t"
        )
    for name in options.keys() - OPTIONS:
        nearest = difflib.get_close_matches(name, OPTIONS, 1, 0)[0]
        raise InputError(f"{name} is not an option: did you mean {nearest}?")
    given = {name: value for name, value in options.items() if value is not None}
    given |= model.named.put_in({name: given[name] for name in ("box", "guess") if name in given})
    readers: dict[str, Callable[[Any], Any]] = {
        "tol": _tolerance,
        "excited": lambda value: checks.whole("excited", value, 0, _MOST_NODES),
        "winding": partial(_winding, model),
        "symmetry": lambda value: _choice("symmetry", value, SYMMETRIES),
        "method": lambda value: _choice("method", value, METHODS) or METHODS[0],
        "box": lambda value: read_box(model, value),
        "walls": partial(_flag, "walls"),
        "refine": partial(_flag, "refine"),
        "odd": _axes,
        "backend": lambda value: _choice("backend", value, BACKENDS),
        "degree": lambda value: checks.whole("degree", value, 1, _HIGHEST_DEGREE),
        "cells": lambda value: tuple(
            checks.whole("cells", count, 1) for count in checks.one_to_three("cells", value)
        ),
        "starts": lambda value: checks.whole("starts", value, 1, _MOST_STARTS),
        "seed": lambda value: checks.whole("seed", value, 0, 2**53),
        "max_dofs": lambda value: checks.whole("max_dofs", value, 1),
        "petsc_options": _petsc_options,
        "measure": partial(read_measures, model),
    }
    cell: dict[str, Any] = {}
    if (periodic := given.pop("periodic", False)) is not False:
        if "mesh" in given:
            raise InputError(
                "a mesh's boundary is always a wall, so it cannot be periodic: give a box"
            )
        cell["periodic"], cell["box"] = read_cell(
            model, periodic, given.pop("box", None), given.get("walls")
        )
    read: dict[str, Any] = {k: readers[k](v) if k in readers else v for k, v in given.items()}
    settings = Settings(**read, **cell)
    _check_together(settings)
    _check_model(model, settings)
    return settings


def _check_model(model: Model, settings: Settings) -> None:
    """Refuse options that do not go with the model's components or terms."""
    for name in ("excited", "odd"):
        if model.components > 1 and getattr(settings, name):
            raise InputError(
                f"{name} does not say which of a mixture's components has the nodes: leave it out"
            )
    searches = may_search(model, settings.winding)
    for name in (name for name in ("odd", "excited") if getattr(settings, name)):
        if properties_of(model).is_complex(settings.winding):
            raise InputError(
                f"a gas that flows has a complex field, in which no node stays put: "
                f"leave {name} out"
            )
    if searches and settings.excited and model.dim == 1:
        raise InputError(
            "with forces at a distance, the number of nodes does not name one state: give odd for "
            "one node, in place of excited"
        )
    for name in () if searches else ("starts", "seed"):
        if getattr(settings, name) is not None:
            raise InputError(
                f"{name} steers the search for the lowest state of a mixture, or of a rotating or "
                "dipolar gas, and this state needs none: leave it out"
            )
    if term := properties_of(model).nonlocal_term:
        _check_convolutions(model, term, settings)


def _check_convolutions(model: Model, term: Term, settings: Settings) -> None:
    if settings.mesh is not None:
        raise InputError(
            f"the {term.name} field reaches beyond the walls, where a mesh has no cells: give "
            "a box with walls, or a steep potential"
        )
    free = not (any(model.gamma or ()) or model.profiles or settings.walls or settings.periodic)
    for kernel in (each.kernel for each in properties_of(model).convolutions):
        if settings.periodic and all(settings.periodic) and kernel.parts(np.zeros(1))[1].any():
            raise InputError(
                f"{term.noun} that fill all space have an energy that depends on the shape of the "
                "far boundary: leave at least one axis to a trap or walls"
            )
        directions = [name for name, each in term.declared().items() if each.kind == "direction"]
        if free and directions and sum(map(bool, kernel.direction)) > 1:
            raise InputError(
                "free space has no direction, and a tilted droplet would only need a far larger "
                f"mesh: leave {directions[0]} out"
            )


def _check_together(settings: Settings) -> None:
    if settings.mesh is not None:
        if not isinstance(settings.mesh, str | os.PathLike) and not hasattr(
            settings.mesh, "topology"
        ):
            raise InputError(f"mesh = {settings.mesh!r} is no mesh: give a file or a DOLFINx mesh")
        for name in ("box", "cells", "excited", "odd"):
            if getattr(settings, name):
                raise InputError(f"{name} cannot be used with a mesh: give one or the other")
    elif settings.walls and settings.box is None:
        raise InputError("walls need a box: give box, with a half-width for each axis")
    if not settings.refine and settings.mesh is None and not settings.cells:
        raise InputError("with no refinement the mesh must be your own: give mesh, or cells")
    if settings.excited and settings.odd:
        raise InputError("the nodes of an excited state decide whether it is odd: leave odd out")
    if settings.excited and settings.periodic:
        raise InputError("nodes do not label the states of a periodic box: leave excited out")
    if settings.excited and settings.winding:
        raise InputError("excited is for 1d and winding for 2d and 3d: give one or the other")


def _winding(model: Model, given: Any) -> Winding:
    values = listed("winding", list(given) if np.ndim(given) else [given])
    own = [checks.whole("winding", each, -_HIGHEST_WINDING, _HIGHEST_WINDING) for each in values]
    own *= model._levels if len(own) == 1 and model._levels else 1
    if len(own) != (count := model.components) and own != [0]:
        raise InputError(
            f"winding does not say which of a mixture's components has the vortex: give {count} "
            f"numbers, such as 1{' 0' * (count - 1)}"
            if count > 1
            else f"winding has {len(own)} values, and the gas one component: give one"
        )
    if len(own) == 1:
        return own[0]
    # A component without atoms has no vortex.
    own = [each * (j in model.present) for j, each in enumerate(own)]
    return tuple(own) if any(own) else 0


def _tolerance(value: Any) -> float:
    tol = checks.positive("tol", value)
    if tol >= 1:
        raise InputError(
            f"tol = {tol:g} is a relative error of 100% or more: give one such as 1e-6"
        )
    return tol


def _choice(name: str, value: Any, known: tuple[str, ...]) -> str | None:
    text = str(value).lower().replace("_", "-")
    chosen = _SYNONYMS.get(text, text)
    if chosen is not None and chosen not in known:
        raise InputError(f"{name} = {value!r} is unknown: give one of {', '.join(known)}")
    return chosen


def _flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} = {value!r} is neither true nor false: give one of them")
    return bool(value)


def _axes(value: Any) -> tuple[int, ...]:
    text = "".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    names = [letter for letter in text.lower() if letter not in " ,"]
    if not set(names) <= set("xyz") or len(set(names)) < len(names):
        raise InputError(f"odd = {value!r} names no axes: give each once, such as x or xz")
    return tuple(sorted(map("xyz".index, names)))


def _petsc_options(value: Any) -> PetscOptions:
    if not isinstance(value, Mapping) or not all(
        isinstance(key, str) and key.lstrip("-")[:1].isalpha() for key in value
    ):
        raise InputError(
            f"petsc_options = {value!r} is no table: give one like {{'ksp_type': 'gmres'}}"
        )
    return PetscOptions.of(value)
