"""Adding rows of one rank's array to rows of another's, in either precision."""

from typing import Self

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parladdr.arrays import Floats, Ints, offsets_of, rows_of, take_rows
from parladdr.kernels.fields import add_rows
from parladdr.parallel.route import Route


class Exchange:
    """Each of `arrivals` is a row of this rank, another rank, and the row of its `offered` ones that is added.

    PETSc's star forest adds in its own precision only, so it just moves the rows.
    """

    def __init__(self, comm: MPI.Comm, offered: int, arrivals: Ints) -> None:
        arrivals = arrivals[np.lexsort((arrivals[:, 2], arrivals[:, 1]))]
        self._rows, self._forest = np.ascontiguousarray(arrivals[:, 0], dtype=np.int64), PETSc.SF().create(comm)
        leaves = np.arange(len(arrivals), dtype=PETSc.IntType)
        self._forest.setGraph(offered, leaves, arrivals[:, 1:].astype(PETSc.IntType))
        self._forest.setUp()

    @classmethod
    def to_owners(cls, comm: MPI.Comm, ghosts: Ints) -> Self:
        """From an array of the ghosts, of which `ghosts` lists the owners and the places there, to the owned rows."""
        return cls(comm, len(ghosts), _copies(comm, ghosts, 0))

    @classmethod
    def among_holders(cls, comm: MPI.Comm, owned: int, ghosts: Ints) -> Self:
        """From each copy of a local row to all the others, which gives every holder the sum in one round."""
        copies = _copies(comm, ghosts, owned)
        shared = np.unique(copies[:, 0])
        copies = np.vstack([copies, np.column_stack([shared, np.full_like(shared, comm.rank), shared])])
        copies = copies[np.argsort(copies[:, 0], kind="stable")]
        offsets = offsets_of(np.unique(copies[:, 0], return_counts=True)[1])
        pairs, others = take_rows(offsets, rows_of(offsets))
        differ = rows_of(pairs) != others
        each, other = copies[rows_of(pairs)[differ]], copies[others[differ]]
        return cls(comm, owned + len(ghosts), Route(comm, each[:, 1]).send(np.column_stack([each[:, 2], other[:, 1:]])))

    def add(self, offered: Floats, to: Floats, row: MPI.Datatype) -> None:
        arrived = np.empty((len(self._rows), to.shape[1]), to.dtype)
        self._forest.bcastBegin(row, offered, arrived, MPI.REPLACE)
        self._forest.bcastEnd(row, offered, arrived, MPI.REPLACE)
        add_rows(to, self._rows, arrived)

    def destroy(self) -> None:
        self._forest.destroy()


def _copies(comm: MPI.Comm, ghosts: Ints, first: int) -> Ints:
    """For each ghost of this rank's rows: the row, its holder, and its place there, counted from `first`."""
    route = Route(comm, ghosts[:, 0])
    rows, places = route.send(np.column_stack([ghosts[:, 1], first + np.arange(len(ghosts))])).T
    return np.column_stack([rows, route.senders, places])
