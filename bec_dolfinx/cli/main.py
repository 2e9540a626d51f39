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
from bec_dolfinx.errors import BecError
from bec_dolfinx.runtime import abort, require_dolfinx

_INTERRUPTED, _PIPE_CLOSED = 128 + signal.SIGINT, 128 + signal.SIGPIPE
# Where launchers put the rank, which is needed before MPI is loaded.
_RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
# Seconds that a rank with an error waits for the others to meet it too, before it ends the job.
_GRACE = 5.0


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    speaks = all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)
    failed = None
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The result repeats the user's formula, which an ASCII locale may not be able to write.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with redirect_stdout(sys.stdout if speaks else io.StringIO()):
            command, options = parse(sys.argv[1:] if arguments is None else arguments)
        _load_libraries()

        from mpi4py import MPI

        from bec_dolfinx.cli.commands import run
        from bec_dolfinx.cli.progress import reporting
        from bec_dolfinx.parallel import on_root

        speaks = MPI.COMM_WORLD.rank == 0
        # A communicator of its own, so that waiting on it cannot match a solver's message.
        failed = MPI.COMM_WORLD.Dup() if MPI.COMM_WORLD.size > 1 else None
        _take_signals(parallel=failed is not None)
        options = on_root(MPI.COMM_WORLD, lambda: with_case(command, options))
        with reporting(speaks, options.pop("verbose", False)):
            return run(command, options)
    except BecError as error:
        message = f"bec-dolfinx: {' '.join(str(error).split())}\n"
        if failed is not None and not _all_arrive(failed):
            return _abandon(error.exit_code, message)
        print(message * speaks, end="", file=sys.stderr, flush=True)
        return error.exit_code
    except KeyboardInterrupt:
        return _abandon(_INTERRUPTED, "bec-dolfinx: interrupted\n" * speaks)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _abandon(_PIPE_CLOSED, "")
    except MemoryError:
        return _abandon(
            4, "bec-dolfinx: out of memory: lower max_dofs, raise tol, or use more ranks\n"
        )
    except Exception:
        return _abandon(1, traceback.format_exc())


@cache
def _load_libraries() -> None:
    # The ranks fill the cores, and starting BLAS's threads takes time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Nothing that they make is garbage, and searching it takes a tenth of a short run.
    gc.disable()
    try:
        require_dolfinx()
        import_module("bec_dolfinx.drivers.solve")
        import_module("threadpoolctl")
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


def _abandon(code: int, message: str) -> int:
    """End the whole job, since the other ranks may be waiting for this one."""
    print(message, end="", file=sys.stderr, flush=True)
    abort(code)
    return code
