"""A user's options for PETSc, and which of them had no effect."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

logger = logging.getLogger(__name__)

# SNES reads these, but only for the convergence test that Newton's method replaces.
_OVERRULED = {"snes_atol", "snes_rtol", "snes_stol", "snes_convergence_test"}


@dataclass(frozen=True, eq=False)
class PetscOptions:
    """Options without a prefix. They remember which of them PETSc has read."""

    values: Mapping[str, Any] = field(default_factory=dict)
    _accounted_for: set[str] = field(default_factory=set)

    @contextmanager
    def applied(self) -> Iterator[PETSc.Options]:
        """Put them into PETSc's global database, and take them out again."""
        options = PETSc.Options()
        before = {key: options.getString(key, "") for key in self.values if options.hasName(key)}
        try:
            for key, value in self.values.items():
                options[key] = value
            yield options
        finally:
            for key in self.values:
                if options.used(key) and key.lower() not in _OVERRULED:
                    self._accounted_for.add(key)
                del options[key]
            for key, value in before.items():
                options[key] = value or None

    def report_unused(self, comm: MPI.Comm) -> None:
        """Warn, once, of each option that has had no effect so far."""
        for key in sorted(self.values.keys() - self._accounted_for):
            cause = "check its spelling, and that it belongs to the solver in use"
            if key.lower() in _OVERRULED:
                cause = "tol decides when the solver stops"
            if comm.rank == 0:
                logger.warning("the PETSc option %s was never used: %s", key, cause)
        self._accounted_for.update(self.values)
