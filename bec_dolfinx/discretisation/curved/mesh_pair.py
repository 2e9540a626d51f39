"""A curved grid, which is refined as a straight one is, in its chart's coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from bec_dolfinx.arrays import Array, Mask
from bec_dolfinx.discretisation.curved.chart import Chart
from bec_dolfinx.discretisation.curved.field import CurvedField
from bec_dolfinx.discretisation.curved.space import CurvedSpace
from bec_dolfinx.discretisation.grid.mesh_pair import GridPair
from bec_dolfinx.discretisation.mesh_pair import Indicators, MeshPair, Scales
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.system import System


@dataclass(frozen=True, eq=False)
class CurvedPair:
    """A `MeshPair` that follows a ring or a shell.

    Attributes:
        in_chart: The same in the chart's coordinates.
        straight: Makes the first straight grid for the same problem.
    """

    chart: Chart
    in_chart: GridPair
    straight: Callable[[], MeshPair]

    def aim(self, tol: float) -> float:
        return self.in_chart.aim(tol)

    @property
    def limit(self) -> int:
        """Each unknown takes about twice the memory that it does on a straight grid."""
        return self.in_chart.limit // 2

    @property
    def unknowns(self) -> int:
        return self.in_chart.unknowns

    def system(self, problem: Problem, comm: MPI.Comm, *, check: bool) -> System:
        return System(CurvedSpace(self.in_chart.grid(check=check), self.chart, comm), problem)

    def indicators(
        self, problem: Problem, fields: Sequence[CurvedField], scales: Scales
    ) -> Indicators:
        problem = replace(problem, symmetry=self.chart.coordinates)
        return self.in_chart.indicators(problem, [field.in_chart for field in fields], scales)

    def resolves(self, centres: Array, widths: Array) -> Mask:
        places = self.chart.inverse(centres)
        return self.in_chart.resolves(places, np.broadcast_to(widths.min(axis=0), widths.shape))

    def resolving_plane(self, bounds: Array, spacing: float, limit: int) -> MeshPair:
        return self.straight().resolving_plane(bounds, spacing, limit)

    def improved(self, indicators: Indicators, aim: float) -> "CurvedPair | None":
        better = self.in_chart.improved(indicators, aim)
        if better is None or better.lines[self.chart.radial].edges[0] <= 0:
            return None
        return replace(self, in_chart=better)

    def at_a_lower_degree(self) -> "CurvedPair | None":
        lower = self.in_chart.at_a_lower_degree()
        return replace(self, in_chart=lower) if lower else None

    def fallback(self) -> MeshPair:
        """A straight grid has no hole, and follows straight kinks."""
        return self.straight()
