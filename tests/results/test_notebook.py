"""Every result gives its numbers as JSON, and shows as a table and a picture in Jupyter."""

import base64
import io
import json
from functools import cache
from xml.etree import ElementTree

import pytest
from matplotlib.image import imread
from pytest import approx
from running import ROOT, run_python

import bec_dolfinx as bec


@cache
def spectrum():
    return bec.modes(bec.Model(1, 10), count=2)


@cache
def run():
    return list(bec.evolve(bec.Model(1), release=True, time=1, samples=3, tol=1e-3))


def saved_run(folder):
    run()[-1].save(folder / "run.h5")
    return bec.load(folder / "run.h5")


# How to make each kind, a value that its table must have, and whether it has a picture.
RESULTS = {
    "State": (lambda _: bec.solve(bec.Model((1, 2))), 1.5, True),
    "Spectrum": (lambda _: spectrum(), 1, True),
    "Mode": (lambda _: spectrum().modes[0], 1, True),
    "Snapshot": (lambda _: run()[-1], 0.25, True),
    "Trajectory": (saved_run, 0.25, True),
    "Critical": (lambda _: bec.critical(bec.Model((1, 1)), tol=1e-4), -5.85045, False),
    "Reduction": (lambda _: bec.reduce(bec.Model((1, 1, 8), 1e-6), 2, tol=1e-3), 1.1284e-6, True),
    "Approximation": (lambda _: bec.gaussian(bec.Model((1, 2))), 1.5, False),
    "Component": (lambda _: bec.solve(bec.Model(3, couplings=(0, 0, 0))).components[1], 1.5, False),
    "Thermal": (
        lambda _: bec.Thermal(0.25, (2.0,) * 3, (0.0,) * 3, {"fraction": 1e-5}),
        0.25,
        False,
    ),
    "Vortex": (lambda _: bec.Vortex((0.25, 1.0), 2, 1e-5), 0.25, False),
}


def page_of(result):
    return ElementTree.fromstring(result._repr_html_())


def test_no_kind_of_result_is_left_out():
    classes = {name for name in bec.__all__ if name[0].isupper() and not name.endswith("Error")}
    assert classes - {"Model", "Forms", "Errors", "Kernel", "Point", "Term"} == RESULTS.keys()


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_has_json_a_table_and_a_picture(kind, tmp_path):
    make, value, drawn = RESULTS[kind]
    result = make(tmp_path)
    assert type(result) is getattr(bec, kind)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict() != {}
    page = page_of(result)
    cells = [cell.text.replace("(", "").replace(")", "") for cell in page.iter("td")]
    numbers = [c.split()[0] + c[c.find("e-") :] * ("±" in c and "e-" in c) for c in cells]
    assert approx(value, 1e-3) in [float(n) for n in numbers if n[-1].isdigit() and "=" not in n]
    pictures = [base64.b64decode(each.get("src").split(",")[1]) for each in page.iter("img")]
    assert [imread(io.BytesIO(each)).std() > 0.05 for each in pictures] == [True] * drawn


def test_modes_are_columns_under_their_headings():
    rows = [[cell.text for cell in row] for row in page_of(spectrum()).iter("tr")]
    assert rows[0] == ["omega", "sector", "degeneracy"]
    assert [row[1] for row in rows[1:]] == ["x odd", "x even"]


def test_a_users_text_stays_text():
    formula = "x^2  + (x<1) * (x>0 & x<2)"
    page = page_of(bec.solve(bec.Model(potential=formula), tol=1e-3))
    assert formula in page.find("p").text and "mathjax_ignore" in page.get("class")


def test_a_figure_shows_without_pyplot():
    assert bec.plot(spectrum())._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
def test_one_rank_alone_can_display_a_state():
    script = (
        "from mpi4py import MPI; import bec_dolfinx as bec\n"
        f"state = bec.load({str(ROOT / 'tests/data/states/grid-1.h5')!r})\n"
        "if MPI.COMM_WORLD.rank: print(state._repr_html_())"
    )
    done = run_python("-c", script, ranks=2)
    assert "<table>" in done.stdout and "<img" not in done.stdout, done.stderr
