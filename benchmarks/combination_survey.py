"""Do features work together? Ask for random combinations in two ways, and compare the answers.

python benchmarks/combination_survey.py [--count 1300] [--first 0]
"""

import logging
import sys
import time
import traceback
from collections.abc import Callable

import numpy as np
from identities import FOR_RARE_FEATURES, IDENTITIES, IN_ANY_UNITS
from random_combinations import Case, Numbers, numbers_of, random_case
from seeded_survey import run_survey

import bec_dolfinx as bec

PASSES = ("agree", "no state in either", "refused")
# What rounding may add to a difference, relative to the larger of 1 and the number.
ROUNDING = 1e-11
# From this seed on, each case has one of the rarer features.
RARE_FROM = 1000


def draw(seed: int) -> tuple[Case, str, Callable[[], Numbers]]:
    """A case, and an identity that holds for it, with the name of that."""
    rng = np.random.default_rng([11, seed])
    # The identity is drawn first, so that those which hold for few cases come as often.
    identities = IDENTITIES + FOR_RARE_FEATURES * (rare := seed >= RARE_FROM)
    while True:
        identity = identities[rng.integers(len(identities))]
        for _ in range(100 if rare else 10**6):
            case = random_case(rng, rare)
            suits = "atoms" not in case.model or identity in IN_ANY_UNITS
            if suits and (other := identity(case, rng)):
                return case, identity.__name__.replace("_", " "), other


def judge(seed: int) -> tuple[str, str, dict[str, float]]:
    """The outcome, a remark, and the least ratio of two error bars' sum to their difference."""
    case, name, other = draw(seed)
    began, results = time.perf_counter(), []
    for work in (lambda: numbers_of(case), other):
        try:
            results.append(work())
        except bec.BecError as error:
            results.append(error)
        except Exception:
            return "traceback", traceback.format_exc(), {}
    remark = f"{name}, {time.perf_counter() - began:.1f} s"
    codes = [getattr(each, "exit_code", 0) for each in results]
    if any(codes):
        remark += "".join(f"; way {k}: {results[k - 1]}" for k in (1, 2) if codes[k - 1])
        if 4 in codes or 2 in codes:
            return "exit 4" if 4 in codes else "refused", remark, {}
        return "no state in either" if all(codes) else "disagree", remark, {}
    one, two = results
    least = np.inf
    for key in sorted(one.keys() & two.keys()):
        (a, first), (b, second) = one[key], two[key]
        gap = abs(a - b) - ROUNDING * max(abs(a), 1)
        if not gap <= first + second:
            return "disagree", f"{remark}; {key}: {a} +- {first:.1e}, {b} +- {second:.1e}", {}
        least = min(least, (first + second) / gap) if gap > 0 else least
    if not one.keys() & two.keys() or (case.command == "modes" and one.keys() != two.keys()):
        return "disagree", f"{remark}; the numbers are {list(one)} and {list(two)}", {}
    return "agree", remark, {name: least} if least < np.inf else {}


def main() -> int:
    logging.getLogger("bec_dolfinx").setLevel(logging.ERROR)
    outcomes = run_survey(__doc__, 1300, judge, lambda seed: draw(seed)[0], "Outcome")
    faults = outcomes.total() - sum(outcomes[each] for each in (*PASSES, "exit 4"))
    return int(faults > 0 or outcomes["exit 4"] > outcomes.total() / 100)


if __name__ == "__main__":
    sys.exit(main())
