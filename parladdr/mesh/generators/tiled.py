"""Meshes that repeat one pattern of cells at every site: a cube, or six tetrahedra."""

from itertools import permutations

import numpy as np

from parladdr.arrays import Ints
from parladdr.mesh.generators.lattice import Lattice, number
from parladdr.mesh.polyhedra import Polyhedra

# A pattern is a (cells, sides, corners) array of the unit cube's corners, numbered 4x + 2y + z.
_CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T
CUBE = np.array([[[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]])


def _tetrahedron(steps: tuple[int, ...]) -> Ints:
    """The sides of the tetrahedron whose edges walk from corner 0 to corner 7 by these steps."""
    path = np.cumsum([0, *steps])
    sides = path[np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]])]
    is_right_handed = steps in ((4, 2, 1), (2, 1, 4), (1, 4, 2))
    return sides if is_right_handed else sides[:, ::-1]


# Kuhn's subdivision splits opposite sides of the cube alike, so that it conforms to its translates.
TETRAHEDRA = np.array([_tetrahedron(steps) for steps in permutations((4, 2, 1))])


def tiled_part(pattern: Ints, lattice: Lattice, rank: int, ranks: int) -> Polyhedra:
    cells_per_site, sides_per_cell, corners_per_side = pattern.shape
    sites, members = lattice.share(cells_per_site, rank, ranks)
    grid = lattice.shape + 1
    used, cube_vertices = np.unique(number(sites, grid)[:, None] + number(_CORNERS, grid), return_inverse=True)
    side_vertices = cube_vertices.reshape(-1, 8)[np.arange(len(sites))[:, None, None], pattern[members]]
    nodes = np.column_stack(np.unravel_index(used, tuple(grid)))
    images, shifts = lattice.wrap(nodes)
    side_count = len(sites) * sides_per_cell
    return Polyhedra(
        points=lattice.place(nodes),
        vertex_ids=number(images, grid),
        vertex_shifts=shifts,
        cell_ids=number(sites, lattice.shape) * cells_per_site + members,
        cell_offsets=np.arange(len(sites) + 1) * sides_per_cell,
        side_offsets=np.arange(side_count + 1) * corners_per_side,
        side_vertices=side_vertices.ravel(),
        side_tags=lattice.wall_tags[_walls(pattern, lattice, sites, members)].ravel(),
        tag_names=lattice.tag_names,
        periods=lattice.periods,
    )


def _walls(pattern: Ints, lattice: Lattice, sites: Ints, members: Ints) -> Ints:
    """The wall of the box that each side of each cell lies on, or -1."""
    walls = np.full((len(sites), pattern.shape[1]), -1)
    for axis, end in np.ndindex(3, 2):
        faces_wall = (_CORNERS[pattern, axis] == end).all(axis=2)
        touches_wall = sites[:, axis] == end * (lattice.shape[axis] - 1)
        walls[faces_wall[members] & touches_wall[:, None]] = 2 * axis + end
    return walls
