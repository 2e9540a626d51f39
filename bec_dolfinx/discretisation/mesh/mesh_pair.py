"""A user's mesh, improved by raising the degree and then by splitting cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import mesh as meshes

from bec_dolfinx.arrays import Array, Mask
from bec_dolfinx.discretisation.mesh.field import MeshField, at_points, cell_geometry
from bec_dolfinx.discretisation.mesh.roughness import aliasing, roughness
from bec_dolfinx.discretisation.mesh.splitting import (
    MARKED,
    SIMPLICES,
    Parents,
    split_marked,
    split_worst,
)
from bec_dolfinx.discretisation.mesh_pair import (
    DEGREE_STEP,
    LOOSEST_AIM,
    NODES_PER_RADIAN,
    Indicators,
    Scales,
)
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.inputs.mesh_locator import cell_nodes
from bec_dolfinx.parallel import largest, raise_collectively, total

# Past these degrees a cell's matrix costs more than smaller cells would.
_HIGHEST_DEGREE = {
    "interval": 10,
    "triangle": 8,
    "quadrilateral": 10,
    "tetrahedron": 8,
    "hexahedron": 8,
}
# A step up in degree that gains less than this has met a corner or a step, where smaller cells do
# better.
_LEAST_GAIN = 7.0
# Each step here is dear, so the indicators aim only at this part of the tolerance.
_AIM = 0.05
# Default limits on unknowns by dimension, at about 8 GB each.
_LIMIT = {1: 2_000_000, 2: 1_500_000, 3: 2_000_000}
# A mesh with more cells than this, by dimension, starts from degree 2.
_MANY_CELLS = {1: np.inf, 2: 1500, 3: 200}
# In such a layer the energy's error is up to about so many times the rule's.
_OVER_ALIASING = 6.0
# An interpolant's error is some times the solution's own, which has the least energy.
_INTERPOLATION_EXCESS = 2.0


@dataclass(frozen=True, eq=False)
class UnstructuredPair:
    """A `MeshPair` on a mesh whose boundary is a hard wall.

    Attributes:
        highest: The degree past which cells are split instead.
        before: The indicator before the last improvement.
        parents: How its cells lie in the mesh that it was split from.
    """

    mesh: meshes.Mesh
    degree: int
    highest: int
    backend: str | None
    before: float = np.inf
    parents: Parents | None = None

    @classmethod
    def starting(
        cls, mesh: meshes.Mesh, degree: int | None, backend: str | None
    ) -> "UnstructuredPair":
        """The first mesh pair on a mesh, at the user's degree if one is given."""
        if degree is not None:
            return cls(mesh, degree, degree, backend)
        dim = mesh.topology.dim
        many = mesh.topology.index_map(dim).size_global > _MANY_CELLS[dim]
        highest = (
            4 if dim == 3 and backend == "assembled" else _HIGHEST_DEGREE[mesh.topology.cell_name()]
        )
        return cls(mesh, 2 if many else 4, highest, backend)

    def aim(self, tol: float) -> float:
        return min(_AIM * tol, LOOSEST_AIM)

    @property
    def limit(self) -> int:
        return _LIMIT[self.mesh.topology.dim]

    @property
    def unknowns(self) -> int:
        topology, degree = self.mesh.topology, self.degree + DEGREE_STEP
        simplex = topology.cell_name() in SIMPLICES
        per_cell = degree**topology.dim / ((1, 1, 2, 6)[topology.dim] if simplex else 1)
        return round(per_cell * topology.index_map(topology.dim).size_global)

    def system(self, problem: Problem, comm: MPI.Comm, *, check: bool) -> System:
        # These are slow to load.
        from bec_dolfinx.discretisation.assembled import AssembledSystem
        from bec_dolfinx.discretisation.mesh.space import MeshSpace

        degree = self.degree + DEGREE_STEP * check
        # A matrix has a block for each pair of channels.
        dear = self.mesh.topology.dim + (len(problem.energy.channels) > 1) >= 3 and degree > 1
        assembled = self.backend == "assembled" if self.backend else not dear
        space = MeshSpace(self.mesh, degree, problem.symmetry, comm, assembled, self.parents)
        return AssembledSystem(space, problem) if assembled else System(space, problem)

    def indicators(
        self, problem: Problem, fields: Sequence[MeshField], scales: Scales
    ) -> Indicators:
        comm = fields[0].comm
        lowered = [field.lowered(self.degree) for field in fields]
        tails = self._tails(fields, lowered, problem, scales)
        rough, channels = np.zeros(len(tails)), fields[: len(problem.energy.channels)]
        if problem.model.profiles and scales.with_roughness:
            rough = raise_collectively(comm, lambda: roughness(channels, problem))
        if (
            scales.interaction
            and scales.with_roughness
            and self.mesh.topology.cell_name() not in SIMPLICES
        ):
            # At a flat wall the check adds only one polynomial that matters, whose part can vanish
            # by accident. A healing layer that is not resolved still shows in the rule's error.
            least = _OVER_ALIASING * raise_collectively(
                comm, lambda: aliasing(lowered[: len(channels)], problem, self.degree)
            )
            tails *= np.maximum(least / (tails.sum(axis=1) + np.finfo(float).tiny), 1)[:, None]
        sums = total(comm, np.array([tails.sum(), rough.sum()])) / scales.tolerance
        cellwise = (tails + rough[:, None] / tails.shape[1]) / scales.tolerance
        return Indicators(float(sums[0]), 0.0, float(sums[1]), scales.kinetic, cellwise)

    def resolves(self, centres: Array, widths: Array) -> Mask:
        return np.zeros(centres.shape[1], dtype=bool)

    def improved(self, indicators: Indicators, aim: float) -> "UnstructuredPair":
        raised = replace(self, degree=self.degree + DEGREE_STEP, before=indicators.total)
        pays = raised.degree <= self.highest and self.before > _LEAST_GAIN * indicators.total
        if self.mesh.topology.cell_name() not in SIMPLICES:
            most = raised.unknowns / self.unknowns if pays else np.inf
            split = split_worst(self.mesh, indicators.detail, aim, most)
        else:
            each = indicators.detail.sum(axis=1)
            marked = each >= MARKED * largest(self.mesh.comm, each)
            split = None if pays else split_marked(self.mesh, marked)
        if split is None:
            return raised
        return replace(self, mesh=split[0], parents=split[1], before=indicators.total)

    def at_a_lower_degree(self) -> None:
        return None

    def fallback(self) -> None:
        return None

    def resolving(self, centres: Array, widths: Array, limit: int) -> "UnstructuredPair":
        """With cells small enough to show bumps of these centres (n, dim) and half-widths (n)."""

        def too_large(low: Array, high: Array) -> Mask:
            low, high = low[:, None], high[:, None]
            near = ((low - widths[:, None] <= centres) & (centres <= high + widths[:, None])).all(2)
            return np.asarray(
                (near & ((high - low).max(axis=2) > self.degree * widths)).any(axis=1)
            )

        return self._split_while(too_large, limit)

    def resolving_wells(self, wells: list[Array], limit: int) -> "UnstructuredPair":
        """With cells that resolve wells, given along each axis as for a grid's `Line`."""

        def too_large(low: Array, high: Array) -> Mask:
            marked = np.zeros(len(low), dtype=bool)
            for a, b, rows in zip(low.T, high.T, wells, strict=True):
                for start, stop, wavenumber in rows:
                    coarse = (b - a) * wavenumber * NODES_PER_RADIAN > self.highest + DEGREE_STEP
                    marked |= coarse & (a < stop) & (b > start)
            return marked

        return self._split_while(too_large, limit)

    def resolving_plane(self, bounds: Array, spacing: float, limit: int) -> "UnstructuredPair":
        def widths(low: Array, high: Array) -> Array:
            near = ((low[:, :2] < bounds[:, 1]) & (high[:, :2] > bounds[:, 0])).all(axis=1)
            return np.asarray((high - low)[:, :2].mean(axis=1) * near / spacing - DEGREE_STEP)

        mesh_pair = self._split_while(lambda *ends: widths(*ends) > self.highest, limit)
        nodes = cell_nodes(mesh_pair.mesh)
        needed = largest(self.mesh.comm, widths(nodes.min(axis=1), nodes.max(axis=1)))
        steps = max(round((min(needed, self.highest) - self.degree) / DEGREE_STEP), 0)
        return replace(mesh_pair, degree=self.degree + DEGREE_STEP * steps)

    def _split_while(
        self, too_large: Callable[[Array, Array], Mask], limit: int
    ) -> "UnstructuredPair":
        """Split the cells that a test marks, given their (cells, dim) lower and upper corners."""
        mesh_pair = self
        while mesh_pair.unknowns <= limit:
            nodes = cell_nodes(mesh_pair.mesh)
            marked = too_large(nodes.min(axis=1), nodes.max(axis=1))
            if not total(mesh_pair.mesh.comm, float(marked.sum())):
                break
            mesh_pair = replace(
                mesh_pair, mesh=split_marked(mesh_pair.mesh, marked)[0], parents=None
            )
        return mesh_pair

    def _tails(
        self,
        fields: Sequence[MeshField],
        lowered: Sequence[MeshField],
        problem: Problem,
        scales: Scales,
    ) -> Array:
        """For each cell and each of its axes, the most energy that the answer's degree misses."""
        points, weights = basix.make_quadrature(self.mesh.basix_cell(), 2 * fields[0].degree)
        positions, volumes, inverse = cell_geometry(self.mesh, points)
        volumes = volumes * weights * problem.symmetry.weight(positions)
        tails = []
        for field, low in zip(fields, lowered, strict=True):
            missed = at_points(field.element, field.cellwise() - low.cellwise(), 1, points)
            slopes = np.einsum("caq,cagq->gcq", missed[:, 1:], inverse)
            energy = (slopes**2).sum(axis=0) / 2 + 2 * scales.interaction * missed[:, 0] ** 2
            along = (missed[:, 1:] ** 2 * (inverse**2).sum(axis=2)) @ weights + np.finfo(float).tiny
            shares = along / along.sum(axis=1, keepdims=True)
            tails.append(shares * (energy * volumes).sum(axis=1, keepdims=True))
        return np.asarray(np.max(tails, axis=0) / _INTERPOLATION_EXCESS)
