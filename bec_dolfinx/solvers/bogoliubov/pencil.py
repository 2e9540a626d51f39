"""The Bogoliubov-de Gennes problem in one sector, as the pencil A x = omega B x for x = (u, v).

With H+ and H- the Lagrangian's second variations by the field's real and imaginary parts,

    A = [[(H+ + H-) / 2, (H+ - H-) / 2],        B = [[M,  0],
         [(H+ - H-) / 2, (H+ + H-) / 2]],            [0, -M]].

In a mixture u and v have a part for each component, and H+ and H- a block for each pair.

About a complex state, u and conj(v) each have a real and an imaginary part. H+ is then the whole
Hessian, and H- is the same for i times the change. Every mode shows twice, a quarter period apart.

In the sector of the phase, u and v are held orthogonal to the state (Castin and Dum, 1998). That
takes out the zero mode exactly and leaves every other frequency as it is, however low. A state that
can slide or turn has further zero modes, which are taken out in the same way.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import numpy.typing as npt

from bec_dolfinx.arrays import Array, Operator, times_i
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.discretisation.zero_modes import free_turns, motions, orthonormal, phased_parts
from bec_dolfinx.parallel import inner, total
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.winding import leading
from bec_dolfinx.solvers.bogoliubov.sectors import Sector
from bec_dolfinx.solvers.verification import determined_multipliers

# Relative to the frequency scale: frequencies nearer than this are one, and a smaller imaginary
# part is rounding. Where two modes are about to collide, rounding errors enter by their root.
_SAME = 1e-7
# Vectors that add less than this to the span of the others are repeats.
_INDEPENDENT = 1e-5
# Relative to the gas's own energy, the curvature that rounding gives to a free turn.
_FLAT = 1e-8
# Times (u, v), this gives (u, -v).
SIGNS = np.array([1.0, -1.0])[:, None, None]


@dataclass(frozen=True, eq=False)
class Eigenpair:
    """One eigenvalue with its (u, v), of shape (2, components, nodes).

    Attributes:
        sign: The sign of the integral of u^2 - v^2, which is scaled to 1 in size. It is 0 for a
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
        zero_modes: Orthogonal fields, each a (u, v) of frequency zero.
    """

    state: System
    parts: tuple[System, System]
    phi: Array
    mu: Array
    zero_modes: list[Array]

    @classmethod
    def about(cls, system: System, phi: Array, mu: Array, sector: Sector) -> "Linearisation":
        """For the nodal values of a state. Collective."""
        problem, mu = system.problem, determined_multipliers(system, phi, mu)
        u, v = (system.at(part) for part in sector.components(problem))
        phases = phased_parts(system, phi) if sector.holds_phase else []
        zero_modes, fields = [SIGNS * part for part in phases], system.fields(phi)
        turns: list[Array] = []
        if sector.holds_phase and properties_of(problem.model).turns_freely:
            flat = _FLAT * (system.kinetic(system.energies(phi)) + system.nonlinearity(phi)[2])
            plus, minus = cls(system, (u, v), phi, mu, []).hessians()
            turns, phases = [each @ phi for each in free_turns(system, phi, plus, flat)], []
            if not problem.complex:
                phases = orthonormal(
                    u, [m @ phi for m in free_turns(system, phi, minus, flat, True)]
                )
                # Two turns of a magnet are one mode, a quarter period apart.
                zero_modes, turns = (
                    [SIGNS * z for z in phases],
                    orthonormal(u, phases + turns)[len(phases) :],
                )
        if problem.complex:
            moves = [*map(times_i, phases), *turns, *motions(u, fields, sector.orders)]
            moves = orthonormal(u, [each for z in moves for each in (z, times_i(z))])[::2]
            zero_modes = [np.array([z, z]) for z in moves] + [SIGNS * times_i(z) for z in moves]
        elif u.problem.orders == v.problem.orders:
            moves = orthonormal(u, turns + motions(u, fields, sector.orders))
            zero_modes += [np.array([move, move]) for move in moves]
        else:
            for slopes in zip(*(motions(p, fields, sector.orders) for p in (u, v)), strict=True):
                # A vortex that moves changes its phase too, by M / r times the state.
                turn = phi * system.interpolate(lambda q: 1 / np.where(q[0] > 0, q[0], np.inf))
                turn *= problem.windings[:, None] * np.sign(
                    leading(problem.winding) * sector.orders[0]
                )
                halves = zip(np.array(slopes) - SIGNS * turn, (u, v), strict=True)
                zero_modes.append(np.array([half * part.free for half, part in halves]))
        return cls(system, (u, v), phi, mu, zero_modes)

    def local(self, part: System) -> tuple[Array, Array]:
        """The local parts of H+ and of H- on a system: (components, components, points) each."""
        if part.problem.complex:
            whole = np.array(part.curvatures(self.phi, self.mu))
            return whole, times_i(times_i(whole).swapaxes(0, 1))
        real, imaginary = (part.curvatures(self.phi, self.mu, phase=p) for p in (False, True))
        return np.array(real), np.array(imaginary)

    def hessians(self) -> list[Operator]:
        """H+ and H-, where u and v live on one system."""
        system = self.parts[0]
        plus, minus = (system.block_operator(list(map(list, each))) for each in self.local(system))
        plus = system.with_convolutions(plus, self.phi)
        if system.problem.complex:
            return [plus, lambda vector: -times_i(plus(times_i(vector)))]
        return [plus, minus]

    def mass(self, vector: Array) -> Array:
        """The mass matrix times (u, v)."""
        return np.array([part.mass(rows) for part, rows in zip(self.parts, vector, strict=True)])

    @property
    def repeats(self) -> int:
        """How many times each mode shows."""
        return 1 + self.state.problem.complex

    def with_repeats(self, vector: Array) -> list[Array]:
        """A (u, v), and about a complex state the same a quarter period later."""
        return [
            vector,
            *(SIGNS * [times_i(half) for half in vector] for _ in range(1, self.repeats)),
        ]

    def without_repeats(self, pairs: list[Eigenpair]) -> list[Eigenpair]:
        """The eigenpairs, with each mode only once."""
        if self.repeats == 1:
            return pairs
        kept, known = [pair for pair in pairs if pair.sign == 0][::2], list[Array]()
        for pair in (pair for pair in pairs if pair.sign > 0):
            vector: Any = pair.vector
            vector = vector - sum(self._product(each, vector) * each for each in known)
            # Of the vectors that span a frequency, one has at least twice this left while any has.
            if (left := self._product(vector, vector)) > 0.25:
                kept.append(Eigenpair(pair.value, 1, vector / np.sqrt(left)))
                known += self.with_repeats(vector / np.sqrt(left))
        return kept

    def _product(self, left: Array, right: Array) -> float:
        return inner(self.state.comm, left, SIGNS * self.mass(right))

    def restored(self, pair: Eigenpair) -> Eigenpair:
        """Give back to a mode its parts along the zero modes."""
        comm, vector = self.state.comm, pair.vector
        for mode, force in zip(self.zero_modes, self._forces, strict=True) if pair.value else []:
            overlap = comm.allreduce(np.sum(force * pair.vector))
            frequency = pair.value.real if pair.sign else pair.value
            vector = vector + overlap / (frequency * inner(comm, mode, self.mass(mode))) * mode
        return Eigenpair(pair.value, pair.sign, vector)

    @cached_property
    def _forces(self) -> list[Array]:
        """A times the (u, -v) of each zero mode."""
        if self.state.convolved:
            plus, minus = self.hessians()
            halves = ((plus(u - v), minus(u + v)) for u, v in self.zero_modes)
            return [np.array([f + g, f - g]) / 2 for f, g in halves]
        forces = [np.zeros(mode.shape) for mode in self.zero_modes]
        for index, part in enumerate(self.parts if forces else ()):
            (real, imaginary), space = self.local(part), part.space
            times = part.block_operator([list(row) for row in (real + imaginary) / 2])
            for force, mode in zip(forces, self.zero_modes, strict=True):
                other = [space.at_points(space.expand(row)) for row in (SIGNS * mode)[1 - index]]
                mixed = ((real - imaginary) / 2 * np.array(other)).sum(axis=1)
                force[index] = times((SIGNS * mode)[index])
                force[index] += [space.collect(space.integrate(row)) for row in mixed]
        return forces


def interleaved(vector: Array) -> Array:
    """A (u, v) as the one row of numbers that the eigensolvers see, node by node."""
    return vector.transpose(2, 0, 1).ravel()


def rayleigh_ritz(
    system: System, basis: Array, a_basis: Array, b_basis: Array, scale: float
) -> list[Eigenpair]:
    """The pencil's eigenpairs within the span of `interleaved` rows, given A and B times them."""
    from scipy.linalg import eig

    shape = (len(system.volume), 2, system.members.shape[1])
    signs = np.tile(np.repeat([1.0, -1.0], shape[2]), shape[0])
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
    return [
        Eigenpair(value, sign, (frame @ y @ basis).reshape(shape).transpose(1, 2, 0))
        for value, sign, y in found
    ]
