"""Starting parladdr and scripts under a real mpirun, and finding the outside meshes."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
OUTSIDE_MESHES = Path(os.environ.get("PARLADDR_TEST_MESHES", ROOT.parent / "shared" / "meshes"))

MPI_SETTINGS = dict(re.findall(r"^(\w+)=(.*)$", (ROOT / "tools" / "mpi.env").read_text(), re.MULTILINE))
MPI_SETTINGS = {name: os.environ.setdefault(name, value) for name, value in MPI_SETTINGS.items()}

# Copied before MPI starts in this process: the variables that it sets would confuse a nested mpirun.
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith(("OMPI_", "PMIX_", "ORTE_"))}
ENVIRONMENT |= MPI_SETTINGS
EXPORTS = ROOT / "tests" / "data" / "exports"


def outside_mesh(name):
    """The path of a mesh that belongs to another project. The test is skipped where it is absent."""
    path = OUTSIDE_MESHES / name
    if not path.exists():
        pytest.skip(f"{name} is not distributed with parladdr: set PARLADDR_TEST_MESHES to a folder that holds it")
    return path


def python_command(ranks, *arguments, seconds=300):
    return ["timeout", "-k", "5", str(seconds), "mpirun", "-n", str(ranks), sys.executable, *map(str, arguments)]


def run_python(ranks, *arguments, seconds=300, cwd=None, env=None):
    command = python_command(ranks, *arguments, seconds=seconds)
    return subprocess.run(
        command, cwd=cwd, env=ENVIRONMENT | (env or {}), stdin=subprocess.DEVNULL, capture_output=True, text=True
    )


def run_parladdr(ranks, *arguments, **options):
    return run_python(ranks, "-m", "parladdr", *arguments, **options)
