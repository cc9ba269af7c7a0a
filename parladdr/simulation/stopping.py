"""When to stop early, or to write a checkpoint: signals, the time limit and the checkpoint interval."""

import math
import os
import re
import signal
import threading
import time
from types import FrameType
from typing import Any, NamedTuple, Self

import numpy as np
from mpi4py import MPI

from parladdr.log import Log
from parladdr.parallel.together import on_root

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
# Seconds left unused, for the summary and for shutting down. mpirun alone takes one or two after a status other than 0.
_LEAST_RESERVE, _MOST_RESERVE = 3.0, 30.0


class Decision(NamedTuple):
    stop: str | None  # the cause, in words
    checkpoint: bool


class Signals:
    """While entered, a signal only leaves its number in `caught`. A second Ctrl-C interrupts as usual."""

    def __init__(self) -> None:
        self.caught = 0
        self._first_interrupt = math.inf
        self._before: dict[int, Any] = {}

    def __enter__(self) -> Self:
        # PETSc has started by now, so this also displaces its handlers, which abort.
        if threading.current_thread() is threading.main_thread():
            self._before = {number: signal.signal(number, self._catch) for number in _SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _catch(self, number: int, _frame: FrameType | None) -> None:
        self.caught = number
        if number == signal.SIGINT:
            self._first_interrupt = min(self._first_interrupt, time.monotonic())
            if time.monotonic() - self._first_interrupt > 1:  # launchers pass on one Ctrl-C more than once
                raise KeyboardInterrupt


class Watch:
    """Decides after each step, in one reduction, what all ranks do next. Times are readings of time.monotonic()."""

    def __init__(self, comm: MPI.Comm, signals: Signals, deadline: float, seconds_between_checkpoints: float) -> None:
        self._comm, self._signals, self._interval = comm, signals, seconds_between_checkpoints
        self._last_decision = self._last_checkpoint = time.monotonic()
        self._deadline = deadline - min(max(0.05 * (deadline - self._last_decision), _LEAST_RESERVE), _MOST_RESERVE)
        self._longest_step = self._longest_checkpoint = 0.0

    def decide(self) -> Decision:
        now = time.monotonic()
        self._longest_step, self._last_decision = max(self._longest_step, now - self._last_decision), now
        # Leave room for a step that is retried and for a slow disk. Until one is timed, a checkpoint counts as a step.
        margin = 2 * (self._longest_step + (self._longest_checkpoint or self._longest_step))
        votes = np.array(
            [self._signals.caught, now + margin > self._deadline, now - self._last_checkpoint >= self._interval]
        )
        self._comm.Allreduce(MPI.IN_PLACE, votes, op=MPI.MAX)
        caught, late, due = votes.tolist()
        return Decision(signal.Signals(caught).name if caught else "the time limit" if late else None, bool(due))

    def note_checkpoint(self) -> None:
        """Call this after a checkpoint that follows a decision."""
        now = time.monotonic()
        self._longest_checkpoint = max(self._longest_checkpoint, now - self._last_decision)
        self._last_decision = self._last_checkpoint = now


def deadline_of(time_limit: float | None, started: float, comm: MPI.Comm, log: Log) -> float:
    """The limit counts from `started`. Without one, the deadline is the end of the SLURM job."""
    if time_limit is not None:
        return started + time_limit
    left = on_root(comm, slurm_seconds_left)
    if math.isnan(left):
        log.warning("SLURM did not say how long this job has left. Set output.time_limit.")
        return math.inf
    return time.monotonic() + left


def slurm_seconds_left() -> float:
    """What this process's SLURM job has left: infinite outside a job or without a limit, NaN if SLURM does not say."""
    end, job = os.environ.get("SLURM_JOB_END_TIME", ""), os.environ.get("SLURM_JOB_ID", "")
    if end.isdecimal() and int(end):
        return int(end) - time.time()
    if not job.isdecimal():
        return math.inf
    import subprocess

    try:
        command = ["squeue", "--noheader", f"--jobs={job}", "--format=%A %L"]
        answer = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=20).stdout
    except (OSError, subprocess.TimeoutExpired):
        return math.nan
    # The id of an array's last task also lists the others.
    found = re.search(rf"^{job} (?:(UNLIMITED)|(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+))$", answer, re.MULTILINE)
    if found is None:
        return math.nan
    days, hours, minutes, seconds = (int(number or 0) for number in found.groups()[1:])
    return math.inf if found[1] else ((24 * days + hours) * 60 + minutes) * 60 + seconds
