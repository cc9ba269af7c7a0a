"""Newton's method on one step, by PETSc SNES, with the exact matrix-free Jacobian inside flexible GMRES."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from parladdr.arrays import Floats
from parladdr.parallel.layout import total
from parladdr.scheme.system import Iterate, Step, System
from parladdr.solvers.runtime import default_options

_Reason = PETSc.SNES.ConvergedReason
_STALLED = _Reason.CONVERGED_SNORM_RELATIVE
_ROUNDING = float(np.finfo(float).eps)
_MOST_KRYLOV_ITERATIONS = 400
# After a step that began with this relative residual, a prediction may be worse than none, and is checked.
_FAR = 0.3
# A null vector that is off by ε leaves a residual of ε, which costs round-off of 1e-16/ε to remove. The worst ε
# gives this floor. It is met only by modes that `ConstantModes` does not cover, as on one piece of a split mesh.
_NEARLY_SINGULAR_FLOOR = 1e-8


class LinearSolver(Protocol):
    """An approximate inverse of the Jacobian."""

    inner_iterations: int  # so far, if it counts its own

    def prepare(self, jacobian: Iterate) -> None: ...
    def destroy(self) -> None: ...


@dataclass(frozen=True)
class Stopping:
    tolerance: float = 1e-10
    max_newton: int = 25
    inexact: bool = True


@dataclass(frozen=True)
class Outcome:
    unknown: Floats  # packed
    newton: int
    linear: int
    failure: str | None
    stalled_at: float | None  # the relative residual, if it was accepted above both the tolerance and round-off


class Newton:
    """Stops when ‖F(z) - b‖ ≤ tolerance ‖b‖ for z = (Eⁿ⁺¹, μ), or at the floor that round-off sets."""

    def __init__(self, system: System, linear: LinearSolver) -> None:
        self._packing, self._linear, comm = packing, _, _ = system.packing, linear, system.gauge.comm
        self._is_linear = system.gauge.is_abelian
        self._began_far = False
        self._x = PETSc.Vec().createMPI((packing.size, None), comm=comm)
        self._f, self._evaluated_at = self._x.duplicate(), self._x.duplicate()
        self._operator = PETSc.Mat().createPython((self._x.getSizes(),) * 2, _Product(self), comm=comm)
        self._operator.setUp()

        self._snes = snes = PETSc.SNES().create(comm)
        snes.setFunction(self._residual, self._f)
        snes.setJacobian(self._linearise, self._operator)
        snes.setConvergenceTest(self._judge)
        snes.setTolerances(max_it=10**6)
        snes.setMaxFunctionEvaluations(10**9)
        snes.setMaxKSPFailures(10**6)  # an unfinished linear solve is still progress
        self._ksp = ksp = snes.getKSP()
        ksp.setType("python")
        ksp.setPythonContext(_Krylov(self))
        ksp.setTolerances(atol=0.0, max_it=_MOST_KRYLOV_ITERATIONS)
        ksp.pc.setType("none")
        with default_options("", {"snes_linesearch_type": "basic"}):  # a shorter time step is the better remedy
            snes.setFromOptions()

    def solve(self, step: Step, guess: Floats, stopping: Stopping) -> Outcome:
        self._step, self._stopping = step, stopping
        self._norms: list[float] = []
        self._failure = "met values that are not finite"
        without_unknown = np.zeros_like(guess)
        self._packing.parts(without_unknown)["E"][:] = -step.state["E"]
        self._scale = self._norm(self._residual_at(without_unknown))
        self._x.array[:] = self._better_of(guess, np.zeros_like(guess)) if self._began_far else guess
        self._snes.solve(None, self._x)
        self._began_far = not self._norms or self._norms[0] > _FAR * self._scale
        linear = self._snes.getLinearSolveIterations()
        reason = self._snes.getConvergedReason()
        failure = None if reason > 0 else self._failure
        stalled_at = self._norms[-1] / self._scale if reason == _STALLED else None
        return Outcome(self._x.array_r.copy(), self._snes.getIterationNumber(), linear, failure, stalled_at)

    def _better_of(self, *guesses: Floats) -> Floats:
        return min(guesses, key=lambda guess: self._norm(self._residual_at(guess)))

    def _residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self._step.residual(self._iterate_at(x), f.array)

    def _iterate_at(self, x: PETSc.Vec) -> Iterate:
        x.copy(self._evaluated_at)
        self._iterate = self._step.at(self._evaluated_at.array_r)
        return self._iterate

    def _linearise(self, snes: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        self._ksp.setTolerances(rtol=self._linear_tolerance())
        self._linear.prepare(self._iterate if x.equal(self._evaluated_at) else self._iterate_at(x))

    def _linear_tolerance(self) -> float:
        norm = self._norms[-1]
        to_finish = 0.3 * self._target / norm
        if not self._stopping.inexact:
            return max(1e-2 * to_finish, 0.3 * self._floor / norm, 1e-13)
        # Going below the quadratic term that Newton neglects is wasted.
        neglected = 0.0 if self._is_linear else min(1e-3 * norm / max(self._scale, norm), 1e-3)
        return to_finish if to_finish > 0.03 * neglected else neglected

    def _judge(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        norm, tolerance = norms[2], self._stopping.tolerance
        self._norms.append(norm)
        self._floor, self._target = 0.0, tolerance * self._scale
        if norm > self._target and (tolerance < 1e-11 or iteration >= 2):
            self._floor = self._noise(snes.getSolution().array_r)
            self._target = max(self._target, self._floor)
        if not np.isfinite(self._target):
            return int(_Reason.DIVERGED_DTOL)
        if norm <= self._target:
            return int(_Reason.CONVERGED_FNORM_RELATIVE)
        if iteration >= 2 and self._norms[-2] / 2 < norm <= _NEARLY_SINGULAR_FLOOR * self._scale:
            return int(_STALLED)
        relative = f"a relative residual of {norm / self._scale if self._scale else norm:.1e}"
        if iteration >= self._stopping.max_newton:
            self._failure = f"still had {relative} after {iteration} iteration{'s' * (iteration != 1)}"
            return int(_Reason.DIVERGED_MAX_IT)
        if self._is_hopeless():
            self._failure = f"stopped converging at {relative}"
            return int(_Reason.DIVERGED_DTOL)
        return int(_Reason.CONVERGED_ITERATING)

    def _is_hopeless(self) -> bool:
        norms = self._norms
        krylov_stalled = len(norms) > 1 and self._ksp.getConvergedReason() < 0 and norms[-1] > norms[-2] / 10
        newton_stalled = len(norms) > 5 and min(norms[-5:]) > 0.9 * min(norms[:-5])
        return krylov_stalled or newton_stalled or norms[-1] > 1e8 * norms[0]

    def _noise(self, unknown: Floats) -> float:
        """How far the residual moves when the fields change in their last bit."""
        sizes = np.abs(unknown)
        self._packing.parts(sizes)["E"][:] += np.abs(self._step.state["E"])
        nudged = unknown + _ROUNDING * sizes * np.random.default_rng(0).choice([-1.0, 1.0], len(unknown))
        return 2 * self._norm(self._residual_at(nudged) - self._f.array_r)

    def _residual_at(self, unknown: Floats) -> Floats:
        return self._step.residual(self._step.at(unknown), np.empty_like(unknown))

    def _norm(self, flat: Floats) -> float:
        return float(np.sqrt(total(self._packing.comm, flat @ flat)[0]))

    def destroy(self) -> None:
        for thing in (self._ksp, self._snes, self._operator, self._x, self._f, self._evaluated_at):
            thing.destroy()
        self._linear.close()


class _Product:
    def __init__(self, newton: Newton) -> None:
        self._newton = newton

import os
class _Krylov:
    def __init__(self, newton: Newton) -> None:
        self._newton = newton

    def solve(self, ksp, b, x):
        rtol, _, _, limit = ksp.getTolerances()
        linear = self._newton._linear
        if linear.precision is np.float32: rtol = max(rtol, float(os.environ.get("FL", 1e-5)))
        found = linear.solve(b.array_r, b.norm(), rtol, limit, lambda r: None)
        if os.environ.get("V") == "2" and ksp.comm.rank == 0: print(f"   {b.norm() / self._newton._scale:.1e} goal {rtol:.1e} got {found.reduction:.1e} in {found.iterations}")
        x.array[:] = found.values
        ksp.setIterationNumber(found.iterations)
        ksp.setConvergedReason(2 if found.reduction <= rtol else -3)
