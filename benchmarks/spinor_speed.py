"""Time spinor gases: beside a gas without spin, and beside pygpe if that is installed.

pygpe's grid and steps were tuned to 2e-6 in mu with the answer in hand. As a script, this
file runs it on one case.
"""

import json
import shlex
import statistics
import sys
import time
from dataclasses import dataclass
from math import prod

import numpy as np
import peer_pygpe
from cases import run_program
from plane_waves import harmonic
from report import table
from spinor_waves import Spinor

TOL = 1e-6
ROUND = "--gamma 1 1 1 --kappa 3137.1"
# Each command, with a plainer one if it has any.
COMMANDS = {
    "sodium in a round trap": (f"{ROUND} --spin 1 --spin-couplings 112 --magnetisation 0.3", ROUND),
    "rubidium in a round trap": (
        f"{ROUND} --spin 1 --spin-couplings -14.5 --quadratic-zeeman 0.05",
        ROUND,
    ),
    "FORTRESS's sample": (
        "--gamma 1 --spin 2 --kappa 242.966174 --spin-couplings 12.061236 -13.028714 "
        "--spin-orbit 0.5*px*Fx",
        None,
    ),
}


@dataclass(frozen=True)
class Case:
    """A gas of spin 1 with rubidium's c1 / c0, and the settings of pygpe."""

    gamma: tuple[float, ...]
    kappa: float
    q: float
    settings: peer_pygpe.Settings

    @property
    def c1(self) -> float:
        return round(-0.0046 * self.kappa, 6)


CASES = {
    "2d": Case(
        (1, 1.5), 500, 0.03, peer_pygpe.Settings((32, 24), (7.2, 5.0), (1500, 100, 150, 200))
    ),
    "3d": Case(
        (1, 1, 4),
        1881,
        0.03,
        peer_pygpe.Settings((36, 36, 24), (7.6, 7.6, 2.7), (1200, 100, 150, 200)),
    ),
}


def ours(options: str) -> tuple[float, float, float]:
    """mu, the time of the solve, and that of the whole command."""
    started, command = time.perf_counter(), [sys.executable, "-m", "bec_dolfinx", "solve", "--json"]
    report = json.loads(run_program([*command, *shlex.split(options)]))
    return report["mu"], report["seconds"], time.perf_counter() - started


def theirs(name: str) -> tuple[float, float, float]:
    started = time.perf_counter()
    mu, seconds = map(float, run_program([sys.executable, __file__, name]).split()[-2:])
    return mu, seconds, time.perf_counter() - started


def measured(repeats: int) -> str:
    """Two tables of median times. The programs take turns."""

    def medians(*runs: tuple) -> list[list[float]]:
        found = [[run(argument) for run, argument in runs if argument] for _ in range(repeats)]
        return [
            [statistics.median(v) for v in zip(*each, strict=True)]
            for each in zip(*found, strict=True)
        ]

    rows, beside = [], []
    for name, (options, plainer) in COMMANDS.items():
        own, *others = medians((ours, options), (ours, plainer))
        rows.append((name, *own[1:], *(np.divide(own, others[0])[1:] if others else ("", ""))))
    for name, case in CASES.items() if peer_pygpe.available() else ():
        options = f"--gamma {' '.join(map(str, case.gamma))} --kappa {case.kappa} --spin 1"
        options += f" --spin-couplings {case.c1} --quadratic-zeeman {case.q}"
        own, other = medians((ours, options), (theirs, name))
        if abs(other[0] / own[0] - 1) > 2 * TOL:
            sys.exit(f"pygpe missed the case {name} by {other[0] / own[0] - 1:.1e}")
        beside.append((name, *own[1:], *other[1:], *np.divide(other, own)[1:]))
    heads = ("Solve (s)", "Command (s)")
    ratios = ("Solve / plainer", "Command / plainer", "pygpe's solve", "Its command")
    return "\n".join(
        [
            table(("Spinor", *heads, *ratios[:2]), rows),
            table(("Case", *heads, *ratios[2:], "Solve / ours", "Command / ours"), beside),
        ]
    )


def _pygpe(case: Case) -> tuple[float, float]:
    """mu, extrapolated to a step of zero, and the seconds that it took after the imports."""
    from pygpe.shared.grid import Grid
    from pygpe.spinone import SpinOneWavefunction, step_wavefunction

    started, points, box = time.perf_counter(), case.settings.points, case.settings.half_widths
    gas = Spinor(box, points, harmonic(*case.gamma), spin=1, kappa=case.kappa, c1=case.c1, q=case.q)
    spacings = tuple(2 * half / n for half, n in zip(box, points, strict=True))
    grid = Grid(points, spacings)
    axes = zip("xyz", case.gamma, strict=False)
    trap = np.sum([(g * getattr(grid, f"{name}_mesh")) ** 2 / 2 for name, g in axes], axis=0)
    density = np.maximum(peer_pygpe.thomas_fermi_mu(case.gamma, case.kappa) - trap, 0)
    wave, root = SpinOneWavefunction(grid), np.sqrt(density / density.sum() / prod(spacings) / 3)
    wave.set_wavefunction(*(root + 0j for _ in range(3)))
    wave.fft()
    given = {"c0": case.kappa, "c2": case.c1, "p": 0.0, "q": case.q, "trap": trap}
    steps, values = peer_pygpe.FIRST_STEP / 2.0 ** np.arange(len(case.settings.stages)), []
    for step, count in zip(steps, case.settings.stages, strict=True):
        for _ in range(count):
            step_wavefunction(wave, given | {"dt": -1j * float(step)})
        u = np.array([wave.plus_component, wave.zero_component, wave.minus_component])
        values.append(gas.report(u)["mu"])
    mu = np.polynomial.polynomial.polyfit(steps, values, len(steps) - 1)[0]
    return mu, time.perf_counter() - started


if __name__ == "__main__":
    print(*_pygpe(CASES[sys.argv[1]]))
