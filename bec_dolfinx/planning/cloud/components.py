"""How far a mixture reaches, from gases of one component that resemble its parts."""

from collections.abc import Callable
from itertools import zip_longest
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Mask, enclosing_box
from bec_dolfinx.errors import InputError, NoStateError
from bec_dolfinx.physics import one_component
from bec_dolfinx.physics.equation_of_state import EquationOfState
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.cloud.extent import CloudExtent, GaussianGuess, NotBound
from bec_dolfinx.planning.cloud.gaussians import Cloud
from bec_dolfinx.planning.potential.scan import NotConfining

# Gives a gas's extent from `least_mu` and `to_fold`, as in `BoxRequirements`, and an extension.
Finder = Callable[[Model, float, bool, Any], CloudExtent]


def mixture_extent(
    model: Model,
    free: tuple[int, ...],
    extensions: tuple[Any, ...],
    least_mu: float,
    to_fold: bool,
    find: Finder,
) -> CloudExtent:
    """The extent of the whole mixture, with each component's own as its parts. Collective.

    Args:
        free: The axes along which only their attraction holds the atoms.
        extensions: For each component with atoms, where to close its potential, if that is known.
    """
    parts: list[CloudExtent | None] = []
    known: dict[int, CloudExtent | None] = {}
    failure: NoStateError = NotBound("its atoms do not attract; add a trap, or a box")
    for j, gas, extension in zip_longest(
        model.present, one_component.widest_gases(model), extensions
    ):
        try:
            if id(gas) not in known:  # the levels of one atom share their gas
                level = model.all_masses[j] * least_mu
                known[id(gas)] = None if free else find(gas, level, False, extension)
            parts.append(known[id(gas)])
        except NoStateError as error:
            failure = NotConfining(f"for component {j + 1}, {error}")
            # One whose potential is level far away may be held by the others.
            attracted = (model._coupling_matrix[j, list(model.present)] < 0).any()
            if type(error) is NotConfining or not (attracted or model.terms):
                raise failure from None
            parts.append(None)
        except InputError as error:
            raise (
                InputError(f"for component {j + 1}, {error}") if model.potentials else error
            ) from None
    held = [part for part in parts if part]
    dense, drawn = _dense_extent(model, bool(free), least_mu if free else -np.inf, to_fold, find)
    if not (every := [*held, dense] if dense else held):
        raise failure
    seeds = dense.seeds if dense else []
    if dense and not seeds:
        assert isinstance(dense.profile, Cloud)
        seeds = [
            GaussianGuess(
                np.zeros(len(dense.core)), dense.profile.widths, dense.atom_factor, dense.fold
            )
        ]
    return CloudExtent(
        core=enclosing_box([each.core for each in every]),
        outer=enclosing_box([each.outer for each in every]),
        widths=np.array([each.widths for each in held or every]).min(axis=0),
        level=every[-1].level,
        profile=held[0].profile if held else seeds[0],
        attractive=dense is not None,
        atom_factor=dense.atom_factor if dense else 1.0,
        fold=dense.fold if dense else 0,
        seeds=seeds,
        free=free,
        parts=tuple(parts),
        drawn=tuple(map(bool, drawn)),
    )


def _dense_extent(
    model: Model, free: bool, least_mu: float, to_fold: bool, find: Finder
) -> tuple[CloudExtent | None, Mask]:
    """The extent of the part of the gas that attracts itself, if any does, and its components."""
    ratios, failure = [one_component.most_attractive_shares(model), np.array(model.shares)], None
    if model._couplings_vary:  # any one of the components may attract itself somewhere
        ratios += [row * model.shares for row in np.eye(model.components)[list(model.present)]]
    # Without a trap all of the atoms have to be bound.
    for shares in (
        [] if one_component.is_convex(model) else ratios[:: -1 if free and not model._levels else 1]
    ):
        gas = one_component.in_fixed_ratio(model, shares)
        if EquationOfState(gas).convex and not model._couplings_vary:
            continue
        try:
            if (extent := find(gas, least_mu, to_fold, None)).attractive:
                return extent, (shares[list(model.present)] > 0) | free | bool(model._levels)
        except NoStateError as error:
            failure = failure or error
    if free and failure:
        raise failure
    return None, np.zeros(len(model.present), dtype=bool)
