"""Each command, as calls of the library."""

import logging
from importlib import import_module
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

import bec_dolfinx as bec
from bec_dolfinx.cli.model_options import model_changes, model_from, saved_model
from bec_dolfinx.cli.progress import Output
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs import checks
from bec_dolfinx.inputs.array_file import choice_in, names_a_file
from bec_dolfinx.inputs.value_lists import GROUPED_DIGITS
from bec_dolfinx.parallel import on_root
from bec_dolfinx.physics.terms import LEVELS, exchanges
from bec_dolfinx.results.storage.files import check_writable, reserved

logger = logging.getLogger(__name__)

Options = dict[str, Any]

_COUNTS = ("atoms", "max_dofs", "samples", "points", "cells", "starts", "count")

# Suffixes that would misname a saved state.
_NOT_STATES = (
    ".csv",
    ".npz",
    ".vtu",
    ".vtk",
    ".xdmf",
    ".bp",
    ".json",
    ".txt",
    ".toml",
    ".png",
    ".pdf",
    ".svg",
    ".gif",
)


def run(command: str, options: Options, out: Output) -> int:
    """Carry out a command, and return its exit code. Collective."""
    options = dict(options)
    for table in (options, *options.get("components", ())):
        for name in _COUNTS:
            _warn_of_grouped_digits(name, table.get(name))
    output, picture = options.pop("output", None), options.pop("plot", None)
    target = options.pop("target", None)
    if command in ("plot", "export") and len({target, output, picture} - {None}) > 1:
        raise InputError(f"{command} writes one file, but more are named: keep one")
    output = output if target is None else target
    if command == "plot":
        picture, output = output or picture or str(Path(options["file"]).with_suffix(".png")), None
    # A missing library is better found before the work than after it.
    if picture is not None:
        import_module("bec_dolfinx.results.plots.plot")
    if output is not None and command != "sweep":
        import_module("bec_dolfinx.results.storage.loading")
    on_root(MPI.COMM_WORLD, lambda: _check_targets(command, output, picture, options))
    # From the start, so that a second job is refused before its work and not after it.
    with reserved(output, MPI.COMM_WORLD), reserved(picture, MPI.COMM_WORLD):
        return _carry_out(command, options, output, picture, out)


def _warn_of_grouped_digits(name: str, given: Any) -> None:
    """Much of the world writes twelve hundred as 1.200, and a count has no need of decimals."""
    for value in given if isinstance(given, list) else [given]:
        if isinstance(value, str) and GROUPED_DIGITS.fullmatch(value) and "." in value:
            logger.warning(
                "%s = %s is read as %g: if its point groups thousands, write %s",
                *(name, value, float(value), value.replace(".", "")),
            )


def _carry_out(
    command: str, options: Options, output: str | None, picture: str | None, out: Output
) -> int:
    if command == "sweep":
        return _sweep(options, output, picture, out)
    if command == "evolve":
        return _evolve(options, output, picture, out)
    if command == "plot":
        item = _loaded(options) if "mode" in options else options.pop("file")
        bec.plot(item, picture, **options)
        return 0
    if command == "export":
        if output is None:
            raise InputError(
                "export needs a file to write: give --output, such as a.npz, a.csv, a.vtu or a.xdmf"
            )
        bec.export(_loaded(options), output, **options)
        return 0
    result: Any
    if command == "show":
        result = _loaded(options)
    else:
        if command == "reduce" and "to" not in options:
            raise InputError("reduce needs the dimension that remains: give --to 1 or --to 2")
        model, _ = _model(command, options)
        result = getattr(bec, command)(model, **options)
    # The numbers come first, so that a full disk does not lose them.
    if out.as_json:
        out.fields = result.to_dict()
        out.write_json()
    else:
        out.write(f"{result}\n")
    kept = result.state if command == "reduce" else result
    if output:
        kept.save(output)
    if picture:
        bec.plot(kept, picture)
    return 0


def _loaded(options: Options) -> Any:
    """Take the file and any mode out of the options, and return what they name."""
    saved = bec.load(path := options.pop("file"))
    if (mode := options.pop("mode", None)) is None:
        return saved
    if (spectrum := getattr(saved, "spectrum", None)) is None:
        raise InputError(f"{path} holds no modes: leave mode out, or save them with modes --output")
    choices = {str(n): each for n, each in enumerate(spectrum._listed, 1)} | {"all": spectrum}
    if mode not in choices:
        numbers = f", or a number from 1 to {len(choices) - 1}" * (len(choices) > 1)
        raise InputError(f"mode = {mode} is not in {path}: give all{numbers}")
    return choices[mode]


def _model(command: str, options: Options) -> tuple[bec.Model, str | None]:
    """Take the model out of the options. Also return the parameter that the command varies."""
    if "over" in options:
        options["over"] = options["over"].replace("-", "_")
    if "start" in options:
        model = saved_model(options, same_state=command == "modes")
        return model, options.get("over", "atoms" if model.lab else "kappa")
    over = _varied(command, options)
    return model_from(options, over), over


def _varied(command: str, options: Options) -> str | None:
    default = "atoms" if options.keys() & {"species", "mass", "components"} else "kappa"
    if default == "kappa" and command == "critical" and "couplings" in options:
        return options.get("over")  # the library picks a coupling
    return options.get("over", default) if command in ("sweep", "critical") else None


def _sweep(options: Options, output: str | None, picture: str | None, out: Output) -> int:
    from bec_dolfinx.drivers.sweep import Sweep
    from bec_dolfinx.results.storage.sweep_table import Row, line, typed

    out.fields["rows"] = []
    model, over = _model("sweep", options)
    assert over is not None
    options.pop("over", None)
    values = _swept_values(model, over, options)
    count, angular = options.pop("count", 0), options.pop("angular", None)
    sweep = Sweep(model, over, values, output, count, angular, options)
    rows: list[Row] = []
    critical = None
    for point in sweep.points():
        if out.as_json:
            out.fields["rows"].append(typed(sweep.columns, point.row))
        else:
            header = "" if rows else line(sweep.columns)
            out.write(header + line(sweep.columns, point.row))
        rows.append(point.row)
        if over in ("kappa", "atoms"):  # else each point has its own critical coupling
            critical = getattr(point.result, "kappa_critical", critical)
    statuses = {row["status"] for row in rows}
    failure = _sweep_failure(statuses, critical)
    out.write_json(failure)
    if picture and "ok" in statuses:
        from bec_dolfinx.results.plots.plot import save_figure
        from bec_dolfinx.results.plots.sweep import sweep_figure

        on_root(MPI.COMM_WORLD, lambda: save_figure(sweep_figure(sweep.columns, rows), picture))
    if failure:
        raise failure
    return 0


def _evolve(options: Options, output: str | None, picture: str | None, out: Output) -> int:
    from bec_dolfinx.results.rows import csv_text
    from bec_dolfinx.results.text import run as run_text
    from bec_dolfinx.results.trajectory import report

    if (as_csv := options.pop("csv", False)) and out.as_json:
        raise InputError("json and csv are two forms of the output: keep one")
    rows = out.fields["rows"] = []
    # They say how the run begins, which is no part of a model whose atoms are exchanged.
    begins = options.keys() & {"initial", *LEVELS} and exchanges(options)
    shares = {"fractions": options.pop("fractions", None)} if begins else {}
    model = None if "start" in options else model_from(options, None)
    changes, kept, failure = model_changes(options) | shares, [], None
    try:
        for snapshot in bec.evolve(model, output=output, **changes, **options):
            row, run = snapshot._row, snapshot._run
            if as_csv:
                out.write(csv_text([row], header=not rows))
            elif not out.as_json:
                lines = [*([] if rows else run_text.heading(row, run)), run_text.row_line(row, run)]
                out.write("\n".join(lines) + "\n")
            rows.append(row)
            kept += [snapshot] * bool(picture)
    except (bec.NoStateError, bec.ConvergenceError) as error:
        failure = error
    if failure is None:
        out.fields = report(rows, run)
        out.write("" if as_csv or out.as_json else f"\n{snapshot}\n")
    out.write_json(failure)
    if kept:
        bec.plot(kept, picture)
    if failure:
        raise failure
    return 0


def _sweep_failure(statuses: set[str], critical: float | None) -> bec.BecError | None:
    if "unconverged" in statuses:
        return bec.ConvergenceError("some points did not reach the tolerance; their rows say why")
    if "ok" in statuses:
        return None
    message = "no point of the sweep has a state; the rows say why"
    if statuses == {"collapsed"}:
        return bec.CollapseError(message, kappa_critical=critical)
    return bec.NoStateError(message)


def _swept_values(model: bec.Model, over: str, options: Options) -> list[Any]:
    from bec_dolfinx.drivers.sweep import MOST_POINTS
    from bec_dolfinx.physics.variation import parameter_value, unit_of

    values, ends, logarithmic = (options.pop(name, None) for name in ("values", "range", "log"))
    if (values is None) == (ends is None):
        raise InputError(
            "sweep needs its values once: give --values V ... or --range START STOP COUNT"
        )
    if over.startswith("atoms"):
        _warn_of_grouped_digits(over, values or ends)
    if ends is None:
        if logarithmic:
            raise InputError("log spaces a range, but values are given: leave it out")
        return list(values)
    if len(ends) != 3:
        raise InputError(f"range has {len(ends)} values: give START STOP COUNT")
    first, last = (parameter_value(model, over, end) for end in ends[:2])
    count = checks.whole("the range's count", ends[2], 1, MOST_POINTS)
    if logarithmic and first * last <= 0:
        raise InputError(
            f"a logarithmic range cannot go from {first:g} to {last:g}: give ends of one sign"
        )
    spaced = (np.geomspace if logarithmic else np.linspace)(first, last, count)
    if over != "kappa" and not logarithmic:  # the files of kappa's sweeps hold the rounded zero
        spaced[np.abs(spaced) < 1e-13 * abs(last - first)] = 0
    return [f"{value:.14g}{unit_of(model, over)}" for value in spaced]


def _check_targets(command: str, output: str | None, picture: str | None, options: Options) -> None:
    """Find out before the work that its results can be written, and over none of its input."""
    if picture is not None:
        from bec_dolfinx.results.plots.plot import check_picture_path

        check_picture_path(picture, animated=command in ("evolve", "plot", "show"))
    if output is not None:
        suffix = Path(output).suffix.lower()
        if command == "sweep" and suffix in (".h5", ".hdf5"):
            raise InputError(f"sweep writes CSV, which {output} is not: end the name in .csv")
        rows = command == "evolve" and suffix == ".csv"
        if command not in ("sweep", "export") and suffix in _NOT_STATES and not rows:
            raise InputError(
                f"{command} saves HDF5, which {output} is not: end the name in .h5"
                f"{', or in .csv for the rows alone' * (command == 'evolve')}, "
                "and see export, --json and --plot for other formats"
            )
        check_writable(output)
    targets = [Path(path).expanduser().resolve() for path in (output, picture) if path is not None]
    sources = [
        Path(options[n]).expanduser().resolve()
        for n in ("file", "mesh", "potential_file", "start")
        if n in options
    ] + [
        Path(choice_in(each)[0]).resolve()
        for each in (
            *options.get("initial", ()),
            *options.get("parameters", {}).values(),
            options.get("potential_file"),
        )
        if names_a_file(each)
    ]
    for index, target in enumerate(targets):
        if target in sources or target in targets[:index]:
            raise InputError(
                f"{target.name} is named twice, and would be overwritten: give another name"
            )
