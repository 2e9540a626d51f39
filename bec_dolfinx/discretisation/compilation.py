"""Compile forms into a cache that a kill or a race cannot damage.

FFCx claims a cache entry by creating its C file, so an interrupted run blocks all later ones.
Here each module is built in a private folder, which is then renamed into place in one step.
"""

import atexit
import hashlib
import logging
import os
import shutil
import sys
import sysconfig
import tempfile
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix
import ffcx
import numpy as np
import ufl
from dolfinx import jit
from dolfinx.fem.forms import CompiledForm
from ffcx.codegeneration.jit import compile_forms

from bec_dolfinx.errors import InstallationError
from bec_dolfinx.parallel import raise_collectively

logger = logging.getLogger(__name__)

# By default FFCx rounds table entries within 1e-6 of 0 or 1, which would cap the accuracy.
_FFCX_OPTIONS = {"scalar_type": np.float64, "table_rtol": 1e-14, "table_atol": 1e-14}
# Nothing for one processor: a cluster's nodes share the cache.
_C_FLAGS = ["-O2", "-g0", "-ftree-vectorize"]
# What the build takes from the environment.
_COMPILER_VARIABLES = ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED")
# Seconds; no compilation takes a day.
_ABANDONED_AFTER = 86_400


def compile_together(forms: dict[str, ufl.Form], comm: MPI.Comm) -> dict[str, CompiledForm]:
    """Compile forms as one module, or load it. Collective."""
    listed = list(forms.values())
    # Rank 0 goes first, so that ranks which share its cache only load.
    first = raise_collectively(comm, lambda: _load(listed) if comm.rank == 0 else None)
    compiled, module, code = raise_collectively(comm, lambda: first or _load(listed))
    return {
        name: CompiledForm(form, ufcx_form, module, code, np.float64)
        for (name, form), ufcx_form in zip(forms.items(), compiled, strict=True)
    }


def _load(forms: list[ufl.Form]) -> Any:
    facts = [form.signature() for form in forms]
    facts += [ffcx.__version__, basix.__version__, sys.version, sysconfig.get_platform()]
    facts += [str(sorted(ffcx.get_options(_FFCX_OPTIONS).items())), *_C_FLAGS]
    facts += [sysconfig.get_config_var(name) or "" for name in ("CFLAGS", "SOABI")]
    facts += [f"{name}={os.environ.get(name, '')}" for name in _COMPILER_VARIABLES]
    key = hashlib.sha256(" ".join(facts).encode()).hexdigest()[:24]
    entry = Path(jit.get_options()["cache_dir"]) / "bec_dolfinx" / key
    # An entry appears whole, so one that is here now and does not load is damaged.
    if present := os.path.exists(entry):
        with suppress(ImportError, OSError):
            # Loading a library that is cut short kills the process, so it is checked first.
            if (entry / "checksum").read_bytes() == _checksum(entry):
                return _compile(forms, entry)
        logger.info("a compiled form in %s is damaged", entry)
    return _build(forms, entry, damaged=present)


def _checksum(folder: Path) -> bytes:
    """A digest of the files that FFCx needs to load a module."""
    digest = hashlib.sha256()
    for path in sorted(p for p in folder.iterdir() if p.suffix in (".c", ".cached", ".so")):
        digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest().encode()


def _build(forms: list[ufl.Form], entry: Path, damaged: bool) -> Any:
    logger.info("compiling forms (once for each degree)")
    try:
        # Not by mkdtemp, whose mode would keep out the other users of a shared cache.
        private = entry.with_name(f"building-{uuid.uuid4().hex}")
        private.mkdir(parents=True)
    except OSError:
        logger.warning("%s is not writable, so each run compiles: set XDG_CACHE_HOME", entry.parent)
        private = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    _remove_abandoned(entry.parent)
    try:
        result = _compile(forms, private)
    except Exception as error:
        cause = (str(error).splitlines() or [type(error).__name__])[0]
        raise InstallationError(
            f"the forms could not be compiled ({cause}): install a C compiler, such as gcc"
        ) from error
    try:
        (private / "checksum").write_bytes(_checksum(private))
        if damaged:
            shutil.rmtree(entry)
        private.rename(entry)
    except OSError:
        logger.debug("another job filled %s first", entry)
    return result


def _remove_abandoned(cache: Path) -> None:
    """Delete the private folders that killed runs left behind."""
    for folder in cache.glob("building-*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(folder)


def _compile(forms: list[ufl.Form], folder: Path) -> Any:
    handlers = logging.root.handlers[:]  # FFCx swaps them, and leaves them so on an error
    try:
        return compile_forms(forms, _FFCX_OPTIONS, folder, cffi_extra_compile_args=_C_FLAGS)
    finally:
        logging.root.handlers = handlers
