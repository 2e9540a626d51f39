"""A model from the command's options."""

from typing import Any

from mpi4py import MPI

from bec_dolfinx.cli.options import TERM_OPTIONS
from bec_dolfinx.drivers.restate import restated
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks
from bec_dolfinx.inputs.time_formulas import depends_on_time
from bec_dolfinx.parallel import on_root
from bec_dolfinx.physics.changes import DIMENSIONLESS, LABORATORY
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.parameters import LENGTHS
from bec_dolfinx.physics.terms import ENTRIES
from bec_dolfinx.physics.variation import variable
from bec_dolfinx.results.state import State

_OTHERS = ("fractions", "potentials", "dim", "gravity", "frozen")


def model_changes(options: dict[str, Any]) -> dict[str, Any]:
    """Take the model's options out of the table, with any potential's file read. Collective."""
    names = (*LABORATORY, *DIMENSIONLESS, *(o.name for o in TERM_OPTIONS), *_OTHERS, "potential")
    given = {name: options.pop(name) for name in names if name in options}
    if "potential_file" in options:
        from bec_dolfinx.inputs.table_file import read_table

        if "potential" in given:
            raise InputError("both potential and potential_file are given: keep one")
        path = options.pop("potential_file")
        given["potential"] = on_root(MPI.COMM_WORLD, lambda: read_table(path))
    return given


def saved_model(options: dict[str, Any], same_state: bool) -> Model:
    """Make the model of the state in `start`, and put its options into the table. Collective.

    Args:
        same_state: Keep to that state's arrangement, unless options change its model.
    """
    from bec_dolfinx.results.storage.loading import load  # a plain solve does not load h5py

    path = options.pop("start")
    if not isinstance(state := load(path), State):
        raise InputError(f"{path} holds a run, whose gas is in motion: give a stationary state")
    _fixes_mu(options, options.get("over"))
    changes = model_changes(options)
    for name in sorted(changes.keys() & {"species", "mass"}):
        # The saved scattering length would go with them.
        raise InputError(f"{path} already says which atoms these are: leave {name} out")
    model, restored = restated(state, options, changes, same_state and not changes)
    options |= restored
    return model


def _fixes_mu(options: dict[str, Any], over: str | None) -> bool:
    fixes_mu = "mu" in options or over == "mu"
    if fixes_mu and (both := options.keys() & {"kappa", "atoms"}):
        raise InputError(f"mu decides {min(both)}, which is given too: keep one")
    return fixes_mu


def model_from(options: dict[str, Any], over: str | None) -> Model:
    """Take the model's options out of the table, and make the model. Collective.

    Args:
        over: The parameter that the command varies, which need not be given.
    """
    fixes_mu = _fixes_mu(options, over)
    given = model_changes(options)
    time_unit = options.get("time_unit") if depends_on_time(given) else None
    lab: dict[str, Any] = {name: given.pop(name) for name in LABORATORY if name in given}
    plain = {name: given.pop(name) for name in DIMENSIONLESS if name in given}
    further: dict[str, Any] = {o.name: given.pop(o.name) for o in TERM_OPTIONS if o.name in given}
    if {"kappa", "couplings"} <= plain.keys():
        raise InputError("kappa is for one component and couplings for a mixture: keep one")
    dim = given.pop("dim", None)
    if over in LENGTHS:
        further.setdefault(over, "0nm" if lab else 0.0)
    if not lab:
        model = Model(**plain, **further, **given, dim=dim)
        named = over in [*ENTRIES, *(option.name for option in TERM_OPTIONS)]
        if over not in (None, "mu"):
            variable(model, over)
        if not (fixes_mu or named or further or plain.keys() & {"kappa", "couplings"}):
            raise InputError("the coupling is missing: give --kappa, which is 0 for an ideal gas")
        return model
    if plain:
        raise InputError(
            f"{next(iter(plain))} is dimensionless but {next(iter(lab))} is in laboratory units: "
            "describe the gas in one way"
        )
    if over == "scattering_length" and "scattering_lengths" not in lab:
        lab.setdefault(over, "0nm")
    model = Model.from_lab(**lab, **further, **given, time_unit=time_unit)
    if dim is not None and checks.whole("dim", dim, 1, 3) != model.dim:
        raise InputError(
            f"dim = {dim}, but this gas is {model.dim}d: in laboratory units, give frozen one "
            "frequency for a 2d gas, two for a 1d gas, and none for 3d"
        )
    return model
