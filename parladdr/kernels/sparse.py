"""A scalar sparse matrix that acts on all d columns of a field in one pass."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from parladdr.arrays import Floats, Ints
from parladdr.kernels import _native

_ASSIGN, _ADD, _SWEEP_DOWN, _SWEEP_UP = range(4)
_NO_WEIGHTS = np.empty(0)


class Sparse:
    """Fields are C-ordered (rows, d) arrays in the matrix's precision. Methods change `out` and return it."""

    def __init__(self, matrix: csr_matrix) -> None:
        self.matrix = matrix = csr_matrix(matrix)
        self.precision = np.float32 if matrix.dtype == np.float32 else np.float64
        self.shape: tuple[int, int] = matrix.shape
        if matrix.nnz > np.iinfo(np.int32).max:
            raise OverflowError("a matrix on one rank has over 2³¹ entries: use more ranks")
        self._arrays = (
            np.ascontiguousarray(matrix.indptr, dtype=np.int32),
            np.ascontiguousarray(matrix.indices, dtype=np.int32),
            np.ascontiguousarray(matrix.data, dtype=self.precision),
        )

    def __matmul__(self, x: Floats) -> Floats:
        return self.add(None, x)

    def add(self, out: Floats | None, x: Floats, scale: float = 1.0) -> Floats:
        """out += scale A x, where None stands for zero."""
        if out is None:
            return self._run(_ASSIGN, x, np.empty((self.shape[0], x.shape[1]), self.precision), scale)
        return self._run(_ADD, x, out, scale) if len(self._arrays[2]) else out

    def add_transposed(self, out: Floats | None, x: Floats, scale: float = 1.0) -> Floats:
        """out += scale Aᵀ x"""
        return self._transposed.add(out, x, scale)

    @cached_property
    def _transposed(self) -> "Sparse":
        """A copy, because gathering is twice as fast as scattering."""
        return Sparse(self.matrix.T.tocsr())

    def sweep(self, out: Floats, rhs: Floats, weights: Floats, *, upwards: bool) -> Floats:
        """One Gauss-Seidel sweep on A out = rhs. The weights stand for the inverse of the diagonal."""
        assert len(weights) == self.shape[0] == self.shape[1] and weights.dtype == self.precision
        return self._run(_SWEEP_UP if upwards else _SWEEP_DOWN, rhs, out, 1.0, weights)

    def blocks(self, rows: Ints, columns: Ints) -> Floats:
        """The dense submatrices at (n, height) rows and (n, width) columns. A block's columns must be distinct."""
        out = np.zeros((*rows.shape, columns.shape[1]))
        indices = [np.ascontiguousarray(index, dtype=np.int64) for index in (rows, columns)]
        assert len(rows) == len(columns) and self.precision is np.float64
        for index, size in zip(indices, self.shape, strict=True):
            assert index.size == 0 or 0 <= index.min() <= index.max() < size
        _native.blocks(*self._arrays, *indices, self._places, out, *out.shape)
        return out

    @cached_property
    def _places(self) -> Ints:
        return np.zeros(self.shape[1], dtype=np.int32)

    def _run(self, mode: int, x: Floats, out: Floats, scale: float, weights: Floats = _NO_WEIGHTS) -> Floats:
        out_rows, x_rows = self.shape
        d = x.shape[1]
        if x.shape != (x_rows, d) or out.shape != (out_rows, d) or not x.dtype == out.dtype == self.precision:
            raise ValueError(
                f"fields {x.shape} and {out.shape} do not fit a {self.shape} matrix of {self.matrix.dtype}"
            )
        _native.sparse(
            *self._arrays, mode, np.ascontiguousarray(x), out, weights, scale, d, self.precision is np.float32
        )
        return out
