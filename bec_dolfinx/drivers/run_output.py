"""The file that a run writes as it goes, and resumes from."""

import hashlib
import logging
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from bec_dolfinx.adaptivity.evolution.experiment import Experiment
from bec_dolfinx.adaptivity.evolution.stops import SAME_TIME
from bec_dolfinx.discretisation.symmetry import Symmetry
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.time_formulas import timed_parts
from bec_dolfinx.parallel import on_root
from bec_dolfinx.physics.model import Model
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.results.rows import CSV_START, csv_text
from bec_dolfinx.results.snapshot import Snapshot
from bec_dolfinx.results.storage.files import GrowingFile, check_writable, replacing
from bec_dolfinx.results.storage.locks import PathLike
from bec_dolfinx.results.trajectory import Trajectory

logger = logging.getLogger(__name__)


class RunOutput:
    """An HDF5 file of snapshots, a CSV file of rows, or none. Its methods are collective."""

    def __init__(self, path: PathLike | None, comm: MPI.Comm) -> None:
        self._path, self.comm, self._count, self._problem = path, comm, 0, ""
        self._end = 0.0
        self._file: GrowingFile | None = None
        self._is_csv = path is not None and Path(path).suffix.lower() == ".csv"
        if path is not None:
            on_root(comm, lambda: (_check_rows if self._is_csv else check_writable)(path))

    def begin(
        self,
        experiment: Experiment,
        symmetry: Symmetry,
        gas: Any,
        model: Model,
        settings: Settings,
        times: list[float],
    ) -> Trajectory | None:
        """Reserve the file, and return the snapshots that it already has of this run.

        Args:
            gas: The state, snapshot or `InitialStart` that was given as the start, if one was.
            model: The model of the start.
        """
        if (path := self._path) is None:
            return None
        self._file, self._end = GrowingFile(path, self.comm), times[-1]
        if self._is_csv:
            return None
        with self._file.step():
            spacing = times[:2][-1]
            self._problem = on_root(
                self.comm, lambda: _fingerprint(experiment, gas, model, settings, spacing)
            )
            return self._saved(path, symmetry, times)

    def _saved(self, path: PathLike, symmetry: Symmetry, times: list[float]) -> Trajectory | None:
        from bec_dolfinx.results.storage.loading import read_saved  # a plain run does not load h5py

        name = os.path.expanduser(path)
        if not on_root(self.comm, lambda: os.path.exists(name) and os.path.getsize(name) > 0):
            return None
        saved = read_saved(path, self.comm)
        if not isinstance(saved, Trajectory) or saved._problem != self._problem:
            what = (
                "another run, or one with other options or samples"
                if isinstance(saved, Trajectory)
                else "a state"
            )
            raise InputError(f"{path} holds {what}: give another file, or delete this one")
        if saved[0]._symmetry != symmetry and len(saved) < len(times):
            raise InputError(
                f"{path} keeps a symmetry that the drive breaks later in this longer run: give "
                "another file, to run it from the start"
            )
        held = [row["time"] for row in saved._rows][: len(times)]
        if not np.allclose(held, times[: len(held)], 0, SAME_TIME * times[-1]):
            raise InputError(
                f"{path} holds this run at other times: give another file, or delete this one"
            )
        logger.info("%s holds %d snapshots of this run", path, len(saved))
        self._count = len(saved)
        return saved

    def add(self, snapshot: Snapshot) -> None:
        if (path := self._path) is None or self._file is None:
            return
        with self._file.step():
            if self._is_csv:
                on_root(self.comm, lambda: _add_row(path, snapshot, self._count == 0))
            else:
                from bec_dolfinx.results.storage.run_saving import write_snapshot

                write_snapshot(path, snapshot, self._count, self._problem, self._end)
        self._count += 1
        if math.isclose(snapshot.time, self._end):  # the caller may never ask for another
            self.close()

    def close(self) -> None:
        """Leave the file to other writers. This alone is not collective."""
        if self._file is not None:
            self._file.close()


def _check_rows(path: PathLike) -> None:
    """An earlier run's rows are replaced, but no other file is."""
    check_writable(path)
    with suppress(FileNotFoundError), open(os.path.expanduser(path), "rb") as file:
        if not CSV_START.startswith(file.read(len(CSV_START))):
            raise InputError(f"{path} does not hold a run's rows: give another file, or delete it")


def _add_row(path: PathLike, snapshot: Snapshot, first: bool) -> None:
    text = csv_text([snapshot._row], header=first)
    if first:
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")
        return
    try:
        with open(os.path.expanduser(path), "a", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}): free some space") from error


def _fingerprint(
    experiment: Experiment, gas: Any, model: Model, settings: Settings, spacing: float
) -> str:
    """A short name for everything that the snapshots depend on, but for the duration."""
    from bec_dolfinx.results.storage.sweep_table import fingerprint

    given = gas and (getattr(gas, "facts", None) or (gas.energy, gas.rms, gas.centre))
    facts: list[Any] = [given or fingerprint(model, "", settings, ()), experiment.release]
    facts += [part for part in timed_parts(experiment.timed) if isinstance(part, str)]
    facts += [(ramp.times.tolist(), ramp.values.tolist()) for ramp in experiment.ramps.values()]
    for part in (0.0, 0.37, 0.99):
        later, loss = experiment.at(float(f"{part * spacing:.6g}"))
        written = " ".join(f"{each:.11e}" for each in np.atleast_1d(loss))
        facts += [fingerprint(later, "", settings, (written, settings.backend))]
    facts += [experiment.damping] * bool(experiment.damping)
    if experiment.phase_between is not None:
        facts.append([f"{x:.11e}" for x in experiment.phase_between.flat])
    if experiment.imprint:
        facts.append(
            fingerprint(Model(potential=experiment.imprint, dim=model.dim), "", settings, ())
        )
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:12]
