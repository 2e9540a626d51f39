"""PETSc's SNES on the constrained system for (phi, mu)."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from petsc4py import PETSc

from bec_dolfinx.arrays import Array, Operator
from bec_dolfinx.discretisation.linear import can_pivot, configure_factorisation
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.discretisation.zero_modes import zero_modes
from bec_dolfinx.errors import InputError
from bec_dolfinx.parallel import destroy, inner
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.solvers.bordered import BorderedOperator, BorderedPreconditioner, join, split
from bec_dolfinx.solvers.factorised_hessian import best_preconditioner
from bec_dolfinx.solvers.iterate import Iterate, SolverFailure, energy_scale, normalised
from bec_dolfinx.solvers.petsc_options import PetscOptions

logger = logging.getLogger(__name__)

_REASON = PETSc.SNES.ConvergedReason
_MOST_STEPS = {"newton": 25, "quasi-newton": 100}
_MOST_KRYLOV_STEPS = 2000
_NEED_A_MATRIX = ("pc_type", "snes_test_jacobian", "snes_fd", "snes_fd_color")
# A step of this length, for a field of norm 1, has left the state that it started near.
_WILD_STEP = 1.0
# The next step is predicted from the last one and the fall in the residual; this is the margin.
_MARGIN = 10.0
# A step this short that has stopped shrinking is rounding error, and so is such a correction.
_NOISE, _ROUNDED_CORRECTION = 1e-8, 1e-12
# The bounds on the relative residual that is asked of each Krylov solve.
_FORCING = (1e-7, 2e-2)
# The stiffness of the spring that holds mu, in inverse units of the energy scale.
_SPRING = 1e10
# In the same units, what holds a multiplier that the state leaves undetermined.
_SLACK = 1e-8
# The `damping` that keeps Newton's method from sliding along a flat valley.
DAMPING = 1e-3
# Relative to the kinetic energy, the stiffness that keeps a known zero mode from being singular.
_REGULARISATION = 1e-6
# How far the field is taken to be from the true one, where nothing holds it in place.
SLIDE = 0.02
# A damped run that is still pushed after so many steps, by a residual under this, is left there.
_LATE, _SLIDING = 8, 1e-4
# The error that is then reported, in units of that residual: the valley may be long.
_SLIDE_ERROR = 30.0
# A complex field has flat, curved valleys. A shift of the Hessian by the residual over this length
# keeps each step shorter than it (Levenberg and Marquardt).
_VALLEY_STEP = 0.15
# Relative to mu, the least curvature that such a valley is taken to have.
_SOFTEST = 1e-5
# The steps after which a valley may count as flat. With a residual that is still over the other
# number when it is late, the valley is so long that a descent is far cheaper.
_VALLEY_LATE, _LONG_VALLEY = 16, 1e-6
# Steps along a curved valley make a residual of their own. The last one before that verdict is
# shifted so many times as much, which leaves only the valley's own slope.
_PAUSE = 300.0


@dataclass(frozen=True)
class Method:
    """How the nonlinear system is solved: "newton" or "quasi-newton", and PETSc's options.

    Attributes:
        patience: The part of the usual number of steps after which it is given up.
        contracts: Give up at a step that is longer than the last. Past a fold one soon comes.
    """

    name: str = "newton"
    petsc_options: PetscOptions = field(default_factory=PetscOptions)
    patience: float = 1.0
    contracts: bool = False


def newton(
    system: System,
    start: Iterate,
    accuracy: float,
    method: Method,
    *,
    hold_mu: bool = False,
    damping: float = 0.0,
    flat: float = 0.0,
) -> Iterate:
    """The stationary point of the Lagrangian near `start`. Collective.

    Args:
        accuracy: The relative error at which to stop.
        hold_mu: Keep the mean mu and free the norm, which comes back as a change in the atom
            factor. A branch can be followed around its fold in this way.
        damping: Relative to the kinetic energy, a stiffness that holds back moves which cost no
            energy, such as a soliton's along a ring. Such moves then do not count as error.
        flat: A complex field may be left anywhere in a valley that changes mu by less than this
            part. Two rings of vortices whose numbers share no factor turn so freely.

    Raises:
        SolverFailure: If SNES does not converge.
    """
    system = system.at_atom_factor(start.atom_factor)
    with method.petsc_options.applied() as options:
        run = _Solve(system, start, accuracy, hold_mu, damping, flat)
        run.solve(method, options)
    phi, mu = split(system, run.previous)
    free = hold_mu or system.frees_norm
    atom_factor = start.atom_factor * (inner(system.comm, phi, system.mass(phi)) if free else 1.0)
    return Iterate(normalised(system, phi), mu, atom_factor, run.error, run.drift)


def _is_quasi(method: Method, options: PETSc.Options) -> bool:
    return method.name == "quasi-newton" or options.getString("snes_type", "") == "qn"


@contextmanager
def _defaults(method: Method, options: PETSc.Options) -> Iterator[None]:
    """Put our choices into the database, where the user has made none."""
    # Full steps: the descent before has done a line search's job, and does it on the energy.
    defaults = {"snes_linesearch_type": "basic"}
    if _is_quasi(method, options):
        defaults |= {"snes_qn_type": "lbfgs", "snes_qn_scale_type": "jacobian"}
        defaults |= {"snes_qn_restart_type": "periodic"}
    # PETSc's own choices would stop at the zero on the diagonal.
    if (kind := options.getString("pc_type", "")) == "fieldsplit":
        defaults |= {"pc_fieldsplit_type": "schur", "fieldsplit_mu_pc_type": "none"}
    elif kind in ("lu", "cholesky") and can_pivot():
        defaults["pc_factor_mat_solver_type"] = "mumps"
    missing = [key for key in defaults if not options.hasName(key)]
    try:
        for key in missing:
            options[key] = defaults[key]
        yield
    finally:
        for key in missing:
            del options[key]


class _Solve:
    """The callbacks of one SNES solve."""

    def __init__(
        self,
        system: System,
        start: Iterate,
        accuracy: float,
        hold_mu: bool,
        damping: float,
        flat: float,
    ) -> None:
        self.system, self.start, self.accuracy, self.flat = system, start, accuracy, flat
        energies = system.energies(start.phi)
        self.scale = energy_scale(system, energies, start.mu)
        self.zero_modes, self.damped = zero_modes(system, start.phi), damping > 0
        kinetic = system.kinetic(energies)
        turns = properties_of(system.problem.model).turns_freely
        self.shift = max(damping, _REGULARISATION * bool(self.zero_modes or turns)) * kinetic
        self.valleys = (system.problem.complex or turns) and not (hold_mu or damping)
        self.pushes = [system.mass(mode) for mode in self.zero_modes]
        self.springs = [np.sqrt(kinetic) * push for push in self.pushes]
        # One spring holds the mean of the mus, so that all norms change by one factor.
        self.corner = -_SPRING / self.scale if hold_mu else 0.0
        # Only the Jacobian has these, so the constraints are met exactly (Wright, 1998).
        further = np.arange(len(system.values)) >= len(system.norms)
        self.corners: Array = self.corner * np.outer(system.values, system.values)
        self.corners -= np.diag(_SLACK / self.scale * further)
        self.previous = np.append(start.phi, start.multipliers if system.holds_mu else [])
        self.error = self.drift = self.step = self.misfit = self.least_misfit = np.inf
        self.sets_forcing = self.converged = False
        self.pause = 1.0
        self.inverse: Operator | None = None

    def solve(self, method: Method, options: PETSc.Options) -> None:
        system, start, name = self.system, self.start, method.name
        needs_matrix = [key for key in _NEED_A_MATRIX if options.hasName(key)]
        assembled = system.direct or bool(needs_matrix)
        if needs_matrix and (term := properties_of(system.problem.model).nonlocal_term):
            raise InputError(
                f"{needs_matrix[0]} needs a matrix, and {term.noun} have no sparse one: "
                "leave it out"
            )
        # Any other step than our own Newton step may be short without the error being small.
        chosen = method.petsc_options.in_force()
        if chosen or name != "newton" or not assembled:
            self.inverse = best_preconditioner(system, start.phi, start.multipliers)
        self.trusts_steps = not chosen and name == "newton"
        self.contracts = method.contracts and self.trusts_steps and not self.valleys
        self.shell = None if assembled else BorderedOperator(system, self.corners, self.springs)
        if self.shell is None:
            self.matrix = self._assemble(start.phi, start.multipliers)
            self.fresh = not self.valleys
        else:
            sizes = (len(self.previous), PETSc.DECIDE)
            self.matrix = PETSc.Mat().createPython((sizes, sizes), self.shell, system.comm)
            self.matrix.setUp()
        unknowns, residual = self.matrix.createVecs()
        unknowns.array[:] = self.previous
        snes = PETSc.SNES().create(self.matrix.comm)
        try:
            snes.setFunction(self._residual, residual)
            snes.setJacobian(self._jacobian, self.matrix)
            with _defaults(method, options):
                self._configure(snes, method, options)
                snes.solve(None, unknowns)
            reason, steps = snes.getConvergedReason(), snes.getIterationNumber()
            work = snes.getLinearSolveIterations()
            if reason > 0 and not self.converged:
                # Some types of SNES, such as ksponly, stop without asking the test.
                self._residual(snes, unknowns, residual)
                self._test(snes, max(steps, 1), (0.0, 0.0, 0.0))
        finally:
            destroy(system.comm, snes, unknowns, residual, *([self.matrix] if self.shell else []))
        logger.debug("SNES: %d unknowns, %d steps, %d Krylov steps", system.size, steps, work)
        if not self.converged:
            names = {value: key for key, value in vars(_REASON).items() if key.isupper()}
            raise SolverFailure(
                f"SNES stopped after {steps} steps with {names.get(reason)}, at a relative "
                f"residual of {self.latest_misfit:.0e}"
            )

    def _configure(self, snes: PETSc.SNES, method: Method, options: PETSc.Options) -> None:
        krylov = snes.getKSP()
        krylov.setOperators(self.matrix)
        if self.shell is not None:
            krylov.setType("minres")
            krylov.getPC().setType("python")
            assert self.inverse is not None
            own = self.system.border(self.start.phi, self.start.multipliers)[1]
            self.blocks = BorderedPreconditioner(self.corners + own)
            self.blocks.update(self.system, self.inverse, self.start.phi)
            krylov.getPC().setPythonContext(self.blocks)
        elif not options.hasName("pc_type"):
            krylov.setType("preonly")
            configure_factorisation(krylov.getPC())
        krylov.setTolerances(rtol=_FORCING[0], atol=0.0, max_it=_MOST_KRYLOV_STEPS)
        quasi = _is_quasi(method, options)
        snes.setType("qn" if quasi else "newtonls")
        snes.setTolerances(
            max_it=round(method.patience * _MOST_STEPS["quasi-newton" if quasi else "newton"])
        )
        snes.setFromOptions()
        if krylov.getPC().getType() == "fieldsplit":
            self._name_fields(krylov.getPC())
        self.sets_forcing = not quasi and not options.hasName("ksp_rtol")
        snes.setConvergenceTest(self._test)
        if self.zero_modes:
            snes.setLineSearchPreCheck(self._without_zero_modes)

    def _name_fields(self, preconditioner: PETSc.PC) -> None:
        """For options such as fieldsplit_phi_pc_type and fieldsplit_mu_ksp_type."""
        rows = np.arange(*self.matrix.getOwnershipRange(), dtype=PETSc.IntType)
        for name, own in zip(("phi", "mu"), np.split(rows, [self.start.phi.size]), strict=True):
            indices = PETSc.IS().createGeneral(own, self.matrix.comm)
            preconditioner.setFieldSplitIS((name, indices))
            indices.destroy()

    def _assemble(self, phi: Array, mu: Array) -> PETSc.Mat:
        matrix = self.system.jacobian(phi, self.system.lowered(mu, self.shift))
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        first, end = matrix.getOwnershipRange()
        if rows := list(range(first + phi.size, end)):
            matrix.setValues(rows, rows, self.corners)
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return matrix

    def _residual(self, _: PETSc.SNES, unknowns: PETSc.Vec, result: PETSc.Vec) -> None:
        phi, mu = split(self.system, unknowns.array_r)
        # A held node's equation is that it is zero, as the matrix's unit diagonal there says.
        phi, held = phi * self.system.free, phi * (1 - self.system.free)
        with np.errstate(all="ignore"):
            by_phi, by_mu = self.system.residual(phi, mu)
            for mode, push in zip(self.zero_modes, self.pushes, strict=True):
                # Only an uneven mesh pushes along one, and no step is taken that way.
                by_phi -= inner(self.system.comm, mode, by_phi) * push
            shares = self.system.values
            by_mu += self.corner * (shares @ (mu - self.start.multipliers)) * shares
            strong = self.system.distance(by_phi / self.system.volume)
        unmet = 0.0 if self.corner else float(self.system.relative(by_mu).sum())
        self.latest_misfit = strong / self.scale + unmet
        self.latest = None if self.trusts_steps else (phi, by_phi, unmet)
        join(self.system, by_phi + held, by_mu, result.array_w)

    def _without_zero_modes(self, _: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Keep the field's place, angle and phase, which only an uneven mesh would change."""
        for mode, push in zip(self.zero_modes, self.pushes, strict=True):
            along = inner(self.system.comm, push, step.array_r[: mode.size])
            step.array[: mode.size] -= along * mode.ravel()
        return True

    def _jacobian(self, snes: PETSc.SNES, unknowns: PETSc.Vec, *_: PETSc.Mat) -> None:
        phi, mu = split(self.system, unknowns.array_r)
        if self.valleys:
            self.inverse = self.inverse and best_preconditioner(self.system, phi, mu)
            if self.shell and self.inverse:
                self.blocks.update(self.system, self.inverse, phi)
            self.pause = _PAUSE if (snes.getIterationNumber() + 1) % _VALLEY_LATE == 0 else 1.0
            mu = self.system.lowered(
                mu, self.pause * self.latest_misfit * self.scale / _VALLEY_STEP
            )
        if self.shell is not None:
            self.shell.update(phi, self.system.lowered(mu, self.shift))
        elif not self.fresh:
            self._assemble(phi, mu)
        self.fresh = False

    def _correction(self) -> float:
        """About the relative change that the latest residual still calls for."""
        assert self.inverse is not None and self.latest is not None
        phi, by_phi, unmet = self.latest
        along = self.system.relative(self.system.overlaps(phi, by_phi)).max() / self.scale
        return float(self.system.distance(self.inverse(by_phi)) + along + unmet)

    def _test(self, snes: PETSc.SNES, steps: int, _: tuple[float, float, float]) -> int:
        """Stop on the error that is left, since a residual's size means nothing by itself."""
        misfit, expected = self.latest_misfit, max(self.start.drift, self.accuracy)
        if not np.isfinite(misfit):
            return int(_REASON.DIVERGED_LINE_SEARCH)
        if steps > 0:
            current = np.array(snes.getSolution().array_r)
            moved, mu_moved = split(self.system, current - self.previous)
            self.previous, length = current, self.system.distance(moved)
            if not length < _WILD_STEP:
                return int(_REASON.DIVERGED_DTOL)
            before = self.step
            self._judge_step(length, float(np.abs(mu_moved).max()))
            if self.contracts and self.step > max(before, _NOISE) and not self.converged:
                return int(_REASON.DIVERGED_DTOL)
            if not self.converged and self._slides(steps):
                self.error, self.drift, self.converged = _SLIDE_ERROR * misfit, SLIDE, True
            if self.converged:
                return int(_REASON.CONVERGED_SNORM_RELATIVE)
            expected = self.error / _MARGIN
        self.least_misfit = min(self.least_misfit, misfit)
        far_to_go = self.valleys and steps >= _LATE and self.least_misfit > _LONG_VALLEY
        if steps >= snes.getTolerances()[3] or far_to_go:
            return int(_REASON.DIVERGED_MAX_IT)
        if self.sets_forcing:
            # As much as a Newton step can gain, and no more than is still needed.
            needed = self.accuracy / (3 * _MARGIN * expected)
            snes.getKSP().setTolerances(rtol=float(np.clip(max(expected, needed), *_FORCING)))
        self.misfit = misfit
        return int(_REASON.CONVERGED_ITERATING)

    def _judge_step(self, length: float, mu_change: float) -> None:
        """Set the error that is left after a step of this size, and whether it is small enough."""
        misfit = self.latest_misfit
        step = max(min(length, self.misfit) if self.damped else length, mu_change / self.scale)
        fall = min(1.0, _MARGIN * misfit / self.misfit) if self.misfit > 0 else 0.0
        # A shifted step leaves the soft modes behind, however far the residual falls.
        behind = min(max(self.pause * step, misfit**2), misfit / _SOFTEST)
        self.error = behind if self.valleys else step * fall
        correction = 0.0 if self.trusts_steps else self._correction()
        self.error = max(self.error, _MARGIN * correction)
        self.drift = max(self.error, length if self.damped else 0.0)
        rounded = _NOISE > step > self.step / 2 and correction < _ROUNDED_CORRECTION
        self.converged, self.step = self.error <= self.accuracy or rounded, step

    def _slides(self, steps: int) -> bool:
        """Whether all that is left is a steady push along a valley, too weak to follow."""
        misfit = self.latest_misfit
        if self.valleys and _SLIDE_ERROR * misfit < self.flat:
            return steps >= _VALLEY_LATE or self.start.drift == SLIDE
        steady = self.misfit / 1.5 < misfit < _SLIDING
        return self.damped and self.trusts_steps and steps >= _LATE and steady
