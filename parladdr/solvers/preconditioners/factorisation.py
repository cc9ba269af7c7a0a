"""Exact inverses of PETSc matrices, on owned rows: by MUMPS, or dense."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from parladdr.arrays import Floats
from parladdr.errors import SolverError
from parladdr.kernels.lanes import Precision
from parladdr.log import Log
from parladdr.parallel.layout import summed
from parladdr.solvers.runtime import default_options

_SHORT_OF_WORKSPACE = (-8, -9, -14, -15, -17, -20)
_EXTRA_WORKSPACE = (100, 400, 1600)  # per cent, tried in turn
# The multiplier makes the Jacobian singular, but consistent. Its entries must be scaled to about 1.
_NULL_PIVOTS = {"mat_mumps_icntl_24": 1, "mat_mumps_cntl_3": 1e-12}


class Factorisation:
    """The inverse of a PETSc matrix, which it takes over. PETSc options for it start with `prefix`."""

    def __init__(self, matrix: PETSc.Mat, prefix: str, log: Log, *, definite: bool) -> None:
        self._matrix, self._prefix, self._definite = matrix, prefix, definite
        self._columns: dict[int, tuple[PETSc.Mat, PETSc.Mat]] = {}
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, definite)
        status = self._factorise(None)
        for extra in _EXTRA_WORKSPACE:
            if status in _SHORT_OF_WORKSPACE:
                log.info(f"MUMPS ran short of workspace; trying again with {extra}% more than its estimate.")
                self._release_factors()
                status = self._factorise(extra)
        if status < 0:
            self.close()
            raise SolverError(
                f"MUMPS could not factorise a matrix (its error {status}). If memory is short, use more nodes, or "
                'solver.linear = "block" with solver.inner = "multigrid".'
            )

    def _factorise(self, extra_workspace: int | None) -> int:
        self._pc = PETSc.PC().create(self._matrix.comm)
        self._pc.setOptionsPrefix(self._prefix)
        self._pc.setOperators(self._matrix)
        self._pc.setType("cholesky" if self._definite else "lu")
        self._pc.setFactorSolverType("mumps")
        if extra_workspace is not None:  # it stays set, since the next matrix will be alike
            PETSc.Options(self._prefix)["mat_mumps_icntl_14"] = extra_workspace
        with default_options(self._prefix, {} if self._definite else _NULL_PIVOTS):
            self._pc.setUp()
        self._factors = self._pc.getFactorMatrix()
        return int(self._factors.getMumpsInfog(1))

    @property
    def null_pivots(self) -> int:
        return int(self._factors.getMumpsInfog(28))

    def __call__(self, rhs: Floats) -> Floats:
        """Solve for all the columns at once."""
        d = rhs.shape[1]
        if d not in self._columns:
            given = PETSc.Mat().createDense((self._matrix.getSizes()[0], (None, d)), comm=self._matrix.comm)
            given.setUp()
            given.assemble()
            self._columns[d] = given, given.duplicate()
        given, solution = self._columns[d]
        given.getDenseArray()[:] = rhs
        self._factors.matSolve(given, solution)
        return np.array(solution.getDenseArray(), order="C")

    def _release_factors(self) -> None:
        self._factors.destroy()
        self._pc.destroy()

    def close(self) -> None:
        self._release_factors()
        for matrix in (self._matrix, *(matrix for pair in self._columns.values() for matrix in pair)):
            matrix.destroy()


class DenseInverse:
    """For a matrix of bounded size, which it takes over. Each rank keeps its own `rows` of the inverse."""

    def __init__(self, matrix: PETSc.Mat, comm: MPI.Comm, precision: Precision = np.float64) -> None:
        self._comm, (first, last), size = comm, matrix.getOwnershipRange(), matrix.size[0]
        self.rows, self._is_spread = slice(first, last), np.count_nonzero(np.diff(matrix.getOwnershipRanges())) > 1
        starts, indices, values = matrix.getValuesCSR()
        matrix.destroy()
        own = sparse.csr_matrix((values, indices, starts), shape=(last - first, size))
        self.matrix = sparse.vstack(comm.allgather(own), format="csr")
        scales = self.matrix.diagonal()[:, None] ** -0.5
        columns = np.linalg.solve(scales * self.matrix.toarray() * scales.T, np.eye(size, last - first, -first))
        self.own_rows = np.ascontiguousarray(scales[first:last] * columns.T * scales.T, dtype=precision)

    def __call__(self, rhs: Floats) -> Floats:
        return by_columns(self.own_rows, self.needed(rhs))

    def needed(self, rows: Floats) -> Floats:
        """All rows, on the ranks that have any. A matrix that lies on one rank takes no message."""
        return self.gathered(rows) if self._is_spread else self._among_zeros(rows)

    def gathered(self, rows: Floats) -> Floats:
        """A sum costs a rank log(ranks), where a gather would take a count from each."""
        return summed(self._comm, self._among_zeros(rows))

    def _among_zeros(self, rows: Floats) -> Floats:
        whole = np.zeros((self.matrix.shape[0], rows.shape[1]), rows.dtype)
        whole[self.rows] = rows
        return whole


def by_columns(matrix: Floats, x: Floats) -> Floats:
    """matrix @ x, in the precision of x. For a few columns, BLAS takes longer to pack the matrix than to multiply."""
    columns = np.ascontiguousarray(x.T, dtype=matrix.dtype)
    products = matrix @ columns.T if len(columns) > 4 else np.matmul(matrix, columns[:, :, None])[:, :, 0].T
    return np.ascontiguousarray(products, dtype=x.dtype)
