"""The rows of a local array that other ranks hold too. Each operation is one round of messages."""

from collections.abc import Callable
from functools import cached_property

from mpi4py import MPI

from parladdr.arrays import Floats, Ints
from parladdr.parallel.exchange import Exchange

# It fills an array. Once the shared rows are done it calls its argument, and goes on with the rest while they travel.
Work = Callable[[Callable[[], None]], None]


class Halo:
    """Of arrays with `size` rows. `ghosts` is a table as `Exchange` takes it. It `is_shared` if any rank has some."""

    def __init__(self, comm: MPI.Comm, size: int, ghosts: Ints, is_shared: bool) -> None:
        self.comm, self.size, self.ghost_table, self.is_shared = comm, size, ghosts, is_shared

    def add_up(self, local: Floats, work: Work = lambda send: send()) -> Floats:
        """Turn this rank's share of a sum into the sum, in place, ghosts included. `work` first makes the share."""
        if self.is_shared:
            work(lambda: self._among_holders.begin(local))
            self._among_holders.add(local)
        else:
            work(lambda: None)
        return local

    def deposit(self, local: Floats) -> None:
        """Add the ghosts' values to their owners' rows."""
        if self.is_shared:
            self._to_owners.begin(local)
            self._to_owners.add(local)

    def refresh(self, local: Floats) -> None:
        """Give the ghosts their owners' values."""
        if self.is_shared:
            self._from_owners.begin(local)
            self._from_owners.replace(local)

    @cached_property
    def _among_holders(self) -> Exchange:
        return Exchange.among_holders(self.comm, self.size, self.ghost_table)

    @cached_property
    def _to_owners(self) -> Exchange:
        return Exchange.to_owners(self.comm, self.size, self.ghost_table)

    @cached_property
    def _from_owners(self) -> Exchange:
        return Exchange(self.comm, self.size, self.ghost_table)

    def destroy(self) -> None:
        for name in ("_among_holders", "_to_owners", "_from_owners"):
            if name in vars(self):
                vars(self).pop(name).destroy()
