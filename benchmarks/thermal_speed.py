"""Time a million atoms at rising temperatures, beside the same gas without a thermal cloud."""

import statistics

from report import table
from spinor_speed import ours

GAS = "--species Rb87 --atoms 1e6 --trap"
TRAPS = ("50 50 50", "80 80 20", "35 50 72")
# The transitions lie between 214 and 216 nK.
NANOKELVIN = (20, 100, 180, 205, 230, 1000)


def measured(repeats: int) -> str:
    """A table of median times, and of their ratios. The temperatures take turns."""
    rows = []
    for trap in TRAPS:
        commands = [
            f"{GAS} {trap} Hz" + f" --temperature {t}nK" * bool(t) for t in (0, *NANOKELVIN)
        ]
        runs = [[ours(command)[1:] for command in commands] for _ in range(repeats)]
        for k, name in enumerate(("solve", "command")):
            cold, *warm = (
                statistics.median(run[c][k] for run in runs) for c in range(len(commands))
            )
            rows.append((f"{trap} Hz, {name}", cold, *(each / cold for each in warm)))
    return table(("Trap", "Without a cloud (s)", *(f"{t} nK" for t in NANOKELVIN)), rows)
