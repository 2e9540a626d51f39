"""The manual's table of features that go together, tried cell by cell."""

import re

import pytest
from running import ROOT

import bec_dolfinx as bec

MIXTURE = {"couplings": (10, 5, 8), "kappa": 0}
# For each feature, the arguments of the model and the options.
FEATURES = {
    "mixture": (MIXTURE, {}),
    "Rabi": (MIXTURE | {"rabi": 1}, {}),
    "LHY": ({"lhy": 3}, {}),
    "dipoles": ({"dipolar": 1, "frozen": 10}, {}),
    "kernel": ({"kernel": "4*exp(-k^2/4)"}, {}),
    "rotation": ({"rotation": 0.1}, {}),
    "A": ({"vector_potential": (0, "0.1*x")}, {}),
    "winding": ({}, {"winding": 1}),
    "odd": ({}, {"odd": "x"}),
    "mu": ({}, {"mu": 3}),
    "periodic": ({"gamma": (1, 0)}, {"periodic": "y", "box": 2}),
    "mesh": ({}, {"mesh": ROOT / "meshes/disk.msh"}),
    "assembled": ({}, {"backend": "assembled", "degree": 4}),
    "spin": ({"spin": 1, "spin_couplings": -1, "quadratic_zeeman": 0.1}, {}),
    "spin-orbit": (MIXTURE | {"spin_orbit": "px*Fx"}, {}),
    "modes": ({}, {"count": 1}),
    "evolve": ({"potential": "0.1*x^2*(t>0)"}, {"time": 0.1, "samples": 1}),
}


def carry_out(*names):
    model, options = {"gamma": (1, 1), "kappa": 10}, {"tol": 1e-2}
    for name in names:
        model, options = model | FEATURES[name][0], options | FEATURES[name][1]
    if "spin" in names and "mixture" not in names:
        model = {name: value for name, value in model.items() if name != "couplings"} | {
            "kappa": 10
        }
    if "couplings" in model and "winding" in options:
        options["winding"] = (1, int("rabi" in model))
    if "mu" in options:
        model.pop("potential", None)
    if "evolve" in names:
        return list(bec.evolve(bec.Model(**model), **options))[-1]
    result = (bec.modes if "modes" in names else bec.solve)(bec.Model(**model), **options)
    return getattr(result, "state", result)


def table():
    """Each cell by its row and column, and the words of each numbered reason."""
    text = (ROOT / "docs/features.md").read_text()
    header, _, *rows = (
        [cell.strip() for cell in line.strip("|").split("|")]
        for line in text.splitlines()
        if line.startswith("|")
    )
    cells = {
        (row[0], name): cell for row in rows for name, cell in zip(header[1:], row[1:], strict=True)
    }
    return {pair: cell for pair, cell in cells.items() if cell}, dict(
        re.findall(r"(?m)^(\d+)\. `(.*?)`", text)
    )


CELLS, REASONS = table()


def test_the_table_has_every_pair_and_every_reason_is_used():
    pairs = {frozenset(pair) for pair in CELLS} | {frozenset(("modes", "evolve"))}
    assert len(pairs) == len(FEATURES) * (len(FEATURES) - 1) // 2
    assert set(CELLS.values()) == {"yes", *REASONS}


@pytest.mark.parametrize("pair", [pair for pair in CELLS if CELLS[pair] != "yes"], ids="-".join)
def test_a_pair_is_refused_for_its_reason(pair):
    with pytest.raises(bec.InputError, match=re.escape(REASONS[CELLS[pair]])):
        carry_out(*pair)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("pair", [pair for pair in CELLS if CELLS[pair] == "yes"], ids="-".join)
def test_a_pair_works(pair):
    result = carry_out(*pair)
    assert 0 < max(result.error.rms) < 0.1 * max(result.rms)
