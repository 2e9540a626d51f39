"""A plane-wave solver in NumPy and SciPy, which shares no code with the finite elements.

With n_j = |psi_j|^2 and n = sum_j n_j, the energy is the integral of

    sum_j [ |grad psi_j|^2 / (2 m_j) + V_j n_j - rotation conj(psi_j) L_z psi_j ]
    + 1/2 sum_jk K_jk n_j n_k + local(n) + dipolar/2 n (U * n) + 1/2 n (W * n)
    + detuning/2 (n_1 - n_2) - rabi Re(conj(psi_1) psi_2),

where U has the transform 3 cos^2(theta) - 1, and W the transform `kernel`. A field `u` is an array
whose first axis counts the components. The box is periodic, so a lattice must fit it whole.

    gas = Gas([9, 9], [96, 96], harmonic(1, 1), kappa=100)
    gas.report(gas.minimise(np.exp(-gas.x[0] ** 2 - gas.x[1] ** 2)))
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.sparse.linalg import LinearOperator, minres

Array = np.ndarray
Function = Callable[..., Any]
Potential = Function | Sequence[Function]
# A step of the minimiser, the change of the gradient over it, and their inner product.
Secant = tuple[Array, Array, float]

# How many steps L-BFGS remembers.
_MEMORY = 12
# The preconditioner depends on the field, so it is rebuilt as the field settles.
_REBUILD_AT = (0, 10, 30, 100)


def harmonic(*gammas: float) -> Function:
    """The potential of a harmonic trap."""
    return lambda *x: sum(g**2 * q**2 for g, q in zip(gammas, x, strict=False)) / 2


def lhy(strength: float) -> Function:
    """The Lee-Huang-Yang energy, for `local`."""
    return lambda n: (0.4 * strength * n**2.5, strength * n**1.5)


class Gas:
    """A model on an even grid.

    Args:
        box: Half the length of each side.
        points: The number of points along each side.
        potential: A function of the coordinates, or one for each component.
        kappa: A number or a function of the coordinates; for a mixture, the matrix K.
        fractions: The norm of each component. With `rabi`, only their sum is held.
        local: A function of n that gives an energy density and its derivative.
        axis: The direction of the dipoles.
        centre: The middle of the box; by default the origin.
        kernel: A function of the wave number. The box must hold the cloud and W's range.
    Attributes:
        x, k: The coordinates and wave numbers, one array for each axis, which broadcast.
        V: The potential of each component on the grid.
        steps, misfit: The steps that `minimise` took, and the relative residual that it reached.
    """

    def __init__(
        self,
        box: Sequence[float],
        points: Sequence[int],
        potential: Potential,
        kappa: ArrayLike | Function = 0.0,
        fractions: Sequence[float] = (1.0,),
        masses: Sequence[float] | None = None,
        rotation: float = 0.0,
        rabi: float | None = None,
        detuning: float = 0.0,
        local: Function | None = None,
        dipolar: float = 0.0,
        axis: Sequence[float] = (0, 0, 1),
        centre: Sequence[float] | None = None,
        kernel: Function | None = None,
    ) -> None:
        self.box, self.points = box, points
        self.dim, self.count = len(box), len(fractions)
        self._space_axes = tuple(range(1, self.dim + 1))
        self._spacings = [2 * half / n for half, n in zip(box, points, strict=True)]
        self.dv = np.prod(self._spacings)
        sides = zip([0] * self.dim if centre is None else centre, box, points, strict=True)
        self.x = _grid([mid + half * (2 * np.arange(n) / n - 1) for mid, half, n in sides])
        self.k = _grid(
            [2 * np.pi * fft.fftfreq(n, h) for n, h in zip(points, self._spacings, strict=True)]
        )
        self.fractions = self._per_component(fractions)
        mass = self._per_component([1] * self.count if masses is None else masses)
        self._kinetic = sum(k**2 for k in self.k) / (2 * mass)
        self.set_potential(potential)
        self.kappa = kappa(*self.x) if callable(kappa) else np.asarray(kappa, float)
        self.rotation, self.rabi, self.detuning = rotation, rabi, detuning
        self.local, self.dipolar = local, dipolar
        self.kernel = kernel and kernel(np.sqrt(sum(k**2 for k in self.k)))
        if dipolar:
            self._padded, self._kernel = self._dipolar_kernel(axis)
        self.steps, self.misfit = 0, np.inf

    def set_potential(self, potential: Potential) -> None:
        parts = [potential] * self.count if callable(potential) else potential
        self.V = np.array([np.broadcast_to(part(*self.x), self.points) for part in parts], float)

    # Fields on the grid

    def to_waves(self, u: Array) -> Array:
        return fft.fftn(u, axes=self._space_axes)

    def from_waves(self, waves: Array) -> Array:
        return fft.ifftn(waves, axes=self._space_axes)

    def dot(self, a: Array, b: Array) -> Array:
        """One real inner product for each norm that is held."""
        each = (a.real * b.real + a.imag * b.imag).sum(self._space_axes, keepdims=True) * self.dv
        return each if self.rabi is None else each.sum(0, keepdims=True)

    def normalised(self, u: Array) -> Array:
        return u * np.sqrt((self.fractions if self.rabi is None else 1) / self.dot(u, u))

    def resample(self, other: "Gas", u: Array) -> Array:
        """Another gas's field on this grid, by its Fourier series; zero outside its box."""
        series = other.to_waves(u) / np.prod(other.points)
        for axis, (x, k, old) in enumerate(zip(self.x, other.k, other.x, strict=True)):
            inside = abs(x.ravel() - old.mean()) <= other.box[axis]
            waves = np.exp(1j * np.outer(x.ravel() - old.min(), k.ravel())) * inside[:, None]
            series = np.moveaxis(np.tensordot(waves, series, (1, axis + 1)), 0, axis + 1)
        return _real_like(u, series)

    def _total_dot(self, a: Array, b: Array) -> float:
        return self.dot(a, b).sum()

    def _per_component(self, values: ArrayLike) -> Array:
        return np.reshape(np.asarray(values, float), (-1,) + (1,) * self.dim)

    # The energy

    def apply(self, u: Array) -> tuple[Array, dict[str, float]]:
        """The Hamiltonian applied to u, and the energy of each term."""
        n, waves = u.real**2 + u.imag**2, self.to_waves(u)
        nonlinear, parts = self.fields(n)
        h_u = _real_like(u, self.from_waves(self._kinetic * waves))
        parts |= {"kinetic": self._total_dot(u, h_u), "potential": (self.V * n).sum() * self.dv}
        h_u += (self.V + nonlinear) * u
        if self.rotation:
            term = -self.rotation * self._angular_momentum(waves)
            h_u, parts["rotation"] = h_u + term, self._total_dot(u, term)
        if self.rabi is not None:
            term = self._rabi_term(u)
            h_u, parts["rabi"] = h_u + term, self._total_dot(u, term)
        return h_u, parts

    def fields(self, n: Array) -> tuple[Array, dict[str, float]]:
        """The potential that the densities n make, and the energies of its terms."""
        total = n.sum(0)
        potential = np.tensordot(self.kappa, n, 1) if self.count > 1 else self.kappa * n
        parts = {"interaction": (potential * n).sum() / 2 * self.dv}
        if self.local:
            density, slope = self.local(total)
            potential, parts["local"] = potential + slope, density.sum() * self.dv
        if self.kernel is not None:
            felt = fft.ifftn(self.kernel * fft.fftn(total)).real
            potential, parts["kernel"] = potential + felt, (felt * total).sum() / 2 * self.dv
        if self.dipolar:
            padded = fft.irfftn(self._kernel * fft.rfftn(total, self._padded), self._padded)
            felt = self.dipolar * padded[tuple(map(slice, self.points))]
            potential, parts["dipolar"] = potential + felt, (felt * total).sum() / 2 * self.dv
        return potential, parts

    def gradient(self, u: Array) -> tuple[Array, float, float]:
        """The residual H u - mu u, the energy, and the kinetic energy."""
        h_u, parts = self.apply(u)
        mu = self.dot(u, h_u) / self.dot(u, u)
        return h_u - mu * u, sum(parts.values()), parts["kinetic"]

    def _angular_momentum(self, waves: Array) -> Array:
        p_x, p_y = (self.from_waves(k * waves) for k in self.k[:2])
        return self.x[0] * p_y - self.x[1] * p_x

    def _rabi_term(self, u: Array) -> Array:
        return (self.detuning * self._per_component([1, -1]) * u - self.rabi * u[::-1]) / 2

    def _dipolar_kernel(self, axis: Sequence[float]) -> tuple[list[int], Array]:
        """A padded grid's shape, and on it the transform of U cut off at the box's longest side.

        The padding is as long as the cut-off, so that no dipole feels a periodic image.
        """
        reach = 2 * max(self.box)
        shape = [
            fft.next_fast_len(int(np.ceil(n * (2 * half + reach) / (2 * half))))
            for half, n in zip(self.box, self.points, strict=True)
        ]
        sides = zip((fft.fftfreq, fft.fftfreq, fft.rfftfreq), shape, self._spacings, strict=True)
        k = _grid([2 * np.pi * frequencies(n, h) for frequencies, n, h in sides])
        size = np.sqrt(sum(q**2 for q in k))
        size[0, 0, 0] = 1
        cosine = sum(a * q for a, q in zip(axis, k, strict=True)) / (np.linalg.norm(axis) * size)
        s = size * reach
        kernel = (3 * cosine**2 - 1) * (1 + 3 * np.cos(s) / s**2 - 3 * np.sin(s) / s**3)
        kernel[0, 0, 0] = 0
        return shape, kernel

    # Stationary states

    def minimise(self, u: ArrayLike, tol: float = 1e-9, steps: int = 6000) -> Array:
        """The minimum of the energy nearest to u, by preconditioned L-BFGS at fixed norms.

        If the steps run out, the last field is returned, and `misfit` is above `tol`.
        """
        u = self.normalised(np.broadcast_to(u, self.V.shape) + (0j if self.rotation else 0.0))
        g, energy, kinetic = self.gradient(u)
        history: list[Secant] = []
        for step in range(steps):
            self.steps = step
            self.misfit = np.sqrt(self._total_dot(g, g)) / (kinetic + abs(energy))
            if self.misfit < tol:
                break
            if step in _REBUILD_AT:
                precondition, history = self._preconditioner(u, kinetic), []
            direction = -self._inverse_hessian(g, history, precondition)
            direction -= self.dot(u, direction) / self.dot(u, u) * u
            new_u, new_g, energy, kinetic = self._line_search(u, g, energy, direction)
            curvature = self._total_dot(new_u - u, new_g - g)
            if curvature > 0:
                history = [*history, (new_u - u, new_g - g, curvature)][-_MEMORY:]
            else:
                history = history[1:]
            u, g = new_u, new_g
        return u

    def polish(self, u: Array, steps: int = 4) -> Array:
        """A real field that is nearly stationary, made more so by Newton's method.

        The energy is flat to rounding while the residual is still 1e-7, which can stop `minimise`.
        """
        shape, (g, energy, kinetic) = u.shape, self.gradient(u)
        precondition = self._preconditioner(u, kinetic)

        def tangent(v: Array) -> Array:
            v = v.reshape(shape)
            return v - self.dot(u, v) / self.dot(u, u) * u

        def hessian(v: Array) -> Array:
            h = 1e-5 / np.sqrt(self._total_dot(v := tangent(v), v) + 1e-300)
            return tangent(self.gradient(u + h * v)[0] - self.gradient(u - h * v)[0]) / (2 * h)

        times = LinearOperator((u.size,) * 2, lambda v: hessian(v).ravel(), dtype=float)
        inverse = LinearOperator(
            (u.size,) * 2, lambda v: tangent(precondition(tangent(v))).ravel(), dtype=float
        )
        for _ in range(steps):
            size = np.sqrt(self._total_dot(g, g))
            step = minres(times, g.ravel() / size, M=inverse, rtol=1e-6, maxiter=500)[0]
            new_u = self.normalised(u - size * tangent(step))
            if not self._total_dot(new_g := self.gradient(new_u)[0], new_g) < size**2:
                break
            u, g = new_u, new_g
        self.misfit = np.sqrt(self._total_dot(g, g)) / (kinetic + abs(energy))
        return u

    def _preconditioner(self, u: Array, kinetic: float) -> Callable[[Array], Array]:
        """An approximate inverse of H: the kinetic part between two halves of the potential's."""
        n = abs(u) ** 2
        potential = self.V + self.fields(n)[0]
        potential -= potential.min()
        shift = 2 * kinetic + (potential * n).sum() * self.dv / 4
        outer, inner = np.sqrt(shift / (shift + potential)), 1 / (shift + self._kinetic)
        return lambda r: outer * _real_like(u, self.from_waves(inner * self.to_waves(outer * r)))

    def _inverse_hessian(self, g: Array, history: list[Secant], precondition: Function) -> Array:
        """The two-loop recursion of L-BFGS, applied to g."""
        q, weights = g.copy(), []
        for s, y, curvature in reversed(history):
            weights.append(self._total_dot(s, q) / curvature)
            q -= weights[-1] * y
        q = precondition(q)
        for (s, y, curvature), weight in zip(history, reversed(weights), strict=True):
            q += (weight - self._total_dot(y, q) / curvature) * s
        return q

    def _line_search(
        self, u: Array, g: Array, energy: float, direction: Array
    ) -> tuple[Array, Array, float, float]:
        """Shorten a step until the energy falls, up to rounding. Gives the field and `gradient`."""
        length = min(1.0, 0.2 / np.sqrt(self._total_dot(direction, direction)))
        slope = 2 * self._total_dot(g, direction)
        for _ in range(12):
            new_u = self.normalised(u + length * direction)
            new_g, new_energy, kinetic = self.gradient(new_u)
            if new_energy <= energy + 1e-4 * length * slope + 1e-13 * (abs(energy) + kinetic):
                break
            length /= 3
        return new_u, new_g, new_energy, kinetic

    # Measurements

    def moments(self, u: Array) -> tuple[list[float], list[float]]:
        """The centre of the total density, and its rms size about that centre, for each axis."""
        n = (abs(u) ** 2).sum(0) * self.dv
        centre = [float((n * x).sum()) for x in self.x]
        variances = [(n * (x - c) ** 2).sum() for x, c in zip(self.x, centre, strict=True)]
        return centre, np.sqrt(variances).tolist()

    def report(self, u: Array) -> dict[str, Any]:
        """The numbers of a field. `mus` has one entry for each norm that is held."""
        h_u, parts = self.apply(u)
        centre, rms = self.moments(u)
        report = {
            "energy": float(sum(parts.values())),
            "mu": float(self._total_dot(u, h_u)),
            "mus": np.ravel(self.dot(u, h_u) / self.dot(u, u)).tolist(),
            "centre": centre,
            "rms": rms,
            "parts": {name: float(energy) for name, energy in parts.items()},
            "fractions": ((abs(u) ** 2).sum(self._space_axes) * self.dv).tolist(),
        }
        if self.rotation:
            report["angular_momentum"] = -float(parts["rotation"]) / self.rotation
        return report

    # Real time

    def evolve(
        self,
        u: Array,
        time: float,
        steps: int,
        potential: Callable[[float], Potential] | None = None,
        kappa: Callable[[float], ArrayLike] | None = None,
    ) -> Array:
        """The field after a time, by Yoshida's fourth-order splitting.

        `potential(t)` and `kappa(t)`, if given, replace those of this gas, also afterwards.
        """
        weight = 1 / (2 - 2 ** (1 / 3))
        substeps = [share * time / steps for share in (weight, 1 - 2 * weight, weight)]
        half_kinetic = {h: np.exp(-0.5j * h * self._kinetic) for h in set(substeps)}
        flows = [self._shear_flow(0, 1), self._shear_flow(1, -1)] if self.rotation else []
        if self.rabi is not None:
            flows.append(self._rabi_flow)
        t, u = 0.0, u + 0j
        for h in substeps * steps:
            if potential:
                self.set_potential(potential(t + h / 2))
            if kappa:
                self.kappa = np.asarray(kappa(t + h / 2))
            u = self.from_waves(half_kinetic[h] * self.to_waves(u))
            for flow in flows:
                u = flow(u, h / 2)
            u = u * np.exp(-1j * h * (self.V + self.fields(abs(u) ** 2)[0]))
            for flow in reversed(flows):
                u = flow(u, h / 2)
            u = self.from_waves(half_kinetic[h] * self.to_waves(u))
            t += h
        return u

    def _shear_flow(self, axis: int, sign: int) -> Callable[[Array, float], Array]:
        """The exact motion under the part of -rotation L_z that differentiates along one axis."""
        rate = sign * self.rotation * self.x[1 - axis] * self.k[axis]

        def flow(u: Array, h: float) -> Array:
            return fft.ifft(np.exp(-1j * h * rate) * fft.fft(u, axis=axis + 1), axis=axis + 1)

        return flow

    def _rabi_flow(self, u: Array, h: float) -> Array:
        """The exact motion under the Rabi coupling and the detuning."""
        angle = h * np.hypot(self.rabi, self.detuning) / 2
        return np.cos(angle) * u - 1j * h * np.sinc(angle / np.pi) * self._rabi_term(u)


def _grid(lines: list[Array]) -> Sequence[Array]:
    return np.meshgrid(*lines, indexing="ij", sparse=True)


def _real_like(u: Array, v: Array) -> Array:
    """v, without its imaginary part if u has none."""
    return v if np.iscomplexobj(u) else v.real
