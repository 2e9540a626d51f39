"""Read the file of a run. A snapshot's field is read only when it is asked for."""

import json
import math
import os
from dataclasses import replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from bec_dolfinx.adaptivity.evolution.attempt import RestartData
from bec_dolfinx.discretisation.frame import Frame
from bec_dolfinx.parallel import on_root, raise_collectively
from bec_dolfinx.results.rows import Row
from bec_dolfinx.results.snapshot import Snapshot
from bec_dolfinx.results.storage.locks import PathLike
from bec_dolfinx.results.storage.run_saving import group_of
from bec_dolfinx.results.storage.stored_fields import opened, read_cloud, read_fields
from bec_dolfinx.results.storage.stored_model import restored_model
from bec_dolfinx.results.storage.stored_values import read_values
from bec_dolfinx.results.text.run import Run
from bec_dolfinx.results.trajectory import Trajectory


def load_run(path: PathLike, comm: MPI.Comm) -> Trajectory:
    """Collective."""

    def read() -> tuple[list[Row], Run, str, float | None]:
        with opened(path) as file:
            facts, groups = read_values(file["run"]), map(group_of, range(len(file["snapshots"])))
            rows = [json.loads(read_values(file[group], ["row"])["row"]) for group in groups]
            if not rows:
                raise ValueError("it holds no snapshot")
            end = file[group_of(len(rows) - 1)].attrs.get("end")
            run: Any = Run(**json.loads(facts["facts"]))
            run = replace(run, winding=tuple(run.winding)) if isinstance(run.winding, list) else run
            return rows, run, facts.get("problem", ""), end

    rows, run, problem, end = on_root(comm, read)
    whole = os.path.abspath(os.path.expanduser(path))
    snapshot = partial(_snapshot, whole, rows, run, comm)
    return Trajectory(rows, run, snapshot, comm, problem, _shortfall(rows[-1], end, problem))


def _shortfall(last: Row, end: float | None, problem: str) -> str:
    """The time that an unfinished run has reached, in words; empty for a finished one."""
    scale, unit = (1e3 * last["lab"]["time_unit_s"], " ms") if "lab" in last else (1.0, "")
    reached = f"t = {scale * last['time']:.6g}{unit}"
    if end is None:  # older files lack it, but no run is meant to end at t = 0
        return reached if problem and not last["time"] else ""
    return "" if math.isclose(last["time"], end) else f"{reached} of {scale * end:.6g}{unit}"


def _snapshot(path: str, rows: list[Row], run: Run, comm: MPI.Comm, index: int) -> Snapshot:
    def read() -> tuple[dict[str, Any], Any, Any]:
        with opened(path) as file:
            group = file[group_of(index)]
            stored = read_values(group, ["row", "loss", "model", "frame", "memory"])
            if json.loads(stored["row"]) != rows[index]:
                raise ValueError("it has been replaced since it was loaded")
            symmetry, _, fine = read_fields(group, comm)
            masses, restart = stored["frame"].pop("masses"), json.loads(stored["memory"])
            worst = {name: np.array(value) for name, value in restart.pop("worst").items()}
            rest = {
                "model": restored_model(stored["model"]),
                "loss": stored["loss"],
                "_symmetry": symmetry,
                "_frame": Frame(**{name: np.array(v) for name, v in stored["frame"].items()}),
                "_masses": masses,
                "_restart": RestartData(**restart, worst=worst),
            }
            rest["_cloud"] = (cloud := read_cloud(file, comm)) and cloud.after(rows[index]["time"])
            return rest, fine, read_fields(group["coarse"], comm)[2]

    rest, fine, coarse = raise_collectively(comm, read)
    return Snapshot._of(rows[index], run, **rest, _channels=(fine(), coarse()))
