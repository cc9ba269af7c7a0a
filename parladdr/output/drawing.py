"""One rank's cells as VTK cells, cut finely enough to show polynomials of the run's degree."""

from dataclasses import dataclass, replace

import numpy as np

from parladdr.arrays import Bools, Floats, Ints, next_in_loop, offsets_of, rows_of, sum_rows, take_rows
from parladdr.mesh.curvature import EDGES, Middles, curvature_of
from parladdr.mesh.polyhedra import Polyhedra

_VTK_TETRA, _VTK_QUADRATIC_TETRA, _VTK_POLYHEDRON = 10, 24, 42
_TETRA_FACES = [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]]
# A tetrahedron's eighths, by its ten nodes.
_EIGHTHS = [
    [0, 4, 6, 7],
    [4, 1, 5, 8],
    [6, 5, 2, 9],
    [7, 8, 9, 3],
    [6, 8, 4, 5],
    [6, 8, 5, 9],
    [6, 8, 9, 7],
    [6, 8, 7, 4],
]


@dataclass(frozen=True)
class Drawing:
    points: Floats  # where fields are sampled, in the straight cells; if cells carry the values, the true ones
    point_cells: Ints | None  # the local cell of each point; None where cells share points and carry the values
    cells: Ints  # the local cell that each VTK cell is, or is a part of
    topology: dict[str, Ints]  # the arrays of VTK's Cells element
    true_points: Floats | None = None  # where they are shown, if that is elsewhere

    @property
    def has_polyhedra(self) -> bool:
        return len(self.topology["faces"]) > 0

    def with_a_polyhedron(self) -> "Drawing":
        """Its first tetrahedron becomes one. If all are curved, a polyhedron with no extent comes before them."""
        if self.has_polyhedra or not len(self.cells):
            return self
        topology, cells = {name: values.copy() for name, values in self.topology.items()}, self.cells
        if topology["types"][0] != _VTK_TETRA:
            topology = {name: np.insert(values, 0, 0) for name, values in topology.items()}
            topology["connectivity"] = np.insert(
                self.topology["connectivity"], 0, self.topology["connectivity"][[0] * 4]
            )
            topology["offsets"] += 4
            cells = np.insert(cells, 0, cells[0])
        topology["faces"] = np.insert(np.insert(topology["connectivity"][np.array(_TETRA_FACES)], 0, 3, axis=1), 0, 4)
        topology["types"][0], topology["faceoffsets"][0] = _VTK_POLYHEDRON, len(topology["faces"])
        return replace(self, cells=cells, topology=topology)


def draw(part: Polyhedra, centroids: Floats, degree: int) -> Drawing:
    """Curved cells become VTK's quadratic tetrahedra, which have just their shape: one each, or eight from degree 2."""
    if (curvature := curvature_of(part)) is None:
        return _draw_straight(part, centroids, degree)
    flat, curved = np.flatnonzero(~curvature.is_curved), curvature.cells
    if degree == 0:
        middles = Middles(part, curvature.is_curved)
        firsts = _number_within(rows_of(part.side_offsets[part.cell_offsets]), part.side_vertices)[0]
        topology = _topology(part, flat, part.side_vertices, firsts)
        topology = _with_quadratic(topology, middles.nodes(curvature.corners, EDGES))
        return Drawing(middles.points, None, np.concatenate([flat, curved]), topology)

    straight = _draw_straight(part.select(flat), centroids[flat], degree)
    weights, pieces = _quadratic_pieces(degree)
    points = weights @ part.points[curvature.corners]
    nodes = len(straight.points) + len(weights) * np.arange(len(curved))[:, None, None] + pieces
    return Drawing(
        np.concatenate([straight.points, points.reshape(-1, 3)]),
        np.concatenate([flat[straight.point_cells], curved.repeat(len(weights))]),
        np.concatenate([flat[straight.cells], curved.repeat(len(pieces))]),
        _with_quadratic(straight.topology, nodes.reshape(-1, 10)),
        np.concatenate([straight.points, curvature.map(curved, points)[0].reshape(-1, 3)]),
    )


def _quadratic_pieces(degree: int) -> tuple[Floats, Ints]:
    """The barycentric coordinates of a curved cell's points, and the ten of each piece."""

    def with_middles(corners: Floats) -> Floats:
        return np.concatenate([corners, corners[:, EDGES].mean(axis=2)], axis=1)

    whole = with_middles(np.eye(4)[None])
    pieces = whole if degree < 2 else with_middles(whole[0, _EIGHTHS])
    weights, nodes = np.unique(pieces.reshape(-1, 4), axis=0, return_inverse=True)
    return weights, nodes.reshape(-1, 10)


def _with_quadratic(topology: dict[str, Ints], nodes: Ints) -> dict[str, Ints]:
    added = {
        "connectivity": nodes.ravel(),
        "offsets": len(topology["connectivity"]) + 10 * np.arange(1, len(nodes) + 1),
        "types": np.full(len(nodes), _VTK_QUADRATIC_TETRA, dtype=np.uint8),
        "faceoffsets": np.full(len(nodes), -1),
    }
    return topology | {name: np.concatenate([topology[name], values]) for name, values in added.items()}


def _draw_straight(part: Polyhedra, centroids: Floats, degree: int) -> Drawing:
    """Degree 0 has one value per cell. Fields of higher degree jump between cells, so each gets its own points.

    Values at the corners fix a linear field. Beyond that, cells are cut into tetrahedra, where they can be.
    """
    cells = np.arange(part.cell_count)
    corner_cells = rows_of(part.side_offsets[part.cell_offsets])
    firsts, corners = _number_within(corner_cells, part.side_vertices)
    if degree == 0:
        return Drawing(part.points, None, cells, _topology(part, cells, part.side_vertices, firsts))
    points, point_cells = part.points[part.side_vertices[firsts]], corner_cells[firsts]
    if degree == 1:
        return Drawing(points, point_cells, cells, _topology(part, cells, corners, firsts))

    # The barycentric subdivision: two tetrahedra for each edge of each side.
    following, sides = corners[next_in_loop(part.side_offsets)], rows_of(part.side_offsets)
    edge_firsts, edges = _number_within(np.minimum(corners, following), np.maximum(corners, following))
    midpoints = (points[corners[edge_firsts]] + points[following[edge_firsts]]) / 2
    side_centres = sum_rows(part.side_offsets, points[corners]) / np.diff(part.side_offsets)[:, None]
    middle, side, centre = offsets_of(np.array([len(points), len(midpoints), len(side_centres)]))[1:]
    points = np.concatenate([points, midpoints, side_centres, centroids])
    point_cells = np.concatenate([point_cells, corner_cells[edge_firsts], rows_of(part.cell_offsets), cells])
    apex = [centre + corner_cells, side + sides]
    halves = np.array([[*apex, corners, middle + edges], [*apex, middle + edges, following]]).transpose(2, 0, 1)

    # The tetrahedra fill a cell exactly if none is inside out. Other cells stay whole.
    whole = np.unique(corner_cells[_is_inside_out(points, halves[:, 0])])
    cut = ~np.isin(corner_cells, whole)
    used, tetrahedra = np.unique(np.concatenate([np.arange(middle), halves[cut].ravel()]), return_inverse=True)
    topology = _topology(part, whole, corners, firsts, tetrahedra[middle:])
    return Drawing(points[used], point_cells[used], np.concatenate([whole, corner_cells[cut].repeat(2)]), topology)


def _number_within(groups: Ints, members: Ints) -> tuple[Ints, Ints]:
    """The first position of each distinct (group, member), ordered by group, and each pair's place in that order."""
    pairs = groups.astype(np.int64) * (members.max(initial=0) + 1) + members
    return np.unique(pairs, return_index=True, return_inverse=True)[1:]


def _is_inside_out(points: Floats, tetrahedra: Ints) -> Bools:
    return np.linalg.det(points[tetrahedra[:, 1:]] - points[tetrahedra[:, :1]]) <= 0


def _topology(
    part: Polyhedra, cells: Ints, corners: Ints, firsts: Ints, tetrahedra: Ints | None = None
) -> dict[str, Ints]:
    """These cells as polyhedra, then the tetrahedra. `corners` has the point at each corner of each side, and `firsts`
    picks one corner for each vertex of each cell."""
    tetrahedra = corners[:0] if tetrahedra is None else tetrahedra
    count = len(tetrahedra) // 4
    corner_offsets = part.side_offsets[part.cell_offsets]
    vertex_offsets = offsets_of(np.bincount(rows_of(corner_offsets)[firsts], minlength=part.cell_count))
    offsets, vertices = take_rows(vertex_offsets, cells)

    # VTK's stream of faces: for each cell the number of its sides, and for each of those its size and its corners.
    cell_offsets, sides = take_rows(part.cell_offsets, cells)
    side_offsets, positions = take_rows(part.side_offsets, sides)
    faces = np.insert(corners[positions], side_offsets[:-1], np.diff(side_offsets))
    starts = side_offsets[cell_offsets] + cell_offsets
    faces = np.insert(faces, starts[:-1], np.diff(cell_offsets))
    return {
        "connectivity": np.concatenate([corners[firsts[vertices]], tetrahedra]),
        "offsets": np.concatenate([offsets[1:], offsets[-1] + 4 * np.arange(1, count + 1)]),
        "types": np.repeat(np.array([_VTK_POLYHEDRON, _VTK_TETRA], dtype=np.uint8), [len(cells), count]),
        "faces": faces,
        "faceoffsets": np.concatenate([starts[1:] + np.arange(1, len(cells) + 1), np.full(count, -1)]),
    }
