"""Two peers in real time: a short split-step script, and XMDS2. Each finds its own ground state.

Their grids, boxes and steps were tuned with the answer in hand, to the coarsest of a few that meet
the tolerance in the last sizes and centre. Neither estimates its error. XMDS2 uses each case's
mirrors. `python peer_motion.py NAME` runs the script.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from plane_waves import Gas, harmonic
from scipy import fft


@dataclass(frozen=True)
class Job:
    """One motion, for the command, for the script and for XMDS2.

    Attributes:
        trap, change: The start's potential; and, given the grid, what is added to it at a time.
        box, points, steps: The script's half-widths, grid and steps.
        before, after, phase: In C, the potential of the start and of the run, and the first phase.
        mirrors, xmds_steps: The axes that XMDS2 halves, and its steps.
        winds: Whether the phase is the ground state's own, and not put on it afterwards.
    """

    command: str
    kappa: float
    time: float
    trap: Callable[..., Any]
    change: Callable[..., Callable[[float], Any]]
    box: tuple[float, ...]
    points: tuple[int, ...]
    steps: int
    before: str
    after: str
    mirrors: str
    xmds_steps: int
    phase: str = "0"
    winds: bool = False
    tol: float = 1e-4


def _ramped(shape: Any, duration: float) -> Callable[[float], Any]:
    return lambda t: min(t / duration, 1) * shape


def _paddle(x: Any, y: Any) -> Callable[[float], Any]:
    return lambda t: (
        (20 * min(t, 1) * np.exp(-2 * (x - 3 * np.cos(0.6 * t)) ** 2))
        * np.exp(-2 * (y - 3 * np.sin(0.6 * t)) ** 2)
    )


def _switched(first: Any, until: float, then: Any) -> Callable[[float], Any]:
    return lambda t: first if t < until else then


_RING, _ROUND = "0.037*pow(hypot(x,y)-20,2)", "(x*x+y*y)/2"
_QUARTIC, _OBLONG = f"{_ROUND}+0.02*pow(x*x+y*y,2)", "x*x/2+1.125*y*y+2*z*z"
JOBS = {
    "ring": Job(
        "--dim 2 --kappa 3200 --winding 1 --time 80 "
        "--potential 0.037*(r-20)^2+1.6*min(t/55,1)*exp(-y^2/18-(x-20)^2/200)",
        *(3200, 80, lambda x, y: 0.037 * (np.hypot(x, y) - 20) ** 2),
        lambda x, y: _ramped(1.6 * np.exp(-(y**2) / 18 - (x - 20) ** 2 / 200), 55),
        *((32, 32), (64, 64), 700),
        *(_RING, f"{_RING}+1.6*fmin(t/55,1)*exp(-y*y/18-pow(x-20,2)/200)", "", 700),
        phase="atan2(y,x)",
        winds=True,
    ),
    "stirring": Job(
        "--gamma 1 1 --kappa 1000 --time 4 "
        "--potential 20*min(t,1)*exp(-2*(x-3*cos(0.6*t))^2-2*(y-3*sin(0.6*t))^2)",
        *(1000, 4, harmonic(1, 1), _paddle, (8, 8), (80, 80), 600, _ROUND),
        f"{_ROUND}+20*fmin(t,1)*exp(-2*pow(x-3*cos(0.6*t),2)-2*pow(y-3*sin(0.6*t),2))",
        *("", 600),
    ),
    "quench": Job(
        "--gamma 1+0.3*(t>0) 1.4 2 --kappa 1000 --potential 0.3*x*y*(t>0) --time 5",
        *(1000, 5, harmonic(1, 1.4, 2), lambda x, y, z: _ramped(0.345 * x**2 + 0.3 * x * y, 1e-9)),
        *((7, 6, 4), (32, 32, 24), 500),
        *("x*x/2+0.98*y*y+2*z*z", "0.845*x*x+0.98*y*y+2*z*z+0.3*x*y", "z", 500),
    ),
    "pulse": Job(
        "--gamma 1*(t<0.02) 1*(t<0.02) --kappa 1500 --potential 150*cos(4*x)^2*(0<t<0.02) "
        "--time 0.8 --tol 1e-3",
        *(1500, 0.8, harmonic(1, 1)),
        lambda x, y: _switched(150 * np.cos(4 * x) ** 2, 0.02, -(x**2 + y**2) / 2),
        *((34, 10), (768, 48), 400),
        *(_ROUND, f"step < 0.02 ? {_ROUND}+150*pow(cos(4*x),2) : 0", "xy", 400),
        tol=1e-3,
    ),
    "sloshing": Job(
        "--gamma 1 --kappa 3000 --imprint x --time 60",
        *(3000, 60, harmonic(1), lambda x: _ramped(0, 1), (20,), (128,), 12000),
        *("x*x/2", "x*x/2", "", 12000),
        phase="x",
    ),
    "lattice": Job(
        "--gamma 1 1.3 --kappa 300 --potential 6*min(t/2,1)*sin(1.5*x)^2 --time 5",
        *(300, 5, harmonic(1, 1.3), lambda x, y: _ramped(6 * np.sin(1.5 * x) ** 2, 2)),
        *((8, 6), (32, 20), 80),
        *("x*x/2+0.845*y*y", "x*x/2+0.845*y*y+6*fmin(t/2,1)*pow(sin(1.5*x),2)", "xy", 160),
    ),
    "shaking": Job(
        "--gamma 1 1 --kappa 400 --potential 0.02*r^4+0.8*x*sin(2*t) --time 10",
        *(400, 10, lambda x, y: (x**2 + y**2) / 2 + 0.02 * (x**2 + y**2) ** 2),
        *(lambda x, y: lambda t: 0.8 * np.sin(2 * t) * x, (7, 6), (32, 24), 480),
        *(_QUARTIC, f"{_QUARTIC}+0.8*x*sin(2*t)", "y", 960),
    ),
    "splitting": Job(
        "--gamma 1 1.5 2 --kappa 500 --potential 10*min(t/2,1)*exp(-(x-0.3)^2) --time 4",
        *(500, 4, harmonic(1, 1.5, 2), lambda x, y, z: _ramped(10 * np.exp(-((x - 0.3) ** 2)), 2)),
        *((7, 5, 4), (24, 16, 16), 390),
        *(_OBLONG, f"{_OBLONG}+10*fmin(t/2,1)*exp(-pow(x-0.3,2))", "yz", 390),
    ),
}
# Far above the gas, XMDS2's trap is cut off, so that its corners do not limit the step.
CUT_OFF = 40
# The imaginary time in which XMDS2's start settles.
SETTLING = {"ring": 30.0, "sloshing": 0.5}

_SIMULATION = Template("""<?xml version="1.0" encoding="UTF-8"?>
<simulation xmds-version="2"><name>job</name>
<features><auto_vectorise/><fftw plan="measure"/>
<globals><![CDATA[ real step = 0; ]]></globals></features>
<geometry><propagation_dimension>tau</propagation_dimension>
<transverse_dimensions>$axes</transverse_dimensions></geometry>
<vector name="trap" type="real"><components>V</components><initialisation><![CDATA[
V = fmin($before - $mu, $cut); ]]></initialisation></vector>
<vector name="wave" type="complex"><components>psi</components><initialisation>
<dependencies>trap</dependencies><![CDATA[
psi = sqrt(fmax(-V, 0) / $kappa) * exp(i * $winding); ]]>
</initialisation></vector>
<computed_vector name="sums" dimensions="" type="real"><components>N $moments</components>
<evaluation><dependencies basis="$names">wave</dependencies><![CDATA[ N = mod2(psi); $sums ]]>
</evaluation></computed_vector>
<sequence>
<integrate algorithm="SI" iterations="1" interval="$settling" steps="$count"><operators>
<operator kind="ex" type="real"><operator_names>T</operator_names>
<![CDATA[ T = -0.5*($waves); ]]></operator>
<integration_vectors>wave</integration_vectors><dependencies>trap sums</dependencies>
<![CDATA[ dpsi_dtau = T[psi] - (V + $kappa / N * mod2(psi)) * psi; ]]></operators></integrate>
<filter><dependencies>wave sums</dependencies>
<![CDATA[ psi *= exp(i * $imprint) / sqrt(N); ]]></filter>
<integrate algorithm="RK4" interval="$duration" steps="$steps">
<filters where="step start"><filter><![CDATA[ step = tau - $settling + 1e-9; ]]></filter></filters>
<operators><operator kind="ip" constant="yes"><operator_names>T</operator_names>
<![CDATA[ T = -0.5*i*($waves); ]]></operator>
<integration_vectors>wave</integration_vectors><![CDATA[ real t = tau - $settling;
dpsi_dtau = T[psi] - i*(($after) - $mu + $kappa * mod2(psi)) * psi; ]]></operators></integrate>
<filter><dependencies>sums</dependencies>
<![CDATA[ printf("RESULT $formats\\n", $means); ]]></filter>
</sequence><output format="ascii"/></simulation>
""")


def by_script(job: Job) -> list[float]:
    """The last centre and sizes, by Strang's splitting."""
    gas = Gas(job.box, job.points, job.trap, job.kappa)
    trap, kinetic, change = gas.V[0], gas._kinetic[0], job.change(*gas.x)
    guess = (
        np.exp(-trap) * (gas.x[0] + 1j * gas.x[1]) if job.winds else np.exp(-trap / job.kappa**0.5)
    )
    psi = gas.minimise(guess, 1e-6)[0] * np.exp(1j * gas.x[0] * (job.phase == "x"))
    length = job.time / job.steps
    drift, waves = np.exp(-1j * length * kinetic), fft.fftn(psi) * np.exp(0.5j * length * kinetic)
    for middle in length * (np.arange(job.steps) + 0.5):
        psi = fft.ifftn(waves * drift, overwrite_x=True)
        felt = trap + change(middle) + job.kappa * (psi.real**2 + psi.imag**2)
        waves = fft.fftn(psi * np.exp(-1j * length * felt), overwrite_x=True)
    return np.ravel(gas.moments(fft.ifftn(waves * np.exp(-0.5j * length * kinetic))[None])).tolist()


def run_script(name: str) -> tuple[list[float], float]:
    """The last centre and sizes, and the seconds of a fresh interpreter."""
    from cases import run_program  # the script's own time should not hold this

    started = time.perf_counter()
    words = run_program([sys.executable, __file__, name]).split()
    return list(map(float, words)), time.perf_counter() - started


def run_xmds(name: str) -> tuple[list[float], float]:
    """The last centre and sizes, and the seconds of compiling and running in an empty folder."""
    from cases import run_program, run_xmds2

    job = JOBS[name]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "job.xmds").write_text(_simulation(job, SETTLING.get(name, 2.0)))
        started = time.perf_counter()
        log = run_xmds2("job.xmds", folder)
        if not (folder / "job").exists():
            raise RuntimeError(f"xmds2 did not compile {name}:\n{log}")
        output = run_program([str(folder / "job")], folder)
        seconds = time.perf_counter() - started
    means, squares = np.array(
        output.partition("RESULT")[2].split()[: 2 * len(job.box)], float
    ).reshape(2, -1)
    means *= [axis not in job.mirrors for axis in "xyz"[: len(means)]]
    return [*means, *np.sqrt(squares - means**2)], seconds


def _simulation(job: Job, settling: float) -> str:
    names, gas = "xyz"[: len(job.box)], Gas(job.box, job.points, job.trap, job.kappa)
    axes = [
        f'<dimension name="{a}" lattice="{n // 2}" domain="(0, {end})" '
        f'transform="dct" volume_prefactor="2"/>'
        if a in job.mirrors
        else f'<dimension name="{a}" lattice="{n}" domain="(-{end}, {end})"/>'
        for a, n, end in zip(names, job.points, job.box, strict=True)
    ]
    levels, cell = np.sort(gas.V[0], axis=None), np.prod(2 * np.divide(job.box, job.points))
    filled = (levels * np.arange(len(levels)) - np.cumsum(levels) + levels) * cell
    mu = float(np.interp(job.kappa, filled, levels))  # that of Thomas and Fermi
    moments = {f"M{power}{a}": "*".join(a * power) for power in (1, 2) for a in names}
    return _SIMULATION.substitute(
        axes="".join(axes),
        names=" ".join(names),
        waves="+".join(f"k{a}*k{a}" for a in names),
        moments=" ".join(moments),
        sums=" ".join(f"{name} = N*{product};" for name, product in moments.items()),
        formats=" ".join(["%.12g"] * len(moments)),
        means=", ".join(f"{name}/N" for name in moments),
        before=job.before,
        after=job.after,
        winding=f"(real)({job.phase if job.winds else 0})",
        imprint=f"(real)({0 if job.winds else job.phase})",
        mu=mu,
        cut=CUT_OFF,
        kappa=float(job.kappa),
        settling=settling,
        count=int(settling * (gas._kinetic[0].max() + max(CUT_OFF, 2 * mu)) / 1.5),
        duration=job.time,
        steps=job.xmds_steps,
    )


if __name__ == "__main__":
    print(*by_script(JOBS[sys.argv[1]]))
