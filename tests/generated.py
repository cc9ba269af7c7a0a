"""Whole generated meshes, and plain checks of polyhedra that owe nothing to the package's own geometry."""

from collections import Counter

import numpy as np

from parladdr.mesh.generators import GENERATORS
from parladdr.mesh.generators.lattice import Lattice

UNIT_BOX = [[0, 0, 0], [1, 1, 1]]


def generate(kind, n, box=UNIT_BOX, periodic="", rank=0, ranks=1):
    return GENERATORS[kind](Lattice.of(n, box, list(periodic)), rank, ranks)


def loops_of(part, cell):
    sides = range(*part.cell_offsets[cell : cell + 2])
    return {side: part.side_vertices[slice(*part.side_offsets[side : side + 2])] for side in sides}


def contents(part):
    """Everything about each cell, to the last bit, by cell id."""
    vertices = list(zip(part.vertex_ids.tolist(), map(bytes, part.vertex_shifts), map(bytes, part.points), strict=True))
    names = (*part.tag_names, None)
    return {
        int(part.cell_ids[cell]): [
            (names[part.side_tags[side]], [vertices[v] for v in loop]) for side, loop in loops_of(part, cell).items()
        ]
        for cell in range(part.cell_count)
    }


def volumes(part):
    def volume(loops):
        origin = part.points[loops[0][0]]
        corners = [part.points[loop] - origin for loop in loops]
        return sum(np.cross(x, np.roll(x, -1, axis=0)).sum(axis=0) @ x[0] for x in corners) / 6

    return np.array([volume(list(loops_of(part, cell).values())) for cell in range(part.cell_count)])


def check_topology(part):
    """Every cell is a closed sphere, the cells conform, and the whole has the Euler number of a box or a torus."""
    vertices = [(int(i), *map(int, shift)) for i, shift in zip(part.vertex_ids, part.vertex_shifts, strict=True)]
    assert len(set(vertices)) == len(vertices)

    def name(loop):
        """The same for all periodic images of an oriented loop, wherever it starts."""
        rows = [vertices[v] for v in loop]
        return min(
            tuple((i, x - a, y - b, z - c) for i, x, y, z in rows[k:] + rows[:k]) for k, (_, a, b, c) in enumerate(rows)
        )

    inner, outer, edges = Counter(), 0, set()
    reverse = {}
    for cell in range(part.cell_count):
        loops = {side: loop.tolist() for side, loop in loops_of(part, cell).items()}
        arcs = [arc for loop in loops.values() for arc in zip(loop, loop[1:] + loop[:1], strict=True)]
        assert all(len(set(loop)) == len(loop) >= 3 for loop in loops.values())
        assert len(set(arcs)) == len(arcs) and set(arcs) == {(b, a) for a, b in arcs}
        assert len({a for a, _ in arcs}) - len(arcs) // 2 + len(loops) == 2
        edges.update(name(arc) for arc in arcs if arc[0] < arc[1])
        for side, loop in loops.items():
            if part.side_tags[side] < 0:
                inner[name(loop)] += 1
                reverse[name(loop)] = name(loop[::-1])
            else:
                outer += 1
    assert all(count == 1 and inner[reverse[face]] == 1 for face, count in inner.items())
    euler = len(set(part.vertex_ids.tolist())) - len(edges) + (len(inner) // 2 + outer) - part.cell_count
    assert euler == (0 if any(part.periods) else 1)
