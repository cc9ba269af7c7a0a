"""What a run uses: time by phase, memory, ranks and libraries."""

import platform
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import monotonic

from mpi4py import MPI
from petsc4py import PETSc

from parladdr import __version__

_PHASES = ("setup", "stepping", "output")


class Clock:
    """Wall time by phase. Each phase is also a PETSc log stage, for -log_view."""

    def __init__(self, started: float | None = None) -> None:
        """`started` is a reading of time.monotonic() from which the total counts."""
        self.started = monotonic() if started is None else started
        self._stages = {phase: PETSc.Log.Stage(phase) for phase in _PHASES}
        self._spent = {"total": 0.0, "startup": monotonic() - self.started} | dict.fromkeys(_PHASES, 0.0)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        began = monotonic()
        self._stages[name].push()
        try:
            yield
        finally:
            self._stages[name].pop()
            self._spent[name] += monotonic() - began

    def add(self, earlier: dict[str, float]) -> None:
        """Count the seconds that a run spent before its restart."""
        self._spent = {name: spent + earlier.get(name, 0.0) for name, spent in self._spent.items()}

    def seconds(self) -> dict[str, float]:
        return self._spent | {"total": self._spent["total"] + monotonic() - self.started}


def peak_memory_mb(comm: MPI.Comm) -> dict[str, float]:
    own = _peak_bytes() / 2**20
    return {"max": comm.allreduce(own, op=MPI.MAX), "sum": comm.allreduce(own)}


def load_of(comm: MPI.Comm, **own: int) -> dict[str, dict[str, int]]:
    """The least and the most that a rank has of each count."""
    return {
        name: {"min": comm.allreduce(count, op=MPI.MIN), "max": comm.allreduce(count, op=MPI.MAX)}
        for name, count in own.items()
    }


def versions() -> dict[str, str]:
    return {
        "parladdr": __version__,
        "python": platform.python_version(),
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0],
        **{name: sys.modules[name].__version__ for name in ("numpy", "mpi4py", "petsc4py")},
    }


def _peak_bytes() -> int:
    # On Linux, getrusage also counts the memory of whichever process launched this one.
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
