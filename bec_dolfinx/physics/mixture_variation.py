"""The parameters of a mixture that carry indices, such as coupling_12 and fraction_1."""

from dataclasses import replace

import numpy as np

from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.laboratory_mixture import couplings_of
from bec_dolfinx.physics.mixture import as_matrix, pairs
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.parameters import rescaled_terms

NANOMETRE = 1e-9
# About the size of the coupling that collapses one component in a trap of frequency 1.
_COLLAPSING = 8.0


def names(model: Model) -> list[str]:
    """All of them; none for one component."""
    return [name for group in _groups(model).values() for name in group]


def value_of(model: Model, over: str) -> float:
    """The model's own value of one; a scattering length is in nanometres."""
    return next(group[over] for group in _groups(model).values() if over in group)


def attractive_value(model: Model, over: str) -> float | None:
    """A value of one coupling or scattering length at which the mixture should collapse."""
    kind, _, index = over.rpartition("_")
    if kind not in ("coupling", "scattering_length") or over not in names(model):
        return None
    j, k = (int(digit) - 1 for digit in index)
    matrix = as_matrix(varied(model, over, 1.0).couplings or ())
    repulsion = np.sqrt(max(matrix[j, j], 0) * max(matrix[k, k], 0)) * (j != k)
    atoms = min(model.shares[j], model.shares[k]) or 1.0
    return -float(repulsion + _COLLAPSING / atoms) / float(matrix[j, k])


def varied(model: Model, over: str, value: float) -> Model:
    """The model with one of them, or the number of all atoms, changed.

    The fractions that are not named keep their ratios, and the atom numbers their values.
    """
    kind, lab = over.rpartition("_")[0], model.lab
    values = np.array(list((_groups(model).get(kind, {}) | {over: value}).values()))
    if kind == "fraction":
        if not 0 <= value <= 1:
            raise InputError(f"{over} = {value:g} is no share of the atoms: give one from 0 to 1")
        others = np.arange(len(values)) != int(over[-1]) - 1
        ratios = values[others] if values[others].any() else np.ones(others.sum())
        values[others] = (1 - value) * ratios / ratios.sum()
        return replace(model, fractions=tuple(values))
    if lab is None:
        return replace(model, **{"masses" if kind == "mass" else "couplings": tuple(values)})  # type: ignore[arg-type]
    fractions = model.fractions
    if kind == "scattering_length":
        lengths = tuple(map(float, values * NANOMETRE))
        own = (a for (j, k), a in zip(pairs(model.components), lengths, strict=True) if j == k)
        parts = zip(lab.components, own, strict=True)
        components = tuple(replace(each, scattering_length_m=a) for each, a in parts)
        lab = replace(
            lab, scattering_length_m=lengths[0], scattering_lengths_m=lengths, components=components
        )
    elif value < 0:
        raise InputError(f"{over} = {value:g} is negative: give a number of atoms")
    else:
        lab = replace(lab, atoms=values.sum())
        fractions = fractions if over == "atoms" else tuple(values / values.sum())
    terms = rescaled_terms(model.terms, model.lab or lab, lab)
    return replace(model, lab=lab, couplings=couplings_of(lab), fractions=fractions, terms=terms)


def _groups(model: Model) -> dict[str, dict[str, float]]:
    if model.couplings is None:
        return {}
    count, lab = model.components, model.lab
    single = [str(j + 1) for j in range(count)]
    double = [f"{j + 1}{k + 1}" for j, k in pairs(count)]
    values = {"coupling": model.couplings, "mass": model.all_masses}
    if lab:
        values = {"scattering_length": tuple(a / NANOMETRE for a in lab.scattering_lengths_m)}
    if not model.exchanges_atoms:
        values["fraction"] = model.shares
        values |= {"atoms": tuple(lab.atoms * share for share in model.shares)} if lab else {}
    return {
        kind: {
            f"{kind}_{index}": value
            for index, value in zip(single if len(each) == count else double, each, strict=True)
        }
        for kind, each in values.items()
    }
