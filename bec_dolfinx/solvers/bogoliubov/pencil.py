"""The Bogoliubov-de Gennes problem in one sector, as the pencil A x = omega B x for x = (u, v).

With H+ and H- the Lagrangian's second variations by the field's real and imaginary parts,

    A = [[(H+ + H-) / 2, (H+ - H-) / 2],        B = [[M,  0],
         [(H+ - H-) / 2, (H+ + H-) / 2]],            [0, -M]].

In the sector of the phase, u and v are held orthogonal to the state (Castin and Dum, 1998). That
takes out the zero mode exactly and leaves every other frequency as it is, however low.
"""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import total
from bec_dolfinx.physics.pointwise import curvature, mean_field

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


def local_blocks(system: System, phi: Array, mu: float) -> tuple[Array, Array]:
    """At the quadrature points, the local parts of A's diagonal block and of its other one."""
    real, imaginary = curvature(*system.at_points(phi)), mean_field(*system.at_points(phi))
    return (real + imaginary) / 2 - mu, (real - imaginary) / 2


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


def with_phase_part(system: System, phi: Array, mu: float, pair: Eigenpair) -> Eigenpair:
    """Give back to a mode of the phase's sector its part along the state."""
    if pair.value == 0:
        return pair
    force = system.operator(curvature(*system.at_points(phi)) - mu)(phi)
    overlap = system.comm.allreduce(force @ pair.vector.sum(axis=1))
    part = overlap / (2 * (pair.value.real if pair.sign else pair.value))
    return Eigenpair(pair.value, pair.sign, pair.vector + np.outer(phi, [part, -part]))
