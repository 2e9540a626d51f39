"""The plane-wave solver for a gas with spin. It too shares no code with the finite elements.

To the energy of one component with the total density it adds, with F the spin matrices,

    conj(psi) (detuning F_z + q F_z^2 - rabi F_x + sum a_ib p_i F_b) psi
    + c1/2 |conj(psi) F psi|^2 + c2/2 |S|^2.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from plane_waves import Array, Function, Gas


class Spinor(Gas):
    """Args:
    spin: 1/2, 1 or 2. The other arguments of Gas follow the keywords here.
    spin_orbit: The factor of each p_i F_b, by keys such as (0, "z").
    magnetisation: The mean of F_z, if it is held.
    """

    def __init__(
        self,
        *grid: Any,
        spin: float,
        kappa: Any,
        c1: float = 0.0,
        c2: float = 0.0,
        q: float = 0.0,
        rabi: float = 0.0,
        detuning: float | Function = 0.0,
        spin_orbit: Mapping[tuple[int, str], float] | None = None,
        magnetisation: float | None = None,
        **more: Any,
    ) -> None:
        m = np.arange(spin, -spin - 1, -1)
        matrix, shares = np.broadcast_to(kappa, (len(m),) * 2), [1 / len(m)] * len(m)
        super().__init__(*grid, kappa=matrix, fractions=shares, rabi=0.0, **more)
        self.m, self.c1, self.c2, self.held = self._per_component(m), c1, c2, magnetisation
        lowering = np.diag(np.sqrt((spin + m[:-1]) * (spin - m[:-1] + 1)), -1)
        self.F = {"x": (lowering + lowering.T) / 2, "y": 0.5j * (lowering - lowering.T)}
        self.F["z"] = np.diag(m)
        self._shifts = q * self.m**2 + self.m * (
            detuning(*self.x) if callable(detuning) else detuning
        )
        self._transverse, self._spin_orbit = rabi, spin_orbit or {}

    def _rabi_term(self, u: Array) -> Array:
        term = self._shifts * u - self._transverse * np.tensordot(self.F["x"], u, 1)
        for (axis, name), factor in self._spin_orbit.items():
            moved = self.from_waves(self.k[axis] * self.to_waves(u))
            term = term + factor * np.tensordot(self.F[name], moved, 1)
        return term

    def apply(self, u: Array) -> tuple[Array, dict[str, float]]:
        h_u, parts = super().apply(u + 0j)
        turned = [np.tensordot(matrix, u, 1) for matrix in self.F.values()]
        term = self.c1 * sum((u.conj() * each).real.sum(0) * each for each in turned)
        reversed_ = (-1.0) ** (self.m - self.m.max()) * u[::-1]
        term = term + self.c2 / self.count * (u * reversed_).sum(0) * reversed_.conj()
        return h_u + term, parts | {"spin": self._total_dot(u, term) / 2}

    def normalised(self, u: Array) -> Array:
        """With the norm 1, and tilted by exp(s m) to any magnetisation that is held."""
        if self.held is not None:
            atoms, offsets, tilt = (
                (abs(u) ** 2).sum(self._space_axes),
                self.m.ravel() - self.held,
                0.0,
            )
            for _ in range(60):
                weights = atoms * np.exp(2 * tilt * offsets)
                step = weights @ offsets / (2 * weights @ offsets**2 + 1e-300)
                tilt -= step
                if abs(step) < 1e-15:
                    break
            u = u * np.exp(tilt * (self.m - self.held))
        return super().normalised(u)

    def gradient(self, u: Array) -> tuple[Array, float, float]:
        residual, energy, kinetic = super().gradient(u)
        if self.held is not None:
            normal = (self.m - self.held) * u
            residual -= normal * self.dot(normal, residual) / (self.dot(normal, normal) + 1e-300)
        return residual, energy, kinetic

    def evolve(self, u: Array, time: float, steps: int) -> Array:  # type: ignore[override]
        """The field after a time, by the classical Runge-Kutta method."""
        h, u = time / steps, u + 0j
        for _ in range(steps):
            rates = [-1j * h * self.apply(u)[0]]
            for part in (0.5, 0.5, 1.0):
                rates.append(-1j * h * self.apply(u + part * rates[-1])[0])
            u = u + np.tensordot([1 / 6, 1 / 3, 1 / 3, 1 / 6], rates, 1)
        return u
