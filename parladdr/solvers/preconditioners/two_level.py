"""Cellwise smoothing, and a correction from a subspace."""

import numpy as np

from parladdr.arrays import Floats
from parladdr.kernels.batch import Batch
from parladdr.kernels.formulas import Given, Operator, Rows
from parladdr.parallel.layout import Layout
from parladdr.solvers.preconditioners.cellwise import SKELETON, Cellwise
from parladdr.solvers.preconditioners.chebyshev import Chebyshev, steps_needed
from parladdr.solvers.preconditioners.conjugate_gradients import Map, spectrum

SUBSPACE = Rows("subspace")
_LIFT = Operator("lift", SKELETON, SUBSPACE)
_SOFTENING = 0.1  # trades the smoother's highest eigenvalues for its lowest, which the correction takes
_MARGIN = 1.05  # an eigenvalue above a polynomial's interval would be amplified


class TwoLevel:
    """Smooths, corrects from the subspace, and smooths again. It is a symmetric `Map`.

    `lifts` are the matrix's batches, each with a table "lift" from the subspace, on which neighbours must agree.
    Each smoothing reduces the error that the correction leaves by the factor `reduction`.
    """

    def __init__(self, matrix: Cellwise, lifts: list[Batch], layout: Layout, inverse: Map, reduction: float) -> None:
        self._product, self._inverse = matrix.product, inverse
        self._restrict = matrix.map("sum", _LIFT.T @ Given(SKELETON, "weighted x"), lifts, layout)
        self._prolong = matrix.map("weighted", _LIFT @ Given(SUBSPACE, "x"), lifts)
        neumann, noise = matrix.neumann(_SOFTENING), matrix.noise()
        _, highest = spectrum(self._product, neumann, noise, matrix.layout)
        # Smoothing has to reach down to the modes that the correction leaves.
        lowest, _ = spectrum(self._product, lambda r: neumann(r) + self._correction(r, inverse), noise, matrix.layout)
        ends = min(lowest, highest / 2), _MARGIN * highest
        self._smooth = Chebyshev(self._product, neumann, *ends, steps_needed(*ends, reduction))
        self._x, self._left = np.empty_like(noise), np.empty_like(noise)

    def one_way(self, rhs: Floats, inverse: Map | None = None) -> Floats:
        """Without the second smoothing. `inverse` replaces the one on the subspace, for this call."""
        self._x[:] = self._smooth(rhs)
        self._x += self._correction(self._residual(rhs), inverse or self._inverse)
        return self._x

    def __call__(self, rhs: Floats, inverse: Map | None = None) -> Floats:
        x = self.one_way(rhs, inverse)
        x += self._smooth(self._residual(rhs))
        return x

    def _residual(self, rhs: Floats) -> Floats:
        return np.subtract(rhs, self._product(self._x), out=self._left)

    def _correction(self, residual: Floats, inverse: Map) -> Floats:
        return self._prolong(inverse(self._restrict(residual)))
