"""Symmetries as data: which Cartesian axes each axis of the reduced domain stands for."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.physics.winding import Winding, leading

# The measure of the unit sphere in 1, 2 and 3 dimensions.
_SPHERE = {1: 2.0, 2: 2 * math.pi, 3: 4 * math.pi}


@dataclass(frozen=True)
class Axis:
    """One axis of the reduced domain.

    Attributes:
        cartesian: The Cartesian axes that it stands for.
        half_axis: Whether its coordinate is their distance from 0, and so never negative.
        periodic: Whether the box is one cell of a field that repeats along it.
    """

    cartesian: tuple[int, ...]
    half_axis: bool = True
    periodic: bool = False

    @property
    def name(self) -> str:
        """x, y or z, or r for a radius."""
        return "r" if self.power else "xyz"[self.cartesian[0]]

    @property
    def power(self) -> int:
        """The exponent in this axis's weight, factor * q^power."""
        return len(self.cartesian) - 1

    @property
    def factor(self) -> float:
        """The factor in this axis's weight."""
        return _SPHERE[len(self.cartesian)] if self.half_axis else 1.0

    @property
    def wraps(self) -> bool:
        """Whether its upper end is its lower end. A periodic half axis ends in a mirror instead."""
        return self.periodic and not self.half_axis

    def is_open(self, order: int) -> tuple[bool, bool]:
        """Whether a field of this order is free, and not zero or repeated, at each end."""
        mirrored = self.half_axis and order == 0
        return mirrored or self.wraps, mirrored and self.periodic

    def angle(self, points: Array) -> Array:
        """For a radius in a plane, the angle of Cartesian points around its axis."""
        # Around y the right-handed order of the other axes is z, x.
        first, second = (2, 0) if self.cartesian == (0, 2) else self.cartesian
        return np.asarray(np.arctan2(points[second], points[first]))

    def weight(self, coordinates: Array) -> Array:
        """The volume for each unit of length along this axis."""
        return self.factor * coordinates**self.power


@dataclass(frozen=True)
class Symmetry:
    """A reduction of Cartesian space to fewer or shorter axes."""

    axes: tuple[Axis, ...]

    @property
    def dim(self) -> int:
        """The dimension of the Cartesian space."""
        return sum(len(axis.cartesian) for axis in self.axes)

    @property
    def name(self) -> str:
        """spherical, cylindrical, radial, mirror or none."""
        power = self.axes[0].power
        if power:
            return "spherical" if power == 2 else "radial" if self.dim == 2 else "cylindrical"
        return "mirror" if any(axis.half_axis for axis in self.axes) else "none"

    @property
    def mirrors_z(self) -> bool:
        """Whether a field with this symmetry is even in z."""
        return any(axis.half_axis and 2 in axis.cartesian for axis in self.axes)

    def holds(self, other: "Symmetry") -> bool:
        """Whether a density with this symmetry has another one too."""
        groups = [set(axis.cartesian) for axis in self.axes if axis.half_axis]
        halves = (set(axis.cartesian) for axis in other.axes if axis.half_axis)
        return all(any(half <= group for group in groups) for half in halves)

    def index_of(self, axis: Axis) -> int:
        """The index of the axis that holds one of a lesser symmetry."""
        return next(a for a, own in enumerate(self.axes) if axis.cartesian[0] in own.cartesian)

    def orders(self, winding: Winding, odd: Sequence[int]) -> tuple[int, ...]:
        """For each axis, those of a vortex, and of a field that is odd in some Cartesian axes."""
        return tuple(
            abs(leading(winding))
            if axis.power
            else int(axis.half_axis and axis.cartesian[0] in odd)
            for axis in self.axes
        )

    def odd_axes(self, orders: Sequence[int]) -> list[int]:
        """The Cartesian axes under whose mirrors a field of these orders changes its sign."""
        pairs = zip(self.axes, orders, strict=False)
        return [a.cartesian[0] for a, order in pairs if a.half_axis and a.power == 0 and order % 2]

    def reduce(self, points: Array) -> Array:
        """Reduced coordinates (axes, n) of Cartesian points (dim, n)."""
        return np.array(
            [
                np.linalg.norm(points[list(axis.cartesian)], axis=0)
                if axis.half_axis
                else points[axis.cartesian[0]]
                for axis in self.axes
            ]
        )

    def lift(self, coordinates: Array) -> Array:
        """One Cartesian point for each column of reduced coordinates."""
        points = np.zeros((self.dim, coordinates.shape[1]))
        for axis, row in zip(self.axes, coordinates, strict=True):
            points[axis.cartesian[0]] = row
        return points

    def weight(self, coordinates: Sequence[Array] | Array) -> Array:
        """The volume element: 2, 2 pi r, 4 pi r^2, 4 pi r, 2^d and so on."""
        weights = (axis.weight(q) for axis, q in zip(self.axes, coordinates, strict=True))
        return np.asarray(math.prod(weights))

    def volume_factor(self, stretch: Array) -> float:
        """How volumes grow when each reduced axis is stretched by its factor."""
        return float(
            math.prod(s ** len(a.cartesian) for a, s in zip(self.axes, stretch, strict=True))
        )

    def cartesian_box(self, box: Array) -> Array:
        """The (dim, 2) bounds in Cartesian space of (axes, 2) bounds in the reduced domain."""
        bounds = np.zeros((self.dim, 2))
        for axis, (low, high) in zip(self.axes, box, strict=True):
            bounds[list(axis.cartesian)] = (-high if axis.half_axis else low, high)
        return bounds

    def reduced_box(self, bounds: Array) -> Array:
        """The (axes, 2) bounds of a region that has this symmetry and these Cartesian bounds."""
        return np.array(
            [
                (0.0, np.abs(bounds[list(axis.cartesian)]).max())
                if axis.half_axis
                else bounds[axis.cartesian[0]]
                for axis in self.axes
            ]
        )


def no_symmetry(dim: int) -> Symmetry:
    """Cartesian space itself."""
    return Symmetry(tuple(Axis((index,), half_axis=False) for index in range(dim)))


def all_symmetries(dim: int) -> list[Symmetry]:
    """Every reduction in this dimension, the one with the fewest unknowns first."""
    cores = [tuple(range(dim))] if dim > 1 else []
    cores += [(0, 1), (0, 2), (1, 2)] if dim == 3 else []
    found = []
    for core in [*cores, ()]:
        rest = [index for index in range(dim) if index not in core]
        for folds in itertools.product((True, False), repeat=len(rest)):
            axes = [Axis((index,), fold) for index, fold in zip(rest, folds, strict=True)]
            found.append(Symmetry(tuple([Axis(core), *axes] if core else axes)))
    return sorted(found, key=lambda s: (len(s.axes), sum(not axis.half_axis for axis in s.axes)))
