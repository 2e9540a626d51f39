"""Other ways to ask for the same physics. Each gives the numbers that a case must have too.

An identity returns None if it says nothing of a case, and else a function that does the work.
"""

import math
import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from laboratory_traps import spread
from random_combinations import Case, numbers_of, of_snapshot, of_spectrum, of_state
from scipy import constants

import bec_dolfinx as bec

_PER_COMPONENT = ("fractions", "masses", "potentials", "moments")
_TIME = re.compile(r"\bt\b")


def _renamed(numbers, names, index):
    """With the index of some kinds of number replaced; None drops it."""
    keys = {key: (key[0], index(key[1])) if key[0] in names else key for key in numbers}
    return {new: numbers[old] for old, new in keys.items() if None not in new}


def _with_components(case: Case, sources: list[int], **changes) -> Case:
    """The case whose component j is like this one's `sources[j]`."""
    matrix = np.array(case.model.get("couplings", [[case.model.get("kappa")]]))
    lists = {k: [case.model[k][j] for j in sources] for k in _PER_COMPONENT if k in case.model}
    couplings = matrix[np.ix_(sources, sources)].tolist()
    return case.with_model(**{"kappa": None, "couplings": couplings} | lists | changes)


def _may_gain_a_component(case: Case) -> bool:
    special = {"rabi", "dipolar", "winding", "excited"} & (case.model | case.options).keys()
    return not special and case.command != "critical"


def components_in_another_order(case: Case, rng):
    if case.components == 1:
        return None
    order = np.roll(range(case.components), rng.integers(1, case.components)).tolist()
    detuning = case.model.get("detuning")
    other = _with_components(case, order, detuning=detuning and -detuning)
    if "winding" in case.options:
        other = replace(
            other, options=case.options | {"winding": [case.options["winding"][j] for j in order]}
        )
    return lambda: _renamed(numbers_of(other), ("mu of", "fraction of"), order.__getitem__)


def an_empty_component(case: Case, rng):
    if not _may_gain_a_component(case):
        return None
    sources, shares = list(range(case.components)), list(case.model.get("fractions", [1.0]))
    place = int(rng.integers(case.components + 1))
    sources.insert(place, 0)
    shares.insert(place, 0.0)
    other = _with_components(case, sources, fractions=shares)
    couplings = np.array(other.model["couplings"])
    couplings[place] = couplings[:, place] = rng.uniform(-5, 50, len(shares))
    other, sources[place] = other.with_model(couplings=couplings.tolist()), None
    return lambda: _renamed(numbers_of(other), ("mu of", "fraction of"), sources.__getitem__)


def a_split_component(case: Case, rng):
    # Two halves have further modes, and may each have vortices or a soliton of their own.
    alone = case.unique and case.command != "modes" and "rotation" not in case.model
    if not (_may_gain_a_component(case) and alone):
        return None
    shares, part = list(case.model.get("fractions", [1.0])), rng.uniform(0.2, 0.8)
    sources = [*range(case.components), 0]
    fractions = [part * shares[0], *shares[1:], (1 - part) * shares[0]]
    other = _with_components(case, sources, fractions=fractions)

    def numbers():
        found = _renamed(numbers_of(other), ("fraction of",), lambda j: sources[j] or None)
        return _renamed(found, ("mu of",), sources.__getitem__)

    return numbers


def axes_permuted(case: Case, rng):
    if case.dim == 1 or ("winding" in case.options and case.dim == 3):
        return None
    order = np.roll(range(case.dim), rng.integers(1, case.dim)).tolist()  # new axis a was order[a]
    letters = {"xyz"[old]: "xyz"[new] for new, old in enumerate(order)}

    def turned(value):
        if isinstance(value, list):
            return list(map(turned, value))
        is_text = isinstance(value, str)
        return re.sub(r"\b[xyz]\b", lambda m: letters[m[0]], value) if is_text else value

    model, options, more = (
        {key: turned(value) for key, value in each.items()}
        for each in (case.model, case.options, case.more)
    )
    model["gamma"] = [model["gamma"][a] for a in order]
    if "walls" in options:
        options["box"] = [options["box"][a] for a in order]
    if "dipolar" in model:
        direction = model.get("polarisation", [0, 0, 1])
        model["polarisation"] = [direction[a] for a in order] + direction[case.dim :]
    if "vector_potential" in model:
        model["vector_potential"] = [model["vector_potential"][a] for a in order]
    # Exchanging x and y is a reflection, which reverses every turn.
    for each, name in ((model, "rotation"), (options, "winding")):
        each |= {name: np.negative(each[name]).tolist()} if name in each else {}
    other = replace(case, model=model, options=options, more=more)
    return lambda: _renamed(numbers_of(other), ("rms", "centre"), order.__getitem__)


def a_shifted_potential(case: Case, rng):
    """The whole trap, written as a formula, is moved along the last axis and raised."""
    if "release" in case.more or "box" in case.options:
        return None
    pinned = "rotation" in case.model or ("winding" in case.options and case.dim == 2)
    axis, height = "xyz"[case.dim - 1], round(rng.uniform(-5, 5), 2)
    shift = 0.0 if pinned else round(rng.uniform(-3, 3), 2)

    def moved(formula):
        formula = re.sub(
            r"\br\b", f"sqrt({'+'.join(f'{q}^2' for q in 'xyz'[: case.dim])})", formula
        )
        return re.sub(rf"\b{axis}\b", f"({axis}-({shift}))", formula)

    trap = "+".join(f"({g}*{q})^2/2" for g, q in zip(case.model["gamma"], "xyz", strict=False))
    potential = moved(f"{trap} + {case.model.get('potential', 0)} + {height}")
    own = case.model.get("potentials")
    other = case.with_model(gamma=None, dim=case.dim, potential=potential)
    other = other.with_model(potentials=own and list(map(moved, own)))
    if "vector_potential" in case.model:
        other = other.with_model(vector_potential=list(map(moved, case.model["vector_potential"])))
    if "imprint" in case.more:
        other = replace(other, more=case.more | {"imprint": moved(case.more["imprint"])})

    def numbers():
        found = numbers_of(other)
        for key, (value, bar) in found.items():
            if key[0] in ("energy", "mu", "mu of"):
                found[key] = (value - height, bar)
            elif key[0] == "total energy":  # of the atoms that are left
                norm, doubt = found["norm",]
                found[key] = (value - height * norm, bar + abs(height) * doubt)
            elif key == ("centre", case.dim - 1):
                found[key] = (value - shift, bar)
        return found

    return numbers


def laboratory_units(case: Case, rng):
    """Lengths in micrometres. The axes that the case lacks are frozen, for each mass apart."""
    if case.more.get("over") or ("loss" in case.more and "frozen" in case.model):
        return None
    model, count, length = case.model, case.components, 1e-6
    mass, atoms = spread(rng, 7, 170) * constants.atomic_mass, round(spread(rng, 1e3, 1e5))
    omega = constants.hbar / (mass * length**2)
    masses, hertz = model.get("masses", [1.0] * count), omega / math.tau
    # The inverse squared widths along the frozen axes. One loss for all needs equal ones.
    tight = rng.uniform(50, 55 if "rabi" in model else 200, (count, 3 - case.dim))
    tight = tight[[0] * count] if "loss" in case.more else tight
    if frozen := model.get("frozen"):  # whose couplings are those of 3d
        tight = np.outer(np.sqrt(masses), frozen)
    lengths = np.array(model.get("couplings", [[model.get("kappa")]]), dtype=float)
    for j, k in np.ndindex(count, count):
        overlap = np.prod(np.sqrt(tight[j] * tight[k] / (tight[j] + tight[k]) / math.pi))
        overlap = 1.0 if frozen else overlap
        lengths[j, k] *= length / (math.tau * atoms * (1 / masses[j] + 1 / masses[k]) * overlap)

    def written(values, factor, unit):
        return [f"{float(value * factor)!r} {unit}" for value in values]

    def in_hertz(formula):
        return f"{hertz!r}*({_TIME.sub(f'({omega / 1e3!r}*t)', formula)})"

    parts = [
        {"mass": f"{mass * m!r} kg", "trap": written(model["gamma"], hertz / m**0.5, "Hz")}
        | ({"frozen": written(own, hertz / m, "Hz")} if len(own) else {})
        for m, own in zip(masses, tight, strict=True)
    ]
    same = ("fractions", "lhy", "local_energy", "vector_potential", "moments", "polarisation")
    lab = {key: model[key] for key in same if key in model}
    if "kernel" in model:
        lab |= {"kernel": f"{hertz / atoms!r}*({model['kernel']})", "energy_unit": "Hz"}
    lab |= {"atoms": atoms, "length_unit": "um"}
    if count == 1:
        lab |= parts[0] | {"scattering_length": written(lengths[0], 1, "m")[0]}
    else:
        triangle = written(lengths[np.triu_indices(count)], 1, "m")
        lab |= {"components": parts, "scattering_lengths": triangle}
    if "potential" in model:
        lab |= {"potential": in_hertz(model["potential"]), "energy_unit": "Hz"}
        lab |= {"time_unit": "ms"} if _TIME.search(model["potential"]) else {}
    if "potentials" in model:
        lab |= {"potentials": list(map(in_hertz, model["potentials"])), "energy_unit": "Hz"}
    rates = {key: model[key] for key in ("rotation", "rabi", "detuning") if key in model}
    if "rabi" in rates:
        rates["rabi"] /= np.prod(np.sqrt(2 * np.sqrt(tight.prod(axis=0)) / tight.sum(axis=0)))
        rates["detuning"] -= (tight[0] - tight[1]).sum() / 2
    lab |= dict(zip(rates, written(rates.values(), hertz, "Hz"), strict=True))
    if "dipolar" in model:
        lab["dipolar"] = f"{model['dipolar'] * length / (4 * math.pi * atoms)!r} m"
    more = dict(case.more)
    if "time" in more:
        more["time"] = f"{more['time'] / omega!r} s"
    if "loss" in more:
        squared = (atoms / (100 * length) ** 3) ** 2 * np.prod(tight[0] / (math.pi * 3**0.5))
        more["loss"] = f"{float(more['loss'] * omega / squared)!r} cm^6/s"
    return lambda: numbers_of(replace(case, model=lab, more=more))


def terms_written_by_the_user(case: Case, rng):
    model = case.model
    if case.command == "critical" or not {"kappa", "lhy", "local_energy"} & model.keys():
        return None
    kappa = 0.0 if {"dipolar", "kernel"} & model.keys() else model.get("kappa", 0.0)
    third = float(model.get("local_energy", "0*").partition("*")[0])

    def own(at, g2=kappa, g=model.get("lhy", 0.0), g3=third):  # noqa: B008
        return g2 / 2 * at.density**2 + 2 / 5 * g * at.density**2.5 + g3 * at.density**3

    other = case.with_model(lhy=None, local_energy=None, terms=[own])
    return lambda: numbers_of(other.with_model(kappa=None) if kappa else other)


def the_other_back_end(case: Case, rng):
    # Assembly on three axes would take most of the survey's time. So would that on two for a
    # run, or for a mixture's collapse.
    if case.dim + (case.command == "evolve" or "over" in case.more) > 2:
        return None
    if {"kernel", "frozen"} & case.model.keys():  # which have no assembled form
        return None
    backend = "matrix-free" if case.dim == 1 else "assembled"
    return lambda: numbers_of(replace(case, options=case.options | {"backend": backend}))


def a_run_in_two_halves(case: Case, rng):
    if case.command != "evolve":
        return None
    half = case.more["time"] / 2

    def numbers():
        with tempfile.TemporaryDirectory() as folder:
            first = case.options | case.more | {"time": half, "output": Path(folder) / "run.h5"}
            first["tol"] /= 2
            list(bec.evolve(case.built(), samples=2, **first))
            second = {"start": first["output"], "time": half, "tol": case.options["tol"]}
            if _TIME.search(potential := case.model.get("potential", "")):
                later = _TIME.sub(f"(t+{half!r})", potential)
                second["model"] = case.with_model(potential=later).built()
            return of_snapshot(list(bec.evolve(samples=2, **second))[-1], case)

    return numbers


def from_a_saved_state(case: Case, rng):
    if case.command == "critical":
        return None

    def numbers():
        model = case.built()
        with tempfile.TemporaryDirectory() as folder:
            start = model.drive.start() if model.drive else model
            bec.solve(start, **case.options).save(Path(folder) / "state.h5")
            state = bec.load(Path(folder) / "state.h5")
        if case.command == "solve":
            return of_state(state, case.unique)
        if case.command == "modes":
            return of_spectrum(bec.modes(state, count=3))
        more = case.more | {"tol": case.options["tol"], "start": state}
        return of_snapshot(list(bec.evolve(model, samples=2, **more))[-1], case)

    return numbers


def at_the_end_of_a_sweep(case: Case, rng):
    if case.command != "solve":
        return None
    names = ("kappa", "lhy", "rabi", "detuning", "rotation", "dipolar")
    values = {name: case.model[name] for name in names if case.model.get(name)}
    values |= {"coupling_12": case.model["couplings"][0][1]} if case.components > 1 else {}
    over = str(rng.choice(sorted(values)))

    def numbers():
        way = [part * values[over] for part in (0.7, 0.8, 0.9, 1)]
        *_, last = bec.sweep(case.built(), over=over, values=way, **case.options)
        if isinstance(last, bec.BecError):
            raise last
        return of_state(last, case.unique)

    return numbers


def from_its_mu(case: Case, rng):
    special = {"dipolar", "rotation", "kernel", "vector_potential", "couplings"} & case.model.keys()
    if case.command != "solve" or special or not case.unique:
        return None

    def numbers():
        state = bec.solve(case.built(), **case.options | {"tol": case.options["tol"] / 1000})
        other = case.with_model(kappa=case.model["kappa"] / 2)
        found = bec.solve(other.built(), mu=state.mu, **case.options)
        return of_state(found, case.unique)

    return numbers


IDENTITIES = (
    components_in_another_order,
    an_empty_component,
    a_split_component,
    axes_permuted,
    a_shifted_potential,
    laboratory_units,
    terms_written_by_the_user,
    the_other_back_end,
    a_run_in_two_halves,
    from_a_saved_state,
    at_the_end_of_a_sweep,
    from_its_mu,
)


def in_another_gauge(case: Case, rng):
    if "vector_potential" not in case.model or "rotation" in case.model:  # whose L_z holds p alone
        return None
    # The gradient of a function of x alone, which is never the periodic axis.
    first, *others = case.model["vector_potential"]
    parts = [f"{first} + {spread(rng, 0.2, 1)}*cos({spread(rng, 0.5, 2)}*x)", *others]
    return lambda: numbers_of(case.with_model(vector_potential=parts))


def petrovs_energy_by_hand(case: Case, rng):
    if case.model.get("lhy") != "auto":
        return None
    plain = case.with_model(lhy=None).built()
    (first, _, second), (_, mass) = plain.couplings, plain.masses

    def own(at):
        weighted = first * at.densities[0] + mass**0.6 * second * at.densities[1]
        return 8 / (15 * math.pi**2 * case.model["atoms"]) * weighted**2.5

    return lambda: numbers_of(case.with_model(lhy=None, terms=[own]))


FOR_RARE_FEATURES = (in_another_gauge, petrovs_energy_by_hand)
# The identities that hold for a case that is written in laboratory units.
IN_ANY_UNITS = (from_a_saved_state, petrovs_energy_by_hand)
