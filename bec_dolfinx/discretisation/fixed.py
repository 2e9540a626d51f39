"""A user's own grid or mesh, which is solved on as it is, and gives no error estimate."""

from dataclasses import dataclass

from mpi4py import MPI

from bec_dolfinx.discretisation.grid.cells import Grid
from bec_dolfinx.discretisation.grid.mesh_pair import grid_system
from bec_dolfinx.discretisation.mesh_pair import MeshPair
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.system import System

# Up to this degree, and so many entries of a matrix, assembly is quick on any number of axes.
_LOW_DEGREE, _FEW_ENTRIES = 4, 13_000_000


@dataclass(frozen=True, eq=False)
class FixedMesh:
    """The answer's mesh and degree of a mesh pair, without its check."""

    mesh_pair: MeshPair


Fixed = Grid | FixedMesh


def fixed_system(fixed: Fixed, problem: Problem, comm: MPI.Comm, backend: str | None) -> System:
    """The discrete problem. With no error bar beside it, E should at least be an upper bound."""
    if isinstance(fixed, FixedMesh):
        return fixed.mesh_pair.system(problem, comm, check=False)
    entries = fixed.size * (fixed.degree + 2) ** len(fixed.edges)
    cheap = fixed.degree <= _LOW_DEGREE and entries <= _FEW_ENTRIES
    return grid_system(fixed, problem, comm, backend or ("assembled" if cheap else None))
