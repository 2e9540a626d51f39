"""The atom factor of a repulsion that gives the ground state a chosen mu."""

from dataclasses import replace

import numpy as np

from bec_dolfinx.adaptivity.refinement.solution import DiscreteSolution, Purpose, Task
from bec_dolfinx.adaptivity.refinement.tasks import Start, iterate_on, solution_of, start_from
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.solvers.descent import descend

# The steps of the search for a bracket, and the atom factor under which the gas counts as ideal.
_FACTOR, _IDEAL = 1.5, 1e-12


def fixed_mu_task(first: Start, mu: float) -> Task:
    """Find the atom factor roughly; it is 0 if the ideal gas already lies above mu."""

    def task(
        system: System, earlier: DiscreteSolution | None, accuracy: float, purpose: Purpose
    ) -> DiscreteSolution:
        from scipy.optimize import brentq

        point = iterate_on(system, start_from(earlier) if earlier else first)

        def excess(atom_factor: float) -> float:
            nonlocal point
            posed = system.at_atom_factor(atom_factor)
            point = descend(posed, point.phi, accuracy / 100)
            level = sum(posed.energies(point.phi).values()) + posed.nonlinearity(point.phi)[0]
            point = replace(point, multipliers=np.array([level]))
            return point.mu - mu

        atom_factor, factor = point.atom_factor or _IDEAL, _FACTOR
        sign = 1 if excess(atom_factor) > 0 else -1
        while (other := atom_factor / factor**sign) > _IDEAL and sign * excess(other) > 0:
            atom_factor, factor = other, factor**1.5
        if other <= _IDEAL:
            return replace(solution_of(system, point), atom_factor=0.0)
        excess(brentq(excess, atom_factor, other, xtol=1e-300, rtol=accuracy))
        return solution_of(system, point)

    return task
