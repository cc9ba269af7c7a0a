import os
from types import SimpleNamespace

import pytest
from launch import run_python

from parladdr.errors import InputError
from parladdr.parallel.launcher import check_launcher, quick_start

BATCH_SCRIPT = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4", "SLURM_PROCID": "0"}
SRUN = BATCH_SCRIPT | {"SLURM_STEP_NUM_TASKS": "4"}
PTY = SRUN | {"SLURM_PTY_PORT": "40000"}
LAUNCHED = {
    "Open MPI": {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "3"},
    "MPICH": {"PMI_SIZE": "4", "PMI_RANK": "0"},
    "MVAPICH": {"MV2_COMM_WORLD_SIZE": "4", "MV2_COMM_WORLD_RANK": "1"},
    "srun": SRUN,
    "PALS": {"PALS_LOCAL_SIZE": "1", "PALS_RANKID": "3"},
    "the mpirun of MPICH": PTY | {"PMI_SIZE": "4", "PMI_RANK": "0", "MPI_LOCALNRANKS": "4"},
}
ALONE = {
    "a shell": {},
    "a batch script": BATCH_SCRIPT,
    "srun --pty bash": PTY,
    "srun --mpi=pmi2 --pty bash": PTY | {"PMI_SIZE": "4", "PMI_RANK": "0"},
    "mpirun -n 1 inside srun": SRUN | {"OMPI_COMM_WORLD_SIZE": "1", "OMPI_COMM_WORLD_RANK": "0"},
    "nonsense": {"PMI_SIZE": "many", "PMI_RANK": ""},
}


@pytest.mark.parametrize("launcher", LAUNCHED)
def test_separate_copies_are_refused_and_one_world_is_not(launcher, monkeypatch):
    monkeypatch.setattr(os, "environ", LAUNCHED[launcher].copy())
    check_launcher(SimpleNamespace(size=4))
    with pytest.raises(InputError, match=f"{launcher}.* started 4 separate one-rank copies.*--mpi="):
        check_launcher(SimpleNamespace(size=1))


@pytest.mark.parametrize("place", ALONE)
def test_a_single_process_is_not_taken_for_a_copy(place, monkeypatch):
    monkeypatch.setattr(os, "environ", ALONE[place].copy())
    assert check_launcher(SimpleNamespace(size=1)) is None


def test_the_variables_of_the_real_mpirun_are_understood():
    script = """
from mpi4py import MPI
from parladdr.parallel.launcher import find_launch, quick_start
assert find_launch()[1:] == (3, MPI.COMM_WORLD.rank)
"""
    result = run_python(3, "-c", script)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(("local", "expected"), [("4", True), ("2", False)])
def test_fabrics_are_skipped_on_one_machine_only(local, expected, monkeypatch):
    monkeypatch.setattr(
        os, "environ", {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_LOCAL_SIZE": local}
    )
    with quick_start():
        assert ("OMPI_MCA_pml" in os.environ) == expected
    assert "OMPI_MCA_pml" not in os.environ
