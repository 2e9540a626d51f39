"""Whether a state would lower its energy by losing a symmetry that it was solved in."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.discretisation.transfer import transferred
from bec_dolfinx.discretisation.zero_modes import motions, orthonormal
from bec_dolfinx.errors import InputError
from bec_dolfinx.parallel import largest
from bec_dolfinx.solvers.iterate import Iterate
from bec_dolfinx.solvers.verification import downhill_direction

# How far an unstable state is pushed along its way downhill.
_KICK = 0.1


@dataclass(frozen=True, eq=False)
class UnstableMode:
    """A state, and a change of norm 1 that its symmetry forbids and that leads downhill.

    Attributes:
        sector: For each reduced axis, the change's parity, m or l.
    """

    symmetry: Symmetry
    state: tuple[Field, ...]
    sector: tuple[int, ...]
    change: tuple[Field, ...]

    def kicked(self, system: System) -> tuple[Field, ...]:
        """The state moved along the change, on a system that allows that. Collective."""
        own, other = self.symmetry, system.problem.symmetry
        whole = {axis.cartesian[0] for axis in other.axes if not axis.half_axis}

        def harmonic(coordinates: Array) -> Array:
            points, factor = other.lift(coordinates), np.ones(coordinates.shape[1])
            for axis, order in zip(own.axes, self.sector, strict=True):
                group = list(axis.cartesian)
                along = min(whole & set(group) or group)
                cosine = points[along] / np.maximum(np.linalg.norm(points[group], axis=0), 1e-300)
                factor *= np.cos(order * np.arccos(np.clip(cosine, -1, 1)))
            return factor

        phi, odd = (
            system.interpolate(*(transferred(each, own, other) for each in fields))
            for fields in (self.state, self.change)
        )
        return system.fields(phi + _KICK * odd * system.interpolate(harmonic))

    def error(self, walls: bool, nonlocal_forces: bool) -> InputError:
        """The error for options that force the symmetry."""
        symmetry, axis = self.symmetry, self.symmetry.axes[np.flatnonzero(self.sector)[0]]
        mend = f"leave symmetry out, and give any box or mesh all {symmetry.dim} axes"
        if walls and axis.power:
            form = "a steep potential" if nonlocal_forces else f"a {symmetry.dim}d mesh"
            mend = f"round walls are solved along the radius only, so give them as {form}"
        if nonlocal_forces:
            ripple = f"with m = {self.sector[0]}" if axis.power else f"that is odd in {axis.name}"
            return InputError(
                f"a ripple {ripple} grows as atoms are added, and the {symmetry.name} symmetry "
                f"hides whether the gas then collapses: {mend}"
            )
        return InputError(
            f"the ground state breaks the {symmetry.name} symmetry along {axis.name}: {mend}"
        )


def symmetry_breaking_mode(system: System, point: Iterate, flat: float) -> UnstableMode | None:
    """A way downhill from a stationary point that its symmetry forbids. Collective.

    Args:
        flat: A negative curvature smaller than this is taken for zero.
    """
    system = system.at_atom_factor(point.atom_factor)
    problem, fields = system.problem, system.fields(point.phi)
    model = problem.model
    if system.convolved and not (model.has_potential or model.varies or problem.complex):
        # In a harmonic trap a shift is surely uphill, for a droplet by less than a mesh pins it.
        trapped = (
            a
            for a, gamma in enumerate(model.gamma or ())
            if gamma and not (problem.winding or problem.odd)
        )
        problem = replace(problem, sliding=tuple({*problem.sliding, *trapped}))
    pending = _sectors(system, point.phi)
    while pending:
        sector, last = pending.pop(0)
        orders = tuple(map(max, problem.orders, sector))
        odd = system.at(replace(problem, orders=orders, kernel_order=last))
        ignored = orthonormal(odd, motions(odd, fields, sector))
        direction = downhill_direction(odd, point, flat, ignored, constrained=False)
        if direction is not None and last > sector[0]:
            middle = (sector[0] + last) // 2
            pending[:0] = [(sector, middle), ((middle + 1, *sector[1:]), last)]
        elif direction is not None:
            change = odd.fields(direction / odd.distance(direction))
            return UnstableMode(problem.symmetry, fields, sector, change)
    return None


def highest_soft_order(system: System, phi: Array) -> int:
    """The m past which a ripple around the axis costs more than a convolution gains. Collective."""
    if not (system.convolved and system.problem.symmetry.axes[0].power):
        return 0
    stiffness = system.at_points(system.problem.energy.nonlinear[2:], phi, softest=True)[0]
    density = sum(system.space.at_points(system.space.expand(row)) ** 2 for row in phi)
    squares = system.space.sample(lambda q: q[0] ** 2, True)
    # m^2 / (2 r^2) against -2 n e''.
    return int(np.sqrt(max(largest(system.comm, -8 * squares * stiffness / (density + 1e-30)), 0)))


def _sectors(system: System, phi: Array) -> list[tuple[tuple[int, ...], int]]:
    """The sectors that may turn unstable first, each with the last m that its test covers.

    A change with a higher m or l, or one that is odd along several axes, has more kinetic energy.
    Local terms give nothing back for that, but a convolution may.
    """
    pairs = zip(system.problem.symmetry.axes, system.problem.orders, strict=True)
    ranges = [range(1 + (axis.half_axis and not own)) for axis, own in pairs]
    sectors = sorted(product(*ranges), key=lambda sector: (sum(sector), sector[::-1]))[1:]
    found = [(sector, 0) for sector in sectors if system.convolved or sum(sector) == 1]
    convolutions = [each.convolution for each in system.convolved]
    scale_free = all(each.kernel.scale_free for each in convolutions)
    if system.problem.winding or (scale_free and not any(c.favours_needles for c in convolutions)):
        return found
    most, others = highest_soft_order(system, phi), list(product(*ranges[1:]))
    if scale_free and len(convolutions) == 1:
        # Its repulsion falls as m rises. So one test with the kinetic energy of one m and the
        # repulsion of a higher covers all that lie between.
        return found + [((2, *rest), most) for rest in others if most > 1]
    return found + [((m, *rest), 0) for m in range(2, most + 1) for rest in others]
