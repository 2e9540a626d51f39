"""Plan the solve of a complex field, from rough states of the same gas at rest."""

import logging
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from bec_dolfinx.arrays import PointFunction, enclosing_box
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.fixed import Fixed
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.discretisation.grid.field import on_lattice
from bec_dolfinx.discretisation.grid.mesh_pair import GridPair
from bec_dolfinx.discretisation.mesh_pair import MeshPair
from bec_dolfinx.discretisation.symmetry import Axis, Symmetry, no_symmetry
from bec_dolfinx.discretisation.transfer import transferred
from bec_dolfinx.errors import ConvergenceError, InputError
from bec_dolfinx.parallel import on_root, raise_collectively
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import Properties, properties_of
from bec_dolfinx.planning.cloud.extent import CloudExtent
from bec_dolfinx.planning.domain import warn_of_jumps
from bec_dolfinx.planning.invariance import Invariance, flat_axes
from bec_dolfinx.planning.mesh import grid as first_mesh
from bec_dolfinx.planning.pivot import pivot_of
from bec_dolfinx.planning.plan import Plan
from bec_dolfinx.planning.planner import Planner
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.planning.starts.vortices import PlanarDensity
from bec_dolfinx.planning.symmetries import Groups, groups_of

logger = logging.getLogger(__name__)

# The points along x and y at which a cloud is looked at, and along z.
_ACROSS, _ALONG = 97, 17
# The first mesh's node spacing, times the wavenumber of a core plus that of the flow at the edge.
_RADIANS = 1.45
# A search among complex fields takes about so many times the memory of a real solve.
_MEMORY = 4
# Vortices times unknowns, past which a search is long: ten times those of a minute's.
_LONG_SEARCH = 3e7


@dataclass(frozen=True, eq=False)
class GasAtRest:
    """A rough state of the gas at rest, into which a flow and vortices are put.

    Attributes:
        fields: One for each component that has atoms.
        energy, mu: In the potential that the flow lowers.
        kinetic, interaction: Parts of the energy.
        atom_factor: A factor on the atom number at which the gas is likely to be stable.
        phases: A factor of size 1 on each of those fields.
    """

    plan: Plan
    fields: tuple[Field, ...]
    energy: float
    mu: float
    kinetic: float
    interaction: float
    atom_factor: float
    phases: tuple[complex, ...] = (1 + 0j,) * 5

    @property
    def keeps(self) -> Groups:
        """The groups of axes among which it may be turned and reflected."""
        return groups_of(self.plan.problem.symmetry)

    @property
    def core(self) -> float:
        """About the radius of a vortex's core in a gas of mass 1."""
        return float(2 * (self.interaction + self.kinetic)) ** -0.5

    def planar_densities(self, flow: Properties) -> list[PlanarDensity]:
        """The cloud of each component with atoms, under the flow of a model. Collective."""
        problem, bounds = self.plan.problem, self.plan.extent.core
        counts = (_ACROSS, _ACROSS, _ALONG)
        lines = [np.linspace(a, b, n) for (a, b), n in zip(bounds, counts, strict=False)]
        drifts, found = flow.drift(lattice([*lines[:2], *bounds[2:].mean(axis=1)[:, None]])), []
        for j, field in zip(problem.model.present, self.fields, strict=True):
            values = on_lattice(
                transferred(field, problem.symmetry, no_symmetry(len(lines))), lines
            )
            density = (values**2).reshape(_ACROSS, _ACROSS, -1).max(axis=2)
            x, y = np.nan_to_num(drifts[j, :2], posinf=0, neginf=0).reshape(2, _ACROSS, _ACROSS)
            curl = np.gradient(y, lines[0], axis=0) - np.gradient(x, lines[1], axis=1)
            vorticity = problem.model.all_masses[j] * (2 * flow.angular_velocity + curl)
            found.append(PlanarDensity.under((lines[0], lines[1]), density, vorticity))
        return found


@dataclass(eq=False, kw_only=True)
class ComplexPlanner(Planner):
    """A planner whose first meshes resolve the flow and the cores of vortices.

    Attributes:
        planar_densities: The components' clouds for each gas at rest; none if it holds no vortex.
    """

    planar_densities: dict[GasAtRest, list[PlanarDensity]]
    _warned: bool = False

    @property
    def _features(self) -> tuple[PointFunction, ...]:
        return ()

    def _new_plain_pair(self, symmetry: Symmetry, extent: CloudExtent) -> MeshPair | Fixed:
        model, cells = self.model, self.settings.cells
        if cells and len(cells) not in (1, symmetry.dim):
            raise InputError(
                f"cells has {len(cells)} values, but a rotating gas is solved on "
                f"{symmetry.dim} axes: give one for each"
            )
        mesh_pair = super()._new_plain_pair(symmetry, extent)
        if isinstance(mesh_pair, GridPair) and properties_of(model).current_axes:
            drifts = properties_of(model).drift(
                lattice([np.linspace(a, b, 9) for a, b in extent.core])
            )
            wavenumbers = max(model.all_masses) * np.abs(drifts).max(axis=(0, 2))
            momenta = properties_of(model).momentum_matrices(extent.core.mean(axis=1))
            wavenumbers = np.fmax(wavenumbers, np.linalg.norm(momenta, 2, (1, 2)))
            mesh_pair = first_mesh.resolving_waves(mesh_pair, wavenumbers, False)
        if isinstance(mesh_pair, Fixed) or not any(self.planar_densities.values()):
            return mesh_pair
        return self._resolving_vortices(mesh_pair)

    def _resolving_vortices(self, mesh_pair: MeshPair) -> MeshPair:
        clouds = [cloud for each in self.planar_densities.values() for cloud in each]
        bounds = enclosing_box([cloud.bounds for cloud in clouds])
        core = min(gas.core for gas in self.planar_densities) / max(self.model.all_masses) ** 0.5
        flow = np.pi * max(cloud.feynman for cloud in clouds) * np.abs(bounds).max()
        limit = self.settings.max_dofs or mesh_pair.limit // _MEMORY
        mesh_pair = mesh_pair.resolving_plane(bounds, _RADIANS / (1 / core + flow), limit)
        expected = round(
            max(sum(f.expected for f in each) for each in self.planar_densities.values())
        )
        size = f"about {expected} vortices are expected, on a mesh of {mesh_pair.unknowns} unknowns"
        if mesh_pair.unknowns > limit:
            raise ConvergenceError(
                f"{size}, over the limit of {limit}: rotate more slowly, give fewer atoms, or "
                "raise max_dofs"
            )
        if expected * mesh_pair.unknowns > _LONG_SEARCH and not (self._warned or self.comm.rank):
            logger.warning("%s, so the search may take an hour or far longer", size)
            self._warned = True
        return mesh_pair


def complex_planner(
    model: Model, settings: Settings, still: Planner, gases: list[GasAtRest]
) -> ComplexPlanner:
    """The planner of a complex field. Collective.

    Args:
        still, gases: The planner of the same gas at rest, and the rough states that it led to.
    """
    properties, shape, dim = properties_of(model), still.box_symmetry, len(still.extent.core)
    if settings.walls and shape.axes[0].power and (settings.periodic or settings.cells):
        name = "periodic" if settings.periodic else "cells"
        raise InputError(
            f"a rotating gas in round walls is solved on a curved mesh, which cannot take "
            f"{name}: leave it out, or give the walls a half-width for each Cartesian axis"
        )
    if settings.periodic and model.varies:  # the gas at rest has lost the terms with currents
        flow = Model(
            dim=dim,
            terms=[term for term in model.terms if term.levels or term in properties.flowing],
            couplings=model.couplings and (0,) * len(model.couplings),
        )
        on_root(still.comm, lambda: warn_of_jumps(flow, settings.periodic))
    planar_densities = {gas: gas.planar_densities(properties) if dim > 1 else [] for gas in gases}
    stirred = any(cloud.capacity > 0.1 for each in planar_densities.values() for cloud in each)
    if any(settings.periodic[:2]) or not (properties.rotating_frame or stirred):
        planar_densities = {gas: [] for gas in gases}
    invariance = Invariance(model, still.extent.outer)
    turning, pivot = _turning(invariance, settings, still)
    flat = set(still.flat) - ({0, 1} if properties.rotating_frame else set())
    flat &= set(flat_axes(model)) if model.varies else flat
    mirrors = [Axis((a,)) for a in range(dim)]
    own: dict[str, Any] = {
        "model": model,
        "settings": settings,
        "searches": True,
        "flat": tuple(sorted(flat)),
        "symmetries": raise_collectively(
            still.comm, lambda: _symmetries(invariance, settings, shape)
        ),
        "symmetry_kept": False,
        "trap_symmetry": Symmetry((Axis((0, 1)), *mirrors[2:]) if turning else tuple(mirrors)),
        "turning": ((0, 1),) * turning,
        "pivot": pivot,
        "planar_densities": planar_densities,
    }
    return ComplexPlanner(**{each.name: getattr(still, each.name) for each in fields(still)} | own)


def _symmetries(invariance: Invariance, settings: Settings, at_rest: Symmetry) -> list[Symmetry]:
    """A flow or a vortex breaks every symmetry but the mirror in z."""
    cell = settings.periodic or (None,) * at_rest.dim
    whole = Symmetry(tuple(Axis((a,), False, bool(ends)) for a, ends in enumerate(cell)))
    mirrored = Symmetry((*whole.axes[:2], *(replace(z, half_axis=True) for z in whole.axes[2:])))
    flow = invariance.model.varies or properties_of(invariance.model).current_axes
    keeps = at_rest.mirrors_z and (not flow or invariance.has(mirrored))
    if settings.symmetry == "mirror" and not keeps:
        raise InputError("a rotating gas can keep only the mirror in z, and this trap has none")
    if settings.symmetry:
        return [mirrored if settings.symmetry == "mirror" else whole]
    return [mirrored, whole] if keeps else [whole]


def _turning(invariance: Invariance, settings: Settings, still: Planner) -> tuple[bool, complex]:
    """Whether a state can turn about a vertical line at no cost, and that line's x + i y."""
    model, mesh, shape = invariance.model, still.mesh, still.box_symmetry
    if shape.dim == 1 or any(settings.periodic[:2]):
        return False, 0j
    if mesh is None:
        round_walls = not settings.walls or {0, 1} <= set(shape.axes[0].cartesian)
    else:
        from bec_dolfinx.discretisation.mesh.round import is_round  # slow to load

        round_walls = is_round(mesh)
    about_z = Symmetry((Axis((0, 1)), *no_symmetry(shape.dim).axes[2:]))
    if round_walls and raise_collectively(still.comm, lambda: invariance.has(about_z)):
        return True, 0j
    alike = properties_of(model).keeps((0, 1)) and not model.varies
    if settings.walls or mesh is not None or still.extensions or not alike:
        return False, 0j
    pivot = raise_collectively(still.comm, lambda: pivot_of(still.model, still.extent.core))
    return pivot is not None, pivot or 0j
