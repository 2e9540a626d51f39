"""The mean over the atoms of a user's function of position.

The function need not have the gas's symmetry, and may jump. So the quadrature has its own grid, in
the symmetry that both share, with a cell edge on each plane step.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bec_dolfinx.adaptivity.refinement.estimate import SAFETY, TUNNELLING_SAFETY
from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.arrays import Array, within
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.cells import composite, gauss, lattice, subdivided
from bec_dolfinx.discretisation.grid.field import GridField, on_lattice
from bec_dolfinx.discretisation.symmetry import Symmetry, all_symmetries
from bec_dolfinx.discretisation.transfer import transferred
from bec_dolfinx.inputs.profile import Profile, Sum
from bec_dolfinx.parallel import on_root, raise_collectively, share, total
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.invariance import Invariance
from bec_dolfinx.planning.measures import Measures
from bec_dolfinx.planning.potential.features import marks
from bec_dolfinx.results.quantity import Quantity

# Gauss points in each cell of the first rule, the growth from one rule to the next, and the number
# of points that ends the sequence.
_FIRST_POINTS, _GROWTH, _MOST_POINTS = 6, 1.4, 2_000_000
# The cells along an axis if the field's own do not lie along the axes.
_CELLS = 8
# The quadrature's error aims at this part of the tolerance.
_AIM = 0.03
# What a check gets wrong, as a part of how far its density is from the answer's in all, and
# as a multiple of what it finds beyond the answer's box.
_UNSEEN, _BEYOND = 0.02, 3.0


@dataclass(eq=False)
class Mean:
    """The quadrature for one function, which a run keeps from one snapshot to the next."""

    profile: Profile
    symmetry: Symmetry
    _searched: Array | None = None

    def of(self, gases: Sequence[Sequence[Field]], tol: float) -> tuple[float, float, float, Array]:
        """The mean over the first of some gases, each given by its channels. Collective.

        Returns:
            The mean, its error from the quadrature, the function's standard deviation, and how far
            the mean over each other gas lies from it.
        """
        edges, means, points = self._edges(gases[-1][0]), list[float](), float(_FIRST_POINTS)
        cells = math.prod(len(each) - 1 for each in edges)
        while True:
            values, atoms = self._sampled(gases[0], edges, round(points))
            means.append(self._sum(values * atoms))
            values = values - means[-1]
            spread = self._sum(values**2 * atoms) ** 0.5
            # Two rules can agree by accident where a curved step cuts the cells.
            error = SAFETY * float(np.ptp(means[-3:]))
            more = cells * (_GROWTH * points) ** len(edges) < _MOST_POINTS
            if len(means) > 2 and (error <= _AIM * tol * spread or not more):
                break
            points *= _GROWTH
            if points > 4 * _FIRST_POINTS:
                edges, cells = [subdivided(each, 2) for each in edges], cells * 2 ** len(edges)
                points /= 2
        others = (self._sampled(gas, edges, round(points)) for gas in gases[1:])
        gaps = [np.where(atoms > 0, values, own - means[-1]) * (n - atoms) for own, n in others]
        apart = [abs(self._sum(gap)) + _UNSEEN * self._sum(np.abs(gap)) for gap in gaps]
        # A function that grows as fast as the density falls has much of its mean farther out still.
        apart = [
            a + _BEYOND * self._sum(np.abs(gap[atoms == 0]))
            for a, gap in zip(apart, gaps, strict=True)
        ]
        return means[-1], error + 1e-14 * abs(means[-1]), spread, np.array(apart)

    def _sum(self, values: Array) -> float:
        return float(total(self._comm, float(values.sum())))

    def _sampled(self, gas: Sequence[Field], edges: list[Array], count: int) -> tuple[Array, Array]:
        """The function's values, and the share of the atoms, at this rank's points of a rule."""
        rules = [composite(each, gauss(count)) for each in edges]
        own = slice(*share(len(rules[0][0]), self._comm)[self._comm.rank :][:2])
        lines, weights = zip((rules[0][0][own], rules[0][1][own]), *rules[1:], strict=True)
        density = sum(
            on_lattice(transferred(field, self.symmetry, self._shared), lines) ** 2 for field in gas
        )
        atoms = np.ravel(
            density * math.prod(np.ix_(*weights)) * self._shared.weight(np.ix_(*lines))
        )
        # Beyond a round wall the function need not be finite.
        points = self._shared.lift(lattice(lines)[:, atoms > 0])
        values = np.zeros(len(atoms))
        values[atoms > 0] = raise_collectively(self._comm, lambda: self.profile(points))
        return values, atoms / self._sum(atoms)

    def _edges(self, field: Field) -> list[Array]:
        self._comm, bounds = field.comm, self.symmetry.cartesian_box(field.box)
        if self._searched is None or not within(self._searched, bounds).all():
            self._searched = bounds + np.diff(bounds) / 4 * [-1, 1]
            self._shared, self._marks = on_root(self._comm, partial(self._search, self._searched))
        found = []
        for axis, sharp, (low, high) in zip(
            self._shared.axes, self._marks, self._shared.reduced_box(bounds), strict=True
        ):
            edges = np.linspace(low, high, _CELLS + 1)
            if isinstance(field, GridField):
                edges = field.grid.edges[self.symmetry.index_of(axis)]
                edges = np.append(edges, -edges) if low < edges[0] else edges
            found.append(np.unique(np.clip(np.append(edges, sharp), low, high)))
        return found

    def _search(self, bounds: Array) -> tuple[Symmetry, list[Array]]:
        """The largest symmetry of both the gas and the function, and the function's steps in it."""
        finite = replace(self.profile, source=_Finite((self.profile,)), length=1.0)
        model = Model(potential=finite, dim=len(bounds))
        test = Invariance(model, bounds, effort=1 if self.profile.is_formula else 2)
        shared = next(
            s for s in all_symmetries(len(bounds)) if self.symmetry.holds(s) and test.has(s)
        )
        return shared, marks(model, shared, shared.reduced_box(bounds))


class _Finite(Sum):
    """A function with 0 where it has no value, such as x/r at the origin."""

    def __call__(self, points: Array) -> Array:
        return np.nan_to_num(super().__call__(points), posinf=0, neginf=0)


def measured_of(outcome: Outcome, measures: Measures, tol: float) -> list[Quantity]:
    """The means over a stationary state, by name. Collective."""
    refined, values, errors = outcome.refined, {}, {}
    others = (
        [(SAFETY, refined.check), (TUNNELLING_SAFETY, refined.steeper_extension)] if refined else []
    )
    safeties = [safety for safety, other in others if other]
    gases = [outcome.solution.fields, *(other.fields for _, other in others if other)]
    for name, profile in measures.items():
        values[name], error, spread, apart = Mean(profile, outcome.plan.problem.symmetry).of(
            gases, tol
        )
        errors[name] = float(
            error + apart @ safeties + 2 * spread * (refined.field_floor if refined else 0)
        )
    return [Quantity("measured", values, errors)]
