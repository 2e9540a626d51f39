"""Time dipolar solves to 1e-6 beside the plane-wave solver, both in this process."""

import statistics
import sys
import time
from dataclasses import dataclass

import numpy as np
import peer_supersolids
from plane_waves import Gas, harmonic
from report import table
from threadpoolctl import threadpool_limits

import bec_dolfinx as bec

TOL, RESIDUAL = 1e-6, 3e-5


@dataclass(frozen=True)
class Case:
    """A gas with dipoles along z.

    Attributes:
        exact: mu and E, from plane waves on a far finer grid.
        box, points: The least box, and the coarsest of a series of grids, that reach `TOL` in both.
    """

    gamma: tuple[float, ...]
    kappa: float
    dipolar: float
    exact: tuple[float, float]
    box: tuple[float, ...]
    points: tuple[int, ...]


CASES = {
    "round, small": Case(
        (1, 1, 0.5), 207.16, 186.444, (2.8690921868, 2.2802045068), (4.4, 4.4, 7.8), (14, 14, 25)
    ),
    "round, large": Case(
        (1, 1, 2), 5000, 4500, (24.3090027, 17.45175191), (7.5, 7.5, 5.5), (36, 36, 30)
    ),
    "anisotropic, small": Case(
        (0.5, 1, 1.5),
        332.4918,
        441.2166651,
        (5.8172874411, 4.3391928534),
        (8.3, 5, 4.6),
        (20, 20, 22),
    ),
    "anisotropic, large": Case(
        (1, 1.5, 2), 5000, 4500, (26.8921754, 19.31623522), (7.9, 5.3, 5.7), (32, 27, 32)
    ),
}


def ours(case: Case) -> tuple[float, float]:
    state = bec.solve(bec.Model(case.gamma, case.kappa, dipolar=case.dipolar), tol=TOL)
    return state.mu, state.energy


def plane_waves(case: Case) -> tuple[float, float]:
    gas = Gas(case.box, case.points, harmonic(*case.gamma), case.kappa, dipolar=case.dipolar)
    start = np.exp(-4 * sum((x / half) ** 2 for x, half in zip(gas.x, case.box, strict=True)))
    report = gas.report(gas.minimise(start, RESIDUAL))
    return report["mu"], report["energy"]


def measured(repeats: int) -> str:
    """A table of median times. The programs take turns, and the first round only fills caches."""
    rows = []
    for name, case in CASES.items():
        seconds: dict[object, list[float]] = {ours: [], plane_waves: []}
        for solve in [ours, plane_waves] * (repeats + 1):
            started = time.perf_counter()
            with threadpool_limits(1):
                error = np.abs(np.divide(solve(case), case.exact) - 1).max()
            seconds[solve].append(time.perf_counter() - started)
            if error > TOL:
                sys.exit(f"{solve.__name__} missed the case '{name}' by {error:.1e}")
        own, theirs = (statistics.median(each[1:]) for each in seconds.values())
        other = ""
        if peer_supersolids.available():
            mu, took = peer_supersolids.run(case.gamma, case.kappa, case.dipolar, case.box)
            other = f"{took:.2g}, with an error of {abs(mu / case.exact[0] - 1):.0e}"
        rows.append((name, own, theirs, own / theirs, other))
    heads = ("Dipoles", "Ours (s)", "Plane waves (s)", "Ours / plane waves", "supersolids (s)")
    return table(heads, rows)
