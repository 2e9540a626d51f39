"""The Lagrangian in UFL, and every form that is derived from it.

    L(phi, mu) = integral of w (e(phi) - mu phi^2) + mu

All parameters are constants or values at the quadrature points, so one compiled module serves
every symmetry, trap and coupling on a given kind of cell.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import ufl
from dolfinx import fem
from dolfinx.fem.forms import CompiledForm

from bec_dolfinx.discretisation.compilation import compile_together
from bec_dolfinx.physics.cubic import TERMS, Point, energy_density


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


class Lagrangian:
    """The symbols and forms for one kind of cell and one degree, on no particular mesh."""

    def __init__(self, coordinate_element: Any, degree: int) -> None:
        domain = ufl.Mesh(coordinate_element)
        cell = coordinate_element.cell_type.name
        order = quadrature_order(cell, degree)
        dx = ufl.Measure("dx", domain, metadata={"quadrature_degree": order})
        self.elements = {
            "field": lagrange_element(cell, degree),
            "real": basix.ufl.real_element(cell),
            "points": basix.ufl.quadrature_element(cell, degree=order),
        }
        spaces = {name: ufl.FunctionSpace(domain, e) for name, e in self.elements.items()}
        kinds = {"phi": "field", "mu": "real"}
        kinds |= dict.fromkeys(("potential", "coupling", "barrier", "local"), "points")
        self.kinds = kinds
        self.coefficients = {name: ufl.Coefficient(spaces[kind]) for name, kind in kinds.items()}
        self.constants = {
            "weight": ufl.Constant(domain, shape=(3,)),
            "selection": ufl.Constant(domain, shape=(len(TERMS),)),
            "inverse_size": ufl.Constant(domain),
            "stiffness": ufl.Constant(domain),
        }
        phi, mu, potential, coupling, barrier, local = self.coefficients.values()
        weight, selection, inverse_size, stiffness = self.constants.values()

        r = ufl.SpatialCoordinate(domain)[0]
        w = weight[0] + weight[1] * r + weight[2] * r**2
        gradient_squared = ufl.inner(ufl.grad(phi), ufl.grad(phi))
        at = Point(phi**2, gradient_squared, potential, coupling, barrier)
        lagrangian = (w * (energy_density(at) - mu * phi**2) + mu * inverse_size) * dx

        # Halved, so that the residual is the Gross-Pitaevskii equation as it is usually written.
        unknowns = {"field": phi, "real": mu}
        self.forms: dict[str, ufl.Form] = {}
        for row, unknown in unknowns.items():
            residual = ufl.derivative(0.5 * lagrangian, unknown, ufl.TestFunction(spaces[row]))
            self.forms[f"residual {row}"] = residual
            for column, other in unknowns.items():
                if "field" in (row, column):
                    trial = ufl.TrialFunction(spaces[column])
                    self.forms[f"jacobian {row} {column}"] = ufl.derivative(residual, other, trial)
        chosen = sum(selection[i] * term(at) for i, term in enumerate(TERMS.values()))
        self.forms["energy"] = w * chosen * dx

        # The second variation of the gradient terms plus any local potential: with suitable
        # values it is a mass matrix, a preconditioner, or a Bogoliubov block.
        zero = ufl.zero()
        gradients = energy_density(Point(zero, gradient_squared, zero, zero, zero))
        quadratic = 0.5 * w * (stiffness * gradients + local * phi**2) * dx
        test = ufl.TestFunction(spaces["field"])
        first = ufl.derivative(quadratic, phi, test)
        self.forms["operator"] = ufl.derivative(first, phi, ufl.TrialFunction(spaces["field"]))
        self.forms["mass"] = ufl.derivative(0.5 * w * phi**2 * dx, phi, test)
        self._compiled: dict[tuple[str, ...], dict[str, CompiledForm]] = {}

    def compiled(self, names: tuple[str, ...], comm: MPI.Comm) -> dict[str, CompiledForm]:
        """The named forms, compiled. Collective."""
        # Ranks may differ in what they have loaded, after work on sub-communicators.
        if not comm.allreduce(names in self._compiled, MPI.LAND):
            self._compiled[names] = compile_together({n: self.forms[n] for n in names}, comm)
        return self._compiled[names]


@dataclass(frozen=True)
class BoundForms:
    """A Lagrangian's forms on one mesh, with the DOLFINx objects that hold their data."""

    spaces: dict[str, fem.FunctionSpace]
    functions: dict[str, fem.Function]
    constants: dict[str, fem.Constant]
    forms: dict[str, fem.Form]


_lagrangian = cache(Lagrangian)


def bind_forms(phi: fem.Function, *only: str) -> BoundForms:
    """Put the forms, or only those named, on a field's mesh, with it as their phi. Collective."""
    mesh, degree = phi.function_space.mesh, phi.function_space.element.basix_element.degree
    symbols = _lagrangian(mesh.ufl_domain().ufl_coordinate_element(), degree)
    compiled = symbols.compiled(only or tuple(symbols.forms), mesh.comm)
    spaces = {name: fem.functionspace(mesh, symbols.elements[name]) for name in ("real", "points")}
    spaces["field"] = phi.function_space
    functions = {
        name: phi if name == "phi" else fem.Function(spaces[kind], name=name)
        for name, kind in symbols.kinds.items()
    }
    constants = {
        name: fem.Constant(mesh, [0.0] * symbol.ufl_shape[0] if symbol.ufl_shape else 0.0)
        for name, symbol in symbols.constants.items()
    }
    by_element = {symbols.elements[name]: space for name, space in spaces.items()}
    forms = {
        name: fem.create_form(
            form,
            [by_element[argument.ufl_element()] for argument in form.ufl_form.arguments()],
            mesh,
            {},
            {symbols.coefficients[key]: function for key, function in functions.items()},
            {symbols.constants[key]: constant for key, constant in constants.items()},
        )
        for name, form in compiled.items()
    }
    return BoundForms(spaces, functions, constants, forms)
