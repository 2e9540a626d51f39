"""Seeded random combinations of features and commands, and the numbers that each gives."""

import math
import re
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
from laboratory_traps import spread

import bec_dolfinx as bec

# Each number with its error, under a name such as ("rms", 0) or ("mu of", 1).
Numbers = dict[tuple, tuple[float, float]]


@dataclass(frozen=True)
class Case:
    """One call of the package.

    Attributes:
        model: The arguments of `Model`, or with atoms of `Model.from_lab`. Couplings are a matrix.
        options: Those of `solve`.
        more: The further arguments of the command.
        unique: Whether there is one lowest state, so that its sizes can be compared.
    """

    command: str
    dim: int
    model: dict
    options: dict
    more: dict = field(default_factory=dict)
    unique: bool = True

    def built(self) -> bec.Model:
        return (bec.Model.from_lab if "atoms" in self.model else bec.Model)(**self.model)

    def with_model(self, **changes) -> "Case":
        """With other arguments of the model, where None takes one away."""
        return replace(
            self, model={k: v for k, v in (self.model | changes).items() if v is not None}
        )

    @property
    def components(self) -> int:
        return len(self.model.get("couplings") or self.model.get("components") or [0])


def numbers_of(case: Case) -> Numbers:
    """Carry the case out."""
    model, arguments = case.built(), case.options | case.more
    if case.command == "solve":
        return of_state(bec.solve(model, **arguments), case.unique)
    if case.command == "evolve":
        return of_snapshot(list(bec.evolve(model, samples=2, **arguments))[-1], case)
    if case.command == "modes":
        return of_spectrum(bec.modes(model, count=3, **arguments))
    limit = bec.critical(model, **arguments)
    name = "value" if limit.over else "kappa_critical"
    assert limit.errors[name] <= case.options["tol"] * abs(getattr(limit, name)), "over tol"
    return {("limit",): (getattr(limit, name), limit.errors[name])}


def of_state(state, unique: bool) -> Numbers:
    error = state.error
    numbers = {("energy",): (state.energy, error.energy), ("mu",): (state.mu, error.mu)}
    # A uniform gas has no kinetic energy, and that of its longest wave stands in.
    least = max(state.energies["kinetic"], 2 / max(state.rms) ** 2 * bool(state.periodic))
    for value, bar in numbers.values():
        assert bar <= 1.001 * state.tol * max(abs(value), least), "over tol"
    for j, each in enumerate(state.components if unique else ()):
        if each.fraction:
            numbers["mu of", j] = (each.mu, each.error.mu)
            numbers["fraction of", j] = (each.fraction, each.error.fraction)
    return numbers | (_lengths(state) if unique else {})


def of_snapshot(last, case: Case) -> Numbers:
    assert max(last.error.rms) <= case.options["tol"] * max(last.rms), "over tol"
    numbers = {("norm",): (last.norm, last.error.norm)}
    numbers["total energy",] = (last.energy, last.error.energy)
    for j, each in enumerate(last.components):
        if each.error:
            numbers["fraction of", j] = (each.fraction, each.error.fraction)
    return numbers | _lengths(last)


def of_spectrum(spectrum) -> Numbers:
    modes = [mode for mode in spectrum.modes for _ in range(mode.degeneracy)][:3]
    return {("omega", k): (mode.omega, mode.error) for k, mode in enumerate(modes)}


def _lengths(gas) -> Numbers:
    return {
        (name, axis): pair
        for name in ("rms", "centre")
        for axis, pair in enumerate(zip(getattr(gas, name), getattr(gas.error, name), strict=True))
    }


def random_case(rng: np.random.Generator, rare: bool = False) -> Case:
    """A small problem, in which each feature is drawn by itself; if `rare`, with one of `RARE`."""
    while rare:
        add = RARE[rng.integers(len(RARE))]
        for _ in range(200):
            if (case := add(random_case(rng), rng)) is not None:
                return case
    command = str(rng.choice(["solve", "modes", "critical", "evolve"], p=[0.45, 0.17, 0.08, 0.3]))
    weights = {"critical": [0, 0.5, 0.5], "solve": [0.4, 0.4, 0.2]}.get(command, [0.55, 0.35, 0.1])
    dim = int(rng.choice([1, 2, 3], p=weights))
    least = 1e-5 if command == "evolve" or dim == 3 else 1e-8
    case = Case(command, dim, {}, {"tol": spread(rng, least, 1e-3)})
    for add in (_trap, _atoms, _terms, _kind_of_state, _motion):
        case = add(case, rng)
    return case


def _trap(case: Case, rng: np.random.Generator) -> Case:
    dim, options = case.dim, {}
    # The weakest frequency is 1, so that the laboratory's length unit is known.
    gamma = [1.0, *(spread(rng, 1.1, 2.5) if rng.random() < 0.5 else 1.0 for _ in range(dim - 1))]
    if dim == 3 and case.command != "solve":
        gamma[1] = 1.0  # three axes would take most of the survey's time
    axis = "z" if dim == 3 else str(rng.choice(list("xy"[:dim])))
    height, k = spread(rng, 0.3, 4), spread(rng, 0.6, 2)
    shapes = [f"{height}*exp(-({k}*{axis})^2)", f"{height}*sin({k}*{axis})^2"]
    shapes += [f"{height}/5*{axis}", f"{height}/20*r^4", f"{height}*exp(-({axis}-{k}/2)^2)"]
    potential = str(rng.choice(shapes[2:4] if case.command == "critical" else shapes))
    boundary = rng.random() if case.command != "critical" else 1.0
    if boundary < 0.1 and dim < 3:
        ends = [(-spread(rng, 2, 4), spread(rng, 2, 4)) for _ in range(dim)]
        options = {"box": ends, "walls": True}
    elif boundary < 0.22 and dim > 1:
        axis, gamma[-1] = "xyz"[dim - 1], 0.0
        options = {"box": math.pi / k, "periodic": axis}
        potential = f"{height}*sin({k}*{axis})^2"
    case = case.with_model(gamma=gamma, potential=potential if rng.random() < 0.55 else None)
    return replace(case, options=case.options | options)


def _atoms(case: Case, rng: np.random.Generator) -> Case:
    count = int(rng.choice([1, 2, 3], p=[0.45, 0.45, 0.1]))
    if case.command == "critical":
        count = min(count, 2)
        case = replace(case, more={"over": "coupling_12"} if count == 2 else {})
    size = spread(rng, 2, 40) * case.dim
    if count == 1:
        attracts = case.command == "critical" or rng.random() < 0.12
        attracts &= "periodic" not in case.options
        case = replace(case, unique=not attracts or "potential" not in case.model)
        return case.with_model(kappa=-spread(rng, 0.3, 2) if attracts else size)
    size = spread(rng, 1, 5) if case.command == "critical" else size
    separates = case.command == "solve" and case.dim < 3 and rng.random() < 0.25
    own, ratios = np.array([size * spread(rng, 0.7, 1.4) for _ in range(count)]), np.eye(count)
    for j, k in combinations(range(count), 2):
        ratios[j, k] = ratios[k, j] = rng.uniform(1.05, 2) if separates else rng.uniform(-0.2, 0.7)
    if np.linalg.eigvalsh(ratios)[0] < 0.05:
        case = replace(case, unique=False)
    case = case.with_model(couplings=(ratios * np.sqrt(np.outer(own, own))).round(3).tolist())
    axis = "xyz"[case.dim - 1]
    if rng.random() < 0.3 and "periodic" not in case.options:
        shape = str(rng.choice([axis, f"{axis}^2"]))
        case = case.with_model(potentials=[f"{rng.uniform(0, 0.3):.3f}*{shape}" for _ in own])
    if count == 2 and rng.random() < 0.3 and case.command != "critical":
        rabi = spread(rng, 0.2, 3) * float(rng.choice([1, 1, -1]))
        return case.with_model(rabi=rabi, detuning=round(rng.uniform(-1, 1), 3))
    if rng.random() < 0.35:
        case = case.with_model(masses=[1.0, *(spread(rng, 0.4, 2.5) for _ in own[1:])])
    fractions = rng.dirichlet([4.0] * count)
    return case.with_model(fractions=fractions.tolist())


def _terms(case: Case, rng: np.random.Generator) -> Case:
    model = case.model
    repels = model.get("kappa", 1) > 0 and case.command != "critical"
    if repels and rng.random() < 0.25:
        case = case.with_model(lhy=spread(rng, 1, 30))
    if repels and rng.random() < 0.15:
        case = case.with_model(local_energy=f"{spread(rng, 1, 20)}*n^3")
    if case.dim == 3 and repels and case.components == 1 and rng.random() < 0.5:
        case = case.with_model(dipolar=model["kappa"] * round(rng.uniform(-0.4, 0.9), 2))
    elif case.dim == 2 and "periodic" not in case.options and rng.random() < 0.3:
        # Vortices enter only in a solve, where the states that they make need not be unique.
        fast = case.command == "solve" and repels and rng.random() < 0.5
        slowest = 1 / max(model.get("masses", [1])) ** 0.5
        rate = slowest * (rng.uniform(0.3, 0.65) if fast else rng.uniform(0.02, 0.12))
        case = replace(case.with_model(rotation=round(rate, 3)), unique=case.unique and not fast)
    return case


def _kind_of_state(case: Case, rng: np.random.Generator) -> Case:
    model = case.model
    plain = case.components == 1 and not {"dipolar", "rotation"} & model.keys()
    if not plain or model["kappa"] < 0 or "box" in case.options or rng.random() > 0.25:
        return case
    if case.dim == 1 and case.command == "solve":
        return replace(case, options=case.options | {"excited": int(rng.integers(1, 3))})
    round_ = case.dim > 1 and model["gamma"][1] == 1 and case.command != "modes"
    if round_ and (case.dim == 3 or "r^4" in model.get("potential", "r^4")):
        return replace(case, options=case.options | {"winding": int(rng.choice([-1, 1]))})
    return case


def _motion(case: Case, rng: np.random.Generator) -> Case:
    if case.command != "evolve":
        return case
    more, periodic = {"time": spread(rng, 0.3, 1.5)}, "periodic" in case.options
    axis = "xyz"[case.dim - 1]
    shape = str(rng.choice([axis, f"{axis}^2/2"]))
    if periodic:
        shape = f"cos(pi*{axis}/{case.options['box']!r})"
    elif "winding" in case.options and case.dim == 2:
        shape = "r^2/2"
    size, kind = spread(rng, 0.1, 0.6), rng.random()
    if kind < 0.2 and "box" not in case.options and "rotation" not in case.model:
        more["release"] = True
    elif kind < 0.4:
        more["imprint"] = f"{size}*{shape}"
    else:
        course = str(rng.choice(["(t>0)", "sin(2*t)", "min(t,0.5)"]))
        potential = f"{case.model.get('potential', 0)} + {size}*{shape}*{course}"
        case = case.with_model(potential=potential)
    if rng.random() < 0.25:
        more["loss"] = spread(rng, 0.3, 5)
    return replace(case, more=more)


def _is_plain(case: Case) -> bool:
    """Whether its atoms repel, and it has no node or given vortex."""
    repels = case.model.get("kappa", 1) > 0 and case.command != "critical" and case.unique
    return repels and not {"excited", "winding"} & case.options.keys()


def _least_coupling(case: Case) -> float:
    return float(np.linalg.eigvalsh(case.model.get("couplings", [[case.model.get("kappa")]]))[0])


def _vector_potential(case: Case, rng: np.random.Generator) -> Case | None:
    if case.dim == 3 or not _is_plain(case) or "release" in case.more:
        return None
    parts = [f"{rng.uniform(-0.3, 0.3):.3f}" for _ in range(case.dim)]
    if "periodic" not in case.options:  # a field that is too weak for a vortex
        parts[-1] += f" + {rng.uniform(-0.2, 0.2):.3f}*x"
    return case.with_model(vector_potential=parts)


def _kernel(case: Case, rng: np.random.Generator) -> Case | None:
    if not _is_plain(case) or "dipolar" in case.model:
        return None
    size, reach = _least_coupling(case) * rng.uniform(-0.4, 1.5), spread(rng, 0.2, 1.5)
    shape = str(rng.choice(["exp(-({}*k)^2)", "1/(1+({}*k)^2)^2", "cos({0}*k)*exp(-({0}*k)^2)"]))
    return case.with_model(kernel=f"{size:.3f}*{shape.format(reach)}")


def _dipolar_mixture(case: Case, rng: np.random.Generator) -> Case | None:
    if case.dim < 3 or case.components == 1 or not _is_plain(case):
        return None
    moments = rng.uniform(-1, 1, case.components).round(2)
    size = _least_coupling(case) * rng.uniform(0.2, 0.9) / (moments @ moments)
    return case.with_model(dipolar=round(float(size), 3), moments=moments.tolist())


def _flat_dipoles(case: Case, rng: np.random.Generator) -> Case | None:
    if case.dim == 3 or not _is_plain(case) or {"lhy", "local_energy"} & case.model.keys():
        return None
    direction = rng.normal(size=3).round(2) * (rng.random(3) < 0.7)
    return case.with_model(
        frozen=[spread(rng, 5, 30) for _ in range(3 - case.dim)],
        dipolar=round(_least_coupling(case) * rng.uniform(0.2, 0.9) / case.components, 3),
        polarisation=direction.tolist() if direction.any() else [0, 0, 1],
    )


def _windings(case: Case, rng: np.random.Generator) -> Case | None:
    model = case.model
    if case.dim == 1 or case.components == 1 or not _is_plain(case) or "box" in case.options:
        return None
    formulas = [
        model.get("potential", ""),
        *model.get("potentials", ()),
        case.more.get("imprint", ""),
    ]
    lopsided = model["gamma"][1] != 1 or any(re.search(r"\b[xy]\b", each) for each in formulas)
    if lopsided or {"rabi", "rotation"} & model.keys():
        return None
    winding = rng.integers(-1, 3, case.components).tolist()
    return replace(case, options=case.options | {"winding": winding}) if any(winding) else None


def _petrov(case: Case, rng: np.random.Generator) -> Case | None:
    """Potassium with rubidium or with itself, near the balance of the mean fields."""
    if case.dim < 3 or case.command == "critical":
        return None
    names = ("K39", "K39") if rng.random() < 0.5 else ("K41", "Rb87")
    first, second = spread(rng, 40, 80), spread(rng, 30, 100)
    between = -rng.uniform(0.7, 1.1) * math.sqrt(first * second)
    model = {
        "atoms": spread(rng, 1e4, 2e5),
        "components": [{"species": name} for name in names],
        "scattering_lengths": [f"{a:.2f}a0" for a in (first, between, second)],
        "trap": [f"{hertz}Hz" for hertz in (100, 100, spread(rng, 50, 200))],
        "lhy": "auto",
    }
    more = {"time": "1ms", "release": True} if case.more else {}
    return Case(case.command, 3, model, {"tol": case.options["tol"]}, more, unique=False)


RARE = (_vector_potential, _kernel, _dipolar_mixture, _flat_dipoles, _windings, _petrov)
