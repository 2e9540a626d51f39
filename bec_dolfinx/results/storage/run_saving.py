"""Write the snapshots of a run into one HDF5 file, laid out as docs/files.md says."""

import json
from dataclasses import asdict
from typing import Any

from bec_dolfinx.results.json_values import plain
from bec_dolfinx.results.storage.appending import appending
from bec_dolfinx.results.storage.locks import PathLike
from bec_dolfinx.results.storage.saving import Writer
from bec_dolfinx.results.storage.stored_model import stored_model

FORMAT = "bec_dolfinx run"


def group_of(index: int) -> str:
    """The group of a snapshot."""
    return f"snapshots/{index:06d}"


def write_snapshot(path: PathLike, snapshot: Any, index: int, problem: str, end: float) -> None:
    """Begin a file with a `Snapshot`, or add one. Either is done whole or not at all. Collective.

    Args:
        problem: A short name for everything that the run depends on but its duration.
        end: The time that the run is to reach.
    """
    comm, group = snapshot._field.comm, group_of(index)
    if index == 0:
        writer = Writer.of_new(path, FORMAT, comm)
        writer.put("run", {"problem": problem or None, "facts": json.dumps(asdict(snapshot._run))})
        writer.put_cloud(snapshot._cloud)
    else:
        writer = Writer(comm, lambda stack: stack.enter_context(appending(path)), new=False)
    values = {
        "row": json.dumps(snapshot._row),
        "end": end,
        "loss": snapshot.loss,
        "model": stored_model(snapshot.model),
        "frame": {name: tuple(v) for name, v in asdict(snapshot._frame).items()}
        | {"masses": snapshot._masses},
        "memory": json.dumps(
            plain(
                asdict(snapshot._restart)
                | {"worst": {k: v.tolist() for k, v in snapshot._restart.worst.items()}}
            )
        ),
    }
    writer.put(group, values)
    writer.put_fields(group, snapshot._symmetry, snapshot._fields, True)
    writer.put_fields(f"{group}/coarse", snapshot._symmetry, snapshot._coarse, True)
    writer.close()
