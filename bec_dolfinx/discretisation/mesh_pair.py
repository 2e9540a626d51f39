"""A mesh with two degrees: the answer's, and a higher one that measures its error."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from mpi4py import MPI

from bec_dolfinx.arrays import Array, Mask
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.system import System

# The check is two degrees higher, since one more adds nothing where a field is even or odd.
DEGREE_STEP = 2
# However loose the tolerance, coarser meshes than this leave the estimate unreliable.
LOOSEST_AIM = 3e-4
# With this many, the check has a well's level to about a millionth of its zero-point energy.
NODES_PER_RADIAN = 2.0


@dataclass(frozen=True)
class Scales:
    """The energies against which indicators are judged.

    Attributes:
        tolerance: The least energy that the tolerance is relative to.
        interaction: The size of the nonlinear terms' stiffness.
        kinetic: The kinetic energy.
        least: The least energy that an axis is judged by.
        convolved: The energy of the convolutions, which reach beyond the box.
        with_roughness: Whether to measure the roughness too, which is the dearest indicator.
        in_motion: Whether waves may run into the box's ends.
        strayed: For each axis and end, the most atoms that lay beyond the answer's box during the
            last step, if waves can leave at one end and come back at the other.
    """

    tolerance: float
    interaction: float
    kinetic: float
    least: float = 0.0
    convolved: float = 0.0
    with_roughness: bool = True
    in_motion: bool = False
    strayed: Array | None = None


@dataclass(frozen=True)
class Indicators:
    """What the higher-degree solution says of the lower one's relative error.

    Attributes:
        resolution: From the polynomials that the lower degree lacks.
        box: From the parts of the field, and of any convolution, outside the lower degree's box.
        roughness: From a potential or coupling that the quadrature does not resolve.
        softest: The kinetic energy along the axis that has the least.
        detail: The same for each cell, in the mesh pair's own form.
    """

    resolution: float
    box: float
    roughness: float
    softest: float
    detail: Any

    @property
    def total(self) -> float:
        return self.resolution + self.box + self.roughness


class Discretised(Protocol):
    """Two meshes for one problem: the answer's, and the check's."""

    def system(self, problem: Problem, comm: MPI.Comm, *, check: bool) -> System:
        """The discrete problem at the higher degree if `check`, else at the lower. Collective."""


class MeshPair(Discretised, Protocol):
    """A mesh and a box that know how to improve themselves. The methods are collective."""

    def aim(self, tol: float) -> float:
        """What the indicators should reach, for an error under `tol` and a reliable estimate."""

    @property
    def limit(self) -> int:
        """The default limit on unknowns."""

    @property
    def unknowns(self) -> int:
        """The unknowns at the higher degree."""

    def indicators(self, problem: Problem, fields: Sequence[Any], scales: Scales) -> Indicators:
        """Indicators from fields of the higher degree: the channels, then any of norm 1."""

    def resolves(self, centres: Array, widths: Array) -> Mask:
        """Which bumps the cells surely resolve, given (axes, n) centres and half-widths."""

    def resolving_plane(self, bounds: Array, spacing: float, limit: int) -> "MeshPair":
        """With the check's nodes about so far apart in x and y, within these (2, 2) bounds."""

    def improved(self, indicators: Indicators, aim: float) -> "MeshPair | None":
        """A mesh pair whose indicators should be under `aim`; None if it can do no more."""

    def at_a_lower_degree(self) -> "MeshPair | None":
        """The same cells with about a third of the unknowns, if the degree leaves room for that."""

    def fallback(self) -> "MeshPair | None":
        """A first mesh pair of another kind, to try if this one cannot reach the tolerance."""
