"""Tables, case files and meshes as people type, paste and export them."""

import lzma

import numpy as np
import pytest
from running import ROOT

from bec_dolfinx import Model
from bec_dolfinx.cli.case_file import read_case
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.array_table import read_table
from bec_dolfinx.inputs.mesh_file import read_mesh_file

XS, YS = [-1.5, -0.5, 0.0, 1.0, 2.5], [-1.0, 0.0, 0.5, 2.0]
UNITS, NO_UNITS = ("um", "Hz"), (None, None)


def rows(form):
    return "".join(form.format(x=x, y=y, v=x * x + 3 * y) + "\n" for x in XS for y in YS)


def full_width(text):
    return "".join(chr(ord(c) + 0xFEE0) if "!" <= c <= "~" else c for c in text)


def written(folder, text):
    (folder / "file").write_text(text)
    return folder / "file"


CLEAN = "x (um),y (um),V (Hz)\n" + rows("{x},{y},{v}")
TABLES = {
    "fence": (f"```csv\n{CLEAN}```", UNITS),
    "fence under a title": (f"The trap:\n\n```\n{CLEAN}```\n", UNITS),
    "Markdown table": ("| x | y | V |\n|:--|---|--:|\n" + rows("| {x} | {y} | {v} |"), NO_UNITS),
    "full width": (full_width(CLEAN), UNITS),
    "units in cells and header": ("x (um),y (um),V (Hz)\n" + rows("{x},{y},{v} Hz"), UNITS),
    "units in cells": ("V,y,x\n" + rows("{v}Hz,{y} \u00b5m,{x} um"), UNITS),
    "units and no header": (rows("{x} um;{y} um;{v} Hz").replace(".", ","), UNITS),
    "units between blanks": ("x y V\n" + rows("{x} a0 {y}a0  {v} nK"), ("a0", "nK")),
    "empty columns and no header": (rows(",{x},,{y},,{v}"), NO_UNITS),
    "unused z": ("x (um),y (um),z,V (Hz)\n" + rows("{x},{y},,{v}"), UNITS),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_typed_table_reads_as_the_clean_one(tmp_path, name):
    text, units = TABLES[name]
    table = read_table(written(tmp_path, text))
    assert [knots.tolist() for knots in table.knots] == [XS, YS]
    np.testing.assert_array_equal(table.values, np.add.outer(np.square(XS), 3 * np.array(YS)))
    assert (table.length_unit, table.energy_unit) == units


REFUSED = {
    "column V is empty on line 2": "x,y,V\n" + rows("{x},{y},"),
    "column V is empty on line 3": "Trap\nx,V\n0,\n1,\n2,\n3,\n",
    "column x is empty on line 2": "x,y,V\n" + rows(",{y},{v}"),
    "column 2 is empty in the first row, but not on line 2": "0,,1\n" + rows("{x},{y},{v}"),
    "line 4 has '1.2 kHz', but the unit of that column is Hz": "x,V\n0,0 Hz\n1,3 Hz\n2,1.2 kHz\n",
    "'-0.75 nK', but the unit of that column is Hz": "x,y,V (Hz)\n" + rows("{x},{y},{v} nK"),
    "'1 MHz', but the unit of that column is mHz": "0,0 mHz\n1,1 MHz\n",
    "'3 Hz', but the unit of that column is not given": "x,V\n0,0\n1,3 Hz\n",
    "mixes length units": rows("{x} um,{y} mm,{v}"),
    "line 2 has '0 furlongs'": "x,V\n0,0 furlongs\n1,3 furlongs\n",
    "there is nothing": "\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_its_cause(tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        read_table(written(tmp_path, REFUSED[cause]))


def test_a_case_file_in_a_fence(tmp_path):
    assert read_case(written(tmp_path, "```toml\nkappa = 5\n```\n")) == {"kappa": 5}
    with pytest.raises(InputError, match="full-width"):
        read_case(written(tmp_path, full_width("kappa = 5")))


def test_full_width_quantities_and_formulas():
    given = {"atoms": "1e4", "trap": "(50, 50, 200) Hz", "length_unit": "um", "energy_unit": "Hz"}
    given |= {"species": "Rb87", "potential": "(x-1)^2"}
    plain = Model.from_lab(**given)
    wide = Model.from_lab(**{name: full_width(text) for name, text in given.items()})
    assert (wide.gamma, wide.kappa) == (plain.gamma, plain.kappa)
    assert wide.potential(np.ones((3, 1))) == plain.potential(np.ones((3, 1)))


def sample(name):
    return lzma.decompress((ROOT / f"tests/data/meshes/{name}.msh.xz").read_bytes())


@pytest.mark.parametrize("coding", ["ascii", "binary"])
def test_gmsh_2_with_parametric_nodes(tmp_path, coding):
    path, content = tmp_path / "a.msh", sample(f"2.2-{coding}-parametric")
    path.write_bytes(sample("hexahedron-2"))
    plain = read_mesh_file(path)
    path.write_bytes(content)
    mesh = read_mesh_file(path)
    np.testing.assert_allclose(mesh.nodes[mesh.cells], plain.nodes[plain.cells], atol=1e-14)
    end = content.index(b"$EndParametricNodes")
    for damaged in (content[: end - 60] + content[end - 1 :], content[: end - 60]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="cut short or damaged"):
            read_mesh_file(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("size", "cause"), [(1e300, "is over"), (1e-300, "degenerate")])
def test_extreme_coordinates_are_refused_without_floating_point_flags(tmp_path, size, cause):
    nodes = f"$Nodes\n3\n1 0 0 0\n2 {size} 0 0\n3 0 {size} 0\n$EndNodes\n"
    text = f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{nodes}$Elements\n1\n1 2 0 1 2 3\n$EndElements\n"
    with pytest.raises(InputError, match=cause):
        read_mesh_file(written(tmp_path, text))
