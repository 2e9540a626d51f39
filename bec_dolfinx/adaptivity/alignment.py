"""One choice among the copies of a complex state that differ only in their phase or their angle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bec_dolfinx.adaptivity.solution import DiscreteSolution
from bec_dolfinx.arrays import Array, PointFunction, times_i
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import total

# The highest harmonic of the density in the angle that is looked at, and the least that counts.
_HARMONICS, _LEAST = 12, 2e-3
# Ties between symmetric places are broken by a slope that has no symmetry, and angles likewise.
_SLOPE, _OFFSET = (0.031, 0.017, 0.011), 0.37


def aligned(system: System, solution: DiscreteSolution) -> tuple[Field, ...]:
    """The channels, real where they are largest; in a round trap, facing along x. Collective."""
    angle = _angle(system, solution) if system.problem.turning else 0.0
    phi = system.take(*(_Turned(field, angle) if angle else field for field in solution.fields))
    places = system.take(*(lambda q, a=a: q[a] for a in range(len(solution.field.box))))
    tilt = 1 + (_SLOPE[: len(places)] / np.diff(solution.field.box)[:, 0]) @ places
    for row in system.members:
        psi = (phi[::2] + 1j * phi[1::2])[row[::2].argmax()]
        heights = np.abs(psi) * tilt
        own = (heights.max(), np.angle(psi[heights.argmax()])) if len(psi) else (0.0, 0.0)
        turn = -max(system.comm.allgather(own))[1] * row[:, None]
        phi = np.cos(turn) * phi + np.sin(turn) * times_i(phi)
    return system.fields(phi)


def _angle(system: System, solution: DiscreteSolution) -> float:
    """That at which the first component's lowest harmonic has a crest. The nearest is taken."""
    x, y = system.take(lambda q: q[0], lambda q: q[1])
    atoms = system.volume * (system.take(*solution.fields[:2]) ** 2).sum(axis=0)
    for order in range(1, _HARMONICS + 1):
        powers = atoms * (x + 1j * y) ** order
        sums = total(
            system.comm, np.array([powers.real.sum(), powers.imag.sum(), abs(powers).sum()])
        )
        if np.hypot(sums[0], sums[1]) > _LEAST * sums[2]:
            crest = np.angle((sums[0] + 1j * sums[1]) * np.exp(1j * _OFFSET)) - _OFFSET
            return float(crest / order)
    return 0.0


@dataclass(frozen=True, eq=False)
class _Turned:
    """A field turned about z, so that what lay at `angle` lies along x."""

    field: PointFunction
    angle: float

    def __call__(self, coordinates: Array) -> Array:
        places = (coordinates[0] + 1j * coordinates[1]) * np.exp(1j * self.angle)
        return self.field(np.vstack([places.real, places.imag, coordinates[2:]]))

    def resample(self, lines: Sequence[Array]) -> Array:
        """The same on a lattice. On a grid, whole lines along z turn together."""
        field, shape = self.field, [len(line) for line in lines]
        if not isinstance(field, GridField) or len(lines) == 2:
            return self(lattice(lines)).reshape(shape)
        columns = self(lattice(lines[:2]))
        return field.grid.interpolation(2, lines[2]).apply_to_whole(columns, 1).reshape(shape)
