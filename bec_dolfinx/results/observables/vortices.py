"""The angular momentum and the vortices of a state."""

import numpy as np

from bec_dolfinx.adaptivity.refinement.estimate import SAFETY, TUNNELLING_SAFETY
from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution
from bec_dolfinx.discretisation.moments import Shape, shape_of
from bec_dolfinx.discretisation.vortices import Vortices, vortices_of
from bec_dolfinx.physics.winding import windings_of
from bec_dolfinx.results.observables.components import EMPTY
from bec_dolfinx.results.quantity import Quantity


def measure(outcome: Outcome, whole: Shape) -> list[Quantity]:
    """The angular momentum, and each vortex with the error of its position. Collective."""
    problem, answer, refined = outcome.plan.problem, outcome.solution, outcome.refined
    model, height = problem.model, list(whole.centre[2:])
    shares = np.array(model.shares)
    if model.exchanges_atoms:
        with np.errstate(all="ignore"):
            shares = np.array([shape_of(each, problem.symmetry).norm for each in answer.components])
    if problem.winding:
        charges = windings_of(problem.winding, model.components) * (shares > EMPTY)
        on_axis = [
            {"position": [0.0, 0.0, *height], "charge": int(charges[j])}
            | ({"component": j + 1} if model.components > 1 else {})
            for j in np.flatnonzero(charges).tolist()
        ]
        return [
            Quantity(
                "angular_momentum",
                charges @ shares if len(charges) > 1 else problem.winding,
                0.0,
            ),
            Quantity("vortices", on_axis, (0.0,) * len(on_axis)),
        ]

    def vortices_in(solution: DiscreteSolution, c: int) -> Vortices:
        return vortices_of(solution.fields[2 * c :][:2], problem.symmetry, whole.centre[-1])

    momentum, size = sum(answer.angular_momenta), float(np.hypot(*whole.rms[:2]))
    floor = refined.field_floor if refined else 0.0
    pairs = (
        [(SAFETY, refined.check), (TUNNELLING_SAFETY, refined.steeper_extension)] if refined else []
    )
    others = [(safety, other) for safety, other in pairs if other]
    # It is a derivative of the energy, as mu is, so a flat valley leaves it alone.
    error = SAFETY * (refined.floor if refined else 0.0) * max(abs(momentum), 1.0)
    error += sum(safety * abs(sum(o.angular_momenta) - momentum) for safety, o in others)
    vortices, errors = [], []
    for c, j in ((c, j) for c, j in enumerate(model.present) if shares[j] > EMPTY):
        found = vortices_in(answer, c)
        bars = found.resolutions + floor * size
        for safety, other in others:
            gaps = np.abs(found.places[:, None] - vortices_in(other, c).places)
            # One vortex's difference can vanish by accident, so the typical one counts too.
            nearest = gaps.min(axis=1, initial=size)
            bars = bars + safety * (nearest + (np.median(nearest) if len(nearest) else 0.0))
        # From the centre outward, and around each ring from just under the x axis.
        offsets = found.places - complex(*whole.centre[:2])
        rings = np.round(np.abs(offsets) / size, 2)
        for index in np.lexsort((np.angle(-offsets * np.exp(0.01j)), rings)):
            place = found.places[index]
            vortex = {"position": [place.real, place.imag, *height], "charge": found.charges[index]}
            vortices.append(vortex | ({"component": j + 1} if model.components > 1 else {}))
            errors.append(float(bars[index]))
    return [
        Quantity("angular_momentum", momentum, float(error)),
        Quantity("vortices", vortices, tuple(errors)),
    ]
