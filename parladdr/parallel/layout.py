"""Rows spread over ranks, and the ghost copies that a rank keeps of others' rows."""

import atexit
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parladdr.arrays import Floats, Ints, offsets_of
from parladdr.parallel.exchange import Exchange


class Layout:
    """Each rank owns a range of rows. A local array has the owned rows, then the ghosts. Fields are (rows, d).

    A PETSc star forest moves the ghosts, all d columns in one message to each neighbour.
    """

    def __init__(self, comm: MPI.Comm, owned: int, ghosts: Ints) -> None:
        self.comm, self.owned, self.ghosts, self.size = comm, owned, ghosts, owned + len(ghosts)
        starts = offsets_of(np.array(comm.allgather(owned)))
        self.start, self.total = int(starts[comm.rank]), int(starts[-1])
        self._forest = None
        self._deposit: Exchange | None = None
        self._exchange: Exchange | None = None
        if comm.size > 1:
            owners = np.searchsorted(starts, ghosts, side="right") - 1
            self._roots = np.column_stack([owners, ghosts - starts[owners]]).astype(np.int64)
            self._forest = PETSc.SF().create(comm)
            self._forest.setGraph(owned, np.arange(len(ghosts), dtype=PETSc.IntType), self._roots.astype(PETSc.IntType))
            self._forest.setUp()

    @property
    def global_indices(self) -> Ints:
        return np.concatenate([self.start + np.arange(self.owned), self.ghosts]).astype(PETSc.IntType)

    def fetch(self, owned: Floats, ghosts: Floats | None = None) -> Floats:
        """The owners' values of this rank's ghosts."""
        ghosts = np.empty((len(self.ghosts), owned.shape[1]), owned.dtype) if ghosts is None else ghosts
        if self._forest is not None:
            arguments = _row_type(owned.shape[1], owned.itemsize), owned, ghosts, MPI.REPLACE
            self._forest.bcastBegin(*arguments)
            self._forest.bcastEnd(*arguments)
        return ghosts

    def deposit(self, owned: Floats, ghosts: Floats) -> Floats:
        """Add the ghosts' values to their owners' rows, and return the owned rows."""
        if self._forest is not None:
            self._deposit = self._deposit or Exchange.to_owners(self.comm, self._roots)
            self._deposit.add(ghosts, owned, _row_type(owned.shape[1], owned.itemsize))
        return owned

    def spread(self, owned: Floats, local: Floats | None = None) -> Floats:
        """The local array of a field. Unless it is given, it may be `owned` itself, and is then for reading only."""
        if local is None and self._forest is None:
            return np.ascontiguousarray(owned)
        local = np.empty((self.size, owned.shape[1]), owned.dtype) if local is None else local
        local[: self.owned] = owned
        self.fetch(local[: self.owned], local[self.owned :])
        return local

    def add_up(self, local: Floats) -> Floats:
        """Turn this rank's share of a sum into the sum, in place, ghosts included. It takes either precision."""
        if self._forest is not None:
            self._exchange = self._exchange or Exchange.among_holders(self.comm, self.owned, self._roots)
            self._exchange.add(local, local, _row_type(local.shape[1], local.itemsize))
        return local

    def dot(self, x: Floats, y: Floats) -> float:
        """Over all ranks, of fields with or without their ghosts."""
        return total(self.comm, np.vdot(x[: self.owned], y[: self.owned]))[0]

    def collect(self, local: Floats) -> Floats:
        """The owned rows of the sum of every rank's local array. It uses up `local`."""
        return self.deposit(local[: self.owned], local[self.owned :])

    def destroy(self) -> None:
        if self._forest is not None:
            self._forest.destroy()
        for exchange in filter(None, (self._deposit, self._exchange)):
            exchange.destroy()


def total(comm: MPI.Comm, *terms: Any) -> list[float]:
    """The sum of each term over the ranks, in one reduction."""
    return [float(term) for term in summed(comm, np.array(terms, dtype=float))]


def before(comm: MPI.Comm, count: int) -> int:
    """The sum of the counts of the lower ranks."""
    return int(MPI.Intracomm(comm).scan(count)) - count


def summed(comm: MPI.Comm, values: Floats) -> Floats:
    """A small array, added over the ranks in place."""
    comm.Allreduce(MPI.IN_PLACE, values)
    return values


@cache
def _row_type(d: int, itemsize: int) -> MPI.Datatype:
    """Rows are only copied. PETSc is quick at that for its own numbers and for int, which stands in for float."""
    item = MPI.DOUBLE if itemsize == 8 else MPI.INT
    if d == 1:
        return item
    row = item.Create_contiguous(d).Commit()
    atexit.register(_free, row)  # MPICH complains of any that is left
    return row


def _free(datatype: MPI.Datatype) -> None:
    if not MPI.Is_finalized():
        datatype.Free()
