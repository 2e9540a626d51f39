"""Tensor-product grids that refine each axis by its own needs, and grow their box."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from bec_dolfinx.arrays import Array, Mask
from bec_dolfinx.discretisation.grid.cells import Grid
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.grid.indicators import (
    legendre_tails,
    plane_density,
    roughness,
    roughness_of_steps,
)
from bec_dolfinx.discretisation.grid.line import Findings, Line, grown, refined
from bec_dolfinx.discretisation.grid.space import GridSpace
from bec_dolfinx.discretisation.mesh_pair import (
    DEGREE_STEP,
    LOOSEST_AIM,
    NODES_PER_RADIAN,
    Indicators,
    Scales,
)
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.system import System

DEFAULT_DEGREE = 10
# Default limits on unknowns, at about 8 GB each: without matrices, and with them.
MATRIX_FREE_LIMIT = 12_000_000
ASSEMBLED_LIMIT, _MOST_ENTRIES = 2_000_000, 130_000_000
# Below this degree, quadrature on the nodes would not be the paper's method.
_LEAST_COLLOCATED_DEGREE = 3
# The part of the tolerance that the indicators aim at, by the number of axes and at low degrees.
_AIM, _LOW_DEGREE_AIM = {1: 1e-3, 2: 0.02, 3: 0.04}, 0.1
# Above this aim, large cells of the default degree may not yet converge, and the check be no
# better. Each degree less allows so many times more.
_LOOSEST_DEFAULT_AIM, _LOOSER = 3e-7, 5.0
# The degree rises by at most so many steps at once; further from the aim, it may gain little.
_MOST_STEPS = 2
# The decay lengths that the margin between the two boxes is taken to hold.
_MARGIN_DECAY = 4.0
# The check's far cells miss this many times less of a convolution than the answer's.
_FAR_MARGIN = 30.0


@dataclass(frozen=True, eq=False)
class GridPair:
    """A `MeshPair` of tensor-product cells.

    Attributes:
        far_error: As for the answer's `Grid`; 0 without a convolution.
        cut_by_steps: As for a `Grid`.
        highest: The degree may rise up to this, where that takes fewer unknowns than more cells.
    """

    lines: tuple[Line, ...]
    degree: int
    backend: str | None = None
    far_error: float = 0.0
    cut_by_steps: bool = False
    highest: int = 0

    def aim(self, tol: float) -> float:
        if self.degree <= _LEAST_COLLOCATED_DEGREE + (self.backend == "assembled"):
            return min(_LOW_DEGREE_AIM * tol, LOOSEST_AIM)
        # At a high degree a few more cells buy a wide margin; on one axis they cost nothing.
        loosest = _LOOSEST_DEFAULT_AIM * _LOOSER ** max(DEFAULT_DEGREE - self.degree, 0)
        # Where a step cuts the cells, the error falls steadily from the first.
        loosest = LOOSEST_AIM if self.cut_by_steps else loosest
        return min(_AIM[len(self.lines)] * tol, loosest, LOOSEST_AIM)

    @property
    def limit(self) -> int:
        return grid_limit(len(self.lines), self.degree + DEGREE_STEP, self.backend)

    @property
    def unknowns(self) -> int:
        return self.grid(check=True).size

    def grid(self, *, check: bool) -> Grid:
        """The grid of the check, or of the answer."""
        if check:
            edges = tuple(line.edges for line in self.lines)
            return Grid(
                edges, self.degree + DEGREE_STEP, self.far_error / _FAR_MARGIN, self.cut_by_steps
            )
        edges = tuple(line.core_edges for line in self.lines)
        return Grid(edges, self.degree, self.far_error, self.cut_by_steps)

    def moved(self, stretch: Array, shift: Array) -> "GridPair":
        """With each coordinate x at stretch * x + shift."""
        return replace(self, lines=tuple(map(Line.moved, self.lines, stretch, shift)))

    def system(self, problem: Problem, comm: MPI.Comm, *, check: bool) -> System:
        return grid_system(self.grid(check=check), problem, comm, self.backend)

    def indicators(
        self, problem: Problem, fields: Sequence[GridField], scales: Scales
    ) -> Indicators:
        symmetry = problem.symmetry
        stiffness = 2 * scales.interaction
        tails = [legendre_tails(field, symmetry, self.degree, stiffness) for field in fields]
        channels = len(problem.energy.channels)
        cellwise = [
            np.sum([parts[a][1] for parts in tails[:channels]], axis=0)
            for a in range(len(self.lines))
        ]
        kinetics = [cells.sum() for cells in cellwise]
        findings, roughnesses = [], self._roughness(problem, fields[:channels], scales)
        for a, line in enumerate(self.lines):
            # Each axis is judged by its own energy, or a cigar's length would be left coarse.
            scale = min(kinetics[a] + scales.interaction + scales.least, scales.tolerance)
            scale = scale or 1.0  # a guess may be too narrow for any node to see
            ends = np.zeros(2)
            for side, margin in enumerate(line.margins):
                if margin > 0:
                    density = max(plane_density(f, symmetry, a, line.core[side]) for f in fields)
                    ends[side] = density * _MARGIN_DECAY / margin
            if scales.in_motion:  # fast waves carry more than a tail that dies away
                middles = (line.edges[1:] + line.edges[:-1]) / 2
                beyond = (middles < line.core[0], middles > line.core[1])
                ends = np.maximum(ends, [cellwise[a][cells].sum() for cells in beyond])
            worst = np.max([parts[a][0] for parts in tails], axis=0)
            findings.append(Findings(worst / scale, ends / scale, roughnesses[a] / scale))
        sums = np.sum([[f.tails.sum(), f.ends.sum(), f.roughness.sum()] for f in findings], axis=0)
        softest = (
            min(
                kinetic + scales.interaction * axis.periodic
                for kinetic, axis in zip(kinetics, symmetry.axes, strict=True)
            )
            + scales.least
        )
        far = self.far_error * scales.convolved / scales.tolerance
        resolution, box, roughness_ = map(float, sums)
        return Indicators(resolution, box + far, roughness_, softest, (findings, far))

    def resolves(self, centres: Array, widths: Array) -> Mask:
        resolved = np.ones(centres.shape[1], dtype=bool)
        for line, x, width in zip(self.lines, centres, widths, strict=True):
            cells = np.clip(np.searchsorted(line.edges, x) - 1, 0, len(line.edges) - 2)
            # Half as many nodes as planned, since the plan measures a well in another way.
            resolved &= np.diff(line.edges)[cells] * NODES_PER_RADIAN / 2 <= self.degree * width
        return resolved

    def resolving_plane(self, bounds: Array, spacing: float, limit: int) -> "GridPair":
        lines = list(self.lines)
        for a, (line, ends) in enumerate(zip(lines, bounds, strict=False)):
            width, fixed = (
                spacing * (self.degree + DEGREE_STEP),
                [*line.marks, *line.edges[[0, -1]]],
            )
            # A wall that is near takes the place of the end.
            ends = np.where(np.abs(ends - line.edges[[0, -1]]) < width, line.edges[[0, -1]], ends)
            ends = np.clip(ends, *line.edges[[0, -1]])
            edges = np.linspace(ends[0], ends[1], max(round(np.ptp(ends) / width), 2) + 1)
            apart = np.abs(edges[:, None] - fixed).min(axis=1) > 0.3 * (edges[1] - edges[0])
            line = replace(line, edges=np.array(sorted({*edges[apart], *fixed})))
            lines[a] = line.resolving_wells(self.degree)
        return replace(self, lines=tuple(lines))

    def improved(self, indicators: Indicators, aim: float) -> "GridPair | None":
        budget, (findings, far) = aim / len(self.lines), indicators.detail
        lines = tuple(
            grown(refined(line, found, budget, self.degree), found.ends, budget, self.degree)
            for line, found in zip(self.lines, findings, strict=True)
        )
        if far > budget / 2:
            return replace(self, lines=lines, far_error=self.far_error * budget / 8 / far)
        better = replace(self, lines=lines)
        same = all(len(a.edges) == len(b.edges) for a, b in zip(lines, self.lines, strict=True))
        steps = max(
            math.ceil(math.log(max(indicators.total / aim, 1) / 2, _LOOSER) / DEGREE_STEP), 1
        )
        raised = replace(self, degree=self.degree + DEGREE_STEP * steps)
        near = steps <= _MOST_STEPS and indicators.box + indicators.roughness < aim
        if near and raised.degree <= self.highest and raised.unknowns < better.unknowns:
            return raised
        return None if same else better

    def at_a_lower_degree(self) -> "GridPair | None":
        lower = replace(self, degree=self.degree - 2 * DEGREE_STEP)
        return lower if self.degree >= DEFAULT_DEGREE else None

    def fallback(self) -> None:
        return None

    def _roughness(
        self, problem: Problem, channels: Sequence[GridField], scales: Scales
    ) -> list[Array]:
        # As in a harmonic trap, the field's own tails show all that is smooth over a whole cell.
        widest = max(np.diff(line.edges).max() for line in self.lines)
        if (
            all(each.finest > widest for each in problem.model.profiles)
            or not scales.with_roughness
        ):
            return [np.zeros(len(line.edges) - 1) for line in self.lines]
        if self.cut_by_steps:
            return roughness_of_steps(channels, problem)
        collocated = collocates(len(self.lines), channels[0].degree, self.backend)
        return [
            roughness(channels, problem, a, collocated, scales.in_motion)
            for a in range(len(self.lines))
        ]


def grid_system(grid: Grid, problem: Problem, comm: MPI.Comm, backend: str | None) -> System:
    """The discrete problem on a grid; unless a back end is chosen, matrix-free if that pays."""
    if collocates(len(grid.edges), grid.degree, backend):
        return System(GridSpace(grid, problem.symmetry, comm), problem)
    # These are slow to load.
    from bec_dolfinx.discretisation.assembled import AssembledSystem
    from bec_dolfinx.discretisation.grid.assembled_space import AssembledGridSpace

    return AssembledSystem(AssembledGridSpace(grid, problem.symmetry, comm), problem)


def grid_limit(axes: int, degree: int, backend: str | None) -> int:
    """The default limit on unknowns for a grid."""
    if collocates(axes, degree, backend):
        return MATRIX_FREE_LIMIT
    return min(ASSEMBLED_LIMIT, _MOST_ENTRIES // (degree + 2) ** axes)


def default_degree(axes: int, backend: str | None) -> int:
    """The answer's degree. Assembling a cell's matrix takes degree^(3 axes) operations."""
    return {2: 6, 3: 4}.get(axes, DEFAULT_DEGREE) if backend == "assembled" else DEFAULT_DEGREE


def degree_for(axes: int, tol: float) -> int:
    """The lowest degree, up to the default, whose loosest aim is within this tolerance's."""
    aim = min(_AIM[axes] * tol, LOOSEST_AIM)
    return DEFAULT_DEGREE - max(int(math.log(aim / _LOOSEST_DEFAULT_AIM, _LOOSER)), 0)


def collocates(axes: int, degree: int, backend: str | None) -> bool:
    """Whether the quadrature is on the nodes, which makes a grid matrix-free."""
    return backend == "matrix-free" if backend else axes > 1 and degree >= _LEAST_COLLOCATED_DEGREE
