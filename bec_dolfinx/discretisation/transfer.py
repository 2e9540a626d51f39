"""A field seen on the reduced domain of another symmetry."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.discretisation.grid.field import on_lattice
from bec_dolfinx.discretisation.symmetry import Symmetry


def transferred(field: PointFunction, own: Symmetry, other: Symmetry) -> PointFunction:
    """A function of one symmetry's reduced coordinates, as a function of another's."""
    return field if own == other else _Transferred(field, own, other)


@dataclass(frozen=True, eq=False)
class _Transferred:
    field: PointFunction
    own: Symmetry
    other: Symmetry

    def __call__(self, coordinates: Array) -> Array:
        return self.field(self.own.reduce(self.other.lift(coordinates)))

    def resample(self, lines: Sequence[Array]) -> Array:
        """The same on a lattice, where each of the field's own axes needs only one line."""
        order, reduced = [], []
        for axis in self.own.axes:
            members = [i for i, a in enumerate(self.other.axes) if a.cartesian[0] in axis.cartesian]
            points = lattice([lines[index] for index in members] or [np.zeros(1)])
            reduced.append(np.linalg.norm(points, axis=0) if axis.half_axis else points[0])
            order += members
        values = on_lattice(self.field, reduced).reshape([len(lines[index]) for index in order])
        return np.ascontiguousarray(values.transpose(np.argsort(order)))
