"""Refusing a mesh that is too large, before it is allocated."""

import math
import os
import resource
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from parladdr.errors import InputError


def memory_limit(sharers: int = 1) -> float:
    """The bytes that this process may use. So many share the node's memory, but each has a ulimit of its own."""
    own = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(_memory_of_node() / sharers, own if own > 0 else math.inf)


def _memory_of_node() -> int:
    """The machine's, or less in a container or a batch job."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for folder in (group, *group.parents):
                for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        limits.append(int(("/sys/fs/cgroup" / file).read_text()))
    return min(limit for limit in limits if limit > 0)


def ranks_on_node(comm: MPI.Comm) -> int:
    """Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    count = node.size
    node.Free()
    return count


def memory_of_job(comm: MPI.Comm) -> float:
    """What all ranks can hold, with an even share each. Collective."""
    return float(comm.size * comm.allreduce(memory_limit(ranks_on_node(comm)), op=MPI.MIN))


def check_memory(needed: float, task: str, remedy: str, limit: float = 0) -> None:
    """By default, against this process's own limit."""
    if needed > 1e8 and needed > (limit := limit or memory_limit()):
        raise InputError(
            f"{task} needs about {needed / 1e9:,.1f} GB of memory, but there is {limit / 1e9:,.1f} GB; {remedy}"
        )
