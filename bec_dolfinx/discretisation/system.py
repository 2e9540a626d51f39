"""What the solvers ask of a discrete problem. None of them knows its geometry or its mesh."""

from collections.abc import Callable
from typing import Any, Protocol

from mpi4py import MPI

from petsc4py import PETSc

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.parallel import inner
from bec_dolfinx.physics.pointwise import Coefficients

Operator = Callable[[Array], Array]

# A preconditioner serves until the field has moved this far from the one that it was fitted to.
_STILL_FITS = 0.03


class System(Protocol):
    """A problem on one mesh with one degree. Its methods are collective.

    Vectors are this rank's nodal values, and are zero where the field is held at zero.

    Attributes:
        size: The number of nodal values on all ranks.
        free: 1 for each nodal value that may vary, 0 for one that is held at zero.
        volume: About the volume that each node stands for; always positive.
        holds_mu: Whether the multiplier follows this rank's values in the bordered system.
        direct: Whether to factorise the bordered matrix, rather than iterate.
        strength: A factor on the model's coupling, for continuation.
    """

    comm: MPI.Comm
    problem: Problem
    size: int
    free: Array
    volume: Array
    holds_mu: bool
    direct: bool
    strength: float

    @property
    def factorisable(self) -> bool:
        """Whether a sparse factorisation is available and affordable at all."""

    def pose(self, problem: Problem) -> None:
        """Change to another problem of the same symmetry."""

    def take(self, source: PointFunction) -> Array:
        """The nodal values of a function of the reduced coordinates."""

    def field(self, phi: Array) -> Field: ...

    def at_points(self, phi: Array) -> tuple[Coefficients, Array]:
        """The model's values and the field's, at the quadrature points."""

    def energies(self, phi: Array) -> dict[str, float]: ...

    def mass(self, vector: Array) -> Array:
        """The mass matrix times a vector."""

    def residual(self, phi: Array, mu: float) -> tuple[Array, float]:
        """Half the Lagrangian's derivatives by phi and by mu."""

    def jacobian(self, phi: Array, mu: float) -> PETSc.Mat:
        """The bordered Jacobian; it belongs to the system."""

    def operator(self, local: Array) -> Operator:
        """-1/2 Lap + local, for values at the quadrature points."""

    def matrix(self, local: Array, stiffness: float = 1.0) -> PETSc.Mat:
        """-stiffness/2 Lap + local, with zero rows where the field is held. Yours to destroy."""

    def preconditioner(self, phi: Array, mu: float, *, phase: bool = False) -> Operator:
        """A positive definite approximation of the inverse Hessian, valid until the next such call.

        Args:
            phase: The Hessian by the field's imaginary part, in place of that by its real part.
        """

    def stiffness_diagonal(self) -> Array:
        """About the diagonal of -1/2 Lap, which sets the level of rounding errors."""

    def close(self) -> None:
        """Destroy the PETSc objects."""


class LastFit:
    """A system's last preconditioner, handed out again for as long as it fits."""

    def __init__(self) -> None:
        self._last: tuple[Any, Array, Operator] | None = None

    def __call__(
        self, system: System, phi: Array, phase: bool, fit: Callable[[], Operator]
    ) -> Operator:
        purpose = (system.problem.orders, phase)
        if self._last is not None and self._last[0] == purpose:
            moved = phi - self._last[1]
            if inner(system.comm, moved, system.volume * moved) < _STILL_FITS**2:
                return self._last[2]
        self._last = (purpose, phi.copy(), fit())
        return self._last[2]
