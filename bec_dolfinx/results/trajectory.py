"""The snapshots of one run."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from mpi4py import MPI

from bec_dolfinx.errors import InputError
from bec_dolfinx.notebook import Displayed
from bec_dolfinx.results.json_values import plain
from bec_dolfinx.results.rows import Row
from bec_dolfinx.results.snapshot import Snapshot
from bec_dolfinx.results.text.run import Run, heading, last_lines, row_line


class Trajectory(Displayed, Sequence[Snapshot]):
    """A saved run, as `load` gives it: a sequence of snapshots, each read when it is asked for.

    Asking for one is collective.
    """

    def __init__(
        self,
        rows: list[Row],
        run: Run,
        snapshot: Callable[[int], Snapshot],
        comm: MPI.Comm,
        problem: str = "",
        shortfall: str = "",
    ) -> None:
        self._rows, self._run, self._snapshot, self._problem = rows, run, snapshot, problem
        self._comm, self._shortfall = comm, shortfall

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        places = range(len(self))[index]
        return (
            self._snapshot(places) if isinstance(places, int) else list(map(self._snapshot, places))
        )

    def to_dict(self) -> dict[str, Any]:
        """The numbers, as the command's --json gives them."""
        return report(self._rows, self._run)

    def _drawn(self) -> Any:
        return self if self._comm.size == 1 else None

    def __str__(self) -> str:
        rows, run = self._rows, self._run
        lines = [*heading(rows[0], run), *(row_line(row, run) for row in rows)]
        return "\n".join([*lines, "", *last_lines(rows[-1], run)])


def report(rows: list[Row], run: Run) -> dict[str, Any]:
    """The last row's numbers, the run's, and all rows."""
    facts = {name: getattr(run, name) for name in ("symmetry", "boundary", "tol")}
    return plain(rows[-1] | facts | {"dim": len(rows[-1]["rms"]), "rows": rows})


def trajectory_of(snapshots: Iterable[Snapshot]) -> Trajectory:
    """These as a trajectory."""
    if isinstance(snapshots, Trajectory):
        return snapshots
    listed = list(snapshots)
    if not listed or not all(isinstance(each, Snapshot) for each in listed):
        raise InputError("these are not the snapshots of a run: give what evolve yields")
    return Trajectory(
        [each._row for each in listed], listed[0]._run, listed.__getitem__, listed[0]._field.comm
    )
