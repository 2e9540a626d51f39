"""XMDS2 and pygpe as peers in real time. Each finds the ground state, and then follows it.

Their grids, boxes and steps were tuned with the answer in hand, to the coarsest that give the last
sizes to 1e-4. Neither estimates its error. XMDS2 uses each case's symmetry, and pygpe cannot.
"""

import sys
import tempfile
import time
from dataclasses import dataclass
from math import prod
from pathlib import Path
from string import Template

import numpy as np
from cases import run_program


@dataclass(frozen=True)
class Job:
    """A trap that changes at t = 0. A 3d one is round about z, and `mu` is that of its start."""

    before: tuple[float, ...]
    after: tuple[float, ...]
    kappa: float
    time: float
    mu: float
    rms: tuple[float, ...]


@dataclass(frozen=True)
class Settings:
    """The grid's points and ends, steps in imaginary time as (length, count), and those after."""

    points: tuple[int, ...]
    ends: tuple[float, ...]
    settling: tuple[tuple[float, int], ...]
    steps: int


JOBS = {
    "quench": Job((1, 2), (1.3, 1.5), 100, 5, 8.2, (1.0680737241, 1.2774617866)),
    "flight": Job((1, 1, 4), (0, 0, 0), 1881, 3, 19.5, (5.1772730592, 5.1772730592, 8.6756435699)),
}
XMDS = {
    "quench": Settings((14, 14), (5.6, 4.8), ((0.02, 120),), 120),
    "flight": Settings((38, 112), (17.0, 30.0), ((0.012, 120),), 200),
}
PYGPE = {
    "quench": Settings((28, 28), (6.0, 5.0), ((0.02, 60), (0.002, 300), (0.0005, 600)), 500),
    # This reaches only 1e-3: the error falls so slowly with the step that 1e-4 would take minutes.
    "flight": Settings((48, 48, 160), (15.0, 15.0, 27.0), ((0.02, 30), (0.002, 100)), 160),
}
# Far above the gas the trap is cut off by this much, so that its corners do not limit the step.
CUT_OFF = 40

_SCRIPT = Template("""<?xml version="1.0" encoding="UTF-8"?>
<simulation xmds-version="2"><name>job</name>
<features><auto_vectorise/><fftw plan="patient"/></features>
<geometry><propagation_dimension>t</propagation_dimension><transverse_dimensions>
<dimension name="x" lattice="$nx" domain="(0.0, $lx)" transform="$first"
  volume_prefactor="$weight"/>
<dimension name="y" lattice="$ny" domain="(0.0, $ly)" transform="dct" volume_prefactor="2.0"/>
</transverse_dimensions></geometry>
<vector name="pot" type="real"><components>V W</components><initialisation><![CDATA[
V = fmin($before - $mu, $cut); W = $after; ]]></initialisation></vector>
<vector name="wf" type="complex"><components>psi</components><initialisation>
<dependencies>pot</dependencies><![CDATA[ psi = V < 0 ? sqrt(-V / $kappa) : 0.0; ]]>
</initialisation></vector>
<computed_vector name="sums" dimensions="" type="real"><components>N X Y</components><evaluation>
<dependencies basis="x y">wf</dependencies><![CDATA[ N = mod2(psi); X = N*x*x; Y = N*y*y; ]]>
</evaluation></computed_vector>
<sequence>
<integrate algorithm="SI" iterations="1" interval="$settle" steps="$count"><operators>
<operator kind="ex" type="real"><operator_names>T</operator_names>
<![CDATA[ T = -0.5*(kx*kx + ky*ky); ]]></operator>
<integration_vectors>wf</integration_vectors><dependencies>pot sums</dependencies>
<![CDATA[ dpsi_dt = T[psi] - (V + $kappa / N * mod2(psi)) * psi; ]]></operators></integrate>
<filter><dependencies>wf sums</dependencies><![CDATA[ psi /= sqrt(N); ]]></filter>
<integrate algorithm="RK4" interval="$time" steps="$steps"><operators>
<operator kind="ip" constant="yes"><operator_names>T</operator_names>
<![CDATA[ T = -0.5*i*(kx*kx + ky*ky); ]]></operator>
<integration_vectors>wf</integration_vectors><dependencies>pot</dependencies>
<![CDATA[ dpsi_dt = T[psi] - i*(W + $kappa * mod2(psi)) * psi; ]]>
</operators></integrate>
<filter><dependencies>sums</dependencies><![CDATA[ printf("RESULT %.12g %.12g\\n", X/N, Y/N); ]]>
</filter></sequence><output format="ascii"/></simulation>
""")


def run_xmds(name: str) -> tuple[list[float], float]:
    """The last sizes, and the seconds of compiling and running in an empty folder."""
    job, settings, solid = JOBS[name], XMDS[name], len(JOBS[name].rms) == 3
    ((length, count),) = settings.settling

    def trap(gamma: tuple[float, ...]) -> str:
        return f"0.5*({gamma[0] ** 2}*x*x + {gamma[-1] ** 2}*y*y)"

    script = _SCRIPT.substitute(
        **dict(zip(("nx", "ny", "lx", "ly"), (*settings.points, *settings.ends), strict=True)),
        first="bessel" if solid else "dct",
        weight="2.0*M_PI" if solid else "2.0",
        before=trap(job.before),
        after=f"{trap(job.after)} - {job.mu * any(job.after)}",
        mu=job.mu,
        cut=CUT_OFF,
        kappa=float(job.kappa),
        settle=length * count,
        count=count,
        time=job.time,
        steps=settings.steps,
    )
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "job.xmds").write_text(script)
        started = time.perf_counter()
        log = run_program(["xmds2", "job.xmds"], folder)
        if not (folder / "job").exists():
            raise RuntimeError(f"xmds2 did not compile {name}:\n{log}")
        output = run_program([str(folder / "job")], folder)
        seconds = time.perf_counter() - started
    first, last = map(float, output.partition("RESULT")[2].split()[:2])
    return np.sqrt([first / 2, first / 2, last] if solid else [first, last]).tolist(), seconds


def run_pygpe(name: str) -> tuple[list[float], float]:
    """The last sizes, and the seconds of a fresh interpreter."""
    started = time.perf_counter()
    output = run_program([sys.executable, __file__, name])
    return [
        float(word) for word in output.split()[-len(JOBS[name].rms) :]
    ], time.perf_counter() - started


def _by_pygpe(job: Job, settings: Settings) -> list[float]:
    from pygpe.scalar import ScalarWavefunction, step_wavefunction
    from pygpe.shared.grid import Grid

    spacings = tuple(2 * end / n for end, n in zip(settings.ends, settings.points, strict=True))
    grid = Grid(settings.points, spacings)
    axes = [getattr(grid, f"{name}_mesh") for name in "xyz"[: len(spacings)]]
    before, after = (
        sum((g * x) ** 2 / 2 for g, x in zip(gamma, axes, strict=True))
        for gamma in (job.before, job.after)
    )
    density, wave = np.maximum(job.mu - before, 0), ScalarWavefunction(grid)
    wave.set_wavefunction(np.sqrt(density / (density.sum() * prod(spacings))).astype(complex))
    wave.fft()
    stages = [(before, -1j * length, count) for length, count in settings.settling]
    for trap, length, count in [*stages, (after, job.time / settings.steps, settings.steps)]:
        for _ in range(count):
            step_wavefunction(wave, {"g": job.kappa, "trap": trap, "dt": length})
    wave.ifft()
    density = wave.density()
    return [float(np.sqrt((density * x**2).sum() / density.sum())) for x in axes]


if __name__ == "__main__":
    print(*_by_pygpe(JOBS[sys.argv[1]], PYGPE[sys.argv[1]]))
