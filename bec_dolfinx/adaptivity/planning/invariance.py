"""The axes along which nothing in a model varies."""

import numpy as np

from bec_dolfinx.adaptivity.planning.features import feature_points
from bec_dolfinx.adaptivity.planning.potential_scan import nested_boxes
from bec_dolfinx.adaptivity.planning.sampling import harmless
from bec_dolfinx.arrays import Array
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.one_component import widest_gases

# Samples on each scale, and the relative difference that is rounding.
_SAMPLES, _EQUAL = 300, 1e-13


def flat_axes(model: Model) -> tuple[int, ...]:
    """The Cartesian axes that neither the potential nor any coefficient depends on."""
    dim = model.dim
    assert dim is not None
    if model.couplings:
        parts = [flat_axes(gas) for gas in widest_gases(model)]
        return tuple(a for a in range(dim) if all(a in flat for flat in parts))
    gamma = model.gamma or (0.0,) * dim
    flat = [a for a in range(dim) if not gamma[a] and not (a == 2 and model.gravity)]
    if not flat or not model.profiles:
        return tuple(flat)
    rng, boxes = np.random.default_rng(0), nested_boxes(dim)

    def same(points: Array, axis: int) -> bool:
        moved = points.copy()
        moved[axis] = rng.permutation(points[axis]) + np.e
        values = (harmless(profile.unchecked) for profile in model.profiles)
        return all(np.allclose(f(points), f(moved), rtol=_EQUAL, atol=0) for f in values)

    scattered = np.hstack([box.max() * rng.uniform(-1, 1, (dim, _SAMPLES)) for box in boxes])
    if flat := [axis for axis in flat if same(scattered, axis)]:
        # A narrow feature may lie between those points.
        features = [feature for profile in model.profiles for feature in profile.features(dim)]
        sharp = np.hstack(
            [scattered[:, :1], *(x for box in boxes[-1::-6] for x in feature_points(features, box))]
        )
        flat = [axis for axis in flat if same(sharp, axis)]
    return tuple(flat)
