"""Which ranks hold the same keyed things, and which of them owns each."""

import numpy as np
from mpi4py import MPI

from parladdr.arrays import Bools, Ints, offsets_of, scramble, unique_rows
from parladdr.parallel.route import Route


class Sharing:
    """The holders of a key meet on a rank that the key picks, so no rank needs a table of global size.

    `keys` is (things, 2), with no row twice. Only the `exposed` ones can be on another rank too.
    """

    def __init__(self, comm: MPI.Comm, keys: Ints, exposed: Bools) -> None:
        self._exposed = np.flatnonzero(exposed)
        self._route = Route.by_key(comm, keys[exposed, 0])
        arrived = self._route.send(keys[exposed])
        first, self._meeting = unique_rows(arrived)
        self._meetings = len(first)

        # A pseudo-random holder owns each thing, which spreads an interface evenly over its sides.
        holders = self._route.senders[np.argsort(self._meeting, kind="stable")]
        sizes = np.bincount(self._meeting, minlength=self._meetings)
        lots = scramble(scramble(arrived[first, 0]) + arrived[first, 1].astype(np.uint64)) % sizes.astype(np.uint64)
        owners = holders[offsets_of(sizes)[:-1] + lots.astype(np.int64)]
        self.owned = np.ones(len(keys), dtype=bool)
        self.owned[exposed] = self._route.reply(owners[self._meeting]) == comm.rank

    def maximum(self, values: Ints) -> Ints:
        """For each thing, the largest of the integers that its holders give."""
        largest = np.full(self._meetings, np.iinfo(np.int64).min)
        np.maximum.at(largest, self._meeting, self._route.send(values[self._exposed].astype(np.int64)))
        agreed = values.astype(np.int64)
        agreed[self._exposed] = self._route.reply(largest[self._meeting])
        return agreed
