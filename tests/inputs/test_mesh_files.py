"""Mesh files in every format give the exact area or volume, and bad ones a one-line reason."""

import lzma
import os
from math import pi

from mpi4py import MPI

import basix.ufl
import dolfinx
import meshio
import numpy as np
import pytest
import ufl
from running import ROOT, run_test_file

from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.mesh_blocks import MAX_BYTES
from bec_dolfinx.inputs.mesh_data import distribute, gather, subdivide
from bec_dolfinx.inputs.mesh_file import read_mesh_file

SHAPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]


def size(mesh):
    """Area or volume from the DOLFINx mesh's geometry, with no form to compile for each degree."""
    element, dim = mesh.ufl_domain().ufl_coordinate_element().basix_element, mesh.topology.dim
    points, weights = basix.make_quadrature(mesh.basix_cell(), dim * element.degree)
    cells = mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local]
    x, gradient = mesh.geometry.x[cells, :dim], element.tabulate(1, points)[1:, ..., 0]
    jacobian = np.tensordot(x, gradient, (1, 2)).transpose(0, 3, 1, 2)
    return mesh.comm.allreduce((abs(np.linalg.det(jacobian)) @ weights).sum())


def size_of(data):
    return size(distribute(data, MPI.COMM_SELF))


def sample(name, folder):
    """Unpack one of the files of meshes/build_samples.py, as a.msh."""
    packed = (ROOT / f"tests/data/meshes/{name}.msh.xz").read_bytes()
    (folder / "a.msh").write_bytes(lzma.decompress(packed))
    return folder / "a.msh"


def text_mesh(path, nodes, elements):
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes)]
    lines += [f"{i} {x} {y} {z}" for i, (x, y, z) in enumerate(nodes, 1)]
    lines += ["$EndNodes", "$Elements", len(elements)]
    lines += [f"{i} {kind} 0 {labels}" for i, (kind, labels) in enumerate(elements, 1)]
    path.write_text("\n".join(map(str, [*lines, "$EndElements", ""])))
    return path


def assert_refused(path, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_mesh_file(path)
    assert "\n" not in str(caught.value) and path.name in str(caught.value)


@pytest.mark.parametrize(
    ("name", "exact", "error"),
    [
        ("disk", 25 * pi, 2e-9),
        ("ellipse", 15 * pi, 2e-9),
        ("ring", 27 * pi, 2e-9),
        ("cylinder_section", 24, 1e-14),
        ("shell_section", 4.5 * pi, 1e-10),
        ("cylinder", 72 * pi, 1e-6),
        ("shell", 4 / 3 * pi * (5**3 - 4**3), 3e-5),
    ],
)
def test_shipped_meshes_have_the_exact_size(name, exact, error):
    assert size_of(read_mesh_file(ROOT / f"meshes/{name}.msh")) == pytest.approx(exact, rel=error)


def test_subdivided_disk_is_one_piece_with_the_exact_area_and_perimeter():
    mesh = distribute(subdivide(read_mesh_file(ROOT / "meshes/disk.msh")), MPI.COMM_SELF)
    for measure, exact in ((ufl.dx, 25 * pi), (ufl.ds, 10 * pi)):
        form = dolfinx.fem.form(1 * measure(mesh, metadata={"quadrature_degree": 10}))
        assert dolfinx.fem.assemble_scalar(form) == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("degree", [1, 2, 3, 4, 6])
@pytest.mark.parametrize("shape", [*SHAPES, "mixed"])
def test_every_shape_and_degree_is_read_split_and_gathered(tmp_path, shape, degree):
    sample(f"{shape}-{degree}", tmp_path)
    exact = 1.5 if degree > 1 else 1.0
    data = read_mesh_file(tmp_path / "a.msh")
    assert data.cell_type == shape.replace("mixed", "triangle")
    assert len(np.unique(data.nodes.round(9), axis=0)) == len(data.nodes) == data.cells.max() + 1
    mesh = distribute(data, MPI.COMM_SELF)
    assert size(mesh) == pytest.approx(exact, rel=1e-10)
    back = gather(mesh)
    assert np.array_equal(back.cells, data.cells) and np.array_equal(back.nodes, data.nodes)
    if degree <= 3:
        fine = subdivide(data)
        assert len(np.unique(fine.nodes.round(9), axis=0)) == len(fine.nodes)
        assert size_of(fine) == pytest.approx(exact, rel=1e-10)
        families = fine.cells.reshape(len(data.cells), -1)
        gaps = fine.nodes[families][:, :, None] - data.nodes[data.cells][:, None]
        assert abs(gaps).max(axis=3).min(axis=1).max() < 1e-12


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("coding", ["ascii", "binary"])
@pytest.mark.parametrize("saved", ["ungrouped", "grouped", "everything"])
def test_every_gmsh_format(tmp_path, capfd, version, coding, saved):
    path = sample(f"{version}-{coding}-{saved}", tmp_path)
    assert size_of(read_mesh_file(path)) == pytest.approx(1.5)
    content = path.read_bytes()
    for end in range(0, content.index(b"$EndElements") - 8, 97):
        for damaged in (content[:end], content[:end] + b"\n$EndElements\n"):
            path.write_bytes(damaged)
            assert_refused(path, "again|not a mesh")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("shape", ["quadrilateral", "hexahedron"])
def test_serendipity_cells_are_completed(tmp_path, shape):
    sample(f"{shape}-serendipity", tmp_path)
    meshio.write(tmp_path / "a.xdmf", meshio.read(tmp_path / "a.msh", "gmsh"))
    for name in ("a.msh", "a.xdmf"):
        assert size_of(read_mesh_file(tmp_path / name)) == pytest.approx(1.5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_saved_on_windows(tmp_path, encoding):
    text = (ROOT / "meshes/cylinder_section.msh").read_text()
    (tmp_path / "a.msh").write_text(text, encoding, newline="\r\n")
    assert size_of(read_mesh_file(tmp_path / "a.msh")) == pytest.approx(24)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_xdmf_from_meshio_and_dolfinx(tmp_path, shape, degree):
    sample(f"{shape}-{degree}", tmp_path)
    exact = 1.5 if degree > 1 else 1.0
    source = meshio.read(tmp_path / "a.msh", "gmsh")
    if degree < 3:  # Compressed, and with the points and lines.
        meshio.write(tmp_path / "all.xdmf", meshio.Mesh(source.points, source.cells))
    if degree < 3 or shape == "hexahedron":
        top = meshio.Mesh(source.points, source.cells[-1:])
        meshio.write(tmp_path / "top.xdmf", top, data_format="XML")
    if degree < 3 or shape != "hexahedron":
        mesh = distribute(read_mesh_file(tmp_path / "a.msh"), MPI.COMM_SELF)
        with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "dolfinx.xdmf", "w") as file:
            file.write_mesh(mesh)
            tags = dolfinx.mesh.meshtags(mesh, mesh.topology.dim, np.int32([0]), 1)
            file.write_meshtags(tags, mesh.geometry)
    for path in tmp_path.glob("*.xdmf"):
        assert size_of(read_mesh_file(path)) == pytest.approx(exact)
    for path in tmp_path.glob("*.h5"):
        path.unlink()
        assert_refused(path.with_suffix(".xdmf"), "missing")


@pytest.mark.parametrize(
    ("nodes", "elements", "cause"),
    [
        (SQUARE, [(15, "1")], "no cells"),
        (SQUARE, [(1, "1 2"), (1, "2 3")], "only lines"),
        (SQUARE, [(2, "1 2 2")], "degenerate"),
        (SQUARE, [(3, "1 2 4 3")], "tangled cell"),
        (SQUARE, [(2, "1 2 3"), (2, "1 2 4")], "overlapping cells"),
        (SQUARE, [(2, "1 2 5")], "damaged"),
        (SQUARE, [(7, "1 2 3 4 1")], "pyramid"),
        (SQUARE * 2, [(2, "1 2 3"), (2, "5 7 8")], "share no nodes"),
        (SQUARE * 2, [(4, "1 2 3 4"), (5, "1 2 3 4 5 6 7 8")], "are mixed"),
        ([*SQUARE, (0, 1, 1)], [(2, "1 2 5")], "z is not constant"),
        ([*SQUARE, (0, "nan", 0)], [(2, "1 2 5")], "not finite"),
    ],
)
def test_bad_meshes_are_refused(tmp_path, nodes, elements, cause):
    assert_refused(text_mesh(tmp_path / "a.msh", nodes, elements), cause)


def test_foreign_missing_and_huge_files_are_refused(tmp_path):
    assert_refused(ROOT / "meshes/disk.geo", "not a mesh file")
    assert_refused(tmp_path, "not a mesh file")
    (tmp_path / "a.msh").touch()
    assert_refused(tmp_path / "a.msh", "is empty")
    assert_refused(tmp_path / "absent.msh", "check the path")
    path = text_mesh(tmp_path / "a.msh", SQUARE, [(2, "1 2 3")])
    path.write_text(path.read_text().replace("$Elements\n1", "$Elements\n999999999"))
    assert_refused(path, "over 4,000,000 elements")
    os.truncate(path, MAX_BYTES + 1)
    assert_refused(path, "bytes")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_gather_converts_variant_precision_and_a_flat_third_axis(dtype):
    variant = basix.LagrangeVariant.gll_warped
    element = basix.ufl.element("P", "quadrilateral", 3, variant, shape=(3,), dtype=dtype)
    x, y = element.basix_element.points.T
    nodes = np.column_stack([x * (1 + y**3), y, 0 * x + 2])
    data = gather(dolfinx.mesh.create_mesh(MPI.COMM_SELF, [range(16)], element, nodes))
    assert data.nodes.shape == (16, 2) and data.nodes.dtype == np.float64
    assert size_of(data) == pytest.approx(1.25, rel=100 * float(np.finfo(dtype).eps))


def run_in_parallel():
    world, disk = MPI.COMM_WORLD, read_mesh_file(ROOT / "meshes/disk.msh")
    for comm in (world, world.Split(world.rank)):
        mesh = distribute(disk if comm.rank == 0 else None, comm)
        assert size(mesh) == pytest.approx(25 * pi, rel=2e-9)
        assert abs(mesh.topology.index_map(2).size_local - len(disk.cells) / comm.size) < 1
        here = mesh.geometry.x[mesh.geometry.dofmaps[0], :2]
        assert np.array_equal(here, disk.nodes[disk.cells[mesh.topology.original_cell_index]])
        back = gather(mesh)
        assert np.array_equal(back.nodes, disk.nodes) if comm.rank == 0 else back is None

    cube = dolfinx.mesh.create_unit_cube(world, 2, 2, 2)  # It has ghost cells.
    assert size(distribute(gather(cube), world)) == pytest.approx(1)
    left = dolfinx.mesh.locate_entities(cube, 3, lambda x: x[0] < 0.6)
    half = dolfinx.mesh.create_submesh(cube, 3, left)[0]
    assert size(distribute(gather(half), world)) == pytest.approx(0.5)
    one_cell = gather(dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1))
    back = gather(distribute(one_cell, world))  # Some rank has no cell.
    assert world.rank > 0 or size_of(subdivide(back)) == pytest.approx(1)

    with pytest.raises(InputError, match="prism"):
        gather(dolfinx.mesh.create_unit_cube(world, 2, 2, 2, dolfinx.mesh.CellType.prism))
    mesh = distribute(disk, world)
    mesh.geometry.x[:, 2] = world.rank
    with pytest.raises(InputError, match="z is not constant"):
        gather(mesh)


@pytest.mark.slow
def test_on_two_ranks():
    run_test_file(__file__, ranks=2)


if __name__ == "__main__":
    run_in_parallel()
