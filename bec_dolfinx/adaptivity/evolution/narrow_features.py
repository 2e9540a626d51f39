"""Steps, kinks and narrow peaks of a model, which may lie unseen between evenly spaced nodes."""

from dataclasses import dataclass
from typing import Self, cast

from mpi4py import MPI

import numpy as np

from bec_dolfinx.adaptivity.evolution.plan import RunPlan
from bec_dolfinx.arrays import Array, within
from bec_dolfinx.discretisation.spectral.basis import lagrange_weights
from bec_dolfinx.discretisation.spectral.field import SpectralField
from bec_dolfinx.parallel import on_root, raise_collectively
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.potential.features import sharp_points
from bec_dolfinx.planning.potential.sampling import spread_out
from bec_dolfinx.solvers.wave import Wave

# The times at which features are sought, and how far beyond the first box.
_TIMES, _REACH = 3, 1.0
# The samples on both sides from which a value is interpolated, to see whether that misses it.
_STENCIL = 12


@dataclass(frozen=True, eq=False)
class NarrowFeatures:
    """The points at which the model may be sharp, for each of some times. Collective."""

    found: list[tuple[Model, Array]]

    @classmethod
    def of(cls, plan: RunPlan, box: Array, comm: MPI.Comm) -> Self:
        """The features in and around a box."""
        symmetry = plan.problem.symmetry
        if plan.is_featureless:
            return cls([])
        open_ends = [[-(not a.half_axis), 1] * np.array(not a.periodic) for a in symmetry.axes]
        box = box + _REACH * np.diff(box) * open_ends
        models = [plan.samples[k] for k in spread_out(np.arange(len(plan.samples)), _TIMES)]
        points = on_root(comm, lambda: [sharp_points(model, symmetry, box) for model in models])
        return cls([pair for pair in zip(models, points, strict=True) if pair[1].size])

    def roughness(self, wave: Wave, finer: float = 1.0) -> Array:
        """For each axis, about the energy that a wave's grid misses, or one so many times finer.

        A feature may have been switched on since it was found, or have moved, so each counts both
        as it is now and as it was then.
        """
        if not self.found:
            return np.zeros(len(wave.nodes))
        problem, fields = (
            wave.system.problem,
            cast(list[SpectralField], wave.system.fields(wave.phi)),
        )
        grid, sizes = fields[0].grid, np.abs([field.whole for field in fields])
        spacings = grid.lengths / grid.shape
        weights = lagrange_weights(np.array([_STENCIL / 2 - 0.5]), _STENCIL)[0]
        # Quadrature is exact up to twice the grid's highest wave number.
        steps = np.append(np.arange(_STENCIL) - (_STENCIL - 1) / 2, 0) / (2 * finer)
        widths = spacings * [
            (sizes**2).sum(axis=0).max(axis=tuple(set(range(len(spacings))) - {a})).sum()
            for a in range(len(spacings))
        ]

        def missed(model: Model, points: Array) -> list[float]:
            points = points[:, within(grid.box, points)]
            nearest = np.minimum(
                ((points - grid.box[:, :1]) / spacings[:, None]).astype(int),
                np.array(grid.shape)[:, None] - 1,
            )
            phi, worst = sizes[(slice(None), *nearest)].repeat(len(steps), axis=1), []
            for a, spacing in enumerate(spacings):
                trials = (
                    points[:, :, None] + spacing * np.eye(len(points))[a][:, None, None] * steps
                )
                values = problem.with_values(model).energy_density(
                    trials.reshape(len(points), -1), phi
                )
                errors = np.abs(values.reshape(-1, len(steps)) @ np.append(weights, -1))
                worst.append(errors.max(initial=0) * spacing / finer / widths[a])
            return worst

        every = np.hstack([points for _, points in self.found])
        pairs = [(problem.model, every), *self.found]
        return raise_collectively(
            wave.system.comm, lambda: np.array([missed(*p) for p in pairs]).max(0)
        )
