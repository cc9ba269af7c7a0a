"""The pieces of a multilevel inverse. Each takes and gives the owned rows of all d columns."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from parladdr.arrays import Floats, kept_offsets
from parladdr.kernels.sparse import Sparse
from parladdr.parallel.matrices import Operator

# Couplings to other ranks are not swept, so they act as in Jacobi's method. Above 1/2, this damping makes it converge.
_DAMPING = 0.6
_OVERSHOOT = 1.3
_POWER_STEPS = 20


class Inverse(Protocol):
    def __call__(self, rhs: Floats) -> Floats: ...
    def destroy(self) -> None: ...


class Cycle:
    """A Gauss-Seidel sweep down, a correction from a subspace if there is one, and a sweep up. It is symmetric.

    It takes over the matrix, the map from the subspace, and the inverse there. `patches` is a sum of local inverses,
    applied with the correction, which then leaves alone what they treat.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        comm: MPI.Comm,
        subspace: tuple[PETSc.Mat, Inverse] | None = None,
        patches: PETSc.Mat | None = None,
    ) -> None:
        if subspace and patches is not None:
            _make_orthogonal(subspace[0], patches, matrix)
        self._lift = Operator(subspace[0], comm) if subspace else None
        self.coarse = subspace[1] if subspace else None
        self._patches = None if patches is None else Operator(patches, comm)
        whole = Operator(matrix, comm)
        self.comm, self._columns, self._outer = whole.comm, whole.columns, whole.outer
        # Split in two, a sweep from zero and its residual read each entry once between them.
        inner = whole.inner.matrix
        is_lower = inner.indices < np.repeat(np.arange(inner.shape[0], dtype=np.int32), np.diff(inner.indptr))
        self._lower, self._upper = (Sparse(_entries(inner, chosen)) for chosen in (is_lower, ~is_lower))

        self.diagonal = diagonal = inner.diagonal()
        unswept = np.sqrt(diagonal) * (abs(self._outer.matrix) @ self._columns.fetch(diagonal[:, None])[:, 0] ** -0.5)
        self._weights = 1 / np.maximum(diagonal, _DAMPING * (diagonal + unswept))
        self._pivots = Sparse(sparse.diags(1 / self._weights, format="csr"))

    def __call__(self, rhs: Floats, coarse: Callable[[Floats], Floats] | None = None) -> Floats:
        """`coarse` replaces the inverse on the subspace, for this call."""
        x = self._lower.sweep(np.zeros_like(rhs), rhs, self._weights, upwards=False)
        rest = self._subtract_outer(self._pivots @ x, x)  # rhs, less the terms of x outside the upper triangle
        if self._lift and self.coarse:
            residual = self._upper.add(rest, x, -1.0)
            self._lift.add(x, (coarse or self.coarse)(self._lift.transposed_times(residual)))
            if self._patches:
                self._patches.add(x, residual)
            rest = self._subtract_outer(self._lower.add(rhs.copy(), x, -1.0), x)
        return self._upper.sweep(x, rest, self._weights, upwards=True)

    def subtract_product(self, out: Floats, x: Floats) -> Floats:
        """out -= matrix x"""
        return self._subtract_outer(self._upper.add(self._lower.add(out, x, -1.0), x, -1.0), x)

    def _subtract_outer(self, out: Floats, x: Floats) -> Floats:
        return self._outer.add(out, self._columns.fetch(x), -1.0) if self.comm.size > 1 else out

    def destroy(self) -> None:
        self._columns.destroy()
        for part in (self._lift, self.coarse, self._patches):
            if part:
                part.destroy()


class DenseInverse:
    """For a matrix of bounded size, which it takes over. Each rank keeps its own rows of the inverse."""

    def __init__(self, matrix: PETSc.Mat, comm: MPI.Comm) -> None:
        self._comm, (first, last), size = comm, matrix.getOwnershipRange(), matrix.size[0]
        self._counts = np.diff(matrix.getOwnershipRanges()).astype(np.int64)
        starts, indices, values = matrix.getValuesCSR()
        matrix.destroy()
        whole = self._gathered(sparse.csr_matrix((values, indices, starts), shape=(last - first, size)).toarray())
        scales = whole.diagonal()[:, None] ** -0.5
        columns = np.linalg.solve(scales * whole * scales.T, np.eye(size, last - first, -first))
        self._rows = np.ascontiguousarray(scales[first:last] * columns.T * scales.T)

    def __call__(self, rhs: Floats) -> Floats:
        return self._rows @ self._gathered(rhs)

    def _gathered(self, rows: Floats) -> Floats:
        whole = np.empty((self._counts.sum(), rows.shape[1]))
        self._comm.Allgatherv(np.ascontiguousarray(rows), [whole, self._counts * rows.shape[1]])
        return whole

    def destroy(self) -> None:
        """It holds no PETSc object."""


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
