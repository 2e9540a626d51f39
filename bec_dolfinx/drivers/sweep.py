"""A branch of states over one parameter."""

import logging
import os
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from bec_dolfinx.adaptivity.branch import Branch
from bec_dolfinx.adaptivity.planning.plan import with_dimension
from bec_dolfinx.adaptivity.planning.user_mesh import open_mesh
from bec_dolfinx.adaptivity.settings import read_settings
from bec_dolfinx.adaptivity.workspace import Workspace, communicator, solving
from bec_dolfinx.discretisation.mesh.field import mesh_box
from bec_dolfinx.drivers.modes import MOST_MODES, spectrum_of
from bec_dolfinx.drivers.solve import finished, settings_for
from bec_dolfinx.errors import BecError, CollapseError, ConvergenceError, InputError, NoStateError
from bec_dolfinx.inputs import checks
from bec_dolfinx.inputs.value_lists import listed
from bec_dolfinx.parallel import on_root
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.variation import parameter_value, varied
from bec_dolfinx.results import sweep_table
from bec_dolfinx.results.files import PathLike
from bec_dolfinx.results.state import State
from bec_dolfinx.runtime import require_slepc

logger = logging.getLogger(__name__)

MOST_POINTS = 1_000_000


def sweep(
    model: Model,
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
        over: "kappa" or a frequency such as "gamma_z" or "gamma_xy"; in laboratory units, "atoms"
            or a frequency such as "trap_z".
        values: The parameter's values; trap frequencies carry their unit, as in "40 80 Hz".
        output: A CSV file that gets each row as it finishes. The points that it already holds are
            neither solved nor yielded again.
        count: How many of the lowest mode frequencies to add to the file's rows.
        angular: The one l or m that those modes are taken from.
        keep_failures: Yield the error of a point without a state, in that point's place.
        **options: As for `solve`.
    """
    points = Sweep(model, over, values, output, count, angular, options).points()
    results = (point.result for point in points if point.result is not None)
    return (result for result in results if keep_failures or isinstance(result, State))


@dataclass(frozen=True, eq=False)
class Point:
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
        settings = settings_for(model, options)
        if not isinstance(values, Iterable):
            raise InputError(f"values = {values!r} is no list: give the values of {over} as one")
        # Two more than the limit, since the last may be a unit.
        given = [values] if isinstance(values, str) else islice(values, MOST_POINTS + 2)
        self._values = [parameter_value(over, value) for value in listed("values", given)]
        if not 0 < len(self._values) <= MOST_POINTS:
            raise InputError(f"a sweep takes 1 to {MOST_POINTS} values: give so many")
        self._count = checks.whole("count", count, 0, MOST_MODES)
        self._angular = None if angular is None else checks.whole("angular", angular)
        if self._count:
            require_slepc()
        if angular is not None and not self._count:
            raise InputError("angular picks modes, but none are asked for: give count too")
        output = None if output is None else os.path.expanduser(output)
        self._over, self._output, self._comm = over, output, communicator(settings)
        self._options = options | {"guess": settings.guess}
        mesh = None if settings.mesh is None else open_mesh(settings.mesh, 1.0, self._comm)
        self._model = model = with_dimension(model, settings, mesh and mesh.topology.dim)
        for value in (min(self._values), max(self._values)):
            varied(model, over, value)
        assert model.dim is not None
        self.columns = sweep_table.columns(model, model.dim, over, settings, self._count)
        more: tuple[Any, ...] = (self._count, self._angular)
        if mesh is not None:
            cells = mesh.topology.index_map(mesh.topology.dim).size_global
            more += (mesh.topology.cell_name(), cells, [f"{x:.11e}" for x in mesh_box(mesh).flat])
        facts = (varied(model, over, 1.0), over, settings, more)
        self._problem = on_root(self._comm, lambda: sweep_table.fingerprint(*facts))
        rows: list[sweep_table.Row] = []
        if output is not None:
            wanted = set(map(sweep_table.key, self._values))
            resume = partial(sweep_table.resume, output, self.columns, self._problem, wanted)
            rows = on_root(self._comm, resume)
        self._done = {sweep_table.key(row[self.columns[0]]): row for row in rows}

    def points(self) -> Iterator[Point]:
        """Solve the points in their order."""
        workspace = Workspace(self._comm)
        branch = Branch(workspace)
        try:
            for number, value in enumerate(self._values, 1):
                if known := self._done.get(sweep_table.key(value)):
                    yield Point(known, None)
                    continue
                logger.info("point %d of %d: %s = %g", number, len(self._values), self._over, value)
                point = self._solve(branch, workspace, value)
                if (output := self._output) is not None:
                    on_root(
                        self._comm, partial(sweep_table.append, output, self.columns, point.row)
                    )
                yield point
        finally:
            workspace.close()

    def _solve(self, branch: Branch, workspace: Workspace, value: float) -> Point:
        started = time.perf_counter()
        model = varied(self._model, self._over, value)
        settings = read_settings(model, self._options)
        kappa = model.kappa if isinstance(model.kappa, float) else None
        row = {"kappa": kappa, self.columns[0]: value, "problem": self._problem}
        try:
            with solving():
                outcome = branch.solve(value, model, settings)
                state, spectrum = finished(outcome, settings, started), None
                if self._count:
                    wanted = (self._angular, self._count, started)
                    spectrum = spectrum_of(state, outcome, settings, workspace, *wanted)
        except (NoStateError, ConvergenceError) as error:
            status = "unconverged" if isinstance(error, ConvergenceError) else "no state"
            status = "collapsed" if isinstance(error, CollapseError) else status
            if self._comm.rank == 0:
                logger.warning("%s = %g: %s", self._over, value, error)
            return Point(row | {"status": status, "note": str(error)}, error)
        return Point(row | {"status": "ok"} | sweep_table.measurements(state, spectrum), state)
