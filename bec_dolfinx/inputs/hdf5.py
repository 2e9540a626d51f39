"""Opening an HDF5 file for reading, whoever else has it open."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import h5py


@contextmanager
def open_for_reading(path: str | os.PathLike[str]) -> Iterator[h5py.File]:
    """Open a file that may be open in this or another process, or on a disk without locks.

    Raises:
        OSError: If the file is missing or damaged.
    """
    # Taking no lock suits other processes and every file system. Within one process, HDF5 insists
    # on the flags with which the file is already open, and has no call that tells them.
    for locking in (False, "best-effort", True):
        try:
            file = h5py.File(path, "r", locking=locking)
        except OSError:
            continue
        with file:
            yield file
        return
    # Through a stream, HDF5 does not mind the mark that a writer elsewhere leaves in the file.
    with open(path, "rb") as stream, h5py.File(stream, "r") as file:
        yield file
