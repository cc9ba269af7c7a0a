"""The constant part of the multiplier, kept apart from the rest where the potential is weak.

G does not see a constant μ, and t sees it only through [A, μ]. Where that bracket is of size ε, μ has a constant
of size 1/ε, whose round-off in Gμ would stall Newton, and the Jacobian has singular values of size ε². So the unknown
is y, with μ = y + κ mean(y) for a d × d gain κ ~ 1/ε. Then Gμ = Gy, and only t changes. Test functions change alike.
The solution is the same, and its equations are well scaled.
"""

from copy import copy

import numpy as np

from parladdr.arrays import Floats
from parladdr.parallel.layout import summed
from parladdr.scheme.gauge import GaugeComplex

# Strengths are means of |[A, q]|² for unit q, times the domain's length squared.
_WEAK = 1e-4
AMPLIFIED = 1e-2
# Below these, absolutely or beside the largest, a strength is round-off, and its constant is a true null vector.
_ABSENT, _ABSENT_BESIDE_LARGEST = 1e-22, 1e-15


class ConstantModes:
    """How strongly a potential (local rows) acts on constants. `gauge` is the complex to use with the unknown y."""

    def __init__(self, gauge: GaugeComplex, A: Floats) -> None:
        self.gauge, self.is_amplified, self.mean_square = gauge, False, 0.0
        if gauge.is_abelian:
            return
        discretisation, constants = gauge.discretisation, gauge.brackets.constants
        area = discretisation.mesh.volume ** (2 / 3)
        products = summed(gauge.comm, A.T @ (gauge.M @ A)) * area / discretisation.mesh.volume
        squares = np.tensordot(np.tensordot(products, constants, 1), constants, ((0, 2), (0, 2)))
        strengths, directions = np.linalg.eigh(np.nan_to_num(squares))
        weak = (strengths < _WEAK) & (strengths > max(_ABSENT, _ABSENT_BESIDE_LARGEST * strengths[-1]))
        if weak.any() and not discretisation.has_conductors:
            gain = directions[:, weak] * (np.sqrt(AMPLIFIED / strengths[weak]) - 1) @ directions[:, weak].T
            self.gauge, self.is_amplified, strengths[weak] = copy(gauge), True, AMPLIFIED
            self.gauge.Q = self._amplifier = _Amplifier(gauge, gain)  # type: ignore[assignment]
        self.mean_square = float(strengths.mean() / area)

    def tested(self, functional: Floats) -> Floats:
        """A rank's share of a functional on X_grad, for the changed test functions."""
        return (
            self._amplifier.add_constant(functional.copy(), self._amplifier.one @ functional)
            if self.is_amplified
            else functional
        )


class _Amplifier:
    """Stands for the operator Q, as y ↦ Q (y + κ mean(y))."""

    def __init__(self, gauge: GaugeComplex, gain: Floats) -> None:
        self._Q, self._comm, self._gain = gauge.Q, gauge.comm, gain
        self.one = gauge.discretisation.spaces["grad"].leading()
        self._image = (gauge.Q @ self.one[:, None])[:, 0]
        owned = self.one * (np.arange(gauge.grad.size) < gauge.grad.owned)
        self._mean = owned / gauge.comm.allreduce(owned.sum())

    def __matmul__(self, y: Floats) -> Floats:
        return self._Q @ y + np.outer(self._image, self._gain @ summed(self._comm, self._mean @ y))

    def add_transposed(self, out: Floats, at_nodes: Floats) -> Floats:
        return self.add_constant(self._Q.add_transposed(out, at_nodes), self._image @ at_nodes)

    def add_constant(self, out: Floats, on_constants: Floats) -> Floats:
        return out + np.outer(self._mean, self._gain @ summed(self._comm, on_constants))
