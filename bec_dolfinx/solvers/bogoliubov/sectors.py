"""The independent parts into which a state's symmetry splits its Bogoliubov problem."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.physics.winding import leading


@dataclass(frozen=True, order=True)
class Sector:
    """How a mode's density change depends on what the symmetry took out.

    Attributes:
        orders: For each reduced axis: l, the signed m, or the parity (0 or 1); 0 on a whole axis.
    """

    orders: tuple[int, ...]

    @property
    def holds_phase(self) -> bool:
        """Whether the zero mode of the phase lies in this sector."""
        return not any(self.orders)

    def components(self, problem: Problem) -> tuple[Problem, Problem]:
        """The problems that u and v live on, about a state of `problem`."""
        triples = list(zip(problem.symmetry.axes, problem.orders, self.orders, strict=True))
        u, v = (
            tuple(
                abs(own + sign * new) if axis.power else (own + new) % 2
                for axis, own, new in triples
            )
            for sign in (1, -1)
        )
        if isinstance(problem.winding, int):
            return replace(problem, orders=u), replace(problem, orders=v)
        own = np.sign(leading(problem.winding)) * np.array(problem.winding)
        up, down = (tuple((own + sign * self.orders[0]).tolist()) for sign in (1, -1))
        return replace(problem, orders=u, winding=up), replace(problem, orders=v, winding=down)

    def with_angular(self, order: int) -> "Sector":
        """The same parities with another l or m."""
        return Sector((order, *self.orders[1:]))

    def label(self, symmetry: Symmetry, swirling: bool) -> str:
        """Such as "l=2", "m=-1, z even" or "x odd, y even"."""
        parts = []
        for axis, order in zip(symmetry.axes, self.orders, strict=True):
            if axis.power:
                sign = "+" if swirling and order else ""
                parts.append(f"{'m' if axis.power == 1 else 'l'}={order:{sign}d}")
            elif axis.half_axis:
                parts.append(f"{axis.name} {'odd' if order else 'even'}")
        return ", ".join(parts) or "all"

    def degeneracy(self, symmetry: Symmetry, swirling: bool) -> int:
        """How many modes the symmetry makes of each one here."""
        power, order = symmetry.axes[0].power, self.orders[0]
        return 2 * order + 1 if power == 2 else 2 if power and order and not swirling else 1


def parity_sectors(symmetry: Symmetry, angular: int = 0) -> list[Sector]:
    """Every combination of parities, at one l or m."""
    choices = [(angular,) if a.power else (0, 1) if a.half_axis else (0,) for a in symmetry.axes]
    return [Sector(orders) for orders in itertools.product(*choices)]


def is_swirling(problem: Problem) -> bool:
    """Whether the state is a vortex, about which m and -m differ."""
    return problem.symmetry.axes[0].power > 0 and problem.orders[0] != 0
