"""A box divided into a lattice of sites, and each rank's share of them."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parladdr.arrays import Bools, Floats, Ints, offsets_of, rows_of
from parladdr.errors import InputError
from parladdr.mesh.curve import curve_order
from parladdr.mesh.polyhedra import INTERIOR

AXES = ("x", "y", "z")


def periodic_axes(periodic: Sequence[str]) -> Bools:
    """Whether each of x, y and z is among the names."""
    if unknown := [name for name in periodic if name not in AXES]:
        raise InputError(f'{unknown[0]!r} is not an axis: periodic takes any of "x", "y" and "z".')
    return np.array([axis in list(periodic) for axis in AXES])


@dataclass(frozen=True)
class Lattice:
    """In lattice coordinates, site (i, j, k) is the unit cube with that lowest corner.

    The walls are numbered xmin, xmax, ymin, ymax, zmin, zmax from 0.
    """

    shape: Ints
    low: Floats
    high: Floats
    periodic: Bools

    @classmethod
    def of(cls, n: int | Sequence[int], box: Sequence[Sequence[float]], periodic: Sequence[str]) -> "Lattice":
        """The lattice that a user asked for, checked."""
        try:
            shape = np.broadcast_to(n, 3)
        except ValueError:
            shape = np.zeros(3)
        if shape.dtype.kind not in "iu" or shape.min() < 1:
            raise InputError(f"n = {n!r} is not a mesh size: give a whole number from 1 up, or three of them.")
        try:
            corners = np.array(box, dtype=float)
        except (TypeError, ValueError):
            corners = np.zeros(0)
        if corners.shape != (2, 3) or not np.isfinite(corners).all() or (corners[0] >= corners[1]).any():
            raise InputError(f"box = {box!r} is not a box: give [[x0, y0, z0], [x1, y1, z1]], the lower corner first.")
        return cls(shape.astype(np.int64), corners[0], corners[1], periodic_axes(periodic))

    @property
    def periods(self) -> tuple[float, float, float]:
        x, y, z = np.where(self.periodic, self.high - self.low, 0.0).tolist()
        return x, y, z

    @property
    def tag_names(self) -> tuple[tuple[str, ...], ...]:
        return tuple((AXES[axis] + end,) for axis in np.flatnonzero(~self.periodic) for end in ("min", "max"))

    @property
    def wall_tags(self) -> Ints:
        """The tag of each wall, then INTERIOR: wall -1 is no wall."""
        exists = np.append(np.repeat(~self.periodic, 2), False)
        return np.where(exists, np.cumsum(exists) - 1, INTERIOR)

    def place(self, coordinates: Floats) -> Floats:
        """The points in space at these lattice coordinates. Those on a wall land exactly on it."""
        inside = self.low + (self.high - self.low) * (coordinates / self.shape)
        return np.where(coordinates == self.shape, self.high, inside)

    def wrap(self, sites: Ints) -> tuple[Ints, Ints]:
        """The images of the sites in the first period, and how many periods away from them they lie."""
        shifts = np.where(self.periodic, sites // self.shape, 0)
        return sites - shifts * self.shape, shifts.astype(np.int8)

    def share(self, cells_per_site: int, rank: int, ranks: int) -> tuple[Ints, Ints]:
        """A rank's cells, each as its site and its number within that site. Shares differ by at most one cell.

        The lattice is bisected recursively, across the longest extent. A cut may end part-way through a layer. The
        region left is held as one interval of each line along the longest axis, so no array has the mesh's size.
        """
        along = int(np.argmax(self.shape))
        section = np.append(np.where(np.arange(3) == along, 1, self.shape), cells_per_site)
        lines = np.indices(tuple(section)).reshape(4, -1).T
        start, stop = np.zeros(len(lines), dtype=np.int64), np.full(len(lines), self.shape[along])
        total = len(lines) * int(self.shape[along])
        first, last = 0, ranks
        while last - first > 1 and len(lines):
            middle = (first + last) // 2
            cut = self._cut(lines, along, start, stop, total * middle // ranks - total * first // ranks)
            start, stop, first, last = (start, cut, first, middle) if rank < middle else (cut, stop, middle, last)
            left = start < stop
            lines, start, stop = lines[left], start[left], stop[left]
        offsets = offsets_of(stop - start)
        line = rows_of(offsets)
        cells = lines[line]
        cells[:, along] = np.arange(len(line)) + (start - offsets[:-1])[line]
        cells = cells[curve_order(cells[:, :3])]
        return cells[:, :3], cells[:, 3]

    def _cut(self, lines: Ints, along: int, start: Ints, stop: Ints, count: int) -> Ints:
        """Where to cut each line so that `count` cells lie before the cuts, taken layer by layer."""
        extents = np.ptp(lines[:, :3], axis=0)
        extents[along] = stop.max() - 1 - start.min()
        fastest_first = [3, *np.argsort(extents, kind="stable")]
        sizes = np.append(self.shape, lines[:, 3].max() + 1)[fastest_first]
        strides = np.empty(4, dtype=np.int64)
        strides[fastest_first] = np.cumprod(sizes) // sizes
        origins = lines @ strides

        def cuts(position: int) -> Ints:
            return np.clip(-((origins - position) // strides[along]), start, stop)

        return cuts(bisect_left(range(sizes.prod() + 1), count, key=lambda position: (cuts(position) - start).sum()))


def number(sites: Ints, shape: Ints) -> Ints:
    """The place of each site in a lattice of this shape, with z running fastest."""
    return (sites[..., 0] * shape[1] + sites[..., 1]) * shape[2] + sites[..., 2]
