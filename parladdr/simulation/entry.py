"""What the public entry points share: their arguments, their log, and their way out after an error."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from parladdr.arrays import Floats
from parladdr.case import Case, load_case
from parladdr.errors import InputError, ParladdrError
from parladdr.mesh.mesh import Mesh
from parladdr.output.probes import Probes
from parladdr.output.progress import is_warning
from parladdr.parallel.together import on_root, together
from parladdr.simulation.evolution import Evolution

CaseSource = Case | str | os.PathLike[str]


def case_of(source: CaseSource, comm: MPI.Comm) -> Case:
    return source if isinstance(source, Case) else on_root(comm, lambda: load_case(source))


def logger_of(comm: MPI.Comm) -> Callable[[str], None]:
    """Sends rank 0's notes to the "parladdr" logger, which by default shows only warnings."""

    def say(note: str) -> None:
        if comm.rank == 0:
            logging.getLogger("parladdr").log(logging.WARNING if is_warning(note) else logging.INFO, "%s", note)

    return say


def evaluate(evolution: Evolution, mesh: Mesh, points: ArrayLike) -> dict[str, Floats]:
    with together(mesh.comm):
        checked = _checked_points(points)
    first = mesh.comm.bcast(checked)
    if not mesh.comm.allreduce(np.array_equal(checked, first), op=MPI.LAND):
        raise InputError("evaluate was given different points on different ranks. Give every rank the same ones.")
    probes = Probes(mesh.part, mesh.comm, checked)
    probes.refuse_outside("evaluate")
    return probes.read(evolution.sampler())


def _checked_points(points: ArrayLike) -> Floats:
    try:
        checked = np.array(points, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        checked = np.empty(0)
    if checked.shape[1:] != (3,) or not np.isfinite(checked).all():
        raise InputError("evaluate takes points as an (n, 3) array of finite numbers.")
    return checked


@contextmanager
def aborting(comm: MPI.Comm) -> Iterator[None]:
    """If an error that the other ranks do not share ends the program, make it end the job, lest they wait for ever."""
    try:
        yield
    except BaseException as error:
        if comm.size > 1 and not isinstance(error, ParladdrError) and not isinstance(sys.excepthook, _Abort):
            sys.excepthook = _Abort(sys.excepthook)
        raise


class _Abort:
    def __init__(self, report: Callable[..., Any]) -> None:
        self._report = report

    def __call__(self, *exception: Any) -> None:
        self._report(*exception)
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(1)
