"""The density of a thermal cloud, in its trap or after a free flight."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.grid.cells import composite, gauss
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.thermal_atoms import ThermalAtoms
from bec_dolfinx.planning.potential.sampling import spread_out
from bec_dolfinx.results.gas import Gas
from bec_dolfinx.results.unfolding import bounds_of, column_density, own_edges, unfolded

# The first term of each group of Bose's sum. The terms of a group fly alike.
_GROUPS = np.array([1, 2, 3, 4, 6, 9, 14, 24, 50, 150, 600, 3000])
# The roots of the energies, in kT, at which the groups are summed.
_ROOTS = 3 * np.linspace(0, 1, 600) ** 2
# The cells along an axis from which the atoms set out, and the points in each.
_CELLS, _POINTS = 24, 4
# A flight's box reaches so many times as far as an atom of the usual speed.
_REACH = 5.5


@dataclass(frozen=True, eq=False)
class ThermalCloud(Gas):
    """The root of the thermal atoms' density in their trap, and the time that they have flown.

    Attributes:
        model: That of the trap, with the temperature.
        cutoff: The energy over mu with which an atom escapes.
        share: Of all atoms.
        speed: The rms speed along each axis.
    """

    model: Model
    _symmetry: Symmetry
    _fields: tuple[Field, ...]
    cutoff: float
    share: float
    speed: float
    time: float = 0.0
    _complex = False

    @property
    def _odd(self) -> tuple[int, ...]:
        return ()

    def after(self, time: float) -> "ThermalCloud":
        return replace(self, time=time)

    @property
    def fall(self) -> Array:
        """How far gravity has moved it."""
        return np.array([0, 0, -self.model.gravity * self.time**2 / 2])

    @property
    def bounds(self) -> Array:
        """The (3, 2) Cartesian bounds of the atoms."""
        reach = _REACH * max(self.speed, self._atoms.temperature**0.5) * self.time
        return np.asarray(bounds_of(self) + self.fall[:, None] + [-reach, reach])

    def density(self, lines: Sequence[Array]) -> Array:
        """At all combinations of three lines of points, on rank 0. Collective."""
        return self.flown(lines, 0.0, np.zeros(3)) if self.time else unfolded(self, lines)[0] ** 2

    def column(self, lines: Sequence[Array], along: int) -> Array:
        """As `column_density`."""
        if not self.time:
            return column_density(self, lines, along)
        return self.flown([*lines[:along], None, *lines[along + 1 :]], 0.0, np.zeros(3))[None]

    def flown(self, lines: Sequence[Array | None], blur: float, widths: Array) -> Array:
        """The density after the flight, on rank 0. Collective.

        Args:
            lines: None for an axis that it is integrated along.
            blur, widths: As for `smearing`, the latter for each axis.
        """
        from bec_dolfinx.results.smearing import smearing  # slow to load

        edges = [own_edges(self, axis) for axis in range(3)]
        edges = [each[spread_out(np.arange(len(each)), _CELLS + 1)] for each in edges]
        points, weights = zip(*(composite(e, gauss(_POINTS)) for e in edges), strict=True)
        density = unfolded(self, points)[0] ** 2
        if not density.size:
            return density
        terms = self._terms(density * self.share / np.einsum("ijk,i,j,k", density, *weights))
        found: Any = 0.0
        for values, variance in terms:
            spread = math.hypot(blur, variance**0.5 * self.time)
            for axis in sorted(range(3), key=lambda axis: lines[axis] is not None):
                matrix = weights[axis][None]
                if (line := lines[axis]) is not None:
                    places = line - self.fall[axis]
                    matrix = smearing(edges[axis], _POINTS, places, spread, widths[axis])
                values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
            found = found + values
        return np.maximum(found, 0)

    def _terms(self, density: Array) -> Any:
        """Each group's density, and the variance of its velocity.

        In a trap of finite depth the fastest atoms are missing. All terms are then scaled to the
        atoms' true number and energy, and their velocities are taken to be Gaussian all the same.
        """
        atoms = self._atoms
        energy, left = atoms.energy_at_rest(density), density
        whole = replace(atoms, cutoff=math.inf, kappa=0.0).density(energy * atoms.temperature)
        peak = (atoms.temperature / math.tau) ** 1.5 / atoms.atoms * density / (whole + 1e-300)
        cooler = np.sum(atoms.kinetic(density)) / np.sum(density * self._mean_kinetic(energy))
        for first, last in pairwise(_GROUPS):
            orders = np.arange(first, last)
            sums = np.exp(-np.outer(_ROOTS**2, orders - first)) @ orders**-1.5
            own = peak * np.exp(-first * energy) * np.interp(energy**0.5, _ROOTS, sums)
            order = (orders**-3.0).sum() / (orders**-4.0).sum()  # as a round trap weighs them
            yield own, cooler * atoms.temperature / order
            left = left - own
        yield np.maximum(left, 0), cooler * atoms.temperature / (3 * _GROUPS[-1])

    def _mean_kinetic(self, energy: Array) -> Array:
        """An atom's mean kinetic energy, if none were missing."""
        free = replace(self._atoms, cutoff=math.inf, kappa=0.0)
        density = free.density(energy * free.temperature) + 1e-300
        return free.kinetic(density) / density

    @cached_property
    def _atoms(self) -> ThermalAtoms:
        model: Any = self.model
        return ThermalAtoms(model.lab.atoms, model.temperature, model.kappa, self.cutoff)
