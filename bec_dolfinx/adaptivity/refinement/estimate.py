"""The error of an answer, from its difference from the check and from the indicators."""

import math
from dataclasses import dataclass, replace

from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution
from bec_dolfinx.discretisation.mesh_pair import Indicators, MeshPair

# The difference from the check is multiplied by this. It covers a check that is only twice as
# good as the answer, as at a sharp corner; for smooth states it is some hundred times better.
SAFETY = 3.0
# Likewise for the difference that a steeper extension makes in a leaking well. The product covers
# the width of the level, and its shift with a wall anywhere near the barrier's far side.
TUNNELLING_SAFETY = 12.0
# The part of the indicators that is added, since the difference can vanish by accident.
_FLOOR = 0.5
# The error in E is never put under this many indicators, of which it is a half to one. The check
# can be as poor as the answer, since its last cell is wider.
_LEAST_IN_ENERGY = 1.5
# The error in E swings as a large condensate's edge moves through the cells, and mu, its
# derivative by the atom number, feels that swing. It grows as the radius over the edge's width.
_EDGE_EXPONENT = 0.28
# The margin on that magnification. With it the indicators alone cover five errors in six in mu.
_EDGE_MARGIN = 4.0
# E is stationary, so its iteration error is of second order: far under this part of mu's.
_SECOND_ORDER = 0.01
# The most that nearness to collapse is taken to magnify an error.
_SOFTEST = 1e-7


@dataclass(frozen=True, eq=False)
class Refined:
    """An answer with its errors, and why they are not within the tolerance, if they are not.

    Attributes:
        floor: The relative error that is added to the difference of any quantity but E.
        steeper_extension: In a well that leaks, the answer with a steeper extension.
    """

    answer: DiscreteSolution
    check: DiscreteSolution
    errors: dict[str, float]
    floor: float
    mesh_pair: MeshPair
    shortfall: str | None = None
    steeper_extension: DiscreteSolution | None = None

    def excess(self, tol: float) -> float:
        """The worst error, over what the tolerance allows it."""
        return max(error / (tol * self.answer.scales[name]) for name, error in self.errors.items())

    def missed(self, tol: float) -> str | None:
        """Why the tolerance is not met, if it is not. Beside a shortfall, that is tunnelling."""
        if self.shortfall or (excess := self.excess(tol)) <= 1:
            return self.shortfall
        return (
            "atoms tunnel out near the top of the barrier, so the state itself is not sharp; "
            f"ask for tol = {2 * excess * tol:.0e}, or give fewer atoms or a deeper trap"
        )

    @property
    def field_floor(self) -> float:
        """The relative error that is added to the difference of whatever the field gives."""
        return SAFETY * (self.floor + self.answer.drift + self.check.drift)

    def size_excess(self, tol: float) -> float:
        """The same as `excess` for the rms sizes; 0 if the tolerance does not bind them."""
        if self.answer.sizes is None or self.check.sizes is None:
            return 0.0
        gap = float(abs(self.check.sizes / self.answer.sizes - 1).max())
        return (SAFETY * gap + self.field_floor) / tol


def sensitivity(solution: DiscreteSolution, indicators: Indicators, dim: int) -> float:
    """About how many times the relative error in E that in mu, or in the shape, is."""
    if "mu" not in solution.values:
        return 1.0
    edge = float((1 + max(solution.stiffness, 0) / indicators.softest) ** _EDGE_EXPONENT)
    if solution.repulsive:
        return edge
    # The stiffness against a dilation, by the virial identity; it vanishes at a fold.
    nonlinear = 2 * dim * solution.pressure + dim**2 * (2 * solution.stiffness - solution.pressure)
    return 2 * edge / min(max(abs(1 + nonlinear / (8 * solution.kinetic)), _SOFTEST), 1.0)


def noise(answer: DiscreteSolution, check: DiscreteSolution, magnified: float = 1.0) -> float:
    """The relative rounding error of their difference; only attraction magnifies it."""
    factor = 1.0 if answer.repulsive else magnified
    return factor * (answer.rounding + check.rounding) / answer.energy_scale


def compare(
    answer: DiscreteSolution,
    check: DiscreteSolution,
    indicators: Indicators,
    mesh_pair: MeshPair,
    magnified: float,
) -> Refined:
    """Estimate the errors of the answer's controlled values."""
    own = _FLOOR * (indicators.resolution + indicators.box) + SAFETY * indicators.roughness
    iteration = answer.iteration + check.iteration
    magnifier = magnified + _EDGE_MARGIN * (magnified - 1)
    floor = magnifier * own + iteration + noise(answer, check, magnified)
    floors = {
        "mu": (magnifier * own, iteration + noise(answer, check, magnified)),
        "energy": (own, _SECOND_ORDER * iteration + noise(answer, check)),
    }
    errors = dict.fromkeys(answer.values, math.inf)
    if answer.settled and check.settled and answer.values.keys() == check.values.keys():
        for name, value in answer.values.items():
            scale = answer.scales[name]
            indicated, rest = floors.get(name, (0.0, floor))
            gap = abs(value - check.values[name])
            unit = min(scale, answer.own_energy)
            least = _LEAST_IN_ENERGY * indicators.resolution * unit * (name == "energy")
            errors[name] = float(max(SAFETY * gap + indicated * unit, least) + rest * scale)
    return Refined(answer, check, errors, floor, mesh_pair)


def with_tunnelling(refined: Refined, other: DiscreteSolution) -> Refined:
    """Widen the errors by what tunnelling leaves undefined, which no mesh can lessen."""
    answer, errors, within = refined.answer, {}, True
    for name, error in refined.errors.items():
        spread = TUNNELLING_SAFETY * abs(other.values.get(name, math.inf) - answer.values[name])
        errors[name], within = error + spread, within and error < spread
    shortfall = None if within else refined.shortfall
    return replace(refined, errors=errors, shortfall=shortfall, steeper_extension=other)
