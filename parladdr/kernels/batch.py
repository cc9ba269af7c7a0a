"""Cells that go through a kernel together: their tables, and where their rows are in the rank's arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from parladdr.arrays import Floats, Ints
from parladdr.kernels.formulas import Rows
from parladdr.kernels.lanes import Precision, in_lanes, lanes_of
from parladdr.kernels.tables import Table


class Restriction:
    """Row j of cell i is weights[i, j] times row places[i, j] of an array with `total` rows. None stands for ones."""

    def __init__(self, places: Ints, total: int, weights: Floats | None = None) -> None:
        assert places.size == 0 or 0 <= places.min() <= places.max() < max(total, 1)
        self.places, self.total, self.weights = places.astype(np.int32, copy=False), total, weights
        # Runs are rows that follow each other in the array, in every cell.
        self._starts = np.flatnonzero((np.diff(self.places, axis=1, prepend=-2) != 1).any(axis=0))
        self.runs = np.diff(self._starts, append=places.shape[1]).astype(np.int64)
        self._places: dict[tuple[Precision, int], Ints] = {}
        self._weights: dict[Precision, Floats] = {}

    def all_weights(self) -> Floats:
        return np.broadcast_to(1.0, self.places.shape) if self.weights is None else self.weights

    def part(self, rows: slice) -> "Restriction":
        weights = None if self.weights is None or (self.weights[:, rows] == 1).all() else self.weights[:, rows]
        return Restriction(self.places[:, rows], self.total, weights)

    def times(self, weights: Floats, precision: Precision) -> "WeightedRestriction":
        return WeightedRestriction(self, in_lanes(weights * self.all_weights(), lanes_of(precision), precision))

    def packed(self, precision: Precision, d: int) -> tuple[Ints, Floats | None]:
        """Where the runs start in a (total, d) array, and the rows' weights."""
        if self.total * d > np.iinfo(np.int32).max:
            raise OverflowError("a field on one rank has over 2³¹ entries: use more ranks")
        if (precision, d) not in self._places:
            self._places[precision, d] = in_lanes(d * self.places[:, self._starts], lanes_of(precision), np.uint32)
        return self._places[precision, d], self._packed_weights(precision)

    def _packed_weights(self, precision: Precision) -> Floats | None:
        if self.weights is not None and precision not in self._weights:
            self._weights[precision] = in_lanes(self.weights, lanes_of(precision), precision)
        return self._weights.get(precision)


class WeightedRestriction(Restriction):
    """For kernels of one precision. It keeps nothing but their weights."""

    def __init__(self, plain: Restriction, packed_weights: Floats) -> None:
        self.places, self.total, self._places = plain.places, plain.total, plain._places
        self._starts, self.runs = plain._starts, plain.runs
        self._weights = {packed_weights.dtype.type: packed_weights}

    def _packed_weights(self, precision: Precision) -> Floats:
        return self._weights[precision]


@dataclass(frozen=True)
class Batch:
    """If `is_shared`, its cells have one shape, and each table is a single matrix.

    If `is_inner`, no other rank holds any of their rows.
    """

    cells: Ints
    is_shared: bool
    tables: Mapping[str, Table]
    restrictions: Mapping[Rows | str, Restriction]
    is_inner: bool = False

    def matrices(self, name: str) -> Floats:
        return self.tables[name].matrices()

    def restriction_of(self, name: str, rows: Rows, via: str | None = None) -> Restriction:
        """A field takes the restriction that it asks for, or that has its name, or else the one of its rows."""
        keys: tuple[Rows | str, ...] = via or name, rows, rows.plain
        return (
            next((self.restrictions[key] for key in keys if key in self.restrictions), None) or self.restrictions[rows]
        )

    def extended(self, matrices: Mapping[str, Floats], restrictions: Mapping[Rows | str, Restriction]) -> "Batch":
        """The same cells with further tables and restrictions, which hide any of the same name."""
        tables = {name: Table.of(each, self.is_shared) for name, each in matrices.items()}
        return replace(self, tables={**self.tables, **tables}, restrictions={**self.restrictions, **restrictions})
