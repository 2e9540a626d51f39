"""The functions of position whose means over the atoms a user asks for."""

import re
from collections.abc import Mapping
from typing import Any

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.profile import Profile
from bec_dolfinx.physics.model import Model

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
_MOST_MEASURES = 100

Measures = dict[str, Profile]


def read_measures(model: Model, given: Any) -> Measures:
    """Measures from a mapping of names to functions, or from texts such as "tilt=x*z"."""
    if isinstance(given, Mapping):
        pairs: list[Any] = list(given.items())
    else:
        texts = given if isinstance(given, list | tuple) else [given]
        pairs = [tuple(part.strip() for part in str(text).split("=", 1)) for text in texts]
    if len(pairs) > _MOST_MEASURES:
        raise InputError(f"measure has {len(pairs)} entries: give at most {_MOST_MEASURES}")
    found: Measures = {}
    for name, *source in pairs:
        if not (source and isinstance(name, str) and _NAME.fullmatch(name)):
            raise InputError(
                f"the measure {name!r:.60} is not NAME=FORMULA: write one as imbalance=sign(x), "
                "with a name of up to 40 letters, digits and underscores"
            )
        if name.lower() in map(str.lower, found):
            raise InputError(f"two measures are named {name}: rename one")
        length = model._length_of(f"measure {name}", 1.0)
        found[name] = Profile(f"measure {name}", model.named.put_in(source[0]), length)
        if model.dim:
            found[name].check_dim(model.dim)
    return found
