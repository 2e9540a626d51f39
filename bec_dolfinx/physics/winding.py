"""The winding of a vortex on the axis: one number, or in a mixture one for each component."""

import numpy as np

from bec_dolfinx.arrays import Array

# A gas without a vortex has the number 0, however many components it has.
Winding = int | tuple[int, ...]


def windings_of(winding: Winding, components: int = 1) -> Array:
    """One for each component."""
    return np.asarray(winding + np.zeros(components, int))


def leading(winding: Winding) -> int:
    """The one that is largest in size."""
    return int(max(np.atleast_1d(winding), key=abs))


def winding_text(winding: Winding) -> str:
    """As it is given to the command."""
    return " ".join(map(str, np.atleast_1d(winding)))
