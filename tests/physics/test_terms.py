"""Every term's energy, residual and Jacobian agree with each other, and across the back ends."""

from contextlib import closing

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import mesh as meshes

from bec_dolfinx.discretisation.assembled import AssembledSystem
from bec_dolfinx.discretisation.grid.cells import Grid
from bec_dolfinx.discretisation.grid.mesh_pair import grid_system
from bec_dolfinx.discretisation.mesh.space import MeshSpace
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.symmetry import Axis, Symmetry, no_symmetry
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.physics.model import Model
from bec_dolfinx.physics.terms import TERMS
from bec_dolfinx.solvers.iterate import Iterate, least_squares_mu, normalised
from bec_dolfinx.solvers.minimise import Request, minimise
from bec_dolfinx.solvers.newton import Method

COMM = MPI.COMM_SELF
CYLINDER = Symmetry((Axis((0, 1)), Axis((2,))))
TUBE = Symmetry((Axis((0, 1)), Axis((2,), half_axis=False, periodic=True)))
EDGES = (np.array([0, 0.7, 2.0]), np.array([0, 0.4, 1.0, 1.5]))
SAMPLES = {"number": 1.7, "position": "3 - rho", "text": "n^(5/3) + n*log(1 + n) - sqrt(1 + n)*n"}
SAMPLES |= {"frequency": 0.6, "length": 4.1, "direction": (0, 0, 1), "whole": 1}
SAMPLES |= {"kernel": "3*exp(-k^2/9)", "vector_potential": ("0.3*y", 0.4)}


def saturating(at, height="2 + cos(z)"):
    return height * ufl.ln(1 + at.density) * at.density


def finite_range(at, reach=0.3):
    return reach * at.density_gradient_squared + reach * at.density * at.gradient_squared


OF_TWO = ("rabi", "quadratic_zeeman", "spin_orbit")
# Raman beams need laboratory units, and are a sum of the terms before them.
SAMPLED = [term for term in TERMS if term.name != "raman"]


def sample(term):
    """Arguments of Model that switch on a term of the package."""
    declared = term.declared().items()
    values = {name: SAMPLES.get(name, SAMPLES[p.kind]) for name, p in declared if not p.optional}
    values |= {"spin_couplings": -0.8} if term.name == "spin" else {}
    return values | ({"couplings": (3, 1, 2)} if term.name in OF_TWO else {})


EVERYTHING = {
    name: value
    for term in SAMPLED
    if term.name not in (*OF_TWO, "spin", "rotation", "dipolar", "vector_potential", "kernel")
    for name, value in sample(term).items()
}
PLANE = {"symmetry": no_symmetry(2), "complex": True}
# Arguments of the model, and of the problem.
CASES = {term.name: (sample(term), {}) for term in SAMPLED} | {
    "potential": ({"gamma": (1, 1, 2), "potential": "cos(z)"}, {}),
    "own": ({"terms": [saturating]}, {}),
    "vortex": (sample(TERMS[0]), {"orders": (2, 0)}),
    "periodic": (EVERYTHING, {"symmetry": TUBE, "atom_factor": 0.6}),
    "mixture": (
        {"couplings": (9, 6, 8), "fractions": (0.3, 0.7), "masses": (1, 2), "potentials": ("z", 0)},
        {},
    ),
    "complex": (sample(TERMS[0]), {"complex": True}),
    "rotation": ({"kappa": 3, "rotation": 0.6}, PLANE),
    "vector_potential": ({"vector_potential": SAMPLES["vector_potential"]}, PLANE),
    "spin 2": ({"spin": 2, "spin_couplings": (0.7, -1.1), "rabi": "rho"}, {"complex": True}),
    "spin_orbit": ({"couplings": (3, 1, 2), "spin_orbit": "px*Fy-2*py*Fx+py*Fz"}, PLANE),
    "dipolar mixture": ({"couplings": (3, 1, 2), "dipolar": 4.1, "moments": (1, -0.5)}, {}),
    "dipolar tube": ({"dipolar": 4.1}, {"symmetry": TUBE, "atom_factor": 0.6}),
    "dipolar vortex": ({"dipolar": 4.1}, {"orders": (2, 0), "winding": 2}),
    "rotating vortex": ({"rotation": 0.6}, {"orders": (2, 0), "winding": -2}),
}
WITH_GRADIENTS = {"gradient": ({"terms": [finite_range]}, {"orders": (1, 0)})}


def system_for(case, backend):
    model, problem = (CASES | WITH_GRADIENTS)[case]
    problem = {"symmetry": CYLINDER, "orders": (0, 0)} | problem
    edges, degree = EDGES, 14
    if backend == "assembled":
        edges, degree = tuple(np.linspace(0, ends[-1], 13) for ends in EDGES), 3
    problem = Problem(Model(dim=problem["symmetry"].dim, **model), **problem)
    system = grid_system(Grid(edges, degree), problem, COMM, backend)
    assert isinstance(system, AssembledSystem) == (backend == "assembled")
    return system


def smooth(system, seed):
    """A random field without nodes, the same on any mesh, that meets the walls."""
    problem, random = system.problem, np.random.default_rng(seed)

    def channel(a, b, c):
        def values(q):
            r, angle = q[0], 2 * np.pi * q[1] / 1.5
            along = 1 if problem.symmetry is TUBE else 1 - (q[1] / 1.5) ** 2
            along *= 1 if problem.symmetry.axes[0].half_axis else r * q[1]
            waves = 1 + a * np.cos(r) + b * np.cos(angle) + c * np.sin(angle)
            return (1 - r**2 / 4) * r ** problem.orders[0] * along * waves / 2

        return values

    return system.interpolate(
        *(channel(*random.uniform(-0.3, 0.3, 3)) for _ in problem.energy.channels)
    )


def slope(function, h=2e-3):
    return (8 * (function(h) - function(-h)) - function(2 * h) + function(-2 * h)) / (12 * h)


def times_jacobian(system, phi, mu, direction, change):
    matrix = system.jacobian(phi, mu)
    vector, product = matrix.createVecs()
    vector.array[:] = np.append(direction, change)
    matrix.mult(vector, product)
    return product.array.copy()


@pytest.mark.parametrize(
    ("case", "backend"),
    [(case, "matrix-free") for case in CASES]
    + [(case, "assembled") for case in CASES | WITH_GRADIENTS if case != "kernel"],
)
def test_the_residual_and_the_jacobian_are_the_derivatives_of_the_energy(case, backend):
    system = system_for(case, backend)
    with closing(system.space):
        phi, direction = smooth(system, 1), smooth(system, 2)
        mu, change = 1.3 + system.norms, 0.4 * system.norms
        assert all(system.energies(phi)[term.name] for term in system.problem.model.terms)

        def lagrangian(t):
            field = phi + t * direction
            excess = system.overlaps(field, system.mass(field)) - system.norms
            return sum(system.energies(field).values()) - (mu + t * change) @ excess

        def residual(t):
            return np.append(*system.residual(phi + t * direction, mu + t * change))

        step = np.append(direction, change)
        assert 2 * residual(0) @ step == pytest.approx(slope(lagrangian), rel=1e-9)
        expected = slope(residual)
        close = pytest.approx(expected, abs=1e-9 * np.abs(expected).max())
        assert system.convolved or times_jacobian(system, phi, mu, direction, change) == close
        free = system.hessian(phi, mu)(direction) - system.on_channels(change) * system.mass(phi)
        assert np.append(free, expected[phi.size :]) == close


@pytest.mark.parametrize("case", [case for case in CASES if case not in ("rabi", "spin", "spin 2")])
def test_the_force_of_a_term_that_reads_no_phase_is_the_mean_field_times_the_field(case):
    system = system_for(case, "matrix-free")
    with closing(system.space):
        phi, energy = smooth(system, 1), system.problem.energy
        felt = np.repeat(system.at_points(energy.mean_fields, phi), 1 + energy.complex, axis=0)
        forces = system.at_points(energy.forces, phi)
        assert np.array(forces) == pytest.approx(felt * [*map(system.space.expand, phi)])


@pytest.mark.parametrize("case", [case for case in CASES if case != "kernel"])
def test_the_back_ends_agree_on_a_smooth_field(case):
    found = []
    for backend in ("matrix-free", "assembled"):
        system = system_for(case, backend)
        with closing(system.space):
            phi, left, right = (smooth(system, seed) for seed in (1, 2, 3))
            mu = -1.3 - system.norms
            first = np.vdot(left, system.residual(phi, mu)[0])
            second = np.vdot(left, system.hessian(phi, mu)(right))
            found.append(system.energies(phi) | {"first": first, "second": second})
    assert found[0] == pytest.approx(found[1], rel=5e-5 if "dipolar" in case else 1e-5)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("cell", ["interval", "triangle", "hexahedron", "tetrahedron"])
def test_on_one_mesh_the_back_ends_agree_to_rounding(cell):
    kind = getattr(meshes.CellType, cell)
    if cell == "interval":
        mesh = meshes.create_unit_interval(COMM, 4)
    elif cell == "triangle":
        mesh = meshes.create_unit_square(COMM, 3, 3, kind)
    else:
        mesh = meshes.create_unit_cube(COMM, 2, 2, 2, kind)
    dim = mesh.topology.dim
    mesh.geometry.x[:, 0] += 0.3 * mesh.geometry.x[:, dim - 1] ** 2
    rotation = {"rotation": 0.6} if cell in ("triangle", "tetrahedron") else {}
    model = Model((1, 2, 3)[:dim], **EVERYTHING | {"kappa": "2 + x"} | rotation)
    problem = Problem(model, no_symmetry(dim), (0,) * dim, complex=model.rotates)
    with closing(MeshSpace(mesh, 2, problem.symmetry, COMM, True)) as space:
        phi, direction = np.random.default_rng(1).standard_normal(
            (2, 1 + model.rotates, space.size)
        )
        found = []
        for system in (System(space, problem), AssembledSystem(space, problem)):
            phi, mu = phi * system.free, np.array([1.3])
            product = times_jacobian(system, phi, mu, direction * system.free, 0.4)
            energies = list(system.energies(phi).values())
            found.append(np.concatenate([energies, *system.residual(phi, mu), product], axis=None))
        assert found[0] == pytest.approx(found[1], rel=1e-11, abs=1e-12)


@pytest.mark.parametrize("backend", ["matrix-free", "assembled"])
def test_the_terms_have_the_papers_factors(backend):
    problem = Problem(Model(potential="3", kappa=5, dim=3), CYLINDER, (0, 0))
    system = grid_system(Grid(EDGES, 3 if backend == "assembled" else 10), problem, COMM, backend)
    with closing(system.space):
        # (4 - r^2)(9/4 - z^2) in the cylinder r < 2, |z| < 3/2, whose integrals are elementary.
        phi = system.interpolate(lambda q: (4 - q[0] ** 2) * (2.25 - q[1] ** 2))
        across, along = 64 * np.pi / 3, 8.1
        energies = system.energies(phi)
        assert np.vdot(phi, system.mass(phi)) == pytest.approx(across * along)
        assert energies["kinetic"] == pytest.approx((32 * np.pi * along + 9 * across) / 2)
        assert energies["potential"] == pytest.approx(3 * across * along)
        quartic = 1024 * np.pi / 5 * 1.5**9 * 256 / 315
        assert energies["interaction"] == pytest.approx(5 / 2 * quartic, rel=1e-6)


def minimiser(problem, backend, *guesses):
    """The energy and the multipliers, on a fine grid."""
    system = grid_system(Grid((np.linspace(0, 9, 19),), 10), problem, COMM, backend)
    with closing(system.space):
        phi = normalised(system, system.interpolate(*guesses))
        start = Iterate(phi, least_squares_mu(system, phi))
        found = minimise(system, start, Request(1e-11, Method(), verify=True))
        return [sum(system.energies(found.phi).values()), *found.multipliers]


def gaussian(q):
    return np.exp(-(q[0] ** 2) / 8)


@pytest.mark.parametrize("backend", ["matrix-free", "assembled"])
def test_the_solvers_hold_two_constraints(backend):
    problem = Problem(Model(1, couplings=(100, 60, 80)), Symmetry((Axis((0,)),)), (0,))
    # From a plane-wave solver.
    expected = [7.0245180011, 12.199212875, 11.104137127]
    assert minimiser(problem, backend, gaussian, gaussian) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("backend", ["matrix-free", "assembled"])
def test_a_complex_field_loses_its_phase_gradient(backend):
    problem = Problem(Model(1, 10), Symmetry((Axis((0,)),)), (0,), complex=True)
    twisted = minimiser(problem, backend, gaussian, lambda q: gaussian(q) * np.cos(q[0]))
    real = minimiser(Problem(problem.model, problem.symmetry, (0,)), backend, gaussian)
    assert twisted == pytest.approx(real, rel=1e-9)
