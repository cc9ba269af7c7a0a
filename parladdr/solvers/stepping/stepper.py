"""Advancing the fields: substeps, first guesses, and shorter steps when Newton fails."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from parladdr.compositions import Composition
from parladdr.errors import SolverError
from parladdr.log import Log
from parladdr.scheme.forcing import Forcing
from parladdr.scheme.gauge import GaugeComplex
from parladdr.scheme.packing import Fields
from parladdr.scheme.step import Scheme
from parladdr.scheme.system import Step, System
from parladdr.solvers.linear.choice import Method
from parladdr.solvers.newton import Newton, Stopping
from parladdr.solvers.stepping.guess import Predictor

_MOST_HALVINGS = 4


@dataclass
class Effort:
    newton: int = 0
    linear: int = 0


class Stepper:
    def __init__(
        self,
        gauge: GaugeComplex,
        scheme: Scheme,
        composition: Composition,
        forcing: Forcing | None,
        method: Method,
        stopping: Stopping,
        log: Log,
    ) -> None:
        self._gauge, self._scheme, self._forcing, self._method = gauge, scheme, forcing, method
        self._stopping, self._log, self._substeps = stopping, log, np.cumsum(composition.fractions).tolist()
        self._system = System(gauge, scheme)
        self._newton = Newton(method.solver(self._system, len(self._substeps)))
        self._worst_stall = 0.0
        self._forget()

    def project(self, fields: Fields) -> Fields:
        """With the nearest E for which 𝔠(A, E) = 0. It is a step of length zero whose constraint has a source."""
        gauge = self._gauge
        violation, _, _ = gauge.invariants({name: gauge.curl.spread(field) for name, field in fields.items()})
        system = self._system if self._scheme.constrained else System(gauge, Scheme())
        step = Step(system, fields, 0.0, {"mu": -violation})
        newton = self._newton if self._scheme.constrained else Newton(self._method.solver(system, 1))
        outcome = newton.solve(step, np.zeros(system.packing.size), Stopping(1e-2 * self._stopping.tolerance))
        if newton is not self._newton:
            newton.close()
        if outcome.failure:
            raise SolverError(
                f"the initial E could not be projected: Newton {outcome.failure}. "
                "Try another solver.linear, or fields.project = false."
            )
        return step.new_state(outcome.unknown)

    def advance(self, fields: Fields, start: float, end: float) -> tuple[Fields, Effort]:
        effort = Effort()
        return self._advance(fields, start, end, effort, 0), effort

    def _advance(self, fields: Fields, start: float, end: float, effort: Effort, halvings: int) -> Fields:
        result = self._attempt(fields, start, end, effort)
        if not isinstance(result, str):
            return result
        self._forget()
        if halvings == _MOST_HALVINGS:
            raise SolverError(
                f"the step from t = {start:g} failed, even at 1/{2**halvings} of its length: Newton {result}. "
                f"{self._advice()}"
            )
        self._log.warning(f"Newton {result} on the step from t = {start:g} to {end:g}. Retrying it in two halves.")
        middle = (start + end) / 2
        fields = self._advance(fields, start, middle, effort, halvings + 1)
        return self._advance(fields, middle, end, effort, halvings + 1)

    def _attempt(self, fields: Fields, start: float, end: float, effort: Effort) -> Fields | str:
        """The fields at the end, or what went wrong."""
        times = [start, *(start + fraction * (end - start) for fraction in self._substeps[:-1]), end]
        for substep, (before, after) in enumerate(pairwise(times)):
            sources = self._forcing.sources(before, after) if self._forcing else {}
            step = Step(self._system, fields, after - before, sources)
            outcome = self._newton.solve(step, self._predictor.guess(substep, step), self._stopping)
            effort.newton += outcome.newton
            effort.linear += outcome.linear
            if outcome.failure:
                return outcome.failure
            if outcome.stalled_at and outcome.stalled_at > 10 * self._worst_stall:
                self._worst_stall = outcome.stalled_at
                self._log.warning(
                    f"Newton stalled at a relative residual of {outcome.stalled_at:.1e} on the step from "
                    f"t = {before:g}, which is nearly singular. The invariants hold only to about that."
                )
            if self._stopping.inexact:
                self._predictor.record(substep, outcome.unknown, step.dt)
            fields = step.new_state(outcome.unknown)
        return fields

    def _forget(self) -> None:
        self._predictor = Predictor(self._system, len(self._substeps))

    def _advice(self) -> str:
        if self._scheme.constrained and self._scheme.multiplier != "lagged":
            return 'Try more time.steps, weaker fields, fields.project = true or scheme.multiplier = "lagged".'
        return "Try more time.steps, weaker fields or another solver.linear."

    def close(self) -> None:
        self._newton.close()
