"""The `bec-dolfinx` command: one line for each error, and the exit code that goes with it."""

import gc
import io
import os
import signal
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import redirect_stdout
from functools import cache
from importlib import import_module
from typing import Any

from bec_dolfinx.cli.arguments import parse, with_case
from bec_dolfinx.cli.progress import Output, one_line, reporting
from bec_dolfinx.errors import BecError, ConvergenceError
from bec_dolfinx.runtime import abort, missing_library, require_dolfinx, start_on_one_thread

_INTERRUPTED, _PIPE_CLOSED = 128 + signal.SIGINT, 128 + signal.SIGPIPE
# Where launchers put the rank, which is needed before MPI is loaded.
_RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
# Seconds that a rank with an error waits for the others to meet it too, before it ends the job.
_GRACE = 5.0
# Seconds for a short message to reach another rank.
_DELIVERY = 0.3
_PETSC_OUT_OF_MEMORY = 55


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    out = Output(speaks=all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES))
    failed = None
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The result repeats the user's formula, which an ASCII locale may not be able to write.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with redirect_stdout(sys.stdout if out.speaks else io.StringIO()):
            command, options = parse(sys.argv[1:] if arguments is None else arguments)
        out.as_json = bool(options.get("json"))
        _load_libraries()

        from mpi4py import MPI

        from bec_dolfinx.cli.commands import run
        from bec_dolfinx.parallel import on_root

        out.speaks = MPI.COMM_WORLD.rank == 0
        # A communicator of its own, so that waiting on it cannot match a solver's message.
        failed = MPI.COMM_WORLD.Dup() if MPI.COMM_WORLD.size > 1 else None
        _take_signals(parallel=failed is not None)
        options = on_root(MPI.COMM_WORLD, lambda: with_case(command, options))
        out.as_json = bool(options.pop("json", False))
        with reporting(out.speaks, options.pop("verbose", False)):
            return run(command, options, out)
    except BecError as error:
        return _report(error, out, failed)
    except KeyboardInterrupt:
        return _abandon(_INTERRUPTED, "bec-dolfinx: interrupted\n" * out.speaks)
    except BrokenPipeError:
        _discard_output()
        return _abandon(_PIPE_CLOSED, "")
    except Exception as error:
        if isinstance(error, MemoryError) or getattr(error, "ierr", 0) == _PETSC_OUT_OF_MEMORY:
            advice = "out of memory: lower max_dofs, raise tol, or use more ranks"
            # The ranks may have stopped in different places, so they cannot clean up together.
            return _abandon(_report(ConvergenceError(advice), out, failed), "")
        if missing := missing_library(error):
            return _report(missing, out, failed)
        return _abandon(1, traceback.format_exc())


def _report(error: BecError, out: Output, comm: Any) -> int:
    """Say once what went wrong, however many ranks meet the error, and give the exit code."""
    together = comm is None or _all_arrive(comm)
    if comm is not None:
        out.speaks = _is_speaker(comm, together)
    try:
        out.write_json(error)
    except BrokenPipeError:
        _discard_output()
    if out.speaks:
        print(f"bec-dolfinx: {one_line(error)}", file=sys.stderr, flush=True)
    if not together:
        abort(error.exit_code)
    return error.exit_code


@cache
def _load_libraries() -> None:
    start_on_one_thread()
    # Nothing that they make is garbage, and searching it takes a tenth of a short run.
    gc.disable()
    try:
        require_dolfinx()
        import_module("bec_dolfinx.drivers.solve")
        gc.freeze()
    finally:
        gc.enable()


def _take_signals(parallel: bool) -> None:
    """PETSc answers a kill or a closed pipe with a crash report."""
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if parallel:
        # Ranks that unwind from different places would wait for each other as they clean up.
        signal.signal(signal.SIGINT, signal.SIG_DFL)


def _all_arrive(comm: Any) -> bool:
    """Whether every rank gets here; one that does not is waiting for this one elsewhere."""
    request, deadline = comm.Ibarrier(), time.monotonic() + _GRACE
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True


def _is_speaker(comm: Any, together: bool) -> bool:
    """Choose one of the ranks with an error: the first to claim it, or in a tie the lowest."""
    if comm.iprobe():
        return False
    if together:
        return bool(comm.rank == 0)
    claims = [comm.isend(None, rank) for rank in range(comm.size) if rank != comm.rank]
    deadline = time.monotonic() + _DELIVERY
    while time.monotonic() < deadline:
        for claim in claims:
            claim.Test()
        if any(comm.iprobe(source=rank) for rank in range(comm.rank)):
            return False
    return True


def _discard_output() -> None:
    """Python would complain at exit of what it cannot flush into a closed pipe."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _abandon(code: int, message: str) -> int:
    """End the whole job, since the other ranks may be waiting for this one."""
    print(message, end="", file=sys.stderr, flush=True)
    abort(code)
    return code
