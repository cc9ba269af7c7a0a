"""Between each rank's SciPy matrices and distributed PETSc ones."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_matrix

from parladdr.arrays import Floats, Ints, kept_offsets
from parladdr.kernels.lanes import Precision
from parladdr.kernels.sparse import Sparse
from parladdr.parallel.layout import Layout


def assemble(local: csr_matrix, rows: Layout, columns: Layout) -> PETSc.Mat:
    """The sum of every rank's contribution, given in local numbering, in a preallocated matrix."""
    # An owner learns how many entries others will send. They may fall on either side of its diagonal block.
    sizes = np.diff(local.indptr)
    inside = np.diff(kept_offsets(local.indptr, local.indices < columns.owned))[: rows.owned]
    sent = rows.deposit(np.zeros((rows.owned, 1)), sizes[rows.owned :, None].astype(float))[:, 0]
    room = (
        np.minimum(inside + sent, columns.owned),
        np.minimum(sizes[: rows.owned] - inside + sent, columns.total - columns.owned),
    )
    shape = (rows.owned, rows.total), (columns.owned, columns.total)
    matrix = PETSc.Mat().createAIJ(shape, nnz=_indices(*room) if rows.owned else (0, 0), comm=rows.comm)
    numbered = csr_matrix(
        (local.data.copy(), columns.global_indices[local.indices], local.indptr), (rows.size, columns.total)
    )
    numbered.sort_indices()
    if rows.size:
        starts, indices, numbers = _indices(numbered.indptr, numbered.indices, rows.global_indices)
        matrix.setValuesIJV(starts, indices, numbered.data, addv=PETSc.InsertMode.ADD_VALUES, rowmap=numbers)
    matrix.assemble()
    return matrix


def submatrix(matrix: PETSc.Mat, layout: Layout, rows: Ints) -> csr_matrix:
    """The assembled entries among some of this rank's owned and ghost rows, in local numbering."""
    rows = rows[np.argsort(layout.global_indices[rows])]
    chosen = PETSc.IS().createGeneral(layout.global_indices[rows], comm=PETSc.COMM_SELF)
    (block,) = matrix.createSubMatrices([chosen], [chosen])
    starts, indices, values = block.getValuesCSR()
    block.destroy()
    chosen.destroy()
    entries = values, (np.repeat(rows, np.diff(starts)), rows[indices])
    return csr_matrix(entries, shape=(layout.size, layout.size))


class Operator:
    """A PETSc matrix, made to act on the owned rows of all d columns of a field in one pass.

    It takes over the matrix. `comm` is the caller's own, since PETSc's copy of it ends with PETSc's last object.
    """

    def __init__(self, matrix: PETSc.Mat, comm: MPI.Comm, precision: Precision = np.float64) -> None:
        starts, indices, values = matrix.getValuesCSR()
        values = values.astype(precision, copy=False)
        first, last = matrix.getOwnershipRangeColumn()
        matrix.destroy()
        is_ghost = (indices < first) | (indices >= last)
        ghosts, ghost_columns = np.unique(indices[is_ghost], return_inverse=True)
        ghost_starts = kept_offsets(starts, is_ghost)
        rows, kept = len(starts) - 1, ~is_ghost
        self.inner = Sparse(
            csr_matrix((values[kept], indices[kept] - first, starts - ghost_starts), (rows, last - first))
        )
        self.outer = Sparse(csr_matrix((values[is_ghost], ghost_columns, ghost_starts), (rows, len(ghosts))))
        self.comm, self.columns = comm, Layout(comm, last - first, ghosts)

    def __matmul__(self, x: Floats) -> Floats:
        return self.add(None, x)

    def add(self, out: Floats | None, x: Floats, scale: float = 1.0) -> Floats:
        """out += scale A x, where None stands for zero."""
        out = self.inner.add(out, x, scale)
        return self.outer.add(out, self.columns.fetch(x), scale) if self.comm.size > 1 else out

    def transposed_times(self, x: Floats) -> Floats:
        out = self.inner.add_transposed(None, x)
        return self.columns.deposit(out, self.outer.add_transposed(None, x)) if self.comm.size > 1 else out

    def destroy(self) -> None:
        self.columns.destroy()


def _indices(*arrays: Ints) -> tuple[Ints, ...]:
    return tuple(np.asarray(array, dtype=PETSc.IntType) for array in arrays)
