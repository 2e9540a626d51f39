"""The numbers of a run at one time, under their JSON keys and as a line of CSV."""

from typing import Any

import numpy as np

from bec_dolfinx.adaptivity.evolution.attempt import Sample
from bec_dolfinx.adaptivity.evolution.observables import EMPTY
from bec_dolfinx.physics.model import Model
from bec_dolfinx.results.json_values import plain

Row = dict[str, Any]

# How every CSV file of a run begins.
CSV_START = b"time,rms_x,"
_NUMBERS = ("rms", "centre", "energy", "norm", "angular_momentum")
# For each of a component's keys, the observable that has it.
_COMPONENT = {"fraction": "populations", "rms": "sizes", "centre": "centres"}


def row_of(sample: Sample, model: Model, seconds: float) -> Row:
    """The numbers of a sample."""
    values, errors, time = sample.values, sample.errors, sample.memory.time
    names = [name for name in _NUMBERS if name in values]
    row: Row = {"time": time} | {name: values[name].tolist() for name in names}
    row["error"] = {name: np.asarray(errors[name]).tolist() for name in (*names, "field")}
    if model.couplings:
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
        row["lab"] = {
            "time_s": time * lab.time_unit_s,
            "rms_m": values["rms"] * lab.length_unit_m,
            "centre_m": values["centre"] * lab.length_unit_m,
            "energy_hz": row["energy"] * lab.energy_unit_hz,
            "atoms": row["norm"] * lab.atoms,
            "length_unit_m": lab.length_unit_m,
            "time_unit_s": lab.time_unit_s,
            "energy_unit_hz": lab.energy_unit_hz,
        }
    return plain(
        row | {"degree": sample.fine[0].degree, "dofs": sample.fine[0].size, "seconds": seconds}
    )


def cells_of(row: Row) -> dict[str, Any]:
    """A row's cells in a CSV file, by their columns."""
    axes, cells = "xyz"[: len(row["rms"])], {"time": row["time"]}

    def add(source: Row, name: str, suffix: str = "") -> None:
        value, error = source[name], (source["error"] or {}).get(name)
        if name not in ("rms", "centre"):
            cells.update({f"{name}{suffix}": value, f"{name}{suffix}_error": error})
        for index, axis in enumerate(axes if name in ("rms", "centre") else ""):
            column = f"{name}_{axis}{suffix}"
            cells.update(
                {column: value and value[index], f"{column}_error": error and error[index]}
            )

    for name in (name for name in _NUMBERS if name in row):
        add(row, name)
    cells["field_error"] = row["error"]["field"]
    for number, component in enumerate(row.get("components", ()), 1):
        for name in _COMPONENT:
            add(component, name, f"_{number}")
    if lab := row.get("lab"):
        cells["time_ms"] = 1e3 * lab["time_s"]
        for name in ("rms", "centre"):
            cells |= {
                f"{name}_{a}_um": 1e6 * v for a, v in zip(axes, lab[f"{name}_m"], strict=True)
            }
        cells |= {name: lab[name] for name in ("energy_hz", "atoms")}
    return cells | {"dofs": row["dofs"]}


def csv_text(rows: list[Row], header: bool = True) -> str:
    """Rows as lines of CSV."""
    cells = list(map(cells_of, rows))
    lines = [list(cells[0])] * header + [
        ["" if v is None else repr(v) for v in c.values()] for c in cells
    ]
    return "".join(",".join(line) + "\n" for line in lines)
