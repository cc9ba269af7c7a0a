"""Rows spread over ranks, and the ghost copies that a rank keeps of others' rows."""

from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parladdr.arrays import Floats, Ints, offsets_of


class Layout:
    """Each rank owns a range of rows. A local array has the owned rows, then the ghosts. Fields are (rows, d).

    A PETSc star forest moves the ghosts, all d columns in one message to each neighbour.
    """

    def __init__(self, comm: MPI.Comm, owned: int, ghosts: Ints) -> None:
        self.comm, self.owned, self.ghosts, self.size = comm, owned, ghosts, owned + len(ghosts)
        starts = offsets_of(np.array(comm.allgather(owned)))
        self.start, self.total = int(starts[comm.rank]), int(starts[-1])
        self._forest = None
        if comm.size > 1:
            owners = np.searchsorted(starts, ghosts, side="right") - 1
            roots = np.column_stack([owners, ghosts - starts[owners]]).astype(PETSc.IntType)
            self._forest = PETSc.SF().create(comm)
            self._forest.setGraph(owned, np.arange(len(ghosts), dtype=PETSc.IntType), roots)
            self._forest.setUp()

    @property
    def global_indices(self) -> Ints:
        return np.concatenate([self.start + np.arange(self.owned), self.ghosts]).astype(PETSc.IntType)

    def fetch(self, owned: Floats, ghosts: Floats | None = None) -> Floats:
        """The owners' values of this rank's ghosts."""
        ghosts = np.empty((len(self.ghosts), owned.shape[1])) if ghosts is None else ghosts
        if self._forest is not None:
            arguments = _row_type(owned.shape[1]), owned, ghosts, MPI.REPLACE
            self._forest.bcastBegin(*arguments)
            self._forest.bcastEnd(*arguments)
        return ghosts

    def deposit(self, owned: Floats, ghosts: Floats) -> Floats:
        """Add the ghosts' values to their owners' rows, and return the owned rows."""
        if self._forest is not None:
            arguments = _row_type(owned.shape[1]), ghosts, owned, MPI.SUM
            self._forest.reduceBegin(*arguments)
            self._forest.reduceEnd(*arguments)
        return owned

    def spread(self, owned: Floats) -> Floats:
        """The local array of a field. It may be `owned` itself, so it is for reading only."""
        if self._forest is None:
            return np.ascontiguousarray(owned)
        local = np.empty((self.size, owned.shape[1]))
        local[: self.owned] = owned
        self.fetch(local[: self.owned], local[self.owned :])
        return local

    def collect(self, local: Floats) -> Floats:
        """The owned rows of the sum of every rank's local array. It uses up `local`."""
        return self.deposit(local[: self.owned], local[self.owned :])

    def destroy(self) -> None:
        if self._forest is not None:
            self._forest.destroy()


def total(comm: MPI.Comm, *terms: Any) -> list[float]:
    """The sum of each term over the ranks, in one reduction."""
    return [float(term) for term in summed(comm, np.array(terms, dtype=float))]


def before(comm: MPI.Comm, count: int) -> int:
    """The sum of the counts of the lower ranks."""
    return sum(comm.allgather(count)[: comm.rank])


def summed(comm: MPI.Comm, values: Floats) -> Floats:
    """A small array, added over the ranks in place."""
    comm.Allreduce(MPI.IN_PLACE, values)
    return values


@cache
def _row_type(d: int) -> MPI.Datatype:
    return MPI.DOUBLE if d == 1 else MPI.DOUBLE.Create_contiguous(d).Commit()
