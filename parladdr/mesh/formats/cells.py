"""From the cells of a file to `Polyhedra` that are not yet checked or repaired.

Until they are, ids are the file's own labels, so that messages can name cells and vertices as the user knows them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parladdr.arrays import Floats, Ints, offsets_of
from parladdr.errors import InputError
from parladdr.mesh.polyhedra import Polyhedra


def _prism(n: int) -> list[list[int]]:
    walls = [[i, (i + 1) % n, (i + 1) % n + n, i + n] for i in range(n)]
    return [*walls, [0, *range(n - 1, 0, -1)], list(range(n, 2 * n))]


# The outward sides of the standard cells, by their number of corners. Corners are in Gmsh's order, sides in Exodus's.
SIDES = {
    4: [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]],
    5: [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4], [0, 3, 2, 1]],
    **{2 * n: _prism(n) for n in (3, 4, 5, 6)},
}


class Cells(NamedTuple):
    """Some cells, side by side, in terms of the file's vertex labels."""

    labels: Ints
    side_counts: Ints
    side_sizes: Ints
    vertices: Ints


def standard_cells(labels: Ints, corners: Ints) -> Cells:
    """Tetrahedra, pyramids or prisms, all of one kind, from their (cells, corners) table."""
    sides = SIDES[corners.shape[1]]
    sizes = np.tile([len(side) for side in sides], len(corners))
    return Cells(labels, np.full(len(corners), len(sides)), sizes, corners[:, np.concatenate(sides)].ravel())


def positions_of(wanted: Ints, labels: Ints) -> Ints:
    """The position of each wanted label, or -1 where there is none."""
    if not len(labels):
        return np.full(wanted.shape, -1)
    order = np.argsort(labels, kind="stable")
    found = order[np.minimum(np.searchsorted(labels, wanted, sorter=order), len(labels) - 1)]
    return np.where(labels[found] == wanted, found, -1)


def assemble(points: Floats, vertex_labels: Ints, blocks: Sequence[Cells]) -> Polyhedra:
    """One mesh of all the blocks, with no names on its sides."""
    if not sum(len(block.labels) for block in blocks):
        raise InputError(
            "there are no volume cells, so this is at most a surface mesh; mesh the volume "
            "(in Gmsh, use -3 and put the volume in a physical group)"
        )
    cells = Cells(*(np.concatenate(field).astype(np.int64) for field in zip(*blocks, strict=True)))
    ordered = np.sort(vertex_labels)
    if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        raise InputError(f"vertex {repeated[0]} is defined twice; give each vertex its own number")
    mesh = Polyhedra(
        points=np.asarray(points, dtype=np.float64),
        vertex_ids=vertex_labels.astype(np.int64),
        vertex_shifts=np.zeros((len(points), 3), dtype=np.int8),
        cell_ids=cells.labels,
        cell_offsets=offsets_of(cells.side_counts),
        side_offsets=offsets_of(cells.side_sizes),
        side_vertices=positions_of(cells.vertices, vertex_labels),
        side_tags=np.zeros(len(cells.side_sizes), dtype=np.int64),
        tag_names=((),),
    )
    if len(missing := np.flatnonzero(mesh.side_vertices < 0)):
        cell = np.searchsorted(mesh.side_offsets[mesh.cell_offsets], missing[0], side="right") - 1
        raise InputError(
            f"cell {cells.labels[cell]} uses vertex {cells.vertices[missing[0]]}, which the file does not define; "
            "export the mesh again"
        )
    return mesh
