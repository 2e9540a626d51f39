"""Record what a sample of every survey gives, or compare it with an earlier record.

    python benchmarks/record.py before.json
    python benchmarks/record.py after.json --against before.json

A change that should alter no result must leave each case with the same keys, text and warnings,
and with numbers that differ by less than their error bars.
"""

import argparse
import contextlib
import io
import json
import logging
import re
import shlex
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import combination_survey
import laboratory_traps
import random_dipoles
import random_lattices
import random_mixtures
import random_motions
import random_rings
import random_traps
from cases import CASES
from report import table

import bec_dolfinx as bec
from bec_dolfinx.cli.main import main as command

COMMANDS = Path(__file__).with_name("record_commands.txt")
# For each family: what draws its problem, and the seeds. Those that take minutes are left out.
FAMILIES = {
    "harmonic": (random_traps.harmonic_trial, range(24)),
    "potential": (random_traps.potential_trial, range(40)),
    "energy": (random_traps.energy_trial, range(30)),
    "rough": (random_traps.rough_trial, range(6)),
    "mixture": (random_mixtures.random_mixture, range(32)),
    "vortices": (random_lattices.random_lattice, (0, 1, 3)),
    "dipoles": (random_dipoles.random_trap, range(13)),
    "ring": (random_rings.ring_problem, range(5)),
    "lattice": (laboratory_traps.lattice_problem, range(8)),
    "leak": (laboratory_traps.leaky_problem, range(10)),
    "wells": (laboratory_traps.wells_problem, range(6)),
}
MOTIONS, COMBINATIONS = range(8), range(56)
_NUMBER = re.compile(r"-?\d+\.?\d*(e[-+]?\d+)?")


def cases() -> Iterator[tuple[str, Callable[[], dict]]]:
    """Each case's name, and the function that gives its record."""
    for family, (draw, seeds) in FAMILIES.items():
        yield from ((f"{family} {seed}", partial(_solved, draw, seed)) for seed in seeds)
    for seed in MOTIONS:
        yield f"motion {seed}", lambda s=seed: _result(random_motions.draw(s).snapshots()[-1])
    yield from ((f"combination {seed}", partial(_combination, seed)) for seed in COMBINATIONS)
    for name, case in CASES.items():
        yield f"speed {name}", partial(_printed, ["solve", *case.arguments, "--json"])
    for line in filter(None, COMMANDS.read_text().splitlines()):
        yield f"command {line}", partial(_printed, shlex.split(line))


def _solved(draw: Callable, seed: int) -> dict:
    case = draw(seed)
    return _result(bec.solve(bec.Model(**case.model), tol=case.tol, **getattr(case, "options", {})))


def _combination(seed: int) -> dict:
    case = combination_survey.draw(seed)[0]
    more = {"evolve": {"samples": 2}, "modes": {"count": 3}}.get(case.command, {})
    result = getattr(bec, case.command)(case.built(), **case.options, **case.more, **more)
    return _result(list(result)[-1] if case.command == "evolve" else result)


def _result(result) -> dict:
    return {"numbers": result.to_dict(), "text": str(result)}


def _printed(words: list[str]) -> dict:
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = command(words)
    if "--json" in words and out.getvalue():
        return {"numbers": json.loads(out.getvalue()), "text": f"{code} {err.getvalue()}"}
    return {"text": f"{code} {err.getvalue()}{out.getvalue()}"}


def record(work: Callable[[], dict]) -> dict:
    """What a case gives or raises, its warnings, and its processor time."""
    logger, started = logging.getLogger("bec_dolfinx"), time.process_time()
    logger.addHandler(handler := logging.StreamHandler(warnings := io.StringIO()))
    handler.setLevel(logging.WARNING)
    try:
        found = work()
    except Exception as error:
        found = {"text": f"{type(error).__name__}: {error}"}
    logger.removeHandler(handler)
    return found | {"warnings": warnings.getvalue(), "seconds": time.process_time() - started}


def differences(old: dict, new: dict) -> list[str]:
    """How two records of a case differ, beyond the digits in their text."""
    found = [
        f"{part}:\n{old[part]}\n---\n{new[part]}"
        for part in ("text", "warnings")
        if _NUMBER.sub("#", old[part]).split() != _NUMBER.sub("#", new[part]).split()
    ]
    before, after = (dict(_flat(each.get("numbers"))) for each in (old, new))
    found += [f"{key} is gone" for key in before.keys() - after.keys()]
    for key in (key for key in before if key in after and before[key] != after[key]):
        a, b, name = before[key], after[key], key.rpartition(".")[2]
        if "error" in key or name in ("seconds", "dofs") or "box" in key:
            continue
        bar = before.get(f"error.{key}") or before.get(key.replace(name, f"error.{name}"))
        numbers = isinstance(a, float) and isinstance(b, float)
        if not (numbers and abs(a - b) <= (bar or 1e-4 * max(abs(a), 1e-2))):
            found.append(f"{key}: {a} became {b}")
    return found


def _flat(value, key: str = "") -> Iterator[tuple[str, object]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flat(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _flat(item, f"{key}[{index}]")
    else:
        yield key, value


def compare(old: dict, new: dict) -> int:
    """Print the cases that differ and a table of the families, and return how many differ."""
    rows: dict[str, list] = defaultdict(lambda: [0, 0, 0, 0, 0.0, 0.0])
    for name in (name for name in new if name in old):
        if found := differences(old[name], new[name]):
            print(f"== {name}", *found[:6], sep="\n")
        pair = old[name], new[name]
        unknowns = [each.get("numbers", {}).get("dofs", 0) for each in pair]
        sums = zip(
            rows[name.split()[0]],
            [1, bool(found), *unknowns, *(each["seconds"] for each in pair)],
            strict=True,
        )
        rows[name.split()[0]] = [a + b for a, b in sums]
    heads = ("Family", "Cases", "Differ", "Unknowns before", "after", "Seconds before", "after")
    print(table(heads, [(family, *row) for family, row in rows.items()]))
    return sum(row[1] for row in rows.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", type=Path)
    parser.add_argument("--against", type=Path, help="an earlier record")
    parser.add_argument("--only", default="", help="a pattern that the cases' names must hold")
    parser.add_argument("--jobs", type=int, default=2, help="how many processes share the cases")
    parser.add_argument("--job", type=int, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.job is not None:
        chosen = [case for case in cases() if re.search(given.only, case[0])]
        with open(f"{given.output}.{given.job}", "w") as file:
            for name, work in chosen[given.job :: given.jobs]:
                print(json.dumps([name, record(work)]), file=file, flush=True)
        return 0
    line = [sys.executable, *sys.argv]
    for job in [subprocess.Popen([*line, "--job", str(job)]) for job in range(given.jobs)]:
        job.wait()
    parts = [Path(f"{given.output}.{job}") for job in range(given.jobs)]
    records = dict(json.loads(row) for part in parts for row in part.read_text().splitlines())
    given.output.write_text(json.dumps(records))
    for part in parts:
        part.unlink()
    return bool(given.against and compare(json.loads(given.against.read_text()), records))


if __name__ == "__main__":
    sys.exit(main())
