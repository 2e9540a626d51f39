"""A model in the units of another laboratory."""

from dataclasses import replace
from typing import Any

from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.physics.laboratory_mixture import couplings_per_metre
from bec_dolfinx.physics.laboratory_units import Laboratory
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.parameters import rescaled_terms


def in_units(model: Model, old: Laboratory, new: Laboratory) -> Model:
    """The model of another laboratory, whose length unit may differ."""
    shrink = old.length_unit_m / new.length_unit_m

    def converted(part: Profile) -> Profile:
        return replace(part, length=part.length * shrink, height=part.height / shrink**2)

    def coupling(own: Any, metres: Any, before: float, now: float) -> Any:
        if isinstance(own, Profile):
            return replace(own, length=own.length * shrink, height=own.height * now / before)
        return now * metres

    kappa, couplings = 0.0, None
    if model.couplings:
        factors = map(couplings_per_metre, (old, new))
        couplings = tuple(map(coupling, model.couplings, new.scattering_lengths_m, *factors))
    else:
        kappa = coupling(
            model.kappa, new.scattering_length_m, old.kappa_per_metre, new.kappa_per_metre
        )
    # Without a named unit, a box is in oscillator lengths, whatever those are.
    named = model.input_length * shrink if model.has_input_unit else 1.0
    return replace(
        model,
        gamma=new.gamma,
        kappa=kappa,
        couplings=couplings,
        potential=model.potential and converted(model.potential),
        potentials=model.potentials and tuple(map(converted, model.potentials)),
        lab=new,
        terms=rescaled_terms(model.terms, old, new),
        input_length=named,
        gravity=new.gravity,
    )
