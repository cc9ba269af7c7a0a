"""Sizes and tolerances of a mesh whose sides may still be warped or wound the wrong way."""

import math

import numpy as np

from parladdr.arrays import Bools, Floats, Ints, next_in_loop, rows_of, sum_rows
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.mesh.repair.matching import edges_of


def round_off(points: Floats) -> float:
    """How far arithmetic in double precision may have moved a point. It grows with the distance from the origin."""
    return float(8 * np.finfo(np.float64).eps * np.abs(points).max())


def blur(points: Floats) -> float:
    """How far the file may have moved a point, if it held single precision or from 7 to 12 significant digits.

    Round numbers look the same, so callers also bound it by the size of what they measure.
    """
    largest = float(np.abs(points).max())
    sample = points[:: len(points) // 100 + 1].ravel().tolist()
    if np.array_equal(np.array(sample, dtype=np.float32), sample):
        return 2.0**-24 * largest
    for digits in range(7, 13):
        if all(float(f"{x:.{digits}g}") == x for x in sample):
            return 5 * 10.0 ** (math.floor(math.log10(largest)) - digits)
    return round_off(points)


def leeway(points: Floats, sizes: Floats) -> Floats:
    """How far a point may be off an edge or a face of each size and still count as on it."""
    return np.clip(4 * blur(points), 1e-6 * sizes, 1e-3 * sizes)


def on_box(points: Floats) -> tuple[Bools, Bools]:
    """Which coordinates are at the lower end of the bounding box, and which at the upper."""
    low, high = points.min(axis=0), points.max(axis=0)
    reach = 1e-7 * (high - low) + round_off(points)
    return points <= low + reach, points >= high - reach


def edge_lengths(mesh: Polyhedra) -> Floats:
    """The length of the edge that leaves each corner."""
    tails, heads = edges_of(mesh)
    steps = mesh.points[heads] - mesh.points[tails]
    return np.sqrt(np.einsum("ij,ij->i", steps, steps))


def vertex_reach(mesh: Polyhedra, lengths: Floats) -> Floats:
    """How near another point must be to count as each vertex: far nearer than its neighbours, however near they are."""
    noise = round_off(mesh.points)
    shortest = np.full(len(mesh.points), np.ptp(mesh.points, axis=0).max())
    np.minimum.at(shortest, mesh.side_vertices[lengths > noise], lengths[lengths > noise])
    return np.clip(4 * blur(mesh.points), 1e-4 * shortest, 1e-2 * shortest) + noise


def fans(points: Floats, offsets: Ints, vertices: Ints) -> tuple[Floats, Floats, Floats]:
    """Each loop's vertex mean; and for each corner, its spoke from there and the area vector of the next triangle."""
    sizes = np.diff(offsets)
    firsts = points[vertices[offsets[:-1]]]
    spokes = points[vertices] - np.repeat(firsts, sizes, axis=0)
    means = sum_rows(offsets, spokes) / sizes[:, None]
    spokes -= np.repeat(means, sizes, axis=0)
    return firsts + means, spokes, np.cross(spokes, spokes[next_in_loop(offsets)]) / 2


def area_vectors(mesh: Polyhedra) -> Floats:
    return sum_rows(mesh.side_offsets, fans(mesh.points, mesh.side_offsets, mesh.side_vertices)[2])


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
