"""The standard cells: their sides from their corners, and their corners from their sides."""

from typing import NamedTuple

import numpy as np

from parladdr.arrays import Ints, next_in_loop, rows_of, scramble
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.repair.matching import cell_keys, corner_twins


class Shape(NamedTuple):
    dimension: int
    corners: int


POINT, LINE, TRIANGLE, QUADRANGLE = Shape(0, 1), Shape(1, 2), Shape(2, 3), Shape(2, 4)
TETRAHEDRON, PYRAMID, PRISM, HEXAHEDRON = Shape(3, 4), Shape(3, 5), Shape(3, 6), Shape(3, 8)

# By the first three letters of their names in Exodus and in meshio.
BY_PREFIX = {"TET": TETRAHEDRON, "PYR": PYRAMID, "WED": PRISM, "HEX": HEXAHEDRON, "TRI": TRIANGLE, "LIN": LINE}
BY_PREFIX |= dict.fromkeys(("QUA", "SHE", "NSI"), QUADRANGLE) | dict.fromkeys(("VER", "SPH"), POINT)

# By their numbers of nodes, at first and second order.
SOLIDS = {4: TETRAHEDRON, 10: TETRAHEDRON, 5: PYRAMID, 13: PYRAMID, 6: PRISM, 15: PRISM}
SOLIDS |= dict.fromkeys((8, 20, 27), HEXAHEDRON)
MIRRORED = {4: [0, 2, 1, 3], 5: [0, 3, 2, 1, 4], 6: [0, 2, 1, 3, 5, 4], 8: [0, 3, 2, 1, 4, 7, 6, 5]}


def _prism(n: int) -> list[list[int]]:
    walls = [[i, (i + 1) % n, (i + 1) % n + n, i + n] for i in range(n)]
    return [*walls, [0, *range(n - 1, 0, -1)], list(range(n, 2 * n))]


# The outward sides of each shape, by its number of corners. Corners are in Gmsh's order, and sides in Exodus's.
SIDES = {
    4: [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]],
    5: [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4], [0, 3, 2, 1]],
    **{2 * n: _prism(n) for n in (3, 4, 5, 6)},
}
_BASE_SIZES = {4: 3, 5: 4, 6: 3, 8: 4}


def standard_cells(mesh: Polyhedra) -> dict[int, tuple[Ints, Ints]]:
    """For tetrahedra, pyramids, triangular prisms and hexahedra: which cells are such, and their corners."""
    after, keys = next_in_loop(mesh.side_offsets), cell_keys(mesh)
    above = mesh.side_vertices[after[after[corner_twins(mesh)[0]]]]
    owners, found = rows_of(mesh.cell_offsets), {}
    for count, base_size in _BASE_SIZES.items():
        has_sides = np.diff(mesh.cell_offsets) == len(SIDES[count])
        bases = np.flatnonzero(has_sides[owners] & (np.diff(mesh.side_offsets) == base_size))
        cells, firsts = np.unique(owners[bases], return_index=True)
        ring = mesh.side_offsets[bases[firsts], None] + np.arange(base_size)[::-1]
        corners = np.hstack([mesh.side_vertices[ring], above[ring]])[:, :count]
        rebuilt = sum(scramble(scramble(corners[:, side]).sum(axis=1)) for side in SIDES[count])
        if (fits := keys[cells] == rebuilt).any():
            found[count] = cells[fits], corners[fits]
    return found
