"""The magnetisation of a gas with spin, and the name of its phase."""

from dataclasses import replace
from typing import Any

import numpy as np

from bec_dolfinx.adaptivity.refinement.estimate import SAFETY
from bec_dolfinx.adaptivity.refinement.following import Outcome
from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution
from bec_dolfinx.arrays import Array, Complex
from bec_dolfinx.discretisation.moments import Shape
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.parallel import total
from bec_dolfinx.physics.terms.phases import Order
from bec_dolfinx.physics.terms.spin_matrices import projections, spin_matrix
from bec_dolfinx.planning.starts.plane_waves import LowestBand
from bec_dolfinx.results.quantity import Quantity


def measure(outcome: Outcome, whole: Shape) -> list[Quantity]:
    """Collective."""
    problem, refined = outcome.plan.problem, outcome.refined
    order, m = order_of(outcome), np.array(projections(problem.model.components))
    value, error = float(m @ order.fractions), None
    if refined:
        other = _density_matrix(refined.check, *_samples(problem, refined.check)).diagonal().real
        error = SAFETY * abs(value - m @ other) + 2 * m[0] * refined.field_floor
    if len(held := problem.model._constraints) > 1:
        given = held[-1].value if problem.model.exchanges_atoms else m @ problem.model.shares
        value, error = float(given), error and 0.0
    return [Quantity("magnetisation", value, error), Quantity("phase", _named(problem, order))]


def phase_of(outcome: Outcome) -> str:
    """The name of a state's phase. Collective."""
    return _named(outcome.plan.problem, order_of(outcome))


def spins_of(psi: Complex) -> Array:
    """conj(psi) F psi along x, y and z, for a field whose first index is the component."""
    matrices = np.array([spin_matrix(axis, len(psi)) for axis in "xyz"])
    return np.asarray(
        np.einsum("j...,aj...->a...", psi.conj(), np.tensordot(matrices, psi, 1)).real
    )


def order_of(outcome: Outcome) -> Order:
    """A state's order parameters. Collective."""
    problem, solution, comm = outcome.plan.problem, outcome.solution, outcome.solution.field.comm
    psi, volumes = _samples(problem, solution)
    matrix, spins = _density_matrix(solution, psi, volumes), spins_of(psi) / ((len(psi) - 1) / 2)
    pairs = np.abs((-1.0) ** np.arange(len(psi)) @ (psi * psi[::-1]))
    local = [
        np.linalg.norm(spins, axis=0),
        np.hypot(*spins[:2]),
        pairs,
        (np.abs(psi) ** 2).sum(axis=0),
    ]
    *sums, norm = total(comm, np.array(local) @ volumes).tolist()
    fractions, impurity = matrix.diagonal().real, 1 - np.linalg.eigvalsh(matrix)[-1]
    order = Order(tuple(fractions), sums[0] / norm, sums[1] / norm, sums[2] / norm, impurity)
    if not problem.flows or len(problem.model.present) < len(psi):
        return order
    band = LowestBand(outcome.plan)
    momenta = band.momenta - np.einsum("ajj,kl->akl", band.momenta, np.eye(len(psi))) / len(psi)
    if not (greatest := np.linalg.norm(momenta, 2, (1, 2)).max()) > 1e-12:
        return order
    planar = problem.symmetry.dim > 1 and momenta[0].any() and momenta[1].any()
    return replace(
        replace(order, **_in_the_plane(solution, psi, volumes)) if planar else order,
        drift=float(np.linalg.norm(np.einsum("ajk,kj->a", momenta, matrix))) / greatest,
        minima=len(band.minima),
        even=np.allclose(band.levels, np.flip(band.levels), 1e-12, 1e-12),
    )


def _named(problem: Problem, order: Order) -> str:
    return ", ".join(
        dict.fromkeys(filter(None, (t.phase(order) for t in problem.model.terms[::-1])))
    )


def _samples(problem: Problem, solution: DiscreteSolution) -> tuple[Complex, Array]:
    """Each component's field at this rank's quadrature points, and their volumes."""
    coordinates, weights, values = solution.field.samples()
    volumes = np.broadcast_to(weights * problem.symmetry.weight(coordinates), values.shape).ravel()
    rows = np.array([field.samples()[2].ravel() for field in solution.fields])
    psi = np.zeros((problem.model.components, len(volumes)), complex)
    psi[list(problem.model.present)] = rows[::2] + 1j * rows[1::2] if problem.complex else rows
    return psi, volumes


def _density_matrix(solution: DiscreteSolution, psi: Complex, volumes: Array) -> Complex:
    own = volumes * psi @ psi.conj().T
    real, imaginary = total(solution.field.comm, np.array([own.real, own.imag]))
    return np.asarray((real + 1j * imaginary) / real.trace())


def _in_the_plane(solution: DiscreteSolution, psi: Complex, volumes: Array) -> dict[str, Any]:
    """The `spread` and the `turning` of an `Order`."""
    (coordinates, _, values), comm = solution.field.samples(), solution.field.comm
    # Every few points are enough to tell stripes from a lattice.
    some = np.random.default_rng(0).permutation(len(volumes))[:3000]
    points = np.array([np.broadcast_to(q, values.shape).ravel()[some] for q in coordinates])
    psi, volumes = psi[:, some], volumes[some] * len(volumes) / max(len(some), 1)
    parts = np.array([[field.slope(a)(points) for field in solution.fields] for a in (0, 1)])
    momenta, atoms = parts[:, 1::2] - 1j * parts[:, ::2], volumes * (np.abs(psi) ** 2).sum(axis=0)
    tensor = total(comm, np.einsum("acn,bcn,n->ab", parts, parts, volumes))
    norm = total(comm, atoms.sum())
    x, y = points[:2] - total(comm, points[:2] @ atoms)[:, None] / norm
    orbit, spin = x * momenta[1] - y * momenta[0], np.c_[projections(len(psi))] * psi
    # Dresselhaus's coupling keeps their difference, and Rashba's their sum.
    squares = total(comm, (np.abs([orbit + spin, orbit - spin]) ** 2).sum(axis=1) @ volumes)
    return {"spread": np.divide(*np.linalg.eigvalsh(tensor)), "turning": squares.min() / norm}
