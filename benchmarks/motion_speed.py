"""Time whole runs beside a split-step script and XMDS2. Each program finds its own start."""

import json
import statistics
import sys
import time
from functools import partial

import numpy as np
import peer_motion
import peer_xmds
from cases import run_program
from report import table


def ours(line: str) -> tuple[list[float], float]:
    """The last centre and sizes, and the seconds of the whole command."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "bec_dolfinx", "evolve", *line.split(), "--json"]
    report = json.loads(run_program(command))
    return report["centre"] + report["rms"], time.perf_counter() - started


def measured(repeats: int) -> str:
    """A table of median times. The programs take turns, and the first round only fills caches."""
    rows = []
    for name, job in peer_motion.JOBS.items():
        runners = {
            "ours": partial(ours, job.command),
            "script": partial(peer_motion.run_script, name),
        }
        if peer_xmds.available():
            runners["XMDS2"] = partial(peer_motion.run_xmds, name)
        rounds = [{program: run() for program, run in runners.items()} for _ in range(repeats + 1)]
        medians = {each: statistics.median(one[each][1] for one in rounds[1:]) for each in runners}
        own = rounds[0]["ours"][0]
        for program, (numbers, _) in rounds[0].items():
            gap = np.abs(np.subtract(numbers, own)).max() / max(own[len(job.box) :])
            if not gap <= 1.5 * job.tol:
                sys.exit(f"{program} and we differ by {gap:.1e} after the {name}")
            seconds = medians[program]
            rows.append(
                (name, program, f"{gap:.0e}" * bool(gap), seconds, medians["ours"] / seconds)
            )
    return table(("Motion", "Program", "Apart from ours", "Seconds", "Ours over it"), rows)
