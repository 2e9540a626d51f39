"""Write files so that neither a failure nor a second writer spoils them."""

import io
import os
import re
import shutil
import uuid
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from mpi4py import MPI

from bec_dolfinx.errors import InputError
from bec_dolfinx.parallel import on_root, raise_collectively
from bec_dolfinx.results.storage.locks import Lock, PathLike, in_use, locked


def check_writable(path: PathLike) -> None:
    """Raise InputError now if writing there would fail later."""
    with _draft(path) as (_, draft), locked(path):
        draft.touch()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` in one step if all goes well.

    The draft of a .bp may be a folder. A rename cannot replace one, so that takes two steps.
    """
    with _draft(path) as (target, draft), locked(path) as lock:
        if lock.growing and not lock.in_step:
            raise in_use(path)
        yield draft
        for file in draft.iterdir() if draft.is_dir() else [draft]:
            with open(file, "rb") as written:
                os.fsync(written.fileno())
        if target.exists() and target.is_dir() == draft.is_dir():
            shutil.copymode(target, draft)
        old = draft.with_stem(f"{draft.stem}-old")
        if target.exists() and (target.is_dir() or draft.is_dir()):
            target.rename(old)
        draft.replace(target)
        _remove(old)


def write_text(path: PathLike, text: str) -> None:
    """Write a text file atomically."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_xml(path: PathLike, root: ElementTree.Element) -> None:
    """Write an XML file atomically."""
    ElementTree.indent(root)
    write_text(path, ElementTree.tostring(root, "utf-8", xml_declaration=True).decode() + "\n")


@contextmanager
def reserved(path: PathLike | None, comm: MPI.Comm) -> Iterator[Lock]:
    """Keep a file, if one is named, for rank 0 to write. Only entering this is collective."""
    with ExitStack() as stack:
        mine = path if comm.rank == 0 else None
        yield raise_collectively(
            comm, lambda: Lock() if mine is None else stack.enter_context(locked(mine))
        )


class GrowingFile:
    """The file of a run or a sweep, reserved until this is closed or dropped.

    A later run or sweep of the same process may take the file over, as when a notebook's cell is
    run again. Each step therefore checks that nobody else has written since the last, which also
    keeps two jobs from mixing their rows where there are no locks.
    """

    def __init__(self, path: PathLike, comm: MPI.Comm) -> None:
        self.path, self._comm, stack = path, comm, ExitStack()
        self._lock = lock = stack.enter_context(reserved(path, comm))
        lock.growing += 1
        stack.callback(lambda: setattr(lock, "growing", lock.growing - 1))
        # Not collective, since the ranks may drop a generator at different times.
        self.close = weakref.finalize(self, stack.close)
        self._size = self._size_now()

    @contextmanager
    def step(self) -> Iterator[None]:
        """Read or write the file within this. Collective."""
        try:
            on_root(self._comm, self._check_unchanged)
            self._lock.in_step = True
            yield
            self._size = self._size_now()
        except BaseException:
            self.close()
            raise
        finally:
            self._lock.in_step = False

    def _check_unchanged(self) -> None:
        if self._size_now() != self._size:
            raise InputError(
                f"{self.path} was changed or removed while this job was writing it: "
                "give each job a file of its own, and start this one again"
            )

    def _size_now(self) -> int:
        with suppress(OSError):
            return os.path.getsize(os.path.expanduser(self.path))
        return 0


@contextmanager
def deferring_errors(path: Path) -> Iterator[io.FileIO]:
    """A new file whose first write error is raised only at the end.

    HDF5 cannot close a file after a failed write, as on a full disk, and then crashes Python.
    """
    with DeferringFile(path, "w+") as file:
        try:
            yield file
        finally:
            if file.failure is not None:
                raise file.failure


class DeferringFile(io.FileIO):
    """A file that keeps its first write error as `failure`, and writes nothing after it."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def _draft(path: PathLike) -> Iterator[tuple[Path, Path]]:
    try:
        target = Path(path).expanduser().resolve()
        if target.exists() and not (target.is_file() or _is_adios_folder(target)):
            raise InputError(f"{os.fspath(path)!r} is a folder or a device: give a file's name")
        if not target.parent.is_dir():
            raise InputError(f"{path} cannot be written, as its folder does not exist: create it")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path} is read-only: give another name")
        # The suffix stays, since writers go by it.
        draft = target.with_name(f".draft-{uuid.uuid4().hex[:12]}{Path(path).suffix}")
        try:
            yield target, draft
        finally:
            _remove(draft)
    except OSError as error:
        # HDF5 puts a whole report in strerror.
        cause = os.strerror(error.errno) if error.errno else str(error).partition("\n")[0]
        raise InputError(f"{path} cannot be written ({cause}): give another place") from error


def _is_adios_folder(path: Path) -> bool:
    """Whether this is a .bp that holds nothing but ADIOS2's own files, and so may be replaced."""
    own = re.compile(r"(data|m?md)\.(\d+|idx)|profiling\.json")
    is_folder = path.suffix.lower() == ".bp" and path.is_dir()
    return is_folder and all(own.fullmatch(each.name) for each in path.iterdir())


def _remove(path: Path) -> None:
    with suppress(OSError):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
