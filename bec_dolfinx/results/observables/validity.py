"""Warn, once each, where a gas leaves the conditions under which its model holds."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.formula import tables_of
from bec_dolfinx.inputs.interpolants import Interpolant
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.inputs.table import Table
from bec_dolfinx.parallel import largest, total
from bec_dolfinx.physics.model import Model

logger = logging.getLogger(__name__)


class Validity:
    """What has been warned of so far."""

    def __init__(self) -> None:
        self._dense = self._excited = self._correlated = False
        self._caveats: set[str] = set()

    def check(self, model: Model, fields: Sequence[Field], rms: Iterable[float]) -> None:
        """For the channels of a gas whose couplings are constants. Collective."""
        if (lab := model.lab) is None or not isinstance(model.kappa, float):
            return
        comm, present = fields[0].comm, list(model.present)
        squares = np.array([field.samples()[2].ravel() ** 2 for field in fields])
        densities = squares.reshape(len(present), len(fields) // len(present), -1).sum(axis=1)
        couplings = model._coupling_matrix
        # Components that share a place screen each other, so all atoms count.
        everyone = largest(comm, densities.sum(axis=0))
        for c, j in enumerate(present):
            # A component's own energy unit is that of its own mass.
            own = replace(lab.components[j], atoms=lab.atoms) if lab.components else lab
            row = model.all_masses[j] * couplings[j, present]
            peak, felt = largest(comm, densities[c]), largest(comm, np.abs(row @ densities))
            if comm.rank == 0:
                self._dense = self._dense or own.warn_if_dense(peak, further_terms=not model.cubic)
                self._excited = self._excited or own.warn_if_not_frozen(felt)
                self._correlated = self._correlated or own.warn_if_correlated(everyone, felt, rms)
        for caveat in filter(None, (term.caveat(lab) for term in model.terms)):
            if comm.rank == 0 and caveat not in self._caveats:
                logger.warning(caveat)
            self._caveats.add(caveat)


def check_table_covers(
    model: Model, potential: Profile | None, field: Field, symmetry: Symmetry, tol: float
) -> None:
    """Beyond its data the potential is not known, so atoms there make the result a guess."""
    for part in potential.parts if potential else ():
        for source in (part.source, *tables_of(part.source).values()):
            if isinstance(source, Table | Interpolant):
                # A formula or a trap beside the table may be what holds the atoms out there.
                alone = model.gamma is None and source is potential.source  # type: ignore[union-attr]
                _check_covers(source, part.length, alone, field, symmetry, tol)


def _check_covers(
    source: Table | Interpolant,
    length: float,
    alone: bool,
    field: Field,
    symmetry: Symmetry,
    tol: float,
) -> None:
    coordinates, weights, values = field.samples()
    outside, walls = np.zeros(values.shape, dtype=bool), ""
    if isinstance(source, Table):
        ends = [line[[0, -1]] * length for line in source.knots]
        covered = np.array(ends + [(-np.inf, np.inf)] * (symmetry.dim - source.dim))
        for axis, q in zip(symmetry.axes, coordinates, strict=True):
            low, high = covered[list(axis.cartesian)].T
            outside |= (
                q > np.minimum(-low, high).min() if axis.half_axis else (q < low) | (q > high)
            )
        ranges = " ".join(f"{line[0]:.6g}:{line[-1]:.6g}" for line in source.knots)
        walls = f", as with --box {ranges} --walls"
    else:
        points = symmetry.lift(
            np.array([np.broadcast_to(q, values.shape).ravel() for q in coordinates])
        )
        outside = ~source.covers(points / length).reshape(values.shape)
    density = values**2 * weights * symmetry.weight(coordinates)
    beyond = total(field.comm, float(density[outside].sum()))
    if beyond > tol:
        message = f"{100 * beyond:.2g}% of the atoms lie beyond the potential's table"
        if alone:
            raise InputError(
                f"{message}, where the potential is not known: extend the table, or put walls "
                f"inside it{walls}"
            )
        if field.comm.rank == 0:
            logger.warning("%s, where the values at the table's edge are used", message)
