"""Rough pictures of a condensate in a harmonic trap or in none, to size its box and start it."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from bec_dolfinx.arrays import Array
from bec_dolfinx.physics.approximations import thomas_fermi_mu
from bec_dolfinx.physics.equation_of_state import EquationOfState

# The width of the smoothed edge, in units of the edge layer's energy (|grad V|^2 / 2)^(1/3).
_EDGE = 0.5
# The true state collapses at about this part of the atoms at which a Gaussian does.
_GAUSSIAN_EXCESS = {1: 0.95, 2: 0.93, 3: 0.85}
# The part of that limit at which a gas is started, and the multiple of the least that binds.
_SAFE, _BOUND = 0.8, 1.5
# The peak densities through which the Gaussians are traced.
_PEAKS = np.geomspace(1e-30, 1e30, 601)


@cache
def gaussian_rule(dim: int) -> tuple[Array, Array]:
    """Some densities of a Gaussian over its peak's, and the share of the atoms that each has."""
    nodes, weights = leggauss(12)
    radii = 2 * (nodes + 1)
    shares = weights * radii ** (dim - 1) * np.exp(-(radii**2))
    return np.exp(-(radii**2)), shares / shares.sum()


@dataclass(frozen=True, eq=False)
class Cloud:
    """Thomas-Fermi along the soft axes and Gaussian along the others.

    Attributes:
        soft: Which axes have the Thomas-Fermi profile.
        excess: About how far mu lies above the oscillator's ground level.
        widths: The Gaussian's rms sizes, times the root of 2.
        atom_factor: A factor on the atom number at which the gas is surely stable.
        fold: 1 if the state ends where it has too many atoms, -1 if too few, and else 0.
        concave: Whether the atoms attract at every density.
    """

    gamma: Array
    soft: Array
    excess: float
    widths: Array
    atom_factor: float = 1.0
    fold: int = 0
    concave: bool = True

    def __call__(self, points: Array) -> Array:
        """The profile, not normalised, at Cartesian points."""
        soft = self.soft > 0
        exponent = np.zeros(points.shape[1])
        for x, width in zip(points[~soft], self.widths[~soft], strict=True):
            exponent -= (x / width) ** 2 / 2
        if not soft.any():
            return np.exp(exponent)
        squares, gamma = points[soft] ** 2, self.gamma[soft]
        least = gamma.min() ** 2 * max(self.excess, gamma.min())
        edge = _EDGE * np.cbrt((gamma**4 @ squares + least) / 2)
        depth = (self.excess - gamma**2 @ squares / 2) / edge
        return np.asarray(np.sqrt(edge * np.logaddexp(0, depth)) * np.exp(exponent))

    def reach(self, axis: int, action: float, raised: float, spread: float) -> float:
        """Where the WKB tail along an axis has fallen by exp(-action).

        Args:
            raised: How far the level lies above mu.
            spread: How many times wider than the Gaussian an attractive cloud is.
        """
        gamma, width = self.gamma[axis], self.widths[axis]
        level = gamma / 2 + self.excess + raised
        turning = max(math.sqrt(2 * max(level, 0)) / gamma if gamma else 0.0, spread * width)
        if not self.concave:
            turning = max(turning, (spread + 1) * width)  # a droplet's flat top
        # An attractive gas's true tail is longer than its Gaussian's mu makes out.
        level = max(level, -0.5 / width**2) if self.concave else max(level, level / 2)
        x = turning + np.geomspace(1e-6, 1e3, 400) * width
        rate = np.sqrt(np.maximum((gamma * x) ** 2 - 2 * level, 0))
        return float(np.interp(action, np.cumsum(rate * np.gradient(x)), x))


def clouds(
    gamma: Array,
    gas: EquationOfState,
    winding: int = 0,
    cell: Array | None = None,
    to_fold: bool = False,
    townes: float | None = None,
) -> list[Cloud]:
    """One picture for each state that may be stable; none if the gas cannot bind itself.

    Args:
        gamma: The trap's frequencies, which are 0 along free and periodic axes.
        cell: Along each axis the period, or infinity.
        to_fold: Picture the gas near the end of its branch, whatever its atom number.
        townes: In a plane without a trap, the size of the least coupling that binds a dilute gas.
    """
    cell = np.full(len(gamma), np.inf) if cell is None else cell
    if gas.convex:
        return [_repulsive(gamma, mean_coupling(gamma, gas, cell))]
    # A vortex spreads the same atoms over a ring, and has more kinetic energy to lose.
    dilution = math.comb(2 * winding, winding) / 4**winding / (winding + 1)
    collapses = gas.may_collapse(len(gamma))
    factor = (_GAUSSIAN_EXCESS[len(gamma)] if collapses else 1) / dilution
    family = _Gaussians(gamma, gas, cell, townes / math.tau if townes else factor)
    atom_factors = family(_PEAKS)[0]
    # A Gaussian is stable where more atoms make it denser.
    stable = np.isfinite(atom_factors[:-1]) & (atom_factors[1:] > atom_factors[:-1] * (1 + 1e-9))
    found: list[Cloud] = []
    for first, last in np.flatnonzero(np.diff(stable, prepend=0, append=0)).reshape(-1, 2):
        low, high, atom_factor, fold = atom_factors[first], atom_factors[last], 1.0, 0
        if collapses:
            folds = last < len(stable) and atom_factors[last + 1] < 0.999 * high
            safe = high * (_SAFE if folds or to_fold else 1.0)
            atom_factor, fold = safe if to_fold else min(safe, 1.0), 1
        bound = _BOUND * (1 + winding) * low
        if not (atom_factors[:first] < low).any() and first > 0 and (bound > 1 or not collapses):
            atom_factor, fold = min(bound if to_fold else max(bound, 1.0), _SAFE * high), -1
        # Near collapse the cloud is planned for as narrow as it may get.
        aim = min(high * (1 - 1e-6), 1.0) if fold > 0 and not to_fold else atom_factor
        # A true droplet needs fewer atoms than a Gaussian. If too few, it swells to the last cloud.
        marginal = not fold and found and not found[-1].fold and 1 <= _BOUND * low < _BOUND**2
        if marginal:
            aim = max(aim, min(_BOUND * low, high))
        if marginal or low < atom_factor <= high:
            widths, excess = family.at(aim, _PEAKS[first : last + 1])
            found.append(
                Cloud(gamma, np.zeros(len(gamma)), excess, widths, atom_factor, fold, gas.concave)
            )
    return found


def mean_coupling(gamma: Array, gas: EquationOfState, cell: Array) -> float:
    """The kappa that acts as a repulsive gas does at its peak density."""
    if gas.coupling is not None:
        return gas.coupling
    return float(gas.coupling_at(np.array([peak_density(gamma, gas, cell)]))[0])


def peak_density(gamma: Array, gas: EquationOfState, cell: Array) -> float:
    """The peak density of the least dense stationary Gaussian, or else of the nearest to one."""
    atom_factors = _Gaussians(gamma, gas, cell, 1.0)(_PEAKS)[0]
    return float(_PEAKS[np.argmax(np.minimum(atom_factors, 1))])


@dataclass(frozen=True, eq=False)
class _Gaussians:
    """The Gaussians that make the energy stationary, traced by their peak density.

    That density sets the mean pressure of the atoms. The pressure sets each width, by
    1 / (2 w^2) - (gamma w)^2 / 2 + pressure = 0, and the widths then give the atom number.
    """

    gamma: Array
    gas: EquationOfState
    cell: Array
    factor: float

    def __call__(self, peaks: Array) -> tuple[Array, Array, Array]:
        """The atom factor, the widths and the mean field of each."""
        profile, shares = gaussian_rule(len(self.gamma))
        energy, pressure, _ = self.gas(np.outer(peaks, profile)) @ shares
        with np.errstate(all="ignore"):
            p = pressure[:, None]
            root = np.hypot(p, self.gamma)
            widths = np.sqrt(np.where(p < 0, 1 / (root - p), (root + p) / self.gamma**2))
            widths = np.fmin(widths, self.cell / math.sqrt(math.pi))
            atom_factors = self.factor * peaks * (math.sqrt(math.pi) * widths).prod(axis=1)
        return np.where(np.isnan(pressure), np.inf, atom_factors), widths, energy + pressure

    def at(self, atom_factor: float, peaks: Array) -> tuple[Array, float]:
        """The widths and the excess at an atom factor, which rises through these peak densities."""
        for _ in range(4):
            atom_factors, widths, fields = self(peaks)
            below = int(np.clip(np.searchsorted(atom_factors, atom_factor) - 1, 0, len(peaks) - 2))
            peaks = np.geomspace(peaks[below], peaks[below + 1], 40)
        uniform = widths[below] >= self.cell / math.sqrt(math.pi)
        parts = (1 / widths[below] ** 2 + (self.gamma * widths[below]) ** 2) / 4 - self.gamma / 2
        excess = parts[~uniform].sum() + fields[below] - self.gas.offset
        return np.where(uniform, np.inf, widths[below]), float(excess)


def _repulsive(gamma: Array, kappa: float) -> Cloud:
    # Freezing an axis can only raise mu, so the best choice of soft axes gives the least.
    clouds = []
    for soft in [np.zeros(len(gamma), bool)] + [gamma <= value for value in sorted(set(gamma))]:
        reduced = kappa * np.sqrt(gamma[~soft] / (2 * math.pi)).prod()
        excess = thomas_fermi_mu(gamma[soft], reduced) if soft.any() else reduced
        clouds.append(Cloud(gamma, soft.astype(float), float(excess), gamma**-0.5))
    return min(clouds, key=lambda option: option.excess)
