"""Sizes and tolerances of a mesh whose sides may still be warped or wound the wrong way."""

import numpy as np

from parladdr.arrays import Floats, Ints, next_in_loop, rows_of, sum_rows
from parladdr.mesh.polyhedra import Polyhedra


def round_off(points: Floats) -> float:
    """How far arithmetic in double precision may have moved a point. It grows with the distance from the origin."""
    return float(8 * np.finfo(np.float64).eps * np.abs(points).max())


def fans(points: Floats, offsets: Ints, vertices: Ints) -> tuple[Floats, Floats, Floats]:
    """Each loop's vertex mean; and for each corner, its spoke from there and the area vector of the next triangle."""
    sizes = np.diff(offsets)
    firsts = points[vertices[offsets[:-1]]]
    spokes = points[vertices] - np.repeat(firsts, sizes, axis=0)
    means = sum_rows(offsets, spokes) / sizes[:, None]
    spokes -= np.repeat(means, sizes, axis=0)
    return firsts + means, spokes, np.cross(spokes, spokes[next_in_loop(offsets)]) / 2


def cell_sizes(mesh: Polyhedra) -> Floats:
    """The diagonal of each cell's bounding box."""
    corners, starts = mesh.points[mesh.side_vertices], mesh.side_offsets[mesh.cell_offsets[:-1]]
    return np.linalg.norm(np.maximum.reduceat(corners, starts) - np.minimum.reduceat(corners, starts), axis=1)


def cone_volumes(mesh: Polyhedra) -> Floats:
    """The signed volume between each side, fanned round its vertex mean, and the first vertex of its cell."""
    _, spokes, triangles = fans(mesh.points, mesh.side_offsets, mesh.side_vertices)
    starts = mesh.side_offsets[:-1]
    firsts = mesh.points[mesh.side_vertices[starts]]
    heights = firsts - firsts[mesh.cell_offsets[rows_of(mesh.cell_offsets)]] - spokes[starts]
    return np.einsum("ij,ij->i", heights, sum_rows(mesh.side_offsets, triangles)) / 3
