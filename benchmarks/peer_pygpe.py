"""pygpe as a peer (pip install pygpe==2.0.4).

It takes split steps in imaginary time on a full Fourier grid. Its answer depends on the time step,
so the step is halved from stage to stage and mu is extrapolated to a step of zero. The settings
were tuned to 1e-8 with the answer in hand. It does not reach that on D in useful time, and XMDS2,
which can use symmetry, is the stronger peer on F and G.

Its two-component solver, in release 2.0.4, multiplies g_pm by |psi| in place of |psi|^2. So a
mixture is run as two scalar fields, each with the other's mean field in its trap.
"""

import importlib.util
import sys
import time
from dataclasses import dataclass
from math import gamma as gamma_function
from math import pi, prod
from typing import Any

import numpy as np
from cases import TRAPS, Run, Trap, run_program

# The step of the first stage in every case: tuned, like the settings below.
FIRST_STEP = 0.05


@dataclass(frozen=True)
class Settings:
    """The grid's points and half-width on each axis, and the number of steps in each stage."""

    points: tuple[int, ...]
    half_widths: tuple[float, ...]
    stages: tuple[int, ...]


SETTINGS = {
    "A": Settings((40,), (7.088,), (60, 96, 192, 384)),
    "B": Settings((48, 48, 48), (7.615, 7.615, 7.615), (60, 96, 192, 384)),
    "C": Settings((56, 56, 28), (8.468, 8.468, 2.988), (36, 48, 96, 192, 384)),
    "E": Settings((40, 36, 28), (7.525, 5.771, 4.481), (28, 32, 64, 128, 256)),
    "H": Settings((56, 56, 28), (8.2, 8.2, 2.9), (300, 200, 300, 400, 600)),
    "I": Settings((56, 56), (6.5, 6.5), (400, 400, 800, 1600)),
}


def available() -> bool:
    """Say whether pygpe is installed."""
    return importlib.util.find_spec("pygpe") is not None


def run_pygpe(case_name: str) -> Run | None:
    """Solve a case in a fresh interpreter; return None if it has no settings."""
    if case_name not in SETTINGS:
        return None
    started = time.perf_counter()
    mu, solve_seconds = run_program([sys.executable, __file__, case_name]).split()[-2:]
    return Run(float(mu), float(solve_seconds), time.perf_counter() - started)


def _solve(trap: Trap, settings: Settings) -> tuple[float, float]:
    """Return mu, and the seconds that it took after the imports."""
    from pygpe.scalar import ScalarWavefunction, step_wavefunction
    from pygpe.shared.grid import Grid

    started = time.perf_counter()
    points = settings.points
    spacings = tuple(2 * half / n for half, n in zip(settings.half_widths, points, strict=True))
    grid = Grid(points, spacings) if len(points) > 1 else Grid(points[0], spacings[0])
    axes = zip("xyz", trap.gamma, strict=False)
    potential = np.sum([(g * getattr(grid, f"{name}_mesh")) ** 2 / 2 for name, g in axes], axis=0)
    matrix = np.array(trap.matrix)
    density = np.maximum(thomas_fermi_mu(trap.gamma, matrix.sum() / len(matrix)) - potential, 0)
    waves = [ScalarWavefunction(grid) for _ in matrix]
    for wave, side in zip(waves, (-1, 1), strict=False):
        own = density * (1 + np.tanh(side * grid.x_mesh) * trap.separates)
        wave.set_wavefunction(np.sqrt(own / (own.sum() * prod(spacings))).astype(complex))
        wave.fft()

    def felt() -> list[np.ndarray]:
        """By each component: the trap, and the mean field of any other."""
        if len(waves) == 1:
            return [potential]
        return [potential + matrix[0, 1] * other.density() for other in reversed(waves)]

    steps, values = FIRST_STEP / 2.0 ** np.arange(len(settings.stages)), []
    for step, count in zip(steps, settings.stages, strict=True):
        for _ in range(count):
            for wave, kappa, field in zip(waves, matrix.diagonal(), felt(), strict=True):
                step_wavefunction(wave, {"g": kappa, "trap": field, "dt": -1j * float(step)})
        values.append(np.mean(list(map(_mu, waves, felt(), matrix.diagonal()))))
    # Renormalising makes the error first order in the step, so every power is eliminated.
    mu = np.polynomial.polynomial.polyfit(steps, values, len(steps) - 1)[0]
    return float(mu), time.perf_counter() - started


def thomas_fermi_mu(gamma: tuple[float, ...], kappa: float) -> float:
    half = len(gamma) / 2
    scale = kappa * prod(gamma) * gamma_function(half + 2) / (2 * pi) ** half
    return scale ** (1 / (half + 1))


def _mu(wave: Any, potential: np.ndarray, kappa: float) -> float:
    density, spectrum = wave.density(), abs(wave.fourier_component) ** 2
    kinetic = (wave.grid.wave_number * spectrum).sum() / (2 * spectrum.sum())
    return float(kinetic + ((potential + kappa * density) * density).sum() / density.sum())


if __name__ == "__main__":
    print(*_solve(TRAPS[sys.argv[1]], SETTINGS[sys.argv[1]]))
