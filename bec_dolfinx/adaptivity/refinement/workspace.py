"""What a solve runs in: its ranks, its threads and the discrete systems that it has open."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np

from bec_dolfinx.discretisation.fixed import Fixed, fixed_system
from bec_dolfinx.discretisation.mesh_pair import Discretised
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.errors import ConvergenceError, InputError
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.runtime import check_launcher, one_thread
from bec_dolfinx.solvers.iterate import SolverFailure


@dataclass
class Workspace:
    """Keeps one mesh pair's systems, so that the points of a sweep can share them."""

    comm: MPI.Comm
    _mesh_pair: Discretised | Fixed | None = None
    _systems: dict[bool, System] = field(default_factory=dict)

    def system(
        self,
        mesh_pair: Discretised | Fixed,
        problem: Problem,
        *,
        check: bool,
        backend: str | None = None,
    ) -> System:
        """The check's or the answer's; a fixed grid has only one, with the given back end."""
        check = check and not isinstance(mesh_pair, Fixed)
        if mesh_pair is not self._mesh_pair:
            self.close()
            self._mesh_pair = mesh_pair
        if check not in self._systems:
            self._systems[check] = (
                fixed_system(mesh_pair, problem, self.comm, backend)
                if isinstance(mesh_pair, Fixed)
                else mesh_pair.system(problem, self.comm, check=check)
            )
        self._systems[check] = self._systems[check].at(problem)
        return self._systems[check]

    def close(self) -> None:
        for system in self._systems.values():
            system.space.close()
        self._systems.clear()


def communicator(settings: Settings) -> MPI.Comm:
    """The user's communicator, or else the mesh's, or else the world."""
    comm = (
        getattr(settings.mesh, "comm", MPI.COMM_WORLD) if settings.comm is None else settings.comm
    )
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm = {comm!r} is no communicator: give one such as MPI.COMM_SELF")
    if comm == MPI.COMM_WORLD and comm.rank == 0:
        check_launcher(comm.size)
    return comm


@contextmanager
def solving() -> Iterator[None]:
    """Hold BLAS to one thread, and turn a solver's failure into a public error."""
    try:
        # The solvers check their own numbers, so NumPy's warnings would only be noise.
        with one_thread(), np.errstate(all="ignore"):
            yield
    except SolverFailure as failure:
        raise ConvergenceError(f"the solver did not converge: {failure}") from failure


@contextmanager
def working(settings: Settings) -> Iterator[Workspace]:
    """A workspace for `solving` in, closed at the end."""
    workspace = Workspace(communicator(settings))
    try:
        with solving():
            yield workspace
        settings.petsc_options.report_unused(workspace.comm)
    finally:
        workspace.close()
