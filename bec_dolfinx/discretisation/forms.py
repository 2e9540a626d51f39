"""Forms on no particular mesh, compiled once, and what binds them to a mesh.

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
from bec_dolfinx.discretisation.lagrangian import lagrangian
from bec_dolfinx.physics.energy import ATOM_FACTOR, Energy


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


class UnboundForms:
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
    coordinate_element: Any, degree: int, energy: Energy, weights: tuple[tuple[float, ...], ...]
) -> UnboundForms:
    """The energy, and the Lagrangian's first and second derivatives by each pair of unknowns.

    The unknowns are numbered: the channels first, and then one multiplier for each row of
    `weights`, which has its constraint's weight on each channel.
    """
    made = UnboundForms(coordinate_element, degree)
    phi = [made.function(c, "field") for c in range(len(energy.channels))]
    mu = [made.function(len(phi) + k, "real") for k in range(len(weights))]
    coefficients = {key: made.function(key, "points") for key in energy.coefficients}
    coefficients[ATOM_FACTOR] = made.constant("atom_factor")
    values = made.constant("values", len(mu))
    forms = lagrangian(energy, phi, mu, coefficients, weights, values, made.weight, made.dx)
    for i, (residual, row) in enumerate(zip(forms.residual, forms.jacobian, strict=True)):
        made.forms |= {i: residual} | {(i, j): each for j, each in enumerate(row) if each}
    # One kernel gives each term's energy in turn.
    selection = made.constant("selection", len(forms.densities))
    made.forms["energy"] = sum(selection[i] * e for i, e in enumerate(forms.densities)) * made.dx
    return made


@cache
def operator_form(coordinate_element: Any, degree: int) -> UnboundForms:
    """-stiffness/2 Lap + local: a mass matrix, a preconditioner, or a block of the modes."""
    made = UnboundForms(coordinate_element, degree)
    u, v = ufl.TrialFunction(made.spaces["field"]), ufl.TestFunction(made.spaces["field"])
    gradients = made.constant("stiffness") / 2 * ufl.inner(ufl.grad(u), ufl.grad(v))
    made.forms["operator"] = (
        made.weight * (gradients + made.function("local", "points") * u * v) * made.dx
    )
    return made


@cache
def advection_form(coordinate_element: Any, degree: int) -> UnboundForms:
    """The antisymmetric part of velocity . grad. The velocity's parts are named by their axes."""
    made = UnboundForms(coordinate_element, degree)
    u, v = ufl.TrialFunction(made.spaces["field"]), ufl.TestFunction(made.spaces["field"])
    axes = range(coordinate_element.reference_value_size)
    flow = sum(made.function(a, "points") * (v * u.dx(a) - u * v.dx(a)) for a in axes)
    made.forms["operator"] = made.weight * flow / 2 * made.dx
    return made


@cache
def slope_forms(coordinate_element: Any, degree: int) -> UnboundForms:
    """n e . grad w, by w and by n: the source of a convolution's Poisson problem, and its field."""
    made = UnboundForms(coordinate_element, degree)
    direction = made.constant("direction", coordinate_element.reference_value_size)
    density, w = made.function("density", "points"), made.function("w", "field")
    coupling = made.weight * density * ufl.dot(direction, ufl.grad(w)) * made.dx
    for name, unknown in (("source", w), ("slope", density)):
        test = ufl.TestFunction(unknown.ufl_function_space())
        made.forms[name] = ufl.derivative(coupling, unknown, test)
    return made
