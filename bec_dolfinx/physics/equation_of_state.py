"""The nonlinear terms in a uniform gas, from which its character follows whatever they are."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.pointwise import evaluate
from bec_dolfinx.physics.convolution import LONG_WAVES, SHORT_WAVES, WAVENUMBERS, convolutions_of
from bec_dolfinx.physics.energy import ATOM_FACTOR, CENTRIFUGAL, POTENTIAL, energy_of
from bec_dolfinx.physics.model import Model

# Every density that matters, three to a decade.
_DENSITIES = np.geomspace(1e-36, 1e36, 217)
# Relative to the terms, what rounding leaves where they cancel, as kappa and a convolution can.
_ROUNDING = 1e-11


class EquationOfState:
    """e(n) at one place, or at several if a method gets one density for each.

    A convolution counts as in the wave of density that it favours most: among all waves for
    convexity, among short ones for collapse, and among long ones for the rest.
    Args:
        point: Of shape (dim,) or (dim, n), where any coefficient that varies is taken.

    Attributes:
        convolutions: The interactions at a distance whose coupling is not 0.
    """

    def __init__(self, model: Model, point: Array | None = None) -> None:
        self._energy, values = energy_of(model)
        self._values = dict.fromkeys(
            [POTENTIAL, CENTRIFUGAL, *self._energy.derivative_symbols], 0.0
        )
        self._values[ATOM_FACTOR] = 1.0
        self.convolutions = [
            each for each in convolutions_of(self._energy, values) if each.coupling
        ]
        points = np.zeros((model.dim or 3, 1)) if point is None else point.reshape(len(point), -1)
        self._varying = [key for key in values if key is not POTENTIAL and callable(values[key])]
        for key in set(self._energy.given) - {POTENTIAL}:
            value = values[key].unchecked(points) if callable(values[key]) else values[key]
            self._values[key] = float(np.squeeze(value)) if np.size(value) == 1 else value

    def __call__(self, density: Array, kernels: Sequence[Any] | None = None) -> Array:
        """For each atom: the energy e / n, the pressure e' - e / n, and the stiffness n e'' / 2.

        Args:
            kernels: For each convolution, the value of U; by default that of the softest long wave.
        """
        values = self._values | {self._energy.channels[0]: np.sqrt(density.ravel())}
        for each, kernel in zip(
            self.convolutions, kernels or self._softest(LONG_WAVES), strict=True
        ):
            values[each.symbol] = np.ravel(kernel * each.weights[0] * density)
        expressions = (*self._energy.nonlinear, *self._energy.nonlinear_terms)
        with np.errstate(all="ignore"):
            rows = np.array(evaluate(expressions, values, density.size)) / density.ravel()
            parts, terms = rows[:3], rows[3:]
            parts[np.abs(parts) < _ROUNDING * np.abs(terms).sum(axis=0)] = 0
        return parts.reshape(3, *density.shape)

    def coupling_at(self, density: Array, kernels: Sequence[Any] | None = None) -> Array:
        """The kappa that would give the same mean field, over that of a dilute gas."""
        energy, pressure, _ = self(density, kernels)
        return np.asarray(
            (energy + pressure - self(np.full(density.shape, _DENSITIES[0]))[0]) / density
        )

    @cached_property
    def offset(self) -> float:
        """e / n in a dilute gas, which acts as a constant potential.

        Raises:
            InputError: If that grows faster than a logarithm as the density falls.
        """
        first, later = self._table[0, [0, len(_DENSITIES) // 4]]
        if not (np.isfinite(first) and abs(first) <= 10 * abs(later)):
            raise InputError(
                f"the energy of one atom, e(n) / n, is {first:.3g} at n = {_DENSITIES[0]:g}: "
                "give an energy density that vanishes at least as fast as n"
            )
        return float(first) if abs(first) > abs(later) / 2 else 0.0

    @property
    def undefined_from(self) -> float | None:
        """About the least density at which the energy is not a number, if there is one."""
        return next(map(float, _DENSITIES[np.isnan(self._table[0])]), None)

    @property
    def dilute_coupling(self) -> float:
        """The kappa that gives the pressure of a very dilute gas."""
        return float(2 * self._table[1, 0] / _DENSITIES[0])

    def check_dilute_limit(self) -> None:
        """Raise InputError if a term is a potential or a kinetic energy, which plans would miss."""
        _ = self.offset  # which refuses an energy that does not vanish with the density
        energy, lone = self._energy, {self._energy.channels[0]: _DENSITIES[:1] ** 0.5}
        ones = self._values | lone | dict.fromkeys(self._varying, 1.0)
        weights = evaluate(energy.gradient_weights, ones, 1)
        for index, (name, weight) in enumerate(zip(energy.names, weights, strict=True)):
            if name != "kinetic" and abs(weight[0]) > _ROUNDING:
                raise InputError(
                    f"the term {name} changes the mass of a lone atom: divide the energy by the "
                    "factor on |grad psi|^2 / 2, and leave that part of the term out"
                )
            for key in [] if energy.linear[index] else self._varying:
                pair = [
                    evaluate(energy.densities, ones | {key: v}, 1)[index][0] for v in (1.0, 2.0)
                ]
                if abs(pair[1] - pair[0]) > _ROUNDING * _DENSITIES[0]:
                    raise InputError(
                        f"the term {name} acts on a lone atom as a potential that varies in space: "
                        "give that part as the potential, or if it couples components, write it "
                        "as a Term with linear = True"
                    )

    @property
    def convex(self) -> bool:
        """Whether atoms repel at every density, so that there is only one ground state."""
        return not (self._table_for(WAVENUMBERS)[2] < 0).any()

    @property
    def concave(self) -> bool:
        """Whether they attract at every density."""
        return not (self.convolutions or (self._table[2] > 0).any())

    @cached_property
    def coupling(self) -> float | None:
        """kappa, if e is kappa/2 n^2."""
        couplings = 2 * self._table[0] / _DENSITIES
        middle = float(couplings[len(couplings) // 2])
        return middle if np.allclose(couplings, middle, rtol=_ROUNDING, atol=0) else None

    @property
    def liquid_density(self) -> float | None:
        """About that at which a uniform gas has the least energy for each atom, if it binds."""
        best = int(np.nanargmin(self._table[0]))
        bound = self._table[0, best] < self.offset and not self.may_collapse(3)
        return float(_DENSITIES[best]) if bound and 0 < best < len(_DENSITIES) - 1 else None

    @property
    def strongest_pull(self) -> float:
        """The most that a ripple of any density lowers an atom's energy by: -2 n e''."""
        return float(-4 * np.nanmin(self._table_for(WAVENUMBERS)[2]))

    def may_collapse(self, dim: int) -> bool:
        """Whether attraction keeps up with the kinetic energy, n^(2/dim), as a cloud shrinks."""
        energies = self._table_for(SHORT_WAVES)[0]
        if not np.isfinite(energies).all():
            return bool((energies == -math.inf).any())
        before, last = (energies / _DENSITIES ** (2 / dim))[-2:]
        return bool(last < 0 and last <= before * (1 - _ROUNDING))

    @cached_property
    def _table(self) -> Array:
        return self(_DENSITIES)

    def _table_for(self, wavenumbers: Array) -> Array:
        kernels = self._softest(wavenumbers)
        return self._table if kernels == self._softest(LONG_WAVES) else self(_DENSITIES, kernels)

    def _softest(self, wavenumbers: Array) -> list[float]:
        return [each.softest(wavenumbers) for each in self.convolutions]
