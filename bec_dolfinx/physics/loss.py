"""Three-body loss, which takes component j's density at the rate n_j sum_kl L_jkl n_k n_l."""

from functools import lru_cache
from itertools import product

import numpy as np

from bec_dolfinx.arrays import Array
from bec_dolfinx.physics.model import Model

# One coefficient for any three atoms, or for each component one for three of its own. In
# laboratory units each is the value that it would have at the first component's frozen widths.
Loss = float | tuple[float, ...]


def loss_rates(model: Model, loss: Loss, densities: Array) -> Array:
    """The loss rate of each component with atoms, from their densities at some points."""
    frozen = tuple(each.frozen_gamma for each in model._laboratories)
    if not isinstance(loss, tuple) and len(set(frozen)) <= 1:
        return np.broadcast_to(loss * densities.sum(axis=0) ** 2, densities.shape)
    coefficients = _coefficients(loss, frozen or ((),) * model.components, model.present)
    return np.asarray(np.einsum("jkl,k...,l...->j...", coefficients, densities, densities))


@lru_cache(maxsize=4)
def _coefficients(
    loss: Loss, frozen: tuple[tuple[float, ...], ...], present: tuple[int, ...]
) -> Array:
    def overlap(*three: int) -> float:
        """Of three Gaussian densities along the frozen axes, up to a factor."""
        gammas = np.array([frozen[j] for j in three])
        return float(np.sqrt(gammas.prod(axis=0) / gammas.sum(axis=0)).prod())

    values = [
        (loss[three[0]] * (len(set(three)) == 1) if isinstance(loss, tuple) else loss)
        * overlap(*three)
        for three in product(present, repeat=3)
    ]
    return np.reshape(values, (len(present),) * 3) / overlap(0, 0, 0)
