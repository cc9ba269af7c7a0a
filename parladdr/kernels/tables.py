"""A small matrix for each cell of a batch, stored in the form that multiplies fastest."""

from abc import ABC, abstractmethod
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from parladdr.arrays import Bools, Floats, Ints
from parladdr.kernels.lanes import Precision, by_cell, in_lanes, lanes_of

_SCATTERED_BELOW = 0.2  # of a full matrix: from here on, vectors that multiply zeros beat scalars that skip them


class Kind(IntEnum):
    """As in instruction.h."""

    GATHER, SCATTER, COMBINE, SHARED, DENSE, SYMMETRIC, SCATTERED, BRACKET, BILINEAR, INNER = range(10)


class Packed(NamedTuple):
    """What cells.h needs to apply a table."""

    kind: Kind
    size: int
    places: Ints | None
    values: Floats


class Table(ABC):
    shape: tuple[int, ...]

    @staticmethod
    def of(matrices: Floats, shared: bool) -> "Table":
        """From (cells, rows, columns). If `shared`, there is one matrix, which serves all cells."""
        if shared:
            return _Shared(matrices[0])
        if np.count_nonzero(matrices) < _SCATTERED_BELOW * matrices.size:
            return _Scattered(matrices)
        return _Dense(matrices, is_symmetric=np.array_equal(matrices, matrices.swapaxes(1, 2)))

    @abstractmethod
    def matrices(self) -> Floats:
        """Those that it was made of."""

    @abstractmethod
    def packed(self, precision: Precision, transposed: bool, row_bytes: int) -> Packed:
        """For operands whose rows are this far apart."""


class _Shared(Table):
    def __init__(self, matrix: Floats) -> None:
        self._matrix, self.shape = matrix, matrix.shape
        self._panels: dict[tuple[bool, int], tuple[int, Ints, Floats]] = {}

    def matrices(self) -> Floats:
        return self._matrix[None]

    def packed(self, precision: Precision, transposed: bool, row_bytes: int) -> Packed:
        if (transposed, row_bytes) not in self._panels:
            self._panels[transposed, row_bytes] = _panels(self._matrix.T if transposed else self._matrix, row_bytes)
        count, places, values = self._panels[transposed, row_bytes]
        return Packed(Kind.SHARED, count, places, values.astype(precision, copy=False))


class _Dense(Table):
    """It has a copy in each precision that it is used in, and no other. If symmetric, that is of one triangle."""

    def __init__(self, matrices: Floats, is_symmetric: bool) -> None:
        self._cells, self.shape, self._is_symmetric = len(matrices), matrices.shape[1:], is_symmetric
        entries, precision = matrices.reshape(self._cells, -1), matrices.dtype.type
        entries = entries.take(_triangle(self.shape[0])[0], axis=1) if is_symmetric else entries
        self._values = {precision: in_lanes(entries, lanes_of(precision), precision)}

    def _entries(self) -> Floats:
        return by_cell(next(iter(self._values.values())), self._cells)

    def matrices(self) -> Floats:
        entries = self._entries().take(_triangle(self.shape[0])[1], axis=1) if self._is_symmetric else self._entries()
        return entries.reshape(self._cells, *self.shape)

    def packed(self, precision: Precision, transposed: bool, row_bytes: int) -> Packed:
        if precision not in self._values:
            self._values[precision] = in_lanes(self._entries(), lanes_of(precision), precision)
        values = self._values[precision]
        if self._is_symmetric:
            return Packed(Kind.SYMMETRIC, values.shape[1], None, values)
        return Packed(Kind.DENSE, self.shape[0 if transposed else 1], None, values)


@lru_cache(maxsize=16)
def _triangle(size: int) -> tuple[Ints, Ints]:
    """Where the stored entries are in a flat symmetric matrix, and the stored entry at each of its places."""
    rows, columns = np.tril_indices(size)
    order = np.lexsort((rows, columns, (rows + size % 2) // 2))
    rows, columns, stored = rows[order], columns[order], np.empty((size, size), dtype=np.intp)
    stored[rows, columns] = stored[columns, rows] = np.arange(len(order))
    return rows * size + columns, stored.ravel()


class _Scattered(Table):
    """Each cell's own list of entries, filled up with zeros to the longest."""

    def __init__(self, matrices: Floats) -> None:
        self._cells, self.shape = len(matrices), matrices.shape[1:]
        cells, rows, columns = np.nonzero(matrices)
        turns = np.arange(len(cells)) - np.searchsorted(cells, cells)
        places = np.zeros((self._cells, turns.max(initial=-1) + 1, 2), dtype=np.uint16)
        values = np.zeros(places.shape[:2], dtype=matrices.dtype)
        places[cells, turns], values[cells, turns] = np.column_stack([rows, columns]), matrices[cells, rows, columns]
        self._packed: dict[Precision, Packed] = {}
        self._pack(places.view(np.uint32)[..., 0], values, matrices.dtype.type)

    def _pack(self, places: Ints, values: Floats, precision: Precision) -> None:
        lanes = lanes_of(precision)
        arrays = in_lanes(places, lanes, np.uint32), in_lanes(values, lanes, precision)
        self._packed[precision] = Packed(Kind.SCATTERED, values.shape[1], *arrays)

    def _entries(self) -> tuple[Ints, Floats]:
        _, _, places, values = next(iter(self._packed.values()))
        assert places is not None
        return by_cell(places, self._cells), by_cell(values, self._cells)

    def matrices(self) -> Floats:
        places, values = self._entries()
        matrices, present = np.zeros((self._cells, *self.shape)), np.nonzero(values)
        rows, columns = places[present].view(np.uint16).reshape(-1, 2).T
        matrices[present[0], rows, columns] = values[present]
        return matrices

    def packed(self, precision: Precision, transposed: bool, row_bytes: int) -> Packed:
        if precision not in self._packed:
            self._pack(*self._entries(), precision)
        return self._packed[precision]


def _panels(matrix: Floats, row_bytes: int) -> tuple[int, Ints, Floats]:
    """The number of groups of like panels, their places, and their values."""
    count, places, is_row, entries = _panels_of_pattern((matrix != 0).tobytes(), matrix.shape)
    return count, np.where(is_row, row_bytes * places, places).astype(np.uint32), matrix.ravel()[entries]


@lru_cache(maxsize=512)  # a pattern comes back in each precision, and in cells of other sizes
def _panels_of_pattern(flat: bytes, shape: tuple[int, int]) -> tuple[int, Ints, Bools, Ints]:
    """Places are counts, or the operands' rows. Entries are the values' places in the flat matrix."""
    pattern = np.frombuffer(flat, dtype=bool).reshape(shape)
    groups: dict[tuple[int, int], list[tuple[list[int], Ints]]] = {}
    for rows in _alike_rows(pattern):
        is_used = pattern[rows].any(axis=0)
        columns = np.flatnonzero(is_used) if is_used.any() else np.zeros(1, dtype=int)
        groups.setdefault((len(rows), len(columns)), []).append((rows, columns))
    places: list[int] = []
    is_row, entries = list[bool](), [np.empty(0, dtype=int)]
    for size, panels in groups.items():
        places += [*size, len(panels)]
        is_row += [False] * 3 + [True] * (sum(size) * len(panels))
        for rows, columns in panels:
            places += columns.tolist() + rows
            entries.append(np.add.outer(columns, shape[1] * np.array(rows)).ravel())
    return len(groups), np.array(places, np.int32), np.array(is_row, bool), np.concatenate(entries).astype(np.int32)


def _alike_rows(pattern: Bools) -> list[list[int]]:
    """Groups of up to four rows, each grown from the fullest row left for as long as that saves time."""
    order = np.argsort(-pattern.sum(axis=1), kind="stable")
    ones, groups = pattern[order].astype(np.float32), []  # so that BLAS counts the common columns
    lengths = ones.sum(axis=1)
    alone = _cost(1, lengths)  # -inf once a row is taken
    for first in range(len(order)):
        if alone[first] < 0:
            continue
        group, columns, width, alone[first] = [first], ones[first], lengths[first], -np.inf
        while len(group) < 4:
            widths = width + lengths - ones @ columns
            savings: Floats = _cost(len(group), width) + alone - _cost(len(group) + 1, widths)
            if savings[best := int(savings.argmax())] < 0:
                break
            group.append(best)
            columns, width, alone[best] = np.maximum(columns, ones[best]), widths[best], -np.inf
        groups.append(order[group].tolist())
    return groups


def _cost(height: int, columns: Floats) -> Floats:
    """About the instructions of a panel: for each column, its place, three loads, and four for each row."""
    return (4 + 4 * height) * columns + 2
