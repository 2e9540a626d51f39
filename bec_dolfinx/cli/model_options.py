"""A model from the command's options."""

from typing import Any

from mpi4py import MPI

from bec_dolfinx.cli.options import TERM_OPTIONS
from bec_dolfinx.drivers.restate import restated
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks
from bec_dolfinx.inputs.array_file import names_a_file
from bec_dolfinx.inputs.expression import RESERVED
from bec_dolfinx.inputs.names import Names
from bec_dolfinx.inputs.time_formulas import depends_on_time
from bec_dolfinx.parallel import on_root
from bec_dolfinx.physics.changes import DIMENSIONLESS, LABORATORY
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.parameters import LENGTHS
from bec_dolfinx.physics.terms import ENTRIES
from bec_dolfinx.physics.variation import MUS, variable
from bec_dolfinx.results.state import State

_OTHERS = ("fractions", "potentials", "dim", "gravity", "frozen", "potential", "parameters")


def model_changes(options: dict[str, Any]) -> dict[str, Any]:
    """Take the model's options out of the table, with any files read. Collective."""
    names = (*LABORATORY, *DIMENSIONLESS, *(o.name for o in TERM_OPTIONS), *_OTHERS)
    given = {name: options.pop(name) for name in names if name in options}
    if {"potential_file", "pixel_size", "height", "blur"} & options.keys() or "parameters" in given:
        of_files = {
            n: options.pop(n, None) for n in ("potential_file", "pixel_size", "height", "blur")
        }
        given |= on_root(MPI.COMM_WORLD, lambda: _from_files(given, **of_files))
    return given


def _from_files(
    given: dict[str, Any], potential_file: Any, pixel_size: Any, height: Any, blur: Any
) -> dict[str, Any]:
    from bec_dolfinx.inputs.array_table import read_table, read_values

    values = given.get("parameters", {})
    read = {n: read_values(v, pixel_size, blur) for n, v in values.items() if names_a_file(v)}
    found: dict[str, Any] = {"parameters": values | read} if read else {}
    if potential_file is not None:
        if "potential" in given:
            raise InputError(
                "both potential and potential_file are given: keep one, or name the file with "
                "--set to use it in the formula"
            )
        table = read_table(potential_file, pixel_size=pixel_size, height=height, blur=blur)
        return found | {"potential": table}
    if height is not None:
        raise InputError("height is for a potential_file, and none is given: leave it out")
    if (pixel_size or blur) and not any("x" in table.axes for table in read.values()):
        name = "blur" if blur else "pixel_size"
        raise InputError(f"{name} is for a file of values over position, and none is given")
    return found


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
    fixes_mu = bool(options.keys() & MUS) or over in MUS
    if fixes_mu and (both := options.keys() & {"kappa", "atoms"}):
        raise InputError(f"mu decides {min(both)}, which is given too: keep one")
    return fixes_mu


def _is_a_free_name(over: str, given: dict[str, Any]) -> bool:
    """Whether the formulas use what is to be varied, which then needs no value of its own."""
    return over not in RESERVED and over in Names({over: 1.0}).used_in(given)


def model_from(options: dict[str, Any], over: str | None) -> Model:
    """Take the model's options out of the table, and make the model. Collective.

    Args:
        over: The parameter that the command varies, which need not be given.
    """
    fixes_mu = _fixes_mu(options, over)
    given = model_changes(options)
    if over and over not in given.get("parameters", ()) and _is_a_free_name(over, given):
        first = (options.get("values") or options.get("range") or [1])[0]
        given["parameters"] = given.get("parameters", {}) | {over: first}
    timed = depends_on_time(given) or "parameters" in given
    time_unit = options.get("time_unit") if timed else None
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
        if over not in (None, *MUS):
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
