"""A field's results in laboratory units, and warnings where the model no longer holds."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import Field, Samples
from bec_dolfinx.discretisation.moments import Shape
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.parallel import everywhere, largest
from bec_dolfinx.physics.model import Model
from bec_dolfinx.results.observables import peak_density

# The potential's floor is sought where the density exceeds this part of its peak, since a tilted
# potential may be lower still where there are no atoms.
_OCCUPIED = 1e-3


def laboratory_report(
    model: Model,
    field: Field,
    symmetry: Symmetry,
    shape: Shape,
    mu: float,
    energy: float,
    peak: float,
) -> dict[str, Any]:
    """`State.lab` for a field of norm 1 whose square is at most `peak`. Collective."""
    lab, weighted = model.lab, None
    assert lab is not None
    if isinstance(model.kappa, Profile):
        weighted = peak_density(cast(Field, _Weighted(field, symmetry, model.kappa)), symmetry)
    floor = _floor(model, field, symmetry, peak) if lab.frozen else 0.0
    if field.comm.rank == 0:
        lab.warn_if_dense(peak, weighted, further_terms=bool(model.terms))
        lab.warn_if_not_frozen(mu - floor)
    return lab.report(mu, energy, shape.rms, peak, shape.centre, weighted)


@dataclass(frozen=True)
class _Weighted:
    """A field times |kappa|^(3/2), whose square peaks where n |a|^3 does."""

    field: Field
    symmetry: Symmetry
    kappa: Profile

    def __getattr__(self, name: str) -> Any:
        return getattr(self.field, name)

    def __call__(self, coordinates: Array) -> Array:
        return self.field(coordinates) * self._weight(coordinates)

    def samples(self) -> Samples:
        coordinates, weights, values = self.field.samples()
        weight = self._weight(_flat(coordinates, values)).reshape(values.shape)
        return coordinates, weights, values * weight

    def _weight(self, coordinates: Array) -> Array:
        points = self.symmetry.lift(coordinates)
        kappa = everywhere(self.field.comm, lambda: self.kappa.unchecked(points))
        # Beyond the box, where the field is zero, the formula need not be finite.
        return np.abs(np.where(np.isfinite(kappa), kappa, 0.0)) ** 1.5


def _floor(model: Model, field: Field, symmetry: Symmetry, peak: float) -> float:
    coordinates, _, values = field.samples()
    points = symmetry.lift(_flat(coordinates, values)[:, values.ravel() ** 2 > _OCCUPIED * peak])
    return -largest(field.comm, -everywhere(field.comm, lambda: model.potential_at(points)))


def _flat(coordinates: list[Array], values: Array) -> Array:
    return np.array([np.broadcast_to(q, values.shape).ravel() for q in coordinates])
