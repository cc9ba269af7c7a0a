"""A run that the caller drives step by step."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from mpi4py import MPI

from parladdr.case import Case
from parladdr.simulation.entry import PathName, case_of, closing_together, logger_of
from parladdr.simulation.evolution import load_mesh
from parladdr.simulation.opened import OpenFields
from parladdr.simulation.trajectory import State, Trajectory
from parladdr.simulation.usage import Clock


class Simulation(OpenFields):
    """A case, set up and ready to step. It writes no files.

    Iterating yields a `State` for step 0 and for each step, and a second loop goes on where the first was left.
    Every rank of `comm` (COMM_WORLD by default) must make the same calls. Use it in a `with` block, or call `close`.
    """

    def __init__(self, case: Case | PathName, comm: MPI.Comm | None = None) -> None:
        comm, clock = MPI.COMM_WORLD if comm is None else comm, Clock()
        self._is_new = True
        with ExitStack() as stack, closing_together(comm), clock.phase("setup"):
            self.case = case_of(case, comm)
            mesh = load_mesh(self.case, comm)
            self._trajectory = Trajectory(self.case, mesh, logger_of(comm), clock)
            stack.callback(delattr, self, "_trajectory")  # so that its arrays go when it is closed
            stack.enter_context(closing_together(comm, self._trajectory.evolution.close))
            self._trajectory.start()
            super().__init__(self._trajectory.evolution, mesh, stack.pop_all())

    def __iter__(self) -> Iterator[State]:
        if self._open() and self._is_new:
            self._is_new = False
            yield self._trajectory.state
        while self._open() and not self._trajectory.is_finished:
            yield self._trajectory.advance()

    def summary(self) -> dict[str, Any]:
        """What summary.json would hold now."""
        self._open()
        return self._trajectory.summary()
