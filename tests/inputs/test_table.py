"""Tabulated potentials: the spline, and files as people save them."""

import pickle
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.array_table import read_table
from bec_dolfinx.inputs.encodings import read_text
from bec_dolfinx.inputs.table import MAX_POINTS, Table
from bec_dolfinx.inputs.table_file import MAX_BYTES

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
XS, YS = [-1.5, -0.5, 0.0, 1.0, 2.5], [-1.0, 0.0, 0.5, 2.0]
ROWS = [f"{x},{y},{x * x + 3 * y:.3f}" for x in XS for y in YS]
BODY = "\n".join(ROWS) + "\n"
CLEAN = "x,y,V\n" + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(folder, content):
    path = folder / "potential.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path)


def assert_is_the_clean_table(table):
    assert [k.tolist() for k in table.knots] == [XS, YS]
    np.testing.assert_array_equal(table.values, np.add.outer(np.square(XS), 3 * np.array(YS)))


def each_line(change, text=CLEAN):
    return "".join(change(n, line) + "\n" for n, line in enumerate(text.splitlines()))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_cubics_are_exact_on_uneven_knots(dim):
    def cubic(points):
        return np.prod([p**3 - (i + 1) * p + 2 for i, p in enumerate(points)], axis=0)

    rng = np.random.default_rng(dim)
    knots = [np.sort([-2, 2, *rng.uniform(-2, 2, 2 + 3 * i)]) for i in range(dim)]
    table = Table(knots, cubic(np.meshgrid(*knots, indexing="ij")))
    points = rng.uniform(-3, 3, (dim, 10_000))
    np.testing.assert_allclose(table(points), cubic(points.clip(-2, 2)), atol=1e-9)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(table))(points), table(points))
    assert table.dim == dim and table(points[:, :0]).shape == (0,)


def test_is_the_not_a_knot_spline():
    rng = np.random.default_rng(0)
    knots, values = np.cumsum(rng.uniform(0.1, 1, 20)), rng.normal(size=20)
    x = np.linspace(knots[0], knots[-1], 500)
    expected = CubicSpline(knots, values)(x)
    np.testing.assert_allclose(Table((knots,), values)(x[None]), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("knots", "values", "message"),
    [
        ((), [], "1 to 3"),
        (([0, 1, 2],), [0, 1, 2], "at least 4"),
        (([0, 1, 1, 2],), [0, 1, 2, 3], "do not rise"),
        (([0, 1, 2, 3],), [0, 1, np.nan, 3], "finite"),
        (([0, 1, 2, 3],), [0, 1, 2j, 3], "real"),
        ((XS, YS), np.zeros((4, 5)), "first index"),
        ((np.arange(200),) * 3, [], "limit"),
    ],
)
def test_refused_arrays(knots, values, message):
    with pytest.raises(InputError, match=message):
        Table(knots, values)


SAVED = {
    "clean": CLEAN,
    "no header": BODY,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line break": CLEAN.rstrip(),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", "  "),
    "quoted decimal commas": each_line(lambda n, s: '"' + s.replace(";", '","') + '"', EUROPEAN),
    "sep line": "sep=;\n" + EUROPEAN,
    "padding": CLEAN.replace(",", " , "),
    "title": "Potential along x and y, run 7\n2024-05-01\n,,\n" + CLEAN,
    "title alone": "Measured trap\n" + BODY,
    "comments": "# V of x and y\n" + each_line(lambda n, s: s + "\n% next\n,,\n"),
    "header case": " X , Y , Potential \n" + BODY,
    "arguments": "x,y,V(x,y)\n" + BODY,
    "column order": each_line(lambda n, s: ",".join(s.split(",")[::-1])),
    "commented header": "# " + each_line(lambda n, s: " ".join(s.split(",")[::-1])),
    "index": each_line(lambda n, s: f"{n or ''},{s}"),
    "index named #": each_line(lambda n, s: f"{n or '#'},{s}"),
    "row names of R": each_line(lambda n, s: f'"{n}",{s}' if n else s),
    "remarks": each_line(lambda n, s: s + (",note" if n % 2 == 0 else ",")),
    "empty column": CLEAN.replace(",", ",,"),
    "trailing delimiters": each_line(lambda n, s: s + ",,"),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "rounded coordinate": CLEAN.replace("2.5,0.5", "2.5,0.5000000000000001"),
}


@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them(tmp_path, name):
    assert_is_the_clean_table(read(tmp_path, SAVED[name]))


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"],
)
def test_encodings(tmp_path, encoding):
    table = read(tmp_path, ("x (\u00b5m),y (um),V [Hz]\r\n" + BODY).encode(encoding))
    assert_is_the_clean_table(table)
    assert (table.length_unit, table.energy_unit) == ("um", "Hz")


@pytest.mark.parametrize(
    ("header", "units"),
    [
        ("x,y,V", (None, None)),
        ("X (UM),Y (UM),V (KHZ)", ("um", "kHz")),
        ("x_mm,y_mm,V_nK", ("mm", "nK")),
        ("x / um,y in um,V/h (MHz)", ("um", "MHz")),
        ("# x (um) y (um) V (Hz)", ("um", "Hz")),
        ("x,y,V\num,um,nK", ("um", "nK")),
        ("x,y,V (Hz)\n-,-,-", (None, "Hz")),
    ],
)
def test_units_in_the_header(tmp_path, header, units):
    table = read(tmp_path, f"{header}\n{BODY}")
    assert (table.length_unit, table.energy_unit) == units


DAMAGED = {
    "no row of": "x,y,V\n",
    "x = 2.5, y = 2 is missing": CLEAN.replace(ROWS[-1], ""),
    "x = -1.5, y = 0 is missing": CLEAN.replace(ROWS[1], ""),
    "lines 2 and 22": CLEAN + ROWS[0] + "\n",
    "line 2 has 'NaN'": CLEAN.replace("-0.750", "NaN"),
    "line 2 has '1_000'": CLEAN.replace("-0.750", "1_000"),
    "line 2 has '1.234,5'": EUROPEAN.replace("-0,750", "1.234,5"),
    "line 2 has '#N/A'": "x,V\n#N/A,1\n1,1\n2,2\n3,3\n4,4\n",
    "line 21.*2 cell": CLEAN[:-8],
    "line 21.*cut short": CLEAN[:-3],
    "line 2.*6 cell": CLEAN.replace(".", ","),
    "mix points and commas": EUROPEAN.replace("-0,750", "1.234"),
    "'1,200' on line 5 may have": "x\tV\n0\t0\n1\t300\n2\t800\n3\t1,200\n",
    "'1.200' on line 5 may have": "x;V\n0;0\n1;300\n2;800\n3;1.200\n",
    "line 1.*neither": "0,oops\n1,1\n2,2\n3,3\n4,4\n",
    "line 1.*known header": "depth,r\n1,1\n2,2\n3,3\n4,4\n",
    "units Hz and nK": "x,y,V (Hz)\num,um,nK\n" + BODY,
    "line 2 has '4.935,5'": "x;V\n-1,5;4.935,5\n0;0\n1;1\n2;2\n",
    "name each once": "x,z,V\n" + BODY,
    "mixes length units": "x (um),y (mm),V\n" + BODY,
    "give a matrix its pixel_size": "1,2,3,4,5\n" * 5,
    "name the columns in a header": "".join(f"{n},{n / 2},1\n" for n in range(5)),
    "binary": b"PK\x03\x04\x14\x00\x06\x00",
}


@pytest.mark.parametrize("message", DAMAGED)
def test_damaged_or_ambiguous_files(tmp_path, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, DAMAGED[message])


def test_size_limits(tmp_path):
    with pytest.raises(InputError, match="more rows than the limit"):
        read(tmp_path, "1,1\n" * (MAX_POINTS + 2000))
    with open(tmp_path / "sparse.csv", "wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        read_table(tmp_path / "sparse.csv")


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match=r"case file .* does not exist"):
        read_text(tmp_path / "none.toml", what="case file", max_bytes=10)
    with pytest.raises(InputError, match="directory"):
        read_text(tmp_path, what="case file", max_bytes=10)


@seeded
@given(st.integers(0, 10**6), st.sampled_from(";\t| "), st.sampled_from(".,"))
def test_any_order_of_rows_and_columns(tmp_path_factory, seed, delimiter, mark):
    rng = random.Random(seed)
    order = rng.sample(range(3), 3)
    rows = [line.split(",") for line in ["x,y,V", *rng.sample(ROWS, len(ROWS))]]
    text = "".join(delimiter.join(row[i] for i in order) + "\n" for row in rows)
    assert_is_the_clean_table(read(tmp_path_factory.getbasetemp(), text.replace(".", mark)))


@seeded
@given(st.integers(0, 40), st.integers(0, 8), st.text('xV01.,;"#() \t\n', max_size=6))
def test_any_damage_is_read_or_refused_in_one_line(tmp_path_factory, at, cut, junk):
    try:
        table = read(tmp_path_factory.getbasetemp(), CLEAN[:at] + junk + CLEAN[at + cut :])
    except InputError as error:
        assert len(str(error).splitlines()) == 1
    else:
        assert table.values.shape == (len(XS), len(YS))
