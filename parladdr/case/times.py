"""The times of a run's steps, and wall-clock limits."""

import math
import re

import numpy as np

from parladdr.arrays import Floats
from parladdr.case.accuracy import Accuracy, Frequencies
from parladdr.case.schema import MAX_STEPS, Tables
from parladdr.case.wording import shown
from parladdr.errors import InputError

# A count this little above a whole number is round-off, which differs with the partition.
_ROUND_OFF = 1e-6


def time_points(case: Tables, h: float, volume: float, frequencies: Frequencies | None = None) -> Floats:
    """The times that a run must reach, from 0, on a mesh with this largest cell diameter and this volume.

    Without time.tolerance they are those of all its steps.
    """
    time = case.time
    if time.points is not None:
        return np.array(time.points)
    if time.dt is not None:
        return np.append(time.dt * np.arange(steps_of_length(time.dt, time.end)), time.end)
    if isinstance(time.steps, int):
        return np.linspace(0, time.end, time.steps + 1)
    if time.tolerance:
        return np.array([0, time.end])
    steps, cause = automatic_steps(case, h, volume, frequencies or Frequencies())
    return np.linspace(0, time.end, _whole_steps(steps, f'time.steps = "auto" with {cause}') + 1)


def automatic_steps(case: Tables, h: float, volume: float, frequencies: Frequencies) -> tuple[float, str]:
    """Enough to follow the frequencies, and for the error in time to fall as fast as that in space; and what set it."""
    accuracy, length = Accuracy(case.time), volume ** (1 / 3)
    for_mesh = 5 * (case.time.end / length) * (length / h) ** max(1, (case.space.degree + 1) / accuracy.order)
    if (for_fields := accuracy.steps_for(frequencies.highest)) > max(10, for_mesh):
        return for_fields, f"fields of period {math.tau / frequencies.highest:.3g}"
    return max(10, for_mesh), f"h = {h:.3g}"


def steps_of_length(dt: float, end: float) -> int:
    return max(1, _whole_steps(end / dt, f"time.dt = {dt:g}"))


def seconds_of(text: str) -> float:
    """The seconds in M, M:S, H:M:S, D-H, D-H:M or D-H:M:S. As in SLURM, zero and "unlimited" mean no limit."""
    word = text.strip().lower()
    if word in ("unlimited", "infinite"):
        return math.inf
    match = re.fullmatch(r"(?:([0-9]+)-)?((?:[0-9]+:){0,2}[0-9]+(?:\.[0-9]+)?)", word)
    if not match:
        raise InputError(
            f"output.time_limit = {shown(text)} is not a time. Write minutes, minutes:seconds, "
            'hours:minutes:seconds or days-hours:minutes:seconds, as in "02:00:00".'
        )
    days, parts = match[1], match[2].split(":")
    units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
    return 86400 * float(days or 0) + sum(float(n) * unit for n, unit in zip(parts, units, strict=False)) or math.inf


def _whole_steps(steps: float, cause: str) -> int:
    if not steps - _ROUND_OFF <= MAX_STEPS:
        raise InputError(
            f"{cause} takes {steps:.3g} steps to reach time.end, and the limit is {MAX_STEPS:,}. "
            "Lower time.end (waves travel one unit of length in one unit of time), or set time.steps."
        )
    return math.ceil(steps - _ROUND_OFF)
