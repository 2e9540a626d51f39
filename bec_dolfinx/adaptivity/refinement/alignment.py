"""One choice among the copies of a complex state that differ only in their phase or their angle."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction, times_i
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.discretisation.grid.field import GridField
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import total
from bec_dolfinx.physics.properties import properties_of

# The highest harmonic of the density in the angle that is looked at, and the least that counts.
_HARMONICS, _LEAST = 12, 2e-3
# Ties between symmetric places are broken by a slope that has no symmetry, and angles likewise.
_SLOPE, _OFFSET = (0.031, 0.017, 0.011), 0.37
# Harmonics that differ by less than this do not tell two ways of facing apart.
_TIE = 1e-2


def aligned(system: System, fields: tuple[Field, ...], anew: bool = True) -> tuple[Field, ...]:
    """The channels, real where they are largest; in a round trap, facing along x. Collective.

    Args:
        anew: Choose among all the ways to face, and not just the nearest.
    """
    problem = system.problem
    angle, mirrored = _facing(system, fields, anew) if problem.turning else (0.0, False)
    turned = [_Turned(field, problem.pivot, angle, mirrored) for field in fields]
    phi = system.interpolate(*(turned if angle or mirrored else fields))
    places = system.interpolate(*(lambda q, a=a: q[a] for a in range(len(fields[0].box))))
    # A mirror image turns the other way, which the complex conjugate undoes.
    phi[1::2] *= -1 if mirrored else 1
    if problem.pivot:
        here = places[0] + 1j * places[1]
        there = turned[0].source(here)
        gauge = (problem.pivot.conjugate() * (here + (there if mirrored else -there))).imag
        speed = properties_of(problem.model).angular_velocity
        phi = _shifted(phi, speed * problem.channel_masses * gauge)
    tilt = 1 + (_SLOPE[: len(places)] / np.diff(fields[0].box)[:, 0]) @ places
    for row in system.members:
        psi = (phi[::2] + 1j * phi[1::2])[row[::2].argmax()]
        heights = np.abs(psi) * tilt
        own = (heights.max(), np.angle(psi[heights.argmax()])) if len(psi) else (0.0, 0.0)
        phi = _shifted(phi, -max(system.comm.allgather(own))[1] * row[:, None])
    return system.fields(phi)


def _shifted(phi: Array, phase: Array) -> Array:
    return np.asarray(np.cos(phase) * phi + np.sin(phase) * times_i(phi))


def _facing(system: System, fields: Sequence[Field], anew: bool) -> tuple[float, bool]:
    """The angle of a crest of the first component's lowest harmonic, and whether to reflect."""
    x, y = system.interpolate(lambda q: q[0], lambda q: q[1])
    terms = (
        system.volume
        * (system.interpolate(*fields[: 2 * (system.problem.model._levels or 1)]) ** 2).sum(axis=0)
        + 0j
    )
    sums = []
    for _ in range(_HARMONICS):
        terms *= x + 1j * y - system.problem.pivot
        sums.append([terms.real.sum(), terms.imag.sum(), abs(terms).sum()])
    real, imaginary, size = total(system.comm, np.array(sums)).T
    harmonics, orders = (real + 1j * imaginary) / size, np.arange(1, _HARMONICS + 1)
    if not (present := orders[np.abs(harmonics) > _LEAST]).size:
        return 0.0, False
    order = int(present[0])
    crest = np.angle(harmonics[order - 1] * np.exp(1j * _OFFSET)) - _OFFSET
    ways = list(product((crest + 2 * np.pi * np.arange(order)) / order, (False, True)))
    # The other harmonics pick among the crests and their mirror images.
    seen = (harmonics * np.exp(-1j * orders * angle) for angle, _ in ways)
    pairs = zip(seen, ways, strict=True)
    scores = np.array(
        [(np.exp(1j * orders**2) @ (h.conj() if m else h)).real for h, (_, m) in pairs]
    )
    angle, mirrored = ways[int(np.argmax(scores > scores.max() - _TIE)) if anew else 0]
    return float(angle), mirrored


@dataclass(frozen=True, eq=False)
class _Turned:
    """A field turned so that what lay at `angle` lies along x, and perhaps reflected in y."""

    field: PointFunction
    pivot: complex
    angle: float
    mirrored: bool

    def source(self, places: np.ndarray) -> np.ndarray:
        """Where the values at these x + i y come from."""
        offsets = places - self.pivot
        return np.asarray(
            self.pivot + (offsets.conj() if self.mirrored else offsets) * np.exp(1j * self.angle)
        )

    def __call__(self, coordinates: Array) -> Array:
        places = self.source(coordinates[0] + 1j * coordinates[1])
        return self.field(np.vstack([places.real, places.imag, coordinates[2:]]))

    def resample(self, lines: Sequence[Array]) -> Array:
        """The same on a lattice. On a grid, whole lines along z turn together."""
        field, shape = self.field, [len(line) for line in lines]
        if not isinstance(field, GridField) or len(lines) == 2:
            return self(lattice(lines)).reshape(shape)
        columns = self(lattice(lines[:2]))
        return field.grid.interpolation(2, lines[2]).apply_to_whole(columns, 1).reshape(shape)
