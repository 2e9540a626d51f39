"""Tests, on samples, of what leaves a model as it is: a turn, a reflection or a shift."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.one_component import distinct, widest_gases
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.planning.box import Box
from bec_dolfinx.planning.potential.features import FINE_SIDE, feature_points
from bec_dolfinx.planning.potential.sampling import lone_atom_potential, nan_to_inf, scan
from bec_dolfinx.planning.potential.scan import nested_boxes

# The samples on each scale in the test for flat axes.
_SAMPLES = 300
# Values that differ by less than this part differ by rounding.
_EQUAL = 1e-13
_QUICK_POINTS = 2000


@dataclass(frozen=True, eq=False)
class Invariance:
    """Tests a model's symmetries on samples within these Cartesian bounds.

    Attributes:
        walls: The hard walls, beyond which nothing counts.
        effort: 0 tries scattered points, 1 a formula's sharp features too, and 2 a dense lattice.
    """

    model: Model
    bounds: Array
    walls: Box | None = None
    effort: int = 2
    _known: dict[Symmetry, bool] = field(default_factory=dict, init=False)

    def has(self, symmetry: Symmetry) -> bool:
        """Whether the potential and the coupling depend on the reduced coordinates alone."""
        if symmetry not in self._known:
            self._known[symmetry] = self._has(symmetry)
        return self._known[symmetry]

    def _has(self, symmetry: Symmetry) -> bool:
        gamma, turned = self.model.gamma, [a.cartesian for a in symmetry.axes if a.half_axis]
        if not all(map(properties_of(self.model).keeps, turned)):
            return False
        if self.model.components > 1:
            return all(part.has(symmetry) for part in self._components)
        if not self.model.profiles:
            groups = [[gamma[i] for i in axis.cartesian] for axis in symmetry.axes] if gamma else []
            return all(np.ptp(group) <= _EQUAL * max(group) for group in groups)
        if symmetry.name == "none":
            return True

        def same(points: Array) -> bool:
            points = self._within(points, symmetry)
            image = symmetry.lift(symmetry.reduce(points))
            return all(self._at_least(f, image, points, both=True) for f in self._functions)

        # The bounds of an off-centre trap may hold no point of the half that is left out.
        flipped = self._quick.copy()
        flipped[
            [index for axis in symmetry.axes if axis.half_axis for index in axis.cartesian]
        ] *= -1
        return same(self._quick) and same(flipped) and (self.effort < 2 or same(self._dense))

    def rises_along(self, symmetry: Symmetry, index: int) -> bool:
        """Whether nothing draws atoms outward along one reduced axis.

        Rearranging a state toward the middle then lowers its energy, so the least is symmetric.
        """
        if not self.model.profiles:
            return True
        if self.model.components > 1:
            return not self.model._couplings_vary and all(
                part.rises_along(symmetry, index) for part in self._components
            )
        outer = self._within(self._dense, symmetry)
        inner = outer.copy()
        shrink = np.random.default_rng(1).uniform(0, 1, outer.shape[1]) ** 0.25
        inner[list(symmetry.axes[index].cartesian)] *= shrink
        # A coupling that varies can reward a lopsided state in ways that this does not cover.
        steady = not self.model.varies
        return steady and self._at_least(self._functions[0], outer, inner, both=False)

    @cached_property
    def _components(self) -> list["Invariance"]:
        gases = [Model(potential=each, dim=self.model.dim) for each in _varying(self.model)]
        return [replace(self, model=gas) for gas in (*distinct(widest_gases(self.model)), *gases)]

    @cached_property
    def _functions(self) -> list[Callable[[Array], Array]]:
        others = (part for part in self.model.profiles if part is not self.model.potential)
        return [lone_atom_potential(self.model), *(nan_to_inf(part.unchecked) for part in others)]

    @cached_property
    def _quick(self) -> Array:
        dim = len(self.bounds)
        low, high = self.bounds.T
        parts = [np.random.default_rng(0).uniform(low, high, (_QUICK_POINTS, dim)).T]
        for profile in self.model.profiles if self.effort else ():
            parts += feature_points(profile.features(dim), self.bounds)
        # Just off each feature, where a step's two sides cannot be mixed up by rounding.
        nudge = np.array([[1.0], [0.7], [0.4]])[:dim] * 1e-9 * np.diff(self.bounds)
        return np.hstack([np.hstack(parts) + nudge, np.hstack(parts) - nudge])

    @cached_property
    def _dense(self) -> Array:
        # An odd stretch keeps the lattice off round numbers, where steps tend to be.
        points = scan(lambda x: x[0], self.bounds * (1 - 1e-4 * np.e), FINE_SIDE[len(self.bounds)])
        return np.hstack([self._quick, points[0]])

    def _within(self, points: Array, symmetry: Symmetry) -> Array:
        if self.walls is None:
            return points
        return points[:, self.walls.holds(symmetry, points)]

    def _at_least(self, f: Callable[[Array], Array], high: Array, low: Array, both: bool) -> bool:
        upper, lower = f(high), f(low)
        with np.errstate(invalid="ignore"):
            excess = np.where(upper == lower, 0, lower - upper)
            excess = np.abs(excess) if both else excess
            suspect = np.flatnonzero(~(excess <= _EQUAL * np.abs(upper)))
            if len(suspect) == 0:
                return True
            # A rounded coordinate moves the value by the slope; that is no lack of symmetry.
            sample = f(low[:, :: max(1, low.shape[1] // 1000)])
            typical = np.median(np.abs(sample[np.isfinite(sample)]))
            slope = np.abs(f(high[:, suspect] * (1 + 1e3 * _EQUAL)) - upper[suspect]) / 1e3
            allowed = _EQUAL * (np.abs(upper[suspect]) + typical) + slope
            return bool((np.isfinite(excess[suspect]) & (excess[suspect] <= allowed)).all())


def flat_axes(model: Model) -> tuple[int, ...]:
    """The Cartesian axes that neither the potential nor any coefficient depends on."""
    dim = model.dim
    assert dim is not None
    if model.components > 1:
        parts = [flat_axes(gas) for gas in distinct(widest_gases(model))]
        # Those gases have no linear terms, whose parameters may vary too.
        parts += [flat_axes(Model(potential=each, dim=dim)) for each in _varying(model)]
        return tuple(a for a in range(dim) if all(a in flat for flat in parts))
    gamma = model.gamma or (0.0,) * dim
    flat = [a for a in range(dim) if not gamma[a] and not (a == 2 and model.gravity)]
    if not flat or not model.profiles:
        return tuple(flat)
    rng, boxes = np.random.default_rng(0), nested_boxes(dim)

    def same(points: Array, axis: int) -> bool:
        moved = points.copy()
        moved[axis] = rng.permutation(points[axis]) + np.e
        values = (nan_to_inf(profile.unchecked) for profile in model.profiles)
        return all(np.allclose(f(points), f(moved), rtol=_EQUAL, atol=0) for f in values)

    scattered = np.hstack([box.max() * rng.uniform(-1, 1, (dim, _SAMPLES)) for box in boxes])
    if flat := [axis for axis in flat if same(scattered, axis)]:
        # A narrow feature may lie between those points.
        features = [feature for profile in model.profiles for feature in profile.features(dim)]
        sharp = np.hstack(
            [scattered[:, :1], *(x for box in boxes[-1::-6] for x in feature_points(features, box))]
        )
        flat = [axis for axis in flat if same(sharp, axis)]
    return tuple(flat)


def _varying(model: Model) -> list[Profile]:
    """The couplings and the parameters of linear terms that depend on position."""
    values = [value for term in model.terms if term.linear for value in term.entries.values()]
    values += model.couplings or [model.kappa]
    return [value for value in values if isinstance(value, Profile)]
