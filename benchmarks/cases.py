"""The benchmark's problems with their reference answers, and what the peers' runners share."""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

ELLIPSE = Path(__file__).resolve().parents[1] / "meshes" / "ellipse.msh"

# No peer needs a minute on an idle core, so one that takes ten has hung.
TIMEOUT_SECONDS = 600
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Case:
    """One problem.

    Attributes:
        arguments: What follows `bec-dolfinx solve`.
        mu: The reference chemical potential.
    """

    arguments: tuple[str, ...]
    mu: float


@dataclass(frozen=True)
class Run:
    """One program's answer to a case.

    Attributes:
        mu: The chemical potential that it found.
        solve_seconds: The time of the solve alone, by the program's own clock.
        command_seconds: The time a user waits, with start-up and any compiling.
    """

    mu: float
    solve_seconds: float
    command_seconds: float


@dataclass(frozen=True)
class Trap:
    """A harmonic trap's frequencies, and the coupling.

    Attributes:
        kappa: A number, or K11, K12 and K22 for two components with half of the atoms each.
    """

    gamma: tuple[float, ...]
    kappa: float | tuple[float, float, float]

    @property
    def matrix(self) -> list[list[float]]:
        """The couplings, each times the share of the atoms that its column's component has."""
        if not isinstance(self.kappa, tuple):
            return [[self.kappa]]
        first, between, second = (value / 2 for value in self.kappa)
        return [[first, between], [between, second]]

    @property
    def separates(self) -> bool:
        """Whether the components lie side by side, which the peers have to be told."""
        return isinstance(self.kappa, tuple) and self.kappa[1] ** 2 > self.kappa[0] * self.kappa[2]

    def case(self, mu: float) -> Case:
        """Return the case of this trap, given its reference answer."""
        coupling = (
            ("--couplings", *self.kappa)
            if isinstance(self.kappa, tuple)
            else ("--kappa", self.kappa)
        )
        return Case(tuple(map(str, ("--gamma", *self.gamma, *coupling))), mu)


TRAPS = {
    "A": Trap((1,), 62.742),
    "B": Trap((1, 1, 1), 3137.1),
    "C": Trap((1, 1, 4), 1881),
    "D": Trap((720 / 7, 720 / 7, 1), 3083),
    "E": Trap((1, 2**0.5, 2), 1000),
    "H": Trap((1, 1, 4), (2000, 1200, 1600)),
    "I": Trap((1, 1), (200, 260, 190)),
}

CASES: dict[str, Case] = {
    "A": TRAPS["A"].case(10.3694633084),
    "B": TRAPS["B"].case(13.5534073156),
    "C": TRAPS["C"].case(19.4751404148),
    "D": TRAPS["D"].case(559.89732923),
    "E": TRAPS["E"].case(13.1424872433),
    # A hard elliptical wall. The reference is for the true ellipse, from a separate Galerkin code
    # with Newton's method: Jacobi polynomials times cosines on the ellipse mapped to a disk.
    # 22 x 14 and 28 x 18 modes agree to 2e-11, relative.
    "F": Case(("--mesh", str(ELLIPSE), "--kappa", "500"), 12.4845309408),
    # A thin shell under gravity. The reference is from the same code with sines in r times Legendre
    # polynomials in cos(theta): 56 x 12 modes on |r - 8| < 2.5 and 72 x 16 on < 3 agree to 1e-14.
    "G": Case(("--dim", "3", "--potential", "50*(r-8)^2+0.05*z", "--kappa", "2000"), 7.9539673565),
    # A miscible and an immiscible mixture. The references are from plane_waves.py.
    "H": TRAPS["H"].case(17.8216032676),
    "I": TRAPS["I"].case(8.1653873255),
}


def on_ranks(ranks: int, command: Sequence[str]) -> list[str]:
    """A command under this environment's own mpirun."""
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    return [mpirun, "-n", str(ranks), *command]


def run_xmds2(script: str, folder: Path) -> str:
    """Compile a script. XMDS2 would find our environment's mpic++, which has no compiler."""
    own = str(Path(sys.executable).parent)
    path = os.pathsep.join(each for each in os.get_exec_path() if each != own)
    return run_program(["xmds2", script], folder, PATH=path)


def run_program(command: Sequence[str], folder: Path | None = None, **variables: str) -> str:
    """Run a program on one thread and return its output; raise RuntimeError if it fails."""
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | ONE_THREAD | variables,
        capture_output=True,
        text=True,
        timeout=TIMEOUT_SECONDS,
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout
