"""The numbers of the well that a gas lies in: its bottom, its frequencies, depth and radii."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.arrays import Array, Mask, PointFunction
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.mesh.field import MeshField
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.parallel import largest, raise_collectively
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.potential.paths import ROUNDING, Paths
from bec_dolfinx.planning.potential.sampling import nan_to_inf, within
from bec_dolfinx.planning.potential.scan import DISTANCES, PotentialScan
from bec_dolfinx.results.quantity import Quantity

# Relative to the peak, the least density of a place that the gas counts as lying in.
_FILLED = 1e-6
# The samples from which a descent starts.
_STARTS = 4
# A curvature or a depth that is known no better than to this part is none: the well has a kink
# there, or its sides rise on.
_UNSURE = 0.02


@dataclass(frozen=True, eq=False)
class Bottom:
    """The potential's minimum in the well of one component.

    Attributes:
        gas: One atom in that component's potential.
        paths: The potential, which is infinite beyond the gas's box.
        size: About the gas's width.
    """

    gas: Model
    paths: Paths
    place: Array
    size: float

    @cached_property
    def value(self) -> float:
        return float(self._potential(self.place[:, None])[0]) + 0.0

    @cached_property
    def error(self) -> float:
        """What the potential changes over the descent's last step, and its rounding."""
        steps = 1e-9 * (1 + np.abs(self.place).max()) * np.eye(len(self.place))
        values = self._potential(self.place[:, None] + np.hstack([steps, -steps])) - self.value
        # At a step in the potential only its lower side counts.
        changes = np.abs(values).reshape(2, -1).min(axis=0).sum()
        return float(changes + ROUNDING * abs(self.value))

    def quantities(self, mass: float) -> list[Quantity]:
        """The bottom, its place, and the frequencies and their directions if it is smooth."""
        level = self.value + 2 * self.error
        doubts = [self._reaches(axis, level, self.paths.potential)[1].max() for axis in self._axes]
        found = [
            Quantity("trap_bottom", self.value, self.error, "energy"),
            Quantity("trap_position", self.place.tolist(), list(map(float, doubts)), "length"),
        ]
        if self._curvatures is None:
            return found
        squares, directions, error = self._curvatures
        omega, low, high = np.sqrt(
            np.maximum(squares + error * np.array([[0], [-1], [1]]), 0) / mass
        )
        bars = np.maximum(high - omega, omega - low)
        return [
            *found,
            Quantity(
                "local_trap", np.where(low > 0, omega, 0).tolist(), bars.tolist(), "frequency"
            ),
            Quantity("local_trap_axes", (directions.T.round(6) + 0.0).tolist()),
        ]

    def radii(self, mu: float, error: float) -> list[Quantity]:
        """Half the way between the points where the potential reaches mu, along each local axis."""
        if self._curvatures is None or self._curvatures[0].min() <= self._curvatures[2]:
            return []
        ends = np.array(
            [
                [self._reaches(axis, mu + shift, self._potential) for axis in self._curvatures[1].T]
                for shift in (-error, error)
            ]
        )
        low, high = ends[0, :, 0], ends[1, :, 1]
        points = self.place[:, None, None] + self._curvatures[1][..., None] * high * [-1, 1]
        if not np.isfinite(self.paths.potential(points.reshape(len(points), -1))).all():
            return []  # a wall, or the end of a periodic cell, comes first
        radii, bars = (high + low).mean(axis=1) / 2, (high - low).mean(axis=1) / 2
        if np.abs(np.log(radii**2 * self._curvatures[0] / (2 * (mu - self.value)))).max() > 2:
            return []  # the well is far from a parabola, as in a ring or a box
        return [Quantity("thomas_fermi_radii", radii.tolist(), bars.tolist(), "length")]

    def depth(self, far: float) -> list[Quantity]:
        """The least energy that frees an atom, if the potential levels off, to `far` at least."""
        from bec_dolfinx.planning.potential.barrier import barrier_of  # slow to load

        tops = Paths(self._potential, self.paths.features).rays(self.place[:, None])[0]
        top, earlier = tops[..., -1].min(), tops[..., DISTANCES[-1] / 10 > DISTANCES][..., -1].min()
        if top - earlier > _UNSURE * (top - self.value):
            return []
        if top - far < _UNSURE * (top - self.value):
            error = abs(top - far) + top - earlier + self.error
            return [Quantity("trap_depth", float(top - self.value), float(error), "energy")]
        barrier = barrier_of(self.gas)
        return [Quantity("trap_depth", *barrier.depth_with_error, "energy")] if barrier else []

    @cached_property
    def _potential(self) -> PointFunction:
        return nan_to_inf(lambda points: self.gas.potential_at(points, checked=False))

    @property
    def _axes(self) -> Array:
        return np.eye(len(self.place))

    def _reaches(self, axis: Array, level: float, potential: PointFunction) -> Array:
        """Of shape (2, 2): for each way along an axis, two distances that enclose a level."""
        found = []
        for sign in (-1, 1):
            ends = self.size * np.append(0, np.geomspace(1e-14, 1e6, 450))
            for _ in range(4):
                above = potential(self.place[:, None] + np.outer(sign * axis, ends)) > level
                first = max(int(above.argmax()), 1) if above.any() else len(ends) - 1
                ends = np.linspace(ends[first - 1], ends[first], 300)
            found.append(ends[[0, -1]])
        return np.transpose(found)

    @cached_property
    def _curvatures(self) -> tuple[Array, Array, float] | None:
        """The Hessian's eigenvalues, rising, its eigenvectors and its error, by differences."""
        steps, dim = self.size * 0.5 ** np.arange(1, 22), len(self.place)
        shifts = np.stack([self._axes, -self._axes], axis=-1)[..., None] * steps
        points = (
            self.place.reshape(-1, 1, 1, 1, 1, 1)
            + shifts[:, :, :, None, None]
            + shifts[:, None, None]
        )
        values = self._potential(points.reshape(dim, -1)).reshape(points.shape[1:])
        with np.errstate(invalid="ignore"):
            hessians = (
                np.einsum("asbtn,s,t->nab", values, [1, -1], [1, -1])
                / (2 * steps[:, None, None]) ** 2
            )
            better = (4 * hessians[1:] - hessians[:-1]) / 3
            changes = np.nan_to_num(
                np.linalg.norm(np.diff(better, axis=0), axis=(1, 2)), nan=np.inf
            )
        rounding = 1e-15 * np.abs(values[np.isfinite(values)]).min(initial=abs(self.value))
        # Long steps may agree by passing over a feature, so each must also agree with all shorter.
        noise = 30 * (rounding + 1e-15 * abs(self.value) + 1e-16 * self._scale) / steps[2:] ** 2
        errors = np.maximum.accumulate(np.maximum(changes - noise, 0)[::-1])[::-1] + changes + noise
        best = int(errors.argmin())
        squares, directions = np.linalg.eigh(np.nan_to_num(better[best + 1]))
        slopes = (values[:, 0, :, 0] - values[:, 1, :, 1]).diagonal()[best + 2] / (
            4 * steps[best + 2]
        )
        stiffest = max(squares.max(), 1 / self.size**4)
        if (
            not errors[best] < _UNSURE * stiffest
            or np.abs(slopes).max() > _UNSURE * stiffest * steps[best]
        ):
            return None
        # The place is known only to the root of the rounding, over which the curvature changes.
        error = errors[best] + 1e-7 * squares.max() * self.gas.has_potential
        signs = np.sign(directions[np.abs(directions).argmax(axis=0), range(dim)])
        return squares, directions * signs, float(error)

    @cached_property
    def _scale(self) -> float:
        """The size of the potential's parts, whose rounding stays even where they cancel."""
        around = self._potential(self.place[:, None] + self.size * self._axes / 2)
        return float(np.abs(around[np.isfinite(around)]).max(initial=0))


def bottoms_of(outcome: Outcome) -> list[Bottom]:
    """One for each component that has atoms, or one for all the levels of a spin. Collective."""
    problem, parts = outcome.plan.problem, outcome.plan.extent.components
    model, rows = problem.model, np.eye(problem.model.components)
    three = zip(model.present, outcome.solution.components, parts, strict=True)
    if model._levels:
        three = zip([0], [outcome.solution.amplitude], parts[:1], strict=True)
    return [
        _bottom(
            model._ideal_gas(rows[j]),
            field,
            problem.symmetry,
            part.potential_scan if part else None,
        )
        for j, field, part in three
    ]


def _bottom(gas: Model, field: Field, symmetry: Symmetry, known: PotentialScan | None) -> Bottom:
    comm, dim = field.comm, symmetry.dim
    coordinates, _, values = field.samples()
    peak = largest(comm, values**2)
    filled = values**2 > _FILLED * peak
    points = symmetry.lift(
        np.array([np.broadcast_to(q, values.shape)[filled] for q in coordinates])
    )

    def holds(points: Array) -> Mask:
        q = symmetry.reduce(points)
        return field(q) != 0 if isinstance(field, MeshField) else field.holds(q)

    potential = nan_to_inf(lambda points: gas.potential_at(points, checked=False))
    paths = Paths(within(potential, holds), gas.potential.features(dim) if gas.potential else [])
    size = float(peak ** (-1 / dim)) / 2
    if gas.potential is None and (not gas.gamma or holds(np.zeros((dim, 1)))[0]):
        return Bottom(gas, paths, np.zeros(dim), size)
    lowest = raise_collectively(comm, lambda: np.argsort(potential(points))[:_STARTS])
    starts = np.hstack(comm.allgather(points[:, lowest]))
    if known:
        wells = np.array([well.centre for well in known.wells]).T
        starts = np.hstack([wells[:, field(symmetry.reduce(wells)) ** 2 > _FILLED * peak], starts])
    ends = raise_collectively(comm, lambda: paths.slide(starts))
    place = ends[:, potential(ends).argmin()]
    # A mirror plane is exactly where the descent has stopped a rounding away from.
    for axis in range(dim):
        trial = np.where(np.arange(dim) == axis, 0.0, place)
        before, after = paths.potential(np.column_stack([place, trial]))
        place = trial if after <= before + 1e-15 * abs(before) else place
    return Bottom(gas, paths, place, size)
