"""The strength of a repulsion that gives the ground state a chosen mu."""

from dataclasses import replace

from bec_dolfinx.adaptivity.solution import DiscreteSolution, Stage, Task
from bec_dolfinx.adaptivity.tasks import Start, iterate_on, level_of, start_from
from bec_dolfinx.discretisation.system import System
from bec_dolfinx.solvers.descent import descend

# The steps of the search for a bracket, and the strength under which the gas counts as ideal.
_FACTOR, _IDEAL = 1.5, 1e-12


def fixed_mu_task(first: Start, mu: float) -> Task:
    """Find the strength roughly; it is 0 if the ideal gas already lies above mu."""

    def task(
        system: System, earlier: DiscreteSolution | None, accuracy: float, stage: Stage
    ) -> DiscreteSolution:
        from scipy.optimize import brentq

        point = iterate_on(system, start_from(earlier) if earlier else first)

        def excess(strength: float) -> float:
            nonlocal point
            system.strength = strength
            point = descend(system, point.phi, accuracy / 100)
            energies = system.energies(point.phi)
            point = replace(point, mu=sum(energies.values()) + energies["interaction"])
            return point.mu - mu

        strength, factor = point.strength or 1.0, _FACTOR
        sign = 1 if excess(strength) > 0 else -1
        while (other := strength / factor**sign) > _IDEAL and sign * excess(other) > 0:
            strength, factor = other, factor**1.5
        if other <= _IDEAL:
            return level_of(system, replace(point, strength=0.0))
        excess(brentq(excess, strength, other, xtol=1e-300, rtol=accuracy))
        return level_of(system, point)

    return task
