"""Find the top of a way out more precisely than a grid can."""

import numpy as np

from bec_dolfinx.arrays import Array, PointFunction
from bec_dolfinx.discretisation.grid.cells import lattice
from bec_dolfinx.planning.potential.minima import FAR
from bec_dolfinx.planning.potential.paths import segments

# The spheres around a well on which a valley is sought, and the samples from one to the next.
_SPHERES, _PIECES = 64, 12
# In the well's sizes, the step of a difference; relative to its depth, a slope that counts as 0.
_STEP, _LEVEL = 1e-4, 1e-6


def valleys(potential: PointFunction, centres: Array, tips: Array, spans: Array) -> Array:
    """Paths (dim, k, n) that leave the centres toward the tips and keep to the valley floor.

    A grid loses a beam that runs far along a diagonal.
    """
    dim, count = centres.shape
    stencil = lattice([np.array([0.0, -1.0, 1.0])] * dim)[:, None]

    def on_sphere(points: Array, radii: Array) -> Array:
        offsets = points - centres[..., None]
        lengths = np.maximum(np.linalg.norm(offsets, axis=0), 1e-300)
        return np.asarray(centres[..., None] + radii[:, None] * offsets / lengths)

    radii = np.geomspace(spans.min(axis=0), FAR * spans.max(axis=0), _SPHERES)
    path = [centres, on_sphere(tips[..., None], radii[0])[..., 0]]
    for radius in radii[1:]:
        point = path[-1] + radii[1] / radii[0] * (path[-1] - path[-2])
        for part in 0.5 ** np.arange(1, 10):
            trials = on_sphere(point[..., None] + part * radii[0, :, None] * stencil, radius)
            best = potential(trials.reshape(dim, -1)).reshape(count, -1).argmin(axis=1)
            point = trials[:, np.arange(count), best]
        path.append(point)
    corners = np.stack(path, axis=2)
    points = segments(corners[..., :-1], corners[..., 1:], _PIECES)
    return points[..., :-1].reshape(dim, count, -1)


def saddle_near(potential: PointFunction, point: Array, sizes: Array, depth: float) -> Array | None:
    """Newton's method with differences; None if it finds none."""
    dim = len(point)
    shifts = _STEP * sizes[:, None] * np.hstack([np.eye(dim), -np.eye(dim), np.zeros((dim, 1))])
    for _ in range(40):
        points = point[:, None, None] + shifts[:, :, None] + shifts[:, None, : 2 * dim]
        values = potential(points.reshape(dim, -1)).reshape(points.shape[1:])
        if not np.isfinite(values).all():
            return None
        slopes = (values[:, :dim] - values[:, dim:]) / (2 * _STEP)
        hessian = (slopes[:dim] - slopes[dim:-1]) / (2 * _STEP)
        curvatures, directions = np.linalg.eigh(hessian)
        if (slope := np.linalg.norm(slopes[-1])) < _LEVEL * depth:
            falling = np.count_nonzero(curvatures < -_STEP * np.abs(curvatures).max())
            return point if falling <= 1 else None
        # Levenberg's damping keeps the step short along a flat direction, as around a ring.
        inverse = curvatures / (curvatures**2 + slope**2)
        point = point - sizes * (directions @ (inverse * (slopes[-1] @ directions)))
    return None
