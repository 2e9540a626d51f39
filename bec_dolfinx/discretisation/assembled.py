"""The reference back end: the Lagrangian's forms, assembled by DOLFINx on any mesh."""

from typing import Any

import numpy as np
from dolfinx import fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from bec_dolfinx.arrays import Array, Operator
from bec_dolfinx.discretisation.forms import BoundForms, lagrangian_forms
from bec_dolfinx.discretisation.linear import as_operator
from bec_dolfinx.discretisation.mesh.space import MeshSpace
from bec_dolfinx.discretisation.problem import Problem
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.parallel import total
from bec_dolfinx.physics.energy import CENTRIFUGAL


class AssembledSystem(System):
    """A `System` whose energy and derivatives are forms, with each multiplier in a real element."""

    space: MeshSpace

    def __init__(self, space: MeshSpace, problem: Problem) -> None:
        super().__init__(space, problem)
        self.holds_mu = self._bound.spaces["real"].dofmap.index_map.size_local == 1

    def energies(self, phi: Array) -> dict[str, float]:
        bound, names, parts = self._set(phi), self.problem.energy.names, []
        for selection in np.eye(len(names)):
            bound.constants["selection"].value[:] = selection
            parts.append(fem.assemble_scalar(bound.forms["energy"]))
        return dict(zip(names, map(float, total(self.comm, parts)), strict=True))

    def energies_and_force(self, phi: Array) -> tuple[dict[str, float], Array]:
        return self.energies(phi), self.force(phi)

    def force(self, phi: Array) -> Array:
        return self._by_phi(self._set(phi, 0 * self.values), len(phi))

    def residual(self, phi: Array, mu: Array) -> tuple[Array, Array]:
        bound = self._set(phi, mu)
        vectors = [fem.assemble_vector(bound.forms[len(phi) + k]) for k in range(len(mu))]
        by_mu = np.array([vector.array.sum() for vector in vectors])
        return self._by_phi(bound, len(phi)), total(self.comm, by_mu)

    def hessian(self, phi: Array, mu: Array) -> Operator:
        # The matrix is freed by `close`, once it is out of use.
        times = as_operator(self._assemble(phi, mu, 0, held=0.0))
        return self.with_convolutions(
            lambda vector: times(vector.ravel()).reshape(vector.shape), phi
        )

    def jacobian(self, phi: Array, mu: Array) -> PETSc.Mat:
        return self._lasting(self._assemble(phi, mu, len(mu), held=1.0))

    def _by_phi(self, bound: BoundForms, channels: int) -> Array:
        vectors = [fem.assemble_vector(bound.forms[c]) for c in range(channels)]
        for vector in vectors:
            vector.scatter_reverse(la.InsertMode.add)
        return (
            np.array([self.space.collect(v.array[: len(self.volume)]) for v in vectors]) * self.free
        )

    def _assemble(self, phi: Array, mu: Array, multipliers: int, held: float) -> PETSc.Mat:
        forms, unknowns = self._set(phi, mu).forms, range(len(phi) + multipliers)
        blocks: Any = [[forms.get((i, j)) for j in unknowns] for i in unknowns]
        matrix = petsc.assemble_matrix(blocks if len(blocks) > 1 else blocks[0][0])
        matrix.assemble()
        free = np.append(np.broadcast_to(self.free, phi.shape), [1.0] * multipliers * self.holds_mu)
        return self.space.restricted(matrix, free, held, len(phi))

    @property
    def _bound(self) -> BoundForms:
        weights = tuple(map(tuple, self.weights.tolist()))
        return self.space.bound(lagrangian_forms, self.problem.energy, weights)

    def _set(self, phi: Array, mu: Array | tuple[float, ...] = ()) -> BoundForms:
        """The forms, with this state and this problem's coefficients."""
        bound, shared = self._bound, self.space.shared
        for c, row in enumerate(phi):
            self.space.fill(bound.functions[c], self.space.expand(row))
        for k, value in enumerate(mu, len(phi)):
            bound.functions[k].x.array[:] = value
        if shared.get("system in the forms") is not self:
            shared["system in the forms"] = self
            for key in self.problem.energy.coefficients:
                bound.put(
                    key, self.centrifugal if key is CENTRIFUGAL else self.coefficients.get(key, 0.0)
                )
            bound.constants["atom_factor"].value = self.problem.atom_factor
            bound.constants["values"].value[:] = self.values / self.space.measure
        for key in self.problem.energy.convolved:
            bound.put(key, self.at_points((key,), phi)[0])
        return bound
