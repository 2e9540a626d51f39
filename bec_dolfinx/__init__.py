"""States, modes and motion of Bose-Einstein condensates, with error bars."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bec_dolfinx.errors import (
    BecError,
    CollapseError,
    ConvergenceError,
    InputError,
    InstallationError,
    NoStateError,
)
from bec_dolfinx.notebook import Displayed as _Displayed
from bec_dolfinx.version import __version__

if TYPE_CHECKING:
    from bec_dolfinx.digits import with_error
    from bec_dolfinx.drivers.critical import Critical, critical
    from bec_dolfinx.drivers.evolve import evolve
    from bec_dolfinx.drivers.forms import Forms, forms
    from bec_dolfinx.drivers.modes import modes
    from bec_dolfinx.drivers.reduce import Reduction, reduce
    from bec_dolfinx.drivers.solve import ground_state, solve
    from bec_dolfinx.drivers.sweep import sweep
    from bec_dolfinx.inputs.array_table import read_table
    from bec_dolfinx.physics.approximations import Approximation, gaussian, thomas_fermi
    from bec_dolfinx.physics.model import Model
    from bec_dolfinx.physics.terms.kernel import Kernel
    from bec_dolfinx.physics.terms.term import Point, Term, parameter
    from bec_dolfinx.results.components import Component
    from bec_dolfinx.results.distances import distances
    from bec_dolfinx.results.export.export import export
    from bec_dolfinx.results.plots.plot import plot
    from bec_dolfinx.results.snapshot import Snapshot
    from bec_dolfinx.results.spectrum import Mode, Spectrum
    from bec_dolfinx.results.state import Errors, State
    from bec_dolfinx.results.storage.loading import load
    from bec_dolfinx.results.thermal import Thermal
    from bec_dolfinx.results.trajectory import Trajectory
    from bec_dolfinx.results.vortex import Vortex

__all__ = [
    "Approximation",
    "BecError",
    "CollapseError",
    "Component",
    "ConvergenceError",
    "Critical",
    "Errors",
    "Forms",
    "InputError",
    "InstallationError",
    "Kernel",
    "Mode",
    "Model",
    "NoStateError",
    "Point",
    "Reduction",
    "Snapshot",
    "Spectrum",
    "State",
    "Term",
    "Thermal",
    "Trajectory",
    "Vortex",
    "__version__",
    "critical",
    "distances",
    "evolve",
    "export",
    "forms",
    "gaussian",
    "ground_state",
    "load",
    "modes",
    "parameter",
    "plot",
    "read_table",
    "reduce",
    "solve",
    "sweep",
    "thomas_fermi",
    "with_error",
]

# Each name is imported when first used, so that --help answers without loading DOLFINx.
_HOMES = {
    "digits": ("with_error",),
    "drivers.critical": ("Critical", "critical"),
    "drivers.evolve": ("evolve",),
    "drivers.forms": ("Forms", "forms"),
    "drivers.modes": ("modes",),
    "drivers.reduce": ("Reduction", "reduce"),
    "drivers.solve": ("ground_state", "solve"),
    "drivers.sweep": ("sweep",),
    "physics.approximations": ("Approximation", "gaussian", "thomas_fermi"),
    "physics.model": ("Model",),
    "physics.terms.kernel": ("Kernel",),
    "physics.terms.term": ("Point", "Term", "parameter"),
    "inputs.array_table": ("read_table",),
    "results.components": ("Component",),
    "results.distances": ("distances",),
    "results.thermal": ("Thermal",),
    "results.vortex": ("Vortex",),
    "results.export.export": ("export",),
    "results.plots.plot": ("plot",),
    "results.snapshot": ("Snapshot",),
    "results.trajectory": ("Trajectory",),
    "results.spectrum": ("Mode", "Spectrum"),
    "results.state": ("Errors", "State"),
    "results.storage.loading": ("load",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            if not home.startswith(("digits", "inputs", "physics")):
                import_module("bec_dolfinx.runtime").require_dolfinx()
            return getattr(import_module(f"bec_dolfinx.{home}"), name)
    raise AttributeError(f"module 'bec_dolfinx' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)


_Displayed._plot = staticmethod(lambda item: __getattr__("plot")(item))
