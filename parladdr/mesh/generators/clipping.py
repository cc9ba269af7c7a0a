"""Many convex cells, cut down by half-spaces all at once.

A cell is held in dual form, as a list of corners. Each corner is the triple of planes that meet there, in
counter-clockwise order seen from outside. Two corners share an edge when one has planes (a, b) in a row and the other
(b, a). Each cell has its own coordinates, with the origin inside it.
"""

import numpy as np

from parladdr.arrays import Floats, Ints, offsets_of

_NEXT, _LAST = [1, 2, 0], [2, 0, 1]
_FREE = -1
_SPARE = 8  # the places added to every cell when one runs out


def meeting_points(normals: Floats, levels: Floats, polish: bool = False) -> Floats:
    """The points x with normals[:, i] . x = levels[:, i] for i = 0, 1, 2.

    Cramer's rule in plain arithmetic, because LAPACK's last bits vary between machines. Polishing puts a point on
    its planes to round-off even where they nearly share a line.
    """
    n = np.ascontiguousarray(normals.transpose(1, 2, 0))
    b, c = n[_NEXT], n[_LAST]
    cofactors = b[:, _NEXT] * c[:, _LAST] - b[:, _LAST] * c[:, _NEXT]
    inverse = cofactors / _add_three(n[0] * cofactors[0])
    points = _add_three(inverse * levels.T[:, None])
    if polish:
        misses = levels.T - _add_three((n * points).swapaxes(0, 1))
        points += _add_three(inverse * misses[:, None])
    return points.T


def _add_three(terms: Floats) -> Floats:
    return terms[0] + terms[1] + terms[2]


class ConvexCells:
    """Starts from boxes, whose sides are given in the order xmin, xmax, ..., zmax by their distances and labels."""

    def __init__(self, distances: Floats, labels: Ints) -> None:
        count = len(distances)
        ends = np.indices((2, 2, 2)).reshape(3, -1).T
        triples = ends + [0, 2, 4]
        oriented = np.where(ends.sum(axis=1, keepdims=True) % 2 == 1, triples, triples[:, ::-1])
        self._normals = np.tile(np.kron(np.eye(3), [[-1.0], [1.0]]), (count, 1, 1))
        self._levels = distances
        self._labels = labels
        self._plane_counts = np.full(count, 6)
        self._triples = np.tile(oriented.astype(np.int16), (count, 1, 1))
        # A free place has its corner at the origin, where no plane cuts it.
        self._corners = np.ascontiguousarray((distances[:, triples] * (2 * ends - 1)).swapaxes(1, 2))
        self.squared_radii = _squared_radii(self._corners)

    def clip(self, cells: Ints, normals: Floats, levels: Floats, label: int, slack: float) -> None:
        """Keep the part of each of these cells where normal . x <= level. Corners within `slack` of that stay."""
        beyond = np.einsum("ckv,ck->cv", self._corners[cells], normals) > (levels + slack)[:, None]
        is_cut = beyond.any(axis=1)
        if not is_cut.any():
            return
        cells = cells[is_cut]
        planes = self._add_planes(cells, normals[is_cut], levels[is_cut], label)

        rows, places = np.nonzero(beyond[is_cut])
        lost = self._triples[cells[rows], places]
        self._triples[cells[rows], places, 0] = _FREE
        self._corners[cells[rows], :, places] = 0.0

        # The new plane crosses the edges that have lost one end only.
        width = planes.max()
        has_lost_end = np.zeros((len(cells), width, width), dtype=bool)
        has_lost_end[rows[:, None], lost, lost[:, _NEXT]] = True
        corner, turn = np.nonzero(~has_lost_end[rows[:, None], lost[:, _NEXT], lost])
        rows = rows[corner]
        self._add_corners(cells, rows, np.column_stack([lost[corner, turn], lost[corner, turn - 2], planes[rows]]))
        self.squared_radii[cells] = _squared_radii(self._corners[cells])

    def boundary(self) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints]:
        """Each corner's cell and three labels; each side's cell and label; the sides' loops, as offsets and corners."""
        cells, places = np.nonzero(self._triples[:, :, 0] != _FREE)
        triples = self._triples[cells, places].astype(np.int64)
        width = self._plane_counts.max()
        # A turn is a corner seen from one of its sides. Around side a, corner (a, b, c) is followed by (a, c, .).
        planes = (cells[:, None] * width + triples).ravel()
        turn_after = np.empty(len(self._labels) * width * width, dtype=np.int32)
        turn_after[planes * width + triples[:, _NEXT].ravel()] = np.arange(len(planes))
        following = turn_after[planes * width + triples[:, _LAST].ravel()]

        sides, turns, sizes = np.unique(planes, return_index=True, return_counts=True)
        walks = np.empty((len(sides), sizes.max()), dtype=np.int64)
        for step in range(sizes.max()):
            walks[:, step], turns = turns, following[turns]
        loops = walks[np.arange(sizes.max()) < sizes[:, None]] // 3
        side_cells, side_planes = np.divmod(sides, width)
        labels = self._labels
        return (
            cells,
            labels[cells[:, None], triples],
            side_cells,
            labels[side_cells, side_planes],
            offsets_of(sizes),
            loops,
        )

    def _add_planes(self, cells: Ints, normals: Floats, levels: Floats, label: int) -> Ints:
        planes = self._plane_counts[cells]
        if planes.max() == self._labels.shape[1]:
            self._normals, self._levels = _widen(self._normals, 1, 0), _widen(self._levels, 1, 0)
            self._labels = _widen(self._labels, 1, 0)
        self._normals[cells, planes], self._levels[cells, planes], self._labels[cells, planes] = normals, levels, label
        self._plane_counts[cells] += 1
        return planes

    def _add_corners(self, cells: Ints, rows: Ints, triples: Ints) -> None:
        """Give each triple to cells[row]. The rows ascend."""
        needed = np.bincount(rows, minlength=len(cells))
        while True:
            free_rows, free_places = np.nonzero(self._triples[cells, :, 0] == _FREE)
            available = np.bincount(free_rows, minlength=len(cells))
            if (needed <= available).all():
                break
            self._triples, self._corners = _widen(self._triples, 1, _FREE), _widen(self._corners, 2, 0)
        places = free_places[np.arange(len(rows)) + (offsets_of(available - needed))[rows]]
        owners = cells[rows]
        planes = owners[:, None] * self._levels.shape[1] + triples
        self._triples[owners, places] = triples
        normals = self._normals.reshape(-1, 3).take(planes, axis=0)
        self._corners[owners, :, places] = meeting_points(normals, self._levels.take(planes))


def _squared_radii(corners: Floats) -> Floats:
    return np.einsum("ckv,ckv->cv", corners, corners).max(axis=1)


def _widen(array: Floats, axis: int, fill: int) -> Floats:
    shape = [_SPARE if k == axis else size for k, size in enumerate(array.shape)]
    return np.concatenate([array, np.full(shape, fill, dtype=array.dtype)], axis=axis)
