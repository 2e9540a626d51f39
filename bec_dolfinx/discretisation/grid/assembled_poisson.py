"""A scale-free convolution on the reference back end, from an assembled Poisson problem."""

import math
from typing import Any

import numpy as np
from dolfinx import fem, la
from petsc4py import PETSc

from bec_dolfinx.arrays import Array, Indices, Operator
from bec_dolfinx.discretisation.forms import quadrature_order, slope_forms
from bec_dolfinx.discretisation.grid.cells import composite, gauss
from bec_dolfinx.discretisation.grid.far_cells import (
    far_free_lines,
    floats,
    potential_orders,
    reduced_direction,
    with_far_cells,
)
from bec_dolfinx.discretisation.linear import configure_factorisation, on_arrays
from bec_dolfinx.parallel import total
from bec_dolfinx.physics.terms.kernel import Kernel


class AssembledPoisson:
    """Convolves densities at a space's quadrature points. Collective.

    Args:
        gas: An `AssembledGridSpace`.

    Attributes:
        far: The space of w, which is to be closed with the gas's.
    """

    def __init__(self, gas: Any) -> None:
        self._gas, grid = gas, gas.grid
        self.far = type(gas)(with_far_cells(grid, gas.symmetry), gas.symmetry, gas.comm)
        self._solvers: dict[tuple[int, ...], Operator] = {}
        # The ranks share the two meshes out differently, so values pass through one whole array.
        rule = gauss(quadrature_order(gas.mesh.topology.cell_name(), grid.degree) // 2 + 1)
        self._lines = [composite(edges, rule)[0] for edges in grid.edges]
        bounds = grid.box[:, :, None]
        self._inside = ((self.far.points > bounds[:, 0]) & (self.far.points < bounds[:, 1])).all(0)
        self._own, self._theirs = map(self._places, (gas.points, self.far.points[:, self._inside]))

    def convolution(self, kernel: Kernel, orders: tuple[int, ...]) -> Operator:
        """The map from a density of these orders to U * n. It is collective."""
        far, along = self.far, reduced_direction(self.far.symmetry, kernel)
        isotropic, directional = kernel.parts(0.0)
        if (orders := potential_orders(far.symmetry, along, orders)) not in self._solvers:
            self._solvers[orders] = self._solver(orders)
        solve = self._solvers[orders]
        bound, owned = far.bound(slope_forms), len(far.volume)

        def apply(density: Array) -> Array:
            bound.constants["direction"].value[:] = along
            extended = np.zeros(len(far.weights))
            extended[self._inside] = self._whole(self._own, density)[self._theirs]
            bound.put("density", extended)
            source = fem.assemble_vector(bound.forms["source"])
            source.scatter_reverse(la.InsertMode.add)
            far.fill(bound.functions["w"], far.expand(solve(far.collect(source.array[:owned]))))
            slopes = fem.assemble_vector(bound.forms["slope"]).array
            slopes = slopes[bound.spaces["points"].dofmap.list.ravel()] / far.weights
            field = self._whole(self._theirs, slopes[self._inside])[self._own]
            return isotropic * density - directional * field

        return apply

    def _solver(self, orders: tuple[int, ...]) -> Operator:
        """What gives w from the integrals of n e . grad v."""
        far = self.far
        lines = far_free_lines(far.grid, far.symmetry, orders)
        free = np.prod([line[i] for line, i in zip(lines, far.places, strict=True)], axis=0)
        if floats(lines, far.symmetry):
            # Rounding ties w to zero in the huge cells anyway, so it is held there.
            pairs = zip(far.places, lines, far.symmetry.axes, strict=True)
            free *= np.any(
                [i != (len(line) - 1) * (not a.periodic) for i, line, a in pairs], axis=0
            )
        barrier = far.symmetry.axes[0].power * orders[0] ** 2 / far.points[0] ** 2
        matrix = far.restricted(far.matrix(barrier, 2.0), free, held=1.0)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        factors = far.keep(("factors", orders), PETSc.PC().create(matrix.comm))
        factors.setOperators(far.keep(("matrix", orders), matrix))
        configure_factorisation(factors)
        solve = on_arrays(factors.apply, matrix.comm)
        return lambda source: solve(-source * free)

    def _places(self, points: Array) -> Indices:
        """The flat index of each of the gas's quadrature points."""
        pairs = zip(self._lines, points, strict=True)
        indices = [np.searchsorted((line[1:] + line[:-1]) / 2, x) for line, x in pairs]
        return np.asarray(np.ravel_multi_index(indices, [len(line) for line in self._lines]))

    def _whole(self, places: Indices, values: Array) -> Array:
        whole = np.zeros(math.prod(map(len, self._lines)))
        whole[places] = values
        return np.asarray(total(self._gas.comm, whole))
