"""What the public entry points share: their arguments, their log, and their way out after an error."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from parladdr.case import Case, load_case
from parladdr.errors import ParladdrError
from parladdr.output.progress import is_warning
from parladdr.parallel.together import on_root

PathName = str | os.PathLike[str]


def case_of(source: Case | PathName, comm: MPI.Comm) -> Case:
    return source if isinstance(source, Case) else on_root(comm, lambda: load_case(source))


def logger_of(comm: MPI.Comm) -> Callable[[str], None]:
    """Sends rank 0's notes to the "parladdr" logger, which by default shows only warnings."""

    def say(note: str) -> None:
        if comm.rank == 0:
            logging.getLogger("parladdr").log(logging.WARNING if is_warning(note) else logging.INFO, "%s", note)

    return say


@contextmanager
def closing_together(comm: MPI.Comm, close: Callable[[], None] = lambda: None) -> Iterator[None]:
    """End with a collective `close`, except after an error that the other ranks may not have met.

    They would wait for this rank for ever. So if such an error goes on to end the program, it aborts the job.
    """
    try:
        yield
    except BaseException as error:
        if comm.size == 1 or isinstance(error, ParladdrError):
            close()
        elif not isinstance(sys.excepthook, _Abort):
            sys.excepthook = _Abort(sys.excepthook)
        raise
    close()


class _Abort:
    def __init__(self, report: Callable[..., Any]) -> None:
        self._report = report

    def __call__(self, *exception: Any) -> None:
        self._report(*exception)
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(1)
