"""Polar, cylindrical or spherical coordinates, stretched and turned to fit a ring or a shell."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from bec_dolfinx.arrays import Array, determinants
from bec_dolfinx.discretisation.symmetry import Axis, Symmetry

# A sine or a cosine this small belongs to an angle at which it is zero.
_ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class Chart:
    """A point of the reduced domain is `centre + matrix @ p`, where p has these coordinates.

    | Kind | Coordinates | p |
    | in a plane | rho, phi | rho cos phi, rho sin phi |
    | ring | z, rho, phi | rho cos phi, rho sin phi, z |
    | shell | r, theta, phi | r sin theta cos phi, r sin theta sin phi, r cos theta |

    An angle is given as its arc at `radius`, so that every coordinate is about a length. A half
    axis of the symmetry must be a multiple of one of p's entries: of the second, before the first.
    """

    symmetry: Symmetry
    centre: Array
    matrix: Array
    radius: float
    shell: bool

    @property
    def radial(self) -> int:
        """The index of the radius. The angles come after it."""
        return int(len(self.centre) == 3 and not self.shell)

    @cached_property
    def mirrors(self) -> list[int | None]:
        """For each of p's entries, the half axis of the reduced domain that it is, if any."""
        nearest = np.abs(self.matrix).argmax(axis=0).tolist()
        return [index if self.symmetry.axes[index].half_axis else None for index in nearest]

    @property
    def arcs(self) -> list[float]:
        """The upper end of each angle, whose lower end is 0."""
        halved = [mirror is not None for mirror in self.mirrors]
        around = 2 * np.pi * self.radius / 2 ** sum(halved[:2])
        return [np.pi * self.radius / 2 ** halved[2], around] if self.shell else [around]

    @property
    def wraps(self) -> bool:
        """Whether phi goes all the way around."""
        return self.mirrors[1] is None

    def __call__(self, q: Sequence[Array] | Array) -> Array:
        """The reduced coordinates of the chart's, which may be arrays that broadcast."""
        rho, others = q[self.radial], [*q[: self.radial]]
        if self.shell:
            up, out = self._direction(q[1])
            rho, others = rho * out, [rho * up]
        p = _stacked([*(rho * each for each in self._direction(q[-1])), *others])
        return np.tensordot(self.matrix, p, 1) + self.centre.reshape(-1, *[1] * (p.ndim - 1))

    def jacobians(self, q: Sequence[Array] | Array) -> Array:
        """The derivative of each reduced coordinate by each of the chart's, on the first axes."""
        arc, (cos, sin) = q[self.radial] / self.radius, self._direction(q[-1])
        rows: list[list[Array | float]] = [[cos, -arc * sin], [sin, arc * cos]]
        if self.shell:
            up, out = self._direction(q[1])
            rows = [[out * x, arc * up * x, out * y] for x, y in rows] + [[up, -arc * out, 0.0]]
        elif self.radial:
            rows = [[0.0, *row] for row in rows] + [[1.0, 0.0, 0.0]]
        slopes = _stacked([entry for row in rows for entry in row])
        return np.tensordot(self.matrix, slopes.reshape(len(q), len(q), *slopes.shape[1:]), 1)

    def inverse(self, coordinates: Array) -> Array:
        """The chart's coordinates of reduced ones, both of shape (axes, n)."""
        p = np.linalg.solve(self.matrix, coordinates - self.centre[:, None])
        rho, phi = np.hypot(p[0], p[1]), self.radius * (np.arctan2(p[1], p[0]) % (2 * np.pi))
        if self.shell:
            return np.array([np.hypot(rho, p[2]), self.radius * np.arctan2(rho, p[2]), phi])
        return np.array([*p[2:], rho, phi])

    def weight(self, q: Sequence[Array] | Array) -> Array:
        """The volume element, with the symmetry's weight."""
        return np.asarray(np.abs(determinants(self.jacobians(q))) * self.symmetry.weight(self(q)))

    @cached_property
    def coordinates(self) -> Symmetry:
        """The chart's coordinates in the place of reduced ones, for whatever works on any grid."""
        count = len(self.centre)
        weights = (partial(self._weight_along, a) for a in range(count))
        axes = (_Coordinate((a,), False, a > self.radial, w) for a, w in enumerate(weights))
        return _Coordinates(tuple(axes), self)

    def _weight_along(self, index: int, x: Array) -> Array:
        """One coordinate's factor in the volume element, which is a product."""
        middle = list(np.array([0.0] * self.radial + [self.radius, *np.divide(self.arcs, 2)]))
        scale = self.weight(middle) ** (1 / len(middle) - 1)
        return np.asarray(scale * self.weight([*middle[:index], x, *middle[index + 1 :]]))

    def _direction(self, arc: Array) -> list[Array]:
        """The cosine and the sine, exactly zero on a mirror or at a pole."""
        both = (f(arc / self.radius) for f in (np.cos, np.sin))
        return [np.where(np.abs(x) < _ROUNDING, 0.0, x) for x in both]


@dataclass(frozen=True)
class _Coordinate(Axis):
    volume: Callable[[Array], Array] = field(default=np.ones_like, compare=False)

    def weight(self, coordinates: Array) -> Array:
        return self.volume(coordinates)


@dataclass(frozen=True)
class _Coordinates(Symmetry):
    chart: Chart

    @property
    def dim(self) -> int:
        return self.chart.symmetry.dim

    def reduce(self, points: Array) -> Array:
        return self.chart.inverse(self.chart.symmetry.reduce(points))

    def lift(self, coordinates: Array) -> Array:
        return self.chart.symmetry.lift(self.chart(coordinates))


def _stacked(rows: Sequence[Array | float]) -> Array:
    return np.array(np.broadcast_arrays(*rows))
