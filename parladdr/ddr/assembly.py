"""Sparse matrices from batches of dense blocks."""

import numpy as np
from scipy.sparse import csr_matrix

from parladdr.arrays import Floats, Ints, offsets_of


class Assembly:
    """Collects blocks, and sums them where they overlap."""

    def __init__(self, rows: int, columns: int) -> None:
        self._shape = rows, columns
        self._rows: list[Ints] = [np.empty(0, dtype=np.int32)]
        self._sizes: list[Ints] = [np.empty(0, dtype=np.int32)]
        self._columns: list[Ints] = [np.empty(0, dtype=np.int32)]
        self._values: list[Floats] = [np.empty(0)]

    def add(self, rows: Ints, columns: Ints, blocks: Floats) -> None:
        """Add blocks (n, height, width) at rows (n, height) and columns (n, width)."""
        keep = blocks != 0
        self._rows.append(rows.ravel().astype(np.int32))
        self._sizes.append(np.count_nonzero(keep, axis=2).ravel())
        self._columns.append(np.broadcast_to(columns.astype(np.int32)[:, None], keep.shape)[keep])
        self._values.append(blocks[keep])

    def finish(self) -> csr_matrix:
        rows, sizes, columns, values = map(_drain, (self._rows, self._sizes, self._columns, self._values))
        block_rows = csr_matrix((values, columns, offsets_of(sizes)), shape=(len(rows), self._shape[1]))
        return selection(rows, self._shape[0]).T.tocsr() @ block_rows


def selection(chosen: Ints, size: int) -> csr_matrix:
    """The matrix that picks these entries from a vector of this size. A negative one picks zero."""
    present = chosen >= 0
    return csr_matrix((np.ones(present.sum()), chosen[present], offsets_of(present)), shape=(len(chosen), size))


def _drain(pieces: list[Floats]) -> Floats:
    whole = np.concatenate(pieces)
    pieces.clear()
    return whole
