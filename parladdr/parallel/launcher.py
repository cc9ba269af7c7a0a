"""What mpirun or srun says that it started, to compare with what MPI sees. Importing this does not start MPI."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

from parladdr.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

# Innermost first, as mpirun may run inside srun. SLURM_NTASKS is absent: a batch script has it with no launcher at all.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MVAPICH's launcher", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("A PMI launcher (the mpirun of MPICH or Intel MPI, or srun --mpi=pmi2)", "PMI_SIZE", "PMI_RANK"),
    ("Cray's PALS", "PALS_LOCAL_SIZE", "PALS_RANKID"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)

# For an mpirun that we start at the user's request: Open MPI otherwise refuses root, and more ranks than cores.
OPEN_MPI_PERMISSIONS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}

MATCH_THE_LAUNCHER = (
    "Use the mpirun of the MPI library that mpi4py was built on, "
    "or give srun the right --mpi= (often pmix; see srun --mpi=list). "
    "Under srun, Intel MPI also needs I_MPI_PMI_LIBRARY."
)


class Launch(NamedTuple):
    launcher: str
    size: int  # at least. PALS tells only the number on this node
    rank: int


def find_launch() -> Launch | None:
    """How this process was started, or None if no launcher started it."""
    # A command typed into "srun --pty bash" runs once, however many tasks the step has.
    of_the_shell = {"SLURM_PROCID"} if "SLURM_PTY_PORT" in os.environ else set()
    if of_the_shell and "MPI_LOCALNRANKS" not in os.environ:  # which the mpirun of MPICH would have set
        of_the_shell.add("PMI_RANK")
    for launcher, size_variable, rank_variable in _LAUNCHERS:
        size, rank = os.environ.get(size_variable, ""), os.environ.get(rank_variable, "")
        if size.isdecimal() and rank.isdecimal() and rank_variable not in of_the_shell:
            return Launch(launcher, max(int(size), int(rank) + 1), int(rank))
    return None


@contextmanager
def quick_start() -> Iterator[None]:
    """While MPI starts on a single machine, keep Open MPI from probing for network fabrics, which takes 0.3 s."""
    launch, settings = find_launch(), {}
    if launch is None and not any(name.startswith(("PMI", "SLURM", "PALS")) for name in os.environ):
        settings = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_ess_singleton_isolated": "1"}
    elif launch and os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") == str(launch.size):
        settings = {"OMPI_MCA_pml": "ob1"}
    added = {name: value for name, value in settings.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:  # an mpirun that we start later may span machines
            del os.environ[name]


def check_launcher(comm: "MPI.Comm") -> None:
    """Refuse to be one of several copies that each think they are the whole world `comm`."""
    launch = find_launch()
    if launch and launch.size > 1 and comm.size == 1:
        raise InputError(
            f"{launch.launcher} started {launch.size} separate one-rank copies, not one run on {launch.size} ranks. "
            f"{MATCH_THE_LAUNCHER} To check, start `parladdr doctor` in the same way."
        )
