"""Results and parameters as the values that JSON can hold."""

from typing import Any

import numpy as np

from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.physics.model import Model


def plain(value: Any) -> Any:
    """Nested tuples and NumPy values as the lists and numbers of JSON; None for NaN and inf."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def parameter_values(model: Model) -> dict[str, Any]:
    """The parameters, with a number for a word such as auto and None for a function of position."""
    values = model.parameters | ({"kappa": None} if model.couplings else {})
    for term in model.terms:
        for name, written in term.declared().items():
            if values.get(name) in written.words:
                values[name] = term.coefficients(model.lab)[name]
    return {name: numbers_only(value) for name, value in values.items()}


def numbers_only(value: Any) -> Any:
    """A value or a tuple of them, with None for each function of position."""
    if isinstance(value, tuple):
        return tuple(map(numbers_only, value))
    return None if isinstance(value, Profile) else value
