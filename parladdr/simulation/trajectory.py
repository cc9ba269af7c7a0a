"""An evolution taken through its planned times, with the totals and extremes that the summary reports."""

import json
import math
import platform
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parladdr import __version__
from parladdr.arrays import Floats
from parladdr.case import Case
from parladdr.errors import InputError, ParladdrError, SolverError
from parladdr.mesh.mesh import Mesh
from parladdr.output.checkpoint import Checkpoint
from parladdr.output.summary import Summary, summary_of
from parladdr.simulation.evolution import Evolution
from parladdr.simulation.usage import Clock, peak_memory_mb

_MOST_NOTES = 100
_SLIVER = 1e-6  # of a step: less time than this is round-off


@dataclass(frozen=True)
class State:
    """What is measured after a step, as in a row of history.csv. `newton` and `linear` are that step's iterations."""

    step: int
    time: float
    energy: float
    electric: float
    magnetic: float
    gauss: float
    gauss_drift: float
    newton: int
    linear: int


def times_after(times: Floats, time: float) -> Floats:
    """The planned times that are still to come."""
    return times[1:][times[1:] - time > _SLIVER * np.diff(times)]


class Trajectory:
    """Call `start` or `resume`, and then `advance` until finished. Every method is collective."""

    state: State

    def __init__(self, case: Case, mesh: Mesh, say: Callable[[str], None], clock: Clock) -> None:
        self.case, self.mesh, self.clock, self.comm = case, mesh, clock, mesh.comm
        self._say, self._notes = say, list[str]()
        self.failure: str | None = None
        self.evolution = Evolution(case, mesh, self._note)

    def _note(self, text: str) -> None:
        self._say(text)
        if len(self._notes) < _MOST_NOTES:
            self._notes.append(text)

    def start(self) -> None:
        self.evolution.start()
        self._begin()
        self._tally: dict[str, dict[str, float]] = {
            "energy": dict.fromkeys(("initial", "final", "min", "max"), self.state.energy),
            "gauss": {"initial": self.state.gauss, "drift": 0.0},
            "iterations": {"newton": 0, "linear": 0},
        }

    def resume(self, checkpoint: Checkpoint) -> None:
        arrays = checkpoint.take_arrays(self.comm, self.evolution.keys)
        self.evolution.restore(checkpoint.header.step, checkpoint.header.time, arrays)
        self._begin()
        self._tally = checkpoint.tally
        self.clock.add(self._tally.pop("seconds"))

    def _begin(self) -> None:
        self.state = self._measure(0, 0)
        self._times = times_after(self.evolution.times, self.state.time)
        self.last_step = self.state.step + len(self._times)

    @property
    def is_finished(self) -> bool:
        return self.state.step == self.last_step

    def advance(self) -> State:
        try:
            with self.clock.phase("stepping"):
                effort = self.evolution.advance(float(self._times[0]))
                self.state = self._measure(effort.newton, effort.linear)
        except ParladdrError as error:
            self.failure = str(error)
            raise
        self._times, self.failure = self._times[1:], None
        state, energy, gauss, iterations = (
            self.state,
            *(self._tally[name] for name in ("energy", "gauss", "iterations")),
        )
        energy.update(final=state.energy, min=min(energy["min"], state.energy), max=max(energy["max"], state.energy))
        gauss["drift"] = max(gauss["drift"], state.gauss_drift)
        iterations["newton"] += state.newton
        iterations["linear"] += state.linear
        return state

    def _measure(self, newton: int, linear: int) -> State:
        found, step = self.evolution.measure(), self.evolution.step
        values = self.evolution.time, found.energy, found.electric, found.magnetic, found.gauss, found.gauss_drift
        if not all(map(math.isfinite, values)):
            raise SolverError(f"the fields are not finite at step {step}. Try weaker fields or a shorter time step.")
        time, energy, electric, magnetic, gauss, drift = map(float, values)
        return State(step, time, energy, electric, magnetic, gauss, drift, int(newton), int(linear))

    def is_sound(self) -> bool:
        """Whether the fields in memory are those of `state`, and fit to be kept."""
        finite = all(np.isfinite(values).all() for _, values in self.evolution.arrays().values())
        return bool(self.comm.allreduce(finite and self.evolution.step == self.state.step, op=MPI.LAND))

    def tally(self) -> str:
        return json.dumps(self._tally | {"seconds": self.clock.seconds()})

    def summary(self) -> Summary:
        failure = self.failure
        entries: dict[str, Any] = {
            "status": "failed" if failure else "finished" if self.is_finished else "stopped",
            **({"message": failure} if failure else {}),
            "ranks": self.comm.size,
            "steps": self.state.step,
            "time": self.state.time,
            "mesh": {**self.mesh.summary(), "fingerprint": self.mesh.fingerprint},
            "unknowns": self.evolution.unknowns,
            **self._errors(failed=bool(failure)),
            **self._tally,
            "load": self._load(),
            "memory_mb": peak_memory_mb(self.comm),
            "seconds": self.comm.bcast(self.clock.seconds()),
            "notes": self.comm.bcast(self._notes),
            "versions": self.comm.bcast(_versions()),
        }
        return summary_of(entries)

    def _errors(self, failed: bool) -> dict[str, Any]:
        if not self.case.fields.exact or (failed and not self.is_sound()):
            return {}
        with self.clock.phase("output"), suppress(*([InputError] if failed else [])):
            return self.evolution.errors()
        return {}  # the run failed because the exact fields are not finite

    def _load(self) -> dict[str, dict[str, int]]:
        rows = {space: values.size for space, values in self.evolution.arrays().values()}
        own = {"cells": self.mesh.part.cell_count, "unknowns": sum(rows.values())}
        reduce = self.comm.allreduce
        return {
            name: {"min": reduce(count, op=MPI.MIN), "max": reduce(count, op=MPI.MAX)} for name, count in own.items()
        }


def _versions() -> dict[str, str]:
    return {
        "parladdr": __version__,
        "python": platform.python_version(),
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0],
        **{name: sys.modules[name].__version__ for name in ("numpy", "mpi4py", "petsc4py")},
    }
