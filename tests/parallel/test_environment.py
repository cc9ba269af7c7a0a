"""Limits, thread counts and builds that clusters bring."""

import resource
import subprocess
import sys

import numpy as np
import pytest
from launch import ENVIRONMENT
from mpi4py import MPI
from petsc4py import PETSc

import parladdr
from parladdr.mesh import memory


@pytest.mark.anyranks
@pytest.mark.parametrize(("node", "ulimit"), [(60, 5), (6, 50), (6, resource.RLIM_INFINITY)])
def test_ranks_share_the_nodes_memory_but_not_a_ulimit(monkeypatch, node, ulimit):
    monkeypatch.setattr(memory, "_memory_of_node", lambda: node)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (ulimit, ulimit))
    assert memory.memory_of_job(MPI.COMM_WORLD) == (5 * MPI.COMM_WORLD.size if node == 60 else 6)


@pytest.mark.parametrize(("name", "threads"), [("MKL", 1), ("OPENBLAS", 1), ("OMP", 2)])
def test_one_librarys_thread_count_does_not_unleash_the_others(name, threads):
    environment = {key: value for key, value in ENVIRONMENT.items() if not key.endswith("_NUM_THREADS")}
    command = [sys.executable, "-c", "import os, parladdr; print(os.environ['OMP_NUM_THREADS'])"]
    assert int(subprocess.check_output(command, env=environment | {f"{name}_NUM_THREADS": "2"})) == threads


@pytest.mark.parametrize("scalar", [np.complex128, np.float32])
def test_a_petsc_with_other_scalars_is_refused_by_name(monkeypatch, scalar):
    monkeypatch.setattr(PETSc, "ScalarType", scalar)
    with pytest.raises(parladdr.InputError, match=f"with {scalar.__name__} scalars. Load or install a real"):
        parladdr.Simulation("paper")
