"""A small matrix for each cell of a batch, stored in the form that multiplies fastest."""

from abc import ABC, abstractmethod
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from parladdr.arrays import Bools, Floats, Ints
from parladdr.kernels.lanes import Precision, by_cell, in_lanes, lanes_of

_SCATTERED_BELOW = 0.2  # of a full matrix: from here on, vectors that multiply zeros beat scalars that skip them
_PANEL_COSTS = np.array([0, 3.0, 4.0, 4.7, 6.0])  # cycles a column, by the panel's height


class Kind(IntEnum):
    """As in instruction.h."""

    GATHER, SCATTER, COMBINE, SHARED, DENSE, SCATTERED, BRACKET, INNER = range(8)


class Packed(NamedTuple):
    """What cells.h needs to apply a table."""

    kind: Kind
    size: int
    places: Ints | None
    values: Floats


class Table(ABC):
    shape: tuple[int, int]

    @staticmethod
    def of(matrices: Floats, shared: bool) -> "Table":
        """From (cells, rows, columns). If `shared`, there is one matrix, which serves all cells."""
        if shared:
            return _Shared(matrices[0])
        is_sparse = np.count_nonzero(matrices) < _SCATTERED_BELOW * matrices.size
        return _Scattered(matrices) if is_sparse else _Dense(matrices)

    @abstractmethod
    def matrices(self) -> Floats:
        """Those that it was made of."""

    @abstractmethod
    def packed(self, precision: Precision, transposed: bool) -> Packed: ...


class _Shared(Table):
    def __init__(self, matrix: Floats) -> None:
        self._matrix, self.shape = matrix, matrix.shape
        self._panels: dict[bool, tuple[int, Ints, Floats]] = {}

    def matrices(self) -> Floats:
        return self._matrix[None]

    def packed(self, precision: Precision, transposed: bool) -> Packed:
        if transposed not in self._panels:
            self._panels[transposed] = _panels(self._matrix.T if transposed else self._matrix)
        count, places, values = self._panels[transposed]
        return Packed(Kind.SHARED, count, places, values.astype(precision, copy=False))


class _Dense(Table):
    """It has a copy in each precision that it is used in, and no other."""

    def __init__(self, matrices: Floats) -> None:
        self._cells, self.shape = len(matrices), matrices.shape[1:]
        precision = matrices.dtype.type
        self._values = {precision: in_lanes(matrices.reshape(self._cells, -1), lanes_of(precision), precision)}

    def matrices(self) -> Floats:
        return by_cell(next(iter(self._values.values())), self._cells).reshape(self._cells, *self.shape)

    def packed(self, precision: Precision, transposed: bool) -> Packed:
        if precision not in self._values:
            self._values[precision] = in_lanes(self.matrices().reshape(self._cells, -1), lanes_of(precision), precision)
        return Packed(Kind.DENSE, self.shape[0 if transposed else 1], None, self._values[precision])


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

    def packed(self, precision: Precision, transposed: bool) -> Packed:
        if precision not in self._packed:
            self._pack(*self._entries(), precision)
        return self._packed[precision]


def _panels(matrix: Floats) -> tuple[int, Ints, Floats]:
    """The number of panels, their rows and columns, and their values."""
    places, values = [np.empty(0, dtype=int)], [np.empty(0)]
    groups = _alike_rows(matrix != 0)
    for rows in groups:
        columns = np.flatnonzero(matrix[rows].any(axis=0))
        places.append(np.concatenate([[len(rows), len(columns)], rows, columns]))
        values.append(matrix[rows][:, columns].T.ravel())
    return len(groups), np.concatenate(places).astype(np.int32), np.concatenate(values)


def _alike_rows(pattern: Bools) -> list[list[int]]:
    """Groups of up to four rows, each grown from the fullest row left for as long as that saves time."""
    lengths, groups = pattern.sum(axis=1), []
    left = np.argsort(-lengths, kind="stable")
    while len(left):
        group, columns, left = [int(left[0])], pattern[left[0]], left[1:]
        while len(group) < 4 and len(left):
            joint = _PANEL_COSTS[len(group) + 1] * (pattern[left] | columns).sum(axis=1)
            savings = _PANEL_COSTS[len(group)] * columns.sum() + 2 * lengths[left] + 4 - joint
            if savings.max() < 0:
                break
            best = savings.argmax()
            group.append(int(left[best]))
            columns, left = columns | pattern[left[best]], np.delete(left, best)
        groups.append(group)
    return sorted(groups, key=len)
