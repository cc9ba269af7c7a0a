"""The `block` solver: GMRES, preconditioned by H = M + (θ dt)² CᵀWC and L = GᵀMG + s M_grad.

Since CG = 0, the Jacobian at A = 0 takes (w - Gμ, μ) to (Hw, GᵀHw - Lμ). With Γ ≈ G + [A, ·], a residual (r₁, r₂) gives

    μ = L⁻¹ (Γᵀ r₁ - r₂)          w = H⁻¹ (r₁ - t(·, A, μ))          δE = w - Gμ

GMRES works on (w, μ), so an error in either inverse does not reach the other.
"""

import os
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parladdr.arrays import Floats
from parladdr.kernels.formulas import Given
from parladdr.kernels.lanes import Precision
from parladdr.scheme.forms import CURL, G, vertex_means
from parladdr.scheme.step import StepFormulas, Unknowns
from parladdr.scheme.system import Iterate, Step, System
from parladdr.solvers.linear.gmres import Gmres, Monitor, Solution
from parladdr.solvers.preconditioners.cellwise import shares_of
from parladdr.solvers.preconditioners.conjugate_gradients import Map
from parladdr.solvers.preconditioners.inverses import Inverses
from parladdr.solvers.preconditioners.scalar import least_shift

SEQ = int(os.environ.get("SEQ", 1))


class _Passes:
    """The kernels of an iteration, each with what it holds of the iterate."""

    def __init__(self, system: System, precision: Precision, is_amplified: bool) -> None:
        gauge, formulas = system.gauge, system.formulas(is_amplified)
        forms, given, r = gauge.forms, Unknowns.given("", system.scheme, is_amplified), Given(CURL, "shared")
        change = replace(given, E=given.E - G @ given.mu)
        if not SEQ:
            change = replace(change, E=change.E - forms.turn(formulas.A_tilde, vertex_means @ given.turning))
        _, shares = shares_of(gauge.curl, [(batch.restrictions[CURL], np.ones(1)) for batch in gauge.discretisation.batches])
        batches = [batch.extended({}, {"shared": each}) for batch, each in zip(gauge.discretisation.batches, shares, strict=True)]

        def kernel(results: dict) -> object:
            return gauge.kernel(results, precision, StepFormulas.FROZEN, batches)

        self.product = kernel(system.weighted(formulas.derivative(change)))
        self.change = kernel({"shared": change.E})
        self.divergence = kernel({"mu": G.T @ r + vertex_means.T @ forms.turn(r, formulas.A_gauss)})
        self.force = kernel({"E": forms.force(formulas.A_tilde, given.turning)})


class Block:
    """In one precision."""

    def __init__(self, system: System, inverses: Inverses) -> None:
        self._system, self._inverses, self.precision = system, inverses, inverses.precision
        self._packing, self._passes = system.local_packing, dict[bool, _Passes]()
        self._gmres = Gmres(self._packing, self.precision)
        self._work = self._packing.parts(np.empty(self._packing.size, self.precision))
        self._step: Step | None = None
        self._inverse: dict[str, Map] = {}

    def prepare(self, at: Iterate) -> None:
        step, system, is_amplified = at.step, self._system, at.step.constant_modes.is_amplified
        if is_amplified not in self._passes:
            self._passes = {is_amplified: _Passes(system, self.precision, is_amplified)}
        self._current = passes = self._passes[is_amplified]
        fields = {name: field.astype(self.precision, copy=False) for name, field in at.fields.items()}
        passes.product.prepare(fields, dt=step.dt)
        if step is not self._step or not SEQ:
            passes.change.prepare(fields, dt=step.dt)
        if step is not self._step:
            self._step = step
            self._inverse.clear()  # so that an outdated one is freed before the next is built
            if system.scheme.constrained:
                passes.divergence.prepare(fields, dt=step.dt)
                self._inverse["mu"] = self._inverses.of_L(step.constant_modes.mean_square + least_shift(system.gauge.discretisation))
                self._inverses.follow(at.fields["old A"])
            self._inverse["E"] = self._inverses.of_H(system.scheme.theta * abs(step.dt))
        if SEQ: passes.force.prepare(fields, dt=step.dt)

    def solve(self, residual: Floats, norm: float, goal: float, limit: int, monitor: Monitor) -> Solution:
        """From owned rows to owned rows."""
        rhs = self._spread(residual / norm)
        solution = self._gmres.solve(self._multiply, self._precondition, rhs, goal, limit, monitor)
        return solution._replace(values=norm * self._unknowns(solution.values))

    def _spread(self, owned: Floats) -> Floats:
        local = np.empty(self._packing.size, self.precision)
        for (name, part), rows in zip(self._packing.parts(local).items(), self._system.packing.parts(owned).values(), strict=True):
            self._system.layouts[name].spread(rows, part)
        return local

    def _unknowns(self, x: Floats) -> Floats:
        """From (w, μ) to the owned rows of (δE, μ)."""
        parts, layouts = self._packing.parts(x), self._system.layouts
        if "mu" in parts:
            self._current.change(self._step.constant_modes.named("", parts), {"shared": self._work["E"]}, dt=self._step.dt)
            parts["E"] = layouts["E"].add_up(self._work["E"])
        return self._system.packing.join({name: part[: layouts[name].owned] for name, part in parts.items()})

    def _multiply(self, x: Floats, out: Floats) -> None:
        step, parts = self._step, self._packing.parts
        for name, share in step.shares(self._current.product, step.constant_modes.named("", parts(x)), parts(out)).items():
            self._system.layouts[name].add_up(share)

    def _precondition(self, residual: Floats, out: Floats) -> None:
        r, z, work, gauge, step = self._packing.parts(residual), self._packing.parts(out), self._work, self._system.gauge, self._step
        if "mu" in r:
            self._current.divergence({"shared": r["E"]}, work, dt=step.dt)
            gauge.grad.add_up(work["mu"])
            work["mu"] -= r["mu"] / self._system.weights["mu"]
            z["mu"][:] = self._inverse["mu"](work["mu"])
            if SEQ and not gauge.is_abelian:
                self._current.force(step.constant_modes.named("", z), work, dt=step.dt)
                r["E"] = np.subtract(r["E"], gauge.curl.add_up(work["E"]), out=work["E"])
        z["E"][:] = self._inverse["E"](r["E"])

    def close(self) -> None:
        self._inverses.close()
