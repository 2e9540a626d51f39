"""A branch of states over one parameter."""

import logging
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

from bec_dolfinx.adaptivity.branch import Branch
from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.adaptivity.refinement.workspace import Workspace, communicator, solving
from bec_dolfinx.adaptivity.stationary import stationary
from bec_dolfinx.discretisation.mesh.field import mesh_box
from bec_dolfinx.drivers.given_mu import at_mu
from bec_dolfinx.drivers.modes import MOST_MODES, at_given_mu, spectrum_of
from bec_dolfinx.drivers.restate import restated
from bec_dolfinx.drivers.solve import finished, settings_for
from bec_dolfinx.drivers.term_values import energies_of
from bec_dolfinx.errors import BecError, CollapseError, ConvergenceError, InputError, NoStateError
from bec_dolfinx.inputs import checks
from bec_dolfinx.inputs.value_lists import listed
from bec_dolfinx.parallel import on_root
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.one_component import needs_search, widest_gases
from bec_dolfinx.physics.terms import ENTRIES, PARAMETERS
from bec_dolfinx.physics.variation import (
    MUS,
    found_from_mu,
    given_mu,
    mu_in_model,
    parameter_value,
    parameter_values_of,
    value_of,
    variable,
    varied,
)
from bec_dolfinx.planning.mesh.user_mesh import open_mesh
from bec_dolfinx.planning.plan import with_dimension
from bec_dolfinx.planning.settings import read_settings
from bec_dolfinx.results.state import State
from bec_dolfinx.results.storage import sweep_table
from bec_dolfinx.results.storage.files import GrowingFile
from bec_dolfinx.results.storage.locks import PathLike
from bec_dolfinx.runtime import require_slepc

logger = logging.getLogger(__name__)

MOST_POINTS = 1_000_000


def sweep(
    model: Model | State,
    over: str,
    values: Iterable[Any],
    *,
    output: PathLike | None = None,
    count: int = 0,
    angular: int | None = None,
    keep_failures: bool = False,
    **options: Any,
) -> Iterator[Any]:
    """Yield the state at each value of one parameter, each started from the last. Collective.

    A point that collapses or misses the tolerance is logged, marked in the file and passed over.

    Args:
        over: "mu", "mu_above_bottom", one of the model's `parameters`, a beam's such as
            "power_1", a numeric parameter of any term, or a frequency such as "gamma_z" or
            "gamma_xy". In laboratory units "atoms", "scattering_length" and such as "trap_z"
            take the place of "kappa" and the gammas. A mixture has such as "coupling_12",
            "fraction_1" and "mass_2", or "scattering_length_12" and "atoms_1".
        values: The parameter's values, with their unit if they have one, as in "40 80 Hz".
        output: A CSV file that gets each row as it finishes. The points that it already holds are
            neither solved nor yielded again.
        count: How many of the lowest mode frequencies to add to the file's rows.
        angular: The one l or m that those modes are taken from.
        keep_failures: Yield the error of a point without a state, in that point's place.
        **options: As for `solve`. With `mu`, each point finds its own kappa or atom number.
    """
    model, options = restated(model, options)
    points = Sweep(model, over, values, output, count, angular, options).points()
    results = (point.result for point in points if point.result is not None)
    return (result for result in results if keep_failures or isinstance(result, State))


@dataclass(frozen=True, eq=False)
class SweepPoint:
    """One row of a sweep, with its state or error; with neither if it was read from the file."""

    row: sweep_table.Row
    result: State | BecError | None


class Sweep:
    """A sweep whose input is checked and whose file is ready."""

    def __init__(
        self,
        model: Model,
        over: str,
        values: Iterable[Any],
        output: PathLike | None,
        count: int,
        angular: int | None,
        options: dict[str, Any],
    ) -> None:
        options = dict(options)
        mu = given_mu(*(options.pop(name, None) for name in MUS))
        if isinstance(model, Model) and over in PARAMETERS | ENTRIES and over not in model._entries:
            model = variable(model, over).at(0.0)  # so that the options are checked for such a gas
        if isinstance(model, Model) and over == "temperature":
            model = variable(model, over).at(1.0)
        needs_atoms = mu is None and over not in (*MUS, "atoms")
        settings = settings_for(model, options, needs_atoms, thermal=not count)
        self._petsc = settings.petsc_options
        self._found = found_from_mu(model) if mu is not None or over in MUS else None
        if mu is not None and over in (*MUS, self._found):
            raise InputError(f"a fixed mu leaves no {over} to sweep: drop mu, or give another over")
        self._mu = None if mu is None else parameter_value(model, *mu)
        self._mu_name = mu[0] if mu else over
        if not isinstance(values, Iterable):
            raise InputError(f"values = {values!r} is no list: give the values of {over} as one")
        # Two more than the limit, since the last may be a unit.
        given = [values] if isinstance(values, str) else islice(values, MOST_POINTS + 2)
        self._values = parameter_values_of(model, over, listed("values", given))
        if not 0 < len(self._values) <= MOST_POINTS:
            raise InputError(f"a sweep takes 1 to {MOST_POINTS} values: give so many")
        self._count = checks.whole("count", count, 0, MOST_MODES)
        self._angular = None if angular is None else checks.whole("angular", angular)
        if self._count:
            require_slepc()
        if angular is not None and not self._count:
            raise InputError("angular picks modes, but none are asked for: give count too")
        output = None if output is None else os.path.expanduser(output)
        self._over, self._comm = over, communicator(settings)
        self._last: State | None = None
        self._options = options | {"guess": settings.guess}
        mesh = None if settings.mesh is None else open_mesh(settings.mesh, 1.0, self._comm)
        self._model = model = with_dimension(model, settings, mesh and mesh.topology.dim)
        for value in (min(self._values), max(self._values)):
            if (there := self._model_at(value)).temperature is not None:
                from bec_dolfinx.drivers.thermal import require_equilibrium  # most do without

                require_equilibrium(there, settings, self._found)
        # Neither the swept value nor the first guess at what mu decides is part of the problem.
        if over not in model.named.values:  # for which no one value is sure to be usable
            model = self._model_at(0.5 if over.startswith("fraction") else 1.0)
        model = varied(model, self._found, 1.0) if self._found else model
        self.columns = sweep_table.columns(model, over, settings, self._count, self._found)
        more: tuple[Any, ...] = (self._count, self._angular)
        if mesh is not None:
            cells = mesh.topology.index_map(mesh.topology.dim).size_global
            more += (mesh.topology.cell_name(), cells, [f"{x:.11e}" for x in mesh_box(mesh).flat])
        more += tuple(_term_facts(model))
        if self._mu is not None:
            more += ((self._mu_name, f"{self._mu:.11e}"),)
        facts = (model, over, settings, more)
        self._problem = on_root(self._comm, lambda: sweep_table.fingerprint(*facts))
        rows: list[sweep_table.Row] = []
        self._file: GrowingFile | None = None
        if output is not None:
            wanted = set(map(sweep_table.key, self._values))
            resume = partial(sweep_table.resume, output, self.columns, self._problem, wanted)
            self._file = GrowingFile(output, self._comm)
            with self._file.step():
                self.columns, rows = on_root(self._comm, resume)
        self._done = {sweep_table.key(row[self.columns[0]]): row for row in rows}

    def points(self) -> Iterator[SweepPoint]:
        """Solve the points in their order."""
        workspace = Workspace(self._comm)
        branch, warned = Branch(workspace), set[str]()
        try:
            for number, value in enumerate(self._values, 1):
                if known := self._done.get(sweep_table.key(value)):
                    yield SweepPoint(known, None)
                    continue
                logger.info("point %d of %d: %s = %g", number, len(self._values), self._over, value)
                with _once_each(f"{self._over} = {value:g}", warned):
                    point = self._solve(branch, workspace, value)
                if self._file is not None:
                    append = partial(sweep_table.append, self._file.path, self.columns, point.row)
                    with self._file.step():
                        on_root(self._comm, append)
                yield point
        finally:
            if self._file is not None:
                self._file.close()
            workspace.close()

    def _model_at(self, value: float) -> Model:
        return self._model if self._over in MUS else varied(self._model, self._over, value)

    def _solve(self, branch: Branch, workspace: Workspace, value: float) -> SweepPoint:
        started, model = time.perf_counter(), self._model_at(value)
        settings = replace(read_settings(model, self._options), petsc_options=self._petsc)
        row = {self.columns[0]: value, "problem": self._problem}

        def measure(outcome: Outcome) -> Any:
            state = finished(outcome, settings, started)
            own = at_given_mu(settings) if self._found else settings
            wanted = (self._angular, self._count, started)
            return spectrum_of(state, outcome, own, workspace, *wanted) if self._count else state

        try:
            with solving():
                if model.temperature is not None:
                    from bec_dolfinx.drivers.thermal import at_its_temperature

                    result: Any = at_its_temperature(model, settings, workspace, started)
                elif self._found:
                    mu = mu_in_model(model, value if self._mu is None else self._mu)
                    result = at_mu(model, self._mu_name, mu, settings, workspace, measure)
                elif model.components > 1 or needs_search(model, settings.winding):
                    # Another arrangement may be lower here, so the last is one start among many.
                    guess = self._last or settings.guess
                    outcome = stationary(model, replace(settings, guess=guess), workspace)
                    result = measure(outcome)
                    row |= self._takeover(outcome, getattr(result, "state", result), value)
                else:
                    row = {"kappa": model.kappa if isinstance(model.kappa, float) else None} | row
                    result = measure(branch.solve(value, model, settings))
        except (NoStateError, ConvergenceError) as error:
            status = "unconverged" if isinstance(error, ConvergenceError) else "no state"
            status = "collapsed" if isinstance(error, CollapseError) else status
            if self._comm.rank == 0:
                logger.warning("%s = %g: %s", self._over, value, error)
            return SweepPoint(row | {"status": status, "note": str(error)}, error)
        self._petsc.report_unused(self._comm)
        state, spectrum = (result.state, result) if self._count else (result, None)
        if self._found in ("kappa", "atoms"):  # the next point's first guess
            self._model = varied(self._model, self._found, value_of(state.model, self._found))
        return SweepPoint(sweep_table.measurements(state, spectrum) | row | {"status": "ok"}, state)

    def _takeover(self, outcome: Outcome, state: State, value: float) -> sweep_table.Row:
        """A note if a mixture's arrangement is not the last one's, which this one then becomes."""
        last, self._last = self._last, state
        if last is None or not (state.minima and state.components):
            return {}
        name, before = (each.phase or each.arrangement for each in (state, last))
        if not outcome.left_guess and name == before:
            return {}
        note = f"{sweep_table.TAKEOVER}: {name}"
        if self._comm.rank == 0:
            logger.warning("%s = %g: %s", self._over, value, note)
        return {"note": note + "; metastable" * state.metastable}


@contextmanager
def _once_each(place: str, warned: set[str]) -> Iterator[None]:
    """Let each warning about the model through once, with the point that it first applies to."""

    def is_new(record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        new = record.msg not in warned
        warned.add(record.msg)
        record.msg = f"first at {place}: {record.msg}"
        return new

    names = (
        "physics.laboratory_units",
        "adaptivity.shedding",
        "results.observables.validity",
        "results.observables.thermal",
        "drivers.given_mu",
    )
    with ExitStack() as stack:
        for each in (logging.getLogger(f"bec_dolfinx.{name}") for name in names):
            each.addFilter(is_new)
            stack.callback(each.removeFilter, is_new)
        yield


def _term_facts(model: Model) -> Iterator[tuple[str, list[str]]]:
    """Each further term's name and values, since a user's function has no text that lasts."""
    for term in widest_gases(model)[0].terms:
        # Off their own values, since a 0 or a 1 would hide a part of the formula.
        given = term.coefficients(model.lab).items()
        numbers = {k: 1.1 * v + 0.1 if isinstance(v, float) else 0.7 for k, v in given}
        values = [e for slope in (0.0, 0.7) for e in energies_of(term, numbers, slope)]
        yield term.name, [f"{value:.9e}" for value in values]
