"""What the solvers need to know of a model's further terms, found from their UFL expressions.

The symbols in a term show what it reads: phases, currents or convolutions. How it depends on the
phases is found by trying it on random fields. No other code asks which terms a model has.
"""

from dataclasses import replace
from functools import cached_property
from itertools import chain, product
from typing import Any, cast

import numpy as np

from bec_dolfinx.arrays import Array, Complex
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.pointwise import evaluate
from bec_dolfinx.physics.convolution import Convolution, convolutions_of
from bec_dolfinx.physics.energy import ANGULAR_MOMENTUM, Energy, energy_of, reads_phases, symbols_in
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.term_trial import POINTS, TermTrial
from bec_dolfinx.physics.terms import TERMS
from bec_dolfinx.physics.terms.term import Expr, Term
from bec_dolfinx.physics.winding import Winding


def properties_of(model: Model) -> "Properties":
    """The model's properties. Each is found once, when it is first asked for."""
    if "_properties" not in vars(model):
        vars(model)["_properties"] = Properties(model)
    return cast(Properties, vars(model)["_properties"])


class Properties:
    """The properties of one model's energy."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @cached_property
    def flowing(self) -> list[Term]:
        """The terms that read a current or the angular momentum, and so set the gas flowing."""
        return [trial.term for trial in self._trials if trial.reads(trial.energy.flows)]

    @cached_property
    def rotating_frame(self) -> bool:
        """Whether a term reads the angular momentum, even with the weight 0."""
        return any(trial.reads([ANGULAR_MOMENTUM]) for trial in self._trials)

    @cached_property
    def current_axes(self) -> set[int]:
        """The Cartesian axes along which a term reads a current."""
        return {each.axis for each in self._energy[0].currents} if self.flowing else set()

    @cached_property
    def angular_velocity(self) -> float:
        """Minus the weight of the angular momentum, at the origin."""
        origin = np.zeros((self._model.dim or 3, 1))
        return (
            -float(self._flow_weights(origin)[ANGULAR_MOMENTUM][0]) if self.rotating_frame else 0.0
        )

    def drift(self, points: Array) -> Array:
        """The velocity at which the currents in the energy would have each component move.

        It has the shape (components, dim, n), for Cartesian points of shape (dim, n).
        """
        velocities = np.zeros((self._model.components, *points.shape))
        weights = self._flow_weights(points) if self.current_axes else {}
        for each in self._energy[0].currents if weights else ():
            own = np.diag(each.matrix, 1)[::2]
            velocities[:, each.axis] -= np.outer(own, weights.get(each.symbol, 0 * points[0]))
        return velocities

    def momentum_matrices(self, point: Array) -> Complex:
        """For each Cartesian axis, the matrix over the components that multiplies the momentum."""
        count, weights = self._model.components, self._flow_weights(point[:, None])
        matrices = np.zeros((len(point), count, count), complex)
        for each in self._energy[0].currents:
            rows = np.array(each.matrix)[::2]
            matrices[each.axis] += weights.get(each.symbol, [0])[0] * (
                rows[:, 1::2] + 1j * rows[:, ::2]
            )
        return matrices

    @property
    def flows_along_lines(self) -> bool:
        """Whether each component drifts by itself, at a speed that is constant along each axis."""
        if self._mixing_currents or not (self.flowing and self._model.varies):
            return not self._mixing_currents
        rng, dim = np.random.default_rng(0), self._model.dim or 3
        points, others = rng.normal(size=(2, dim, POINTS)) * 10 ** rng.uniform(-2, 3, POINTS)
        steady = not self.rotating_frame or not np.ptp(self._flow_weights(points)[ANGULAR_MOMENTUM])
        moved = (np.where(np.arange(dim)[:, None] == a, others, points) for a in range(dim))
        return steady and all(
            np.array_equal(self.drift(points)[:, a], self.drift(each)[:, a])
            for a, each in enumerate(moved)
        )

    @cached_property
    def convolutions(self) -> list[Convolution]:
        """The interactions at a distance."""
        return convolutions_of(*self._energy) if self._model.terms else []

    @cached_property
    def nonlocal_term(self) -> Term | None:
        """The first term that holds a convolution."""
        return next((t.term for t in self._trials if t.reads(t.energy.convolved)), None)

    def keeps(self, axes: tuple[int, ...]) -> bool:
        """Whether the terms are the same after any turn or reflection among these Cartesian axes.

        Coefficients that depend on position are tested apart from this.
        """
        return (
            (not self.rotating_frame or axes in ((0, 1), (2,)))
            and not self.current_axes & set(axes)
            and all(each.kernel.keeps(axes) for each in self.convolutions)
        )

    def is_complex(self, winding: Winding = 0) -> bool:
        """Whether a lowest state needs a complex field. A winding fixes the angular momentum."""
        stirred = self.rotating_frame and not winding
        return bool(stirred or self.current_axes) or self.signs is None

    def may_flow(self, winding: Winding = 0) -> bool:
        """Whether a lowest state may have vortices or a flow, and so lacks the trap's symmetry."""
        stirred = (self.rotating_frame and not winding) or self.current_axes
        return bool(stirred or (self.signs is None and not self._model.exchanges_atoms))

    @cached_property
    def signs(self) -> tuple[float, ...] | None:
        """The sign of each component in a real field without nodes that no other field undercuts.

        None if there are no such signs, apart from what flows do. Components that do not exchange
        atoms get their signs one by one, so for those only equal signs count.
        """
        others = (1.0, -1.0)[: 1 + self._model.exchanges_atoms]
        for rest in product(others, repeat=self._model.components - 1):
            signs = np.array([1.0, *rest])[:, None]
            if not any(t.rises(signs * np.abs(t.psi) + 0j) for t in self._phase_trials):
                return (1.0, *rest)
        return None

    @cached_property
    def turns_freely(self) -> bool:
        """Whether collisions exchange atoms, so that turns among the components cost little."""
        return self._model.exchanges_atoms and any(not t.term.linear for t in self._phase_trials)

    @property
    def reads_phases(self) -> bool:
        """Whether a term may depend on the components' phases, for any values of its parameters."""
        return bool(self._phase_trials or self._mixing_currents)

    @cached_property
    def tying_term(self) -> Term | None:
        """The first term whose energy depends on the phase of one component by itself."""
        tying = (
            t for t in self._phase_trials if any(map(t.changes_with_phase, self._model.present))
        )
        return next((trial.term for trial in chain(tying, self._mixing_currents)), None)

    @cached_property
    def tells_components_apart(self) -> bool:
        """Whether a nonlinear term may depend on more than the total density.

        A user's term is taken to, since a trial can miss what it does at other densities.
        """
        return any(
            type(t.term) not in TERMS or t.differs(np.roll(np.abs(t.psi), 1, axis=0) + 0j)
            for t in self._trials
            if not t.term.linear or type(t.term) not in TERMS
        )

    @cached_property
    def local_terms_are_convex(self) -> bool:
        """Whether each nonlinear further term is convex in the densities, but for convolutions.

        A user's term is taken not to be, as in `tells_components_apart`.
        """
        trials = [t for t in self._trials if not t.term.linear or type(t.term) not in TERMS]
        local = (t for t in trials if type(t.term) not in TERMS or not t.reads(t.energy.convolved))
        return all(type(t.term) in TERMS and t.is_convex for t in local)

    @cached_property
    def lone_atom_matrix(self) -> Complex:
        """The energy that linear further terms give an atom at rest at the origin.

        It is a Hermitian matrix over the components, and leaves out flows that are alike for all.
        """
        count, turns = self._model.components, np.array([1, 1j, -1, -1j])
        # A Hermitian form is known from its values on these sums, by polarisation.
        psi = np.eye(count)[:, :, None, None] + np.eye(count)[:, None, :, None] * turns
        energies = self._of_lone_atoms(psi.reshape(count, -1), np.zeros((self._model.dim or 3, 1)))
        return np.asarray((energies.reshape(count, count, 4) / turns).mean(axis=2))

    @cached_property
    def has_varying_fields(self) -> bool:
        """Whether a linear term without a flow depends on position."""
        resting = (t for t in self._model.terms if t.linear and t not in self.flowing)
        return self._model.varies and any(callable(v) for t in resting for v in t.entries.values())

    def local_levels(self, shares: Array, points: Array) -> Array:
        """About the least that linear terms give an atom with these shares, less that at 0."""
        count, points = len(shares), np.hstack([points, 0 * points[:, :1]])
        # A field that turns the components into each other favours one of the last two.
        rows = [shares**0.5, *(sign ** np.arange(count) / count**0.5 for sign in (1, -1))]
        energies = np.array([self._of_lone_atoms(row[:, None] + 0j, points) for row in rows])
        least = energies[0] - np.abs(energies[1] - energies[2]) / 2
        return np.asarray(least[:-1] - least[-1])

    def nonlinear_energies(self, amplitudes: Array) -> Array:
        """The nonlinear further terms at the origin, for each column of a field's components."""
        origin = np.zeros((self._model.dim or 3, amplitudes.shape[1]))
        parts = (
            t.at(amplitudes.astype(complex), origin) for t in self._trials if not t.term.linear
        )
        return np.asarray(sum(parts))

    def _of_lone_atoms(self, psi: Complex, points: Array) -> Array:
        points = np.broadcast_to(points, (len(points), max(psi.shape[1], points.shape[1])))
        terms = (t for t in self._trials if t.term.linear)
        own = (t for t in terms if t.term not in self.flowing or t.tells_apart)
        return np.asarray(sum(t.at(psi, points) for t in own) + np.zeros(points.shape[1]))

    def rest_energies(self, points: Array) -> Array:
        """For each component, what the linear terms that flow give one of its atoms at rest."""
        trials = [t for t in self._trials if t.term.linear and t.term in self.flowing]
        rows = np.eye(self._model.components)[:, :, None] + 0j
        return np.array([sum(t.at(row, points) for t in trials) + 0 * points[0] for row in rows])

    @cached_property
    def complex_terms(self) -> list[Term]:
        """The terms that make the field complex."""
        phased = self._phase_trials if self.signs is None else []
        return [t.term for t in self._trials if t.term in self.flowing or t in phased]

    def require_stationary_states(self, winding: Winding) -> None:
        """Refuse a term whose lowest state the search would miss."""
        self._require_as_declared()
        if self.signs is None:
            self._require_atoms_kept("is lowest for fields that are complex or differ in sign, and")
        if self.flowing or winding:
            self._require_atoms_kept()
        self.require_round_phases(winding)
        if not winding:
            self._require_linear_flows()
        elif self.is_complex(winding):
            raise InputError(
                f"the term {self.complex_terms[-1].name} needs a complex field, and winding holds "
                "a real profile: leave winding out"
            )

    def require_round_phases(self, winding: Winding) -> None:
        """Refuse windings with which the energy would depend on the angle."""
        if len(set(turns := np.atleast_1d(winding))) == 1:
            return
        tied: object = self.tying_term or self._model.exchanges_atoms
        if self.turns_freely:
            tied = self.current_axes or any(t.changes_with_turns(turns) for t in self._phase_trials)
        if tied:
            raise InputError(
                "components that exchange atoms with different windings have a relative phase "
                "that is not round: give them one winding, or give rotation"
                + ". Without rabi, a spinor's may rise in equal steps"
                * self.turns_freely
            )

    def require_modes(self) -> None:
        """Refuse a term that changes an atom number which the modes are to hold."""
        self._require_atoms_kept()
        for each in self._model._constraints[1:] if self._model.exchanges_atoms else ():
            turned = (t for t in self._phase_trials if t.changes_with_turns(np.array(each.weights)))
            if trial := next(chain(turned, self._mixing_currents), None):
                raise InputError(
                    f"the term {trial.term.name} changes the magnetisation that is held, so this "
                    "state is not stationary: leave one out"
                )
        if self.tying_term and not self._model.exchanges_atoms:
            raise InputError(
                f"the term {self.tying_term.name} moves atoms between components whose fractions "
                "are held: give rabi=0 in place of the fractions, which lets the atoms move"
            )

    def require_motion(self) -> None:
        """Refuse a term that a run would follow only in part."""
        self._require_as_declared()
        self._require_atoms_kept()
        self._require_linear_flows()
        model = self._model
        for trial in self._trials if len(model.present) < model.components else ():
            filled = replace(trial, psi=trial.psi + (trial.psi == 0) * trial.psi[model.present[0]])
            turned = map(filled.changes_with_phase, range(model.components))
            if trial in self._mixing_currents or any(turned):
                raise InputError(
                    f"the term {trial.term.name} may move atoms into a component that has none, "
                    "which a run leaves out: give it a small fraction, or use rabi"
                )

    def _require_as_declared(self) -> None:
        own = self._model.profiles
        for trial in self._trials:
            name, coefficients = trial.term.name, trial.term.coefficients(self._model.lab)
            if any(callable(v) and all(v is not p for p in own) for v in coefficients.values()):
                raise InputError(
                    f"the term {name} has a function of position that is not one of its "
                    'parameters, so its symmetry is not known: declare it with kind="position"'
                )
            if trial.term.linear and not trial.is_quadratic:
                raise InputError(f"the term {name} is not quadratic in psi: do not set linear")

    def _require_atoms_kept(self, also: str = "") -> None:
        for trial in self._phase_trials:
            if trial.changes_with_phase(slice(None)):
                raise InputError(
                    f"the energy of the term {trial.term.name} {also}{' ' * bool(also)}changes "
                    "with the phase of psi, so it would not conserve the atoms: write it with "
                    "at.density, or with both at.real and at.imaginary"
                )

    def _require_linear_flows(self) -> None:
        for trial in self._trials:
            energy, count = trial.energy, len(trial.energy.flows)
            weights = energy.flow_weights[trial.index * count :][:count]
            if symbols_in(*weights) & {*energy.channels, *energy.derivative_symbols}:
                raise InputError(
                    f"the term {trial.term.name} multiplies a current or the angular momentum by "
                    "the field, and the flow that this makes is not planned for: multiply it by "
                    "parameters alone"
                )

    def _flow_weights(self, points: Array) -> dict[Expr, Array]:
        energy, count = self._energy[0], points.shape[1]
        values = self._trials[0].values(np.zeros((self._model.components, 1), complex), points)
        weights = np.reshape(
            evaluate(energy.flow_weights, values, count), (-1, len(energy.flows), count)
        )
        return dict(zip(energy.flows, weights.sum(axis=0), strict=True))

    @cached_property
    def _energy(self) -> tuple[Energy, dict[Expr, Any]]:
        return energy_of(self._model, True, all_components=True)

    @cached_property
    def _trials(self) -> list[TermTrial]:
        model = self._model
        if not model.terms:
            return []
        sizes, turns = np.random.default_rng(0).random((2, model.components, POINTS))
        has_atoms = np.isin(range(model.components), model.present)[:, None]
        psi = has_atoms * 10 ** (4 * sizes - 3) * np.exp(2j * np.pi * turns)
        first = len(self._energy[0].names) - len(model.terms)
        terms = enumerate(model.terms, first)
        return [TermTrial(term, index, *self._energy, psi, model.dim or 3) for index, term in terms]

    @cached_property
    def _phase_trials(self) -> list[TermTrial]:
        return [t for t in self._trials if reads_phases(t.density, self._model.components)]

    @cached_property
    def _mixing_currents(self) -> list[TermTrial]:
        """The trials of the terms with a current that turns one component into another."""
        apart = np.kron(1 - np.eye(self._model.components), np.ones((2, 2)))
        currents = self._energy[0].currents if self._trials else ()
        mixing = [each.symbol for each in currents if (apart * each.matrix).any()]
        return [trial for trial in self._trials if trial.reads(mixing)]


def may_tie_phases(model: Model) -> bool:
    """Whether a term may depend on the components' relative phase, at any time."""
    return model.exchanges_atoms or properties_of(model).reads_phases
