"""Run the command, or a script, in processes of their own."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# Long enough for a cold cache on a busy machine; reaching it means a hang.
PATIENCE = 600


def environment(**extra):
    """This process's environment, without what would make a child think it is one of its ranks."""
    launcher = ("PMI_", "PMIX_", "OMPI_", "HYDRA_")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(launcher)}
    oversubscribe = {"PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
    return kept | oversubscribe | extra


def python(*arguments, ranks=1):
    """The words that start Python on so many ranks."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = [shutil.which("mpirun", path=path), "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def run_python(*arguments, ranks=1, cwd=None, **variables):
    return subprocess.run(
        python(*arguments, ranks=ranks),
        capture_output=True,
        text=True,
        cwd=cwd,
        env=environment(**variables),
        timeout=PATIENCE,
    )


def run_test_file(path, ranks):
    """Run a file of tests as a program, in which a failed assertion stops every rank."""
    folders = [str(ROOT / "tests"), str(ROOT / "benchmarks"), os.environ.get("PYTHONPATH")]
    search = os.pathsep.join(filter(None, folders))
    done = run_python("-m", "mpi4py", path, ranks=ranks, PYTHONPATH=search)
    assert done.returncode == 0, done.stderr


def run_command(*arguments, **settings):
    return run_python("-m", "bec_dolfinx", *arguments, **settings)


def command_json(*arguments, **settings):
    done = run_command(*arguments, "--json", **settings)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
