"""Copying rows from other ranks' arrays, all columns in one message to each neighbour, by a PETSc star forest."""

import atexit
from functools import cache

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parladdr.arrays import Floats, Ints


class Forest:
    """Each of `roots` is a rank, and the one of its `offered` rows that arrives here. Work may go on until `end`."""

    def __init__(self, comm: MPI.Comm, offered: int, roots: Ints) -> None:
        self.neighbours, self._petsc = len(np.unique(roots[:, 0])), PETSc.SF().create(comm)
        self._petsc.setGraph(offered, np.arange(len(roots), dtype=PETSc.IntType), roots.astype(PETSc.IntType))
        self._petsc.setUp()

    def begin(self, offered: Floats, arrived: Floats) -> None:
        self._arguments = _row_type(arrived.shape[1], arrived.itemsize), offered, arrived, MPI.REPLACE
        self._petsc.bcastBegin(*self._arguments)

    def end(self) -> None:
        self._petsc.bcastEnd(*self._arguments)
        del self._arguments

    def destroy(self) -> None:
        self._petsc.destroy()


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
