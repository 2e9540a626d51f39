"""The value of a parameter at which a state ceases to exist."""

import math
import time
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Any

from bec_dolfinx.adaptivity.refinement.workspace import working
from bec_dolfinx.digits import with_error
from bec_dolfinx.drivers.critical_search import (
    BOHR_RADII_PER_NM,
    condensation,
    end_of_branch,
    soft_mode,
)
from bec_dolfinx.drivers.restate import restated
from bec_dolfinx.drivers.solve import settings_for
from bec_dolfinx.errors import ConvergenceError, InputError
from bec_dolfinx.notebook import Displayed
from bec_dolfinx.parallel import largest
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.terms import PARAMETERS
from bec_dolfinx.physics.terms.term import Term
from bec_dolfinx.physics.variation import (
    unit_of,
    value_of,
    variable,
    varied,
)
from bec_dolfinx.results.json_values import parameter_values
from bec_dolfinx.results.state import State

# Where the search for a critical temperature begins, if the model has none.
_FIRST_NANOKELVIN = 100.0


@dataclass(frozen=True)
class Critical(Displayed):
    """Where a condensate collapses, a droplet ceases to bind, or a phase gives way to another.

    Attributes:
        kappa_critical: The coupling there; None if it depends on position.
        error: Its estimated error; None on a fixed mesh.
        kind: How the state ends. "fold": its minimum of the energy merges with a saddle.
            "Townes": a 2d gas shrinks to a point. "ripple": a dipolar gas loses its symmetry.
            "modulation": a gas that is uniform along a periodic axis starts to ripple.
            "soft mode": the frequency of any other mode falls to zero.
            "condensation": at a temperature, a condensate forms in the thermal cloud.
            "phase boundary": a gas with spin has another lowest state beyond.
        atoms_critical: The atom number, with laboratory units.
        seconds: The time of the computation.
        over: The parameter that was varied, if one was named.
        value: The critical value of that, or else of the coupling or the atom number.
        unit: The unit of `value`: "nm", "Hz", "nK", "mW", "G" or "".
        exists_above: Whether the state exists above `value`, and not below it.
        errors: The errors of `value`, `kappa_critical` and `atoms_critical`; none on a fixed mesh.
        sector: That of the mode that goes soft, as `modes` names it.
        phases: At a phase boundary, the phases under `value` and above it.
    """

    kappa_critical: float | None
    error: float | None
    kind: str
    atoms_critical: float | None
    seconds: float
    over: str | None = None
    value: float | None = None
    unit: str = ""
    exists_above: bool = True
    errors: dict[str, float] = field(default_factory=dict, hash=False)
    sector: str | None = None
    phases: tuple[str, str] | None = None

    def to_dict(self) -> dict[str, Any]:
        """The numbers, as the command's --json gives them."""
        names = ["over", "value", "unit", "exists_above"] * (self.over is not None)
        names += ["kappa_critical"] + ["atoms_critical"] * (self.atoms_critical is not None)
        errors = {name: error for name, error in self.errors.items() if name in names}
        values = {name: getattr(self, name) for name in names}
        values |= {"sector": self.sector} if self.sector else {}
        values |= {"phases": list(self.phases)} if self.phases else {}
        return values | {"error": errors or None, "kind": self.kind, "seconds": self.seconds}

    def __str__(self) -> str:
        report = self.to_dict()
        names = (
            ["value"]
            if self.over
            else [n for n in report if n.endswith("_critical") and report[n] is not None]
        )
        lines = [f"{n} = {with_error(report[n], self.errors.get(n))}" for n in names]
        why = {
            "fold": "a fold, where the energy ceases to have this minimum",
            "ripple": "where a ripple starts to grow, and the gas collapses",
            "modulation": "where a ripple starts to grow on the uniform gas",
            "soft mode": f"where a mode goes soft{f' ({self.sector})' * (self.sector != 'all')}",
            "condensation": "where a condensate forms in the thermal cloud",
            "phase boundary": "a boundary between phases",
            "Townes": "the Townes limit, where a 2d gas's attraction matches its kinetic energy",
        }
        lines.append(f"This is {why[self.kind]}.")
        if self.over:
            lines[0] = f"{self.over}_critical{lines[0].removeprefix('value')} {self.unit}".strip()
            if self.unit == "nm" and self.value is not None:
                bohr, error = BOHR_RADII_PER_NM, self.errors.get("value")
                lines[0] += f" = {with_error(self.value * bohr, error and error * bohr)} a0"
            stable = {"modulation": "uniform gas is stable", "soft mode": "state is stable"}
            stable["condensation"] = "condensate exists"
            holds = stable.get(self.kind, "state exists")
            lines.append(
                "The lowest state is {} below it, and {} above it.".format(*self.phases)
                if self.phases
                else f"The {holds} {'above' if self.exists_above else 'below'} it."
            )
        return "\n".join(lines)


def critical(
    model: Model | State, *, over: str | None = None, soft: bool = False, **options: Any
) -> Critical:
    """The value of a parameter at which the gas collapses, unbinds or goes soft. Collective.

    The model's own value of it is at most a first guess. All others are held. If a gas with spin
    is given `over`, this is the nearest boundary between its phases. At a temperature, or over it,
    it is where a condensate forms.

    Args:
        over: The parameter, as for `sweep`; by default kappa, a mixture's least coupling between
            two components, or in laboratory units the atoms.
        soft: Follow the state at the model's own value to where any of its modes goes soft, even
            if it can collapse too. For a gas that cannot, this is done in any case.
        **options: As for `solve`. `tol` is relative to the value.

    Raises:
        NoStateError: If no value is critical, as in 1d, where no attraction makes a gas collapse.
    """
    started = time.perf_counter()
    model, options = restated(model, options)
    if isinstance(model, Model) and over == "temperature" and not model.temperature:
        model = variable(model, over).at(_FIRST_NANOKELVIN)
    warm = not soft and isinstance(model, Model) and bool(model.temperature)
    settings = settings_for(
        model, options, over not in (None, "atoms"), measures=False, thermal=warm
    )
    find = soft_mode if soft else end_of_branch
    if over and not soft and any(type(term).phase is not Term.phase for term in model.terms):
        from bec_dolfinx.drivers.phase_boundary import phase_boundary as find  # slow to load
    if warm:
        find = condensation
    if model.couplings and not model.lab:
        over = over or _most_attractive_coupling(model)
    name = over or ("atoms" if model.lab else "kappa")
    if over is None and not (model.couplings or soft or warm):
        _require_attraction(model)
    variable(model, name)
    if name in model.named.used_in(options.get("box")):
        raise InputError(f"critical holds the box, which uses {name}: sweep over that instead")
    if name in PARAMETERS and PARAMETERS[name].not_critical and not soft:
        raise InputError(PARAMETERS[name].not_critical)
    with working(settings) as workspace:
        value, error, limit, slope = find(model, name, settings, workspace)
        seconds = largest(workspace.comm, time.perf_counter() - started)
    if error is not None and not math.isfinite(error):
        raise ConvergenceError(f"no critical {name} was found: {limit.shortfall}")
    values, moved = (_numbers(model, name, value + step) for step in (0.0, error or 0.0))
    errors = {} if error is None else {key: abs(moved[key] - values[key]) for key in values}
    result = Critical(
        kappa_critical=values.get("kappa_critical"),
        error=errors.get("kappa_critical"),
        kind=limit.kind,
        atoms_critical=values.get("atoms_critical"),
        seconds=seconds,
        over=over,
        value=value,
        unit=unit_of(model, name),
        exists_above=(slope > 0) == limit.collapses,
        errors=errors,
        sector=limit.sector,
        phases=limit.phases,
    )
    if limit.shortfall:
        raise ConvergenceError(
            f"tol = {settings.tol:g} was not reached: {limit.shortfall}. The best estimate is "
            + str(result).partition("\n")[0],
            best=result,
        )
    return result


def _require_attraction(model: Model) -> None:
    lab = model.lab
    if not isinstance(model.kappa, float):
        raise InputError(
            "critical needs a scattering length that does not depend on position: give a constant "
            "one, or give over as atoms to see where this gas collapses"
            if lab
            else "a coupling that varies in space has no one critical value: leave it out"
        )
    if lab and model.cubic and (a := lab.scattering_length_m or 0.0) >= 0:
        raise InputError(
            f"the scattering length, {a * 1e9:.4g} nm, is not attractive, so "
            "no atom number collapses: give a negative one"
        )


def _most_attractive_coupling(model: Model) -> str:
    between = [f"coupling_{j + 1}{k + 1}" for j, k in combinations(range(model.components), 2)]
    return min(between, key=partial(value_of, model))


def _numbers(model: Model, name: str, value: float) -> dict[str, float]:
    there = varied(model, name, value)
    numbers = {
        "kappa_critical": parameter_values(there)["kappa"],
        "atoms_critical": there.lab and there.lab.atoms,
    }
    return {"value": value} | {k: v for k, v in numbers.items() if isinstance(v, float)}
