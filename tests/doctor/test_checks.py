"""Each broken set-up is a mock library or launcher, put in front of the real one."""

import os
import subprocess
import sys

import pytest
from launch import ENVIRONMENT, run_parladdr

from parladdr.doctor import checks, isolate

PETSC = """
import numpy
__file__ = {file!r}
ScalarType, IntType = numpy.{scalar}, numpy.int64
class Sys:
    getVersion = lambda: {version}
    hasExternalPackage = lambda name: name in {packages}
class COMM_WORLD:
    getSize = lambda: 1
"""


class Machine:
    def __init__(self, folder):
        self.folder = folder

    def put(self, name, text):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
        path.chmod(0o755)

    def put_petsc(self, scalar="float64", version=(3, 22, 1), packages=("mumps", "hypre"), source="int unrelated;"):
        """A petsc4py whose compiled part is `source`."""
        library = self.folder / "libother.so"
        subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=source, text=True, check=True)
        self.put("petsc4py/__init__.py", "")
        self.put("petsc4py/lib.py", "def ImportPETSc():\n from petsc4py import PETSc\n return PETSc")
        self.put(
            "petsc4py/PETSc.py", PETSC.format(file=str(library), scalar=scalar, version=version, packages=packages)
        )

    def finding(self, subject):
        """Findings come one by one, so the later probes are never run."""
        return next(finding for finding in checks.examine(None) if finding.subject == subject)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    paths = {name: f"{tmp_path}:{ENVIRONMENT.get(name, '')}".rstrip(":") for name in ("PATH", "PYTHONPATH")}
    monkeypatch.setattr(os, "environ", ENVIRONMENT | paths)
    return Machine(tmp_path)


def doctor():
    command = [sys.executable, "-m", "parladdr", "doctor"]
    return subprocess.run(command, env=os.environ, capture_output=True, text=True, timeout=300)


def test_this_installation_is_healthy(machine):
    result = doctor()
    assert result.returncode == 0, result.stdout + result.stderr
    for text in ("both use", "starts 2 ranks that reach each other", "MUMPS", "hypre", "HDF5", "parladdr is ready"):
        assert text in result.stdout


def test_under_a_launcher_it_checks_that_launcher_and_reports_once():
    result = run_parladdr(3, "doctor")
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.count("starts 3 ranks that reach each other") == result.stdout.count("is ready") == 1


def test_it_survives_with_no_library_that_loads(machine):
    for name in ("numpy", "scipy", "mpi4py", "petsc4py", "h5py", "meshio", "msgspec", "rich", "vtkmodules"):
        machine.put(f"{name}.py", f"raise ImportError('{name} is broken')")
    result = doctor()
    assert (result.returncode, result.stderr) == (1, "")
    levels = {line.split()[1]: line.split()[0] for line in result.stdout.splitlines() if "is broken" in line}
    assert levels.items() >= {"MPI": "problem", "PETSc": "problem", "HDF5": "problem", "VTK": "note"}.items()
    assert "not ready" in result.stdout


def test_petsc_on_another_mpi_library(machine):
    machine.put_petsc(source="int PMPI_Init(void) { return 0; }")
    finding = machine.finding("MPI library")
    assert finding.level == "problem"
    assert finding.text.endswith(f"PETSc uses {machine.folder.resolve()}/libother.so")
    assert "--no-binary mpi4py" in finding.remedy


def test_petsc_without_mpi(machine):
    machine.put_petsc()
    assert machine.finding("launcher")[:3] == ("problem", "launcher", "mpi4py sees 2 ranks, but PETSc sees 1")


@pytest.mark.parametrize(
    "build, named",
    [({"scalar": "complex128"}, "complex"), ({"scalar": "float32"}, "float32"), ({"version": (3, 9, 4)}, "3.9.4")],
)
def test_an_unsuitable_petsc(machine, build, named):
    machine.put_petsc(**build)
    finding = machine.finding("PETSc")
    assert finding.level == "problem" and named in finding.text and "real, double-precision" in finding.remedy


@pytest.mark.parametrize("missing, present", [("MUMPS", "hypre"), ("hypre", "MUMPS")])
def test_a_missing_solver_is_only_a_note(machine, missing, present):
    machine.put_petsc(packages=[present.lower()])
    assert (machine.finding(missing).level, machine.finding(present).level) == ("note", "ok")


@pytest.mark.parametrize(
    "code, text, remedy",
    [
        ("import os; os.kill(os.getpid(), 9)", "crashed (Killed", "PETSC_DIR is /opt/gone"),
        ("import os; os.write(2, b'caf\\xe9'); os._exit(1)", "caf", "python3-petsc4py"),
        ("import os; os._exit(0)", "no message", "python3-petsc4py"),
        ("raise ValueError('numpy.dtype size changed')", "ValueError", "numpy<2"),
    ],
)
def test_a_petsc_that_does_not_load(machine, code, text, remedy):
    os.environ["PETSC_DIR"] = "/opt/gone"
    machine.put("petsc4py.py", code)
    finding = machine.finding("PETSc")
    assert finding.level == "problem" and text in finding.text and remedy in finding.remedy


def test_a_probe_that_hangs_is_ended(machine, monkeypatch):
    monkeypatch.setattr(isolate, "PATIENCE_SECONDS", 0.5)
    machine.put("stuck.py", "import time; time.sleep(600)")
    assert isolate.run_probe("module", "stuck").failure == "no answer in 0.5 s"


@pytest.mark.parametrize(
    "script, text",
    [
        ('#!/bin/sh\nshift 2; "$@" && "$@"', "starts 2 separate one-rank copies"),
        ("#!/bin/sh\necho not on a login node; exit 1", "could not run 2 ranks: not on a login node"),
        ("#!/no/such/shell", "cannot be started"),
    ],
)
def test_a_launcher_of_another_mpi_library(machine, script, text):
    machine.put("mpirun", script)
    finding = machine.finding("launcher")
    assert finding.level == "problem" and text in finding.text and "--mpi=" in finding.remedy


def test_no_launcher(machine):
    os.environ["PATH"] = str(machine.folder)
    assert machine.finding("launcher").level == "note"
