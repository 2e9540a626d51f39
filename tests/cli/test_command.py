"""The command: its output, its exit codes, and its manners in a shell."""

import json
import os
import pty
import re
import signal
import subprocess
from contextlib import suppress
from math import pi, sqrt

import pytest
from pytest import approx
from running import PATIENCE, environment, python, run_command, run_python

from bec_dolfinx.cli.options import COMMANDS

JILA = "--gamma 1 1 4 --kappa 1881"
# A sweep that goes on for longer than any test waits.
ENDLESS = ["-m", "bec_dolfinx", "sweep", "--gamma", "1", "--range", "1", "2", "100000"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


def printed(text, name):
    """The value and the error on a line such as "mu = 1.500 +- 0.012"."""
    return map(float, re.search(rf"^{name} = (\S+) \+- (\S+)$", text, re.M).groups())


def test_solve_and_show_give_the_promised_keys(command):
    result = command.json("solve --gamma 1 1 4 --kappa 0 --output a.h5")
    assert (result["mu"], result["energy"]) == approx((3, 3), 1e-6)
    assert result["energies"] == approx({"kinetic": 1.5, "potential": 1.5, "interaction": 0}, 1e-5)
    assert 0 < result["error"]["mu"] < 3e-6 and 0 < result["error"]["energy"] < 3e-6
    assert result["phi0"] == approx((4 / pi**3) ** 0.25, 1e-3)
    assert result["rms"] == approx([sqrt(1 / 2), sqrt(1 / 2), sqrt(1 / 8)], 1e-5)
    assert result["symmetry"] == "cylindrical"
    assert min(result["degree"], result["dofs"], result["seconds"]) > 0
    assert command.json("show a.h5") == result


def test_printed_digits_are_true(command):
    text = command.text("solve --gamma 1 4 --kappa 200 --output a.h5")
    for name, exact in {"mu": 16.2972294743, "energy": 11.1560194201}.items():
        value, error = printed(text, name)
        assert abs(value - exact) <= error < 1e-5 * exact
    assert command.text("show a.h5") == text


def test_a_fixed_mesh_has_no_error(command):
    line = "solve --gamma 1 --kappa 3.1371 --degree 1 --box 16 --cells 800"
    result = command.json(line)
    assert result["error"] is None and result["dofs"] == 801
    assert result["mu"] == approx(1.5265, abs=1.5e-4)
    assert "+-" not in command.text(line)


@pytest.mark.parametrize("kappa", ["--kappa -1e3", "--kappa=-1E+3", "--kappa -1000."])
def test_negative_numbers_are_values(command, kappa):
    # The bright soliton, too narrow to feel the trap.
    assert command.json(f"solve {kappa} --gamma 1")["mu"] == approx(-1e6 / 8, 1e-6)


@pytest.mark.parametrize(
    "trap",
    [
        "--gamma=1 4",
        "--gamma '1 4'",
        "--gamma 1, 4",
        "--gamma 1 0 --potential 8*y^2",
        "--gamma 1 5 --potential -4.5*y^2",
    ],
)
def test_spellings_of_a_trap(command, trap):
    assert command.json(f"solve {trap} --kappa 0")["mu"] == approx(2.5, 1e-6)


def test_the_papers_two_experiments(command):
    jila = "--mass 1.44e-25kg --scattering-length 5.1nm --atoms 1e5 --trap 10Hz 10Hz 40Hz"
    mit = "--species Na23 --scattering-length 2.75 nm --atoms 1e6 --trap 360Hz 0.36kHz 3.5 Hz"
    assert "kappa = 1877.21\n" in command.text(f"solve {jila}")
    result = command.json(f"solve {mit}")
    assert result["kappa"] == approx(3083.33, abs=0.005)
    assert result["gamma"] == approx([720 / 7, 720 / 7, 1])
    lab, length = result["lab"], sqrt(1.054571817e-34 / (3.817541e-26 * 2 * pi * 3.5))
    assert lab["length_unit_m"] == approx(length, 1e-6)
    assert lab["mu_hz"] == approx(3.5 * result["mu"])
    assert lab["mu_nk"] == approx(lab["mu_hz"] * 0.0479924307)
    assert lab["rms_m"] == approx([length * size for size in result["rms"]], 1e-6)
    assert lab["peak_density_m3"] == approx(1e6 * result["phi0"] ** 2 / length**3, 1e-5)


def test_a_default_is_named_and_a_warning_stays_out_of_the_result(command):
    code, out, err = command.run("solve --species Rb87 --atoms 1e8 --trap 2kHz")
    assert code == 0 and "default for Rb87: 100.4 a0" in out and "dilute" not in out
    assert re.fullmatch("warning: the gas is not dilute.*\n", err)


def test_critical(command):
    value, error = printed(command.text("critical --gamma 1 1"), "kappa_critical")
    assert abs(value + 5.85044826) < error + 5e-9
    result = command.json("critical --mass 7u --scattering-length -1.5nm --trap 150Hz")
    length = sqrt(1.054571817e-34 / (7 * 1.66053907e-27 * 2 * pi * 150))
    assert result["kappa_critical"] == approx(-7.22523593449, 1e-6)
    assert result["atoms_critical"] == approx(7.22523593449 * length / (4 * pi * 1.5e-9), 1e-6)


def test_reduce(command):
    line = "reduce --gamma 1 20 20 --kappa 18.81 --to 1"
    assert command.json(line)["kappa_reduced"] == approx(49.0836561951, 1e-6)
    value, error = printed(command.text(line), "kappa_reduced")
    assert abs(value - 49.0836561951) <= error


def test_modes(command):
    result = command.json("modes --gamma 2 --kappa 0 --count 3")
    assert result["omega"] == approx([2, 4, 6], 1e-6)
    assert result["growth"] == [0, 0, 0] and result["stable"] is True
    text = command.text("modes --gamma 1 1 --kappa 10 --angular 0 --count 1")
    assert re.search(r"^2\.0000\d* \+- \S+ +m=0 +1$", text, re.M) and "Verdict: stable" in text


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "no command"),
        ("slove", "'slove'"),
        ("solve --gamma 1", "--kappa"),
        ("solve --gamma 1 --kappa", "--kappa"),
        ("solve --gamma 1 --kapa 1", "did you mean --kappa"),
        ("solve -gamma 1", "write --gamma"),
        ("solve --gamma nan --kappa 1", "gamma = nan"),
        ("solve --gamma 1 --kappa nan", "kappa = nan"),
        ("solve --gamma -1 --kappa 1", "gamma = -1"),
        ("solve --gamma 1 1 1 1 --kappa 1", "4 values"),
        ("solve --gamma 1,5 --kappa 1", "comma"),
        ("solve --gamma 1 --kappa 1 881", "stray 881"),
        ("solve --gamma 1 2 3 --kappa 1 --odd y z", "write --odd yz"),
        ("solve --gamma 1 2 --kappa 1 --symmetry radial", "no radial symmetry"),
        ("solve --gamma 1 --kappa 1 --cells 0", "cells = 0"),
        ("solve --gamma 1 2 3 --kappa 1 --cells 100000", "--max-dofs"),
        ("solve --dim 1 --kappa 1 --potential x^2+foo", "'foo'"),
        ("solve --dim 1 --kappa 1 --potential x^2 + x^4", "in quotes"),
        ("solve --kappa 1 --mesh none.msh", "none.msh"),
        ("solve --kappa 1 --potential-file none.csv", "none.csv"),
        ("solve --species Rb87 --atoms 1e5 --trap 10 10 40", "like 10Hz"),
        ("solve --species Rb87 --trap 10Hz", "--atoms"),
        ("solve --species Rb87 --trap 10Hz --kappa 1", "in one way"),
        ("solve --gamma 1 --kappa 1 --output a.csv", ".h5"),
        ("solve --gamma 1 --kappa 1 --plot a.doc", ".png"),
        ("reduce --gamma 1 1 4 --kappa 1", "--to"),
        ("sweep --gamma 1", "--values"),
        ("sweep --gamma 1 --range -1 1 3 --log", "one sign"),
        ("show none.h5", "none.h5"),
        ("export a.h5", "--output"),
        ("plot a.h5 one.png --output two.png", "keep one"),
    ],
)
def test_bad_input_exits_2(command, line, cause):
    assert cause in command.refusal(line)


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("solve --gamma 1 1 1 --kappa -10", 3, "-7.2252"),
        ("solve --dim 1 --potential -x^2 --kappa 1", 3, "does not confine"),
        ("solve --gamma 1 0 --kappa 1", 3, "does not confine"),
        ("critical --gamma 1", 3, "in 1d"),
        ("solve --gamma 1 --kappa 3.1371 --tol 1e-17", 4, "mu = 1.52659450"),
        (f"solve {JILA} --max-dofs 30", 4, "--max-dofs"),
    ],
)
def test_no_state_exits_3_and_a_missed_tolerance_4(command, line, code, cause):
    assert cause in command.refusal(line, code)


def failure(command, line, code):
    """The JSON of a command that fails, whose message is the line on standard error too."""
    got, out, err = command.run(line)
    result = json.loads(out)
    assert got == code and err.endswith(f"bec-dolfinx: {result.pop('message')}\n")
    return result


def test_json_tells_why_there_is_no_state(command, tmp_path):
    (tmp_path / "case.toml").write_text("gamma = [1, 1, 1]\nkappa = -10\njson = true\n")
    result = failure(command, "solve case.toml", 3)
    assert (result["status"], result["kappa_critical"]) == ("collapsed", approx(-7.2252359))
    assert failure(command, "critical --gamma 1 --json", 3) == {"status": "no state"}
    assert "nan" in command.refusal("solve --gamma nan --kappa 1 --json")


def test_json_gives_the_best_result_of_a_missed_tolerance(command):
    result = failure(command, "solve --gamma 1 --kappa 3.1371 --tol 1e-17 --json", 4)
    assert result["status"] == "unconverged" and result["best"]["mu"] == approx(1.5265945)
    result = failure(command, "critical --gamma 1 1 --tol 1e-17 --json", 4)
    assert result["best"]["kappa_critical"] == approx(-5.85044826)


@pytest.mark.parametrize(
    ("line", "code", "expected"),
    [
        ("1 1 --values -7 -8", 3, {"status": "collapsed", "kappa_critical": approx(-5.85044826)}),
        ("1 --values 1 2 --tol 1e-17", 4, {"status": "unconverged", "best": None}),
    ],
)
def test_a_failed_sweep_keeps_its_rows_in_the_same_object(command, line, code, expected):
    result = failure(command, f"sweep --gamma {line} --json", code)
    assert [row["status"] for row in result.pop("rows")] == [expected["status"]] * 2
    assert result == expected


def test_verbose_logs_to_standard_error(command):
    code, out, err = command.run("solve --gamma 1 --kappa 0 --json --verbose")
    assert code == 0 and err and json.loads(out)["mu"] == approx(0.5, 1e-6)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help(command, capfd, name):
    with pytest.raises(SystemExit, match="0"):
        command.run(f"{name} --help")
    assert capfd.readouterr().out.startswith(f"usage: bec-dolfinx {name} ")


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_load_no_numerical_library(flag):
    done = run_python("-X", "importtime", "-m", "bec_dolfinx", flag)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "bec-dolfinx" in done.stdout and "argparse" in loaded
    assert not loaded & {"dolfinx", "mpi4py", "petsc4py", "numpy"}


@pytest.mark.slow
def test_two_ranks_print_once():
    done = run_command("solve", *JILA.split(), ranks=2)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("mu = ") == done.stdout.count("mu = 19.4751") == 1
    done = run_command("solve", "--gamma", 1, 1, "--kappa", -6, "--json", ranks=2)
    assert (done.returncode, done.stderr.count("\n")) == (3, 1)
    assert json.loads(done.stdout)["status"] == "collapsed"
    assert run_command("--version", ranks=2).stdout.count("bec-dolfinx") == 1


@pytest.mark.slow
def test_a_formula_is_printed_in_an_ascii_locale():
    line = ["solve", "--dim", 1, "--kappa", 0, "--potential", "π*x^2"]
    done = run_command(*line, PYTHONIOENCODING="ascii")
    assert done.returncode == 0, done.stderr
    assert next(printed(done.stdout, "mu")) == approx(sqrt(pi / 2), 1e-6)


@pytest.mark.slow
def test_progress_shows_on_a_terminal_and_ctrl_c_clears_it():
    screen, terminal = pty.openpty()
    job = subprocess.Popen(
        python(*ENDLESS), stdout=subprocess.DEVNULL, stderr=terminal, env=environment()
    )
    os.close(terminal)
    shown = b""
    while not re.search(rb"\[\d+ s\] point \d+ of 100000", shown):
        shown += os.read(screen, 4096)
    job.send_signal(signal.SIGINT)
    with suppress(OSError):  # how a terminal says that the job has closed it
        while piece := os.read(screen, 4096):
            shown += piece
    os.close(screen)
    assert job.wait(PATIENCE) == 130
    assert shown.endswith(b"\r\x1b[Kbec-dolfinx: interrupted\r\n") and shown.count(b"\n") == 1


@pytest.mark.slow
def test_a_batch_log_gets_no_progress_and_a_closed_pipe_no_complaint():
    with subprocess.Popen(python(*ENDLESS), env=environment(), **PIPES) as job:
        rows, worked = (line.split(",") for line in job.stdout), 0.0
        column = next(rows).index("seconds")
        while worked < 2.5:  # past the time at which a terminal shows progress
            worked += float(next(rows)[column])
        job.stdout.close()
        assert (job.stderr.read(), job.wait(PATIENCE)) == ("", 141)


def test_the_help_is_short_and_names_every_option(command, capfd):
    texts = []
    for flag in ("--help", "--help-all"):
        with pytest.raises(SystemExit):
            command.run(f"solve {flag}")
        texts.append(capfd.readouterr().out)
    short = set(re.findall(r"--[a-z-]+", texts[0]))
    whole = set(re.findall(r"(?m)^  (--[a-z-]+)", texts[1]))
    assert len(whole) > 50
    assert whole <= short and len(texts[0].split()) < 450 < len(texts[1].split())
