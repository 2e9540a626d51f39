"""A DOLFINx function, a UFL expression or a SciPy interpolator as a function of position.

The planner asks for values anywhere, and on one rank alone. So each rank keeps all of a DOLFINx
function, and beyond its data a source takes a value from their edge, as a table does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bec_dolfinx.arrays import Array, Mask, PointFunction, within
from bec_dolfinx.errors import InputError

# Points at a time, which bounds the memory of their basis tables.
_BATCH = 20_000
# Curved cells reach past the box of all nodes by less than this part of it.
_BULGE = 0.05


@dataclass(frozen=True, eq=False)
class Interpolant:
    """Callable on Cartesian points of shape (dim, n).

    Attributes:
        dim: The source's. Data on a half line may stand for a radius, and data on a half
            plane for an (r, z) section.
        known: Which of the source's own points its data reach.
        half: Whether no data lie at a negative first coordinate.
    """

    dim: int
    values: PointFunction
    known: Callable[[Array], Mask]
    half: bool

    # What a saved state calls it.
    __name__ = "of DOLFINx, UFL or SciPy"

    def __call__(self, points: Array) -> Array:
        return self.values(self._own(points))

    def covers(self, points: Array) -> Mask:
        """Which Cartesian points the data reach."""
        return self.known(self._own(points))

    def _own(self, points: Array) -> Array:
        if (turned := len(points) - self.dim) <= 0:
            return points
        return np.vstack([np.linalg.norm(points[: turned + 1], axis=0), *points[turned + 1 :]])


def adopted(name: str, source: Any) -> Any:
    """The source as an `Interpolant`, if it is of those kinds. Collective on a function's mesh."""
    if type(source) in (list, tuple):
        return type(source)(adopted(name, each) for each in source)
    homes = {kind.__module__ for kind in type(source).__mro__}
    if any(home.startswith("ufl.") for home in homes):
        return _of_ufl(name, source)
    return _of_scipy(source) if any(h.startswith("scipy.interpolate") for h in homes) else source


def _of_scipy(source: Any) -> Interpolant:
    from scipy import interpolate

    def at(points: Array) -> Array:
        if isinstance(source, interpolate.BivariateSpline):
            return np.asarray(source.ev(*points))
        return np.asarray(source(points[0] if takes_numbers else points.T))

    lines, takes_numbers = _data_along_axes(source)
    box = np.array([(np.min(line), np.max(line)) for line in lines], dtype=float)

    def values(points: Array) -> Array:
        found = np.array(at(points.clip(box[:, :1], box[:, 1:])), dtype=float).ravel()
        if (outside := np.isnan(found)).any() and hasattr(source, "tri"):
            nearest = interpolate.NearestNDInterpolator(source.points, source.values)
            found[outside] = nearest(points.T[outside]).ravel()
        return found

    def known(points: Array) -> Mask:
        hull = source.tri.find_simplex(points.T) >= 0 if hasattr(source, "tri") else True
        return np.asarray(within(box, points) & hull)

    return Interpolant(len(box), values, known, box[0, 0] >= 0)


def _data_along_axes(source: Any) -> tuple[list[Any], bool]:
    """An interpolator's coordinates along each axis, and whether it is a function of a number."""
    if hasattr(source, "grid"):
        return list(source.grid), False
    if hasattr(source, "get_knots"):
        knots = source.get_knots()
        return (list(knots), False) if isinstance(knots, tuple) else ([knots], True)
    for name in ("points", "x", "t", "xi", "y"):
        if (data := getattr(source, name, None)) is not None:
            if isinstance(data, tuple):
                return list(data), False
            return ([data], True) if np.ndim(data) == 1 else (list(np.transpose(data)), False)
    raise InputError(
        f"the points of a {type(source).__name__} are not known: wrap it in a function"
    )


def _of_ufl(name: str, source: Any) -> Interpolant:
    """An expression is evaluated as it is written, so only its functions need a mesh."""
    import ufl
    from ufl.algorithms import expand_derivatives, expand_indices
    from ufl.algorithms.analysis import extract_type

    from bec_dolfinx.inputs.pointwise import evaluate, symbol

    if getattr(source, "ufl_shape", None) != () or not (
        meshes := ufl.domain.extract_domains(source)
    ):
        raise InputError(
            f"the {name} is no scalar in UFL that depends on position: give one, such as x[0]**2 "
            "with x = ufl.SpatialCoordinate(mesh)"
        )
    source, dim = expand_derivatives(source), meshes[0].geometric_dimension
    kinds = (ufl.SpatialCoordinate, ufl.Coefficient, ufl.Constant)
    terminals = sorted(extract_type(source, ufl.core.terminal.Terminal), key=str)
    strange = [t for t in terminals if isinstance(t, ufl.geometry.GeometricQuantity)]
    strange = [t for t in strange if not isinstance(t, kinds)] + [
        *extract_type(source, ufl.classes.Grad)
    ]
    if strange:
        raise InputError(
            f"the {name} uses UFL's {type(strange[0]).__name__}, which has values only on its own "
            "mesh's cells: interpolate it into a Function first"
        )
    functions = [t for t in terminals if isinstance(t, ufl.Coefficient)]
    parts = {symbol("function", k): _of_function(name, f) for k, f in enumerate(functions)}
    x = [symbol("position", axis) for axis in range(dim)]
    meanings = dict(zip(functions, parts, strict=True))
    meanings |= {t: ufl.as_vector(x) for t in terminals if isinstance(t, ufl.SpatialCoordinate)}
    meanings |= {
        t: ufl.as_tensor(t.value.tolist()) if t.ufl_shape else float(t.value)
        for t in terminals
        if isinstance(t, ufl.Constant)
    }
    expression = expand_indices(ufl.replace(source, meanings))

    def values(points: Array) -> Array:
        given = dict(zip(x, points, strict=True)) | {key: f(points) for key, f in parts.items()}
        return evaluate((expression,), given, points.shape[1])[0]

    def known(points: Array) -> Mask:
        return np.all(
            [np.ones(points.shape[1], bool), *(f.known(points) for f in parts.values())], 0
        )

    least = np.min(meshes[0].ufl_cargo().geometry.x[:, 0], initial=np.inf)
    half = min(meshes[0].ufl_cargo().comm.allgather(least)) >= -1e-12
    return Interpolant(dim, values, known, bool(half))


def _of_function(name: str, function: Any) -> Interpolant:
    import basix
    from scipy.spatial import KDTree

    from bec_dolfinx.inputs.mesh_locator import Locator, cell_nodes, geometry_element

    space = function.function_space
    mesh, element = space.mesh, space.ufl_element()
    plain = not (function.ufl_shape or element.is_quadrature or element.is_real)
    if not plain or element.element_family != basix.ElementFamily.P or function.dtype.kind != "f":
        raise InputError(f"the {name} is no real, scalar function in a Lagrange space: give one")
    if mesh.geometry.dim != mesh.topology.dim:
        raise InputError(f"the {name} lies on a surface: give it a mesh with gdim = tdim")
    own = cell_nodes(mesh).astype(float)
    nodes, nodal = (
        np.concatenate(mesh.comm.allgather(each))
        for each in (own, function.x.array[space.dofmap.list[: len(own)]].astype(float))
    )
    basis, geometry = element.basix_element, geometry_element(mesh)
    locate, places = (
        Locator(nodes, geometry),
        geometry.tabulate(0, basis.points)[0, :, :, 0] @ nodes,
    )
    box = np.array([nodes.min(axis=(0, 1)), nodes.max(axis=(0, 1))]).T
    box += _BULGE * np.diff(box) * [-1, 1]
    nearest = KDTree(places.reshape(-1, mesh.topology.dim))

    def values(points: Array) -> Array:
        # A search for the nearest node is slow from far away.
        result, inside = np.empty(points.shape[1]), within(box, points)
        clipped = points.clip(box[:, :1], box[:, 1:]).T
        for some in np.array_split(np.flatnonzero(inside), 1 + len(result) // _BATCH):
            found, cells, local = locate(clipped[some])
            table = basis.tabulate(0, local.astype(basis.dtype))[0, :, :, 0]
            result[some[found]] = np.einsum("ni,ni->n", table, nodal[cells])
            inside[np.delete(some, found)] = False
        result[~inside] = nodal.ravel()[nearest.query(clipped[~inside])[1]]
        return result

    def known(points: Array) -> Mask:
        return np.isin(np.arange(points.shape[1]), locate(points.T)[0])

    return Interpolant(mesh.topology.dim, values, known, False)
