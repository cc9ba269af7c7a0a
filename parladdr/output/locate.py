"""Finding the cell that holds a point, in cells of any shape, with the same answer on any partition."""

from itertools import chain, product

import numpy as np
from mpi4py import MPI

from parladdr.arrays import Bools, Floats, Ints, chunks, next_in_loop, rows_of, sum_rows, take_rows
from parladdr.mesh.curvature import Curvature, curvature_of, true_extremes
from parladdr.mesh.polyhedra import Polyhedra

_NOWHERE = np.iinfo(np.int64).max
_CLOSE = 1e-9  # a point this near a side, relative to the cell, is on it
_CLEAR = 1e-3  # and one this far from it is clearly not
_LEAST_SHARE = 1e-6  # of the directions from a point that must lead into a cell
_PAIRS_AT_ONCE = 4096


def bounds(part: Polyhedra, comm: MPI.Comm) -> Floats:
    """The lowest and the highest corner of the box round the whole mesh."""
    points = true_extremes(part)
    extremes = np.array([points.min(axis=0, initial=np.inf), -points.max(axis=0, initial=-np.inf)])
    comm.Allreduce(MPI.IN_PLACE, extremes, op=MPI.MIN)
    return extremes * [[1], [-1]]


def locate(part: Polyhedra, comm: MPI.Comm, points: Floats) -> tuple[Ints, Ints, Floats]:
    """Which of the points, the same on every rank, are this rank's; their local cells; and their images in those.

    A point that several cells touch goes to the one with the lowest id. A point outside the mesh goes to no rank.
    The points are in the true cells, and their images in the straight ones.
    """
    curvature = curvature_of(part)
    low, high = _cell_boxes(part, curvature)
    numbers, images = _images(part, points, bounds(part, comm), low, high)
    candidates, cells = _candidates(low, high, images)
    images, inside = images[candidates], np.zeros(len(cells), dtype=bool)
    is_curved = curvature.is_curved[cells] if curvature else inside.copy()
    for chunk in chunks(len(cells), _PAIRS_AT_ONCE):
        straight, curved = (chunk.start + np.flatnonzero(is_curved[chunk] == kind) for kind in (False, True))
        inside[straight] = _holds(part, cells[straight], images[straight])
        if curvature:
            images[curved], inside[curved] = curvature.invert(cells[curved], images[curved])
    candidates, cells, images = candidates[inside], cells[inside], images[inside]

    lowest = np.full(len(points), _NOWHERE)
    np.minimum.at(lowest, numbers[candidates], part.cell_ids[cells])
    comm.Allreduce(MPI.IN_PLACE, lowest, op=MPI.MIN)
    won = np.flatnonzero(part.cell_ids[cells] == lowest[numbers[candidates]])
    found, first = np.unique(numbers[candidates[won]], return_index=True)
    return found, cells[won[first]], images[won[first]]


def _cell_boxes(part: Polyhedra, curvature: Curvature | None) -> tuple[Floats, Floats]:
    """The lowest and the highest corner of a box round each cell."""
    corners, starts = part.points[part.side_vertices], part.side_offsets[part.cell_offsets[:-1]]
    low, high = np.minimum.reduceat(corners, starts), np.maximum.reduceat(corners, starts)
    if curvature:
        hulls = curvature.hulls()
        low[curvature.cells], high[curvature.cells] = hulls.min(axis=1), hulls.max(axis=1)
    return low, high


def _images(part: Polyhedra, points: Floats, box: Floats, low: Floats, high: Floats) -> tuple[Ints, Floats]:
    """The periodic images of the points that lie near the cells' boxes, and which point each stands for."""
    periods = np.array(part.periods)
    per_length = np.divide(1, periods, out=np.zeros(3), where=periods > 0)
    wrapped = points - np.floor((points - box[0]) * per_length) * periods
    # Cells may reach out of the periodic box, so that more than one image can lie in the mesh's.
    shifts = [range(-1, int(reach) + 1) if reach else [0] for reach in (box[1] - box[0]) * per_length]
    margin = 0.01 * (box[1] - box[0])
    low, high = low.min(axis=0, initial=np.inf) - margin, high.max(axis=0, initial=-np.inf) + margin
    numbers, images = [], []
    for shift in product(*shifts):
        moved = wrapped + periods * shift
        numbers.append(np.flatnonzero(((low <= moved) & (moved <= high)).all(axis=1)))
        images.append(moved[numbers[-1]])
    return np.concatenate(numbers), np.concatenate(images)


def _candidates(low: Floats, high: Floats, points: Floats) -> tuple[Ints, Ints]:
    """The pairs of a point and a cell whose bounding box holds it."""
    from scipy.spatial import KDTree

    centres, reach = (low + high) / 2, 0.501 * (high - low)
    near = KDTree(points).query_ball_point(centres, reach.max(axis=1), p=np.inf, return_sorted=True)
    cells = np.repeat(np.arange(len(near)), np.fromiter(map(len, near), np.int64))
    numbers = np.fromiter(chain.from_iterable(near), np.int64)
    in_box = (np.abs(points[numbers] - centres[cells]) <= reach[cells]).all(axis=1)
    return numbers[in_box], cells[in_box]


def _holds(part: Polyhedra, cells: Ints, points: Floats) -> Bools:
    """Whether each cell holds its point, on its boundary too. The planes of its sides settle most cases quickly."""
    distinct, place = np.unique(cells, return_inverse=True)
    few = part.select(distinct)
    origins = few.points[few.side_vertices[few.side_offsets[few.cell_offsets[:-1]]]]
    corner_offsets = few.side_offsets[few.cell_offsets]
    corners = few.points[few.side_vertices] - origins[rows_of(corner_offsets)]
    normals = sum_rows(few.side_offsets, np.cross(corners, corners[next_in_loop(few.side_offsets)]))
    levels = _dot(normals, corners[few.side_offsets[:-1]])
    offsets, others = take_rows(corner_offsets, rows_of(few.cell_offsets))
    heights = _dot(normals[rows_of(offsets)], corners[others])
    top, bottom = np.maximum.reduceat(heights, offsets[:-1]), np.minimum.reduceat(heights, offsets[:-1])

    # A point well behind every side is inside. One well beyond all the vertices, along any normal, is outside.
    offsets, sides = take_rows(few.cell_offsets, place)
    height, margin = _dot(normals[sides], (points - origins[place])[rows_of(offsets)]), _CLEAR * (top - bottom)
    inside = np.logical_and.reduceat(height < (levels - margin)[sides], offsets[:-1])
    unsure = np.flatnonzero(~inside & np.logical_and.reduceat(height <= (top + margin)[sides], offsets[:-1]))
    inside[unsure] = _share_inside(part, cells[unsure], points[unsure]) > _LEAST_SHARE
    return inside


def _share_inside(part: Polyhedra, cells: Ints, points: Floats) -> Floats:
    """The share of directions from each point that lead into its cell: 1 inside, 0 outside, between on its boundary.

    It is the sum of the sides' signed solid angles, provided that sides seen edge-on count as nothing.
    """
    cell_offsets, sides = take_rows(part.cell_offsets, cells)
    offsets, corners = take_rows(part.side_offsets, sides)
    pair, side = rows_of(cell_offsets), rows_of(offsets)
    b = part.points[part.side_vertices[corners]] - points[pair[side]]
    a, c = b[offsets[side]], b[next_in_loop(offsets)]  # a fan of triangles a, b, c on each side
    areas = np.cross(b - a, c - a)

    # Van Oosterom and Strackee's formula for the solid angle of a triangle.
    la, lb, lc = (np.linalg.norm(corner, axis=1) for corner in (a, b, c))
    halves = np.arctan2(_dot(a, areas), la * lb * lc + _dot(a, b) * lc + _dot(b, c) * la + _dot(c, a) * lb)

    normals = sum_rows(offsets, areas)
    heights = _dot(b, (normals / np.linalg.norm(normals, axis=1, keepdims=True))[side])
    lowest, highest = np.minimum.reduceat(heights, offsets[:-1]), np.maximum.reduceat(heights, offsets[:-1])
    size = np.maximum.reduceat(lb, offsets[cell_offsets[:-1]])
    close = (_CLOSE * size + 8 * np.spacing(np.abs(points).max(axis=1)))[pair]
    edge_on = (lowest <= close) & (highest >= -close)
    return sum_rows(cell_offsets, np.where(edge_on, 0, sum_rows(offsets, halves))) / (2 * np.pi)


def _dot(left: Floats, right: Floats) -> Floats:
    return left[:, 0] * right[:, 0] + left[:, 1] * right[:, 1] + left[:, 2] * right[:, 2]
