"""The pieces of a multilevel inverse. Each takes and gives the owned rows of all d columns."""

from typing import Protocol

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from parladdr.arrays import Floats, offsets_of, rows_of
from parladdr.kernels.sparse import Sparse
from parladdr.parallel.matrices import Operator

# Couplings to other ranks are not swept, so they act as in Jacobi's method. Above 1/2, this damping makes it converge.
_DAMPING = 0.6


class Inverse(Protocol):
    def __call__(self, rhs: Floats) -> Floats: ...
    def destroy(self) -> None: ...


class Cycle:
    """A Gauss-Seidel sweep down, a correction from a subspace if there is one, and a sweep up. It is symmetric.

    It takes over the matrix, the map from the subspace, and the inverse there.
    """

    def __init__(self, matrix: PETSc.Mat, comm: MPI.Comm, subspace: tuple[PETSc.Mat, Inverse] | None = None) -> None:
        whole = Operator(matrix, comm)
        self.comm, self._columns, self._outer = whole.comm, whole.columns, whole.outer
        self._subspace = subspace and (Operator(subspace[0], comm), subspace[1])
        # Split in two, a sweep from zero and its residual read each entry once between them.
        inner = whole.inner.matrix
        is_lower = inner.indices < rows_of(inner.indptr)
        self._lower, self._upper = (Sparse(_entries(inner, chosen)) for chosen in (is_lower, ~is_lower))

        self.diagonal = diagonal = inner.diagonal()
        unswept = np.sqrt(diagonal) * (abs(self._outer.matrix) @ self._columns.fetch(diagonal[:, None])[:, 0] ** -0.5)
        self._weights = 1 / np.maximum(diagonal, _DAMPING * (diagonal + unswept))
        self._pivots = Sparse(sparse.diags(1 / self._weights, format="csr"))

    def __call__(self, rhs: Floats) -> Floats:
        x = self._lower.sweep(np.zeros_like(rhs), rhs, self._weights, upwards=False)
        rest = self._subtract_outer(self._pivots @ x, x)  # rhs, less the terms of x outside the upper triangle
        if self._subspace:
            lift, inverse = self._subspace
            lift.add(x, inverse(lift.transposed_times(self._upper.add(rest, x, -1.0))))
            rest = self._subtract_outer(self._lower.add(rhs.copy(), x, -1.0), x)
        return self._upper.sweep(x, rest, self._weights, upwards=True)

    def subtract_product(self, out: Floats, x: Floats) -> Floats:
        """out -= matrix x"""
        return self._subtract_outer(self._upper.add(self._lower.add(out, x, -1.0), x, -1.0), x)

    def _subtract_outer(self, out: Floats, x: Floats) -> Floats:
        return self._outer.add(out, self._columns.fetch(x), -1.0) if self.comm.size > 1 else out

    def destroy(self) -> None:
        self._columns.destroy()
        for part in self._subspace or ():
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


def _entries(matrix: sparse.csr_matrix, chosen: Floats) -> sparse.csr_matrix:
    starts = offsets_of(chosen)[matrix.indptr]
    return sparse.csr_matrix((matrix.data[chosen], matrix.indices[chosen], starts), shape=matrix.shape)
