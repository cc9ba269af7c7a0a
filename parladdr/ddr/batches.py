"""Faces and cells in batches with equal counts of members and of bounded size, so that dense work is vectorised."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parladdr.arrays import Ints, chunks, sum_rows, unique_rows
from parladdr.ddr.spaces import Numbering
from parladdr.mesh.topology import Topology

# The entries of a batch's square local matrices. Its other arrays are of the same order, and together fit in cache.
_ENTRIES = 150_000


@dataclass(frozen=True)
class Batch:
    entities: Ints
    closure: tuple[Ints, ...]  # their vertices, edges and so on up to themselves, each (entities, members)
    signs: Ints  # ω of each member of their boundary


def face_batches(topology: Topology, numbering: Numbering, chosen: Ints | None = None) -> Iterator[Batch]:
    offsets = topology.face_offsets
    chosen = np.arange(len(offsets) - 1) if chosen is None else chosen
    sizes = np.diff(offsets)[chosen]
    for group in _alike(np.column_stack([sizes, sizes, np.ones_like(sizes)]), numbering):
        faces = chosen[group]
        corners = _members(offsets, faces)
        closure = (topology.corner_vertices[corners], topology.corner_edges[corners], faces[:, None])
        yield Batch(faces, closure, topology.corner_signs[corners])


def cell_batches(topology: Topology, numbering: Numbering) -> Iterator[Batch]:
    for cells in _alike(member_counts(topology), numbering):
        yield cell_batch(topology, cells)


def member_counts(topology: Topology) -> Ints:
    """For each cell: its vertices, edges, faces and cells, and the corners of its faces."""
    sizes = [np.diff(each) for each in (topology.cell_vertices[0], topology.cell_edges[0], topology.cell_offsets)]
    corners = sum_rows(topology.cell_offsets, np.diff(topology.face_offsets)[topology.side_faces])
    return np.column_stack([*sizes, np.ones_like(corners), corners])


def batch_size(counts: Ints, numbering: Numbering) -> int:
    """For entities with these counts of members of each dimension."""
    unknowns = sum(count * each for count, each in zip(counts, numbering.per_entity, strict=False))
    return 1 + _ENTRIES // int(unknowns + 4) ** 2


def cell_batch(topology: Topology, cells: Ints) -> Batch:
    """Of cells that have equal counts of vertices, edges and faces."""
    skeleton = (members[_members(offsets, cells)] for offsets, members in (topology.cell_vertices, topology.cell_edges))
    sides = _members(topology.cell_offsets, cells)
    return Batch(cells, (*skeleton, topology.side_faces[sides], cells[:, None]), topology.side_signs[sides])


def _members(offsets: Ints, rows: Ints) -> Ints:
    return offsets[rows, None] + np.arange(offsets[rows[0] + 1] - offsets[rows[0]])


def _alike(shapes: Ints, numbering: Numbering) -> Iterator[Ints]:
    """Groups of equal rows. A row starts with the entity's count of members of each dimension."""
    first, kinds = unique_rows(shapes)
    for kind, example in enumerate(first):
        members = np.flatnonzero(kinds == kind)
        for chunk in chunks(len(members), batch_size(shapes[example], numbering)):
            yield members[chunk]
