"""The `block` preconditioner: two scalar solves, with H = M + (θ dt)² CᵀWC and L = GᵀMG + s M_grad.

Since CG = 0, they invert the Jacobian at A = 0. With Γ ≈ G + [A, ·], a residual (r₁, r₂) gives

    μ = L⁻¹ (Γᵀ r₁ - r₂)          δE = H⁻¹ (r₁ - M G μ - t(·, A, μ))
"""

from parladdr.ddr.extension import vertex_means
from parladdr.kernels.brackets import POINTWISE
from parladdr.kernels.sparse import Sparse
from parladdr.scheme.discretisation import renumbered
from parladdr.scheme.gauge import GaugeComplex
from parladdr.scheme.step import Jacobian, Pair, Step
from parladdr.solvers.inner import InnerSolves
from parladdr.solvers.scalar import least_shift


class BlockSolver:
    inner_iterations = 0

    def __init__(self, gauge: GaugeComplex, solves: InnerSolves) -> None:
        self._gauge, self._solves = gauge, solves
        self._step: Step | None = None
        spaces, owned = gauge.discretisation.spaces, gauge.curl.owned
        self._G = Sparse(gauge.G.matrix[:owned])
        self._means = Sparse(
            renumbered(vertex_means(gauge.discretisation.local), spaces["curl"], spaces["grad"])[:owned]
        )

    def prepare(self, jacobian: Jacobian) -> None:
        self._A, self._A_gauss = jacobian.iterate.A_tilde, jacobian.A_gauss.values[: self._gauge.curl.owned]
        if jacobian.step is not self._step:
            self._step = step = jacobian.step
            self._gauge = step.gauge
            for name in ("_L", "_H"):  # so that an outdated inverse is freed before the next is built
                self.__dict__.pop(name, None)
            if step.scheme.constrained:
                self._L = self._solves.of_L(step.constant_modes.mean_square + least_shift(self._gauge), self._A)
            self._H = self._solves.of_H(step.scheme.theta * abs(step.dt))

    def __call__(self, residual: Pair) -> Pair:
        gauge, (r1, r2) = self._gauge, residual
        if r2 is None:
            return self._H(r1), None
        divergence = self._G.add_transposed(None, r1)
        if not gauge.is_abelian:
            self._means.add_transposed(divergence, gauge.brackets.add(None, POINTWISE, r1, self._A_gauss))
        mu = self._L(gauge.grad.collect(divergence) - r2)
        m = gauge.scalar(gauge.grad.spread(mu))
        force = gauge.functional(gauge.M @ (gauge.G @ m.values))
        force.add_t(self._A, m)
        return self._H(r1 - gauge.curl.collect(force.total())), mu

    def destroy(self) -> None:
        self._solves.destroy()
