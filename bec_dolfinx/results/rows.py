"""The numbers of a run at one time, as a line of CSV."""

from typing import Any

from bec_dolfinx.errors import InputError
from bec_dolfinx.results.quantity import Quantity, as_cells, measured_in, quantities_of

Row = dict[str, Any]

# How every CSV file of a run begins.
CSV_START = b"time,rms_x,"
_NUMBERS = ("rms", "centre", "energy", "norm", "angular_momentum")


def cells_of(row: Row) -> dict[str, Any]:
    """A row's cells in a CSV file, by their columns."""
    lab, dim = row.get("lab"), len(row["rms"])
    cells = {"time": row["time"]} | as_cells(quantities_of(row, *_NUMBERS))
    cells["field_error"] = row["error"]["field"]
    # Released columns keep their places, and what an older file's rows lack is left empty.
    later = as_cells(quantities_of(row, "peak_density") or [Quantity("peak_density", None)])
    later |= {key: lab.get(key) for key in [f"peak_density_cm{dim}"] if lab}
    empty = [Quantity(name, [None] * dim, dimension="length") for name in ("rms", "centre")]
    for number, component in enumerate(row.get("components", ()), 1):
        fraction, *lengths = quantities_of(component, "fraction", "rms", "centre")
        cells |= as_cells([fraction, *(lengths or empty)], f"_{number}")
        phase = quantities_of(component, "phase") or [Quantity("phase", None)]
        later |= as_cells(phase * (number > 1), f"_{number}")
        if lab:
            later |= dict.fromkeys(
                f"{n}_{a}_{number}_um" for n in ("rms", "centre") for a in "xyz"[:dim]
            )
            later |= as_cells(lengths, f"_{number}", lab)
    if lab:
        cells |= as_cells(quantities_of(row, "time", "rms", "centre", "energy"), lab=lab)
        cells["atoms"] = lab["atoms"]
    thermal = quantities_of(row.get("thermal", {}), "rms", "centre")
    later |= as_cells(thermal, "_thermal") | as_cells(thermal, "_thermal", lab)
    cells |= {"dofs": row["dofs"]} | later | as_cells(phases_between(row))
    for name in (own := as_cells(measured_in(row))).keys() & cells.keys():
        raise InputError(f"a run's rows have a column {name} already: rename that measure")
    return cells | own


def phases_between(row: Row) -> list[Quantity]:
    """The phase between the user's two points; in a mixture, a quantity for each component."""
    found = quantities_of(row, "phase_between")
    if not (found and "components" in row):
        return found
    pairs = enumerate(zip(found[0].value, found[0].error, strict=True), 1)
    return [Quantity(f"phase_between_{number}", *pair) for number, pair in pairs]


def csv_text(rows: list[Row], header: bool = True) -> str:
    """Rows as lines of CSV."""
    cells = list(map(cells_of, rows))
    lines = [list(cells[0])] * header + [
        ["" if v is None else repr(v) for v in c.values()] for c in cells
    ]
    return "".join(",".join(line) + "\n" for line in lines)
