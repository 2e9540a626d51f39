"""The errors of what a field gives: its sizes, its centre, and its values at special points."""

from collections.abc import Callable
from operator import attrgetter

import numpy as np

from bec_dolfinx.adaptivity.refinement.estimate import SAFETY, TUNNELLING_SAFETY, Refined
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.moments import Shape, shape_of
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.results.observables.peaks import near_origin, peak_density
from bec_dolfinx.results.state import Errors


def errors_of(
    refined: Refined,
    shape: Shape,
    symmetry: Symmetry,
    peak: float | None,
    pick: Callable[[DiscreteSolution], Field] = attrgetter("amplitude"),
    magnified: float = 1.0,
) -> Errors:
    """The errors of one of the answer's fields, scaled to the norm 1. Collective.

    Args:
        shape, peak: That field's moments, and its peak density if the error of that is wanted.
        pick: Gives the field of a solution.
        magnified: How many times the whole state's relative error that of this field may be.
    """
    field = pick(refined.answer).scaled(shape.norm**-0.5)
    relative = magnified * refined.field_floor
    size, parts = field.cell_size(), refined.answer.energies
    values = near_origin(field, symmetry, size)
    # The value at the middle of a cloud of norm 1 and this size, about.
    typical = max(np.abs(values).max(), float(np.prod(np.sqrt(2 * np.pi) * shape.rms)) ** -0.5)
    # What the iteration leaves is known in the mean, and is rough: it may gather at one node.
    drift = magnified * SAFETY * (refined.answer.drift + refined.check.drift)
    pointwise = relative + drift * field.degree ** (symmetry.dim / 2)
    moved = relative * sum(map(abs, parts.values()))
    if refined.answer.angular_momenta:
        # Each part is a derivative of the energy, as mu is, so a flat valley leaves it alone.
        moved *= SAFETY * refined.floor / refined.field_floor
    if refined.answer.angular_momenta and shape.rms.size > 1:
        # Rings of vortices that turn freely change the sizes only as far as the cloud is not round.
        uneven = abs(shape.rms[0] - shape.rms[1]) + np.hypot(*shape.centre[:2])
        relative = min(relative, magnified * SAFETY * (refined.floor + uneven / shape.rms[0]))
    phi0, rms, centre = pointwise * typical, relative * shape.rms, relative * shape.rms
    peak_error = 2 * (peak or 0.0) * pointwise
    others = [(SAFETY, refined.check), (TUNNELLING_SAFETY, refined.steeper_extension)]
    for safety, other in others:
        if other is None:
            continue
        other_shape = shape_of(pick(other), symmetry)
        other_field = pick(other).scaled(other_shape.norm**-0.5)
        gaps = np.abs(values - near_origin(other_field, symmetry, size))
        # One point's difference can vanish by accident, so its neighbours' counts too. A radius's
        # weight vanishes at the origin, which makes the error there larger than theirs.
        nearby = gaps.max() * field.degree ** (symmetry.axes[0].power / 2)
        phi0 += safety * gaps[0] + nearby
        rms = rms + safety * np.abs(shape.rms - other_shape.rms)
        centre = centre + safety * np.abs(shape.centre - other_shape.centre)
        moved += safety * sum(abs(value - other.energies[name]) for name, value in parts.items())
        if peak is not None:
            peak_error += safety * abs(peak - peak_density(other_field, symmetry))
            peak_error += 2 * peak * nearby / typical
    return Errors(
        mu=float(refined.errors["mu"]),
        energy=float(refined.errors["energy"]),
        phi0=float(phi0),
        rms=tuple(map(float, rms)),
        centre=tuple(map(float, centre)),
        parts=float(moved),
        peak_density=None if peak is None else float(peak_error),
    )
