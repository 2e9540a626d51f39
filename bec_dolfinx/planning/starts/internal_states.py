"""First guesses for components that exchange atoms, from the lowest states of a uniform gas.

An internal state is an amplitude for each component. Many are relaxed at once, under the model's
own energy density, so no list of phases is needed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, count, product
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array, Complex
from bec_dolfinx.inputs.pointwise import prepared
from bec_dolfinx.planning.planner import Planner
from bec_dolfinx.planning.starts.arrangements import Clouds
from bec_dolfinx.planning.starts.guesses import FirstGuess

# Over the cloud's mean density, those at which its inner and its outer parts are judged.
_DENSITIES = (1.3, 0.4)
# The random states at each density, and at each of the values that a held charge is tried at.
_RANDOM, _AT_EACH, _VALUES = 24, 5, 21
_STEPS, _MOST = 150, 3
# States are alike if their shares differ by under the first, or their energies by under the second
# part of the range of energies.
_ALIKE, _EQUAL = 0.15, 1e-6


@dataclass(frozen=True, eq=False)
class InternalState:
    """An amplitude for each component, of norm 1, with the energy of an atom in it."""

    amplitudes: Complex
    energy: float

    def differs(self, other: "InternalState") -> bool:
        return bool(np.abs(abs(self.amplitudes) ** 2 - abs(other.amplitudes) ** 2).max() > _ALIKE)


class InternalStates:
    """The lowest internal states of a planner's gas.

    Args:
        momenta: For each axis, the matrix that multiplies the momentum. Each state then also has
            the momentum that suits it, or if `twisted` each of its parts has.
    """

    def __init__(
        self, planner: Planner, momenta: Complex | None = None, twisted: bool = False
    ) -> None:
        self._planner, self._problem = planner, planner._problem(planner.symmetries[-1])
        extent, self._parts = planner.extent, 1 + self._problem.complex
        self._profile = extent.profile
        self._clouds = Clouds(
            (self._profile,) * 2, np.full(2, 0.5), extent.core, planner.trap_symmetry, planner.flat
        )
        self._density, centre = self._clouds.mean_density, self._clouds.centre
        place = self._problem.symmetry.reduce(centre[:, None])
        self._coefficients = self._problem.coefficients(lambda f: np.nan_to_num(f(place))[0])
        self._momenta, self._twisted = () if momenta is None else momenta, twisted
        weights, values = self._problem.constraints
        self._charge = weights[1].repeat(self._parts) if len(values) > 1 else None
        self._held = float(values[-1])
        self._inner, self._outer, self._pair = self._searched()

    @property
    def lowest(self) -> list[InternalState]:
        """The few that may be the gas's own."""
        outer = self._outer[0]
        return self._inner + [outer] * all(map(outer.differs, self._inner))

    def in_cloud(self, guess: FirstGuess) -> list[FirstGuess]:
        """A guess at each component's shape, in each of the lowest states."""
        return [self._guess(guess, [(guess.shapes, each.amplitudes)]) for each in self.lowest]

    def domains(self) -> Iterator[FirstGuess]:
        """Two states side by side or inside each other, if the gas may gain by that."""
        if self._pair:
            *states, share = self._pair
            clouds = replace(self._clouds, shares=np.array([share, 1 - share]))
            for guess in clouds.separated():
                # Without a charge to hold, each state belongs to a density, and so they nest.
                if self._charge is not None or guess.keeps == clouds.groups:
                    yield self._in_domains(guess, states)

    def random(self) -> Iterator[FirstGuess]:
        """Patches of two random states, without end."""
        seed, components = self._planner.settings.seed or 0, self._problem.model.components
        for number, guess in zip(count(), self._clouds.random(seed, ()), strict=False):
            parts = np.random.default_rng([seed, number]).normal(size=(2, components, 2))
            yield self._in_domains(guess, list(parts @ [1, 1j]))

    def _in_domains(self, guess: FirstGuess, states: list[Complex]) -> FirstGuess:
        one, other = states[0], states[1] * np.exp(-1j * np.angle(np.vdot(*states)))
        pairs = zip(guess.shapes, (one, other), strict=True)
        return self._guess(guess, [((shape,) * len(one), each) for shape, each in pairs])

    def _guess(self, guess: FirstGuess, parts: list[tuple[Any, Complex]]) -> FirstGuess:
        def channel(c: int, points: Array) -> Array:
            j = c // self._parts
            return np.asarray(
                sum(self._channels(own)[c] * shapes[j](points) for shapes, own in parts)
            )

        channels = range(self._parts * len(parts[0][1]))
        return replace(guess, shapes=tuple(partial(channel, c) for c in channels))

    def _channels(self, amplitudes: Complex) -> Array:
        if self._parts == 1:
            return np.asarray(self._problem.signs[:, 0] * np.abs(amplitudes))
        return np.column_stack([amplitudes.real, amplitudes.imag]).ravel()

    def _searched(self) -> tuple[list[InternalState], list[InternalState], Any]:
        """The lowest states at each density, and any two into which the gas may separate."""
        components, rng = self._problem.model.components, np.random.default_rng(0)
        # Plain states come first, so that one of them stands for all that are equal to it.
        units = np.eye(components)[
            np.argsort(np.arange(components) != components // 2, kind="stable")
        ]
        plain = [*units, *(a + b for a, b in combinations(units, 2))]
        plain += [
            a + b + s * c for a, b, c in combinations(units, 3) for s in (1, 1j)[: self._parts]
        ]
        values = np.zeros(0)
        if self._charge is not None:
            values = np.linspace(self._charge.min(), self._charge.max(), _VALUES) * (1 - 1e-6)
        random = rng.normal(size=(_RANDOM + _AT_EACH * len(values), components, 2)) @ [1, 1j]
        own = len(plain) + _RANDOM
        starts = np.array(
            [self._channels(each + 0j) for each in (*plain, *random[:_RANDOM], *plain, *random)]
        ).T
        densities = (
            np.repeat([*_DENSITIES, 1.0], [own, own, _AT_EACH * len(values)]) * self._density
        )
        charges = np.append(np.full(2 * own, self._held), values.repeat(_AT_EACH))
        ends, energies = self._relaxed(starts, densities, charges)
        amplitudes = ends[::2] + 1j * ends[1::2] if self._parts == 2 else ends + 0j
        states = list(map(InternalState, amplitudes.T, np.nan_to_num(energies, nan=np.inf)))
        inner, outer = (_distinct(states[k * own :][:own], len(plain)) for k in (0, 1))
        if len(values):
            rows = (states[2 * own + _AT_EACH * k :][:_AT_EACH] for k in range(_VALUES))
            pair = _separated(
                [min(row, key=lambda s: s.energy) for row in rows], values, self._held
            )
        else:
            pair = inner[0].differs(outer[0]) and (inner[0].amplitudes, outer[0].amplitudes, 0.5)
        return inner, outer, pair

    def _relaxed(self, states: Array, densities: Array, charges: Array) -> tuple[Array, Array]:
        """Columns of channels and their energies, after Barzilai and Borwein's descent."""
        problem, roots = self._problem, np.sqrt(densities)
        values = problem.values(self._coefficients, 0.0, states)
        keys, function = prepared((problem.energy.total, *problem.energy.forces), values)
        places, rows = (
            [problem.energy.channels.index(key) for key in keys],
            np.empty((1 + len(states), len(roots))),
        )
        momenta = [
            np.kron(m.real, np.eye(2)) + np.kron(m.imag, [[0, -1], [1, 0]]) for m in self._momenta
        ]

        def energy_and_slope(states: Array) -> tuple[Array, Array]:
            function(list((roots * states)[places]), rows)
            energy, force = rows[0] / densities, rows[1:] / roots
            for matrix in momenta:
                moved = matrix @ states
                speed = (states * moved).sum(axis=0)
                energy = energy - ((moved**2).sum(axis=0) if self._twisted else speed**2) / 2
                force = force - (matrix @ moved / 2 if self._twisted else speed * moved)
            for normal in [states] + (
                [] if self._charge is None else [(self._charge[:, None] - charges) * states]
            ):
                force = force - normal * (normal * force).sum(axis=0) / (
                    (normal**2).sum(axis=0) + 1e-30
                )
            return energy, force

        with np.errstate(all="ignore"):
            states = self._held_at(states, charges, 12)
            energies, slopes = energy_and_slope(states)
            steps = 0.1 / (np.linalg.norm(slopes, axis=0) + 1e-30)
            for _ in range(_STEPS):
                steps = np.minimum(steps, 0.3 / (np.linalg.norm(slopes, axis=0) + 1e-30))
                trials = self._held_at(states - steps * slopes, charges, 3)
                reached, turned = energy_and_slope(trials)
                better, moved = reached <= energies, trials - states
                if not (better & (np.abs(moved).max(axis=0) > 1e-4)).any() and _ > 20:
                    break
                bend = (moved * (turned - slopes)).sum(axis=0)
                steps = np.where(
                    better, np.where(bend > 0, (moved**2).sum(axis=0) / bend, 3 * steps), steps / 4
                )
                states, slopes = np.where(better, trials, states), np.where(better, turned, slopes)
                energies = np.where(better, reached, energies)
        return states, energies

    def _held_at(self, states: Array, charges: Array, steps: int) -> Array:
        """The states with the norm 1 and these charges; NaN for one that cannot have its charge."""
        states = states / np.linalg.norm(states, axis=0)
        if self._charge is None:
            return states
        offsets = self._charge[:, None] - charges
        for _ in range(steps):
            miss, spread = (np.einsum("cn,cn->n", offsets**k, states**2) for k in (1, 2))
            states = states * np.exp(-offsets * np.clip(miss / (spread + 1e-300), -2, 2) / 2)
            states /= np.linalg.norm(states, axis=0)
        met = np.abs(np.einsum("cn,cn->n", offsets, states**2)) < 1e-6
        return np.where(met, states, np.nan)


def _distinct(states: list[InternalState], plain: int) -> list[InternalState]:
    """The lowest minima. A plain state may be a saddle, so it only stands in for a random one's."""
    reached = sorted((s for s in states[plain:] if s.energy < np.inf), key=lambda s: s.energy)
    energies = [each.energy for each in states if each.energy < np.inf]
    margin, kept = _EQUAL * np.ptp(energies) + 1e-13 * abs(min(energies)), list[InternalState]()
    lowest = min(states, key=lambda each: each.energy)
    for each in [lowest, *reached]:
        first = next((s for s in states if abs(s.energy - each.energy) <= margin), each)
        if all(first.differs(s) and each.energy > s.energy + 1e3 * margin for s in kept):
            kept.append(first)
    return kept[:_MOST]


def _separated(states: list[InternalState], values: Array, held: float) -> Any:
    """Any two unlike states that hold a charge with the least energy, and the first's share."""
    energies = np.array([each.energy for each in states])

    def mixed(pair: Any) -> float:
        return float(np.interp(held, values[list(pair)], energies[list(pair)]))

    pairs = list(product(np.flatnonzero(values < held), np.flatnonzero(values >= held)))
    pairs = [pair for pair in pairs if np.isfinite(energies[list(pair)]).all()]
    if not pairs:
        return None
    low, high = min(pairs, key=mixed)
    share = (values[high] - held) / (values[high] - values[low])
    gain = np.interp(held, values, energies) - mixed((low, high))
    apart = (
        high - low > 2
        and 0 < share < 1
        and gain > 1e3 * _EQUAL * np.ptp(energies[np.isfinite(energies)])
    )
    return (
        apart
        and gain > 1e-12 * abs(energies[low])
        and (states[low].amplitudes, states[high].amplitudes, share)
    )
