"""The errors that the package raises, each with the command's exit code for it."""

from typing import Any


class BecError(Exception):
    """Base class of every error that this package raises on purpose."""

    exit_code = 1


class InputError(BecError, ValueError):
    """A value, option or file is unusable. The message names it and the mend."""

    exit_code = 2


class InstallationError(BecError, ImportError):
    """A library or compiler that the work needs is missing or of the wrong kind."""

    exit_code = 2


class NoStateError(BecError):
    """The state that was asked for does not exist.

    Attributes:
        kappa_critical: The coupling at which it ceases to, where that is known and is a number.
        atoms_critical: The same as an atom number, in laboratory units.
    """

    exit_code = 3

    def __init__(
        self, message: str, kappa_critical: float | None = None, atoms_critical: float | None = None
    ) -> None:
        super().__init__(message)
        self.kappa_critical, self.atoms_critical = kappa_critical, atoms_critical


class CollapseError(NoStateError):
    """The attraction is too strong for a stationary condensate."""


class ConvergenceError(BecError):
    """The solver or the tolerance was not reached within the limits.

    Attributes:
        best: The best result so far, with its own error bar, or None.
    """

    exit_code = 4

    def __init__(self, message: str, best: Any = None) -> None:
        super().__init__(message)
        self.best = best
