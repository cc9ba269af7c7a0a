"""The equations of one time step, and their exact Jacobian. The unknowns are ΔE = Eⁿ⁺¹ - Eⁿ and μ = dt λ."""

from dataclasses import dataclass
from functools import cached_property

from parladdr.arrays import Floats
from parladdr.scheme.constant_modes import ConstantModes
from parladdr.scheme.gauge import GaugeComplex

# The E part and the μ part of an unknown or a residual. The unconstrained form has no μ part.
Pair = tuple[Floats, Floats | None]


@dataclass(frozen=True)
class Scheme:
    theta: float = 0.5
    constrained: bool = True
    multiplier: str = "conservative"


@dataclass(frozen=True)
class Sources:
    """This rank's shares of the functionals f on X_curl and g on X_grad. None stands for zero."""

    f: Floats | None = None
    g: Floats | None = None


class Step:
    """From (Aⁿ, Eⁿ) over dt. Methods take and give owned rows."""

    def __init__(self, gauge: GaugeComplex, scheme: Scheme, A: Floats, E: Floats, dt: float, sources: Sources) -> None:
        self.gauge, self.scheme, self.dt, self.sources = gauge, scheme, dt, sources
        self.A, self.E = gauge.vector(gauge.curl.spread(A)), gauge.curl.spread(E)
        # The multiplier sees Ã = Aⁿ + lead ΔA + tilt ΔE.
        theta = scheme.theta
        self.lead = 1 - theta if scheme.multiplier == "lagged" else theta
        self.tilt = theta * (1 - theta) * dt if scheme.multiplier == "conservative" else 0.0
        if scheme.constrained:
            self.constant_modes = ConstantModes(gauge, self.A.values - self.lead * dt * self.E)
            self.gauge = self.constant_modes.gauge

    @cached_property
    def B(self) -> Floats:
        return self.gauge.magnetic(self.A)

    def at(self, unknown: Pair) -> "Iterate":
        return Iterate(self, unknown)

    def spread(self, pair: Pair) -> Pair:
        return self.gauge.curl.spread(pair[0]), None if pair[1] is None else self.gauge.grad.spread(pair[1])

    def collect(self, pair: Pair) -> Pair:
        return self.gauge.curl.collect(pair[0]), None if pair[1] is None else self.gauge.grad.collect(pair[1])

    def new_state(self, dE: Floats) -> tuple[Floats, Floats]:
        A, E = self.A.values[: len(dE)], self.E[: len(dE)]
        return A - self.dt * (E + self.scheme.theta * dE), E + dE


class Iterate:
    """A step's equations at one value of the unknowns."""

    def __init__(self, step: Step, unknown: Pair) -> None:
        self.step, gauge, theta = step, step.gauge, step.scheme.theta
        dE, mu = step.spread(unknown)
        self.dE, self.mu = gauge.vector(dE.copy()), None if mu is None else gauge.scalar(mu.copy())
        self.dA = -step.dt * (step.E + theta * dE)
        self.A_half = gauge.vector(step.A.values + 0.5 * self.dA)
        self.A_tilde = gauge.vector(step.A.values + step.lead * self.dA + step.tilt * dE)
        # B is quadratic, so B(Aⁿ⁺¹) - B(Aⁿ) = C ΔA + b(A^½, ΔA) exactly, with no cancellation.
        dB = gauge.add_b(gauge.C @ self.dA, self.A_half, gauge.vector(self.dA))
        self.WB = gauge.flux(gauge.W @ (step.B + theta * dB))

    def residual(self) -> Pair:
        """(ΔE + Gμ, v)_M + t(v, Ã, μ) - dt (B^θ, Cv + b(A^½, v))_W - dt f(v),  and  𝔠(A^(1-θ), ΔE)(q) - g(q)"""
        step, gauge, dt, sources = self.step, self.step.gauge, self.step.dt, self.step.sources
        evolution = gauge.functional(self.dE.weighted.copy())
        evolution.add_curl(self.WB, -dt)
        evolution.add_b(self.WB, self.A_half, -dt)
        if sources.f is not None:
            evolution.values -= dt * sources.f
        if self.mu is None:
            return step.collect((evolution.total(), None))
        gauge.M.add(evolution.values, gauge.G @ self.mu.values)
        evolution.add_t(self.A_tilde, self.mu)
        constraint = gauge.gauss(gauge.vector(step.A.values + (1 - step.scheme.theta) * self.dA), self.dE)
        if sources.g is not None:
            constraint -= step.constant_modes.tested(sources.g)
        return step.collect((evolution.total(), constraint))


class Jacobian:
    """The derivative of the residual at an iterate. A change e of ΔE changes Aⁿ⁺¹ by -θ dt e."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate, self.step = iterate, iterate.step
        step, theta = self.step, self.step.scheme.theta
        self.A_next = step.gauge.vector(step.A.values + iterate.dA)
        # The constraint is quadratic in ΔE. As t is antisymmetric, its derivative is 𝔠 with this potential.
        self.A_gauss = step.gauge.vector(
            step.A.values + (1 - theta) * (iterate.dA + theta * step.dt * iterate.dE.values)
        )

    def __call__(self, change: Pair) -> Pair:
        return self.step.collect(self.local_product(self.step.gauge, self.step.spread(change)))

    def local_product(self, gauge: GaugeComplex, change: Pair) -> Pair:
        """This rank's share of the product with local rows. It is linear in them, so `gauge` may be an expanded one."""
        at, step, theta, dt = self.iterate, self.step, self.step.scheme.theta, self.step.dt
        e = gauge.vector(change[0])
        constraint = None if change[1] is None else gauge.gauss(self.A_gauss, e)
        evolution = gauge.functional(e.weighted)
        flux = gauge.flux(gauge.W @ gauge.add_b(gauge.C @ e.values, self.A_next, e))
        evolution.add_curl(flux, (theta * dt) ** 2)
        evolution.add_b(flux, at.A_half, (theta * dt) ** 2)
        evolution.add_b(at.WB, e, theta * dt**2 / 2)
        if change[1] is not None and at.mu is not None:
            m = gauge.scalar(change[1])
            evolution.values = gauge.M.add(evolution.values, gauge.G @ m.values)
            evolution.add_t(at.A_tilde, m)
            evolution.add_t(e, at.mu, step.tilt - step.lead * theta * dt)
        return evolution.total(), constraint
