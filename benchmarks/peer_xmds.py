"""XMDS2 as a peer (Debian: apt install xmds2).

It takes explicit Euler steps in imaginary time, in the spectral basis that best uses each case's
symmetry. The norm is left free: with a shift near mu in the potential and the density divided by
the norm, the shape converges to the ground state with no error from the time step. Every setting
was tuned with the answer in hand, and XMDS2 gives no error estimate, so these are its best cases.
"""

import shutil
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from string import Template

from cases import TRAPS, Run, run_program, run_xmds2

# The coefficients in the series of log Gamma(1 + x).
EULER_GAMMA = 0.5772156649015329
ZETA_3 = 1.2020569031595942


@dataclass(frozen=True)
class Axis:
    """One axis of the grid; the weight is the volume element's constant factor."""

    name: str
    transform: str
    points: int
    end: float
    weight: str
    start: float = 0.0


@dataclass(frozen=True)
class Settings:
    """One tuned simulation.

    Attributes:
        axes: The grid.
        potential: A C++ expression in the axes' names.
        matrix: The couplings, for fields that each have the norm 1.
        shift: An estimate of mu, which also sets the Thomas-Fermi start.
        duration: The imaginary time to cover.
        steps: The number of steps, near the fewest that are stable.
        separates: Whether two components start side by side along x.
    """

    axes: tuple[Axis, ...]
    potential: str
    matrix: list[list[float]]
    shift: float
    duration: float
    steps: int
    separates: bool = False


def _mirrored(name: str, points: int, end: float) -> Axis:
    return Axis(name, "dct", points, end, "2.0")


def _radial(points: int, end: float) -> Axis:
    return Axis("x", "bessel", points, end, "2.0*M_PI")


def _harmonic(case_name: str, shift: float, duration: float, steps: int, *axes: Axis) -> Settings:
    trap = TRAPS[case_name]
    gamma = dict(zip("xyz", trap.gamma, strict=False))
    potential = " + ".join(f"{gamma[a.name] ** 2 / 2!r}*{a.name}*{a.name}" for a in axes)
    return Settings(axes, potential, trap.matrix, shift, duration, steps, trap.separates)


def _elliptical_wall(width: float, cap: float, mu: float) -> str:
    """Return a smooth wall that acts as a hard one on the ellipse with semi-axes 5 and 3.

    A mask is a staircase, with an error of first order in the grid spacing. This wall instead rises
    as exp(d / width) in the elliptic coordinate d, which is zero on the ellipse. Its height cancels
    the first two terms of an exponential wall's phase shift, arg Gamma(1 + 2 i k w) at energy mu,
    where w is the local width. The cap keeps explicit steps stable.
    """
    near, far = "hypot(x - 4.0, z)", "hypot(x + 4.0, z)"  # distances to the foci
    d = f"(acosh(({near} + {far})/8.0) - M_LN2)"
    w_squared = f"({width**2}*{near}*{far})"
    height = f"{16 / 3 * ZETA_3 * mu}*{w_squared} - {2 * EULER_GAMMA}"
    return f"fmin({cap}, exp({d}/{width} + {height})/(2.0*{w_squared}))"


# All but F reach 1e-8 in mu. F reaches 2e-5, the best found within about 20 s of running.
SETTINGS = {
    "A": _harmonic("A", 10.345141039977518, 3.5619, 93, _mirrored("x", 20, 7.088)),
    "B": _harmonic(
        "B", 13.437977433643674, 3.5092, 124, Axis("x", "spherical-bessel", 24, 7.615, "4.0*M_PI")
    ),
    "C": _harmonic(
        "C", 19.067865378850936, 2.8676, 268, _radial(28, 8.468), _mirrored("z", 14, 2.988)
    ),
    "D": _harmonic(
        "D", 543.3748550832962, 0.697278, 1506, _radial(16, 0.601), _mirrored("z", 112, 31.79)
    ),
    "E": _harmonic(
        "E",
        12.892601516964056,
        3.8528,
        301,
        _mirrored("x", 20, 7.525),
        _mirrored("y", 18, 5.771),
        _mirrored("z", 14, 4.481),
    ),
    "F": Settings(
        (_mirrored("x", 256, 5.042), _mirrored("z", 160, 3.07)),
        _elliptical_wall(width=0.002, cap=40000.0, mu=12.5),
        matrix=[[500]],
        shift=12.5,
        duration=0.5,
        steps=16705,
    ),
    # The cap on the potential lies where there are no atoms, and allows longer steps.
    "G": Settings(
        (_radial(56, 9.6), Axis("z", "dct", 112, 9.6, "1.0", start=-9.6)),
        "fmin(120.0, 50.0*pow(hypot(x, z) - 8.0, 2) + 0.05*z)",
        matrix=[[2000]],
        shift=7.95,
        duration=2.4,
        steps=552,
    ),
    "H": _harmonic("H", 17.5, 22, 2100, _radial(26, 8.2), _mirrored("z", 14, 2.9)),
    "I": _harmonic(
        "I", 8.1, 25, 2400, Axis("x", "dct", 50, 6.5, "1.0", start=-6.5), _mirrored("y", 22, 6.5)
    ),
}

_SCRIPT = Template("""\
<?xml version="1.0" encoding="UTF-8"?>
<simulation xmds-version="2">
  <name>$name</name>
  <features>
    <auto_vectorise/>
    <fftw plan="patient"/>
    <globals><![CDATA[
      #include <time.h>
      const real shift = $shift;
      double clock_seconds() {
        timespec moment;
        clock_gettime(CLOCK_MONOTONIC, &moment);
        return moment.tv_sec + 1e-9*moment.tv_nsec;
      }
      const double started = clock_seconds();
    ]]></globals>
  </features>
  <geometry>
    <propagation_dimension>t</propagation_dimension>
    <transverse_dimensions>$dimensions</transverse_dimensions>
  </geometry>
  <vector name="trap" type="real">
    <components>U</components>
    <initialisation><![CDATA[ U = $potential - shift; ]]></initialisation>
  </vector>
  <vector name="field" type="real">
    <components>$fields</components>
    <initialisation>
      <dependencies>trap</dependencies>
      <![CDATA[ $start ]]>
    </initialisation>
  </vector>
  <computed_vector name="normalisation" dimensions="" type="real">
    <components>$norms</components>
    <evaluation>
      <dependencies basis="$space">field</dependencies>
      <![CDATA[ $normalisation ]]>
    </evaluation>
  </computed_vector>
  <computed_vector name="curvature" dimensions="$space" type="real">
    <components>$curvatures</components>
    <evaluation>
      <dependencies basis="$spectrum">field</dependencies>
      <![CDATA[ $curvature ]]>
    </evaluation>
  </computed_vector>
  <computed_vector name="integrals" dimensions="" type="real">
    <components>level</components>
    <evaluation>
      <dependencies basis="$space">field trap curvature normalisation</dependencies>
      <![CDATA[ level = $level; ]]>
    </evaluation>
  </computed_vector>
  <sequence>
    <integrate algorithm="SI" iterations="1" interval="$duration" steps="$steps">
      <operators>
        <operator kind="ex" type="real">
          <operator_names>K</operator_names>
          <![CDATA[ K = -$kinetic; ]]>
        </operator>
        <integration_vectors>field</integration_vectors>
        <dependencies>trap normalisation</dependencies>
        <![CDATA[ $equations ]]>
      </operators>
    </integrate>
    <filter>
      <dependencies>integrals</dependencies>
      <![CDATA[
        const real mu = shift + level;
        printf("RESULT %.17g %.9f\\n", mu, clock_seconds() - started);
      ]]>
    </filter>
  </sequence>
  <output format="ascii"/>
</simulation>
""")


def available() -> bool:
    """Say whether XMDS2 is installed."""
    return shutil.which("xmds2") is not None


def script(name: str, settings: Settings) -> str:
    """Return the XMDS2 input that compiles to a program of this name."""
    names, count = [axis.name for axis in settings.axes], len(settings.matrix)
    kinetic = "0.5*(" + " + ".join(f"k{n}*k{n}" for n in names) + ")"

    def each(pattern: str, separator: str = " ") -> str:
        """The pattern for every component j, with its coupling to all atoms and its potential."""
        parts = []
        for j, row in enumerate(settings.matrix):
            felt = "U" + "".join(f" + ({g}/atoms{k})*psi{k}*psi{k}" for k, g in enumerate(row))
            side = f"*(1.0 + tanh({2 * j - 1}*x))" * settings.separates
            parts.append(pattern.format(j=j, felt=felt, coupling=float(sum(row)), side=side))
        return separator.join(parts)

    return _SCRIPT.substitute(
        vars(settings),
        name=name,
        dimensions="".join(
            f'<dimension name="{a.name}" transform="{a.transform}" lattice="{a.points}" '
            f'domain="({a.start}, {a.end})" volume_prefactor="{a.weight}"/>'
            for a in settings.axes
        ),
        space=" ".join(names),
        spectrum=" ".join(f"k{n}" for n in names),
        kinetic=kinetic,
        fields=each("psi{j}"),
        start=each("psi{j} = sqrt(fmax(0.0, -U/{coupling}){side});"),
        norms=each("atoms{j}"),
        normalisation=each("atoms{j} = psi{j}*psi{j};"),
        curvatures=each("kinetic_psi{j}"),
        curvature=each(f"kinetic_psi{{j}} = {kinetic}*psi{{j}};"),
        level=each(
            f"psi{{j}}*(kinetic_psi{{j}} + ({{felt}})*psi{{j}})/({count}*atoms{{j}})", " + "
        ),
        equations=each("dpsi{j}_dt = K[psi{j}] - ({felt})*psi{j};"),
    )


def run_xmds(case_name: str) -> Run | None:
    """Compile and run a case in an empty folder; return None if it has no settings.

    XMDS2 keeps FFTW's plans in ~/.xmds, so the first run of a case on a machine is the slowest.
    """
    if case_name not in SETTINGS:
        return None
    name = f"case_{case_name}"
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / f"{name}.xmds").write_text(script(name, SETTINGS[case_name]))
        started = time.perf_counter()
        log = run_xmds2(f"{name}.xmds", folder)
        if not (folder / name).exists():
            raise RuntimeError(f"xmds2 did not compile case {case_name}:\n{log}")
        output = run_program([str(folder / name)], folder)
        command_seconds = time.perf_counter() - started
    mu, solve_seconds = output.partition("RESULT")[2].split()[:2]
    return Run(float(mu), float(solve_seconds), command_seconds)
