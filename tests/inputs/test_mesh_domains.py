"""A mesh that is not the domain that it seems is refused, and every true domain opens."""

import re
from math import pi

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from running import run_test_file
from test_mesh_files import SHAPES, SQUARE, assert_refused, sample, size, size_of, text_mesh

import bec_dolfinx as bec
from bec_dolfinx.inputs.mesh_cells import DIMENSIONS, reference_nodes, tabulate
from bec_dolfinx.inputs.mesh_checks import check_mesh
from bec_dolfinx.inputs.mesh_data import MeshData, distribute, gather, join_cells
from bec_dolfinx.inputs.mesh_file import read_mesh_file
from bec_dolfinx.planning.mesh.user_mesh import open_mesh

OVERLAP, SEAM = "shapes that overlap near .* fuse", "share no nodes.* near .* fuse"
FORMATS = ["2.2-ascii", "2.2-binary", "4.1-ascii", "4.1-binary"]


def box(shape, low, high, count=1):
    """A box of `count` cells a side, with the corners cut to the shape's dimension."""
    dim, cell = DIMENSIONS[shape], dolfinx.mesh.CellType[shape]
    if dim == 1:
        unit = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, count)
    else:
        create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
        unit = create(MPI.COMM_SELF, *[count] * dim, cell)
    data, low, high = gather(unit), np.resize(low, dim), np.resize(high, dim)
    return MeshData(shape, 1, low + (high - low) * data.nodes, data.cells)


def together(a, b):
    cells = np.vstack([a.cells, b.cells + len(a.nodes)])
    return MeshData(a.cell_type, a.degree, np.vstack([a.nodes, b.nodes]), cells)


def bent(data, degree):
    """The first two coordinates taken as a radius and an angle."""
    x = tabulate(data.cell_type, 1, reference_nodes(data.cell_type, degree))[0]
    x = x @ data.nodes[data.cells]
    x[..., 0], x[..., 1] = x[..., 0] * np.cos(x[..., 1]), x[..., 0] * np.sin(x[..., 1])
    return join_cells(data.cell_type, degree, data.cells, x)


def place_of_refusal(data, cause):
    with pytest.raises(bec.InputError, match=cause) as caught:
        check_mesh(data)
    return np.array(re.search(r"near \((.*?)\)", str(caught.value))[1].split(","), dtype=float)


@pytest.mark.parametrize("shape", ["interval", *SHAPES])
@pytest.mark.parametrize(
    ("low", "high", "count"),
    [(0.5, 1.5, 2), (0.99, 2, 1), (0.41, 0.42, 1), (0, 1, 2), (0, 1, 3)],
    ids=["aligned", "corner", "inside", "twice", "meshed again"],
)
def test_shapes_that_overlap(shape, low, high, count):
    data = together(box(shape, 0, 1, 2), box(shape, low, high, count))
    place = place_of_refusal(data, OVERLAP)
    assert (place >= low - 1e-3).all() and (place <= min(high, 1) + 1e-3).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_bars_that_cross_with_no_node_in_each_other(shape):
    bar = box(shape, [-1, 0, 0], [1.3, 0.01, 0.01])
    place_of_refusal(together(bar, box(shape, [0.2, -1, 0.005], [0.21, 1.2, 0.02])), OVERLAP)
    if DIMENSIONS[shape] == 3:
        place_of_refusal(together(bar, box(shape, [0.2, -1, 0.01], [0.21, 1.2, 0.02])), SEAM)


@pytest.mark.parametrize("shape", ["interval", *SHAPES])
@pytest.mark.parametrize(("shift", "count"), [(0, 2), (0, 4), (0.13, 3), (0.98, 1)])
def test_shapes_that_touch_along_a_side(shape, shift, count):
    other = box(shape, [1, shift, shift], [2, 1 + shift, 1 + shift], count)
    assert place_of_refusal(together(box(shape, 0, 1, 2), other), SEAM)[0] == 1


def test_a_hanging_node(tmp_path):
    nodes = [*SQUARE, (2, 0, 0), (2, 1, 0), (1, 0.5, 0), (2, 0.5, 0)]
    cells = [(3, "1 2 3 4"), (3, "2 5 8 7"), (3, "7 8 6 3")]
    assert_refused(text_mesh(tmp_path / "a.msh", nodes, cells), SEAM)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_curved_shapes(shape, degree):
    inner = bent(box(shape, [1, 0, 0], [2, 1, 1], 2), degree)
    # The same polygon, one with more nodes, the same a little turned, and an unrelated one.
    for count, turn in ((2, 0), (4, 0), (4, 1e-4), (3, 0.1)):
        outer = bent(box(shape, [2, -turn, 0], [3, 1 + 3 * turn, 1], count), degree)
        place = place_of_refusal(together(inner, outer), "fuse")
        assert np.hypot(*place[:2]) == pytest.approx(2, abs=0.07)
    small = bent(box(shape, [1.6, 0.2, 0.2], [1.61, 0.21, 0.21]), degree)
    place_of_refusal(together(inner, small), OVERLAP)
    check_mesh(together(inner, bent(box(shape, [2.0001, 0, 0], [3, 1, 1], 2), degree)))


@pytest.mark.parametrize("shape", ["interval", *SHAPES])
@pytest.mark.parametrize(("scale", "origin"), [(1, 0), (1e-6, 0), (1, 1e5)])
def test_rooms_that_are_apart_or_touch_at_a_point(shape, scale, origin):
    corners = [[3, 0, 0], [1.00001, 0.1, 0.1]] + [[1, 1, 1]] * (shape != "interval")
    for low in origin + scale * np.array(corners):
        check_mesh(together(box(shape, origin, origin + scale, 2), box(shape, low, low + scale, 3)))


def test_a_corner_on_a_wall_and_walls_that_are_tangent():
    room, square = box("quadrilateral", [2, -1], [3, 1]), box("quadrilateral", 0, 1)
    diamond = MeshData("quadrilateral", 1, square.nodes @ [[1, 1], [1, -1]], square.cells)
    check_mesh(together(room, diamond))
    arc = bent(box("quadrilateral", [1, -0.4], [2, 0.4]), 2)
    check_mesh(together(join_cells("quadrilateral", 2, room.cells, raised(room)), arc))


def raised(data):
    return (
        tabulate(data.cell_type, 1, reference_nodes(data.cell_type, 2))[0] @ data.nodes[data.cells]
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_cells_that_thin_towards_a_wall(shape):
    data = box(shape, 0, 1, 6)
    data.nodes[:, 0] **= 10
    check_mesh(data)


@pytest.mark.slow
def test_two_rooms_have_the_lowest_level_of_the_larger():
    rooms = together(box("interval", 0, 1, 2), box("interval", 1.001, 3.001, 4))
    state = bec.ground_state(bec.Model(), mesh=distribute(rooms, MPI.COMM_WORLD))
    assert state.mu == pytest.approx(pi**2 / 8, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("overlapping_disks", OVERLAP),
        ("unjoined_rectangles", SEAM),
        ("one_of_three_partitions", "part of a partitioned mesh .partition 1 of 3"),
        ("periodic_square", "is periodic"),
        *((f"{form}-periodic", "is periodic") for form in FORMATS if form != "4.1-ascii"),
        *((f"{form}-partition-{n}", f"partition {n}") for form in FORMATS for n in (1, 3)),
    ],
)
def test_gmsh_files_that_are_not_the_domain(tmp_path, name, cause):
    assert_refused(sample(name, tmp_path), cause)


@pytest.mark.parametrize("form", FORMATS)
def test_a_file_with_all_its_partitions(tmp_path, form):
    assert size_of(read_mesh_file(sample(f"{form}-partitions", tmp_path))) == pytest.approx(1)


@pytest.mark.parametrize("count", [0, 9, 32])
def test_a_binary_count_of_periodic_links_is_not_taken_for_white_space(tmp_path, count):
    path = sample("4.1-binary-partitions", tmp_path)
    links = count.to_bytes(8, "little") + bytes(28 * count)
    path.write_bytes(path.read_bytes() + b"$Periodic\n" + links + b"\n$EndPeriodic\n")
    assert_refused(path, "is periodic") if count else read_mesh_file(path)


def test_an_empty_periodic_section(tmp_path):
    path = text_mesh(tmp_path / "a.msh", SQUARE, [(3, "1 2 3 4")])
    path.write_text(path.read_text() + "$Periodic\n0\n$EndPeriodic\n")
    assert size_of(read_mesh_file(path)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("number", "name"),
    [
        (20, "incomplete triangle.*SecondOrderIncomplete"),
        (39, "incomplete quadrilateral"),
        (137, "incomplete tetrahedron"),
        (99, "incomplete hexahedron"),
        (13, "a prism"),
        (118, "a pyramid"),
        (34, "a polygon"),
        (200, "damaged"),
    ],
)
def test_unsupported_gmsh_types_are_named(tmp_path, number, name):
    assert_refused(text_mesh(tmp_path / "a.msh", SQUARE, [(number, "1 2 3")]), name)


def open_dolfinx_meshes():
    world = MPI.COMM_WORLD
    for shape in ("interval", "triangle", "hexahedron"):
        for start, cause in ((0.5, OVERLAP), (1, SEAM), (1.5, None)):
            # With so few cells, some rank may have none.
            data = together(box(shape, 0, 1), box(shape, [start, 0, 0], [start + 1, 1, 1]))
            mesh = distribute(data, world)
            if cause is None:
                assert open_mesh(mesh, 1.0, world) is mesh and size(mesh) == pytest.approx(2)
                continue
            with pytest.raises(bec.InputError, match=cause):
                bec.ground_state(bec.Model(), mesh=mesh)


@pytest.mark.slow
def test_dolfinx_meshes_are_checked_on_one_and_three_ranks():
    open_dolfinx_meshes()
    run_test_file(__file__, ranks=3)


if __name__ == "__main__":
    open_dolfinx_meshes()
