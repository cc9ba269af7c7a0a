"""The vertices, edges and faces of one rank's cells, oriented by global vertex ids alone."""

from functools import cached_property

import numpy as np

from parladdr.arrays import (
    Bools,
    Ints,
    narrowed,
    next_in_loop,
    offsets_of,
    rows_of,
    scramble,
    sum_rows,
    take_rows,
    unique_rows,
)
from parladdr.mesh.polyhedra import INTERIOR, Polyhedra

VERTEX, EDGE, FACE, CELL = DIMENSIONS = range(4)


class Topology:
    """Who touches whom. Periodic images are separate entities here; `keys` tells which are one.

    Vertices are sorted by id, then shift. An edge runs from its lower vertex to its higher. A face's loop starts at
    its lowest vertex and goes on to the lower neighbour, and its normal follows by the right-hand rule. Two ranks, or
    two periodic images, therefore agree on every orientation.
    """

    def __init__(self, part: Polyhedra) -> None:
        first, sorted_place = unique_rows(np.column_stack([part.vertex_ids, part.vertex_shifts]))
        self.points = part.points[first]
        self._vertex_ids = part.vertex_ids[first]
        self._shift_codes = part.vertex_shifts[first].astype(np.int64) @ np.array([1 << 20, 1 << 10, 1])
        self._cell_ids = part.cell_ids

        # A side is a (cell, face) pair. Its sign is ω_TF: +1 where the face's normal points out of the cell.
        self.cell_offsets = part.cell_offsets.astype(np.int64)
        side_offsets = part.side_offsets.astype(np.int64)
        loops, self.side_signs = _canonical_loops(side_offsets, sorted_place[part.side_vertices])
        lowest, checksum = loops[side_offsets[:-1]], sum_rows(side_offsets, scramble(loops)).view(np.int64)
        first_side, self.side_faces = unique_rows(np.column_stack([lowest, checksum]))
        self.side_tags = part.side_tags

        # A corner is a (face, vertex) pair, with the edge that leaves it. Its sign is ω_FE.
        self.face_offsets, corners = take_rows(side_offsets, first_side)
        self.corner_vertices = tails = loops[corners]
        heads = tails[next_in_loop(self.face_offsets)]
        self.corner_signs = np.where(tails < heads, -1, 1).astype(np.int8)
        base = max(len(self.points), 1)
        codes = np.minimum(tails, heads) * base + np.maximum(tails, heads)
        edges, self.corner_edges = np.unique(codes, return_inverse=True)
        self.edge_vertices = np.column_stack(np.divmod(edges, base))

        self.side_faces, self.corner_vertices, self.corner_edges, self.edge_vertices = map(
            narrowed, (self.side_faces, self.corner_vertices, self.corner_edges, self.edge_vertices)
        )
        self.counts = (len(self.points), len(edges), len(first_side), part.cell_count)

    @cached_property
    def cell_vertices(self) -> tuple[Ints, Ints]:
        """Offsets and values."""
        return self._by_cell(self.corner_vertices, self.counts[VERTEX])

    @cached_property
    def cell_edges(self) -> tuple[Ints, Ints]:
        """Offsets and values."""
        return self._by_cell(self.corner_edges, self.counts[EDGE])

    def _by_cell(self, corner_entities: Ints, count: int) -> tuple[Ints, Ints]:
        side_offsets, corners = take_rows(self.face_offsets, self.side_faces)
        pairs = np.sort(rows_of(side_offsets[self.cell_offsets]) * count + corner_entities[corners])
        cells, entities = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], max(count, 1))
        return offsets_of(np.bincount(cells, minlength=self.counts[CELL])), narrowed(entities)

    @property
    def boundary_sides(self) -> Ints:
        return np.flatnonzero(self.side_tags > INTERIOR)

    @property
    def surface_faces(self) -> Ints:
        """The faces that only one local cell has. Nothing but their closure can be on another rank too."""
        return np.flatnonzero(np.bincount(self.side_faces, minlength=self.counts[FACE]) == 1)

    def closure(self, faces: Ints) -> list[Bools]:
        """For each dimension, which entities lie on these faces."""
        _, corners = take_rows(self.face_offsets, faces)
        marks = [np.zeros(count, dtype=bool) for count in self.counts]
        marks[VERTEX][self.corner_vertices[corners]] = True
        marks[EDGE][self.corner_edges[corners]] = True
        marks[FACE][faces] = True
        return marks

    def vertices_of(self, dimension: int) -> tuple[Ints, Ints]:
        """Offsets and values, with each entity's lowest vertex first."""
        if dimension == FACE:
            return self.face_offsets, self.corner_vertices
        if dimension == CELL:
            return self.cell_vertices
        table = self.edge_vertices if dimension == EDGE else np.arange(self.counts[VERTEX])[:, None]
        return table.shape[1] * np.arange(len(table) + 1), table.ravel()

    def images(self, dimension: int) -> Ints:
        """A number that tells each entity from its periodic images, the same on any rank."""
        offsets, vertices = self.vertices_of(dimension)
        return self._shift_codes[vertices[offsets[:-1]]]

    def keys(self, dimension: int) -> Ints:
        """Two integers that name each entity on any rank, shared only with its periodic images.

        They are the id of its lowest vertex, and a hash of its vertices' ids and shifts from that one.
        Checkpoints store them.
        """
        if dimension in (VERTEX, CELL):
            ids = self._vertex_ids if dimension == VERTEX else self._cell_ids
            return np.column_stack([ids, np.zeros_like(ids)]).astype(np.int64)
        offsets, vertices = self.vertices_of(dimension)
        lowest = vertices[offsets[:-1]]
        shifts = self._shift_codes[vertices] - self._shift_codes[lowest][rows_of(offsets)]
        hashes = scramble(scramble(self._vertex_ids)[vertices] + shifts.astype(np.uint64))
        return np.column_stack([self._vertex_ids[lowest], sum_rows(offsets, hashes).view(np.int64)])


def _canonical_loops(offsets: Ints, vertices: Ints) -> tuple[Ints, Ints]:
    """Each loop rewritten from its lowest vertex towards the lower neighbour, and -1 where that reversed it."""
    starts, sizes, loop = offsets[:-1], np.diff(offsets), rows_of(offsets)
    position = np.arange(len(vertices)) - starts[loop]
    width = sizes.max(initial=1)
    lowest = np.minimum.reduceat(vertices * width + position, starts) % width
    after, before = vertices[starts + (lowest + 1) % sizes], vertices[starts + (lowest - 1) % sizes]
    signs = np.where(after < before, 1, -1).astype(np.int8)
    return vertices[starts[loop] + (lowest[loop] + signs[loop] * position) % sizes[loop]], signs
