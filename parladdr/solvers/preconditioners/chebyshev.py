"""Repeating a preconditioner just often enough."""

import math

import numpy as np

from parladdr.arrays import Floats
from parladdr.solvers.preconditioners.conjugate_gradients import Map

_MOST_STEPS = 30


def steps_needed(lowest: float, highest: float, reduction: float) -> int:
    """To reduce every error by this factor, where the preconditioned spectrum has these ends."""
    if not 0 < lowest <= highest < math.inf:
        return _MOST_STEPS
    ratio = (highest + lowest) / max(highest - lowest, 1e-3 * highest)
    return min(math.ceil(math.acosh(1 / reduction) / math.acosh(max(ratio, 1 + 1e-9))), _MOST_STEPS)


class Chebyshev:
    """A fixed polynomial in the preconditioned matrix, so that applying it needs no reduction."""

    def __init__(self, matrix: Map, preconditioner: Map, lowest: float, highest: float, steps: int) -> None:
        self._matrix, self._preconditioner = matrix, preconditioner
        self._centre, self._radius = (highest + lowest) / 2, (highest - lowest) / 2
        self._steps = steps
        self._work: Floats | None = None

    def __call__(self, rhs: Floats) -> Floats:
        first = self._preconditioner(rhs)
        first *= 1 / self._centre
        if self._steps == 1:
            return first
        self._work = np.empty((3, *rhs.shape), rhs.dtype) if self._work is None else self._work
        x, change, residual = self._work
        x[:], change[:], ratio = first, first, self._radius / self._centre
        for _ in range(self._steps - 1):
            rhs = np.subtract(rhs, self._matrix(change), out=residual)
            previous, ratio = ratio, 1 / (2 * self._centre / self._radius - ratio)
            smoothed = self._preconditioner(residual)
            smoothed *= 2 * ratio / self._radius
            change *= ratio * previous
            change += smoothed
            x += change
        return x
