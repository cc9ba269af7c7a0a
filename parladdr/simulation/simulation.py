"""A run that the caller drives step by step."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, Self

from mpi4py import MPI
from numpy.typing import ArrayLike

from parladdr.arrays import Floats
from parladdr.errors import InputError
from parladdr.simulation.entry import CaseSource, aborting, case_of, evaluate, logger_of
from parladdr.simulation.evolution import load_mesh
from parladdr.simulation.trajectory import State, Trajectory
from parladdr.simulation.usage import Clock


class Simulation:
    """A case, set up and ready to step. It writes no files.

    Iterating yields a `State` for step 0 and for each step, and a second loop goes on where the first was left.
    Every rank of `comm` (COMM_WORLD by default) must make the same calls. Use it in a `with` block, or call `close`.
    """

    def __init__(self, case: CaseSource, comm: MPI.Comm | None = None) -> None:
        comm = MPI.COMM_WORLD if comm is None else comm
        clock, self._is_new, self._is_open = Clock(), True, True
        with ExitStack() as stack:
            stack.enter_context(aborting(comm))
            self.case = case_of(case, comm)
            with clock.phase("setup"):
                mesh = load_mesh(self.case, comm)
                self._trajectory = stack.enter_context(Trajectory(self.case, mesh, logger_of(comm), clock))
                self._trajectory.start()
            self._stack = stack.pop_all()

    def __iter__(self) -> Iterator[State]:
        if self._is_new:
            self._is_new = False
            yield self._open().state
        while not self._open().is_finished:
            yield self._trajectory.advance()

    def evaluate(self, points: ArrayLike) -> dict[str, Floats]:
        """The present "A", "E" and "B" at (n, 3) points, each as an (n, d, 3) array on every rank."""
        trajectory = self._open()
        return evaluate(trajectory.evolution, trajectory.mesh, points)

    def summary(self) -> dict[str, Any]:
        """What summary.json would hold now."""
        return self._open().summary()

    def close(self) -> None:
        self.__exit__(None, None, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        self._is_open = False
        self.__dict__.pop("_trajectory", None)
        self._stack.__exit__(*exception)

    def _open(self) -> Trajectory:
        if not self._is_open:
            raise InputError("this simulation is closed. Use it inside its `with` block.")
        return self._trajectory
