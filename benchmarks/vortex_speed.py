"""Time the search for a lattice of vortices beside 16 starts of the plane-wave solver."""

import json
import statistics
import sys
import time

from cases import run_program
from plane_waves import Gas
from random_lattices import STARTS, Lattice
from report import table
from threadpoolctl import threadpool_limits

LATTICE, ENERGY = Lattice(1.0, 0.0, 500, 0.7), 6.9726309958
# The coarsest grid and the loosest residual, of those tried, whose best start is within 1e-6.
HALF_WIDTH, POINTS, RESIDUAL = 7.0, 54, 3e-4


def ours() -> tuple[float, float]:
    """The energy, and the seconds of the whole command."""
    line = f"solve --gamma 1 1 --kappa {LATTICE.kappa} --rotation {LATTICE.rotation} --json"
    started = time.perf_counter()
    report = json.loads(run_program([sys.executable, "-m", "bec_dolfinx", *line.split()]))
    return report["energy"], time.perf_counter() - started


def plane_waves() -> tuple[float, float]:
    """The least energy, and the seconds of all starts."""
    started = time.perf_counter()
    with threadpool_limits(1):
        gas = Gas(
            [HALF_WIDTH] * 2,
            [POINTS] * 2,
            LATTICE.potential,
            LATTICE.kappa,
            rotation=LATTICE.rotation,
        )
        fields = (gas.minimise(LATTICE.start(gas, 0, n), RESIDUAL) for n in range(STARTS))
        return min(gas.report(u)["energy"] for u in fields), time.perf_counter() - started


def measured(repeats: int) -> str:
    """A table of median times. The first round only fills caches."""
    rounds = [(ours(), plane_waves()) for _ in range(repeats + 1)][1:]
    rows = []
    for name, runs in zip(("ours", f"{STARTS} starts"), zip(*rounds, strict=True), strict=True):
        if (error := max(abs(energy / ENERGY - 1) for energy, _ in runs)) > LATTICE.tol:
            sys.exit(f"{name} missed the lowest lattice's energy by {error:.1e}")
        rows.append((name, f"{error:.0e}", statistics.median(seconds for _, seconds in runs)))
    return table(("Lattice of vortices", "Error in E", "Seconds"), rows)
