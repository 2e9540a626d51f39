"""One writer to a file.

The lock is the system's, so it ends with its process. It is taken on a hidden file beside the
target, since the target may not exist yet, is replaced by renaming, and must stay open to readers.
"""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from bec_dolfinx.errors import InputError

PathLike = str | os.PathLike[str]


@dataclass
class Lock:
    """This process's lock on a file, which all its writers share.

    Attributes:
        growing: How many of the users are runs or sweeps.
        in_step: Whether one of those is writing just now.
    """

    release: ExitStack = field(default_factory=ExitStack)
    users: int = 0
    growing: int = 0
    in_step: bool = False


_locks: dict[Path, Lock] = {}


@contextmanager
def locked(path: PathLike) -> Iterator[Lock]:
    """Keep other processes from writing a file. Raise InputError if one is writing it."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    lock = _locks.setdefault(target, Lock())
    lock.users += 1
    try:
        if lock.users == 1:
            try:
                _acquire(target.parent / f".{target.name}.lock", lock.release)
            except BlockingIOError:
                raise in_use(path) from None
            except OSError:
                pass  # If the folder takes no file, the writer will find that out and say why.
        yield lock
    finally:
        lock.users -= 1
        if not lock.users:
            _locks.pop(target).release.close()


def in_use(path: PathLike) -> InputError:
    """The error that a second writer gets."""
    return InputError(
        f"{path} is being written by another job: wait until that has ended, or give another file"
    )


def _acquire(name: Path, release: ExitStack) -> None:
    for _ in range(3):  # not for ever, since some network mounts give a file no lasting number
        descriptor = os.open(name, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        release.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:
            break  # a file system without locks
        # The last holder removes its file, and may have done so since this one was opened.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), name.stat()):
                break
    release.callback(_remove, name)


def _remove(name: Path) -> None:
    with suppress(OSError):
        name.unlink()
