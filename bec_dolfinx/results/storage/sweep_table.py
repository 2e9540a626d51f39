"""A sweep's CSV file: one row for each point, written as it finishes, and read back to resume."""

import csv
import hashlib
import io
import math
import os
import re
from collections.abc import Callable, Container, Iterable
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import numpy as np

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.encodings import read_text
from bec_dolfinx.inputs.formula import tables_of
from bec_dolfinx.inputs.profile import Profile, Sum
from bec_dolfinx.inputs.table import Table
from bec_dolfinx.physics.beams import Beam
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.one_component import may_search
from bec_dolfinx.physics.variation import unit_of
from bec_dolfinx.planning.settings import Settings
from bec_dolfinx.results.observables.measurements import observables_of
from bec_dolfinx.results.quantity import Quantity, as_cells, measured_in, quantities_of
from bec_dolfinx.results.spectrum import Spectrum
from bec_dolfinx.results.state import State
from bec_dolfinx.results.storage.files import check_writable, replacing
from bec_dolfinx.results.storage.locks import PathLike
from bec_dolfinx.results.text.state import shed_lines

Row = dict[str, Any]

# The start of each row's `problem` field.
_FORMAT = "v1"
# The start of the note on a row whose mixture lies otherwise than the last.
TAKEOVER = "another arrangement takes over"
_LARGEST_FILE = 256 * 2**20
_TEXTS = ("status", "arrangement", "phase", "verdict", "note", "problem")
_PARTS = ("kinetic", "potential", "interaction")
_OF_THE_TRAP = ("trap_bottom_nk", "mu_above_bottom_nk", "trap_depth_nk", "local_trap_")
_STATUSES = ("ok", "collapsed", "no state", "unconverged")


def columns(
    model: Model, over: str, settings: Settings, count: int, found: str | None
) -> list[str]:
    """The file's header. The swept parameter is first; `found` is the one that mu decides."""
    dim = model.dim or 3
    axes, first = "xyz"[:dim], swept_column(model, over)
    measured = [found] * (found not in (None, "kappa")) + ["kappa", "mu", "energy", "phi0"]
    measured += [f"rms_{axis}" for axis in axes] + ["critical_rotation"] * (settings.winding != 0)
    vortices, droplets = (
        name in observables_of(model, settings.winding) for name in ("vortices", "droplets")
    )
    measured += ["angular_momentum"] * vortices + [f"omega_{n + 1}" for n in range(count)]
    named = any("spin" in term.observables for term in model.terms)
    measured += ["contrast"] * droplets + ["magnetisation"] * (named and over != "magnetisation")
    numbers = range(1, model.components + 1) if model.components > 1 else ()
    own = ["mu", *(f"{name}_{axis}" for name in ("rms", "centre") for axis in axes)]
    own = ["fraction"] * model.exchanges_atoms + own
    measured += [f"{name}_{number}" for number in numbers for name in own]
    warm = model.temperature is not None
    measured += ["condensate_fraction", *(f"rms_{axis}_thermal" for axis in axes)] * warm
    names = [f"{name}{suffix}" for name in measured for suffix in ("", "_error")]
    names += ["growth_rate", "verdict"] * (count > 0) + ["arrangement"] * bool(numbers)
    names += ["vortices"] * vortices + ["droplets"] * droplets + ["phase"] * named
    if model.lab is not None:
        names += ["mu_hz", "energy_hz", *(f"rms_{axis}_um" for axis in axes), "peak_density_cm3"]
        names += [f"peak_density_cm{dim}"] * (dim < 3)
        names += [f"rms_{axis}_thermal_um" for axis in axes] * warm
        names += [f"omega_{n + 1}_hz" for n in range(count)]
        if (model.has_potential or model.gravity) and not model.couplings:
            trap = [*_OF_THE_TRAP[:3], *(f"local_trap_{a + 1}_hz" for a in range(dim))]
            names += [f"{name}{suffix}" for name in trap for suffix in ("", "_error")]
        own = [
            "mu_{}_hz",
            *(f"{name}_{axis}_{{}}_um" for name in ("rms", "centre") for axis in axes),
        ]
        names += [name.format(number) for number in numbers for name in own]
    names += [*_PARTS, *(_part_column(term.name) for term in model.terms)]
    unused = [first] * (over in ("kappa", "mu")) + ["kappa_error"] * (not found)
    unused += ["kappa"] * bool(model.couplings)
    names = [first, "status", *(name for name in names if name not in unused)]
    names += [f"{name.lower()}{suffix}" for name in settings.measure for suffix in ("", "_error")]
    names += ["dofs", "seconds", "note", "problem"]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"a sweep would have two columns {twice[0]}: rename your measure, term or parameter"
        )
    return names


def measures_in(header: list[str]) -> list[str]:
    """The columns of the user's measures, which alone have errors and stand after the energies."""
    later = header[header.index("interaction") :] if "interaction" in header else []
    return [name for name in later if f"{name}_error" in later]


def swept_column(model: Model, over: str) -> str:
    """The name of the first column."""
    return f"{over}_{unit}".lower() if (unit := unit_of(model, over)) else over.lower()


def _part_column(name: str) -> str:
    """A further term may have the name of its parameter, so its energy's column has a prefix."""
    return name if name in _PARTS else f"energy_{name.lower()}"


def measurements(state: State, spectrum: Spectrum | None) -> Row:
    """A state's entries in its row."""
    report, lab = state._report(), state.lab
    names = [
        "kappa",
        "mu",
        "energy",
        "phi0",
        "rms",
        "critical_rotation",
        "contrast",
        "magnetisation",
        "coupling_factor",
        "condensate_fraction",
    ]
    if state.condensate_fraction == 0:
        names.remove("rms")
    results = {"": quantities_of(report, *names, *["angular_momentum"] * ("vortices" in report))}
    for number, each in enumerate(report.get("components", ()), 1):
        names = ["fraction"] * state.model.exchanges_atoms + ["mu", "rms", "centre"]
        results[f"_{number}"] = quantities_of(each, *names)
    results["_thermal"] = quantities_of(report.get("thermal") or {}, "rms")
    row: Row = {
        "dofs": state.dofs,
        "seconds": round((spectrum or state).seconds, 4),
        "note": "; ".join(["metastable"] * state.metastable + shed_lines(report)) or None,
        **{_part_column(name): value for name, value in state.energies.items()},
        **{name: report[name] for name in ("arrangement", "droplets", "phase") if name in report},
    }
    if "vortices" in report:
        row["vortices"] = sum(abs(vortex.charge) for vortex in state.vortices)
    row |= {name.lower(): cell for name, cell in as_cells(measured_in(report)).items()}
    if spectrum:
        row |= {"growth_rate": spectrum.growth_rate, "verdict": spectrum.verdict}
        for number, mode in enumerate(spectrum.modes, 1):
            results[""].append(Quantity(f"omega_{number}", mode.omega, mode.error, "frequency"))
    for suffix, quantities in results.items():
        row |= as_cells(quantities, suffix) | (as_cells(quantities, suffix, lab) if lab else {})
    if lab:
        row |= as_cells([Quantity("atoms", lab["atoms"], state.error and state.error.atoms)])
        row |= {name: value for name, value in lab.items() if name.startswith("peak_density_cm")}
        row |= as_cells(quantities_of(lab, *_OF_THE_TRAP[:3]))
        for hertz in quantities_of(lab, "local_trap_hz"):
            parts = enumerate(hertz.by_axis(""), 1)
            row |= as_cells(replace(each, name=f"local_trap_{a}_hz") for a, each in parts)
    return row


def fingerprint(model: Model, over: str, settings: Settings, more: tuple[Any, ...]) -> str:
    """A short name for everything that the rows depend on but the swept value."""
    lab = model.lab
    units = (lab.mass_kg, lab.scattering_length_m or 0.0, lab.length_unit_m) if lab else ()
    facts: list[Any] = [over, more, model.dim, _rounded(model.gamma or ()), _rounded(units)]
    facts += [_profile_facts(part, model.dim or 3) for part in (model.kappa, model.potential)]
    names = ("tol", "excited", "winding", "symmetry", "walls", "degree", "cells")
    facts += [*(getattr(settings, name) for name in names), _rounded(settings.box or ())]
    facts.append(_rounded([model.input_length]))
    # Named only where they apply, so that the files of models without them still resume.
    if model.frozen:
        facts.append(("frozen", _rounded(model.frozen)))
    if over in model.named.values:  # one value of it does not tell how the formulas use it
        facts.append([re.sub(r"0x\w+", "", repr(model.named.written))])
    if model.temperature is not None:
        facts.append(("temperature", _rounded([model.temperature])))
    if model.gravity:
        facts.append(("gravity", _rounded([model.gravity])))
    if lab and lab.frozen:
        facts.append(("frozen", _rounded(sorted(lab.frozen))))
    facts += [(name, _rounded([x])) for name, x in (lab.term_lengths_m if lab else {}).items()]
    for term in model.terms:
        facts += [(k, _profile_facts(v, model.dim or 3)) for k, v in term.entries.items()]
    if model.couplings:
        facts += [
            _rounded(v or ())
            for v in (
                model._coupling_matrix.flat if model._couplings_vary else model.couplings,
                model.shares,
                model.masses,
            )
        ]
        facts += [
            _profile_facts(k, model.dim or 3) for k in model.couplings if model._couplings_vary
        ]
        facts += [_profile_facts(part, model.dim or 3) for part in model.potentials or ()]
        facts += [_rounded(each.omega or ()) for each in (lab.components if lab else ())]
    if may_search(model, settings.winding) or observables_of(model, settings.winding):
        facts.append((settings.starts, settings.seed))
    facts += [(name, _profile_facts(f, model.dim or 3)) for name, f in settings.measure.items()]
    if settings.odd or not settings.refine:
        facts.append((settings.odd, settings.refine))
    if settings.periodic:
        facts.append(("periodic", [_rounded(ends or ()) for ends in settings.periodic]))
    if isinstance(settings.mesh, str | os.PathLike):
        facts.append(hashlib.sha256(Path(settings.mesh).expanduser().read_bytes()).hexdigest())
    return f"{_FORMAT}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:12]}"


def line(names: list[str], row: Row | None = None) -> str:
    """One line of the file: a row, or without one the header."""
    text = io.StringIO()
    cells: Iterable[Any] = names if row is None else (row.get(name) for name in names)
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()


def typed(names: list[str], row: Row) -> Row:
    """A row for JSON, whether it was just computed or was read as text."""
    present = {name: row[name] for name in names if row.get(name) not in (None, "")}
    kinds: dict[str, Callable[[Any], Any]] = dict.fromkeys(_TEXTS, str) | dict.fromkeys(
        ("dofs", "vortices", "droplets"), lambda value: round(float(value))
    )
    return dict.fromkeys(names) | {k: kinds.get(k, float)(value) for k, value in present.items()}


def key(value: float | str) -> str:
    """What tells one swept value from another, even after a spreadsheet has saved it."""
    return f"{float(value) + 0.0:.13e}"


def read_rows(path: PathLike) -> tuple[list[str], list[Row]]:
    """A sweep file's header and its whole rows, as text."""
    text = read_text(path, what="sweep file", max_bytes=_LARGEST_FILE)
    # Whatever follows the header's second name is the separator.
    start = re.search(r'^.*[,;\t][ "]*status[ "]*([,;\t]).*problem', text, re.I | re.M)
    if start is None:
        raise InputError(
            f"{path} lacks a sweep's header, or its columns were moved: "
            "restore them, or give another file"
        )
    reader = csv.reader(
        io.StringIO(text[start.start() :]), delimiter=start[1], skipinitialspace=True
    )
    try:
        header, *rows = filter(None, map(_trimmed, reader))
    except csv.Error as error:
        raise InputError(f"{path} is not a sweep's file ({error}): give another") from error
    header = [name.lower().replace(" ", "_") for name in header]
    if header[1] != "status" or header[-1] != "problem" or not {"mu", "rms_x"} <= set(header):
        raise InputError(f"the columns of {path} were moved, added to or cut: restore them")
    # A kill can cut the last line short; that point is then solved again.
    if rows and not text.endswith("\n") and not re.fullmatch(r"v\d+-\w{12}", rows[-1][-1]):
        rows.pop()
    return header, [_row(header, cells, f"row {n} of {path}") for n, cells in enumerate(rows, 1)]


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _row(header: list[str], cells: list[str], place: str) -> Row:
    if len(cells) != len(header):
        raise InputError(f"{place} has {len(cells)} of {len(header)} cells: mend or delete it")
    row = dict(zip(header, cells, strict=True))
    row["status"] = row["status"].lower()
    if row["status"] not in _STATUSES:
        raise InputError(f"{place} has the unknown status {cells[1]!r}: mend or delete it")
    needed = (header[0], "mu", "energy") if row["status"] == "ok" else header[:1]
    for name, cell in row.items():
        if name in _TEXTS or not (cell or name in needed):
            continue
        if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell):
            raise InputError(
                f"{place} has {name} = {cell}, whose comma may group thousands: "
                "save it with decimal points and no grouping"
            )
        row[name] = cell.replace(",", ".")
        try:
            usable = math.isfinite(float(row[name])) or name not in needed
        except ValueError:
            usable = False
        if not usable:
            raise InputError(f"{place} has {name} = {cell!r}, not a number: mend or delete it")
    return row


def resume(
    path: PathLike, names: list[str], problem: str, wanted: Container[str]
) -> tuple[list[str], list[Row]]:
    """Make the file ready for more rows, and return its columns and the rows that it has.

    An unconverged row whose key is wanted is dropped, since a higher limit may now reach it.
    """
    check_writable(path)
    rows: list[Row] = []
    if os.path.exists(path) and os.path.getsize(path) > 0:
        header, rows = read_rows(path)
        if rows and header == [name for name in names if not name.startswith(_OF_THE_TRAP)]:
            names = header  # as format version 2 has them
        if rows and (header != names or any(row["problem"] != problem for row in rows)):
            raise InputError(
                f"{path} holds the sweep of another problem, or of other options: "
                "give another file, or delete this one"
            )
    rows = [r for r in rows if r["status"] != "unconverged" or key(r[names[0]]) not in wanted]
    with replacing(path) as draft:
        draft.write_text("".join(line(names, row) for row in [None, *rows]), encoding="utf-8")
    return names, rows


def append(path: PathLike, names: list[str], row: Row) -> None:
    """Add one row."""
    try:
        with open(path, "a", encoding="utf-8", newline="") as file:
            file.write(line(names, row))
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}): free some space") from error


def _rounded(values: Iterable[float]) -> list[str]:
    return [f"{value:.11e}" for value in values]


def _profile_facts(part: Any, dim: int) -> list[Any]:
    if isinstance(part, str):
        return ["".join(part.split())]
    if not isinstance(part, Profile):
        return _rounded([] if part is None else np.atleast_1d(part).tolist())
    source, units = part.source, _rounded([part.length, part.height])
    if isinstance(source, str):
        tables = (Profile("table", each) for each in tables_of(source).values())
        return ["".join(source.split()), units, *(_profile_facts(each, dim) for each in tables)]
    if isinstance(source, Sum):
        return [_profile_facts(each, dim) for each in part.parts]
    if isinstance(source, Beam):
        return [_rounded(np.hstack(astuple(source)[:-1])), units]
    if isinstance(source, Table):
        data = b"".join(array.tobytes() for array in (*source.knots, source.values))
        return [hashlib.sha256(data).hexdigest(), units]
    # A callable is known only by its values: on a spiral, over six decades of distance.
    index = np.arange(400.0)
    points = 10 ** (index / 66 - 3) * np.cos(np.outer([2.4, 3.9, 5.3][:dim], index))
    return [f"{value:.9e}" for value in part.unchecked(points)]
