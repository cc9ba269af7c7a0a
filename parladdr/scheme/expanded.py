"""The Jacobian as a matrix with d × d blocks, for the solvers that need its entries.

The matrix-free product is run on the identity: a "field" here is a sparse matrix with a row for each of its rows
and components, and a column for each unknown. So there is one formula for both.
"""

from typing import Any

import numpy as np
from scipy import sparse

from parladdr.arrays import Floats
from parladdr.kernels.brackets import Brackets, Pattern
from parladdr.scheme.constant_modes import AMPLIFIED
from parladdr.scheme.gauge import GaugeComplex
from parladdr.scheme.step import Jacobian


class ExpandedComplex(GaugeComplex):
    def __init__(self, gauge: GaugeComplex) -> None:
        self.d = gauge.d
        super().__init__(gauge.discretisation, gauge.brackets.constants)
        self.brackets = _ExpandedBrackets(gauge.brackets.constants)

    def _operator(self, name: str) -> Any:
        return _ExpandedOperator(sparse.kron(super()._operator(name).matrix, sparse.identity(self.d), format="csr"))

    def local_matrix(self, jacobian: Jacobian) -> sparse.csr_matrix:
        """This rank's share of the Jacobian, on the local rows of X_curl followed by those of X_grad."""
        constrained, split = jacobian.step.scheme.constrained, self.curl.size * self.d
        identity = sparse.identity(split + constrained * self.grad.size * self.d, format="csr")
        rows = jacobian.local_product(self, (identity[:split], identity[split:] if constrained else None))
        if not constrained:
            return rows[0]
        evolution, constraint = rows
        if jacobian.step.constant_modes.is_amplified:
            # The amplified constants have dense rows. A mass term of their strength stands in, and leaves the outer
            # Krylov method a difference of low rank.
            strength = AMPLIFIED * self.discretisation.mesh.volume ** (-2 / 3)
            constraint = self._operator("M_grad").add(constraint, identity[split:], -strength)
        return sparse.vstack([evolution, constraint], format="csr")


def _plus(out: Any, term: sparse.spmatrix) -> sparse.csr_matrix:
    return sparse.csr_matrix(term if out is None else out + term)


class _ExpandedOperator:
    def __init__(self, matrix: sparse.csr_matrix) -> None:
        self._matrix = matrix

    def __matmul__(self, x: sparse.csr_matrix) -> sparse.csr_matrix:
        return self._matrix @ x

    def add(self, out: Any, x: sparse.csr_matrix, scale: float = 1.0) -> sparse.csr_matrix:
        return _plus(out, scale * self._matrix @ x)

    def add_transposed(self, out: Any, x: sparse.csr_matrix, scale: float = 1.0) -> sparse.csr_matrix:
        return _plus(out, (scale * self._matrix.T).tocsr() @ x)


class _ExpandedBrackets(Brackets):
    def add(self, out: Any, pattern: Pattern, x: Any, y: Any, scale: float = 1.0) -> Any:
        """One of x and y is a plain field, and the other is expanded."""
        table = np.zeros(pattern.widths)
        table[tuple(pattern.terms[:, :3].T)] = scale * pattern.terms[:, 3]
        if sparse.issparse(x):
            x, y, table = y, x, -table.swapaxes(1, 2)
        return _plus(out, self._with(table, x) @ y)

    def _with(self, table: Floats, x: Floats) -> sparse.csr_matrix:
        """The block-diagonal matrix of y ↦ table(x, y)."""
        d, (outputs, width, inputs) = len(self.constants), table.shape
        points, shape = len(x) // width, (outputs * d, inputs * d)
        blocks = np.einsum("oij,pibc->pocjb", table, np.tensordot(x.reshape(points, width, d), self.constants, 1))
        diagonal = blocks.reshape(points, *shape), np.arange(points), np.arange(points + 1)
        matrix = sparse.bsr_matrix(diagonal, shape=(points * shape[0], points * shape[1])).tocsr()
        matrix.eliminate_zeros()
        return matrix
