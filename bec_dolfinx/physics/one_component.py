"""Gases of one component that resemble a mixture, or a part of it. Plans are made from these.

A model's atoms have the mass 1, so the energies of such a gas are the mixture's times its mass.
"""

from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.inputs.profile import Profile, Sum, summed
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.physics.mixture import as_matrix, pairs
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.terms.starts import Populations
from bec_dolfinx.physics.terms.term import Expr, Point, Term
from bec_dolfinx.physics.terms.user_term import UserTerm
from bec_dolfinx.physics.winding import Winding

# Relative to the largest coupling, an eigenvalue that rounding can make.
_ROUNDING = 1e-14


def widest_gases(model: Model) -> list[Model]:
    """For each component with atoms, a gas that reaches at least as far. One component is itself.

    Where a component lies, the others' mean field fills the gap between its mu and its potential.
    So its mu is at most that of a gas whose coupling is the integral of all the repulsion on it.
    """
    if model.components == 1:
        return [model]
    repulsion, shares = np.maximum(model._coupling_matrix, 0), np.array(model.shares)
    if model._couplings_vary:
        repulsion = np.maximum(repulsion, _typical_repulsion(model))
    kappas = repulsion.max(axis=1) if model.exchanges_atoms else repulsion @ shares
    if model._levels:
        shares = most_attractive_shares(model)
    if model._levels and not properties_of(model).has_varying_fields:
        return [_gas(model, shares, shares, kappas[0])] * model.components
    return [_gas(model, np.eye(len(shares))[j], shares, kappas[j]) for j in model.present]


def distinct(gases: list[Model]) -> list[Model]:
    """The gases, without those that are repeated."""
    return list({id(gas): gas for gas in gases}.values())


def _typical_repulsion(model: Model) -> Array:
    """The mean of each coupling's positive part near the origin. Refinement mends a poor box."""
    points = np.random.default_rng(0).normal(size=(model.dim or 3, 100))
    values = (k if isinstance(k, float) else k.unchecked(points) for k in model._couplings)
    means = [np.nan_to_num(each, posinf=0).clip(0).mean() for each in values]
    return as_matrix(tuple(np.multiply(means, model._overlaps)))


def in_fixed_ratio(model: Model, shares: Array) -> Model:
    """These shares of all atoms, if the components had one and the same shape."""
    if model.components == 1:
        return model
    atoms = shares.sum()
    gas = _gas(
        model, shares / atoms, shares, float(shares @ model._coupling_matrix @ shares / atoms)
    )
    if not model._couplings_vary:
        return gas
    mass, parts = atoms / (shares @ np.divide(1, model.all_masses)), []
    for (j, k), own, overlap in zip(
        pairs(len(shares)), model._couplings, model._overlaps, strict=True
    ):
        own = own if isinstance(own, Profile) else Profile("coupling", "1", height=own)
        weight = mass * overlap * shares[j] * shares[k] * (1 + (j != k)) / atoms
        parts.append(replace(own, height=float(own.height * weight)))
    return replace(gas, kappa=Profile("coupling", Sum(tuple(parts))))


def most_attractive_shares(model: Model) -> Array:
    """The ratio of the components that has the least coupling, with as many atoms as there are."""
    if model._levels:
        offered = (
            each for term in model.terms if term.levels for each in term.starts(model.lab, ())
        )
        rows = np.array([each.shares for each in offered if isinstance(each, Populations)])
        return np.asarray(rows[properties_of(model).nonlinear_energies(rows.T**0.5).argmin()])
    matrix, ratios = model._coupling_matrix, []
    for count in range(1, len(model.present) + 1):
        for some in map(list, combinations(model.present, count)):
            # The least lies where all of some components feel the same mean field.
            bordered = np.pad(matrix[np.ix_(some, some)], (0, 1), constant_values=1.0)
            bordered[-1, -1] = 0
            ratio = np.zeros(len(matrix))
            ratio[some] = np.linalg.lstsq(bordered, np.eye(count + 1)[-1])[0][:-1]
            if ratio.min() >= 0 and ratio.sum() > 0:
                ratios.append(ratio / ratio.sum())
    best = min(ratios, key=lambda ratio: ratio @ matrix @ ratio)
    room = np.array(model.shares)[best > 0] / best[best > 0]
    return np.asarray(best * (1.0 if model.exchanges_atoms else room.min()))


def is_convex(model: Model) -> bool:
    """Whether the energy is convex in the densities, so that it has only one minimum."""
    if model.components == 1:
        return EquationOfState(model).convex
    if model._couplings_vary or model._levels:  # which is not known, so the search is made
        return False
    present = list(model.present)
    properties, matrix = properties_of(model), model._coupling_matrix
    size = np.abs(matrix).max()
    for each in properties.convolutions:
        matrix = matrix + each.coupling * each.softest() * np.outer(each.weights, each.weights)
    if np.linalg.eigvalsh(matrix[np.ix_(present, present)])[0] < -_ROUNDING * size:
        return False
    return properties.local_terms_are_convex


def fractions_are_decided(model: Model) -> bool:
    """Whether components exchange atoms, and are not so alike that any fractions do as well."""
    if not model.exchanges_atoms:
        return False
    own = [(part.source, part.height) for part in model.potentials or ()]
    traps = [each.omega for each in model.lab.components] if model.lab else []
    lists = (model.couplings or (), model.all_masses, own, traps)
    differ = any(value != values[0] for values in lists for value in values)
    properties = properties_of(model)
    driven = properties.lone_atom_matrix.any() or properties.current_axes or model.varies
    return bool(differ or driven or properties.tells_components_apart)


def _gas(model: Model, weights: Array, shares: Array, kappa: float) -> Model:
    """The gas in a weighted mean of the components' potentials.

    Args:
        shares: Each component's density, for the further terms, over that of this gas.
    """
    mass = float(1 / (weights @ np.divide(1, model.all_masses)))
    terms = tuple(_at_shares(t, model, shares, mass) for t in model._acting if not t.linear)
    gas = model._ideal_gas(mass * weights)
    if (properties := properties_of(model)).has_varying_fields:
        levels = Profile("potential", partial(properties.local_levels, weights), height=mass)
        gas = replace(gas, potential=summed("potential", [*filter(None, [gas.potential]), levels]))
    return replace(gas, kappa=mass * float(kappa), terms=terms)


def _at_shares(term: Term, model: Model, shares: Array, mass: float) -> Term:
    parts, atoms = [float(share) for share in shares], float(shares.sum())

    def energy(at: Point, **coefficients: Any) -> Expr:
        mixed = Point(
            tuple(part**0.5 * at.real[0] for part in parts),
            tuple(part**0.5 * at.imaginary[0] for part in parts),
            tuple(part * at.density for part in parts),
            tuple(part * at.gradient_squared for part in parts),
            atoms**2 * at.density_gradient_squared,
            _convolution=lambda kernel, weights: at.convolution(kernel, [np.dot(weights, parts)]),
        )
        return mass / atoms * term.energy(mixed, **coefficients)

    return UserTerm(energy, term.name, tuple(term.coefficients(model.lab).items()))


def may_search(model: Model, winding: Winding = 0) -> bool:
    """Whether `needs_search` holds for some values of the gas's parameters."""
    properties = properties_of(model)
    return model.components > 1 or bool(properties.convolutions) or properties.is_complex(winding)


def needs_search(model: Model, winding: Winding) -> bool:
    """Whether the gas may have minima that a start in each well would not find.

    Those are patterns: of vortices, of components that separate, or of droplets.
    """
    properties = properties_of(model)
    if properties.is_complex(winding) or (properties.convolutions and model.varies):
        return True
    return may_search(model, winding) and not is_convex(model)
