"""The weighted Lagrangian in UFL, and the forms that DOLFINx assembles from it.

    L(phi, mu) = integral of w (e(phi) - mu phi^2) + mu

All coefficients are constants or values at the quadrature points, so one compiled module serves
every symmetry, trap and coupling with the same terms on a given kind of cell.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import ufl
from dolfinx import fem
from dolfinx.fem.forms import CompiledForm

from bec_dolfinx.discretisation.compilation import compile_together
from bec_dolfinx.physics.energy import (
    ANGULAR_MOMENTUM,
    DENSITY_GRADIENT,
    STRENGTH,
    Energy,
    symbols_in,
)


@cache
def lagrange_element(cell: str, degree: int) -> Any:
    """The element of the field, with its nodes at Gauss-Lobatto points."""
    variant = basix.LagrangeVariant.gll_warped
    return basix.ufl.element("Lagrange", cell, degree, lagrange_variant=variant)


def quadrature_order(cell: str, degree: int) -> int:
    """The one order of all forms.

    It is exact for the weighted quartic term at the paper's degree 1. At higher degrees its error
    is of higher order than the element's; in 3d, where points are dear, only just.
    """
    solid = cell in ("tetrahedron", "hexahedron")
    return 2 * degree + (2 if solid else 4)


class Forms:
    """Forms and their symbols for one kind of cell and one degree, on no particular mesh."""

    def __init__(self, coordinate_element: Any, degree: int) -> None:
        self.domain = ufl.Mesh(coordinate_element)
        cell = coordinate_element.cell_type.name
        order = quadrature_order(cell, degree)
        self.dx = ufl.Measure("dx", self.domain, metadata={"quadrature_degree": order})
        self.elements = {
            "field": lagrange_element(cell, degree),
            "real": basix.ufl.real_element(cell),
            "points": basix.ufl.quadrature_element(cell, degree=order),
        }
        self.spaces = {name: ufl.FunctionSpace(self.domain, e) for name, e in self.elements.items()}
        self.functions: dict[Any, tuple[str, ufl.Coefficient]] = {}
        self.constants: dict[str, ufl.Constant] = {}
        self.forms: dict[Any, ufl.Form] = {}
        weight, r = self.constant("weight", 3), ufl.SpatialCoordinate(self.domain)[0]
        self.weight = weight[0] + weight[1] * r + weight[2] * r**2
        self._compiled: dict[Any, CompiledForm] = {}

    def function(self, name: Any, kind: str) -> Any:
        """A new function in the space of this kind."""
        self.functions[name] = (kind, ufl.Coefficient(self.spaces[kind]))
        return self.functions[name][1]

    def constant(self, name: str, *shape: int) -> Any:
        """A new constant."""
        self.constants[name] = ufl.Constant(self.domain, shape=shape)
        return self.constants[name]

    def around_z(self, a: Any, b: Any) -> Any:
        """a db/dtheta - b da/dtheta, which is the angular momentum of a + i b."""
        x, flow = ufl.SpatialCoordinate(self.domain), a * ufl.grad(b) - b * ufl.grad(a)
        return x[0] * flow[1] - x[1] * flow[0]

    def on(self, space: fem.FunctionSpace) -> "BoundForms":
        """The forms on the mesh of a field's space. Collective."""
        mesh = space.mesh
        # Ranks may differ in what they have loaded, after work on sub-communicators.
        if not mesh.comm.allreduce(bool(self._compiled), MPI.LAND):
            self._compiled = compile_together(self.forms, mesh.comm)
        kinds = {kind for kind, _ in self.functions.values()} - {"field"}
        spaces = {kind: fem.functionspace(mesh, self.elements[kind]) for kind in sorted(kinds)}
        spaces["field"] = space
        functions = {name: fem.Function(spaces[kind]) for name, (kind, _) in self.functions.items()}
        constants = {
            name: fem.Constant(mesh, [0.0] * symbol.ufl_shape[0] if symbol.ufl_shape else 0.0)
            for name, symbol in self.constants.items()
        }
        by_element = {self.elements[kind]: each for kind, each in spaces.items()}
        forms = {
            name: fem.create_form(
                form,
                [by_element[argument.ufl_element()] for argument in form.ufl_form.arguments()],
                mesh,
                {},
                {self.functions[key][1]: function for key, function in functions.items()},
                {self.constants[key]: constant for key, constant in constants.items()},
            )
            for name, form in self._compiled.items()
        }
        return BoundForms(spaces, functions, constants, forms)


@dataclass(frozen=True)
class BoundForms:
    """Forms on one mesh, with the DOLFINx objects that hold their data."""

    spaces: dict[str, fem.FunctionSpace]
    functions: dict[Any, fem.Function]
    constants: dict[str, fem.Constant]
    forms: dict[Any, fem.Form]

    def put(self, name: Any, values: Any) -> None:
        """Set a function at the quadrature points."""
        self.functions[name].x.array[self.spaces["points"].dofmap.list.ravel()] = values


@lru_cache(maxsize=32)
def lagrangian_forms(
    coordinate_element: Any, degree: int, energy: Energy, members: tuple[tuple[float, ...], ...]
) -> Forms:
    """The energy, and the Lagrangian's first and second derivatives by each pair of unknowns.

    The unknowns are numbered: the channels first, and then one multiplier for each row of
    `members`, which marks the channels of its constraint.
    """
    made = Forms(coordinate_element, degree)
    phi = [made.function(c, "field") for c in range(len(energy.channels))]
    mu = [made.function(len(phi) + k, "real") for k in range(len(members))]
    parts = 1 + energy.complex
    slopes = [ufl.grad(channel) for channel in phi]
    density_slope = ufl.grad(sum(channel**2 for channel in phi))
    meanings = dict(zip(energy.channels, phi, strict=True))
    for j, gradient in enumerate(energy.gradients):
        meanings[gradient] = sum(ufl.inner(slope, slope) for slope in slopes[parts * j :][:parts])
    meanings[DENSITY_GRADIENT] = ufl.inner(density_slope, density_slope)
    if energy.complex and ANGULAR_MOMENTUM in symbols_in(energy.total):
        meanings[ANGULAR_MOMENTUM] = sum(map(made.around_z, phi[::2], phi[1::2]))
    meanings[STRENGTH] = made.constant("strength")
    for key in energy.coefficients:
        meanings[key] = made.function(key, "points")
    terms = [ufl.replace(density, meanings) for density in energy.densities]

    # The norms are divided by the mesh's size, so that their integrals are the norms themselves.
    w, norms = made.weight, made.constant("norms", len(mu))
    density = w * ufl.replace(energy.varied, meanings)
    for k, row in enumerate(members):
        density -= mu[k] * (
            w * sum(c**2 for c, held in zip(phi, row, strict=True) if held) - norms[k]
        )
    lagrangian = density * made.dx

    # Halved, so that the residual is the Gross-Pitaevskii equation as it is usually written.
    unknowns = [*phi, *mu]
    for i, unknown in enumerate(unknowns):
        test = ufl.TestFunction(unknown.ufl_function_space())
        made.forms[i] = residual = ufl.derivative(0.5 * lagrangian, unknown, test)
        for j, other in enumerate(unknowns):
            first, last = sorted((i, j))
            if last < len(phi) or (first < len(phi) and members[last - len(phi)][first]):
                trial = ufl.TrialFunction(other.ufl_function_space())
                made.forms[i, j] = ufl.derivative(residual, other, trial)
    selection = made.constant("selection", len(terms))
    made.forms["energy"] = w * sum(selection[i] * term for i, term in enumerate(terms)) * made.dx
    return made


@cache
def operator_form(coordinate_element: Any, degree: int) -> Forms:
    """-stiffness/2 Lap + local: a mass matrix, a preconditioner, or a block of the modes."""
    made = Forms(coordinate_element, degree)
    u, v = ufl.TrialFunction(made.spaces["field"]), ufl.TestFunction(made.spaces["field"])
    gradients = made.constant("stiffness") / 2 * ufl.inner(ufl.grad(u), ufl.grad(v))
    made.forms["operator"] = (
        made.weight * (gradients + made.function("local", "points") * u * v) * made.dx
    )
    return made


@cache
def angular_form(coordinate_element: Any, degree: int) -> Forms:
    """d/dtheta around z, which is antisymmetric for fields that vanish on the walls."""
    made = Forms(coordinate_element, degree)
    u, v = ufl.TrialFunction(made.spaces["field"]), ufl.TestFunction(made.spaces["field"])
    made.forms["operator"] = made.weight * made.around_z(v, u) / 2 * made.dx
    return made


@cache
def slope_forms(coordinate_element: Any, degree: int) -> Forms:
    """n e . grad w, by w and by n: the source of the dipoles' Poisson problem, and their field."""
    made = Forms(coordinate_element, degree)
    direction = made.constant("direction", coordinate_element.reference_value_size)
    density, w = made.function("density", "points"), made.function("w", "field")
    coupling = made.weight * density * ufl.dot(direction, ufl.grad(w)) * made.dx
    for name, unknown in (("source", w), ("slope", density)):
        test = ufl.TestFunction(unknown.ufl_function_space())
        made.forms[name] = ufl.derivative(coupling, unknown, test)
    return made
