"""The result on standard output; warnings and a line of progress on standard error."""

import json
import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from bec_dolfinx.errors import BecError, CollapseError, ConvergenceError, NoStateError

# Seconds before progress first shows, and between its updates.
_PATIENCE, _TICK = 2.0, 0.25
_ERASE = "\r\x1b[K"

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


@dataclass
class Output:
    """Standard output, which gets text or at most one JSON object.

    Attributes:
        speaks: Whether this rank is the one that writes.
        fields: What the JSON object holds so far, and still holds if the command fails.
    """

    speaks: bool
    as_json: bool = False
    fields: dict[str, Any] = field(default_factory=dict)
    _json_written: bool = False

    def write(self, text: str) -> None:
        if self.speaks:
            with clear_progress():
                sys.stdout.write(text)
                sys.stdout.flush()

    def write_json(self, error: BecError | None = None) -> None:
        """Write the object if one is asked for, unless the error is one of input or a bug."""
        reported = error is None or isinstance(error, NoStateError | ConvergenceError)
        if self.as_json and reported and not self._json_written:
            self._json_written = True
            text = json.dumps((_failure(error) if error else {}) | self.fields)
            # JSON has no NaN or Infinity, which an unconverged result may hold.
            self.write(json.dumps(json.loads(text, parse_constant=lambda _: None), indent=2) + "\n")


def one_line(error: BecError) -> str:
    return " ".join(str(error).split())


def _failure(error: BecError) -> dict[str, Any]:
    fields: dict[str, Any] = {"status": "no state", "message": one_line(error)}
    if isinstance(error, ConvergenceError):
        best = None if error.best is None else error.best.to_dict()
        return fields | {"status": "unconverged", "best": best}
    if isinstance(error, CollapseError):
        fields |= {"status": "collapsed", "kappa_critical": None}
    limits = {name: getattr(error, name, None) for name in ("kappa_critical", "atoms_critical")}
    return fields | {name: float(limit) for name, limit in limits.items() if limit is not None}


class _Reporter(logging.Handler):
    def __init__(self, verbose: bool) -> None:
        super().__init__()
        self.verbose, self.step, self.point = verbose, "working", ""
        self.warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message, warning = record.getMessage(), record.levelno >= logging.WARNING
        if message.startswith("point "):
            self.point = f"{message}; "
        elif not warning:
            self.step = message
        if (warning and message not in self.warned) or (self.verbose and not warning):
            with clear_progress():
                print(f"warning: {message}" if warning else message, file=sys.stderr, flush=True)
        if warning:
            self.warned.add(message)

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
def reporting(speaks: bool, verbose: bool) -> Iterator[None]:
    """Route the library's log to standard error, on the one rank that `speaks`."""
    logger, done = logging.getLogger("bec_dolfinx"), threading.Event()
    reporter = _Reporter(verbose)
    handler = reporter if speaks else logging.NullHandler()
    logger.addHandler(handler)
    before = logger.level, logger.propagate
    logger.setLevel(logging.INFO)
    logger.propagate = False
    ticker = threading.Thread(target=reporter.tick, args=(done,), daemon=True)
    if speaks and not verbose and sys.stderr.isatty():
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
