"""A curved grid, which is refined as a straight one is, in its chart's coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from bec_dolfinx.arrays import Array, Mask
from bec_dolfinx.discretisation.curved.chart import Chart
from bec_dolfinx.discretisation.curved.field import CurvedField
from bec_dolfinx.discretisation.curved.space import CurvedSpace
from bec_dolfinx.discretisation.grid.layout import GridLayout
from bec_dolfinx.discretisation.layout import Layout, Scales, Survey
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.system import System


@dataclass(frozen=True, eq=False)
class CurvedLayout:
    """A `Layout` that follows a ring or a shell.

    Attributes:
        unbent: The same in the chart's coordinates.
        straight: Makes the first straight grid, for when this one cannot reach the tolerance.
    """

    chart: Chart
    unbent: GridLayout
    straight: Callable[[], Layout]

    def aim(self, tol: float) -> float:
        return self.unbent.aim(tol)

    @property
    def limit(self) -> int:
        """Each unknown takes about twice the memory that it does on a straight grid."""
        return self.unbent.limit // 2

    @property
    def unknowns(self) -> int:
        return self.unbent.unknowns

    def system(self, problem: Problem, comm: MPI.Comm, *, check: bool) -> System:
        return System(CurvedSpace(self.unbent.grid(check=check), self.chart, comm), problem)

    def survey(self, problem: Problem, fields: Sequence[CurvedField], scales: Scales) -> Survey:
        problem = replace(problem, symmetry=self.chart.coordinates)
        return self.unbent.survey(problem, [field.unbent for field in fields], scales)

    def resolves(self, centres: Array, widths: Array) -> Mask:
        places = self.chart.inverse(centres)
        return self.unbent.resolves(places, np.broadcast_to(widths.min(axis=0), widths.shape))

    def resolving_plane(self, bounds: Array, spacing: float, limit: int) -> Layout:
        return self.straight().resolving_plane(bounds, spacing, limit)

    def improved(self, survey: Survey, aim: float) -> "CurvedLayout | None":
        better = self.unbent.improved(survey, aim)
        if better is None or better.lines[self.chart.radial].edges[0] <= 0:
            return None
        return replace(self, unbent=better)
