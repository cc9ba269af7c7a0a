"""Sending rows of arrays to chosen ranks, and getting answers back. For set-up and files, not for time steps."""

import numpy as np
from mpi4py import MPI

from parladdr.arrays import Floats, Ints, offsets_of, scramble


class Route:
    """Carries row i of any array to rank `destinations[i]`. Rows arrive ordered by sender, then as they were sent."""

    def __init__(self, comm: MPI.Comm, destinations: Ints) -> None:
        self._comm = comm
        self._order = np.argsort(destinations, kind="stable")
        self._sent = np.bincount(destinations, minlength=comm.size).astype(np.int64)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    @classmethod
    def by_key(cls, comm: MPI.Comm, keys: Ints) -> "Route":
        """The route on which equal integer keys meet on one rank, with the load spread evenly."""
        return cls(comm, (scramble(keys) % np.uint64(comm.size)).astype(np.int64))

    @property
    def senders(self) -> Ints:
        """The rank that each arriving row came from."""
        return np.repeat(np.arange(self._comm.size), self._received)

    def send(self, rows: Floats) -> Floats:
        return self._exchange(rows[self._order], self._sent, self._received)

    def reply(self, answers: Floats) -> Floats:
        """Return one answer per arrived row to its sender, who gets them in the order of its own rows."""
        returned = self._exchange(answers, self._received, self._sent)
        ordered = np.empty_like(returned)
        ordered[self._order] = returned
        return ordered

    def _exchange(self, rows: Floats, sent: Ints, received: Ints) -> Floats:
        rows = np.ascontiguousarray(rows)
        arrived = np.empty((int(received.sum()), *rows.shape[1:]), dtype=rows.dtype)
        # Counting in rows, not bytes, keeps large messages within MPI's 32-bit counts.
        row = MPI.BYTE.Create_contiguous(rows.itemsize * int(np.prod(rows.shape[1:]))).Commit()
        self._comm.Alltoallv(
            [rows, (sent, offsets_of(sent)[:-1]), row], [arrived, (received, offsets_of(received)[:-1]), row]
        )
        row.Free()
        return arrived
