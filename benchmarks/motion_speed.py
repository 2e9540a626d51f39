"""Time a quench and a time of flight beside XMDS2 and pygpe. Each job finds its own start."""

import json
import statistics
import sys
import time
from functools import partial

import numpy as np
import peer_motion
import peer_pygpe
import peer_xmds
from cases import run_program
from report import table

TOL = 1e-4
ALLOWED = {("flight", "pygpe"): 1e-3}
STARTS = {"quench": "--gamma 1 2 --kappa 100", "flight": "--gamma 1 1 4 --kappa 1881"}
RUNS = {
    "quench": "--gamma 1+0.3*(t>0) 2-0.5*(t>0) --kappa 100 --time 5",
    "flight": "--gamma 1 1 4 --kappa 1881 --release --time 3",
}


def ours(line: str) -> tuple[list[float], float]:
    """The sizes, and the seconds of the whole command."""
    started = time.perf_counter()
    report = json.loads(run_program([sys.executable, "-m", "bec_dolfinx", *line.split(), "--json"]))
    return report["rms"], time.perf_counter() - started


def measured(repeats: int) -> str:
    """A table of median times. The programs take turns, and the first round only fills caches."""
    rows = []
    for name, job in peer_motion.JOBS.items():
        runners = {"ours": partial(ours, f"evolve {RUNS[name]}")}
        runners["our solve of the start"] = partial(ours, f"solve {STARTS[name]}")
        if peer_xmds.available():
            runners["XMDS2"] = partial(peer_motion.run_xmds, name)
        rounds = [{program: run() for program, run in runners.items()} for _ in range(repeats + 1)]
        found = {program: [each[program] for each in rounds[1:]] for program in runners}
        if peer_pygpe.available():
            found["pygpe"] = [peer_motion.run_pygpe(name) for _ in range(min(repeats, 2))]
        medians = {
            program: statistics.median(s for _, s in runs) for program, runs in found.items()
        }
        for program, runs in found.items():
            error = max(np.abs(np.subtract(rms, job.rms)).max() for rms, _ in runs) / max(job.rms)
            moves = "start" not in program
            if moves and not error <= ALLOWED.get((name, program), TOL):
                sys.exit(f"{program} missed the sizes after the {name} by {error:.1e}")
            seconds = medians[program]
            rows.append((name, program, f"{error:.0e}" * moves, seconds, medians["ours"] / seconds))
    return table(("Motion", "Program", "Error in rms", "Seconds", "Ours over it"), rows)
