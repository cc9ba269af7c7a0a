"""Telling the user how far a run has come: a bar on a terminal, and plain lines anywhere else."""

import os
import sys
from contextlib import suppress
from datetime import timedelta
from logging import INFO, WARNING
from pathlib import Path
from time import monotonic
from typing import Any

_SECONDS_BETWEEN_LINES = 10.0
_SECONDS_BETWEEN_DRAWINGS = 0.1


class Progress:
    """The `Log` of a command. Only the rank that `speaks` prints anything, and only warnings if it is `quiet`."""

    def __init__(self, speaks: bool, quiet: bool) -> None:
        self._speaks, self._shown = speaks, speaks and not quiet
        self._bar: Any = None

    def info(self, message: str) -> None:
        self.write(INFO, message)

    def warning(self, message: str) -> None:
        self.write(WARNING, f"warning: {message}")

    def write(self, level: int, line: str) -> None:
        if self._bar is not None:
            self._bar.console.print(line, markup=False, highlight=False, emoji=False, soft_wrap=True)
        elif self._shown or (self._speaks and level >= WARNING):
            with suppress(OSError):  # a log that cannot be written is no reason to lose the run
                print(line, file=sys.stderr if level >= WARNING else sys.stdout, flush=True)

    def begin(self, step: int, last_step: int, is_estimate: bool) -> None:
        self._first_step, self._is_estimate = step, is_estimate
        self._began, self._next_report = monotonic(), 0.0
        if self._shown and step < last_step and _reaches_terminal():
            self._bar = _open_bar(step, last_step)

    def update(self, step: int, last_step: int, time: float, energy: float, gauss: float) -> None:
        now = monotonic()
        if not self._shown or (now < self._next_report and step < last_step):
            return
        pace = (now - self._began) / (step - self._first_step)
        left = f"{timedelta(seconds=round(pace * (last_step - step)))} left"
        if self._bar is None:
            self._next_report = now + _SECONDS_BETWEEN_LINES
            about = "~" if self._is_estimate and step < last_step else ""
            self.info(
                f"step {step}/{about}{last_step}  t = {time:.6g}  energy {energy:.10g}  "
                f"Gauss {gauss:.1e}  {pace:.3g} s/step  {left}"
            )
        else:
            self._next_report = now + _SECONDS_BETWEEN_DRAWINGS
            text = f"t = {time:.4g}  energy {energy:.6g}  {left}"
            self._bar.update(self._bar.task_ids[0], completed=step, total=last_step, description=text, refresh=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


def _open_bar(step: int, last_step: int) -> Any:
    from rich import progress

    columns = "step", progress.MofNCompleteColumn(), progress.BarColumn(20), "{task.description}"
    bar = progress.Progress(*columns, auto_refresh=False)
    bar.add_task("", completed=step, total=last_step)
    bar.start()
    bar.console.show_cursor()  # a job that is killed could not give it back
    return bar


def _reaches_terminal() -> bool:
    if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
        return False
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return True
    # Open MPI gives every rank a pseudo-terminal, even when its own output goes to a file. So look at the launcher's:
    # it is the nearest ancestor that writes elsewhere.
    try:
        ours, process = os.readlink("/proc/self/fd/1"), os.getppid()
        while (theirs := os.readlink(f"/proc/{process}/fd/1")) == ours:
            process = int(Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1])
    except OSError:
        return False
    return theirs.startswith(("/dev/pts/", "/dev/tty"))
