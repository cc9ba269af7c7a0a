"""One level of algebraic multigrid, on the owned rows of all d columns. PETSc's PCMG takes one column at a time."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from parladdr.arrays import Floats, kept_offsets
from parladdr.kernels.lanes import Precision
from parladdr.kernels.sparse import Sparse
from parladdr.parallel.matrices import Operator
from parladdr.solvers.preconditioners.conjugate_gradients import Map

# Couplings to other ranks are not swept, so they act as in Jacobi's method. Above 1/2, this damping makes it converge.
_DAMPING = 0.6
_OVERSHOOT = 1.3
_POWER_STEPS = 20


class Level:
    """A Gauss-Seidel sweep down, a correction from a subspace if there is one, and a sweep up. It is symmetric.

    It takes over the matrix and `patches`, a sum of local inverses that is applied with the correction. It takes over
    `lift` too, the map from the subspace, and changes it to leave alone what the patches treat.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        comm: MPI.Comm,
        precision: Precision,
        lift: PETSc.Mat | None = None,
        patches: PETSc.Mat | None = None,
    ) -> None:
        if lift is not None and patches is not None:
            _make_orthogonal(lift, patches, matrix)
        self._lift = None if lift is None else Operator(lift, comm, precision)
        self._patches = None if patches is None else Operator(patches, comm, precision)
        whole = Operator(matrix, comm, precision)
        self.comm, self.layout, self._outer = whole.comm, whole.columns, whole.outer
        # Split in two, a sweep from zero and its residual read each entry once between them.
        inner = whole.inner.matrix
        is_lower = inner.indices < np.repeat(np.arange(inner.shape[0], dtype=np.int32), np.diff(inner.indptr))
        self._lower, self._upper = (Sparse(_entries(inner, chosen)) for chosen in (is_lower, ~is_lower))

        self.diagonal = diagonal = inner.diagonal()
        unswept = np.sqrt(diagonal) * (abs(self._outer.matrix) @ self.layout.fetch(diagonal[:, None])[:, 0] ** -0.5)
        self._weights = 1 / np.maximum(diagonal, _DAMPING * (diagonal + unswept))
        self._pivots = Sparse(sparse.diags(1 / self._weights, format="csr"))

    def __call__(self, rhs: Floats, coarse: Map | None = None) -> Floats:
        """`coarse` is the inverse on the subspace."""
        x = self._lower.sweep(np.zeros_like(rhs), rhs, self._weights, upwards=False)
        rest = self._subtract_outer(self._pivots @ x, x)  # rhs, less the terms of x outside the upper triangle
        if self._lift and coarse:
            residual = self._upper.add(rest, x, -1.0)
            self._lift.add(x, coarse(self.restrict(residual)))
            if self._patches:
                self._patches.add(x, residual)
            rest = self._subtract_outer(self._lower.add(rhs.copy(), x, -1.0), x)
        return self._upper.sweep(x, rest, self._weights, upwards=True)

    def prolong(self, x: Floats) -> Floats:
        assert self._lift
        return self._lift @ x

    def restrict(self, x: Floats) -> Floats:
        assert self._lift
        return self._lift.transposed_times(x)

    def product(self, x: Floats) -> Floats:
        out = self._upper.add(self._lower @ x, x)
        return self._outer.add(out, self.layout.fetch(x)) if self.comm.size > 1 else out

    def _subtract_outer(self, out: Floats, x: Floats) -> Floats:
        return self._outer.add(out, self.layout.fetch(x), -1.0) if self.comm.size > 1 else out

    def close(self) -> None:
        self.layout.destroy()
        for part in (self._lift, self._patches):
            if part:
                part.destroy()


def _make_orthogonal(lift: PETSc.Mat, patches: PETSc.Mat, matrix: PETSc.Mat) -> None:
    """lift -= patches matrix lift, after damping the patches if together they overshoot."""
    projector = patches.matMult(matrix)
    x, image = projector.createVecs()
    x.array[:] = np.random.default_rng(0).normal(size=x.local_size) / np.sqrt(matrix.getDiagonal(image).array_r)
    for _ in range(_POWER_STEPS):
        projector.mult(x, image)
        largest, x, image = image.normalize(), image, x
    for operator in (patches, projector):
        operator.scale(1 / max(1.0, largest / _OVERSHOOT))
    covered = projector.matMult(lift)
    lift.axpy(-1.0, covered, structure=PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    for used in (projector, covered, x, image):
        used.destroy()


def _entries(matrix: sparse.csr_matrix, chosen: Floats) -> sparse.csr_matrix:
    starts = kept_offsets(matrix.indptr, chosen)
    return sparse.csr_matrix((matrix.data[chosen], matrix.indices[chosen], starts), shape=matrix.shape)
