"""The dual norm √(𝔠ᵀ M_grad⁻¹ 𝔠) of the Gauss functional, and of its drift."""

import numpy as np

from parladdr.arrays import Floats
from parladdr.parallel.layout import total
from parladdr.parallel.matrices import Operator, assemble
from parladdr.scheme.discretisation import Discretisation
from parladdr.solvers.schwarz import cell_inverses

_MOST_ITERATIONS = 1000


class GaussNorm:
    """Measures against an initial functional. One solve a step, for the drift, gives both norms."""

    def __init__(self, discretisation: Discretisation, initial: Floats) -> None:
        self._comm, layout = discretisation.comm, discretisation.grad
        mass = assemble(discretisation.operator("M_grad").matrix, layout, layout)
        smoother = cell_inverses(mass, discretisation.spaces["grad"], discretisation.mesh)
        self._mass, self._smoother = Operator(mass, self._comm), Operator(smoother, self._comm)
        self._initial = initial
        self._initial_solution, self._initial_square = self._solve(initial, 0.0, 1e-22)

    def __call__(self, functional: Floats, negligible: float) -> tuple[float, float]:
        """‖𝔠‖ and ‖𝔠 - 𝔠⁰‖. A drift below `negligible` is the solver's noise, and gets two digits only."""
        drift = functional - self._initial
        _, square = self._solve(drift, negligible**2, 1e-11)
        (cross,) = total(self._comm, np.vdot(drift, self._initial_solution))
        return float(np.sqrt(max(self._initial_square + 2 * cross + square, 0))), float(np.sqrt(square))

    def _solve(self, rhs: Floats, negligible: float, accuracy: float) -> tuple[Floats, float]:
        """Conjugate gradients. Each iteration adds a positive term to rhsᵀ M⁻¹ rhs, and stops when that is small."""
        solution, residual, direction = np.zeros_like(rhs), rhs.copy(), np.zeros_like(rhs)
        square, previous = 0.0, 1.0
        for _ in range(_MOST_ITERATIONS):
            smoothed = self._smoother @ residual
            (current,) = total(self._comm, np.vdot(residual, smoothed))
            if not current > 0:
                return solution, square + current
            direction = smoothed + current / previous * direction
            image = self._mass @ direction
            length = current / total(self._comm, np.vdot(direction, image))[0]
            solution += length * direction
            residual -= length * image
            square, previous = square + length * current, current
            if length * current <= square * (2e-2 if square < negligible else accuracy):
                break
        return solution, square

    def destroy(self) -> None:
        self._mass.destroy()
        self._smoother.destroy()
