"""Repeating a preconditioner just often enough."""

import math

import numpy as np

from parladdr.arrays import Floats
from parladdr.kernels.fields import combine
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
        if self._steps == 1:
            return np.multiply(first, 1 / self._centre, out=first)
        self._work = np.empty((min(self._steps - 1, 2), *rhs.shape), rhs.dtype) if self._work is None else self._work
        x, previous, weight = np.multiply(first, 1 / self._centre, out=self._work[0]), self._work[-1], 2.0
        for step in range(1, self._steps):
            image = self._matrix(x)
            smoothed = self._preconditioner(np.subtract(rhs, image, out=image))
            weight = 1 / (1 - weight * (self._radius / self._centre) ** 2 / 4)
            earlier = (1 - weight, previous) if step > 1 else (0.0, x)
            x, previous = combine(previous, weight, x, weight / self._centre, smoothed, *earlier), x
        return x
