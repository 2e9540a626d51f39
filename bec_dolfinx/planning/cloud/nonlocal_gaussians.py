"""Gaussians of least energy for a gas with a convolution, whose effect depends on their shape."""

import math
from dataclasses import dataclass

import numpy as np

from bec_dolfinx.arrays import Array, Mask
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.planning.cloud.gaussians import Cloud, gaussian_rule

# Newton's method in the logarithms of the widths: the step of its differences, its longest step,
# the step at which it stops, and the most that it takes.
_DIFFERENCE, _LONGEST, _SETTLED, _MOST_STEPS = 1e-3, 0.4, 1e-3, 40
# The first guess at a droplet is this many times longer than it is wide.
_SLENDER = 6.0
# Minima whose widths agree to this part are one.
_SAME = 0.05
# The factor between the atom factors that are tried, and how many are tried each way.
_FACTOR, _MOST_FACTORS = 1.5, 50
# A Gaussian bears more atoms than the true gas, and needs more to bind. It is trusted by this part.
_SAFE = 0.7


def nonlocal_clouds(
    gamma: Array, gas: EquationOfState, cell: Array, to_fold: bool, winding: int
) -> list[Cloud]:
    """One picture for each state that may be stable; see `clouds`."""
    family, collapses = _ShapedGaussians(gamma, gas, cell, winding), gas.may_collapse(len(gamma))
    free = ((gamma == 0) & (cell == np.inf)).sum()
    if not (collapses or free):
        # A true droplet needs fewer atoms than a Gaussian one.
        found = family.minima(1.0)
        found += [] if gas.convex or len(found) > 1 else family.minima(1 / _SAFE, dilute=False)
        # A trap holds such a gas in any case, even if no Gaussian settles.
        found = found or [np.where(gamma > 0, np.where(gamma > 0, gamma, 1.0) ** -0.5, np.inf)]
        return [family.cloud(widths, 1.0, 0) for widths in _distinct(found)]
    sign = 1 if collapses else -1
    # Toward the side that is safe first. In a plane without a trap, both sides may be unsafe.
    steps = [-sign * n for n in range(_MOST_FACTORS)] + [sign * n for n in range(1, _MOST_FACTORS)]
    # With too few atoms, a gas in a plane swells without end, and no fold tells by how many.
    for atom_factor in (_FACTOR**n for n in steps if n < 2 or free != 2):
        if family.minima(atom_factor / _SAFE**sign) and (found := family.minima(atom_factor)):
            sign = -1 if atom_factor > 1 else sign
            for _ in range(_MOST_FACTORS * (to_fold and sign < 0)):
                if not family.minima(_SAFE * atom_factor / _FACTOR):
                    break
                atom_factor /= _FACTOR
                found = family.minima(atom_factor)
            return [family.cloud(found[0], atom_factor, sign)]
    return []


def gathers(gamma: Array, gas: EquationOfState, cell: Array) -> bool:
    """Whether one droplet gains by every further atom, so that several would have more energy."""
    family = _ShapedGaussians(gamma, gas, cell)
    parts = (family.energies(widths[None], 1.0)[:, 0] for widths in family.minima(1.0))
    return any(
        pressure < 0 and lone + rest < gamma.sum() / 2 + gas.offset
        for lone, rest, pressure in parts
    )


@dataclass(frozen=True, eq=False)
class _ShapedGaussians:
    """The fields exp(-sum x_i^2 / (2 w_i^2)), which are uniform along a cell that has no trap.

    Attributes:
        winding: The winding of a vortex along the kernel's direction, which makes a ring.
    """

    gamma: Array
    gas: EquationOfState
    cell: Array
    winding: int = 0

    def minima(self, atom_factor: float, dilute: bool = True) -> list[Array]:
        """The widths at which a wide cloud settles, and a droplet."""
        starts = []
        if dilute:
            # So strong an attraction holds a soliton of about this size.
            pull = atom_factor * abs(self.gas.dilute_coupling) or 1.0
            trapped = np.where(self.gamma > 0, self.gamma, 1.0) ** -0.5
            free = self.gamma == 0
            length = 4 * math.tau * trapped[~free].prod() / pull if free.sum() == 1 else None
            starts += [np.where(free, length or 3 * trapped.max(), trapped)]
        if density := self.gas.liquid_density:
            needles = self.gas.convolutions[0].favours_needles
            shape = _SLENDER ** (self._along if needles else 1 - self._along)
            size = (atom_factor / density / shape.prod()) ** (1 / len(shape))
            starts += [shape * size / math.sqrt(math.pi)]
        found = (self._settled(np.where(self._uniform, np.inf, w), atom_factor) for w in starts)
        return _distinct([widths for widths in found if widths is not None])

    def cloud(self, widths: Array, atom_factor: float, fold: int) -> Cloud:
        """The picture with these widths."""
        lone, energy, pressure = self.energies(widths[None], atom_factor)[:, 0]
        excess = lone + energy + pressure - self.gamma.sum() / 2 - self.gas.offset
        return Cloud(self.gamma, 0 * self.gamma, float(excess), widths, atom_factor, fold, False)

    @property
    def _along(self) -> Array:
        return self.gas.convolutions[0].direction(len(self.gamma)) ** 2

    @property
    def _uniform(self) -> Mask:
        return (self.gamma == 0) & (self.cell < np.inf)

    def energies(self, widths: Array, atom_factor: float) -> Array:
        """For rows of widths: a lone atom's energy, and the other terms' energy and pressure."""
        held = widths[:, ~self._uniform]
        spread = 1 + self.winding * (1 - self._along)
        lone = (held**-2 + (self.gamma[~self._uniform] * held) ** 2) @ spread[~self._uniform] / 4
        atom_factor *= math.comb(2 * self.winding, self.winding) / 4**self.winding
        peaks = atom_factor / np.minimum(math.sqrt(math.pi) * widths, self.cell).prod(axis=1)
        profile, shares = gaussian_rule(held.shape[1]) if held.size else np.ones((2, 1))
        means = [
            each.gaussian_mean(widths * spread**0.5)[:, None] for each in self.gas.convolutions
        ]
        parts = self.gas(np.outer(peaks, profile), means) @ shares
        return np.array([lone, parts[0], parts[1]])

    def _settled(self, widths: Array, atom_factor: float) -> Array | None:
        """None if the cloud collapses or disperses."""
        axes = np.eye(len(widths))[~self._uniform]
        if not (count := len(axes)):
            return widths
        pairs = (axes[:, None] + axes).reshape(-1, len(widths))
        stencil = np.exp(_DIFFERENCE * np.vstack([0 * axes[0], axes, -axes, pairs]))
        parts = 0.5 ** np.arange(8)[:, None]
        for _ in range(_MOST_STEPS):
            values = self.energies(widths * stencil, atom_factor)[:2].sum(axis=0)
            here, ahead, behind, both = np.split(values, [1, 1 + count, 1 + 2 * count])
            hessian = both.reshape(count, count) - ahead - ahead[:, None] + here
            if not np.isfinite(hessian).all():
                return None
            curvatures, frame = np.linalg.eigh(hessian / _DIFFERENCE**2)
            slopes = (ahead - behind) @ frame / (2 * _DIFFERENCE)
            step = -frame @ (slopes / np.maximum(np.abs(curvatures), 1e-300)) @ axes
            if (length := np.abs(step).max()) < _SETTLED:
                return widths if curvatures[0] > 0 else None
            trials = widths * np.exp(parts * step * min(1, _LONGEST / length))
            widths = trials[self.energies(trials, atom_factor)[:2].sum(axis=0).argmin()]
        return None


def _distinct(found: list[Array]) -> list[Array]:
    return [
        widths
        for index, widths in enumerate(found)
        if not any(np.allclose(widths, other, _SAME, 0) for other in found[:index])
    ]
