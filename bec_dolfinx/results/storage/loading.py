"""Read a saved state or run, of any format version up to this release's."""

import json
import logging
from collections.abc import Callable
from dataclasses import fields, replace
from itertools import compress
from typing import Any

from mpi4py import MPI

from bec_dolfinx.parallel import raise_collectively
from bec_dolfinx.results.spectrum import Mode, Spectrum
from bec_dolfinx.results.state import Errors, State
from bec_dolfinx.results.storage.locks import PathLike
from bec_dolfinx.results.storage.saving import JSON_RESULTS, MODE_VALUES
from bec_dolfinx.results.storage.stored_fields import opened, read_cloud, read_fields
from bec_dolfinx.results.storage.stored_model import restored_model
from bec_dolfinx.results.storage.stored_values import read_values

logger = logging.getLogger(__name__)


def load(path: PathLike, *, comm: MPI.Comm | None = None) -> Any:
    """Read a saved `State`, or the `Trajectory` of a run, on any number of ranks. Collective.

    Of a file of modes this gives the state, whose `spectrum` has the modes. A run that has not
    reached its end logs a warning.

    Raises:
        InputError: If the file is missing, damaged, foreign, or from a newer release.
    """
    ranks = MPI.COMM_WORLD if comm is None else comm
    saved = read_saved(path, ranks)
    if not isinstance(saved, State) and saved._shortfall and ranks.rank == 0:
        logger.warning(
            "%s holds an unfinished run, whose last snapshot is at %s. If it was interrupted, "
            "the same evolve command resumes it",
            path,
            saved._shortfall,
        )
    return saved


def read_saved(path: PathLike, ranks: MPI.Comm) -> Any:
    """As `load`, without the warning that a run is unfinished."""

    def read() -> Any:
        with opened(path) as file:
            if "run" in file:
                return None
            model = restored_model(read_values(file["model"]))
            symmetry, is_complex, channels = read_fields(file, ranks)
            results = _results(read_values(file["results"]))
            results["_cloud"] = read_cloud(file, ranks)
            state = State(
                model=model, **results, _symmetry=symmetry, _fields=(), _complex=is_complex
            )
            return state, channels, "spectrum" in file and _read_spectrum(file["spectrum"], ranks)

    found = raise_collectively(ranks, read)
    if found is None:
        from bec_dolfinx.results.storage.run_file import load_run  # slow to load

        return load_run(path, ranks)
    state, channels, spectrum_about = found
    state = replace(state, _fields=channels())
    return replace(state, spectrum=spectrum_about(state)) if spectrum_about else state


def _read_spectrum(group: Any, ranks: MPI.Comm) -> Callable[[State], Spectrum]:
    """Read the modes, and return the collective function that makes their mesh and spectrum."""
    stored = read_values(group, ["seconds", "continuum", "sectors", "modes"])
    rows = [stored["modes"][str(index + 1)] for index in range(len(stored["modes"]))]
    channels = read_fields(group, ranks)[2] if rows else tuple
    facts = tuple(json.loads(stored["sectors"])), stored["seconds"], stored.get("continuum")

    def about(state: State) -> Spectrum:
        every = channels()
        modes = [
            Mode(
                **{name: row.get(name) for name in MODE_VALUES},
                _state=state,
                _parities=row["parities"],
                _fields=every[slice(*row["channels"])],
            )
            for row in rows
        ]
        lowest, unstable = (
            tuple(compress(modes, [row[name] for row in rows])) for name in ("lowest", "unstable")
        )
        return Spectrum(state, lowest, unstable, *facts)

    return about


def _results(stored: dict[str, Any]) -> dict[str, Any]:
    """State's keywords. A result that it has no field for is one of its further results."""
    stored |= {name: json.loads(stored[name]) for name in JSON_RESULTS if name in stored}
    stored = {"tol": None, "error": None} | stored.pop("further", {}) | stored
    if error := stored["error"]:
        stored["error"] = Errors(
            **{f.name: error[f.name] for f in fields(Errors) if f.name in error}
        )
    own = {f.name: stored.pop(f.name) for f in fields(State) if f.name in stored}
    return own | {"further": stored}
