"""The numbers of a run at one time, under their JSON keys and as a line of CSV."""

from dataclasses import replace
from typing import Any

import numpy as np

from bec_dolfinx.adaptivity.evolution.attempt import RunSample
from bec_dolfinx.adaptivity.evolution.observables import EMPTY
from bec_dolfinx.discretisation.spectral.field import SpectralField
from bec_dolfinx.physics.model import Model
from bec_dolfinx.results.json_values import plain
from bec_dolfinx.results.quantity import Quantity, as_cells, as_json, quantities_of

Row = dict[str, Any]

# How every CSV file of a run begins.
CSV_START = b"time,rms_x,"
_NUMBERS = ("rms", "centre", "energy", "norm", "angular_momentum")
# For each of a component's keys, the observable that has it.
_COMPONENT = {"fraction": "populations", "rms": "sizes", "centre": "centres"}


def row_of(sample: RunSample, model: Model, seconds: float) -> Row:
    """The numbers of a sample."""
    values, errors, time = sample.values, sample.errors, sample.restart.time
    names = [name for name in _NUMBERS if name in values]
    row: Row = {"time": time} | {name: values[name].tolist() for name in names}
    row["error"] = {name: np.asarray(errors[name]).tolist() for name in (*names, "field")}
    if model.components > 1:
        row["components"] = [
            {"fraction": 0.0, "rms": None, "centre": None, "error": None} for _ in model.shares
        ]
        for c, j in enumerate(model.present):
            filled = values["populations"][c] > EMPTY
            own, bars = (
                {
                    key: each[name][c] if filled or key == "fraction" else None
                    for key, name in _COMPONENT.items()
                }
                for each in (values, errors)
            )
            row["components"][j] = own | {"error": bars}
    if lab := model.lab:
        units = {
            name: getattr(lab, name) for name in ("length_unit_m", "time_unit_s", "energy_unit_hz")
        }
        *results, norm = quantities_of(row, "time", "rms", "centre", "energy", "norm")
        row["lab"] = (
            as_json([*results, replace(norm.times(lab.atoms), name="atoms")], units) | units
        )
    if isinstance(field := sample.fine[0], SpectralField):
        row["spectral_points"] = field.grid.size
    return plain(
        row | {"degree": sample.fine[0].degree, "dofs": sample.fine[0].size, "seconds": seconds}
    )


def cells_of(row: Row) -> dict[str, Any]:
    """A row's cells in a CSV file, by their columns."""
    cells = {"time": row["time"]} | as_cells(quantities_of(row, *_NUMBERS))
    cells["field_error"] = row["error"]["field"]
    # A component without atoms has its columns too.
    empty = [Quantity(name, [None] * len(row["rms"])) for name in ("rms", "centre")]
    for number, component in enumerate(row.get("components", ()), 1):
        fraction, *lengths = quantities_of(component, *_COMPONENT)
        cells |= as_cells([fraction, *(lengths or empty)], f"_{number}")
    if lab := row.get("lab"):
        cells |= as_cells(quantities_of(row, "time", "rms", "centre", "energy"), lab=lab)
        cells["atoms"] = lab["atoms"]
    return cells | {"dofs": row["dofs"]}


def csv_text(rows: list[Row], header: bool = True) -> str:
    """Rows as lines of CSV."""
    cells = list(map(cells_of, rows))
    lines = [list(cells[0])] * header + [
        ["" if v is None else repr(v) for v in c.values()] for c in cells
    ]
    return "".join(",".join(line) + "\n" for line in lines)
