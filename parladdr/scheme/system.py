"""A step's equations over all ranks: the formulas of `step.py`, their sources, and the exchanges round them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from parladdr.arrays import Floats
from parladdr.kernels.kernel import Kernel
from parladdr.scheme.constant_modes import ConstantModes
from parladdr.scheme.gauge import GaugeComplex
from parladdr.scheme.packing import Fields, Packing
from parladdr.scheme.step import Scheme, StepFormulas


class System:
    """What all steps of one scheme have in common. Unknowns and residuals are flat arrays of the `packing`."""

    def __init__(self, gauge: GaugeComplex, scheme: Scheme) -> None:
        self.gauge, self.scheme = gauge, scheme
        self.layouts = {"E": gauge.curl} | ({"mu": gauge.grad} if scheme.constrained else {})
        self.packing, self.local_packing = (Packing(self.layouts, gauge.d, ghosts) for ghosts in (False, True))
        # The constraint has one more derivative than the evolution. These make the residual's norm free of units.
        self.weights = {"E": 1.0, "mu": gauge.discretisation.length}
        self.shares = self.local_packing.parts(np.empty(self.local_packing.size))
        self._residuals: dict[bool, Kernel] = {}

    def formulas(self, is_amplified: bool) -> StepFormulas:
        return StepFormulas(self.gauge.forms, self.scheme, is_amplified)

    def residual_kernel(self, is_amplified: bool) -> Kernel:
        if is_amplified not in self._residuals:
            self._residuals[is_amplified] = self.gauge.kernel(self.formulas(is_amplified).residual())
        return self._residuals[is_amplified]

    def spread(self, flat: Floats) -> Fields:
        return {name: self.layouts[name].spread(part) for name, part in self.packing.parts(flat).items()}

    def collect(self, shares: Fields, out: Floats) -> Floats:
        """The sum of the ranks' shares of the equations, times the weights."""
        for name, part in self.packing.parts(out).items():
            np.multiply(self.layouts[name].collect(shares[name]), self.weights[name], out=part)
        return out


class Step:
    """From the owned rows of the state's fields over dt. `sources` has this rank's shares of dt f and of g."""

    def __init__(self, system: System, state: Mapping[str, Floats], dt: float, sources: Mapping[str, Floats]) -> None:
        self.system, self.state, self.dt, gauge = system, state, dt, system.gauge
        self.old = {f"old {name}": gauge.curl.spread(field) for name, field in state.items()}
        self.potential = None  # about what the multiplier sees, if it sees any
        if system.scheme.constrained and not gauge.is_abelian:
            self.potential = self.old["old A"] - system.scheme.lead * dt * self.old["old E"]
        self.constant_modes = ConstantModes(gauge, self.potential)
        self._sources = dict(sources)
        if "mu" in sources:
            self._sources["mu"] = self.constant_modes.tested(sources["mu"].copy(), sources["mu"])

    def at(self, unknown: Floats) -> "Iterate":
        return Iterate(self, self.old | self.constant_modes.named("at ", self.system.spread(unknown)))

    def residual(self, at: "Iterate", out: Floats) -> Floats:
        shares = self.shares(self.system.residual_kernel(self.constant_modes.is_amplified), at.fields)
        for name, source in self._sources.items():
            shares[name] -= source
        return self.system.collect(shares, out)

    def shares(self, kernel: Kernel, fields: Mapping[str, Floats], out: Fields | None = None) -> Fields:
        """Run the kernel of the residual, or of a derivative of it, by default into the system's own arrays."""
        out = out or self.system.shares
        if self.constant_modes.is_amplified:
            charge = np.empty_like(out["mu"])
            kernel(fields, out | {"charge": charge}, dt=self.dt)
            self.constant_modes.tested(out["mu"], charge)
        else:
            kernel(fields, out, dt=self.dt)
        return out

    def new_state(self, unknown: Floats) -> Fields:
        A, E, dE = self.state["A"], self.state["E"], self.system.packing.parts(unknown)["E"]
        return {"A": A - self.dt * (E + self.system.scheme.theta * dE), "E": E + dE}


@dataclass(frozen=True)
class Iterate:
    """A step at one value of its unknowns. `fields` has the local rows of all that `StepFormulas.FROZEN` names."""

    step: Step
    fields: Fields
