"""The mesh of the two runs: fitted to the start, and then refined and grown as the gas moves."""

import logging
from dataclasses import replace
from typing import cast

import numpy as np

from bec_dolfinx.adaptivity.evolution.first_meshes import (
    first_meshes,
    first_spectral_pair,
    thinned,
    with_marks,
)
from bec_dolfinx.adaptivity.evolution.narrow_features import NarrowFeatures
from bec_dolfinx.adaptivity.evolution.plan import RunPlan
from bec_dolfinx.adaptivity.evolution.start import Parts, RunStart
from bec_dolfinx.adaptivity.refinement.workspace import Workspace
from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.field import Field
from bec_dolfinx.discretisation.frame import Frame
from bec_dolfinx.discretisation.grid.mesh_pair import GridPair
from bec_dolfinx.discretisation.mesh_pair import Indicators, MeshPair, Scales
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.spectral.mesh_pair import SpectralPair
from bec_dolfinx.discretisation.transfer import transferred
from bec_dolfinx.errors import InputError
from bec_dolfinx.parallel import raise_collectively, total
from bec_dolfinx.physics.loss import Loss
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.solvers.wave import Wave

logger = logging.getLogger(__name__)

# A step is taken again if an indicator misses its aim by this factor, and a new mesh aims this
# far under it, so that it lasts.
SLACK = 8.0
# A convolution's far cells are made anew once one axis has been stretched so much past another.
_MOST_DISTORTION = 1.5
# Default limits on unknowns by the number of axes: with factorisations, and without them.
_LIMITS = {1: (20_000, 20_000), 2: (200_000, 1_000_000), 3: (80_000, 3_000_000)}
_MOST_ROUNDS = 40
# A spectral grid is given up for elements if one that is so many times finer would miss a feature.
_MOST_REFINEMENT = 8
# The roughness is dear, so while it is under this part of the accuracy, it waits so many steps.
_SMOOTH, _SMOOTH_STEPS = 1e-2, 8
# The ripples on the coarse run's start, and the most periods that one has along an axis.
_RIPPLES, _MOST_TURNS = 24, 4

Motion = tuple[Array, Array]


def default_limit(axes: int, diagonalises: bool) -> int:
    """The default limit on the fine run's unknowns."""
    return _LIMITS[axes][diagonalises]


class Meshes:
    """The mesh pair as it lies now. Its methods are collective.

    Attributes:
        scale: The fine wave's own energy, when the indicators were last taken.
        obstacle: Why the mesh pair could not be improved, once it could not.
    """

    mesh_pair: MeshPair | SpectralPair
    scale: float

    def __init__(
        self, plan: RunPlan, settings: Settings, workspace: Workspace, accuracy: float
    ) -> None:
        self._plan, self._settings, self._workspace = plan, settings, workspace
        self._accuracy, self._waiting = accuracy, 0
        self.obstacle: str | None = None

    def first(
        self, start: RunStart, time: float, kick: Array | float
    ) -> tuple[Frame, list[Wave], float]:
        """The first frame, the waves on a mesh that resolves the start, and their indicator.

        Args:
            kick: A velocity that the frame takes over from the imprint.
        """
        model, loss = self._plan.physics(time)(0.0)
        frame, problem = (
            _first_frame(self._plan, start, time),
            self._plan.problem.with_values(model),
        )
        frame = replace(frame, velocity=frame.velocity + kick)
        imprint = None if time else self._plan.experiment.imprint

        def wave(parts: Parts, check: bool) -> Wave:
            system = self._workspace.system(self.mesh_pair, problem, check=check)
            phi = np.zeros((2 * len(model.present), len(system.volume)))
            for c, j in enumerate(model.present):
                for k, part in enumerate(parts[j]):
                    phi[2 * c + k] = system.interpolate(
                        transferred(part, start.symmetry, problem.symmetry)
                    )[0]
            bare = Wave.on(system, phi * system.free, loss)
            if start.given:
                bare = _normalised(bare, start.given.shares)
            points = problem.symmetry.lift(bare.nodes)
            phases = np.array([start.phase(j, points, problem.symmetry) for j in model.present])
            phases -= bare.masses[:, None] * frame.flow(bare.nodes)
            if imprint:
                phases += raise_collectively(system.comm, lambda: imprint(points))
            return bare.times_phase(phases)

        own: MeshPair | SpectralPair
        mesh_pairs: list[MeshPair | SpectralPair]
        if self._plan.spectral:
            own = first_spectral_pair(self._plan, start, self._accuracy)
            self._narrow = NarrowFeatures.of(
                self._plan, own.grid(check=True).box, self._workspace.comm
            )
            mesh_pairs, self._first = [own], own
        else:
            own = first_meshes(
                self._plan, start, self._settings, self._accuracy, self._workspace.comm
            )
            mesh_pairs = [own] if time or start.given else [thinned(own), own]
        for _ in range(_MOST_ROUNDS):
            self.mesh_pair = mesh_pairs.pop(0)
            indicators = self.indicators(fine := wave(start.fine, True), None, True)
            logger.debug("%d unknowns: indicator %.1e", self.mesh_pair.unknowns, indicators.total)
            if indicators.total <= self._accuracy / (
                SLACK if mesh_pairs or self._plan.spectral else 1
            ):
                break
            if not mesh_pairs and (better := self._improved(fine, indicators)):
                mesh_pairs = [better]
            if not mesh_pairs:
                break
        coarse = wave(start.coarse, False)
        if not time:
            coarse = _shaken(coarse, start.bounds, min(start.error, self._accuracy))
        return frame, [fine, coarse], indicators.total

    def indicators(
        self, wave: Wave, motion: Motion | None, thorough: bool, strayed: Array | None = None
    ) -> Indicators:
        """The indicators of a wave whose mesh has moved so since this mesh pair."""
        system, model = wave.system, wave.system.problem.model
        interaction = system.nonlinearity(wave.phi)[2]
        kinetic, least = system.kinetic(wave.energies), system.space.least_kinetic
        self.scale = kinetic + interaction
        convolved = system.problem.energy.nonlocal_energy(wave.energies) + interaction
        rough = (model.has_potential or model.varies) and (thorough or self._waiting <= 0)
        scales = Scales(self.scale, interaction, kinetic, least, convolved, rough, True, strayed)
        indicators = self._moved(motion).indicators(system.problem, system.fields(wave.phi), scales)
        if rough and self._plan.spectral:
            missed = self._narrow.roughness(wave) / self.scale
            indicators = replace(
                indicators, roughness=float(missed.max()), detail=(*indicators.detail, missed)
            )
        self._waiting -= 1
        if rough:
            self._waiting = _SMOOTH_STEPS * (indicators.roughness < _SMOOTH * self._accuracy)
        return indicators

    def finer(self, waves: list[Wave], indicators: Indicators) -> list[Wave] | None:
        """The waves on a better mesh, if there is one."""
        better = self._improved(waves[0], indicators)
        return None if better is None else self._transferred(waves, better)

    def trimmed(self, waves: list[Wave]) -> list[Wave] | None:
        """The waves on a spectral grid that is no finer or larger than they need, if it is one."""
        if not isinstance(pair := self.mesh_pair, SpectralPair) or self.obstacle:
            return None
        trimmed = pair.trimmed(self.indicators(waves[0], None, False), self._accuracy / SLACK)
        return self._transferred(waves, trimmed) if trimmed.unknowns < pair.unknowns else None

    def needed_cutoffs(self, wave: Wave) -> Array:
        """The wave numbers that a spectral grid needs for a wave."""
        indicators = self.indicators(wave, None, False)
        return cast(SpectralPair, self.mesh_pair).needed_cutoffs(indicators, self._accuracy / SLACK)

    def with_more_waves(self, waves: list[Wave], more: Array) -> list[Wave]:
        """The waves on a spectral grid whose highest wave numbers are higher by so much."""
        pair = cast(SpectralPair, self.mesh_pair)
        return self._transferred(waves, replace(pair, cutoffs=pair.cutoffs + more))

    def after_step(
        self, waves: list[Wave], motion: Motion, indicators: Indicators
    ) -> list[Wave] | None:
        """Follow a step that was taken, and give its waves on a new mesh if they need one."""
        self.move(motion)
        if indicators.total > self._accuracy and (finer := self.finer(waves, indicators)):
            return finer
        sides = waves[0].sides
        if waves[0].system.convolved and sides.max() > _MOST_DISTORTION * sides.min():
            return self._transferred(waves, self.mesh_pair)
        return None

    def move(self, motion: Motion) -> None:
        """Follow the frame."""
        self.mesh_pair = self._moved(motion)

    def _moved(self, motion: Motion | None) -> MeshPair | SpectralPair:
        mesh_pair = self.mesh_pair
        return (
            mesh_pair.moved(*motion)
            if motion and isinstance(mesh_pair, GridPair | SpectralPair)
            else mesh_pair
        )

    def _improved(self, wave: Wave, indicators: Indicators) -> MeshPair | SpectralPair | None:
        """A better mesh pair, or None with the reason as the obstacle."""
        if self.obstacle:
            return None
        better, space = (
            self.mesh_pair.improved(indicators, self._accuracy / SLACK),
            wave.system.space,
        )
        limit = self._settings.max_dofs or default_limit(
            len(space.symmetry.axes), space.diagonalises or self._plan.spectral
        )
        cause = " (the potential has a step, a kink or a very narrow feature)"
        cause *= indicators.roughness > indicators.resolution
        if (
            self._plan.spectral
            and self._narrow.roughness(wave, _MOST_REFINEMENT).max() > self._accuracy * self.scale
        ):
            self.obstacle = "the potential is too sharp for a spectral grid"
        elif isinstance(better, SpectralPair) and better.outgrows(self._first):
            self.obstacle = "the spectral grid keeps growing"
        elif better is None:
            self.obstacle = f"the mesh cannot usefully be refined further{cause}"
        elif better.unknowns > limit:
            self.obstacle = (
                f"the next mesh would have {better.unknowns} unknowns, over the limit of {limit}"
                f"{cause}; raise max_dofs or tol"
            )
        if better is None or self.obstacle:
            return None
        return better if isinstance(better, SpectralPair) else with_marks(better)

    def _transferred(self, waves: list[Wave], mesh_pair: MeshPair | SpectralPair) -> list[Wave]:
        def moved(problem: Problem, fields: tuple[Field, ...], loss: Loss, check: bool) -> Wave:
            system = self._workspace.system(mesh_pair, problem, check=check)
            return Wave.on(system, system.interpolate(*fields), loss)

        # The old systems are closed when the first new one is made.
        sources = [(w.system.problem, w.system.fields(w.phi), w.loss) for w in waves]
        self.mesh_pair, self._waiting = mesh_pair, 0
        logger.debug("the mesh now has %d unknowns", mesh_pair.unknowns)
        return [moved(*source, check) for source, check in zip(sources, (True, False), strict=True)]


def _normalised(wave: Wave, shares: tuple[float, ...] | None) -> Wave:
    """With the norm 1, and with each component's share of it if those are given."""
    norms = total(wave.system.comm, wave.atoms.sum(axis=1))
    present = list(wave.system.problem.model.present)
    wanted = np.array(shares)[present] if shares else norms / norms.sum()
    if not (norms[wanted != 0] > 0).all():
        raise InputError("the initial wave function is 0 wherever the gas may be: check it")
    factors = np.sqrt(wanted / np.where(norms > 0, norms, 1))
    return replace(wave, phi=wave.phi * factors.repeat(2)[:, None])


def _shaken(wave: Wave, bounds: Array, size: float) -> Wave:
    """With long ripples in its phase, which stand for an error that both starts may share."""
    rng, symmetry = np.random.default_rng(0), wave.system.space.symmetry
    box, phases = symmetry.reduced_box(bounds), np.zeros((len(wave.masses), wave.nodes.shape[1]))
    for row in [*phases] * _RIPPLES:
        ripple = size * rng.normal() / _RIPPLES**0.5
        for axis, x, (low, high) in zip(symmetry.axes, wave.nodes, box, strict=True):
            # Even at a mirror or an axis, and otherwise periodic.
            turns = rng.integers(_MOST_TURNS + 1) * (2 - axis.half_axis)
            shift = rng.uniform(0, 2 * np.pi) * (not axis.half_axis)
            ripple = ripple * np.cos(np.pi * turns * (x - low) / (high - low) + shift)
        row += ripple
    return wave.times_phase(phases)


def _first_frame(plan: RunPlan, start: RunStart, time: float) -> Frame:
    """As much of the start's own as the run allows."""
    axes, allowed = plan.problem.symmetry.axes, plan.motions_at(time)
    index = [start.symmetry.index_of(axis) for axis in axes]
    centre, velocity, rate = np.zeros((3, len(axes)))
    own, sliding = start.frame, list(plan.frame_motions[-1].sliding)
    centre[sliding] = (own.centre if own else start.field.box.mean(axis=1))[index][sliding]
    centre *= [not start.symmetry.axes[a].half_axis for a in index]
    if own:
        velocity[list(allowed.sliding)] = own.velocity[index][list(allowed.sliding)]
        for group in map(list, allowed.stretching):
            rate[group] = own.rate[index][group].mean()
    return Frame(centre, velocity, rate, np.zeros(len(plan.problem.model.present)))
