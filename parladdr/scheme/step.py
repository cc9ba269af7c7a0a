"""The equations of one time step on a cell, and their exact Jacobian.

The unknowns are named "E", for ΔE = Eⁿ⁺¹ - Eⁿ, and "mu", for μ = dt λ. An equation has the name of the unknown whose
space tests it. The unconstrained form has no μ.
"""

from dataclasses import dataclass

from parladdr.kernels.formulas import Given, Local, parameter, zero
from parladdr.scheme.forms import CURL, GRAD, C, Forms, G, M, W

dt = parameter("dt")


@dataclass(frozen=True)
class Scheme:
    theta: float = 0.5
    constrained: bool = True
    multiplier: str = "conservative"

    @property
    def lead(self) -> float:
        """The multiplier sees Ã = Aⁿ + lead ΔA + tilt dt ΔE."""
        return 1 - self.theta if self.multiplier == "lagged" else self.theta

    @property
    def tilt(self) -> float:
        return self.theta * (1 - self.theta) if self.multiplier == "conservative" else 0.0


@dataclass(frozen=True)
class Unknowns:
    """`turning` is μ as brackets see it, which differs only where `constant_modes.py` amplifies its constant part."""

    E: Local
    mu: Local
    turning: Local

    @classmethod
    def given(cls, prefix: str, scheme: Scheme, is_amplified: bool) -> "Unknowns":
        mu = Given(GRAD, f"{prefix}mu") if scheme.constrained else zero(GRAD)
        return cls(Given(CURL, f"{prefix}E"), mu, Given(GRAD, f"{prefix}turning") if is_amplified else mu)


class StepFormulas:
    """From the fields "old A" and "old E" over dt, at the unknowns "at E" and "at mu"."""

    FROZEN = ("old A", "old E", "at E", "at mu", "at turning")

    def __init__(self, forms: Forms, scheme: Scheme, is_amplified: bool) -> None:
        self.forms, self.scheme, self._is_amplified, theta = forms, scheme, is_amplified, scheme.theta
        self.A, self.at = A, at = Given(CURL, "old A"), Unknowns.given("at ", scheme, is_amplified)
        self.dA = dA = -dt * (Given(CURL, "old E") + theta * at.E).whole()
        self.A_half, self.A_tilde = A + 0.5 * dA, A + scheme.lead * dA + scheme.tilt * dt * at.E
        # B^θ = θ B(Aⁿ⁺¹) + (1-θ) B(Aⁿ), with B quadratic. C Aⁿ stands apart, so that its round-off does not vary.
        brackets = forms.b(A + theta * dA, A + theta * dA) + theta * (1 - theta) * forms.b(dA, dA)
        self.WB = W @ (C @ A + theta * (C @ dA) + 0.5 * brackets)
        # The constraint is quadratic in ΔE. As t is antisymmetric, its derivative is 𝔠 with this potential.
        self.A_gauss = A + (1 - theta) * (dA + theta * dt * at.E)

    def residual(self) -> dict[str, Local]:
        """(ΔE + Gμ, v)_M + t(v, Ã, μ) - dt (B^θ, Cv + b(A^½, v))_W,  and  𝔠(A^(1-θ), ΔE)(q), without their sources."""
        forms, at = self.forms, self.at
        evolution = M @ (at.E + G @ at.mu) + forms.force(self.A_tilde, at.turning)
        evolution -= dt * (C.T @ self.WB + forms.b_tested(self.WB, self.A_half))
        return {"E": evolution, **self._constraint(self.A + (1 - self.scheme.theta) * self.dA, at.E)}

    def derivative(self, change: Unknowns) -> dict[str, Local]:
        """A change e of ΔE changes Aⁿ⁺¹ by -θ dt e."""
        forms, scheme, theta, e = self.forms, self.scheme, self.scheme.theta, change.E
        evolution = M @ (e + G @ change.mu) + forms.force(self.A_tilde, change.turning)
        evolution += (scheme.tilt - scheme.lead * theta) * dt * forms.force(e, self.at.turning)
        # CG = 0, so the curl of e + Gμ will do. It has fewer terms when the block solver gives e.
        flux = W @ (C @ (e + G @ change.mu) + forms.b(self.A + self.dA, e))
        evolution += theta**2 * dt * dt * (C.T @ flux + forms.b_tested(flux, self.A_half))
        evolution += theta / 2 * dt * dt * forms.b_tested(self.WB, e)
        return {"E": evolution, **self._constraint(self.A_gauss, e)}

    def _constraint(self, A: Local, E: Local) -> dict[str, Local]:
        if not self.scheme.constrained:
            return {}
        charge = {"charge": self.forms.charge(E, A)} if self._is_amplified else {}
        return {"mu": self.forms.gauss(A, E), **charge}
