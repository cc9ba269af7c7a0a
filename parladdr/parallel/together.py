"""Failing together: an error that one rank meets is raised on all, so that none is left waiting."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from mpi4py import MPI

from parladdr.errors import ParladdrError

Result = TypeVar("Result")


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank the first ParladdrError that any rank raises inside. The block must not communicate."""
    failure = None
    try:
        yield
    except ParladdrError as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if first < comm.size:
        raise comm.bcast(failure, root=first)


def on_root(comm: MPI.Comm, work: Callable[[], Result]) -> Result:
    """Do the work on rank 0, and give every rank its (small) result or its ParladdrError."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    shared: Result = comm.bcast(result)
    return shared
