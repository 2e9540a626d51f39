"""Plan a solve on a user's mesh."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh, compute_midpoints

from bec_dolfinx.arrays import Array, Mask, PointFunction
from bec_dolfinx.discretisation.fixed import FixedMesh
from bec_dolfinx.discretisation.mesh.field import (
    cell_geometry,
    mesh_box,
)
from bec_dolfinx.discretisation.mesh.mesh_pair import UnstructuredPair
from bec_dolfinx.discretisation.mesh.walls import wall_facets
from bec_dolfinx.discretisation.mesh_pair import DEGREE_STEP
from bec_dolfinx.discretisation.symmetry import Axis, Symmetry, no_symmetry
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import mesh_data
from bec_dolfinx.inputs.mesh_checks import check_mesh
from bec_dolfinx.inputs.mesh_file import read_mesh_file
from bec_dolfinx.inputs.mesh_locator import Locator, cell_nodes, geometry_element
from bec_dolfinx.parallel import on_root, raise_collectively, total
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.cloud.extent import CloudExtent, Filling, GaussianGuess
from bec_dolfinx.planning.cloud.gaussians import clouds
from bec_dolfinx.planning.invariance import Invariance
from bec_dolfinx.planning.potential.sampling import bounded, lone_atom_potential
from bec_dolfinx.planning.potential.scan import (
    PotentialScan,
    explore,
    thomas_fermi_level,
)
from bec_dolfinx.planning.potential.side_wells import side_wells
from bec_dolfinx.planning.settings import Settings

_SECTION = Symmetry((Axis((0, 1)), Axis((2,), half_axis=False)))
# Points of the mesh, over all ranks, from which the first guess is judged.
_SAMPLES = 50_000
# The places, each this part of the mesh from the others, that an attractive gas is tried in.
_SEEDS, _SEEDS_APART = 3, 0.15
# Places whose costs differ by less than this part of the squeezing count as level.
_LEVEL = 0.1


def open_mesh(source: Any, scale: float, comm: MPI.Comm) -> Mesh:
    """A file's or a user's mesh, checked, in the model's length unit. Collective."""
    if isinstance(source, str | os.PathLike):
        data = raise_collectively(comm, lambda: read_mesh_file(source) if comm.rank == 0 else None)
    else:
        if MPI.Comm.Compare(source.comm, comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise InputError("the mesh is on another communicator than comm: leave comm out")
        data = mesh_data.gather(source)
        raise_collectively(comm, lambda: check_mesh(data) if data else None)
        plain = source.geometry.dim == source.topology.dim and source.geometry.x.dtype == float
        if plain and scale == 1:
            return source
    return mesh_data.distribute(data and replace(data, nodes=data.nodes * scale), comm)


def mesh_symmetry(model: Model, mesh: Mesh, settings: Settings, comm: MPI.Comm) -> Symmetry:
    """No symmetry, or the cylindrical one if a plane mesh is the (r, z) section of a 3d trap."""
    assert model.dim is not None
    dim, box = mesh.topology.dim, mesh_box(mesh)
    symmetry = _SECTION if (dim, model.dim) == (2, 3) else no_symmetry(dim)
    if symmetry.dim != model.dim:
        raise InputError(f"the mesh is {dim}d but the model is {model.dim}d: make them agree")
    if settings.symmetry not in (None, symmetry.name):
        raise InputError(
            f"a mesh cannot be reduced by the {settings.symmetry} symmetry: leave it out"
        )
    if symmetry is _SECTION:
        if box[0, 0] < -1e-9 * box[0, 1]:
            raise InputError(
                f"a plane mesh in a 3d trap is an (r, z) section, but this one reaches "
                f"x = {box[0, 0]:.4g}: draw only the half with x >= 0, or solve in 2d"
            )
        if not on_root(comm, lambda: Invariance(model, symmetry.cartesian_box(box)).has(symmetry)):
            raise InputError(
                "a plane mesh in a 3d trap is an (r, z) section, but the trap is not symmetric "
                "about the z axis: give a 3d mesh"
            )
    elif settings.winding:
        raise InputError("a vortex on a mesh needs an (r, z) section of a 3d trap, with dim 3")
    return symmetry


def mesh_extent(
    model: Model, mesh: Mesh, symmetry: Symmetry, comm: MPI.Comm, to_fold: bool
) -> CloudExtent:
    """First guesses from the potential inside the mesh. Collective."""
    import basix

    rule = basix.make_quadrature(mesh.basix_cell(), 4)
    positions, factors, _ = cell_geometry(mesh, rule[0])
    coordinates = positions.reshape(mesh.topology.dim, -1)
    volumes = np.ravel(factors * rule[1]) * symmetry.weight(coordinates)
    stride = 1 + len(volumes) * comm.size // _SAMPLES
    parts = comm.allgather((coordinates[:, ::stride], volumes[::stride] * stride))
    points = symmetry.lift(np.hstack([part[0] for part in parts]))
    volumes = np.concatenate([part[1] for part in parts])
    density = np.full(len(volumes), 1 / volumes.sum())

    def sampled() -> tuple[Array, Array]:
        for profile in model.profiles:
            profile(points)  # which names a value that is not finite
        return lone_atom_potential(model)(points), EquationOfState(model, points).coupling_at(
            density
        )

    values, couplings = raise_collectively(comm, sampled)
    gas = raise_collectively(comm, lambda: EquationOfState(model, points[:, couplings.argmin()]))

    bounds = symmetry.cartesian_box(mesh_box(mesh))
    sizes = np.diff(bounds)[:, 0]
    level = thomas_fermi_level(values, volumes, max(float(np.mean(couplings)), 0.0))
    softness = 0.15 * (level - values.min()) + np.quantile(values, 0.05) - values.min()
    softness += float((np.pi**2 / sizes**2).sum())
    profile: PointFunction = Filling(lone_atom_potential(model), level + softness, softness)
    potential_scan = (
        raise_collectively(comm, lambda: _scan_on(model, bounds)) if model.potential else None
    )
    if potential_scan:
        within = _within(mesh, symmetry, np.array([well.centre for well in potential_scan.wells]).T)
        wells = [well for well, kept in zip(potential_scan.wells, within, strict=True) if kept]
        potential_scan = replace(potential_scan, wells=wells) if wells else None
    seeds = []
    if not gas.convex:
        seeds = _seeds(points, values, _room(mesh, symmetry, symmetry.reduce(points)), sizes)
        seeds += (
            [GaussianGuess(w.centre, w.widths) for w in potential_scan.wells_under(level)[:1]]
            if potential_scan
            else []
        )
    atom_factor, fold = 1.0, 0
    if seeds:
        # Walls at this distance squeeze a gas about as a harmonic trap of this frequency does.
        shapes = clouds(np.full(symmetry.dim, (np.pi / sizes.min()) ** 2), gas, to_fold=to_fold)
        atom_factor, fold = (shapes[0].atom_factor, shapes[0].fold) if shapes else (1.0, 1)
        dense = [shape.widths for shape in shapes if not gas.concave]
        seeds += [replace(seeds[0], widths=widths) for widths in dense]
        seeds = [replace(seed, atom_factor=atom_factor, fold=fold) for seed in seeds]
    return CloudExtent(
        bounds,
        bounds,
        sizes,
        level + softness,
        profile,
        not gas.convex,
        atom_factor,
        fold,
        seeds,
        potential_scan,
        lone_level=float(values.min()) + softness,
    )


def first_unstructured_pair(
    mesh: Mesh, symmetry: Symmetry, extents: list[CloudExtent], settings: Settings, comm: MPI.Comm
) -> UnstructuredPair | FixedMesh:
    """The mesh with cells that resolve the wells of each component. Collective."""
    mesh_pair = UnstructuredPair.starting(mesh, settings.degree, settings.backend)
    limit = settings.max_dofs or mesh_pair.limit
    if not settings.refine:
        if (unknowns := replace(mesh_pair, degree=mesh_pair.degree - DEGREE_STEP).unknowns) > limit:
            raise InputError(
                f"this mesh at degree {mesh_pair.degree} has about {unknowns} unknowns, over the "
                f"limit of {limit}: give a lower degree, or raise max_dofs"
            )
        return FixedMesh(mesh_pair)
    for extent in extents:
        known = extent.potential_scan
        if known is None or not (wells := known.wells_under(extent.level)):
            continue
        centres = symmetry.reduce(np.array([well.centre for well in wells]).T).T
        widths = np.array([well.widths.min() for well in wells])
        box, level = symmetry.reduced_box(extent.outer), extent.level + wells[0].kinetic
        sites = on_root(comm, partial(side_wells, known, symmetry, box, level))
        # A lone well gets cells around it alone, and not a whole strip of them.
        lattices = [rows[: len(rows) * (len(np.unique(rows[:, 0])) > 2)] for rows in sites]
        mesh_pair = mesh_pair.resolving_wells(lattices, limit).resolving(centres, widths, limit)
    return mesh_pair


def _scan_on(model: Model, bounds: Array) -> PotentialScan | None:
    """The potential's wells within the mesh's bounds, which its own points may step over."""
    assert model.potential is not None
    potential = bounded(lone_atom_potential(model), bounds)
    try:
        return explore(potential, model.potential.features(len(bounds)), len(bounds), bounds)
    except InputError:
        return None  # a pole, which may well lie in a hole of the mesh


def _within(mesh: Mesh, symmetry: Symmetry, points: Array) -> Mask:
    """Which Cartesian points lie in the mesh. Collective."""
    found, nodes = np.zeros(points.shape[1]), cell_nodes(mesh)
    if len(nodes):
        found[Locator(nodes, geometry_element(mesh))(symmetry.reduce(points).T)[0]] = 1
    return np.asarray(total(mesh.comm, found) > 0)


def _room(mesh: Mesh, symmetry: Symmetry, coordinates: Array) -> Array:
    """About the distance from each point to the nearest wall. Collective."""
    from scipy.spatial import KDTree

    dim = mesh.topology.dim
    facets = wall_facets(
        mesh, [index for index, axis in enumerate(symmetry.axes) if axis.half_axis]
    )
    middles = np.vstack(mesh.comm.allgather(compute_midpoints(mesh, dim - 1, facets)[:, :dim]))
    return np.asarray(KDTree(middles).query(coordinates.T)[0])


def _seeds(points: Array, values: Array, room: Array, sizes: Array) -> list[GaussianGuess]:
    """Bumps where the potential, with the cost of squeezing between the walls, is lowest."""
    seeds: list[GaussianGuess] = []
    cost = values + np.pi**2 / (8 * np.maximum(room, 1e-9 * room.max()) ** 2)
    left = np.ones(len(cost), dtype=bool)
    while len(seeds) < _SEEDS and left.any():
        best = int(np.where(left, cost, np.inf).argmin())
        offsets = points.T - points[:, best]
        near = np.linalg.norm(offsets, axis=1) < room[best]
        # A place on the slope down to another seed would only lead there.
        if cost[near].min() > cost[best] - _LEVEL * (cost[best] - values[best]):
            seeds.append(
                GaussianGuess(points[:, best], np.minimum(_SEEDS_APART * sizes, room[best]) / 2)
            )
        left &= ~near & (np.abs(offsets) > _SEEDS_APART * sizes).any(axis=1)
    return seeds
