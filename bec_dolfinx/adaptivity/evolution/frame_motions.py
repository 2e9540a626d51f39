"""How a run's frame may move. Any frame is exact, but only some keep each term in its form."""

import numpy as np

from bec_dolfinx.adaptivity.evolution.symmetry import SCALES
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.frame import FrameMotions
from bec_dolfinx.discretisation.problem import Problem, gradient_term
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import may_tie_phases, properties_of
from bec_dolfinx.planning.potential.features import feature_points
from bec_dolfinx.planning.potential.sampling import nan_to_inf

# Relative to the values, a third difference that rounding can make.
_NOISE = 1e-11


def frame_motions_for(
    problem: Problem, models: list[list[Model]], bounds: Array, walls: bool, assembled: bool
) -> list[FrameMotions]:
    """How the frame may move between each two stops, given some models from each such interval.

    A motion that is allowed in one interval is allowed in all later ones.
    """
    axes, found = problem.symmetry.axes, []
    smooth = {a for a, axis in enumerate(axes) if not (walls or axis.periodic)}
    for some in reversed(models):
        smooth = {
            a for a in smooth if all(_is_quadratic(m, axes[a].cartesian, bounds) for m in some)
        }
        found.append(_allowed_motions(problem, smooth, assembled))
    return found[::-1]


def _is_quadratic(model: Model, axes: tuple[int, ...], bounds: Array) -> bool:
    """Whether no function of position has a feature along some axes, that cells should stay on."""
    rng = np.random.default_rng(0)
    for profile in model.profiles:
        for scale in (*SCALES, None) if profile.source != "0" else ():
            points = (scale or 1) * rng.uniform(bounds[:, 0], bounds[:, 1], (200, len(bounds))).T
            if not scale:  # random points may miss a narrow peak
                points = np.hstack([points, *feature_points(profile.features(len(bounds)), bounds)])
            step = np.where(np.isin(range(len(bounds)), axes), np.diff(bounds)[:, 0] / 5, 0)[
                :, None
            ]
            with np.errstate(invalid="ignore"):
                values = np.array(
                    [nan_to_inf(profile.unchecked)(points + k * step) for k in range(4)]
                )
                if not (np.abs(np.diff(values, 3, axis=0)) <= _NOISE * np.abs(values).max()).all():
                    return False
    return True


def _allowed_motions(problem: Problem, smooth: set[int], assembled: bool) -> FrameMotions:
    """The motions along these axes under which every term keeps its form."""
    model, axes = problem.model, problem.symmetry.axes
    properties = properties_of(model)
    if gradient_term(model) or properties.current_axes or problem.damping:
        return FrameMotions()
    if may_tie_phases(model) and len(set(model.all_masses)) > 1:
        return FrameMotions()
    sliding = {a for a in smooth if not axes[a].half_axis}
    groups: list[tuple[int, ...]] = [(a,) for a in range(len(axes))]
    if properties.rotating_frame and not axes[0].half_axis:
        sliding, groups = sliding - {0, 1}, [(0, 1), *groups[2:]]
    if properties.convolutions and assembled:  # whose Poisson problem is factorised for one shape
        groups = [tuple(range(len(axes)))]
    return FrameMotions(tuple(sorted(sliding)), tuple(g for g in groups if smooth.issuperset(g)))
