"""A state's UFL forms, in DOLFINx functions that hold its values."""

import math
from dataclasses import dataclass
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices

from bec_dolfinx.arrays import Array
from bec_dolfinx.discretisation.forms import quadrature_order
from bec_dolfinx.discretisation.lagrangian import lagrangian
from bec_dolfinx.discretisation.mesh.space import MeshSpace
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.errors import InputError
from bec_dolfinx.parallel import largest, total
from bec_dolfinx.physics.energy import ATOM_FACTOR, CENTRIFUGAL
from bec_dolfinx.physics.properties import properties_of
from bec_dolfinx.physics.thermal_atoms import require_cold
from bec_dolfinx.results.state import State

# Relative to the field's peak, a value on the boundary that is zero but for rounding.
_ZERO = 1e-13


@dataclass(frozen=True, eq=False)
class Forms:
    """A state as DOLFINx sees it, on the reduced domain and in the model's units.

    Attributes:
        space: The `FunctionSpace` of the field.
        phi: The field, as a real `Function`. Several come as a tuple: for each component that has
            atoms its real part, and then any imaginary one.
        mu: The multiplier, as a `Function` in a real element; a tuple if there are several.
        dx: The weighted measure, so that `phi**2 * dx` is 1.
        energy, lagrangian: E, and E - mu (N - 1).
        residual: For each of `unknowns`, half the Lagrangian's derivative by it.
        jacobian: The blocks of the residual's derivative; None stands for zero.
        unknowns: The functions of `phi`, and then those of `mu`.
        bcs: The conditions that hold the field at zero on the walls.
        parameters: By name, kappa and the other terms' parameters, as functions in the forms.
    """

    space: fem.FunctionSpace
    phi: Any
    mu: Any
    dx: ufl.Measure
    energy: ufl.Form
    lagrangian: ufl.Form
    residual: list[ufl.Form]
    jacobian: list[list[ufl.Form | None]]
    unknowns: list[fem.Function]
    bcs: list[fem.DirichletBC]
    parameters: dict[str, fem.Function]


class _WeightedMeasure(ufl.Measure):
    """A measure that multiplies whatever it integrates by a weight."""

    def __init__(self, plain: ufl.Measure, weight: Any) -> None:
        super().__init__("dx", plain.ufl_domain(), metadata=plain.metadata())
        self._plain, self._weight = plain, weight

    def __rmul__(self, integrand: Any) -> Any:
        return self._weight * integrand * self._plain

    def reconstruct(self, *arguments: Any, **changes: Any) -> ufl.Measure:
        return _WeightedMeasure(self._plain.reconstruct(*arguments, **changes), self._weight)


def forms(state: State) -> Forms:
    """The state's functions, its weighted measure, and the UFL forms that it solves. Collective.

    They are the same whichever back end found the state, and nothing is compiled until you ask.

    Raises:
        InputError: If a term is not local, or the state is from a run.
    """
    if not isinstance(state, State):
        raise InputError(
            f"forms are for a stationary state, not {state!r:.60}: give one from solve"
        )
    model, symmetry, comm = state.model, state._symmetry, state._field.comm
    require_cold(model)
    if term := properties_of(model).nonlocal_term:
        raise InputError(
            f"the term {term.name} acts at a distance, so it is no UFL form: take its energy from "
            "the state's energies, and the field from its phi"
        )
    fields = state.phi if isinstance(state.phi, tuple) else (state.phi,)
    space = fields[0].function_space
    mesh, degree = space.mesh, space.ufl_element().degree
    orders = symmetry.orders(state.winding, state._odd)
    problem = Problem(model, symmetry, orders, complex=state._complex, winding=state.winding)
    system = System(MeshSpace(mesh, degree, symmetry, comm, assembled=True), problem)
    assert isinstance(system.space, MeshSpace)

    # Another quadrature gives another norm, which would change E in first order.
    rows = [fields[j].x.array[: len(system.volume)] for j in model.present]
    parts = [part for row in rows for part in (row.real, row.imag)[: 1 + state._complex]]
    # DOLFINx tells the blocks of a system apart by their spaces.
    phi = [fem.Function(space.clone() if c else space, name="phi") for c in range(len(parts))]
    atoms = total(
        comm, np.array([system.space.weights @ system.space.at_points(u) ** 2 for u in parts])
    )
    factors = system.on_channels(np.sqrt(system.norms / (system.members @ atoms)))
    for function, row in zip(phi, factors * np.array(parts), strict=True):
        system.space.fill(function, row)

    cell, order = mesh.topology.cell_name(), quadrature_order(mesh.topology.cell_name(), degree)
    real = fem.functionspace(mesh, basix.ufl.real_element(cell))
    points = fem.functionspace(mesh, basix.ufl.quadrature_element(cell, degree=order))

    def holding(values: Array | float, name: str) -> fem.Function:
        function = fem.Function(points if np.ndim(values) else real.clone(), name=name)
        function.x.array[points.dofmap.list.ravel() if np.ndim(values) else ...] = values
        return function

    levels = [state.components[j].mu or 0.0 for j in model.present] if state.components else []
    weights = problem.constraints[0]
    multipliers = np.linalg.lstsq(weights.T, levels)[0] if len(weights) > 1 else [state.mu]
    mu = [holding(float(level), "mu") for level in multipliers]
    names = [name for term in model._all_terms for name in term.coefficients(model.lab)]
    given = {
        key: holding(system.coefficients[key], name)
        for key, name in zip(problem.energy.given, names, strict=True)
    }
    coefficients = given | {
        CENTRIFUGAL: holding(system.centrifugal, "centrifugal"),
        ATOM_FACTOR: ufl.as_ufl(1.0),
    }
    x = ufl.SpatialCoordinate(mesh)
    w = math.prod(axis.weight(x[a]) for a, axis in enumerate(symmetry.axes))
    dx = ufl.Measure("dx", mesh, metadata={"quadrature_degree": order})
    values = fem.Constant(mesh, system.values / system.space.measure)
    made = lagrangian(problem.energy, phi, mu, coefficients, system.weights.tolist(), values, w, dx)
    system.space.close()
    return Forms(
        space=space,
        phi=tuple(phi) if len(phi) > 1 else phi[0],
        mu=tuple(mu) if len(mu) > 1 else mu[0],
        dx=_WeightedMeasure(dx, w),
        energy=made.energy,
        lagrangian=made.form,
        residual=made.residual,
        jacobian=made.jacobian,
        unknowns=[*phi, *mu],
        bcs=_walls(phi),
        parameters={
            f.name: f
            for f in given.values()
            if f.name in model.parameters or f.name.startswith("coupling_")
        },
    )


def _walls(phi: list[fem.Function]) -> list[fem.DirichletBC]:
    """The boundary where the field is zero, which leaves out mirrors and periodic ends."""
    space = phi[0].function_space
    topology, sizes = space.mesh.topology, np.linalg.norm([each.x.array for each in phi], axis=0)
    topology.create_connectivity(topology.dim - 1, topology.dim)
    nodes = fem.locate_dofs_topological(space, topology.dim - 1, exterior_facet_indices(topology))
    held = nodes[sizes[nodes] <= _ZERO * largest(space.mesh.comm, sizes)]
    return [fem.dirichletbc(0.0, held, each.function_space) for each in phi]
