"""A run as text: a table of its rows, and then its last numbers with their error bars."""

from dataclasses import dataclass, replace

from bec_dolfinx.digits import supported
from bec_dolfinx.physics.winding import Winding
from bec_dolfinx.results.quantity import Quantity, measured_in, quantities_of
from bec_dolfinx.results.rows import Row, phases_between

_WIDTH = 12


@dataclass(frozen=True)
class Run:
    """What holds for every snapshot of a run.

    Attributes:
        description: Lines on the start, and on what is done to it.
        kept: The symmetry, in words.
        moving: The Cartesian axes along which it lets the centre move.
        winding, odd: What the fields leave out: a vortex's phase, or a sign under the mirrors of
            some Cartesian axes. Files of format version 2 have True for x.
    """

    description: list[str]
    symmetry: str
    kept: str
    moving: list[int]
    boundary: str
    tol: float
    lossy: bool
    winding: Winding
    odd: list[int] | bool


def heading(first: Row, run: Run) -> list[str]:
    """The lines above the rows."""
    lines = list(run.description)
    if run.symmetry == "none":
        lines.append("No symmetry is imposed.")
    else:
        lines.append(
            f"The run keeps {run.kept}, and so forbids any instability that would break that; "
            "--symmetry none lifts it."
        )
    columns = _columns(first, run)
    return [*lines, "", _line([*map(_title, columns), "error"], columns)]


def row_line(row: Row, run: Run) -> str:
    """A row, down to the first digit that may be in error, and last the error that tol bounds."""
    columns = _columns(row, run)
    # With only the sure digits, 18.78 and 19.36 +- 0.06 would both print as 19.
    cells = [
        f"{q.value:.6g}" if q.error is None else supported(q.value, q.error / 10) for q in columns
    ]
    gas = row if row["norm"] else row["thermal"]
    relative = max(*gas["error"]["rms"], *gas["error"]["centre"]) / max(gas["rms"])
    return _line([*cells, f"{relative:.0e}"], columns)


def last_lines(row: Row, run: Run) -> list[str]:
    """One row in full."""
    time, *columns = _columns(row, run)
    lines = [f"at t = {time.value:.6g} {time.unit}".rstrip() + ":"]
    lines += [f"{each.name} = {each.text}" for each in columns]
    for number, each in enumerate(row.get("components", ()), 1):
        sizes = (size.readable(row.get("lab")) for size in quantities_of(each, "rms"))
        lines += [f"rms of component {number} = {size.text}" for size in sizes]
    if not row["norm"]:
        return lines
    lines.append(f"error of the field = {row['error']['field']:.1e}")
    symmetry = "no" if run.symmetry == "none" else run.symmetry
    mesh = f"degree {row['degree']}, {row['dofs']}"
    mesh = f"spectral grid, {row['spectral_points']}" if "spectral_points" in row else mesh
    lines.append(f"({symmetry} symmetry, {mesh} unknowns, {row['seconds']:.2f} s)")
    return lines + ["The error bars hold for the meshed shape."] * (run.boundary == "mesh")


def _columns(row: Row, run: Run) -> list[Quantity]:
    """The numbers that a row shows, under the names and in the units that it shows them in."""
    lab = row.get("lab")
    time, rms, centre, energy, norm = quantities_of(row, "time", "rms", "centre", "energy", "norm")
    shape = quantities_of(row.get("thermal", {}), "rms", "centre")
    thermal = [replace(each, name=f"thermal {each.name}").by_axis(" ") for each in shape]
    cloud = [*thermal[0], *(thermal[1][a] for a in run.moving)] if thermal else []
    if not norm.value:
        return [each.readable(lab) for each in (replace(time, name="t"), *cloud)]
    found = [
        replace(time, name="t"),
        *rms.by_axis(" "),
        *(centre.by_axis(" ")[a] for a in run.moving),
        energy,
    ]
    if run.lossy:
        found.append(replace(norm.times(lab["atoms"] / norm.value), name="atoms") if lab else norm)
    if run.winding or {0, 1} <= set(run.moving):
        found += [replace(each, name="L_z") for each in quantities_of(row, "angular_momentum")]
    for number, each in enumerate(row.get("components", ()), 1):
        error = (each["error"] or {}).get("fraction", 0.0)
        found.append(Quantity(f"fraction {number}", each["fraction"], error))
        found += [replace(phase, name=f"phase {number}") for phase in quantities_of(each, "phase")]
    found += [replace(each, name=each.name.replace("_", " ")) for each in phases_between(row)]
    found += measured_in(row)
    for peak in quantities_of(row, "peak_density"):
        dim = len(row["rms"])
        if lab:
            size = lab[f"peak_density_cm{dim}"] / peak.value / 1e4**dim
            peak = replace(peak.times(size), unit=f"um^-{dim}")
        found.append(replace(peak, name="peak density"))
    return [each.readable(lab) for each in found + cloud]


def _title(column: Quantity) -> str:
    return column.name + f" ({column.unit})" * bool(column.unit)


def _line(cells: list[str], columns: list[Quantity]) -> str:
    widths = [max(len(_title(each)), _WIDTH) for each in columns]
    return "  ".join(cell.ljust(width) for cell, width in zip(cells, [*widths, 0], strict=True))
