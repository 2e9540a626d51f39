"""Each term's residual is the derivative of its energy, on every kind of discrete system."""

from contextlib import closing

from mpi4py import MPI

import numpy as np
import pytest
from bec_dolfinx.discretisation.grid.collocated import CollocatedSystem
from bec_dolfinx.discretisation.mesh.assembled import AssembledGridSystem, AssembledSystem
from bec_dolfinx.discretisation.mesh.tabulated import TabulatedSystem
from bec_dolfinx.physics.cubic import TERMS
from dolfinx import mesh as meshes

from bec_dolfinx.discretisation.grid.cells import Grid
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.symmetry import Axis, Symmetry, no_symmetry
from bec_dolfinx.physics.model import Model
from bec_dolfinx.solvers.bordered import hessian

CYLINDER = Symmetry((Axis((0, 1)), Axis((2,))))
EDGES = (np.array([0, 0.7, 2.0]), np.array([0, 0.4, 1.0, 1.5]))
# For each term, a model and a winding in which only the kinetic term acts beside it.
ALONE = {
    "kinetic": (Model(dim=3), 0),
    "potential": (Model((1, 1, 2), potential="cos(z)"), 0),
    "interaction": (Model(dim=3, kappa="3 - rho"), 0),
    "centrifugal": (Model(dim=3), 2),
}


@pytest.fixture(params=[(AssembledGridSystem, 2), (CollocatedSystem, 10)], ids=["Gauss", "Lobatto"])
def make(request):
    kind, degree = request.param

    def system(model, winding):
        problem = Problem(model, CYLINDER, (winding, 0))
        return closing(kind(Grid(EDGES, degree), problem, MPI.COMM_SELF))

    return system


def noise(system, seed):
    return np.random.default_rng(seed).standard_normal(len(system.free)) * system.free


def slope(function):
    """Exact for polynomials up to degree 4."""
    return (8 * (function(0.5) - function(-0.5)) - function(1.0) + function(-1.0)) / 6


@pytest.mark.parametrize("term", TERMS)
def test_a_residual_is_the_derivative_of_its_energy(make, term):
    model, winding = ALONE[term]
    with make(model, winding) as system:
        phi, direction = noise(system, 1), noise(system, 2)
        acting = {name for name, value in system.energies(phi).items() if value}
        assert acting == {term, "kinetic"}
        expected = slope(lambda t: sum(system.energies(phi + t * direction).values()))
        assert 2 * system.residual(phi, 0.0)[0] @ direction == pytest.approx(expected, rel=1e-11)


def test_the_jacobian_is_the_derivative_of_the_residual(make):
    with make(Model((1, 1, 2), kappa="3 - rho"), 1) as system:
        phi, direction, mu, change = noise(system, 1), noise(system, 2), 1.3, 0.4
        expected = slope(
            lambda t: np.append(*system.residual(phi + t * direction, mu + t * change))
        )
        matrix = system.jacobian(phi, mu)
        vector, product = matrix.createVecs()
        vector.array[:] = np.append(direction, change)
        matrix.mult(vector, product)
        assert product.array == pytest.approx(expected, abs=1e-10)
        free = hessian(system, phi, mu)(direction) - change * system.mass(phi)
        assert free == pytest.approx(expected[:-1], abs=1e-10)


def test_the_terms_have_the_papers_factors(make):
    with make(Model(potential="3", kappa=5, dim=3), 0) as system:
        # (4 - r^2)(9/4 - z^2) in the cylinder r < 2, |z| < 3/2, integrated by hand.
        phi = system.take(lambda q: (4 - q[0] ** 2) * (2.25 - q[1] ** 2))
        across, along = 64 * np.pi / 3, 8.1
        energies = system.energies(phi)
        assert phi @ system.mass(phi) == pytest.approx(across * along)
        assert energies["kinetic"] == pytest.approx((32 * np.pi * along + 9 * across) / 2)
        assert energies["potential"] == pytest.approx(3 * across * along)
        quartic = 1024 * np.pi / 5 * 1.5**9 * 256 / 315
        assert energies["interaction"] == pytest.approx(5 / 2 * quartic, rel=1e-6)


def test_the_tables_of_a_solid_mesh_give_what_the_forms_give():
    mesh = meshes.create_unit_cube(MPI.COMM_SELF, 2, 2, 2)
    mesh.geometry.x[:, 0] += 0.3 * mesh.geometry.x[:, 1] ** 2
    problem = Problem(Model((1, 2, 3), "2 + x"), no_symmetry(3), (0, 0, 0))
    with (
        closing(TabulatedSystem(mesh, 2, problem, MPI.COMM_SELF)) as tables,
        closing(AssembledSystem(mesh, 2, problem, MPI.COMM_SELF)) as forms,
    ):
        phi = noise(forms, 1)
        assert tables.energies(phi) == pytest.approx(forms.energies(phi), rel=1e-12)
        assert tables.mass(phi) == pytest.approx(forms.mass(phi), abs=1e-14)
        residuals = [np.append(*system.residual(phi, 1.3)) for system in (tables, forms)]
        assert residuals[0] == pytest.approx(residuals[1], abs=1e-12)
