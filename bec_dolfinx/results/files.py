"""Write files so that a failure leaves the old one whole."""

import io
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bec_dolfinx.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Raise InputError now if writing there would fail later."""
    with _draft(path) as (_, draft):
        draft.touch()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` in one step if all goes well."""
    with _draft(path) as (target, draft):
        yield draft
        with open(draft, "rb") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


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
        if target.exists() and not target.is_file():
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
            with suppress(OSError):
                draft.unlink()
    except OSError as error:
        # HDF5 puts a whole report in strerror.
        cause = os.strerror(error.errno) if error.errno else str(error).partition("\n")[0]
        raise InputError(f"{path} cannot be written ({cause}): give another place") from error
