"""Adding up the ranks' shares of a field in one round of messages, after which every holder of a row has its sum."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parladdr.arrays import Floats, Ints, offsets_of, rows_of, take_rows
from parladdr.kernels.kernel import add_rows
from parladdr.parallel.route import Route


class Exchange:
    """`ghosts` has the owner of each ghost row, and its place there. The ghosts follow the `owned` rows."""

    def __init__(self, comm: MPI.Comm, owned: int, ghosts: Ints) -> None:
        # The owner of a row learns who holds it, and tells each of them of the others.
        holders = Route(comm, ghosts[:, 0])
        rows, places = holders.send(np.column_stack([ghosts[:, 1], owned + np.arange(len(ghosts))])).T
        shared = np.unique(rows)
        own = np.column_stack([shared, np.full_like(shared, comm.rank), shared])
        copies = np.vstack([np.column_stack([rows, holders.senders, places]), own])
        copies = copies[np.argsort(copies[:, 0], kind="stable")]
        offsets = offsets_of(np.unique(copies[:, 0], return_counts=True)[1])
        packed, others = take_rows(offsets, rows_of(offsets))
        each, others = copies[rows_of(packed)[rows_of(packed) != others]], copies[others[rows_of(packed) != others]]
        told = Route(comm, each[:, 1]).send(np.column_stack([each[:, 2], others[:, 1:]]))
        told = told[np.lexsort((told[:, 2], told[:, 1]))]
        self._rows = np.ascontiguousarray(told[:, 0], dtype=np.int64)
        self.forest = PETSc.SF().create(comm)
        leaves = np.arange(len(told), dtype=PETSc.IntType)
        self.forest.setGraph(owned + len(ghosts), leaves, told[:, 1:].astype(PETSc.IntType))
        self.forest.setUp()

    def add_up(self, local: Floats, row: MPI.Datatype) -> None:
        # PETSc adds in its own precision only, so it just moves the rows.
        arrived = np.empty((len(self._rows), local.shape[1]), local.dtype)
        self.forest.bcastBegin(row, local, arrived, MPI.REPLACE)
        self.forest.bcastEnd(row, local, arrived, MPI.REPLACE)
        add_rows(local, self._rows, arrived)
