"""Finding what belongs together: equal edges and faces, near points, connected parts."""

import numpy as np

from parladdr.arrays import Bools, Floats, Ints, next_in_loop, rows_of, scramble, sum_rows
from parladdr.mesh.polyhedra import Polyhedra


def edges_of(mesh: Polyhedra) -> tuple[Ints, Ints]:
    """The two ends of the edge that leaves each corner of each side."""
    return mesh.side_vertices, mesh.side_vertices[next_in_loop(mesh.side_offsets)]


def edge_keys(tails: Ints, heads: Ints) -> Ints:
    """One number for each edge, whichever way it is walked."""
    return np.minimum(tails, heads) << 32 | np.maximum(tails, heads)


def set_keys(offsets: Ints, members: Ints) -> Ints:
    """A 64-bit hash of each row, whatever the order of its members."""
    return sum_rows(offsets, scramble(members))


def cell_keys(mesh: Polyhedra) -> Ints:
    """A hash of each cell's faces, however they are listed."""
    return set_keys(mesh.cell_offsets, set_keys(mesh.side_offsets, mesh.side_vertices))


def outline_keys(mesh: Polyhedra) -> Ints:
    """A hash of each side's directed edges. It changes sign with the winding, so shared edges cancel in a sum."""
    tails, heads = edges_of(mesh)
    return sum_rows(mesh.side_offsets, scramble(tails << 32 | heads) - scramble(heads << 32 | tails))


def twins_of(keys: Ints) -> tuple[Ints, Ints]:
    """For each key, the position of another that equals it (its own if none does), and how many are equal."""
    order = np.argsort(keys)
    ordered = keys[order]
    starts = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1]]))
    sizes = np.diff(starts, append=len(keys))
    following = np.arange(1, len(keys) + 1)
    following[starts + sizes - 1] = starts
    twins, counts = np.empty_like(order), np.empty_like(order)
    twins[order], counts[order] = order[following], np.repeat(sizes, sizes)
    return twins, counts


def side_twins(mesh: Polyhedra) -> tuple[Ints, Ints]:
    """For each side, the other side of its face (itself on the boundary), and how many sides the face has."""
    return twins_of(set_keys(mesh.side_offsets, mesh.side_vertices))


def periodic_twins(mesh: Polyhedra) -> tuple[Ints, Ints]:
    """The same, where a face is one with its periodic image."""
    if not any(mesh.periods):
        return side_twins(mesh)
    shifts = mesh.vertex_shifts[mesh.side_vertices] - least_shifts(mesh)[rows_of(mesh.side_offsets)]
    codes = (shifts @ np.array([1 << 16, 1 << 8, 1])).astype(np.uint64)
    return twins_of(set_keys(mesh.side_offsets, scramble(mesh.vertex_ids)[mesh.side_vertices] + codes))


def least_shifts(mesh: Polyhedra) -> Ints:
    """The least shift of each side's vertices along each axis, which tells it from its image."""
    return np.minimum.reduceat(mesh.vertex_shifts[mesh.side_vertices], mesh.side_offsets[:-1])


def boundary_sides(mesh: Polyhedra) -> Bools:
    return side_twins(mesh)[1] == 1


def corner_twins(mesh: Polyhedra) -> tuple[Ints, Ints]:
    """For each corner, the other corner in its cell that the same edge leaves, and how many such there are."""
    cells = rows_of(mesh.side_offsets[mesh.cell_offsets])
    return twins_of(scramble(edge_keys(*edges_of(mesh))) + cells.astype(np.uint64))


def close_pairs(keys: Floats, reach: Floats | int) -> tuple[Ints, Ints]:
    """Every pair of positions whose keys differ by at most the reach of the lower, once."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    counts = np.searchsorted(ordered, (keys + reach)[order], side="right") - np.arange(1, len(keys) + 1)
    firsts = np.repeat(np.arange(len(keys)), counts)
    seconds = firsts + 1 + np.arange(len(firsts)) - np.repeat(np.cumsum(counts) - counts, counts)
    return order[firsts], order[seconds]


def near_points(points: Floats, reach: Floats) -> tuple[Ints, Ints]:
    """Every pair of points within reach of each other. A sweep along a skew line spares importing a k-d tree."""
    skew = np.sqrt([0.2, 0.3, 0.5])
    firsts, seconds = close_pairs((points - points[:1]) @ skew, reach)
    near = np.linalg.norm(points[firsts] - points[seconds], axis=1) <= np.minimum(reach[firsts], reach[seconds])
    return firsts[near], seconds[near]


def components(count: int, firsts: Ints, seconds: Ints) -> Ints:
    """The lowest node that each node is linked to. SciPy's version takes longer to import than a mesh to read."""
    roots = np.arange(count)
    while len(firsts):
        np.minimum.at(roots, np.maximum(firsts, seconds), np.minimum(firsts, seconds))
        while not np.array_equal(higher := roots[roots], roots):
            roots = higher
        firsts, seconds = roots[firsts], roots[seconds]
        firsts, seconds = firsts[firsts != seconds], seconds[firsts != seconds]
    return roots
