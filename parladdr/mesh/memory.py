"""Refusing a mesh that is too large, before it is allocated."""

import os
import resource
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from parladdr.errors import InputError


def memory_limit() -> int:
    """The bytes that this process may use: the machine's, or less under ulimit, a container or a batch job."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for folder in (group, *group.parents):
                for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        limits.append(int(("/sys/fs/cgroup" / file).read_text()))
    return min(limit for limit in limits if limit > 0)


def memory_share(comm: MPI.Comm) -> float:
    """The share of a mesh that this rank's node holds. Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = node.size / comm.size
    node.Free()
    return share


def check_memory(needed: float, task: str, remedy: str) -> None:
    if needed > 1e8 and needed > (limit := memory_limit()):
        raise InputError(
            f"{task} needs about {needed / 1e9:,.1f} GB of memory, but there is {limit / 1e9:,.1f} GB; {remedy}"
        )
