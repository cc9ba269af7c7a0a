"""Awkward meshes for tests, built without the package's generators and readers."""

from collections import Counter
from itertools import product

import numpy as np
from mpi4py import MPI

from parladdr.arrays import offsets_of
from parladdr.mesh.mesh import Mesh
from parladdr.mesh.polyhedra import INTERIOR, Polyhedra


def mesh_of(points, cells):
    """A one-rank mesh from cells given as lists of outward loops, with the vertex ids shuffled."""
    sides = [side for cell in cells for side in cell]
    uses = Counter(frozenset(side) for side in sides)
    part = Polyhedra(
        points=np.array(points, dtype=float),
        vertex_ids=np.random.default_rng(1).permutation(len(points)),
        vertex_shifts=np.zeros((len(points), 3), dtype=np.int8),
        cell_ids=np.arange(len(cells)),
        cell_offsets=offsets_of([len(cell) for cell in cells]),
        side_offsets=offsets_of([len(side) for side in sides]),
        side_vertices=np.concatenate(sides),
        side_tags=np.array([0 if uses[frozenset(side)] == 1 else INTERIOR for side in sides]),
        tag_names=((),),
    )
    return Mesh(part.select(np.arange(len(cells))), MPI.COMM_SELF)


def sheared(points):
    return np.array(points) @ np.array([[0.9, 0.2, -0.1], [-0.3, 0.8, 0.25], [0.15, -0.2, 1.1]]) + [0.1, -0.2, 0.05]


def prisms(outline, polygons, levels):
    """Counter-clockwise polygons on shared plane points, extruded between the levels, then sheared."""
    n = len(outline)
    cells = []
    for level, polygon in product(range(len(levels) - 1), polygons):
        low, high = [v + level * n for v in polygon], [v + (level + 1) * n for v in polygon]
        walls = [[low[i - 1], low[i], high[i], high[i - 1]] for i in range(len(polygon))]
        cells.append([low[::-1], high, *walls])
    return mesh_of(sheared([(x, y, z) for z in levels for x, y in outline]), cells)


def non_convex():
    """A U-shaped prism, whose centroid lies outside it, and the box that fills it; in two layers."""
    outline = [(0, 0), (1, 0), (1, 1), (0.8, 1), (0.8, 0.2), (0.2, 0.2), (0.2, 1), (0, 1)]
    return prisms(outline, [list(range(8)), [5, 4, 3, 6]], [0, 0.4, 1])


def tiny_edges(size=1e-5):
    """Two boxes that meet corner to corner, in a sliver face."""
    outline = [(0, 0), (1, 0), (1, 1 - size), (1 - size, 1), (0, 1), (2, 1 - size), (2, 2), (1 - size, 2)]
    return prisms(outline, [[0, 1, 2, 3, 4], [2, 5, 6, 7, 3]], [0, 1])


def voxels(filled):
    """Unit cubes wherever the 3D boolean array is set."""
    number = np.arange(np.prod(np.add(filled.shape, 1))).reshape(np.add(filled.shape, 1))
    loops = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
    corners = [number[i : i + 2, j : j + 2, k : k + 2].ravel() for i, j, k in np.argwhere(filled)]
    return mesh_of(np.argwhere(number >= 0), [[cube[list(loop)] for loop in loops] for cube in corners])
