"""The command line, as a command and a table of options."""

import argparse
import difflib
import os
import re
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

from bec_dolfinx.cli.named_options import in_parentheses, named_values, names_in
from bec_dolfinx.cli.options import (
    COMMANDS,
    COMMON,
    EXAMPLES,
    GROUPS,
    OPTIONS,
    READING,
    TERM_OPTIONS,
)
from bec_dolfinx.errors import InputError
from bec_dolfinx.inputs.units import split_unit
from bec_dolfinx.inputs.value_lists import is_unit, listed
from bec_dolfinx.physics.terms import PARAMETERS, parameters_of_kind
from bec_dolfinx.version import __version__

_EPILOG = f"""example:
  bec-dolfinx solve {EXAMPLES["solve"][0]}

For a command's options and examples, run bec-dolfinx COMMAND --help.

exit codes:
  0  done                 3  there is no such state, as when the gas collapses
  2  the input is wrong   4  the tolerance was not reached"""
_CASE_FILES = """Laser beams, and species that differ, are [[beams]] and [[components]] in a case
file. The manual begins at docs/tutorial.md, and docs/traps.md has the beams."""
_MUS = ("mu", "mu_above_bottom")
# Options on the line that replace others from a case file.
_RIVALS = [
    ("species", "mass"),
    ("potential", "potential_file"),
    ("values", "range"),
    *((mu, other) for mu in _MUS for other in ("kappa", "atoms")),
    _MUS,
    ("start", "initial"),
]
_FLAGS = {option.flag: option for option in OPTIONS.values() if option.takes != "tables"}
_WITH_UNITS = (
    "mass",
    "scattering_length",
    "length_unit",
    "energy_unit",
    *_MUS,
    "height",
    "blur",
    "time",
    "time_unit",
    *parameters_of_kind("frequency", "length"),
    *(o.name for o in TERM_OPTIONS if PARAMETERS[o.name].unit),
)
_EXPRESSIONS = (
    "potential",
    "guess",
    "imprint",
    "scattering_length",
    "atoms",
    *(o.name for o in TERM_OPTIONS if o.takes == "one"),
)
_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?", re.I)
_FILE = re.compile(r"[^=]*\.(toml|h5|hdf5|npz|csv|vtu|vtk|xdmf|bp/?)", re.I)
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class _CommandParser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings
        )
        # A value in a list may start with a dash, as -1e3 does.
        self._negative_number_matcher = re.compile(r"^-[^-h]")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def parse(arguments: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """The command and its options, a case file's included. Values are still as written."""
    parser = _parser(every="--help-all" in arguments)
    arguments = ["--help" if word == "--help-all" else word for word in arguments]
    namespace, unknown = parser.parse_known_args(_arranged(arguments))
    options = {name: value for name, value in vars(namespace).items() if value is not None}
    command = options.pop("command", None)
    if command is None:
        raise InputError(f"no command was given: give one of {', '.join(COMMANDS)} (see --help)")
    if unknown:
        flags = [option.flag for option in _FLAGS.values() if command in option.commands]
        nearest = difflib.get_close_matches(unknown[0].split("=")[0], flags, 1)
        mend = f"did you mean {nearest[0]}?" if nearest else f"see bec-dolfinx {command} --help"
        if others := [o.commands for o in _FLAGS.values() if o.flag == unknown[0].split("=")[0]]:
            mend = f"it is for {', '.join(others[0])}"
        raise InputError(f"{command} does not take {unknown[0]}: {mend}")
    if "parameters" in options:
        options["parameters"] = named_values(options["parameters"])
    if "case" not in options:  # which may have names too
        options = _with_lists(options, {})
    if options.get("periodic") == []:
        options["periodic"] = True
    if "petsc_options" in options:
        pairs = (pair.partition("=") for pair in options["petsc_options"])
        options["petsc_options"] = {key: value or None for key, _, value in pairs}
    return command, options


def _with_lists(line: dict[str, Any], case: dict[str, Any]) -> dict[str, Any]:
    """The line's options, with an item for each value in a list."""
    names = names_in(line) | names_in(case)
    lists = (name for name in line if name in OPTIONS and OPTIONS[name].takes == "many")
    return line | {name: listed(name, in_parentheses(line[name], names)) for name in lists}


def _arranged(arguments: Sequence[str]) -> list[str]:
    """The words as argparse needs them: files before options, and each value in one piece."""
    files: list[str] = []
    groups: list[list[str]] = []
    for word in arguments:
        group = groups[-1] if groups else []
        option = _FLAGS.get(group[0]) if group else None
        if word.startswith("--") or word == "-h":
            groups.append(word.split("=", 1) if word.partition("=")[0] in _FLAGS else [word])
        elif f"-{word}" in _FLAGS:
            raise InputError(f"{word} has one dash: write -{word}")
        elif not group or (
            _FILE.fullmatch(word)
            and not (group[0] == "--initial" and not word.lower().endswith(".toml"))
            and (len(group) > 1 or (option and option.takes == "maybe"))
        ):
            files.append(word)
        elif (
            option is None  # a misspelling, which is reported later
            or option.takes in ("many", "formulas", "pairs", "named", "maybe")
            or (option.takes not in ("flag", "off") and len(group) == 1)
        ):
            group.append(word)
        elif option.name in _WITH_UNITS and is_unit(word) and not split_unit(group[-1])[1]:
            group[-1] += f" {word}"
        elif option.name in _EXPRESSIONS and word[:1] in ("+", "-", "*", "^", "(", "<", ">"):
            raise InputError(f"{' '.join(group)} is followed by {word}: put a formula in quotes")
        elif option.name == "atoms" and _NUMBER.fullmatch(word):
            raise InputError(
                f"{' '.join(group)} is followed by a stray {word}: remove it, or for a mixture "
                "give a case file with a [[components]] table for each species"
            )
        elif option.name == "odd" and word in ("x", "y", "z"):
            raise InputError(f"--odd takes its axes as one word: write --odd {group[-1]}{word}")
        elif _NUMBER.fullmatch(word):
            raise InputError(f"{' '.join(group)} is followed by a stray {word}: remove it")
        else:
            files.append(word)
    # Joined to its option, a value such as -hypot(x,y) cannot be taken for -h.
    joined = [["=".join(g)] if len(g) == 2 and g[0] in _FLAGS else g for g in groups]
    return files + [word for group in joined for word in group]


def with_case(command: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options of the case file, if one is named, under those of the line.

    A saved state or run in the case file's place becomes the option `start`.
    """
    line = dict(options)
    if "case" not in line:
        return line
    if _is_saved(line["case"]):
        if "start" in line:
            raise InputError(f"{line['case']} and --start both name a saved gas: keep one")
        line["start"] = line.pop("case")
        return _with_lists(line, {})
    from bec_dolfinx.cli.case_file import read_case  # slow to load

    whole = read_case(line.pop("case"), names_in(line))
    line = _with_lists(line, whole)
    case = {name: value for name, value in whole.items() if command in OPTIONS[name].commands}
    if command == "critical" and whole.keys() & {"values", "range"}:
        case.pop("over", None)  # it is the sweep's
    over = (case | line).get("over")
    if over in _MUS:
        case = {name: v for name, v in case.items() if name not in (*_MUS, "kappa", "atoms")}
    elif command == "reduce" or (command == "critical" and over):
        # To be refused, since without it this is another gas.
        case |= {name: whole[name] for name in _MUS if name in whole}
    for pair in _RIVALS:
        if line.keys() & pair:
            case = {name: value for name, value in case.items() if name not in pair}
    if "values" in line:
        case.pop("log", None)
    for name in line.keys() & {"petsc_options", "parameters"}:
        line[name] = case.get(name, {}) | line[name]
    return case | line


def _is_saved(path: str) -> bool:
    if os.path.isfile(path):  # a pipe can be read only once
        with suppress(OSError), open(path, "rb") as file:
            if file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE:
                return True
    return path.lower().endswith((".h5", ".hdf5"))


def flags_of(command: str, line: dict[str, Any], options: dict[str, Any]) -> dict[str, str]:
    """The flags by their names, but for those that the user wrote as a key or after --over."""
    as_written = (options.keys() - line.keys()) | {str(options.get("over")).replace("-", "_")}
    return {
        option.name: flag
        for flag, option in _FLAGS.items()
        if command in option.commands and option.name not in as_written
    }


def _parser(every: bool) -> _CommandParser:
    """Unless it is to explain `every` option, the help of a solve only lists the rarer ones."""
    description = "States, modes and motion of Bose-Einstein condensates, with error bars."
    parser = _CommandParser(prog="bec-dolfinx", description=description, epilog=_EPILOG)
    parser.add_argument("--version", action="version", version=f"bec-dolfinx {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for command, job in COMMANDS.items():
        examples = "".join(f"\n  bec-dolfinx {command} {words}" for words in EXAMPLES[command])
        files = "[CASE.toml | STATE.h5]"
        if command in READING:
            files = "FILE" + " [OUTPUT]" * (command != "show")
        sub = commands.add_parser(
            command,
            help=job,
            usage=f"bec-dolfinx {command} {files} [options]",
            description=f"{job[0].upper()}{job[1:]}.\n\nfor example:{examples}",
        )
        if command in READING:
            sub.add_argument("file", metavar="FILE", help="a file that --output wrote")
        else:
            meaning = "a TOML file of options, or a saved state that gives the gas"
            sub.add_argument("case", metavar="CASE.toml | STATE.h5", nargs="?", help=meaning)
        if command in ("plot", "export"):
            sub.add_argument("target", metavar="OUTPUT", nargs="?", help="the same as --output")
        rarer: dict[str, list[str]] = {}
        for title, options in GROUPS.items():
            group = sub.add_argument_group(title)
            for option in options:
                if command not in option.commands or option.takes == "tables":
                    continue
                shown = every or command in READING or option.name in COMMON
                if not shown:
                    rarer.setdefault(title.partition(",")[0], []).append(option.flag)
                settings: dict[str, Any] = {"metavar": option.metavar}
                if option.takes in ("flag", "off"):
                    settings = {"action": "store_const", "const": option.takes == "flag"}
                elif option.takes in ("many", "formulas", "pairs"):
                    settings["nargs"] = "+"
                elif option.takes == "named":
                    settings |= {"nargs": "+", "action": "extend"}
                elif option.takes == "maybe":
                    settings["nargs"] = "*"
                text = option.help if shown else argparse.SUPPRESS
                group.add_argument(option.flag, dest=option.name, help=text, **settings)
        lines = (
            textwrap.fill(
                f"  {title}: {' '.join(flags)}",
                80,
                subsequent_indent=6 * " ",
                break_on_hyphens=False,
            )
            for title, flags in rarer.items()
        )
        more = "\n".join(["more options, which --help-all explains:", *lines, "\n"]) * bool(rarer)
        sub.epilog = more + _CASE_FILES * (command not in READING)
    return parser
