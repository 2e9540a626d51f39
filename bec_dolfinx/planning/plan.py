"""What one solve starts from: a reduced problem, the gas's extent, and a first mesh."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.fixed import Fixed
from bec_dolfinx.discretisation.mesh_pair import MeshPair
from bec_dolfinx.discretisation.problem import Problem, needed_backend
from bec_dolfinx.errors import InputError
from bec_dolfinx.parallel import raise_collectively
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.one_component import distinct, widest_gases
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.planning.cloud.extent import CloudExtent
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.solvers.folds import Fold

# The search for a barrier is slow to load, and most solves do without it.
if TYPE_CHECKING:
    from bec_dolfinx.planning.potential.barrier import ConfiningExtension


# For each component with atoms, how its potential is closed; empty if none of them leaks.
Extensions = tuple["ConfiningExtension | None", ...]


@dataclass(frozen=True, eq=False)
class Plan:
    """How a state is to be found, in one symmetry.

    Attributes:
        mesh_pair: The first mesh.
        symmetry_kept: False if the state may have less energy without this symmetry.
        excited: The number of nodes.
        extensions: If a potential leaks, how each component's is closed.
        fold: Where the state's branch may end.
    """

    problem: Problem
    extent: CloudExtent
    mesh_pair: MeshPair | Fixed
    symmetry_kept: bool = True
    excited: int = 0
    extensions: Extensions = ()
    fold: Fold | None = None
    backend: str | None = None


def closed_by(extensions: Extensions, model: Model) -> tuple[PointFunction | None, ...]:
    """What each extension adds to its component's potential, at Cartesian points."""

    def added(extension: ConfiningExtension, mass: float, points: Array) -> Array:
        return extension(points, extension.barrier.potential(points)) / mass

    pairs = zip(extensions, model.present, strict=False)
    return tuple(partial(added, each, model.all_masses[j]) if each else None for each, j in pairs)


def prepared(model: Model, settings: Settings, comm: MPI.Comm) -> tuple[Model, Settings, Any]:
    """The model with its dimension, the settings with their back end, and any mesh. Collective."""
    mesh = None
    if settings.mesh is not None:
        from bec_dolfinx.planning.mesh.user_mesh import open_mesh  # slow to load

        mesh = open_mesh(settings.mesh, model._length_of("mesh", 1.0), comm)
    model = with_dimension(model, settings, mesh and mesh.topology.dim)
    return model, raise_collectively(comm, lambda: _with_backend(model, settings)), mesh


def with_dimension(model: Model, settings: Settings, of_mesh: int | None = None) -> Model:
    """The model with its dimension settled."""
    if model.dim is not None:
        return model
    if settings.periodic:
        return replace(model, dim=len(settings.periodic))
    if not (model.potential or model.potentials or settings.walls or of_mesh or settings.symmetry):
        raise InputError(
            "nothing holds the gas: give gamma, a potential, a mesh or a box with walls, "
            "or for free space dim"
        )
    named = {"spherical": 3, "cylindrical": 3, "radial": 2}.get(settings.symmetry or "")
    box = settings.box
    implied = [profile.least_dim or 0 for profile in model.profiles]
    implied.append(len(box) if box and (len(box) > 1 or box.cartesian) else 0)
    dim = named or (of_mesh and max(of_mesh, *implied)) or max(implied)
    if not dim:
        raise InputError("the dimension does not follow from the trap: give dim, 1, 2 or 3")
    return replace(model, dim=dim)


def _with_backend(model: Model, settings: Settings) -> Settings:
    """The settings with the back end that a term may need, once the terms are checked."""
    if not model.terms:
        return settings
    properties_of(model).require_stationary_states(settings.winding)
    for gas in distinct(widest_gases(model)):
        EquationOfState(gas).check_dilute_limit()
    # The forms of so many channels would take longer to compile than the solve does.
    quicker = model._levels and settings.mesh is None and (settings.degree or 3) >= 3
    backend = settings.backend or needed_backend(model) or ("matrix-free" if quicker else None)
    return replace(settings, backend=backend)
