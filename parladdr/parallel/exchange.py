"""Adding rows of one rank's array to rows of another's, in either precision.

A table of `ghosts` has a line for each copy of another rank's row: its place here, its owner, and its place there.
"""

from typing import Self

import numpy as np
from mpi4py import MPI

from parladdr.arrays import Floats, Ints, offsets_of, rows_of, take_rows
from parladdr.kernels.fields import add_rows
from parladdr.parallel.forest import Forest
from parladdr.parallel.route import Route


class Exchange:
    """Each of `arrivals` is a row of this rank, another rank, and the row of its `size` that is sent.

    PETSc's star forest adds in its own precision only, so it just moves the rows.
    """

    def __init__(self, comm: MPI.Comm, size: int, arrivals: Ints) -> None:
        arrivals = arrivals[np.lexsort((arrivals[:, 2], arrivals[:, 1]))]
        self._rows = np.ascontiguousarray(arrivals[:, 0], dtype=np.int64)
        self._forest = Forest(comm, size, arrivals[:, 1:])

    @classmethod
    def to_owners(cls, comm: MPI.Comm, size: int, ghosts: Ints) -> Self:
        return cls(comm, size, _copies(comm, ghosts))

    @classmethod
    def among_holders(cls, comm: MPI.Comm, size: int, ghosts: Ints) -> Self:
        """From each copy of a row to all the others, which gives every holder the sum in one round."""
        copies = _copies(comm, ghosts)
        shared = np.unique(copies[:, 0])
        copies = np.vstack([copies, np.column_stack([shared, np.full_like(shared, comm.rank), shared])])
        copies = copies[np.argsort(copies[:, 0], kind="stable")]
        offsets = offsets_of(np.unique(copies[:, 0], return_counts=True)[1])
        pairs, others = take_rows(offsets, rows_of(offsets))
        differ = rows_of(pairs) != others
        each, other = copies[rows_of(pairs)[differ]], copies[others[differ]]
        return cls(comm, size, Route(comm, each[:, 1]).send(np.column_stack([each[:, 2], other[:, 1:]])))

    def begin(self, local: Floats) -> None:
        """Send. Rows that no other rank holds may still change."""
        self._arrived = np.empty((len(self._rows), local.shape[1]), local.dtype)
        self._forest.begin(local, self._arrived)

    def add(self, local: Floats) -> None:
        self._forest.end()
        add_rows(local, self._rows, self._arrived)

    def replace(self, local: Floats) -> None:
        self._forest.end()
        local[self._rows] = self._arrived

    def destroy(self) -> None:
        self._forest.destroy()


def _copies(comm: MPI.Comm, ghosts: Ints) -> Ints:
    """For each ghost of this rank's rows: the row, its holder, and its place there."""
    route = Route(comm, ghosts[:, 1])
    places, rows = route.send(ghosts[:, [0, 2]]).T
    return np.column_stack([rows, route.senders, places])
