"""One step in real time on a spectral grid, made of many short split steps.

Each short step alternates the kinetic energy, which is exact in the grid's waves, with all other
terms, which act point by point (Strang, 1968). Five of them in Suzuki's proportions (1990) have the
fourth order. What depends on time is sampled at a few times only, and interpolated between those.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from bec_dolfinx.arrays import Array, Complex
from bec_dolfinx.discretisation.spectral.space import SpectralSpace
from bec_dolfinx.inputs.pointwise import Expr, blocks, prepared
from bec_dolfinx.inputs.ramp import Ramp
from bec_dolfinx.parallel import total
from bec_dolfinx.physics.energy import ATOM_FACTOR
from bec_dolfinx.physics.loss import loss_rates
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.solvers.moving_equation import MovingEquation, less_mean
from bec_dolfinx.solvers.time_basis import TimeBasis
from bec_dolfinx.solvers.wave import Wave

_SUZUKI = 1 / (4 - 4 ** (1 / 3))
# By order, the lengths of a short step's parts.
SCHEMES = {2: (1.0,), 4: (_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI)}
# The times at which a drive is sampled. A frame moves only in a quadratic potential, which is then
# a polynomial in time that fewer samples give exactly.
_DRIVEN, _MOVING = 9, 5
# Relative to a value, a change in time that rounding can make.
_NOISE = 1e-13
# The short steps between two looks at the box's ends.
_WATCHED = 6
# On a line of so few nodes, the calls cost more than the arithmetic, so fewer and dearer ones pay.
_FEW_NODES = 128


class SplitStep:
    """One step of a `MovingEquation`. Its methods are collective.

    Args:
        driven: Whether the model changes during the step.
        ramps: The tables that it then follows, over the time since the step's start.
        phases: As for `acceleration_for`.
    Attributes:
        densest: For each axis and each of this rank's planes across it, the most atoms so far.
    """

    def __init__(
        self, equation: MovingEquation, driven: bool, phases: Array, ramps: Sequence[Ramp]
    ) -> None:
        self._equation, self._system = equation, equation.wave.system
        self._space, self._problem = cast(SpectralSpace, self._system.space), self._system.problem
        count = _DRIVEN if driven else _MOVING if equation.moves else 1
        self._basis = basis = TimeBasis(equation.length, count, ramps if driven else ())
        self._instants = [equation.at(0.0, equation.wave), *map(equation.at, basis.times[1:])]
        samples = [dict(each.system.coefficients) for each in self._instants]
        keys, atoms = self._problem.energy.potentials, equation.wave.atoms
        potentials = np.array(
            [
                [
                    sample[key] + row + 0 * atoms[0]
                    for key, row in zip(keys, each.potential[::2], strict=True)
                ]
                for sample, each in zip(samples, self._instants, strict=True)
            ]
        )
        # A falling gas soon lies far lower. That only turns its phase, which is done at the end.
        sums = total(self._space.comm, np.einsum("tjn,jn->tj", [*potentials, 1 + 0 * atoms], atoms))
        sums = sums @ phases.T @ phases
        levels = (sums[:-1] - sums[0]) / np.maximum(sums[-1], 1e-300)
        integral = basis.integral(basis.to_series @ levels)
        if self._problem.damping:
            integral = less_mean(integral, sums[-1])
        self._turns = np.exp(-1j * integral)
        for sample, rows in zip(samples, potentials - levels[..., None], strict=True):
            sample.update(zip(keys, rows, strict=True))
        self._series = {key: self._fitted([each[key] for each in samples]) for key in samples[0]}
        self._misses = {
            key: self._missed([each[key] for each in samples])
            for key, series in self._series.items()
            if driven and len(series) > _DRIVEN - 2
        }
        self._factors: dict[str, list[Any]] = {}
        self.densest = [np.zeros(count) for count in self._space.slab.shape]

    @property
    def start(self) -> Complex:
        """The wave at the step's start, with a row for each component."""
        return self._equation.wave.phi[::2] + 1j * self._equation.wave.phi[1::2]

    def end(self, psi: Complex) -> Wave:
        """The wave after the step, given the unknown then."""
        psi = psi * self._turns[:, None]
        channels = np.stack([psi.real, psi.imag], axis=1).reshape(2 * len(psi), -1)
        return self._equation.end(channels, self._instants[-1])

    def advance(self, psi: Complex, time: float, length: float, count: int, order: int) -> Complex:
        """The unknown after so many short steps of a length, from a time since the step's start."""
        parts, psi = np.tile(SCHEMES[order], count), psi.copy()
        ends = time + length * np.append(0, np.cumsum(parts))
        middles = (ends[1:] + ends[:-1]) / 2
        # The halves of two neighbours join, unless the kinetic step is split itself.
        joined = order == 2 or not self._drifts
        turns = (
            np.concatenate([ends[:1], middles, ends[-1:]])
            if joined
            else np.insert(ends, range(1, len(ends)), middles)
        )
        kinetic = iter(self._kinetic_steps(turns))
        local = self._local_step(ends, length)
        for k, part in enumerate(parts):
            for _ in range(1 if joined or not k else 2):
                self._kinetic(psi, *next(kinetic))
            local(psi, k, part)
            if k % (_WATCHED * len(SCHEMES[order])) == _WATCHED - 1:
                self._watch(psi)
        self._kinetic(psi, *next(kinetic))
        return psi

    def drive_error(self, atoms: Array) -> float:
        """About the energy by which the interpolation in time misses, for atoms at these nodes."""
        if len(self._instants) < _DRIVEN:
            return 0.0
        error, comm, weights = 0.0, self._space.comm, atoms.sum(axis=0)
        for key, series in self._series.items():
            mean = total(comm, float(np.sum(weights * self._misses.get(key, 0.0))))
            if key not in self._problem.energy.potentials:  # whose change counts relative to it
                size = total(comm, float(np.sum(weights * np.abs(series).sum(axis=0)))) or 1.0
                mean *= sum(map(abs, self._equation.wave.energies.values())) / size
            error += mean
        return error

    def _fitted(self, samples: list[Any]) -> Array:
        """The coefficients in time, without the last ones that only rounding makes."""
        values = np.array(np.broadcast_arrays(*samples), dtype=float)
        series = np.tensordot(self._basis.to_series, values, 1)
        sizes = np.abs(series).reshape(len(series), -1).max(axis=1, initial=0)
        return series[: 1 + np.flatnonzero(sizes > _NOISE * sizes.max()).max(initial=0)]

    def _missed(self, samples: list[Any]) -> Array:
        values = np.array(np.broadcast_arrays(*samples), dtype=float)
        return np.asarray(np.abs(np.tensordot(self._basis.to_errors, values, 1)).sum(axis=0))

    def _stretches(self, times: Array) -> Array:
        return self._equation.frame.motion(times[:, None], self._equation.acceleration)[0]  # type: ignore[arg-type]

    def _watch(self, psi: Complex) -> None:
        atoms = (psi.real**2 + psi.imag**2).sum(axis=0) * self._space.weights
        atoms = atoms.reshape(self._space.slab.shape)
        for a, most in enumerate(self.densest):
            np.maximum(most, atoms.sum(axis=tuple(set(range(atoms.ndim)) - {a})), out=most)

    # The kinetic energy, and the flow of a rotating frame

    @cached_property
    def _drifts(self) -> dict[tuple[int, int], Array]:
        """For a component and an axis, the series of the velocity that multiplies its momentum."""
        found = {}
        stretches = [each.sides / self._equation.wave.sides for each in self._instants]
        for j, a in np.ndindex(len(self._equation.wave.masses), len(self.densest)):
            if any(each.system.advections for each in self._instants):
                rows = [
                    sum(
                        (
                            f.matrix[2 * j, 2 * j + 1] * f.velocity[a]
                            for f in each.system.advections
                        ),
                        0 * self._space.weights,
                    )
                    / s[a]
                    for each, s in zip(self._instants, stretches, strict=True)
                ]
                if total(self._space.comm, float(np.any(rows))):
                    found[j, a] = self._fitted([self._space.across(row, a) for row in rows])
        return found

    def _kinetic_steps(self, times: Array) -> list[tuple[tuple[float, ...], float, float]]:
        """Between each two times: the integral of 1 / stretch^2, the length and the middle."""
        lengths, middles = np.diff(times), (times[1:] + times[:-1]) / 2
        ends, within = self._stretches(times) ** -2.0, self._stretches(middles) ** -2.0
        integrals = lengths[:, None] * (ends[1:] + 4 * within + ends[:-1]) / 6
        varies = any(len(series) > 1 for series in self._drifts.values())
        return list(
            zip(
                map(tuple, integrals.tolist()),
                lengths.tolist(),
                (middles * varies).tolist(),
                strict=True,
            )
        )

    def _kinetic(
        self, psi: Complex, integrals: tuple[float, ...], length: float, time: float
    ) -> None:
        before = self._norms(psi) if self._problem.damping else None
        key = f"{length:.9e}"  # equal steps share their factors, whatever their rounding
        if self._equation.moves or time:
            self._factors.clear()
        if key not in self._factors:
            found: list[Any] = self._new_factors(integrals, length, time)
            (basis, *others), space = self._space.grid.bases, self._space
            if (
                not (others or self._equation.moves or time or space.comm.size > 1)
                and space.size <= _FEW_NODES
            ):
                found = [(j, None, basis.filter_matrix(factors)) for j, _, factors in found]
            self._factors[key] = found
        for j, axis, values in self._factors[key]:
            psi[j] = values @ psi[j] if axis is None else self._space.filtered(psi[j], axis, values)
        if before is not None:
            # What the mean energy, which damping leaves out, has taken from the norm and the phase.
            damping, lost = self._problem.damping, np.log(before / self._norms(psi)) / 2
            apart = (1 + damping**2) * less_mean(lost, before)
            psi *= np.exp(lost + 1j * (lost - apart) / damping)

    def _new_factors(
        self, integrals: tuple[float, ...], length: float, time: float
    ) -> list[tuple[int, int, Any]]:
        """The steps along one axis each: the component, the axis and the factors on its waves."""
        space, found = self._space, []
        for j, mass in enumerate(self._equation.wave.masses):
            drifting = [a for a in range(len(integrals)) if (j, a) in self._drifts]
            halves = []
            for a, k in enumerate(space.grid.wavenumbers):
                phase = space.shaped(integrals[a] / (2 * mass) * k**2, a)
                if (series := self._drifts.get((j, a))) is not None:
                    drift = np.tensordot(self._basis(np.array([time]))[0, : len(series)], series, 1)
                    phase = phase + length * drift * space.shaped(k, a)
                # The steps of drifting axes do not commute, so all but the last come in two halves.
                halved = a in drifting[:-1]
                step = (j, a, np.exp(phase * (-self._turn / (1 + halved))))
                found.append(step)
                halves += [step] * halved
            found += halves[::-1]
        return found

    @property
    def _turn(self) -> complex:
        """The z of dpsi/dt = -z H psi."""
        damping = self._problem.damping
        return (1j + damping) / (1 + damping**2)

    def _norms(self, psi: Complex, other: Complex | None = None) -> Array:
        """For each component, the overlap of two fields over all that share its norm."""
        products = (psi.conj() * (psi if other is None else other)).real @ self._space.weights
        members = self._system.members[:, ::2]
        return np.asarray(total(self._space.comm, products) @ members.T @ members)[:, None]

    # The terms that act point by point

    def _local_step(self, ends: Array, length: float) -> Callable[[Complex, int, float], None]:
        """The function that takes a part of a short step, given its index among the parts."""
        energy, damping = self._problem.energy, self._problem.damping
        times, values_at = (ends[1:] + ends[:-1]) / 2, self._values(ends, math.pi / length)
        first = values_at(self.start, 0, slice(None))
        keys, mean_fields = prepared(energy.mean_fields, first)
        parts = [
            (b, np.empty((energy.components, len(self._space.weights[b]))))
            for b in blocks(len(self._space.weights))
        ]

        def turn(psi: Complex, k: int, duration: float) -> None:
            fields = self._convolved(psi, times[k])
            for block, phases in parts:
                values = values_at(psi, k, block) | {key: v[block] for key, v in fields.items()}
                mean_fields([values[key] for key in keys], phases)
                phases *= duration / (1 + damping**2)
                psi[:, block] *= _turned_back(phases)

        lossy = any(np.any(each.loss) for each in self._instants)
        if not (lossy or damping or properties_of(self._problem.model).reads_phases):
            return lambda psi, k, part: turn(psi, k, part * length)
        others, forces = prepared((*energy.forces, *energy.mean_fields), first)

        def rate(psi: Complex, k: int) -> Complex:
            """The change that is more than a turn of each phase."""
            values = values_at(psi, k, slice(None)) | self._convolved(psi, times[k])
            forces([values[key] for key in others], rows := np.empty((3 * len(psi), psi.shape[1])))
            force = rows[: -len(psi) : 2] + 1j * rows[1 : -len(psi) : 2]
            change = (1j / (1 + damping**2)) * rows[-len(psi) :] * psi - self._turn * force
            if damping:
                mus = self._norms(psi, force) / (norms := self._norms(psi))
                change += (self._turn * mus - 1j * less_mean(mus, norms)) * psi
            if lossy:
                model, loss = self._equation.physics(times[k] if self._loss_varies else 0.0)
                densities = (psi.real**2 + psi.imag**2) * values[ATOM_FACTOR]
                change -= loss_rates(model, loss, densities) / 2 * psi
            return np.asarray(change)

        def step(psi: Complex, k: int, part: float) -> None:
            turn(psi, k, part * length / 2)
            _runge_kutta(psi, lambda field: rate(field, k), part * length)
            turn(psi, k, part * length / 2)

        return step

    @cached_property
    def _loss_varies(self) -> bool:
        return len({each.loss for each in self._instants}) > 1

    def _values(
        self, ends: Array, ceiling: float
    ) -> Callable[[Complex, int, slice], dict[Expr, Any]]:
        """The function that gives the energy's symbols between two of these times, in a block.

        Args:
            ceiling: The level at which the potentials are cut off. A higher one would turn the
                phase so far in one short step that it could act as a low one.
        """
        energy, polynomials = self._problem.energy, self._basis.between(ends)
        fixed: dict[Expr, Any] = dict(self._problem.values({}, 0.0, [0.0] * len(energy.channels)))
        fixed |= {key: np.zeros(()) for key in energy.convolved}
        arrays, series, numbers = {}, {}, {}
        for key, each in self._series.items():
            if each.ndim == 1 and len(each) == 1:
                fixed[key] = float(each[0])
            elif each.ndim == 1:
                numbers[key] = polynomials[:, : len(each)] @ each
            elif len(each) == 1:
                arrays[key] = np.minimum(each[0], ceiling) if key in energy.potentials else each[0]
            else:
                series[key] = each, ceiling if key in energy.potentials else None
        if self._equation.moves:
            powers = [len(axis.cartesian) for axis in self._space.symmetry.axes]
            numbers[ATOM_FACTOR] = 1 / (self._stretches((ends[1:] + ends[:-1]) / 2) ** powers).prod(
                axis=1
            )

        def values(psi: Complex, k: int, block: slice) -> dict[Expr, Any]:
            found = fixed | {key: each[k : k + 1] for key, each in numbers.items()}
            found |= {key: each[block] for key, each in arrays.items()}
            for key, (each, most) in series.items():
                found[key] = own = polynomials[k, : len(each)] @ each[:, block]
                if most is not None:
                    np.minimum(own, most, out=own)
            parts = (part for row in psi[:, block] for part in (row.real, row.imag))
            return found | dict(zip(energy.channels, parts, strict=True))

        return values

    def _convolved(self, psi: Complex, time: float) -> dict[Expr, Array]:
        """Each convolution's values."""
        if not self._system.convolved:
            return {}
        convolutions, found = [each.convolution for each in self._system.convolved], {}
        if self._kernels_vary:
            convolutions = self._problem.with_values(self._equation.physics(time)[0]).convolutions
        stretch, densities = self._stretches(np.array([time]))[0], psi.real**2 + psi.imag**2
        for each in convolutions:
            kept = self._space.shared.get(("stretched", each.symbol))
            if not kept or kept[0] != (each.kernel, *stretch):
                kept = (
                    (each.kernel, *stretch),
                    self._space.stretched_convolution(each.kernel, stretch),
                )
                self._space.shared["stretched", each.symbol] = kept
            found[each.symbol] = kept[1](each.weights @ densities)
        return found

    @cached_property
    def _kernels_vary(self) -> bool:
        pairs = (
            [(f.convolution.kernel, *f.convolution.weights) for f in each.system.convolved]
            for each in self._instants
        )
        first, *others = pairs
        return any(each != first for each in others)


def _turned_back(phases: Array) -> Complex:
    """exp(-i phase), by a Pade form that keeps the size 1 exactly and takes a sixth of the time.

    Its error is a 100,000th of the phase's seventh power.
    """
    if phases.size <= 4 * _FEW_NODES:
        return np.exp(-1j * phases)
    squares = phases * phases
    real, imaginary = 1 - 0.1 * squares, phases * (squares / 120 - 0.5)
    factor = 2 * real / (real * real + imaginary * imaginary)
    result = np.empty(phases.shape, complex)
    np.subtract(factor * real, 1, out=result.real)
    np.multiply(factor, imaginary, out=result.imag)
    return result


def _runge_kutta(psi: Complex, rate: Callable[[Complex], Complex], length: float) -> None:
    """One step of the classical method, in place."""
    first = rate(psi)
    second = rate(psi + length / 2 * first)
    third = rate(psi + length / 2 * second)
    psi += length / 6 * (first + 2 * (second + third) + rate(psi + length * third))
