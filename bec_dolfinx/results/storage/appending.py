"""Add to an HDF5 file in one step, so that a kill or a full disk leaves what it held whole.

New data go past the old end, where no reader looks. The few old pages that point to them are held
back. They are written to a journal beside the file, then into the file, and then the journal is
removed. Whoever finds a journal reads the file through it. A journal ends in the file's size and a
digest of its last bytes, so one that has outlived its file is not laid over another.
"""

import hashlib
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.hdf5 import open_for_reading
from bec_dolfinx.results.storage.files import DeferringFile, deferring_errors, replacing
from bec_dolfinx.results.storage.locks import PathLike

_PAGE, _NUMBER = 4096, 8
# The bytes that the digest covers. A snapshot's field is among them, which no other file shares.
_TAIL = 2**20


class _Overlaid(DeferringFile):
    """A file whose old pages are changed in memory alone."""

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self.old_size = os.fstat(self.fileno()).st_size
        self.pages, seal = _read_journal(path)
        # The journals of earlier releases have no seal.
        if seal and seal != self.seal(min(int.from_bytes(seal[:_NUMBER]), self.old_size)):
            self.pages = {}
        self.seek(0)

    def seal(self, size: int) -> bytes:
        """What tells the first `size` bytes, with the changed pages, from another file's."""
        tail = bytearray(min(size, _TAIL))
        self.seek(size - len(tail))
        self.readinto(tail)
        return size.to_bytes(_NUMBER) + hashlib.sha256(tail).digest()

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        for page, inside, part in _spans(start, count):
            if page in self.pages:
                view[part] = self.pages[page][inside]
        return count

    def write(self, data: Any) -> int:
        start, view = self.tell(), memoryview(data).cast("B")
        held = min(max(self.old_size - start, 0), len(view))
        for page, inside, part in _spans(start, held):
            self._page(page)[inside] = view[part]
        for page, inside, part in _spans(start, min(len(view), held + _PAGE)):
            if page in self.pages:  # the last old page goes on past the old end
                self.pages[page][inside] = view[part]
        self.seek(start + held)
        super().write(view[held:])
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        return super().truncate(max(size or self.tell(), self.old_size))

    def _page(self, page: int) -> bytearray:
        if page not in self.pages:
            self.pages[page] = bytearray(
                os.pread(self.fileno(), _PAGE, page * _PAGE).ljust(_PAGE, b"\0")
            )
        return self.pages[page]


@contextmanager
def creating(path: PathLike) -> Iterator[io.FileIO]:
    """A new file, to be opened by HDF5, which takes the place of an old one and its journal."""
    with replacing(path) as draft, deferring_errors(draft) as file:
        yield file
    # Only now, since the old file may need its journal for as long as it is there.
    with suppress(OSError):
        journal_of(path).unlink()


@contextmanager
def appending(path: PathLike) -> Iterator[io.FileIO]:
    """The file, to be opened by HDF5. What is written counts once this is left without an error."""
    target = Path(path).expanduser().resolve()
    try:
        with _Overlaid(target, "r+") as file:
            yield file
            if file.failure is not None:
                raise file.failure
            os.fsync(file.fileno())
            with replacing(journal_of(target)) as draft:
                entries = b"".join(k.to_bytes(_NUMBER) + page for k, page in file.pages.items())
                draft.write_bytes(entries + file.seal(os.fstat(file.fileno()).st_size))
            for index, page in file.pages.items():
                os.pwrite(file.fileno(), page, index * _PAGE)
            os.fsync(file.fileno())
        journal_of(target).unlink()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error).partition("\n")[0]
        raise InputError(f"{path} cannot be added to ({cause}); what it holds is whole") from error


@contextmanager
def open_as_committed(path: str) -> Iterator[h5py.File]:
    """Open a file for reading, through its journal if it has one."""
    if journal_of(path).exists():
        with _Overlaid(Path(path), "r") as stream, h5py.File(stream, "r") as file:
            yield file
    else:
        with open_for_reading(path) as file:
            yield file


def journal_of(path: PathLike) -> Path:
    """Where a file's journal lies, while it has one."""
    target = Path(path).expanduser().resolve()
    return target.with_name(f"{target.name}.journal")


def _read_journal(path: Path) -> tuple[dict[int, bytearray], bytes]:
    """The pages by their numbers, and the seal that follows them."""
    data = b""
    with suppress(FileNotFoundError):
        data = journal_of(path).read_bytes()
    step = _NUMBER + _PAGE
    end = len(data) // step * step
    entries = (data[k : k + step] for k in range(0, end, step))
    return {int.from_bytes(e[:_NUMBER]): bytearray(e[_NUMBER:]) for e in entries}, data[end:]


def _spans(start: int, count: int) -> Iterator[tuple[int, slice, slice]]:
    """For each page that some bytes touch: its number, and their place in it and among them."""
    for page in range(start // _PAGE, -(-(start + count) // _PAGE) if count else 0):
        low, high = max(start, page * _PAGE), min(start + count, (page + 1) * _PAGE)
        yield page, slice(low - page * _PAGE, high - page * _PAGE), slice(low - start, high - start)
