"""The command line and the tables of a survey that judges one seed at a time."""

import argparse
from collections import Counter
from collections.abc import Callable

import numpy as np
from report import table


def run_survey(
    description: str,
    count: int,
    judge: Callable[[int], tuple[str, str, dict[str, float]]],
    draw: Callable[[int], object],
    heading: str,
) -> Counter[str]:
    """Print each seed's outcome and then the tables, and return how often each outcome came."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--count", type=int, default=count)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    outcomes: Counter[str] = Counter()
    known: dict[str, list[float]] = {}
    for seed in range(arguments.first, arguments.first + arguments.count):
        outcome, remark, ratios = judge(seed)
        outcomes[outcome] += 1
        for quantity, ratio in ratios.items():
            known.setdefault(quantity, []).append(ratio)
        print(seed, outcome, remark, draw(seed), flush=True)
    print(table((heading, "Count"), sorted(outcomes.items())))
    rows = [(q, len(r), float(min(r)), float(np.median(r))) for q, r in known.items()]
    print(table(("Estimate / true error", "Known", "Least", "Median"), rows))
    return outcomes
