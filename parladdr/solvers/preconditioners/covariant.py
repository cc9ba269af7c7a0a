"""Letting a coarse level of L's multigrid feel the potential.

L stands for the covariant Laplacian ΓᵀMΓ, with Γ = G + [A, ·], and is far from it on waves longer than 1/|A|. Those
few modes set the outer iteration count. A coarse level resolves them, so there a few steps of conjugate gradients on
the covariant operator cost little. It needs no assembly as A changes, since A enters through its nodal means alone.
"""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from parladdr.arrays import Floats
from parladdr.kernels.brackets import POINTWISE
from parladdr.kernels.sparse import Sparse
from parladdr.parallel.layout import total
from parladdr.parallel.matrices import Operator, assemble
from parladdr.scheme.gauge import GaugeComplex, Vector
from parladdr.solvers.cycle import Cycle

_STEPS = 2
_COARSENING = 12  # the level is at least this much smaller than the mesh
_KEPT_SHIFT = 0.02  # of L's, so that null vectors stay harmless


def covariant_lift(lifts: list[PETSc.Mat]) -> tuple[int, PETSc.Mat] | None:
    """The depth of the level to use, and the map from it to X_grad. None if it would be too coarse to help."""
    depth = next((n for n, lift in enumerate(lifts, 1) if _COARSENING * lift.size[1] <= lifts[0].size[0]), len(lifts))
    if depth == len(lifts):
        return None
    composite = lifts[0].copy()
    for lift in lifts[1:depth]:
        composite, previous = composite.matMult(lift), composite
        previous.destroy()
    return depth, composite


class CovariantCycle:
    """For degree 0. It takes over L's cycle, and the lift from the level at this depth."""

    def __init__(self, gauge: GaugeComplex, shift: float, cycle: Cycle, depth: int, lift: PETSc.Mat) -> None:
        self._gauge, self._shift, self._top = gauge, shift, cycle
        self._apply: Callable[[Floats], Floats] = self._solve
        finer = []
        for _ in range(depth):
            finer.append(cycle)
            cycle = cast(Cycle, cycle.coarse)
        self._cycle = cycle
        for level in reversed(finer):
            self._apply = partial(level, coarse=self._apply)

        integrals, gradients = gauge.Q.matrix, gauge.P.matrix @ gauge.G.matrix
        means = sparse.diags(1 / gauge.discretisation.mesh.geometry.cell_volumes) @ integrals
        tests, operators = integrals.T.tocsr(), []
        for trials in (means, gradients[0::3], gradients[1::3], gradients[2::3]):
            fine = assemble(tests @ trials, gauge.grad, gauge.grad)
            operators.append(Operator(fine.ptap(lift), gauge.comm))
            fine.destroy()
        self._mass, *self._derivatives = operators
        # Basis functions dip below zero. Means with their absolute values keep the operator definite.
        self._lift, self._weights = Operator(lift, gauge.comm), Sparse(abs(tests))
        self._lift.inner, self._lift.outer = (Sparse(abs(part.matrix)) for part in (self._lift.inner, self._lift.outer))
        self._volumes = self._integrals(np.ones((integrals.shape[0], 1)))

    def _integrals(self, in_cells: Floats) -> Floats:
        """Against each coarse basis function."""
        return self._lift.transposed_times(self._gauge.grad.collect(self._weights @ in_cells))

    def follow(self, A: Vector) -> None:
        gauge, constants = self._gauge, self._gauge.brackets.constants
        moments = self._integrals(A.in_cells.reshape(-1, 3 * gauge.d))
        means = np.divide(moments, self._volumes, out=np.zeros_like(moments), where=self._volumes > 0)
        self._A = [np.ascontiguousarray(component) for component in np.split(means, 3, axis=1)]
        killing = np.tensordot(constants, constants, ((1, 2), (1, 2)))
        (resolved,) = total(gauge.comm, sum(np.vdot(self._volumes * A @ killing, A) for A in self._A))
        # The brackets replace as much of L's shift as this level resolves.
        self._replaced = min(resolved / (gauge.d * gauge.discretisation.mesh.volume), (1 - _KEPT_SHIFT) * self._shift)

    def _subtract_product(self, out: Floats, q: Floats) -> Floats:
        """out -= ∫ (grad q + [A, q]) · (grad p + [A, p]), for each basis function p"""
        brackets = self._gauge.brackets
        self._mass.add(self._cycle.subtract_product(out, q), q, self._replaced)
        for derivative, A in zip(self._derivatives, self._A, strict=True):
            turned = brackets.add(None, POINTWISE, A, q)
            out -= derivative.transposed_times(turned)
            brackets.add(out, POINTWISE, A, derivative.add(self._volumes * turned, q))
        return out

    def __call__(self, rhs: Floats) -> Floats:
        return self._apply(rhs)

    def _solve(self, rhs: Floats) -> Floats:
        x, residual, direction, previous = np.zeros_like(rhs), rhs.copy(), np.zeros_like(rhs), 1.0
        for _ in range(_STEPS):
            smoothed = self._cycle(residual)
            (size,) = total(self._gauge.comm, np.vdot(residual, smoothed))
            direction = smoothed + size / previous * direction
            image = self._subtract_product(np.zeros_like(rhs), direction)
            curvature = -total(self._gauge.comm, np.vdot(direction, image))[0]
            if not curvature > 0:
                return x + smoothed
            x += size / curvature * direction
            residual += size / curvature * image
            previous = size
        return x

    def destroy(self) -> None:
        self._top.destroy()
        for operator in (self._mass, *self._derivatives, self._lift):
            operator.destroy()
