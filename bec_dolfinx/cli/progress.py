"""The result on standard output; warnings and a line of progress on standard error."""

import errno
import json
import logging
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TextIO

from bec_dolfinx.errors import BecError, CollapseError, ConvergenceError, InputError, NoStateError

# Seconds before progress first shows, and between its updates.
_PATIENCE, _TICK = 2.0, 0.25
# Seconds before a log that is no terminal first gets a line of progress, and the most between two
# as that wait doubles. Only a run with so many seconds left writes one.
_LOG_PATIENCE, _LONGEST_WAIT, _LONG = 5.0, 1800.0, 20.0
_ERASE = "\r\x1b[K"

# Where a word of a message means an option. Elsewhere trap, box and atoms are plain English.
_OPTION_PLACES = (
    r"\b(?:give|drop|raise|lower|both) {run}(?! for )",
    r"\bleave {run} out",
    r"(?=\w+_){name}",
)

_lock = threading.RLock()
_showing = threading.Event()


@contextmanager
def clear_progress() -> Iterator[None]:
    """Take the progress line away while something else is written."""
    with _lock:
        if _showing.is_set():
            sys.stderr.write(_ERASE)
            sys.stderr.flush()
            _showing.clear()
        yield


def _write(stream: TextIO | None, text: str) -> OSError | None:
    """Write at once to a standard stream, or None for a closed one, and return any failure."""
    if stream is None:
        return OSError(errno.EBADF, os.strerror(errno.EBADF))
    try:
        with clear_progress():
            stream.write(text)
            stream.flush()
    except OSError as error:
        # Python would complain at exit of what it still cannot flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return error
    return None


def say(text: str) -> None:
    """Write to standard error. If that fails, there is nowhere left to report it."""
    _write(sys.stderr, text)


@dataclass
class Output:
    """Standard output, which gets text or at most one JSON object.

    Attributes:
        speaks: Whether this rank is the one that writes.
        comm: The ranks that run the command together; None before that, and after an error.
        fields: What the JSON object holds so far, and still holds if the command fails.
        flags: For the options that messages should spell as flags, each one's flag by its name.
    """

    speaks: bool
    comm: Any = None
    as_json: bool = False
    fields: dict[str, Any] = field(default_factory=dict)
    flags: dict[str, str] = field(default_factory=dict)
    _json_written: bool = False

    def write(self, text: str) -> None:
        """Write some of the result. Collective, so that a failure stops every rank."""
        failure = _write(sys.stdout, text) if self.speaks and text else None
        if self.comm is not None:
            failure = self.comm.bcast(failure)
        if isinstance(failure, BrokenPipeError):
            raise failure
        if failure:
            raise InputError(
                f"standard output cannot be written ({failure.strerror}): send it to another place"
            )

    def worded(self, message: object) -> str:
        """A message of the library on one line, with its options as the command spells them."""

        def flags(match: re.Match[str]) -> str:
            words = [match[0]] if match["quoted"] else re.split(r"(\W)", match[0])
            return "".join(self.flags.get(word, word) for word in words)

        names = "|".join(self.flags) or "(?!)"
        name = rf"(?<![\w/.-])(?:{names})(?![\w/-]|\.\w)"
        run = rf"{name}(?:(?:,|,? or|,? and) {name})*"
        places = "|".join(_OPTION_PLACES).format(name=name, run=run)
        text = " ".join(str(message).split())
        return re.sub(rf"(?P<quoted>(?<!\w)'[^']*')|{places}", flags, text)

    def write_json(self, error: BecError | None = None) -> None:
        """Write the object if one is asked for, unless the error is one of input or a bug."""
        reported = error is None or isinstance(error, NoStateError | ConvergenceError)
        if self.as_json and reported and not self._json_written:
            self._json_written = True
            text = json.dumps((_failure(error, self.worded(error)) if error else {}) | self.fields)
            # JSON has no NaN or Infinity, which an unconverged result may hold.
            self.write(json.dumps(json.loads(text, parse_constant=lambda _: None), indent=2) + "\n")


def _failure(error: BecError, message: str) -> dict[str, Any]:
    fields: dict[str, Any] = {"status": "no state", "message": message}
    if isinstance(error, ConvergenceError):
        best = None if error.best is None else error.best.to_dict()
        return fields | {"status": "unconverged", "best": best}
    if isinstance(error, CollapseError):
        fields |= {"status": "collapsed", "kappa_critical": None}
    limits = {name: getattr(error, name, None) for name in ("kappa_critical", "atoms_critical")}
    return fields | {name: float(limit) for name, limit in limits.items() if limit is not None}


class _Reporter(logging.Handler):
    def __init__(self, out: Output, verbose: bool) -> None:
        super().__init__()
        self.out, self.verbose, self.step, self.point = out, verbose, "working", ""
        self.warned: set[str] = set()
        self.started, self.due = time.monotonic(), _LOG_PATIENCE
        self.to_log = not (verbose or (sys.stderr and sys.stderr.isatty()))

    def emit(self, record: logging.LogRecord) -> None:
        message, warning = record.getMessage(), record.levelno >= logging.WARNING
        if message.startswith("point "):
            self.point = f"{message}; "
        elif not warning:
            self.step = message
        if (warning and message not in self.warned) or (self.verbose and not warning):
            say(f"warning: {self.out.worded(message)}\n" if warning else f"{message}\n")
        if warning:
            self.warned.add(message)
        spent, long = time.monotonic() - self.started, getattr(record, "seconds_left", 0) > _LONG
        if self.to_log and long and spent > self.due:
            say(f"[{spent:.0f} s] {message}\n")
            self.due = spent + min(spent, _LONGEST_WAIT)

    def tick(self, done: threading.Event) -> None:
        started = time.monotonic()
        wait = _PATIENCE
        while not done.wait(wait):
            text = f"[{time.monotonic() - started:.0f} s] {self.point}{self.step}"
            # Standard output may be a file, and a terminal may not know its own width.
            width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            with _lock:
                sys.stderr.write(_ERASE + text[: width - 1])
                sys.stderr.flush()
                _showing.set()
            wait = _TICK


@contextmanager
def reporting(out: Output, verbose: bool) -> Iterator[None]:
    """Route the library's log to standard error, on the one rank that speaks."""
    logger, done = logging.getLogger("bec_dolfinx"), threading.Event()
    reporter = _Reporter(out, verbose)
    handler = reporter if out.speaks else logging.NullHandler()
    logger.addHandler(handler)
    before = logger.level, logger.propagate
    logger.setLevel(logging.INFO)
    logger.propagate = False
    ticker = threading.Thread(target=reporter.tick, args=(done,), daemon=True)
    if out.speaks and not verbose and sys.stderr and sys.stderr.isatty():
        ticker.start()
    try:
        yield
    finally:
        done.set()
        if ticker.is_alive():
            ticker.join()
        with clear_progress():
            logger.removeHandler(handler)
            logger.setLevel(before[0])
            logger.propagate = before[1]
