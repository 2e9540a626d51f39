"""States on a user's mesh."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh as meshes
from reference import assert_honest
from running import ROOT
from scipy.sparse.linalg import LinearOperator, cg

import bec_dolfinx as bec
from bec_dolfinx.discretisation.mesh.space import MeshSpace
from bec_dolfinx.discretisation.mesh.splitting import split_worst
from bec_dolfinx.discretisation.symmetry import no_symmetry
from bec_dolfinx.inputs.mesh_checks import check_mesh
from bec_dolfinx.inputs.mesh_data import gather
from bec_dolfinx.planning.mesh.user_mesh import open_mesh

MESHES = ROOT / "meshes"


def test_a_meshed_disk():
    state = bec.ground_state(bec.Model(kappa=500), mesh=MESHES / "disk.msh")
    assert_honest(state, 7.4328939903, 3.91447185602, doubt=3e-9)  # the meshed area's error
    assert "meshed shape" in str(state)
    assert state.evaluate([[3.6, 3.6], [0, 0]]) == pytest.approx([0, state.phi0])


@pytest.mark.slow
def test_a_plane_mesh_as_the_section_of_a_cylinder():
    model = bec.Model(kappa=800, dim=3)
    state = bec.ground_state(model, mesh=MESHES / "cylinder_section.msh", tol=1e-8)
    assert state.symmetry == "cylindrical"
    assert_honest(state, 5.49017099431, 3.15343129956)


@pytest.mark.slow
def test_a_spherical_shell_from_its_section():
    state = bec.ground_state(bec.Model(dim=3), mesh=MESHES / "shell_section.msh")
    assert_honest(state, np.pi**2 / 2, doubt=1e-9)


@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
def test_any_dolfinx_mesh_in_3d(cell):
    cube = meshes.create_unit_cube(MPI.COMM_WORLD, 3, 3, 3, getattr(meshes.CellType, cell))
    assert_honest(bec.ground_state(bec.Model(), mesh=cube, tol=1e-4), 1.5 * np.pi**2)


@pytest.mark.slow
def test_a_curved_solid_mesh():
    state = bec.ground_state(bec.Model(kappa=800), mesh=MESHES / "cylinder.msh", tol=1e-4)
    assert_honest(state, 5.49017099431, 3.15343129956, doubt=1e-6)  # the meshed volume's error
    assert state.dofs < 60_000  # as only the layers at the walls are split


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", ["ellipse", "cylinder"])
def test_split_layers_stay_joined_and_carry_a_field(name):
    mesh, comm = open_mesh(MESHES / f"{name}.msh", 1.0, MPI.COMM_WORLD), MPI.COMM_WORLD
    dim = mesh.topology.dim
    before = MeshSpace(mesh, 4, no_symmetry(dim), comm, assembled=False)
    errors = np.zeros((before.cells, dim))
    errors[[3, 40], [0, 1]] = 1
    split, parents = split_worst(mesh, errors, 0.1, np.inf)
    after = MeshSpace(split, 5, no_symmetry(dim), comm, False, parents)
    check_mesh(gather(split))
    assert before.cells < after.cells < 2 * before.cells
    assert after.measure == pytest.approx(before.measure, rel=1e-9)
    field = before.field(before.interpolate(lambda x: 1 + x[0] - 2 * x[1]))
    assert after.interpolate(field) == pytest.approx(
        after.interpolate(lambda x: 1 + x[0] - 2 * x[1]), abs=1e-10
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
def test_the_steps_of_a_solid_solve_grow_slowly_with_the_degree(cell):
    cube = meshes.create_unit_cube(MPI.COMM_SELF, 3, 3, 3, getattr(meshes.CellType, cell))
    counts = []
    for degree in (4, 8):
        space = MeshSpace(cube, degree, no_symmetry(3), MPI.COMM_SELF, assembled=False)
        free, zero, steps = space.free((0, 0, 0)), 0 * space.weights, []
        inverse = space.inverse(0, (0, 0, 0), free, zero, zero, None)
        operators = (lambda x: space.apply(x, None) * free, inverse)  # noqa: B023
        matrix, preconditioner = (LinearOperator((len(free),) * 2, each) for each in operators)
        load = np.random.default_rng(0).normal(size=len(free)) * free
        assert cg(matrix, load, M=preconditioner, rtol=1e-6, callback=steps.append)[1] == 0
        counts.append(len(steps))
        space.close()
    assert counts[1] < min(2.5 * counts[0], 90)


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "kappa"), [(2, 525), (2, 900), (2, 57_500), (3, 300), (3, 700)])
def test_a_healing_layer_that_is_barely_resolved_does_not_fool_the_estimate(dim, kappa):
    box, model = np.array((3, 1.5) if dim == 2 else (1.5,) * 3), bec.Model(kappa=kappa, dim=dim)
    if dim == 2:
        kind = meshes.CellType.quadrilateral
        mesh = meshes.create_rectangle(MPI.COMM_WORLD, [-box, box], (2, 1), kind)
    else:
        mesh = meshes.create_box(MPI.COMM_WORLD, [-box, box], (1, 1, 1), meshes.CellType.hexahedron)
    exact = bec.solve(model, box=tuple(box), walls=True)
    assert_honest(bec.solve(model, mesh=mesh, tol=1e-2), exact.mu, exact.energy, doubt=1e-6)


def test_a_corner_that_points_inward_does_not_fool_the_estimate():
    square = meshes.create_rectangle(MPI.COMM_WORLD, [[-1, -1], [1, 1]], [4, 4])
    kept = meshes.locate_entities(square, 2, lambda x: (x[0] <= 1e-9) | (x[1] <= 1e-9))
    middles = meshes.compute_midpoints(square, 2, kept)
    kept = kept[(middles[:, 0] < 0) | (middles[:, 1] < 0)]
    shape = meshes.create_submesh(square, 2, kept)[0]
    # The L-shaped membrane (Trefethen and Betcke).
    assert_honest(bec.ground_state(bec.Model(), mesh=shape, tol=1e-5), 9.6397238440219 / 2)


@pytest.mark.slow
def test_a_potential_and_a_vortex_on_a_section():
    model = bec.Model((1, 1, 2), 50)
    walled = bec.solve(model, box=(3, 4), walls=True, winding=1, tol=1e-10)
    state = bec.solve(model, mesh=MESHES / "cylinder_section.msh", winding=1)
    assert_honest(state, walled.mu, walled.energy)


@pytest.mark.slow
def test_the_modes_of_a_meshed_rectangle():
    box = [[0, 0], [np.pi, np.pi / 2]]
    rectangle = meshes.create_rectangle(MPI.COMM_WORLD, box, [4, 2], meshes.CellType.quadrilateral)
    spectrum = bec.modes(bec.Model(), mesh=rectangle, count=3, tol=1e-4)
    assert spectrum.omega == pytest.approx([1.5, 4, 6], rel=1e-4)


@pytest.mark.parametrize(
    ("model", "name", "words"),
    [
        (bec.Model(1), "disk", "the mesh is 2d"),
        (bec.Model((1, 1, 1)), "disk", "x >= 0"),
        (bec.Model((1, 2, 1)), "cylinder_section", "not symmetric"),
    ],
)
def test_a_mesh_that_does_not_fit_the_model(model, name, words):
    with pytest.raises(bec.InputError, match=words):
        bec.ground_state(model, mesh=MESHES / f"{name}.msh")
