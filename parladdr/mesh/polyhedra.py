"""A set of polyhedral cells: what generators and readers make, and what ranks pass to each other."""

from dataclasses import dataclass, replace

import numpy as np

from parladdr.arrays import Floats, Ints, take_rows

INTERIOR = -1
Names = tuple[str, ...]


@dataclass(frozen=True)
class Polyhedra:
    """A whole mesh or one rank's part of it, which may be empty.

    Each cell lists its own sides, so a face between two cells appears twice. A side is a planar loop of vertices,
    counter-clockwise seen from outside its cell.

    A periodic mesh keeps its true coordinates. Vertices that are images of each other share an id and differ in
    their shift, the whole number of periods along each axis. No two points have both the same id and the same shift.
    Ids and coordinates never depend on the partition, to the last bit. Ids are non-negative and may have gaps.
    """

    points: Floats  # (vertices, 3)
    vertex_ids: Ints  # (vertices,) int64
    vertex_shifts: Ints  # (vertices, 3) int8
    cell_ids: Ints  # (cells,) int64
    cell_offsets: Ints  # (cells + 1,) into the sides
    side_offsets: Ints  # (sides + 1,) into side_vertices
    side_vertices: Ints  # positions in `points`
    side_tags: Ints  # (sides,) a position in `tag_names`; INTERIOR, as periodic sides are; or a sheet's, below that
    tag_names: tuple[Names, ...]  # the boundary names of each tag, perhaps none; the same on every rank
    periods: tuple[float, float, float] = (0.0, 0.0, 0.0)  # 0 along an axis that is not periodic
    sheet_names: tuple[Names, ...] = ()  # of the tags -2, -3, ..., which both sides of a named interior face have
    cell_tags: Ints | None = None  # (cells,) a position in `region_groups`; None on every rank if there are none
    region_groups: tuple[Names, ...] = ()  # the named volumes of each tag, perhaps none; the same on every rank
    # (corners, 3): how far the true middle of the edge that leaves each corner is from its straight one. It is the same
    # in all cells round an edge, and 0 unless they are all tetrahedra. None on every rank if no cell is curved.
    bends: Floats | None = None

    @property
    def names_by_tag(self) -> tuple[Names, ...]:
        """Any tag indexes this, the negative ones from its end."""
        return (*self.tag_names, *self.sheet_names[::-1], ())

    @property
    def region_names(self) -> Names:
        return tuple(sorted({name for names in self.region_groups for name in names}))

    @property
    def cell_count(self) -> int:
        return len(self.cell_ids)

    def select(self, cells: Ints) -> "Polyhedra":
        """These cells alone, in this order, without the vertices that they do not use."""
        cell_offsets, sides = take_rows(self.cell_offsets, cells)
        side_offsets, corners = take_rows(self.side_offsets, sides)
        used, side_vertices = np.unique(self.side_vertices[corners], return_inverse=True)
        return replace(
            self,
            points=self.points[used],
            vertex_ids=self.vertex_ids[used],
            vertex_shifts=self.vertex_shifts[used],
            cell_ids=self.cell_ids[cells],
            cell_offsets=cell_offsets,
            side_offsets=side_offsets,
            side_vertices=side_vertices,
            side_tags=self.side_tags[sides],
            cell_tags=None if self.cell_tags is None else self.cell_tags[cells],
            bends=None if self.bends is None else self.bends[corners],
        )
