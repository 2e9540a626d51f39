"""The Bogoliubov-de Gennes problem in one sector, as the pencil A x = omega B x for x = (u, v).

With H+ and H- the Lagrangian's second variations by the field's real and imaginary parts,

    A = [[(H+ + H-) / 2, (H+ - H-) / 2],        B = [[M,  0],
         [(H+ - H-) / 2, (H+ + H-) / 2]],            [0, -M]].

In the sector of the phase, u and v are held orthogonal to the state (Castin and Dum, 1998). That
takes out the zero mode exactly and leaves every other frequency as it is, however low. A state that
can slide has its slope for a zero mode, which is taken out in the same way.
"""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import inner, total
from bec_dolfinx.solvers.bogoliubov.sectors import Sector

# Relative to the frequency scale: frequencies nearer than this are one, and a smaller imaginary
# part is rounding. Where two modes are about to collide, rounding errors enter by their root.
_SAME = 1e-7
# Vectors that add less than this to the span of the others are repeats.
_INDEPENDENT = 1e-5


@dataclass(frozen=True, eq=False)
class Eigenpair:
    """One eigenvalue with its (u, v), of shape (nodes, 2).

    Attributes:
        sign: That of the integral of u^2 - v^2, which is scaled to 1 in size. It is 0 for a
            complex pair, of which this is the growing one, with |u|^2 + |v|^2 scaled to 1.
    """

    value: complex
    sign: int
    vector: npt.NDArray[np.float64] | npt.NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Linearisation:
    """What one sector's problem is made of.

    Attributes:
        state: The state's system.
        parts: The systems that u and v live on.
        zero_modes: Orthogonal fields of shape (nodes, 2), each a (u, v) of frequency zero.
    """

    state: System
    parts: tuple[System, System]
    phi: Array
    mu: float
    zero_modes: list[Array]

    @classmethod
    def about(cls, system: System, phi: Array, mu: float, sector: Sector) -> "Linearisation":
        """For the nodal values of a real state. Collective."""
        problem = system.problem
        u, v = (system.at(part) for part in sector.components(problem))
        zero_modes = [np.outer(phi, [1, -1])] if sector.holds_phase else []
        for index, axis in enumerate(problem.symmetry.axes):
            if set(axis.cartesian) <= set(problem.sliding) and sector.holds_slope(
                problem.symmetry, index
            ):
                field, turn = system.fields(phi[None])[0], np.zeros(len(phi))
                if axis.power and problem.orders[index]:
                    # A vortex that moves changes its phase too, by M / r times the state.
                    turn = system.take(lambda q, f=field: f(q) * np.sqrt(problem.barrier(q)))[0]  # type: ignore[misc]
                    turn *= np.sign(sector.orders[index])
                slopes = [part.slope(field, index) for part in (u, v)]
                mode = np.column_stack([(slopes[0] - turn) * u.free, (slopes[1] + turn) * v.free])
                zero_modes += [mode] * bool(inner(system.comm, mode, mode))
        return cls(system, (u, v), phi, mu, zero_modes)

    def local(self, part: System) -> tuple[Array, Array]:
        """At the quadrature points, the local parts of H+ and of H- on a system."""
        energy = part.problem.energy
        real, imaginary = part.at_points(energy.curvatures + energy.mean_fields, self.phi[None])
        return real - self.mu, imaginary - self.mu

    def mass(self, vector: Array) -> Array:
        """The mass matrix times (u, v)."""
        return np.column_stack(
            [part.mass(row) for part, row in zip(self.parts, vector.T, strict=True)]
        )

    def restored(self, pair: Eigenpair) -> Eigenpair:
        """Give back to a mode its parts along the zero modes."""
        comm, vector = self.state.comm, pair.vector
        for mode in self.zero_modes if pair.value else []:
            partner, forces = mode * [1, -1], []
            for part, own, other in zip(self.parts, partner.T, partner.T[::-1], strict=True):
                real, imaginary = self.local(part)
                space, mixing = part.space, (real - imaginary) / 2
                mixed = space.collect(
                    space.integrate(mixing * space.at_points(space.expand(other)))
                )
                forces.append(part.operator(real - mixing)(own.copy()) + mixed)
            overlap = comm.allreduce(np.sum(np.column_stack(forces) * pair.vector))
            frequency = pair.value.real if pair.sign else pair.value
            vector = vector + overlap / (frequency * inner(comm, mode, self.mass(mode))) * mode
        return Eigenpair(pair.value, pair.sign, vector)


def rayleigh_ritz(
    system: System, basis: Array, a_basis: Array, b_basis: Array, scale: float
) -> list[Eigenpair]:
    """The pencil's eigenpairs within the span of the rows of `basis`, given A and B times them."""
    from scipy.linalg import eig

    signs = np.tile([1.0, -1.0], basis.shape[1] // 2)
    gram, a, b = (
        total(system.comm, basis @ rows.T) for rows in (b_basis * signs, a_basis, b_basis)
    )
    unit = np.diag(gram) ** -0.5
    weights, axes = np.linalg.eigh(unit[:, None] * gram * unit)
    keep = weights > _INDEPENDENT**2
    frame = unit[:, None] * axes[:, keep] / np.sqrt(weights[keep])
    a, b = (frame.T @ (m + m.T) @ frame / 2 for m in (a, b))

    def decide() -> list[tuple[complex, int, np.ndarray]]:
        values, vectors = eig(a, b)
        real = np.isfinite(values) & (np.abs(values.imag) <= _SAME * scale)
        found = [
            (complex(value), 0, vector / np.linalg.norm(vector))
            for value, vector in zip(values[~real], vectors.T[~real], strict=True)
            if np.isfinite(value) and value.imag > 0
        ]
        order = np.flatnonzero(real)[np.argsort(values.real[real])]
        breaks = np.flatnonzero(np.diff(values.real[order]) > _SAME * scale) + 1
        for group in filter(len, np.split(order, breaks)):
            parts = np.hstack([vectors[:, group].real, vectors[:, group].imag])
            span = np.linalg.svd(parts, full_matrices=False)[0][:, : len(group)]
            norms, turn = np.linalg.eigh(span.T @ b @ span)
            for norm, vector in zip(norms, (span @ turn / np.sqrt(np.abs(norms))).T, strict=True):
                found.append(
                    (complex(vector @ a @ vector * np.sign(norm)), int(np.sign(norm)), vector)
                )
        return found

    found = system.comm.bcast(decide() if system.comm.rank == 0 else None)
    return [Eigenpair(value, sign, (frame @ y @ basis).reshape(-1, 2)) for value, sign, y in found]
