"""The leaves of an octree as polyhedra, each with the vertices and faces of its finer neighbours.

Vertices and cells are numbered as in the uniform mesh of the finest bricks. So translates orient their faces alike and
can share their matrices, and a mesh that is halved everywhere is that uniform mesh.
"""

import numpy as np
from mpi4py import MPI

from parladdr.arrays import Ints, offsets_of, rows_of, take_rows
from parladdr.mesh.curve import curve_order
from parladdr.mesh.generators.lattice import Lattice, number
from parladdr.mesh.generators.octree import STEPS, Octree
from parladdr.mesh.generators.sizing import CellSize, Sizing
from parladdr.mesh.generators.tiled import CUBE
from parladdr.mesh.partition import geometric_destinations
from parladdr.mesh.polyhedra import Polyhedra
from parladdr.parallel.route import Route

_NODES = STEPS + 1  # in half sides, from a brick's lowest corner
_IS_CORNER = (STEPS != 0).all(axis=1)
_WALLS = 6
_FACE_CORNERS = np.flatnonzero(_IS_CORNER)[CUBE[0]]  # of the side towards each wall
_FACE_CENTRES = _FACE_CORNERS.sum(axis=1) // 4  # a node's number is linear in its place


def refined_part(lattice: Lattice, size: CellSize, comm: MPI.Comm) -> Polyhedra:
    """This rank's cells. Collective."""
    sizing = Sizing(lattice, size)
    tree = Octree(sizing, comm)
    bricks, hanging = tree.leaves, tree.hanging_nodes()
    if comm.size > 1:
        centres = lattice.place(np.ldexp(bricks[:, :3] + 0.5, -bricks[:, 3:]))
        # Half of the weight evens the cells, and half the sides, which the unknowns follow.
        weights = 2 * _WALLS + 3 * (hanging[:, None] >> _FACE_CENTRES & 1).sum(axis=1)
        route = Route(comm, geometric_destinations(centres, weights, comm))
        bricks, hanging = route.send(bricks), route.send(hanging)
    depth = comm.allreduce(int(bricks[:, 3].max(initial=0)), op=MPI.MAX)
    widths = 1 << depth - bricks[:, 3]
    origins = bricks[:, :3] * widths[:, None]
    order = curve_order(origins)
    return _polyhedra(sizing.finest(depth), origins[order], widths[order], hanging[order])


def _polyhedra(finest: Lattice, origins: Ints, widths: Ints, hanging: Ints) -> Polyhedra:
    patterns, pattern_of_cell = np.unique(hanging, return_inverse=True)
    pattern_offsets, loop_offsets, loop_nodes, loop_walls = _sides(patterns)
    cell_offsets, loops = take_rows(pattern_offsets, pattern_of_cell)
    side_offsets, corners = take_rows(loop_offsets, loops)

    grid, cell = finest.shape + 1, rows_of(side_offsets[cell_offsets])
    numbers = number(origins, grid)[cell] + number(_NODES, grid)[loop_nodes[corners]] * widths[cell] // 2
    used, side_vertices = np.unique(numbers, return_inverse=True)
    nodes = np.column_stack(np.unravel_index(used, tuple(grid)))
    images, shifts = finest.wrap(nodes)

    touches = np.stack([origins == 0, origins + widths[:, None] == finest.shape], axis=2).reshape(-1, _WALLS)
    walls = loop_walls[loops]
    return Polyhedra(
        points=finest.place(nodes),
        vertex_ids=number(images, grid),
        vertex_shifts=shifts,
        cell_ids=number(origins, finest.shape),
        cell_offsets=cell_offsets,
        side_offsets=side_offsets,
        side_vertices=side_vertices,
        side_tags=finest.wall_tags[np.where(touches[rows_of(cell_offsets), walls], walls, -1)],
        tag_names=finest.tag_names,
        periods=finest.periods,
    )


def _sides(patterns: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Where the sides of each pattern of hanging nodes start, where their nodes do, the nodes, and each side's wall."""
    # Towards each wall a brick has a whole side or four quarters, each a ring of up to eight nodes.
    quarters = (_FACE_CORNERS[:, :, None] + _FACE_CORNERS[:, None]) // 2
    squares = np.concatenate([_FACE_CORNERS[:, None], quarters], axis=1)
    rings = np.stack([squares, (squares + np.roll(squares, -1, axis=2)) // 2], axis=3).reshape(_WALLS, 5, 8)
    has_node = (patterns[:, None] >> np.arange(len(_NODES)) & 1 > 0) | _IS_CORNER
    is_quarter = np.arange(5) > 0
    has_side = has_node[:, _FACE_CENTRES, None] == is_quarter
    pattern, wall, side = np.nonzero(has_side)
    nodes = rings[wall, side]
    kept = np.where(is_quarter[side, None], np.arange(8) % 2 == 0, has_node[pattern[:, None], nodes])
    return offsets_of(has_side.sum(axis=(1, 2))), offsets_of(kept.sum(axis=1)), nodes[kept], wall
