"""The figure of a sweep: its results against the parameter."""

import re

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bec_dolfinx.errors import InputError
from bec_dolfinx.physics.terms import ENTRIES, PARAMETERS, parameters_of_kind
from bec_dolfinx.physics.variables import variables
from bec_dolfinx.physics.variation import value_of
from bec_dolfinx.results.plots.figures import style, wrapped_panels
from bec_dolfinx.results.state import State
from bec_dolfinx.results.storage import sweep_table
from bec_dolfinx.results.text.laboratory import level_label

_LABELS = {
    "field_g": "magnetic field (G)",
    "temperature_nk": "temperature (nK)",
    "kappa": r"$\kappa$",
    "atoms": "atom number",
    "scattering_length_nm": "scattering length (nm)",
    **{name: each.symbol for name, each in PARAMETERS.items() if each.symbol},
    **{f"{name}_nm": f"{name} length (nm)" for name in parameters_of_kind("length")},
    **{f"{name}_hz": f"{name} (Hz)" for name in parameters_of_kind("frequency")},
    "mu": r"$\mu$",
    "mu_hz": r"$\mu$ (Hz)",
}
# Values that span this factor get a logarithmic axis.
_WIDE = 200.0
# Against such values, so do results that span this factor, so that a power law shows.
_GROWS = 10.0
# The least relative height of a panel, so that a constant is not drawn as its rounding noise.
_FLAT = 1e-3
# The most characters that fit under a panel.
_LONGEST_LABEL = 32


@style()
def sweep_figure(header: list[str], rows: list[sweep_table.Row]) -> Figure:
    """Energies, sizes and any mode frequencies against the swept parameter."""
    swept, lab = header[0], "mu_hz" in header
    if swept in (*header[1:], "verdict"):
        raise InputError(f"the sweep's first column has the name of a result, {swept!r}: rename it")
    rows = sorted(rows, key=lambda row: float(row[swept]))
    if not any(row["status"] == "ok" for row in rows):
        raise InputError("the sweep has no state to draw: none of its points was solved")
    energy, length = ("_hz", "_um") if lab else ("", "")
    unit = "µm" if lab else r"$\ell$"
    numbers = [j for j in range(1, len(header)) if f"mu_{j}" in header]
    levels = len(numbers) * ("magnetisation" in header and len(numbers) > 2)
    names = {j: level_label(levels, j - 1) for j in numbers}
    panels = {
        "energy (Hz)" if lab else r"energy ($\hbar\omega$)": {
            f"mu{energy}": r"$\mu$",
            f"energy{energy}": "$E$",
            **{
                f"mu_{j}{energy}": rf"$\mu$, {names[j]}" if levels else rf"$\mu_{j}$"
                for j in numbers
            },
        },
        r"angular momentum ($\hbar$)": {"angular_momentum": "for each atom"},
        "vortices": {"vortices": "total charge"},
        "magnetisation": {"magnetisation": "mean of $F_z$"} if swept != "magnetisation" else {},
        "condensate fraction": {"condensate_fraction": "of all atoms"},
        "contrast": {"contrast": "between droplets"},
        "fraction of the atoms": {
            f"fraction_{j}": names[j] for j in numbers if f"fraction_{j}" != swept
        },
        f"rms size ({unit})": {f"rms_{a}{length}": f"${a}$" for a in "xyz"},
        "thermal cloud's rms size (µm)": {f"rms_{a}_thermal_um": f"${a}$" for a in "xyz"},
        f"each component's rms size ({unit})": {
            f"rms_{a}_{j}{length}": f"${a}$, {names[j]}" for j in numbers for a in "xyz"
        },
        "mode frequency (Hz)" if lab else r"mode frequency ($\omega$)": {
            f"omega_{n}{energy}": f"mode {n}" for n in range(1, len(header))
        },
    }
    panels |= {f"mean {name}": {name: name} for name in sweep_table.measures_in(header)}
    if "kappa_error" in header:  # mu was given
        found = "atoms" if lab else "kappa"
        panels[_LABELS[found]] = {found: _LABELS[found]}
    panels = {label: curves for label, curves in panels.items() if curves.keys() & set(header)}
    figure, places = wrapped_panels(len(panels))
    x = np.array([float(row[swept]) for row in rows])
    for axes, (label, curves) in zip(places, panels.items(), strict=True):
        for (name, legend), dashes in zip(
            curves.items(), ["-", "--", ":"] * len(header), strict=False
        ):
            if name in header:
                y = np.array(
                    [row.get(name) if row.get(name) != "" else None for row in rows], float
                )
                axes.plot(x, y, dashes, marker=".", markersize=3, label=legend)
        low, high = axes.get_ylim()
        if 0 < high - low < _FLAT * abs(high):
            axes.set_ylim(low - _FLAT * abs(low), high + _FLAT * abs(high))
        failed = x[[row["status"] != "ok" for row in rows]]
        if len(failed):
            bottom = axes.get_xaxis_transform()
            axes.plot(
                failed, np.full(len(failed), 0.03), "kx", transform=bottom, label="no state found"
            )
        for index in range(len(rows)):
            if str(rows[index].get("note")).startswith(sweep_table.TAKEOVER):
                axes.axvline(x[index], color="0.7", linewidth=0.8, zorder=0)
        if x.min() > 0 and x.max() > _WIDE * x.min():
            axes.set_xscale("log")
            low, high = axes.dataLim.intervaly
            if low > 0 and high > _GROWS * low:
                axes.set_yscale("log")
        _label_swept(axes, swept)
        axes.set_ylabel(label)
        axes.legend()
    return figure


def _label_swept(axes: Axes, name: str) -> None:
    """Typeset a name that a sweep writes. Any other is the user's, and is shown as plain text."""
    if name in _LABELS:
        axes.set_xlabel(_LABELS[name])
    elif match := re.fullmatch("gamma_([xyz]{1,3})", name):
        axes.set_xlabel(rf"$\gamma_{{{match[1]}}}$")
    elif match := re.fullmatch("coupling_([1-4]{2})", name):
        axes.set_xlabel(f"$K_{{{match[1]}}}$")
    elif match := re.fullmatch("trap_([xyz]{1,3})_hz", name):
        axes.set_xlabel(f"trap frequency along {match[1]} (Hz)")
    else:
        # No font draws a control character, and an SVG file may not hold one.
        text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)
        if len(text) > _LONGEST_LABEL:
            text = text[: _LONGEST_LABEL - 3] + "..."
        axes.set_xlabel(text, parse_math=False, usetex=False)


def rows_of(states: list[State]) -> tuple[list[str], list[sweep_table.Row]]:
    """States as rows, against the first parameter that differs between them."""
    rows = []
    for state in states:
        model = state.model
        own = (name for name, row in variables(model).items() if len(row.axes) < 2)
        names = [name for name in own if name in model._entries or name not in PARAMETERS | ENTRIES]
        given = {sweep_table.swept_column(model, name): value_of(model, name) for name in names}
        if state.error and (state.error.kappa or state.error.atoms):  # found from mu
            del given[names[0]]
            given = {"mu_hz": state.lab["mu_hz"]} | given if state.lab else {"mu": state.mu} | given
        rows.append(sweep_table.measurements(state, None) | given | {"status": "ok"})
    swept = max(given, key=lambda name: len({sweep_table.key(row.get(name) or 0) for row in rows}))
    others = [name for name, value in rows[0].items() if value is not None and name != swept]
    last = [f"{name.lower()}{end}" for name in states[0].measured for end in ("", "_error")]
    return [
        swept,
        *(n for n in others if n not in (*last, "interaction")),
        "interaction",
        *last,
    ], rows
