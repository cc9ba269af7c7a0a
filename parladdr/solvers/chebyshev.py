"""Repeating a cycle just often enough."""

import numpy as np

from parladdr.arrays import Floats
from parladdr.parallel.layout import total
from parladdr.solvers.cycle import Cycle

# In the worst case. The outer iteration gains only 0.4 with exact solves, and deals with a few bad modes itself.
_REDUCTION = 0.65
_LANCZOS_STEPS = 8
_MOST_CYCLES = 30


class Chebyshev:
    """A fixed polynomial in a cycle, so that applying it needs no reduction.

    Its degree follows the cycle's measured spectrum: one at low degree and ordinary steps, more for long steps or
    for high degrees on tetrahedra.
    """

    def __init__(self, cycle: Cycle) -> None:
        self._cycle = cycle
        # A symmetric convergent cycle has its spectrum in (0, 1].
        lowest = float(np.clip(_lowest_eigenvalue(cycle), 1e-4, 0.9))
        self._centre, self._radius = (1 + lowest) / 2, (1 - lowest) / 2
        self.cycles = min(
            int(np.ceil(np.arccosh(1 / _REDUCTION) / np.arccosh(self._centre / self._radius))), _MOST_CYCLES
        )

    def __call__(self, rhs: Floats) -> Floats:
        x = self._cycle(rhs)
        if self.cycles == 1:
            return x
        x /= self._centre
        residual, change, ratio = rhs.copy(), x.copy(), self._radius / self._centre
        for _ in range(self.cycles - 1):
            self._cycle.subtract_product(residual, change)
            previous, ratio = ratio, 1 / (2 * self._centre / self._radius - ratio)
            change = ratio * previous * change + 2 * ratio / self._radius * self._cycle(residual)
            x += change
        return x

    def destroy(self) -> None:
        self._cycle.destroy()


def _lowest_eigenvalue(cycle: Cycle) -> float:
    """Of the cycle times its matrix, from the coefficients of a few steps of conjugate gradients."""
    residual = (np.random.default_rng(cycle.comm.rank).normal(size=len(cycle.diagonal)) * np.sqrt(cycle.diagonal))[
        :, None
    ]
    direction, sizes, curvatures = np.zeros_like(residual), list[float](), []
    for _ in range(_LANCZOS_STEPS):
        smoothed = cycle(residual)
        (size,) = total(cycle.comm, np.vdot(residual, smoothed))
        if not size > 1e-12 * (sizes[0] if sizes else 0):
            break
        direction = smoothed + (size / sizes[-1] if sizes else 0) * direction
        image = cycle.subtract_product(np.zeros_like(residual), direction)
        sizes.append(size)
        curvatures.append(-total(cycle.comm, np.vdot(direction, image))[0] / size)
        residual += image / curvatures[-1]
    roots = np.sqrt(np.abs(curvatures))
    factor = (
        np.diag(roots) + np.diag(roots[:-1] * np.sqrt(np.divide(sizes[1:], sizes[:-1])), -1) if sizes else np.eye(1)
    )
    return float(np.linalg.eigvalsh(factor @ factor.T)[0])
