"""The effective coupling of a pancake or a cigar (Bao and Tang, section 2.2)."""

import math
import textwrap
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bec_dolfinx.adaptivity.refinement.following import solve_to_tolerance, task_for
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution, Purpose
from bec_dolfinx.adaptivity.refinement.tasks import start_from
from bec_dolfinx.adaptivity.refinement.workspace import working
from bec_dolfinx.adaptivity.stationary import stationary
from bec_dolfinx.digits import with_error
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.drivers.marginal import Marginal, power_law
from bec_dolfinx.drivers.restate import restated
from bec_dolfinx.drivers.solve import finished, settings_for, solve
from bec_dolfinx.errors import ConvergenceError, InputError, NoStateError
from bec_dolfinx.inputs import checks
from bec_dolfinx.notebook import Displayed
from bec_dolfinx.parallel import largest
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.results.json_values import plain
from bec_dolfinx.results.state import State

# A reduction is called fair if the sizes agree to this, and mu is under one tight quantum.
_FAIR_MISMATCH = 0.05


@dataclass(frozen=True, eq=False)
class Reduction(Displayed):
    """A 3d condensate as a 1d or 2d one.

    Attributes:
        kappa_reduced: kappa times the integral of the squared marginal density of the tight axes.
        error: Its estimated error; None on a fixed mesh.
        kappa_gaussian: The usual estimate, with the tight axes in their oscillator ground state.
        axes: The axes that remain.
        state: The 3d ground state.
        reduced: The reduced model's ground state; None if it has none.
        size_mismatch: The largest relative difference of its rms sizes from the 3d ones.
        tightness: mu above the tight axes' zero-point energy, in their smallest quantum.
        fair: Whether the sizes agree within 5%, and the tightness is under 1 in size.
        seconds: The time of the computation.
        further: By name, the reduced value and its error for the parameter of each further term
            that is a power of the density. The value is also the attribute `<name>_reduced`.
    """

    kappa_reduced: float
    error: float | None
    kappa_gaussian: float
    axes: tuple[str, ...]
    state: State
    reduced: State | None
    size_mismatch: float | None
    tightness: float
    fair: bool
    seconds: float
    further: dict[str, tuple[float, float | None]] = field(default_factory=dict)

    def __getattr__(self, name: str) -> float:
        if name.endswith("_reduced") and (key := name.removesuffix("_reduced")) in self.further:
            return self.further[key][0]
        raise AttributeError(f"this Reduction has no attribute {name!r}")

    @property
    def _reduced(self) -> dict[str, tuple[float, float | None]]:
        pairs = {"kappa": (self.kappa_reduced, self.error)} | self.further
        return {f"{name}_reduced": pair for name, pair in pairs.items()}

    def to_dict(self) -> dict[str, Any]:
        """The numbers, as the command's --json gives them."""
        names = "kappa_gaussian axes size_mismatch tightness fair seconds"
        errors = {name: error for name, (_, error) in self._reduced.items()}
        return plain(
            {name: getattr(self, name) for name in (*self._reduced, *names.split())}
            | {"error": None if self.error is None else errors}
            | {"state": self.state.to_dict(), "reduced": self.reduced and self.reduced.to_dict()}
        )

    def _drawn(self) -> Any:
        return self.state._drawn()

    def __str__(self) -> str:
        lines = [
            *(f"{name} = {with_error(*pair)}" for name, pair in self._reduced.items()),
            f"kappa_gaussian = {self.kappa_gaussian:.10g}",
            *(
                f"The term {term.name} is averaged over the tight axes too, and has no one factor."
                for term in self.state.model.terms
                if not any(f"{name}_reduced" in self._reduced for name in term.parameters)
            ),
            f"The reduction to {', '.join(self.axes)} is {'fair' if self.fair else 'not fair'}.",
            *(textwrap.fill(reason, 80) for reason in self._reasons()),
        ]
        return "\n".join(lines)

    def _reasons(self) -> list[str]:
        """How each condition came out, and what to do if one failed."""
        tight = " and ".join(axis for axis in "xyz" if axis not in self.axes)
        attractive = self.kappa_reduced < 0
        if self.size_mismatch is None:
            sizes = (
                "The reduced model collapses, though the 3d gas is stable, "
                "so it overstates the attraction."
            )
            if self.state.model.terms or 0 in (self.state.model.gamma or ()):
                sizes = "The reduced model has no state, though the 3d gas has one."
        else:
            close = self.size_mismatch <= _FAIR_MISMATCH
            sizes = (
                f"The reduced model's rms size differs from the 3d one by {self.size_mismatch:.2%}"
                f", {'within' if close else 'more than'} the limit of {_FAIR_MISMATCH:.0%}."
            )
            if not close:
                sizes += (
                    f" The cloud's width along {tight} changes from its middle to its edge, "
                    "which one constant coupling cannot describe."
                )
        frozen = abs(self.tightness) < 1
        energy = (
            f"mu is {abs(self.tightness):.3g} trap quanta "
            f"{'below' if self.tightness < 0 else 'above'} the zero-point energy along {tight}, "
            f"{'within' if frozen else 'beyond'} the limit of 1."
        )
        if not frozen:
            cause = "The attraction squeezes the gas" if attractive else "The gas has the energy"
            effect = "as the trap does" if attractive else "to fill excited levels"
            energy += f" {cause} {effect} along {tight}, so its motion there is not frozen."
        if self.fair:
            return [sizes, energy]
        # A tighter trap raises the density, and so brings an attractive gas nearer to collapse.
        mend = "a weaker attraction" if attractive else f"a tighter trap along {tight}"
        advice = f"Solve this gas in 3d. For a {len(self.axes)}d gas, use fewer atoms or {mend}."
        return [sizes, energy, advice]


def reduce(model: Model | State, to: int, **options: Any) -> Reduction:
    """Freeze the tightest axes of a 3d harmonic trap, and judge the result. Collective.

    Each local energy e(n) becomes the integral of e(n rho) over the tight axes, where rho is the
    3d state's marginal density.

    Args:
        to: The dimension that remains, 1 or 2.
        **options: As for `solve`. `tol` holds for the reduced parameters too.
    """
    started = time.perf_counter()
    model, options = restated(model, options)
    settings = settings_for(model, options, measures=False)
    to = checks.whole("to", to, 1, 2)
    kappa = _require_reducible(model, settings)
    gamma = np.array(model.gamma)
    # Of equal frequencies, z is taken for the odd one out.
    odd = 2 - int(np.argmax(gamma[::-1]) if to == 2 else np.argmin(gamma[::-1]))
    pair = [axis for axis in range(3) if axis != odd]
    kept, tight = (pair, [odd]) if to == 2 else ([odd], pair)
    if not gamma[tight].all():
        raise InputError(f"reduce to {to}d needs a trap along {3 - to} of the axes: give one")
    # Each term that is p n^k, by its name: p's name and value, and k.
    laws = {term.name: law for term in model.terms if (law := power_law(term, model.lab))}
    powers = {"interaction": ("kappa", kappa, 2.0)} | laws
    fitting = "cylindrical" if gamma[pair[0]] == gamma[pair[1]] else "mirror"
    if settings.symmetry not in (None, fitting, "mirror", "none"):
        raise InputError(
            f"the {settings.symmetry} symmetry mixes the tight axes with the others: leave it out"
        )
    settings = replace(settings, symmetry=settings.symmetry or fitting)

    with working(settings) as workspace:
        outcome = stationary(model, settings, workspace)
        plan, first = outcome.plan, outcome.finest
        state_task = task_for(plan, settings, start_from(first))

        def task(
            system: System, earlier: DiscreteSolution | None, accuracy: float, stage: Purpose
        ) -> DiscreteSolution:
            solution = state_task(system, earlier, accuracy, stage)
            rho = Marginal.of(solution.field, plan.problem.symmetry, tight)
            moments = {f"{name} factor": rho.moment(k) for name, _, k in powers.values()}
            return replace(
                solution, values=solution.values | moments, scales=solution.scales | moments
            )

        outcome = solve_to_tolerance(plan, outcome.mesh_pair, task, settings, workspace, warm=True)
        state = finished(outcome, settings, started)

    refined, found = outcome.refined, {}
    for name, value, _ in powers.values():
        bar = float(abs(value) * refined.errors[f"{name} factor"]) if refined else None
        found[name] = (float(value * outcome.solution.values[f"{name} factor"]), bar)
    rho = Marginal.of(outcome.solution.field, plan.problem.symmetry, tight)
    terms = [
        term.with_parameters(**{name: found[name][0] for name in term.parameters})
        if term.name in laws
        else rho.averaged(term, model.lab)
        for term in model.terms
    ]
    coupling, coupling_error = found.pop("kappa")
    try:
        shared = {name: getattr(settings, name) for name in ("tol", "method", "backend")}
        lower = Model(gamma[kept].tolist(), coupling, terms=terms)
        reduced = solve(lower, comm=workspace.comm, **shared)
        mismatch = float(np.abs(np.array(reduced.rms) / np.array(state.rms)[kept] - 1).max())
    except NoStateError:
        reduced, mismatch = None, None
    except ConvergenceError as error:
        raise ConvergenceError(f"in the reduced model, {error}", best=state) from error
    tightness = float((state.mu - gamma[tight].sum() / 2) / gamma[tight].min())
    return Reduction(
        kappa_reduced=coupling,
        error=coupling_error,
        kappa_gaussian=float(kappa * np.sqrt(gamma[tight] / (2 * math.pi)).prod()),
        axes=tuple("xyz"[axis] for axis in kept),
        state=state,
        reduced=reduced,
        size_mismatch=mismatch,
        tightness=tightness,
        fair=mismatch is not None and mismatch <= _FAIR_MISMATCH and abs(tightness) < 1,
        seconds=largest(workspace.comm, time.perf_counter() - started),
        further=found,
    )


def _require_reducible(model: Model, settings: Settings) -> float:
    """Refuse what `reduce` cannot average, and return the constant kappa."""
    if model.components > 1:
        raise InputError(
            "reduce is for one component: for a flat or a thin mixture, give frozen frequencies "
            "in laboratory units"
        )
    if term := properties_of(model).nonlocal_term:
        raise InputError(
            f"reduce averages local terms, and {term.noun} would stay nonlocal in fewer "
            "dimensions: solve this gas in 3d"
        )
    for term in properties_of(model).flowing:
        raise InputError(
            f"reduce is for a gas at rest: leave {term.name} out, and give it to the 2d model with "
            "the reduced coupling"
        )
    if model.lab and model.lab.frozen:
        raise InputError(
            "reduce starts from a 3d gas: give all three frequencies in trap, none frozen"
        )
    kappa, harmonic = model.kappa, not model.has_potential
    if model.dim != 3 or model.gamma is None or not harmonic or not isinstance(kappa, float):
        raise InputError("reduce needs a 3d harmonic trap and a constant kappa: give three gammas")
    if model.gravity:
        raise InputError("gravity only shifts a harmonic trap: leave it out of reduce")
    if settings.periodic:
        raise InputError("reduce compares the sizes of a finite cloud: drop periodic")
    if settings.winding or settings.odd or settings.walls or settings.mesh is not None:
        raise InputError(
            "reduce is for a ground state without walls: drop winding, odd, walls and mesh"
        )
    return kappa
