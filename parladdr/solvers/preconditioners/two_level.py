"""Cellwise smoothing, and corrections from subspaces."""

from collections.abc import Sequence
from functools import cached_property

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
_SOFTENING = 0.1  # trades the smoother's highest eigenvalues for its lowest, which the corrections take
_MARGIN = 1.05  # an eigenvalue above a polynomial's interval would be amplified


class Subspace:
    """`lifts` are the matrix's batches, each with a table "lift" from the subspace, on which neighbours must agree."""

    def __init__(self, matrix: Cellwise, lifts: list[Batch], layout: Layout) -> None:
        self._restrict = matrix.map("sum", _LIFT.T @ Given(SKELETON, "weighted x"), lifts, layout)
        self._prolong = matrix.map("weighted", _LIFT @ Given(SUBSPACE, "x"), lifts)

    def correction(self, inverse: Map) -> Map:
        return lambda residual: self._prolong(inverse(self._restrict(residual)))


class TwoLevel:
    """Maps that take turns on what the ones before have left."""

    def __init__(self, matrix: Cellwise) -> None:
        self._matrix, self._smoother, self._x = matrix, matrix.smoother(_SOFTENING), matrix.noise()
        self._left = np.empty_like(self._x)

    def smoothing(self, corrections: Sequence[Map], reduction: float) -> Map:
        """It reaches down to the modes that the corrections leave, and reduces them by the factor `reduction`."""

        def together(residual: Floats) -> Floats:
            return sum((correction(residual) for correction in corrections), self._smoother(residual))

        ends = min(self._spectrum(together)[0], self._highest / 2), _MARGIN * self._highest
        return Chebyshev(self._matrix.product, self._smoother, *ends, steps_needed(*ends, reduction))

    def in_turn(self, first: Map, *others: Map) -> Map:
        def inverse(rhs: Floats) -> Floats:
            self._x[:] = first(rhs)
            for each in others:
                self._x += each(np.subtract(rhs, self._matrix.product(self._x), out=self._left))
            return self._x

        return inverse

    @cached_property
    def _highest(self) -> float:
        return self._spectrum(self._smoother)[1]

    def _spectrum(self, inverse: Map) -> tuple[float, float]:
        return spectrum(self._matrix.product, inverse, self._matrix.noise(), self._matrix.layout)
