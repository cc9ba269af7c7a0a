"""Many convex cells, cut down by half-spaces all at once.

A cell is held in dual form, as a list of corners. Each corner is the triple of planes that meet there, in
counter-clockwise order seen from outside. Two corners share an edge when one has planes (a, b) in a row and the other
(b, a). Each cell has its own coordinates, with the origin inside it.
"""

import numpy as np

from parladdr.arrays import Bools, Floats, Ints, offsets_of

_NEXT, _LAST = [1, 2, 0], [2, 0, 1]
_AXES = np.arange(3)[:, None]
_FREE = -1  # the squared distance of a place that holds no corner
_SPARE = 8  # the places added to every cell when one runs out


def meeting_points(normals: Floats, levels: Floats) -> Floats:
    """The points (3, n) where three planes meet. The normals are (3 axes, 3 planes, n), and the levels (3, n).

    Cramer's rule in plain arithmetic, because LAPACK's last bits vary between machines.
    """
    a, b, c = normals.swapaxes(0, 1)
    bc = _cross(b, c)
    return (levels[0] * bc + _cross(a, levels[2] * b - levels[1] * c)) / dot(a, bc)


def dot(a: Floats, b: Floats) -> Floats:
    """The scalar product along the first axis, with the same bits on every machine."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _cross(a: Floats, b: Floats) -> Floats:
    return np.array([a[i] * b[j] - a[j] * b[i] for i, j in zip(_NEXT, _LAST, strict=True)])


class ConvexCells:
    """Starts from boxes, whose sides are given in the order xmin, xmax, ..., zmax by their distances and labels."""

    def __init__(self, distances: Floats, labels: Ints) -> None:
        count = len(distances)
        ends = np.indices((2, 2, 2)).reshape(3, -1).T
        triples: Ints = ends + [0, 2, 4]
        oriented = np.where(ends.sum(axis=1, keepdims=True) % 2 == 1, triples, triples[:, ::-1])
        self._normals = np.tile(np.kron(np.eye(3), [-1.0, 1.0])[:, None], (1, count, 1))
        self._levels = distances
        self._labels = labels
        self._plane_counts = np.full(count, 6)
        self._triples = np.tile(oriented.astype(np.int16), (count, 1, 1))
        # A free place has its corner at the origin, where no plane cuts it.
        self._corners = np.ascontiguousarray((distances[:, triples] * (2 * ends - 1)).swapaxes(1, 2))
        self._squared_distances = (self._corners**2).sum(axis=1)
        self.squared_radii = self._squared_distances.max(axis=1)

    def clip(self, cells: Ints, normals: Floats, levels: Floats, label: int, slack: float) -> None:
        """Keep the part of each of these cells where normal . x <= level. Corners within `slack` of that stay."""
        heights = np.einsum("ckv,ck->cv", self._corners.take(cells, axis=0), normals)
        rows, places = _nonzero(heights > (levels + slack)[:, None])
        if len(rows) == 0:
            return
        is_cut = np.bincount(rows, minlength=len(cells)) > 0
        cells, rows = cells[is_cut], (np.cumsum(is_cut) - 1)[rows]
        planes = self._add_planes(cells, normals[is_cut], levels[is_cut], label)
        lost = self._remove_corners(cells[rows], places)

        # The new plane crosses the edges that have lost one end only.
        width = planes.max()
        start, end = lost.ravel(), lost[:, _NEXT].ravel()
        rows = np.repeat(rows, 3)
        has_lost_end = np.zeros(len(cells) * width * width, dtype=bool)
        has_lost_end[(rows * width + start) * width + end] = True
        crossed = np.flatnonzero(~has_lost_end[(rows * width + end) * width + start])
        rows = rows[crossed]
        self._add_corners(cells, rows, np.stack([start[crossed], end[crossed], planes[rows]]))
        self.squared_radii[cells] = self._squared_distances.take(cells, axis=0).max(axis=1)

    def boundary(self) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints]:
        """Each corner's cell and three labels; each side's cell and label; the sides' loops, as offsets and corners."""
        cells, places = _nonzero(self._squared_distances != _FREE)
        triples = self._triples[cells, places].astype(np.int64)
        width = self._plane_counts.max()
        # A turn is a corner seen from one of its sides. Around side a, corner (a, b, c) is followed by (a, c, .).
        planes = (cells[:, None] * width + triples).ravel()
        turn_after = np.empty(len(self._labels) * width * width, dtype=np.int32)
        turn_after[planes * width + triples[:, _NEXT].ravel()] = np.arange(len(planes))
        following = turn_after[planes * width + triples[:, _LAST].ravel()]

        sizes = np.bincount(planes)
        sides = np.flatnonzero(sizes)
        any_turn = np.empty(len(sizes), dtype=np.int64)
        any_turn[planes] = np.arange(len(planes))
        sizes, turns = sizes[sides], any_turn[sides]
        walks = np.empty((len(sides), sizes.max()), dtype=np.int64)
        for step in range(sizes.max()):
            walks[:, step], turns = turns, following[turns]
        loops = walks[np.arange(sizes.max()) < sizes[:, None]] // 3
        labels = self._labels[:, :width].ravel()
        return cells, labels[planes].reshape(-1, 3), sides // width, labels[sides], offsets_of(sizes), loops

    def _add_planes(self, cells: Ints, normals: Floats, levels: Floats, label: int) -> Ints:
        planes = self._plane_counts[cells]
        if planes.max() == self._labels.shape[1]:
            self._normals, self._levels = _widen(self._normals, 2, 0), _widen(self._levels, 1, 0)
            self._labels = _widen(self._labels, 1, 0)
        self._normals[:, cells, planes] = normals.T
        self._levels[cells, planes], self._labels[cells, planes] = levels, label
        self._plane_counts[cells] += 1
        return planes

    def _remove_corners(self, cells: Ints, places: Ints) -> Ints:
        capacity = self._triples.shape[1]
        flat = cells * capacity + places
        self._squared_distances.put(flat, _FREE)
        self._corners.put(self._coordinates(cells, places), 0.0)
        return self._triples.reshape(-1, 3).take(flat, axis=0)

    def _add_corners(self, cells: Ints, rows: Ints, triples: Ints) -> None:
        """Give each column of triples to cells[row]. The rows ascend."""
        needed = np.bincount(rows, minlength=len(cells))
        while True:
            free = np.flatnonzero(self._squared_distances.take(cells, axis=0) == _FREE)
            capacity = self._triples.shape[1]
            first_free = np.searchsorted(free, np.arange(len(cells) + 1) * capacity)
            if (needed <= np.diff(first_free)).all():
                break
            self._triples, self._corners = _widen(self._triples, 1, 0), _widen(self._corners, 2, 0)
            self._squared_distances = _widen(self._squared_distances, 1, _FREE)
        places = free[np.arange(len(rows)) + (first_free - offsets_of(needed))[rows]] - rows * capacity
        owners = cells[rows]
        planes = owners * self._levels.shape[1] + triples
        points = meeting_points(self._normals.reshape(3, -1).take(planes, axis=1), self._levels.take(planes))
        flat = owners * capacity + places
        self._triples.put(3 * flat + _AXES, triples)
        self._corners.put(self._coordinates(owners, places), points)
        self._squared_distances.put(flat, dot(points, points))

    def _coordinates(self, cells: Ints, places: Ints) -> Ints:
        """Where the coordinates of these corners lie in memory. Flat indices are several times faster than pairs."""
        capacity = self._triples.shape[1]
        return (3 * capacity * cells + places) + capacity * _AXES


def _nonzero(table: Bools) -> tuple[Ints, Ints]:
    """Like np.nonzero, but several times faster on a sparse table."""
    rows, columns = np.divmod(np.flatnonzero(table), table.shape[1])
    return rows, columns


def _widen(array: Floats, axis: int, fill: int) -> Floats:
    shape = [_SPARE if k == axis else size for k, size in enumerate(array.shape)]
    return np.concatenate([array, np.full(shape, fill, dtype=array.dtype)], axis=axis)
