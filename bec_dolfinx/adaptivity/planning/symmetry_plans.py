"""Plans for one gas in each symmetry that its state may have."""

from abc import ABC, abstractmethod
from itertools import combinations
from typing import Any

from bec_dolfinx.adaptivity.planning.choose_symmetry import Invariance, candidates, choose_symmetry
from bec_dolfinx.adaptivity.planning.plan import Plan
from bec_dolfinx.adaptivity.settings import Settings
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.symmetry import Axis, Symmetry, no_symmetry
from bec_dolfinx.physics.model import Model

# Groups of Cartesian axes, within each of which a shape may be turned and reflected.
Groups = tuple[tuple[int, ...], ...]


class SymmetryPlans(ABC):
    """The way from one symmetry's plan to another's.

    Attributes:
        symmetries: Those that the trap has and the options allow, the greatest first.
    """

    symmetries: list[Symmetry]

    @abstractmethod
    def plan(self, symmetry: Symmetry) -> Plan:
        """The plan in one of the symmetries."""

    def within(self, groups: Groups) -> Symmetry | None:
        """The greatest symmetry that turns and reflects only within these groups of axes."""
        for symmetry in self.symmetries:
            if all(any(set(own) <= set(g) for g in groups) for own in groups_of(symmetry)):
                return symmetry
        return None

    def without(self, symmetry: Symmetry, sector: tuple[int, ...]) -> Plan | None:
        """The plan in which a state may have a part of these orders along the reduced axes."""
        groups: list[tuple[int, ...]] = []
        for axis, order in zip(symmetry.axes, sector, strict=True):
            own = axis.cartesian if axis.half_axis else ()
            if order and len(own) == 2 and order % 2 == 0:
                groups += [own[:1], own[1:]]
            else:
                groups.append(own if not order else own[:-1] if len(own) == 3 else own[1:])
        lower = self.within(tuple(groups))
        return self.plan(lower) if lower else None

    def for_guess(self, guess: Any) -> Plan:
        """A state is solved in its own symmetry, and a formula in none."""
        own = getattr(guess, "_symmetry", None)
        return self.plan(self.within(groups_of(own) if own else ()) or self.symmetries[-1])


def groups_of(symmetry: Symmetry) -> Groups:
    """Those within which a symmetry turns and reflects."""
    return tuple(axis.cartesian for axis in symmetry.axes if axis.half_axis)


def shape_of_box(symmetry: Symmetry) -> list[tuple[int, ...]]:
    """What decides the shape that a box's values give."""
    return [axis.cartesian for axis in symmetry.axes]


def allowed_symmetries(
    model: Model, settings: Settings, bounds: Array, unique: bool
) -> tuple[list[Symmetry], tuple[tuple[int, int], ...]]:
    """Those that a state may have, and the pairs of axes in whose plane it can turn.

    Args:
        bounds: Cartesian bounds that hold the gas.
        unique: Whether there is only one minimum, which has the trap's symmetry.
    """
    dim, walls = len(bounds), settings.box if settings.walls else None
    invariance = Invariance(model, walls.enclosure(dim) if walls else bounds, walls)
    first = choose_symmetry(invariance, settings, False)[0]
    allowed = [first] if unique else list(filter(invariance.has, candidates(dim, settings)))
    if walls or max(len(settings.box or ()), len(settings.cells or ())) > 1:
        # The values belong to these axes, and would mean another shape on others.
        allowed = [s for s in allowed if shape_of_box(s) == shape_of_box(first)]
    cell, whole, turning = settings.periodic, no_symmetry(dim).axes, []
    for pair in [] if walls or unique else combinations(range(dim), 2):
        rest = (axis for axis in whole if axis.cartesian[0] not in pair)
        repeats = cell and any(cell[a] for a in pair)
        if not repeats and invariance.has(Symmetry((Axis(pair), *rest))):
            turning.append(pair)
    return allowed, tuple(turning)
